"""The plots that enter one fit, and their values on the scale that is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing, unknown_name
from sagm.field.text import clean, header_key, key
from sagm.field.trial import Trial

_FEWEST_PLOTS = 3


@dataclass(frozen=True)
class Plots:
    """Some of a trial's plots. `rows` are their places in it; `category` indexes `categories`."""

    trial: Trial
    categories: tuple[str, ...]
    rows: Array
    category: Array
    links: Sparse
    link_totals: Array  # Each plot's links to all usable plots, of any category.

    @classmethod
    def of(cls, trial: Trial, categories: tuple[str, ...], usable: Array) -> "Plots":
        codes = np.array([trial.categories.index(name) for name in categories])
        rows = np.flatnonzero(usable & np.isin(trial.category, codes))
        category = np.argmax(trial.category[rows, None] == codes, axis=1)
        for c, name in enumerate(categories):
            if (count := int((category == c).sum())) < _FEWEST_PLOTS:
                where = trial._table.place(int(np.argmax(trial.category == codes[c])))
                raise InputError(
                    f'{where}: the category "{name}" has {count} usable plots, and needs '
                    f"{_FEWEST_PLOTS}. Correct it if it is misspelt, or merge it with another."
                )
        links = trial.links[rows]
        return cls(trial, categories, rows, category, links[:, rows], links @ (1.0 * usable))

    @property
    def X(self) -> Array:
        return self.trial.X[self.rows]

    @property
    def covariates(self) -> dict[str, Array]:
        return {name: values[self.rows] for name, values in self.trial._covariates.items()}

    @property
    def group(self) -> Array:
        return self.trial._group[self.rows]

    @property
    def position(self) -> Array:
        return self.trial._position[self.rows]


def usable_plots(trial: Trial, missing: str) -> tuple[Array, list[str]]:
    """Which plots may enter a fit, and a note on the rest."""
    names = [*trial.traits, *trial._covariates]
    blank = [v == "" if v.dtype.kind == "U" else np.isnan(v) for v in trial._covariates.values()]
    gaps = np.column_stack([np.isnan(trial.X) & (missing != "model"), *blank])
    usable, table = np.asarray(~gaps.any(axis=1)), trial._table
    if usable.all():
        return usable, []
    places = listing(
        (f'{table.unit} {table.lines[row]} "{names[at]}"' for row, at in np.argwhere(gaps)), 8
    )
    if missing == "drop":
        return usable, [
            f"{(~usable).sum()} plots were left out for their missing values: {places}."
        ]
    if np.any(blank):
        ending = " (missing= in Python). A missing covariate cannot be estimated."
    else:
        ending = ", or estimate them with --missing model (missing= in Python)."
    raise InputError(
        f"{table.name} has {gaps.sum()} missing values: {places}. Fill them in, or leave those "
        f"plots out with --missing drop{ending}"
    )


def logged_traits(trial: Trial, names: str | Sequence[str]) -> Array:
    """A mask of the traits that `log=` names. Each must be above zero throughout."""
    if not isinstance(names, str) and not np.iterable(names):
        raise InputError(f'log must name traits, as in log=["{trial.traits[-1]}"], not {names!r}.')
    logged = np.zeros(len(trial.traits), dtype=bool)
    for name in [names] if isinstance(names, str) else names:
        for form in (clean, key, header_key):
            found = [j for j, trait in enumerate(trial.traits) if form(trait) == form(name)]
            if len(found) == 1:
                logged[found] = True
                break
        else:
            raise unknown_name("log names the unknown trait", name, trial.traits)
    bad = np.argwhere((trial.X <= 0) & logged)
    for row, j in bad[:1]:
        raise InputError(
            f"{trial._table.place(row, trial.traits[j])}: {trial.X[row, j]:g} has no logarithm "
            f"({len(bad)} such values in all). Leave this trait out of --log (log=), add a "
            f"constant to it, or mark the value as missing with --na={trial.X[row, j]:g}."
        )
    return logged
