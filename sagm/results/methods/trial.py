"""The trial as it was understood, in words."""

from collections.abc import Iterator

import numpy as np

from sagm.design.design import Design
from sagm.design.factors import COVARIATE, SEASON, count_of, numbered
from sagm.design.ground import across_strips, is_grid
from sagm.design.strata import BLOCK, MAIN_PLOT
from sagm.design.varieties import varieties_of
from sagm.harvest.estimates.layouts import strip_runs
from sagm.harvest.responses import outcomes
from sagm.runtime.errors import listing
from sagm.wording.headings import short_names

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_REGULAR = 0.6  # The share of a crop's plots in strips of one width, for that to be named.
_MOST_LISTED = 12


def _counted(count: int, what: str) -> str:
    return f"{_NUMBERS[count] if count < len(_NUMBERS) else f'{count:,}'} {what}"


def understood(design: Design) -> str:
    """As in "Four blocks of sole bean, sole maize and 2:2 strips; yield is the outcome."."""
    names = [design.trial.trait_names(c) for c in range(len(design.crops))]
    short = short_names(name for own in names for name in own)
    verdict = "no trait is known to be the harvest"
    if places := outcomes(design):
        found = list(
            dict.fromkeys(str(short[own[at]]) for own, at in zip(names, places, strict=True))
        )
        verdict = f"{listing(found)} {'are the outcomes' if found[1:] else 'is the outcome'}"
    text = f"{_units(design)} of {_systems(design)}{_conditions(design)}"
    return f"{text[0].upper()}{text[1:]}; {verdict}."


def _units(design: Design) -> str:
    if design.trial.options.neighbours == "group":
        return _counted(count_of(design.stands.land), "pots")
    if blocks := [
        count_of(one.of_plot) for one in design.strata if one.role == BLOCK and one.columns
    ]:
        return _counted(blocks[-1], "blocks")
    return _counted(count_of(design.stands.place), "plots")


def _systems(design: Design) -> str:
    names = design.crops
    if len(names) == 1:
        crop = "one crop" if names == ("all",) else names[0]
        return f"{crop} in pure stands and mixed" if design.mixed.any() else crop
    alone = [
        f"sole {name}" for c, name in enumerate(names) if not design.mixed[design.crop == c].all()
    ]
    count, ratio = sum(one.mixed for one in design.systems), _ratio_of_rows(design)
    if len(alone) == len(names) and (count == 1 or not design.in_strips):
        mixtures = {0: [], 1: ["their mixture"]}.get(count, [_counted(count, "mixtures")])
        return listing([*alone, *([f"{ratio} strips"] if ratio else mixtures)])
    how = f"in {ratio} strips" if ratio else "side by side" if design.in_strips else "mixed"
    return f"{listing(names)} {how}" + f", with {listing(alone)}" * bool(alone)


def _ratio_of_rows(design: Design) -> str | None:
    """As in "2:2", if two crops lie in strips that mostly have those widths."""
    trial, mixed = design.trial, design.mixed
    if len(design.crops) != 2 or not design.in_strips or not is_grid(trial.position):
        return None
    axis = across_strips(trial.links, trial.position, design.crop)
    line = numbered(design.stands.stand, trial.position[:, axis])[mixed]
    if count_of(line, design.crop[mixed]) > count_of(line):
        return None
    (widths, crop), usual = strip_runs(design), []
    for own in (widths[crop == 0], widths[crop == 1]):
        plots = np.bincount(own, own, 1)
        usual += [str(plots.argmax())] * bool(plots.max() > _REGULAR * plots.sum())
    return ":".join(usual) if len(usual) == 2 else None


def _conditions(design: Design) -> str:
    varieties = sum(len(one.levels) for one in varieties_of(design).values())
    parts = [f"with {_counted(varieties, 'varieties')}"] * bool(varieties)
    parts += [
        f"under {_counted(len(one.levels), f'levels of {one.name}')}" for one in design.treatments
    ]
    for one in (one for one in design.conditions if one.role != COVARIATE):
        what = "seasons" if one.role == SEASON else f"levels of {one.name}"
        parts.append(f"in {_counted(len(one.levels), what)}")
    parts += [f"beside {name}" for name in design.trial.unmeasured]
    return "".join(f", {part}" for part in parts)


def of_trial(design: Design) -> Iterator[str]:
    """What was grown, in how many plots, and what was lost."""
    trial, place = design.trial, design.stands.place
    units, plots = _units(design), _counted(count_of(place), "plots")
    within = f" in {units}" * (units != plots)
    yield f"The trial had {plots}{within}, of {_systems(design)}{_conditions(design)}."
    if 1 < len(design.systems) <= _MOST_LISTED:
        counts = (
            f"{one.label} ({count_of(place[design.sown == at]):,})"
            for at, one in enumerate(design.systems)
        )
        yield f"The systems, with their numbers of plots, were {listing(counts)}."
    for one in (*design.treatments, *design.conditions):
        yield f"The levels of {one.name} were {listing(one.levels, _MOST_LISTED)}."
    for stratum in (one for one in design.strata if one.role == MAIN_PLOT):
        name = f" ({stratum.name})" * (stratum.name != MAIN_PLOT)
        yield f"There were {_counted(count_of(stratum.of_plot), 'main plots')}{name}."
    if lost := int(trial.gaps.sum()):
        yield (
            f"Of the {lost + np.isfinite(trial.X).sum():,} values, {lost:,} "
            f"{'was' if lost == 1 else 'were'} lost, and left out of the mixed models."
        )
