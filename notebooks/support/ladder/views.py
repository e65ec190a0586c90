"""The figures and tables of the chapter on the physics."""

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import torch
from matplotlib.figure import Figure

from pegp import cases
from pegp.experiments.evidence import interval
from pegp.experiments.inputs import load_case
from pegp.experiments.measure import Result
from pegp.plots import panels
from support import record_check
from support.ladder import kernels, recorded, running
from support.ladder.plan import ROADS, SWEEP
from support.ladder.readings import Readings, thinned

LABELS = {
    "plain": "No direction",
    "applied": "Operator applied",
    "sheared": "Sheared",
    "solved-lwr": "Solved LWR",
    "soft": "Soft constraint",
}
STEPS = {
    "No direction → operator": ("plain", "applied"),
    "The same, both smooth": ("plain-smooth", "applied-smooth"),
    "No direction → sheared": ("plain", "sheared"),
    "Operator → sheared": ("applied", "sheared"),
    "Sheared → solved LWR": ("sheared", "solved-lwr"),
    "Operator → soft": ("applied", "soft"),
    "Sheared → soft": ("sheared", "soft"),
}
US101_STEPS = {
    "No direction → operator": ("plain", "applied"),
    "The same, from the other sign": ("plain", "applied-restart"),
    "No direction → sheared": ("plain", "sheared"),
    "No diagram → diagram": ("no-diagram", "sheared"),
    "Sheared → sheared twice": ("sheared", "sheared-twice"),
    "Sheared twice → solved ARZ": ("sheared-twice", "solved-arz"),
    "Solved ARZ: uncoupled → coupled": ("solved-arz-uncoupled", "solved-arz"),
    "Smooth: operator → sheared": ("applied-smooth", "sheared-smooth"),
    "Smooth: sheared → solved LWR": ("sheared-smooth", "solved-lwr-smooth"),
    "Sheared: smooth → rough": ("sheared-smooth", "sheared"),
    "Smooth sheared: sparse → exact": ("sheared-sparse", "sheared-smooth"),
    "Sheared twice → PEGP-Wave": ("sheared-twice", "wave"),
}
_MARKERS = "osD^v"
_SHOWN = 900.0  # seconds of a map, for each 1,000 m of road or less


def what_was_run(results: list[Result]) -> str:
    run = results[0].run
    road = cases.ROADS[run.dataset]
    if isinstance(road, cases.InstrumentedRoad):
        sensors = "its own sensors"
    else:
        sensors = f"{100 * run.rate:g} % probes" if run.rate else "loops"
    return f"{road.label}, {sensors}, draw {run.draw}"


def maps(results: list[Result]) -> Figure:
    """The end of the record: the truth, the thinned readings, and each rung's speed."""
    case = load_case(results[0].run)
    grid = case.grid
    start = grid.t_range[1] - _SHOWN * max(grid.nx * grid.dx / 1000, 1)
    seen = thinned(case.observations, grid)
    shown = {"Truth": case.truth.sel(t=slice(start, None)), "Readings": seen[seen["t"] > start]}
    for result in results:
        if result.field is not None:
            field = result.field.assign_attrs(simulated=case.truth.attrs.get("simulated", 0))
            shown[LABELS.get(result.run.method, result.run.method)] = field.sel(
                t=slice(start, None)
            )
    return panels(shown, "speed", columns=2, title=what_was_run(results))


def beside_record(results: list[Result], checked: bool) -> pd.DataFrame:
    """This run's MAE of speed, the record's for the same run, and the difference.

    If it is ``checked`` and PEGP_CHECK_RECORD is set, a disagreement is an error.
    """
    both = record_check.joined(running.scores(results), recorded.errors())
    if checked:
        command = "PYTHONPATH=notebooks python -m support.ladder --rungs {method}"
        record_check.insist(both, "ladder.csv", command)
    speed = both[both["quantity"] == "speed"].set_index("method")
    columns = {
        "This run": speed["mae"],
        "Recorded": speed["mae_recorded"],
        "Difference": (speed["mae"] - speed["mae_recorded"]).round(2) + 0.0,
    }
    return pd.DataFrame(columns).rename(index=LABELS).rename_axis(None)


def mean_errors() -> pd.DataFrame:
    """The recorded MAE of speed of the main rungs, on each road."""
    means = {road.label: recorded.maes(name)[list(LABELS)].mean() for name, road in ROADS.items()}
    return pd.DataFrame(means).rename(index=LABELS).rename_axis(None)


def gains() -> pd.DataFrame:
    """The numbers behind :func:`steps`."""
    return pd.DataFrame(
        {
            road.label: [
                recorded.with_interval(recorded.gain(*pair, name)) for pair in STEPS.values()
            ]
            for name, road in ROADS.items()
        },
        index=list(STEPS),
    )


def us101_gains() -> pd.DataFrame:
    """The further steps on US-101, for speed and density."""
    cells: dict[str, dict[str, str]] = {}
    for quantity in ("speed", "density"):
        for road in ("us101", "us101_loops"):
            has = recorded.maes(road, quantity).columns
            cells[f"{quantity.title()}, {ROADS[road].scenario}"] = {
                step: recorded.with_interval(recorded.gain(*pair, road, quantity))
                for step, pair in US101_STEPS.items()
                if set(pair) <= set(has)
            }
    return pd.DataFrame(cells)


def steps() -> Figure:
    """The gain of each step with its interval, in a panel for each road."""
    figure, axes = plt.subplots(1, len(ROADS), figsize=(8, 3.3), sharex=True, sharey=True)
    for ax, (name, road) in zip(axes, ROADS.items(), strict=True):
        draws = [recorded.gain(*pair, name) for pair in STEPS.values()]
        reaches = [np.ptp(interval(one)) / 2 for one in draws]
        ax.errorbar(np.mean(draws, axis=1), list(STEPS), xerr=reaches, fmt="o", ms=4)
        ax.axvline(0, color="k", lw=0.8)
        ax.grid(axis="y")
        ax.set_title(road.label.replace(", ", "\n"))
    axes[0].invert_yaxis()
    figure.supxlabel("Fall in the MAE of speed (%); right is better", fontsize="medium")
    return figure


def sweep() -> Figure:
    """The soft constraint's error against its penalty, relative to no constraint."""
    figure, axes = plt.subplots(1, len(ROADS), figsize=(8, 3.3), sharex=True, sharey=True)
    for ax, (name, road) in zip(axes, ROADS.items(), strict=True):
        maes = recorded.maes(name)
        ratios = maes.div(maes["plain"], axis=0).mean()
        learned = recorded.fitted(name, "soft")["v_penalty"].median()
        ax.axhline(1, color="k", lw=0.8)
        ax.plot(list(SWEEP.values()), ratios[list(SWEEP)], "o-", ms=3, label="A fixed penalty")
        ax.plot(learned, ratios["soft"], "*", ms=10, label="The penalty learned from the readings")
        ax.set(title=road.label.replace(", ", "\n"), xscale="log")
        ax.set_xticks([0.01, 1, 100], ["0.01", "1", "100"])
        ax.minorticks_off()
    axes[0].set_ylabel("MAE ÷ MAE with no direction")
    axes[2].set_xlabel("Penalty (s/m)")
    figure.legend(*axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=2)
    return figure


def correlations(case: cases.Case, name: str, reach: float) -> Figure:
    """The measured correlations of speed and z up to ``reach`` metres, beside recorded kernels."""
    grid = case.grid
    rows = range(-round(reach / grid.dx), round(reach / grid.dx) + 1)
    columns = range(-12, 13)
    everywhere = Readings(case.truth.to_dataframe().reset_index().dropna(), grid, degree=2)
    fields = np.full((2, *grid.shape), np.nan)
    fields[everywhere.output, everywhere.row, everywhere.column] = everywhere.y
    measured = [[[_correlation(field, i, j) for j in columns] for i in rows] for field in fields]

    xi = grid.dx * torch.tensor(rows, dtype=torch.float64)[:, None]
    eta = grid.dt * torch.tensor(columns, dtype=torch.float64)
    pictures: dict[str, list] = {f"Measured on\n{name}": measured}
    for title, rung, kernel in (
        ("No direction", "plain", kernels.plain),
        ("Operator\napplied", "applied", kernels.applied),
        ("Sheared twice", "sheared-twice", kernels.sheared),
        ("Solved", "solved-arz-uncoupled", kernels.solved),
    ):
        pictures[title] = [_fitted_correlation(rung, kernel, output, xi, eta) for output in "vz"]

    figure, axes = plt.subplots(2, 5, figsize=(8, 4.7), sharex=True, sharey=True)
    for column, (title, pair) in zip(axes.T, pictures.items(), strict=True):
        images = [
            ax.pcolormesh(eta, xi[:, 0], np.asarray(values), cmap="Blues", vmin=0, vmax=top)
            for ax, values, top in zip(column, pair, (1, 0.6), strict=True)
        ]
        column[0].set_title(title)
        column[1].set_xlabel("Time lag (s)")
    for row, image, output in zip(axes, images, ("speed", "$z$"), strict=True):
        row[0].set_ylabel("Space lag (m)")
        figure.colorbar(image, ax=row, label=f"Correlation of {output}", pad=0.02, aspect=12)
    figure.suptitle(
        "The kernels are as recorded: fitted to 5 % probes on US-101, without the truth"
    )
    return figure


def _correlation(field: np.ndarray, rows: int, columns: int) -> float:
    """One minus half the mean squared difference between cells this far apart."""
    here = field[_overlap(rows), _overlap(columns)]
    there = field[_overlap(-rows), _overlap(-columns)]
    return 1 - np.nanmean((here - there) ** 2) / 2


def _overlap(shift: int) -> slice:
    """The part of an axis that is left when it is shifted by so many cells."""
    return slice(shift, None) if shift >= 0 else slice(None, shift)


def _fitted_correlation(
    rung: str, kernel: kernels.Kernel, output: str, xi: torch.Tensor, eta: torch.Tensor
) -> torch.Tensor:
    """The same measure for a rung's kernel, with the median of its recorded values."""
    medians = recorded.fitted("us101", rung).filter(regex=f"^{output}_").median()
    p = kernels.Values(**medians.rename(lambda name: name.removeprefix(f"{output}_")))
    total = kernel(p, xi, eta, kernels.rough) + kernels.backdrop(p, xi, eta, kernels.rough)
    total[len(xi) // 2, len(eta) // 2] += p.noise
    return 1 + total - total.max()
