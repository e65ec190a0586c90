"""Any methods on any road, in one call."""

import os
import warnings
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from difflib import get_close_matches
from functools import partial
from numbers import Real
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from tqdm.auto import tqdm

from pegp import cases
from pegp.cases import roads
from pegp.errors import PegpError, PegpWarning
from pegp.experiments import entrants, tables
from pegp.experiments.inputs import Trial
from pegp.experiments.measure import Result
from pegp.experiments.plan import HEADLINE, VARIANTS, Variant
from pegp.experiments.runner import Failure, Store, attempt

Methods = Mapping[str, Any] | Sequence[str] | str
AnyRoad: TypeAlias = str | xr.Dataset | xr.DataArray | pd.DataFrame
Setting = tuple[str, float, int]  # scenario, rate and draw


def compare(
    methods: Methods,
    road: AnyRoad,
    *,
    rates: Iterable[float] | float | None = None,
    draws: Iterable[int] | int = 0,
    loops: Sequence[float] | bool | None = None,
    dx: float | None = None,
    dt: float | None = None,
    inducing: int | None = None,
    table: str = "errors",
    workers: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | bool | None = None,
    progress: bool = True,
) -> pd.DataFrame:
    """Give each method the same readings of a road, and score its map against the truth.

    Args:
        methods: A list of names as in ``errors.csv``, or a dictionary from labels to methods. A
            method is a name; a function ``f(observations, grid)`` that returns an array of
            ``grid.shape`` in m/s, a field, or a dictionary with ``speed`` and any of ``speed_sd``,
            ``density`` and ``density_sd``; or a GPyTorch kernel over ``(x, t)`` in metres and
            seconds, a copy of which is fitted to speed by the paper's sparse inference.
        road: The name of a public road (see :func:`pegp.cases.load`); a true field over ``x`` and
            ``t`` in SI units; or the trajectories of all vehicles, from :func:`pegp.read`.
        rates: The shares of the vehicles that are probes. With neither rates nor loops, a road's
            own sensors are used, or 5 % probes if it has none.
        draws: Which random choices of probes to make, not how many. A lead needs at least two, and
            the book judges on draws 3 and later. Each draw after 0 moves the loops 18 m further
            downstream.
        loops: The positions of loop detectors in metres, or true for the book's own.
        dx: The length in metres of the cells of a truth that is made from trajectories.
        dt: Their duration in seconds.
        inducing: The number of inducing points of every sparse Gaussian process.
        table: ``"errors"``; ``"uncertainty"``; or, for the paper's models, its ``"shares"`` and
            its CKA and angles, ``"similarity"``.
        workers: How many processes to use.
        scheduler: The address of a Dask cluster to use instead.
        store: A folder in which to keep finished runs, or true for the user's cache. A run is
            reused for as long as its code and its readings are the same.
        progress: Show a progress bar on standard error.

    Returns:
        A row for each rate, draw, method and quantity, with the columns of ``errors.csv`` and
        ``coverage_95``. Errors are in km/h and veh/km. A run that fails has no row: a warning
        names it, and so does ``attrs["failures"]``.

    >>> def flat(observations, grid):
    ...     return np.full(grid.shape, observations["speed"].mean())
    >>> scores = compare({"Flat": flat, "ASM": "asm-paper"}, "simulated", rates=0.1, progress=False)
    >>> scores.query("quantity == 'speed'").sort_values("mae")["method"].tolist()
    ['ASM', 'Flat']
    """
    if table not in tables.TABLES:
        raise PegpError(f"table must be one of {', '.join(tables.TABLES)}, not {table!r}.")
    planned = trials(methods, road, rates, draws, loops, dx, dt, inducing)
    done, failures = carry_out(planned, workers, scheduler, store, progress, with_fields=False)
    found = tables.collect(done)
    if table not in found:
        raise PegpError(
            f"None of these runs has {table}. The paper's models have, such as 'arz-joint'; "
            "uncertainty needs a field with speed_sd."
        )
    scores = found[table]
    if table == "errors":
        covered = found.get("uncertainty", scores.iloc[:0].assign(coverage_95=np.nan))
        scores = scores.merge(covered[[*tables.RUN, "quantity", "coverage_95"]], how="left")
    scores.attrs["failures"] = [str(failure) for failure in failures]
    return scores


def results(
    methods: Methods,
    road: AnyRoad,
    *,
    workers: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | bool | None = None,
    progress: bool = True,
    **choices: Any,
) -> list[Result]:
    """As :func:`compare`, but each run whole: its ``field``, and its ``rows`` of every table."""
    return carry_out(trials(methods, road, **choices), workers, scheduler, store, progress)[0]


def trials(
    methods: Methods,
    road: AnyRoad,
    rates: Iterable[float] | float | None = None,
    draws: Iterable[int] | int = 0,
    loops: Sequence[float] | bool | None = None,
    dx: float | None = None,
    dt: float | None = None,
    inducing: int | None = None,
) -> list[Trial]:
    """Every run of a comparison. Whatever is wrong with the request is said before any is made."""
    entries = _entries(methods, inducing)
    name, source = _road(road, dx, dt)
    made = _cases(source, _listed(rates, "rates"), _listed(draws, "draws") or [0], loops)
    return [
        Trial(name, *setting, label, entry, case)
        for setting, case in made.items()
        for label, entry in entries.items()
    ]


def carry_out(
    planned: Sequence[Trial],
    workers: int = 1,
    scheduler: str | None = None,
    store: str | os.PathLike[str] | bool | None = None,
    progress: bool = True,
    with_fields: bool = True,
) -> tuple[list[Result], list[Failure]]:
    """The results in the order of the trials, and the failures, which a warning names."""
    if not isinstance(workers, int) or workers < 1:
        raise PegpError(f"workers must be a whole number of at least 1, not {workers!r}.")
    kept = Store(None if store is True else Path(store)) if store else None
    running = attempt(planned, kept, workers if workers > 1 else 0, scheduler, with_fields)
    bar = tqdm(running, "Comparing", len(planned), leave=False, unit="run", disable=not progress)
    by_run = {outcome.run: outcome for outcome in bar}
    outcomes = [by_run[trial] for trial in planned]
    done = [outcome for outcome in outcomes if isinstance(outcome, Result)]
    failures = [outcome for outcome in outcomes if isinstance(outcome, Failure)]
    firsts = {failure.run.method: str(failure) for failure in reversed(failures)}
    if not done:
        raise PegpError("Every run failed. " + " ".join(reversed(firsts.values())))
    for method, first in reversed(firsts.items()):
        count = sum(failure.run.method == method for failure in failures)
        message = f"{method} failed in {count} run(s), which have no rows. The first was {first}"
        warnings.warn(message, PegpWarning, stacklevel=3)
    return done, failures


def _entries(methods: Methods, inducing: int | None) -> dict[str, Variant]:
    if not isinstance(methods, Mapping):
        several = isinstance(methods, Iterable) and not isinstance(methods, str)
        names = list(methods) if several else [methods]
        if not all(isinstance(name, str) for name in names):
            raise PegpError('A function or a kernel needs a label: pass {"Mine": method}.')
        methods = {str(name): name for name in names}
    if not methods:
        raise PegpError("There are no methods to compare. Name one, such as 'wave'.")
    entries = {str(label): _entry(str(label), method) for label, method in methods.items()}
    if inducing is not None:
        for label, entry in entries.items():
            if entrants.is_sparse(entry):
                entries[label] = replace(entry, options=entry.options | {"inducing": inducing})
    return entries


def _entry(label: str, method: object) -> Variant:
    if isinstance(method, Variant):
        return method
    if isinstance(method, str) and method in VARIANTS:
        return VARIANTS[method] if label == method else replace(VARIANTS[method], label=label)
    if callable(method) and not isinstance(method, type):
        return Variant(label, method)
    names = {name: name for name in VARIANTS} | {v.label: name for name, v in VARIANTS.items()}
    near = get_close_matches(str(method), names, 1)
    guess = f" Did you mean {names[near[0]]!r}?" if near else ""
    raise PegpError(
        f"{method!r} is no method.{guess} Give a name such as {', '.join(HEADLINE)}. In Python, a "
        "function f(observations, grid) or a GPyTorch kernel such as RBFKernel() will do too."
    )


def _road(
    road: AnyRoad, dx: float | None, dt: float | None
) -> tuple[str, cases.Road | cases.InstrumentedRoad]:
    if isinstance(road, pd.DataFrame):
        return "trajectories", roads.of_trajectories(road, dx, dt)
    if dx is not None or dt is not None:
        raise PegpError("dx and dt are for trajectories. This road has its cells; leave them out.")
    if isinstance(road, xr.DataArray):
        road = road.to_dataset(name=road.name or "speed")
    if isinstance(road, xr.Dataset):
        return "field", roads.of_field(road)
    if not isinstance(road, str) or road not in cases.ROADS:
        raise PegpError(
            f"Unknown road {road!r}. Give a true field, trajectories from pegp.read(...), or one "
            f"of {', '.join(cases.ROADS)}."
        )
    return road, cases.ROADS[road]


def _listed(values: Any, name: str) -> list[Any]:
    if values is None:
        return []
    listed = list(dict.fromkeys(values)) if isinstance(values, Iterable) else [values]
    if not listed or not all(isinstance(value, Real) for value in listed):
        raise PegpError(f"{name} must be a number or a list of numbers, not {values!r}.")
    return listed


def _cases(
    road: cases.Road | cases.InstrumentedRoad,
    rates: list[float],
    draws: list[int],
    loops: Sequence[float] | bool | None,
) -> dict[Setting, cases.Case]:
    for draw in draws:
        cases.check_draw(draw)
    with_loops = loops is not None and loops is not False
    if isinstance(road, cases.InstrumentedRoad):
        if with_loops or (rates and (road.scenario, rates) != ("probes", [road.rate])):
            raise PegpError(
                f"{road.label} comes with its own sensors, so leave out rates and loops. To place "
                "others, pass its truth as the road: pegp.cases.load(name).truth."
            )
        return {(road.scenario, road.rate, int(draw)): road.case(draw) for draw in draws}
    makers = {
        ("probes", float(rate)): partial(road.with_probes, rate)
        for rate in rates or ([] if with_loops else [0.05])
    }
    if with_loops:
        positions = None if loops is True else _listed(loops, "loops")
        makers["loops", 0.0] = partial(road.with_loops, positions)
    return {(*key, int(draw)): make(draw) for key, make in makers.items() for draw in draws}
