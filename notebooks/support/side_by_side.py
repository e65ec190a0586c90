"""The paper's tables, with three lines for each rate: the paper's, this run's and the record's."""

from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from pegp.experiments.evidence import OPEN, support
from pegp.experiments.plan import HEADLINE, JOINT, TUNING_DRAWS
from support.exporting import exports
from support.laboratory import Experiment
from support.results import (
    RECORD,
    THEIRS,
    draws_of,
    half_interval,
    having,
    in_kmh,
    in_order,
    label,
    lead,
    on_common_draws,
    quoted,
    sensors,
    spread,
    two_outputs_named,
)
from support.ruled import ruled

THIS_RUN, STAND_IN = "This run", "Simulated"
CHANGE, SAME_DRAWS = "Change", "Recorded, same draws"
_NOTICEABLE = 0.03  # of a value; rounding on another processor moves it by less
_HEADINGS = {
    "mae": "MAE",
    "rmse": "RMSE",
    "aligned_physics": "S phys",
    "aligned_residual": "S res",
    "energy_physics": "E phys",
    "energy_residual": "E res",
    "joint_ratio": "Joint ratio",
    "cka": "CKA",
    "min_angle": "Min°",
    "max_angle": "Max°",
    "coverage_95": "Coverage",
    "crps": "CRPS",
    "w1": "w₁",
    **{word: word.capitalize() for word in ("speed", "density", "free", "congested")},
}


_WITH_UNITS = {"speed": "Speed (km/h)", "density": "Density (veh/km)"}
_PARTS = ["free", "congested", "speed", "density", "w1"]


@dataclass(frozen=True)
class Layout:
    """What a recorded table has a column for in each method, and its values."""

    keys: tuple[str, ...]
    values: tuple[str, ...]


_SHARES = ("aligned_physics", "aligned_residual", "energy_physics", "energy_residual")
LAYOUTS = {
    "errors": Layout(("quantity",), ("mae", "rmse")),
    "shares": Layout(("output",), (*_SHARES, "joint_ratio")),
    "similarity": Layout(("output", "regime"), ("cka", "min_angle", "max_angle")),
    "uncertainty": Layout(("quantity",), ("coverage_95", "crps")),
}


@dataclass
class SideBySide:
    """``numbers`` has a row for each rate and source, and a column for each method and value."""

    numbers: pd.DataFrame
    sources: str  # a sentence that says what each line is

    def show(
        self,
        caption: str,
        fmt: str = ".2f",
        lowest: bool = False,
        folded: bool = False,
        export: str = "",
        **chosen: str | list[str],
    ) -> None:
        """Show the ``chosen`` columns, such as ``value="mae"``. The export has them all."""
        numbers = self._part(chosen)
        if numbers.empty:
            return
        cells = numbers.map(lambda value: format(value, fmt), na_action="ignore").astype(object)
        changes = numbers.index.get_level_values(-1) == CHANGE
        cells[changes] = numbers[changes].map(lambda v: format(v, f"+z{fmt}"), na_action="ignore")
        cells = cells.map(lambda text: text.replace("-", "−"), na_action="ignore")
        bold = None
        if lowest:
            theirs = numbers.loc[~changes, numbers.columns.isin(THEIRS)].round(2)
            bold = _headed(theirs.eq(theirs.min(axis=1), axis=0))
            caption += " Bold is the lowest of the paper's four methods."
        below = exports(self.whole, export, ".3f" if "3" in fmt else ".2f") if export else ""
        caption = caption if folded else f"{caption} {self.sources}"
        ruled(_headed(cells), caption, bold, folded, below)

    @property
    def whole(self) -> pd.DataFrame:
        """Every value, with the methods across and all else down the side."""
        levels = list(self.numbers.columns.names[1:])
        tall = self.numbers.stack(levels, future_stack=True).dropna(how="all")
        tall = tall.reorder_levels([*levels, "rate", "source"])
        tall = tall.loc[sorted(tall.index, key=lambda row: _ranks(row[: len(levels)]))]
        if "mae" in tall.index.get_level_values("value"):
            tall = tall.rename(_WITH_UNITS, level="quantity")
        headings = [name.capitalize() for name in tall.index.names]
        return _headed(tall).rename_axis(index=headings, columns=None)

    def of(self, run: Experiment, alone: bool = False) -> "SideBySide":
        """Only the rates and methods that were run and, if ``alone``, only this run's lines."""
        ran = two_outputs_named(run.scores)
        rows = self.numbers.index.isin(ran["rate"], "rate")
        if alone:
            rows &= self.numbers.index.isin([THIS_RUN, STAND_IN], "source")
        columns = self.numbers.columns.isin(ran["method"], "method")
        sources = f"This run: {run}." if alone else self.sources
        return SideBySide(self.numbers.loc[rows, columns], sources)

    def _part(self, chosen: dict[str, str | list[str]]) -> pd.DataFrame:
        wanted = having(self.numbers.columns.to_frame(index=False), **chosen).index
        single = [level for level, value in chosen.items() if isinstance(value, str)]
        part = self.numbers.iloc[:, wanted].droplevel(single, axis=1)
        return part.dropna(how="all").dropna(how="all", axis=1)


def side_by_side(run: Experiment, name: str = "errors") -> SideBySide:
    """Every recorded rate is kept, so that a new one is seen among its neighbours."""
    layout, ours = LAYOUTS[name], two_outputs_named(run.tables.get(name, RECORD[name][:0]))
    place: dict[str, object] = {
        "dataset": run.road,
        "scenario": list(run.scores["scenario"].unique()),
    }
    on_record = having(two_outputs_named(RECORD[name]), **place)
    recorded = _typical(having(on_record, method=[*HEADLINE, *ours["method"]]))
    this = STAND_IN if run.stood_in else THIS_RUN
    sources = {**_printed(name, place), this: ours, "Recorded": recorded}
    lines = {source: _means(rows, layout) for source, rows in sources.items()}
    words = f"This run: {run}."
    if len(recorded):
        words += f" Recorded: {'the mean of ' * (recorded['draw'].nunique() > 1)}"
        words += f"{draws_of(recorded)}."
    if not run.stood_in:
        same_draws = _means(having(on_record, draw=list(ours["draw"].unique())), layout)
        before = same_draws.combine_first(lines["Recorded"]).reindex_like(lines[this])
        change = lines[this] - before
        first = layout.values[0]
        if len(change) and (change[first].abs() > _NOTICEABLE * before[first]).any():
            lines[SAME_DRAWS] = same_draws.reindex_like(change).dropna(how="all")
            lines[CHANGE] = change
            words += " Change: this run less the line above it."
    return SideBySide(_arranged(lines, layout), words)


def _printed(name: str, place: dict[str, object]) -> dict[str, pd.DataFrame]:
    if name == "uncertainty":
        return {}
    rows = quoted(name, **place)
    if name == "similarity":  # the paper names no output
        return {"Paper": rows.assign(output="speed")}
    return {"Paper": in_kmh(rows) if name == "errors" else rows}


def _typical(rows: pd.DataFrame) -> pd.DataFrame:
    """The draws that chose no default, where there are any, and that the paper's models had."""
    fitted = having(rows, method=list(JOINT))[["rate", "draw"]].drop_duplicates()
    rows = rows.merge(fitted) if len(fitted) else on_common_draws(rows)
    judging = rows[rows["draw"] >= TUNING_DRAWS]
    return judging if len(judging) else rows


def _means(rows: pd.DataFrame, layout: Layout) -> pd.DataFrame:
    groups = rows.groupby(["rate", "method", *layout.keys])
    # A ratio's mean is at the mercy of one small denominator.
    return groups.agg({v: "median" if v == "joint_ratio" else "mean" for v in layout.values})


def _arranged(lines: dict[str, pd.DataFrame], layout: Layout) -> pd.DataFrame:
    filled = {source: rows for source, rows in lines.items() if len(rows)}
    levels = ["method", *layout.keys, "value"]
    if not filled:
        return pd.DataFrame(columns=pd.MultiIndex.from_tuples([], names=levels))
    tall = pd.concat(filled, names=["source"]).rename_axis(columns="value").stack()
    wide = tall.unstack(levels).reorder_levels(["rate", "source"])
    methods = in_order(wide.columns.get_level_values("method"))
    order = [*filled, *methods, *_PARTS, *layout.values]
    rows = sorted(wide.index, key=lambda row: (row[0], order.index(row[1])))
    columns = sorted(wide.columns, key=lambda column: [order.index(part) for part in column])
    return wide.loc[rows, columns]


def _ranks(parts: Sequence[str]) -> list[int]:
    order = [*_PARTS, *_HEADINGS]
    return [order.index(part) for part in parts]


def _headed(frame: pd.DataFrame) -> pd.DataFrame:
    def heading(name: str | float) -> str:
        return _HEADINGS.get(name, label(name)) if isinstance(name, str) else sensors(name)

    return frame.rename(index=heading, columns=heading)


def error_tables(run: Experiment, export: str = "") -> None:
    """The MAE of speed, and then, folded, all the rest of one of the paper's Tables 1 to 3."""
    errors = side_by_side(run)
    converted = " The paper's is multiplied by 3.6." if run.road == "highd" else ""
    caption = f"Speed MAE in km/h.{converted}"
    errors.show(caption, lowest=True, export=export, quantity="speed", value="mae")
    errors.show(f"Speed RMSE in km/h.{converted}", folded=True, quantity="speed", value="rmse")
    derived = run.case.truth.attrs.get("density_source") == "derived"
    caption = "Density errors in veh/km." + " Our density is derived from speed." * derived
    errors.show(caption, folded=True, quantity="density")


def lead_table(rows: pd.DataFrame, what: str, rivals: Sequence[str] = ()) -> None:
    """Folded: the lead of the paper's two models, and of ours, over each rival."""
    cells, real = {}, {}
    rivals = rivals or ("asm-paper", "asm", "rotated", "arz-joint")
    for rate, here in rows.groupby("rate"):
        for method in (*JOINT, "wave"):
            others = [rival for rival in rivals if rival != method]
            leads = pd.DataFrame({rival: lead(here, method, rival) for rival in others})
            cells[rate, method] = leads.agg(_brief)
            real[rate, method] = leads.agg(support) != OPEN
    caption = (
        f"Recorded leads in {what}, {draws_of(rows)}: by how many per cent the row's MAE is below "
        "the column's, with 95 % intervals. Bold is a win (+) or a loss (−)."
    )
    shown, bold = (_headed(pd.DataFrame(found).T[list(rivals)]) for found in (cells, real))
    ruled(shown, caption, bold, folded=True)


def _brief(leads: pd.Series) -> str:
    """A lead and its interval, without a decimal that the interval makes meaningless."""
    return spread(leads, "+.1f" if half_interval(leads) < 10 else "+.0f").replace(" ", "")
