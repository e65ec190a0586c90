"""A reader's change is an experiment: it appears beside the record, and is never an error."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from support import common, laboratory, table
from support.claims import rows_of
from support.laboratory import Experiment, experiment
from support.results import RECORD, having, recorded_table
from support.side_by_side import side_by_side

from pegp.errors import PegpError
from pegp.experiments import tables
from pegp.experiments.measure import Result
from pegp.experiments.plan import Run


@pytest.fixture(autouse=True)
def notes(monkeypatch, tmp_path):
    said = []
    monkeypatch.setenv("PEGP_CACHE", str(tmp_path))
    monkeypatch.setattr(common, "_size", "quick")
    monkeypatch.setattr(laboratory, "_workers", lambda: 1)
    monkeypatch.setattr(laboratory, "display", lambda note, metadata: said.append(note.data))
    return said


def replayed(rate=0.1, draw=3, factor=1.0, **labels):
    """An experiment whose results are the record's for PEGP-LWR on highD, times a factor."""
    rows = having(RECORD["errors"], dataset="highd", rate=rate, draw=draw, method="lwr-joint")
    rows = rows.assign(mae=factor * rows["mae"], **labels)
    run = Run(*rows.iloc[0][tables.RUN])
    return Experiment("highd", [Result(run, {"errors": rows.to_dict("records")}, None)])


def speed_mae(run, method="lwr-joint"):
    return side_by_side(run).numbers[method, "speed", "mae"].dropna()


def test_a_table_has_the_papers_value_this_runs_and_the_recorded_mean():
    errors = pd.read_csv(common.RESULTS / "errors.csv").query(
        "dataset == 'highd' and rate == 0.1 and method == 'lwr-joint' and quantity == 'speed'"
    )
    mae = errors.set_index("draw")["mae"]
    expected = {"Paper": 0.87 * 3.6, "This run": mae[3], "Recorded": mae.loc[3:].mean()}
    assert speed_mae(replayed())[0.1].to_dict() == pytest.approx(expected)


def test_a_changed_result_is_shown_with_its_difference():
    lines = speed_mae(replayed(factor=1.1))[0.1]
    assert lines["Change"] == pytest.approx(lines["This run"] / 11)
    assert list(lines.index[-2:]) == ["Recorded, same draws", "Change"]
    assert lines["Change"] == pytest.approx(lines["This run"] - lines.iloc[-2])


def test_a_table_can_be_narrowed_to_what_was_run():
    run = replayed()
    narrow, alone = (side_by_side(run).of(run, alone).whole for alone in (False, True))
    assert list(narrow.columns) == list(alone.columns) == ["PEGP-LWR"]
    assert list(narrow.loc["Speed (km/h)"].loc["MAE"].index) == [
        ("10\u00a0%", source) for source in ("Paper", "This run", "Recorded")
    ]
    assert set(alone.index.get_level_values(-1)) == {"This run"}


def test_a_new_rate_and_a_new_method_stand_among_the_recorded_ones():
    run = replayed()
    for row in run.results[0].rows["errors"]:
        row.update(rate=0.02, method="<b>Mine</b>")
    assert list(speed_mae(run, "<b>Mine</b>").index) == [(0.02, "This run")]
    assert (0.05, "Recorded") in speed_mae(run).index
    assert "2\u00a0% probes, draw 3" in side_by_side(run).sources


def test_a_difference_is_an_error_only_in_the_books_own_build(monkeypatch, notes):
    changed = replayed(factor=1.1)
    monkeypatch.delenv("PEGP_CHECK_RECORD", raising=False)
    laboratory._report(changed, changed.results)
    assert "differ from the record" in notes[0]
    monkeypatch.setenv("PEGP_CHECK_RECORD", "1")
    with pytest.raises(PegpError, match="make results"):
        laboratory._report(changed, changed.results)
    laboratory._report(same := replayed(), same.results)
    assert "No MAE differs" in notes[1]


def test_an_unrecorded_case_is_no_error_even_there(monkeypatch, notes):
    def flat(observations, grid):
        return np.full(grid.shape, observations["speed"].mean())

    monkeypatch.setenv("PEGP_CHECK_RECORD", "1")
    run = experiment({"Flat": flat, "ASM": "asm-paper"}, "simulated", rates=0.07, draws=[1, 2])
    assert "The record lacks all of these runs" in notes[0]
    assert set(side_by_side(run).whole.columns) == {"Flat", "ASM"}
    assert side_by_side(run, "shares").numbers.empty


def test_the_command_writes_a_table_for_chosen_draws(monkeypatch, tmp_path):
    monkeypatch.setitem(table.TABLES, "1", ("errors", {"road": "simulated"}))
    choices = ["1", "4", "5", "--rate", "0.1", "--method", "asm-paper", "--out"]
    done = CliRunner().invoke(table.main, [*choices, str(tmp_path / "one.csv")])
    assert done.exit_code == 0 and "10\u00a0% probes, draws 4 and 5" in done.output
    written = pd.read_csv(tmp_path / "one.csv", index_col=[0, 1]).loc["Speed (km/h)", "MAE"]
    scores = experiment(["asm-paper"], "simulated", rates=0.1, draws=[4, 5]).scores
    assert written["ASM (fixed widths)"].item() == pytest.approx(
        having(scores, quantity="speed")["mae"].mean()
    )
    refused = CliRunner().invoke(table.main, [*choices, str(tmp_path / "one.xlsx")])
    assert refused.exit_code == 2 and ".csv or .tex" in refused.output


def test_means_are_taken_over_the_draws_that_every_method_has():
    rows = pd.DataFrame({"method": ["asm", "asm", "new"], "draw": [0, 1, 1], "mae": [9.0, 2, 1]})
    rows = rows.assign(dataset="road", scenario="probes", rate=0.1, quantity="speed")
    assert recorded_table(rows).iloc[0].to_dict() == {"ASM (tuned)": 2, "new": 1}


def test_a_reading_puts_its_runs_under_the_papers_names():
    where = {"dataset": "highd", "rate": 0.1, "draw": 3, "quantity": "speed"}
    record = having(RECORD["errors"], **where).set_index("method")
    probable = rows_of("probable", **where).set_index("method")["mae"]
    assert probable.to_dict() == {
        "asm-paper": record.loc["asm-feet", "mae_pasted"],
        "rotated": record.loc["rotated-wu", "mae"],
        "lwr-joint": record.loc["lwr-svgp", "mae"],
        "arz-joint": record.loc["arz-svgp", "mae"],
    }
