"""The spatial autoregressive graphical model (arXiv 2308.04325), in Python and Stan."""

import importlib
from typing import TYPE_CHECKING, Any

from sagm.runtime.errors import Cancelled, InputError, SagmWarning, SetupError
from sagm.runtime.version import __version__

if TYPE_CHECKING:
    from sagm.api.batch import fit_many
    from sagm.api.checking import check, preview
    from sagm.api.examples import example
    from sagm.api.fitting import compare, export, fit
    from sagm.api.r import SAGM, load_intercrop, make_weights
    from sagm.api.writing import pictures, write_results
    from sagm.graph.engine.program import stan_include_path
    from sagm.graph.model.simulate import simulate
    from sagm.planning.next_trial import next_trial
    from sagm.planning.plan import Plan, plan
    from sagm.reading.guess import guess
    from sagm.reading.read import read_trial
    from sagm.reading.trial import Trial
    from sagm.report.page import write_report
    from sagm.report.pictures import plot
    from sagm.report.plan import write_map
    from sagm.results.fit import Fit
    from sagm.results.pairs import PairFits, load

# Each name is imported on first use, so that `import sagm` and `sagm --help` are instant.
_HOMES = {
    "api.fitting": ("compare", "export", "fit"),
    "api.checking": ("check", "preview"),
    "api.examples": ("example",),
    "api.writing": ("pictures", "write_results"),
    "planning.next_trial": ("next_trial",),
    "report.plan": ("write_map",),
    "api.batch": ("fit_many",),
    "graph.engine.program": ("stan_include_path",),
    "reading.guess": ("guess",),
    "reading.read": ("read_trial",),
    "reading.trial": ("Trial",),
    "graph.model.simulate": ("simulate",),
    "planning.plan": ("Plan", "plan"),
    "api.r": ("SAGM", "load_intercrop", "make_weights"),
    "report.page": ("write_report",),
    "report.pictures": ("plot",),
    "results.fit": ("Fit",),
    "results.pairs": ("PairFits", "load"),
}

__all__ = [
    "SAGM",
    "Cancelled",
    "Fit",
    "InputError",
    "PairFits",
    "Plan",
    "SagmWarning",
    "SetupError",
    "Trial",
    "__version__",
    "check",
    "compare",
    "example",
    "export",
    "fit",
    "fit_many",
    "guess",
    "load",
    "load_intercrop",
    "make_weights",
    "next_trial",
    "pictures",
    "plan",
    "plot",
    "preview",
    "read_trial",
    "simulate",
    "stan_include_path",
    "write_map",
    "write_report",
    "write_results",
]


def __getattr__(name: str) -> Any:
    for home, names in _HOMES.items():
        if name in names:
            return getattr(importlib.import_module(f"sagm.{home}"), name)
    raise AttributeError(f"module 'sagm' has no attribute {name!r}")


def __dir__() -> list[str]:
    return __all__
