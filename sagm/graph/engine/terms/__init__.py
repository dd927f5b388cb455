"""The kinds of term. Each is one module here, and one file in stan/terms."""

from sagm.graph.engine.program import assembled
from sagm.graph.engine.terms.base import Term
from sagm.graph.engine.terms.dense_feedback import DenseFeedback
from sagm.graph.engine.terms.effects import Effects
from sagm.graph.engine.terms.errors import Errors
from sagm.graph.engine.terms.feedback import Feedback
from sagm.graph.engine.terms.few_levels import FewLevels
from sagm.graph.engine.terms.lags import Lags
from sagm.graph.engine.terms.many_levels import ManyLevels
from sagm.graph.engine.terms.missing import Missing
from sagm.graph.engine.terms.pooling import Pooling
from sagm.graph.engine.terms.precision import Precision
from sagm.graph.engine.terms.random_effects import RandomEffects
from sagm.graph.engine.terms.scale_error import ScaleError
from sagm.graph.engine.terms.seasons import Seasons
from sagm.graph.engine.terms.self_effects import SelfEffects
from sagm.graph.engine.terms.shrinkage import Shrinkage
from sagm.graph.engine.terms.soil import SoilTerm
from sagm.graph.engine.terms.strata import StrataTerm
from sagm.graph.model.spec import Model

# In the paper's order: the equation, its likelihood, the determinant, then the priors.
KINDS: tuple[type[Term], ...] = (
    Lags,
    Missing,
    RandomEffects,
    FewLevels,
    ManyLevels,
    Errors,
    Seasons,
    SoilTerm,
    StrataTerm,
    SelfEffects,
    Feedback,
    DenseFeedback,
    Precision,
    Pooling,
    Shrinkage,
    Effects,
    ScaleError,
)
# What `sagm setup` compiles, and a prebuilt wheel holds.
COMMON: dict[str, tuple[type[Term], ...]] = {
    "the default fit": (Lags, SoilTerm, StrataTerm, Precision, Effects),
    "the fit with self-effects": (
        Lags,
        SoilTerm,
        StrataTerm,
        SelfEffects,
        Precision,
        Effects,
        ScaleError,
    ),
    "the fit without soil": (Lags, Errors, Precision, Effects),
    "SAGM with the normal prior": (Lags, Errors, Feedback, Precision, Effects),
    "SAGM with the normal-gamma prior": (Lags, Errors, Feedback, Precision, Shrinkage, Effects),
}


def kinds_of(model: Model) -> tuple[type[Term], ...]:
    return tuple(kind for kind in KINDS if kind.is_in(model))


def program_of(kinds: tuple[type[Term], ...]) -> str:
    return assembled(tuple(kind.name for kind in kinds))
