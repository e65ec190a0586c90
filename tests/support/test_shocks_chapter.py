"""The solvers that chapter 15 shows are those of its recorded runs, and its quotation is true."""

import ast
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from support.common import ROOT
from support.shocks import cells, kalman, newell, recorded, views
from support.shocks.study import QUEUE_RUNS

import pegp
from pegp.cases.datasets import fetch
from pegp.experiments.tables import printed

ROAD = pegp.Triangular(free_speed=25, jam_density=0.15, wave_speed=6)
PUBLISHED = (
    "Lab-Work/AIMSUN_with_AVs/Estimation/Result/Full_result_rv/Estimation_corrected_figs/"
    "error_array_{}_all.npy"
)


@pytest.fixture(scope="module")
def shown():
    chapter = ast.parse((ROOT / "notebooks" / "15_shocks.py").read_text("utf-8"))
    functions = {"np": np}
    for node in chapter.body:
        if isinstance(node, ast.FunctionDef) and node.name in ("vehicle_number", "step", "update"):
            exec(ast.unparse(node), functions)
    return functions


def test_newells_formula(shown):
    x, t = np.linspace(0, 500, 11)[:, None], np.arange(300.0)
    gap = (lambda t: 0.5 * t + np.sin(t / 9), lambda t: 0.2 * t - 20, 500, ROAD, x, t)
    assert shown["vehicle_number"](*gap) == pytest.approx(newell.newell(*gap, offset=0))


def test_the_step(shown):
    roads = np.random.default_rng(0).uniform(0, ROAD.jam_density, (30, 4))
    assert shown["step"](roads, ROAD, 1, 30) == pytest.approx(cells.step(roads, ROAD, 1, 30))


def test_the_update(shown):
    roads = np.random.default_rng(0).uniform(0, ROAD.jam_density, (30, 8))
    reading = np.array([7]), np.array([0.1]), np.array([0.02])
    full = kalman.update(roads[None], *reading, np.ones((30, 1)), np.random.default_rng(1))
    assert shown["update"](roads, 7, 0.1, 0.02, np.random.default_rng(1)) == pytest.approx(full[0])


@pytest.mark.real_data
def test_the_quoted_errors_are_the_published_ones():
    # Each file is over (scenario, run, repeat). Scenario 0 has no automated vehicles.
    errors = np.array([np.load(fetch(PUBLISHED.format(order)))[0] for order in ("1st", "2nd")])
    judged = errors[:, QUEUE_RUNS].mean(axis=(1, 2))
    quoted = printed("particle_filters")
    assert quoted["mae_vehmi_all_runs"].tolist() == errors.mean(axis=(1, 2)).round(1).tolist()
    assert quoted["mae_vehmi_judged_runs"].tolist() == judged.round(1).tolist()
    assert recorded.particle_filter() == pytest.approx(judged.min() / 1.609 / 2, abs=0.02)


def test_the_maps_of_density_show_the_loops_that_read_only_flow_and_speed(monkeypatch):
    readings = pd.DataFrame({"t": [5, 15, 25], "x": 60, "speed": [20, 10, 0], "flow": 0.5})
    case = SimpleNamespace(truth=pegp.cases.load("simulated").truth, observations=readings)
    monkeypatch.setattr(views, "load_case", lambda run: case)
    figure = views.maps([SimpleNamespace(run=None, field=None)], "Maps")
    (points,) = figure.axes[1].collections
    assert points.get_offsets().tolist() == [[5, 60], [15, 60]]
