"""What a plot gains or loses near a neighbour that was not measured, by its distance."""

from dataclasses import replace

import numpy as np

from sagm.model.building.surroundings import EDGES, GAP
from sagm.model.factors import BESIDE
from sagm.model.terms import NEAR
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.without_doubtful import Without
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.layouts import grown
from sagm.results.record import Record

FURTHER = "plots further away"


def is_category(row: Quantity) -> bool:
    """Whether its neighbour is one that the file names, and not an open edge or a gap."""
    return row.keys["from_category"] not in (*EDGES, GAP)


def nearness(record: Record, without: Without | None) -> list[Quantity]:
    """Rows of the table of presence: the plots as grown, less the same without that neighbour."""
    labels, measured, found = record.labels, record.labels.units.measured, []
    for neighbour in (one for one in labels.factors if one.role == BESIDE):
        terms = [t for t in record.model.means if (t.kind, t.covariate) == (NEAR, neighbour.name)]
        sets = [(labels.category == t.category) & (neighbour.labels == t.level) for t in terms]
        # An edge has its term because it stood out, among both edges of each category.
        tests = len(EDGES) * len(labels.categories) if neighbour.name in EDGES else 1
        layout = grown(record)
        as_grown = replace(layout, given={neighbour.name: neighbour.labels})
        near, far = (expected(record, one, sets) for one in (as_grown, layout))
        for at, (term, plots) in enumerate(zip(terms, sets, strict=True)):
            c = int(term.category or 0)
            further = (labels.category == c) & ~np.any(sets, axis=0)
            means = record.on_own_scales(np.stack([near[:, at], far[:, at]], 1), [plots, further])
            beside, base = measured(means).swapaxes(0, 1)
            again = None
            if without:
                again = measured(without.moved(means[:, 0], plots, c))
                again -= measured(without.moved(means[:, 1], further, c))
            for j, trait in enumerate(labels.traits):
                gain = beside[:, j] - base[:, j]
                has_percent = record.has_percent(j, base[:, j])
                keys = {
                    "from_category": neighbour.name,
                    "to_category": labels.categories[c],
                    "trait": trait,
                    "percent": 100 * gain.mean() / base[:, j].mean() if has_percent else np.nan,
                    "reference": FURTHER,
                    "depth": int(term.level or 1),
                }
                weights = {j: plots / plots.sum() - further / further.sum()}
                other = None if again is None else again[:, j]
                found.append(Quantity(keys, gain, 0.0, weights, without=other, tests=tests))
    return found
