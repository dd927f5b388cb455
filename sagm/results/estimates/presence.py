"""What a plot gains or loses by standing beside another category at all."""

import numpy as np

from sagm.arrays import Array
from sagm.model.terms import OUTSIDE_CONTACT, contact
from sagm.results.estimates.comparisons import INNER_ROWS, Comparison
from sagm.results.estimates.quantities import FIGURES, Quantity
from sagm.results.estimates.shares import due_share
from sagm.results.record import Record, pooled

COLUMNS = (
    "from_category",
    "to_category",
    "trait",
    *FIGURES,
    "percent",
    "clear",
    "firm",
    "reference",
)


def presence(record: Record, found: list[Comparison]) -> list[Quantity]:
    """Each row from the border, less what the crop gives alone. Inner rows that are the reference
    have no figure of their own.
    """
    labels, quantities = record.labels, []
    for one in (one for one in found if one.reference and one.source != one.target):
        due = np.ones(record.model.p)
        due[labels.outcome(one.target)] = due_share(labels, one)
        mixed, alone = labels.units.measured(one.mixed), labels.units.measured(one.alone) * due
        shown = max(len(one.rows) - (one.reference == INNER_ROWS), 1)
        for row, trait in np.ndindex(shown, record.model.p):
            base = alone[:, row, trait]
            gain = mixed[:, row, trait] - base
            has_percent = record.has_percent(trait, base)
            keys = {
                "from_category": labels.categories[one.source],
                "to_category": labels.categories[one.target],
                "trait": labels.traits[trait],
                "percent": 100 * gain.mean() / base.mean() if has_percent else np.nan,
                "reference": one.reference,
                "depth": row + 1,
            }
            weights = {trait: one.weights(one.rows[row])}
            percent = 100 * gain / base if has_percent else None
            quantities.append(Quantity(keys, gain, 0.0, weights, one.limit, relative=percent))
    return quantities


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
    sizes = [contact([t for t in model.lags if (t.source, t.target) == one]).sum() for one in pairs]
    weights = np.sqrt(sizes)[:, None]
    additive = np.hstack([np.eye(count)[list(side)] for side in zip(*pairs, strict=True)])
    sources = (np.linalg.pinv(weights * additive) @ (weights * slopes))[:count]
    return np.asarray((sources - sources.mean(axis=0)) @ pooled(record.standard["Gamma"]))
