"""The harvest as a part of a result: its judge, its diagnostics and its findings."""

import time
from dataclasses import dataclass
from functools import cached_property

from sagm.design.design import Design
from sagm.graph.estimates.names import with_short_names
from sagm.graph.verdicts.diagnostics import Diagnostics
from sagm.harvest.fitted import Harvest
from sagm.harvest.verdicts import findings
from sagm.harvest.verdicts.judge import Judge
from sagm.runtime.messages import Finding, Message
from sagm.runtime.settings import Settings

SAMPLER = "sagm's Gibbs sampler"

_MOST_UNASKED = 20_000  # plots


@dataclass(frozen=True, eq=False)
class HarvestResult:
    """`diagnostics` is None where it is sampled only when asked, as in a fit of an older format.

    `no_graph` is the code of the reason why the graph was not fitted, if it was not.
    """

    judge: Judge
    diagnostics: Diagnostics | None = None
    no_graph: str | None = None

    @classmethod
    def of(
        cls, design: Design, settings: Settings, with_soil: bool, no_graph: str | None
    ) -> "HarvestResult":
        """Sample and diagnose. A large trial that compares nothing waits until it is asked."""
        start, judge = time.perf_counter(), Judge(Harvest(design, settings.unwatched(), with_soil))
        if len(design.crop) > _MOST_UNASKED and not (no_graph or judge.tests_anything):
            return cls(judge)
        posteriors = [one.posterior for one in judge.harvest.fitted]
        diagnostics = Diagnostics(
            max_rhat=max((one.max_rhat for one in posteriors), default=1.0),
            min_ess=min((one.min_ess for one in posteriors), default=float("inf")),
            engine=SAMPLER,
            seconds=time.perf_counter() - start,
            problem_messages=tuple(findings.problems(judge.harvest)),
            caution_messages=tuple(findings.cautions(judge)),
        )
        return cls(judge, diagnostics, no_graph)

    @property
    def ok(self) -> bool:
        return all(one.posterior.ok for one in self.judge.harvest.fitted)

    @cached_property
    def findings(self) -> list[Finding]:
        said = [Finding("qualification", False, Message("harvest_not_converged"))] * (not self.ok)
        said += findings.findings(self.judge)
        if self.no_graph:
            said.append(Finding("graph", False, Message("no_graph", {"reason": self.no_graph})))
        headings = [
            name for one in self.judge.harvest.fitted for name in one.response.names.values()
        ]
        return [one._replace(message=with_short_names(headings, one.message)) for one in said]
