"""What every chapter leans on: the fallback to simulated data, and tables to take away."""

import io
from base64 import b64decode

import pandas as pd
import pytest
from bs4 import BeautifulSoup
from support import common, exporting

from pegp import cases
from pegp.cases import public
from pegp.cases.datasets import DataUnavailable, fetch, registry


@pytest.fixture
def shown(monkeypatch):
    """Whatever a fresh chapter displays."""
    outputs = []
    monkeypatch.setattr(common, "_missing", set())
    monkeypatch.setattr(common, "display", lambda data, **_: outputs.append(data))
    return outputs


@pytest.mark.parametrize(
    ("dataset", "lost"), [("ngsim", "speed_grid_0.05_3.mat"), ("i24", "rds/lane2/2024-07-08.npy")]
)
def test_one_lost_file_gives_one_notice_and_the_simulated_road(monkeypatch, shown, dataset, lost):
    def download(name):
        if name.endswith(lost):
            raise DataUnavailable("The server answered 429.")

    monkeypatch.setattr(common, "fetch", download)
    monkeypatch.setattr(cases, "load", lambda name, *_: name)
    assert common.available("highd") and not shown
    assert not common.available(dataset) and not common.available(dataset)
    assert common.load(dataset) == "simulated" and common.load("highd") == "highd"
    (notice,) = shown
    assert f"{common.NAMES[dataset]} could not be found" in notice["text/plain"]


def test_every_data_set_names_files_that_are_registered():
    for beginnings in common.FILES.values():
        assert any(name.startswith(beginnings) for name in registry())


@pytest.mark.real_data
@pytest.mark.parametrize("dataset", sorted(common.FILES.keys() & cases.ROADS.keys()))
def test_a_road_reads_no_file_that_was_not_fetched_with_it(monkeypatch, dataset):
    def checked(name):
        assert name.startswith(common.FILES[dataset])
        return fetch(name)

    monkeypatch.setattr(public, "fetch", checked)
    assert len(cases.load(dataset).observations)


def test_a_table_offers_every_digit_as_csv_and_what_it_shows_as_latex(shown):
    frame = pd.DataFrame({"A & B": [1.234, -2], "λ (%)": [None, 3]})
    frame.index = pd.Index([0.05, 0.125], name="probe_rate")
    common.table(frame, ".1f", export="table-1")
    links = BeautifulSoup(shown[0]["text/html"], "html.parser").select("a[download]")
    files = {a["download"]: b64decode(a["href"].partition(",")[2]).decode() for a in links}
    assert pd.read_csv(io.StringIO(files["table-1.csv"]), index_col=0).equals(frame)
    assert files["table-1.tex"].splitlines() == [
        r"\begin{tabular}{rrr}",
        r"\toprule",
        r"probe\_rate & A \& B & $\lambda$ (\%) \\",
        r"\midrule",
        r"0.05 & 1.2 & -- \\",
        r"0.125 & $-$2.0 & 3.0 \\",
        r"\bottomrule",
        r"\end{tabular}",
    ]


def test_each_level_of_the_columns_is_a_line_of_latex():
    frame = pd.DataFrame({("MAE", "Paper"): [1.0], ("MAE", "Ours"): [2.0]})
    assert "MAE & MAE \\\\\nPaper & Ours \\\\\n" in exporting.latex(frame, index=False)


def test_an_outer_label_stands_once_in_latex():
    rows = pd.MultiIndex.from_product([["Speed", "Density"], ["MAE", "RMSE"]])
    lines = exporting.latex(pd.DataFrame({"ASM": 1.0}, rows)).splitlines()
    assert [line.split(" & ")[0] for line in lines[4:8]] == ["Speed", "", "Density", ""]
