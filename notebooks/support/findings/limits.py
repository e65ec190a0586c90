"""Where PEGP-Wave falls short, for the limits page."""

import pandas as pd

from support.common import RESULTS
from support.findings.benchmarks import incidents
from support.findings.own_data import recorded_trips
from support.findings.peers import scored
from support.results import span

SHORT_ROADS = ["us101_five", "ngsim_five"]


def gaps() -> pd.DataFrame:
    """The measures of each real gap, by case and rule, and of the book's ordinary records."""
    rows = pd.read_csv(RESULTS / "unmeasured.csv")
    return rows.pivot(index=["group", "case", "rule"], columns="measure", values="value")


def unweighted_means(group: str = "five_plain") -> pd.Series:
    """By how many per cent PEGP-Wave's MAE exceeds linear interpolation's, in each case of I-24."""
    linear = scored("five_plain", "mae")["linear"]
    return 100 * (scored(group, "mae")["wave"] / linear - 1)


def numbers() -> dict[str, str]:
    return _simulated() | _real()


def _simulated() -> dict[str, str]:
    scores = incidents()
    brief = scores.loc["closure", "15 minutes, five-minute means"]
    uncounted = scores.loc["closure", "25 minutes, five-minute zeros and no counts"]
    steady = scores.loc["steady"]
    found = {
        "brief_error": brief["trip_error"],
        "brief_covered": brief["trip_coverage"],
        "uncounted_error": uncounted["trip_error"],
        "uncounted_covered": uncounted["trip_coverage"],
        "closure_worst": scores.loc["closure", "worst_trip_error"].max(),
        "probes_covered": scores["trip_coverage"]["closure", "probes"],
        "steady_worst": steady["worst_trip_error"].max(),
        "edge_covered": steady["edge_coverage"]["24 km/h, 30 s"],
    }
    texts = {name: f"{value:.0f}" for name, value in found.items()}
    return texts | {
        "steady_error": span(steady["trip_error"]),
        "steady_within": span(steady["trips_within_15"]),
    }


def _real() -> dict[str, str]:
    hole = gaps().loc["gaps", "A5 without stations on 7 km", "bridged"]
    behind, six = unweighted_means(), scored("six_stations", "density_coverage")["wave"]
    trips = recorded_trips().xs("all", level="case").loc[SHORT_ROADS].unstack("method")
    in_jams = scored("hidden", "coverage_jams")["wave"]
    return {
        "bridged_trip": f"{hole['trip_minutes']:.0f}",
        "whole_trip": f"{hole['trip_minutes_all_readings']:.0f}",
        "unweighted_lost": str((behind > 0).sum()),
        "unweighted_worst": f"{behind.max():.0f}",
        "six_least": f"{six.min():.0f}",
        "six_others": span(six.drop(six.idxmin())),
        "i405": f"{scored('hidden_i405', 'density_coverage')['wave'].item():.0f}",
        "freetse": f"{scored('density', 'density_coverage')['wave']['freetse probes']:.1f}",
        "i5_jams": span(in_jams.filter(like="i5")),
        "short_covered": span(trips["coverage", "wave"]),
    }
