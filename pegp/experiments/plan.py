"""Which runs are recorded, and what each method's name stands for."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field, fields
from typing import Any

from pegp.cases import ROADS, InstrumentedRoad
from pegp.methods import asm
from pegp.units import KMH

SEED = 0
TUNING_DRAWS = 3  # draws 0 to 2 chose the defaults of the paper's methods, so they judge nothing


@dataclass(frozen=True)
class Variant:
    """A method's entry. It names one of ours, or is a function or a kernel as for ``compare``."""

    label: str
    method: str | Callable[..., Any]
    options: dict[str, Any] = field(default_factory=dict)


# Where density is measured, "lwr" and "arz" fit it. Where it is only derived they fit speed alone,
# as `pegp estimate` does, and the paper's two-output models are the JOINT ones.
COMPARED = {
    "asm-paper": Variant("ASM (fixed widths)", "asm", {"settings": asm.Settings()}),
    "asm": Variant("ASM (tuned)", "asm"),
    "rotated": Variant("GP-Rotated", "rotated"),
    "lwr": Variant("PEGP-LWR, speed only", "lwr"),
    "arz": Variant("PEGP-ARZ, speed only", "arz"),
    "wave": Variant("PEGP-Wave (ours)", "wave"),
}
JOINT = {
    "lwr-joint": Variant("PEGP-LWR", "lwr", {"joint": True}),
    "arz-joint": Variant("PEGP-ARZ", "arz", {"joint": True}),
}
_CHANGES: dict[str, tuple[str, dict[str, Any]]] = {
    "wide": ("wide residual", {"residual": "wide"}),
    "uncoupled": ("uncoupled", {"coupled": False}),
    "physics": ("physics only", {"terms": "physics"}),
    "residual": ("residual only", {"terms": "residual"}),
    "scalar": ("scalar form", {"form": "scalar"}),
    "corrected": ("corrected speeds", {"speeds": "corrected"}),
    "physics-corrected": ("physics only, corrected", {"terms": "physics", "speeds": "corrected"}),
    "matrix": ("matrix form", {"form": "matrix"}),
    "linear": ("linear density map", {"density_map": "linear"}),
    "third": ("a third of the pressure", {"pressure_scale": "third"}),
    "pressure": ("equilibrium pressure", {"pressure_scale": "equilibrium"}),
    "wu": ("Wu's points", {"inducing": "wu"}),
}
BUDGETS = (60, 150, 400, 1000)  # numbers of inducing points
_CHANGES |= {str(count): (f"{count} inducing points", {"inducing": count}) for count in BUDGETS}


def _changed(name: str, *changes: str) -> dict[str, Variant]:
    return _changed_from(name, (COMPARED | JOINT)[name], *changes)


def _changed_from(name: str, base: Variant, *changes: str) -> dict[str, Variant]:
    return {
        f"{name}-{change}": Variant(f"{base.label}, {words}", base.method, base.options | options)
        for change, (words, options) in _CHANGES.items()
        if change in changes
    }


WIDE = _changed("lwr-joint", "wide") | _changed("arz-joint", "wide")
UNCOUPLED = _changed("lwr-joint", "uncoupled") | _changed("arz-joint", "uncoupled")
SWEEP = _changed("lwr", *map(str, BUDGETS)) | _changed("rotated", *map(str, BUDGETS))
ABLATIONS = {
    **_changed("lwr", "physics", "residual", "scalar"),
    **_changed("arz", "physics", "residual", "corrected", "physics-corrected"),
    **_changed("lwr-joint", "physics", "residual"),
    **_changed("arz-joint", "physics", "residual", "corrected", "matrix", "linear"),
    **_changed("arz-joint", "third", "pressure"),
}
# With a third of the pressure the operator shapes the kernel, so a change to it can show.
_THIRD = ABLATIONS["arz-joint-third"]
SWAPS = {"arz-joint-third": _THIRD} | _changed_from(
    "arz-joint-third", _THIRD, "corrected", "matrix", "linear"
)
CONTROL = {
    "control": Variant("Two plain kernels", "control"),
    "rotated-residual": Variant("GP-Rotated + residual", "control", {"term": "rotated"}),
}
DIRECTIONS = {
    "upstream": Variant("Operator at −5 m/s", "control", {"term": "upstream"}),
    "downstream": Variant("Operator at +5 m/s", "control", {"term": "downstream"}),
}
# Other readings of the paper's description of ASM, in search of its column.
ASM_READINGS = {
    "asm-grid": Variant("On a 10 m grid", "asm", {"settings": asm.Settings(), "dx": 10.0}),
    "asm-wave": Variant("Jam waves at −18 km/h", "asm", {"settings": asm.Settings(congested=-5)}),
    "asm-brief": Variant("τ = 2 s", "asm", {"settings": asm.Settings(tau=2)}),
    "asm-80": Variant("σ = 80 m", "asm", {"settings": asm.Settings(sigma=80)}),
    "asm-20": Variant("σ = 20 m", "asm", {"settings": asm.Settings(sigma=20)}),
}
# How the paper's tables were probably made, which is our inference. Its baselines are taken to be
# those of GP-Rotated's authors, whose code counts in feet, and its fit to be the one it describes.
_FOOT = 0.3048
_IN_FEET = asm.Settings(200 * _FOOT, 10, -10 * _FOOT, 60 * _FOOT, 40 * KMH, 10 * KMH)
_SVGP = {"joint": True, "inference": "variational", "inducing": "wu"}
AS_RUN = {
    "asm-feet": Variant("ASM (in feet)", "asm", {"settings": _IN_FEET}),
    "rotated-wu": Variant("GP-Rotated (Wu's points)", "rotated", {"inducing": "wu"}),
    "rotated-wu-matern": Variant(
        "GP-Rotated (Wu's points, Matérn)", "rotated", {"inducing": "wu", "shape": "matern"}
    ),
    "lwr-svgp": Variant("PEGP-LWR (variational)", "lwr", _SVGP),
    "arz-svgp": Variant("PEGP-ARZ (variational)", "arz", _SVGP),
}
# The closed form with as many inducing points as those fits have, so that only the fit differs.
LIKE_FOR_LIKE = _changed("lwr-joint", "wu") | _changed("arz-joint", "wu")
VARIANTS = COMPARED | JOINT | WIDE | UNCOUPLED | SWEEP | ABLATIONS | CONTROL | DIRECTIONS
VARIANTS |= ASM_READINGS | SWAPS | AS_RUN | LIKE_FOR_LIKE
SPARSE = ("rotated", "lwr", "arz")
FAST = ("asm-paper", "asm", "wave")
_TABLES = ("rotated", *JOINT)
# A method that is added to COMPARED is run wherever the paper's four are, and joins their tables.
_ADDED = [name for name in COMPARED if name not in (*SPARSE, *FAST)]
HEADLINE = ("asm-paper", "asm", *_TABLES, "wave", *_ADDED)

# GP-Rotated's authors take a rational quadratic on highD, and a Matérn kernel on NGSIM.
_AS_RUN_ON_HIGHD = [name for name in AS_RUN if name != "rotated-wu-matern"]
_AS_RUN_ON_NGSIM = [name for name in AS_RUN if name != "rotated-wu"]
_HIGHD = (0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
_NGSIM = (0.03, 0.05, 0.1, 0.2, 0.3, 0.4)
RATES = {"highd": _HIGHD, "ngsim": _NGSIM}  # those of the paper's tables
_TUNING, _JUDGING = range(TUNING_DRAWS), range(TUNING_DRAWS, TUNING_DRAWS + 5)
# (data set, scenario, rates, draws, methods). Loops have no rate, and are recorded at 0.
_CASES = [
    ("highd", "probes", _HIGHD, range(10), HEADLINE),
    ("highd", "probes", _HIGHD, _TUNING, [*SPARSE, "rotated-residual", *ASM_READINGS]),
    ("highd", "probes", (0.1,), range(10), [*SPARSE, *CONTROL, *DIRECTIONS, "arz-joint-third"]),
    ("highd", "probes", (0.1,), _TUNING, ABLATIONS),
    ("highd", "probes", (0.1,), _JUDGING, [*SWAPS, *WIDE, "lwr-scalar", "arz-joint-pressure"]),
    ("highd", "probes", (0.05, 0.1, 0.2), _TUNING, [*WIDE, "arz-joint-third"]),
    ("highd", "probes", (0.05, 0.1), _TUNING, SWEEP),
    ("highd", "probes", (0.3, 0.5), range(1), SWEEP),
    ("highd", "probes", _HIGHD, _JUDGING, [*_AS_RUN_ON_HIGHD, "arz-joint-third"]),
    ("ngsim", "probes", (0.05, 0.2), _JUDGING, _AS_RUN_ON_NGSIM),
    ("ngsim", "loops", (0.0,), _JUDGING, _AS_RUN_ON_NGSIM),
    ("highd", "probes", (0.1, 0.3), _JUDGING, LIKE_FOR_LIKE),
    ("ngsim", "probes", (0.2,), _JUDGING, LIKE_FOR_LIKE),
    ("highd_lane3", "probes", (0.1, 0.3), _JUDGING, HEADLINE),
    ("ngsim", "loops", (0.0,), range(1), COMPARED | JOINT | WIDE | CONTROL),
    ("ngsim", "loops", (0.0,), _JUDGING, HEADLINE),
    ("us101", "loops", (0.0,), range(1), COMPARED | UNCOUPLED),
    ("freetse", "probes", (0.1,), range(1), COMPARED | UNCOUPLED),
    ("ngsim", "probes", (*_NGSIM, 0.5), range(10), FAST),
    ("ngsim", "probes", _NGSIM, [*_TUNING, *_JUDGING], HEADLINE),
    ("ngsim", "probes", (0.05, 0.2), _TUNING, SPARSE),
    ("ngsim", "probes", (0.5,), range(1), SPARSE),
    ("ngsim", "probes", (0.05,), range(5), CONTROL),
    ("us101", "probes", (0.05, 0.2), range(10), FAST),
    ("us101", "probes", (0.05,), _TUNING, [*SPARSE, *UNCOUPLED]),
    ("us101", "probes", (0.05,), _JUDGING, [*SPARSE, *_ADDED]),
    ("us101", "probes", (0.2,), range(1), SPARSE),
    ("twlsmc", "probes", (0.05,), range(1), FAST),
    ("i24", "loops", (0.0,), range(1), FAST),
]
# Other records cover these. A road that is added to ROADS gets the headline methods by itself.
_ELSEWHERE = {"simulated", "aimsun", "i24_mornings", "stinr", "i80", "lcr", "highd_lanes"}
for _name in ROADS.keys() - _ELSEWHERE - {case[0] for case in _CASES}:
    if isinstance(_road := ROADS[_name], InstrumentedRoad):
        _CASES.append((_name, _road.scenario, (_road.rate,), range(_road.draws), HEADLINE))
    else:
        _CASES.append((_name, "probes", (0.1,), _JUDGING, HEADLINE))
DATASETS = list(dict.fromkeys(case[0] for case in _CASES))


@dataclass(frozen=True)
class Run:
    dataset: str
    scenario: str
    rate: float
    draw: int
    method: str

    @property
    def variant(self) -> Variant:
        return VARIANTS[self.method]

    @property
    def labels(self) -> dict[str, Any]:
        """The columns that tell this run's rows from those of others."""
        return {column.name: getattr(self, column.name) for column in fields(Run)}

    def __str__(self) -> str:
        sensors = f"{100 * self.rate:g}% probes" if self.rate else self.scenario
        return f"{self.method} on {self.dataset}, {sensors}, draw {self.draw}"


def plan(datasets: Collection[str] = (), methods: Collection[str] = ()) -> list[Run]:
    """Every recorded run, or those of some data sets and methods. Draw 0 of all comes first."""
    runs = [
        Run(dataset, scenario, rate, draw, method)
        for dataset, scenario, rates, draws, names in _CASES
        for rate in rates
        for method in names
        for draw in draws
        if dataset in (datasets or DATASETS) and method in (methods or VARIANTS)
    ]
    return sorted(dict.fromkeys(runs), key=lambda run: run.draw)
