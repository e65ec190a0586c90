"""Checks against the record and the derivations, which only the book's own build insists on."""

import os

import pandas as pd

from pegp.errors import PegpError
from pegp.experiments import tables
from support.common import say

TOLERANCE = tables.TOLERANCES["errors"]["mae"][0]
KEY = [*tables.RUN, "quantity"]


def strict() -> bool:
    """Whether a difference from the record is an error. For a reader it is an experiment."""
    return bool(os.environ.get("PEGP_CHECK_RECORD"))


def as_derived(what: str, agrees: object) -> None:
    """Like ``assert``, for a part of the library that a reader may have edited on purpose."""
    if agrees:
        return
    message = f"The library's {what} is no longer what this chapter derives."
    if strict():
        raise PegpError(message)
    say(f"**Changed.** {message} What follows uses the library as it is now.")


def joined(fresh: pd.DataFrame, record: pd.DataFrame, key: list[str] = KEY) -> pd.DataFrame:
    """The fresh rows with their ``mae_recorded`` and relative ``gap``, or NaN where none is."""
    both = fresh.merge(record, "left", key, suffixes=("", "_recorded"))
    return both.assign(gap=both["mae"] / both["mae_recorded"] - 1)


def insist(both: pd.DataFrame, file: str, command: str) -> None:
    """Raise if a strict run is far from the ``file``. The ``command`` may name ``{method}``."""
    apart = both[both["gap"].abs() > TOLERANCE]
    if strict() and len(apart):
        method, quantity, gap = apart.iloc[0][["method", "quantity", "gap"]]
        raise PegpError(
            f"The {quantity} MAE of {method} is {gap:+.1%} away from {file}. If it was changed on "
            f"purpose, run `{command.format(method=method)}`."
        )
