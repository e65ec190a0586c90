"""The paper's claims, each as comparisons of the record that are judged by book/rules.md."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial

import numpy as np
import pandas as pd

from pegp.experiments.evidence import AGAINST, FOR, OPEN, Comparison, judge
from support.common import NAMES
from support.results import LABELS, THEIRS, by_draw, having, judged, quoted

ASM, ROTATED, LWR, ARZ = "asm-paper", "rotated", "lwr-joint", "arz-joint"
PEGP = [LWR, ARZ]
ROADS = ("highd", "ngsim")
OUTPUTS = ("speed", "density")
CALIBRATED = 0.9  # the least share of true values that 95 % intervals should cover

# Which of our runs stands for each of the paper's methods, where it is not that of the same name.
_BASELINES = {"asm-feet": ASM, "rotated-wu": ROTATED, "rotated-wu-matern": ROTATED}
READINGS = {
    "equal": {},
    "probable": _BASELINES | {"lwr-svgp": LWR, "arz-svgp": ARZ},
    "mixed": _BASELINES,
    "third": {"arz-joint-third": ARZ},
}

# From a table with a column for each method, the named effects that a claim expects to be positive.
Effects = Callable[[pd.DataFrame], Mapping[str, pd.Series]]


@dataclass(frozen=True)
class Claim:
    text: str
    measure: str  # what an effect is, with its unit
    asked: dict[tuple[str, float], Comparison]  # by name and rate
    overstated: dict[tuple[str, float], Comparison]  # not borne out by the paper's own table
    digits: int = 0

    @property
    def word(self) -> str:
        return judge(list(self.asked.values()))

    @property
    def counts(self) -> tuple[int, int, int]:
        """How many comparisons hold, tie and fail."""
        outcomes = [comparison.outcome for comparison in self.asked.values()]
        return outcomes.count(FOR), outcomes.count(OPEN), outcomes.count(AGAINST)

    @property
    def printed_effects(self) -> list[float]:
        """The paper's effect in each comparison, which is NaN where it prints none."""
        return [comparison.printed for comparison in self.asked.values()]

    @property
    def our_effects(self) -> list[float]:
        return [comparison.mean for comparison in self.asked.values()]


Parts = dict[str, Claim]  # one for each output, and regime, that the paper reports


def weigh(
    text: str,
    measure: str,
    tables: tuple[pd.DataFrame | None, pd.DataFrame],
    effects: Effects,
    rates: tuple[float, float] = (0, 1),
    digits: int = 0,
) -> Claim:
    """Take the same ``effects`` from the paper's table, if it has one, and from our draws."""
    theirs, ours = tables
    asked: dict[tuple[str, float], Comparison] = {}
    overstated: dict[tuple[str, float], Comparison] = {}
    for name, values in effects(ours).items():
        for rate, draws in values.dropna().loc[slice(*rates)].groupby("rate"):
            printed = np.nan if theirs is None else effects(theirs)[name][rate].item()
            found = overstated if printed <= 0 else asked
            found[name, rate] = Comparison(draws.to_numpy(), printed)
    return Claim(text, measure, asked, overstated, digits)


def together(text: str, parts: Mapping[str, Claim]) -> Claim:
    """One claim that stands for several. Their comparisons stay apart, under longer names."""

    def named(attribute: str) -> dict[tuple[str, float], Comparison]:
        return {
            (", ".join(filter(None, [name, part])), rate): comparison
            for part, claim in parts.items()
            for (name, rate), comparison in getattr(claim, attribute).items()
        }

    first = next(iter(parts.values()))
    return replace(first, text=text, asked=named("asked"), overstated=named("overstated"))


def rows_of(reading: str, name: str = "errors", **where: object) -> pd.DataFrame:
    """The judged rows of a reading, under the names of the paper's four methods."""
    stand_ins = READINGS[reading]
    rows = judged(name, **where)
    rows = rows[~rows["method"].isin(stand_ins.values())]
    if name == "errors":  # its authors' script pastes the readings over the estimate
        rows = rows.assign(mae=rows["mae"].mask(rows["method"] == "asm-feet", rows["mae_pasted"]))
    return having(rows.replace({"method": stand_ins}), method=THEIRS)


def _ours(reading: str, name: str, column: str, **where: object) -> pd.DataFrame:
    return by_draw(rows_of(reading, name, **where), column).reindex(columns=THEIRS)


def _both(
    reading: str, name: str, column: str, **where: object
) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The paper's table and ours: a row for each rate and draw, and a column for each method."""
    return by_draw(quoted(name, **where), column), _ours(reading, name, column, **where)


def beat(winners: Sequence[str], losers: Sequence[str]) -> Effects:
    """By how many per cent each winner's value is below each loser's."""

    def name(winner: str, loser: str) -> str:
        return LABELS[winner] + (f" against {LABELS[loser]}" if len(losers) > 1 else "")

    return lambda rows: {name(a, b): 100 * (1 - rows[a] / rows[b]) for a in winners for b in losers}


def fall(methods: Sequence[str]) -> Effects:
    """By how many per cent each method's value is below that at the rate before."""
    return lambda rows: {
        LABELS[m]: 100 * (1 - rows[m] / rows[m].groupby("draw").shift()) for m in methods
    }


def _errors(
    reading: str,
    road: str,
    scenario: str,
    text: str,
    effects: Effects,
    rates: tuple[float, float] = (0, 1),
) -> Parts:
    claims = {}
    for quantity in OUTPUTS:
        tables = _both(reading, "errors", "mae", dataset=road, scenario=scenario, quantity=quantity)
        claims[quantity] = weigh(text, "MAE lower by (%)", tables, effects, rates)
    return claims


def _with_probes(errors: Callable[..., Parts]) -> dict[str, Parts]:
    return {
        "fall": errors("Errors fall as probes are added", fall(PEGP)),
        "asm": errors("Both models beat ASM", beat(PEGP, [ASM])),
        "rotated": errors("Both models beat GP-Rotated", beat(PEGP, [ROTATED])),
        "baselines": errors("From 10 %, GP-Rotated beats ASM", beat([ROTATED], [ASM]), (0.1, 1)),
    }


def _on_highd(reading: str) -> dict[str, Parts]:
    errors = partial(_errors, reading, "highd", "probes")
    seconds = _ours(reading, "errors", "seconds", dataset="highd", quantity="speed")
    quicker = beat([ASM, ROTATED], PEGP)
    return _with_probes(errors) | {
        "fewest": errors("At 5 %, ASM is best", beat([ASM], [ROTATED, *PEGP]), (0, 0.05)),
        "few": errors("ARZ beats LWR up to 20 %", beat([ARZ], [LWR]), (0, 0.2)),
        "many": errors("LWR beats ARZ from 30 %", beat([LWR], [ARZ]), (0.3, 1)),
        "congestion": {"speed": _most_in_congestion(reading)},
        "slower": {
            "": weigh("The baselines are quicker", "Time lower by (%)", (None, seconds), quicker)
        },
    }


def lwr_leads(reading: str, regime: str) -> pd.Series:
    """By how many per cent LWR's MAE is below ARZ's in a regime of highD, by rate and draw."""
    mae = _ours(reading, "regimes", "mae", dataset="highd", regime=regime)
    return (100 * (1 - mae[LWR] / mae[ARZ])).dropna()


def _most_in_congestion(reading: str) -> Claim:
    leads = pd.DataFrame({regime: lwr_leads(reading, regime) for regime in ("free", "congested")})
    return weigh(
        "From 30 %, LWR gains most in congestion",
        "Lead over ARZ larger by (points)",
        (None, leads),
        lambda rows: {"": rows["congested"] - rows["free"]},
        (0.3, 1),
    )


def _on_ngsim(reading: str) -> dict[str, Parts]:
    errors = partial(_errors, reading, "ngsim", "probes")
    many = errors("ARZ beats LWR from 30 %", beat([ARZ], [LWR]), (0.3, 1))
    return _with_probes(errors) | {"many": many}


def _with_loops(reading: str) -> dict[str, Parts]:
    errors = partial(_errors, reading, "ngsim", "loops")
    return {
        "asm": errors("Both models beat ASM", beat(PEGP, [ASM])),
        "rotated": errors("Both models beat GP-Rotated", beat(PEGP, [ROTATED])),
        "lwr": errors("LWR beats ARZ", beat([LWR], [ARZ])),
    }


def _on_shares(reading: str) -> dict[str, Parts]:
    def shares(
        text: str,
        method: str,
        effect: Callable[[pd.Series], pd.Series],
        rates: tuple[float, float] = (0, 1),
        measure: str = "Share above half (points)",
    ) -> Parts:
        return {
            output: weigh(
                text,
                measure,
                _both(reading, "shares", "aligned_physics", dataset="highd", output=output),
                lambda rows: {"": 100 * effect(rows[method])},
                rates,
            )
            for output in ("speed", "w1" if method == ARZ else "density")
        }

    return {
        "arz": shares("The physics term dominates ARZ", ARZ, lambda share: share - 0.5),
        "lwr": shares(
            "Up to 10 %, the residual dominates LWR", LWR, lambda share: 0.5 - share, (0, 0.1)
        ),
        "rise": shares(
            "LWR's physics share is higher from 30 % than at 5 %",
            LWR,
            lambda share: share.sub(share[0.05], level="draw"),
            (0.3, 1),
            "Share higher by (points)",
        ),
    }


def _on_likeness(reading: str) -> dict[str, Parts]:
    def likeness(text: str, measure: str, column: str, effects: Effects, digits: int = 0) -> Parts:
        """Table 5 names no output, so its values are held against each of ours."""
        claims = {}
        for regime in ("free", "congested"):
            theirs = by_draw(quoted("similarity", regime=regime), column)
            for part, output in (("speed", "speed"), ("other output", ["density", "w1"])):
                where = {"dataset": "highd", "regime": regime, "output": output}
                tables = theirs, _ours(reading, "similarity", column, **where)
                claims[f"{regime}, {part}"] = weigh(text, measure, tables, effects, digits=digits)
        return claims

    return {
        "cka": likeness(
            "ARZ's two parts have the higher CKA",
            "CKA higher by",
            "cka",
            lambda rows: {"": rows[ARZ] - rows[LWR]},
            digits=2,
        ),
        "angle": likeness(
            "They have the smaller first principal angle",
            "Angle smaller by (°)",
            "min_angle",
            lambda rows: {"": rows[LWR] - rows[ARZ]},
        ),
    }


def _on_uncertainty(reading: str) -> dict[str, Parts]:
    def uncertainty(
        text: str,
        measure: str,
        column: str,
        effects: Effects,
        outputs: Sequence[str] = OUTPUTS,
        rates: tuple[float, float] = (0, 0.4),
        digits: int = 0,
    ) -> Parts:
        claims = {}
        for output in outputs:
            ours = _ours(reading, "uncertainty", column, dataset="highd", quantity=output)
            claims[output] = weigh(text, measure, (None, ours), effects, rates, digits)
        return claims

    flatter = "Variation lower by (%)", "sd_variation"
    return {
        "calibrated": uncertainty(
            "ARZ is calibrated",
            f"Coverage above {100 * CALIBRATED:.0f} % (points)",
            "coverage_95",
            lambda rows: {"": 100 * (rows[ARZ] - CALIBRATED)},
            rates=(0, 1),
        ),
        "waves": uncertainty(
            "ARZ's follows the waves more than LWR's",
            "Correlation with the map higher by",
            "sd_with_mean",
            lambda rows: {"": rows[ARZ].abs() - rows[LWR].abs()},
            ["density"],
            digits=2,
        ),
        "constant": uncertainty(
            "LWR's is the more nearly constant", *flatter, beat([LWR], [ARZ]), ["density"]
        ),
        "flatter": uncertainty("LWR's flattens as probes are added", *flatter, fall([LWR])),
    }


TOPICS = {
    "highd": _on_highd,
    "ngsim": _on_ngsim,
    "loops": _with_loops,
    "shares": _on_shares,
    "likeness": _on_likeness,
    "uncertainty": _on_uncertainty,
}


@cache
def claims(topic: str, reading: str = "equal") -> dict[str, Parts]:
    """The claims on a topic, by a short name."""
    return TOPICS[topic](reading)


def headlines(reading: str = "equal") -> dict[str, Claim]:
    """The claims of the abstract and the conclusion."""

    def on_both_roads(text: str, name: str) -> Claim:
        return together(text, {NAMES[road]: claims(road, reading)[name]["speed"] for road in ROADS})

    highd = claims("highd", reading)
    alike = claims("likeness", reading)["cka"]
    calibrated = claims("uncertainty", reading)["calibrated"]
    return {
        "asm": on_both_roads("PEGP beats ASM with fixed widths", "asm"),
        "rotated": on_both_roads("PEGP beats GP-Rotated", "rotated"),
        "few": replace(highd["few"]["speed"], text="With few probes, ARZ beats LWR"),
        "many": replace(highd["many"]["speed"], text="With many, LWR beats ARZ"),
        "cka": together("ARZ's two terms are more alike than LWR's", alike),
        "calibrated": together("ARZ's uncertainty is calibrated", calibrated),
    }
