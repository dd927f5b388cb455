"""Were related varieties sown side by side? A good family then looks like good neighbours."""

import re

import numpy as np
import pandas as pd

from sagm.design.design import Design
from sagm.design.factors import Factor
from sagm.harvest.estimates.quantities import CLEAR
from sagm.harvest.estimates.varieties import AS_GROWN, ON_NEIGHBOURS, Varieties
from sagm.numerics.arrays import Array

_SHUFFLES, _BEYOND_CHANCE = 50, 3.5  # The second is in sds.
_LAST_PART = re.compile(r"[-_./ :]+[^-_./ :]*$|(?<=\d)[a-zA-Z]$")


def helped_by_relatives(crop: Varieties) -> bool:
    """Whether high varieties seem to raise their neighbours, and kinship could do that.

    With one plot of most varieties, the layout cannot show that they were placed at random.
    """
    design = crop.fitted.design
    if len(design.crops) > 1 or design.trial.options.random or ON_NEIGHBOURS not in crop.expected:
        return False
    own, beside = (crop.differences(measure)[0] for measure in (AS_GROWN, ON_NEIGHBOURS))
    positive = np.mean((own * beside).sum(axis=1) > 0)
    if positive > 0.5 and not design.mixed.any() and _lie_together(design, crop.factor):
        return True
    return bool(np.median(np.bincount(crop.factor.of_plot)) < 2 and positive > (1 + CLEAR) / 2)


def _lie_together(design: Design, varieties: Factor) -> bool:
    """Whether neighbours share the stem of their names, or meet again, more than at random."""
    i, j = design.trial.links.nonzero()
    stem = pd.factorize(np.array([_LAST_PART.sub("", name) for name in varieties.levels]))[0]

    def likeness(variety: Array) -> tuple[int, int]:
        own, beside = variety[i][variety[i] != variety[j]], variety[j][variety[i] != variety[j]]
        meetings = np.unique(own * len(stem) + beside, return_counts=True)[1]
        return int((stem[own] == stem[beside]).sum()), int(meetings @ (meetings - 1))

    rng, block = np.random.default_rng(0), pd.factorize(design.trial.group)[0]
    by_block, shuffled = np.argsort(block, kind="stable"), np.empty_like(varieties.of_plot)
    at_random = []
    for _ in range(_SHUFFLES):
        shuffled[by_block] = varieties.of_plot[np.lexsort((rng.random(len(block)), block))]
        at_random.append(likeness(shuffled))
    limit = np.mean(at_random, axis=0) + _BEYOND_CHANCE * np.std(at_random, axis=0) + 1
    return bool((likeness(varieties.of_plot) > limit).any())
