# %% [markdown]
# # The paper in one page
#
# [Chen et al. (2025)](https://arxiv.org/abs/2512.04004 "chen_pegp") map the speed on a road from a few *probes*, vehicles that report their own
# speed. They use a Gaussian process whose kernel is built from a traffic equation. Here is their
# simpler model, PEGP-LWR, for speed alone, in plain GPyTorch.
#
# ## The readings
#
# We take one lane of highD, a filmed German motorway ([Krajewski et al., 2018](https://doi.org/10.1109/ITSC.2018.8569552 "krajewski2018"); [Wu et al., 2024](https://doi.org/10.1016/j.trc.2024.104646 "wu2024")), and a random
# share of its vehicles.

# %% tags=["parameters"]
size = "quick"
road = "highd"  # or "ngsim", "us101", "simulated"
rate = 0.1  # the share of vehicles, up to 0.5
draw = 3  # which of them, 0 to 9; draws 0 to 2 chose our settings

# %% tags=["hide-input"]
# Import the tools, and set up
import gpytorch
import numpy as np
import pandas as pd
import torch
from gpytorch.kernels import InducingPointKernel, Kernel, RBFKernel, ScaleKernel
from scipy.cluster.vq import kmeans2
from support.claims import headlines
from support.common import by_size, load, name_of, say, setup, show, table, verdict_mark
from support.findings.one_page import lwr_errors
from support.record_check import as_derived
from support.results import percent

import pegp.kernels
from pegp.cases import ROADS
from pegp.cases.roads import InstrumentedRoad
from pegp.plots import panels

setup(size)
torch.set_default_dtype(torch.float64)
sensed = f"{percent(rate)} probes"
if isinstance(ROADS.get(road), InstrumentedRoad):
    sensed, draw = "its own sensors", draw % ROADS[road].draws

# %%
case = load(road, "probes", rate, draw)
readings = case.observations.dropna(subset="speed")
UNITS = np.array([100.0, 20.0])  # m and s, so that a speed of 1 is 5 m/s
inputs = torch.tensor(readings[["x", "t"]].to_numpy() / UNITS)
centre, spread = readings["speed"].mean(), readings["speed"].std()
targets = torch.tensor((readings["speed"].to_numpy() - centre) / spread)

# %% [markdown]
# ## The kernel
#
# In the linearised LWR model, a disturbance travels at one speed $\lambda$, so that the operator
# $\partial_t + \lambda\partial_x$ gives zero. The paper applies this operator to both arguments of a
# squared-exponential kernel $k_0$. At the lags $\xi$ in space and $\eta$ in time, that gives
#
# $$
# k = \Bigl[\frac{1}{\ell_t^2} + \frac{\lambda^2}{\ell_x^2}
# - \Bigl(\frac{\eta}{\ell_t^2} + \frac{\lambda\xi}{\ell_x^2}\Bigr)^2\Bigr] k_0.
# $$
#
# It mixes two such kernels, one with a downstream speed and one with an upstream speed.


# %%
class LWRKernel(Kernel):
    has_lengthscale = True

    def __init__(self):
        super().__init__(ard_num_dims=2)
        self.speeds = torch.nn.Parameter(torch.tensor([1.0, -1.0]))
        self.logits = torch.nn.Parameter(torch.zeros(2))

    def forward(self, x1, x2, diag=False, **_):
        xi, eta = (x1 - x2 if diag else x1[:, None] - x2).unbind(-1)
        lx, lt = self.lengthscale[0]
        bracket = 0
        for weight, speed in zip(self.logits.softmax(0), self.speeds, strict=True):
            slope = eta / lt**2 + speed / lx**2 * xi
            bracket = bracket + weight * (1 / lt**2 + speed**2 / lx**2 - slope**2)
        exponent = -((xi / lx) ** 2 + (eta / lt) ** 2) / 2
        return bracket * exponent.clamp_min(-60).exp()  # tinier numbers are slow


physics = LWRKernel()
physics.lengthscale = torch.tensor([1.8, 1.5])
library = pegp.kernels.LWRKernel(speeds=[1, -1], scales=[1.8, 1.5])
some = inputs[:300]
as_derived("LWR kernel", torch.allclose(physics(some).to_dense(), library(some).to_dense()))

# %% [markdown]
# ## The model and its fit
#
# A small-scale *residual* kernel is added for what the physics misses. To save time, the readings
# speak through 130 *inducing points*, whose places are learned too.


# %%
class PEGP(gpytorch.models.ExactGP):
    def __init__(self, kernel, inducing):
        super().__init__(inputs, targets, gpytorch.likelihoods.GaussianLikelihood())
        self.kernel = InducingPointKernel(kernel, inducing, self.likelihood)

    def forward(self, x):
        return gpytorch.distributions.MultivariateNormal(torch.zeros(len(x)), self.kernel(x))


residual = ScaleKernel(RBFKernel(ard_num_dims=2))
residual.base_kernel.lengthscale = torch.tensor([0.6, 0.75])
residual.outputscale = 0.1
inducing, _ = kmeans2(inputs.numpy(), min(130, len(inputs)), minit="++", seed=0)
model = PEGP(ScaleKernel(physics) + residual, torch.tensor(inducing))
model.likelihood.noise = 0.1

bound = gpytorch.mlls.ExactMarginalLogLikelihood(model.likelihood, model)
optimiser = torch.optim.Adam(model.parameters(), lr=0.08)
for _ in range(by_size(smoke=3, quick=60, full=120)):
    optimiser.zero_grad()
    loss = -bound(model(inputs), targets)
    loss.backward()
    optimiser.step()

# %% [markdown]
# ## The map

# %%
model.eval()
with torch.no_grad(), gpytorch.settings.skip_posterior_variances():
    cells = torch.tensor(case.grid.points() / UNITS)
    mean = torch.cat([model(some).mean for some in cells.split(2000)])
speed = centre + spread * mean.numpy().reshape(case.grid.shape)
estimate = case.truth[["speed"]].copy(data={"speed": speed})

# %% tags=["hide-input"]
# Draw the maps, and set the error beside the record's and the paper's.
maps = {"The readings": readings, "PEGP-LWR": estimate, "The truth": case.truth}
ran = f"{name_of(road)}, {sensed}, draw {draw}"
show(
    panels(maps, columns=1, title=f"Just computed: {ran}"),
    alt="Maps of speed: the probes' thin tracks, the estimate and the truth. "
    "The estimate fills the gaps with the truth's slanting stripes, somewhat blurred.",
)
here = 3.6 * float(abs(estimate - case.truth)["speed"].mean())
stood_in = case.truth.attrs.get("simulated")
recorded, printed = (np.nan, np.nan) if stood_in else lwr_errors(road, rate)
errors = {"This page": here, "Our full model": recorded, "The paper": printed}
table(
    pd.DataFrame([errors]),
    caption=f"Mean absolute error in km/h on {ran}. The full model's is the recorded mean, "
    "if there is one.",
    index=False,
)
weight, heavier = physics.logits.softmax(0).max(0)
chosen = 5 * physics.speeds[heavier]
say(f"The fit gives {100 * weight:.0f} % of the weight to λ = {chosen:+.1f} m/s.".replace("-", "−"))

# %% [markdown]
# A positive λ points *downstream*, although the jams, the dark stripes, travel upstream.
# [Chapter 4](04_kernels.ipynb#kernels-lean) explains why: an operator removes the waves of its own speed, so its kernel
# leans the other way. The paper's errors on highD [appear to be in m/s](06_highd.ipynb#erratum-units-highd), so we
# converted them.
#
# ## What does the rest of the book find?
#
# We repeat the paper's experiments with PEGP-LWR and PEGP-ARZ. Its rivals are
# adaptive smoothing (ASM), a weighted average, and GP-Rotated, a Gaussian process with a tilted kernel and no
# traffic equation. [Some verdicts](12_verdicts.ipynb) depend on how the paper is read.

# %% tags=["hide-input"]
# Show the verdicts.
rows = [f"| {claim.text} | {verdict_mark(claim.word)} |" for claim in headlines().values()]
say("\n".join(["| The paper's claim | With equal care for every method |", "|---|---|", *rows]))

# %% [markdown]
# Does the physics help? The linear equations say which way disturbances travel, but
# [a tilted kernel says that too](13_physics.ipynb). At [the tail of a queue](15_shocks.ipynb) the nonlinear
# equation can add more. Next, [move the probes yourself](../book/play.md).
#
# **Exercise.** Halve `rate`. Does the error double?

# %% tags=["solution", "hide-cell"]
# Solution
rise = lwr_errors("highd", 0.05)[0] / lwr_errors("highd", 0.1)[0] - 1
say(f"No: the recorded error rises by {100 * rise:.0f} %.")
