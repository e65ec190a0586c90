"""The figures and tables of the chapter on shocks."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from pegp.experiments.inputs import load_case
from pegp.experiments.measure import Result
from pegp.physics import Triangular
from pegp.plots import COLOURS, panels
from support import record_check
from support.common import NAMES
from support.shocks import recorded
from support.shocks.riemann import flow, shock_speed
from support.shocks.study import rows_of

LABELS = {
    "asm-paper": "ASM (fixed widths)",
    "asm": "ASM (tuned)",
    "rotated": "GP-Rotated",
    "lwr": "PEGP-LWR",
    "arz": "PEGP-ARZ",
    "wave": "PEGP-Wave",
    "particle": "Particle filter (quoted)",
    "filter": "Kalman filter",
    "smoother": "Kalman smoother",
    "newell-raw": "Newell, no reset",
    "newell": "Newell",
    "around": "GP around Newell",
}
CASES = {
    ("aimsun", "density"): "Simulated queue, density",
    ("aimsun", "speed"): "Simulated queue, speed",
    ("us101", "density"): "US-101, density",
    ("us101", "speed"): "US-101, speed",
    ("i24_mornings", "speed"): "I-24, speed",
}
_STYLES = {
    "wave": (COLOURS["wave"], "o-"),
    "newell-raw": ("#E69F00", "x:"),
    "smoother": ("#009E73", "^-"),
    "newell": ("#D55E00", "s--"),
    "around": ("#CC79A7", "D-"),
}


def tail(diagram: Triangular, behind: float, ahead: float) -> Figure:
    """Vehicles that run into a queue, beside the chord whose slope is the speed of its tail."""
    figure, (road, curve) = plt.subplots(1, 2, figsize=(7.5, 3.2))
    speed = shock_speed(diagram, behind, ahead)
    t, start = np.linspace(0, 60, 241), 400
    for number in range(-30, 40, 2):
        free = start - number / behind + diagram.speed(behind) * t
        queued = start - number / ahead + diagram.speed(ahead) * t
        road.plot(t, np.minimum(free, queued), color="0.55", linewidth=0.8)
    road.plot(t, start + speed * t, color="C1", linewidth=2.5)
    road.set(xlim=(0, 60), ylim=(0, 550), xlabel="Time (s)", ylabel="Position (m)")
    road.set_title("Every second vehicle, and the tail")

    corners = np.array([0, diagram.density(diagram.free_speed), diagram.jam_density])
    states = np.array([behind, ahead])
    curve.plot(1000 * corners, 3600 * flow(diagram, corners), color="0.3")
    curve.plot(1000 * states, 3600 * flow(diagram, states), "o-", color="C1", linewidth=2.5)
    for name, state, shift in (("Arriving", behind, (0, -34)), ("Queue", ahead, (6, 4))):
        point = (1000 * state, 3600 * float(flow(diagram, state)))
        curve.annotate(name, point, xytext=shift, textcoords="offset points")
    curve.set(xlabel="Density (veh/km)", ylabel="Flow (veh/h)", ylim=(0, None))
    curve.set_title(f"The chord's slope is {speed:.1f} m/s".replace("-", "−"))
    return figure


def profiles(x: np.ndarray, moments: dict[str, dict[str, np.ndarray]], detector: float) -> Figure:
    """Densities along the road, in a panel for each moment. The first of each is exact."""
    figure, axes = plt.subplots(1, len(moments), figsize=(7.5, 3.2), sharey=True)
    styles = [("0.8", "-", 5), ("C1", "--", 1.5), ("k", "-", 1), ("C2", "-", 1.5)]
    for axis, (title, densities) in zip(axes, moments.items(), strict=True):
        for name, (colour, line, width) in zip(densities, styles, strict=True):
            axis.plot(x, 1000 * densities[name], line, color=colour, linewidth=width, label=name)
        axis.axvline(detector, color="0.4", linestyle=":", linewidth=1, label="Detector")
        axis.set(title=title, xlabel="Position (m)")
    axes[0].set_ylabel("Density (veh/km)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside lower center", ncols=5)
    return figure


def what_was_run(results: list[Result], count_error: float) -> str:
    run = results[0].run
    wrong = f", counts off by {100 * count_error:g} %" if count_error else ""
    return f"{NAMES[run.dataset]}, draw {run.draw}{wrong}"


def maps(results: list[Result], title: str) -> Figure:
    """The truth and each method's map: of density where it was measured, or else of speed."""
    case = load_case(results[0].run)
    fields = {LABELS.get(r.run.method, r.run.method): r.field for r in results if r.field}
    measured = all("density" in field for field in (case.truth, *fields.values()))
    heading, readings = "Readings", case.observations
    if measured and "density" not in readings:
        heading = "Readings, as flow over speed"
        moving = readings[readings["speed"] > 0]
        readings = moving.assign(density=moving["flow"] / moving["speed"])
    items = {"Truth": case.truth, heading: readings, **fields}
    return panels(items, "density" if measured else "speed", columns=2, title=title)


def beside_record(results: list[Result], count_error: float, seed: int) -> pd.DataFrame:
    """This run's errors and the record's. With PEGP_CHECK_RECORD set, they must agree."""
    readings = f"miscount {seed}" if count_error else "own"
    now = rows_of(results).assign(readings=readings, count_error=float(count_error))
    key = ["dataset", "readings", "count_error", "draw", "method", "quantity"]
    both = record_check.joined(now, recorded.scores(), key)
    command = "PYTHONPATH=notebooks python -m support.shocks --methods {method}"
    record_check.insist(both, "shocks.csv", command)
    columns = {}
    for quantity, rows in both.set_index("method").groupby("quantity"):
        columns[f"{quantity}, this run".capitalize()] = rows["mae"]
        columns[f"{quantity}, recorded".capitalize()] = rows["mae_recorded"]
    return pd.DataFrame(columns).rename(index=LABELS).rename_axis(None)


def errors() -> pd.DataFrame:
    """Each method's mean MAE in each case."""
    by_draw = recorded.as_read().pivot_table("mae", ["dataset", "quantity", "draw"], "method")
    means = by_draw.groupby(["dataset", "quantity"]).mean(skipna=False)
    means.loc[("aimsun", "density"), "particle"] = recorded.particle_filter()
    shown = means.loc[list(CASES), list(LABELS)].set_axis(CASES.values())
    return shown.rename(columns=LABELS).rename_axis(columns=None).T


def leads() -> pd.DataFrame:
    """Each method's lead over PEGP-Wave in each case."""
    shown = _with_intervals(recorded.leads()).unstack("method").loc[list(CASES)]
    shown = shown.set_axis(CASES.values())
    counted = _with_intervals(recorded.leads_with_counts())
    shown.loc["I-24 with counts, speed"] = counted
    shown = shown[[name for name in LABELS if name in shown]].fillna("–")
    return shown.rename(columns=LABELS).rename_axis(columns=None).T


def process() -> pd.DataFrame:
    """How the process around Newell's solution fares beside PEGP-Wave."""
    means = recorded.as_read().groupby(["method", "dataset", "quantity"]).mean(numeric_only=True)
    columns = {
        "Trust": means["trust"]["around"].map("{:.2f}".format),
        "Lead over Wave": _with_intervals(recorded.leads().xs("around", level="method")),
        "Coverage": 100 * means["coverage_95"]["around"],
        "Wave's coverage": 100 * means["coverage_95"]["wave"],
    }
    return pd.DataFrame(columns).loc[list(CASES)].set_axis(CASES.values())


def sweep() -> Figure:
    """The error in density on the queue, as the counts get worse."""
    means = recorded.sweep().pivot_table("mae", "count_error", "method")
    figure, axis = plt.subplots(figsize=(7, 3.4))
    for name, (colour, style) in _STYLES.items():
        axis.plot(100 * means.index, means[name], style, color=colour, label=LABELS[name])
    quoted = "Particle filter,\nclean counts (quoted)"
    axis.axhline(recorded.particle_filter(), color="k", linewidth=0.8, label=quoted)
    axis.set(xlabel="Steady error of each detector's counts (standard deviation, %)")
    axis.set(ylabel="Density MAE (veh/km)", ylim=(0, None), xticks=100 * means.index)
    axis.set_title("Recorded, on the simulated queue")
    figure.legend(loc="outside right center")
    return figure


def _with_intervals(found: pd.DataFrame) -> pd.Series:
    lead = found["lead"].map("{:+.1f}".format).str.replace("-", "−")
    reach = (found["high"] - found["lead"]).map("\u00a0±\u00a0{:.1f}".format)
    return lead + reach.where(found["draws"] > 1, " (one draw)")
