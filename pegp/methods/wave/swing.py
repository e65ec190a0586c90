"""How far the readings swing near each place: much in stop-and-go, and little in a steady queue.

The prior is the same all over the record, so it cannot know this. A swing's *unrest* rises from 0,
where a sensor's noise explains it, to 1 in stop-and-go.
"""

import math

import numpy as np
import pandas as pd
from scipy import ndimage

from pegp.grid import SLOW_INTERVAL, Grid
from pegp.methods.wave import constants
from pegp.methods.wave.lattice import block_mean
from pegp.methods.wave.readings import Box, Readings
from pegp.methods.wave.regimes import Posterior
from pegp.physics import JAM_WAVE_SPEED

_MEDIAN_STEP = 0.954  # the median distance between two draws from a unit Gaussian
_LEAST_SD = 0.15  # m/s; readings that agree exactly are no proof that the map does
_FEWEST = 3  # readings that tell a swing


def unrest(rows: pd.DataFrame) -> pd.Series:
    """At each of some detectors' rows, which are of one duration. It is 1 where nothing tells.

    The swing comes from the median change over half a wave, which a queue's arrival does not move.
    """
    interval = rows["duration"].median()
    lag, window = _steps(interval)

    def swing(speed: pd.Series) -> pd.Series:
        before, after = speed.shift(lag - lag // 2), speed.shift(-(lag // 2))
        change = (after - before).abs().where(np.minimum(before, after) < constants.CONGESTED)
        return change.rolling(window, _FEWEST, center=True).median() / _MEDIAN_STEP

    rows = rows.sort_values("t")
    by_detector = rows.groupby("track")["speed"]
    swings = by_detector.transform(swing)
    if interval > SLOW_INTERVAL:
        spacing = np.diff(np.unique(rows["x"]))
        weight = _independence(np.median(spacing) if len(spacing) else np.inf, interval)
        before = by_detector.shift(lag).to_numpy()
        swings = swings.clip(lower=_usual_swing(before, rows["speed"].to_numpy(), weight))
    return pd.Series(_unrest(swings.to_numpy()), swings.index).fillna(1.0)


def unrest_of_map(speed: np.ndarray, grid: Grid, interval: float) -> np.ndarray:
    """The same for the cells of a map (x, t) from means over ``interval`` seconds.

    A map is smoother than its readings, so half their swing counts in full.
    """
    lag, window = _steps(interval)
    columns = max(round(interval / grid.dt), 1)
    series = speed[:, ::columns]
    usual = _usual_swing(series[:, :-lag], series[:, lag:], _independence(grid.dx, interval))
    series = np.nan_to_num(series)
    change = np.abs(series - np.roll(series, lag, axis=1))
    swing = ndimage.median_filter(change, (1, window), mode="mirror") / _MEDIAN_STEP
    swing = np.maximum(2 * swing, usual)
    return np.repeat(_unrest(swing), columns, axis=1)[:, : grid.nt]


def _usual_swing(before: np.ndarray, after: np.ndarray, weight: float) -> float:
    """The swing within all of a record's queues, from speeds half a wave apart.

    Among a few slow means, stop-and-go often looks calm by chance. So no place counts as calmer
    than this, and too few changes, each of that ``weight``, show no calm at all.
    """
    changes = np.abs(after - before)[np.maximum(before, after) < constants.CONGESTED]
    if weight * len(changes) < _FEWEST:
        return constants.STOP_AND_GO_SWING
    return float(np.median(changes)) / _MEDIAN_STEP


def _independence(spacing: float, interval: float) -> float:
    """Places that one wave crosses within an interval read the same, and together count as one."""
    return min(spacing / (-JAM_WAVE_SPEED * interval), 1.0)


def _unrest(swing: np.ndarray) -> np.ndarray:
    return np.interp(swing, [constants.NOISE_SWING, constants.STOP_AND_GO_SWING], [0, 1])


def _steps(interval: float) -> tuple[int, int]:
    """In intervals: half a wave, and the window over which changes are gathered."""
    reach = max(round(2 * constants.NEARBY[1] / interval), _FEWEST + 1)
    return math.ceil(constants.HALF_WAVE / interval), 2 * reach + 1


def calmed(posterior: Posterior, readings: Readings, box: Box) -> Posterior:
    """Hold a queue's speed, and its deviation, to what the readings around it show.

    Stop-and-go is left as it is. In a steady queue, the limits keep out the ripples and the
    doubt that the prior has learnt from the queue's sharp edges.
    """
    level, square = _nearby(readings)
    step = _usual_step(level[np.unique(readings.row)])
    least = 0.0 if readings.interval else _calm_spread(level, square)
    level, square = _between(level), _between(square)
    variance = (square - level**2).clip(0)
    swing = np.sqrt(variance).clip(least)
    calm = np.where(level < constants.CONGESTED, 1 - _unrest(swing), 0)

    beyond_noise = np.sqrt((variance - constants.NOISE_SWING**2).clip(0))
    leeway = constants.ORDINARY * beyond_noise + step
    held = np.fmin(np.fmax(posterior.mean, level - leeway), level + leeway)
    most = constants.ORDINARY * np.sqrt(variance + step**2 + _LEAST_SD**2)
    narrowed = np.fmin(posterior.sd, block_mean(most, box))
    return posterior._replace(
        mean=posterior.mean + calm * (held - posterior.mean),
        sd=posterior.sd + block_mean(calm, box) * (narrowed - posterior.sd),
    )


def _calm_spread(level: np.ndarray, square: np.ndarray) -> float:
    """The lower quartile of the readings' spread in queues. The median could be an edge's.

    A few reports of one vehicle can agree by chance, so no place counts as calmer than this.
    """
    variance = (square - level**2)[level < constants.CONGESTED].clip(0)
    return float(np.sqrt(np.quantile(variance, 0.25))) if len(variance) else 0.0


def _usual_step(levels: np.ndarray) -> float:
    """By how much a queue's speed differs from one sensor to the next, from their levels (x, t).

    Where that is much, two sensors that happen to agree say little of the road between them.
    """
    steps = np.abs(np.diff(np.where(levels < constants.CONGESTED, levels, np.nan), axis=0))
    steps = steps[np.isfinite(steps)]
    return float(np.median(steps)) / _MEDIAN_STEP if len(steps) else 0.0


def _nearby(readings: Readings) -> tuple[np.ndarray, np.ndarray]:
    """The mean and mean square of the readings around a cell; NaN unless both sides have some."""
    grid = readings.grid
    # A probe meets the waves along the road, as a detector meets them in time.
    rows = 0 if readings.interval else round(constants.NEARBY[0] / grid.dx)
    columns = math.ceil(max(constants.NEARBY[1], readings.interval) / grid.dt)
    averaging = readings.averaging().T

    def summed(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        cells = (averaging @ values).reshape(grid.shape)
        cells = ndimage.convolve1d(cells, np.ones(2 * rows + 1), 0, mode="constant")
        read = cells.any(1)
        cells[read] = ndimage.correlate1d(cells[read], weights, mode="constant")
        return cells

    ones, lags = np.ones(len(readings)), np.arange(-columns, columns + 1)
    count = summed(ones, np.ones(len(lags)))
    known = (count > _FEWEST - 0.5) & (summed(ones, lags <= 0) > 0) & (summed(ones, lags >= 0) > 0)
    count[~known] = np.nan
    mean, square = (summed(readings.value**power, np.ones(len(lags))) / count for power in (1, 2))
    return mean, square


def _between(cells: np.ndarray) -> np.ndarray:
    """Fill the NaNs that lie between two values along the road, by straight lines."""
    rows = np.arange(len(cells))
    for column in cells.T:
        if (known := np.isfinite(column)).any():
            column[:] = np.interp(rows, rows[known], column[known], np.nan, np.nan)
    return cells
