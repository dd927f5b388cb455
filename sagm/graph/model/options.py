"""The options that choose a model. `sagm.fit` documents them."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from sagm.graph.model.restrictions import CONSTRAINTS, SPATIAL, check_triangles
from sagm.graph.model.spec import SUPPORTS, Prior
from sagm.reading.options import MISSING
from sagm.runtime.errors import InputError, check_choice, check_positive, listing


@dataclass(frozen=True)
class ModelOptions:
    """None leaves a choice to be made from the trial."""

    prior: str = "normal"
    constraint: str | None = None
    triangular: Sequence[str] = ("upper", "upper")
    diagonal: str | None = None
    known: Any = None
    missing: str | None = None
    spatial: str | None = None
    theta: str = "shared"
    support: str | None = None
    same: bool = False
    sides: bool = False
    joint: bool = False
    scale: str = "category"
    soil: str = "auto"
    log: str | Sequence[str] = ()
    psi_sd: float = 1.0
    theta_rate: float = 0.5
    kappa: float = 0.1
    b0: float = 0.01
    b1: float = 0.01

    def __post_init__(self) -> None:
        check_choice("theta", self.theta, ("shared", "separate"))
        check_choice("scale", self.scale, ("category", "pooled"))
        check_choice("soil", self.soil, ("auto", "field", "none"))
        for name, valid in (
            ("constraint", CONSTRAINTS),
            ("diagonal", ("zero", "shared")),
            ("missing", MISSING),
            ("spatial", SPATIAL),
            ("support", SUPPORTS),
        ):
            if getattr(self, name) is not None:
                check_choice(name, getattr(self, name), valid)
        check_triangles(self.triangular)
        check_positive("psi_sd", self.psi_sd)
        if self.theta_rate is None:
            raise InputError(
                "fit needs a theta_rate above 0. The flat prior is SAGM's alone.",
                option="theta_rate",
            )
        self.prior_on("positive")
        for name in ("same", "sides", "joint"):
            if getattr(self, name) not in (True, False):
                raise InputError(
                    f"{name} must be True or False, not {getattr(self, name)!r}.", option=name
                )
        ordered = self.constraint in (None, "triangular") and len(set(self.triangular)) == 1
        if self.by_link and not (ordered and self.support in (None, "stable")):
            raise InputError(
                f"With {self.by_link}, only traits in one order have a fast determinant. Use the "
                'defaults: constraint="triangular", both triangles alike, and support="stable".',
                option="constraint",
            )
        if self.joint and self.known is not None:
            raise InputError(
                "A joint fit pools its pairs, so none can be known. Fit them apart.", option="known"
            )

    @property
    def by_link(self) -> str:
        """Those options in use that give each link a weight of 1 / the plot's neighbours."""
        return listing(name for name in ("same", "sides", "joint") if getattr(self, name))

    def prior_on(self, support: str) -> Prior:
        return Prior(self.prior, self.kappa, self.b0, self.b1, self.theta_rate, support)
