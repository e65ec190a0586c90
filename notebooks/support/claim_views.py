"""The tables and the figure in which the front page and the verdicts show the paper's claims."""

from collections.abc import Iterable, Sequence
from dataclasses import replace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from pegp.plots import COLOURS
from support.claims import ARZ, CALIBRATED, LWR, Claim, claims, headlines
from support.common import NAMES, say, show, verdict_mark
from support.results import LABELS, half_interval, span
from support.ruled import ruled

READING_NAMES = {
    "equal": "Equal care",
    "probable": "As probably run",
    "mixed": "Our fit, their baselines",
    "third": "A third of the pressure",
}
_TABLE_1 = "[Table 1](../notebooks/06_highd.ipynb#table-1)"
_BOTH_ROADS = f"{_TABLE_1}, [Table 2](../notebooks/07_ngsim.ipynb#table-2)"
# For each headline: where its rows are, and the words around a range of its effect.
_WORDING = {
    "asm": (_BOTH_ROADS, "{} % less error"),
    "rotated": (_BOTH_ROADS, "{} % less error"),
    "few": (_TABLE_1, "{} % less error"),
    "many": (_TABLE_1, "{} % less error"),
    "cka": ("[Table 5](../notebooks/10_ablation.ipynb#table-5)", "CKA higher by {}"),
    "calibrated": (
        "[coverage](../notebooks/11_uncertainty.ipynb#uncertainty-calibration)",
        "95 % intervals cover {} %",
    ),
}
_MARKERS = ("o", "s", "^", "D")
_OTHER_COLOURS = ("#000000", "#0072b2", "#009e73", "#999999")


def markdown_table(heads: Sequence[str], rows: Iterable[Sequence[str]]) -> None:
    lines = [heads, ["---"] * len(heads), *rows]
    text = "\n".join(f"| {' | '.join(line)} |" for line in lines)
    say(f'<div class="claims">\n\n{text}\n\n</div>')


def _span(values: Sequence[float], digits: int = 0) -> str:
    if np.isnan(values).all():
        return "–"
    return span(values, f"z.{digits}f")  # z turns a negative zero into a plain one


def _counts(claim: Claim) -> str:
    return "\u00a0/\u00a0".join(map(str, claim.counts))


def _in_words(name: str, claim: Claim) -> str:
    effects, words = claim.our_effects, _WORDING[name][1]
    if name == "calibrated":
        effects = [100 * CALIBRATED + effect for effect in effects]
    low, high = min(effects), max(effects)
    if "less error" in words and low < 0 < high:
        return f"{-low:.0f} % more error to {high:.0f} % less"
    if "less error" in words and high < 0:
        return f"{span([-low, -high])} % more error"
    return words.format(_span(effects, claim.digits))


def headline_table() -> None:
    """Each claim of the abstract and the conclusion, with its verdict in the two readings."""
    readings = {reading: headlines(reading) for reading in ("equal", "probable")}
    rows = []
    for name, claim in readings["equal"].items():
        links, words = _WORDING[name]
        printed = _span(claim.printed_effects, claim.digits)
        theirs = "not measured" if printed == "–" else words.format(printed)
        verdicts = [
            f"{verdict_mark(found[name].word)}<br>{_in_words(name, found[name])}"
            for found in readings.values()
        ]
        rows.append([f"**{claim.text}**: {theirs} ({links})", *verdicts])
    markdown_table(["The paper's claim", *map(READING_NAMES.get, readings, readings)], rows)


def readings_table() -> None:
    """The claims on errors of speed, road by road, with their verdict in every reading."""
    asked = [("highd", "asm"), ("ngsim", "asm"), ("loops", "asm")]
    asked += [("highd", "rotated"), ("ngsim", "rotated"), ("loops", "rotated")]
    asked += [("highd", "few"), ("highd", "many")]
    rows = []
    for topic, name in asked:
        cells = []
        for reading in READING_NAMES:
            claim = claims(topic, reading)[name]["speed"]
            judged = claim.asked and (reading != "third" or topic == "highd")
            cells.append(f"{verdict_mark(claim.word)}<br>{_counts(claim)}" if judged else "–")
        rows.append([f"{claim.text}: {NAMES.get(topic, 'loops')}", *cells])
    markdown_table(["Claim, and hold / tie / fail", *READING_NAMES.values()], rows)


def detail_table(caption: str, *topics: str) -> None:
    """Folded: a row for each claim and each output or regime, with what its verdict rests on."""
    rows = {}
    for topic in topics:
        for name, parts in claims(topic).items():
            for part, claim in parts.items():
                other = claims(topic, "probable")[name][part]
                rows[f"{claim.text}. {claim.measure}:", part.replace("w1", "w₁")] = {
                    "Equal care": claim.word,
                    "Paper": _span(claim.printed_effects, claim.digits),
                    "Ours": _span(claim.our_effects, claim.digits),
                    "Hold / tie / fail": _counts(claim),
                    "As probably run": other.word if other.asked else "–",
                }
    ruled(pd.DataFrame(rows).T, caption, folded=True)


def effects_figure() -> None:
    """Every comparison behind the headlines, with its interval and the paper's value."""
    panels = [
        replace(claim, text=f"{claim.text} on {NAMES[road]}")
        for name in ("asm", "rotated")
        for road in ("highd", "ngsim")
        for claim in [claims(road)[name]["speed"]]
    ]
    panels += list(headlines().values())[2:]
    figure, axes = plt.subplots(4, 2, figsize=(8, 10.4))
    for ax, claim in zip(axes.flat, panels, strict=True):
        _effects(ax, claim)
    figure.suptitle("With equal care. Above zero favours the claim; × is the paper's value.")
    figure.supxlabel("Penetration rate (%)", size="medium")
    show(
        figure,
        alt="Eight panels of effects with 95 % intervals. The lead over ASM is above zero. The "
        "lead over GP-Rotated is mostly below it. ARZ and LWR differ much less than in the paper.",
    )


def _effects(ax: Axes, claim: Claim) -> None:
    names = list(dict.fromkeys(name for name, _ in claim.asked))
    rates = sorted({rate for _, rate in claim.asked})
    models = {LABELS[LWR]: COLOURS["lwr"], LABELS[ARZ]: COLOURS["arz"]}
    for index, name in enumerate(names):
        series = {rate: found for (key, rate), found in claim.asked.items() if key == name}
        places = [rates.index(rate) + 0.2 * (index - (len(names) - 1) / 2) for rate in series]
        colour = models.get(name, _OTHER_COLOURS[index])
        ax.errorbar(
            places,
            [found.mean for found in series.values()],
            [half_interval(found.effects) for found in series.values()],
            marker=_MARKERS[index],
            markersize=4.5,
            linestyle="none",
            elinewidth=1.1,
            color=colour,
            label=name.replace("density", "derived density"),
        )
        ax.plot(places, [found.printed for found in series.values()], "x", color=colour)
    ax.axhline(0, color="0.3", linewidth=0.8)
    ax.set_xticks(range(len(rates)), [f"{100 * rate:g}" for rate in rates])
    ax.set(title=claim.text, ylabel=claim.measure, xlim=(-0.5, len(rates) - 0.5))
    if len(names) > 1:
        low, high = ax.get_ylim()
        ax.set_ylim(low, high + 0.3 * (high - low))  # room for the legend
        ax.legend(loc="upper left", ncols=2, fontsize="x-small", columnspacing=0.6, handletextpad=0)
