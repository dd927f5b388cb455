"""R, through rpy2."""

import functools
import shutil
from collections.abc import Mapping
from typing import Any

import numpy as np

from sagm.numerics.arrays import Array


@functools.cache
def unavailable(*packages: str) -> str | None:
    """Why R with these packages cannot be used, or None if it can."""
    if not shutil.which("R"):
        return "R is not on PATH"
    try:
        import rpy2.robjects  # noqa: F401
    except Exception as error:  # rpy2 fails in many ways against an R that it does not fit.
        return f"rpy2 cannot be imported ({error})"
    absent = [
        name for name in packages if not evaluate(f"nzchar(system.file(package = '{name}'))")[0]
    ]
    return f"R does not have {', '.join(absent)}" if absent else None


def evaluate(code: str, **values: Any) -> Any:
    """Run R code that sees `values`. Arrays come back as NumPy's, and lists as dicts."""
    from rpy2 import robjects

    def to_r(value: Any) -> Any:
        if value is None:
            return robjects.NULL
        array = np.asarray(value)
        if array.dtype.kind == "U":
            return robjects.StrVector(array.ravel().tolist())
        vector = robjects.FloatVector(array.ravel(order="F").tolist())
        return (
            robjects.r["array"](vector, robjects.IntVector(array.shape))
            if array.ndim > 1
            else vector
        )

    def from_r(value: Any) -> Any:
        if isinstance(value, robjects.ListVector):
            return {name: from_r(item) for name, item in value.items() if name}
        if value is robjects.NULL:
            return None
        shape = robjects.r["dim"](value)
        flat = np.array(list(value))
        return flat if shape is robjects.NULL else flat.reshape(tuple(shape), order="F")

    function = robjects.r(f"function({', '.join(values)}) {{\n{code}\n}}")
    return from_r(function(*map(to_r, values.values())))


def versions() -> str:
    return str(evaluate("paste0(R.version.string, ', SAGM ', packageVersion('SAGM'))")[0])


def run_sagm(X: Array, W: Mapping[str, Array], *, seed: int, **arguments: Any) -> dict[str, Any]:
    """CRAN's SAGM, with R's own arguments and defaults."""
    passed = "".join(f"{name} = {name}, " for name in arguments)
    code = f"set.seed(seed); SAGM::SAGM(X, W, {passed}verbose = FALSE)"
    return dict(evaluate(code, X=X, W=np.dstack([W["W_BA"], W["W_AB"]]), seed=seed, **arguments))
