"""Chapter 14's experiment: what to ask of a road, and how the answer stands to the record."""

from typing import Any

import pandas as pd

from pegp.cases import ROADS, InstrumentedRoad
from pegp.experiments.measure import Result
from support import record_check
from support.common import NAMES
from support.results import LABELS, percent, select


def sensors_of(road: str, rate: float, draw: int) -> dict[str, Any]:
    """The arguments of a comparison. A road with its own sensors has no rate, and few draws."""
    entry = ROADS.get(road)
    if isinstance(entry, InstrumentedRoad):
        return {"draws": draw % entry.draws}
    return {"rates": rate, "draws": draw}


def what_was_run(result: Result) -> str:
    run = result.run
    sensed = f"{percent(run.rate)} probes" if run.rate else "its own detectors"
    return f"{NAMES[run.dataset]}, {sensed}, draw {run.draw}"


def beside_record(results: list[Result]) -> pd.DataFrame:
    """Each method's MAE of speed, the record's for the same run, and the difference in per cent.

    A disagreement is an error only if PEGP_CHECK_RECORD is set.
    """
    fresh = pd.DataFrame([row for result in results for row in result.rows["errors"]])
    both = record_check.joined(fresh, select())
    record_check.insist(both, "errors.csv", "make results")
    speed = both[both["quantity"] == "speed"].set_index("method")
    columns = {
        "This run": speed["mae"],
        "Recorded": speed["mae_recorded"],
        "Change (%)": 100 * speed["gap"],
    }
    return pd.DataFrame(columns).rename(LABELS).rename_axis(None)
