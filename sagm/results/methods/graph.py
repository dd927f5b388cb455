"""The methods of the graph: what it assumed and estimated, its priors, and its sampler."""

from collections.abc import Iterator, Sequence

from sagm.graph.model.restrictions import KNOWN
from sagm.graph.model.terms import CONTACT, INTERCEPT, OUTSIDE_CONTACT
from sagm.graph.record import Record
from sagm.graph.verdicts.diagnostics import together
from sagm.graph.verdicts.judge import Judge
from sagm.runtime.errors import listing

_CITATION = "Hermes, van Heerwaarden and Behrouzi, arXiv 2308.04325"
_NEIGHBOURS = {
    "rook": "the plots that share a side",
    "queen": "the plots that share a side or a corner",
    "row": "the adjacent plots in the same row",
    "col": "the adjacent plots in the same column",
    "diagonal": "the plots that share only a corner",
    "group": "all the other plots",
    "plot": "the other crops in the same plot",
}


def of_graphs(graphs: Sequence[Judge], with_data: bool) -> list[str]:
    """The graphs of pairs share their settings, so the first stands for all."""
    record, checks = graphs[0].record, together([one.diagnostics for one in graphs])
    model, labels = record.model, record.labels
    said = [f"The data were {model.n:,} plots of {listing(labels.traits)}."] * with_data
    said += _model(record, each=" to each pair of neighbouring crops" * (len(graphs) > 1))
    said += _effects(record) if record.has_effects else ()
    chains, length = record.stats["lp"].shape
    verdict = {True: "passed", False: "failed some of", None: "was not put through"}
    return [
        *said,
        _priors(record),
        f"It was sampled with Stan's NUTS ({checks.engine}), in {chains} chains of {length:,} "
        f"kept draws, from seed {record.seed}.",
        f"The largest R-hat was {checks.max_rhat:.3f} and the smallest effective sample size "
        f"{checks.min_ess:.0f}, with {checks.divergences} "
        f"divergence{'s' * (checks.divergences != 1)}, so the sampler "
        f"{'passed' if checks.ok else 'failed'} its checks.",
        f"The model {verdict[checks.model_ok]} its residual and posterior predictive checks.",
        "Its estimates are posterior means.",
    ]


def _model(record: Record, each: str) -> Iterator[str]:
    model, labels, choices = record.model, record.labels, record.labels.choices
    several, terms = len(labels.categories) > 1, {}
    if record.has_effects:
        terms["Σk Wk X Ψk"] = (
            "Each Wk averages one kind of neighbour, and Ψk holds the effects of their traits."
        )
    if model.means:
        fixed = {"each crop" if several else "the mean": None}
        for term in (term for term in model.means if term.kind != INTERCEPT):
            is_contact = term.kind in (CONTACT, OUTSIDE_CONTACT) or not term.covariate
            name = "each system and row" if term.covariate == "cell" else str(term.covariate)
            fixed["contact with another crop" if is_contact else name] = None
        if others := sorted({name for term in model.outside for name in term.sources}):
            fixed[f"the traits of neighbouring {listing(others)}"] = None
        terms["Z Γ"] = f"Z has fixed terms for {listing(fixed)}."
    if model.random:
        names = dict.fromkeys(one.name.rpartition(": ")[2] for one in model.random)
        terms["D U"] = f"U holds normal random effects of {listing(names)}."
    if model.soil:
        parts = ["the soil's Gaussian field"] * model.has_soil
        parts += ["the effects of whole rows and columns"] * bool(model.soil.lines.size)
        terms["S"] = (
            f"S is {listing(parts + ['what lasts between seasons'] * bool(labels.seasons))}."
        )
    own = (
        f", which {'differs between' if model.n_theta > 1 else 'is shared by'} the crops" * several
    )
    terms["E"] = f"The rows of E are normal with precision Θ{own}."
    scaled = " standardised" * bool(choices.data)
    logged = f", after taking logarithms of {listing(choices.log)}" * bool(choices.log)
    yield (
        f"The spatial autoregressive graphical model ({_CITATION}) was fitted{each}{logged}: "
        f"X = {' + '.join(terms)}, where X holds the{scaled} traits."
    )
    yield from terms.values()
    if not record.has_effects:
        yield "No effect of the neighbours' traits was estimated."
    if count := len(model.missing[0]):
        yield f"It estimated {count} missing values, which were taken to be missing at random."


def _effects(record: Record) -> Iterator[str]:
    choices = record.labels.choices
    if data := choices.data:
        kind, _, size = data.neighbours.partition(":")
        rules = _NEIGHBOURS | {
            "knn": f"the {size} nearest plots",
            "radius": f"the plots within a distance of {size}",
        }
        nearest = rules.get(kind, f"the plots listed in {data.neighbours}")
        nearest += f", weighted by 1 / distance^{data.decay:g}" if data.decay else ""
        inside = f" within the same {listing(data.group)}" if data.group else ""
        yield f"A plot's neighbours were {nearest}{inside}."
    if record.labels.by_link:
        yield "Each neighbour counted for its share of all of a plot's neighbours."
    yield from filter(None, [restriction(record)])
    if known := int((record.model.table.role == KNOWN).sum()):
        yield f"{known} effects were given as known, each with its own normal prior."
    if choices.diagonal == "zero":
        yield "A trait had no effect on the same trait next door."
    elif choices.diagonal != "free":
        kinds = " for a plot's own kind, and one for others" * choices.same
        yield f"A trait's effect on the same trait next door had one value{kinds}."
    if record.must_fade:
        yield "Spillovers were assumed to fade with distance."
    if record.is_pooled:
        yield "Each effect was a common part, plus the neighbour's, the plot's and the pair's own."


def restriction(record: Record) -> str:
    """What the directions of the effects rest on. It is empty where nothing was restricted."""
    labels, choices = record.labels, record.labels.choices
    tied = choices.spatial == "one" and len(labels.categories) > 1
    said = ["Both directions share one set of effects."] * tied
    if not record.has_effects or len(labels.traits) == 1 or choices.constraint == "informative":
        return " ".join(said)
    if choices.constraint == "symmetric":
        rule = "The effects are assumed to be symmetric: in standard deviations, trait i affects "
        return " ".join([rule + "trait j next door as j affects i.", *said])
    words = {
        "upper": "earlier traits may affect later ones",
        "lower": "later traits may affect earlier ones",
    }
    sides = choices.triangular[: 1 if tied else len(labels.categories)]
    rule = words[sides[0]]
    if len(set(sides)) > 1:
        ends = zip(record.directions, sides, strict=True)
        rule = "; ".join(f"from {a} to {b}, {words[side]}" for (a, b), side in ends)
    order = f"The order of the traits ({', '.join(labels.traits)}) is an assumption"
    return " ".join([f"{order}: {rule} next door, and never the reverse.", *said])


def _priors(record: Record) -> str:
    model, prior = record.model, record.model.prior
    effects = f"normal (sd {record.labels.choices.psi_sd:g})"
    if prior.kind == "ng":
        effects = f"normal-gamma (κ = {prior.kappa:g}, b0 = {prior.b0:g}, b1 = {prior.b1:g})"
    diagonal = "flat" if prior.theta_rate is None else f"exponential (rate {prior.theta_rate:g})"
    parts = [*[f"{effects} for Ψ"] * record.has_effects, f"{diagonal} for the diagonal of Θ"]
    parts += ["the graphical horseshoe for the rest of Θ"] * (model.p > 1)
    parts += ["flat for Γ"] * bool(model.means)
    parts += ["half-normal for the standard deviations of U"] * bool(model.random)
    return f"Its priors were {listing(parts)}."
