"""What a planned trial is asked, and whether a full fit has a firm answer."""

from collections.abc import Iterator

from sagm.graph.verdicts.judge import CLEARLY
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.quantities import FEWEST_FOR_NEW, Quantity
from sagm.harvest.estimates.varieties import Varieties
from sagm.harvest.verdicts.judge import Judge
from sagm.harvest.verdicts.of_varieties import as_neighbours
from sagm.planning.design import MIXTURE, STRIPS, VARIETIES, Design
from sagm.results.fit import Fit

TRAIT, DIRECTION = "effect of a trait", "direction of that effect"
TREATMENT, NEIGHBOURS = "effect of the treatment", "varieties as neighbours"


def gain_of(design: Design, crop: str) -> str:
    return f"gain of {crop} {'at the border' if design.kind == STRIPS else 'in the mixture'}"


def asked(design: Design) -> list[str]:
    """The first is the one that the trial is for."""
    mixing = [RATIO, *(gain_of(design, crop) for crop in design.crops)]
    return [
        *mixing * (design.kind != VARIETIES),
        *[NEIGHBOURS] * bool(design.varieties),
        *[TRAIT, DIRECTION] * (len(design.traits) > 1 and design.kind != MIXTURE),
        *[TREATMENT] * bool(design.treatment),
    ]


def unanswerable(design: Design) -> Iterator[str]:
    """What no number of blocks would show, each with what would."""
    if design.kind == VARIETIES:
        yield "Whether mixing pays: there is one crop. Plan strips, or a mixture."
    if design.kind == MIXTURE:
        yield (
            "Which trait acts on the other crop: crops in one plot share its soil, which looks the "
            "same. Plan strips."
        )
    elif len(design.traits) == 1:
        yield "Which trait acts on the neighbours: only one is measured. Add one, such as height."
    if design.kind == STRIPS and design.widths == (1,):
        yield "How far the gain reaches from the border: every row is on it. Add a wider strip."
    if max(design.seasons, design.sites) < FEWEST_FOR_NEW:
        yield "What to expect in another season, or at another site: that takes three of either."


def quantities(design: Design, judge: Judge) -> dict[str, Quantity]:
    """The figures of the harvest that answer a question."""
    found: dict[str, Quantity] = {}
    for mixture in judge.mixtures():
        found |= {RATIO: ratio} if (ratio := mixture.row(RATIO)) else {}
    for gain in judge.presence():
        if gain.fitted.response.is_outcome and gain.keys["depth"] == 1:
            found[gain_of(design, gain.keys["to_category"])] = gain
    for one in judge.treatments:
        is_first_alone = one.crop == _first(design, judge) and not one.fitted.mixed[one.among].any()
        if (
            is_first_alone
            and one.fitted.response.is_outcome
            and one.factor.name == design.treatment
        ):
            ends = sorted(
                (design.levels[0], design.levels[-1]), key=lambda name: name != one.control
            )
            found[TREATMENT] = one.difference(ends[1], ends[0])
    return found


def _first(design: Design, judge: Judge) -> int:
    """The fit's number for the plan's first crop. With one crop, the fit does not know its name."""
    return judge.design.crops.index(design.crops[0]) if len(design.crops) > 1 else 0


def varieties(design: Design, judge: Judge) -> Varieties:
    """Those of the first crop, in the harvest."""
    own = (one for one in judge.varieties if one.crop == _first(design, judge))
    return next(one for one in own if one.fitted.response.is_outcome)


def answered(design: Design, fit: Fit) -> dict[str, bool]:
    """A model that has not converged has no firm answer."""
    judge = fit.harvest_judge
    found = {name: judge.of(one).firm for name, one in quantities(design, judge).items()}
    if design.varieties:
        found[NEIGHBOURS] = as_neighbours(judge, varieties(design, judge))[0].firm
    source = _first(design, judge)
    wanted = source, len(design.crops) - 1 - source, 0, len(design.traits) - 1
    for one in fit.graph_part.effects if fit.graph_part and TRAIT in asked(design) else ():
        term, other = fit.record.model.lags[one.effect.at[0]], one.other_order
        if (term.source, term.target, *one.effect.at[1:]) == wanted:
            found[TRAIT] = one.firm
            found[DIRECTION] = bool(one.firm and other and other.lead < -CLEARLY)
    return {name: bool(found.get(name)) for name in asked(design)}
