"""Layouts that were not grown: a file, or endless strips."""

import numbers
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.arrays import Array
from sagm.errors import InputError, check_count, unknown_name
from sagm.field.assembly import assembled
from sagm.field.layout.neighbours import is_rule
from sagm.field.text import label_key
from sagm.model.building.design import group_name
from sagm.model.labels import Labels
from sagm.model.terms import Links

_SHARED = "The crops of this trial share their plots, so it says nothing of other layouts."


class Layout(NamedTuple):
    category: Array
    links: Links
    covariates: dict[str, Array]


def read_layout(labels: Labels, layout: Any) -> Layout:
    if labels.shared:
        raise InputError(_SHARED)
    return (
        strip_layout(labels, layout) if isinstance(layout, numbers.Real) else _read(labels, layout)
    )


def on_grid(labels: Labels) -> bool:
    return bool(labels.position.size and (labels.position % 1 == 0).all())


def across_strips(labels: Labels) -> int:
    """The axis along which the category changes most from plot to plot."""
    links = Links.of(labels.links, labels.position)
    other = labels.category[links.plot] != labels.category[links.neighbour]
    down, along = np.abs(links.offset[other]).sum(axis=0)
    return int(along >= down)


def _best_surrounded(labels: Labels, links: Links) -> int:
    """A plot away from edges and gaps: its neighbours are the most, or under knn the nearest."""
    count = np.bincount(links.plot)
    if not labels.choices.reading.neighbours.startswith("knn"):
        return int(np.argmax(count))
    reach = np.bincount(links.plot, np.linalg.norm(links.offset, axis=1))
    return int(np.argmin(np.where(count > 0, reach / np.maximum(count, 1), np.inf)))


def strip_layout(labels: Labels, width: Any) -> Layout:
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
    if on_grid(labels):  # Every plot has the neighbours of the trial's best-surrounded plot.
        links, axis = Links.of(labels.links, labels.position), across_strips(labels)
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
    return Layout(np.arange(size) // width % 2, ring, {})


def _read(labels: Labels, source: Any) -> Layout:
    options = replace(labels.choices.reading, id=None, step=None)
    rule = options.neighbours if is_rule(options.neighbours) else "rook"
    if rule != options.neighbours:  # The listed neighbours belonged to the old plots.
        options = replace(options, row=options.row or "row", col=options.col or "col")
    layout = assembled(source, options, rule, layout_only=True)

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
    group = group_name(options.group)
    if set(layout._group) <= set(labels.choices.levels.get(group, ())):
        covariates[group] = layout._group  # Any other groups are new, and taken as average.
    names = matched("category", layout.categories, labels.categories)
    category = pd.Index(labels.categories).get_indexer(names)[layout.category]
    return Layout(category, Links.of(layout.links, layout._position), covariates)
