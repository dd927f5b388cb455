"""From a model to a diagnosed Fit, and its messages as warnings."""

import warnings
from collections.abc import Sequence
from dataclasses import asdict

from threadpoolctl import threadpool_limits

from sagm import progress
from sagm.engine.choice import open_engine
from sagm.engine.sampling.posterior import sample_posterior
from sagm.engine.settings import Settings
from sagm.errors import SagmWarning
from sagm.model.building.from_trial import Study
from sagm.results.analysis import Analysis
from sagm.results.fit import Fit
from sagm.results.record import Record
from sagm.results.verdicts.diagnose import diagnose
from sagm.results.verdicts.diagnostics import Diagnostics
from sagm.stopping import terminable


def run(study: Study, settings: Settings, *, check_model: bool = True) -> Fit:
    """Sample and diagnose. The caller passes the messages on, with `warn`."""
    with terminable(), progress.shown(settings.progress):
        engine = open_engine(settings.engine)
        posterior = sample_posterior(engine, study.model, settings)
        recorded = asdict(settings) | {"engine": engine.name, "determinant": posterior.determinant}
        with threadpool_limits(1):
            record = Record.of(
                study.model, study.labels, posterior.draws, posterior.stats, recorded
            )
            analysis = Analysis(record)
            return Fit(analysis, diagnose(analysis, posterior, study.cautions, check_model))


def warn(diagnostics: Diagnostics, said: Sequence[str] = ()) -> None:
    """Warn the user's own line of code of each message whose code has not been `said`."""
    problems = diagnostics.problems
    for code, message in zip(diagnostics.codes, diagnostics.messages, strict=True):
        if code not in said:
            lead = "This fit cannot be trusted. " if message in problems else ""
            warnings.warn(lead + message, SagmWarning, stacklevel=3)
