"""What chapter 10 shows and quotes from the record."""

import pandas as pd

from pegp.experiments.measure import FREE_ABOVE
from pegp.experiments.plan import JOINT
from support.results import having, judged, means, quoted, span, spread

NO_LEAN = 50  # m/s
_AT_TEN = {"dataset": "highd", "rate": 0.1}


def other_starts() -> pd.DataFrame:
    """The physics term's shares and the errors, when the models are fitted in other ways."""
    names = ["lwr-joint", "lwr-joint-wide", "lwr-svgp"]
    names += ["arz-joint", "arz-joint-wide", "arz-joint-third", "arz-svgp"]
    where = {**_AT_TEN, "draw": list(range(3, 8)), "method": names}
    rows = judged("shares", **where)
    rows = rows.assign(output=rows["output"].eq("speed").map({True: "Speed", False: "Other"}))
    blocks = {
        "Physics share": rows.pivot_table("aligned_physics", "method", "output"),
        "MAE": judged("errors", **where).pivot_table("mae", "method", "quantity"),
    }
    return pd.concat(blocks, axis=1).loc[names].rename(columns=str.capitalize, level=1)


def gains_over_plain() -> pd.DataFrame:
    """By how many per cent each kernel beats one with no direction, in each draw."""
    mae = judged("errors", **_AT_TEN, quantity="speed").pivot_table("mae", "draw", "method")
    beside = ["upstream", "downstream", "lwr", "arz", "rotated-residual"]
    return 100 * (1 - mae[beside].div(mae["control"], axis=0))


def leans() -> pd.DataFrame:
    """The median speed of each fit's operator, and of its kernel's lean."""
    names = ["upstream", "downstream", "lwr-joint", "arz-joint", "arz-joint-third", "arz-svgp"]
    kernels = judged("kernels", **_AT_TEN, method=names)
    return kernels.groupby("method")[["operator_speed", "lean"]].median().loc[names]


def upright() -> pd.Series:
    """Whether each of PEGP-ARZ's fits on highD has no lean."""
    return judged("kernels", dataset="highd", method="arz-joint")["lean"].abs() > NO_LEAN


def numbers() -> dict[str, str]:
    found = {f"gain_{name}": spread(gain, "+.1f") for name, gain in gains_over_plain().items()}
    for source, rows in {
        "paper": quoted("shares"),
        "our": judged("shares", dataset="highd"),
    }.items():
        for name, method, output in (("w1", "arz-joint", "w1"), ("lwr", "lwr-joint", "speed")):
            shares = means(having(rows, method=method, output=output), "aligned_physics")
            found[f"{source}_{name}"] = span(100 * shares)
    alike = judged("similarity", dataset="highd", method=list(JOINT), output="speed")
    for regime, rows in alike.groupby("regime"):
        for method, by_rate in means(rows, "cka").items():
            found[f"{regime}_{method}"] = span(by_rate, ".3f")
    return found | {
        "threshold": f"{3.6 * FREE_ABOVE:.0f}",
        "upright": str(upright().sum()),
        "fitted": str(len(upright())),
    }
