"""What chapter 12, the front page and the README show and quote of the verdicts."""

import math

import pandas as pd

from pegp.experiments import tables
from pegp.experiments.plan import JOINT
from support.claims import (
    ARZ,
    ASM,
    LWR,
    READINGS,
    ROTATED,
    TOPICS,
    Claim,
    claims,
    headlines,
    lwr_leads,
    rows_of,
)
from support.common import NAMES, RESULTS
from support.results import (
    THEIRS,
    Tally,
    by_draw,
    having,
    in_kmh,
    judged,
    lead,
    means,
    quoted,
    select,
    sensors,
    span,
    spread,
    tally,
)

THIRD = f"{ARZ}-third"
SWAPS = {
    "A third of the pressure: printed → corrected speeds": (THIRD, "corrected"),
    "A third of the pressure: equations 41–44 → matrix form": (THIRD, "matrix"),
    "A third of the pressure: square root → linear map": (THIRD, "linear"),
    "Matched pressure → a third of it": (ARZ, "third"),
    "Matched pressure → scaled by the equilibrium speed": (ARZ, "pressure"),
    "ARZ: small → wide residual": (ARZ, "wide"),
    "LWR: small → wide residual": (LWR, "wide"),
    "LWR, speed only: mixture → scalar form": ("lwr", "scalar"),
}
_ON_HIGHD = {"dataset": "highd", "quantity": "speed"}


def times_the_paper(reading: str) -> pd.DataFrame:
    """Each method's mean MAE of speed on highD over the paper's, by rate."""
    printed = means(in_kmh(quoted("errors", **_ON_HIGHD)))
    return (means(rows_of(reading, "errors", **_ON_HIGHD)) / printed)[THEIRS]


def unpasted_asm() -> Tally:
    """How the paper's procedure fares on highD from 10 %, if ASM's readings are not pasted back."""
    rows = judged("errors", **_ON_HIGHD, method=["asm-feet", "lwr-svgp", "arz-svgp"])
    rows = rows.replace({"method": READINGS["probable"]})
    return tally(rows[rows["rate"] >= 0.1], ASM)


def _counts(found: Tally) -> str:
    return f"win {found.wins}, tie {found.ties} and lose {found.losses}"


def two_fits() -> pd.DataFrame:
    """The closed form beside the paper's procedure, with the same inducing points and draws."""
    models = {}
    for model in ("lwr", "arz"):
        fits = {f"{model}-joint-wu": "Closed form", f"{model}-svgp": "Variational"}
        rows = judged(quantity="speed", method=list(fits)).replace({"method": fits})
        wide = rows.pivot_table(["mae", "seconds"], ["dataset", "rate", "draw"], "method").dropna()
        models[f"PEGP-{model.upper()}"] = wide.groupby(["dataset", "rate"]).mean()
    return pd.concat(models).rename(NAMES, level=1).rename(sensors, level=2)


def tuned_on_truth() -> pd.DataFrame:
    """The least MAE found for each kernel, with and without a residual, in each draw."""
    rows = pd.read_csv(RESULTS / "truth_tuned.csv")
    return rows.pivot(index="draw", columns=["residual", "kernel"], values="mae")


def tuned_arz_leads() -> dict[str, pd.Series]:
    """The lead of ARZ tuned on the truth over GP-Rotated: tuned alike, and as usually fitted."""
    tuned = tuned_on_truth()
    fitted = by_draw(judged("errors", **_ON_HIGHD)).loc[0.1, ROTATED].reindex(tuned.index)
    rivals = {"equal": tuned[True, "rotated"], "fitted": fitted}
    return {name: 100 * (1 - tuned[True, "arz"] / rival) for name, rival in rivals.items()}


def without_the_truth(road: str) -> pd.Series:
    """By how many per cent LWR's error rises if it is tuned in a way that never sees the truth."""
    blind = having(pd.read_csv(RESULTS / "truth_free.csv"), dataset=road, kernel="lwr")
    usual = by_draw(judged(dataset=road, rate=0.1, quantity="speed")).loc[0.1, LWR]
    return (100 * (blind.set_index("draw")["mae"] / usual - 1)).dropna()


def swap_effect(base: str, change: str, quantity: str) -> pd.Series:
    """By how much a change to a model raises its MAE on highD at 10 %, in each draw."""
    mae = by_draw(judged(dataset="highd", rate=0.1, quantity=quantity))
    return (mae[f"{base}-{change}"] - mae[base]).dropna()


def cost_of_a_third() -> pd.Series:
    """By how many per cent a third of the pressure raises each MAE, on the tuning draws."""
    rows = select(dataset="highd", rate=[0.05, 0.1, 0.2], draw=[0, 1, 2], method=[ARZ, THIRD])
    mae = rows.pivot_table("mae", ["quantity", "rate"], "method")
    return 100 * (mae[THIRD] / mae[ARZ] - 1).groupby("quantity").mean()


def numbers() -> dict[str, str]:
    wins, ties, losses = headlines()["rotated"].counts
    everything = [c for topic in TOPICS for parts in claims(topic).values() for c in parts.values()]
    rows = judged(dataset=["ngsim", "highd"], scenario="probes", quantity="speed")
    mae = rows.pivot_table("mae", ["dataset", "rate"], "method")
    return {
        **_on_readings(),
        **_on_tuning(),
        "wins": str(wins),
        "losses": str(losses),
        "asked": str(wins + ties + losses),
        "overstated": str(sum(len(claim.overstated) for claim in everything)),
        "compared": str(sum(len(c.overstated) + _printed(c) for c in everything)),
        "third_density": f"{cost_of_a_third()['density']:.0f}",
        "wave_gain": span(100 * (1 - mae["wave"] / mae[list(JOINT)].min(axis=1))),
    }


def _printed(claim: Claim) -> int:
    """How many of the comparisons that are asked for have a value in the paper."""
    return sum(not math.isnan(effect) for effect in claim.printed_effects)


def _on_readings() -> dict[str, str]:
    found = {}
    for reading in ("equal", "probable"):
        ratios = times_the_paper(reading)
        for name, method in (("asm", "asm-paper"), ("rotated", ROTATED), ("pegp", list(JOINT))):
            found[f"{reading}_{name}"] = span(ratios[method], ".2f")
        for regime in ("free", "congested"):
            by_rate = lwr_leads(reading, regime).loc[0.3:].groupby("rate").mean()
            found[f"{reading}_{regime}"] = span(by_rate, "z.1f")
    mixed = having(rows_of("mixed", "errors", **_ON_HIGHD), rate=[0.4, 0.5])
    printed = having(quoted("errors", **_ON_HIGHD), rate=[0.4, 0.5])
    found["mixed_lead"] = span(lead(mixed, LWR, ROTATED).groupby("rate").mean())
    found["printed_dense_lead"] = span(lead(printed, LWR, ROTATED))
    wu = tables.printed("wu2024").query("dataset == 'highd'").set_index("rate")["mae"]
    apart = means(in_kmh(quoted("errors", **_ON_HIGHD)))[ROTATED] / wu - 1
    found["from_wu"] = f"{100 * apart.loc[0.1:].abs().max():.0f}"
    found["unpasted"] = _counts(unpasted_asm())
    third = having(rows_of("third", "errors", **_ON_HIGHD), rate=0.1)
    found["third_lead"] = spread(lead(third, ARZ, ROTATED), ".1f")
    fits = two_fits().swaplevel(axis=1)
    ratios = fits["Variational"] / fits["Closed form"]
    found["svgp_error"] = span(100 * (ratios["mae"] - 1), "+.0f")
    found["svgp_time"] = span(ratios["seconds"], ".1f")
    return found


def _on_tuning() -> dict[str, str]:
    printed = means(in_kmh(quoted("errors", **_ON_HIGHD))).loc[0.1]
    return {
        "printed": f"{printed[ARZ]:.2f}",
        "printed_lead": f"{100 * (1 - printed[ARZ] / printed[ROTATED]):.0f}",
        "tuned": f"{tuned_on_truth()[True, 'arz'].mean():.2f}",
        **{f"lead_{name}": spread(leads, ".0f") for name, leads in tuned_arz_leads().items()},
        **{f"blind_{road}": spread(without_the_truth(road), "+.0f") for road in ("highd", "ngsim")},
    }
