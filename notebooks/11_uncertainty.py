# %% [markdown]
# # Can the error bars be trusted?
#
# **What we found.** PEGP-ARZ's uncertainty in density follows the waves, for the reason that the paper
# gives. The paper also calls that model calibrated, but does not measure it. By our own test it is too
# sure of itself on highD and NGSIM when probes are few: from 5 % probes on highD, its 95 % intervals hold
# <span data-n="sparse">82</span> % of the true speeds. [The paper's own way of fitting](12_verdicts.ipynb#verdicts-readings) passes
# from 20 % probes, but is no better at 5 %.
#
# **You need** [the predictive distribution and the pushforward](05_inference.ipynb#inference-pushforward).

# %% tags=["parameters"]
size = "quick"
road = "highd"  # or "ngsim", "us101", "simulated"
rate = [0.05, 0.4]  # the share of vehicles that are probes; one or a list
draw = 3  # which vehicles those are, 0 to 9; one or a list
methods = ["arz-joint", "lwr-joint"]  # or "rotated", "wave", "arz-svgp", ...
inducing = None  # the number of inducing points; None lets it grow with the readings

# %% tags=["hide-input"]
# Import the tools, and set up
import matplotlib.pyplot as plt
import numpy as np
from scipy.stats import norm
from support.charts import legend_below, style
from support.common import NAMES, say, setup, show
from support.findings.uncertainty import correlations, forecasts, too_few
from support.laboratory import experiment
from support.results import label, means, sensors
from support.ruled import ruled
from support.side_by_side import side_by_side

from pegp import metrics
from pegp.experiments import figures
from pegp.experiments.measure import LEVELS

setup(size)

# %% [markdown]
# <a id="figure-3"></a>
# ## Figure 3: the maps of uncertainty
#
# [The paper's Figure 3](https://arxiv.org/abs/2512.04004) shows each model's estimate beside its variance, at
# several rates. We show density, where the two models differ, and the root of that variance. As in the
# paper, it includes the noise.

# %%
run = experiment(methods, road, rates=rate, draws=draw, inducing=inducing)

# %% tags=["hide-input"]
# Draw the figure
shown = run.with_deviations()
show(
    figures.uncertainty_maps(shown.results, f"Just computed: {shown}"),
    alt="Derived density and its standard deviation, for each model and rate. Deviations are large "
    "in the gaps between probes. At 40 %, LWR's is nearly flat, while ARZ's keeps the waves' stripes.",
)

# %% [markdown]
# With many probes, PEGP-LWR's deviation is nearly flat, but PEGP-ARZ's keeps pale stripes along the
# jams. Why?
#
# Once its kernel is fixed, a Gaussian process's variance depends on *where* the readings were taken and
# not on what they said, so it cannot know where a jam is. But ARZ reaches density through a square root,
# $\rho \propto \sqrt{w_1 - w_2}$, whose slope is large where $\rho$ is small:
#
# <a id="uncertainty-jacobian"></a>
#
# $$
# \sigma_\rho \approx \frac{\operatorname{sd}(w_1 - w_2)}{P'(\rho)} \propto \frac{1}{\rho}.
# \tag{11.1}
# $$
#
# So the stripes should be the estimate of density, turned upside down. The paper calls them diagnostic,
# which they are only if they also follow the *errors*. Rank correlations test both.

# %% tags=["hide-input"]
# Show the table
cells = correlations().map(lambda r: f"{r:+.2f}".replace("-", "−"))
ruled(
    cells.rename(index=sensors, columns=label),
    "Recorded on highD, from draw 3 on: correlations of the deviation of derived density.",
)

# %% [markdown]
# The stripes do mirror the estimate, so the paper's explanation is right. But they say little about
# where the estimate is wrong. At every rate, PEGP-LWR's plainer map follows the errors more closely.
#
# <a id="uncertainty-coverage"></a>
# ## Does a 95 % interval hold 95 % of the truth?
#
# A forecast $\mathcal N(\mu, \sigma^2)$ promises that the truth lies within $\mu \pm 1.96\,\sigma$
# in 95 cells out of 100. We have the truth, so we can count. The share that we find is the *coverage*.

# %%
first = shown.results[0]
truth = shown.case.truth["speed"]
known = truth.notnull().values
y, mean, sd = (
    3.6 * a.values[known] for a in (truth, first.field["speed"], first.field["speed_sd"])
)

covered = np.mean(abs(y - mean) <= norm.ppf(0.975) * sd)
assert np.isclose(covered, metrics.coverage(mean, sd, y))

# %% tags=["hide-input"]
# Draw the figure
figure, ax = plt.subplots(figsize=(8, 3))
middle = {"x": truth.sizes["x"] // 2}
t, line = truth["t"].values, 3.6 * truth[middle].values
centre = 3.6 * first.field["speed"][middle].values
reach = 1.96 * 3.6 * first.field["speed_sd"][middle].values
look = {"color": style(first.run.method)["color"], "alpha": 0.35, "linewidth": 0}
ax.fill_between(t, centre - reach, centre + reach, label="95 % interval", **look)
ax.plot(t, line, color="0.15", linewidth=0.9, label="Truth")
missed = abs(line - centre) > reach
ax.plot(t[missed], line[missed], "ko", markersize=3.5, label="Missed")
ax.set(xlabel="Time (s)", ylabel="Speed mid-road (km/h)", xlim=t[[0, -1]], ylim=(0, None))
ax.set_title(f"{label(first.run.method)} covers {100 * covered:.0f} % of all cells")
figure.suptitle(f"Just computed: {shown.near(first.run.rate)}")
legend_below(figure, ax)
show(figure, alt="The true speed over time, running through a band of estimated intervals.")
table = side_by_side(run, "uncertainty")
caption = "The share of true speeds within the 95 % intervals."
table.show(caption, export="coverage", quantity="speed", value="coverage_95")

# %% [markdown]
# <a id="uncertainty-calibration"></a>
# ## Is PEGP-ARZ calibrated?
#
# The paper gives no test, so [this one is ours](../book/rules.md): intervals are calibrated if those of
# 95 % cover at least 90 % of the truth. ASM has no variance, so we give it one for the whole map, from
# its errors on probes that were left out.


# %% tags=["hide-input"]
# Show the recorded coverage on three roads.
def by_case(rows, column, summary):
    wide = rows.groupby(["dataset", "rate", "method"])[column].agg(summary).unstack()
    wide = wide[means(rows, column).columns].rename(columns=label)
    return wide.rename(NAMES, level=0).rename(sensors, level=1)


speed = forecasts("speed")
for rows, what in ((speed, "speed"), (forecasts("density"), "density, measured only on US-101")):
    cells = by_case(rows, "coverage_95", lambda shares: f"{100 * shares.mean():.1f}")
    caption = f"Recorded on three roads: coverage (%) of {what}. Bold fails our test."
    ruled(cells, caption, by_case(rows, "coverage_95", too_few), folded=True)

# %% [markdown]
# On highD, PEGP-ARZ's mean coverage is just under 90 % with 40 % probes, and passes it only with 50 %. On NGSIM it
# falls short up to 10 %, and passes with loops, as it does with the virtual probes of US-101. GP-Rotated
# falls short too. With few probes PEGP-LWR covers still less, which supports the paper's preference for
# ARZ. The likely cause is that they learn their noise along the tracks,
# where neighbouring readings come from one vehicle and agree too well. PEGP-Wave, which is fitted by
# predicting one track from others, covers <span data-n="wave">94 to 96</span> % of the speeds, and
# <span data-n="wave_density">92</span> % of the measured densities.
#
# A *reliability curve* repeats the count at every level. A method that lies below the diagonal is too
# sure of itself, and one above it is too cautious, as tuned ASM and PEGP-Wave are at middling levels.

# %% tags=["hide-input"]
# Draw the figure
figure, axes = plt.subplots(1, 3, figsize=(8, 3.4), sharey=True)
for ax, case in zip(axes, [("highd", 0.05), ("highd", 0.4), ("ngsim", 0.0)], strict=True):
    curves = speed.groupby(["dataset", "rate", "method"])[[f"coverage_{k}" for k in LEVELS]].mean()
    ax.axline((0, 0), slope=1, color="0.8", linewidth=3)
    for method in means(speed, "crps"):
        ax.plot(LEVELS, 100 * curves.loc[(*case, method)], lw=1.1, markersize=3, **style(method))
    title = f"{NAMES[case[0]]}, {sensors(case[1]).lower()}"
    ax.set(title=title, xlabel="Promised (%)", xlim=(0, 101), ylim=(0, 101))
axes[0].set_ylabel("Covered (%)")
figure.suptitle("Recorded reliability curves for speed, from draw 3 on")
legend_below(figure, axes[0], 5)
show(
    figure,
    alt="Three reliability plots. With few probes, the sparse Gaussian processes lie below the "
    "diagonal. With many probes or with loops they lie close to it.",
)

# %% [markdown]
# <a id="uncertainty-scores"></a>
# ## Which forecast is best overall?
#
# Coverage can be bought with wide intervals. A *proper score* ([Gneiting and Raftery, 2007](https://doi.org/10.1198/016214506000001437 "gneiting2007")) rewards being both
# sharp and honest. The continuous ranked probability score (CRPS) is one, and becomes the absolute error
# as $\sigma \to 0$. The log loss is another, and punishes a confident miss much harder.

# %%
z = (y - mean) / sd
crps = sd * (z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi))
log_loss = z**2 / 2 + np.log(sd * np.sqrt(2 * np.pi))
assert np.isclose(crps.mean(), metrics.crps(mean, sd, y))
assert np.isclose(log_loss.mean(), metrics.log_loss(mean, sd, y))

# %% tags=["hide-input"]
# Show the table
for score, name in {"crps": "CRPS (km/h)", "log_loss": "log loss (nats, speed in km/h)"}.items():
    caption = f"Recorded, from draw 3 on: {name} of speed. Lower is better."
    ruled(by_case(speed, score, "mean").map("{:.2f}".format), caption, folded=True)

# %% [markdown]
# By the CRPS of speed, PEGP-ARZ never beats GP-Rotated, and loses in <span data-n="worse">13</span> of these
# <span data-n="cases">14</span> cases. Its uncertainty has the pattern that the paper describes, but that does not
# make it reliable.
#
# ## Exercise
#
# Does PEGP-ARZ become more honest, or less, with only 30 inducing points from 10 % probes?

# %% tags=["solution", "hide-cell"]
# Solution
found = {}
for count in (None, 30):
    trial = experiment(["arz-joint"], road, rates=0.1, draws=draw, inducing=count, quiet=True)
    speeds = trial.tables["uncertainty"].query("quantity == 'speed'")
    found[count] = speeds[["coverage_95", "crps"]].mean()
say(
    f"On {trial}, its coverage goes from {found[None]['coverage_95']:.2f} to "
    f"{found[30]['coverage_95']:.2f}, and its CRPS from {found[None]['crps']:.2f} to "
    f"{found[30]['crps']:.2f} km/h. What few points cannot draw is counted as noise, which widens "
    "every interval. So judge coverage together with a proper score."
)
