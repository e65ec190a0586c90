# %% [markdown]
# # Shocks
#
# **At a queue's tail the nonlinear equation pays. On our real roads it loses to PEGP-Wave.** On a simulated queue
# between detectors a mile apart, Newell's exact solution of LWR has <span data-n="newell_lead">71</span> % less
# error in density than PEGP-Wave, our best linear model. In speed it has <span data-n="newell_us101">224</span> % more on US-101,
# and <span data-n="newell_i24_mornings">73</span> % more on I-24. A Gaussian process
# around that solution learns from the readings which case it is in.
#
# **You need** [chapter 2](02_lwr.ipynb), and [chapter 14](14_wave.ipynb) for the last section.

# %% tags=["parameters"]
size = "quick"
road = "aimsun"  # the simulated queue; or "us101", "i24_mornings"
draw = 2  # which of its runs, 0 to 4
methods = ["wave", "newell", "smoother", "around"]  # or "filter", "newell-raw", "asm", "lwr", ...
count_error = 0.0  # how far each detector miscounts; 0.1 is a standard deviation of 10 %

# %% tags=["hide-input"]
# Import the tools, and set up
import numpy as np
from support.common import available, by_size, say, setup, show, table
from support.shocks import recorded, study, views
from support.shocks.riemann import flow, riemann, shock_speed

from pegp import Triangular
from pegp.experiments.comparison import results

setup(size)
road = road if available(road) else "simulated"
methods = by_size(["newell"], methods, methods)

# %% [markdown]
# <a id="shocks-tail"></a>
# ## Why does a queue's tail move?
#
# Light traffic runs into a queue. Vehicles join it faster than it lets them through, so the queue
# grows, and its tail moves upstream although every vehicle drives downstream.

# %% tags=["hide-input"]
# Draw the figure
diagram = Triangular(free_speed=30, jam_density=0.14, wave_speed=5)
arriving, queued = 0.015, 0.1  # veh/m
show(
    views.tail(diagram, arriving, queued),
    alt="Left: steep trajectories bend into flat ones along a line that runs upstream. Right: a "
    "triangular diagram of flow against density, with a falling chord from the arriving traffic "
    "to the queue.",
)

# %% [markdown]
# Ride with the tail, at its speed $s$. Traffic of density $\rho$ and flow $q$ passes you at the rate
# $q - s\rho$. No vehicle vanishes, so that rate is the same behind you (1) and ahead (2):
#
# <a id="shocks-speed"></a>
#
# $$
# s = \frac{q_2 - q_1}{\rho_2 - \rho_1} .
# \tag{15.1}
# $$
#
# This is the slope of the *chord* between the two states. A linearised equation has only the slope of one
# *tangent*. So no kernel with fixed directions can follow a tail, which speeds up, stops and turns round as
# the flows change. The paper names such neglected nonlinear terms as a limit.
#
# <a id="shocks-newell"></a>
# ## Newell's method: count the vehicles
#
# Number the vehicles in order, and let $N(x, t)$ be the one at $x$ at time $t$. Density is
# $-\partial_x N$, and each detector's running count gives $N$ at its own place. On a triangular diagram,
# [Newell (1993)](https://doi.org/10.1016/0191-2615%2893%2990038-C "newell1993") solved LWR exactly between two detectors. Two things limit how many vehicles can have passed
# $x$. They must have *arrived* from upstream, at the free speed. And there must be *room*: no more than were
# let out downstream, one jam wave's journey ago, plus those that fit in between. The smaller number holds, and
# the tail is where the two are equal.


# %%
def vehicle_number(up, down, length, diagram, x, t):
    """``up`` and ``down`` are the running counts at 0 and at ``length``."""
    arrived = up(t - x / diagram.free_speed)
    room = down(t - (length - x) / diagram.wave_speed) + diagram.jam_density * (length - x)
    return np.minimum(arrived, room)


# %% [markdown]
# <a id="shocks-kalman"></a>
# ## A filter: simulate, and correct
#
# Model-based filters, which the paper reviews, do it differently. The *cell transmission
# model* ([Daganzo, 1994](https://doi.org/10.1016/0191-2615%2894%2990002-7 "daganzo1994")) cuts the road into cells. In each step a cell passes on what it wants to send or
# what the next can take, whichever is less.
#
# An *ensemble Kalman filter* simulates many such roads side by side. When a reading comes, it moves every
# cell of every road by that cell's covariance with the cell that was read. This is the update of a Gaussian
# process, with the ensemble's covariance as its kernel. A *smoother* ([Evensen and van Leeuwen, 2000](../book/references.bib "evensen2000")) corrects the last
# few minutes too.


# %%
def step(density, diagram, dt, dx):
    capacity = diagram.free_speed * diagram.density(diagram.free_speed)
    demand = np.minimum(diagram.free_speed * density, capacity)
    supply = np.minimum(diagram.wave_speed * (diagram.jam_density - density), capacity)
    passed = np.minimum(demand[:-1], supply[1:])
    later = density.copy()  # the two end cells are given
    later[1:-1] += dt / dx * (passed[:-1] - passed[1:])
    return later


def update(roads, cell, reading, error, rng):
    """``roads`` has a row for each cell, and a column for each member of the ensemble."""
    covariance = np.cov(roads)[cell]
    gain = covariance / (covariance[cell] + error**2)
    misfit = rng.normal(reading, error, roads.shape[1]) - roads[cell]
    return roads + np.outer(gain, misfit)


# %% [markdown]
# One jump between two steady states is *Riemann's problem*, whose exact solution moves at the speed
# [(15.1)](#shocks-speed). We check all three against it. The filter is not told where the tail started, and
# has one detector.

# %% tags=["hide-input"]
# Solve Riemann's problem three ways, and check each.
length, start, dx, dt, detector = 1500, 1200, 15, 0.5, 40
edges = np.arange(0, length + dx, dx)
x, rng = edges[:-1] + dx / 2, np.random.default_rng(0)
on_road = arriving * start + queued * (length - start)  # vehicles, at the start


def exact(t, tail=start):
    return riemann(diagram, arriving, queued, x - tail, t)


def by_newell(t):
    counts = lambda t: flow(diagram, arriving) * t, lambda t: flow(diagram, queued) * t - on_road
    return -np.diff(vehicle_number(*counts, length, diagram, edges, t)) / dx


cells = exact(0)
roads = np.column_stack([exact(0, guess) for guess in rng.uniform(900, 1450, 200)])
moments = {}
for t in dt * np.arange(1, 561):
    cells, roads = step(cells, diagram, dt, dx), step(roads, diagram, dt, dx)
    if t % 10 == 0:
        roads = update(roads, detector, exact(t)[detector], 0.01, rng).clip(0, diagram.jam_density)
    if t in (60, 280):
        solved = {"Newell": by_newell(t), "Cells": cells, "Filter's mean": roads.mean(axis=1)}
        moments[f"After {t:.0f} s"] = {"Exact": exact(t), **solved}

misplaced = {name: dx * np.abs(found - exact(t)).sum() for name, found in solved.items()}
assert max(misplaced.values()) < 3  # vehicles, of over a hundred
show(
    views.profiles(x, moments, x[detector]),
    alt="Density along the road at two times. Newell's method and the cells both lie on the exact "
    "step. The filter's mean is a wide ramp at first, and a step once the tail has passed the "
    "detector.",
)

# %% [markdown]
# <a id="shocks-experiment"></a>
# ## The experiment
#
# [Wang et al. (2017)](https://github.com/Lab-Work/AIMSUN_with_AVs "wang2017") simulated a queue vehicle by vehicle, in Aimsun, and published their particle filters'
# errors on it. Our estimators, in `notebooks/support/shocks/`, add to the lines above what real readings
# need. Each fits its diagram by hiding detectors and predicting them. Newell's method *resets* the difference
# between two counts whenever the road between them is all free or all queue, so that miscounts do not add up
# for ever. We fixed their settings on other runs than those recorded here.

# %%
seed = study.PATTERNS * draw  # which detectors count too many, and which too few
entries = study.entries(methods, count_error, seed)
runs = results(entries, road, draws=draw, loops=study.loops_of(road), store=True, workers=2)

# %% tags=["hide-input"]
# Draw the maps, and set their errors beside the record.
ran = views.what_was_run(runs, count_error)
show(
    views.maps(runs, f"Just computed: {ran}"),
    alt="The true density, the readings and each method's map. PEGP-Wave draws the tail as a staircase "
    "between the detectors. The other three draw it as the straight line that it is.",
)
caption = f"MAE in veh/km a lane and in km/h: {ran}. A dash means no record."
table(views.beside_record(runs, count_error, seed), caption=caption)

# %% [markdown]
# <a id="shocks-record"></a>
# ## Where does the nonlinear equation pay?
#
# The record has three runs of the queue, five placings of four loops on US-101, and five lanes or
# mornings of I-24, whose radars give only speeds.

# %% tags=["hide-input"]
# Show the record.
caption = "Recorded mean MAE, in veh/km a lane and km/h."
table(views.errors(), caption=caption, export="shocks")
table(views.leads(), caption="Leads over PEGP-Wave in per cent, with 95 % intervals", folded=True)

# %% [markdown]
# **On the queue, it pays well.** The published filter has <span data-n="particle_lead">29</span> % less error in
# density than PEGP-Wave, and our three do better still. That flatters ours a little: it estimates the
# present from the past, whereas they fit their diagram to the whole hour.
#
# **On neither real road does it pay.** The smoother is the best of them there, and has
# <span data-n="smoother_us101">32</span> % more error in speed than PEGP-Wave on US-101, and
# <span data-n="smoother_i24_mornings">41</span> % more on I-24. It does beat the paper's two models on US-101, and
# ties with them on I-24. Giving it I-24's counts does not help
# (<span data-n="smoother_i24_counted">68</span> % more). We see two likely causes. In stop-and-go the
# triangular diagram is one straight line, so LWR says nothing that a sheared kernel doesn't. And ramps and
# changes of lane add vehicles that no detector counts. A real road with a clean tail between distant
# detectors may differ; we have none with a truth.
#
# To see how good counts must be, we multiply each detector's by a steady random factor. PEGP-Wave reads the
# same wrong counts.

# %% tags=["hide-input"]
# Draw the figure
show(
    views.sweep(),
    alt="The error in density against the error of the counts. Newell's method without its reset "
    "soon passes PEGP-Wave. With the reset, it and the smoother rise much more slowly.",
)

# %% [markdown]
# Without its reset, Newell's method beats PEGP-Wave up to count errors of
# <span data-n="holds_newell-raw">2</span> %, and no longer at <span data-n="ends_newell-raw">5</span> %. With it,
# the lead holds at <span data-n="holds_newell">10</span> % and is gone at <span data-n="ends_newell">20</span> %.
#
# <a id="shocks-around"></a>
# ## A Gaussian process around the solution
#
# The paper leaves a nonlinear correction to future work. Here is one. Take Newell's solution as the
# prior *mean*, and let PEGP-Wave's kernels model what it leaves of the readings. Widen the intervals where a few
# vehicles more or fewer would move the tail. Then mix that map with PEGP-Wave's own:
#
# <a id="shocks-trust"></a>
#
# $$
# \begin{aligned}
# &w\,(\text{Newell} + \text{residual}) \\
# &\quad + (1 - w)\,\text{Wave} .
# \end{aligned}
# \tag{15.2}
# $$
#
# The *trust* $w$ is the weight that best predicts detectors that were hidden from both.

# %% tags=["hide-input"]
# Show the table
caption = "Recorded: its trust, its lead in per cent, and the per cent of cells in 95 % intervals."
table(views.process(), ".0f", caption)

# %% [markdown]
# On the queue it trusts the equation, and its error in density is <span data-n="around">4.1</span> veh/km, where the
# published filter's is <span data-n="particle">10.4</span>. On the real roads it all but falls back on PEGP-Wave,
# and ties with it. So it gains nothing there, and on the queue it ties with Newell's method alone. What it
# adds is the choice between them, and intervals that are honest while the counts are good. With count errors of
# 20 % they cover only <span data-n="miscounted_coverage">85</span> % of the densities. It needs three detectors, cannot use probes to place
# a tail, and is not part of `pegp`.
#
# ## Exercises
#
# **Exercise 1.** How light must the arriving traffic be for the tail in the first figure to stand still?

# %% tags=["solution", "hide-cell"]
# Solution
balanced = flow(diagram, queued) / diagram.free_speed
assert np.isclose(shock_speed(diagram, balanced, queued), 0)
say(
    f"{1000 * balanced:.1f} veh/km, which brings the {3600 * flow(diagram, queued):.0f} veh/h that the "
    "queue lets through. With less, the tail moves downstream, although the waves inside the queue "
    "still run upstream."
)

# %% [markdown]
# **Exercise 2.** Set `count_error = 0.1`, and add `"newell-raw"` to the methods. Why does it suffer most?

# %% tags=["solution", "hide-cell"]
# Solution
mae = recorded.sweep().pivot_table("mae", "count_error", "method").loc[0.1]
say(
    f"Its recorded MAE is {mae['newell-raw']:.0f} veh/km, against {mae['newell']:.0f} with the reset. The "
    "tail's place rests on the difference between two running counts, and a steady miscount makes "
    "that drift without end."
)
