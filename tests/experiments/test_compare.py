"""``pegp.compare`` and ``pegp.leads``, as a reader with a method or a road uses them."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from gpytorch.kernels import MaternKernel, ScaleKernel
from scipy import stats

import pegp
from pegp import cases
from pegp.experiments import comparison, tables
from pegp.experiments.plan import Variant
from pegp.field import make_field

X, T = 10.0 + 20 * np.arange(25), 5.0 + 10 * np.arange(30)
SPEED = 15 + 6 * np.sin((T + X[:, None] / 5) / 30)
TRUTH = xr.Dataset({"speed": (("x", "t"), SPEED)}, {"x": X, "t": T})


def compare(methods, road=TRUTH, **choices):
    return pegp.compare(methods, road, progress=False, **choices)


def fifteen(observations, grid):
    return np.full(grid.shape, 15.0)


def test_the_errors_are_in_the_columns_and_units_of_the_record():
    scores = compare({"Mine": fifteen, "ASM": "asm-paper"}, rates=[0.1, 0.2], draws=range(3, 5))
    recorded = pd.read_csv(tables.root() / "data" / "results" / "errors.csv", nrows=0)
    assert list(scores) == [*recorded, "coverage_95"]
    assert len(scores) == len(scores.groupby(["rate", "draw", "method"])) == 8
    mine = scores[scores["method"] == "Mine"]
    assert mine["mae"].tolist() == pytest.approx([3.6 * np.abs(SPEED - 15).mean()] * 4)
    assert mine["rmse"].tolist() == pytest.approx([3.6 * np.sqrt(np.mean((SPEED - 15) ** 2))] * 4)
    assert scores["seconds"].max() > 0 and scores.attrs["failures"] == []


def test_every_method_gets_the_same_readings_and_nothing_else():
    given = []

    def vandal(observations, grid):
        given.append(observations.copy())
        assert not observations.attrs and all(np.isscalar(value) for value in vars(grid).values())
        observations.loc[:, "speed"] = 0.0
        return fifteen(observations, grid)

    compare({"First": vandal, "Second": vandal}, rates=0.03, draws=[3, 4])
    pd.testing.assert_frame_equal(given[0], given[1])
    assert not given[0].equals(given[2]) and given[1]["speed"].min() > 0
    assert len((given[0][["x", "t"]] // [20, 10]).drop_duplicates()) < SPEED.size / 2


def test_loops_stand_where_they_are_asked_and_move_with_the_draw():
    runs = comparison.trials(["asm"], TRUTH, loops=[50, 250], draws=[0, 2])
    assert [sorted(set(run.case.observations["x"])) for run in runs] == [[50, 250], [90, 290]]
    assert {(run.scenario, run.rate) for run in runs} == {("loops", 0)}


def test_coverage_is_given_where_a_method_has_a_deviation():
    def unsure(observations, grid):
        return make_field(grid, {"speed": fifteen(0, grid), "speed_sd": np.full(grid.shape, 2.0)})

    covered = compare({"Unsure": unsure, "Plain": fifteen})["coverage_95"]
    assert covered[0] == pytest.approx(np.mean(np.abs(SPEED - 15) <= 2 * stats.norm.ppf(0.975)))
    assert np.isnan(covered[1])


def test_a_field_may_come_with_its_axes_in_either_order():
    scores = compare({"Cheat": lambda *_: TRUTH.transpose("t", "x")}, TRUTH["speed"].T)
    assert scores["mae"].item() == 0


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        (lambda observations, grid: 1 / 0, "ZeroDivisionError"),
        (lambda observations, grid: SPEED.T, r"shape \(30, 25\)"),
        (lambda observations, grid: None, "NoneType"),
        (lambda observations, grid: np.where(SPEED > 20, np.nan, SPEED), "NaN"),
        (lambda observations, grid: np.ma.masked_greater(SPEED, 20), "NaN"),
        (lambda observations, grid: TRUTH.assign_coords(x=X + 500), r"not grid\.x"),
        (lambda observations, grid: TRUTH.rename(speed="v"), "without speed"),
        (lambda observations: SPEED, "TypeError"),
    ],
)
def test_a_method_that_fails_is_named_and_the_others_are_kept(method, cause):
    with pytest.warns(pegp.PegpWarning, match=f"Bad failed in 2 run.*{cause}") as said:
        scores = compare({"Bad": method, "Good": fifteen}, draws=[0, 1])
    assert scores["method"].tolist() == ["Good"] * 2 and len(scores.attrs["failures"]) == 2
    assert len(said) == 1
    with pytest.raises(pegp.PegpError, match=f"Every run failed. Bad.*{cause}"):
        compare({"Bad": method})


@pytest.mark.parametrize(
    ("request_", "advice"),
    [
        ({"methods": []}, "no methods"),
        ({"methods": ["kriging"]}, "is no method"),
        ({"methods": ["rotatd"]}, "Did you mean 'rotated'"),
        ({"methods": ["GP-Rotated"]}, "Did you mean 'rotated'"),
        ({"methods": [fifteen]}, "needs a label"),
        ({"methods": {"Mine": MaternKernel}}, r"RBFKernel\(\)"),
        ({"road": "i405"}, "Unknown road"),
        ({"road": 3.6 * TRUTH}, "must be in m/s"),
        ({"road": -TRUTH}, "at least 0"),
        ({"road": TRUTH["speed"].rename("v")}, "named speed"),
        ({"road": TRUTH.drop_vars("x")}, "coordinate x"),
        ({"road": TRUTH.assign_coords(t=pd.to_datetime(T, unit="s"))}, "as numbers in s"),
        ({"road": TRUTH.assign_coords(x=("x", X / 1000, {"units": "km"}))}, "must be in m"),
        ({"road": TRUTH.isel(x=slice(None, None, -1))}, "must rise"),
        ({"road": pd.DataFrame({"t": [0, 1], "x": [0, 9], "speed": 9})}, "vehicle's id"),
        ({"rates": 5}, "fraction"),
        ({"rates": "5 %"}, "must be a number"),
        ({"draws": -1}, "whole number"),
        ({"draws": 1.5}, "whole number"),
        ({"loops": [100, 900]}, "between 0 and 500"),
        ({"loops": [490], "draws": 3}, "past the road's end"),
        ({"dx": 10}, "for trajectories"),
        ({"workers": 0}, "at least 1"),
        ({"table": "maps"}, "must be one of"),
        ({"table": "shares"}, "None of these runs"),
        ({"road": "i24", "rates": 0.1}, "its own sensors"),
        ({"road": "twlsmc", "loops": True}, "its own sensors"),
        ({"road": "i24", "draws": 1}, "only draw 0"),
        ({"road": "aimsun", "draws": 5}, "draws 0 to 4"),
    ],
)
def test_a_wrong_request_is_refused_with_advice(request_, advice):
    with pytest.raises(pegp.PegpError, match=advice):
        compare(**{"methods": {"Mine": fifteen}} | request_)


@pytest.mark.parametrize(
    "arguments", [("i80", "nonsense"), ("i80", "loops", 0, -1), ("lcr", "loops")]
)
def test_a_road_refuses_a_scenario_or_a_draw_that_it_lacks(arguments):
    with pytest.raises(pegp.PegpError, match=r"Unknown case|whole number|no loops"):
        cases.load(*arguments)


def test_from_trajectories_the_density_is_measured():
    """At one speed the headway doubles, which no fundamental diagram would tell."""
    starts = np.r_[np.arange(-40, 150, 2), np.arange(150, 300, 4)]
    rows = [(car, t, 10 * (t - start), 36) for car, start in enumerate(starts) for t in range(301)]
    table = pd.DataFrame(rows, columns=["id", "t_s", "x_m", "speed_kmh"]).query("0 <= x_m <= 400")
    (result,) = comparison.results(["asm"], pegp.read(table), rates=0.2, dx=40, dt=20)
    case = result.run.case
    density = case.truth["density"].sel(x=200, t=[60, 240], method="nearest")
    assert density.values == pytest.approx([1 / 20, 1 / 40])
    assert result.field.attrs["density_source"] == "measured"
    assert case.observations["id"].nunique() == round(0.2 * table["id"].nunique())
    speed, density = result.rows["errors"]
    assert speed["mae"] < 0.01 and density["quantity"] == "density"
    assert density["mae"] < (50 - 25) / 2  # the error of the best constant


def test_no_sensor_reads_a_derived_density():
    truth = TRUTH.assign(density=0.12 * (1 - TRUTH["speed"] / 30))
    for source, read in (("measured", True), ("derived", False)):
        (run,) = comparison.trials(["asm"], truth.assign_attrs(density_source=source), loops=True)
        assert ("density" in run.case.observations) == read


def test_a_kernel_is_fitted_afresh_in_each_draw():
    kernel = ScaleKernel(MaternKernel(ard_num_dims=2))
    entry = Variant("Matérn", kernel, {"steps": 10})
    both = compare({"Matérn": entry}, rates=0.2, draws=[3, 4], inducing=30)
    alone = compare({"Matérn": entry}, rates=0.2, draws=4, inducing=30)
    assert both["mae"][1] == pytest.approx(alone["mae"][0], rel=1e-9)
    assert both["mae"].max() < 3.6 * np.abs(SPEED - 15).mean() / 2
    assert not kernel.base_kernel.raw_lengthscale.any()


def test_the_papers_shares_and_cka_come_for_any_road(tmp_path):
    brief = {"LWR": Variant("", "lwr", {"steps": 3})}
    shares, similarity = (
        compare(brief, rates=0.2, inducing=30, table=name, store=tmp_path)
        for name in ("shares", "similarity")
    )
    recorded = tables.recorded()
    assert list(shares) == list(recorded["shares"])
    assert list(similarity) == list(recorded["similarity"])
    assert (shares["aligned_physics"] + shares["aligned_residual"]).item() == pytest.approx(1)
    assert similarity["cka"].between(0, 1).all()


def test_progress_shows_unless_it_is_turned_off(capsys):
    compare({"Mine": fifteen})
    assert capsys.readouterr().err == ""
    pegp.compare({"Mine": fifteen}, TRUTH)
    assert "Comparing" in capsys.readouterr().err


def test_leads_are_paired_on_the_draws_that_both_have():
    rival, mine = np.array([4.0, 8, 6, 5, 50]), np.array([3.6, 7.4, 5.3, 4.6])
    errors = {"Rival": rival, "Mine": mine, "Worse": 1.1 * rival + [0, 0.1, 0, 0, 0], "Once": [1.0]}
    rows = [(name, *pair) for name, values in errors.items() for pair in enumerate(values)]
    scores = pd.DataFrame(rows, columns=["method", "draw", "mae"]).sample(frac=1, random_state=0)
    found = pegp.leads(scores, "Rival").set_index("method")
    margins = 100 * (1 - mine / rival[:4])
    expected = [margins.mean(), *stats.ttest_1samp(margins, 0).confidence_interval(), 4]
    assert found.loc["Mine", ["lead", "low", "high", "draws"]].tolist() == pytest.approx(expected)
    assert found["outcome"].to_dict() == {"Mine": "win", "Worse": "loss", "Once": "tie"}
    for wrong, advice in (
        ((scores, "ASM"), "no method 'ASM'"),
        ((scores, "Rival", "rmse"), "no column rmse"),
        ((pd.concat([scores, scores]), "Rival"), "twice"),
    ):
        with pytest.raises(pegp.PegpError, match=advice):
            pegp.leads(*wrong)


@pytest.mark.real_data
def test_new_rows_join_the_record_on_a_public_road():
    scores = compare({"Again": "asm-paper"}, "highd", rates=[0.02, 0.1], draws=[3, 4])
    found = pegp.leads(pd.concat([scores, tables.recorded()["errors"]]), "asm-paper")
    again = found[found["method"] == "Again"]
    assert len(again) >= 2 and again["lead"].abs().max() < 0.01
    by_rate = scores.groupby("rate")["mae"].mean()
    assert by_rate[0.02] > by_rate[0.1]
    with pytest.raises(pegp.PegpError, match="draws 0 to 9"):
        compare(["asm"], "highd", draws=10)


@pytest.mark.real_data
def test_a_road_may_bring_its_own_sensors():
    scores = compare({"Mine": fifteen}, "aimsun", draws=[0, 4])
    assert scores["scenario"].tolist() == ["loops"] * 2 and scores["mae"].nunique() == 2


def test_a_dictionary_of_maps_is_scored_and_its_slips_are_named():
    def giving(factor=1, **more):
        def method(observations, grid):
            maps = {"speed": factor * observations["speed"].mean(), **more}
            return {name: np.full(grid.shape, value) for name, value in maps.items()}

        return method

    methods = {
        "sure": giving(speed_sd=100.0),
        "km/h": giving(3.6),
        "misspelt": giving(speed_std=1.0),
        "negative": giving(speed_sd=-1.0),
    }
    with pytest.warns(pegp.PegpWarning) as said:
        scores = pegp.compare(methods, "simulated", progress=False)
    said = " ".join(str(warning.message) for warning in said)
    assert said.count("Use m/s") == 1 and "'speed_std'" in said and "speed_sd is negative" in said
    assert set(scores["method"]) == {"sure", "km/h"}
    assert scores.query("method == 'sure' and quantity == 'speed'")["coverage_95"].item() == 1
