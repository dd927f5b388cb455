"""From a model to a diagnosed graph, and its messages as warnings."""

from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace

from sagm.graph.engine.choice import open_engine
from sagm.graph.engine.sampling.chains import WARMUP
from sagm.graph.engine.sampling.posterior import sample_posterior
from sagm.graph.engine.terms import kinds_of, program_of
from sagm.graph.model.building.from_trial import Study
from sagm.graph.record import Record, Sampling
from sagm.graph.verdicts.diagnose import diagnose
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.graph.verdicts.judge import Judge
from sagm.runtime import progress, warning
from sagm.runtime.machine import one_thread
from sagm.runtime.settings import Settings
from sagm.runtime.stopping import terminable


def run(
    study: Study, settings: Settings, *, check_model: bool = True, set_up: bool = False
) -> Judge:
    """Sample and diagnose. The caller passes the messages on, with `warn`."""
    code = program_of(kinds_of(study.model))
    with terminable(), progress.shown(settings.progress, settings.cancel), one_thread:
        with closing(open_engine(settings.engine, code, set_up=set_up)) as engine:
            posterior = sample_posterior(engine, study.model, settings)
        used = replace(
            settings.unwatched(),
            engine=engine.name,
            warmup=WARMUP if settings.warmup is None else settings.warmup,
            draws=settings.draws or posterior.stats["lp"].shape[1],
        )
        sampling = Sampling(used, posterior.determinant, code)
        record = Record.of(
            study.model, study.labels, posterior.draws, posterior.stats, sampling, study.orders
        )
        return Judge(record, diagnose(record, posterior, study.cautions, check_model))


def warn(diagnostics: Diagnostics, said: Sequence[str] = ()) -> None:
    """Warn the user's own line of code of each message whose code has not been `said`."""
    problems = diagnostics.problems
    for code, message in zip(diagnostics.codes, diagnostics.messages, strict=True):
        if code not in said:
            lead = "This fit cannot be trusted. " if message in problems else ""
            warning.warn(lead + message, stacklevel=3)
