"""Each crop in a mixture, beside the same plots with that crop alone."""

from dataclasses import dataclass

import numpy as np

from sagm.arrays import Array
from sagm.model.arrangement import outer_rows
from sagm.model.components import MAIN_PLOT
from sagm.model.factors import group_name
from sagm.model.layout import Like
from sagm.model.span import Span, side_by_side
from sagm.model.terms import CONTACT, DEPTH, GROUP, LEVEL, MIXED, NUMERIC, contact, touching
from sagm.model.units import Units
from sagm.results.forecasts.expected import expected
from sagm.results.forecasts.layouts import alone, grown
from sagm.results.record import Record

SOLE_PLOTS, INNER_ROWS = "sole plots", "inner rows"
_FEWEST_PLOTS = 3  # on the border, and in the inner rows
_NEARLY_ALL = 0.9
_SET_BY_MIXING = 3.0  # sds, by which a covariate then differs between sole and mixed plots


@dataclass(frozen=True)
class Comparison:
    """The `target` crop's plots that are mixed with the `source`, row by row from the border.

    Attributes:
        rows: The plots of each row that the model tells apart. The last has all those further in.
        mixed, alone: (draw, row, trait), as `expected` gives them. Without a reference, `alone` is
            NaN.
        reference: What stands for the crop alone, if anything does; `controls` are those plots.
        limit: Why a difference from the reference cannot be firm, if it cannot.
        unequal: The groups and covariates that are not held equal, since mixing sets them.
    """

    source: int
    target: int
    rows: list[Array]
    mixed: Array
    alone: Array
    reference: str | None
    controls: Array
    limit: str | None
    unequal: tuple[str, ...]
    units: Units

    @property
    def plots(self) -> Array:
        return np.asarray(np.any(self.rows, axis=0))

    def whole(self, by_row: Array) -> Array:
        """(draw, trait): the mean over all the rows, with any logarithms undone."""
        sizes = np.sum(self.rows, axis=1)
        return np.asarray(sizes / sizes.sum() @ self.units.measured(by_row))

    def weights(self, plots: Array) -> Array:
        """Those of a mean of these plots, less that of the controls."""
        return np.asarray(plots / plots.sum() - self.controls / self.controls.sum())


def comparisons(record: Record, among: Array | None = None) -> list[Comparison]:
    """One for each direction between two categories, of all the plots or of those `among` some."""
    model, many = record.model, len(record.labels.categories) > 2
    among = np.ones(model.n, dtype=bool) if among is None else among
    directions = dict.fromkeys((t.source, t.target) for t in model.lags if not t.same)
    if mixes_varieties(record):
        directions = {(0, 0): None}
    found = (_comparison(record, *one, among, many) for one in directions if model.means)
    return [one for one in found if one]


def mixes_varieties(record: Record) -> bool:
    """Whether one crop's varieties were grown both mixed and in pure stands."""
    return len(record.labels.categories) == 1 and any(t.kind == MIXED for t in record.model.means)


def _comparison(
    record: Record, source: int, target: int, among: Array, needs_reference: bool
) -> Comparison | None:
    model, labels = record.model, record.labels
    rows = _rows(record, source, target, among)
    if not rows:
        return None
    mixed = np.any(rows, axis=0)
    reference, controls = _reference(record, target, rows, among)
    if needs_reference and not reference:
        return None
    means = record.on_own_scales(expected(record, grown(record, (source, target)), rows), rows)
    by_itself, unequal = np.full_like(means, np.nan), list[str]()
    if reference:
        unequal = _unequal(record, target, mixed, controls) if reference == SOLE_PLOTS else []
        as_controls = Like.own_crop(labels.category, controls, labels.category)
        layout = alone(
            record,
            labels.category,
            Like.themselves(model.n),
            labels.season,
            dict.fromkeys(unequal, as_controls),
        )
        by_itself = record.on_own_scales(expected(record, layout, rows), [controls] * len(rows))
    return Comparison(
        source,
        target,
        rows,
        means,
        by_itself,
        reference,
        controls,
        _limit(record, mixed, controls, reference) if reference else None,
        tuple(unequal),
        labels.units,
    )


def _rows(record: Record, source: int, target: int, among: Array) -> list[Array]:
    model, found = record.model, record.labels.arranged
    here = among & (record.labels.category == target) & ~found.sole
    terms = [t for t in model.lags if (t.source, t.target) == (source, target)]
    border = here & (contact(terms) > 0)
    if not border.any():
        return []
    behind = here & (found.partner == source) & ~touching(model.lags)
    shown = [
        t.depth for t in model.means if (t.kind, t.category, t.partner) == (DEPTH, target, source)
    ]
    rows = [border, *(behind & (found.depth == depth) for depth in dict.fromkeys(shown))]
    rows.append(behind & ~np.any(rows, axis=0))
    while not rows[-1].any():
        rows.pop()
    return rows if all(map(np.any, rows)) else [border, behind]


def _reference(
    record: Record, target: int, rows: list[Array], among: Array
) -> tuple[str | None, Array]:
    """What the model has for the crop away from any other, and the plots that show it."""
    model, labels, found = record.model, record.labels, record.labels.arranged
    here = among & (labels.category == target)
    sole, inner = here & found.sole, here & ~found.sole & ~touching(model.lags)
    own = [term for term in model.means if term.category == target]
    apart = _are_apart(record, sole, here & ~sole) and len(own) > 1
    if sole.any() and (apart or mixes_varieties(record)):
        return SOLE_PLOTS, sole
    if not any(term.kind == CONTACT for term in own) or not _is_free_of_others(record, target):
        return None, sole
    if sole.any() and (not inner.any() or any(term.kind == MIXED for term in own)):
        return SOLE_PLOTS, sole
    for term in (term for term in own if term.kind == DEPTH):
        inner &= (found.partner != term.partner) | (found.depth != term.depth)
    enough = min(rows[0].sum(), (inner | sole).sum()) >= _FEWEST_PLOTS
    return INNER_ROWS if enough else None, inner | sole


def _is_free_of_others(record: Record, target: int) -> bool:
    """Whether the contact term can be told from the categories that are outside this fit."""
    model, here = record.model, record.labels.category == target
    outside = [
        t.average[here].any(axis=1) for t in model.outside if t.target == target and t.sources
    ]
    if not outside:
        return True
    others = np.column_stack([np.ones(here.sum()), *outside])
    adjusted = np.allclose(Span(model.Z[here]).net(others), 0, atol=1e-6)
    with_contact = side_by_side(others, contact(model.lags)[here, None])
    return adjusted and Span(with_contact).rank > Span(others).rank


def _are_apart(record: Record, some: Array, others: Array) -> bool:
    """Whether these plots never share a group with the others, where groups have fixed means."""
    labels = record.labels
    grouped = group_name(labels.choices.reading.group) in labels.choices.levels
    return grouped and not np.isin(labels.block[some], labels.block[others]).any()


def _unequal(record: Record, target: int, mixed: Array, sole: Array) -> list[str]:
    """The groups and covariates whose values in the sole plots never occur in the mixture."""
    model, places = record.model, dict[str, list[int]]()
    for at, term in enumerate(model.means):
        if term.kind in (LEVEL, GROUP, NUMERIC) and term.category in (None, target):
            places.setdefault(str(term.covariate), []).append(at)
    found = []
    for name, columns in places.items():
        values = model.Z[:, columns] @ (1.0 + np.arange(len(columns)))
        if model.means[columns[0]].kind == NUMERIC:
            gap = abs(values[mixed].mean() - values[sole].mean())
            apart = gap > _SET_BY_MIXING * np.sqrt((values[mixed].var() + values[sole].var()) / 2)
        else:
            apart = not np.isin(values[sole], values[mixed]).any()
        found += [name] * bool(apart)
    return found


def _limit(record: Record, mixed: Array, controls: Array, reference: str) -> str | None:
    found = record.labels.arranged
    if reference == SOLE_PLOTS:
        replicate = found.land if found.has_sole_main_plots else found.stand
        if len(np.unique(replicate[controls])) == 1:
            return "one_sole_plot"
        if len(np.unique(replicate[mixed])) == 1:
            return "one_mixed_plot"
    places = record.labels.links, record.labels.position, record.labels.category
    if reference == INNER_ROWS and outer_rows(*places)[controls].mean() > _NEARLY_ALL:
        return "outer_rows"
    if _are_apart(record, controls, mixed):
        return "apart"
    for one in (one for one in record.labels.treatments if not one.is_of_mixtures):
        if not np.isin(one.of_plot[mixed], one.of_plot[controls]).all():
            return "level_without_controls"
    allowed_for = any(effect.name == MAIN_PLOT for effect in record.model.random)
    return "main_plots" if found.has_sole_main_plots and not allowed_for else None
