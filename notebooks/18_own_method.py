# %% [markdown]
# # Your own method
#
# **You will learn** to set an idea of yours beside the paper's methods, on a public road or on your own
# data. One call, `pegp.compare`, gives every method the same readings and keeps the truth to itself.

# %% tags=["parameters"]
size = "quick"
road = "highd"  # or "ngsim", "us101", "simulated"
rate = 0.1  # the share of vehicles that are probes, up to 0.5
draw = [3, 4, 5]  # which of them, up to 9; one or a list. Draws 0 to 2 chose our defaults.
rivals = ["arz-joint", "rotated", "wave"]  # any names in errors.csv; leads are over the first
paper = ["asm-paper", "rotated", "lwr-joint", "arz-joint"]
inducing = None  # or a number of inducing points
workers = 2

# %% tags=["hide-input"]
# Import the tools, and set up
import tempfile
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from gpytorch.kernels import MaternKernel, ScaleKernel
from scipy.interpolate import griddata
from support.common import NAMES, available, say, setup, show, table

import pegp
from pegp import cases, simulate
from pegp.experiments.plan import VARIANTS
from pegp.field import make_field
from pegp.plots import panels

setup(size)
draws = np.ravel(draw).tolist()
road = road if available(road) else "simulated"
labels = {name: entry.label for name, entry in VARIANTS.items()}
if size == "smoke":
    draws, rivals, paper, inducing, workers = draws[:1], ["asm-paper"], ["asm-paper"], 10, 1
setting = f"{NAMES[road]}, {100 * rate:g} % probes"

# %% [markdown]
# <a id="own-method-function"></a>
# ## A method is a function
#
# It takes the readings, a DataFrame with the columns `t`, `x`, `speed`, `density`, `flow` and `id` in SI units,
# and a grid. It returns a speed for every cell, with a row for each of `grid.x` and a column for each of
# `grid.t`. This one interpolates in
# straight lines, after shearing time so that a jam wave of −5 m/s stands still. Dividing $x$ by 20 makes
# 20 m along the wave count as one second across it.


# %%
def sheared(observations, grid, wave=-5.0):
    shear = np.array([[1 / 20, -1 / wave], [0, 1]])  # from (x, t) to (x / 20, t − x / wave)
    known = observations[["x", "t"]].to_numpy() @ shear, observations["speed"]
    linear, nearest = (griddata(*known, grid.points() @ shear, m) for m in ("linear", "nearest"))
    return np.where(np.isnan(linear), nearest, linear).reshape(grid.shape)


# %% tags=["hide-input"]
# Draw its map, with and without the shear.
case = cases.load(road, "probes", rate, draws[0])
items = {"Truth": case.truth, "Probes": case.observations}
for heading, wave in (("No shear", np.inf), ("Sheared", -5.0)):
    items[heading] = make_field(case.grid, {"speed": sheared(case.observations, case.grid, wave)})
show(
    panels(items, "speed", title=f"Just computed: {setting}, draw {draws[0]}"),
    alt="The true speed, the probes, and two interpolated maps. In the sheared one the jams' "
    "stripes run straight across the gaps between probes.",
)

# %% [markdown]
# <a id="own-method-compare"></a>
# ## Or a kernel
#
# Any GPyTorch kernel over $(x, t)$ is fitted to speed by the inference of [chapter 5](05_inference.ipynb),
# afresh for each draw. Its default values will do. We enter both, beside methods that have names.

# %%
methods = {"Sheared": sheared, "Matérn": ScaleKernel(MaternKernel(ard_num_dims=2))}
methods |= {name: name for name in rivals}
options = {"inducing": inducing, "workers": workers, "store": True}
scores = pegp.compare(methods, road, rates=rate, draws=draws, **options)
speed = scores[scores["quantity"] == "speed"]
leads = pegp.leads(speed, rivals[0])

# %% tags=["hide-input"]
# Show the means over the draws, and each lead with its interval.
means = speed.groupby("method", sort=False)[["mae", "coverage_95", "seconds"]].mean()
rival, texts = labels[rivals[0]], {}
for lead in leads.itertuples():
    interval = f" ({lead.low:.0f} to {lead.high:.0f})" if lead.draws > 1 else ""
    texts[lead.method] = f"{lead.lead:.0f}{interval}: {lead.outcome}".replace("-", "−")
columns = {
    "MAE (km/h)": means["mae"],
    f"Lead over {rival} (%)": pd.Series(texts, dtype=object),
    "Within its 95 % interval (%)": (100 * means["coverage_95"]).map("{:.0f}".format, "ignore"),
    "CPU (s)": means["seconds"].map("{:.1f}".format),
}
table(
    pd.DataFrame(columns, means.index).rename(labels).rename_axis(None),
    caption=f"This run: speed on {setting}, draws {', '.join(map(str, draws))}.",
)
verbs = {"win": "beat", "tie": "tie with", "loss": "lose to"}
for outcome in leads.loc[leads["method"] == "Sheared", "outcome"]:
    say(f"Here, four lines of interpolation {verbs[outcome]} {rival}.")

# %% [markdown]
# A lead is by how many per cent a method's error lies below the rival's, paired draw by draw. It is a tie
# unless its 95 % interval excludes zero. The draws share one day's traffic, so try a second road before
# you claim a win. Interpolation says nothing of its own error; to be scored on that, return
# `{"speed": ..., "speed_sd": ...}`. You may add a `density`; on highD and NGSIM it is otherwise derived from
# speed, as the truth's is, and is no separate evidence.
#
# With `store`, a run is reused until its code or its readings change. A method that fails is named in a
# warning, and the others keep their rows.
#
# <a id="own-method-road"></a>
# ## The paper's experiment on your trajectories
#
# The road may be a table of every vehicle in one lane, such as your licensed highD or NGSIM file. The
# truth then comes from [Edie's definitions](01_data.ipynb), so its density is measured, and each probe
# reads its cell's. A simulated table stands in for yours.

# %%
tracks = simulate.road(length=400, duration=600)[["id", "t", "x", "speed"]]
trajectories = pegp.read(tracks, units={"t": "s", "x": "m", "speed": "m/s"})  # or a file's name
scores = pegp.compare(paper, trajectories, rates=[0.05, 0.2], dx=10, dt=5, **options)
errors = scores.pivot_table("mae", "method", ["quantity", "rate"], sort=False)

folder = Path(tempfile.mkdtemp())  # or a folder of yours
scores.to_csv(folder / "scores.csv", index=False)
errors.to_latex(folder / "errors.tex", float_format="%.2f")

# %% tags=["hide-input"]
# Show the table.
units = {"speed": "Speed (km/h)", "density": "Density (veh/km)"}
errors = errors[list(units)].rename(labels).rename(columns=units | {0.05: "5 %", 0.2: "20 %"})
table(
    errors.rename_axis(index=None, columns=[None, None]),
    caption="This run: MAE on simulated trajectories, from one draw of probes.",
    export="own-road",
)

# %% [markdown]
# The road may also be [a matrix of true speeds](../book/api.md), and the sensors may be `loops`.
# `table="shares"` and `table="similarity"` give the measures of [chapter 10](10_ablation.ipynb). To put
# a method or a road into the book's own tables, [add one entry](../book/architecture.md).
#
# ## Exercise
#
# Set `wave=5.0`, as if jams ran downstream. Is a wrong shear worse than none?

# %% tags=["solution", "hide-cell"]
# Solution
waves = {"right": -5.0, "none": np.inf, "wrong": 5.0}
entries = {name: partial(sheared, wave=wave) for name, wave in waves.items()}
tried = pegp.compare(entries, road, rates=rate, draws=draws, progress=False)
mae = tried[tried["quantity"] == "speed"].groupby("method")["mae"].mean()
assert np.isclose(mae["right"], means.loc["Sheared", "mae"])
say(
    f"The MAE is {mae['right']:.1f} km/h with the shear, {mae['none']:.1f} with none and "
    f"{mae['wrong']:.1f} with the wrong one."
)
