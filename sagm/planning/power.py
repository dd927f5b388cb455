"""The chance that the fit's own rules call an effect firm, and the width of its interval."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from sagm.design.varieties import BOTH_WAYS
from sagm.graph.engine.search.orders import MARGIN
from sagm.graph.verdicts.judge import ALLOWANCE, CLEARLY
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.quantities import CLEAR, Quantity
from sagm.harvest.posterior import effort
from sagm.harvest.sampler import SD_DOF
from sagm.harvest.terms import NEIGHBOURS
from sagm.harvest.verdicts.judge import reach_of
from sagm.harvest.verdicts.of_varieties import score_of_differing
from sagm.numerics.arrays import Array
from sagm.planning import questions
from sagm.planning.expected import Expected
from sagm.planning.truth import CORRELATION, TRAIT_EFFECT

_SDS_WIDE = 2 * float(special.ndtri((1 + CLEAR) / 2))
_QUANTILES = (np.arange(200) + 0.5) / 200
_TRIALS, _DRAWS, _MOST_VARIETIES = 500, 100, 15_000  # The last is over all of the trials.


class Chance(NamedTuple):
    """`width` is that of the 95% interval, in the unit of `effect`."""

    effect: float
    power: float
    width: float


def chances(fit: Expected) -> dict[str, Chance]:
    """A question that the fit would have no figure for has no power."""
    design, asked = fit.truth.design, questions.asked(fit.truth.design)
    figures = questions.quantities(design, fit.judge)
    found = {name: _of_contrast(fit, one) for name, one in figures.items()}
    if questions.TRAIT in asked:
        found |= _of_trait(fit)
    if questions.NEIGHBOURS in asked:
        found[questions.NEIGHBOURS] = _of_varieties(fit)
    return {name: found.get(name, Chance(fit.truth.gain, 0.0, np.nan)) for name in asked}


def _of_contrast(fit: Expected, quantity: Quantity) -> Chance:
    """Student's test, at the level that the fit allows this figure."""
    assert quantity.gap is not None
    weights, gap, gain = fit.weights(quantity.gap[0]), abs(quantity.gap[0, 0]), fit.truth.gain
    variances, (reported, dof) = fit.variances(weights), fit.reported(weights)
    tail, stretch = reach_of(fit.judge.chance_for(quantity), math.prod(effort(fit.model)))
    needed = -special.stdtrit(dof, tail) * stretch
    # The first variance is the one at which the equations were solved.
    needed *= np.sqrt(reported / variances[0])
    # Student's non-central t, as an average over the sd that a trial may show.
    shown = np.sqrt(special.chdtri(dof, _QUANTILES) / dof)
    # The ratio is judged by an interval that is symmetric on the scale of the logarithm.
    distance = (1 + gap) * np.log1p(gap) if quantity.keys.get("measure") == RATIO else gap
    power = special.ndtr(distance / np.sqrt(variances[:, None]) - needed * shown).mean()
    sd = np.sqrt(reported * variances / variances[0]).mean() * shown.mean()
    width = 2 * special.stdtrit(dof, (1 + CLEAR) / 2) * sd * gain / gap
    return Chance(gain, 0.0 if quantity.limit else float(power), float(width))


def _of_trait(fit: Expected) -> dict[str, Chance]:
    """A question for the graph: a regression on the neighbours' trait, net of the harvest's terms.

    The other order of the traits reads the effect the other way round, and only the correlation
    within plots tells the two apart. Their scores are correlated by 1 less its square.
    """
    truth, rng, alike = fit.truth, np.random.default_rng(0), 1 - CORRELATION**2
    causes = truth.causes(fit.plots) @ rng.normal(size=(len(fit.plots), 50)) * truth.noise.cv
    expected = TRAIT_EFFECT * np.sqrt(np.sum(causes * fit.net(causes)) / 50 / alike)
    own, rest = rng.normal(size=(2, 20_000))
    own += expected
    lead = ((alike * own + np.sqrt(1 - alike**2) * rest) ** 2 - own**2) / 2
    # The graph has half of the allowance. It tests one effect for each pair of traits; or with two
    # crops, one each way and their difference.
    claims = 2 * math.comb(len(truth.design.traits), 2) * (2 * len(truth.design.crops) - 1)
    dof = (len(fit.plots) - fit.cells.shape[1]) / len(truth.design.crops)
    stands = own > -special.stdtrit(dof, ALLOWANCE / 2 / claims)
    found, directed = np.mean(stands & (lead <= MARGIN)), np.mean(stands & (lead < -CLEARLY))
    return {
        questions.TRAIT: Chance(TRAIT_EFFECT, float(found), TRAIT_EFFECT * _SDS_WIDE / expected),
        questions.DIRECTION: Chance(TRAIT_EFFECT, float(directed), np.nan),
    }


def _of_varieties(fit: Expected) -> Chance:
    """The fit's test has no formula, so it is applied to random estimates of the effects.

    Each kind of neighbour gives an estimate, and has an sd that is learnt from all the varieties.
    """
    crop = questions.varieties(fit.truth.design, fit.judge)
    rng, sd, count = np.random.default_rng(0), fit.truth.neighbour_sd, len(crop.factor.levels)
    trials = min(_TRIALS, _MOST_VARIETIES // count)
    effects = sd * rng.normal(size=(trials, 1, count))
    factors = rng.choice(fit.truth.noise.factors[:, 0], (trials, 1, 1))
    beside = np.zeros((trials, _DRAWS, count))
    shared = [one for one in crop.terms(NEIGHBOURS) if one.kind == BOTH_WAYS]
    for term in (terms := shared or crop.terms(NEIGHBOURS)):
        # The variance of an estimate that would leave as much unknown, on average, as the plots do.
        weights = fit.net(columns := _centred(term.design.toarray()))
        unknown = np.mean(1 / (np.linalg.eigvalsh(columns.T @ weights)[1:] + sd**-2))
        true = factors / max(1 / unknown - sd**-2, 1e-9)
        seen = _centred(effects + np.sqrt(true) * rng.normal(size=effects.shape))
        # The fit must estimate the errors, so its posterior is Student's t. An effect takes one of
        # their degrees of freedom as far as the plots, and not its prior, decide it.
        reported, dof = fit.reported(weights)
        dof = max(dof - (count - 1) * (1 - unknown / sd**2), 2.001)
        error = true * reported / fit.variances(weights)[0] * dof / (dof - 2)
        prior = term.scale * fit.error_sd * special.stdtrit(SD_DOF, (1 + _QUANTILES) / 2)
        total = (factors * prior**2 + error)[:, 0]
        logs = -((count - 1) * np.log(total) + np.square(seen).sum(axis=2) / total) / 2
        evenly = rng.permutation((np.arange(_DRAWS) + 0.5) / _DRAWS)[:, None]
        chosen = special.softmax(logs, axis=1).cumsum(axis=1)[:, None] > evenly
        kept = 1 - error / np.take_along_axis(total, chosen.argmax(axis=2), axis=1)[..., None]
        draws = kept * seen + np.sqrt(kept * error) * _centred(rng.normal(size=beside.shape))
        beside += draws * term.design.sum() / sum(one.design.sum() for one in terms)
    threshold = -special.ndtri(fit.judge.allowance(crop.fitted) / 2)
    power = np.mean([score_of_differing(one) > threshold for one in beside])
    return Chance(sd, float(power), float(_SDS_WIDE * beside.std(axis=1).mean()))


def _centred(values: Array) -> Array:
    return np.asarray(values - values.mean(axis=-1, keepdims=True))
