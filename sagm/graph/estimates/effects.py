"""The graph's table of estimates: an Effect for each row. Verdicts and tables all read it."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from sagm.graph.model.identification import left_to_prior, narrowing
from sagm.graph.model.restrictions import FREE, ROLES
from sagm.graph.model.terms import contrasted
from sagm.graph.record import Record, cached, described, partial_correlations, pooled
from sagm.harvest.estimates.quantities import CLEAR
from sagm.numerics.arrays import Array
from sagm.runtime.errors import InputError

_NAMES = ("kind", "from_category", "from_trait", "to_category", "to_trait")
_ABOUT = ("standardised", "role", "narrowing", "identified")


@dataclass(frozen=True, eq=False)
class Effect:
    """An entry of Psi, a partial correlation, or a difference or a sum of entries.

    Attributes:
        draws: In the user's units.
        standardised: Their mean on the scale that was fitted.
        at: The (term, cause, trait) of its entry of Psi.
        parameter: The one behind that entry. Entries that are tied share it.
        mutual: Whether it is a trait's effect on itself that runs both ways.
        other_side: For a difference, the side of the entry that was subtracted.
    """

    kind: str
    from_category: str
    from_trait: str
    to_category: str
    to_trait: str
    draws: Array
    standardised: float
    role: str = "free"
    narrowing: float = np.nan
    identified: bool = True
    side: str = ""
    at: tuple[int, int, int] = (-1, -1, -1)
    parameter: int = -1
    mutual: bool = False
    other_side: str = ""

    @cached_property
    def mean(self) -> float:
        return float(self.draws.mean())

    @cached_property
    def sd(self) -> float:
        return float(self.draws.std())

    @cached_property
    def interval(self) -> list[float]:
        """The central 95% interval."""
        return np.quantile(self.draws, [(1 - CLEAR) / 2, (1 + CLEAR) / 2]).tolist()

    @property
    def figures(self) -> list[float]:
        """The mean and its interval, for a sentence."""
        return [self.mean, *self.interval]

    @property
    def score(self) -> float:
        """Its distance from zero, in posterior sds. A single draw has no sd, and shows nothing."""
        return abs(self.mean) / self.sd if self.sd else 0.0

    @property
    def clear(self) -> bool:
        return self.role != "pinned" and self.interval[0] * self.interval[1] > 0

    @property
    def directed(self) -> bool:
        """False for a self-effect that two categories share: either may act on the other."""
        return not self.mutual or self.from_category == self.to_category


@cached
def between(record: Record) -> list[Effect]:
    """Every entry of Psi, in the order of `Psi.ravel()`."""
    model, labels, standard = record.model, record.labels, record.standard
    every_term = [standard[name] for name in ("Psi", "Psi_outside") if name in standard]
    parameters = pooled(model.table.collapse(np.concatenate(every_term, axis=2)))
    narrowed, thetas = narrowing(model, parameters), standard["Theta"].mean(axis=(0, 1))
    weak = left_to_prior(model, parameters, thetas, standard["spectral_radius"])
    psi, sizes = pooled(record.draws["Psi"]), standard["Psi"].mean(axis=(0, 1))
    uses, found = np.bincount(model.lag_index.ravel()), []
    for (k, i, j), parameter in np.ndenumerate(model.lag_index):
        term, role = model.lags[k], model.table.role[parameter]
        source, target = labels.direction(term)
        found.append(
            Effect(
                *("between", source, labels.traits[i], target, labels.traits[j]),
                draws=psi[:, k, i, j],
                standardised=float(sizes[k, i, j]),
                role=ROLES[role],
                narrowing=narrowed[parameter],
                identified=bool(role == FREE and not weak[parameter]),
                side=term.side or "",
                at=(k, i, j),
                parameter=int(parameter),
                mutual=i == j and bool(term.same or uses[parameter] > 1),
            )
        )
    return found


def free(record: Record) -> list[Effect]:
    """The entries of Psi that are left to the data."""
    return [one for one in between(record) if one.role == "free"]


@cached
def within(record: Record) -> list[Effect]:
    """Each category's partial correlations of the errors."""
    model, traits, found = record.model, record.labels.traits, []
    correlations = pooled(partial_correlations(record.draws["Theta"]))
    for c, crop in enumerate(record.labels.categories):
        for i, j in zip(*np.triu_indices(model.p, 1), strict=True):
            draws = correlations[:, c % model.n_theta, i, j]
            found.append(Effect("within", crop, traits[i], crop, traits[j], draws, draws.mean()))
    return found


def paired(record: Record, terms: Sequence[tuple[int, int]]) -> list[tuple[Effect, Effect]]:
    """For each pair of lag terms, their entries for the same two traits."""
    entries, size = between(record), record.model.p**2
    return [
        (entries[k * size + at], entries[m * size + at]) for k, m in terms for at in range(size)
    ]


def can_differ(first: Effect, second: Effect) -> bool:
    """Whether the restriction leaves their difference to the data."""
    return first.role == second.role == "free" and first.parameter != second.parameter


def differences(record: Record, terms: Sequence[tuple[int, int]]) -> list[Effect]:
    """The first term of each pair less the second, wherever the model lets them differ."""
    units, found = record.labels.units.psi(record.model.lags), []
    for first, second in paired(record, terms):
        if first.parameter == second.parameter or first.role == "pinned":
            continue
        draws, unit = first.draws - second.draws, units[first.at]
        # Soil can leave two effects to the prior and their difference not, so it has its own test.
        is_narrow = draws.std() / unit < 0.5 * record.labels.choices.psi_sd
        found.append(
            replace(
                first,
                kind="contrast",
                draws=draws,
                standardised=draws.mean() / unit,
                role=max(first.role, second.role, key=ROLES.index),
                narrowing=min(first.narrowing, second.narrowing),
                identified=bool(can_differ(first, second) and is_narrow),
                other_side=second.side,
            )
        )
    return found


def contrasts(record: Record) -> list[Effect]:
    """Each effect of another category, less that of the plot's own kind."""
    if not record.labels.choices.same:
        raise InputError("Contrasts need the effects within each category. Fit with same=True.")
    return differences(record, contrasted(record.model.lags))


def estimated(draws: Array, level: float, possible: Array | bool = True) -> dict[str, Array]:
    """The columns of figures for draws (draw, row). Only a `possible` row can be selected."""
    narrow, wide = described(draws, level), described(draws, max(level, CLEAR))
    selected, clear = (possible & (d["lower"] * d["upper"] > 0) for d in (narrow, wide))
    positive = (draws > 0).mean(axis=0)
    return narrow | {"selected": selected, "clear": clear, "prob_positive": positive}


def table_of(effects: Sequence[Effect], level: float, sides: bool = False) -> pd.DataFrame:
    """A row for each. It has all its columns even if it has no rows."""

    def columns(*names: str) -> dict[str, Array]:
        return {name: np.array([getattr(one, name) for one in effects]) for name in names}

    draws = np.column_stack([one.draws for one in effects]) if effects else np.empty((1, 0))
    possible = np.array([one.role != "pinned" for one in effects], dtype=bool)
    table = (
        columns(*_NAMES) | estimated(draws, level, possible) | columns(*_ABOUT, *["side"] * sides)
    )
    types = dict.fromkeys((*_NAMES, "role"), str) | {"identified": bool}
    return pd.DataFrame(table).astype(types)
