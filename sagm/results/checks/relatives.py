"""Were related varieties sown side by side? A good family then looks like good neighbours."""

import re

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.model.components import RandomEffect
from sagm.results.estimates.tables import CLEAR
from sagm.results.estimates.varieties import Crop
from sagm.results.record import Record

_SHUFFLES, _BEYOND_CHANCE = 50, 3.5  # The second is in sds.
_LAST_PART = re.compile(r"[-_./ :]+[^-_./ :]*$|(?<=\d)[a-zA-Z]$")


def helped_by_relatives(record: Record, crop: Crop) -> list[int]:
    """The traits in which high varieties seem to raise their neighbours, if kinship could do that.

    With one plot of most varieties, the layout cannot show that they were placed at random.
    """
    labels, varieties = record.labels, record.model.varieties[crop.category]
    if len(labels.categories) > 1 or labels.choices.reading.random:
        return []
    effects = crop.effects - crop.effects.mean(axis=1, keepdims=True)
    positive = np.mean((effects[:, :, 0] * effects[:, :, 1]).sum(axis=1) > 0, axis=0)
    if positive.max() > 0.5 and labels.arranged.sole.all() and _lie_together(record, varieties):
        return [int(j) for j in np.flatnonzero(positive > 0.5)]
    unreplicated = np.median(np.bincount(varieties.of_plot)) < 2
    return [int(j) for j in np.flatnonzero(unreplicated & (positive > (1 + CLEAR) / 2))]


def _lie_together(record: Record, varieties: RandomEffect) -> bool:
    """Whether neighbours share the stem of their names, or meet again, more than at random."""
    i, j = record.labels.links.nonzero()
    stem = pd.factorize(np.array([_LAST_PART.sub("", name) for name in varieties.levels]))[0]

    def likeness(variety: Array) -> tuple[int, int]:
        own, beside = variety[i][variety[i] != variety[j]], variety[j][variety[i] != variety[j]]
        meetings = np.unique(own * len(stem) + beside, return_counts=True)[1]
        return int((stem[own] == stem[beside]).sum()), int(meetings @ (meetings - 1))

    rng, block = np.random.default_rng(0), pd.factorize(record.labels.block)[0]
    by_block, shuffled = np.argsort(block, kind="stable"), np.empty_like(varieties.of_plot)
    at_random = []
    for _ in range(_SHUFFLES):
        shuffled[by_block] = varieties.of_plot[np.lexsort((rng.random(len(block)), block))]
        at_random.append(likeness(shuffled))
    limit = np.mean(at_random, axis=0) + _BEYOND_CHANCE * np.std(at_random, axis=0) + 1
    return bool((likeness(varieties.of_plot) > limit).any())
