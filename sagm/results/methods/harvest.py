"""The methods of the harvest: its fitted terms and priors, and the definitions of its figures."""

from collections.abc import Iterator

from sagm.design.shares import COUNTS, GIVEN, POSITIONS
from sagm.harvest.estimates.comparisons import INNER_ROWS
from sagm.harvest.estimates.forecasts import has_strips
from sagm.harvest.estimates.mixture import RATIO
from sagm.harvest.estimates.varieties import ON_NEIGHBOURS
from sagm.harvest.sampler import SD_DOF
from sagm.harvest.scales import AMOUNT, COUNT
from sagm.harvest.terms import FIXED
from sagm.harvest.verdicts.judge import Judge
from sagm.runtime.errors import listing

_LINKS = {
    AMOUNT: "a log link and a constant coefficient of variation",
    COUNT: "a log link and a variance in proportion to the mean",
}
# What the words in a formula mean, for those that are not the user's own.
_GLOSSARY = {
    ":cell)": "A cell is one level of the first term.",
    ":partner)": "The partner is the variety that a variety was mixed with.",
    "| soil ": "The soil's terms are the smoothest cosine waves over the field.",
}
_SHARES = {
    GIVEN: "as given",
    POSITIONS: "from the spacing of the rows",
    COUNTS: "from the numbers of plots",
}


def of_harvest(judge: Judge) -> list[str]:
    return [*_models(judge), *_figures(judge)]


def _models(judge: Judge) -> Iterator[str]:
    fitted = judge.harvest.fitted
    yield "Each trait was analysed on its own with a Bayesian mixed model, given here as in lme4."
    alike: dict[str, list[str]] = {}
    for one in fitted:
        terms = one.model.formula.removeprefix(one.response.name)
        link = _LINKS.get(one.scale.kind, "the identity link")
        alike.setdefault(f"y{terms}, with {link}", []).extend(one.response.names.values())
    for model, names in alike.items():
        yield f"The model of {listing(dict.fromkeys(names), 100)} was {model}."
    formulas = " ".join(one.model.formula for one in fitted)
    yield from (meaning for word, meaning in _GLOSSARY.items() if word in formulas)
    if any(one.model.correlated for one in fitted):
        yield "A variety's effect on its neighbours was correlated with its own effect."
    priors = "Fixed effects had vague normal priors"
    if scales := sorted(t.scale for one in fitted for t in one.model.terms if t.scale != FIXED):
        reach = " to ".join(dict.fromkeys(f"{scale:g}" for scale in (scales[0], scales[-1])))
        priors += (
            f", and the standard deviations of the random terms had half-t priors with {SD_DOF:g} "
            f"degrees of freedom and a scale of {reach} residual standard deviations"
        )
    yield f"{priors}."
    if any(one.model.group.any() for one in fitted):
        yield "Groups of plots, such as crops, had their own residual variances, partly pooled."
    if posteriors := [one.posterior for one in fitted]:
        yield (
            f"A Gibbs sampler with seed {judge.harvest.settings.seed} gave a largest R-hat of "
            f"{max(one.max_rhat for one in posteriors):.3f} and at least "
            f"{min(one.min_ess for one in posteriors):.0f} effective draws."
        )


def _figures(judge: Judge) -> Iterator[str]:
    design, mixtures = judge.design, judge.mixtures()
    yield (
        "Estimates are posterior medians. A fitted mean is the expected value, averaged over the "
        "land on which it was grown. The p value of a fixed term is Wald's, from the draws."
    )
    if samples := [one.name for one in design.conditions if one.is_sample]:
        yield f"The levels of {listing(samples)} were taken as a sample of others like them."
    if ratios := [one for one in mixtures if one.row(RATIO)]:
        basis = f", times its share of the land ({_SHARES[ratios[0].shares.source]})"
        yield (
            "The land equivalent ratio is the sum over the crops of each one's mean in the mixture "
            f"divided by its mean alone{basis * design.in_strips}, under the same conditions. It "
            "was worked out in each draw."
        )
    if any(part.reference == INNER_ROWS for one in mixtures for part in one.parts):
        yield "Where a crop had no sole plots, its inner rows stood for the crop alone."
    if design.in_strips and judge.presence():
        yield "A row's gain or loss is its mean less that of the crop alone."
    if has_strips(design):
        yield "Forecasts for other widths of strip add up the means of their rows."
    if judge.treatments and design.treatments:
        yield "A treatment's mean gives equal weight to the levels of the other factors."
    if judge.varieties:
        yield (
            "Varieties are given as differences from their average. Heritability is that of a "
            "variety's mean: the variance of the estimates over that of the true effects."
        )
        if any(ON_NEIGHBOURS in one.expected and one.shows_pure_stands for one in judge.varieties):
            yield "In a pure stand, a variety has only itself as its neighbour."
        yield "The chance of being the highest is the share of the draws in which that was so."
