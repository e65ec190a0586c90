"""A stored run is reused for exactly as long as its code and its data are the same."""

import json
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import nbformat
import numpy as np
import pytest
import xarray as xr
from gpytorch.kernels import RBFKernel
from nbclient import NotebookClient

import pegp
from pegp.experiments import comparison, runner
from pegp.experiments.fingerprint import fingerprint
from pegp.experiments.measure import code_behind
from pegp.experiments.plan import VARIANTS, Variant
from pegp.tool import pipeline

X, T = 10.0 + 20 * np.arange(20), 5.0 + 10 * np.arange(20)
TRUTH = xr.DataArray(15 + 6 * np.sin((T + X[:, None] / 5) / 30), {"x": X, "t": T})
SOURCE = """
import numpy as np
LEVEL = 15
def level(scale=1):
    return round(scale * LEVEL, ndigits=2)
def method(observations, grid):
    return np.full(grid.shape, level())
"""


def defined(source):
    exec(source, names := {"__name__": "__main__"})
    return names["method"]


@pytest.fixture
def made(monkeypatch):
    """The runs that were really made."""
    runs, measure = [], runner.measure
    monkeypatch.setattr(runner, "measure", lambda run: runs.append(run) or measure(run))
    return runs


def error(method, store, truth=TRUTH):
    return pegp.compare({"Mine": method}, truth, store=store, progress=False)["mae"].item()


def test_an_edit_is_noticed_and_so_is_its_undoing(made, tmp_path):
    edited = SOURCE.replace("15", "20")
    first, second, third = (error(defined(text), tmp_path) for text in (SOURCE, edited, SOURCE))
    assert first == third != second and len(made) == 2
    assert error(defined(SOURCE), tmp_path, TRUTH + 3) != first


@pytest.mark.parametrize(
    ("old", "new", "matters"),
    [
        ("scale * LEVEL", "scale + LEVEL", True),
        ("scale=1", "scale=2", True),
        ("ndigits=2", "number=2", True),
        ("np.full", "np.tile", True),
        ("grid):\n", 'grid):\n    """Two\n    lines."""\n    # and a comment\n', False),
        ("LEVEL = 15", "LEVEL = 15\nshape = 3\ndef unrelated(): pass", False),
    ],
)
def test_only_an_edit_that_could_change_a_result_counts(old, new, matters):
    assert old in SOURCE
    before, after = (fingerprint(defined(text)) for text in (SOURCE, SOURCE.replace(old, new)))
    assert (before != after) == matters


def test_a_module_of_the_readers_is_followed_however_it_is_imported(tmp_path, monkeypatch):
    (tmp_path / "readers_idea.py").write_text("LEVEL = 15")
    monkeypatch.syspath_prepend(tmp_path)
    methods = [
        defined("import readers_idea\nmethod = lambda: readers_idea.LEVEL"),
        defined("import readers_idea\nmethod = lambda: (same := readers_idea).LEVEL"),
        defined("def method():\n    from readers_idea import LEVEL\n    return LEVEL"),
    ]
    before = list(map(fingerprint, methods))
    sys.modules["readers_idea"].LEVEL = 20
    assert not set(before) & set(map(fingerprint, methods))


def test_a_kernel_counts_by_its_values():
    first, second = RBFKernel(), RBFKernel()
    assert fingerprint(first) == fingerprint(second)
    second.lengthscale = 50.0
    assert fingerprint(first) != fingerprint(second)


def test_a_function_that_calls_estimate_hangs_on_the_methods(monkeypatch):
    calling = Variant("", defined("import pegp\nmethod = lambda *a: pegp.estimate(a[0], 'asm')"))
    plain = Variant("", defined(SOURCE))
    before = code_behind(calling), code_behind(plain)
    monkeypatch.setattr("pegp.methods.asm.estimate", lambda: None)
    assert code_behind(calling) != before[0] and code_behind(plain) == before[1]


def test_the_tool_counts_by_what_it_does_to_the_readings(made, tmp_path, monkeypatch):
    first, with_speeds = error("asm-paper", tmp_path), pipeline._with_speeds
    monkeypatch.setattr(pipeline, "_with_speeds", lambda *both: with_speeds(*both))
    assert error("asm-paper", tmp_path) == first and len(made) == 1
    monkeypatch.setattr(pipeline, "_with_speeds", lambda table, _: table.assign(speed=15.0))
    assert error("asm-paper", tmp_path) != first


CODES = """
import json
from pegp.experiments import measure, plan
print(json.dumps({name: measure.code_behind(plan.VARIANTS[name]) for name in plan.HEADLINE}))
"""


def test_another_checkout_differs_only_where_its_code_does(tmp_path):
    def edit(name, old, new):
        text = (path := tmp_path / "pegp" / name).read_text("utf-8")
        assert old in text
        path.write_text(text.replace(old, new, 1), "utf-8")

    shutil.copytree(Path(pegp.__file__).parent, tmp_path / "pegp")
    edit("methods/wave/constants.py", "\nNEIGHBOURS = ", "\nNEIGHBOURS = 1 + ")
    edit("tool/pipeline.py", "Unknown method", "No method")
    edit("methods/sparse.py", "Adam on the bound", "Adam")
    edit("methods/rotated.py", "\nNOISE = ", "\nNOISE = 2 * ")
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    there = subprocess.check_output([sys.executable, "-c", CODES], cwd=tmp_path, env=environment)
    codes = json.loads(there)
    changed = {name for name in codes if codes[name] != code_behind(VARIANTS[name])}
    assert changed == {"rotated", "wave"}


@pytest.mark.parametrize("zeros", [False, True])
@pytest.mark.parametrize("suffix", [".json", ".nc"])
def test_a_file_that_is_cut_short_or_ends_in_zeros_is_made_again(made, tmp_path, suffix, zeros):
    first = error("asm-paper", tmp_path)
    (path,) = tmp_path.glob(f"*{suffix}")
    path.write_bytes(path.read_bytes()[:-100] + bytes(100 if zeros else 0))
    assert [error("asm-paper", tmp_path) for _ in range(2)] == [first] * 2 and len(made) == 2


def test_a_stored_run_takes_the_label_that_is_asked_for(made, tmp_path):
    (run,) = comparison.trials(["asm-paper"], TRUTH)
    done, _ = comparison.carry_out([run], store=tmp_path, progress=False)
    again, _ = comparison.carry_out([replace(run, method="ASM")], store=tmp_path, progress=False)
    assert again[0].rows["errors"] == [done[0].rows["errors"][0] | {"method": "ASM"}]
    xr.testing.assert_allclose(again[0].field, done[0].field)
    assert len(made) == 1


NOTEBOOK = """
import functools, os, warnings
import numpy as np, pegp, xarray as xr
from gpytorch.kernels import RBFKernel
from pegp.experiments.plan import Variant

x, t, shape = 10.0 + 20 * np.arange(20), 5.0 + 10 * np.arange(20), "named like an attribute"
truth = xr.DataArray(15 + 6 * np.sin((t + x[:, None] / 5) / 30), {"x": x, "t": t})
parent = os.getpid()

class Sheared(RBFKernel):
    def forward(self, a, b, **options):
        return super().forward(a + a[:, :1] / 5, b + b[:, :1] / 5, **options)

def elsewhere(observations, grid):
    assert os.getpid() != parent
    warnings.warn("from a worker")
    return np.full(grid.shape, 15.0)

@functools.cache  # which cannot be sent
def level():
    return 15.0

methods = {"Kernel": Variant("", Sheared(), {"steps": 3})}
methods["Cached"] = lambda observations, grid: np.full(grid.shape, level())
alone = pegp.compare(methods, truth, rates=0.2, progress=False)
methods["Elsewhere"] = elsewhere
with warnings.catch_warnings(record=True) as said:
    shared = pegp.compare(methods, truth, rates=0.2, workers=2, progress=False)
assert np.allclose(shared["mae"], [*alone["mae"], alone["mae"][1]]), shared
first, second = (str(warning.message) for warning in said)
assert first == "from a worker" and "1 run(s)" in second and "is Cached" in second
"""


def test_workers_run_what_a_notebook_defines_and_say_nothing_else(capfd):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(NOTEBOOK)])
    NotebookClient(notebook, extra_arguments=["--log-level=ERROR"]).execute()
    assert notebook.cells[0].outputs == []
    # Now and then ipykernel stops before its own task that handles the request to stop has ended.
    own_task = r"Task was destroyed but it is pending!\ntask: .*/ipykernel/.*\n"
    assert re.sub(own_task, "", capfd.readouterr().err) == ""


@pytest.mark.filterwarnings("error::pegp.PegpWarning")  # or the runs could have been made here
def test_a_dask_cluster_gives_the_same():
    distributed = pytest.importorskip("distributed")
    methods = {"Mine": defined(SOURCE), "ASM": "asm-paper"}
    settings = {"n_workers": 1, "threads_per_worker": 1, "processes": True}
    with distributed.LocalCluster(host="127.0.0.1", dashboard_address=None, **settings) as cluster:
        there = pegp.compare(methods, TRUTH, scheduler=cluster.scheduler_address, progress=False)
    assert there["mae"].tolist() == pytest.approx(pegp.compare(methods, TRUTH)["mae"].tolist())


PARENT = """
import os, time
from pegp.experiments.runner import processes
with processes(1) as pool:
    worker = pool.submit(os.getpid).result()
    pool.submit(time.sleep, 120)
    print(worker, flush=True)
    time.sleep(120)
"""


@pytest.mark.skipif(os.name != "posix", reason="on Windows a worker cannot tell")
def test_a_worker_ends_when_its_parent_is_killed():
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    with subprocess.Popen([sys.executable, "-c", PARENT], **pipes) as parent:
        assert int(parent.stdout.readline()) != parent.pid
        parent.kill()
        # The worker shares the pipe, which therefore closes only when it has ended too.
        assert parent.communicate(timeout=30)[0] == b""
