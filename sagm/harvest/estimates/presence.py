"""What a plot gains or loses beside another crop, a hedge, an open edge or a gap."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from sagm.design.factors import Factor, numbered
from sagm.design.ground import SEVERAL
from sagm.design.shares import GIVEN
from sagm.harvest.estimates.comparisons import INNER_ROWS, compared, scopes
from sagm.harvest.estimates.quantities import FIGURES, Quantity
from sagm.harvest.fitted import Fitted
from sagm.harvest.responses import outcomes
from sagm.harvest.terms import NEAR, Term
from sagm.numerics.arrays import Array
from sagm.runtime.errors import listing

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
FURTHER = "plots further away"


def presence(fitted: Fitted, by: Factor | None = None) -> Iterator[Quantity]:
    """Each row from the border, less what the crop gives alone. Inner rows that are the reference
    have no figure of their own.
    """
    design = fitted.design
    if len(design.crops) == 1 or fitted.response.of_plots:
        return
    source = np.array([_source(fitted, point) for point in range(len(fitted.size))])
    side = numbered(fitted.crop, source)
    for level, among in scopes(fitted, by):
        for here in (fitted.mixed & among & (side == one) for one in np.unique(side[fitted.mixed])):
            depths = np.unique(fitted.depth[here]).tolist()
            for depth in depths:
                (one,) = compared(fitted, points := here & (fitted.depth == depth), by)
                is_reference = (
                    one.reference == INNER_ROWS and design.inner[fitted.first][points].all()
                )
                if one.alone is None or is_reference:
                    continue
                due = _due(fitted, one.crop, points)
                keys = {
                    "reference": one.reference,
                    "depth": depth,
                    "and_further": bool(design.steps[fitted.rows(points)].max() > depth),
                    "due": due,
                    "points": points,
                }
                neighbour = str(source[points][0])
                gain = _gain(fitted, neighbour, one.crop, one.mixed, due * one.alone, keys)
                # Less than alone is no verdict on a crop of which less may have been sown.
                is_open = may_be_thinned(fitted) and outcomes(design) and gain.estimate < 0
                limit = one.limit or ("share" if is_open else None)
                yield replace(gain, limit=limit, level=level, tests=len(by.levels) if by else 1)


def may_be_thinned(fitted: Fitted) -> bool:
    """Whether this is the harvest of whole plots or pots, whose sowing rates are not known."""
    design, options = fitted.design, fitted.design.trial.options
    per_stand = (
        options.shared or np.bincount(design.stands.stand[~design.mixed]).max(initial=0) == 1
    )
    return bool(
        fitted.response.is_harvest and not design.in_strips and per_stand and not options.share
    )


def _source(fitted: Fitted, point: int) -> str:
    design, partner = fitted.design, fitted.partner[point]
    if partner == SEVERAL:
        return "several crops"
    others = [partner] if partner >= 0 else design.systems[fitted.sown[point]].crops
    return listing(design.crops[c] for c in others if c != fitted.crop[point])


def _due(fitted: Fitted, crop: int, points: Array) -> float:
    """The part of its harvest alone that a mixed plot is compared with: half, if sown at half."""
    design = fitted.design
    if design.in_strips or not fitted.response.is_outcome:
        return 1.0
    shares = design.shares([crop], fitted.rows(points))
    return float(shares.due[0] / shares.plots[0]) if shares.source == GIVEN else 1.0


def _gain(
    fitted: Fitted, source: str, crop: int, near: Array, base: Array, keys: dict[str, object]
) -> Quantity:
    ratio = fitted.ratio(near, base)
    percent = None if ratio is None else 100 * (ratio - 1)
    named = {
        "from_category": source,
        "to_category": fitted.category(crop),
        "trait": fitted.response.names[crop],
        "percent": np.nan if percent is None else float(np.median(percent[0])),
    }
    return Quantity(fitted, named | keys, near - base, near - base, relative=percent)


def at_each_distance(fitted: Fitted, term: Term, crop: int, mean: Array) -> dict[int, Array]:
    """A crop's `mean`, split by the steps from an unmeasured neighbour. 0 is for all the rest."""
    assert term.keys is not None
    own = term.keys[0] == crop
    counts = np.ravel(term.design.sum(axis=0))[own]
    effects = np.pad(fitted.effects(term)[..., own], [(0, 0), (0, 0), (0, 1)])
    shares = np.append(counts, (fitted.model.crop == crop).sum() - counts.sum())
    means = np.moveaxis(fitted.around(mean, effects, crop, shares), -1, 0)
    return dict(zip([*(term.keys[1][own] + 1).tolist(), 0], means, strict=True))


def nearness(fitted: Fitted) -> Iterator[Quantity]:
    """The plots at each distance from an unmeasured neighbour, less those further away."""
    for term in (term for term in fitted.model.terms if term.role == NEAR):
        for crop in np.unique(fitted.model.crop).tolist():
            mean = fitted.mean(fitted.size * (fitted.crop == crop))
            further = (means := at_each_distance(fitted, term, crop, mean)).pop(0)
            for depth, near in means.items():
                keys = {"reference": FURTHER, "depth": depth, "and_further": False, "due": 1.0}
                yield _gain(fitted, term.name, crop, near, further, keys)
