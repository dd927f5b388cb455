"""What a planned trial is asked, and whether a full fit has a firm answer."""

from collections.abc import Iterator

from sagm.planning.design import MIXTURE, STRIPS, VARIETIES, Design
from sagm.results.analysis import Analysis
from sagm.results.estimates.mixture import RATIO
from sagm.results.estimates.quantities import Quantity
from sagm.results.estimates.splits import FEWEST_FOR_NEW
from sagm.results.estimates.treatments import DIFFERENCE, rows_of
from sagm.results.fit import Fit, analysis_of
from sagm.results.verdicts import of_varieties
from sagm.results.verdicts.judge import CLEARLY, Judge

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


def quantities(design: Design, analysis: Analysis) -> dict[str, Quantity]:
    """The rows of a fit's tables that answer a question."""
    found, harvest, labels = {}, design.traits[-1], analysis.labels
    for one in analysis.mixture:
        if one.keys["measure"] == RATIO:
            found[RATIO] = one
    for one in analysis.presence:
        if (one.keys["trait"], one.keys["depth"]) == (harvest, 1):
            found[gain_of(design, one.keys["to_category"])] = one
    wanted = design.treatment, labels.trait(design.crops[0], harvest)
    extremes = {design.levels[0], design.levels[-1]}
    for means in analysis.treatments.means if analysis.treatments else ():
        if (means.factor.name, means.name) != wanted:
            continue
        for one in rows_of(analysis.record, means):
            compared = {one.keys["level"], one.keys["versus"]}
            if one.keys["measure"] == DIFFERENCE and compared == extremes:
                found[TREATMENT] = one
    return found


def ends(design: Design, analysis: Analysis) -> tuple[int, int]:
    """The categories from which and to which the trait acts, and the varieties."""
    names = analysis.labels.categories
    return (
        (0, 0) if len(names) == 1 else (names.index(design.crops[0]), names.index(design.crops[1]))
    )


def answered(design: Design, fit: Fit) -> dict[str, bool]:
    """A fit that is not ok has no firm answer."""
    analysis = analysis_of(fit)
    judge, (source, target) = Judge(analysis, fit.diagnostics), ends(design, analysis)
    found = {name: judge.of(one).firm for name, one in quantities(design, analysis).items()}
    for one in judge.effects if TRAIT in asked(design) else ():
        term = analysis.model.lags[one.term]
        if (term.source, term.target, one.cause, one.trait) == (
            source,
            target,
            0,
            analysis.model.p - 1,
        ):
            found[TRAIT] = one.claim.firm
            found[DIRECTION] = one.claim.firm and bool(
                one.other_order and one.other_order.lead < -CLEARLY
            )
    if design.varieties:
        found[NEIGHBOURS] = of_varieties.varieties(judge)[source][0].firm
    return {name: bool(found.get(name)) for name in asked(design)}
