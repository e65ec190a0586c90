"""Score PEGP-Wave on simulated closures, outages and steady queues, and on their look-alikes.

    python benchmarks/incidents.py [PATTERN ...] [--record]

A pattern such as "closure/*zeros*" or "steady" picks cases by "group/case". With --record their
rows replace those in data/results/incidents.csv. Only the group "aimsun" needs downloaded data.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from fnmatch import fnmatch
from functools import cache, partial
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr
from incident_roads import Road, loops, probes
from machine import RESULTS
from scipy.ndimage import maximum_filter1d

import pegp
from pegp import cases, metrics
from pegp.experiments import tables
from pegp.field import grid_of
from pegp.units import KMH, MILE

RECORD = RESULTS / "incidents.csv"
SAMPLES = 40
DELAYED = 1.5  # times the free trip
QUEUE_SPEED, EDGE = 60 * KMH, 150.0  # a queue is slower, and its edge reaches so many metres
Sensors = Callable[[xr.Dataset], pd.DataFrame]

CLOSURE = Road()
SHORT = Road(demand=1000, place=4500, period=(1650, 2550), length=8000, duration=4500)
LIGHT = Road(demand=660, place=7950, period=(1880, 3380), duration=5400)
STEADY = Road(demand=3900, left=0.68, place=7500, period=(300, 9000), length=8000, duration=6000)
CRAWL = Road(demand=2200, left=0.25, period=(900, 4800))
BRIEF = Road(demand=2200, left=0.1, place=5250, period=(3000, 3600), length=8000)
OPEN = Road(left=1, duration=5400)
NIGHT = Road(demand=30, left=1, place=0, length=6000, duration=14_400)


class Trial(NamedTuple):
    group: str
    case: str
    road: Road
    sensors: Sensors = loops


def zeros(truth: xr.Dataset, **layout: float) -> pd.DataFrame:
    """Loops that write a speed of 0 where no vehicle passed."""
    return loops(truth, **layout).fillna({"speed": 0.0})


def uncounted(truth: xr.Dataset, **layout: float) -> pd.DataFrame:
    return zeros(truth, **layout).drop(columns="flow")


def rows_left_out(truth: xr.Dataset) -> pd.DataFrame:
    return loops(truth).dropna()


def dead(truth: xr.Dataset, condition: str) -> pd.DataFrame:
    """Loops that count nothing wherever the ``condition`` holds."""
    table = loops(truth)
    table.loc[table.eval(condition), ["speed", "flow"]] = np.nan, 0.0
    return table


def without(truth: xr.Dataset, condition: str, sensors: Sensors = loops) -> pd.DataFrame:
    return sensors(truth).query(f"not ({condition})")


def slow_vehicle(truth: xr.Dataset, kmh: float) -> pd.DataFrame:
    """A probe every twenty minutes, and one more that drives the whole road slowly."""
    slow = probes(truth.assign(speed=0 * truth["speed"] + kmh * KMH), 1200, seed=1)
    return pd.concat([probes(truth, 1200), slow.query("id == 5").assign(id=-1)])


def trials() -> Iterator[Trial]:
    every_30_s, five_minutes = partial(loops, interval=30), partial(loops, interval=300)
    closure = partial(Trial, "closure")
    yield closure("loops every 1 km and 60 s", CLOSURE)
    yield closure("zeros for blanks", CLOSURE, zeros)
    yield closure("zeros, and no counts", CLOSURE, uncounted)
    yield closure("every 500 m and 30 s", CLOSURE, partial(every_30_s, spacing=500))
    yield closure("every 2 km", CLOSURE, partial(loops, spacing=2000))
    yield closure("five-minute means", CLOSURE, five_minutes)
    yield closure("15 minutes, heavy traffic", Road(3200, place=5600, period=(1800, 2700)))
    # So short a closure is seen in five-minute means or not, as the counts happen to fall.
    seen = Road(1035, place=4492, period=(1653, 2553), free_speed=28, wave_speed=6)
    yield closure("15 minutes, five-minute means", seen, partial(five_minutes, seed=39))
    hidden = Road(2120, place=8241, period=(1435, 2935), free_speed=30.1, wave_speed=5.4)
    sparse_zeros = partial(uncounted, spacing=1500, interval=300, seed=68)
    yield closure("25 minutes, five-minute zeros and no counts", hidden, sparse_zeros)
    yield closure("light traffic", Road(700, period=(1500, 5100)))
    yield closure("beyond the last loop", Road(place=9600))
    yield closure("slower road and waves", Road(1400, free_speed=22, wave_speed=4), every_30_s)
    yield closure("a dead loop in the queue", CLOSURE, partial(dead, condition="x == 5025"))
    yield closure("probes", CLOSURE, partial(probes, headway=180, period=30))

    unclear = partial(Trial, "unclear")
    yield unclear("closure, empty rows left out", CLOSURE, rows_left_out)
    yield unclear("the queue reaches no loop", Road(500, place=6900, period=(1800, 3000)))
    yield unclear("15 minutes, five-minute means", SHORT, five_minutes)
    slow_zeros = partial(uncounted, spacing=500, interval=300)
    yield unclear("light traffic, five-minute zeros and no counts", LIGHT, slow_zeros)
    yield unclear("all loops count nothing", BRIEF, partial(dead, condition="2950 < t < 4600"))

    gap, outage = partial(Trial, "gap", road=BRIEF), "2950 < t < 4600"
    yield gap("outage of 28 minutes", sensors=partial(without, condition=outage))
    yield gap("five-minute means", sensors=partial(without, condition=outage, sensors=five_minutes))
    yield gap("probes", sensors=partial(without, condition=outage, sensors=probes))
    yield gap("outage of 15 minutes", sensors=partial(without, condition="2950 < t < 3850"))
    hole = partial(without, condition="1500 < x < 6500", sensors=partial(loops, spacing=500))
    yield gap("no stations on 5.5 km", sensors=hole)

    for name, road in (("24 km/h", STEADY), ("5 km/h", CRAWL)):
        yield Trial("steady", f"{name}, 30 s", road, every_30_s)
        yield Trial("steady", f"{name}, five-minute means", road, five_minutes)
        yield Trial("steady", f"{name}, probes", road, partial(probes, headway=180, period=30))
    yield Trial("steady", "24 km/h, every 2 km", STEADY, partial(loops, spacing=1900))
    yield Trial(
        "steady",
        "13 km/h, every 500 m",
        replace(STEADY, left=0.5, demand=3000),
        partial(loops, spacing=500),
    )
    yield Trial("steady", "40 km/h, 60 s", replace(STEADY, left=0.81, demand=4100))

    no_jam = partial(Trial, "no jam")
    yield no_jam("quiet night", NIGHT)
    yield no_jam("quiet night, zeros", NIGHT, zeros)
    yield no_jam("quiet night, zeros and no counts", NIGHT, uncounted)
    for name, condition in {
        "one loop dies": "x == 4025 and t > 1800",
        "three loops die for a while": "3000 < x < 6000 and 1800 < t < 3600",
        "the last two die in turn": "(x > 9000 and t > 1500) or (x > 8000 and t > 2100)",
    }.items():
        yield no_jam(name, OPEN, partial(dead, condition=condition))
    for kmh in (59, 40):
        yield no_jam(f"one vehicle at {kmh} km/h", NIGHT, partial(slow_vehicle, kmh=kmh))


solved = cache(Road.solve)


def score(road: Road, sensors: Sensors) -> dict[str, float]:
    """Trips leave every two minutes. Where some are delayed, only those are judged.

    ``trips_known`` is the share that get a time, and the errors and coverage are of those, all in
    per cent. ``false_queues`` counts the queues on a road that has none.
    """
    truth = solved(road)
    with warnings.catch_warnings(record=True, action="always") as caught:
        field = pegp.estimate(sensors(truth), samples=SAMPLES)
    ends = 100, min(grid_of(field).x_range[1], road.length) - 100
    departures = np.arange(60, road.duration, 120)
    true = pegp.travel_time(truth, *ends, departures)["travel_time"]
    trips = pegp.travel_time(field, *ends, departures).assign(true=true)
    trips = trips[trips["t"] + 1.3 * true < grid_of(field).t_range[1]]
    measures = {"warnings": sum(issubclass(w.category, pegp.PegpWarning) for w in caught)}
    if road.left < 1:
        trips = trips[trips["true"] > DELAYED * true.min()]
        measures["edge_coverage"] = edge_coverage(field, truth)
    else:
        measures["false_queues"] = len(pegp.congestion(field))
    known = trips.dropna(subset="travel_time")
    error = 100 * (known["travel_time"] / known["true"] - 1)
    covered = known["true"].between(known["low"], known["high"].fillna(np.inf))
    return measures | {
        "cells_unmeasured": 100 * field["speed"].isnull().values.mean(),
        "trips_known": 100 * len(known) / len(trips),
        "trip_error": error.abs().mean(),
        "trip_bias": error.mean(),
        "worst_trip_error": error.abs().max(),
        "trips_within_15": 100 * (error.abs() <= 15).mean(),
        "trips_within_25": 100 * (error.abs() <= 25).mean(),
        "trip_coverage": 100 * covered.mean(),
    }


def edge_coverage(field: xr.Dataset, truth: xr.Dataset) -> float:
    """The per cent of true speeds near a queue's edge that lie within the map's interval."""
    queued, rows = truth["speed"].values < QUEUE_SPEED, 2 * round(EDGE / grid_of(truth).dx) + 1
    near = maximum_filter1d(queued, rows, axis=0) & maximum_filter1d(~queued, rows, axis=0)
    mapped = field[["speed", "speed_sd"]].sel(x=truth["x"], t=truth["t"], method="nearest")
    miss = np.abs(mapped["speed"].values - truth["speed"].values)
    judged = near & np.isfinite(miss)
    covered = miss <= 1.96 * mapped["speed_sd"].values
    return 100 * covered[judged].mean() if judged.any() else np.nan


def aimsun(draw: int) -> dict[str, float]:
    """Density's MAE in vehicles per mile over both lanes, as its authors report it."""
    case = cases.load("aimsun", draw=draw)
    density = pegp.estimate(case.observations, **case.arguments)["density"].values
    return {"density_mae": 2 * MILE * metrics.mae(density, case.truth["density"].values)}


def run(patterns: list[str]) -> pd.DataFrame:
    jobs = {(t.group, t.case): partial(score, t.road, t.sensors) for t in trials()}
    jobs |= {("aimsun", f"run {draw}"): partial(aimsun, draw) for draw in range(5)}
    rows = [
        (group, case, "wave", *measure)
        for (group, case), job in jobs.items()
        if not patterns or any(p == group or fnmatch(f"{group}/{case}", p) for p in patterns)
        for measure in job().items()
    ]
    return pd.DataFrame(rows, columns=["group", "case", "method", "measure", "value"])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("patterns", nargs="*")
    parser.add_argument("--record", action="store_true")
    arguments = parser.parse_args()
    scores = run(arguments.patterns)
    if scores.empty:
        parser.error("no case matches; see trials() for their names")
    if arguments.record:
        tables.write(scores, RECORD, replacing=["group", "case"])
    wide = scores.pivot_table("value", ["group", "case"], "measure", sort=False)
    print(wide.to_string(float_format="{:.1f}".format, na_rep=""))


if __name__ == "__main__":
    main()
