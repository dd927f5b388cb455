"""The trial as it was understood, in a sentence; and the whole fit, in a paragraph for a paper."""

from collections.abc import Sequence

import numpy as np

from sagm.errors import listing
from sagm.model.arrangement import across_strips, is_grid, numbered
from sagm.model.factors import BESIDE, BLOCK, SITE, TREATMENT, role_of_group
from sagm.model.labels import Labels
from sagm.model.spec import Model
from sagm.model.terms import EXPOSURES, GROUP, LEVEL, NEAR, NUMERIC
from sagm.results.forecasts.strips import strip_runs
from sagm.results.record import Record
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.version import __version__
from sagm.wording.headings import short_names

_NUMBERS = ("no", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine", "ten")
_REGULAR = 0.6  # The share of a crop's plots in strips of one width, for that to be named.
_CITATION = "Hermes, van Heerwaarden and Behrouzi, arXiv 2308.04325"


def _counted(count: int, what: str) -> str:
    return f"{_NUMBERS[count] if count < len(_NUMBERS) else f'{count:,}'} {what}"


def understood(fits: Sequence[tuple[Model, Labels]]) -> str:
    """As in "Four blocks of sole bean, sole maize and 2:2 strips; yield is the outcome."."""
    model, labels = fits[0]
    short = short_names(labels.traits + tuple(np.ravel(labels.own_traits or [])))
    harvests = (labels.names(c)[labels.outcome(c)] for c in range(len(labels.categories)))
    outcomes = list(dict.fromkeys(str(short[name]) for name in harvests))
    verdict = f"{listing(outcomes)} {'are the outcomes' if outcomes[1:] else 'is the outcome'}"
    verdict = verdict if labels.knows_outcome else "no trait is known to be the harvest"
    text = f"{_units(labels)} of {_systems(labels)}{_conditions(model, labels)}"
    if len(fits) > 1:
        crops = dict.fromkeys(name for _, one in fits for name in one.categories)
        text = f"{listing(crops)}, fitted in {len(fits)} pairs, the first of which is {text}"
        return f"Plots of {text}; {verdict}."
    return f"{text[0].upper()}{text[1:]}; {verdict}."


def _units(labels: Labels) -> str:
    options, found = labels.choices.reading, labels.arranged
    first = (
        np.ones(len(labels.category), dtype=bool) if labels.season is None else labels.season == 0
    )
    if options.neighbours == "group":
        return _counted(len(set(labels.block[first])), "pots")
    if any(role_of_group(name) == BLOCK for name in options.group):
        return _counted(len(set(labels.block[first])), "blocks")
    return _counted(len(set(found.stand[first])) if labels.shared else int(first.sum()), "plots")


def _systems(labels: Labels) -> str:
    sole, names = labels.arranged.sole, labels.categories
    if len(names) == 1:
        crop = "one crop" if names == ("all",) else names[0]
        return crop if sole.all() else f"{crop} in pure stands and mixed"
    alone = [f"sole {name}" for c, name in enumerate(names) if sole[labels.category == c].any()]
    ratio = _ratio_of_rows(labels)
    if len(alone) == 2 == len(names):
        return listing([*alone, f"{ratio} strips" if ratio else "their mixture"])
    how = f"in {ratio} strips" if ratio else "side by side"
    how = how if labels.choices.reading.in_strips else "mixed"
    return f"{listing(names)} {how}" + f", with {listing(alone)}" * bool(alone)


def _ratio_of_rows(labels: Labels) -> str | None:
    """As in "2:2", if two crops lie in strips that mostly have those widths."""
    mixed = ~labels.arranged.sole
    if len(labels.categories) != 2 or labels.shared or not is_grid(labels.position):
        return None
    axis = across_strips(labels.links, labels.position, labels.category)
    line = numbered(labels.arranged.main_plot, labels.position[:, axis])[mixed]
    if numbered(line, labels.category[mixed]).max() > numbered(line).max():
        return None
    (widths, crop), usual = strip_runs(labels), []
    for own in (widths[crop == 0], widths[crop == 1]):
        plots = np.bincount(own, own, 1)
        usual += [str(plots.argmax())] * bool(plots.max() > _REGULAR * plots.sum())
    return ":".join(usual) if len(usual) == 2 else None


def _conditions(model: Model, labels: Labels) -> str:
    varieties = sum(len(one.levels) for one in model.varieties.values())
    parts = [f"with {_counted(varieties, 'varieties')}"] * bool(varieties)
    for one in labels.factors:
        if one.role in (TREATMENT, SITE):
            word, what = ("at", "sites") if one.role == SITE else ("under", f"levels of {one.name}")
            parts.append(f"{word} {_counted(len(one.levels), what)}")
        elif one.role == BESIDE and len(one.levels) > 1:
            parts.append(f"beside {one.name}")
    parts += [f"in {_counted(len(labels.seasons), 'seasons')}"] * bool(labels.seasons)
    return "".join(f", {part}" for part in parts)


def methods(records: Sequence[Record], diagnostics: Diagnostics) -> str:
    """Fits of pairs share their settings, so the first stands for all."""
    record = records[0]
    design = f"The data were {record.model.n:,} plots of {listing(record.labels.traits)}."
    if record.model.means:
        design = f"The trial: {understood([(one.model, one.labels) for one in records])}"
    return " ".join([design, *_model(record), _priors(record), *_sampler(record, diagnostics)])


def _model(record: Record) -> list[str]:
    model, labels, data = record.model, record.labels, record.labels.choices.data
    terms, meanings = ["Σk Wk X Ψk"], ["each Wk averages one kind of neighbour"]
    if data:
        meanings[0] += f' (rule "{data.neighbours}")'
    meanings.append("Ψk holds the effects of their traits")
    if model.means:
        fixed = {"each crop" if len(labels.categories) > 1 else "the mean": None}
        for term in model.means:
            if term.kind in (*EXPOSURES, LEVEL, NUMERIC, GROUP, NEAR):
                fixed["mixing" if term.kind in EXPOSURES else str(term.covariate)] = None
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
    scales = sorted({f"{sd:g}" for one in model.random for sd in one.prior_sds})
    parts += [f"half-normal (scale {' or '.join(scales)}) for the random effects' sds"] * bool(
        scales
    )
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
        "Intervals are central posterior intervals, and firm claims allow for all that was tested, "
        "by Bonferroni's bound at 5%.",
        f"The figures were worked out with sagm {__version__}.",
    ]
