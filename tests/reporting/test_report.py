"""The HTML report."""

import base64
import dataclasses
import os
import re
import subprocess
from html.parser import HTMLParser

import pytest
from support import program
from test_plots import SYSTEMS, procedure, steps
from test_tables import certificate

import rscc
from rscc.reporting import study_section

NAMES = ["<b>", "<B>", "$x_ 50% &amp;"]


class Page(HTMLParser):
    """A page's pieces of text, its kinds of element, and its images' attributes."""

    def __init__(self, html):
        super().__init__()
        self.text, self.tags, self.images = [], set(), []
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.images += [dict(attrs)] * (tag == "img")

    def handle_data(self, data):
        self.text.append(data)

    def says(self, words):
        return any(words in text for text in self.text)


class Broken:
    def fit(self, *arguments, **options):
        raise ValueError("<script>no</script>")


def report(*sources, **options):
    return Page(rscc.write_report(*sources, **options).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A folder with a store that has a failure, a saved policy, and the report on both."""
    out = tmp_path_factory.mktemp("report")
    study = rscc.Study(
        name="odd",
        problems={"../M/M/1": steps()},
        procedures=dict(zip(NAMES, [procedure(), procedure(m=4), Broken()], strict=True)),
        seed=4321,
        macroreplications=2,
        test_points=50,
        published={"../M/M/1": {"<b>": {"epgs": 0.875, "enr": 777}}},
    )
    with pytest.raises(rscc.RunError):
        study.run(out, workers=0, progress=False)
    procedure().fit(steps(), seed=8765).save(out / "policy.zarr")
    rscc.write_report(
        out / "odd.zarr", out / "policy.zarr", path=out / "report.html", figures=out / "figures"
    )
    return out


@pytest.fixture(scope="module")
def page(written):
    return Page((written / "report.html").read_text(encoding="utf-8"))


def test_it_has_the_table_the_failures_and_the_provenance(page, written):
    epgs = rscc.summarize(written / "odd.zarr")["epgs"][0]
    assert {f"{epgs:.4f}", "0.875", "777", "2/2", "FAILED 0/2", "4321", "8765"} < set(page.text)
    assert page.says("INCOMPLETE: 1 of 3 cells unfinished, 1 failed.")
    assert page.says("ValueError: <script>no</script>")
    assert page.says("LatinHypercube(m=4)")
    assert page.says(f"rscc {rscc.__version__}, python ")


def test_it_has_the_policys_database(page, written):
    database = rscc.load_policy(written / "policy.zarr").database
    assert {f"{value:.6g}" for value in [*database.points.flat, *database.means.flat]} < set(page.text)
    assert not page.says("certified")


def test_names_are_literal_and_nothing_is_fetched(page, written):
    assert {*NAMES, *SYSTEMS, "../M/M/1"} < set(page.text)
    assert not page.tags & {"b", "script"}
    links = re.findall(r'(?:src|href)="(.{5})', (written / "report.html").read_text(encoding="utf-8"))
    assert set(links) == {"data:", "#sect"}


def test_each_picture_is_saved_under_a_safe_name_of_its_own(page, written):
    stems = [
        "odd-epgs", "odd-enr", "odd-pgs-spread", "odd-pointwise-pgs-m-m-1-b", "odd-pointwise-pgs-m-m-1-b-2",
        "odd-good-systems-m-m-1", "policy-decision-regions-x-b-50",
    ]  # fmt: skip
    assert len(list((written / "figures").iterdir())) == 2 * len(stems)
    for stem, image in zip(stems, page.images, strict=True):
        assert (written / f"figures/{stem}.png").read_bytes() == base64.b64decode(image["src"].split(",")[1])
        assert (written / f"figures/{stem}.pdf").read_bytes().startswith(b"%PDF")


def test_a_browser_loads_it(written, page, tmp_path):
    probe = """<iframe src="report.html" width="1200" onload="
        const page = this.contentDocument, root = page.documentElement;
        const shown = [...page.images].filter(image => image.naturalWidth > 0).length;
        const names = [...page.querySelectorAll('td.name')].map(cell => cell.innerText);
        document.title = `${shown} pictures, fits ${root.scrollWidth <= root.clientWidth}, ${names[5]}`
    "></iframe>"""
    (written / "probe.html").write_text(probe)
    flags = [
        "--headless",
        "--disable-gpu",
        "--disable-quic",
        "--no-first-run",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--allow-file-access-from-files",
        "--dump-dom",
    ]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    command = [program("chromium"), *flags, f"--user-data-dir={tmp_path}", (written / "probe.html").as_uri()]
    done = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert f"{len(page.images)} pictures, fits true, {NAMES[2]}" in Page(done.stdout).text, done.stderr


@pytest.mark.parametrize("certified", [True, False])
def test_a_policys_certificate(certified, folder):
    policy = dataclasses.replace(procedure().fit(steps(1)), certificate=certificate(2), certified=certified)
    page = report(policy)
    assert page.says("PGS is at least 0.9499, with 95% confidence.")
    assert page.says("That the simulator is right. It assumes normal output")
    assert page.says("NOT certified") is not certified
    assert page.says("A certified policy") is certified


def test_a_large_policy_is_shown_in_part(folder):
    page = report(procedure(m=201, selector="oracle").fit(steps(3, list(range(13)))))
    assert len(page.images) == 3
    assert page.says("first 200 of 201 design points")
    assert page.says("first 12 of 13 systems")


def test_a_large_study_is_drawn_in_part(folder, monkeypatch):
    for limit in ("_ROWS", "_PAGES", "_MAPS"):
        monkeypatch.setattr(study_section, limit, 1)
    page = report(rscc.Study.from_toml("table3").run(macroreplications=1, workers=0, progress=False))
    kinds = [image["alt"].split()[1] for image in page.images]
    assert kinds == ["epgs", "enr", "pgs-spread", "frontier", "pointwise-pgs", "good-systems"]
    assert page.says("Only 1 of 4 pictures")
    assert page.says("Only 1 of 4 cells")
    assert not page.says("INCOMPLETE")


def test_results_with_nothing_finished_and_no_selections(written, folder):
    page = report(rscc.open_results(written / "odd.zarr").isel(procedure=2).drop_vars("selection"))
    assert [image["alt"] for image in page.images] == ["odd: good-systems ../M/M/1"]
    assert page.says("do not keep the selection")


def test_bad_input_leaves_an_earlier_report_alone(written, folder):
    (folder / "report.html").write_text("earlier")
    policy = written / "policy.zarr"
    for sources, options, message in [
        ((), {}, "nothing to report"),
        ((3,), {}, "cannot report on 3"),
        ((policy, "absent.zarr"), {}, "absent.zarr does not exist"),
        ((policy, "report.html"), {}, "To write the report there, use -o"),
        ((folder,), {}, "neither a results store nor a policy"),
        ((policy,), {"path": folder}, "it is a folder"),
        ((policy,), {"figures": "report.html"}, "is a file"),
        ((policy,), {"figures": "report.html/inside"}, "cannot write"),
    ]:
        with pytest.raises(rscc.InputError, match=message):
            rscc.write_report(*sources, **options)
    assert [(file.name, file.read_text()) for file in folder.iterdir()] == [("report.html", "earlier")]
