"""The plots that enter one fit, and their values on the scale that is fitted."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.arrays import Array, Sparse
from sagm.errors import InputError, listing, unknown_name
from sagm.field.text import clean, header_key, key, natural_order
from sagm.field.trial import Trial
from sagm.model.arrangement import Arrangement, Ground, arranged, main_plot_column, of_varieties
from sagm.model.building.treatments import is_constant, treatments_of
from sagm.model.factors import (
    BLOCK,
    COVARIATE,
    SEASON,
    SITE,
    Factor,
    group_name,
    role_of_group,
)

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
                    f'the category "{name}" has {count} usable plots, and needs '
                    f"{_FEWEST_PLOTS}. Correct it if it is misspelt, or merge it with another. If "
                    "the categories are varieties, name their column with --variety instead.",
                    place=where,
                    option="merge",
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

    @property
    def place(self) -> Array | None:
        place = self.trial._place
        return None if place is None else np.unique(place[self.rows], return_inverse=True)[1]

    @property
    def seasons(self) -> list[str]:
        name = self.trial._options.season
        return sorted(set(self.covariates[name].tolist()), key=natural_order) if name else []

    @property
    def season(self) -> Array:
        """Each plot's index into `seasons`."""
        name = self.trial._options.season
        if not name:
            return np.zeros(len(self.rows), dtype=int)
        return np.asarray(pd.Index(self.seasons).get_indexer(self.covariates[name]))

    @property
    def site(self) -> Array:
        """The group, whatever the season."""
        return self.trial._site[self.rows]

    @property
    def shared(self) -> bool:
        return self.trial._options.shared

    @property
    def owners(self) -> list[str]:
        """What begins the name of each category's own terms."""
        return [f"{name}: " * (len(self.categories) > 1) for name in self.categories]

    @cached_property
    def _ground(self) -> Ground:
        trial = self.trial
        return Ground(
            trial.links, trial._position, trial._group, trial._site, trial._options.shared
        )

    @cached_property
    def main_plot_column(self) -> str | None:
        """The column among those of random effects that marks out the main plots."""
        trial = self.trial
        named = {name: trial._labels[name] for name in trial._options.random or ()}
        return main_plot_column(self._ground, trial.category, named)

    @cached_property
    def arrangement(self) -> Arrangement:
        """It is that of the whole trial, with its other crops and its unusable plots."""
        trial, count = self.trial, len(self.categories)
        codes = np.full(len(trial.categories), count)
        codes[[trial.categories.index(name) for name in self.categories]] = np.arange(count)
        label = trial._labels[self.main_plot_column] if self.main_plot_column else None
        found = arranged(self._ground, codes[trial.category], count, self._ground.pieces(label))
        if len(trial.categories) == 1 and trial._variety is not None:
            found = of_varieties(found, trial._variety)
        return found.take(self.rows)

    @cached_property
    def treatments(self) -> list[Factor]:
        return treatments_of(self)

    def factors(self, find_main_plots: bool) -> list[Factor]:
        """The treatments, then the season, the sites or else the blocks, and the covariates."""
        season, columns = self.trial._options.season, self._fixed_groups(find_main_plots)
        roles = {name: role_of_group(name) for name in columns if name != season}
        kept = SITE if SITE in roles.values() else BLOCK
        found = [
            Factor.of(name, role, self.trial._labels[name][self.rows])
            for name, role in roles.items()
            if role == kept
        ]
        for name, values in self.covariates.items():
            if name == season:
                found.insert(0, Factor(name, SEASON, tuple(self.seasons), self.season))
            elif values.dtype.kind == "U" and name not in roles:
                found.append(Factor.of(name, COVARIATE, values))
        return [*self.treatments, *(one for one in found if len(one.levels) > 1)]

    def blocks(self, find_main_plots: bool) -> tuple[str, Array]:
        """The name of the groups that get fixed means, and each plot's."""
        columns = self._fixed_groups(find_main_plots)
        return group_name(columns), self.trial._joined(columns)[self.rows]

    def _fixed_groups(self, find_main_plots: bool) -> list[str]:
        """Pots get no means, and nor does a column that is random or a treatment. Where the groups
        are themselves main plots, their means would take up the effect of mixing or of a treatment,
        so only the blocks above get means.
        """
        options = self.trial._options
        others = (*(options.random or ()), *(options.treatment or ()))
        columns = [name for name in options.group if name not in others]
        columns = columns if self.position.size or options.shared else []
        while (
            find_main_plots
            and options.random != []
            and (nested := [name for name in columns if name != options.season])
            and (self._sets_sole_plots_apart(columns) or self._are_treated_whole(nested))
        ):
            columns.remove(nested[-1])
        return columns

    def _are_treated_whole(self, columns: list[str]) -> bool:
        """Whether each of these groups has one level of a treatment, and some level has several."""
        group = self.trial._joined(columns)[self.rows]
        return any(
            is_constant(one.of_plot, group) and not is_constant(group, one.of_plot)
            for one in self.treatments
        )

    @property
    def _replicates_main_plots(self) -> bool:
        found, crops = self.arrangement, np.unique(self.category[self.arrangement.sole])
        kinds = [~found.sole, *(found.sole & (self.category == crop) for crop in crops)]
        return found.has_sole_main_plots and all(len(set(found.land[k])) > 1 for k in kinds)

    def _sets_sole_plots_apart(self, columns: list[str]) -> bool:
        group, sole = self.trial._joined(columns)[self.rows], self.arrangement.sole
        return self._replicates_main_plots and not np.isin(group[sole], group[~sole]).any()

    @property
    def own_traits(self) -> list[list[str]] | None:
        own = self.trial._own_traits
        return [own[name] for name in self.categories] if own else None


def usable_plots(trial: Trial, missing: str) -> tuple[Array, list[str]]:
    """Which plots may enter a fit, and a note on the rest."""
    blank = [v == "" if v.dtype.kind == "U" else np.isnan(v) for v in trial._covariates.values()]
    gaps = np.column_stack([np.isnan(trial.X) & (missing != "model"), *blank])
    usable, table = np.asarray(~gaps.any(axis=1)), trial._table
    if usable.all():
        return usable, []
    own = [(trial._own_traits or {}).get(crop, trial.traits) for crop in trial.categories]
    names = [[*traits, *trial._covariates] for traits in own]
    cells = ((table.lines[row], names[trial.category[row]][at]) for row, at in np.argwhere(gaps))
    places = listing((f'{table.unit} {line} "{name}"' for line, name in cells), 8)
    if missing == "drop":
        return usable, [
            f"{(~usable).sum()} plots were left out for their missing values: {places}."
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
    own = np.array(list((trial._own_traits or {"": list(trial.traits)}).values()))
    named = np.zeros(own.shape, dtype=bool)
    for name in [names] if isinstance(names, str) else names:
        for form in (clean, key, header_key):
            found = np.vectorize(form)(own) == form(name)
            if len(set(own[found])) == 1:
                named |= found
                break
        else:
            raise unknown_name(
                "log names the unknown trait", name, list(dict.fromkeys(own.flat)), option="log"
            )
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
            place=trial._table.place(row, trial.traits[j]),
            option="log",
        )
    return logged
