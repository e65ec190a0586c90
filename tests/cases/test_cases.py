import numpy as np
import pandas as pd
import pytest

from pegp import cases
from pegp.cases.datasets import DataUnavailable
from pegp.errors import PegpError
from pegp.observations import cell_means, complete


def real(*values):
    return pytest.param(*values, marks=pytest.mark.real_data)


def test_the_simulated_case_needs_no_data_and_says_that_it_is_simulated(monkeypatch):
    monkeypatch.delenv("PEGP_DATA", raising=False)
    truth = cases.load("simulated").truth
    assert truth.attrs["simulated"] and set(truth) == {"speed", "density", "flow"}
    np.testing.assert_allclose(
        truth["flow"], truth["density"] * truth["speed"].fillna(0), atol=1e-9
    )
    with pytest.raises(DataUnavailable):
        cases.load("highd")


def test_draws_differ_and_repeat_and_cannot_spoil_each_other():
    first = cases.load("simulated", rate=0.1, draw=1)
    first.truth["speed"][:] = 0
    again, other = (cases.load("simulated", rate=0.1, draw=draw) for draw in (1, 2))
    pd.testing.assert_frame_equal(first.observations, again.observations)
    assert set(again.observations["id"]) != set(other.observations["id"])
    assert again.truth["speed"].max() > 10


@pytest.mark.parametrize("dataset", ["simulated", real("ngsim"), real("highd"), real("us101")])
@pytest.mark.parametrize("scenario", ["probes", "loops"])
def test_sensors_agree_with_the_truth_and_are_recognised(dataset, scenario):
    case = cases.load(dataset, scenario, rate=0.1)
    seen = cell_means(case.observations, case.grid, "speed")
    assert np.nanmean(np.abs(seen - case.truth["speed"].values)) < 0.8
    assert (complete(case.observations)["detector"] == (scenario == "loops")).all()
    if scenario == "loops":
        assert case.observations["x"].nunique() == (3 if dataset == "highd" else 4)


@pytest.mark.parametrize(
    "dataset",
    [
        "simulated",
        *map(real, ["ngsim", "highd", "us101", "twlsmc", "i24", "i80", "stinr", "highd_lanes"]),
    ],
)
def test_waves_run_upstream(dataset):
    case = cases.load(dataset)
    speed = (case.truth["speed"] - case.truth["speed"].mean("t")).fillna(0)
    rows = round(200 / case.grid.dx)
    delays = np.arange(-15, 16)
    match = [float((speed * speed.shift(x=-rows, t=int(k))).mean()) for k in delays]
    assert -7 < -rows * case.grid.dx / (delays[np.argmax(match)] * case.grid.dt) < -4


@pytest.mark.real_data
def test_density_is_marked_where_it_is_derived():
    derived, measured = cases.load("highd"), cases.load("us101")
    assert derived.truth.attrs["density_source"] == "derived" and derived.diagram
    assert "density" not in derived.observations
    assert measured.diagram is None and 0.03 < measured.truth["density"].mean() < 0.06


@pytest.mark.real_data
def test_three_per_cent_is_part_of_five():
    three, five = (cases.load("ngsim", rate=rate).observations for rate in (0.03, 0.05))
    assert len(three.merge(five)) == len(three) == pytest.approx(0.6 * len(five), rel=0.06)


@pytest.mark.real_data
@pytest.mark.parametrize(
    ("arguments", "reason"),
    [({"rate": 0.6}, "up to 0.5"), ({"rate": 0}, "above 0"), ({"draw": 10}, "draws 0 to 9")],
)
def test_an_unpublished_draw_is_explained(arguments, reason):
    with pytest.raises(PegpError, match=reason):
        cases.load("ngsim", **arguments)


@pytest.mark.parametrize("arguments", [("m25",), ("simulated", "cameras")])
def test_an_unknown_case_lists_the_known_ones(arguments):
    with pytest.raises(PegpError, match=r"simulated.*probes and loops"):
        cases.load(*arguments)


@pytest.mark.parametrize(
    "dataset, choice, message",
    [
        ("i24", {"day": "2024-07-08", "lane": 1}, "day and lane must be one of"),
        ("i80", {"detectors": 2}, "3, 4, 5, 6, 7"),
        ("lcr", {"lane": 0}, "1, 2, 3"),
        ("simulated", {"lane": 1}, "no choice of lane"),
    ],
)
def test_a_choice_that_does_not_exist_is_explained(dataset, choice, message):
    with pytest.raises(PegpError, match=message):
        cases.load(dataset, **choice)


@pytest.mark.real_data
def test_straight_lines_between_i80s_detectors_miss_by_the_known_amount():
    case = cases.load("i80", detectors=4)
    loops, truth = case.observations.pivot(index="x", columns="t"), case.truth["speed"].values
    lines = np.array([np.interp(case.grid.x, loops.index, loops[t]) for t in loops]).T
    assert np.linalg.norm(lines - truth) / np.linalg.norm(truth) == pytest.approx(0.1607, abs=1e-4)


@pytest.mark.real_data
def test_on_lcrs_road_the_tracks_run_towards_higher_x():
    case = cases.load("lcr")
    seen = np.isfinite(cell_means(case.observations, case.grid, "speed"))
    forwards, backwards = ((seen[:, :-1] & np.roll(seen, k, 0)[:, 1:]).sum() for k in (-20, 20))
    assert forwards > 1.5 * backwards
    assert np.isnan(case.truth["speed"].values[seen]).all()


@pytest.mark.real_data
@pytest.mark.parametrize("name, stations, km", [("a5", 31, 27), ("i5", 115, 70)])
def test_a_corridor_is_a_day_of_detectors_in_si(name, stations, km):
    table = cases.corridor(name)
    assert table["id"].nunique() == stations and round(np.ptp(table["x"]) / 1000) == km
    assert np.ptp(table["t"]) + table["duration"].max() == 86400
    assert 25 < table["speed"].median() < 35
    with pytest.raises(PegpError, match="day on"):
        cases.corridor(name, "1999-01-01")


@pytest.mark.parametrize(
    "arguments", [("i80", "nonsense"), ("i80", "loops", 0, -1), ("i24", "loops", 0, 1)]
)
def test_a_road_refuses_a_scenario_or_a_draw_that_it_lacks(arguments):
    with pytest.raises(PegpError, match=r"scenarios are|draw"):
        cases.load(*arguments)


@pytest.mark.real_data
def test_a_rate_between_two_published_ones_keeps_its_share_of_the_higher():
    fewer, more = (cases.load("highd", rate=rate).observations for rate in (0.15, 0.2))
    assert len(fewer.merge(more)) == len(fewer) == pytest.approx(0.75 * len(more), rel=0.03)


@pytest.mark.real_data
def test_the_aimsun_detectors_agree_with_the_truth_beside_them():
    case = cases.load("aimsun", draw=2)
    seen = case.observations.dropna(subset="speed")
    true = case.truth["speed"].values[case.grid.cells(seen["x"], seen["t"])]
    assert np.nanmedian(np.abs(seen["speed"] - true)) < 1 and case.truth.attrs["simulated"]
