"""What chapter 15 concludes from its record."""

import pytest
from support.findings.shocks import REAL_ROADS
from support.shocks import recorded, study

from pegp.experiments.evidence import leads

SOLVERS = ["newell-raw", "newell", "smoother"]


def test_the_record_has_every_planned_run():
    planned = set()
    for batch in study.batches():
        labels = {"readings": "own", "count_error": 0} | batch.labels
        planned |= {(batch.road, batch.draw, name, *labels.values()) for name in batch.methods}
    key = ["dataset", "draw", "method", "readings", "count_error"]
    assert set(recorded.scores()[key].itertuples(index=False, name=None)) == planned


def test_on_the_queue_the_published_filter_beats_the_linear_methods_and_ours_beat_it():
    mae = recorded.sweep().query("count_error == 0").groupby("method")["mae"].agg(["min", "max"])
    nonlinear = mae.index.isin([*study.NONLINEAR, *study.FILTER])
    assert mae["max"][nonlinear].max() < recorded.particle_filter() < mae["min"][~nonlinear].min()
    assert mae["min"][~nonlinear].idxmin() == "wave"


@pytest.mark.parametrize("road", REAL_ROADS)
def test_on_a_real_road_no_solver_pays_and_the_smoother_is_the_best_of_them(road):
    found = recorded.leads().loc[road, "speed"].loc[SOLVERS]
    assert set(found["outcome"]) == {"loss"} and found["lead"].idxmax() == "smoother"


@pytest.mark.parametrize("rival", ["lwr", "arz"])
def test_the_smoother_beats_the_papers_models_on_us101_and_ties_on_i24(rival):
    outcome = recorded.leads(rival).xs("smoother", level="method")["outcome"]
    assert set(outcome["us101"]) == {"win"} and set(outcome["i24_mornings"]) == {"tie"}


def test_the_counts_of_i24_do_not_help():
    assert set(recorded.leads_with_counts().loc[SOLVERS, "outcome"]) == {"loss"}


def test_the_process_follows_the_better_of_its_two_maps():
    rows = recorded.as_read().query("method == 'around'")
    trust = rows.groupby("dataset")["trust"].mean()
    assert trust["aimsun"] > 0.9 and trust[REAL_ROADS].max() < 0.2
    assert rows.groupby(["dataset", "quantity"])["coverage_95"].mean().between(0.92, 0.98).all()
    over_wave = recorded.leads().xs("around", level="method")
    assert set(over_wave.loc[REAL_ROADS, "outcome"]) == {"tie"}
    over_newell = leads(recorded.as_read().query("dataset == 'aimsun'"), "newell")
    assert set(over_newell.query("method == 'around'")["outcome"]) == {"tie"}
