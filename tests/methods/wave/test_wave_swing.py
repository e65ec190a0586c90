"""Telling a steady queue from stop-and-go by few readings."""

import numpy as np
import pandas as pd

from pegp.grid import Grid
from pegp.methods.wave import constants, swing
from pegp.units import KMH


def queue(kmh):
    """Five detectors' speeds (x, t). The first is steady, and the others swing by ``kmh``."""
    swings = np.array([0, kmh, kmh, kmh, kmh])[:, None]
    return KMH * (30 + swings * (-1.0) ** np.arange(24))


def unrest_at_first_detector(speed, spacing=500):
    track, t = np.indices(speed.shape).reshape(2, -1)
    rows = pd.DataFrame({"track": track, "t": 300 * t, "speed": speed.ravel(), "duration": 300})
    of_readings = swing.unrest(rows.assign(x=spacing * track))[rows["track"] == 0]
    of_map = swing.unrest_of_map(speed, Grid(0, spacing, 5, 0, 300, speed.shape[1]), 300)[0]
    return np.r_[of_readings, of_map]


def test_a_queue_that_swings_no_more_than_noise_is_steady():
    assert (unrest_at_first_detector(queue(0.5)) == 0).all()


def test_a_few_calm_means_amid_stop_and_go_are_no_steady_queue():
    assert (unrest_at_first_detector(queue(8)) == 1).all()


def test_close_detectors_see_one_wave_and_so_need_longer_to_show_a_steady_queue():
    half_an_hour = queue(0.5)[:, :6]
    assert (unrest_at_first_detector(half_an_hour, spacing=500) == 0).all()
    assert (unrest_at_first_detector(half_an_hour, spacing=100) == 1).all()


def test_probes_that_agree_by_chance_amid_stop_and_go_are_no_steady_queue():
    level, spread = np.full(20, 20 * KMH), np.full(20, 15 * KMH)
    spread[0] = 0
    assert swing._calm_spread(level, level**2 + spread**2) > constants.STOP_AND_GO_SWING
    spread[:10] = 0
    assert swing._calm_spread(level, level**2 + spread**2) < constants.NOISE_SWING
