"""What a fit assumed, in sentences."""

from sagm.errors import listing
from sagm.model.restrictions import KNOWN
from sagm.model.terms import CONTACT, NUMERIC, touching
from sagm.results.fit import Fit, analysis_of
from sagm.results.methods import understood

_NEIGHBOURS = {
    "rook": "the plots that share a side",
    "queen": "the plots that share a side or a corner",
    "row": "the adjacent plots in the same row",
    "col": "the adjacent plots in the same column",
    "diagonal": "the plots that share only a corner",
    "group": "all the other plots",
    "plot": "the other crops in the same plot",
}


def assumptions(fit: Fit) -> list[str]:
    said = []
    if fit._harvest:
        said.append(f"The trial was understood as: {understood(fit.design)}")
        formulas = (one.model.formula for one in fit._harvest.judge.harvest.fitted)
        said += [f"Means and ratios come from the mixed model {formula}." for formula in formulas]
    return said + (_of_graph(fit) if fit._graph else list(fit.design.trial.notes))


def _of_graph(fit: Fit) -> list[str]:
    analysis = analysis_of(fit)
    choices = analysis.labels.choices
    model, labels, several = analysis.model, analysis.labels, len(fit.categories) > 1
    said = [restriction(fit)]
    if known := int((model.table.role == KNOWN).sum()):
        said.append(f"{known} effects were given as known, each with its own normal prior.")
    if choices.spatial != "none" and choices.diagonal != "free":
        said.append(
            "A trait has no effect on the same trait next door, as in the paper."
            if choices.diagonal == "zero"
            else "A trait's effect on the same trait next door has one value"
            + (" for a plot's own kind, and one for others." if choices.same else ".")
        )
    if analysis.must_fade and choices.spatial != "none":
        said.append("Spillovers fade with distance. That is assumed here, and is not a finding.")
    if data := choices.data:
        rule = data.neighbours
        kind, _, size = rule.partition(":")
        by_distance = {
            "knn": f"the {size} nearest plots",
            "radius": f"the plots within a distance of {size}",
        }
        nearest = by_distance.get(kind, f"the plots listed in: {rule}")
        if data.decay:
            nearest += f", weighted by 1 / distance^{data.decay:g}"
        inside = f" within the same {listing(data.group)}" if data.group else ""
        said.append(f"A plot's neighbours are {_NEIGHBOURS.get(rule, nearest)}{inside}.")
    alone = int((~touching(model.lags)).sum())
    if labels.by_link:
        said.append("Each neighbour counts for its share of all of a plot's neighbours.")
    else:
        other = " of the other category" if several else ""
        without = f" {alone} of the {model.n} plots have none." if alone else ""
        said.append(f"Each plot responds to the average of its neighbours{other}.{without}")
    if analysis.is_pooled:
        said.append(
            "Each effect is a common part, plus the neighbour's, the plot's and the pair's own, so "
            "a pair with few links borrows from the rest."
        )
    said += _adjustments(fit)
    if model.soil and model.has_soil:
        lines = ", and effects of whole rows and columns" if model.soil.lines.size else ""
        said.append(
            f"The soil has a smooth trend and patches{lines}, with their own dependence between "
            "traits. Dependence within a plot is net of it."
        )
    if labels.seasons:
        said.append(
            f"The same places were grown in {listing(labels.seasons)}. A part of each plot's "
            "errors lasts, and a part of any soil. Each season has its own means and scales, "
            "and effects are in the units of the average season."
        )
    if others := [one.name for one in model.random if not one.is_variety]:
        said.append(f"There is a random effect for each {listing(others)}.")
    if count := sum(len(one.levels) for one in model.varieties.values()):
        said.append(
            f"Each of the {count} varieties has a random effect on its own plot and "
            "on each neighbour. These are correlated, with a covariance for each crop."
        )
    if choices.log:
        said.append(
            f"The graph is of the natural logarithm of {listing(choices.log)}, and so are the "
            "effects in the tables."
        )
    if several and choices.data:
        said.append(
            "Each category is standardised on its own, so a crop's size does not matter."
            if choices.scale == "category"
            else "The categories are taken to vary by the same amount in each trait."
        )
    if several:
        said.append(
            "Each category has its own within-plot dependence."
            if model.n_theta == 2
            else "The categories share one within-plot dependence."
        )
    if count := len(model.missing[0]):
        said.append(
            f"{count} missing values were estimated, on the assumption that they are missing "
            "at random."
        )
    prior = "normal-gamma" if model.prior.kind == "ng" else "normal"
    return [
        *said,
        f"Neighbour effects have the {prior} prior, and within-plot ones the horseshoe.",
        *labels.notes,
    ]


def _adjustments(fit: Fit) -> list[str]:
    model = analysis_of(fit).model
    if not model.means:
        return []
    adjusted = {"the mean of each category": None}
    for term in model.means:
        each = "" if term.category is None or len(fit.categories) == 1 else " for each category"
        if term.kind == CONTACT:
            adjusted["contact with neighbours"] = None
        elif term.kind == NUMERIC:
            adjusted[f"{term.covariate} (one slope{each})"] = None
        elif term.covariate == "cell":
            adjusted["the systems and the rows behind the border"] = None
        elif term.level is not None:
            adjusted[f"{term.covariate} (a factor{each})"] = None
    said = [f"The graph adjusts for {listing(adjusted)}."]
    if others := sorted({name for term in model.outside for name in term.sources}):
        said.append(
            f"It also adjusts for the traits of neighbours of other categories: {listing(others)}."
        )
    return said


def restriction(fit: Fit) -> str:
    choices = analysis_of(fit).labels.choices
    if choices.spatial == "none":
        return "Neighbours have no effect: this is the model to compare others against."
    one_for_both = choices.spatial == "one" and len(fit.categories) > 1
    tied = " Both directions share one Psi." if one_for_both else ""
    if choices.constraint == "symmetric":
        return (
            "Restriction: symmetric. In standard deviations, trait i affects trait j next door "
            "as j affects i." + tied
        )
    if choices.constraint == "informative":
        return "Restriction: none, beyond any known effects." + tied
    words = {
        "upper": "earlier traits may affect later ones",
        "lower": "later traits may affect earlier ones",
    }
    sides = choices.triangular[: 1 if tied else len(fit.categories)]
    rule = (
        words[sides[0]]
        if len(set(sides)) == 1
        else "; ".join(
            f"from {a} to {b}, {words[side]}"
            for (a, b), side in zip(analysis_of(fit).directions, sides, strict=True)
        )
    )
    if len(fit.traits) == 1 and choices.diagonal == "zero" and choices.reading.variety:
        return "With one trait, there is no order to assume."
    if len(fit.traits) == 1:
        return (
            "With one trait, the only neighbour effect is that on the same trait next door." + tied
        )
    return (
        f"Restriction: triangular. The order of the traits ({', '.join(fit.traits)}) is an "
        f"assumption: {rule} next door, and never the reverse.{tied}"
    )
