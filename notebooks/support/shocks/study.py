"""The chapter's recorded runs, all made by the machinery of ``pegp.compare``.

The settings were chosen on Aimsun's runs 0 and 1, US-101's draws 0 and 2, and lane 1 of I-24 on
9 July. None of those is recorded here.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import partial
from itertools import product
from typing import Any

import pandas as pd

from pegp.cases import I24_MORNINGS, ROADS, InstrumentedRoad
from pegp.errors import PegpError
from pegp.experiments import comparison, tables
from pegp.experiments.entrants import is_kernel
from pegp.experiments.measure import Result
from pegp.experiments.plan import FAST, SPARSE
from pegp.methods import METHODS as OURS
from support.shocks import around, kalman, newell
from support.shocks.readings import Method, miscounted, with_i24_counts

NONLINEAR: dict[str, Method] = {
    "newell-raw": partial(newell.estimate, reset=False),
    "newell": newell.estimate,
    "smoother": kalman.estimate,
    "around": around.estimate,
}
FILTER = {"filter": partial(kalman.estimate, lag=0)}
LINEAR = {name: name for name in (*FAST, *SPARSE)}
METHODS: dict[str, Any] = {**LINEAR, **NONLINEAR, **FILTER}

QUEUE_RUNS = (2, 3, 4)
US101_DRAWS = (3, 4, 5, 6, 7)
MORNINGS = (0, 1, 3, 4, 5)
COUNTED_MORNINGS = (3, 4, 5)  # only 9 July's counts are published
COUNT_ERRORS = (0.02, 0.05, 0.1, 0.2, 0.4)
PATTERNS = 2  # of wrong counts, for each run of the queue

_KEY = ["dataset", "readings", "count_error", "draw", "method"]


@dataclass(frozen=True)
class Batch:
    """Some methods on one draw of a road, and the labels that say what was done to its readings."""

    methods: dict[str, Any]
    road: str
    draw: int
    labels: dict[str, Any] = field(default_factory=dict)


def batches() -> Iterator[Batch]:
    for road, draws in {
        "aimsun": QUEUE_RUNS,
        "us101": US101_DRAWS,
        "i24_mornings": MORNINGS,
    }.items():
        for draw in draws:
            yield Batch(METHODS, road, draw)
    for draw in COUNTED_MORNINGS:
        _, lane = I24_MORNINGS[draw]
        counted = {name: partial(with_i24_counts, f, lane) for name, f in NONLINEAR.items()}
        yield Batch(counted, "i24_mornings", draw, {"readings": "with counts"})
    for error, draw, pattern in product(COUNT_ERRORS, QUEUE_RUNS, range(PATTERNS)):
        seed = PATTERNS * draw + pattern
        wrong = entries(["wave", *NONLINEAR], error, seed)
        yield Batch(wrong, "aimsun", draw, {"readings": f"miscount {seed}", "count_error": error})


def entries(methods: Sequence[str] | Mapping[str, Any], error: float, seed: int) -> dict[str, Any]:
    """Methods for ``pegp.compare``, with this chapter's too. All read the same wrong counts."""
    chosen = methods if isinstance(methods, Mapping) else {name: name for name in methods}
    as_functions = {name: partial(around.linear_map, method=name) for name in OURS}
    known = METHODS | as_functions if error else METHODS
    found: dict[str, Any] = {label: known.get(method, method) for label, method in chosen.items()}
    if not error:
        return found
    if others := [label for label, method in found.items() if not _takes_readings(method)]:
        raise PegpError(
            f"{others[0]} cannot be given wrong counts. Set count_error to 0, or use a function or "
            f"one of {', '.join(name for name in known if _takes_readings(known[name]))}."
        )
    return {label: partial(miscounted, method, error, seed) for label, method in found.items()}


def _takes_readings(method: object) -> bool:
    return callable(method) and not is_kernel(method)


def loops_of(road: str) -> bool:
    """Whether the book's four loops must be placed, because the road has no detectors."""
    return not isinstance(ROADS.get(road), InstrumentedRoad)


def scores(batch: Batch, workers: int = 1) -> pd.DataFrame:
    """Run a batch, and give its rows of the record."""
    sensors: dict[str, Any] = {"draws": batch.draw, "loops": loops_of(batch.road)}
    results = comparison.results(
        batch.methods, batch.road, workers=workers, store=True, progress=False, **sensors
    )
    labels = {"readings": "own", "count_error": 0.0} | batch.labels
    columns = [*_KEY, "quantity", "mae", "rmse", "coverage_95", "trust", "seconds"]
    return rows_of(results).assign(**labels)[columns]


def rows_of(results: list[Result]) -> pd.DataFrame:
    """Errors in km/h and veh/km a lane, with the intervals' coverage and the process's trust."""
    rows = []
    for result in results:
        trust = result.field.attrs.get("trust") if result.field is not None else None
        covered = {row["quantity"]: row["coverage_95"] for row in result.rows["uncertainty"]}
        for row in result.rows["errors"]:
            rows.append(row | {"coverage_95": covered.get(row["quantity"]), "trust": trust})
    return pd.DataFrame(rows)


def record(workers: int = 1, methods: Collection[str] = METHODS) -> None:
    """Make these methods' runs, and replace their rows in the record as each batch ends."""
    folder = tables.root() / "data" / "results"
    for batch in batches():
        chosen = {name: method for name, method in batch.methods.items() if name in methods}
        if chosen:
            rows = scores(Batch(chosen, batch.road, batch.draw, batch.labels), workers)
            tables.write(rows, folder / "shocks.csv", replacing=_KEY)
            print(f"{batch.road}, draw {batch.draw}", *batch.labels.values(), flush=True)
