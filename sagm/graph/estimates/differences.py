"""Does it matter who the neighbour is? Differences by kind, by side and by category."""

import numpy as np
import pandas as pd

from sagm.graph.estimates.tables import Identification, estimated
from sagm.graph.model.pooling import parts_of
from sagm.graph.model.restrictions import FREE, PINNED, ROLES
from sagm.graph.model.terms import OUTSIDE_CONTACT, contact, contrasted, sided
from sagm.graph.record import Record, described, pooled
from sagm.harvest.estimates.quantities import CLEAR
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError

_STANDS_OUT = 2.5  # sds


def _differences(
    record: Record, known: Identification, pairs: list[tuple[int, int]], level: float
) -> pd.DataFrame:
    """The first term of each pair less the second, wherever the model lets them differ."""
    model, labels = record.model, record.labels
    traits, directions = np.array(labels.traits), np.array(record.directions)
    first, second = np.array(pairs, dtype=int).reshape(-1, 2).T
    index, role = model.lag_index, model.table.role[model.lag_index]
    at, i, j = np.nonzero((index[first] != index[second]) & (role[first] != PINNED))
    k, m = first[at], second[at]
    gap = pooled(record.draws["Psi"][:, :, k, i, j] - record.draws["Psi"][:, :, m, i, j])
    unit, roles = labels.units.psi(model.lags)[k, i, j], np.maximum(role[k, i, j], role[m, i, j])
    sides = np.array([term.side or "" for term in model.lags])
    return pd.DataFrame(
        {
            "from_category": directions[k, 0],
            "from_trait": traits[i],
            "to_category": directions[k, 1],
            "to_trait": traits[j],
            **estimated(gap, level),
            "standardised": gap.mean(axis=0) / unit,
            "role": np.array(ROLES)[roles],
            "narrowing": np.minimum(known.narrowing[k, i, j], known.narrowing[m, i, j]),
            # Soil can leave two effects open, and their difference plain.
            "identified": (roles == FREE) & (gap.std(axis=0) / unit < 0.5 * labels.choices.psi_sd),
            "side": sides[k],
            "other_side": sides[m],
        }
    )


def contrasts(record: Record, known: Identification, level: float) -> pd.DataFrame:
    if not record.labels.choices.same:
        raise InputError("Contrasts need the effects within each category. Fit with same=True.")
    table = _differences(record, known, contrasted(record.model.lags), level)
    table.insert(0, "kind", "contrast")
    return table.drop(
        columns=["other_side"] if record.labels.choices.sides else ["side", "other_side"]
    )


def side_differences(record: Record, known: Identification) -> pd.DataFrame:
    return _differences(record, known, sided(record.model.lags), CLEAR)


def rankings(record: Record) -> pd.DataFrame:
    """A joint fit's effects in sds: on average, from each "aggressor" and on each "sufferer".

    `gap` is a category's distance from the rest. With sides, these are means over the sides.
    The rows of "presence" are what a category does by being there, whatever its traits.
    """
    frames = _by_traits(record) if "parts" in record.inner else []
    if len(record.labels.categories) > 2:
        labels, draws = record.labels, _from_the_rest(_by_source(record))
        figures = described(draws, CLEAR)
        frame = {
            "as": "presence",
            "category": np.repeat(labels.categories, len(labels.traits)),
            "from_trait": "",
            "to_trait": np.tile(labels.traits, len(labels.categories)),
            **figures,
            "gap": figures["mean"],
            "gap_sd": figures["sd"] + 1e-12,
        }
        frames.append(pd.DataFrame(frame).sort_values(["to_trait", "mean"]))
    return pd.concat(frames, ignore_index=True)


def _by_source(record: Record) -> Array:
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


def _from_the_rest(draws: Array) -> Array:
    """(draw, category, figure): each category less the mean of the others that do not stand out.

    One aggressor pulls the plain average down, so that every harmless category would differ from
    it. So those that stand out are set aside one by one, as long as they are fewer than the rest.
    """
    count, gaps = draws.shape[1], np.empty_like(draws)
    for at in range(draws.shape[2]):
        values, rest = draws[..., at], np.ones(count, dtype=bool)
        while True:
            others = rest & ~np.eye(count, dtype=bool)
            gap = gaps[..., at] = values - values @ (others / others.sum(axis=1, keepdims=True)).T
            scores = rest * np.abs(gap.mean(axis=0)) / (gap.std(axis=0) + 1e-12)
            if scores.max() < _STANDS_OUT or 2 * (rest.sum() - 1) <= count:
                break
            rest[np.argmax(scores)] = False
    return gaps


def _by_traits(record: Record) -> list[pd.DataFrame]:
    labels, values = record.labels, pooled(record.inner["parts"])
    parts = parts_of(record.model.table, record.model.lags, len(labels.categories))
    others = [at for at, (same, _) in enumerate(parts.kinds) if not same]
    source, target = values[:, parts.source], values[:, parts.target]
    average = sum(
        part.mean(axis=1, keepdims=True)
        for part in (values[:, parts.common[others]], source, target)
    )
    frames = []
    for role, names, part in (
        ("average", [""], np.zeros_like(average)),
        ("aggressor", labels.categories, source),
        ("sufferer", labels.categories, target),
    ):
        gap = _from_the_rest(part) if len(names) > 1 else part
        frame = {
            "as": role,
            "category": np.repeat(names, len(parts.cause)),
            "from_trait": np.tile(np.array(labels.traits)[parts.cause], len(names)),
            "to_trait": np.tile(np.array(labels.traits)[parts.trait], len(names)),
            **described(average + part - part.mean(axis=1, keepdims=True), CLEAR),
            "gap": gap.mean(axis=0).ravel(),
            "gap_sd": gap.std(axis=0).ravel(),
        }
        frames.append(pd.DataFrame(frame).sort_values(["from_trait", "to_trait", "mean"]))
    return frames
