"""The chance that the fit's own rules call an effect firm, and the width of its interval.

A fit must also learn the variances, and with few main plots that costs more than all else. So each
figure is an average over what the trial may show of the one variance that it depends on.
"""

from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.arrays import Array
from sagm.engine.search.modes import BLURS
from sagm.engine.search.readings import MARGIN
from sagm.harvest.estimates.quantities import CLEAR
from sagm.model.arrangement import numbered
from sagm.model.components import MAIN_PLOT, RandomEffect
from sagm.model.feedback.determinant import determinant_of
from sagm.model.likelihood import Profile
from sagm.model.spec import Model
from sagm.planning import questions
from sagm.planning.approximation import Expected
from sagm.planning.harvest import CORRELATION, TRAIT_EFFECT, Truth
from sagm.results.checks.unevenness import Groups
from sagm.results.estimates.mixture import LEAST_ALONE
from sagm.results.estimates.quantities import Quantity
from sagm.results.verdicts.judge import CLEARLY, claim_count, threshold_of
from sagm.results.verdicts.of_varieties import score_of_differing

_STEPS = (np.arange(40) + 0.5) / 40  # Equally likely quantiles.
_SDS_WIDE = 2 * float(special.ndtri((1 + CLEAR) / 2))
_SELF_EFFECTS = np.linspace(-0.95, 0.95, 20)
_TRIALS, _DRAWS, _MOST_VARIETIES = 1000, 100, 30_000  # the last over all of the trials
# These three costs have no formula, and were measured on full fits.
# The share of a trait effect's score that the soil term and the check of uneven rows take:
_COST_OF_ROWS = 0.08
# In degrees of freedom: two crops in one plot may act on each other, or share its soil, and the two
# look alike.
_COST_OF_SHARING = 2.5
# In degrees of freedom too: a few main plots cannot rule out patches of soil of their own size.
_COST_OF_SOIL = 3.0


class Chance(NamedTuple):
    """`width` is that of the 95% interval, in the unit of `effect`."""

    effect: float
    power: float
    width: float


def chances(truth: Truth, fit: Expected) -> dict[str, Chance]:
    """A question that the fit would have no figure for has no power."""
    design, asked = truth.design, questions.asked(truth.design)
    is_open = fit.analysis.labels.shared and fit.analysis.model.p == 1
    self_effect = _self_effect(fit) if is_open else None
    found = {
        name: _of_contrast(truth, fit, one, self_effect)
        for name, one in questions.quantities(design, fit.analysis).items()
    }
    if questions.TRAIT in asked:
        found |= _of_trait(truth, fit)
    if questions.NEIGHBOURS in asked:
        found[questions.NEIGHBOURS] = _of_varieties(truth, fit)
    return {name: found.get(name, Chance(truth.gain, 0.0, np.nan)) for name in asked}


def _threshold(fit: Expected, tests: int = 1) -> float:
    return threshold_of(fit.analysis, claim_count(fit.analysis) * tests)


def _of_contrast(
    truth: Truth, fit: Expected, quantity: Quantity, self_effect: Array | None
) -> Chance:
    model, labels = fit.analysis.model, fit.analysis.labels
    (weights,), distance = quantity.weights.values(), quantity.draws - quantity.neutral
    of_land = [
        (one, float(np.square(one.design.T @ weights).sum()), sd[0])
        for one, sd in zip(model.random, fit.sds, strict=True)
        if one.is_main_plot
    ]
    errors = float(np.square(weights * fit.pooled).sum())
    of_land = [one for one in of_land if one[1] > 1e-6 * weights @ weights]
    whole = errors + sum(size * sd**2 for _, size, sd in of_land)
    cells_of = [_cells(fit, effect) for effect, *_ in of_land]
    dof = max(min([_error_dof(truth, model), *(cells.between for cells in cells_of)]), 1)
    # The variance that the plots show, over the true one.
    shown = special.chdtri(dof, _STEPS) / dof

    # The variance that the fit will hold, from what the plots show and from its priors.
    if of_land:
        normals = np.random.default_rng(0).normal(size=(4000, len(of_land)))
        sizes = np.array([size * effect.prior_sds[0] ** 2 for effect, size, _ in of_land])
        prior = (errors + normals**2 @ sizes) / whole
        held = special.softmax(-dof / 2 * (np.log(prior) + shown[:, None] / prior), axis=1) @ prior
        held = held + model.has_soil * _COST_OF_SOIL / dof * errors / whole
    else:
        # The differences between seasons tell the two readings of a shared plot apart.
        sharing = _COST_OF_SHARING * (labels.shared and truth.design.seasons == 1)
        held = _held_errors(model, dof, _STEPS, sharing)
    if self_effect is not None:
        held = held * _feedback(fit, weights, self_effect)

    needed = np.full(len(shown), threshold := _threshold(fit, quantity.tests))
    for (effect, _, sd), cells in zip(of_land, cells_of, strict=True):
        if not effect.name.startswith(MAIN_PLOT):
            continue
        ratio = 1 + cells.mean_size * sd**2 / np.mean(fit.pooled**2)
        dofs = [cells.shared(weights, ratio * one)[1] for one in shown]
        needed = np.maximum(needed, -special.stdtrit(dofs, special.ndtr(-threshold)))
    uneven = max(np.square(weights * fit.errors).sum() / errors, 1) ** 0.5
    power = special.ndtr(quantity.score(quantity.draws) - needed * np.sqrt(held) * uneven).mean()
    if quantity.is_ratio:
        of_divisors = np.square(weights * fit.pooled)[labels.arranged.sole].sum() / errors
        held = held * _skew(quantity.draws.std() / quantity.draws.mean(), of_divisors, held, dof)
    width = truth.gain * _SDS_WIDE * np.sqrt(held).mean() * distance.std() / abs(distance.mean())
    return Chance(truth.gain, 0.0 if quantity.limit else float(power), float(width))


def _skew(relative_sd: float, of_divisors: float, held: Array, dof: float) -> Array:
    """The factor by which a ratio's variance grows, where its two divisors may be near zero.

    `of_divisors` is the share of its variance that comes from the crops' yields alone.
    """

    def variance(sds: Array, scores: Array) -> Array:
        inverses = 1 / np.maximum(1 + sds[:, None] * scores / scores.std(), LEAST_ALONE)
        return np.asarray(1 - of_divisors + of_divisors * inverses.var(axis=1) / sds**2)

    steps, sd = (np.arange(1000) + 0.5) / 1000, relative_sd * np.sqrt([2 * of_divisors])
    learnt = variance(sd * np.sqrt(held), special.stdtrit(max(dof - 2, 3), steps))
    return np.asarray(learnt / variance(sd, special.ndtri(steps)))


def _cells(fit: Expected, effect: RandomEffect) -> Groups:
    """Each crop in each main plot."""
    model, labels = fit.analysis.model, fit.analysis.labels
    return Groups(model.span, numbered(effect.of_plot, labels.block, labels.category))


def _error_dof(truth: Truth, model: Model) -> float:
    """Those of one season. Only the plots' means show how much of their errors lasts."""
    return float(model.n - model.Z.shape[1]) / truth.design.seasons


def _held_errors(model: Model, dof: float, quantiles: Array, further_cost: float = 0.0) -> Array:
    """The errors' variance as the fit will hold it, over the true one.

    Each sd with a flat prior costs a degree of freedom, and taking the mean costs two. Where that
    leaves none, the priors keep the variance large, however little the plots happen to vary.
    """
    cost = 1 + len(model.soil.parts if model.soil else ()) + 2 + further_cost
    dof = max(dof, cost + 1)
    return np.asarray(special.chdtri(dof, quantiles) / (dof - cost))


def _self_effect(fit: Expected) -> Array:
    """(trial, value): for each of some trials, the posterior over `_SELF_EFFECTS`.

    In shared plots the two yields may act on each other, by an effect that a few plots leave open.
    """
    model, rng = fit.analysis.model, np.random.default_rng(0)
    determinant, logs = determinant_of(model), np.zeros((len(_STEPS), len(_SELF_EFFECTS)))
    values = np.eye(1, len(model.table)) * _SELF_EFFECTS[:, None]
    for row in logs:
        profile = Profile(model, determinant, (fit.errors * rng.normal(size=model.n))[:, None])
        row[:] = [profile(one, BLURS[-1])[0] for one in values]
    return np.asarray(special.softmax(logs, axis=1))


def _feedback(fit: Expected, weights: Array, self_effect: Array) -> Array:
    """For each of those trials, the factor by which a variance grows.

    The effect multiplies the error of the mixed plots' mean, most where both crops count.
    """
    labels = fit.analysis.labels
    relative, mixed = np.square(weights / fit.errors), ~labels.arranged.sole
    share = relative[mixed].sum() / relative.sum()
    multiplier = (1 - _SELF_EFFECTS) ** -2.0
    if len(set(labels.category[weights != 0])) == 1:
        multiplier = (multiplier + multiplier[::-1]) / 2
    return np.asarray(1 - share + share * self_effect @ multiplier)


def _of_trait(truth: Truth, fit: Expected) -> dict[str, Chance]:
    """The rival order reads the effect the other way round, and only the correlation within plots
    tells the two apart. Their scores are correlated by 1 less its square.
    """
    model, rng = fit.analysis.model, np.random.default_rng(0)
    ends = questions.ends(truth.design, fit.analysis)
    W = next(term.W for term in model.lags if (term.source, term.target) == ends)
    causes = fit.pooled[:, None] * (W @ rng.normal(size=(model.n, 50)))
    alike = 1 - CORRELATION**2
    expected = TRAIT_EFFECT * np.sqrt(fit.information(causes) / alike)
    own, rest = rng.normal(size=(2, 20_000))
    own += expected
    lead = ((alike * own + np.sqrt(1 - alike**2) * rest) ** 2 - own**2) / 2
    stands = own * (1 - _COST_OF_ROWS) > _threshold(fit)
    width = TRAIT_EFFECT * _SDS_WIDE / expected
    return {
        questions.TRAIT: Chance(TRAIT_EFFECT, float(np.mean(stands & (lead <= MARGIN))), width),
        questions.DIRECTION: Chance(
            TRAIT_EFFECT, float(np.mean(stands & (lead < -CLEARLY))), np.nan
        ),
    }


def _of_varieties(truth: Truth, fit: Expected) -> Chance:
    """Each variety's effect is seen with an error, and their sd is learnt from them all."""
    model, rng = fit.analysis.model, np.random.default_rng(0)
    effect = model.varieties[questions.ends(truth.design, fit.analysis)[0]]
    at = next(at for at, one in enumerate(model.random) if one is effect)
    draws = model.by_effect(fit.analysis.standard["random"][0])[at][..., -1]
    variances = draws.var(axis=2, ddof=1).mean(axis=0)  # of each kind; their own comes first
    sd, count, kinds = fit.sds[at][1], len(effect.levels), len(variances) - 1
    left = min(variances[1:].mean(), 0.99 * sd**2)
    error = left * sd**2 / (sd**2 - left) / kinds

    def centred(values: Array) -> Array:
        return np.asarray(values - values.mean(axis=-1, keepdims=True))

    spreads = effect.prior_sds[1] * special.ndtri((1 + (np.arange(200) + 0.5) / 200) / 2)
    # An effect takes a degree of freedom as far as the plots, and not its prior, decide it.
    dof = _error_dof(truth, model) - (count - 1) * np.sum(1 - variances / fit.sds[at] ** 2)
    quantiles = rng.random(np.clip(_MOST_VARIETIES // count, 100, _TRIALS))
    firm, widths, threshold = [], [], _threshold(fit)
    for held in error * _held_errors(model, dof, quantiles):
        seen = centred(rng.normal(0, np.sqrt(sd**2 + error), count))
        total = spreads**2 + held
        weights = special.softmax(-((count - 1) * np.log(total) + seen @ seen / total) / 2)
        kept = rng.choice(spreads**2 / total, (_DRAWS, 1), p=weights)
        beside = kept * seen + np.sqrt(kept * held) * centred(rng.normal(size=(_DRAWS, count)))
        firm.append(score_of_differing(beside) > threshold)
        widths.append(_SDS_WIDE * beside.std(axis=0).mean() / fit.unit)
    return Chance(truth.neighbour_sd, float(np.mean(firm)), float(np.mean(widths)))
