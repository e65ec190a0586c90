"""A record to replay in chapter 17, and other readings from which to learn its model."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from pegp import cases, sensors, simulate
from pegp.cases.roads import InstrumentedRoad
from pegp.edie import edie
from pegp.errors import PegpError
from pegp.grid import Grid
from support.common import NAMES, available
from support.findings.now_and_next import lane_errors
from support.record_check import TOLERANCE, strict

# For each of I-24's mornings, the same lane on the other day, or else the lane to its right.
OTHER_MORNING = (3, 5, 0, 0, 1, 1)
RECORDED_DAY = "2024-07-09"


class Replay(NamedTuple):
    today: cases.Case
    earlier: pd.DataFrame  # the readings that the model is fitted to
    start: float  # the time of the first update
    name: str
    learned_from: str


def replay(road: str, draw: int) -> Replay:
    """Draws are counted round, and a road with only one record learns from its beginning."""
    if not available(road):
        earlier = _simulated_day(draw + 1).observations
        return _replay(_simulated_day(draw), earlier, NAMES["simulated"], "another run")
    entry = cases.ROADS[road]
    draws = entry.draws if isinstance(entry, InstrumentedRoad) else 1
    draw %= draws
    today = cases.load(road, "loops", draw=draw)
    if draws == 1:
        so_far = today.observations[today.observations["t"] < _start(today)]
        return _replay(today, so_far, NAMES[road], "the readings before the first update")
    if road == "i24_mornings":
        other = OTHER_MORNING[draw]
        names = [f"lane {lane} of I-24 on {day}" for day, lane in cases.I24_MORNINGS]
    else:
        other = (draw + 1) % draws
        names = [f"run {run} of {NAMES[road]}" for run in range(draws)]
    earlier = cases.load(road, "loops", draw=other).observations
    return _replay(today, earlier, names[draw], names[other])


def recorded_errors(road: str, draw: int) -> np.ndarray | None:
    """PEGP-Wave's recorded MAE for each minute ahead, if this replay was recorded."""
    if road != "i24_mornings" or not available(road):
        return None
    day, lane = cases.I24_MORNINGS[draw % len(cases.I24_MORNINGS)]
    return lane_errors(lane)["wave"].to_numpy() if day == RECORDED_DAY else None


def check_record(errors: pd.Series, recorded: np.ndarray) -> None:
    """Raise if the errors differ from the record's, but only if PEGP_CHECK_RECORD is set."""
    gap = errors.mean() / recorded.mean() - 1
    if strict() and abs(gap) > TOLERANCE:
        raise PegpError(
            f"The forecasts' MAE is {gap:+.1%} away from corridors.csv. If PEGP-Wave was changed "
            "on purpose, run `python benchmarks/estimators.py corridors`."
        )


def _replay(today: cases.Case, earlier: pd.DataFrame, name: str, learned_from: str) -> Replay:
    return Replay(today, earlier, _start(today), name, learned_from)


def _start(today: cases.Case) -> float:
    """Half an hour in, or halfway through a short record, on a whole minute."""
    return min(1800, today.grid.t_range[1] // 120 * 60)


def _simulated_day(seed: int) -> cases.Case:
    vehicles = simulate.road(seed, length=2000, duration=3000, demand=0.47)
    truth = edie(vehicles, Grid(0, 50, 40, 0, 10, 300)).assign_attrs(simulated=1)
    places = np.arange(25, 2000, 390).tolist()
    return cases.Case(sensors.loops(truth, places, 30, ["speed"]), truth)
