"""Travel times: how long a vehicle takes that moves with the mapped traffic."""

import warnings
from collections.abc import Iterator

import numpy as np
import pandas as pd
import xarray as xr
from numpy.typing import ArrayLike

from pegp.errors import PegpError, PegpWarning
from pegp.field import speed_grid, unmeasured
from pegp.grid import SLOW_INTERVAL, Grid

# A further draw falls between the least and greatest of n with probability (n − 1) / (n + 1).
FEWEST_SAMPLES = 39
# The share of its speed that a trip loses to stops that slow detectors hide, and the speed in m/s
# above which there are none. benchmarks/trips.py measures the loss on roads with a truth.
HIDDEN_LOSS, STOP_AND_GO = 0.1, 17.5
# What a jam wave covers in five minutes. A shorter trip often misses the stops, so loses less.
WAVE_TRAIN = 1500.0
_SHORTEST_CELL, _MOST_PARTS = 60.0, 15  # seconds, and into how many a cell is split at most
_CELLS_AT_ONCE = 20_000_000


def travel_time(
    field: xr.Dataset,
    origin: float | None = None,
    destination: float | None = None,
    departures: ArrayLike | None = None,
) -> pd.DataFrame:
    """The time that a trip takes, by when it starts.

    The vehicle obeys :math:`dx/dt = v(x, t)`, so it meets the traffic as it is when it gets there.
    If the field was made with ``samples=40``, the vehicle is driven through each draw, and the
    answer is the median. That is the better estimate: the mean map smooths away stops, so trips
    through it are too short in stop-and-go traffic. Draws from five-minute means are first split
    into cells of a minute.

    Args:
        field: What :func:`pegp.estimate` returned.
        origin: Where the trip starts, in metres on the field's ``x``. By default, its first edge.
        destination: Where it ends, further along ``x``. By default, the last edge.
        departures (float or array): When it starts, on the field's ``t``. By default, at each cell.

    Returns:
        One row per departure ``t``, with its ``travel_time`` in seconds and, given draws, the 95 %
        interval ``low`` to ``high``. That is for the traffic's trip; single drivers vary more.
        A trip that does not lie wholly within the map is NaN. If the field has cells where nothing
        was measured, the column ``unmeasured`` marks the trips that are NaN for that reason.

    Example:
        A kilometre at 10 m/s, until the road clears to 25 m/s after a minute:

        >>> speed = [[10.0, 25.0], [10.0, 25.0]]
        >>> field = xr.Dataset({"speed": (("x", "t"), speed)}, {"x": [250, 750], "t": [30, 90]})
        >>> travel_time(field, 0, 1000, [0, 60, 100])
               t  travel_time
        0    0.0         76.0
        1   60.0         40.0
        2  100.0          NaN
    """
    grid = speed_grid(field)
    origin, destination = _ends(grid, origin, destination)
    times = grid.t if departures is None else _numbers(departures, "departures")
    if len(times) and not grid.contains(grid.x[:1], times).any():
        raise PegpError(
            "No departure lies within the field, which runs from t = {:.12g} to {:.12g} s. "
            "Give seconds on that axis.".format(*grid.t_range)
        )
    speed = field["speed"].transpose("x", "t").values
    if "speed_samples" not in field:
        took = _drive(speed[None], grid, origin, destination, times)
        return _table(field, took, t=times, travel_time=took[0])

    draws = field["speed_samples"].transpose(..., "x", "t").values.reshape(-1, *grid.shape)
    if len(draws) < FEWEST_SAMPLES:
        warnings.warn(
            f"{len(draws)} draws give an interval that holds less than 95 %. Use samples=40.",
            PegpWarning,
            stacklevel=2,
        )
    batches = _as_driven(field, draws, speed, grid, destination - origin)
    took = np.vstack([_drive(*batch, origin, destination, times) for batch in batches])
    # Weibull's positions give the stated coverage even from few draws. Unfinished trips rank last.
    with np.errstate(invalid="ignore"):
        middle, low, high = np.quantile(took, [0.5, 0.025, 0.975], axis=0, method="weibull")
    return _table(field, took, t=times, travel_time=middle, low=low, high=high)


def _table(field: xr.Dataset, took: np.ndarray, **columns: np.ndarray) -> pd.DataFrame:
    table = pd.DataFrame(columns).replace(np.inf, np.nan)
    if unmeasured(field).any():
        table["unmeasured"] = np.isnan(took).any(axis=0)
    return table


def hides_stops(field: xr.Dataset) -> bool:
    """Whether the field has draws, made from means over too long to show single stops."""
    draws = field.get("speed_samples")
    return draws is not None and draws.attrs.get("interval", 0) > SLOW_INTERVAL


def _as_driven(
    field: xr.Dataset, draws: np.ndarray, speed: np.ndarray, grid: Grid, length: float
) -> Iterator[tuple[np.ndarray, Grid]]:
    """The draws as a trip of ``length`` metres meets them, some at a time, with their cells.

    Slow detectors' cells are split, and slowed for the stop-and-go that even then does not show.
    On average a trip through the waves is slower than one at their mean speed. A single trip may
    also be lucky, so the draws spread by twice the usual loss to either side of it. A steady
    queue hides no stops, so it loses nothing.
    """
    splitting, loss, unrest = None, np.zeros(len(draws), np.float32), np.zeros(1)
    if hides_stops(field):
        from pegp.methods.wave.splitting import Splitting  # PyTorch is slow to load
        from pegp.methods.wave.swing import unrest_of_map

        interval = field["speed_samples"].attrs["interval"]
        unrest = unrest_of_map(speed, grid, interval)
        strength = min(length / WAVE_TRAIN, 1) + np.linspace(-2, 2, len(draws))
        loss += HIDDEN_LOSS * (1 - SLOW_INTERVAL / interval) * strength
        parts = min(round(grid.dt / max(_SHORTEST_CELL, interval / 5)), _MOST_PARTS)
        if parts > 1 and "model" in field.attrs:
            unrest = np.repeat(unrest, parts, axis=1)
            splitting = Splitting(field, parts, unrest)
            speed, grid = splitting.speed, splitting.grid
    speed = speed.astype(np.float32)
    jammed = unrest.astype(np.float32) * np.exp(-((speed / STOP_AND_GO) ** 4))
    # A Gaussian draw can reach zero, which in a long cell would hold a vehicle still for minutes.
    least = speed / 2 if grid.dt > SLOW_INTERVAL else 0

    def driven(number: int) -> np.ndarray:
        draw = splitting.draw(draws[number], number) if splitting else draws[number]
        # Only a standstill that silent detectors showed is exactly zero.
        moving = np.repeat(draws[number] != 0, grid.nt // draws.shape[2], axis=1)
        return moving * np.maximum(draw, least) * (1 - loss[number] * jammed)

    together = max(_CELLS_AT_ONCE // speed.size, 1)
    for first in range(0, len(draws), together):
        yield np.stack([driven(k) for k in range(len(draws))[first : first + together]]), grid


def _drive(
    speeds: np.ndarray, grid: Grid, origin: float, destination: float, departures: np.ndarray
) -> np.ndarray:
    """Durations over (map, departure), which are exact, since each step ends at a cell's edge.

    A trip is infinite if the record ends first, and NaN if it meets a cell with no speed.
    """
    took = np.full(len(speeds) * len(departures), np.inf)
    # In units of cells, edges lie at the whole numbers.
    starts = np.tile((departures - grid.t0) / grid.dt, len(speeds))
    goal = min((destination - grid.x0) / grid.dx, grid.nx)
    trip = np.flatnonzero((starts >= 0) & (starts < grid.nt))
    x, t = np.full(len(trip), max((origin - grid.x0) / grid.dx, 0)), starts[trip]
    while len(trip):
        row, column = x.astype(int), t.astype(int)
        speed = speeds[trip // len(departures), row, column].astype(float).clip(0)
        speed *= grid.dt / grid.dx
        edge, reach = np.minimum(row + 1, goal), x + speed * (column + 1 - t)
        crosses = reach >= edge
        t = np.where(crosses, t + (edge - x) / np.where(crosses, speed, 1), column + 1)
        x = np.minimum(reach, edge)
        took[trip[x == goal]] = (t - starts[trip])[x == goal] * grid.dt
        took[trip[np.isnan(speed)]] = np.nan
        driving = (x < goal) & (t < grid.nt)
        trip, x, t = trip[driving], x[driving], t[driving]
    return took.reshape(len(speeds), len(departures))


def _ends(grid: Grid, origin: float | None, destination: float | None) -> tuple[float, float]:
    first, last = grid.x_range
    given = [first if origin is None else origin, last if destination is None else destination]
    start, end = ends = _numbers(given, "origin and destination")
    if not (grid.contains(ends, grid.t[:1]).all() and max(start, first) < min(end, last)):
        raise PegpError(
            f"A trip from {start:.8g} to {end:.8g} m does not run along the field, from x = "
            f"{first:.8g} to {last:.8g} m. x is in metres and grows in the direction of travel, "
            "so mileposts that fall are negative."
        )
    return start, end


def _numbers(values: ArrayLike, name: str) -> np.ndarray:
    array = np.ravel(values)
    if array.dtype.kind not in "iuf":
        raise PegpError(f"{name} must be plain numbers, in the field's metres and seconds.")
    return array.astype(float)
