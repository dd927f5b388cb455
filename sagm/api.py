"""From a trial to a fit, a comparison of models, or files for another Stan interface."""

import inspect
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from sagm.batch import fit_many
from sagm.engine.choice import open_engine
from sagm.engine.settings import ALIASES, Settings, checked_settings
from sagm.errors import InputError, SagmWarning, SetupError, listing, unknown_name
from sagm.field.known import read_known
from sagm.field.trial import Trial, read_trial
from sagm.files import PathLike
from sagm.model.checks import check_size, check_traits
from sagm.model.from_trial import Options, build, usable_plots
from sagm.model.labels import Labels
from sagm.model.restrictions import SPATIAL, too_few_known
from sagm.model.spec import Model, Prior
from sagm.results.fit import Fit, run, warn
from sagm.results.pairs import PairFits

MAX_PAIRS = 200
DATA_OPTIONS = list(inspect.signature(read_trial).parameters)[1:]
_SAMPLER_OPTIONS = [*(field.name for field in fields(Settings)), *ALIASES]


class Studies(NamedTuple):
    """The models of a trial, why any pair has none, and whether it is fitted pair by pair."""

    models: list[tuple[Model, Labels]]
    skipped: list[str]
    settings: Settings
    paired: bool


def fit(
    trial: Any,
    *,
    prior: str = "normal",
    constraint: str | None = None,
    triangular: Sequence[str] = ("upper", "upper"),
    diagonal: str | None = None,
    known: Any = None,
    missing: str | None = None,
    spatial: str | None = None,
    theta: str = "shared",
    contact: bool = False,
    support: str = "positive",
    psi_sd: float = 1.0,
    theta_rate: float = 0.5,
    kappa: float = 0.1,
    b0: float = 0.01,
    b1: float = 0.01,
    workers: int = 1,
    scheduler: str | None = None,
    **options: Any,
) -> Any:
    """Fit a trial. Returns a `Fit`, or with more than two categories, their `PairFits`.

    Traits are standardised for the fit, and results are in the user's units.

    Args:
        trial: A Trial; or a path or DataFrame, with `read_trial`'s arguments as keywords.
        prior: "normal", or "ng" (normal-gamma), which shrinks small effects to zero.
        constraint: "triangular", "symmetric" or "informative". The default is "triangular";
            with `known`, or with no category, it is "informative": all the rest is free.
        triangular: The free triangles. With "upper", earlier traits may affect later ones.
        diagonal: A trait's effect on itself next door: "zero", or "shared" by both
            directions. The default is "zero", unless there is only one trait.
        known: A table with the columns from_category, from_trait, to_trait, mean and sd.
        missing: "error", "drop" or "model". The default is the trial's.
        spatial: "two" Psi, "one" for both directions, or "none".
        theta: One precision matrix "shared" by the categories, or "separate" ones.
        contact: Estimate the mean effect of having the other category next door at all.
        support: "invertible" also allows det R < 0.
        psi_sd, theta_rate, kappa, b0, b1: The priors' settings, for standardised traits.
        workers, scheduler: Where the pairs of a trial with many categories run; see `fit_many`.
        options: seed, chains, warmup, draws, adapt_delta, max_treedepth, parallel_chains,
            retries, smoothing, engine, progress.
    """
    studies, skipped, settings, paired = _prepared(**locals())
    if not paired:
        result: Fit | PairFits = _run(*studies[0], settings)
    else:
        if scheduler is None:
            open_engine(settings.engine)  # Any set-up happens once, and fails as itself.
        each = replace(
            settings,
            progress=False,
            parallel_chains=settings.parallel_chains if workers == 1 else 1,
        )
        jobs = {
            repr(labels.categories): partial(_run, model, labels, each) for model, labels in studies
        }
        outcomes = fit_many(jobs, workers=workers, scheduler=scheduler, progress=settings.progress)
        failures = [f"The pair {name} failed: {o.error}" for name, o in outcomes.items() if o.error]
        if len(failures) == len(jobs):
            raise SetupError(failures[0])
        result = PairFits([o.result for o in outcomes.values() if not o.error], skipped, failures)
    warn(result.diagnostics)
    return result


def _run(model: Model, labels: Labels, settings: Settings) -> Fit:
    informative = (
        labels.choices["constraint"] == "informative" and labels.choices["spatial"] == "two"
    )
    short = too_few_known(model.table) if informative else None
    return run(model, labels, settings, [short] if short else [], moran=True)


def prepare(trial: Any, **options: Any) -> Studies:
    """All that `fit` checks and builds before it samples."""
    arguments = inspect.signature(fit).bind(trial, **options)
    arguments.apply_defaults()
    return _prepared(**arguments.arguments)


def _prepared(trial: Any, options: dict[str, Any], **given: Any) -> Studies:
    for name in options:
        if name not in DATA_OPTIONS + _SAMPLER_OPTIONS:
            raise unknown_name("Unknown argument", name, [*given, *DATA_OPTIONS, *_SAMPLER_OPTIONS])
    settings = checked_settings(**{k: v for k, v in options.items() if k in _SAMPLER_OPTIONS})
    data = {k: v for k, v in options.items() if k in DATA_OPTIONS}
    if not isinstance(trial, Trial):
        trial = read_trial(trial, data.pop("traits", ()), **data)
    elif data:
        raise InputError(
            f"The trial is already read, so {listing(data)} cannot change it. Pass that to "
            "read_trial."
        )
    prior = Prior(
        given["prior"],
        given["kappa"],
        given["b0"],
        given["b1"],
        given["theta_rate"],
        given["support"],
    )
    if prior.theta_rate is None:
        raise InputError("fit needs a theta_rate above 0. The flat prior is SAGM's alone.")
    given["prior"], given["missing"] = prior, given["missing"] or trial._options["missing"]
    given["known"] = [] if given["known"] is None else read_known(given["known"], trial)
    chosen = Options(**{field.name: given[field.name] for field in fields(Options)})
    # What is wrong with the whole trial is said once, and before its gaps.
    check_size(*trial.X.shape)
    check_traits(trial.X, trial.traits)
    usable_plots(trial, chosen.missing)
    if len(trial.categories) <= 2:
        return Studies([build(trial, trial.categories, chosen)], [], settings, False)
    if len(pairs := trial.pairs) > MAX_PAIRS:
        raise InputError(
            f"The {len(trial.categories)} categories make {len(pairs)} neighbouring pairs, and the "
            f"limit is {MAX_PAIRS}. Merge categories, or use that column as a covariate."
        )
    studies, skipped = [], []
    for pair in pairs:
        try:
            studies.append(build(trial, pair, chosen))
        except InputError as error:
            skipped.append(f"{pair[0]} and {pair[1]} could not be fitted. {error}")
    if not studies:
        raise InputError(skipped[0])
    lonely = [c for c in trial.categories if not any(c in pair for pair in pairs)]
    skipped += [f"{name} touches no other category, so it is in no fit." for name in lonely]
    return Studies(studies, skipped, settings, True)


def _only_study(trial: Any, options: dict[str, Any]) -> tuple[Model, Labels, Settings]:
    studies, _, settings, paired = prepare(trial, **options)
    if paired:
        raise InputError(
            "This takes a trial with one or two categories. Merge them, or keep the rows of "
            "one pair."
        )
    return *studies[0], settings


def compare(trial: Any, **options: Any) -> pd.DataFrame:
    """Rank models by leave-one-plot-out cross-validation, best first.

    Given a trial and `fit`'s arguments, it fits no spatial effect ("none"), one Psi ("one")
    and two ("two"). Given a dict of fits of the same data, it ranks those. The `preferred` model is
    the smallest of those that are `behind` the best by no more than twice `behind_se`.
    """
    from sagm.results.loo import comparison

    if isinstance(trial, Mapping):
        if options or not trial or not all(isinstance(value, Fit) for value in trial.values()):
            raise InputError(
                'Pass either a trial and options, or only a dict of fits: {"name": fit, ...}.'
            )
        fits = dict(trial)
    else:
        if "spatial" in options:
            raise InputError("compare fits every choice of spatial. Leave it out.")
        count = len(_only_study(trial, options)[0].W)
        studies = {
            name: _only_study(trial, options | {"spatial": name}) for name in SPATIAL[: count + 1]
        }
        fits = {name: _run(*study) for name, study in studies.items()}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # The table counts the unreliable plots.
        results = {name: one.loo() for name, one in fits.items()}
    table = comparison({name: one._record for name, one in fits.items()}, results)
    table["ok"] = [fits[name].diagnostics.ok for name in table.index]
    for name in table.index[~table["ok"]]:
        warnings.warn(
            f'The fit "{name}" cannot be trusted. {fits[name].diagnostics.problems[0]}',
            SagmWarning,
            stacklevel=2,
        )
    return table


def export(trial: Any, out: PathLike, *, overwrite: bool = False, **options: Any) -> None:
    """Write the tuned Stan program, its data, its starting values and a guide to the folder `out`.

    `options` are `fit`'s. This needs neither CmdStan nor a compiler.
    """
    from sagm.engine.bundle import write_bundle

    write_bundle(*_only_study(trial, options), Path(out).expanduser(), overwrite)
