"""Small dense systems among neighbours, with covariances looked up by lag."""

import math
from collections.abc import Callable, Iterator
from copy import copy

import numpy as np
import torch
from scipy.spatial import KDTree
from torch import Tensor

from pegp.methods.threads import workers
from pegp.methods.wave.prior import Prior
from pegp.methods.wave.readings import Box, Readings

Covariance = Callable[[Tensor, Tensor], Tensor]

_SUBSTEP = 20.0  # seconds; a longer cell is averaged over instants about this far apart
_MOST_SUBSTEPS = 5
_ABSENT = 1e9
_BATCH_ELEMENTS = 250_000


def reach(readings: Readings) -> tuple[float, float]:
    """Metres and seconds beyond which a reading is no neighbour. It bounds the tables."""
    seconds = max(900.0, 8 * readings.interval)
    return 4.5 * seconds, seconds


def instants(dt: float) -> int:
    """Over how many instants a cell of ``dt`` seconds is averaged."""
    return min(math.ceil(dt / _SUBSTEP), _MOST_SUBSTEPS)


def between_cells(covariance: Covariance, xi: Tensor, dt: float, columns: int) -> Tensor:
    """The covariance of cell means, (len(xi), 2 columns + 1), for lags of ±``columns`` cells."""
    count = instants(dt)
    steps = (columns + 1) * count - 1
    fine = covariance(xi[:, None], dt / count * torch.arange(-steps, steps + 1, dtype=xi.dtype))
    return _running_mean(_running_mean(fine, count, 1), count, 1)[:, ::count]


def nearest(points: np.ndarray, queries: np.ndarray, count: int) -> np.ndarray:
    """Indices (queries, count) of the nearest points; fewer columns if there are fewer points."""
    tree = KDTree(points, balanced_tree=False, compact_nodes=False)
    count = min(count, len(points))
    return tree.query(queries, count, workers=workers())[1].reshape(-1, count)


def packed(sets: np.ndarray) -> np.ndarray:
    """Move each row's −1s to its end."""
    return np.take_along_axis(sets, np.argsort(sets < 0, 1, kind="stable"), 1)


def neighbours(
    points: np.ndarray,
    queries: np.ndarray,
    count: int,
    allowed: Callable[[np.ndarray], np.ndarray] | None = None,
) -> np.ndarray:
    """Mostly the nearest points, and some farther out from a thinned set. −1 fills up a set."""
    far = np.random.default_rng(0).random(len(points)) < 0.1
    chosen = []
    for pool, wanted in (
        (np.flatnonzero(~far), count - count // 3),
        (np.flatnonzero(far), count // 3),
    ):
        found = np.full((len(queries), wanted), -1)
        if len(pool):
            near = pool[nearest(points[pool], queries, wanted * (1 if allowed is None else 3))]
            if allowed is not None:
                near = packed(np.where(allowed(near), near, -1))
            found[:, : near.shape[1]] = near[:, :wanted]
        chosen.append(found)
    return np.hstack(chosen)


class Neighbourhoods:
    """Small sets of readings, from indices (sets, members) and ``centres`` (sets, 2).

    An index of −1, or a reading out of reach of its set's centre, is absent.
    """

    def __init__(self, readings: Readings, sets: np.ndarray, centres: np.ndarray) -> None:
        x, t = readings.centres.T
        metres, seconds = reach(readings)
        present = (sets >= 0) & (np.abs(x[sets] - centres[:, :1]) <= metres)
        self.present = present & (np.abs(t[sets] - centres[:, 1:]) <= seconds)
        # A stand-in keeps the batch rectangular, and its endless noise keeps it from counting.
        stand_in = np.take_along_axis(sets, self.present.argmax(1)[:, None], 1).clip(0)
        self.members = readings[np.where(self.present, sets, stand_in)]

    def __getitem__(self, batch: slice | np.ndarray) -> "Neighbourhoods":
        part = copy(self)
        part.present, part.members = self.present[batch], self.members[batch]
        return part

    def extent(self) -> tuple[int, int]:
        """The largest lags within a set, in rows and columns."""
        return np.ptp(self.members.row, 1).max(), np.ptp(self.members.column, 1).max()

    def grouped(self) -> Tensor:
        """Which pairs share a bias: (sets, members, members)."""
        group = self.members.group.astype(np.int32)
        return torch.from_numpy(group[:, :, None] == group[:, None, :])

    def add_errors(self, covariance: Tensor, prior: Prior, grouped: Tensor) -> Tensor:
        """Add ``R`` to ``HKHᵀ`` (sets, members, members), in place."""
        own, shared = prior.errors(self.members)
        own = np.where(self.present, own, _ABSENT)
        covariance.addcmul_(grouped, torch.from_numpy(shared).to(covariance.dtype)[:, None])
        covariance.diagonal(0, 1, 2).add_(torch.from_numpy(own))
        return covariance

    def covariance(self, prior: Prior, lags: "Lags", table: Tensor) -> Tensor:
        """Of the readings in each set, errors included."""
        signal = look_up(table, lags.index(self.members, self.members))
        return self.add_errors(signal, prior, self.grouped())


def look_up(table: Tensor, index: np.ndarray) -> Tensor:
    """``table[index]``, by NumPy, which is three times as quick at it."""
    return torch.from_numpy(table.numpy().take(index, mode="clip"))


def batches(count: int, elements_each: int) -> Iterator[slice]:
    """Slices small enough that a batch's matrices stay in the processor's cache."""
    step = max(_BATCH_ELEMENTS // elements_each, 1)
    return (slice(start, start + step) for start in range(0, count, step))


class Lags:
    """Covariances between boxes on a lattice, tabulated for lags up to ``rows`` and ``columns``."""

    def __init__(self, cell: tuple[float, float], boxes: tuple[Box, ...], rows: int, columns: int):
        self.cell, self.boxes, self.rows, self.columns = cell, boxes, int(rows), int(columns)
        self.width = 2 * self.columns + 1
        self.size = (2 * self.rows + 1) * self.width

    def table(self, covariance: Covariance) -> Tensor:
        """Flat, over (first box, second box, lag in rows, lag in columns)."""
        margins = [max(box[axis] for box in self.boxes) - 1 for axis in (0, 1)]
        rows, columns = self.rows + margins[0], self.columns + margins[1]
        xi = self.cell[0] * torch.arange(rows + 1, dtype=torch.float64)
        half = between_cells(covariance, xi, self.cell[1], columns)
        whole = torch.cat([half[1:].flip(0, 1), half])
        tables = []
        for first in self.boxes:
            for second in self.boxes:
                table = whole
                for axis, margin in enumerate(margins):
                    length = table.shape[axis] - 2 * margin
                    table = _running_mean(
                        _running_mean(table, first[axis], axis), second[axis], axis
                    )
                    table = table.narrow(axis, margin - second[axis] + 1, length)
                tables.append(table.flatten())
        return torch.cat(tables)

    def index(self, first: Readings, second: Readings) -> np.ndarray:
        """Where in the table each pair lies, for sets (..., m) and (..., n): shape (..., m, n)."""
        left = first.row * self.width + first.column + first.kind * len(self.boxes) * self.size
        right = second.row * self.width + second.column - second.kind * self.size - self.size // 2
        return left[..., :, None] - right[..., None, :]


def _running_mean(table: Tensor, count: int, axis: int) -> Tensor:
    if count == 1:
        return table
    total = table.cumsum(axis)
    total = torch.cat([torch.zeros_like(total.narrow(axis, 0, 1)), total], axis)
    length = total.shape[axis] - count
    return (total.narrow(axis, count, length) - total.narrow(axis, 0, length)) / count
