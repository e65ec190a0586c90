"""What every chapter needs in order to show its work. See book/contributing.md."""

import io
import os
from html import escape
from pathlib import Path
from typing import TypeVar

import matplotlib.pyplot as plt
import pandas as pd
from IPython import get_ipython
from IPython.display import Image, Markdown, display
from matplotlib.figure import Figure

import pegp
from pegp import cases, plots
from pegp.cases.datasets import DataUnavailable, NoNetwork, fetch, registry
from support.exporting import exports

ROOT = Path(__file__).resolve().parents[2]
RESULTS = ROOT / "data" / "results"
SIZES = ("smoke", "quick", "full")
NAMES = {
    **{dataset: road.label for dataset, road in cases.ROADS.items()},
    "i5": "I-5",
    "a5": "the A5",
    "century": "Mobile Century",
    "pems": "the PeMS export",
}
# How the names of a data set's files begin. A road is not listed if one case reads them all.
FILES = {
    "highd": ("Lucky-Fan/GP_TSE/data/HighD/",),
    "ngsim": ("Lucky-Fan/GP_TSE/data/NGSIM/",),
    "highd_lanes": ("Lucky-Fan/GP_TSE/data/HighD_multilane/",),
    "i24": ("trafficwaves/ASMx/data/processed_data/",),
    "i24_mornings": ("trafficwaves/ASMx/data/processed_data/",),
    "aimsun": ("Lab-Work/AIMSUN_with_AVs/",),
    "i5": ("asu-trans-ai-lab/cbi_plus/",),
    "a5": ("akegermany/asm/",),
    "century": ("jiawlu/Traffic_State_Estimation-Computational_Graph/",),
    "pems": ("ChengTraffic/Polynomial-Arrival-Queue-PAQ/",),
}
VERDICTS = {
    "Reproduced": ("reproduced", "✓"),
    "Partly": ("partly", "◐"),
    "Not reproduced": ("not-reproduced", "✕"),
    "Can't tell": ("cant-tell", "?"),
}

T = TypeVar("T")
_size = "quick"
_missing: set[str] = set()


def setup(size: str = "quick") -> None:
    """Check the notebook's parameter and apply the book's plot style."""
    global _size
    if size not in SIZES:
        raise pegp.PegpError(f"size must be one of {', '.join(SIZES)}, not {size!r}.")
    _size = size
    if shell := get_ipython():
        shell.run_line_magic("matplotlib", "inline")  # first, or it would undo the style
    plt.style.use(plots.STYLE)


def by_size(smoke: T, quick: T, full: T) -> T:
    """The value for the size at which the notebook is running."""
    return (smoke, quick, full)[SIZES.index(_size)]


def show(figure: Figure, alt: str) -> None:
    """Show a figure. ``alt`` says what it shows, for a reader who cannot see it."""
    dpi = by_size(70, 150, 150)
    figure.savefig(png := io.BytesIO(), format="png", dpi=dpi, metadata={"Description": alt})
    plt.close(figure)
    display(Image(png.getvalue(), width=round(100 * figure.get_figwidth()), alt=escape(alt)))


def say(markdown: str) -> None:
    """Show a computed sentence or paragraph as prose. It is plain Markdown, with mathematics."""
    display(Markdown(markdown))


def verdict_mark(word: str) -> str:
    """A verdict with its sign and colour, as inline HTML for ``say`` or a Markdown table."""
    if word not in VERDICTS:
        raise pegp.PegpError(f"A verdict must be one of {', '.join(VERDICTS)}, not {word!r}.")
    style, sign = VERDICTS[word]
    return f'<span class="verdict {style}"><span aria-hidden="true">{sign}</span> {word}</span>'


def table(
    frame: pd.DataFrame,
    fmt: str = ".2f",
    caption: str = "",
    index: bool = True,
    folded: bool = False,
    export: str = "",
) -> None:
    """Show a table whose text stays text.

    A ``folded`` one opens when its caption is clicked. With ``export``, it can be downloaded
    under that name, as CSV and as LaTeX.
    """
    wordy = any(isinstance(cell, str) and len(cell) > 30 for cell in frame.to_numpy().flat)
    unnamed = frame.rename_axis(columns=[None] * frame.columns.nlevels)
    body = (frame if index else unnamed).to_html(
        index=index,
        border=0,
        na_rep="–",
        float_format=lambda value: format(value, fmt).replace("-", "−"),
        classes=["tex2jax_ignore", "mathjax_ignore", *(["words"] if wordy else [])],
    )
    html = f'<div class="table-scroll" tabindex="0">{body}</div>'
    if export:
        html += exports(frame, export, fmt, index)
    tag = "summary" if folded else "p"
    if caption:
        html = f'<{tag} class="table-caption mathjax_ignore">{escape(caption)}</{tag}>{html}'
    if folded:
        html = f'<details class="folded">{html}</details>'
    display({"text/html": html, "text/plain": frame.to_string(index=index)}, raw=True)


def available(dataset: str) -> bool:
    """Fetch every file of a data set. If any cannot be had, say so on the page, and give False."""
    if dataset not in _missing:
        try:
            _fetch_whole(dataset)
        except DataUnavailable as error:
            _announce(dataset, error)
    return dataset not in _missing


def _fetch_whole(dataset: str) -> None:
    if dataset not in FILES:
        cases.load(dataset)
    for name in registry():
        if name.startswith(FILES.get(dataset, ())):
            fetch(name)


def load(dataset: str, scenario: str = "probes", rate: float = 0.05, draw: int = 0) -> cases.Case:
    """A real case or, with a notice on the page, the simulated one if it cannot be had."""
    if dataset not in _missing:
        try:
            return cases.load(dataset, scenario, rate, draw)
        except DataUnavailable as error:
            _announce(dataset, error)
    return cases.load("simulated", scenario, rate, draw)


def fetch_all(dataset: str, *names: str) -> list[Path]:
    """The paths of a data set's files or, with a notice on the page, none."""
    try:
        return [fetch(name) for name in names]
    except DataUnavailable as error:
        _announce(dataset, error)
        return []


def is_real(case: cases.Case) -> bool:
    return not case.truth.attrs.get("simulated")


def name_of(dataset: str) -> str:
    """What to call the road that ``load(dataset)`` gave."""
    return NAMES["simulated" if dataset in _missing else dataset]


def _announce(dataset: str, error: DataUnavailable) -> None:
    _missing.add(dataset)
    text = (
        f"The data for {NAMES[dataset]} could not be found or downloaded. What this page computes "
        "for it uses a simulated road instead. Anything marked as recorded is from the real data."
    )
    html = (
        '<div class="admonition warning alert-warning">'
        f'<p class="admonition-title">Simulated data</p><p>{escape(text)}</p></div>'
    )
    if offline := isinstance(error, NoNetwork):
        os.environ["PEGP_OFFLINE"] = "1"  # one wait is enough for a chapter
    # The build script reads the metadata, to repeat the notice in the terminal.
    metadata = {"missing": dataset, "cause": str(error), "offline": offline}
    display({"text/html": html, "text/plain": text}, raw=True, metadata=metadata)
