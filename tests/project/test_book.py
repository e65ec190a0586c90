"""The book builds, and a build that goes wrong says where."""

import os
import re
import sys
from pathlib import Path

import build_book
import chapters
import count_reading
import nbformat
import progress
import prose
import pytest
import yaml
from bs4 import BeautifulSoup

from pegp.experiments.plan import plan

ROOT = Path(__file__).resolve().parents[2]
SOURCES = sorted((ROOT / "notebooks").glob("[0-9]*.py"))
TOC = yaml.safe_load((ROOT / "_toc.yml").read_text("utf-8"))
PAGES = [TOC["root"], *(entry["file"] for part in TOC["parts"] for entry in part["chapters"])]
RECORDED = len((ROOT / "data/results/runs.csv").read_text("utf-8").splitlines()) - 1
OPENING = '# %% [markdown]\n# # A title\n\n# %% tags=["parameters"]\nsize = "quick"\n'
# A results chapter in small, so that one build shows all that the build does with one.
SAMPLE = """rate = 0.1

# %% tags=["remove-input"]
import os

from support.common import load, say

import pegp


def mean_speed(observations, grid):
    import gpytorch  # whatever it says as a worker loads it must not reach the page
    import numpy as np
    import support

    return np.full(grid.shape, observations["speed"].mean())


assert os.environ["PEGP_CHECK_RECORD"] == "1"
scores = pegp.compare({"Mean": mean_speed}, "simulated", draws=[0, 1], workers=2, store=True)
say(f"It made {scores['draw'].nunique()} fits.")
load("highd")
"""


def article(site, page):
    return BeautifulSoup((site / f"{page}.html").read_text("utf-8"), "html.parser").article


@pytest.fixture
def scratch(copy_project):
    """A copy of the project whose first chapter can be replaced, and built alone."""
    project = copy_project()
    (project.root / "book" / "index.md").write_text("# Home\n")

    def build(cells, *arguments):
        (project.root / "notebooks" / "01_data.py").write_text(OPENING + cells)
        return project.build("01_data", *arguments)

    project.build_with = build
    return project


@pytest.fixture(scope="module")
def sample(copy_project):
    """The sample, built once without data, as GitHub would build it."""
    project = copy_project()
    (project.root / "book" / "index.md").write_text("# Home\n")
    first, second = (str(run) for run in plan(["highd"], ["wave"])[:2])
    notes = ([first, second], [first, "a run that was never recorded"])
    cells = "".join(f"\n# %%\ndisplay('Done', metadata={{'recomputed': {n}}})\n" for n in notes)
    (project.root / "notebooks" / "01_data.py").write_text(OPENING + SAMPLE + cells)
    github = {"GITHUB_REPOSITORY": "owner/name", "GITHUB_SHA": "abc"}
    project.result = project.build(
        "01_data", "status", PEGP_DATA="", PEGP_CHECK_RECORD="", **github
    )
    assert project.result.returncode == 0, project.result.stderr
    project.page = article(project.html, "notebooks/01_data")
    return project


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_the_pair_agrees(source):
    paired = source.with_suffix(".ipynb").read_text("utf-8")
    assert paired == chapters.paired_text(source), "run `make sync`"


def test_the_contents_list_every_page_and_chapter_in_order():
    assert [p for p in PAGES if p.startswith("notebooks/")] == [
        f"notebooks/{s.stem}" for s in SOURCES
    ]
    assert {f"book/{path.stem}" for path in (ROOT / "book").glob("*.md")} <= set(PAGES)


def test_every_chapter_ran_and_every_page_exists(book):
    assert (book.html / "index.html").exists()
    assert all(article(book.html, page).h1 for page in PAGES)
    for source in SOURCES:
        page = article(book.html, f"notebooks/{source.stem}")
        assert page.select(".cell_output") and "smoke" in page.select_one(".run-note").text


def test_the_chapters_stay_short_to_read(book):
    counted = count_reading.counts(SOURCES, book.html)
    over = [name for name, limit in count_reading.LIMITS.items() if counted[name].sum() >= limit]
    assert not over, counted.to_string()


def test_only_what_a_reader_meets_is_counted(tmp_path):
    source, page = tmp_path / "01_a.py", tmp_path / "notebooks" / "01_a.html"
    source.write_text(
        f'{OPENING}\n# %% [markdown]\n# <a id="a"></a>\n# Three [more words](b.md "key")\n\n'
        '# %%\na = 1\n\nb = 2\n\n# %% tags=["hide-input"]\nsay(f"Sixth {a}")\n'
    )
    page.parent.mkdir()
    table = "<table><thead><tr></tr></thead><tbody><tr></tr></tbody></table>"
    page.write_text(f"<article>{table}<details>{table}</details></article>")
    counted = count_reading.counts([source], tmp_path)
    assert counted.sum().to_dict() == {"words": 6, "code": 2, "rows": 1}


def test_the_site_numbers_equations_as_the_notebooks_do(book):
    shown = {
        equation["id"].removeprefix("equation-"): equation.select_one(".eqno").text.rstrip("#")
        for source in SOURCES
        for equation in article(book.html, f"notebooks/{source.stem}").select(".math:has(.eqno)")
    }
    assert shown == {label: f"({t.number})" for label, t in prose.targets().items() if t.number}


@pytest.mark.parametrize("source", SOURCES, ids=lambda path: path.stem)
def test_what_a_chapter_says_is_plain_and_its_links_name_their_pages(book, source):
    cells = nbformat.read(book.root / "_build" / "executed" / f"{source.stem}.ipynb", 4).cells
    outputs = [output.get("data", {}) for cell in cells for output in cell.get("outputs", [])]
    said = "\n".join(output.get("text/markdown", "") for output in outputs)
    assert not prose.SPHINX_MARKUP.findall(said)
    known = prose.targets()
    assert all(known[label].page == source for label in re.findall(r"\]\(#([\w-]+)\)", said))


def test_no_cell_warned(book):
    assert "standard error" not in book.log, book.log


def test_the_pages_hold_no_litter(book):
    local = "|".join(re.escape(str(path)) for path in (ROOT, book.root.parent, sys.prefix))
    # Python's warnings are litter. The command's own, which begin "Warning:", are shown on purpose.
    litter = r"\wWarning:|Traceback|\d+%\||it/s|<Figure|<Axes|<matplotlib| at 0x|np\.float|/tmp/"
    for page in PAGES:
        assert not re.search(local, (book.html / f"{page}.html").read_text("utf-8")), page
        content = article(book.html, page)
        for output in content.select(".cell_output"):
            assert not re.search(litter, output.text), page
        assert not {"nan", "inf"} & {tag.text for tag in content.select("[data-n]")}, page


def test_without_data_a_chapter_says_so_in_the_terminal_and_on_the_page(sample):
    assert "SIMULATED data stood in for highd" in sample.result.stdout
    assert "highD could not be found" in sample.page.text


def test_the_progress_of_two_workers_is_in_the_terminal_and_not_on_the_page(sample):
    assert re.search(r"Comparing.*0/2", sample.result.stderr)
    assert "standard error" not in sample.result.stdout
    assert "It made 2 fits." in sample.page.text and "Comparing" not in sample.page.text


def test_a_page_shows_its_parameters_and_opens_on_binder_at_the_commit_built(sample):
    assert "rate = 0.1" in sample.page.text
    assert sample.page.select_one("a[href*=binder]")["href"] == (
        "https://mybinder.org/v2/gh/owner/name/abc?urlpath=lab/tree/notebooks/01_data.ipynb"
    )


def test_the_build_counts_each_recomputed_run_once(sample):
    sentence = f"recomputed 2 of the {RECORDED:,} recorded runs"
    assert sentence in sample.result.stdout and sentence in article(sample.html, "book/status").text


def test_a_strict_build_refuses_simulated_data(scratch):
    cells = (
        "\n# %%\nfrom support.common import fetch_all\nfrom pegp.cases.datasets import registry\n"
    )
    (scratch.root / "notebooks" / "01_data.py").write_text(
        f"{OPENING}{cells}fetch_all('highd', min(registry()))\n"
    )
    result = scratch.build("01_data", "--strict", PEGP_DATA="")
    assert result.returncode == 1 and not scratch.html.exists()
    assert "no simulated data in place of highd" in result.stderr


def test_a_number_stays_on_the_line_of_its_unit(book):
    text = article(book.html, "notebooks/13_physics").get_text()
    assert re.search(r"\d\u00a0% less speed error", text)


def test_a_smoke_build_claims_no_recomputed_run(book):
    assert f"none of the {RECORDED:,} recorded runs, as" in article(book.html, "book/status").text


@pytest.mark.parametrize(
    ("size", "lacked_data", "ending"),
    [("smoke", False, "early."), ("full", True, "could not be had."), ("quick", False, "runs.")],
)
def test_a_build_that_recomputed_nothing_says_why(size, lacked_data, ending):
    assert build_book.how_much(set(), size, lacked_data, experiment=False).endswith(ending)


def test_the_api_page_links_to_the_source(book):
    page = article(book.html, "book/api")
    for name in ("pegp.read", "pegp.kernels.LWRKernel"):
        link = page.find(id=name).select_one("a:has(.viewcode-link)")["href"]
        path, anchor = link.split("#")
        source = BeautifulSoup((book.html / "book" / path).read_text("utf-8"), "html.parser")
        assert re.search(rf"(def|class) {anchor}\(", source.find(id=anchor).text)


@pytest.mark.parametrize("offline", [False, True])
def test_only_a_missing_network_stops_later_downloads(monkeypatch, capsys, offline):
    monkeypatch.setenv("PEGP_OFFLINE", "0")
    note = {"missing": "highd", "cause": "The cause.", "offline": offline}
    notebook = nbformat.from_dict({"cells": [{"outputs": [{"metadata": note}]}]})
    assert build_book.report_missing(notebook) == ["highd"]
    assert "The cause." in capsys.readouterr().out
    assert (os.environ["PEGP_OFFLINE"] != "0") == offline


@pytest.mark.parametrize(
    ("code", "cause"),
    [("1 / 0", "ZeroDivisionError"), ("import os; os._exit(1)", "Python died")],
)
def test_a_failure_names_the_notebook_and_the_cell(scratch, code, cause):
    result = scratch.build_with(f"\n# %%\nassert size == 'smoke'\n\n# %%\n{code}\n\n# %%\npass\n")
    assert result.returncode == 1 and not scratch.html.exists()
    assert "01_data failed in cell 4" in result.stderr
    assert code in result.stderr and cause in result.stderr


def test_an_experiment_is_not_held_to_the_record_but_a_warning_still_stops_it(scratch):
    cells = "\n# %%\nimport os\nassert not os.environ['PEGP_CHECK_RECORD']\n"
    result = scratch.build_with(
        f"{cells}\n# %% [markdown]\n# ![A picture](absent.png)\n", "--experiment"
    )
    assert "This build is an experiment" in result.stdout
    assert result.returncode == 1 and "absent.png" in result.stderr


def test_resuming_runs_a_chapter_again_if_its_file_was_cut_short(tmp_path):
    source, executed = tmp_path / "01_a.py", tmp_path / "executed" / "01_a.ipynb"
    source.write_text(f"{OPENING}\n# %%\nopen('runs', 'a').write('x')\n")
    pair = chapters.sync(source, tmp_path / "backups")
    executed.parent.mkdir()
    executed.write_bytes(pair.read_bytes()[:200])
    for _ in range(2):
        chapters.run(pair, executed, "smoke", resume=True)
    assert (tmp_path / "runs").read_text() == "x"


@pytest.mark.parametrize(
    ("stderr", "rest"),
    [
        ("\rFits:  0%| | 0/2 [00:00<?, ?it/s]\n\r1it [00:01, 1it/s]\x1b[A\r   \r\n", ""),
        ("\rMaps: 50%|#| 00:01<00:01\n", ""),
        ("\rFits: 1/2 [00:01<00:01, 1s/it]a.py:1: UserWarning: Oh\n", "a.py:1: UserWarning: Oh"),
        ("A message\r\n", "A message"),
    ],
)
def test_a_progress_bar_is_no_warning_and_hides_none(stderr, rest):
    assert progress.without_bars(stderr) == rest


def test_a_twin_without_edits_is_not_kept_when_a_number_changes(tmp_path, monkeypatch):
    source = tmp_path / "01_a.py"
    source.write_text(OPENING)
    pair = chapters.sync(source, tmp_path / "backups")
    os.utime(source, (0, 0))
    monkeypatch.setattr(prose, "refreshed", lambda page: OPENING.replace("A title", "Refreshed"))
    chapters.sync(source, tmp_path / "backups")
    assert "Refreshed" in pair.read_text() and not (tmp_path / "backups").exists()


def test_later_edits_to_a_twin_are_kept(tmp_path):
    source = tmp_path / "01_a.py"
    source.write_text(OPENING)
    pair = chapters.sync(source, tmp_path / "backups")
    pair.write_text(pair.read_text().replace("A title", "An edit"))
    os.utime(source, (0, 0))
    chapters.sync(source, tmp_path / "backups")
    (kept,) = (tmp_path / "backups").iterdir()
    assert "An edit" in kept.read_text() and "A title" in pair.read_text()
