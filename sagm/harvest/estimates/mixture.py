"""What a mixture gives, beside its crops grown apart."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from sagm.design.factors import Factor
from sagm.design.shares import COUNTS, Shares
from sagm.harvest.estimates.comparisons import SOLE_PLOTS, Comparison, compared, rows_of, scopes
from sagm.harvest.estimates.quantities import FIGURES, Quantity
from sagm.harvest.fitted import Fitted, Harvest
from sagm.numerics.arrays import Array
from sagm.runtime.errors import listing

COLUMNS = ("measure", "category", "reference", *FIGURES, "firm")
ALONE, MIXED, RELATIVE, TOTAL = "alone", "mixed", "relative yield", "total"
NET, BEST, RATIO = "net effect", "over the best sole crop", "land equivalent ratio"
BOTH, ALL = "both", "all"
MOST_LAND = 0.9  # Where the strips' shares are unknown, one crop may have up to this much.


class Mixture(NamedTuple):
    """Some crops that were grown together, in the whole trial or at one `level` of a factor."""

    name: str
    level: str | None
    parts: list[Comparison]
    shares: Shares
    rows: list[Quantity]

    def row(self, measure: str) -> Quantity | None:
        return next((one for one in self.rows if one.keys["measure"] == measure), None)

    def estimates(self, measure: str) -> dict[str, float]:
        """By crop."""
        rows = (one for one in self.rows if one.keys["measure"] == measure)
        return {one.keys["category"]: one.estimate for one in rows}

    @property
    def break_even(self) -> tuple[str, float] | None:
        """Where the shares are unknown and one of two crops gains: the land that it needs."""
        ratio, relative = self.row(RATIO), self.estimates(RELATIVE)
        if not ratio or not ratio.extremes or len(relative) != 2:
            return None
        kept = np.array([*relative.values()]) / self.shares.plots
        if not kept.min() < 1 < kept.max():
            return None
        return [*relative][int(kept.argmax())], float((1 - kept.min()) / np.ptp(kept))


def mixtures(harvest: Harvest, by: Factor | None = None) -> list[Mixture]:
    design, fitted, found = harvest.design, harvest.outcome, []
    for crops in design.mixtures if fitted else ():
        assert fitted
        name, sown = listing(design.crops[c] for c in crops), design.mixture_of(crops)[fitted.first]
        for level, among in scopes(fitted, by):
            if len(parts := compared(fitted, sown & among, by)) == len(crops):
                shares = design.shares(crops, rows_of(fitted, parts))
                rows = measures(harvest, fitted, name, parts, shares)
                tests = len(by.levels) if by else 1
                own = [replace(one, level=level, tests=tests) for one in rows]
                found.append(Mixture(name, level, parts, shares, own))
    return found


def measures(
    harvest: Harvest, fitted: Fitted, name: str, parts: Sequence[Comparison], shares: Shares
) -> Iterator[Quantity]:
    design, is_harvest = harvest.design, fitted.response.is_harvest
    # In shared plots, only the grower knows how much of each crop was sown.
    knows_due = shares.source != COUNTS or design.in_strips or len(parts) == 1
    whole = {1: design.crops[0], 2: BOTH}.get(len(parts), ALL)

    def quantity(
        measure: str,
        of: Sequence[Comparison],
        draws: Array,
        gap: Array | None = None,
        category: str = whole,
    ) -> Quantity:
        references = listing(dict.fromkeys(one.reference or "none" for one in of))
        keys = {"measure": measure, "category": category, "reference": references, "pair": name}
        limits = [
            "inner_rows" * any(one.reference != SOLE_PLOTS for one in of),
            "outcome" * (not harvest.knows_outcome),
            *(one.limit for one in of),
            "share" * (not knows_due and measure in (MIXED, RELATIVE, NET)),
        ]
        return Quantity(fitted, keys, draws, gap, next(filter(None, limits), None))

    ratios = []
    for one, plots, due in zip(parts, shares.plots, shares.due, strict=True):
        crop = design.crops[one.crop]
        if one.alone is None:
            yield quantity(MIXED, [one], one.mixed, None, crop)
            continue
        yield quantity(ALONE, [one], one.alone, None, crop)
        yield quantity(MIXED, [one], one.mixed, one.mixed - due / plots * one.alone, crop)
        if is_harvest and (ratio := fitted.ratio(one.mixed, one.alone)) is not None:
            ratios.append(ratio)
            if len(parts) > 1:
                yield quantity(RELATIVE, [one], plots * ratio, plots * ratio - due, crop)

    # A unit of land is one plot of strips, one shared plot, or one pot with all its plants.
    def together(plots: Array, land: Array) -> Iterator[Quantity]:
        total = np.tensordot(shares.unit * plots, [one.mixed for one in parts], 1)
        alone = {
            at: shares.unit[at] * one.alone for at, one in enumerate(parts) if one.alone is not None
        }
        if len(parts) > 1:
            yield quantity(TOTAL, parts, total)
        if len(alone) == len(parts):
            net = total - np.tensordot(land, list(alone.values()), 1)
            yield quantity(NET, parts, net, net)
        sole = [at for at in alone if parts[at].reference == SOLE_PLOTS]
        if is_harvest and sole and len(parts) > 1:
            over = fitted.ratio(total, np.max([alone[at] for at in sole], axis=0))
            if over is not None:
                yield quantity(BEST, [parts[at] for at in sole], over, over - 1)
        if len(ratios) == len(parts):
            ratio = np.tensordot(plots, ratios, 1)
            yield quantity(RATIO, parts, ratio, ratio - 1)

    others = []
    if design.in_strips and shares.source == COUNTS and len(parts) > 1:
        rest = (1 - MOST_LAND) / (len(parts) - 1)
        others = [together(land, land) for land in np.where(np.eye(len(parts)), MOST_LAND, rest)]
    for row, *alike in zip(together(shares.plots, shares.land), *others, strict=True):
        yield replace(row, extremes=tuple(one.gap for one in alike if one.gap is not None))
