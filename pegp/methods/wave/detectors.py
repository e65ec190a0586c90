"""What is wrong with a detector's speeds: they are time means, some are noisy, a few are wild."""

import numpy as np
import pandas as pd

from pegp.methods.wave import constants
from pegp.methods.wave.neighbourhoods import nearest
from pegp.methods.wave.readings import Readings
from pegp.methods.wave.regimes import Regimes, free_share
from pegp.physics import JAM_WAVE_SPEED

_MAD_TO_SD = 1.4826
_RING = 8  # the readings around one: three detectors by three intervals, less itself


def time_mean_excess(speed: np.ndarray, interval: np.ndarray | float, share: float) -> np.ndarray:
    """How far the mean speed ``y`` of the vehicles that pass lies above the traffic's.

    No vehicle passes while the traffic stands, so a detector that misses a share ``p`` of its
    interval reads ``p y`` too high. We take ``p = share · exp(−(y / STANDING_SPEED)²)``.
    """
    standing = share * np.exp(-((speed / constants.STANDING_SPEED) ** 2))
    return speed * standing * (interval >= constants.SHORTEST_STOP)


def error_variance(table: pd.DataFrame) -> pd.Series:
    """The error variance of each row's speed, beyond the noise that all detectors have.

    It is ``(s² − u²)₊ + WILD [(b − r − u)₊² + (e − u)₊²]``, where

    - ``s`` is the detector's jitter, and ``u`` is ORDINARY times the median of the five around;
    - the reading lies ``b`` beyond the range of the readings around it, which is ``r`` wide;
    - it is ``e`` faster than all of those that the detectors on either side took.
    """
    rows = table[table["detector"] & table["speed"].notna()].sort_values(["track", "t"])
    by_detector, speed = rows.groupby("track"), rows["speed"].to_numpy()
    before, after = by_detector["speed"].shift(1), by_detector["speed"].shift(-1)
    # A second difference has six times the variance of white noise.
    bend = (before - 2 * speed + after).abs() / np.sqrt(6)
    if bend.count() <= _RING:
        return pd.Series(0.0, table.index)
    station = by_detector.ngroup().to_numpy()
    jitter = _MAD_TO_SD * bend.groupby(station).median()
    usual = jitter.rolling(5, center=True, min_periods=1).median()
    own, ordinary = jitter.to_numpy()[station], constants.ORDINARY * usual.to_numpy()[station]

    # A change comes to the next detector either with a jam wave or, almost at once, with vehicles.
    interval = max(by_detector["t"].diff().median(), 1e-3)
    phases = (rows["t"] - rows["x"] / JAM_WAVE_SPEED) / interval, rows["t"] / interval
    planes = (np.column_stack([station, phase]) for phase in phases)
    ring = np.hstack([nearest(points, points, _RING + 1)[:, 1:] for points in planes])

    # NaN for a detector's first and last readings, which may be the start of something real.
    around = np.column_stack([before, after, speed[ring]])
    low, high = around.min(1), around.max(1)
    wild = np.maximum(speed - high, low - speed) - (high - low) - ordinary
    side = station[ring] - station[:, None]
    island = speed - np.where(side != 0, speed[ring], 0).max(1) - ordinary
    island *= (side > 0).any(1) & (side < 0).any(1)
    variance = np.fmax(own**2 - ordinary**2, 0)
    variance += constants.WILD * (np.fmax(wild, 0) ** 2 + np.fmax(island, 0) ** 2)
    return pd.Series(variance, rows.index).reindex(table.index, fill_value=0.0)


def biases_and_errors(readings: Readings, speed: np.ndarray, priors: Regimes) -> pd.DataFrame:
    """By track: how far each detector reads above the map ``speed``, and its error's deviation."""
    readings = readings[readings.detector]
    general, free = (
        prior.noise[1] * prior.scale**2 for prior in (priors.general, priors.free or priors.general)
    )
    noise = general + (free - general) * free_share(readings.value, priors.free_speed)
    residual = readings.value - readings.averaging() @ speed.ravel()
    each = pd.DataFrame({"bias": residual, "error": noise + readings.error_variance})
    means = each.groupby(readings.track.round()).mean()
    return means.assign(error=np.sqrt(means["error"]))
