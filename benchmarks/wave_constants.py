"""Derive PEGP-Wave's tuned constants again, and see what each earns on a road left out.

    python benchmarks/wave_constants.py [PATTERN ...] [--record]

Each constant is changed alone, to each of its other candidates, and the pieces of tuning_roads.py
are mapped. Then, for each road in turn, the other roads choose among the candidates, and the choice
is scored on the road left out. A pattern such as "FREE*" picks constants. With --record the errors
replace those in data/results/wave_constants.csv, and the summary those in wave_choices.csv.
All of it takes about 40 minutes of one core.

The present values were found on these roads, so the gains are a little flattering. Even so most are
ties. These constants stay although the roads, taken together, do not favour them:

- LEAST_WIDTH, OWN_SHARE and BLEND keep ripples and seams out of the map, which neither error sees.
- STANDING_SHARE and STANDING_SPEED help on I-24, the only road with real detectors and a truth. A
  hidden station is no judge, since its readings are time means too.
- Either term of jam waves can stand in for the other. Dropping both costs much on one road.
- MOST_SPELLS, SPEED_STEP and the free prior's standing term each look idle alone, but dropping all
  three costs several per cent on one road.
- Density's standing term and background earn nothing on these short pieces. On the whole days of
  corridors.py, dropping both costs up to a tenth, most on the days of I-5 that did not choose them.
- Doubling the lasting jam waves, FREE_ERRORS or density's first term gains little, and is untried
  on the other benchmarks.
- Other values of WILD and ASPECT change the mean errors by less than one per cent.
"""

import argparse
import os
import warnings
from collections.abc import Iterator
from fnmatch import fnmatch
from typing import Any
from unittest.mock import patch

import numpy as np
import pandas as pd
import tuning_roads
from machine import RESULTS

import pegp
from pegp.experiments import tables
from pegp.experiments.runner import processes
from pegp.methods.wave import constants

PRESENT = "present"
SEEDS = (0, 1)
KEY, ERRORS = ["constant", "candidate", "road"], ["mae", "interval_score"]

# The first candidate takes the mechanism out, where that is possible.
CANDIDATES = {
    "LEAST_WIDTH": (0.0, 1.0),
    "PROBE_BIAS_TIME": (1e9, 5.0),
    "WILD": (0.0, 1.0),
    "STANDING_SHARE": (0.0, 0.5),
    "STANDING_SPEED": (6.0, 10.0),
    "FREE": (9.0, 0.8),
    "FAST": (0.87, 0.62),
    "BLEND": (1e-3, 0.1),
    "ASPECT": (5.0, 80.0),
    "OWN_SHARE": (0.0, 0.4),
    "PENALTY": (0.0, 10.0),
    "MOST_SPELLS": (1e9, 50),
    "SPEED_STEP": (1.0, 0.1),
    "ERROR_STEP": (1.0, 6.0),
    "LEVELS": (1, 9),
    "CURVE_STIFFNESS": (1e6, 5.0),
}
FOR_DENSITY = ("DENSITY", "CURVE")


def changes() -> Iterator[tuple[str, str, dict[str, Any]]]:
    """A constant's name, a candidate's label, and the settings that put it in place."""
    for name, values in CANDIDATES.items():
        yield from ((name, f"{value:g}", {name: value}) for value in values)
    for prior in ("GENERAL", "FREE", "DENSITY"):
        terms, errors = getattr(constants, f"{prior}_TERMS"), getattr(constants, f"{prior}_ERRORS")
        for term, (shape, variance, length, width, speed) in terms.items():
            larger = terms | {term: (shape, variance, 2 * length, 2 * width, speed)}
            for label, rows in (("none", _without(terms, term)), ("twice the size", larger)):
                yield f"{prior}_TERMS: {term}", label, {f"{prior}_TERMS": rows}
        for label, factors in (("no bias", (1, 1, 1e-6, 1e-6)), ("twice", (2, 2, 2, 2))):
            scaled = tuple(np.multiply(errors, factors).tolist())
            yield f"{prior}_ERRORS", label, {f"{prior}_ERRORS": scaled}
    # Parts that can stand in for each other may each look idle alone.
    no_waves = _without(constants.GENERAL_TERMS, "lasting jam waves", "passing jam waves")
    yield "Together: both terms of jam waves", "none", {"GENERAL_TERMS": no_waves}
    unchecked = {name: CANDIDATES[name][0] for name in ("MOST_SPELLS", "SPEED_STEP")}
    unchecked["FREE_TERMS"] = _without(constants.FREE_TERMS, "standing")
    yield "Together: MOST_SPELLS, SPEED_STEP, free standing term", "none", unchecked


def _without(terms: dict[str, constants.Row], *names: str) -> dict[str, constants.Row]:
    """A term of no variance keeps the others in their places."""
    return terms | {name: (terms[name][0], 1e-9, *terms[name][2:]) for name in names}


def ratios(patterns: list[str]) -> pd.DataFrame:
    """Each candidate's errors on each road, over the present value's."""
    chosen = [change for change in changes() if any(fnmatch(change[0], p) for p in patterns)]
    kinds = [name.startswith(FOR_DENSITY) for name, *_ in chosen]
    tables = []
    with processes(os.cpu_count() or 1) as pool:
        present = {kind: pool.submit(_errors, kind, {}) for kind in set(kinds)}
        changed = pool.map(_errors, kinds, [settings for *_, settings in chosen])
        for (name, label, _), kind, errors in zip(chosen, kinds, changed, strict=True):
            table = errors / present[kind].result()
            print(f"{name} = {label}:", *table["mae"].map("{:.3f}".format), flush=True)
            tables.append(table.reset_index().assign(constant=name, candidate=label))
    return pd.concat(tables)[KEY + ERRORS]


def _errors(for_density: bool, settings: dict[str, Any]) -> pd.DataFrame:
    """By road: the geometric means over its pieces and the seeds."""
    roads = tuning_roads.for_density() if for_density else tuning_roads.for_speed()
    with (
        warnings.catch_warnings(action="ignore", category=pegp.PegpWarning),
        patch.dict(vars(constants), settings),
    ):
        logs = {
            road: np.log([piece(seed) for piece in pieces for seed in SEEDS]).mean(axis=0)
            for road, pieces in roads.items()
        }
    return np.exp(pd.DataFrame(logs, ERRORS).T).rename_axis("road")


def choices(ratios: pd.DataFrame) -> pd.DataFrame:
    """For each constant: what all roads choose, and what choosing gains on a road left out.

    The two errors count alike in a choice. A gain is 100 times the log of the first candidate's
    error over that of the other roads' choice, and comes with its standard error over the roads.
    """
    rows = []
    for name, part in ratios.groupby("constant", sort=False):
        first = part["candidate"].iloc[0]
        wide = 100 * np.log(part.pivot(index="road", columns="candidate", values=ERRORS))
        logs = {error: wide[error].assign(**{PRESENT: 0.0}) for error in ERRORS}
        both = sum(logs.values()) / len(logs)
        picked = {road: _best(both.drop(road)) for road in both.index}
        row = {"constant": name, "first": first, "chosen": _best(both)}
        for error, table in logs.items():
            gains = pd.Series([table[first][road] - table[to][road] for road, to in picked.items()])
            row |= {f"{error}_gain": gains.mean(), f"{error}_se": gains.sem()}
        rows.append(row | {"most": both[first].max(), "most_on": both[first].idxmax()})
    return pd.DataFrame(rows)


def _best(logs: pd.DataFrame) -> str:
    """The present value, unless another beats it by more than the standard error over the roads."""
    bound = logs.mean() + logs.sem()
    return str(bound.idxmin()) if bound.min() < 0 else PRESENT


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("patterns", nargs="*", default=["*"], metavar="PATTERN")
    parser.add_argument("--record", action="store_true")
    arguments = parser.parse_args()
    if not any(fnmatch(name, p) for name, *_ in changes() for p in arguments.patterns):
        parser.error("no tuned constant has such a name; see pegp/methods/wave/constants.py")
    table = ratios(arguments.patterns)
    print(choices(table).to_string(index=False, float_format="{:.2f}".format))
    if arguments.record:
        record = RESULTS / "wave_constants.csv"
        if arguments.patterns != ["*"]:
            old = pd.read_csv(record, dtype={"candidate": str})[table.columns]
            table = pd.concat([old[~old["constant"].isin(table["constant"])], table])
        tables.write(table, record)
        tables.write(choices(table), RESULTS / "wave_choices.csv")


if __name__ == "__main__":
    main()
