# %% [markdown]
# # Now and next
#
# **You will learn** to map a road as its readings arrive, with a saved [PEGP-Wave](14_wave.ipynb) model,
# and how far past the last reading that map can be trusted.
#
# A control room has only the past. The paper leaves that to future work, but a Gaussian process needs no
# change: the future is one more gap in the readings.

# %% tags=["parameters"]
size = "quick"
road = "i24_mornings"  # or "aimsun", "ngsim", "simulated"
draw = 3  # which morning and lane, 0 to 5, or which of Aimsun's runs

# %% tags=["hide-input"]
# Import the tools, and set up
import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
from support.common import by_size, say, setup, show, table
from support.findings.now_and_next import forecasts, lane_errors
from support.replay import check_record, recorded_errors, replay

import pegp
from pegp import metrics
from pegp.observations import complete
from pegp.plots import COLOURS, panels

setup(size)

# %% [markdown]
# <a id="next-model"></a>
# ## Yesterday's model
#
# Fitting is the slow step, so we do it once. On I-24 the readings are the 30-second means of eleven
# radars, and the truth is video ([Gloudemans et al., 2023](../book/references.bib "gloudemans2023"); [Ji et al., 2026](https://arxiv.org/abs/2602.02072 "asmx")).

# %% tags=["hide-input"]
# Choose the record to replay, and the readings to learn from.
today, earlier, start, name, learned_from = replay(road, draw)
earlier = earlier[earlier["t"] < by_size(2400, np.inf, np.inf)]
say(f"We replay {name}, with a model from {learned_from}.")

# %%
with tempfile.TemporaryDirectory() as folder:
    path = Path(folder, "road.json")
    fitted = pegp.estimate(earlier, dx=today.grid.dx, dt=today.grid.dt)
    pegp.WaveModel.of(fitted).save(path)
    model = pegp.WaveModel.load(path)

# %% [markdown]
# <a id="next-update"></a>
# ## One update
#
# An update takes the last twenty minutes of readings, and asks for a grid that runs five minutes past
# them. A mean over an interval exists only once that interval has ended.

# %%
readings = complete(today.observations)
ended = readings["t"] + readings["duration"] / 2


def update(now):
    recent = readings[ended.between(now - 1200, now)]
    grid = today.arguments | {"t_range": (max(now - 1200, 0), now + 300 + today.grid.dt)}
    return recent, pegp.estimate(recent, model=model, **grid)


# %% tags=["hide-input"]
# Draw one update.
last_chance = today.grid.t_range[1] - 360
now = min(start + 900, last_chance)
recent, field = update(now)
shown = {"t": slice(now - 600, now + 300)}
items = {
    "What happened": today.truth.sel(shown),
    "The readings so far": recent[recent["t"] > now - 600],
    "The map, and its last five minutes a forecast": field.sel(shown),
}
show(
    panels(items, "speed", columns=1, title=f"Just computed: {name}"),
    alt="The true speed, the readings up to the present, and the map. Past the last reading the "
    "map's stripes carry on upstream, and fade.",
)

# %% [markdown]
# The waves already on the road run on into the forecast. Those that have yet to enter at the downstream
# end are unknown, so the map fades from the top down, by a kilometre in about three minutes.
#
# <a id="next-replay"></a>
# ## Replaying the morning
#
# The rival is each detector's last reading, held, with straight lines between detectors.

# %% tags=["hide-input"]
# Repeat the update through the record, and score each minute ahead.
leads = np.arange(6)  # minutes
starts = np.arange(start, last_chance, by_size(6000, 900, 300))
maps, spreads, held, truths = [], [], [], []
for now in starts:
    recent, field = update(now)
    ahead = {"t": now + 60 * leads + today.grid.dt / 2, "method": "nearest"}
    maps.append(field["speed"].sel(**ahead))
    spreads.append(field["speed_sd"].sel(**ahead))
    truths.append(today.truth["speed"].sel(**ahead))
    last = recent.dropna(subset="speed").sort_values("t").groupby("x")["speed"].last()
    held.append(np.interp(today.grid.x, last.index, last))

mean, sd, truth, last = (3.6 * np.concatenate(rows) for rows in (maps, spreads, truths, held))
scores = {}
for lead in leads:
    covered = metrics.coverage(mean[:, lead], sd[:, lead], truth[:, lead])
    scores[f"{lead} min"] = {
        "Last readings, MAE (km/h)": metrics.mae(last, truth[:, lead]),
        "PEGP-Wave, MAE (km/h)": metrics.mae(mean[:, lead], truth[:, lead]),
        "Within its 95 % interval (%)": 100 * covered,
    }
errors = pd.DataFrame(scores)
if (recorded := recorded_errors(road, draw)) is not None:
    errors.loc["PEGP-Wave, recorded MAE"] = recorded
    if size == "quick":  # the record's updates are this size's
        check_record(errors.loc["PEGP-Wave, MAE (km/h)"], recorded)
table(errors, ".1f", f"Just computed: {len(starts)} updates on {name}.")

# %% [markdown]
# <a id="next-record"></a>
# ## All four lanes, and ASM
#
# ASM also carries readings along the waves, so it can forecast too. We give it ASMx's settings, which
# were calibrated for maps, and those that forecast best on 8 July. Lanes 1 and 3 lack that day, so they
# borrow the model of the lane to their right.

# %% tags=["hide-input"]
# Draw the figure
means = forecasts()
lines = {
    "linear": ("Last readings, held", "k", "s:"),
    "asmx": ("ASM, set for maps", COLOURS["asm"], "v:"),
    "asm_ahead": ("ASM, set for forecasts", COLOURS["asm"], "v-"),
    "wave": ("PEGP-Wave", COLOURS["wave"], "o-"),
}
figure, (left, right) = plt.subplots(1, 2, figsize=(8, 3.4))
for method, (label, colour, style) in lines.items():
    left.plot(means["mae", method], style, color=colour, label=label)
    if method in means["coverage"]:
        right.plot(means["coverage", method], style, color=colour)
right.axhline(95, color="0.7", linewidth=0.8, zorder=0)
left.set(xlabel="Minutes ahead", ylabel="MAE (km/h)", ylim=(0, None))
right.set(xlabel="Minutes ahead", ylabel="Within the 95 % interval (%)", ylim=(60, 100))
figure.legend(loc="outside lower center", ncols=4)
figure.suptitle("Recorded: I-24 on 9 July, four lanes, an update every 15 minutes")
show(figure, alt="Each method's error and the coverage of its intervals, against the time ahead.")

# %% [markdown]
# Two minutes ahead, PEGP-Wave's MAE is <span data-n="wave">13.8</span> km/h, the better ASM's
# <span data-n="asm">16.1</span>, and the held readings' <span data-n="held">18.8</span>. Its 95 % intervals
# cover <span data-n="covered">92 to 94</span> %, and an update takes <span data-n="seconds">0.2</span> s. The four
# lanes share one morning's jams, so this is one test, and lane 1 helped to choose the defaults.
# [On a simulated queue](15_shocks.ipynb), Newell's method and a published particle filter beat PEGP-Wave.
#
# The forecast only moves waves that it has seen. A new queue, or the rush hour's end, needs a model of
# the road's daily pattern.
#
# **Exercise.** Set `draw = 5`, for lane 4. Is the gain two minutes ahead the same?

# %% tags=["solution", "hide-cell"]
# Solution
ahead = {lane: lane_errors(lane).loc[2] for lane in (2, 4)}
gain = {lane: 100 * (1 - mae["wave"] / mae["linear"]) for lane, mae in ahead.items()}
say(
    f"The record has {gain[4]:.0f} % less error than the held readings; lane 2 has {gain[2]:.0f} %."
)
