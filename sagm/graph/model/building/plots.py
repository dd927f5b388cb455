"""The plots that enter one fit, and their values on the scale that is fitted."""

from collections.abc import Sequence

import numpy as np

from sagm.design.design import Design
from sagm.numerics.arrays import Array
from sagm.reading.text import matching
from sagm.reading.trial import Trial
from sagm.runtime.errors import InputError, listing, unknown_name

_FEWEST_PLOTS = 3


class Plots:
    """The `usable` plots of some categories.

    `rows` are their places in the trial, and `category` indexes `categories`. Each other array is
    the trial's, for these rows.
    """

    def __init__(
        self, trial: Trial, design: Design, categories: tuple[str, ...], usable: Array
    ) -> None:
        self.trial, self.design, self.categories, self.usable = trial, design, categories, usable
        codes = np.array([trial.categories.index(name) for name in categories])
        self.rows = rows = np.flatnonzero(usable & np.isin(trial.category, codes))
        self.category = np.argmax(trial.category[rows, None] == codes, axis=1)
        for c, name in enumerate(categories):
            if (count := int((self.category == c).sum())) < _FEWEST_PLOTS:
                raise InputError(
                    f'the category "{name}" has {count} usable plots, and needs '
                    f"{_FEWEST_PLOTS}. Correct it if it is misspelt, or merge it with another. If "
                    "the categories are varieties, name their column with --variety instead.",
                    place=trial.table.place(int(np.argmax(trial.category == codes[c]))),
                    option="merge",
                )
        self.X, self.links = trial.X[rows], trial.links[rows][:, rows]
        self.position, self.group = trial.position[rows], trial.group[rows]
        self.season = design.season.among(rows) if design.season else None


def usable_plots(trial: Trial, missing: str) -> tuple[Array, list[str]]:
    """Which plots may enter a fit, and a note on the rest."""
    blank = [v == "" if v.dtype.kind == "U" else np.isnan(v) for v in trial.covariates.values()]
    gaps = np.column_stack([trial.gaps & (missing != "model"), *blank])
    usable, table = np.asarray(~gaps.any(axis=1)), trial.table
    if usable.all():
        return usable, []
    own = map(trial.trait_names, range(len(trial.categories)))
    names = [[*traits, *trial.traits[len(traits) :], *trial.covariates] for traits in own]
    cells = ((table.lines[row], names[trial.category[row]][at]) for row, at in np.argwhere(gaps))
    places = listing((f'{table.unit} {line} "{name}"' for line, name in cells), 8)
    if missing == "drop":
        return usable, [
            f"{(~usable).sum()} plots were left out of the graph for their missing values: "
            f"{places}."
        ]
    if np.any(blank):
        ending = " (missing= in Python). A missing covariate cannot be estimated."
    else:
        ending = ", or estimate them with --missing model (missing= in Python)."
    raise InputError(
        f"{table.name} has {gaps.sum()} missing value{'s' * int(gaps.sum() > 1)}: {places}. "
        f"Fill them in, or leave those plots out with --missing drop{ending}",
        place=table.name,
        option="missing",
    )


def logged_traits(trial: Trial, names: str | Sequence[str] | None) -> Array:
    """A mask of the traits that `log=` names. Each must be above zero throughout."""
    names = () if names is None else names
    if not isinstance(names, str) and not np.iterable(names):
        raise InputError(
            f'log must name traits, as in log=["{trial.traits[-1]}"], not {names!r}.', option="log"
        )
    own = np.array(list((trial.own_traits or {"": list(trial.traits)}).values()))
    named, distinct = np.zeros(own.shape, dtype=bool), list(dict.fromkeys(own.ravel().tolist()))
    for name in [names] if isinstance(names, str) else names:
        if len(found := matching(name, distinct)) != 1:
            raise unknown_name("log names the unknown trait", name, distinct, option="log")
        named |= own == distinct[found[0]]
    logged = np.asarray(named.any(axis=0))
    if (lacking := own[logged & ~named]).size:
        raise InputError(
            "The crops' traits are paired in order, and a pair is logged together. Add "
            f"{listing(dict.fromkeys(lacking))} to --log (log=).",
            option="log",
        )
    bad = np.argwhere((trial.X <= 0) & logged)
    for row, j in bad[:1]:
        raise InputError(
            f"{trial.X[row, j]:g} has no logarithm "
            f"({len(bad)} such values in all). Leave this trait out of --log (log=), add a "
            f"constant to it, or mark the value as missing with --na={trial.X[row, j]:g}.",
            place=trial.table.place(row, trial.traits[j]),
            option="log",
        )
    return logged
