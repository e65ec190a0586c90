# %% [markdown]
# # PEGP-Wave: a prior made of waves
#
# PEGP-Wave is ours, and no part of the paper. **It gains from a rough kernel that leans along the
# waves, solved exactly.** But [on a simulated queue](15_shocks.ipynb), a published particle filter and
# Newell's method do better.
#
# **You need** chapters [4](04_kernels.ipynb) and [5](05_inference.ipynb).

# %% tags=["parameters"]
size = "quick"
road = "us101"  # or "highd", "ngsim", "simulated", "aimsun"
rate = 0.05  # the share of vehicles that are probes, up to 0.5
draw = 5  # which of them, 0 to 9; draws 0 to 4 chose the defaults
methods = ["asm", "wave"]  # or any name in errors.csv

# %% tags=["hide-input"]
# Import the tools, and set up
import numpy as np
import sympy as sp
import torch
from scipy.signal import fftconvolve
from scipy.sparse.linalg import LinearOperator, cg
from support.common import NAMES, available, say, setup, show, table
from support.findings.wave import leads_over_asm, rise_in_error
from support.record_check import as_derived
from support.results import LABELS, percent, spread
from support.wave_run import beside_record, sensors_of, what_was_run

from pegp import cases, sensors, simulate
from pegp.experiments.comparison import results
from pegp.grid import Grid
from pegp.methods.wave import CharacteristicKernel, Term, preconditioners, prior
from pegp.methods.wave.mean import posterior_mean
from pegp.methods.wave.readings import labelled, place
from pegp.observations import complete
from pegp.plots import panels

setup(size)
road = road if available(road) else "simulated"

# %% [markdown]
# <a id="wave-derivation"></a>
# ## Solve the equation instead of applying it
#
# [Chapter 13](13_physics.ipynb) solved the driven equations by Fourier transform. For one wave there
# is a closed form. Let
#
# <a id="wave-equation"></a>
#
# $$
# (\partial_t + \lambda\,\partial_x + \gamma)\, f = \zeta .
# \tag{14.1}
# $$
#
# Drivers supply the noise $\zeta$ by braking and changing lane. It is white in time, with covariance
# $g(\xi)$ across a distance $\xi$. Whatever it starts travels at $\lambda$ and fades at the rate
# $\gamma$, so
#
# $$
# f(x, t) = \int_0^\infty e^{-\gamma s}\, \zeta(x - \lambda s,\, t - s)\, ds .
# $$
#
# Two points $\xi$ and $\eta \ge 0$ apart share only the noise of the same instants. These lie $s$ in
# the past of one point and $s + \eta$ in the past of the other, always $\xi - \lambda\eta$ apart.

# %%
xi, lam = sp.symbols("xi lambda", real=True)
eta, gamma, s, ell = sp.symbols("eta gamma s ell", positive=True)
g = sp.Function("g")

fading = sp.integrate(sp.exp(-gamma * s) * sp.exp(-gamma * (s + eta)), (s, 0, sp.oo))
k = fading * g(xi - lam * eta)
assert sp.simplify(k.diff(eta) + lam * k.diff(xi) + gamma * k) == 0  # it obeys the equation

# %% [markdown]
# <a id="wave-kernel"></a>
#
# $$
# k(\xi, \eta) = \frac{e^{-\gamma|\eta|}}{2\gamma}\; g(\xi - \lambda\eta).
# \tag{14.2}
# $$
#
# This *transport* kernel is well known ([Sigrist et al., 2015](https://doi.org/10.1111/rssb.12061 "sigrist2015"); [Salvaña et al., 2022](https://doi.org/10.1080/01621459.2022.2078330 "salvana2022")). We take $g$ to be a Matérn
# function, which allows sharper fronts than a squared exponential. A real road has jams of many sizes,
# and changes that ride with the vehicles. So the prior adds Matérn kernels sheared along
# those two directions.

# %% tags=["hide-input"]
# The package's term is this formula.
wave = Term("transport", variance=1.0, length=600.0, width=12.0, speed=-5.0)
r = sp.Abs(xi - lam * eta) / ell
formula = 2 * gamma * k.subs(g(xi - lam * eta), (1 + r) * sp.exp(-r))
values = {lam: wave.speed, gamma: -wave.speed / wave.length, ell: -wave.speed * wave.width}
lags = np.random.default_rng(0).uniform([-300, 0], [300, 90], (200, 2))
one_wave = CharacteristicKernel([wave])
coded = one_wave.at_lags(*torch.tensor(lags).T).detach()
derived = sp.lambdify((xi, eta), formula.subs(values))(*lags.T)
as_derived("transport kernel", np.allclose(coded, derived, rtol=1e-9, atol=0))

# A simulated road that is small enough for dense matrices, and the prior that a fit starts from.
grid = Grid(0, 10, 50, 0, 5, 40)
probes = complete(sensors.probes(simulate.road(duration=200), 0.1).drop(columns="density"))
probes = probes[grid.contains(probes["x"], probes["t"])]
readings = place(labelled(probes, grid, trace=False), "speed", grid)
start = prior.with_jams(readings, vehicle_speed=readings.value.mean())
kernel = CharacteristicKernel(start.terms).requires_grad_(False)

K = kernel(torch.tensor(grid.points())).to_dense().numpy()
H, y = readings.averaging(), readings.value - start.centre
own, shared = start.errors(readings)
R = np.diag(own) + shared * np.equal.outer(readings.group, readings.group)

space_lags = grid.dx * torch.arange(1 - grid.nx, grid.nx, dtype=torch.float64)
time_lags = grid.dt * torch.arange(1 - grid.nt, grid.nt, dtype=torch.float64)
at_every_lag = kernel.at_lags(space_lags[:, None], time_lags).numpy()

# %% [markdown]
# <a id="wave-solve"></a>
# ## No inducing points
#
# Let $K$ be the covariance of all cells, $H$ the matrix that picks out or averages what each sensor
# sees, and $R$ the covariance of the sensors' errors. The exact posterior mean is
#
# <a id="wave-mean"></a>
#
# $$
# \begin{aligned}
# \mu &= K H^\top \alpha, \\
# (H K H^\top + R)\,\alpha &= y .
# \end{aligned}
# \tag{14.3}
# $$
#
# On a real road $K$ is too large to store. Three ideas get round that; we try them on a small
# simulated one.
#
# **Multiply without the matrix.** $K$ depends only on lags. So multiplying a map by $K$ blurs it, with
# the same weights around every cell. That is a convolution, which the fast Fourier transform does in
# milliseconds.


# %%
def times_K(cells):
    return fftconvolve(at_every_lag, cells.reshape(grid.shape), "valid").ravel()


assert np.allclose(times_K(H.T @ y), K @ H.T @ y)

# %% [markdown]
# **Solve by multiplying.** The method of *conjugate gradients* guesses $\alpha$, multiplies to see what
# is left of $y$, and corrects the guess. Each step costs one product.


# %%
def solve(rough_inverse=None):
    system = LinearOperator(R.shape, lambda alpha: H @ times_K(H.T @ alpha) + R @ alpha)
    steps = []
    alpha, _ = cg(system, y, rtol=1e-6, M=rough_inverse, callback=steps.append)
    return times_K(H.T @ alpha), len(steps)


mean, plain_steps = solve()
assert np.allclose(mean, K @ H.T @ np.linalg.solve(H @ K @ H.T + R, y), atol=1e-3)

# %% [markdown]
# **Take fewer steps.** Neighbouring readings nearly repeat each other, which makes the corrections
# small. A rough inverse of the matrix, called a *preconditioner*, aims them better.
# [Vecchia (1988)](../book/references.bib "vecchia1988") gives a cheap one: put the readings in order, and pretend that each depends only
# on a few earlier ones nearby.

# %%
vecchia = LinearOperator(R.shape, preconditioners.vecchia(start, readings))
same_mean, fewer_steps = solve(vecchia)
assert np.allclose(same_mean, mean, atol=1e-3)

# %% tags=["hide-input"]
# Say what came out
assert np.allclose(posterior_mean(start, readings).ravel(), start.centre + mean, atol=0.06)
say(
    f"The pretence changes only the time taken: {fewer_steps} steps instead of {plain_steps}, for the "
    "same map."
)

# %% [markdown]
# Variances would need a solve for every cell, so they are [approximate](../book/wave_model.md#model-solve).
#
# <a id="wave-fit"></a>
# ## Fit for the gaps
#
# The marginal likelihood rewards a kernel for predicting each reading from all the others. Most of that
# reward comes from the same vehicle a moment earlier, which is no help between two vehicles. So we
# predict each reading from *other sensors* only, and scale the intervals until 95 % of those errors
# fall inside.
#
# <a id="wave-regimes"></a>
# ## The whole estimator
#
# [The whole model](../book/wave_model.md) adds each sensor's errors, a second prior for free flow, and a
# diagram for density. Here it is beside adaptive smoothing.

# %%
runs = results(methods, road, **sensors_of(road, rate, draw))

# %% tags=["hide-input"]
# Draw the maps, and set their errors beside the record.
ran = runs[0].run
case = cases.load(road, ran.scenario, ran.rate, ran.draw)
maps = {"Truth": case.truth, "Readings": case.observations}
maps |= {LABELS[result.run.method]: result.field for result in runs}
show(
    panels(maps, columns=2, title=f"Just computed: {what_was_run(runs[0])}"),
    alt="The true speed, the readings, and each method's map, which fills the gaps along the waves.",
)
table(
    beside_record(runs),
    "z.2f",
    caption=f"Speed MAE in km/h on {what_was_run(runs[0])}. A dash means no record.",
)

# %% [markdown]
# <a id="wave-credit"></a>
# ## What earns the gain?
#
# We take the ideas away one at a time, on real roads and five draws that chose no default.

# %% tags=["hide-input"]
# Show the table
cells = rise_in_error().groupby(["dataset", "rate"]).agg(spread, "+.1f")
cells.index = [f"{NAMES[name]}, {percent(rate)}" for name, rate in cells.index]
table(
    cells.T.reset_index(names="Variant"),
    caption="Recorded with probes: the change in speed MAE, in per cent, with 95 % intervals.",
    index=False,
)

# %% [markdown]
# The transport term, the only one that solves a traffic equation, is worth at most
# <span data-n="transport">0.6</span> %. The gain over PEGP-LWR needs the sheared kernel and the exact
# solve together: taking either away costs more than half of it. The fit adds little, since these roads
# helped to choose its starting values.
#
# [The peers' page](../book/peers.md) has more rivals.
#
# ## Exercises
#
# **Exercise 1.** A sensor reads one transport wave exactly, at one instant. The wave runs at −5 m/s
# and $1/\gamma$ is two minutes. Where is the best forecast of one minute later, and what share of the
# variance does it explain?

# %% tags=["solution", "hide-cell"]
# Solution
places = torch.arange(-600.0, 601.0)
correlation = one_wave.at_lags(places, torch.tensor(60.0)).detach()
best, explained = places[correlation.argmax()].item(), correlation.max().item() ** 2
assert best == 60 * wave.speed and np.isclose(explained, np.exp(2 * best / wave.length))
say(
    f"{-best:.0f} m upstream, where the wave has got to. There it explains "
    rf"$e^{{-2\gamma\eta}}$, or {100 * explained:.0f} %."
)

# %% [markdown]
# **Exercise 2.** Set `rate = 0.2`. Does the lead over adaptive smoothing grow?

# %% tags=["solution", "hide-cell"]
# Solution
few, many = leads_over_asm()[0.05], leads_over_asm()[0.2]
say(
    f"On five recorded draws of US-101 it shrinks from {spread(few, '.0f')} % to "
    f"{spread(many, '.0f')} %. Shorter gaps leave less for a model to add."
)
