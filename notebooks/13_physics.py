# %% [markdown]
# # Does the physics help?
#
# **Linear physics helps by saying which way disturbances travel.** In five cases with few sensors, on three roads, a
# kernel that is merely sheared along the jam waves has <span data-n="direction">4 to 22</span> % less speed error
# than one with no direction. The paper's operator gains <span data-n="operator">0 to 12</span> %. For each, one
# case is a tie. Nonlinear equations have more to say [at a shock](15_shocks.ipynb).
#
# **You need** chapters [3](03_arz.ipynb) to [5](05_inference.ipynb).

# %% tags=["parameters"]
size = "quick"
road = "us101"  # or "ngsim", "highd", "i24_mornings"
rate = 0.05  # the share of probes; 0 means four loops
draw = 3
methods = ["plain", "applied", "sheared", "solved-lwr"]  # or "soft", "solved-arz", "lwr", "wave"

# %% tags=["hide-input"]
# Import the tools, and set up
from types import SimpleNamespace

import numpy as np
import sympy as sp
import torch
from scipy import integrate, linalg
from support.common import available, by_size, load, name_of, say, setup, show, table
from support.ladder import driven, kernels, recorded, running, views
from support.ladder.model import Rung
from support.ladder.rungs import OPERATOR, RUNGS, pick
from support.ladder.running import climb

setup(size)
hurry = size == "smoke"  # the fits stop early
road = road if available(road) else "simulated"

# %% [markdown]
# <a id="physics-road"></a>
# ## What should a kernel look like?
#
# On US-101 the speed and density of every cell were measured, so we can see the covariance that a
# kernel tries to imitate. Most of density follows from speed, through a fundamental diagram $R(v)$
# fitted to the readings. So we model speed and the remainder $z = \rho / R(v) - 1$, which is
# positive where drivers follow unusually closely.

# %% tags=["hide-input"]
# Draw the measured correlations beside the kernels
measured = load("us101", "loops")
show(
    views.correlations(measured, name_of("us101"), reach=by_size(100, 300, 300)),
    alt="Correlation against space and time lag, for the road and four kernels. On US-101 speed "
    "has a broad ridge that runs upstream, and z a thin one that runs downstream. The kernel with "
    "no direction has neither. The operator leans the right way, and the sheared and solved "
    "kernels have both ridges.",
)

# %% [markdown]
# US-101 has two ridges. Speed travels upstream with the jams, and $z$ downstream with the vehicles.
# These are ARZ's two characteristics, seen without assuming them. Here are the four kernels, as
# functions of the lags $\xi$ and $\eta$. Their `shape` is a *rough* Matérn 3/2, or the paper's
# *smooth* squared exponential.


# %%
def plain(p, xi, eta, shape):
    """No direction."""
    return p.variance * shape((xi / p.length) ** 2 + (eta / p.time) ** 2)


def applied(p, xi, eta, shape, h=0.05):
    """The paper's L L′ k₀, for L = ∂t + speed ∂x + rate, by a second difference."""

    def both_sides(xi, eta):
        before, here, after = (plain(p, xi + p.speed * s, eta + s, shape) for s in (-h, 0, h))
        return p.rate**2 * here - (before - 2 * here + after) / h**2

    zero = xi.new_zeros(())
    return p.variance * both_sides(xi, eta) / both_sides(zero, zero)


def sheared(p, xi, eta, shape):
    """The plain kernel, seen by an observer who moves at p.speed."""
    return plain(p, xi - p.speed * eta, eta, shape)


def solved(p, xi, eta, shape):
    """The solution of (∂t + speed ∂x + 1/time) f = noise."""
    return plain(p, xi - p.speed * eta, 0, shape) * torch.exp(-eta.abs() / p.time)


# %% [markdown]
# <a id="physics-solved"></a>
# ## Solve the equations instead of applying them
#
# Applying the operator [removes the very waves](04_kernels.ipynb#erratum-null-space) that solve the equation. The
# opposite is to let noises $\zeta$ *drive* the equation, and take the covariance of its solution.
# With the [matched pressure](03_arz.ipynb#arz-matched), and a damping $\gamma$ that keeps the variance finite,
# [(3.6)](03_arz.ipynb#arz-linearised) becomes
#
# <a id="physics-driven"></a>
#
# $$
# \begin{aligned}
# (\partial_t + \lambda_2\partial_x + \gamma)\,\delta v &= \kappa z + \zeta_2, \\
# (\partial_t + \lambda_1\partial_x + 1/\tau)\,z &= \zeta_1 .
# \end{aligned}
# \tag{13.1}
# $$
#
# ARZ's *coupling* is $\kappa = -(\lambda_1 - \lambda_2)/\tau$: drivers who are too close slow down.
# We leave it free. The first line with $\kappa = 0$ is solved LWR.
#
# Take one ripple $e^{ikx}$. Then $\partial_x$ is the number $ik$, and the ripple's two amplitudes obey
# $\dot W = -AW + \zeta$, with a 2 × 2 matrix $A$. The noise has no memory, and adds the covariance $Q$
# each second. The amplitudes' covariance $\Sigma$ settles where fading takes away just as much.
# That balance is the **Lyapunov equation**,
#
# <a id="physics-lyapunov"></a>
#
# $$
# A\Sigma + \Sigma A^{*} = Q ,
# \tag{13.2}
# $$
#
# where $A^{*}$ is the conjugate transpose. Later noise is independent of the present, so the
# covariance $\eta$ seconds on is $e^{-A\eta}\,\Sigma$.

# %%
v = SimpleNamespace(speed=-5.0, time=40.0, coupling=-0.1)  # λ₂, 1/γ and κ
z = SimpleNamespace(speed=10.0, time=20.0)  # λ₁ and τ
k, eta, Q = 0.01, 15.0, np.diag([0.3, 0.7])

A = np.array([[1 / v.time + 1j * k * v.speed, -v.coupling], [0, 1 / z.time + 1j * k * z.speed]])
steady = linalg.solve_continuous_lyapunov(A, Q + 0j)
later = linalg.expm(-A * eta) @ steady

closed_form = driven.ripple(v, z, *torch.tensor([k, eta, *Q.diagonal()]))  # what the ladder uses
assert np.allclose(later, closed_form.numpy())

# %% [markdown]
# Adding up the ripples, by an inverse Fourier transform, gives the kernel of *solved ARZ*. Our tests
# check it against a simulated ring road.
#
# <a id="physics-ladder"></a>
# ## A ladder of kernels
#
# On a ladder each rung changes one thing, so a gain can be traced to its cause. All rungs get the
# same readings, thinned to allow an exact solve, so their errors are not those of other chapters. All
# add a slow background, a fine residual and noise, and are fitted by [their likelihood](05_inference.ipynb#inference-exact).
#
# The operator is freer than in the paper: each output learns its own speed and rate. It starts from
# the sign that [leans the right way](04_kernels.ipynb#kernels-lean); from the other, it does not improve US-101's speeds.
# A rung is *sheared twice* if $z$ is sheared too. The `soft` rung is [explained below](#physics-soft).

# %%
ladder = RUNGS | {
    "plain": Rung(plain),
    "applied": Rung(applied, applied, start=OPERATOR),  # for speed, and for z
    "sheared": Rung(sheared),
    "solved-lwr": Rung(solved),
}
runs = climb(pick(ladder, methods, hurry), road, rate, draw)

# %% tags=["hide-input"]
# Show the maps, and this run beside the record
show(
    views.maps(runs),
    alt="The true speed, the readings and each rung's map. Without a direction the jams break into "
    "blobs around the readings. With one they join into stripes that run upstream.",
)
early = " A smoke build stops its fits early." if hurry else ""
table(
    views.beside_record(runs, checked=not hurry),
    caption=f"MAE of speed in km/h: {views.what_was_run(runs)}.{early}",
)
if size == "full":
    for recorded_runs in running.planned():
        views.beside_record(recorded_runs, checked=True)

# %% [markdown]
# <a id="physics-steps"></a>
# ## What earns the gain?
#
# We built the ladder on other draws than the five recorded here. The NGSIM lane, that of Table 2,
# is one lane of US-101. The five-lane US-101 has virtual probes. I-24 has free flow and jams, and its draws are lanes on two mornings. We
# compare rungs within each draw; an interval that crosses zero is a tie.

# %% tags=["hide-input"]
# Show the record on every road
table(views.mean_errors(), caption="Recorded mean MAE of speed, in km/h", export="ladder")
show(
    views.steps(),
    alt="The fall in the error of speed at each step, with its interval, in five cases. The shear "
    "gains most on US-101, and little on highD and I-24. Solving LWR in its place gains nowhere. "
    "The table below has the numbers.",
)
table(views.gains(), caption="These gains in per cent, with 95 % intervals", folded=True)
table(
    views.us101_gains(),
    caption="Further steps, on US-101 alone, which helped to tune PEGP-Wave",
    folded=True,
)

# %% [markdown]
# **A direction helps, but how much depends on the case.** The shear gains most on US-101, and little
# on highD, which has a larger share of probes (exercise 1). On I-24 it is a tie. Its fitted waves always run upstream, at <span data-n="jam_speed">3.9 to 5.5</span> m/s.
#
# **The operator helps in <span data-n="operator_wins">four</span> of the five cases**, and never beats the shear. With
# the paper's smooth shape it gains <span data-n="operator_smooth">1 to 6</span> %, and helps in <span data-n="operator_smooth_wins">three</span>. On the NGSIM lane that gain is
# <span data-n="operator_smooth_ngsim">6.0 ± 1.4</span> %. Inside the paper's sparse models we cannot see it there: on
# a few tuning draws, their speed-only forms lead two plain kernels by <span data-n="control_lwr">1.7 ± 5.1</span> % (LWR) and
# <span data-n="control_arz">1.1 ± 4.2</span> % (ARZ).
#
# **Solving does not beat shearing.** Solved LWR has <span data-n="solved_worse">0 to 7</span> % more error, and with smooth shapes it ties on US-101. But this
# compares two models of the *noise*, and not physics with none. The sheared kernel solves the same
# equation, driven by noise that lasts and rides the wave (exercise 2).
#
# **Density gains from the diagram.** On US-101 that lowers its error by <span data-n="diagram">4 to 9</span> %. Shearing $z$
# too, along the vehicles, gains <span data-n="second">6</span> % with loops, and ties with probes. ARZ's coupling gains
# nothing. Outside the physics, the rough shape lowers the shear's speed error by <span data-n="rough">5 to 11</span> %.
#
# <a id="physics-identified"></a>
# **Only the two speeds are identified.** Over US-101's sensors, draws and starts, solved ARZ finds
# <span data-n="wave_speed">−5.6 to −5.1</span> m/s for $\lambda_2$ and <span data-n="vehicle_speed">11 to 13</span> m/s for $\lambda_1$. But $\tau$ ranges from
# <span data-n="relaxation">22 to 211</span> s, $1/\gamma$ from <span data-n="fading">200 to 4,521</span> s, and $\kappa$ takes either sign.
#
# <a id="physics-soft"></a>
# ## Does a soft constraint hang on its penalty?
#
# The paper argues against imposing physics through *pseudo-observations*, because such models
# "rely heavily on penalty tuning". To test that, we give the plain kernel a pretended reading of
# $(\partial_t + \lambda\partial_x)\,\delta v = 0$ in every cell. The *penalty* $\mu$ is their precision
# per metre and second. A ripple $e^{i(kx + \omega t)}$ whose prior variance was $S$ is left with
#
# <a id="physics-soft-spectrum"></a>
#
# $$
# \frac{S}{1 + \mu\,(\omega + \lambda k)^2\,S} .
# \tag{13.3}
# $$
#
# Ripples that obey the equation are untouched, and the others shrink. We fix $\mu$ and fit the rest,
# or learn $\mu$ too. We judge the claim in two parts, and beforehand defined "heavily" as over <span data-n="heavy">5</span> % more error than at the best penalty.

# %% tags=["hide-input"]
# Draw the sweep
show(
    views.sweep(),
    alt="The soft constraint's error against its penalty, in five cases. A small penalty changes "
    "nothing, a middling one helps, and a large one is far worse than no constraint. The learned "
    "penalty lies at the bottom of each curve.",
)

# %% [markdown]
# **The error depends heavily on the penalty: <span data-n="depends">reproduced</span>.** A penalty <span data-n="miss">100</span> times too large adds
# <span data-n="missed">36 to 140</span> % to it.
#
# **The penalty needs tuning: <span data-n="needs_tuning">not reproduced</span>.** The sweep's best is <span data-n="best_penalty">0.5</span> s/m on every road. Learning
# it from the readings alone costs at most
# <span data-n="learned">0.5</span> % on average on any road, or <span data-n="restarted">0.4</span> % from the worst start. This rung then beats the paper's operator in
# <span data-n="soft_over_operator_wins">four</span> cases, and loses in none, but it never beats the shear. It is linear and solved exactly. The models that the paper
# cites are variational and may be harder to fit, and we did not test its claim about their uncertainty.
#
# <a id="physics-conclusion"></a>
# ## Conclusion
#
# The linear equations contribute their directions, and a shear conveys those at least as well as an
# operator. The draws of a road share its traffic, so our intervals say nothing of other days.
# [Chapter 14](14_wave.ipynb) builds on the shear, and [chapter 15](15_shocks.ipynb) drops the linearisation.
#
# <a id="physics-earlier"></a>
# The ingredients are known. Sheared covariances are called *Lagrangian* ([Salvaña et al., 2022](https://doi.org/10.1080/01621459.2022.2078330 "salvana2022")), and
# GP-Rotated and ASM have directions too. [Sigrist et al. (2015)](https://doi.org/10.1111/rssb.12061 "sigrist2015") drive an advection equation with noise.
# [Belletti et al. (2015)](https://doi.org/10.1016/j.physleta.2015.05.019 "belletti2015") solve linearised ARZ spectrally, and on US-101 find $\lambda_1 = 8.96$ m/s,
# $\lambda_2 = -4.37$ m/s and $\tau = 39$ s. We read the first paper's abstract, the second's software
# tutorial and the third's manuscript.
#
# ## Exercises
#
# **Exercise 1.** Set `rate = 0.1`. With more probes, is a direction worth more or less?

# %% tags=["solution", "hide-cell"]
# Solution
us101 = "us101" if available("us101") else "simulated"
pair = climb(pick(RUNGS, ["plain", "sheared"], hurry), us101, rate=0.1, draws=3, progress=False)
mae = views.beside_record(pair, checked=False)["This run"]
before = recorded.maes("us101").loc[3]
say(
    f"With 10 % probes on {name_of('us101')}, the shear saves "
    f"{mae['No direction'] - mae['Sheared']:.2f} km/h. The record of US-101 at 5 % has "
    f"{before['plain'] - before['sheared']:.2f}. A direction bridges the gaps between tracks, and "
    f"more probes leave shorter gaps.{early}"
)

# %% [markdown]
# **Exercise 2.** The smooth `sheared` kernel and the `solved` one both have the form
# $F(\xi - \lambda\eta)\,G(\eta)$. Apply $\partial_t + \lambda\partial_x + \gamma$ on both sides, to
# find the noise that drives such a field.

# %% tags=["solution", "hide-cell"]
# Solution
xi, eta, lam, gamma = sp.symbols("xi eta lambda gamma", real=True)
F, G = sp.Function("F")(xi - lam * eta), sp.Function("G")(eta)


def noise_behind(kernel):
    once = kernel.diff(eta) + lam * kernel.diff(xi) + gamma * kernel
    return sp.expand(gamma * once - once.diff(eta) - lam * once.diff(xi))


assert noise_behind(F * G) == sp.expand(F * (gamma**2 * G - G.diff(eta, 2)))
assert noise_behind(F * sp.exp(-gamma * eta)) == 0
assert noise_behind(F * sp.exp(-(eta**2) / 2)) != 0
say(
    r"Its covariance is $F\,(\gamma^2 G - G'')$. For $G = e^{-\gamma|\eta|}$ this vanishes at "
    r"every $\eta \ne 0$: the noise has no memory. A rounded $G$ has noise that lasts and rides "
    "the wave. LWR itself says nothing about noise."
)

# %% [markdown]
# **Exercise 3.** Why is the coupling so hard to see? Give $z$ a deviation of 0.1 over 30 m, with
# $\tau = 50$ s, $\lambda_1 = 11$ m/s, $\lambda_2 = -5$ m/s and $1/\gamma = 200$ s. How much does it make speed vary?

# %% tags=["solution", "hide-cell"]
# Solution
z = SimpleNamespace(variance=0.1**2, length=30.0, time=50.0, speed=11.0)
v = SimpleNamespace(variance=0.0, length=30.0, time=200.0, speed=-5.0, coupling=-16 / 50)
lags = torch.tensor([[-5.0], [0.0], [5.0]]).double(), torch.zeros(1).double()
variance = driven.coupled(v, z, *lags, kernels.rough)[0, 0, 1, 0]

seconds = torch.linspace(-60, 60, 2401)  # a second route: add up z along one wave
met = kernels.solved(z, v.speed * seconds, seconds, kernels.rough)
faded = integrate.trapezoid(met * torch.exp(-seconds.abs() / v.time), seconds)
assert np.isclose(variance, v.coupling**2 * v.time / 2 * faded, rtol=0.01)
share = variance / measured.truth["speed"].var().item()
say(
    f"By {variance.sqrt():.2f} m/s, or {100 * share:.0f} % of its variance on {name_of('us101')}. "
    "A wave crosses a bunch of close followers in seconds, and the next gap pushes it back."
)
