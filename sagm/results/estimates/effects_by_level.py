"""The effects of traits at each level of a factor, and gains that go with a covariate."""

from collections.abc import Iterator

import numpy as np

from sagm.arrays import Array
from sagm.model.factors import COVARIATE, SEASON, Factor
from sagm.model.labels import Labels
from sagm.model.restrictions import FREE
from sagm.model.terms import NUMERIC
from sagm.results.estimates.comparisons import Comparison
from sagm.results.estimates.deviations import Deviations
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.splits import EFFECT, PRESENCE, Split
from sagm.results.record import Record

MOST_DEVIATIONS = 400  # levels times free effects
_MOST_VALUES = 6  # A covariate with more is cut in two, at its median.


def free_effects(record: Record) -> Array:
    """(effect, term, cause, trait): the entries of Psi that each free parameter fills."""
    index = record.model.lag_index
    return np.asarray(
        np.equal.outer(np.unique(index[record.model.table.role[index] == FREE]), index)
    )


def effect_splits(record: Record, deviations: Deviations, factor: Factor) -> list[Split]:
    """One for each free entry of Psi. The level is that of the plot that is affected."""
    model, labels, marks = record.model, record.labels, 1.0 * free_effects(record)
    X = record.completed(deviations.draw)
    lagged = np.hstack([w @ X for w in model.W])
    flat = marks.reshape(len(marks), -1, model.p)
    found = deviations.by_level(factor, lagged, flat, _of_determinant(record, factor, marks))
    psi, units, splits = record.forecast_draws["Psi"], labels.units.psi(model.lags), []
    for m, k, i, j in np.argwhere(marks).tolist():
        term, pooled, levels = model.lags[k], psi[:, k, i, j], {}
        source, target = labels.direction(term)
        keys = {
            "kind": "between",
            "from_category": source,
            "from_trait": labels.traits[i],
            "to_category": target,
            "to_trait": labels.traits[j],
        } | ({"side": term.side} if term.side else {})
        for at in np.flatnonzero(found.shown[:, m]):
            draws = pooled.mean() + found.shrunk * (pooled - pooled.mean()) + found.draws[:, at, m]
            unit = units[k, i, j]
            if factor.role == SEASON and labels.stretch is not None:
                unit *= labels.stretch[at, term.target, j] / labels.stretch[at, term.source, i]
            lag = model.span.net((factor.of_plot == at) * (lagged @ flat[m, :, j]))
            levels[factor.levels[at]] = Quantity(
                keys | {"standardised": draws.mean()},
                unit * draws,
                0.0,
                {j: lag / (lag @ lag + 1e-300)},
                relative=draws,
                level=factor.levels[at],
                tests=len(factor.levels),
            )
        name = record.effect_name(k, i, j)
        if i == j and marks[m].sum() > 1:
            name = name.replace(" -> ", " <-> ")
        whole = Quantity(keys, units[k, i, j] * pooled)
        splits.append(Split(factor, EFFECT, name, levels, whole, (k, i, j)))
    return [one for one in splits if len(one.levels) > 1]


def _of_determinant(record: Record, factor: Factor, marks: Array) -> Array:
    """(level, effect): the curvature of -log det R at no effects. Only loops of two steps count."""
    loops = np.einsum("mkij,mlji->mkl", marks, marks)
    W, found = record.model.W, np.zeros((len(factor.levels) + 1, len(marks)))
    for k, back in np.argwhere(loops.any(axis=0)):
        returns = W[k].multiply(W[back].T).sum(axis=1)
        found += np.outer(np.bincount(factor.of_plot + 1, returns, len(found)), loops[:, k, back])
    return found[1:]


def numbers_as_factors(record: Record) -> Iterator[Factor]:
    """The covariates that are numbers, each as a few levels."""
    model = record.model
    for name in dict.fromkeys(term.covariate for term in model.means if term.kind == NUMERIC):
        values = model.Z @ np.array(
            [t.kind == NUMERIC and t.covariate == name for t in model.means]
        )
        distinct, level = np.unique(values, return_inverse=True)
        names = [f"{value:g}" for value in distinct]
        if len(distinct) > _MOST_VALUES:
            level, names = 1 * (values > np.median(values)), ["low", "high"]
        yield Factor(str(name), COVARIATE, tuple(names), level)


def gain_splits(
    record: Record, deviations: Deviations, factor: Factor, one: Comparison
) -> Iterator[Split]:
    """The gain at the border by level, where the model has no terms for that. It is only a test:
    the figures leave out what passes through the neighbours' traits.
    """
    labels, border = record.labels, one.rows[0]
    found = deviations.by_level(factor, 1.0 * border[:, None], np.eye(record.model.p)[:, None])
    for j in range(record.model.p):
        levels, gain = {}, (one.mixed - one.alone)[:, 0, j]
        for at in np.flatnonzero(found.shown[:, j]):
            here = factor.of_plot == at
            values = record.observed[one.controls & here, j]
            if np.isnan(values).all():
                continue
            draws = gain + labels.units.scale[one.target, j] * found.draws[:, at, j]
            has_percent = record.never_negative[j] and not labels.units.logged[j]
            weights = (border & here) / (border & here).sum() - (one.controls & here) / len(values)
            levels[factor.levels[at]] = Quantity(
                {},
                draws,
                0.0,
                {j: weights},
                relative=draws / (np.nanmean(values) + 1e-300) if has_percent else None,
                level=factor.levels[at],
            )
        if len(levels) > 1:
            crops = labels.categories[one.source], labels.categories[one.target]
            yield Split(factor, PRESENCE, gain_name(labels, *crops, labels.traits[j]), levels)


def gain_name(labels: Labels, source: str, target: str, trait: str) -> str:
    whom = "other varieties" if source == target else source
    return f"{labels.trait(target, trait)} beside {whom}"
