"""The terms of the Stan program. Each is a file in stan/terms, and a function of the same name.

The function gives the file its data and its starting values, for one mode of the posterior.
"""

from collections.abc import Callable

from sagm.graph.engine.program import assembled
from sagm.graph.engine.terms import determinant, effects, equation, errors
from sagm.graph.engine.terms.base import Peak, Term
from sagm.graph.engine.terms.precision import precision
from sagm.graph.engine.terms.random_design import random_design
from sagm.graph.engine.terms.random_effects import random_effects
from sagm.graph.model.feedback.determinant import needs_dense
from sagm.graph.model.spec import Model

# Each term, and which models have it. They are in the paper's order: the equation, its likelihood,
# the determinant, then the priors.
_TERMS: dict[Callable[[Peak], Term], Callable[[Model], object]] = {
    equation.lags: lambda model: True,
    equation.missing: lambda model: len(model.missing[0]),
    random_effects: lambda model: model.random,
    random_design: lambda model: model.random,
    errors.errors: lambda model: not model.soil,
    errors.seasons: lambda model: model.soil and model.soil.seasons,
    errors.soil: lambda model: model.has_soil,
    errors.strata: lambda model: model.soil,
    determinant.self_effects: lambda model: model.ordered and model.has_self_effects,
    determinant.feedback: lambda model: not model.ordered and not needs_dense(model),
    determinant.dense_feedback: lambda model: not model.ordered and needs_dense(model),
    precision: lambda model: True,
    effects.pooling: lambda model: len(model.table.added),
    effects.shrinkage: lambda model: model.prior.kind == "ng",
    effects.effects: lambda model: True,
    equation.scale_error: equation.has_scale_error,
}
KINDS = {term.__name__: term for term in _TERMS}
# What `sagm setup` compiles, and a prebuilt wheel holds.
COMMON = {
    name: tuple(kinds.split())
    for name, kinds in {
        "the default fit": "lags soil strata precision effects",
        "the fit with self-effects": "lags soil strata self_effects precision effects scale_error",
        "the fit without soil": "lags errors precision effects",
        "SAGM with the normal prior": "lags errors feedback precision effects",
        "SAGM with the normal-gamma prior": "lags errors feedback precision shrinkage effects",
    }.items()
}


def kinds_of(model: Model) -> tuple[str, ...]:
    return tuple(term.__name__ for term, is_in in _TERMS.items() if is_in(model))


def program_of(kinds: tuple[str, ...]) -> str:
    return assembled(kinds)
