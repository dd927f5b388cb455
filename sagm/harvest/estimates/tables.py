"""The ordinary tables: observed and fitted means, the tests of the fixed terms, and the sds."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from scipy import linalg

from sagm.design.factors import Factor, count_of, firsts, is_constant, numbered
from sagm.design.strata import CROSS
from sagm.design.varieties import VARIETY, varieties_of
from sagm.harvest.estimates.quantities import FIGURES, interval, p_value, summarised
from sagm.harvest.estimates.varieties import Varieties
from sagm.harvest.fitted import Fitted
from sagm.harvest.scales import COUNT
from sagm.harvest.terms import CELL, FIXED, indicator
from sagm.numerics.arrays import Array

LEAST_P = 1e-6  # The draws cannot tell a smaller one from it.
TERM_COLUMNS = ("trait", "category", "term", "kind", "levels", "p", "sd", "lower", "upper")
_OURS = ("trait", "category", "n", "observed", *FIGURES)
_HIGHEST_ORDER = 3


def heading(name: str, taken: Sequence[str]) -> str:
    """The user's column may have the name of one of ours."""
    return f"{name} (level)" if name in taken else name


def means(fitted: Fitted, level: float, by: Factor | None) -> pd.DataFrame:
    design, values = fitted.design, fitted.response.values
    factors = [
        *[design.system] * (len(design.systems) > 1 or bool(design.system_columns)),
        *design.treatments,
    ]
    factors += [by] if by and by.role != VARIETY and by not in factors else []
    cell, frames = numbered(fitted.crop, fitted.strata(factors)), []
    crops = varieties_of(design) if by and by.role == VARIETY else {}
    for at, point in enumerate(firsts(cell)):
        crop, row, rows = fitted.crop[point], fitted.first[point], fitted.rows(cell == at)
        draws, sets = fitted.mean(fitted.size * (cell == at), by)[..., None], [rows]
        keys = {"trait": fitted.response.names[crop], "category": fitted.category(crop)}
        for one in factors:
            columns = design.system_columns if one is design.system else ()
            if len(columns) > 1:
                keys |= {
                    heading(n, _OURS): design.trial.labels.get(n, one.labels)[row] for n in columns
                }
            else:
                keys[heading(one.name, _OURS)] = one.levels[one.of_plot[row]]
        named: dict[str, object] = {VARIETY: ""} if crops else {}
        if variety := crops.get(crop):
            grown = np.unique(variety.of_plot[rows])
            sets = [rows & (variety.of_plot == one) for one in grown]
            effects = Varieties(fitted, crop, variety, cell == at).own(cell == at)[..., grown]
            draws = fitted.around(draws[..., 0], effects, crop, np.sum(sets, axis=1))
            named = {VARIETY: np.array(variety.levels)[grown]}
        seen = [values[one & ~np.isnan(values)] for one in sets]
        counts = {
            "n": list(map(len, seen)),
            "observed": [one.mean() if len(one) else np.nan for one in seen],
        }
        frames.append(pd.DataFrame(keys | named | counts | summarised(draws[0], level)))
    return pd.concat(frames, ignore_index=True)


def terms(fitted: Fitted) -> Iterator[dict[str, object]]:
    for crop in np.unique(fitted.crop).tolist():
        keys = {"trait": fitted.response.names[crop], "category": fitted.category(crop)}
        for name, levels, p in _tests(fitted, crop):
            yield keys | {"term": name, "kind": "fixed", "levels": levels, "p": max(p, LEAST_P)}
        for name, levels, draws in _sds(fitted, crop):
            figures = dict(zip(("sd", "lower", "upper"), interval(draws), strict=True))
            yield keys | {"term": name, "kind": "random", "levels": levels} | figures


def _tests(fitted: Fitted, crop: int) -> Iterator[tuple[str, int, float]]:
    """Each term is tested on the cells' means, beside all the terms that do not contain it."""
    design, own = fitted.design, fitted.crop == crop
    factors = [
        one for one in (design.system, *design.treatments) if count_of(fitted.at(one)[own]) > 1
    ]
    cell = np.where(own, fitted.strata(factors), -1)
    cells = np.unique(cell[own])
    draws = np.column_stack([fitted.mean(fitted.size * (cell == one))[0] for one in cells])
    first = firsts(cell)[-len(cells) :]
    orders = range(min(len(factors), _HIGHEST_ORDER) + 1)
    sets = [part for order in orders for part in itertools.combinations(factors, order)]
    columns = {part: indicator(fitted.strata(part)[first]).toarray() for part in sets}
    for part in sets[1:]:
        others = np.hstack([one for rest, one in columns.items() if not set(part) <= set(rest)])
        basis = linalg.orth(others)
        left = columns[part] - basis @ (basis.T @ columns[part])
        if np.abs(left).max() > 1e-8:
            name = CROSS.join(one.name for one in part)
            yield name, columns[part].shape[1], p_value(draws @ linalg.orth(left, 1e-8))
    mixed = own & fitted.mixed & (crop >= 0)
    if mixed.any() and not is_constant(fitted.depth[mixed], fitted.sown[mixed]):
        depths = np.unique(fitted.depth[mixed])
        draws = np.column_stack(
            [fitted.mean(fitted.size * mixed * (fitted.depth == d))[0] for d in depths]
        )
        yield "row from the border", len(depths), p_value(np.diff(draws))
    for term in fitted.model.terms:
        acts = np.ravel(abs(term.design[fitted.model.crop == crop]).sum(axis=0)) > 0
        if term.scale == FIXED and term.role != CELL and acts.any():
            yield (
                term.name,
                int(acts.sum()),
                p_value(fitted.effects(term)[0][:, acts].astype(float)),
            )


def _sds(fitted: Fitted, crop: int) -> Iterator[tuple[str, int, Array]]:
    """In the trait's units. With a log link, those are for a plot of the crop's mean."""
    model, draws, here = fitted.model, fitted.posterior.draws, fitted.model.crop == crop
    values = fitted.response.values[model.rows]
    unit = values[here].mean() if fitted.scale.is_log and here.any() else model.spread[crop]
    sds = draws["sds"][0].copy()
    for slope, (beside, own) in zip(draws["slopes"][0].T, model.correlated, strict=True):
        sds[:, beside] = np.hypot(sds[:, beside], slope * sds[:, own])
    for term, sd in zip(model.terms, sds.T, strict=True):
        if term.scale != FIXED and (levels := int((abs(term.design[here]).sum(axis=0) > 0).sum())):
            yield term.name, levels, unit * sd
    if here.any():
        variance = np.square(draws["errors"][0]) @ np.bincount(model.group, here) / here.sum()
        variance *= values.mean() / unit if fitted.scale.kind == COUNT else 1
        yield "residual", int(here.sum()), unit * np.sqrt(variance)
