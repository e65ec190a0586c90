"""Closures, wide gaps and steady queues, on made-up roads whose trips are known in closed form."""

import json

import numpy as np
import pandas as pd
import pytest

import pegp
from pegp.methods import silences
from pegp.observations import complete
from pegp.units import KMH

FREE, WAVE, JAM, DEMAND = 28.0, 5.0, 0.25, 0.45  # m/s, m/s, veh/m and veh/s
CAPACITY = JAM * WAVE * FREE / (WAVE + FREE)
BLOCKAGE, SHUT, OPENED = 4300.0, 900.0, 2400.0
COARSE = {"dx": 200, "samples": 40}
silent_tool = pytest.mark.filterwarnings("error::pegp.PegpWarning")


def loops(places=range(0, 6001, 750), interval=60, duration=4200, flow=DEMAND):
    """Detectors on a free road."""
    x, t = np.meshgrid(places, np.arange(interval / 2, duration, interval))
    speed = FREE + np.random.default_rng(0).normal(0, 2 * KMH, x.size)
    table = pd.DataFrame({"x": x.ravel(), "t": t.ravel(), "speed": speed, "flow": flow})
    return table.assign(detector=True, duration=float(interval))


def silenced(table, rows):
    return table.assign(speed=table["speed"].mask(rows), flow=table["flow"].mask(rows, 0.0))


def closure():
    """The exact solution of LWR: a standstill before the blockage, and an empty road beyond it."""
    table = loops()
    behind, t = BLOCKAGE - table["x"], table["t"]
    tail_speed = DEMAND / (JAM - DEMAND / FREE)
    standing = (behind > 0) & t.between(SHUT + behind / tail_speed, OPENED + behind / WAVE)
    empty = (behind < 0) & (t + behind / FREE).between(SHUT, OPENED)
    return silenced(table, standing | empty)


def trip_through_closure(departure, destination):
    """First in, first out: a vehicle passes the blockage once all those before it have."""
    ahead = DEMAND * (departure + BLOCKAGE / FREE - SHUT)
    return OPENED + ahead / CAPACITY + (destination - BLOCKAGE) / FREE - departure


def as_csv(table, folder):
    columns = {"t_s": table["t"], "x_m": table["x"], "speed_kmh": table["speed"] / KMH}
    written = pd.DataFrame(columns).assign(id="D" + table["x"].astype(str))
    written.assign(flow_vehh=3600 * table["flow"]).to_csv(folder / "loops.csv", index=False)
    return folder / "loops.csv"


@pytest.mark.filterwarnings("ignore:.*codes for no vehicle")
@silent_tool
@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_a_closure_is_a_standstill_before_an_empty_road(blank, tmp_path):
    table = pegp.read(as_csv(closure().fillna({"speed": blank}), tmp_path), travel="rising")
    field = pegp.estimate(table, **COARSE)
    queue, beyond = (field.sel(x=x, t=2100, method="nearest") for x in (3500, 5500))
    assert queue["speed"] < 0.5 and queue["density"] == pytest.approx(JAM, rel=0.15)
    assert beyond["speed"] > 0.9 * FREE and beyond["density"] < 0.002
    trips = pegp.travel_time(field, 0, 5900, [1000, 1600, 2200])
    true = trip_through_closure(trips["t"], 5900)
    np.testing.assert_allclose(trips["travel_time"], true, rtol=0.1)
    assert true.between(trips["low"], trips["high"]).all()


def test_the_report_says_that_a_standstill_is_inferred(tmp_path):
    for table, said in ((closure(), True), (loops(), False)):
        pegp.write_field(pegp.estimate(table, "asm", dx=200), tmp_path / "road.nc")
        pegp.write_report(pegp.read_field(tmp_path / "road.nc"), tmp_path / "road.html")
        assert ("standstill is inferred" in (tmp_path / "road.html").read_text("utf-8")) == said


def test_a_closure_without_counts_has_a_deviation_everywhere():
    field = pegp.estimate(closure().fillna({"speed": 0.0}).drop(columns="flow"), "asm", dx=200)
    assert field["speed"].sel(x=3500, t=2100, method="nearest") < 0.5
    assert field["speed_sd"].notnull().all()


def test_a_closure_whose_empty_rows_are_omitted_gives_no_trip():
    with pytest.warns(pegp.PegpWarning, match="Nothing was measured"):
        field = pegp.estimate(closure().dropna(), "asm", dx=200)
    trips = pegp.travel_time(field, 0, 5900, [300, 1000, 1600, 2200, 2600])
    assert trips["unmeasured"].tolist() == [False, True, True, True, True]


def test_silent_detectors_are_not_dead_if_the_one_before_them_falls_silent_too():
    table = loops(places=range(0, 4001, 500), interval=300, duration=6000)
    beyond = (table["x"] > 2500) & table["t"].between(1800, 3600)
    reached = (table["x"] == 2500) & table["t"].between(2700, 3600)
    table = silenced(table, beyond | reached).fillna({"speed": 0.0}).drop(columns="flow")
    with pytest.warns(pegp.PegpWarning, match="Nothing was measured"):
        field = pegp.estimate(table, "asm", dx=200)
    assert pegp.travel_time(field, 0, 3900, [2400])["unmeasured"].all()


def test_detectors_that_all_fall_silent_at_once_are_unmeasured():
    table = loops()
    with pytest.warns(pegp.PegpWarning, match="Nothing was measured"):
        field = pegp.estimate(silenced(table, table["t"].between(1500, 2700)), "asm", dx=200)
    assert field["speed"].sel(t=2100, method="nearest").isnull().all()
    assert field["speed"].min() > 0.9 * FREE


def test_a_dead_detector_is_named_and_is_no_jam():
    table = loops()
    table = silenced(table, (table["x"] == 3000) & (table["t"] > 1200))
    with pytest.warns(pegp.PegpWarning, match="x = 3000 m .* counts nothing"):
        field = pegp.estimate(table, "asm", dx=200)
    assert (field["speed"] > 0.9 * FREE).all()


@silent_tool
@pytest.mark.parametrize("blank", [np.nan, 0.0])
def test_a_quiet_night_is_no_jam(blank):
    table = loops(duration=10_800)
    counts = np.random.default_rng(1).poisson(0.4, len(table))
    table = silenced(table.assign(flow=counts / 60), counts == 0).fillna({"speed": blank})
    assert (pegp.estimate(table, "asm", dx=200)["speed"] > 0.9 * FREE).all()


def test_an_outage_in_a_jam_is_no_closure():
    table = loops().assign(speed=lambda rows: rows["speed"] / 5)
    assert silences.find(complete(table[~table["t"].between(1500, 2000)])).patches == []


@pytest.mark.parametrize(
    ("table", "where"),
    [
        (loops().query("not 1500 < t < 2700"), "the whole road from"),
        (loops(interval=300).query("not 1500 < t < 3000"), "the whole road from"),
        (loops([0, 500, 1000, 1500, 6500, 7000]), "2.00 km to 6.00 km from"),
    ],
    ids=["minutes", "five minutes", "stations"],
)
def test_a_gap_that_is_wide_for_its_record_is_named_and_gives_no_trip(table, where, tmp_path):
    with pytest.warns(pegp.PegpWarning, match=where) as caught:
        field = pegp.estimate(table, "asm", dx=200)
    assert pegp.travel_time(field, departures=[1450, 2000])["unmeasured"].all()
    pegp.write_report(field, tmp_path / "road.html")
    named = str(caught.pop(pegp.PegpWarning).message).partition(" Those cells")[0]
    assert named in (tmp_path / "road.html").read_text("utf-8")


@silent_tool
def test_the_same_gap_is_mapped_if_it_is_usual_or_if_the_user_says_so():
    sparse = pegp.estimate(loops([0, 4000, 8000]), "asm", dx=200)
    outage = pegp.estimate(loops().query("not 1500 < t < 2700"), "asm", max_gap=(8000, 1800))
    assert sparse["speed"].notnull().all() and outage["speed"].notnull().all()


@silent_tool
@pytest.mark.parametrize("interval", [30, 300])
def test_a_steady_queue_is_driven_at_the_speed_that_was_read(interval):
    table = loops(interval=interval, duration=6000).drop(columns="flow")
    queued = (table["x"] < 4900) & (table["t"] > 600 + (4900 - table["x"]) / 3)
    table.loc[queued, "speed"] -= FREE - 20 * KMH
    trips = pegp.travel_time(pegp.estimate(table, **COARSE), 0, 4500, [3000, 4000])
    np.testing.assert_allclose(trips["travel_time"], 4500 / (20 * KMH), rtol=0.15)
    assert (trips["high"] < 1.5 * trips["low"]).all()


def probes(speeds_kmh):
    """A vehicle every five minutes, each at its own steady speed along 5 km."""
    x = np.arange(0, 5001, 400)
    tracks = [
        pd.DataFrame({"id": f"v{k}", "t": 300 * k + x / (kmh * KMH), "x": x, "speed": kmh * KMH})
        for k, kmh in enumerate(speeds_kmh)
    ]
    return pd.concat(tracks)


def test_one_slow_vehicle_is_no_queue():
    with pytest.warns(pegp.PegpWarning, match="vehicle v3 .* drives slowly"):
        field = pegp.estimate(probes([110, 118, 105, 50, 121, 112, 108]), "asm")
    assert pegp.congestion(field).empty
    assert [sensor["status"] for sensor in json.loads(field.attrs["sensors"])] == ["slow"]


@silent_tool
def test_several_slow_vehicles_are_a_queue():
    field = pegp.estimate(probes([110, 118, 105, 45, 40, 112, 108]), "asm")
    assert len(pegp.congestion(field)) == 1


def test_density_allows_for_levels_that_few_stations_cannot_show():
    table = loops(range(0, 5001, 1000), interval=300, duration=14_400)
    scatter = np.random.default_rng(2).normal(1, 0.03, len(table))
    field = pegp.estimate(table.assign(flow=DEMAND * scatter), dx=100).mean("t")
    station, between = (field.sel(x=x, method="nearest") for x in (2000, 2500))
    # A ramp between two stations could add a fifth to the traffic, and none of them would see it.
    assert 1.96 * between["density_sd"] > 0.2 * between["density"]
    assert 1.96 * station["density_sd"] < 0.1 * station["density"]
