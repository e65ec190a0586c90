# %% [markdown]
# # What does the physics contribute?
#
# **What we found.** In our fits the physics term draws most of PEGP-ARZ's speed, as the paper says, but little of
# its other output, $w_1$. In PEGP-LWR it draws nearly everything, where the paper has less than half.
# These shares depend heavily on the fit: after the paper's own procedure, ARZ's physics term draws under a tenth. As in the paper, ARZ's two parts are more alike than
# LWR's in free flow. In congestion their similarity (CKA) mostly ties. And in most fits our PEGP-ARZ has
# all but switched off its derivatives, so that its kernel has no direction.
#
# **You need** [the kernels](04_kernels.ipynb) and [the sparse posterior](05_inference.ipynb).

# %% tags=["parameters"]
size = "quick"
road = "highd"  # or "ngsim", "us101", "simulated"
rate = [0.05, 0.1, 0.2, 0.3, 0.4, 0.5]  # the share of vehicles that are probes; one or a list
draw = 3  # which vehicles those are, 0 to 9; one or a list
methods = ["lwr-joint", "arz-joint"]  # or "arz-joint-third", "lwr-joint-wide", "arz-svgp", ...
inducing = None  # the number of inducing points; None lets it grow with the readings

# %% tags=["hide-input"]
# Import the tools, and set up
import matplotlib.pyplot as plt
import numpy as np
from numpy.linalg import norm, qr, svd
from support.common import say, setup, show
from support.findings.ablation import NO_LEAN, gains_over_plain, leans, other_starts
from support.laboratory import experiment
from support.results import half_interval, label
from support.ruled import ruled
from support.side_by_side import side_by_side

from pegp import diagnostics
from pegp.experiments.measure import measure

setup(size)

# %% [markdown]
# <a id="ablation-split"></a>
# ## One mean, two parts
#
# The kernel is a physics term plus a residual, so [the mean splits](05_inference.ipynb#inference-learning) in the same
# way: $\mu = \mu_\text{phys} + \mu_\text{res}$. Here $\mu$ is the departure from the average reading.
# These are the fits of [Table 1](06_highd.ipynb#table-1), so the store may have them already.

# %%
run = experiment(methods, road, rates=rate, draws=draw, inducing=inducing)

# %% tags=["hide-input"]
# Fit once more at one rate, since the store keeps maps and not models.
shown = run.with_parts().near(0.1)
fits = {label(result.run.method): measure(result.run).fit for result in shown.results}
grid = shown.case.grid


def speed_parts(fit, points):
    physics, residual = fit.split(points)  # a column for each output, with speed last
    return 3.6 * physics[:, -1], 3.6 * residual[:, -1]


parts = {name: speed_parts(fit, grid.points()) for name, fit in fits.items()}
*_, fit = fits.values()
physics, residual = speed_parts(fit, grid.points())

# %% tags=["hide-input"]
# Draw the figure
height, edges = 1.2 + 1.7 * len(parts), (*grid.t_range, *grid.x_range)
figure, axes = plt.subplots(len(parts), 2, figsize=(8, height), squeeze=False)
top = np.quantile(np.abs(list(parts.values())), 0.995)
for row, (model, pair) in zip(axes, parts.items(), strict=True):
    for ax, name, part in zip(row, ("physics", "residual"), pair, strict=True):
        image = ax.imshow(part.reshape(grid.shape), "RdBu", aspect="auto", extent=edges)
        image.set_clim(-top, top)
        ax.set(title=f"{model}: {name}", xlabel="Time (s)", ylabel="Position (m)")
        ax.label_outer()
figure.colorbar(image, ax=axes, label="Part of the speed (km/h)", location="bottom", aspect=45)
figure.suptitle(f"Just computed: {shown}")
show(figure, alt="Maps of the physics part and the residual part of the estimated speed.")

# %% [markdown]
# Slanting stripes do not prove that a term knows their direction. Any kernel draws them where the
# readings demand it.
#
# <a id="ablation-shares"></a>
# ## How large is each part?
#
# Treat each field as one long vector. A part's *aligned share* is its projection on the whole, and its
# *energy share* is its squared length, both relative to the whole:
#
# <a id="ablation-share"></a>
#
# $$
# \begin{aligned}
# S_\text{phys} &= \mu^\top \mu_\text{phys} \,/\, \lVert\mu\rVert^2, \\
# E_\text{phys} &= \lVert\mu_\text{phys}\rVert^2 \,/\, \lVert\mu\rVert^2.
# \end{aligned}
# \tag{10.1}
# $$
#
# The aligned shares add up to one. The *joint ratio* is $S_\text{res}/S_\text{phys}$ with both outputs
# stacked into one vector.


# %%
def shares(part, whole):
    aligned = whole @ part / (whole @ whole)
    energy = part @ part / (whole @ whole)
    return aligned, energy


whole = physics + residual
aligned, energy = shares(physics, whole)
assert np.isclose(aligned + shares(residual, whole)[0], 1)
assert np.isclose(energy, diagnostics.shares(physics, residual)["energy_physics"])

# %% [markdown]
# <a id="table-4"></a>
# ## Table 4: the shares
#
# We take each output by itself, as the paper does.

# %% tags=["hide-input"]
# Show the table
table = side_by_side(run, "shares")
caption = "The physics term's aligned share of each output."
table.show(caption, export="table-4", value="aligned_physics")
energies = ["energy_physics", "energy_residual"]
table.show("The energy shares.", folded=True, value=energies)
table.show("The joint ratio; ours are medians.", folded=True, output="speed", value="joint_ratio")

# %% [markdown]
# For PEGP-ARZ's speed, the physics term draws most in the paper and in our record. For $w_1$ we
# disagree: the paper has <span data-n="paper_w1">60 to 94</span> %, and we have <span data-n="our_w1">8 to 35</span> %. With our
# pressure and a derived density, $w_1$ [is only a small remainder](03_arz.ipynb#erratum-pressure). For PEGP-LWR's speed the paper has
# <span data-n="paper_lwr">10 to 43</span> %, and we have <span data-n="our_lwr">90 to 99</span> %.
#
# <a id="ablation-start"></a>
# ## How much depends on our choices?
#
# The paper asks for a small-scale residual and gives no starting values. Our fits start with a wide,
# strong physics term and a narrow, weak residual. The *wide residual* start exchanges those roles, so it
# changes both terms. The paper also leaves [the scale of ARZ's pressure](03_arz.ipynb#erratum-pressure) open, so
# we try a third of ours. The *variational* fits follow [the paper's own procedure](05_inference.ipynb#inference-svgp).

# %% tags=["hide-input"]
# Show the table
starts = other_starts().rename(index=label)
ruled(
    starts.map("{:.2f}".format),
    "Recorded on highD at 10 %, draws 3–7. Errors are in veh/km and km/h.",
)

# %% [markdown]
# The term that starts wider draws the broad waves of speed, and takes the larger share. The paper's LWR
# looks like our wide residual. Its ARZ looks like our smaller pressure, where the physics term draws
# most of both outputs. So the paper's pattern can be had, but a share tells as much about the fit as about the traffic model.
#
# <a id="erratum-angles"></a>
# ## How alike are the parts?
#
# The paper next compares the *shapes* of the parts. It puts them into matrices $X$ and $Y$, with a row for each of
# 400 points, and centres the columns. Centred kernel alignment ([Kornblith et al., 2019](../book/references.bib "kornblith2019")) is a squared
# correlation for such matrices,
#
# <a id="ablation-cka"></a>
#
# $$
# \text{CKA} = \frac{\lVert X^\top Y\rVert_F^2}
# {\lVert X^\top X\rVert_F\,\lVert Y^\top Y\rVert_F},
# \tag{10.2}
# $$
#
# and the *principal angles* ([Björck and Golub, 1973](https://doi.org/10.1090/S0025-5718-1973-0348991-3 "bjorck1973")) are those between their column spaces.


# %%
def cka(X, Y):
    X, Y = X - X.mean(0), Y - Y.mean(0)
    return norm(X.T @ Y) ** 2 / (norm(X.T @ X) * norm(Y.T @ Y))


def principal_angles(X, Y):
    basis_x, _ = qr(X - X.mean(0))
    basis_y, _ = qr(Y - Y.mean(0))
    cosines = svd(basis_x.T @ basis_y, compute_uv=False)
    return np.degrees(np.arccos(cosines.clip(max=1)))


# With one column there is one angle, and CKA is its squared cosine.
(angle,) = principal_angles(physics[:, None], residual[:, None])
assert np.isclose(cka(physics[:, None], residual[:, None]), np.cos(np.radians(angle)) ** 2)

# %% [markdown]
# The paper reports the least and the greatest of five angles. That needs five columns, and it does not
# say what they are. We take each part's value at the point and at four neighbours, which describe its
# level, slopes and curvatures.

# %%
points = np.random.default_rng(0).permutation(grid.points())[:400]
offsets = [(0, 0), (-25, 0), (25, 0), (0, -5), (0, 5)]  # metres and seconds
X, Y = np.stack([speed_parts(fit, points + offset) for offset in offsets], axis=-1)

library = diagnostics.similarity(fit.split, points)[-1]
assert np.isclose(cka(X, Y), library["cka"])
assert np.isclose(principal_angles(X, Y)[0], library["min_angle"], atol=1e-3)

# %% [markdown]
# <a id="table-5"></a>
# ## Table 5: CKA and principal angles
#
# "Free" means a true speed above <span data-n="threshold">50</span> km/h, the speed at capacity on our diagram. The
# paper does not say which output it shows, so we give both.

# %% tags=["hide-input"]
# Show the table
table = side_by_side(run, "similarity")
table.show("CKA of the two parts of speed.", ".3f", export="table-5", output="speed", value="cka")
angles = ["min_angle", "max_angle"]
table.show("Their principal angles.", ".1f", folded=True, output="speed", value=angles)
table.show("CKA for the other output.", ".3f", folded=True, output=["density", "w1"], value="cka")

# %% [markdown]
# The sizes depend on the five columns, so only the order can be compared. The paper's ARZ has the
# higher CKA in both regimes. For speed, ours has it in free flow: <span data-n="free_arz-joint">0.088 to 0.263</span> against
# LWR's <span data-n="free_lwr-joint">0.018 to 0.112</span>. In congestion it does not: <span data-n="congested_arz-joint">0.003 to 0.014</span> against
# <span data-n="congested_lwr-joint">0.003 to 0.083</span>. ARZ's least angle is the smaller on average in both regimes, as
# in the paper, though in congestion most of those differences are ties.
#
# <a id="ablation-direct"></a>
# ## Does the operator help?
#
# A share cannot say what would happen *without* a term, because the other would move to fill the gap.
# So we keep the residual, replace the physics term by a plain kernel with no direction, and fit again.
# All these fits are of speed alone.

# %% tags=["hide-input"]
# Draw the figure
gains = gains_over_plain()
figure, ax = plt.subplots(figsize=(8, 2.7))
for name, gain in gains.items():
    ax.errorbar(gain.mean(), label(name), xerr=half_interval(gain), fmt="o", color="0.2")
ax.axvline(0, color="0.5")
ax.set(xlabel="Lead over the plain kernel (%)", ylim=(gains.shape[1] - 0.5, -0.5))
ax.set_title(f"Recorded on highD at 10 %, {len(gains)} draws, with 95 % intervals")
show(
    figure,
    alt="Leads over the plain kernel. An operator at the jam waves' own speed loses. The others "
    "gain a few per cent, with intervals that include zero.",
)

# %% [markdown]
# LWR's operator leads the plain kernel by <span data-n="gain_lwr">+2.6 ± 3.2</span> %, and ARZ's by <span data-n="gain_arz">+2.4 ± 3.4</span> %.
# GP-Rotated's kernel in the same place leads by <span data-n="gain_rotated-residual">+3.7 ± 4.7</span> %. All three are ties.
#
# <a id="ablation-lean"></a>
# ## Which way does the kernel lean?
#
# [Chapter 4](04_kernels.ipynb#kernels-lean) predicted that an operator removes the waves of its own speed, and leans the
# other way. The picture's first two rows test that. Frozen at the jams' true speed, the operator does
# harm: its lead is <span data-n="gain_upstream">−4.0 ± 1.2</span> %. Pointed downstream, it leads by
# <span data-n="gain_downstream">+2.2 ± 2.8</span> %. The fitted kernels show why.

# %% tags=["hide-input"]
# Show the table
cells = leans().map(lambda v: f"{v:+.1f}".replace("-", "−") if abs(v) < NO_LEAN else "none")
ruled(
    cells.set_axis(["Operator's speed (m/s)", "Kernel's lean (m/s)"], axis=1).rename(label),
    "Recorded medians on highD at 10 %. The lean is the speed at which a kernel carries a reading "
    f"along the road, and beyond {NO_LEAN} m/s we call it none. For a mixture, the speed is that of "
    "its heavier operator.",
)

# %% [markdown]
# PEGP-LWR is free to choose, takes the downstream operator, and so leans along the jams. But our
# PEGP-ARZ has **no lean** in <span data-n="upright">40</span> of its <span data-n="fitted">42</span> highD fits. Its relaxation
# terms drown its derivatives, most likely because our pressure makes $w_1$ and $w_2$ too unlike to share
# one pattern. With a third of the pressure it keeps its lean, but is worse in density. We
# [choose the pressure](../book/rules.md) by speed and density together, so the larger one stays.
#
# So a large physics share does not show that the physics helps: PEGP-ARZ's physics term draws most of the
# speed even when it has no direction. [Chapter 13](13_physics.ipynb) asks on three roads what does help.
#
# ## Exercise
#
# Which would you expect to move more if the residual starts wide: PEGP-LWR's error, or its shares? Try
# `methods = ["lwr-joint", "lwr-joint-wide"]` at 10 %.

# %% tags=["solution", "hide-cell"]
# Solution
trial = experiment(["lwr-joint", "lwr-joint-wide"], road, rates=0.1, draws=draw, quiet=True)
mae = trial.scores.query("quantity == 'speed'").groupby("method")["mae"].mean()
share = (
    trial.tables["shares"].query("output == 'speed'").groupby("method")["aligned_physics"].mean()
)
say(
    f"On {trial}, the MAE goes from {mae.iloc[0]:.2f} to {mae.iloc[1]:.2f} km/h, and the physics share "
    f"from {share.iloc[0]:.2f} to {share.iloc[1]:.2f}. The readings pin down the sum of the two terms "
    "much better than either one."
)
