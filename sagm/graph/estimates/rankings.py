"""The categories ranked by what they do to their neighbours, and by what they suffer from them."""

import numpy as np
import pandas as pd

from sagm.graph.model.pooling import parts_of
from sagm.graph.model.terms import OUTSIDE_CONTACT, contact
from sagm.graph.record import Record, cached, described, pooled
from sagm.harvest.estimates.quantities import CLEAR
from sagm.numerics.arrays import Array

_STANDS_OUT = 2.5  # sds


@cached
def rankings(record: Record) -> pd.DataFrame:
    """A joint fit's effects in sds: on average, from each "aggressor" and on each "sufferer".

    `gap` is a category's distance from the rest. With sides, these are means over the sides.
    The rows of "presence" are what a category does by being there, whatever its traits.
    """
    frames = _by_traits(record) if record.is_pooled else []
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
