"""Score travel times against I-24's video, and against Mobile Century's vehicles kept aside.

    python benchmarks/trips.py

It needs the real data, and writes data/results/trips.csv in about four minutes of one core.
Errors are in per cent of the true time.
"""

from collections.abc import Iterator

import baselines
import numpy as np
import pandas as pd
import protocols
from machine import RESULTS, save

import pegp
from pegp import cases

SAMPLES = 40
PERIOD, FEWEST_DRIVERS = 600, 4  # for the drivers' mean to stand for the traffic


def through_maps(fields: dict, *trip: object) -> pd.DataFrame:
    """Each map's trips, and those through Wave's mean map without its draws."""
    fields = fields | {"wave_mean": fields["wave"].drop_vars("speed_samples")}
    trips = {name: pegp.travel_time(field, *trip) for name, field in fields.items()}
    return trips["wave"][["t", "low", "high"]].assign(
        **{name: table["travel_time"] for name, table in trips.items()}
    )


def scores(trips: pd.DataFrame, **case: object) -> Iterator[dict]:
    """Every method is scored on the same trips: those that end within the record for all."""
    trips = trips.dropna()
    for method in trips.columns.difference(["t", "low", "high", "truth"], sort=False):
        error = 100 * (trips[method] / trips["truth"] - 1)
        row = {**case, "method": method, "trips": len(trips), "mean_s": trips["truth"].mean()}
        row |= {"mae": error.abs().mean(), "bias": error.mean()}
        if method == "wave":
            row["coverage"] = 100 * trips["truth"].between(trips["low"], trips["high"]).mean()
            row["width"] = 100 * ((trips["high"] - trips["low"]) / trips["truth"]).mean()
        yield row


def i24() -> Iterator[dict]:
    """From the radar alone, a trip along the whole road each minute."""
    every = []
    for day, lane in cases.I24_MORNINGS:
        case = cases.load("i24", day=day, lane=lane)
        fields = {
            "wave": pegp.estimate(case.observations, **case.arguments, samples=SAMPLES),
            "asm": baselines.calibrated_asm(case.observations, **case.arguments),
            "linear": baselines.linear(case.observations, **case.arguments),
            "truth": case.truth,
        }
        every.append(through_maps(fields, None, None, np.arange(*case.grid.t_range, 60)))
        yield from scores(every[-1], dataset="i24", case=f"{day} lane {lane}")
    yield from scores(pd.concat(every, ignore_index=True), dataset="i24", case="all")


def century() -> Iterator[dict]:
    """Of the drivers who cover the middle 80 % of the road, every other one is kept aside."""
    readings = protocols.mobile_century()
    phones = readings[~readings["detector"]].sort_values("t")
    ends = phones["x"].min() + np.ptp(phones["x"]) * np.array([0.1, 0.9])
    drivers = pd.DataFrame(
        [
            (name, *np.interp(ends, track["x"].cummax(), track["t"]))
            for name, track in phones.groupby("id", observed=True)
            if track["x"].min() <= ends[0] and track["x"].max() >= ends[1]
        ],
        columns=["id", "left", "arrived"],
    ).sort_values("left", ignore_index=True)
    drivers["took"] = drivers["arrived"] - drivers["left"]

    aside, others = drivers.iloc[::2], drivers.iloc[1::2]
    given = readings[~readings["id"].isin(aside["id"])]
    fields = {"wave": pegp.estimate(given, samples=SAMPLES), "asm": pegp.estimate(given, "asm")}
    # How far one driver is from another: the time of whoever left at the nearest moment.
    nearest = pd.merge_asof(aside[["left"]], others, on="left", direction="nearest")
    trips = through_maps(fields, *ends, aside["left"])
    trips = trips.assign(neighbour=nearest["took"], truth=aside["took"].to_numpy()).dropna()
    yield from scores(trips, dataset="century", case="drivers")
    periods = trips.drop(columns="neighbour").groupby(trips["t"].to_numpy() // PERIOD)
    yield from scores(
        periods.mean()[periods.size() >= FEWEST_DRIVERS], dataset="century", case="means"
    )


if __name__ == "__main__":
    table = pd.DataFrame([*i24(), *century()])
    save(table, RESULTS / "trips.csv")
    print(table.round(1).to_string(index=False))
