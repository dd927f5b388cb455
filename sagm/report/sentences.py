"""What a fit found and what it assumed, in sentences."""

import numpy as np
from scipy import special

from sagm.errors import listing
from sagm.model.labels import CONTACT, INTERCEPT
from sagm.model.restrictions import KNOWN
from sagm.model.weights import touching
from sagm.results.fit import Fit

_MOST = 8
_NEIGHBOURS = {
    "rook": "the plots that share a side",
    "queen": "the plots that share a side or a corner",
    "row": "the adjacent plots in the same row",
    "col": "the adjacent plots in the same column",
    "diagonal": "the plots that share only a corner",
    "group": "all the other plots",
}


def findings(fit: Fit, level: float) -> list[str]:
    """Only clear effects are stated: the paper's 50% rule also selects half of the null ones."""
    wide, selected = fit.effects(0.95), fit.effects(level)["selected"]
    wide = wide.assign(selected=selected).sort_values("standardised", key=np.abs, ascending=False)
    between = wide[(wide["kind"] == "between") & (wide["role"] == "free")]
    single, said = len(fit.categories) == 1, []
    for source, target in fit._record.labels.directions:
        rows = between[between["to_category"] == target]
        clear = rows[rows["clear"]]
        who, whom = ("neighbouring plots", "a plot") if single else (source, target)
        if rows.empty:
            said.append(f"No effect of {who} on {whom} was estimated: the model fixes them all.")
            continue
        if clear.empty:
            said.append(f"There is no clear effect of {who} on {whom}.")
        elif (clear["mean"].abs() / clear["sd"]).max() < -special.ndtri(0.025 / len(rows)):
            said.append(
                f"There is no firm sign of an effect of {who} on {whom}. Among its {len(rows)} "
                f"estimates, chance alone could make {len(clear)} stand out this much:"
            )
        elif not single:
            said.append(f"{source} affects {target}.")
        for row in clear.head(_MOST).itertuples():
            said.append(
                f"Where {row.from_trait} is one unit higher in "
                f"{'' if single else 'the neighbouring '}{who}, "
                f"{row.to_trait} in {whom} is {abs(row.mean):.3g} "
                f"{'higher' if row.mean > 0 else 'lower'} "
                f"(95% interval {row.lower:.3g} to {row.upper:.3g})."
                + ("" if row.identified else " The data cannot tell this from the reverse effect.")
            )
        if len(clear) > _MOST:
            said.append(
                f"The table has {len(clear) - _MOST} more clear effects of {who} on {whom}."
            )
    if hints := int((between["selected"] & ~between["clear"]).sum()):
        said.append(
            f"The {100 * level:g}% rule selects {hints} more neighbour "
            f"effect{'s' * (hints > 1)}, drawn faint. "
            f"It also selects about {100 * (1 - level):.0f}% of effects that are truly zero, "
            "so take these as hints."
        )
    separate = fit._record.model.n_theta == 2
    within = wide[(wide["kind"] == "within") & wide["clear"]]
    within = within if separate else within[within["from_category"] == fit.categories[0]]
    for row in within.head(_MOST).itertuples():
        said.append(
            f"Within a plot{f' of {row.from_category}' * separate}, {row.from_trait} and "
            f"{row.to_trait} "
            f"{'rise together' if row.mean > 0 else 'move in opposite directions'} (partial "
            "correlation "
            f"{row.mean:.2f}, 95% interval {row.lower:.2f} to {row.upper:.2f})."
        )
    if within.empty and len(fit.traits) > 1:
        said.append("Within a plot, no two traits clearly depend on each other.")
    return said + _asymmetry(fit) + [fading(fit)]


def _asymmetry(fit: Fit) -> list[str]:
    if len(fit.categories) == 1:
        return []
    table = fit.asymmetry()
    names = [
        f"{row.from_trait} on {row.to_trait}" for row in table[table["asymmetric"]].itertuples()
    ]
    if names:
        return [f"The two directions clearly differ in the effect of {listing(names, _MOST)}."]
    if (table["decided_by"] == "data").any():
        return ["The two directions do not clearly differ in any effect."]
    return [
        "Whether the two directions differ is decided here by the restriction or the prior, "
        "not by the data."
    ]


def fading(fit: Fit) -> str:
    stable = fit.diagnostics.prob_stable
    verdict = "fade" if stable >= 0.95 else "do not fade" if stable <= 0.05 else "may not fade"
    return f"Spillovers {verdict} with distance (the probability that they do is {stable:.2f})."


def assumptions(fit: Fit) -> list[str]:
    model, labels, settings = fit._record.model, fit._record.labels, fit.settings
    said = [_restriction(fit)]
    if known := int((model.table.role == KNOWN).sum()):
        said.append(f"{known} effects were given as known, each with its own normal prior.")
    if settings.get("spatial") != "none" and settings["diagonal"] != "free":
        said.append(
            "A trait has no effect on the same trait next door, as in the paper."
            if settings["diagonal"] == "zero"
            else "A trait's effect on the same trait next door is the same in both directions."
        )
    if data := settings.get("data"):
        rule = data["neighbours"]
        nearest = (
            f"the {rule[4:]} nearest plots"
            if rule.startswith("knn:")
            else f"the plots listed in: {rule}"
        )
        inside = f" within the same {listing(data['group'])}" * bool(data["group"])
        said.append(f"A plot's neighbours are {_NEIGHBOURS.get(rule, nearest)}{inside}.")
    alone = int((~touching(model.W)).sum())
    other = " of the other category" * (len(model.W) == 2)
    said.append(
        f"Each plot responds to the average of its neighbours{other}. {alone} of the {model.n} "
        "plots have none."
    )
    if labels.terms:
        adjusted = dict.fromkeys(
            f"{t.covariate} ({'a factor' if t.level else 'one slope'})"
            if t.covariate
            else "contact with neighbours"
            for t in labels.terms
            if t.kind != INTERCEPT and (t.covariate or t.kind == CONTACT)
        )
        said.append(f"The fit adjusts for {listing(['the mean of each category', *adjusted])}.")
    if len(model.W) == 2:
        said.append(
            "Each category has its own within-plot dependence."
            if model.n_theta == 2
            else "The two categories share one within-plot dependence."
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


def _restriction(fit: Fit) -> str:
    settings = fit.settings
    if settings.get("spatial") == "none":
        return "Neighbours have no effect: this is the model to compare others against."
    tied = " Both directions share one Psi." * (
        settings.get("spatial") == "one" and len(fit.categories) == 2
    )
    if settings["constraint"] == "symmetric":
        return (
            "Restriction: symmetric. In standard deviations, trait i affects trait j next door "
            "as j affects i." + tied
        )
    if settings["constraint"] == "informative":
        return "Restriction: none, beyond any known effects." + tied
    words = {
        "upper": "earlier traits may affect later ones",
        "lower": "later traits may affect earlier ones",
    }
    sides = settings["triangular"][: 1 if tied else len(fit.categories)]
    rule = (
        words[sides[0]]
        if len(set(sides)) == 1
        else "; ".join(
            f"from {a} to {b}, {words[side]}"
            for (a, b), side in zip(fit._record.labels.directions, sides, strict=True)
        )
    )
    return (
        f"Restriction: triangular. The order of the traits ({', '.join(fit.traits)}) is an "
        f"assumption: {rule} next door, and never the reverse.{tied}"
    )
