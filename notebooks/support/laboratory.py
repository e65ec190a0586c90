"""A chapter's experiment: ``pegp.compare`` through the store, and how it stands to the record."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from IPython.display import Markdown, display

from pegp import cases
from pegp.errors import PegpError
from pegp.experiments import comparison, entrants, runner, tables
from pegp.experiments.inputs import Trial, load_case
from pegp.experiments.measure import Result
from pegp.experiments.plan import VARIANTS, plan
from support.common import NAMES, available, by_size
from support.record_check import strict
from support.results import RECORD, draws_of, listed, percent

_TINY = {"steps": 3, "inducing": 30}
_MOST_WORKERS = 8


@dataclass
class Experiment:
    """``road`` is the one that was asked for, even if the simulated one had to stand in."""

    road: str
    results: list[Result]

    @cached_property
    def tables(self) -> tables.Tables:
        """The rows of these runs, in the form of the recorded tables."""
        return tables.collect(self.results)

    @property
    def scores(self) -> pd.DataFrame:
        return self.tables["errors"]

    @property
    def case(self) -> cases.Case:
        """The readings and the truth of the first run."""
        return load_case(self.results[0].run)

    @property
    def stood_in(self) -> bool:
        return self.results[0].run.dataset != self.road

    def near(self, rate: float) -> "Experiment":
        """The runs of the first draw, at whichever of their rates is nearest to this one."""
        runs = [result.run for result in self.results]
        nearest = min(runs, key=lambda run: abs(run.rate - rate))
        case = nearest.rate, nearest.draw
        return Experiment(self.road, [r for r in self.results if (r.run.rate, r.run.draw) == case])

    def with_parts(self) -> "Experiment":
        """The runs whose kernel is a physics term and a residual."""
        found = [result for result in self.results if result.rows.get("shares")]
        return self._some(found, "a physics term and a residual, as 'lwr-joint' has")

    def with_deviations(self) -> "Experiment":
        """The runs of the first draw that say how sure they are."""
        first = [result for result in self.results if result.run.draw == self.results[0].run.draw]
        found = [result for result in first if result.rows.get("uncertainty")]
        return self._some(found, "a standard deviation, as 'lwr-joint' has")

    def _some(self, results: list[Result], needed: str) -> "Experiment":
        if not results:
            raise PegpError(f"This chapter needs one method with {needed}. Add one to methods.")
        return Experiment(self.road, results)

    def __str__(self) -> str:
        rates = [rate for rate in sorted(self.scores["rate"].unique()) if rate]
        seen = [f"{100 * rate:g}" for rate in rates[:-1]] + [percent(rate) for rate in rates[-1:]]
        sensors = f"{listed(seen)} probes" if rates else "detectors"
        return f"{NAMES[self.results[0].run.dataset]}, {sensors}, {draws_of(self.scores)}"


def experiment(
    methods: comparison.Methods,
    road: str,
    *,
    rates: Sequence[float] | float | None = None,
    draws: Sequence[int] | int = 3,
    loops: Sequence[float] | bool | None = None,
    inducing: int | None = None,
    quiet: bool = False,
) -> Experiment:
    """Run as ``pegp.compare`` does, on every core, reusing any fit whose code is unchanged.

    Unless ``quiet``, say how the runs stand to the record. A difference is an error only if
    PEGP_CHECK_RECORD is set, as it is in the book's own build.
    """
    if not isinstance(road, str) or road not in cases.ROADS:
        raise PegpError(
            f"road must be one of {', '.join(cases.ROADS)}. For your own, see chapter 18."
        )
    at_hand = road if available(road) else "simulated"
    sensors = _sensors(cases.ROADS[at_hand], rates, draws, loops)
    trials = comparison.trials(methods, at_hand, inducing=inducing, **sensors)
    if smoke := by_size(True, False, False):
        trials = [_cut_short(trial) for trial in trials if trial.rate == trials[0].rate]
    results, _ = comparison.carry_out(trials, 1 if smoke else _workers(), store=True)
    done = Experiment(road, results)
    if not quiet:
        _report(done, on_record(done) if not smoke and isinstance(loops, bool | None) else [])
    return done


def on_record(done: Experiment) -> list[Result]:
    """The results that the record has too."""
    return [result for result in done.results if _is_recorded(result)]


def agreement(recorded: list[Result]) -> str:
    """A sentence on how these results stand to their record, or none if there are none."""
    if not recorded:
        return ""
    try:
        gap = tables.check(tables.collect(recorded), RECORD)
    except PegpError:
        if strict():
            raise
        return "These results differ from the record, so the code or the data has changed."
    return f"No MAE differs from the record of the same draw by more than {100 * gap + 0.05:.1f} %."


def repeat_record() -> None:
    """In a full build, make every recorded run again, and check it."""
    runs = plan()
    if by_size(False, False, True) and all(map(available, {run.dataset for run in runs})):
        results = list(runner.execute(runs, runner.Store(), _workers()))
        _note(f"This full build has all {len(runs):,} recorded runs.", results)


def _sensors(road: object, rates: Any, draws: Any, loops: Any) -> dict[str, Any]:
    """A road that comes with its own sensors takes no rate, and may have only one draw."""
    if isinstance(road, cases.InstrumentedRoad):
        return {"draws": [draw for draw in np.ravel(draws).tolist() if draw < road.draws] or [0]}
    return {"rates": rates, "draws": draws, "loops": loops}


def _workers() -> int:
    return min(os.cpu_count() or 1, _MOST_WORKERS)


def _cut_short(trial: Trial) -> Trial:
    if not entrants.is_sparse(trial.entry):
        return trial
    return replace(trial, entry=replace(trial.entry, options=trial.entry.options | _TINY))


def _is_recorded(result: Result) -> bool:
    run = result.run
    same_run = (RECORD["runs"][tables.RUN] == pd.Series(run.labels)).all(axis=1)
    return bool(same_run.any()) and run.variant == VARIANTS.get(run.method)


def _report(done: Experiment, recorded: list[Result]) -> None:
    note = f"**Just computed**, or reused from an earlier fit by the same code: {done}."
    if by_size(True, False, False):
        note += " A smoke build stops its fits early."
    if new := len(done.results) - len(recorded):
        note += f" The record lacks {new if recorded else 'all'} of these runs."
    _note(note, recorded)


def _note(note: str, recorded: list[Result]) -> None:
    note = f"{note} {agreement(recorded)}".strip()
    # The build adds these up, to say how much of the record it has checked.
    display(Markdown(note), metadata={"recomputed": [str(result.run) for result in recorded]})
