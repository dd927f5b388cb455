"""The options that choose the graph's model, checked. `sagm.options.declared` describes them."""

from dataclasses import dataclass

from sagm.graph.model.restrictions import check_triangles
from sagm.graph.model.spec import Prior
from sagm.options.declared import OPTIONS, GraphOptions
from sagm.runtime.errors import InputError, check_positive, listing


@dataclass(frozen=True, kw_only=True)
class ModelOptions(GraphOptions):
    """None leaves a choice to be made from the trial."""

    missing: str | None = None

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            OPTIONS[name].checked(name, value)
        check_triangles(self.triangular)
        check_positive("psi_sd", self.psi_sd)
        if self.theta_rate is None:
            raise InputError(
                "fit needs a theta_rate above 0. The flat prior is SAGM's alone.",
                option="theta_rate",
            )
        self.prior_on("positive")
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
