"""What a plot gains or loses by standing beside another category at all."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.model.feedback.multipliers import mean_response
from sagm.model.terms import CONTACT, OUTSIDE_CONTACT, contact, touching
from sagm.results.estimates.tables import CLEAR
from sagm.results.record import Record, described, pooled

_FEWEST_PLOTS = 3  # on the border, and inside
_MOST_PATTERNS = 24  # Exact for the paper's terms. With others, for the first three steps or so.
COLUMNS = (
    *("from_category", "to_category", "trait"),
    *("mean", "sd", "lower", "upper", "percent", "clear"),
)


@dataclass(frozen=True)
class Border:
    """The `target` category's plots that are `beside` the `source`, and those `inside` their own.

    The means are (draw, trait) in the user's units, at the category's average site and covariates.
    A logged trait is still a logarithm. `whole` is the mean of all the target's plots. `apart` is
    whether the two kinds of plot never share a group.
    """

    source: int
    target: int
    beside: Array
    inside: Array
    border: Array
    interior: Array
    whole: Array
    apart: bool


def borders(record: Record) -> list[Border]:
    """One for each direction in which the layout can show it."""
    model, labels = record.model, record.labels
    pairs = dict.fromkeys((t.source, t.target) for t in model.lags if not t.same)
    found = []
    for source, target in pairs:
        here = labels.category == target
        beside, inside = _weight(record, source, target) > 0, here & ~touching(model.lags)
        if min(beside.sum(), inside.sum()) < _FEWEST_PLOTS or not _estimable(record, target):
            continue
        sets = np.column_stack([beside, inside, here])
        border, interior, whole = means_of(record, source, target, sets).swapaxes(0, 1)
        shared = np.intersect1d(labels.block[beside], labels.block[inside])
        apart = bool(labels.position.size or labels.shared) and not len(shared)
        found.append(Border(source, target, beside, inside, border, interior, whole, apart))
    return found


def _weight(record: Record, source: int, target: int) -> Array:
    terms = [t for t in record.model.lags if (t.source, t.target) == (source, target)]
    return contact(terms) if terms else np.zeros(record.model.n)


def _estimable(record: Record, target: int) -> bool:
    """Whether the contact term is free of the categories that are outside this fit."""
    model, here = record.model, record.labels.category == target
    if not any(term.kind == CONTACT and term.category == target for term in model.means):
        return False
    outside = [t.average[here].any(axis=1) for t in model.outside if t.target == target]
    if not outside:
        return True
    others, Z = np.column_stack([np.ones(here.sum()), *outside]), model.Z[here]
    adjusted = np.allclose(Z @ np.linalg.lstsq(Z, others)[0], others, atol=1e-6)
    with_contact = np.column_stack([others, contact(model.lags)[here]])
    return adjusted and np.linalg.matrix_rank(with_contact) > np.linalg.matrix_rank(others)


def means_of(
    record: Record, source: int, target: int, plots: Array, among: Array | bool = True
) -> Array:
    """(draw, set of `plots`, trait), with all that passes between the two categories' traits.

    Sites and covariates are at their average `among` those plots.
    """
    model, labels, gamma = record.model, record.labels, pooled(record.standard["Gamma"])
    joint, patterns, loadings = len(labels.categories) > 2, [], []
    of_contact = np.array(
        [t.kind == CONTACT or (joint and t.kind == OUTSIDE_CONTACT) for t in model.means]
    )
    for own, other in ((target, source), (source, target)):
        here = (labels.category == own) & among
        # Each term's share of a unit of contact with the other category.
        shares = model.Z[here].sum(axis=0) / max(contact(model.lags)[here].sum(), 1e-12)
        for at, term in enumerate(model.means):
            if term.kind == OUTSIDE_CONTACT:
                shares[at] = term.covariate == labels.categories[other] and shares[at] > 0
        patterns += [1.0 * here, _weight(record, other, own)]
        loadings += [
            model.Z[here].sum(axis=0) / max(here.sum(), 1) * ~of_contact,
            shares * of_contact,
        ]
    terms = [k for k, t in enumerate(model.lags) if {t.source, t.target} <= {source, target}]
    response = mean_response(
        [model.W[k] for k in terms],
        pooled(record.draws["Psi"] / labels.units.psi(model.lags))[:, terms],
        np.column_stack(patterns),
        plots / plots.sum(axis=0),
        _MOST_PATTERNS,
    )
    means = np.einsum("dsi,dstij->dtj", np.array(loadings) @ gamma, response)
    return np.asarray(loadings[0] @ labels.units.baseline + labels.units.scale[target] * means)


def by_source(record: Record) -> Array:
    """(draw, category, trait): in a joint fit, what each does to a plot that it surrounds, in sds.

    It is relative to the average category, and net of which categories it stood beside.
    """
    model, labels, count = record.model, record.labels, len(record.labels.categories)
    pairs = list(dict.fromkeys((t.source, t.target) for t in model.lags if not t.same))
    slopes = np.array(
        [
            [
                term.kind == OUTSIDE_CONTACT
                and term.covariate == labels.categories[source]
                and term.category in (None, target)
                for term in model.means
            ]
            for source, target in pairs
        ]
    )
    weights = np.sqrt([[_weight(record, *pair).sum()] for pair in pairs])
    additive = np.hstack([np.eye(count)[list(side)] for side in zip(*pairs, strict=True)])
    sources = (np.linalg.pinv(weights * additive) @ (weights * slopes))[:count]
    return np.asarray((sources - sources.mean(axis=0)) @ pooled(record.standard["Gamma"]))


def gains(record: Record, border: Array, interior: Array, level: float) -> dict[str, Array]:
    """Border less interior, on the measured scale. A trait that can be negative has no percent."""
    border, interior = (record.labels.units.measured(means) for means in (border, interior))
    figures, wide = described(border - interior, level), described(border - interior, CLEAR)
    base = np.where(record.never_negative & (interior > 0).all(axis=0), interior.mean(0), np.nan)
    return figures | {
        "percent": 100 * figures["mean"] / base,
        "clear": wide["lower"] * wide["upper"] > 0,
    }


def presence(record: Record, found: list[Border], level: float) -> pd.DataFrame:
    labels = record.labels
    frames = [
        pd.DataFrame(
            {
                "from_category": labels.categories[one.source],
                "to_category": labels.categories[one.target],
                "trait": labels.traits,
                **gains(record, one.border, one.interior, level),
            }
        )
        for one in found
    ]
    if not frames:
        return pd.DataFrame(columns=COLUMNS).astype({"clear": bool})
    return pd.concat(frames, ignore_index=True)


def land_equivalent_ratio(record: Record, found: list[Border]) -> Array | None:
    """Draws for the last trait of two categories as they were grown, if it has one."""
    labels = record.labels
    if len(labels.categories) != 2 or len(found) != 2 or not record.never_negative[-1]:
        return None
    total = np.zeros(len(found[0].whole))
    for one in found:
        # Crops that share a plot both have all of it. Strips divide the land.
        grown = one.border if labels.shared else one.whole
        share = 1.0 if labels.shared else np.mean(labels.category == one.target)
        whole, alone = (labels.units.measured(v)[:, -1] for v in (grown, one.interior))
        if (alone <= 0).any():
            return None
        total += share * whole / alone
    return total
