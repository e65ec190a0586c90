"""Pairing and running the notebooks."""

import ast
import hashlib
import json
import os
import shutil
import time
from pathlib import Path

import jupytext
import nbformat
import papermill
import progress
import prose
import site_markup
from nbclient.exceptions import DeadKernelError
from nbformat import NotebookNode

from pegp.files import atomic

ROOT = Path(__file__).resolve().parents[1]
KERNEL = {"display_name": "Python 3", "language": "python", "name": "python3"}
SETTINGS = ("PEGP_DATA", "PEGP_CHECK_RECORD")  # a run under other values is not resumed

SOLUTION = {"code_prompt_show": "Show the solution", "code_prompt_hide": "Hide the solution"}


class BuildError(Exception):
    """The message says what failed and where."""


def paired_text(source: Path) -> str:
    """The ``.ipynb`` of a percent file. It has no outputs, and the same bytes every time."""
    notebook = jupytext.read(source, fmt="py:percent")
    notebook.metadata = {"kernelspec": KERNEL, "language_info": {"name": "python"}}
    for position, cell in enumerate(notebook.cells, 1):
        cell.id = f"cell-{position}"
        cell.metadata = _metadata(cell.metadata)
    return nbformat.writes(nbformat.from_dict(notebook)) + "\n"


def _metadata(read: NotebookNode) -> dict[str, object]:
    """A cell's tags, and what makes Jupyter fold the cells that the site hides."""
    # Jupytext refuses to open a newer twin that would not give back even the source's blank lines.
    kept = {key: read[key] for key in ("tags", "lines_to_next_cell") if key in read}
    if prose.FOLDED & set(read.get("tags", [])):
        kept["jupyter"] = {"source_hidden": True}
    return kept


def refresh(page: Path) -> None:
    """Bring the numbers, links and citations in a page's source up to date."""
    if page.suffix == ".py" and (found := prose.SPHINX_MARKUP.search(prose.markdown_of(page))):
        print(f"{page.name} is not refreshed while it holds Sphinx markup, such as {found[0]}")
    elif (text := prose.refreshed(page)) != page.read_text("utf-8"):
        with atomic(page) as scratch:
            scratch.write_text(text, "utf-8", newline="\n")
        print(f"Refreshed {page.name}")


def sync(source: Path, backups: Path) -> Path:
    """Write the ``.ipynb`` from its source, keeping a copy if it holds later edits or outputs."""
    pair, edited = source.with_suffix(".ipynb"), source.stat().st_mtime
    before = paired_text(source)
    refresh(source)
    text = paired_text(source)
    if pair.exists():
        if pair.read_text("utf-8") == text:
            return pair
        if pair.stat().st_mtime > edited and pair.read_text("utf-8") != before:
            backups.mkdir(parents=True, exist_ok=True)
            kept = shutil.copy(
                pair, backups / f"{pair.stem}-{time.strftime('%Y%m%d-%H%M%S')}.ipynb"
            )
            print(f"{pair.name} was newer than {source.name}, its source. It is kept as {kept}.")
    with atomic(pair) as scratch:
        scratch.write_text(text, "utf-8", newline="\n")
    return pair


def run(pair: Path, executed: Path, size: str, resume: bool) -> NotebookNode:
    """Run a notebook into ``executed``. With ``resume``, a run on the same inputs is reused."""
    key = _fingerprint(pair, size)
    if resume and (earlier := _finished(executed, key)):
        return earlier
    executed.parent.mkdir(parents=True, exist_ok=True)
    cells = nbformat.read(pair, 4).cells
    if not any("parameters" in cell.metadata.get("tags", []) for cell in cells):
        raise BuildError(f'{pair.stem} has no cell tagged "parameters" that sets size.')
    start, relay = time.monotonic(), progress.Relay()
    try:
        notebook = papermill.execute_notebook(
            pair,
            executed,
            {"size": size},
            kernel_name="python3",
            cwd=pair.parent,
            progress_bar={"desc": pair.stem, "leave": False, "disable": None},
            stderr_file=relay,
            extra_arguments=[
                # A kernel that is being shut down may log the interrupt that it gets as an error.
                "--IPKernelApp.log_level=CRITICAL",
                f"--IPKernelApp.exec_lines={progress.TEXT_BARS}",
            ],
        )
    except (papermill.PapermillExecutionError, DeadKernelError) as error:
        raise BuildError(_failure(executed, error)) from None
    finally:
        relay.close()
    notebook.metadata["pegp"] = {"key": key, "size": size, "seconds": time.monotonic() - start}
    with atomic(executed) as scratch:
        nbformat.write(notebook, scratch)
    return notebook


def _finished(executed: Path, key: str) -> NotebookNode | None:
    """An earlier run, if its file is whole, its inputs were the same and it had its real data."""
    try:
        earlier = nbformat.read(executed, 4)
    except (OSError, ValueError, nbformat.ValidationError):
        return None
    same = earlier.metadata.get("pegp", {}).get("key") == key
    return earlier if same and not missing_data(earlier) else None


def missing_data(notebook: NotebookNode) -> list[NotebookNode]:
    """What ``common`` noted of each data set for which the simulated road stood in."""
    return _notes(notebook, "missing")


def recomputed(notebook: NotebookNode) -> set[str]:
    """The recorded runs that a chapter says it repeated, and found to agree with the record."""
    return {run for note in _notes(notebook, "recomputed") for run in note.recomputed}


def _notes(notebook: NotebookNode, key: str) -> list[NotebookNode]:
    outputs = [output for cell in notebook.cells for output in cell.get("outputs", [])]
    return [o.metadata for o in outputs if key in o.get("metadata", {})]


def for_the_page(notebook: NotebookNode) -> list[str]:
    """Take the plumbing out of an executed notebook. Returns what it wrote to standard error."""
    noise = []
    for cell in notebook.cells:
        tags = cell.metadata.get("tags", [])
        if cell.cell_type == "markdown":
            cell.source = site_markup.myst(cell.source)
        if "injected-parameters" in tags or ("parameters" in tags and _sets_only_size(cell)):
            cell.metadata.tags = ["remove-cell"]
        if "solution" in tags:
            cell.metadata.mystnb = SOLUTION
            cell.source = _without_explanation(cell.source.removeprefix("# Solution\n"))
        if written := progress.without_bars(_take_stderr(cell)):
            noise.append(f"{cell.id.replace('-', ' ')} wrote to standard error: {written}")
    record = notebook.metadata["pegp"]
    note = f"This chapter ran at size <code>{record['size']}</code> in {record['seconds']:.0f} s."
    notebook.cells.append(nbformat.v4.new_markdown_cell(f'<p class="run-note">{note}</p>'))
    return noise


def _take_stderr(cell: NotebookNode) -> str:
    streams = [output for output in cell.get("outputs", []) if output.get("name") == "stderr"]
    if streams:
        cell.outputs = [output for output in cell.outputs if output.get("name") != "stderr"]
    return "".join(stream.text for stream in streams)


def _sets_only_size(cell: NotebookNode) -> bool:
    return len(ast.parse(cell.source).body) == 1


def _without_explanation(code: str) -> str:
    """Drop a closing ``say(...)`` from a solution, since its output follows."""
    *before, last = ast.parse(code).body
    if before and ast.unparse(last).startswith("say("):
        return "\n".join(code.splitlines()[: last.lineno - 1]).rstrip()
    return code


def _failure(executed: Path, error: Exception) -> str:
    cells = nbformat.read(executed, 4).cells
    cell = [c for c in cells if c.metadata.get("papermill", {}).get("start_time")][-1]
    if isinstance(error, papermill.PapermillExecutionError):
        cause = f"{error.ename}: {error.evalue}\nThe full traceback is in {executed}."
        if error.ename == "PegpError" and os.environ.get("PEGP_CHECK_RECORD"):
            cause += "\nTo let results differ from the record, build with --experiment."
    else:
        cause = "Python died, perhaps for want of memory."
    code = "".join(f"    {line}\n" for line in cell.source.splitlines())
    return f"{executed.stem} failed in {cell.id.replace('-', ' ')}:\n\n{code}\n{cause}"


def _fingerprint(pair: Path, size: str) -> str:
    helpers = (pair.parent / "support").rglob("*.py")
    inputs = [pair, *helpers, ROOT / "requirements.lock"]
    inputs += [*(ROOT / "pegp").rglob("*"), *(ROOT / "data").rglob("*")]
    digest = hashlib.sha256(json.dumps([size, *map(os.environ.get, SETTINGS)]).encode())
    for path in sorted(inputs):
        if path.is_file() and path.suffix != ".pyc":
            digest.update(path.read_bytes())
    return digest.hexdigest()
