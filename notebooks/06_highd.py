# %% [markdown]
# # Probes on highD
#
# **What we found.** Our speed errors for the three Gaussian processes are <span data-n="apart">0.82 to 1.34</span> times
# the paper's, once its units are put right. From 10 % probes, PEGP-LWR and PEGP-ARZ both beat the
# adaptive smoothing method (ASM) with the paper's fixed widths. But when every method gets equal care,
# they lack the paper's lead over GP-Rotated. The paper shows that lead in <span data-n="asked">7</span> of its 12
# comparisons of speed, and of those our runs win <span data-n="wins">1</span> and lose <span data-n="losses">4</span>.
#
# **You need** the [problem and its scores](01_data.ipynb). Change any value in the next cell, and run
# the chapter again: your result appears beside the paper's and ours.

# %% tags=["parameters"]
size = "quick"
road = "highd"  # or "highd_lane3", "ngsim", "us101", "simulated"
rate = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]  # the share of vehicles that are probes; one or a list
draw = 3  # which vehicles those are, 0 to 9; one or a list
methods = ["asm-paper", "rotated", "lwr-joint", "arz-joint"]  # or "asm", "wave", ...
inducing = None  # the number of inducing points; None lets it grow with the readings

# %% tags=["hide-input"]
# Import the tools, and set up
import gpytorch
import matplotlib.pyplot as plt
import numpy as np
import torch
from scipy import stats
from support.charts import lead_plot
from support.common import load, say, setup, show
from support.laboratory import experiment
from support.record_check import as_derived
from support.results import in_kmh, judged, quoted
from support.side_by_side import error_tables, lead_table

import pegp
from pegp.experiments import figures, tables
from pegp.methods import asm, rotated
from pegp.observations import cell_means

setup(size)

# %% [markdown]
# <a id="highd-methods"></a>
# ## What does PEGP have to beat?
#
# The paper has two baselines, and each fits in a few lines. We try them on one *draw*, a random choice
# of which vehicles are probes, as published by [Wu et al. (2024)](https://doi.org/10.1016/j.trc.2024.104646 "wu2024").
#
# **ASM** ([Treiber et al., 2011](https://arxiv.org/abs/0909.4467 "treiber2011")) is a weighted mean. A reading at a distance $\xi$ and a time lag $s$
# gets the weight
#
# <a id="highd-asm"></a>
#
# $$
# \exp\!\Big(-\frac{|\xi|}{\sigma} - \frac{|s - \xi/c|}{\tau}\Big).
# \tag{6.1}
# $$
#
# The mean is taken twice, with $c$ the speed of jam waves and that of free traffic. The slower the
# road, the more the first counts.

# %%
case = load("highd", "probes", rate=0.1, draw=3)
points = case.grid.points()  # the (x, t) of every cell
readings = cell_means(case.observations, case.grid, "speed").ravel()
seen = np.isfinite(readings)


def asm_weight(xi, s, c, sigma=200, tau=10):
    return np.exp(-abs(xi) / sigma - abs(s - xi / c) / tau)


def adaptive_smoothing(place):
    xi, s = (place - points[seen]).T
    jam = np.average(readings[seen], weights=asm_weight(xi, s, c=-15 / 3.6))
    free = np.average(readings[seen], weights=asm_weight(xi, s, c=80 / 3.6))
    slowest = 3.6 * min(jam, free)  # km/h
    congested = (1 + np.tanh((60 - slowest) / 20)) / 2
    return congested * jam + (1 - congested) * free


by_hand = [adaptive_smoothing(place) for place in points[::97]]
field = pegp.estimate(case.observations, "asm", settings=asm.Settings(), **case.arguments)
as_derived("ASM", np.allclose(by_hand, field["speed"].values.ravel()[::97], atol=1e-3))

# %% [markdown]
# The paper fixes the widths $\sigma$ and $\tau$. A Gaussian process learns its scales, so we also run
# a *tuned* ASM, which chooses its settings by leaving probes out.
#
# **GP-Rotated** ([Wu et al., 2024](https://doi.org/10.1016/j.trc.2024.104646 "wu2024")) is the [sparse Gaussian process](05_inference.ipynb) with a kernel
# that knows no traffic equation. It counts a lag in cells of 3 m by 5 s, turns it through an angle
# $\theta$, and has one length scale along the waves and one across them:
#
# <a id="highd-rotated"></a>
#
# $$
# \begin{aligned}
# a &= \big(\tfrac{\xi}{3}\cos\theta - \tfrac{s}{5}\sin\theta\big) / \ell_a, \\
# b &= \big(\tfrac{\xi}{3}\sin\theta + \tfrac{s}{5}\cos\theta\big) / \ell_b, \\
# k &= \sigma_f^2\,\Big(1 + \frac{a^2 + b^2}{2\alpha}\Big)^{-\alpha}.
# \end{aligned}
# \tag{6.2}
# $$
#
# All five parameters are learned. The paper gives no starting angle, so we start along the jam waves.


# %%
def rotated_kernel(xi, s, theta, scales=(150, 13), variance=0.2, alpha=1):
    along = (xi / 3 * np.cos(theta) - s / 5 * np.sin(theta)) / scales[0]
    across = (xi / 3 * np.sin(theta) + s / 5 * np.cos(theta)) / scales[1]
    return variance * (1 + (along**2 + across**2) / (2 * alpha)) ** -alpha


theta = np.arctan((1 / 5) / (5 / 3))  # in 1 s a jam wave moves 5 m upstream

# %% tags=["hide-input"]
# Check the kernel against the library's, and draw both shapes.
xi, s = np.meshgrid(np.linspace(-400, 400, 81), np.linspace(-200, 200, 161), indexing="ij")
lags = torch.tensor(np.column_stack([xi.ravel(), s.ravel()]))
library = rotated.starting_kernel().forward(lags, torch.zeros_like(lags[:1])).detach()
as_derived("rotated kernel", np.allclose(rotated_kernel(xi, s, theta).ravel(), library.ravel()))

shapes = {
    "ASM's weight in a jam": asm_weight(xi, s, -15 / 3.6),
    "GP-Rotated's kernel, before it is fitted": rotated_kernel(xi, s, theta, variance=1),
}
figure, axes = plt.subplots(1, 2, figsize=(8, 2.7), sharey=True)
for ax, (title, shape) in zip(axes, shapes.items(), strict=True):
    image = ax.pcolormesh(s, xi, shape, cmap="Blues", vmin=0, vmax=1)
    ax.set(title=title, xlabel="Time lag (s)")
axes[0].set_ylabel("Distance (m)")
figure.colorbar(image, ax=axes, label="Relative to the peak")
show(figure, alt="Two ridges that lean upstream as time passes. ASM's is much the narrower.")

# %% [markdown]
# Both lean along the jams, so neither baseline is ignorant of traffic.
#
# <a id="highd-run"></a>
# ## The experiment
#
# One call gives every method the same readings at every rate, and scores each map against the truth.
# `experiment` is [`pegp.compare`](18_own_method.ipynb) on all cores, with a store that keeps each fit
# until its code changes.

# %%
run = experiment(methods, road, rates=rate, draws=draw, inducing=inducing)

# %% [markdown]
# <a id="figure-1"></a>
# ## Figure 1: the maps
#
# [The paper's Figure 1](https://arxiv.org/abs/2512.04004) shows its four methods' maps of highD from 10 %
# probes. This is ours. Our grid has no measured density, so the right-hand column is *derived* from speed.

# %% tags=["hide-input"]
# Draw the figure
shown = run.near(0.1)
show(
    figures.reconstructions(shown.results, f"Just computed: {shown}"),
    alt="Maps of speed and density: the truth, the probe tracks, and each method's estimate. All "
    "show the same slanting jam waves, with more or less detail.",
)

# %% [markdown]
# Every method finds the large waves, and the eye can hardly rank them.
#
# <a id="erratum-units-highd"></a>
# ## Are the paper's errors in km/h?
#
# Its speed errors are labelled km/h, but are several times smaller than ours. GP-Rotated's own authors
# published their errors on this road, so we can divide theirs by the paper's.

# %%
published = tables.printed("wu2024").query("dataset == 'highd'").set_index("rate")["mae"]
in_paper = quoted("errors", dataset="highd", quantity="speed", method="rotated")
ratio = published / in_paper.set_index("rate")["mae"]
say(f"The median ratio is {ratio.median():.2f}.")

# %% [markdown]
# There are 3.6 km/h in one m/s, so we conclude that the paper's highD speeds are **in m/s**. The close
# match also suggests that our grid is the paper's.
#
# <a id="table-1"></a>
# ## Table 1: errors on highD
#
# One draw is not enough to rank methods, so we ran ten and **recorded** them in `data/results/`.
# Draws 0–2 helped us to choose [our defaults](../book/choices.md), so they judge nothing. The record adds
# tuned ASM and [PEGP-Wave](14_wave.ipynb), our own extension, whose defaults also saw draws 3 and 4.

# %% tags=["hide-input"]
# Show the table
error_tables(run, export="table-1")

# %% [markdown]
# <a id="highd-paired"></a>
# ## Is a difference real?
#
# A draw with a long wait between probes is hard for every method. So we compare two methods *within*
# each draw, which cancels the shared luck. A method's *lead* is the percentage by which its MAE is
# below its rival's. `judged` gives the recorded rows from draw 3 on.

# %%
at_ten = judged(dataset="highd", rate=0.1, quantity="speed")
mae = at_ten.pivot(index="draw", columns="method", values="mae")
leads = 100 * (1 - mae["lwr-joint"] / mae["rotated"])  # PEGP-LWR's, one for each draw
reach = stats.t.ppf(0.975, len(leads) - 1) * leads.sem()

library = pegp.leads(at_ten, rival="rotated").set_index("method").loc["lwr-joint"]
assert np.isclose(library["low"], leads.mean() - reach)

# %% [markdown]
# At 10 %, PEGP-LWR leads GP-Rotated by <span data-n="lead">4.4 ± 2.0</span> %. That 95 % interval excludes zero, so it
# is a win. An interval that includes zero is a tie.

# %% tags=["hide-input"]
# Draw the figure
speed = judged(dataset="highd", quantity="speed")
paper = in_kmh(quoted("errors", dataset="highd", quantity="speed"))
show(
    lead_plot(speed, paper, "Recorded: speed on highD"),
    alt="The lead of each PEGP model over GP-Rotated. Ours are mostly a little below zero. The "
    "paper's reach 10 % for PEGP-ARZ at low rates and 17 % for PEGP-LWR at high ones.",
)
lead_table(speed, "speed on highD")
lead_table(judged(dataset="highd_lane3", quantity="speed"), "speed in highD's lane 3")

# %% [markdown]
# That is the only win of either model over GP-Rotated. Most losses are of a few per cent, but at 5 % they are <span data-n="sparse_loss">13 to 18</span> %.
# Tuned ASM is a hard rival too: of 12 comparisons with it they win <span data-n="asm_wins">0</span> and lose
# <span data-n="asm_losses">6</span>. In lane 3, which we ran only after fixing the defaults, both beat ASM with
# fixed widths and neither beats the other two.
#
# The paper has PEGP-ARZ ahead of PEGP-LWR up to 20 %, and ours wins only at 20 %. From 30 % it has
# PEGP-LWR ahead by <span data-n="paper_lwr">12.5 to 22.4</span> %, and we find <span data-n="our_lwr">0.2 to 1.7</span> %.
#
# ## Could our choices be the cause?
#
# <a id="highd-inducing"></a>
# **Inducing points.** Every sparse method gets the same number, by one rule, which on draws 0–2 comes within
# <span data-n="forgone">4</span> % of the best of four fixed numbers. At 40 and 50 % our GP-Rotated has
# <span data-n="stronger">13 to 16</span> % less error than the paper's, so part of the missing lead is a stronger
# baseline. [Chapter 12](12_verdicts.ipynb#verdicts-readings) runs the baselines as the authors probably did.
#
# <a id="highd-speed-only"></a>
# **The second output.** Our derived density adds no information. Fitted to speed alone, both models beat
# GP-Rotated at 10 %, by <span data-n="single">5</span> %. If the authors measured density independently, their
# models had an advantage that ours lack.
#
# <a id="highd-asm-column"></a>
# **ASM.** The paper's keeps improving as probes are added. Ours soon stops, because a width of 200 m blurs
# the waves. On draws 0–2, each of six readings of the paper's description misses its column by at least
# <span data-n="miss">30</span> % at some rate. So at high rates our ASM with fixed widths is an easier rival
# than the paper's. [With its width in feet](12_verdicts.ipynb#verdicts-readings) it is a harder one.
#
# ## Exercise
#
# Does a kernel that knows nothing of traffic do worse? Put
# `gpytorch.kernels.MaternKernel(1.5, ard_num_dims=2)` beside GP-Rotated, from 2 % probes. To do that in
# the cell at the top, make `methods` a dictionary from labels to methods.

# %% tags=["solution", "hide-cell"]
# Solution
plain = gpytorch.kernels.MaternKernel(1.5, ard_num_dims=2)
trial = experiment({"rotated": "rotated", "Matérn": plain}, road, rates=0.02, draws=[3, 4, 5])
found = pegp.leads(trial.scores.query("quantity == 'speed'"), rival="rotated").iloc[0]
say(
    f"On {trial}, the Matérn kernel leads GP-Rotated by {found['lead']:+.0f} %, with an interval "
    f"from {found['low']:+.0f} to {found['high']:+.0f} %: a {found['outcome']}. It has no direction, "
    "and the wider the gaps between probes, the more a direction matters."
)
