"""The neighbours of a pair's plots that belong to other categories."""

import numpy as np
import pandas as pd

from sagm.graph.model.building.plots import Plots
from sagm.graph.model.terms import OutsideTerm
from sagm.numerics.arrays import Array
from sagm.numerics.weights import row_normalised

_MOST_APART = 6  # Other categories with a term of their own, for each category of the pair.
OTHERS = "other categories"


def outside_neighbours(plots: Plots) -> tuple[tuple[OutsideTerm, ...], dict[str, Array]]:
    """A term for each other category that enough plots touch, and one for the rest together.

    With them comes a mask, by name, of the plots that have such a neighbour.
    """
    trial, p = plots.trial, len(plots.trial.traits)
    others = [c for c, name in enumerate(trial.categories) if name not in plots.categories]
    if not others:
        return (), {}
    links = trial.links[plots.rows]
    members = {c: np.flatnonzero(plots.usable & (trial.category == c)) for c in others}
    near = {c: links[:, rows].sum(axis=1) > 0 for c, rows in members.items()}
    scores = _standard_scores(trial.X, members, trial.group if plots.position.size else None)
    terms, contact = [], dict[str, Array]()
    for target in range(len(plots.categories)):
        here = plots.category == target
        counts = {c: int(near[c][here].sum()) for c in others if near[c][here].any()}
        common = sorted(counts, key=lambda c: -counts[c])[: min(_MOST_APART, here.sum() // (4 * p))]
        apart = sorted(c for c in common if counts[c] >= 2 * p + 4)
        rest = [c for c in counts if c not in apart]
        for sources in filter(None, [*([c] for c in apart), rest]):
            rows = np.concatenate([members[c] for c in sources])
            weights = row_normalised(links[:, rows])
            names = tuple(trial.categories[c] for c in sources)
            terms.append(OutsideTerm(names, target, weights @ scores[rows] * here[:, None]))
            title = names[0] if len(names) == 1 else OTHERS
            contact[title] = contact.get(title, False) | (here & (weights.sum(axis=1) > 0))
    return tuple(terms), contact


def _standard_scores(X: Array, members: dict[int, Array], group: Array | None) -> Array:
    """Each category's traits, less their mean in each group, in sds. A gap counts as average."""
    scores = np.zeros_like(X)
    for rows in members.values():
        values = pd.DataFrame(X[rows])
        by_group = group is not None and 2 * len(set(group[rows])) <= len(rows)
        cells = group[rows] if group is not None and by_group else np.zeros(len(rows))
        left = values - values.groupby(cells).transform("mean")
        sd = left.std().where(left.std() > 1e-9 * values.abs().max())
        scores[rows] = (left / sd).fillna(0).to_numpy()
    return scores
