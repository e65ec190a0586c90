"""A table as CSV and as LaTeX, behind links that need no server."""

import unicodedata
from base64 import b64encode
from html import escape

import pandas as pd

_LATEX = {
    **{sign: f"\\{sign}" for sign in "&%$#_{}"},
    **{sign: f"${sign}$" for sign in "<>|"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "[": "{[}",  # or it would be read as an option of the line break before it
    "−": "$-$",
    "–": "--",
    "±": r"$\pm$",
    "×": r"$\times$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "→": r"$\to$",
    "✓": r"$\surd$",
    "✕": r"$\times$",
    "\u2009": r"\,",
    "\u202f": r"\,",
}


def exports(frame: pd.DataFrame, name: str, fmt: str = ".2f", index: bool = True) -> str:
    """HTML that offers ``name.csv``, with every digit, and ``name.tex``, rounded by ``fmt``."""
    csv = _link("CSV", f"{name}.csv", "text/csv", frame.to_csv(index=index, lineterminator="\n"))
    tex = _link("LaTeX", f"{name}.tex", "application/x-tex", latex(frame, fmt, index))
    return f'<p class="table-exports">Download as {csv} or {tex}.</p>'


def latex(frame: pd.DataFrame, fmt: str = ".2f", index: bool = True) -> str:
    """A ``tabular`` for a document that uses the package booktabs."""
    if index:
        names = [name or "" for name in frame.index.names]
        frame = frame.set_axis(_without_repeats(frame.index))
        frame = frame.reset_index(names=names, allow_duplicates=True, col_level=-1)
    levels = range(frame.columns.nlevels)
    heads = [frame.columns.get_level_values(level) for level in levels]
    sides = "".join("r" if pd.api.types.is_numeric_dtype(kind) else "l" for kind in frame.dtypes)
    labels = len(names) if index else 0
    formats = [""] * labels + [fmt] * (frame.shape[1] - labels)
    rows = [map(_cell, row, formats) for row in frame.itertuples(index=False)]
    lines = [
        rf"\begin{{tabular}}{{{sides}}}",
        r"\toprule",
        *(" & ".join(map(_cell, head)) + r" \\" for head in heads),
        r"\midrule",
        *(" & ".join(row) + r" \\" for row in rows),
        r"\bottomrule",
        r"\end{tabular}",
    ]
    return "\n".join(lines) + "\n"


def _without_repeats(index: pd.Index) -> pd.Index:
    """An outer label stands only on the first of its rows."""
    if index.nlevels == 1:
        return index
    labels = index.to_frame(index=False).astype(object)
    repeats = labels.eq(labels.shift()).cummin(axis=1)
    return pd.MultiIndex.from_frame(labels.mask(repeats, ""))


def _cell(value: object, fmt: str = "") -> str:
    if pd.isna(value) is True:
        return "--"
    text = format(value, fmt).replace("-", "−") if isinstance(value, float) else str(value)
    return "".join(map(_character, text))


def _character(sign: str) -> str:
    name = unicodedata.name(sign, "")
    if name.startswith("GREEK SMALL LETTER"):
        return f"$\\{name.split()[-1].lower().replace('lamda', 'lambda')}$"
    return _LATEX.get(sign, sign)


def _link(text: str, file: str, kind: str, content: str) -> str:
    address = f"data:{kind};charset=utf-8;base64,{b64encode(content.encode()).decode()}"
    return f'<a download="{escape(file)}" href="{address}">{text}</a>'
