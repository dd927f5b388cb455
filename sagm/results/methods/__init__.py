"""The whole fit in a paragraph for a paper: the trial, each model, and each figure."""

from collections.abc import Sequence

from sagm.graph.verdicts.judge import Judge
from sagm.results.harvest import HarvestResult
from sagm.results.methods.graph import of_graphs
from sagm.results.methods.harvest import of_harvest
from sagm.results.methods.trial import of_trial, understood
from sagm.runtime.version import __version__

__all__ = ["methods", "understood"]


def methods(harvest: HarvestResult | None, graphs: Sequence[Judge]) -> str:
    said = [*of_trial(harvest.judge.design), *of_harvest(harvest.judge)] if harvest else []
    said += of_graphs(graphs, with_data=not harvest) if graphs else []
    said.append(
        "Intervals are central posterior intervals. A claim was called firm only if it held after "
        "allowing for the number of tests, by Bonferroni's bound."
    )
    return " ".join([*said, f"The figures were worked out with sagm {__version__}."])
