"""Pieces of eight roads, on which PEGP-Wave's constants are chosen.

A piece maps its readings and returns two errors: the MAE, and the interval score, which also
judges the error bars. Where a road has no truth, the readings of hidden sensors take its place.
"""

from collections.abc import Callable
from functools import cache

import numpy as np
import pandas as pd
import protocols
import xarray as xr

from pegp import cases, metrics
from pegp.field import grid_of
from pegp.methods import wave
from pegp.observations import complete
from pegp.tool import pipeline
from pegp.tool.screening import screen
from pegp.units import KMH

Errors = tuple[float, float]
Piece = Callable[[int], Errors]  # from a seed
_SPEED_ALONE = ["t", "x", "speed", "id", "detector", "duration"]


@cache
def for_speed() -> dict[str, list[Piece]]:
    i24 = cases.load("i24", day="2024-07-08", lane=2)
    return {
        "US-101": [
            _against_truth(cases.load("freetse")),
            _against_truth(cases.load("ngsim"), end=1500),
        ],
        "highD": [_against_truth(cases.load("highd", rate=rate, draw=1)) for rate in (0.05, 0.2)],
        "I-80": [_against_truth(cases.load("i80", detectors=count)) for count in (3, 6)],
        "I-24": [
            _against_truth(cases.load("i24"), 1600, 6400),
            _against_truth(protocols.in_five_minutes(i24)),
        ],
        "I-880": [_hidden_vehicles(protocols.mobile_century())],
        "A5": [_hidden_stations(cases.corridor("a5"), 7, 10)],
        "I-5": [_hidden_stations(cases.corridor("i5"), 12, 19)],
        "I-405": [_hidden_stations(protocols.pems_workbook())],
    }


@cache
def for_density() -> dict[str, list[Piece]]:
    """Only US-101 has a true density. Elsewhere hidden stations' flows test the same model."""
    us101 = cases.load("us101", "loops"), cases.load("freetse")
    return {
        "US-101": [_against_truth(case, end=900, quantity="density") for case in us101],
        "A5": [_hidden_stations(cases.corridor("a5"), 7, 10, "flow")],
        "I-5": [_hidden_stations(cases.corridor("i5"), 14, 18, "flow")],
        "I-405": [_hidden_stations(protocols.pems_workbook(), quantity="flow")],
    }


def _against_truth(
    case: cases.Case, start: float = 0, end: float = np.inf, quantity: str = "speed"
) -> Piece:
    end = min(end, case.grid.t_range[1])
    table = case.observations[case.observations["t"].between(start, end)]
    mapped = _mapping(table, quantity, (*case.layout[:3], (start, end)))
    truth = case.truth[quantity].sel(t=slice(start, end)).values

    def errors(seed: int) -> Errors:
        field = mapped(seed)
        return _errors(field[quantity].values, field[f"{quantity}_sd"].values, truth)

    return errors


def _hidden_stations(
    table: pd.DataFrame, start: float = -np.inf, end: float = np.inf, quantity: str = "speed"
) -> Piece:
    """Every third station, between two hours. All its readings and those in jams count alike."""
    table = complete(table[table["t"].between(3600 * start, 3600 * end)])
    hidden = pd.factorize(table["x"], sort=True)[0] % 3 == 1
    mapped, aside = _mapping(table[~hidden], quantity), table[hidden]
    read = aside[quantity].to_numpy()
    in_jams = np.where(aside["speed"] < protocols.JAM * KMH, read, np.nan)

    def errors(seed: int) -> Errors:
        field = mapped(seed)
        mean, sd = (protocols.interval_means(field, aside, quantity + end) for end in ("", "_sd"))
        return tuple(np.sqrt(np.multiply(_errors(mean, sd, read), _errors(mean, sd, in_jams))))

    return errors


def _hidden_vehicles(table: pd.DataFrame) -> Piece:
    """Every other vehicle of the first hour."""
    table = table[table["t"] < table["t"].min() + 3600]
    hidden = ~table["detector"] & (pd.factorize(table["id"])[0] % 2 == 1)
    mapped = _mapping(table[~hidden], "speed", (40.0, 6.0))
    x, t, read = table.loc[hidden, ["x", "t", "speed"]].to_numpy().T

    def errors(seed: int) -> Errors:
        field = mapped(seed)
        cells = grid_of(field).cells(x, t)
        return _errors(field["speed"].values[cells], field["speed_sd"].values[cells], read)

    return errors


def _mapping(table: pd.DataFrame, quantity: str, layout: tuple = ()) -> Callable[[int], xr.Dataset]:
    """Screening and the grid do not depend on the constants, so they are done once."""
    if quantity == "speed":
        table = table.reindex(columns=_SPEED_ALONE)
    table, grid, _ = pipeline.prepare(screen(complete(table))[0], layout, None)
    return lambda seed: wave.estimate(table, grid, seed=seed)


def _errors(mean: np.ndarray, sd: np.ndarray, truth: np.ndarray) -> Errors:
    """The interval score is the 95 % interval's width, plus 40 times the distance outside it."""
    outside = (np.abs(truth - mean) - 1.96 * sd).clip(0)
    return metrics.mae(mean, truth), float(np.nanmean(2 * 1.96 * sd + 40 * outside))
