"""Fitting a prior by predicting each sensor from the others.

The marginal likelihood is a poor guide here. It is swamped by how well a track predicts itself,
whereas a map is made of the gaps between tracks.
"""

from dataclasses import replace
from typing import Literal, NamedTuple, TypeVar

import numpy as np
import torch
from scipy.optimize import minimize
from torch import Tensor

from pegp.methods.threads import in_parallel
from pegp.methods.wave import constants
from pegp.methods.wave.kernel import CharacteristicKernel
from pegp.methods.wave.neighbourhoods import Lags, Neighbourhoods, batches, look_up, neighbours
from pegp.methods.wave.prior import Prior
from pegp.methods.wave.readings import Readings
from pegp.tracks import SAME_TRACK

Objective = Literal["sensor", "likelihood", "none"]
Vector = TypeVar("Vector", np.ndarray, Tensor)

_LEAST_ERROR = 1e-4  # keeps the systems well conditioned
_LEAST_FACTOR = 0.1  # readings that agree exactly are no proof that the map does
_STEPS = (1.0, 1.0, 1.0, 0.2)  # of the logs of a term's variance, length, width and speed


def fit(
    start: Prior, readings: Readings, weight: np.ndarray, seed: int, objective: Objective
) -> tuple[Prior, float]:
    """The fitted prior and its mean absolute error on sensors left out; NaN if none can be.

    ``weight`` (readings,) is the chance of being a target. The objective ``"likelihood"`` is
    Vecchia's approximation to the marginal likelihood, and is there for comparison.
    """
    if objective == "none":
        return start, np.nan
    sets = _targets(start, readings, weight, np.random.default_rng(seed), objective)
    track = sets.members.track
    unseen = ~(sets.present & (np.abs(track - track[:, -1:]) < SAME_TRACK))[:, :-1].any(1)
    tested = len(unseen) if objective == "likelihood" else unseen.sum()
    if tested < constants.FEWEST or np.ptp(readings.value) < 1e-3 * start.scale:
        return start, np.nan
    problem = _Problem(start, sets)
    guess = np.zeros(4 * len(start.terms) + 9)
    options = {"maxfun": constants.EVALUATIONS - 1}
    bounds = [(-4, 4)] * len(guess)
    minimize(problem.loss, guess, jac=True, method="L-BFGS-B", bounds=bounds, options=options)

    # Shrink the move by how little it gained beyond chance: few tracks are soon overfitted.
    best = min(problem.trials, key=lambda trial: trial.loss)
    gain = max(np.log(np.abs(problem.trials[0].error).mean() / np.abs(best.error).mean()), 0)
    spells = _spells(readings)
    by_chance = constants.OVERFIT / spells
    kept = np.full(len(guess), gain / (gain + by_chance))
    _, errors, common = _parts(kept)
    errors[:] = common[0] = common[4] = 1  # the errors and the overall variance stay as fitted
    problem.loss(kept * best.vector)
    *_, prior, error, variance = problem.trials[-1]
    predicted = sets.members.value[:, -1] - prior.scale * error
    # A target's own error variance was judged from its value, which a cell of the map lacks.
    variance = variance - sets.members.error_variance[:, -1] / prior.scale**2
    prior = _calibrated(prior, predicted, np.abs(error) / np.sqrt(variance), spells)
    if objective != "sensor":
        return prior, np.nan
    return prior, float(np.abs(error[unseen]).mean() * prior.scale)


def _calibrated(prior: Prior, predicted: np.ndarray, z: np.ndarray, spells: int) -> Prior:
    """Scale the deviation, level by level, until 95 % of the standardised errors are covered.

    ``predicted`` and the sizes ``z`` of those errors are (targets,). A level with few targets
    leans on the rest. To cover a new error, ``n`` old ones must be covered to ``0.95 (n + 1) / n``.
    """
    share = min(0.95 * (1 + 1 / spells), 0.99)
    order = np.argsort(z)
    levels = np.linspace(predicted.min(), predicted.max() + 1e-6, constants.LEVELS)
    factors = []
    for unit in np.eye(len(levels)):
        weight = np.interp(predicted[order], levels, unit) + constants.LEVEL_PRIOR / len(z)
        weight = np.cumsum(weight)
        factors.append(z[order][np.searchsorted(weight, share * weight[-1])] / 1.96)
    factors = np.maximum(factors, _LEAST_FACTOR).tolist()
    return replace(prior, levels=tuple(levels.tolist()), factors=tuple(factors))


def _parts(vector: Vector) -> tuple[Vector, Vector, Vector]:
    """Views of the changes in logs: of each term's four sizes, of the four error variances, and
    then, held more loosely, of all variances, lengths, widths, upstream speeds and errors."""
    return vector[:-9].reshape(-1, 4), vector[-9:-5], vector[-5:]


def _spells(readings: Readings) -> int:
    """How many spells of one sensor hold a reading: roughly, the independent evidence."""
    spell = readings.centres[:, 1] // constants.SPELL
    return len(np.unique(readings.track // SAME_TRACK * (spell.max() + 1) + spell))


def _targets(
    start: Prior,
    readings: Readings,
    weight: np.ndarray,
    rng: np.random.Generator,
    objective: Objective,
) -> Neighbourhoods:
    """Sets that each hold a target's neighbours and then, last, the target."""
    sensor = readings.detector.astype(int)
    chance = weight / np.sqrt(np.bincount(sensor)[sensor])  # so the rarer kind is heard too
    targets = np.sort(np.argsort(rng.exponential(size=len(chance)) / chance)[: constants.TARGETS])
    rank = rng.permutation(len(readings))
    # Only a detector's own series can tell its noise from traffic that is peculiar to its place.
    sees_own = readings.detector[targets] & (rng.random(len(targets)) < constants.OWN_SHARE)

    def allowed(near: np.ndarray) -> np.ndarray:
        if objective == "likelihood":
            return rank[near] < rank[targets, None]
        elsewhere = np.abs(readings.track[near] - readings.track[targets, None]) >= SAME_TRACK
        return elsewhere | (sees_own[:, None] & (near != targets[:, None]))

    centres = readings.centres
    points = start.sheared(centres)
    chosen = neighbours(points, points[targets], constants.NEIGHBOURS, allowed)
    sets = Neighbourhoods(readings, np.column_stack([chosen, targets]), centres[targets])
    return sets[sets.present[:, :-1].any(1)]


class _Trial(NamedTuple):
    loss: float
    vector: np.ndarray
    prior: Prior
    error: np.ndarray
    variance: np.ndarray


class _Problem:
    def __init__(self, start: Prior, sets: Neighbourhoods) -> None:
        self.start, self.count = start, len(sets.present)
        grid = sets.members.grid
        self.lags = Lags((grid.dx, grid.dt), sets.members.boxes, *sets.extent())
        self.batches = []
        for batch in batches(self.count, (constants.NEIGHBOURS + 1) ** 2):
            part = sets[batch]
            index = self.lags.index(part.members, part.members)
            values = torch.from_numpy((part.members.value - start.centre) / start.scale)
            self.batches.append((part, index, part.grouped().double(), values))
        # The errors of a rare kind of sensor move the mean loss little, so they take longer steps.
        share = np.bincount(sets.members.detector[:, -1].astype(int), minlength=2) / self.count
        self.error_steps = torch.tensor(np.tile(share.clip(0.01) ** -0.5, 2))
        self.trials: list[_Trial] = []

    def loss(self, vector: np.ndarray) -> tuple[float, np.ndarray]:
        """The penalised loss and its gradient, for a vector laid out as in :func:`_parts`.

        A target with error ``e`` and variance ``s²`` costs Student's negative log density,
        ``log s + ½ (ν + 1) log(1 + e² / ((ν − 2) s²))``.
        """
        change = torch.tensor(vector, requires_grad=True)
        each, errors, common = _parts(change)
        shares = torch.tensor([[1, 1, 1, 1.5 * ((t.speed or 0) < 0)] for t in self.start.terms])
        kernel = CharacteristicKernel(self.start.terms)
        log_sizes = kernel.log_sizes.detach() + (each + shares * common[:4]) * torch.tensor(_STEPS)
        kernel.log_sizes.data = log_sizes.detach()
        errors = (errors * self.error_steps + common[0] + common[4]).clamp(-10, 10).exp()
        errors = errors * torch.tensor([*self.start.noise, *self.start.shared]) + _LEAST_ERROR
        probe, detector, track, bias = errors.tolist()
        prior = replace(
            self.start, terms=kernel.terms, noise=(probe, detector), shared=(track, bias)
        )

        table = self.lags.table(kernel.at_lags)
        parts = in_parallel(lambda batch: _predict(prior, table.detach(), *batch), self.batches)
        error, variance = (torch.cat([part[k] for part in parts]) for k in (0, 1))
        by_errors, by_table = (sum(part[k] for part in parts) for k in (2, 3))
        (by_sizes,) = torch.autograd.grad(table @ by_table, kernel.log_sizes)
        pull = constants.PENALTY * (constants.TARGETS / self.count) ** 0.5
        moved = change[:-5].square().sum() + constants.COMMON_PENALTY * common.square().sum()
        penalty = pull * moved
        (((log_sizes * by_sizes).sum() + errors @ by_errors) / self.count + penalty).backward()

        freedom = constants.FREEDOM
        surprise = variance.log() + (freedom + 1) * torch.log1p(error**2 / variance / (freedom - 2))
        loss = surprise.mean().item() / 2 + penalty.item()
        self.trials.append(_Trial(loss, vector.copy(), prior, error.numpy(), variance.numpy()))
        return loss, np.asarray(change.grad)


def _predict(
    prior: Prior,
    table: Tensor,
    sets: Neighbourhoods,
    index: np.ndarray,
    grouped: Tensor,
    values: Tensor,
) -> tuple[Tensor, Tensor, Tensor, Tensor]:
    """Errors and variances (sets,), and the loss's gradient by the error variances and the table.

    With ``M`` (sets, members, members) the covariances, ``u`` the weights that form the error
    and ``a = M⁻¹y`` for the neighbours, the variance changes by ``uᵀ dM u`` and the error by
    ``−aᵀ dM u``.
    """
    root = torch.linalg.cholesky(sets.add_errors(look_up(table, index), prior, grouped))
    white = torch.linalg.solve_triangular(root, values[..., None], upper=False)[..., 0]
    deviation = root[:, -1, -1]
    error, variance = white[:, -1] * deviation, deviation**2
    right = white.new_zeros(*white.shape, 2)
    right[:, -1, 0], right[:, :-1, 1] = deviation, white[:, :-1]
    u, a = torch.linalg.solve_triangular(root.mT, right, upper=True).unbind(-1)

    by_error = (constants.FREEDOM + 1) * error / ((constants.FREEDOM - 2) * variance + error**2)
    by_variance = (1 - by_error * error) / variance / 2
    left = by_variance[:, None] * u - by_error[:, None] * a
    sensor = torch.from_numpy(sets.members.detector).long().view(-1)
    shares = (left * u, left * (grouped @ u[..., None])[..., 0])
    by_errors = torch.cat([torch.bincount(sensor, share.reshape(-1), 2) for share in shares])
    by_entry = left.contiguous()[:, :, None] * u.contiguous()[:, None]
    by_table = torch.zeros_like(table)
    by_table.scatter_add_(0, torch.from_numpy(index).view(-1), by_entry.view(-1))
    return error, variance, by_errors, by_table
