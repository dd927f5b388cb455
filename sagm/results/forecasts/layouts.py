"""The layouts that figures are worked out for: as grown, each crop alone, strips, and a file."""

import numbers
from collections.abc import Collection, Mapping
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, check_count, listing, unknown_name
from sagm.field.assembly import assembled
from sagm.field.layout.neighbours import is_rule
from sagm.field.text import label_key
from sagm.field.trial import Trial
from sagm.field.unmeasured import without_unmeasured
from sagm.model.arrangement import Ground, across_strips, arranged, depths, is_grid
from sagm.model.components import ALONG, ON_OTHERS, reach_of
from sagm.model.factors import BESIDE, Factor, combined, crossings
from sagm.model.labels import Labels
from sagm.model.layout import Layout, Like
from sagm.model.terms import Links, contact, lag_terms_of, neighbour_shares
from sagm.results.forecasts.gain import border_weight
from sagm.results.record import Record

_SHARED = "The crops of this trial share their plots, so it says nothing of other layouts."


class Sketch(NamedTuple):
    """Plots that were not grown. `stand` numbers those that form one sole crop or one mixture."""

    category: Array
    links: Links
    stand: Array
    covariates: dict[str, Array]


def grown(record: Record, pair: Collection[int] | None = None) -> Layout:
    """The trial itself. With a `pair` of a joint fit, as if no other category were beside them."""
    model, labels, lags = record.model, record.labels, record.model.lags
    if pair is not None:
        nothing = sparse.csr_array((model.n, model.n))
        lags = tuple(t if {t.source, t.target} <= {*pair} else replace(t, W=nothing) for t in lags)
    beside = neighbour_shares(lags, labels.categories) if len(labels.categories) > 2 else {}
    return Layout(
        labels.category,
        lags,
        contact(lags),
        beside,
        labels.arranged.partner,
        labels.arranged.depth,
        Like.themselves(model.n),
        _reach(record),
        season=labels.season,
    )


def _reach(record: Record) -> dict[str, Sparse]:
    effects = record.model.random
    return {k: w for one in effects for k, w in zip(one.kinds[1:], one.reach, strict=True)}


def alone(
    record: Record,
    category: Array,
    like: Like,
    season: Array | None = None,
    otherwise: Mapping[str, Like] | None = None,
) -> Layout:
    """Each plot in a pure stand: all its neighbours are copies of itself."""
    model, labels, count = record.model, record.labels, len(record.labels.categories)
    totals = np.array([term.W.sum() * term.same for term in model.lags])
    of_crop = np.bincount([term.target for term in model.lags], totals, count)
    lags = tuple(
        replace(term, W=_itself((category == term.target) * total / (of_crop[term.target] or 1)))
        for term, total in zip(model.lags, totals, strict=True)
    )
    # A usual plot's number of neighbours, shared out among the kinds that a pure stand has.
    grown_counts = {kind: w.sum(axis=1) for kind, w in _reach(record).items()}
    counts = {kind: np.zeros(count) for kind in grown_counts if kind != ON_OTHERS}
    for crop in range(count) if counts else ():
        here = labels.category == crop
        usual = np.median(np.sum([*grown_counts.values()], axis=0)[here])
        own = sum(grown_counts[kind][here].mean() for kind in counts)
        for kind, each in counts.items():
            each[crop] = grown_counts[kind][here].mean() * usual / max(own, 1e-12)
    nowhere = np.zeros(len(category), dtype=int)
    return Layout(
        category,
        lags,
        nowhere + float(count == 1),
        {},
        nowhere - 1,
        nowhere,
        like,
        {kind: _itself(each[category]) for kind, each in counts.items()},
        otherwise=otherwise or {},
        season=season,
    )


def _itself(weights: Array) -> Sparse:
    links = sparse.diags_array(1.0 * weights, format="csr")
    links.eliminate_zeros()
    return links


def laid_out(record: Record, sketch: Sketch, gain: str, among: Array) -> Layout:
    """The sketch with the fit's terms. Its plots are like the average `among` the trial's plots."""
    labels, links, category = record.labels, sketch.links, sketch.category
    shape, count = (len(category),) * 2, len(labels.categories)
    matrix = sparse.csr_array((links.share, (links.plot, links.neighbour)), shape)
    if labels.by_link:
        lags = tuple(links.term(category, t.source, t.target, t.side) for t in record.model.lags)
    else:
        lags = lag_terms_of(matrix, category, count)
    weight = border_weight(record, category, links, contact(lags), gain)
    stretch = weight / np.maximum(contact(lags), 1e-12)
    shares = neighbour_shares(lags, labels.categories) if count > 2 else {}
    each = sparse.coo_array((np.ones(len(links.plot)), (links.plot, links.neighbour)), shape)
    along = links.offset[:, 0] == 0 if ALONG in _reach(record) else None
    return Layout(
        category,
        lags,
        weight,
        {name: stretch * share for name, share in shares.items()},
        *depths(matrix, category, count, sketch.stand),
        Like.own_crop(labels.category, among, category),
        reach_of(each, category, along),
        sketch.covariates,
    )


def read_sketch(labels: Labels, layout: Any) -> Sketch:
    """From a strip width, or a table of plots."""
    if labels.shared:
        raise InputError(_SHARED)
    return (
        strip_sketch(labels, layout) if isinstance(layout, numbers.Real) else _read(labels, layout)
    )


def _best_surrounded(labels: Labels, links: Links) -> int:
    """A plot away from edges and gaps: its neighbours are the most, or under knn the nearest."""
    count = np.bincount(links.plot)
    if not labels.choices.reading.neighbours.startswith("knn"):
        return int(np.argmax(count))
    reach = np.bincount(links.plot, np.linalg.norm(links.offset, axis=1))
    return int(np.argmin(np.where(count > 0, reach / np.maximum(count, 1), np.inf)))


def strip_sketch(labels: Labels, width: Any) -> Sketch:
    """A cross-section of an endless field of strips, as a ring."""
    if labels.shared:
        raise InputError(_SHARED)
    width = check_count("The strip width", width, 1, 10_000)
    if len(labels.categories) != 2:
        raise InputError(
            f"Strips need two categories, and this fit has {len(labels.categories)}. Pass a layout "
            "file."
        )
    offset, share, axis = np.array([[0, -1], [0, 1]]), np.full(2, 0.5), 1
    if is_grid(labels.position):  # Each plot has the neighbours of the best-surrounded one.
        links = Links.of(labels.links, labels.position)
        axis = across_strips(labels.links, labels.position, labels.category)
        mine = links.plot == _best_surrounded(labels, links)
        if links.offset[mine, axis].min() < 0 < links.offset[mine, axis].max():
            offset, share = links.offset[mine].astype(int), links.share[mine]
        else:
            offset = offset[:, ::-1] if axis == 0 else offset
    elif labels.by_link:
        raise InputError("Strips need a trial on a grid. Pass a layout file to predict.")
    size = 4 * width
    plot, step = np.indices((size, len(share))).reshape(2, -1)
    ring = Links(plot, (plot + offset[step, axis]) % size, share[step], offset[step])
    return Sketch(np.arange(size) // width % 2, ring, np.zeros(size, dtype=int), {})


def _treated(labels: Labels, layout: Trial) -> dict[str, Array]:
    """The treatments, if the layout has their columns. Otherwise they are averaged over."""
    known, given = labels.treatments, layout._options.treatment or []
    if not given:
        return {}
    if lacking := [one.name for one in known if one.name not in given]:
        raise InputError(
            f"{layout._table.name} has some of the treatments, but not {listing(lacking)}. Add "
            "that column, or remove the others."
        )
    own = [Factor.of(one.name, one.role, layout._labels[one.name]) for one in known]
    found = {}
    for factor in (*known, *crossings(known)):
        parts = [one for one in own if one.name in (factor.name, *factor.name.split(" / "))]
        found[factor.name] = combined(parts).labels
        valid = [*factor.levels, *[""] * factor.is_of_mixtures]
        for name in sorted(set(found[factor.name].tolist()) - set(valid)):
            raise unknown_name(f"{layout._table.name}: the fit has no {factor.name}", name, valid)
    return found


def _read(labels: Labels, source: Any) -> Sketch:
    options = replace(labels.choices.reading, id=None, step=None)
    rule = options.neighbours if is_rule(options.neighbours) else "rook"
    if rule != options.neighbours:  # The listed neighbours belonged to the old plots.
        options = replace(options, row=options.row or "row", col=options.col or "col")
    nearby = [one.name for one in labels.factors if one.role == BESIDE]
    layout = without_unmeasured(assembled(source, options, rule, layout_only=True), nearby)

    def matched(what: str, names: Any, valid: Any) -> Array:
        spelt = {label_key(name): name for name in valid} | {name: name for name in valid}
        for name in sorted(set(names)):
            if name not in spelt and label_key(name) not in spelt:
                raise unknown_name(f"{layout._table.name}: the fit has no {what}", name, valid)
        return np.array([spelt.get(name) or spelt[label_key(name)] for name in names])

    covariates = dict(layout._covariates)
    for name, values in covariates.items():
        if name in labels.choices.levels:
            covariates[name] = matched(name, values.tolist(), labels.choices.levels[name])
        elif values.dtype.kind == "U" or np.isnan(values).any():
            raise InputError(
                f'{layout._table.name}, column "{name}": every plot needs a number. Fill it '
                "in, or remove the column."
            )
    for name, known in labels.choices.levels.items():
        is_group = name not in options.covariates
        if is_group and set(layout._group) <= set(known):  # Other groups are new, and average.
            covariates[name] = layout._group
    covariates |= {name: steps.astype(str) for name, steps in layout._unmeasured.items()}
    covariates |= _treated(labels, layout)
    names = matched("category", layout.categories, labels.categories)
    category = pd.Index(labels.categories).get_indexer(names)[layout.category]
    ground = Ground(layout.links, layout._position, layout._group, layout._group)
    stand = arranged(ground, category, len(labels.categories), ground.pieces()).stand
    return Sketch(category, Links.of(layout.links, layout._position), stand, covariates)
