"""What a plot gains or loses beside another crop, a hedge, an open edge or a gap."""

from collections.abc import Iterator

import numpy as np

from sagm.design.factors import Factor, numbered
from sagm.design.ground import SEVERAL
from sagm.design.shares import GIVEN
from sagm.harvest.estimates.comparisons import INNER_ROWS, compared, scopes
from sagm.harvest.estimates.quantities import FIGURES, Quantity
from sagm.harvest.fitted import Fitted
from sagm.harvest.responses import outcomes
from sagm.harvest.terms import NEAR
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
                gain = _gain(
                    fitted, str(source[points][0]), one.crop, one.mixed, due * one.alone, keys
                )
                # Less than alone is no verdict on a crop of which less may have been sown.
                is_open = may_be_thinned(fitted) and outcomes(design) and np.median(gain[1][0]) < 0
                limit = one.limit or ("share" if is_open else None)
                yield Quantity(
                    fitted, *gain[:3], limit, gain[3], level, len(by.levels) if by else 1
                )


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
) -> tuple[dict[str, object], Array, Array, Array | None]:
    """The keys, the draws, the gap and the relative draws."""
    ratio = fitted.ratio(near, base)
    percent = None if ratio is None else 100 * (ratio - 1)
    named = {
        "from_category": source,
        "to_category": fitted.category(crop),
        "trait": fitted.response.names[crop],
        "percent": np.nan if percent is None else float(np.median(percent[0])),
    }
    return named | keys, near - base, near - base, percent


def nearness(fitted: Fitted) -> Iterator[Quantity]:
    """The plots at each distance from an unmeasured neighbour, less those further away."""
    crops = fitted.model.crop
    for term in (term for term in fitted.model.terms if term.role == NEAR):
        assert term.keys is not None
        for crop in np.unique(term.keys[0]).tolist():
            own = term.keys[0] == crop
            counts = np.ravel(term.design.sum(axis=0))[own]
            effects = np.pad(fitted.effects(term)[..., own], [(0, 0), (0, 0), (0, 1)])
            shares = np.append(counts, (crops == crop).sum() - counts.sum())
            means = fitted.around(
                fitted.mean(fitted.size * (fitted.crop == crop)), effects, crop, shares
            )
            for at, step in enumerate(term.keys[1][own].tolist()):
                keys = {"reference": FURTHER, "depth": step + 1, "and_further": False, "due": 1.0}
                gain = _gain(fitted, term.name, crop, means[..., at], means[..., -1], keys)
                yield Quantity(fitted, *gain[:3], relative=gain[3])
