# %% [markdown]
# # Probes on NGSIM
#
# **What we found.** On NGSIM the paper has its two models ahead of GP-Rotated in <span data-n="asked">11</span> of
# its 12 comparisons of speed. Of those, with equal care for every method, our runs win
# <span data-n="wins">0</span> and lose <span data-n="losses">11</span>. The two models never beat tuned ASM either. From
# 10 % probes they do beat ASM with the paper's fixed widths, [if those are in metres](12_verdicts.ipynb#verdicts-readings).
#
# **You need** [the highD chapter](06_highd.ipynb), which introduces the methods and the tables.

# %% tags=["parameters"]
size = "quick"
road = "ngsim"  # or "highd", "us101", "simulated"
rate = [0.03, 0.05, 0.1, 0.2, 0.3, 0.4]  # the share of vehicles that are probes; one or a list
draw = 3  # which vehicles those are, 0 to 9; one or a list
methods = ["asm-paper", "rotated", "lwr-joint", "arz-joint"]  # or "asm", "wave", ...
inducing = None  # the number of inducing points; None lets it grow with the readings

# %% tags=["hide-input"]
# Import the tools, and set up
import numpy as np
from support.charts import lead_plot
from support.common import load, name_of, say, setup, show
from support.laboratory import experiment
from support.results import judged, label, quoted
from support.side_by_side import error_tables, lead_table

from pegp import metrics
from pegp.plots import panels

setup(size)

# %% [markdown]
# <a id="ngsim-run"></a>
# ## The experiment
#
# NGSIM has many more waves than highD, and they are narrower. Nobody has published draws below 5 %, so we
# make them by dropping whole tracks.

# %%
run = experiment(methods, road, rates=rate, draws=draw, inducing=inducing)

# %% tags=["hide-input"]
# Draw ten minutes of the maps.
shown = run.near(0.05)
start = float(shown.case.truth["t"].quantile(0.25))
window = {"t": slice(start, start + 600)}
readings = shown.case.observations
maps = {"Truth": shown.case.truth.sel(window)}
maps["Readings"] = readings[readings["t"].between(start, start + 600)]
for result in shown.results:
    maps[label(result.run.method)] = result.field.sel(window)
show(
    panels(maps, title=f"Just computed: {shown}"),
    alt="Ten minutes of the true speed, the probe tracks, and each method's estimate from them.",
)

# %% [markdown]
# Look between the tracks. A method does well here if it carries each narrow wave across the gap.
#
# <a id="erratum-units-ngsim"></a>
# ## Are the paper's errors in m/s?
#
# This time the paper labels its speed errors m/s. A good habit with any error is to ask what a method
# that knows nothing would score. Ours predicts the mean of the readings everywhere.

# %%
case = load("ngsim", "probes", rate=0.05, draw=3)
truth = case.truth["speed"].values
guess = np.full_like(truth, case.observations["speed"].mean())
constant = metrics.mae(guess, truth)  # m/s

# %% tags=["hide-input"]
# Say what came out
paper = quoted("errors", dataset="ngsim", scenario="probes", quantity="speed")
say(
    f"On {name_of('ngsim')} a constant scores {constant:.2f} m/s. Read as m/s, "
    f"{(paper['mae'] > constant).sum()} of the paper's {len(paper)} entries would be worse than that."
)

# %% [markdown]
# As m/s, the paper's GP-Rotated would have at least <span data-n="too_large">2.9</span> times the error of ours. We
# read its NGSIM errors as **km/h**: the unit labels of its two tables seem to have changed places.
#
# Even so, its grid is not ours. Its RMSE is typically <span data-n="shape_paper">2.1</span> times its MAE, and ours
# <span data-n="shape_ours">1.4</span> times, so it has some very large errors that we lack. We therefore cannot
# compare the *sizes* of the errors. We can compare the *ranking*, because all our methods saw the same
# data.
#
# <a id="table-2"></a>
# ## Table 2: errors on NGSIM

# %% tags=["hide-input"]
# Show the table
error_tables(run, export="table-2")

# %% [markdown]
# <a id="ngsim-paired"></a>
# ## Who is ahead?
#
# As [on highD](06_highd.ipynb#highd-paired), we compare the methods within each recorded draw.

# %% tags=["hide-input"]
# Draw the figure
speed = judged(dataset="ngsim", scenario="probes", quantity="speed")
show(
    lead_plot(speed, paper, "Recorded: speed on NGSIM"),
    alt="The lead of each PEGP model over GP-Rotated. The paper's are mostly just above zero. "
    "Ours are all below it.",
)
lead_table(speed, "speed on NGSIM")

# %% [markdown]
# The paper's leads over GP-Rotated are small: <span data-n="paper_leads">−2 to +6</span> %. Ours are
# <span data-n="our_leads">−22 to −6</span> %. The likely reason is that long, narrow waves suit a kernel that can be
# stretched along them at will. An operator [gives a kernel a lean](04_kernels.ipynb#kernels-lean), but only a mild one,
# and our PEGP-ARZ mostly [loses even that](10_ablation.ipynb#ablation-lean).
#
# <a id="ngsim-floor"></a>
# ## Why do the sparse methods level off?
#
# The mean of a sparse Gaussian process is a sum of one bump for each inducing point $z_m$,
#
# <a id="ngsim-bumps"></a>
#
# $$
# \mu(s) = \sum_{m=1}^{M} \alpha_m\, k(s, z_m).
# \tag{7.1}
# $$
#
# More readings improve the weights $\alpha_m$, but once $M$ has reached what we can afford, they add no
# bumps. From 30 to 40 % probes, with $M$ at our limit of <span data-n="most">1,000</span>, the sparse methods' errors
# fall by <span data-n="sparse">4 to 6</span> %. Tuned ASM and PEGP-Wave have no inducing points, and theirs fall by
# <span data-n="others">13 to 15</span> %. The paper's curves flatten too, perhaps for the same reason.
#
# ## Exercise
#
# Hold GP-Rotated to 100 inducing points. What do eight times as many probes gain it then?

# %% tags=["solution", "hide-cell"]
# Solution
starved = experiment(["rotated"], road, rates=[0.05, 0.4], draws=draw, inducing=100)
error_tables(starved)
say("With the bumps fixed in number, more readings only refine their heights and places.")
