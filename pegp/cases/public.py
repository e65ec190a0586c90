"""Loading the public roads and corridors, each from its publisher's files."""

from collections.abc import Collection
from functools import cache
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import xarray as xr
from scipy import ndimage
from scipy.io import loadmat

from pegp import sensors, simulate
from pegp.cases.datasets import fetch
from pegp.cases.roads import Case
from pegp.edie import edie
from pegp.errors import PegpError
from pegp.field import grid_of, make_field
from pegp.grid import Grid
from pegp.methods.asm import first_estimate
from pegp.methods.tracks import label_tracks
from pegp.observations import complete, from_cells
from pegp.physics import Greenshields
from pegp.units import FOOT, KMH, MILE, MPH

# Two data sets hold speed alone. Their density is derived from this diagram, not measured.
STATED_DIAGRAM = Greenshields(free_speed=100 * KMH, jam_density=0.120)
I24_MORNINGS = (
    *(("2024-07-08", lane) for lane in (2, 4)),
    *(("2024-07-09", lane) for lane in (1, 2, 3, 4)),
)
CORRIDOR_DAYS = {"a5": ("2001-06-11",), "i5": ("2026-04-02", "2026-04-03", "2026-04-08")}

_WU = {
    "ngsim": ("NGSIM/npy/speed_grid_full.npy", "NGSIM/mat/speed_grid", 3.0),
    "highd": ("HighD/npy/highD_full.npy", "HighD/mat/highD", 4.0),
}
_WU_RATES = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
_AIMSUN_SEEDS = (1355, 2143, 3252, 8763, 12424)
_LANES = 5  # of US-101


def corridor(name: str, day: str | None = None) -> pd.DataFrame:
    """One day of a long road's detectors, ``a5`` or ``i5``, which have no truth to go with them.

    ``t`` counts from midnight. Flow is per lane on the A5, and over all lanes on I-5.
    """
    _check("The corridor", name, CORRIDOR_DAYS)
    day = day or CORRIDOR_DAYS[name][0]
    _check(f"The day on {name}", day, CORRIDOR_DAYS[name])
    table, interval = (_a5(), 60.0) if name == "a5" else (_i5(day), 300.0)
    table["t"] += interval / 2  # from the start of each interval to its middle
    return table.assign(detector=True, duration=interval).reset_index(drop=True)


def _check(what: str, value: object, known: Collection[object]) -> None:
    if value not in known:
        raise PegpError(f"{what} must be one of {', '.join(map(str, known))}; got {value!r}.")


def _matlab_speed(path: str) -> np.ndarray:
    """The one array in a file of Wu et al.'s."""
    contents = loadmat(fetch(f"Lucky-Fan/GP_TSE/data/{path}.mat"))
    (speed,) = (array[::-1] * KMH for name, array in contents.items() if name[0] != "_")
    return speed


def wu_truth(dataset: str) -> xr.Dataset:
    speed = np.load(fetch(f"Lucky-Fan/GP_TSE/data/{_WU[dataset][0]}"))[::-1] * KMH
    return _with_derived_density(speed, dx=_WU[dataset][2])


def _with_derived_density(speed: np.ndarray, dx: float) -> xr.Dataset:
    grid = Grid(0.0, dx, speed.shape[0], 0.0, 5.0, speed.shape[1])
    arrays = {"speed": speed, "density": STATED_DIAGRAM.density(speed)}
    return make_field(grid, arrays, density_source="derived")


def wu_probes(dataset: str, rate: float, draw: int) -> pd.DataFrame:
    """A published draw. For a rate that was not published, tracks are dropped from a higher one."""
    if not 0 < rate <= max(_WU_RATES):
        raise PegpError(
            f"A rate is a share, such as 0.1 for 10 %. {dataset} has any rate above 0 and up to "
            f"{max(_WU_RATES)}; got {rate}."
        )
    if draw not in range(10):
        raise PegpError(f"{dataset} has draws 0 to 9; got draw {draw}.")
    published = min(known for known in _WU_RATES if known >= round(rate, 6))
    speed = _matlab_speed(f"{_WU[dataset][1]}_{published:g}_{draw}")
    grid = grid_of(wu_truth(dataset))
    if published == round(rate, 6):
        return from_cells(grid, speed=speed)
    seen = np.isfinite(speed)
    track = _connected_tracks(seen) if published == _WU_RATES[0] else _traced_tracks(speed, grid)
    order = 1 + np.random.default_rng(draw).permutation(track.max())
    share = np.cumsum(np.bincount(track[seen])[order]) / seen.sum()
    kept = order[: np.abs(share - rate / published).argmin() + 1]
    return from_cells(grid, speed=np.where(np.isin(track, kept), speed, np.nan))


def _connected_tracks(seen: np.ndarray) -> np.ndarray:
    """Where probes are few, a track is a connected run of cells. They are numbered from 1."""
    return ndimage.label(ndimage.binary_dilation(seen, np.ones((3, 1))), np.ones((3, 3)))[0]


def _traced_tracks(speed: np.ndarray, grid: Grid) -> np.ndarray:
    """Where tracks touch, cells belong together if their vehicles pass mid-road within 15 s."""
    cells = complete(from_cells(grid, speed=speed).assign(detector=False))
    passing = label_tracks(cells, grid, first_estimate(cells, grid)["speed"].values)
    track = np.zeros(grid.shape, int)
    track[np.isfinite(speed)] = 1 + pd.factorize(passing // 15)[0]
    return track


def lane3_truth() -> xr.Dataset:
    return _with_derived_density(highd_lanes(3).truth["speed"].values, dx=4.0)


def lane3_probes(rate: float, draw: int) -> pd.DataFrame:
    """highD's lane 3 has only one published draw, so it is read along the tracks of lane 4's."""
    truth, tracks = lane3_truth(), wu_probes("highd", rate, draw)
    cells = grid_of(truth).cells(tracks["x"].to_numpy(), tracks["t"].to_numpy())
    return tracks.assign(speed=truth["speed"].values[cells]).dropna(ignore_index=True)


def simulated_truth() -> xr.Dataset:
    return _simulated()[1]


def simulated_probes(rate: float, draw: int) -> pd.DataFrame:
    return sensors.probes(_simulated()[0], rate, seed=draw)


def aimsun(draw: int) -> Case:
    """One of Wang, Li and Work's simulated queues, with a detector every mile. Per lane."""
    folder, seed, lanes = "Lab-Work/AIMSUN_with_AVs", _AIMSUN_SEEDS[draw], 2
    density = np.load(fetch(f"{folder}/Estimation/DATA/TrueDensity_0_{seed}.npy")).T / MILE / lanes
    speeds = fetch(f"{folder}/Simulation/true_states/truestate_5s179m_sce0_seed{seed}_speed.txt")
    speed = np.loadtxt(speeds, delimiter=",").T * MPH
    detectors = []
    for mile in range(4):
        path = fetch(f"{folder}/Simulation/detector_data/sim_sce0_seed{seed}_PM{mile}.csv")
        end, _, flow, mph = np.loadtxt(path, delimiter=",", skiprows=1, unpack=True)
        readings = {"t": end - 10, "x": mile * MILE, "flow": flow / 3600 / lanes}
        readings["speed"] = np.where(mph < 0, np.nan, mph * MPH)  # negative: no vehicle passed
        detectors.append(pd.DataFrame(readings).assign(id=f"PM{mile}"))
    table = pd.concat(detectors, ignore_index=True).assign(detector=True, duration=20.0)
    grid = Grid(0.0, MILE / 9, speed.shape[0], 0.0, 5.0, speed.shape[1])
    return Case(table, make_field(grid, {"speed": speed, "density": density}, simulated=1))


def i24_morning(draw: int) -> Case:
    return i24(*I24_MORNINGS[draw])


@cache
def _simulated() -> tuple[pd.DataFrame, xr.Dataset]:
    """What each vehicle would report, once a second, and the field that they all make."""
    vehicles = simulate.road(seed=0, length=500.0, duration=1200.0)
    grid = Grid(0.0, 10.0, 50, 0.0, 5.0, 240)
    x, t = vehicles["x"].to_numpy(), vehicles["t"].to_numpy()
    truth = edie(vehicles, grid).assign_attrs(simulated=1)
    return vehicles[grid.contains(x, t) & (t % 1 == 0)], truth


@cache
def us101() -> xr.Dataset:
    stem = "Allan-Avila/Highway-Traffic-Dynamics-KMD-Code/NGSIM_US101"
    speed = np.loadtxt(fetch(f"{stem}_Velocity_Data.txt")) * FOOT
    density = np.loadtxt(fetch(f"{stem}_Density_Data.txt")) / FOOT / _LANES
    grid = Grid(0.0, 20 * FOOT, speed.shape[0], 0.0, 5.0, speed.shape[1])
    return make_field(grid, {"speed": speed, "density": density, "flow": speed * density})


def twlsmc() -> Case:
    """As in He et al., only the cells that no probe visited are scored."""
    speed = np.load(fetch("heyang49/TW-LSMC/data/rec_GT_mat.npy")).T * KMH
    grid = Grid(0.0, 3.0, speed.shape[0], 0.0, 5.0, speed.shape[1])
    raw = pd.read_csv(fetch("heyang49/TW-LSMC/data/5%_trajectory.csv"))
    probes = raw.assign(speed=raw["v"] * KMH, id=raw["ID"])[["t", "x", "speed", "id"]]
    speed[grid.cells(probes["x"].to_numpy(), probes["t"].to_numpy())] = np.nan
    return Case(probes, make_field(grid, {"speed": speed}))


def freetse() -> Case:
    """Probes from five lanes with no ids, and one flow detector. Per lane."""
    cells, probes, flow = (
        pd.read_csv(fetch(f"toruseo/FreeTSE/dat/ngsim_{name}.csv"))
        for name in ("grid_all", "sampled_trajectories", "grid_flow_200m")
    )
    grid = Grid(0.0, 100.0, 5, 0.0, 4.0, 200)
    speed, density, truth_flow = (
        cells.pivot(index="x", columns="t", values=name).to_numpy() for name in "vkq"
    )
    truth = {"speed": speed, "density": density / _LANES, "flow": truth_flow / _LANES}
    probes = probes[grid.contains(probes["x"].to_numpy(), probes["t"].to_numpy())]
    detector = pd.DataFrame(
        {"t": flow["t"] + grid.dt / 2, "x": flow["x"] + grid.dx / 2, "flow": flow["q"] / _LANES}
    )
    observations = pd.concat([probes.rename(columns={"v": "speed"}), detector], ignore_index=True)
    return Case(observations, make_field(grid, truth))


def i24(day: str = "2024-07-09", lane: int = 1) -> Case:
    """Radar against video. Lane 1 is the leftmost."""
    _check("I-24's day and lane", (day, lane), I24_MORNINGS)
    folder = "trafficwaves/ASMx/data/processed_data"
    radar, video = (
        np.load(fetch(f"{folder}/{name}/lane{lane}/{day}.npy"))[::-1].astype(float) * MPH
        for name in ("rds", "motion")
    )
    grid = Grid(0.0, 0.02 * MILE, video.shape[0], 0.0, 4.0, video.shape[1])
    return Case(from_cells(grid, speed=radar), make_field(grid, {"speed": video}))


def i80(detectors: int = 5) -> Case:
    """ADD-PINN's case: evenly spaced rows of the truth."""
    _check("The number of detectors", detectors, range(3, 8))
    cells = pd.read_csv(fetch("eunhanka/add-pinn/data/ngsim/ngsim_data.csv"))
    # The file holds ft/s that were converted once more, as if they were mph.
    speed = cells.pivot(index="x", columns="t", values="speed").to_numpy() / 1.4667 * FOOT
    grid = Grid(0.0, 20 * FOOT, speed.shape[0], 0.0, 5.0, speed.shape[1])
    truth = make_field(grid, {"speed": speed})
    rows = np.linspace(0, grid.nx - 1, detectors + 2)[1:-1].astype(int)
    return Case(sensors.loops(truth, grid.x[rows].tolist()), truth)


def lcr(lane: int = 1) -> Case:
    _check("The lane", lane, (1, 2, 3))
    seen, speed = (
        np.load(fetch(f"xinychen/LCR/datasets/HighD/speed_matrix_{name}_46.npy"))[:, ::-1, lane - 1]
        for name in ("70", "full")
    )
    return _completion(seen.T, speed.T, dx=3.0, dt=2.0)


def stinr() -> Case:
    seen, speed = (
        np.load(fetch(f"tongnie/traffic_dynamics/datasets/NGSIM/ngsim_{name}.npy")) * FOOT
        for name in ("sparse_15", "dense")
    )
    return _completion(seen, speed, dx=3.0, dt=5.0)


def _completion(seen: np.ndarray, speed: np.ndarray, dx: float, dt: float) -> Case:
    """A matrix to complete, in which 0 is empty. Only the cells without a reading are scored."""
    grid = Grid(0.0, dx, speed.shape[0], 0.0, dt, speed.shape[1])
    truth = np.where((speed > 0) & ~(seen > 0), speed, np.nan)
    readings = from_cells(grid, speed=np.where(seen > 0, seen, np.nan))
    return Case(readings, make_field(grid, {"speed": truth}))


def highd_lanes(lane: int = 3) -> Case:
    """Wu et al.'s two neighbouring lanes at 5 %. A few speeds lie just below zero."""
    _check("The lane", lane, (3, 4))
    seen, speed = (
        _matlab_speed(f"HighD_multilane/highD_{name}").clip(0)
        for name in (f"r0.05_lane{lane}_seed0", f"r{lane}_full")
    )
    grid = Grid(0.0, 4.0, speed.shape[0], 0.0, 5.0, speed.shape[1])
    return Case(from_cells(grid, speed=seen), make_field(grid, {"speed": speed}))


def _a5() -> pd.DataFrame:
    folder = "akegermany/asm/examples/A5S_2001_06_11"
    stations = []
    for station in ElementTree.parse(fetch(f"{folder}/A5S_2001_06_11.xasm")).iter("Data"):
        name, x = station.attrib["filename"], 1000 * float(station.attrib["pos_km"])
        minute, flow, speed = np.loadtxt(fetch(f"{folder}/{name}"), usecols=(0, 1, 2), unpack=True)
        readings = {"t": 60 * minute, "x": x, "speed": speed * KMH, "flow": flow / 3600}
        stations.append(pd.DataFrame(readings).assign(id=name.split(".")[1]))
    return pd.concat(stations)


def _i5(day: str) -> pd.DataFrame:
    folder = "asu-trans-ai-lab/cbi_plus/benchmarks/ieee_v4_samples/I5N"
    raw = pd.read_csv(fetch(f"{folder}/train_detector_states_3days.csv.gz"))
    raw = raw[raw["date"] == day]
    # The times are local, although they end in Z.
    clock = pd.to_datetime(raw["timestamp"].str.rstrip("Z")) - pd.Timestamp(day)
    return pd.DataFrame(
        {
            "t": clock.dt.total_seconds(),
            "x": raw["milepost"] * MILE,
            "speed": raw["speed"] * KMH,
            "flow": raw["flow"] / 3600,
            "id": raw["station_id"],
        }
    )
