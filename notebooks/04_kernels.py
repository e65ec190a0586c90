# %% [markdown]
# # From operators to kernels
#
# **You will learn** how a differential operator turns one kernel into another, and what traffic the
# kernels of PEGP-LWR and PEGP-ARZ expect. It is not quite what the paper says.
#
# **You need** the operators of [chapter 2](02_lwr.ipynb) and [chapter 3](03_arz.ipynb), and the
# multivariate normal distribution.

# %% tags=["parameters"]
size = "quick"

# %% tags=["hide-input"]
# Import the tools, and set up
import matplotlib.pyplot as plt
import numpy as np
import sympy as sp
import torch
from support.common import by_size, say, setup, show, table
from support.findings.kernels import NO_LEAN, leans
from support.record_check import as_derived

from pegp import diagnostics
from pegp.grid import Grid
from pegp.kernels import ARZKernel, LWRKernel, ResidualKernel

setup(size)
torch.set_grad_enabled(False)  # nothing is trained here


def covariance(kernel, a, b, outputs=(0, 0)):
    """The kernel's matrix between rows (x, t), for one pair of outputs."""
    a, b = (np.c_[p, np.full(len(p), k)] for p, k in zip((a, b), outputs, strict=True))
    return kernel(torch.tensor(a), torch.tensor(b)).to_dense().numpy()


LAGS = Grid(x0=-305, dx=10, nx=61, t0=-61, dt=2, nt=61)
nx, nt = by_size((16, 24), (24, 36), (32, 48))
ROAD = Grid(x0=0, dx=900 / nx, nx=nx, t0=0, dt=270 / nt, nt=nt)
ORIGIN = np.zeros((1, 2))


def around_origin(kernel, outputs=(0, 0)):
    return covariance(kernel, LAGS.points(), ORIGIN, outputs).reshape(LAGS.shape)


def lean_of(kernel, output=0):
    return diagnostics.lean(lambda lags: covariance(kernel, lags, ORIGIN, (output, output))[:, 0])


def sample(kernel):
    """One draw on ROAD, always from the same random numbers."""
    matrix = covariance(kernel, ROAD.points(), ROAD.points())
    root = np.linalg.cholesky(matrix + 1e-9 * matrix.max() * np.eye(len(matrix)))
    return (root @ np.random.default_rng(1).standard_normal(len(root))).reshape(ROAD.shape)


def maps(arrays, grid, label, columns=3, speed=None):
    """Signed maps on one colour scale, with a dashed line at ``speed``."""
    rows = len(arrays) // columns
    figure, axes = plt.subplots(
        rows, columns, figsize=(8, 0.7 + 2.1 * rows), sharex=True, sharey=True, squeeze=False
    )
    top, edges = max(np.abs(a).max() for a in arrays.values()), (*grid.t_range, *grid.x_range)
    style = {"vmin": -top, "vmax": top, "aspect": "auto", "interpolation": "spline36"}
    for ax, (title, values) in zip(axes.flat, arrays.items(), strict=True):
        image = ax.imshow(values, "RdBu_r", extent=edges, interpolation_stage="data", **style)
        ax.set_title(title)
        if speed is not None:
            ax.axline((grid.t.mean(), grid.x.mean()), slope=speed, color="k", ls="--", lw=0.9)
    for ax in axes[-1]:
        ax.set_xlabel("Time lag (s)" if grid is LAGS else "Time (s)")
    for ax in axes[:, 0]:
        ax.set_ylabel("Space lag (m)" if grid is LAGS else "Position (m)")
    figure.colorbar(image, ax=axes, label=label, aspect=16 * rows)
    return figure


# %% [markdown]
# <a id="kernels-base"></a>
# ## What does a kernel say?
#
# A *Gaussian process* is a random field $f(x, t)$ whose values at any set of points are jointly
# normal ([Rasmussen and Williams, 2006](../book/references.bib "rasmussen2006")). With its mean taken off, it is fixed by its *kernel*
# $k(s, s')$, the covariance between the values at $s = (x, t)$ and $s' = (x', t')$. The kernel
# answers one question: if traffic is slow here and now, where else should I expect it to be slow?
#
# Our kernels depend only on the lags $\xi = x - x'$ and $\eta = t - t'$. All are built from the
# *squared exponential*,
#
# <a id="kernels-se"></a>
#
# $$
# k_0 = \sigma^2 \exp\Bigl(-\frac{\xi^2}{2\ell_x^2} - \frac{\eta^2}{2\ell_t^2}\Bigr),
# \tag{4.1}
# $$
#
# whose answer is "anywhere within about $\ell_x$ metres and $\ell_t$ seconds". It knows nothing of
# waves, but an operator can teach it. If $g$ has kernel $k_0$ and $L$ is linear, then $f = Lg$ is
# a Gaussian process too, and since covariance is linear in each argument,
#
# <a id="kernels-rule"></a>
#
# $$
# \operatorname{Cov}[f(s), f(s')] = L\,L'\,k_0,
# \tag{4.2}
# $$
#
# where $L$ acts on $s$ and $L'$ is the same operator acting on $s'$ ([Särkkä, 2011](https://users.aalto.fi/~ssarkka/pub/spde.pdf "sarkka2011")). A covariance
# is always a valid kernel. The paper takes $L$ from a traffic model.
#
# <a id="kernels-lwr"></a>
# ## The LWR kernel
#
# Take $L = \partial_t + \lambda\partial_x$. On a function of the lags, $\partial_x$ is
# $\partial_\xi$ and $\partial_{x'}$ is $-\partial_\xi$, and likewise in time.

# %%
xi, eta, lam = sp.symbols("xi eta lambda", real=True)
sigma, lx, lt = sp.symbols("sigma ell_x ell_t", positive=True)
k0 = sigma**2 * sp.exp(-(xi**2) / (2 * lx**2) - eta**2 / (2 * lt**2))


def L(k, speed, constant=0):
    """∂t + speed ∂x + constant, on the first argument."""
    return k.diff(eta) + speed * k.diff(xi) + constant * k


def L_prime(k, speed, constant=0):
    """The same, on the second argument."""
    return -k.diff(eta) - speed * k.diff(xi) + constant * k


def same(a, b):
    return sp.expand(a - b) == 0


k_lwr = L(L_prime(k0, lam), lam)
assert same(k_lwr, (1 / lt**2 + lam**2 / lx**2 - (eta / lt**2 + lam * xi / lx**2) ** 2) * k0)

# %% [markdown]
# <a id="kernels-lwr-scalar"></a>
#
# $$
# \begin{aligned}
# k_\text{LWR} = \Bigl[&\frac{1}{\ell_t^2} + \frac{\lambda^2}{\ell_x^2} \\
# &- \Bigl(\frac{\eta}{\ell_t^2} + \frac{\lambda\xi}{\ell_x^2}\Bigr)^2\Bigr] k_0.
# \end{aligned}
# \tag{4.3}
# $$
#
# This is the kernel of the paper's Appendix C, and `pegp`'s `LWRKernel`.

# %%
SCALES, WAVE = (100.0, 20.0), -5.0  # m and s; m/s
scalar = LWRKernel([WAVE], SCALES)

# %% tags=["hide-input"]
# The library's kernel agrees with the formula, over a grid of lags.
values = {sigma: 1, lx: SCALES[0], lt: SCALES[1], lam: WAVE}


def evaluate(formula):
    return sp.lambdify((xi, eta), formula.subs(values))(LAGS.x[:, None], LAGS.t)


def agree(formula, kernel, outputs=(0, 0)):
    return np.allclose(evaluate(formula), around_origin(kernel, outputs), rtol=0, atol=1e-12)


as_derived("LWR kernel", agree(k_lwr, scalar))

# %% [markdown]
# <a id="erratum-adjoint"></a>
# ### A word about "adjoint"
#
# [Chen et al. (2025)](https://arxiv.org/abs/2512.04004 "chen_pegp") call $L'$ the $L^2$ adjoint of $L$ (equation 48, and after C.9). The adjoint is
# the operator $L^*$ for which $\int (Lf)\,g = \int f\,(L^*g)$, and integrating by parts flips the
# sign of each derivative. So for LWR, $L^* = -L$. Taken literally, that gives:

# %%
f, g = sp.Function("f")(xi, eta), sp.Function("g")(xi, eta)
# (Lf) g − f (−Lg) is a pure derivative, whose integral vanishes: −L is the adjoint.
assert same(L(f, lam) * g - f * -L(g, lam), (f * g).diff(eta) + (lam * f * g).diff(xi))

zero_lag = {xi: 0, eta: 0}
with_adjoint = L(-L_prime(k0, lam), lam).subs(zero_lag)
assert with_adjoint.is_negative
with_adjoint

# %% [markdown]
# A negative variance. The paper's formulae are right, and only the name is
# off: read "$L$ on the second argument", transposed where $L$ is a matrix.
#
# <a id="erratum-null-space"></a>
# ## Do its samples obey the equation?
#
# The paper says that every sample satisfies $Lf = 0$ (after equations 49 and
# C.12). If so, the samples would be stripes along the characteristic, as in chapter 2. We draw
# one, beside the base kernel and a kernel that depends on $\xi - \lambda\eta$ alone.

# %% tags=["hide-input"]
# Draw the figure
unit = LWRKernel([WAVE], SCALES, variance=1 / evaluate(k_lwr).max())
plain = ResidualKernel(1, SCALES)  # a bare squared exponential


def sliding(*points):
    """A squared exponential in x − λt, and in nothing else."""
    return plain(*(torch.column_stack([p[:, 0] - WAVE * p[:, 1], 0 * p[:, 1]]) for p in points))


trio = {"Base kernel": plain, "The paper's LWR kernel": unit, "A kernel that obeys LWR": sliding}
show(
    maps({name: around_origin(k) for name, k in trio.items()}, LAGS, "Correlation", speed=WAVE),
    alt="Three kernels against space and time lag. The base kernel is a round spot. The paper's "
    "is a ridge across the characteristic, with a negative lobe on each side, on the "
    "characteristic itself. The third is a ridge along the characteristic.",
)
show(
    maps({name: sample(k) for name, k in trio.items()}, ROAD, "Sample (s.d.)", speed=WAVE),
    alt="A sample from each kernel. The first has round blobs. The paper's has short stripes that "
    "lean the opposite way to the characteristic. The third has unbroken stripes along it.",
)

# %% [markdown]
# The dashed line is the characteristic. The paper's kernel leans the *other way*, and along the
# characteristic its correlation turns negative. Its samples are not solutions.
#
# The reason is in [(4.2)](#kernels-rule). That is the covariance of $f = Lg$, and nothing makes $Lf$,
# which is $L^2 g$, vanish. Applying the rule again says by how much it fails.


# %%
def violation(k):
    """The variance of Lf, if f has the kernel k."""
    return L(L_prime(k, lam), lam).subs(zero_lag)


assert same(violation(k_lwr), 3 * sigma**2 * (1 / lt**2 + lam**2 / lx**2) ** 2)
per_variance = [violation(k) / k.subs(zero_lag) for k in (k_lwr, k0)]
assert sp.cancel(per_variance[0] / per_variance[1]) == 3
k_obeying = k0.subs(eta, 0).subs(xi, xi - lam * eta)  # the third kernel
assert same(violation(k_obeying), 0)

# %% [markdown]
# <a id="kernels-violation"></a>
#
# $$
# \operatorname{Var}[Lf] = 3\sigma^2\Bigl(\frac{1}{\ell_t^2} + \frac{\lambda^2}{\ell_x^2}\Bigr)^2.
# \tag{4.4}
# $$
#
# For fields of the same variance, that is exactly three times the violation under the base kernel,
# which has no physics. For the third kernel it is zero.
#
# The *spectrum* shows why. Think of a field as a sum of ripples
# $e^{i(kx + \omega t)}$. Those that obey the equation have $\omega = -\lambda k$. Applying $L$
# multiplies each ripple by $i(\omega + \lambda k)$, and so its power by the square:
#
# <a id="kernels-spectrum"></a>
#
# $$
# S(k, \omega) = (\omega + \lambda k)^2\,S_0(k, \omega).
# \tag{4.5}
# $$

# %% tags=["hide-input"]
# Check this on the library's kernel, by a numerical Fourier transform.
wide = Grid(x0=-810, dx=20, nx=81, t0=-162, dt=4, nt=81)
waves = Grid(x0=-0.0355, dx=0.001, nx=71, t0=-0.1775, dt=0.005, nt=71)  # k and ω, in radians
k, omega = waves.x[:, None], waves.t


def spectrum(kernel):
    lagged = covariance(kernel, wide.points(), ORIGIN).reshape(wide.shape)
    transform = np.exp(-1j * k * wide.x) @ lagged @ np.exp(-1j * wide.t[:, None] * omega)
    return transform.real * wide.dx * wide.dt


as_derived(
    "spectrum", np.allclose(spectrum(scalar), (omega + WAVE * k) ** 2 * spectrum(plain), atol=1e-6)
)

figure, axes = plt.subplots(1, 2, figsize=(8, 3.1), sharey=True)
for ax, (name, kernel) in zip(axes, list(trio.items())[:2], strict=True):
    power, edges = spectrum(kernel), (*waves.t_range, *waves.x_range)
    image = ax.imshow(power / power.max(), "Blues", vmin=0, extent=edges, aspect="auto")
    ax.plot(omega, -omega / WAVE, "k--", linewidth=0.9, label="Solutions")
    ax.set(title=name, xlabel="Frequency ω (rad/s)")
axes[0].set_ylabel("Wavenumber k (rad/m)")
axes[0].legend(loc="upper left")
figure.colorbar(image, ax=axes, label="Power (share of peak)")
show(
    figure,
    alt="Two spectra. The base kernel's is one spot, crossed by the line of solutions. The paper's "
    "kernel has two spots, with an empty valley exactly along that line.",
)

# %% [markdown]
# The operator *removes* precisely the ripples that solve its own equation.
# To favour those ripples, one can instead solve $Lf = \text{noise}$, as
# [chapter 13](13_physics.ipynb) does.
#
# <a id="kernels-lean"></a>
# ## Then why does it work?
#
# To be useful, a kernel only has to point the right way. So take a
# reading, and ask when the traffic a short distance $\xi$ away is most like it.
#
# Near zero lag a smooth kernel is a dome. Write $k_{\xi\eta}$ and $k_{\eta\eta}$ for its second
# derivatives at the top. By Taylor's theorem, its slope in time is
#
# $$
# \partial_\eta k \approx k_{\xi\eta}\,\xi + k_{\eta\eta}\,\eta .
# $$
#
# The best delay $\eta$ is where that slope is zero. Distance over delay is a speed, the kernel's *lean*:
#
# $$
# c_\text{lean} = \frac{\xi}{\eta} = -\frac{k_{\eta\eta}}{k_{\xi\eta}} .
# $$


# %%
def lean(k):
    return sp.cancel((-k.diff(eta, 2) / k.diff(xi, eta)).subs(zero_lag))


assert lean(k_obeying) == lam  # a kernel that slides at λ leans at λ
assert same(lean(k_lwr), -lam / 2 - 3 * lx**2 / (2 * lam * lt**2))

# %% [markdown]
# For the paper's kernel, then,
#
# <a id="kernels-lean-speed"></a>
#
# $$
# c_\text{lean} = -\frac{\lambda}{2} - \frac{3\,\ell_x^2}{2\,\lambda\,\ell_t^2}.
# \tag{4.6}
# $$
#
# Its sign is always opposite to $\lambda$'s, because mainly ripples that run the other way are
# left. So the paper's kernel can favour jam waves, but its $\lambda$ is not their speed.

# %% tags=["hide-input"]
# Say what came out
measured = lean_of(LWRKernel([5.0], (200, 60)))
as_derived(
    "lean", np.isclose(measured, float(lean(k_lwr).subs({lam: 5, lx: 200, lt: 60})), rtol=1e-4)
)
say(
    f"With λ = 5 m/s *downstream*, and scales of 200 m and 60 s, "
    f"it leans upstream at {-measured:.1f} m/s."
)

# %% [markdown]
# <a id="kernels-play"></a>
# ## Try it: move λ
#
# On the left is the paper's kernel. On the right is [ours](14_wave.ipynb#wave-derivation), which solves
# $(L + \gamma) f = \text{noise}$: a disturbance travels at $\lambda$ and fades at the rate $\gamma$.
# Which of them follows the dashed line?
#
# <div id="kernel-play" data-scripts="maps.js kernel_play.js">This figure moves only in the built book, with JavaScript on.</div>
#
# <a id="erratum-lwr-forms"></a>
# ## How does LWR give two outputs?
#
# The paper's Appendix A models density and speed together, using
# the rule [(2.3)](02_lwr.ipynb#lwr-coupling) that a change in speed is $V'$ times the change in density. It also
# mixes two operators, one with a forward speed and one with a backward speed, by a weight $w_f$:
#
# <a id="kernels-lwr-mixture"></a>
#
# $$
# \begin{aligned}
# K &= \begin{pmatrix} 1 & V' \\ V' & V'^2 \end{pmatrix} k_\text{mix}, \\
# k_\text{mix} &= w_f\,L_f L_f' k_0 \\
# &\quad + (1 - w_f)\,L_b L_b' k_0.
# \end{aligned}
# \tag{4.7}
# $$

# %%
w_f, forward, backward, slope = sp.symbols("w_f lambda_f lambda_b slope")
k_mix = w_f * k_lwr.subs(lam, forward) + (1 - w_f) * k_lwr.subs(lam, backward)
mixture = LWRKernel([5, -5], SCALES, slope=-0.8)

# %% tags=["hide-input"]
# Check the library's four entries, and draw the mixture.
values |= {w_f: 0.5, forward: 5, backward: -5, slope: -0.8}
blocks = [(0, 0), (0, 1), (1, 0), (1, 1)]
as_derived("LWR mixture", all(agree(slope ** (i + j) * k_mix, mixture, (i, j)) for i, j in blocks))

shares = {f"$w_f = {w:g}$": evaluate(k_mix.subs(w_f, w)) for w in (0, 0.5, 1)}
show(
    maps({name: a / a.max() for name, a in shares.items()}, LAGS, "Correlation", speed=WAVE),
    alt="The mixture at three weights. With the backward operator alone the ridge leans "
    "downstream, with an even mixture it is a round spot in a faint negative ring, and with the "
    "forward operator alone it lies along the jam waves.",
)

# %% [markdown]
# Again it is the *forward* operator, on the right, that lines up with the dashed jam
# wave. Our PEGP-LWR is this mixture. It learns the weight
# and the two speeds, for which the paper gives no values.
#
# <a id="kernels-arz"></a>
# ## The ARZ kernel
#
# ARZ's two outputs are $w_1$ and $w_2$, and its operator [(3.7)](03_arz.ipynb#arz-operator) is a 2 × 2 matrix. Take
# two independent fields with the kernel $k_0$, and apply the operator on both
# sides. This is the paper's equation 49, which we call the *matrix form*:
#
# <a id="kernels-arz-matrix"></a>
#
# $$
# K_\text{matrix} = L\,(I_2 \otimes k_0)\,L'^\top.
# \tag{4.8}
# $$

# %%
l1, l2, a, b = sp.symbols("lambda_1 lambda_2 a b", real=True)


def arz(pair, acting=L):
    """The ARZ operator on a pair of functions."""
    return [acting(pair[0], l1, -a) + b * pair[1], acting(pair[1], l2, b) - a * pair[0]]


def on_both_sides(K):
    right = sp.Matrix([arz(K.row(i), L_prime) for i in range(2)])
    return sp.Matrix([arz(right.col(j)) for j in range(2)]).T


K_matrix = on_both_sides(k0 * sp.eye(2))

# %% [markdown]
# The paper also writes the four entries out, as its equations 41 to 44. We call these the *printed
# form*, and copy them term for term. A capital marks the second argument, so `K_xT` is
# $\partial_x\partial_{t'}k_0$. The paper leaves $a$ and $b$ undefined; we take them from chapter 3.

# %%
K, K_x, K_t = k0, k0.diff(xi), k0.diff(eta)
K_X, K_T = -K_x, -K_t
K_xX, K_xT, K_tX, K_tT = K_X.diff(xi), K_T.diff(xi), K_X.diff(eta), K_T.diff(eta)

k11 = K_tT + l1**2 * K_xX + l1 * (K_tX + K_xT)
k11 += -a * (K_t + K_T + l1 * (K_x + K_X)) + a**2 * K
k12 = K_tT + l1 * l2 * K_xX + l1 * K_xT + l2 * K_tX
k12 += -a * (K_T + l2 * K_X) + b * (K_t + l1 * K_x) - a * b * K
k21 = K_tT + l1 * l2 * K_xX + l1 * K_tX + l2 * K_xT
k21 += b * (K_T + l1 * K_X) - a * (K_t + l2 * K_x) - a * b * K
k22 = K_tT + l2**2 * K_xX + l2 * (K_tX + K_xT)
k22 += b * (K_t + K_T + l2 * (K_x + K_X)) + b**2 * K
K_printed = sp.Matrix([[k11, k12], [k21, k22]])

# %% [markdown]
# <a id="erratum-diagonal"></a>
# ## Are those the same kernel?
#
# If so, their difference is zero. Here is its diagonal at zero lag:

# %%
difference = (K_matrix - K_printed).subs(zero_lag).expand()
assert [difference[0, 0], difference[1, 1]] == [b**2 * sigma**2, a**2 * sigma**2]
difference.diagonal()

# %% [markdown]
# They differ. The printed form keeps only the operator's diagonal,
# $L_1 = \partial_t + \lambda_1\partial_x - a$ and $L_2 = \partial_t + \lambda_2\partial_x + b$, and
# makes both outputs from *one* field:
#
# <a id="kernels-arz-printed"></a>
#
# $$
# K_\text{printed} = \begin{pmatrix} L_1 \\ L_2 \end{pmatrix}
# \begin{pmatrix} L_1' & L_2' \end{pmatrix} k_0.
# \tag{4.9}
# $$
#
# The paper's Appendix A has this form too. `ARZKernel` offers both.

# %%
diagonal = [(l1, -a), (l2, b)]
assert all(same(K_printed[i, j], L(L_prime(k0, *diagonal[j]), *diagonal[i])) for i, j in blocks)

SPEEDS, TAU, ALPHA, BETA = (8.0, 4.0), 25.0, -0.6, 0.4
formulae = {"printed": K_printed, "matrix": K_matrix}
kernels = {form: ARZKernel(SPEEDS, TAU, ALPHA, BETA, SCALES, form=form) for form in formulae}

# %% tags=["hide-input"]
# Check both forms against the library, and draw their correlations.
values |= {l1: SPEEDS[0], l2: SPEEDS[1], a: ALPHA / TAU, b: BETA / TAU}
for form, formula in formulae.items():
    as_derived("ARZ kernel", all(agree(formula[block], kernels[form], block) for block in blocks))
    # Neither form obeys the ARZ equations, any more than the LWR kernel obeyed LWR.
    assert on_both_sides(formula.subs(values)).trace().subs(zero_lag).subs(values) > 0

pictures, together = {}, {}
for form, kernel in kernels.items():
    sd = [np.sqrt(covariance(kernel, ORIGIN, ORIGIN, (i, i)).item()) for i in range(2)]
    for i, j in ((0, 0), (1, 1), (0, 1)):
        title = f"{form.capitalize()}: $w_{i + 1}$ with $w_{j + 1}$"
        pictures[title] = around_origin(kernel, (i, j)) / (sd[i] * sd[j])
    together[form] = covariance(kernel, ORIGIN, ORIGIN, (0, 1)).item() / (sd[0] * sd[1])
show(
    maps(pictures, LAGS, "Correlation", speed=WAVE),
    alt="In both forms each invariant's correlation is a ridge that leans upstream. The correlation "
    "between the two is a like ridge in the printed form, and faint in the matrix form.",
)
say(
    "The forms differ on the right. At one point, the two outputs' correlation is "
    f"{together['printed']:.2f} in the printed form and {together['matrix']:z.2f} in the matrix form."
)

# %% [markdown]
# Our PEGP-ARZ uses the printed form, which the paper states most fully.
#
# <a id="kernels-fitted"></a>
# ## Do the fitted kernels lean along the jams?
#
# Those ridges lean upstream, because the paper's [printed speeds](03_arz.ipynb#erratum-speeds) both point
# downstream. But ARZ's operator also has the constants $a$ and $b$, which the fit is free to enlarge.
# Large constants drown the derivatives, and what remains is a multiple of $k_0$, with no direction.

# %%
drowned = ARZKernel(SPEEDS, TAU / 1000, ALPHA, BETA, SCALES)  # a and b, 1,000 times as large
picture = around_origin(drowned, (1, 1))
as_derived("ARZ kernel", np.allclose(picture / picture.max(), around_origin(plain), atol=1e-3))

# %% tags=["hide-input"]
# Show the table
as_derived(
    "lean", -NO_LEAN < lean_of(kernels["printed"], 1) < 0 and abs(lean_of(drowned, 1)) > NO_LEAN
)
table(
    leans().rename(columns={"Upstream": "Up", "Downstream": "Down"}),
    caption="Recorded on highD, at all rates, from draw 3 on: how many of our fits lean up or "
    f"down the road. A lean faster than {NO_LEAN} m/s counts as none.",
)

# %% [markdown]
# On real traffic PEGP-LWR nearly always leans along the jams. PEGP-ARZ does so when it models speed
# alone. But with two outputs, as in the paper, our fit leaves it with
# **no lean in <span data-n="unleaning">40</span> of <span data-n="fits">42</span> runs**.
# [Chapter 10](10_ablation.ipynb#ablation-lean) measures a lean's worth.
#
# <a id="kernels-residual"></a>
# ## The residual
#
# An operator kernel is too strict for real traffic: under LWR's, density
# fixes speed exactly. So the paper adds a *residual*: a plain squared exponential with smaller
# length scales.
#
# <a id="kernels-total"></a>
#
# $$
# \begin{aligned}
# K_\text{res} &= B_\text{res}\,\sigma_\text{res}^2\,
# e^{-\frac{\xi^2}{2\tilde\ell_x^2} - \frac{\eta^2}{2\tilde\ell_t^2}}, \\
# K_\text{tot} &= K_\text{physics} + K_\text{res}.
# \end{aligned}
# \tag{4.10}
# $$
#
# The matrix $B_\text{res}$ is diagonal, so each output gets a residual of its own.
# At 20 places there are 40 values of density and speed. The physics term
# lets only 20 of them vary independently, and the total lets all 40.

# %%
physics = LWRKernel([5.0], SCALES, variance=100, slope=-0.8)
residual = ResidualKernel(fields=2, scales=(30, 8), variance=0.1)
total = physics + residual

places = np.random.default_rng(0).uniform(0, (1000, 300), (20, 2))
rows = torch.tensor([[*place, output] for place in places for output in (0, 1)])
for kernel, rank in ((physics, 20), (total, 40)):
    eigenvalues = torch.linalg.eigvalsh(kernel(rows).to_dense())
    as_derived("rank", eigenvalues.min() > -1e-12 and (eigenvalues > 1e-9).sum() == rank)

# %% tags=["hide-input"]
# Draw the figure
own = k0.subs({sigma: 0.1**0.5, lx: 30, lt: 8})
as_derived("residual", agree(own, residual, (1, 1)) and agree(0 * k0, residual, (0, 1)))
terms = {"Physics": physics, "Residual": residual, "Total": total}
show(
    maps({name: around_origin(k) for name, k in terms.items()}, LAGS, "Covariance", speed=WAVE),
    alt="The physics term is a ridge with negative lobes, the residual a small round spot, and "
    "their sum the same ridge along the jam wave with a sharper peak.",
)

# %% [markdown]
# The physics term draws the broad waves, and the residual adds fine detail. The
# [next chapter](05_inference.ipynb) brings in the data.

# %% [markdown]
# ## Exercises
#
# **Exercise 1.** Follow a wave: put $\xi = \lambda\eta$ in [(4.3)](#kernels-lwr-scalar). After how long
# does the correlation reach zero? How low does it go, and can any choice of parameters prevent it?

# %% tags=["solution", "hide-cell"]
# Solution
rate = sp.sqrt(1 / lt**2 + lam**2 / lx**2)
followed = k_lwr.subs(xi, lam * eta) / k_lwr.subs(zero_lag)
assert sp.simplify(followed - (1 - (rate * eta) ** 2) * sp.exp(-((rate * eta) ** 2) / 2)) == 0

seconds, lowest = np.linspace(0, 60, 601), -2 * np.exp(-1.5)
for speed, scales in ((WAVE, SCALES), (12.0, (300.0, 8.0))):
    path = covariance(LWRKernel([speed], scales), np.c_[speed * seconds, seconds], ORIGIN)
    as_derived("LWR kernel", np.isclose(path.min() / path.max(), lowest, atol=1e-3))
say(
    r"With $r^2 = 1/\ell_t^2 + \lambda^2/\ell_x^2$, the correlation is "
    r"$(1 - r^2\eta^2)\,e^{-r^2\eta^2/2}$. It reaches zero at $1/r$, which is "
    f"{float(1 / rate.subs(values)):.0f} s here, and falls to $-2e^{{-3/2}} = {lowest:.2f}$ "
    "whatever the parameters. They only set how soon."
)

# %% [markdown]
# **Exercise 2.** Call the line on which the bracket of [(4.3)](#kernels-lwr-scalar) is greatest the
# kernel's *ridge*. With $\ell_x = 150$ m and $\ell_t = 20$ s, which $\lambda$ lays the ridge along jam
# waves of −5 m/s?

# %% tags=["solution", "hide-cell"]
# Solution
(ridge,) = sp.solve((k_lwr / k0).diff(xi), xi)
assert same(ridge / eta, -(lx**2) / (lam * lt**2))
needed = float(sp.solve((ridge / eta).subs({lx: 150, lt: 20}) - WAVE, lam)[0])

trials = np.arange(-10, 10, 0.25)
ends = np.c_[20 * trials, np.full(len(trials), 20.0)]  # where each speed leads in 20 s
bracket = covariance(LWRKernel([needed], (150, 20)), ends, ORIGIN)
bracket /= covariance(ResidualKernel(1, (150, 20)), ends, ORIGIN)
as_derived("ridge", trials[bracket.argmax()] == WAVE)
say(
    r"The ridge has the slope $-\ell_x^2/(\lambda\ell_t^2)$, so "
    rf"$\lambda = {needed:+.2f}$ m/s. It has neither the sign nor the size of the wave's speed, and "
    "it changes with the length scales."
)
