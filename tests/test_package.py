"""The package as it is installed, and its public face."""

import dataclasses
import inspect
import os
import re
import shutil
import site
import subprocess
import sys
import venv

import pytest
from support import ROOT

import rscc
from rscc.core import checks
from rscc.study.plan import Plan

MODULES = (rscc, rscc.classifiers, rscc.designs, rscc.plots, rscc.problems, rscc.selectors)


@pytest.mark.parametrize("module", MODULES)
def test_each_public_name_has_a_docstring_and_a_place_in_the_reference(module):
    reference = (ROOT / "docs/reference.md").read_text(encoding="utf-8")
    for name in set(module.__all__) - {"__version__"}:
        assert inspect.getdoc(getattr(module, name)), name
        assert re.search(rf"`(\w+\.)*{name}\b", reference), name


def test_help_imports_nothing_heavy():
    loaded = subprocess.check_output(
        [sys.executable, "-c", "import rscc.cli, sys; print(*sys.modules)"], text=True
    )
    assert not {"numpy", "dask", "rich", "pydantic"} & set(loaded.split())


def files_in(folder):
    return {file for file in folder.rglob("*") if file.is_file()}


def test_the_wheel_runs_the_paper_in_an_empty_folder_and_writes_only_there_and_in_the_cache(tmp_path):
    source, env, work, home = (tmp_path / name for name in ("source", "env", "work", "home"))
    for name in ("rscc", "studies"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE"):
        shutil.copy(ROOT / name, source)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", source], check=True, capture_output=True)
    venv.create(env)
    wheel = next(source.glob("dist/*.whl"))
    pip = [sys.executable, "-m", "pip", "--python", env / "bin/python", "install", "--no-deps", "--no-index"]
    subprocess.run([*pip, wheel], check=True, capture_output=True)
    # The dependencies are borrowed from this environment, which saves installing them again.
    (next(env.glob("lib/*/site-packages")) / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    shutil.rmtree(source)
    work.mkdir()
    home.mkdir()

    installed = files_in(env)
    variables = {"PATH": os.environ["PATH"], "HOME": str(home), "TMPDIR": str(home)}
    arguments = [env / "bin/rscc", "run", "paper", "--macroreplications", "2", "--workers", "1"]
    done = subprocess.run(arguments, cwd=work, env=variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert "Warning" not in done.stderr
    assert rscc.summarize(*sorted(work.glob("results/*.zarr"))).done.tolist() == [2] * 55
    assert files_in(env) == installed
    assert {file.parent for file in files_in(home)} == {home / ".cache/rscc"}


def test_a_workers_imports_check_nothing():
    script = "import rscc.study.macroreplication, sys; print(*sys.modules)"
    assert "pydantic" not in subprocess.check_output([sys.executable, "-c", script], text=True).split()


def descendants(base):
    return [each for child in base.__subclasses__() for each in (child, *descendants(child))]


def test_the_defaults_which_go_unchecked_are_what_checking_would_give():
    classes = [each for each in descendants(checks.Checked) if dataclasses.is_dataclass(each)]
    assert {rscc.RSCC, rscc.Adaptive, Plan} <= set(classes)
    defaults = [
        (getattr(each, name), rule)
        for each in classes
        if each.__module__.startswith("rscc.")
        for name, (rule, _) in checks._rules(each).items()
        if getattr(each, name, None) is not None
    ]
    assert [repr(checks.check("", *pair)) for pair in defaults] == [repr(value) for value, _ in defaults]
