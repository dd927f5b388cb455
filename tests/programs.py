"""The programs that the tests run on CmdStan.

As a command, it compiles them ahead of the slow tests; or given their names, some common programs.
"""

import sys

from sagm.graph.engine.cmdstan.build import compiled
from sagm.graph.engine.cmdstan.install import ensure_cmdstan
from sagm.graph.engine.program import assembled, with_includes
from sagm.graph.engine.terms import COMMON, program_of

# The terms that neither of the two common programs below has, but for the rarest two.
RICH = (
    "lags",
    "missing",
    "errors",
    "self_effects",
    "precision",
    "shrinkage",
    "effects",
    "scale_error",
)

if __name__ == "__main__":
    names = sys.argv[1:] or ("the default fit", "SAGM with the normal prior")
    others = () if sys.argv[1:] else (assembled(RICH), with_includes("sagm_plain.stan"))
    compiled(ensure_cmdstan(), *(program_of(COMMON[name]) for name in names), *others)
