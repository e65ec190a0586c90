"""``python -m support.table``: one of the paper's tables, for the draws that you choose."""

from pathlib import Path
from typing import Any

import click
import pandas as pd

from pegp.errors import PegpError
from pegp.experiments.plan import JOINT, RATES, VARIANTS
from pegp.files import atomic
from support.exporting import latex
from support.laboratory import Experiment, agreement, experiment, on_record
from support.results import THEIRS
from support.side_by_side import side_by_side

# The recorded table behind each of the paper's, and its experiment.
_ON_HIGHD = {"road": "highd", "rates": RATES["highd"]}
TABLES: dict[str, tuple[str, dict[str, Any]]] = {
    "1": ("errors", {"methods": THEIRS, **_ON_HIGHD}),
    "2": ("errors", {"methods": THEIRS, "road": "ngsim", "rates": RATES["ngsim"]}),
    "3": ("errors", {"methods": THEIRS, "road": "ngsim", "loops": True}),
    "4": ("shares", {"methods": list(JOINT), **_ON_HIGHD}),
    "5": ("similarity", {"methods": list(JOINT), **_ON_HIGHD}),
}


_METHODS = "\n".join(f"{name:26} {variant.label}" for name, variant in VARIANTS.items())


@click.command(epilog=f"\b\n{_METHODS}")
@click.argument("table", type=click.Choice(list(TABLES)))
@click.argument("draws", nargs=-1, type=click.IntRange(0))
@click.option("--rate", multiple=True, type=float, help="A share, such as 0.1. Repeatable.")
@click.option("--method", multiple=True, help="One of the names below. Repeatable.")
@click.option("--out", type=click.Path(dir_okay=False, path_type=Path), help="A .csv or .tex file.")
@click.option("--alone", is_flag=True, help="Leave out the paper's values and the record.")
def main(
    table: str,
    draws: tuple[int, ...],
    rate: tuple[float, ...],
    method: tuple[str, ...],
    out: Path | None,
    alone: bool,
) -> None:
    """Compute the paper's TABLE as a mean over DRAWS, beside its values and the record's.

    A draw is one random choice of probe vehicles, and the default is draw 3. The rates and the
    methods are the paper's, unless you give others.
    """
    if out and (out.suffix not in (".csv", ".tex") or not out.parent.is_dir()):
        raise click.UsageError("--out must end in .csv or .tex, and its folder must exist.")
    name, choices = TABLES[table]
    if rate:
        choices = choices | {"rates": rate, "loops": None}
    if method:
        choices = choices | {"methods": method}
    try:
        run = experiment(**choices, draws=draws or 3, quiet=True)
        if name not in run.tables:
            raise PegpError(f"Table {table} needs a method with two terms, such as lwr-joint.")
        found = side_by_side(run, name).of(run, alone)
        notes = [found.sources, _units(name, run, alone), agreement(on_record(run))]
        _present(found.whole, ".2f" if name == "errors" else ".3f", notes, out)
    except (PegpError, OSError) as error:
        raise click.ClickException(str(error)) from error


def _units(name: str, run: Experiment, alone: bool) -> str:
    converted = name == "errors" and run.road == "highd" and not alone
    return "The paper's speeds are times 3.6." if converted else ""


def _present(numbers: pd.DataFrame, fmt: str, notes: list[str], out: Path | None) -> None:
    notes = [note for note in notes if note]
    click.echo(numbers.to_string(na_rep="–", float_format=lambda value: format(value, fmt)))
    click.echo("\n".join(notes))
    if out:
        comments = "".join(f"% {note}\n" for note in notes)
        text = comments + latex(numbers, fmt) if out.suffix == ".tex" else numbers.to_csv()
        with atomic(out) as scratch:
            scratch.write_text(text, encoding="utf-8")


if __name__ == "__main__":
    main()
