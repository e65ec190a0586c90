"""The exact posterior mean: conjugate gradients, with the kernel applied by FFT."""

import math
import warnings
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import numpy as np
import torch
from scipy import fft, sparse
from scipy.sparse.linalg import LinearOperator, cg

from pegp.errors import PegpWarning
from pegp.grid import Grid
from pegp.methods.threads import in_parallel, workers
from pegp.methods.wave.neighbourhoods import (
    Lags,
    Neighbourhoods,
    batches,
    between_cells,
    nearest,
    packed,
    reach,
)
from pegp.methods.wave.prior import Prior
from pegp.methods.wave.readings import Readings

TOLERANCE = 5e-4
PRECISION: type[np.floating] = np.float32  # of K; its rounding lies far below the tolerance
MOST_STEPS = 400
WINDOW_CELLS = 1_000_000
_CONDITIONERS = 16
FEW_ROWS = 25  # the most pairs of read rows, for each row, at which matrices beat the FFT


def posterior_mean(prior: Prior, readings: Readings) -> np.ndarray:
    """``centre + K Hᵀ (H K Hᵀ + R)⁻¹ (y − centre)`` on the lattice: (nx, nt)."""
    mean = np.zeros((1, *readings.grid.shape))
    condition(prior, readings, readings.value[None] - prior.centre, mean, TOLERANCE)
    return prior.centre + mean[0]


def condition(
    prior: Prior, readings: Readings, values: np.ndarray, out: np.ndarray, tolerance: float
) -> None:
    """Write ``K Hᵀ (H K Hᵀ + R)⁻¹ y`` to ``out`` (k, nx, nt), for ``values`` y (k, readings).

    A long record is solved in windows that fade into each other.
    """
    grid = readings.grid
    metres, seconds = reach(readings)
    travel = min(grid.nx * grid.dx, metres) * abs(prior.slowness)
    fade = math.ceil((travel + seconds / 3) / grid.dt) + max(box.columns for box in readings.boxes)
    count = math.ceil(grid.nt / max(WINDOW_CELLS // grid.nx, 6 * fade))
    edges = np.linspace(0, grid.nt, count + 1).round().astype(int)
    for first, last in pairwise(edges):
        # One fade beyond each end is solved and dropped, since it lacks readings that matter.
        start, stop = max(first - fade, 0), min(last + 2 * fade, grid.nt)
        solve = _solver(prior, readings.during(start, stop), tolerance)
        for y, field in zip(values[:, readings.within(start, stop)], out, strict=True):
            part = solve(y)[:, first - start : last + fade - start]
            if first:
                # Each window judges a detector's bias for itself: ease out the step left by this.
                before = field[:, first : first + fade]
                step = (before - part[:, :fade]).mean(1, keepdims=True)
                part += step * np.interp(np.arange(part.shape[1]), [fade, last - first], [1, 0])
                part[:, :fade] += (before - part[:, :fade]) * np.linspace(1, 0, fade)
            field[:, first : last + fade] = part
        del solve  # its tables are large, so let them go before the next are made


def _solver(
    prior: Prior, readings: Readings, tolerance: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The function from ``y`` (readings,) to ``K Hᵀ (H K Hᵀ + R)⁻¹ y`` (nx, nt)."""
    grid, count = readings.grid, len(readings)
    if not count:
        return lambda _: np.zeros(grid.shape)
    read_rows, row = np.unique(readings.row, return_inverse=True)
    convolution = _Convolution(prior, grid, read_rows)
    averaging = replace(readings, grid=replace(grid, nx=len(read_rows)), row=row).averaging()
    spreading = averaging.T
    own, shared = prior.errors(readings)
    group = readings.group - readings.group.min()
    root = _vecchia_root(prior, readings)
    transposed = root.T

    def covariance(weights: np.ndarray) -> np.ndarray:
        signal = averaging @ convolution.to_read_rows(spreading @ weights).ravel()
        return signal + own * weights + shared * np.bincount(group, weights)[group]

    def solve(values: np.ndarray) -> np.ndarray:
        weights, unfinished = cg(
            LinearOperator((count, count), covariance, dtype=float),
            values,
            M=LinearOperator((count, count), lambda v: transposed @ (root @ v), dtype=float),
            rtol=tolerance,
            maxiter=MOST_STEPS,
        )
        if unfinished:
            warnings.warn(
                f"The solve for t = {grid.t_range[0]:.10g} to {grid.t_range[1]:.10g} s did not "
                f"converge in {MOST_STEPS} steps, so the map there is approximate. "
                "Larger cells may help.",
                PegpWarning,
                stacklevel=2,
            )
        return convolution.to_all_rows(spreading @ weights)

    return solve


class _Convolution:
    """Multiplication by ``K`` of a field that is zero outside the rows that hold readings.

    The field is padded with zeros, so that nothing wraps round.
    """

    def __init__(self, prior: Prior, grid: Grid, read_rows: np.ndarray) -> None:
        self.shape, self.read_rows = grid.shape, read_rows
        self.size = fft.next_fast_len(2 * grid.nx - 1), fft.next_fast_len(2 * grid.nt - 1, True)
        self.workers = workers()
        xi = grid.dx * torch.arange(grid.nx, dtype=torch.float64)
        half = np.zeros((grid.nx, self.size[1]), PRECISION)
        half[:, np.arange(1 - grid.nt, grid.nt)] = torch.cat(
            [between_cells(prior.at_lags, part, grid.dt, grid.nt - 1) for part in xi.split(16)]
        )
        along = fft.rfft(half, workers=self.workers)
        # k(−ξ, −τ) = k(ξ, τ), so the lags behind are the complex conjugate of those ahead.
        self.between_rows = None
        if len(read_rows) ** 2 <= FEW_ROWS * grid.nx:
            both_ways = np.vstack([along, along[:0:-1].conj()]).T
            self.between_rows = both_ways.take(read_rows[:, None] - read_rows, axis=1)
        along[0] /= 2
        self.spectrum = 2 * fft.fft(along, self.size[0], 0, workers=self.workers).real

    def to_read_rows(self, cells: np.ndarray) -> np.ndarray:
        """(read rows, nt). Detectors fill so few rows that a matrix per frequency is quickest."""
        if self.between_rows is None:
            return self.to_all_rows(cells)[self.read_rows]
        along = self._in_frequency(cells)
        product = self.between_rows @ np.ascontiguousarray(along.T)[..., None]
        return fft.irfft(product[..., 0].T, self.size[1])[:, : self.shape[1]]

    def to_all_rows(self, cells: np.ndarray) -> np.ndarray:
        """(nx, nt)."""
        along = self._in_frequency(cells)
        both = np.zeros(self.spectrum.shape, along.dtype)
        both[self.read_rows] = along
        both = fft.fft(both, axis=0, overwrite_x=True, workers=self.workers)
        both *= self.spectrum
        along = fft.ifft(both, axis=0, overwrite_x=True, workers=self.workers)[: self.shape[0]]
        return fft.irfft(along, self.size[1], workers=self.workers)[:, : self.shape[1]]

    def _in_frequency(self, cells: np.ndarray) -> np.ndarray:
        rows = cells.reshape(-1, self.shape[1]).astype(PRECISION)
        return fft.rfft(rows, self.size[1], workers=self.workers)


def _vecchia_root(prior: Prior, readings: Readings) -> sparse.csr_array:
    """A sparse ``U`` with ``UᵀU ≈ (H K Hᵀ + R)⁻¹``: each reading given a few earlier ones."""
    count = len(readings)
    order = np.random.default_rng(0).permutation(count)
    centres = readings.centres
    points = prior.sheared(centres)[order]
    earlier = np.full((count, _CONDITIONERS), -1)
    stop = count
    while stop > 1:
        start = int(stop * 0.7)
        found = nearest(points[:stop], points[start:stop], _CONDITIONERS + 5)
        found[found >= np.arange(start, stop)[:, None]] = -1
        found = packed(found)[:, :_CONDITIONERS]
        earlier[order[start:stop], : found.shape[1]] = np.where(found < 0, -1, order[found])
        stop = start

    chosen = np.column_stack([earlier, np.arange(count)])
    sets = Neighbourhoods(readings, chosen, centres)
    lags = Lags((readings.grid.dx, readings.grid.dt), readings.boxes, *sets.extent())
    table = lags.table(prior.at_lags)
    last = torch.eye(_CONDITIONERS + 1, dtype=torch.float64)[:, -1:]

    def last_rows(batch: slice) -> np.ndarray:
        root = torch.linalg.cholesky(sets[batch].covariance(prior, lags, table))
        return torch.linalg.solve_triangular(root.mT, last, upper=True)[..., 0].numpy()

    rows = np.vstack(in_parallel(last_rows, batches(count, chosen.shape[1] ** 2)))
    ends = np.concatenate([[0], np.cumsum(sets.present.sum(1))])
    return sparse.csr_array((rows[sets.present], chosen[sets.present], ends), (count, count))
