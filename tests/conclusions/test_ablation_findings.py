"""What chapters 10 and 11 conclude from the record."""

import pytest
from support.findings import ablation, uncertainty
from support.results import by_draw, having, judged, means

from pegp.experiments.evidence import AGAINST, FOR, OPEN, support
from pegp.experiments.plan import JOINT, WIDE


def test_the_physics_term_draws_most_of_everything_but_w1():
    rows = judged("shares", dataset="highd", method=list(JOINT))
    share = rows.groupby(["method", "output", "rate"])["aligned_physics"].mean()
    assert share["arz-joint", "speed"].min() > 0.5 > share["arz-joint", "w1"].max()
    assert share["lwr-joint"].min() > 0.5


def test_the_shares_hang_on_the_fit():
    starts = ablation.other_starts()
    assert starts.loc[list(WIDE), ("Physics share", "Speed")].max() < 0.3
    assert starts.loc["arz-joint-third", "Physics share"].min() > 0.6
    density = starts["MAE", "Density"]
    assert density["arz-joint-third"] > density["arz-joint"]


def test_arz_has_the_higher_cka_in_free_flow_alone_and_the_smaller_angle():
    rows = judged("similarity", dataset="highd", method=list(JOINT), output="speed")
    higher = {}
    for regime, here in rows.groupby("regime"):
        cka, angle = by_draw(here, "cka"), means(here, "min_angle")
        outcomes = (cka["arz-joint"] - cka["lwr-joint"]).groupby("rate").agg(support)
        higher[regime] = (outcomes == FOR).sum()
        assert (angle["arz-joint"] < angle["lwr-joint"]).all()
    assert higher["free"] > 3 and higher["congested"] <= 1


def test_no_direction_clearly_beats_a_plain_kernel_and_the_jams_own_speed_harms():
    gains = ablation.gains_over_plain()
    assert [support(gains[name]) for name in ("lwr", "arz", "rotated-residual")] == [OPEN] * 3
    assert support(gains["upstream"]) == AGAINST
    assert support(gains["downstream"] - gains["upstream"]) == FOR


def test_each_kernel_leans_against_its_operator_and_arz_mostly_not_at_all():
    leans = ablation.leans()
    assert (leans["operator_speed"] * leans["lean"] < 0).all()
    leaning = leans["lean"][["lwr-joint", "arz-joint-third", "arz-svgp"]]
    assert leaning.between(-ablation.NO_LEAN, 0).all()
    assert ablation.upright().mean() > 0.8


def test_arzs_deviation_mirrors_its_estimate_and_not_its_error():
    found = uncertainty.correlations()
    assert found.loc[0.4, ("With the estimate", "arz-joint")] < -0.8
    with_error = found["With the error's size"]
    assert with_error["arz-joint"].max() < 0.3
    assert (with_error["arz-joint"] < with_error["lwr-joint"]).all()


@pytest.mark.parametrize("quantity", ["speed", "density"])
def test_arz_is_too_sure_with_few_probes(quantity):
    rows = having(uncertainty.forecasts(quantity), method="arz-joint")
    coverages = rows.groupby(["dataset", "rate"])["coverage_95"]
    covered, fails = coverages.mean(), coverages.agg(uncertainty.too_few)
    assert fails["highd"].loc[:0.1].all() and fails["ngsim", 0.05]
    assert covered["highd"].loc[:0.4].max() < 0.9 < covered["highd", 0.5]
    assert covered["ngsim"].loc[0.03:0.1].max() < 0.9 < covered["ngsim", 0.0]
    assert covered["us101"].min() > 0.9


def test_arz_covers_more_than_lwr_but_never_beats_gp_rotated():
    speed = uncertainty.forecasts("speed")
    few = speed.query("dataset in ['highd', 'ngsim'] and 0 < rate <= 0.2")
    few = few.pivot_table("coverage_95", ["dataset", "rate", "draw"], "method")
    more = (few["arz-joint"] - few["lwr-joint"]).groupby(["dataset", "rate"]).agg(support)
    assert (more == FOR).all()
    assert FOR not in uncertainty.arz_against_rotated().values
    assert (means(speed, "coverage_50")[["asm", "wave"]] > 0.5).all(axis=None)
