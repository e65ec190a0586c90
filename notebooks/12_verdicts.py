# %% [markdown]
# # What reproduces?
#
# **The paper reproduces in part, and the answer depends on how its baselines are run.** With equal care,
# PEGP beats ASM with fixed widths and mostly loses to GP-Rotated. Its printed lead over GP-Rotated returns on highD
# if it has more inducing points than that rival. On NGSIM it returns in no reading that we tried.
#
# The paper leaves many settings open, so we judge it in two *readings*. With **equal care**, every method
# gets the same inducing points and the same fit: the fair test of the method. **As probably
# run** is our inference of how the printed tables were made. Here are six claims from the paper's
# abstract and conclusion.

# %% tags=["parameters"]
size = "quick"

# %% tags=["hide-input"]
# Import the tools, and set up
import pandas as pd
from support.claim_views import detail_table, effects_figure, headline_table, readings_table
from support.claims import rows_of
from support.common import NAMES, say, setup
from support.findings.verdicts import SWAPS, swap_effect, tuned_on_truth, two_fits
from support.laboratory import repeat_record
from support.results import (
    LABELS,
    in_kmh,
    label,
    lead,
    listed,
    percent,
    quoted,
    recorded_table,
    spread,
)
from support.ruled import ruled

from pegp import cases

setup(size)
repeat_record()

# %% tags=["hide-input"]
# Show the verdicts.
headline_table()

# %% [markdown]
# Errors are MAEs of speed from probes, on highD and NGSIM in the first two rows and otherwise on highD.
# A comparison *holds* or *fails* if its 95 % interval excludes zero, and otherwise it is a *tie*.
# [Seven rules](../book/rules.md) turn those into a verdict. A range covers the comparisons in which the
# paper's own table shows the effect, and the figure shows each.

# %% tags=["hide-input"]
# Draw every comparison.
effects_figure()

# %% [markdown]
# "Not reproduced" describes our runs, and is not a finding that the paper is wrong. We had its text but
# not its code, data or figures: its repository,
# [Eddiech-coder/PEGP](https://github.com/Eddiech-coder/PEGP), held only a README as of its commit of
# 16 October 2025. So we had to make [many choices](../book/choices.md).
#
# <a id="verdicts-readings"></a>
# ## How did the paper get its numbers?
#
# From 10 % probes, the paper's GP-Rotated column for highD is [within <span data-n="from_wu">4</span> % of Wu et al.'s errors](06_highd.ipynb#erratum-units-highd),
# and its ASM constants are those of their script. So we *infer* that it ran their code; it does not say so.
# That code differs from our baselines in two ways. It gives GP-Rotated an inducing point for every 50 observed
# cells, which with many probes is about a third of our number. And it counts ASM's width in feet, and pastes
# the readings over the estimate.
#
# The reading "as probably run" has those baselines, and fits PEGP by [the paper's own procedure](05_inference.ipynb#inference-svgp)
# with as many inducing points as GP-Rotated. Two more readings change one thing each: only the baselines, or
# only [ARZ's pressure](03_arz.ipynb#erratum-pressure). The runs made for these readings are on draws 3–7.

# %% tags=["hide-input"]
# Show the verdicts in each reading, and the errors behind them.
readings_table()
for road in ("highd", "ngsim"):
    sources = {
        "Paper": in_kmh(quoted("errors", dataset=road)),
        "As probably run": rows_of("probable", dataset=road),
    }
    errors = pd.concat({name: recorded_table(rows) for name, rows in sources.items()})
    errors = errors.swaplevel().loc[errors.loc["As probably run"].index]
    caption = f"Speed MAE in km/h on {NAMES[road]}: the paper's, and as probably run."
    ruled(
        errors.map("{:.2f}".format).rename(columns=lambda c: c.split(" (")[0]), caption, folded=True
    )
fits = two_fits().rename(columns={"mae": "MAE (km/h)", "seconds": "Seconds"}).rename(columns=label)
caption = "Our fit beside the paper's procedure: speed MAE and processor time."
ruled(fits.map("{:.2f}".format), caption, folded=True)

# %% [markdown]
# **GP-Rotated's column is explained.** With Wu's number of points, our errors on highD are
# <span data-n="probable_rotated">1.03 to 1.12</span> times the printed ones. Against that rival, our usual PEGP-LWR leads by
# <span data-n="mixed_lead">18 to 22</span> % at 40 and 50 %, where the paper has <span data-n="printed_dense_lead">16 to 17</span> %.
# So unequal numbers of points can make the printed lead. The paper does not give its number.
#
# **Its own procedure does not make that lead.** With the same points, its error differs from the
# closed form's by <span data-n="svgp_error">+1 to +11</span> %, and it takes <span data-n="svgp_time">1.3 to 25.3</span> times the
# time. A longer climb than our <span data-n="choices:svgp_steps">100</span> steps might close some of that gap.
#
# **ASM's column is not explained.** On highD, ours in metres has <span data-n="equal_asm">1.08 to 1.52</span> times the printed
# error, and theirs in feet <span data-n="probable_asm">0.58 to 1.14</span> times. So with many probes the paper's ASM lies
# between the two, and one verdict is too kind and the other too harsh. Pasting matters most: without it, the
# variational fits <span data-n="unpasted">win 8, tie 2 and lose 0</span> of their comparisons on highD.
#
# **ARZ's pressure moves two verdicts.** With a third of it, ARZ and LWR tie at every rate up to 40 %, and at
# 10 % ARZ leads GP-Rotated by <span data-n="third_lead">2.5 ± 2.0</span> %. Its intervals of density also widen, so that its calibration
# partly reproduces.
#
# <a id="verdicts-bound"></a>
# ## Could better fitting have done it?
#
# On highD at 10 %, the paper's ARZ has an MAE of <span data-n="printed">2.88</span> km/h, which is
# <span data-n="printed_lead">10</span> % below its GP-Rotated's. No reading of ours gets there. Could any fit?
#
# To find out, we cheated. We searched for the values of each kernel that give the least error against
# **the true speeds**, with an exact solve. No estimator can do that, so these numbers stand in no other table.

# %% tags=["hide-input"]
# Show the errors of the kernels that were tuned on the truth.
tuned = tuned_on_truth()
least = tuned.agg(spread).unstack("residual").loc[["lwr", "arz", "rotated"]]
least.index = ["LWR operator", "ARZ operator", "GP-Rotated's kernel"]
least.columns = least.columns.map({False: "Alone", True: "With the residual"})
ruled(least, f"Tuned on the truth: speed MAE in km/h on {len(tuned)} draws, with 95 % intervals.")

# %% [markdown]
# So the ARZ kernel can reach the printed error. But if GP-Rotated's kernel gets the same help, ARZ's lead is
# <span data-n="lead_equal">−2 ± 5</span> %, a tie. The printed lead is possible only if the paper's fit of ARZ came
# much nearer to the best values than its fit of GP-Rotated did. This is a search and not a proof, and it
# models speed alone.
#
# We found no way to those values without the truth. Tuning LWR on probes left out changes its error by
# <span data-n="blind_highd">+4 ± 9</span> %, and carrying highD's best values to NGSIM changes it there by
# <span data-n="blind_ngsim">−4 ± 9</span> %. Both are ties.
#
# <a id="verdicts-claims"></a>
# ## Every claim
#
# Our density is derived from speed, so its rows are not independent evidence. We leave out the
# <span data-n="overstated">19</span> comparisons, of <span data-n="compared">256</span>, in which the paper's own tables do not
# show the effect.

# %% tags=["hide-input"]
# Show the table
detail_table("Errors on highD (Table 1)", "highd")
detail_table("Errors on NGSIM (Table 2)", "ngsim")
detail_table("Errors with four loops (Table 3)", "loops")
detail_table("Physics and residual (Tables 4 and 5)", "shares", "likeness")
detail_table("Uncertainty (Figure 3)", "uncertainty")

# %% [markdown]
# The paper says that LWR gains on ARZ most in congestion, but gives no errors by regime. From 30 %, with equal
# care, LWR's lead is <span data-n="equal_congested">−0.1 to 1.8</span> % in congestion and <span data-n="equal_free">0.6 to 1.3</span> %
# in free flow. At each rate the difference is a tie, in both readings.
#
# The abstract finds fault with physics as a soft constraint, and with purely physical models.
# [Chapter 13](13_physics.ipynb) tests the first, and [chapter 15](15_shocks.ipynb) the second, with a model-based filter.
#
# We can't tell whether the printed *sizes* of the errors reproduce, since that needs the paper's own
# data. Nor can we tell whether ARZ's two parts are "nearly collinear", since the paper
# [does not state its features](10_ablation.ipynb#erratum-angles). We did not test whether that is what stabilises ARZ.
#
# <a id="verdicts-errata"></a>
# ## Errata
#
# | In the paper | What we find |
# |---|---|
# | [The characteristic speeds](03_arz.ipynb#erratum-speeds) | They have the wrong sign and the wrong pairing. |
# | [Samples obey the equation](04_kernels.ipynb#erratum-null-space) | They do not: the operator removes the waves of its own speed. It can still [lean the other way](04_kernels.ipynb#kernels-lean). |
# | [Equations 41–44](04_kernels.ipynb#erratum-diagonal) | They keep only the diagonal of the operator that they are said to expand. |
# | [The variational covariance](05_inference.ipynb#erratum-covariance) | One term is subtracted twice. The predictive formula is right. |
# | [The adjoint](04_kernels.ipynb#erratum-adjoint) | It is the operator on the second argument, without an adjoint's signs. |
# | [The pressure law](03_arz.ipynb#erratum-pressure) | It needs units, and none are given. |
# | [highD's speed errors](06_highd.ipynb#erratum-units-highd) | Labelled km/h, they appear to be in m/s. |
# | [NGSIM's speed errors](07_ngsim.ipynb#erratum-units-ngsim) | Labelled m/s, they appear to be in km/h. |
# | [The tables](#erratum-slips) | There are several small slips. |
#
# <a id="verdicts-effects"></a>
# ### How much does each matter?
#
# Where a fault leaves two ways to build ARZ, we built both. The answer depends on the pressure, whose
# units the paper does not give. With our usual *matched* pressure the fit all but switches off the
# derivatives, so changing them can show nothing. With a third of it they shape the kernel, and a change
# can show.

# %% tags=["hide-input"]
# Show what each change does to the errors.
headings = {"speed": "Speed (km/h)", "density": "Derived density (veh/km)"}
effects = {
    heading: {name: spread(swap_effect(*swap, quantity), "+.2f") for name, swap in SWAPS.items()}
    for quantity, heading in headings.items()
}
caption = "Recorded on highD at 10 %: the change in MAE, with 95 % intervals. Negative is better."
ruled(pd.DataFrame(effects), caption)

# %% [markdown]
# None of the first three changes moves the error in speed by more than its uncertainty, but each matters for
# density. The corrected speeds and the linear map make it worse, and the matrix form makes it better.
#
# We keep the matched pressure, [choosing on draws 0 to 2](../book/rules.md). There a third of it leaves
# the error in speed the same, and raises that in density by <span data-n="third_density">18</span> %.
#
# <a id="erratum-slips"></a>
# ### Slips in the tables
#
# These can be found from the printed values alone. The joint
# ratio is a sum of two numerators over a sum of two denominators, so it must lie between the two
# outputs' own ratios.

# %% tags=["hide-input"]
# Find the slips in the printed values.
paper = quoted("errors")
best = paper.groupby(["dataset", "rate", "quantity"])["mae"].transform("min")
wrongly_bold = paper[paper["bold"] & (paper["mae"] > best)]

shares = quoted("shares").eval("own = aligned_residual / aligned_physics")
ratios = shares.groupby(["method", "rate"])
low, high, ratio = ratios["own"].min(), ratios["own"].max(), ratios["joint_ratio"].first()
impossible = ratio[(ratio < low - 0.02) | (ratio > high + 0.02)]  # allowing for rounding

lwr = (
    shares.query("method == 'lwr-joint'")
    .set_index(["rate", "output"])
    .filter(regex="aligned|energy")
)
assert lwr.loc[0.4].equals(lwr.loc[0.5])

peak = shares.loc[shares["aligned_physics"].idxmax()]
assert peak["rate"] != 0.2

loop_density = paper.query("printed_unit == 'veh/m'")["mae"].min()
assert loop_density > 10 * cases.STATED_DIAGRAM.jam_density

assert len(wrongly_bold) and len(impossible)
bold = [
    f"{LABELS[row.method]}'s {row.quantity} on {NAMES[row.dataset]} at {percent(row.rate)}"
    for row in wrongly_bold.itertuples()
]
outside = [
    f"{LABELS[key[0]]} at {percent(key[1])} ({value:.2f}, against {low[key]:.2f} to {high[key]:.2f})"
    for key, value in impossible.items()
]
say(
    f"- In bold, though not the lowest MAE of its row: {listed(bold)}.\n"
    "- PEGP-LWR's shares at 40 % and at 50 % are identical in every column but the ratio.\n"
    f"- The joint ratio lies outside its bounds for {listed(outside)}.\n"
    f"- The text puts ARZ's share of {100 * peak['aligned_physics']:.1f} % at a rate of 20 %, and "
    f"the table at {percent(peak['rate'])}.\n"
    f"- The loop table gives density in veh/m, which would make its best error {loop_density:.0f} "
    "vehicles in every metre. Its text says veh/km."
)

# %% [markdown]
# ## Exercise
#
# A verdict depends on the number of draws. By how much does PEGP-LWR lead GP-Rotated on highD at 5 %, from
# the first three judged draws, and from all of them?

# %% tags=["solution", "hide-cell"]
# Solution
leads = lead(rows_of("equal", dataset="highd", rate=0.05, quantity="speed"), "lwr-joint", "rotated")
say(
    f"Three draws give {spread(leads[:3], '+.0f')} %, and {len(leads)} give {spread(leads, '+.0f')} %. "
    "With few draws Student's interval is wide, so a tie is no evidence that two methods are equal."
)
