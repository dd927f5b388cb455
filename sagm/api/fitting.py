"""From a trial to a fit, a comparison of models, or files for another Stan interface."""

from collections.abc import Iterable, Mapping, Sequence
from contextlib import closing
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.api.batch import run_jobs
from sagm.api.preparation import Request, Studies, files_read, only_study, request, studies
from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.terms import kinds_of, program_of
from sagm.graph.model.building.from_trial import Study
from sagm.graph.model.restrictions import SPATIAL
from sagm.graph.running import run, warn
from sagm.options.declared import BATCH, BatchOptions, FitArguments, among
from sagm.reading.read import within_radius
from sagm.results.fit import Fit, with_harvest
from sagm.results.harvest import HarvestResult
from sagm.results.pairs import PairFits
from sagm.runtime import progress, warning
from sagm.runtime.errors import InputError, SetupError
from sagm.runtime.files import PathLike
from sagm.runtime.option import takes
from sagm.runtime.settings import Settings
from sagm.runtime.stopping import terminable


@takes(FitArguments)
def fit(trial: Any, **options: Any) -> Fit | PairFits:
    """Fit a trial.

    A mixed model of each trait says what each system, treatment and variety gave. The graph says
    through which traits neighbours act, where the trial can show that. The options from `same` to
    `smoothing`, but for `seed`, are the graph's alone. Results are in the user's units.

    Args:
        trial: A path or a DataFrame. Or a Trial, which has already been read: of `read_trial`'s
            arguments, it takes only missing, random, outcome, share and treatment.

    Returns:
        A `Fit`, or with more than two categories and no `joint`, their `PairFits`.

    Example:
        >>> fit = sagm.fit("plots.csv", traits=["height", "yield"], category="crop",
        ...                row="row", col="col", seed=1)
    """
    on_harvest, batch = options.pop("on_harvest", None), BatchOptions(**among(BATCH, options))
    if on_harvest is not None and not callable(on_harvest):
        raise InputError(f"on_harvest must be a function, not {on_harvest!r}.")
    asked = request(trial, options)
    with progress.shown(asked.settings.progress, asked.settings.cancel):
        progress.stage("comparing the traits' orders")
        found = studies(asked.trial, asked.options)
        with_soil = asked.options.soil != "none"
        harvest = HarvestResult.of(found.design, asked.settings, with_soil, found.no_graph)
    result = PairFits([], harvest) if found.paired else Fit(None, harvest)
    if found.models:
        if on_harvest and harvest.diagnostics:  # Without them, the harvest is not yet sampled.
            on_harvest(result)
        if found.paired:
            result = _fit_pairs(found, harvest, asked.settings, batch.workers, batch.scheduler)
        else:
            (result,) = with_harvest([run(found.models[0], asked.settings)], harvest)
    warn(result.diagnostics)
    return result


def _fit_pairs(
    found: Studies, harvest: HarvestResult, settings: Settings, workers: int, scheduler: str | None
) -> PairFits:
    at_once = settings.parallel_chains if workers == 1 else 1
    each = replace(settings.unwatched(), progress=False, parallel_chains=at_once)
    with terminable(), progress.shown(settings.progress, settings.cancel):
        if scheduler is None:  # Any set-up happens once, fails as itself, and is announced once.
            engines = set()
            for code in {program_of(kinds_of(study.model)) for study in found.models}:
                with closing(open_engine(settings.engine, code)) as engine:
                    engines.add(engine.name)
            each = replace(each, engine="stanli" if "stanli" in engines else "cmdstan")
        jobs = {
            repr(study.labels.categories): partial(_graph, study, each) for study in found.models
        }
        outcomes = run_jobs(jobs, None, workers, scheduler)
    failures = [f"The pair {name} failed: {o.error}" for name, o in outcomes.items() if o.error]
    if len(failures) == len(jobs):
        raise SetupError(failures[0])
    graphs = [o.result.graph_judge for o in outcomes.values() if not o.error]
    return PairFits(graphs, harvest, found.skipped, failures)


def _graph(study: Study, settings: Settings) -> Fit:
    return Fit(run(study, settings))


def compare(trial: Any, *, radii: Sequence[float] | None = None, **options: Any) -> pd.DataFrame:
    """Rank models by leave-one-plot-out cross-validation.

    Args:
        trial: A trial, to fit with no spatial effect ("none"), one Psi ("one") and two ("two").
            Or a dict of fits of the same data.
        radii: With a trial, rank the neighbours within each of these distances instead.
        options: With a trial, `fit`'s arguments.

    Returns:
        A row per model, best first. The `preferred` model is the smallest of those that are
        `behind` the best by no more than twice `behind_se`.

    Example:
        >>> sagm.compare({"as measured": fit, "logged": sagm.fit(trial, log="yield")})
    """
    from sagm.graph.checks.loo import comparison

    if isinstance(trial, Mapping):
        if (
            options
            or radii is not None
            or not trial
            or not all(isinstance(value, Fit) for value in trial.values())
        ):
            raise InputError(
                'Pass either a trial and options, or only a dict of fits: {"name": fit, ...}.'
            )
        fits = dict(trial)
    else:
        asked = request(trial, options)
        models = _candidates(asked, radii, "spatial" in options)
        fits = {
            name: Fit(run(study, asked.settings, check_model=False))
            for name, study in models.items()
        }
    table = comparison({name: one.record for name, one in fits.items()})
    table["ok"] = [fits[name].diagnostics.ok for name in table.index]
    for name in table.index[~table["ok"]]:
        problem = fits[name].diagnostics.problems[0]
        warning.warn(f'The fit "{name}" cannot be trusted. {problem}', stacklevel=2)
    return table


def _candidates(
    asked: Request, radii: Sequence[float] | None, spatial_given: bool
) -> dict[str, Study]:
    if radii is not None:
        if isinstance(radii, str) or not isinstance(radii, Iterable) or not len(radii):
            raise InputError(f"radii must list distances, as in radii=[2, 4, 8], not {radii!r}.")
        trials = [within_radius(asked.trial, radius) for radius in radii]
        return {trial.options.neighbours: only_study(trial, asked.options) for trial in trials}
    if spatial_given:
        raise InputError("compare fits every choice of spatial. Leave it out.")
    return {
        name: only_study(asked.trial, replace(asked.options, spatial=name))
        for name in SPATIAL[: len(asked.trial.categories) + 1]
    }


def export(trial: Any, out: PathLike, *, overwrite: bool = False, **options: Any) -> None:
    """Write the tuned Stan program, its data, its starting values and a guide.

    This needs neither CmdStan nor a compiler.

    Args:
        trial: As for `fit`, with one or two categories.
        out: The folder to write to.
        overwrite: Replace an earlier export. No other file is ever replaced.
        options: `fit`'s arguments.

    Example:
        >>> sagm.export(trial, "exported", seed=1)
    """
    from sagm.graph.engine.bundle import bundle_folder, write_bundle

    asked = request(trial, options)
    output = bundle_folder(Path(out).expanduser(), overwrite, files_read(trial, options))
    study = only_study(asked.trial, asked.options)
    write_bundle(study.model, study.labels, asked.settings, output)
