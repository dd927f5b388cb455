"""The programs that the tests run on CmdStan. As a command, it compiles them ahead of the tests."""

from sagm.engine.cmdstan.build import compiled
from sagm.engine.cmdstan.install import ensure_cmdstan
from sagm.engine.program import assembled, with_includes
from sagm.engine.terms import COMMON, program_of

# The terms that neither of the two common programs below has, but for the rarest two.
RICH = ("lags", "missing", "errors", "self_effects", "precision", "shrinkage", "effects")

if __name__ == "__main__":
    common = (COMMON[name] for name in ("the default fit", "SAGM with the normal prior"))
    plain = with_includes("sagm_plain.stan")
    compiled(ensure_cmdstan(), assembled(RICH), *map(program_of, common), plain)
