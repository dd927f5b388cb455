"""The trial as it was understood, in a sentence; and the whole fit, in a paragraph for a paper."""

import numpy as np

from sagm.design.design import Design
from sagm.design.factors import COVARIATE, SEASON, count_of, numbered
from sagm.design.ground import across_strips, is_grid
from sagm.design.strata import BLOCK
from sagm.design.varieties import varieties_of
from sagm.errors import listing
from sagm.harvest.estimates.layouts import strip_runs
from sagm.harvest.responses import outcomes
from sagm.harvest.sampler import SD_DOF
from sagm.harvest.scales import AMOUNT, COUNT
from sagm.model.terms import CONTACT, INTERCEPT, OUTSIDE_CONTACT
from sagm.results.harvest import HarvestResult
from sagm.results.record import Record
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.version import __version__
from sagm.wording.headings import short_names

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_REGULAR = 0.6  # The share of a crop's plots in strips of one width, for that to be named.
_CITATION = "Hermes, van Heerwaarden and Behrouzi, arXiv 2308.04325"


def _counted(count: int, what: str) -> str:
    return f"{_NUMBERS[count] if count < len(_NUMBERS) else f'{count:,}'} {what}"


def understood(design: Design) -> str:
    """As in "Four blocks of sole bean, sole maize and 2:2 strips; yield is the outcome."."""
    names = [design.trial._names(c) for c in range(len(design.crops))]
    short, verdict = (
        short_names(name for own in names for name in own),
        "no trait is known to be the harvest",
    )
    if places := outcomes(design):
        found = list(
            dict.fromkeys(str(short[own[at]]) for own, at in zip(names, places, strict=True))
        )
        verdict = f"{listing(found)} {'are the outcomes' if found[1:] else 'is the outcome'}"
    text = f"{_units(design)} of {_systems(design)}{_conditions(design)}"
    return f"{text[0].upper()}{text[1:]}; {verdict}."


def _units(design: Design) -> str:
    if design.trial._options.neighbours == "group":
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
    if len(design.crops) != 2 or not design.in_strips or not is_grid(trial._position):
        return None
    axis = across_strips(trial.links, trial._position, design.crop)
    line = numbered(design.stands.stand, trial._position[:, axis])[mixed]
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
        parts.append(
            "in "
            + _counted(
                len(one.levels), "seasons" if one.role == SEASON else f"levels of {one.name}"
            )
        )
    parts += [f"beside {name}" for name in design.trial._unmeasured]
    return "".join(f", {part}" for part in parts)


def methods(harvest: HarvestResult | None, graph: tuple[Record, Diagnostics] | None) -> str:
    """The graphs of pairs share their settings, so one stands for all."""
    said = _of_harvest(harvest) if harvest else []
    if graph:
        record = graph[0]
        said = said or [
            f"The data were {record.model.n:,} plots of {listing(record.labels.traits)}."
        ]
        said += [*_model(record), _priors(record), *_sampler(*graph)]
    said.append(
        "Intervals are central posterior intervals, and firm claims allow for the number of "
        "tests, by Bonferroni's bound."
    )
    return " ".join([*said, f"The figures were worked out with sagm {__version__}."])


def _of_harvest(result: HarvestResult) -> list[str]:
    harvest = result.judge.harvest
    links = {
        AMOUNT: "a log link and a constant coefficient of variation",
        COUNT: "a log link and a variance in proportion to the mean",
    }
    models = [
        f"{one.model.formula}, with {links.get(one.scale.kind, 'the identity link')}"
        for one in harvest.fitted
    ]
    posteriors = [one.posterior for one in harvest.fitted]
    lost = int(harvest.design.trial._gaps.sum())
    return [
        f"The trial: {understood(harvest.design)}",
        f"Means, ratios and differences come from a Bayesian mixed model of each trait: "
        f"{'; '.join(models)}.",
        *[f"Missing values ({lost:,} in all) were left out of these models."] * bool(lost),
        f"The sds of the random terms had half-t priors ({SD_DOF:g} degrees of freedom), and the "
        "error sds of crops and of sole and mixed plots were partly pooled.",
        f"A Gibbs sampler with seed {harvest.settings.seed} gave a largest R-hat of "
        f"{max(one.max_rhat for one in posteriors):.3f} and at least "
        f"{min(one.min_ess for one in posteriors):.0f} effective draws; estimates are "
        "posterior medians.",
    ]


def _model(record: Record) -> list[str]:
    model, labels, data = record.model, record.labels, record.labels.choices.data
    terms, meanings = ["Σk Wk X Ψk"], ["each Wk averages one kind of neighbour"]
    if data:
        meanings[0] += f' (rule "{data.neighbours}")'
    meanings.append("Ψk holds the effects of their traits")
    if model.means:
        fixed = {"each crop" if len(labels.categories) > 1 else "the mean": None}
        for term in (term for term in model.means if term.kind != INTERCEPT):
            is_contact = term.kind in (CONTACT, OUTSIDE_CONTACT) or not term.covariate
            fixed["mixing" if is_contact else str(term.covariate)] = None
        terms.append("Z Γ")
        meanings.append(f"Z has fixed terms for {listing(fixed)}")
    if model.random:
        terms.append("D U")
        names = dict.fromkeys(one.name.rpartition(": ")[2] for one in model.random)
        meanings.append(f"U holds normal random effects of {listing(names)}")
    if model.soil:
        terms.append("S")
        parts = ["the soil's Gaussian field"] * model.has_soil
        meanings.append(
            f"S is {listing(parts + ['what lasts between seasons'] * bool(labels.seasons))}"
        )
    meanings.append("the rows of E are normal with precision Θ")
    logged = f", after taking logarithms of {listing(labels.choices.log)}" * bool(
        labels.choices.log
    )
    restriction = f"Ψ had the {labels.choices.constraint} restriction"
    if labels.order and model.p > 1:
        restriction += (
            f", with the traits in the order {', '.join(labels.traits[j] for j in labels.order)}"
        )
    return [
        f"We fitted the spatial autoregressive graphical model ({_CITATION}){logged}: "
        f"X = {' + '.join(terms)} + E, where X holds the{' standardised' * bool(data)} traits; "
        f"{'; '.join(meanings)}.",
        *[f"{restriction}."] * (labels.choices.spatial != "none"),
    ]


def _priors(record: Record) -> str:
    model, prior = record.model, record.model.prior
    effects = f"normal (sd {record.labels.choices.psi_sd:g})"
    if prior.kind == "ng":
        effects = f"normal-gamma (κ = {prior.kappa:g}, b0 = {prior.b0:g}, b1 = {prior.b1:g})"
    diagonal = "flat" if prior.theta_rate is None else f"exponential (rate {prior.theta_rate:g})"
    parts = [f"{effects} for Ψ", f"{diagonal} for the diagonal of Θ"]
    parts += ["the graphical horseshoe for the rest of Θ"] * (model.p > 1)
    parts += ["flat for Γ"] * bool(model.means)
    parts += ["half-normal for the random effects' sds"] * bool(model.random)
    return f"The priors were {listing(parts)}."


def _sampler(record: Record, diagnostics: Diagnostics) -> list[str]:
    chains, length = record.stats["lp"].shape
    checks = {True: "passed", False: "failed some of", None: "was not put through"}
    return [
        f"We sampled with Stan's NUTS ({diagnostics.engine}), in {chains} chains of {length:,} "
        f"kept draws, from seed {record.seed}.",
        f"The largest R-hat was {diagnostics.max_rhat:.3f} and the smallest effective sample size "
        f"{diagnostics.min_ess:.0f}, with {diagnostics.divergences} divergences, so the sampler "
        f"{'passed' if diagnostics.ok else 'failed'} its checks.",
        f"The model {checks[diagnostics.model_ok]} its residual and posterior predictive checks.",
    ]
