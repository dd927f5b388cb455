"""The responses: the columns of values that each get a mixed model of their own."""

import zlib
from dataclasses import dataclass

import numpy as np

from sagm.design.design import Design
from sagm.design.factors import firsts
from sagm.harvest.scales import Scale, scale_of
from sagm.numerics.arrays import Array
from sagm.reading.outcome import HEIGHT_NAME, YIELD_NAME, outcome_traits, stand_in
from sagm.reading.text import key

WHOLE_PLOT = "whole plot"


@dataclass(frozen=True, eq=False)
class Response:
    """One trait of some crops, or of whole plots.

    Attributes:
        names: Its heading in each crop that has it, by the crop's index. A trait of whole plots has
            one entry, at -1.
        crop, values: For each row of the trial. A row that does not have the trait is NaN.
        is_outcome: Whether it is the harvest, or stands in for that where nothing names one.
        is_harvest: Whether more of it is better. A count, a score or a height must be named.
    """

    names: dict[int, str]
    crop: Array
    values: Array
    scale: Scale
    is_outcome: bool
    is_harvest: bool

    @property
    def name(self) -> str:
        return " / ".join(dict.fromkeys(self.names.values()))

    @property
    def of_plots(self) -> bool:
        return -1 in self.names

    @property
    def stream(self) -> int:
        """For its random numbers, which then depend on no other trait."""
        return 0 if self.is_outcome else zlib.crc32(self.name.encode())


def outcomes(design: Design) -> list[int] | None:
    """The place of the harvest among each crop's traits. None if nothing tells."""
    trial = design.trial
    names = {crop: trial.trait_names(c) for c, crop in enumerate(design.crops)}
    found = outcome_traits(names, trial.options.outcome)
    return None if found is None else [found[crop] for crop in design.crops]


def responses(design: Design) -> list[Response]:
    """The crops' harvests are one response, and come first. So are traits with one heading."""
    trial, count = design.trial, len(design.crops)
    harvests = outcomes(design) or [stand_in(trial.trait_names(c)) for c in range(count)]
    places: dict[str | None, dict[int, int]] = {None: dict(enumerate(harvests))}
    for c in range(count):
        for j, name in enumerate(trial.trait_names(c)):
            if j != harvests[c]:
                places.setdefault(name, {})[c] = j
    known = np.ones(len(trial.X), dtype=bool)
    for values in trial.covariates.values():
        known &= values != "" if values.dtype.kind == "U" else ~np.isnan(values)
    found = []
    for heading, at in places.items():
        column = np.array([at.get(c, 0) for c in range(count)])[design.crop]
        has_it = known & np.isin(design.crop, list(at))
        values = np.where(has_it, trial.X[np.arange(len(column)), column], np.nan)
        names = {c: trial.trait_names(c)[j] for c, j in at.items()}
        found.append((names, design.crop, values, heading is None))
    once = known & np.isin(np.arange(len(known)), firsts(design.stands.plot))
    for heading, values in trial.plot_traits.items():
        found.append(({-1: heading}, 0 * design.crop - 1, np.where(once, values, np.nan), False))
    return [
        _response(design, *one) for one in found if len(np.unique(one[2][~np.isnan(one[2])])) > 1
    ]


def _response(
    design: Design, names: dict[int, str], crop: Array, values: Array, is_outcome: bool
) -> Response:
    scale = scale_of(values)
    named = design.trial.options.outcome or all(YIELD_NAME.search(key(n)) for n in names.values())
    is_height = any(HEIGHT_NAME.search(key(name)) for name in names.values())
    is_harvest = is_outcome and bool(named or not (scale.is_discrete or is_height))
    return Response(names, crop, values, scale, is_outcome, is_harvest)
