"""A simulator that is an executable."""

import shutil
import signal
from pathlib import Path

import numpy as np
import pytest
from clusters import Process, until
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, command, toy, write

import rscc


def script(text):
    write("model", f"#!/bin/sh\n{text}\n").chmod(0o755)


def run(*arguments, system="a", x=0.25, **keys):
    program = rscc.Program(["./model", "{system}", "{seed}", *arguments])
    return (
        rscc.Sampler(toy(systems=[system, "other?"], simulate=program, **keys), [x], (1,)).draw(1, [0]).item()
    )


@settings(max_examples=25)
@given(st.text(st.characters(codec="utf-8", exclude_characters="\0")) | st.just("a b; $(rm x) {seed} '\"*"))
def test_a_label_stays_one_argument(tmp_path_factory, label):
    file = tmp_path_factory.mktemp("program") / "seen"
    program = rscc.Program(["sh", "-c", 'printf %s "$1" > "$3"; echo $#', "sh", "{system}", "{seed}", file])
    assert toy(simulate=program).simulate(np.zeros(1), label, np.random.default_rng(0)) == 3
    assert file.read_bytes().decode() == label


def test_each_call_has_its_own_seed_and_an_empty_folder_that_is_then_removed(folder):
    script(f'echo "$2 $PWD $3 $(ls | wc -l)" >> {folder}/log; touch out; echo 1')
    program = rscc.Program(["./model", "{system}", "{seed}", "{scratch}"])
    with pytest.warns(rscc.RsccWarning, match="first stage"):
        rscc.RSCC(design=rscc.designs.IID(1), n0=3).fit(toy(simulate=program, crn=True))
    seeds, folders, scratches, files = zip(*map(str.split, Path("log").read_text().splitlines()), strict=True)
    assert seeds == seeds[:3] * 3
    assert (len(set(seeds)), len(set(folders)), folders, set(files)) == (3, 9, scratches, {"0"})
    assert not any(Path(each).exists() for each in folders)


@pytest.mark.parametrize(
    ("argument", "x", "received"),
    [
        ("{x}", 12.0, "12"),
        ("--x={x}", 0.1, "--x=0.1"),
        ("{{x}}", 0, "{x}"),
        ('{"x": {x}}', 2, '{"x": 2}'),
        ("${HOME}", 0, "${HOME}"),
    ],
)
def test_placeholders(folder, argument, x, received):
    script(f'printf %s "$3" > {folder}/seen; echo 0')
    run(argument, x=x)
    assert Path("seen").read_text() == received


@pytest.mark.parametrize(
    "printed",
    [
        "15",
        "loading\\n 1.5e1 \\r\\n\\n",
        "1.5D+01",
        '{"cost": 15}',
        '{"output": 15.0, "n": 2}',
        "\\377\\n+15.",
    ],
)
def test_the_last_line_is_the_output(folder, printed):
    script(f"printf '{printed}'")
    assert run() == 15


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("echo 1; seq 900 >&2; exit 3", r"status 3.*model a \d+\n.*\n  900\n"),
        ("kill -SEGV $$", "signal SIGSEGV"),
        ("echo 1,5; echo oops >&2", r"printed '1,5' as its last line.*model a \d+.*oops"),
        ("true", "printed ''"),
        ("""echo '{"a": 1, "b": 2}'""", "must be one number"),
        ("echo nan", "returned nan"),
    ],
)
def test_a_bad_exit_or_output_is_shown_with_no_traceback(folder, text, said):
    script(text)
    with pytest.raises(rscc.RunError, match=f"(?s)system 'a' at x=0.25.*{said}") as caught:
        run()
    assert "Traceback" not in str(caught.value)
    assert len(str(caught.value)) < 1000


def test_a_program_that_hangs_is_stopped(folder):
    script("sleep 600")
    assert run(timeout=0.5, on_failure=-7) == -7


@pytest.mark.parametrize(
    ("arguments", "said"),
    [
        ("./model --seed {seed}", "must be a list"),
        ([], "must be a list"),
        (["./missing", "{system}"], "no program './missing'"),
        (["./data", "{system}"], "not executable"),
        (["echo", "{sytem}"], "Did you mean 'system'"),
        (["echo", "{seed}"], "no argument holds {system}"),
    ],
)
def test_a_bad_command_is_refused_at_once(folder, arguments, said):
    write("data", "")
    with pytest.raises(rscc.InputError, match=said):
        toy(simulate=rscc.Program(arguments))


def test_the_example_fits_from_another_folder_and_an_edit_to_it_is_a_change(folder, capsys):
    study = shutil.copytree(ROOT / "examples/program", folder / "a project") / "study.toml"
    assert "Warning" not in command("fit", study, "-o", "p.zarr", "--budget", 300, "--workers", 1).stderr
    policy = rscc.load_policy("p.zarr")
    quiet, busy = (int(policy.systems[policy.predict([forecast])]) for forecast in (3, 14))
    assert quiet == 2
    assert busy >= 5
    here = rscc.Study.from_toml(study).fit(budget=300, workers=0)
    assert here.runs.output.equals(policy.runs.output)

    def fit_again():
        rscc.Study.from_toml(study).fit(budget=300, workers=0, out="p.zarr")
        return "from before" in capsys.readouterr().err

    assert fit_again()
    program = study.with_name("clinic.awk")
    write(program, program.read_text().replace("25 *", "26 *"))
    assert not fit_again()


def test_a_program_may_give_several_outputs_and_take_a_label(folder):
    script("""echo "{\\"cost\\": ${#3}, \\"service\\": 0.5, \\"note\\": \\"fine\\"}" """)
    problem = rscc.Problem(
        systems=[1, 2],
        covariates={"day": rscc.Categorical(["a long day"])},
        simulate=rscc.Program(["./model", "{system}", "{seed}", "{day}"]),
        objective="cost",
        constraints={"service": {"at_most": 0.75, "tolerance": 0.125}},
    )
    assert rscc.Sampler(problem, [0], (1,)).draw_all(1, [0]).ravel().tolist() == [10, 2]


def test_a_program_that_leaves_its_group_and_its_folder_go_with_a_killed_client(folder):
    script(f"pwd > {folder}/part; mv {folder}/part {folder}/started; setsid sleep 600 & sleep 600")
    write("h.csv", "x\n1\n2\n")
    keys = 'command = ["timeout", "600", "./model", "{system}", "{seed}"]\nsystems = [1, 2]\ndelta = 1'
    problem = f'[[problem]]\nuse = "program"\n{keys}\ncovariates = {{ file = "h.csv" }}\n'
    write("s.toml", problem + '[[procedure]]\nuse = "adaptive"\nbudget = 99')
    with Process(["rscc", "fit", "s.toml", "--no-save", "--workers", 0], folder) as fit:
        fit.until(Path("started").exists)
        fit.signal_group(signal.SIGKILL)
        until(lambda: not fit.family() and not Path(Path("started").read_text().strip()).exists())
