"""What it means when detectors count nothing: a standstill, an empty road, or a fault.

When a road is shut, the detectors beyond the blockage fall silent almost at once. Those before it
follow one by one as the queue grows, and start again in the same order as it clears. Dead detectors
show no such order, and traffic still arrives at the next one along.
"""

from dataclasses import dataclass, field
from typing import Literal, NamedTuple

import numpy as np
import pandas as pd

from pegp.grid import Grid
from pegp.physics import JAM_WAVE_SPEED

QUEUED = 8.0  # m/s; a reading this slow beside a silence shows that a queue came or went
_AROUND = 900.0  # s, before and after a silence, that tell the usual traffic
_CHANCE = 1e-6  # that such traffic leaves a detector silent for so long
_BRIEF = 240.0  # s; a stop in stop-and-go is shorter
_LEAST_DOUBT = 30.0  # s, about when a queue's edge passes between two detectors
_MOST_STORED = 0.8  # veh/m, in a standstill on six lanes
_SLOWEST_TAIL = 0.5  # m/s, at which a queue grows if nothing counts its vehicles
_LONGEST_CLOSURE = 12 * 3600.0  # s, that is looked for among omitted rows
_PATCH_SD = {"speed": 0.5, "density": 0.001, "flow": 0.01}
_JAM_DOUBT = 0.15  # of a standstill's density, as a share


class Patch(NamedTuple):
    """A part of the road that is in one state from ``start`` to ``end``, both given at each x."""

    state: Literal["standing", "empty", "unknown"]
    x: list[float]
    start: list[float]
    end: list[float]
    speed: float = 0.0
    density: float = 0.0
    doubt: float = 0.0  # the deviation of those times

    def cells(self, grid: Grid, longer: float = 0.0) -> np.ndarray:
        """Its cells over ``(x, t)``, if it began ``longer`` deviations earlier and ended later."""
        x = np.array(self.x) + grid.dx / 2 * np.r_[-1, np.zeros(len(self.x) - 2), 1]
        start, end = (np.interp(grid.x, x, t, np.nan, np.nan) for t in (self.start, self.end))
        margin = longer * self.doubt
        return (start[:, None] - margin <= grid.t) & (grid.t < end[:, None] + margin)


@dataclass
class Silences:
    """A record's ``readings``, its patches, and the positions of its silent rows by their cause."""

    readings: pd.DataFrame
    patches: list[Patch] = field(default_factory=list)
    in_patches: list[int] = field(default_factory=list)
    dead: list[int] = field(default_factory=list)
    stops: list[int] = field(default_factory=list)  # brief ones, in stop-and-go
    quiet: list[int] = field(default_factory=list)  # no vehicle happened to come
    uncounted: list[int] = field(default_factory=list)  # the same, with only a zero to show it

    def for_method(self, table: pd.DataFrame) -> pd.DataFrame:
        """A part of the record, less the rows that a patch explains or that measure nothing."""
        return table[~self._among(table, self.in_patches + self.uncounted)]

    def _among(self, table: pd.DataFrame, rows: list[int]) -> np.ndarray:
        if not rows:
            return np.zeros(len(table), bool)
        chosen = self.readings.iloc[rows].set_index(["x", "t"]).index
        return table.set_index(["x", "t"]).index.isin(chosen) & silent(table).to_numpy()

    def with_speeds(self, table: pd.DataFrame) -> pd.DataFrame:
        """The table as if those rows had read a speed, since they leave no gap."""
        return table.assign(speed=table["speed"].mask(self._among(table, self.in_patches), 0.0))


class _Detector:
    def __init__(self, rows: pd.DataFrame) -> None:
        self.x, self.rows = rows["x"].iloc[0], rows.index.to_numpy()
        self.t, self.speed, self.flow = rows[["t", "speed", "flow"]].to_numpy().T
        self.silent = rows["silent"].to_numpy()
        self.interval = float(np.median(np.diff(self.t)))

    def during(self, start: float, end: float) -> slice:
        return slice(*np.searchsorted(self.t, [start, end]))

    def mean_flow(self, start: float, end: float) -> float:
        return _mean(self.flow[self.during(start, end)])

    def runs(self) -> list["_Run"]:
        edges = np.flatnonzero(np.diff(self.silent, prepend=False, append=False))
        return [_Run(self, first, stop) for first, stop in edges.reshape(-1, 2)]


class _Run:
    """One detector's unbroken silence."""

    def __init__(self, detector: _Detector, first: int, stop: int) -> None:
        self.x, self.interval = detector.x, detector.interval
        self.rows = detector.rows[first:stop].tolist()
        self.begins, self.ends = first > 0, stop < len(detector.t)  # within the record
        start, end = detector.t[[first, stop - 1]] + [-self.interval / 2, self.interval / 2]
        beside = [k for k in (first - 1, stop) if 0 <= k < len(detector.t)]
        self.queued = bool((detector.speed[beside] < QUEUED).any())
        self.all_queued = bool((detector.speed[beside] < QUEUED).all())

        reach = max(_AROUND, 3 * self.interval)
        before = detector.during(start - reach, start)
        self.usual_speed = _mean(np.where(detector.silent, np.nan, detector.speed)[before])
        self.inflow = detector.mean_flow(start - reach - self.interval, start - self.interval)
        outflow = detector.mean_flow(end + self.interval, end + self.interval + reach)
        flow = np.fmin(self.inflow, outflow)
        self.counted = bool(np.isfinite(flow))
        if self.counted:
            # The chance that all the vehicles of the time around fell outside the silence.
            chance = (reach / (reach + end - start)) ** (flow * reach)
        else:
            around = np.r_[
                detector.silent[before], detector.silent[detector.during(end, end + reach)]
            ]
            chance = ((around.sum() + 0.1) / (len(around) + 1)) ** (stop - first)
        self.surprising = chance < _CHANCE or (self.queued and flow != 0)

        # A low count in the interval next to the silence tells when within it the traffic stopped.
        def unused(k: int, usual: float) -> float:
            share = 1 - detector.flow[k] / usual if usual > 0 else np.nan
            return self.interval * np.nan_to_num(np.clip(share, 0, 1), nan=0.5)

        self.start = start - (unused(first - 1, self.inflow) if self.begins else self.interval)
        self.end = end + (unused(stop, outflow) if self.ends else self.interval)


def silent(table: pd.DataFrame) -> pd.Series:
    """The rows of detectors that saw no vehicle. Some write a speed of zero for that."""
    nothing = (table["flow"] == 0) | (table["flow"].isna() & (table["speed"] == 0))
    return table["detector"] & nothing & ~(table["speed"] > 0) & ~(table["density"] > 0)


def find(table: pd.DataFrame) -> Silences:
    """Explain each silence in a completed table."""
    table = table.reset_index(drop=True)
    rows = table.assign(silent=silent(table))[table["detector"]].sort_values("t")
    series = [
        own[["x", "t", "speed", "flow", "silent"]]
        for _, own in rows.groupby("x")
        if (own["speed"] > 0).any() and own["t"].is_unique and len(own) > 1
    ]
    found = Silences(table, _among_omitted_rows(series))
    if not rows["silent"].any():
        return found
    road = [_Detector(own) for own in series]
    runs = [detector.runs() for detector in road]
    for run in (run for own in runs for run in own if not run.surprising):
        found.quiet += run.rows
    for chain in _chains([[run for run in own if run.surprising] for own in runs]):
        _explain(chain, road, found)
    found.uncounted = [row for row in found.quiet if np.isnan(table.at[row, "flow"])]
    found.readings = table.copy()
    found.readings.loc[found.quiet + found.in_patches, ["speed", "flow"]] = np.nan, 0.0
    found.readings.loc[found.stops, "speed"] = 0.0
    return found


def _among_omitted_rows(series: list[pd.DataFrame]) -> list[Patch]:
    """Where detectors stop reporting, and start again, in the order of a closure.

    Some agencies write no row without a vehicle. Nothing shows that such a detector still works,
    so these patches are unknown.
    """
    last = max((own["t"].max() for own in series), default=0.0)
    omitted = [_omitted_times(own["t"].to_numpy(), last) for own in series]
    if sum(len(times) > 0 for times in omitted) < 2:
        return []
    road = []
    for own, times in zip(series, omitted, strict=True):
        added = pd.DataFrame({"x": own["x"].iloc[0], "t": times, "silent": True})
        road.append(_Detector(pd.concat([own.assign(silent=False), added]).sort_values("t")))
    runs = [detector.runs() for detector in road]
    for run in (run for own in runs for run in own):
        run.queued = run.all_queued = False  # an outage may come in a jam as well
    patches = []
    for chain in _chains(runs):
        behind, ahead = _beside(chain, road)
        if not _passes(ahead, chain[-1]) and (queue := _queue(chain, behind)):
            standing = _closure(queue, chain[len(queue) :], behind, road)[-1]
            patches.append(standing._replace(state="unknown"))
    return patches


def _omitted_times(t: np.ndarray, last: float) -> np.ndarray:
    """The intervals for which a detector has no row, in runs that a closure could explain."""
    interval = np.median(np.diff(t))
    lengths = np.diff(t, append=last + interval) - interval
    long = (lengths >= max(_BRIEF, 1.5 * interval)) & (lengths < _LONGEST_CLOSURE)
    counts = np.rint(lengths[long] / interval)
    runs = (
        start + interval * np.arange(1, n + 1) for start, n in zip(t[long], counts, strict=True)
    )
    return np.concatenate([[], *runs])


def _chains(runs: list[list[_Run]]) -> list[list[_Run]]:
    """Join the silences of successive detectors that one event could cause, in order of x."""
    chains: list[list[_Run]] = []
    open_chains: list[list[_Run]] = []
    for own in runs:
        continued = []
        for run in sorted(own, key=lambda run: run.start - run.end):
            overlaps = [_overlap(chain[-1], run) for chain in open_chains]
            if max(overlaps, default=0) > 0:
                chain = open_chains.pop(int(np.argmax(overlaps)))
            else:
                chains.append(chain := [])
            chain.append(run)
            continued.append(chain)
        open_chains = continued
    return chains


def _overlap(behind: _Run, ahead: _Run) -> float:
    release = ahead.end + (behind.x - ahead.x) / JAM_WAVE_SPEED
    return min(behind.end, release) - max(behind.start, ahead.start)


def _explain(chain: list[_Run], road: list[_Detector], found: Silences) -> None:
    rows = [row for run in chain for row in run.rows]
    first, last = chain[0], chain[-1]
    behind, ahead = _beside(chain, road)
    if max(run.end - run.start - run.interval for run in chain) < _BRIEF:
        for run in chain:
            (found.stops if run.queued else found.quiet).extend(run.rows)
    elif _passes(ahead, last) and not any(run.all_queued for run in chain[:-1]):
        found.dead += rows
    elif queue := _queue(chain, behind):
        found.patches += _closure(queue, chain[len(queue) :], behind, road)
        found.in_patches += rows
    elif _overflows(behind, first):
        found.dead += rows
    else:
        # A queue may hide anywhere after the last detector that works, and takes time to clear.
        x = [behind.x if behind else first.x, ahead.x if ahead else last.x]
        start, end = min(run.start for run in chain), max(run.end for run in chain)
        clearing = (x[0] - first.x) / JAM_WAVE_SPEED
        found.patches.append(Patch("unknown", x, [start] * 2, [end + clearing, end], np.nan))
        found.in_patches += rows


def _beside(chain: list[_Run], road: list[_Detector]) -> tuple[_Detector | None, _Detector | None]:
    """The detectors just behind and just ahead of a chain."""
    behind = next((detector for detector in road[::-1] if detector.x < chain[0].x), None)
    ahead = next((detector for detector in road if detector.x > chain[-1].x), None)
    return behind, ahead


def _passes(ahead: _Detector | None, run: _Run) -> bool:
    """Whether most of the usual traffic still reaches the detector ahead. A ramp adds a little."""
    if ahead is None:
        return False
    silences = ahead.silent[ahead.during(run.start, run.end)]
    flow, usual = (
        ahead.mean_flow(run.start, run.end),
        ahead.mean_flow(run.start - _AROUND, run.start),
    )
    return _mean(silences) < 0.5 and not flow < usual / 2


def _overflows(behind: _Detector | None, run: _Run) -> bool:
    """Whether more vehicles drove towards a silent detector than the road before it could hold."""
    if behind is None:
        return False
    flow = behind.mean_flow(run.start, run.end)
    if np.isnan(flow) and behind.silent[behind.during(run.start, run.end)].any():
        return False  # the queue may have reached it, too briefly to be told from chance
    growth = flow / _MOST_STORED if np.isfinite(flow) else _SLOWEST_TAIL
    return growth * (run.end - run.start) > run.x - behind.x


def _queue(chain: list[_Run], behind: _Detector | None) -> list[_Run]:
    """The silences at the start of a chain that a standstill explains, if there are any."""
    starts = np.array([run.start for run in chain])
    resolution = chain[0].interval * (0.5 if chain[0].counted else 1)
    queue = chain[: np.argmin(starts > starts.min() + resolution)]
    if any(run.all_queued for run in chain):
        return chain[: max(len(queue), 1 + max(k for k, run in enumerate(chain) if run.all_queued))]
    if not queue or any(run.queued for run in queue):
        return queue
    # With no slow reading to show for it, the queue must both come and go as a queue does.
    lags = -np.diff([run.end for run in chain[: len(queue) + 1]])
    waves = -np.diff([run.x for run in chain[: len(queue) + 1]]) / JAM_WAVE_SPEED
    if queue[0].ends:
        return queue if (lags > 0).all() and (lags < 2 * waves + resolution).all() else []
    pace = (starts[0] - starts[len(queue)]) / (chain[len(queue)].x - chain[0].x)
    overdue = behind and queue[0].end - starts[0] > 2 * pace * (chain[0].x - behind.x)
    return [] if overdue or len(queue) < 2 else queue


def _closure(
    queue: list[_Run], beyond: list[_Run], behind: _Detector | None, road: list[_Detector]
) -> list[Patch]:
    """The standstill, from its tail to the blockage, and the empty road beyond."""
    x, start, end = ([getattr(run, name) for run in queue] for name in ("x", "start", "end"))
    pace = _pace(queue, beyond)
    # Vehicles that kept coming while the tail moved back are those that now stand.
    inflow = _mean(np.array([run.inflow for run in queue]))
    density = inflow * (pace + 1 / max(queue[0].usual_speed, QUEUED))
    if behind:
        gap = x[0] - behind.x
        release = end[0] - gap / JAM_WAVE_SPEED * queue[0].ends
        x, start, end = [behind.x, *x], [start[0] + pace * gap, *start], [release, *end]
        start[0] = max(start[0], min(release, behind.t[-1]) - behind.interval)
    doubt = max(queue[0].interval / 4, _LEAST_DOUBT)
    if not beyond:
        x, start, end = ([*values, values[-1]] for values in (x, start, end))
        return [Patch("standing", x, start, end, 0.0, density, doubt)]

    head = min(x[-1] + max(start[-1] - beyond[0].start, 0) / pace, beyond[0].x)
    x, start, end = [*x, head], [*start, beyond[0].start], [*end, beyond[0].end]
    standing = Patch("standing", x, start, end, 0.0, density, doubt)
    beyond_x = [head, *(run.x for run in beyond)]
    starts, ends = ([getattr(run, n) for run in (beyond[0], *beyond)] for n in ("start", "end"))
    free_speed = float(np.nanquantile(np.concatenate([d.speed for d in road]), 0.75))
    # If the queue may reach the last detector, nothing tells on which side of it the blockage is.
    if len(beyond) == 1 and head > beyond[0].x - (beyond[0].x - queue[-1].x) / 4:
        x[-1] = beyond[0].x
        return [standing]
    return [Patch("empty", beyond_x, starts, ends, free_speed, 0.0, doubt), standing]


def _pace(queue: list[_Run], beyond: list[_Run]) -> float:
    """Seconds for each metre by which the queue grew."""
    first, last = queue[0], queue[-1]
    if len(queue) > 1:
        pace = (first.start - last.start) / (last.x - first.x)
    elif beyond:
        # The wave that releases the queue tells how far it is to the blockage.
        gap = beyond[0].x - last.x
        length = (beyond[0].end - last.end) * JAM_WAVE_SPEED if last.ends else gap / 2
        pace = (last.start - beyond[0].start) / np.clip(length, gap / 10, gap)
    else:
        pace = 0.0
    return max(pace, -1 / JAM_WAVE_SPEED)


def _mean(values: np.ndarray) -> float:
    """Of those that are known; NaN if none is."""
    known = values[np.isfinite(values)]
    return float(known.mean()) if len(known) else np.nan


def paint(
    patches: list[Patch], grid: Grid, arrays: dict[str, np.ndarray], draws: np.ndarray | None
) -> None:
    """Write the standstills and empty roads into a method's maps and draws, in place."""
    for patch in (patch for patch in patches if patch.state != "unknown"):
        share = np.mean([patch.cells(grid, longer) for longer in np.linspace(-2, 2, 5)], axis=0)
        values = {"speed": patch.speed, "density": patch.density, "flow": 0.0}
        for name in (name for name in values if name in arrays and np.isfinite(values[name])):
            step, sd = values[name] - arrays[name], arrays[f"{name}_sd"]
            own = _PATCH_SD[name] + (_JAM_DOUBT * patch.density if name == "density" else 0)
            variance = (1 - share) * (sd**2 + share * step**2) + share * own**2
            arrays[name], arrays[f"{name}_sd"] = arrays[name] + share * step, np.sqrt(variance)
        if draws is not None:
            for draw, longer in zip(draws, np.linspace(-2, 2, len(draws)), strict=True):
                draw[patch.cells(grid, longer)] = patch.speed
