"""Whether a fit can be trusted, in figures and in plain words."""

import math
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from sagm.engine.chains import MAX_RHAT, MIN_ESS, Convergence
from sagm.engine.posterior import ModeShare, Posterior
from sagm.engine.rivals import MAX_SHARE_ERROR
from sagm.errors import listing
from sagm.model.checks import improper_traits
from sagm.model.identification import left_to_prior
from sagm.model.labels import Labels
from sagm.model.spec import Model


@dataclass(frozen=True)
class Diagnostics:
    """`problems` say why the draws cannot be trusted. `cautions` are about the model."""

    max_rhat: float
    min_ess: float
    divergences: int
    problems: tuple[str, ...]
    cautions: tuple[str, ...]
    retries: tuple[str, ...]
    prob_stable: float
    mode_shares: tuple[float, ...]
    weight_efficiency: float
    smoothed: bool
    determinant: str
    engine: str
    seconds: float

    @property
    def ok(self) -> bool:
        return not self.problems

    @property
    def messages(self) -> list[str]:
        return [*self.problems, *self.cautions]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. A figure that could not be computed is None."""
        values = {"ok": self.ok, "messages": self.messages} | asdict(self)
        return {
            k: None if isinstance(v, float) and not math.isfinite(v) else v
            for k, v in values.items()
        }

    def __repr__(self) -> str:
        figures = (
            f"R-hat {self.max_rhat:.3f}, {self.min_ess:.0f} effective draws, "
            f"{self.divergences} divergences"
        )
        verdict = "ok" if self.ok else "NOT TRUSTWORTHY"
        return "\n".join([f"Sampling: {verdict} ({figures})", *(f"- {m}" for m in self.messages)])


def diagnose(
    model: Model, labels: Labels, posterior: Posterior, cautions: list[str]
) -> Diagnostics:
    figures = posterior.convergence
    problems = _sampling_problems(figures)
    cautions = list(cautions)
    if traits := improper_traits(model):
        problems.append(improper_message(labels, traits))
    if not posterior.determinant_ok:
        problems.append(
            "The field is too large for an exact determinant, and its spillovers are too strong "
            "for the approximate one. Add covariates for the field trend, or fit parts of the "
            "field of up to 4,000 plots each."
        )
    if posterior.peaks:
        sure = max(peak.share_error for peak in posterior.peaks) <= MAX_SHARE_ERROR
        (cautions if sure else problems).append(_rivals(labels, posterior.peaks, sure))
    if (weak := left_to_prior(model, posterior.draws)).any():
        cautions.append(
            "The restriction leaves these effects largely to the prior, since the data see little "
            f"but sums of them: {listing(labels.effect(*at) for at in np.argwhere(weak))}. To "
            'identify them, use constraint="triangular" with triangular=("upper", "upper")'
            + (' and diagonal="shared"' if len(model.W) == 1 else "")
            + ", or give known effects."
        )
    return Diagnostics(
        max_rhat=figures.max_rhat,
        min_ess=figures.min_ess,
        divergences=figures.divergences,
        problems=tuple(problems),
        cautions=tuple(cautions),
        retries=posterior.retries,
        prob_stable=float(np.mean(posterior.draws["spectral_radius"] < 1)),
        mode_shares=tuple(peak.share for peak in posterior.peaks) or (1.0,),
        weight_efficiency=figures.weight_efficiency,
        smoothed=posterior.smoothed,
        determinant=posterior.determinant,
        engine=posterior.engine,
        seconds=posterior.seconds,
    )


def improper_message(labels: Labels, traits: list[int]) -> str:
    return (
        f"The neighbours can explain {listing(labels.traits[j] for j in traits)} all but exactly, "
        "so the flat prior on Theta's diagonal gives no proper posterior. Set theta_rate (0.5 "
        "suits traits with an sd near 1), or use more plots or fewer traits."
    )


def _sampling_problems(figures: Convergence) -> list[str]:
    problems = []
    if not figures.max_rhat <= MAX_RHAT:
        problems.append(
            f"The chains disagree (R-hat {figures.max_rhat:.3f}; at most {MAX_RHAT} is safe). Run "
            "more warm-up and more draws, or try fewer traits or a tighter restriction."
        )
    if not figures.min_ess >= MIN_ESS:
        deep = ", and raise max_treedepth" if figures.deepest_share > 0.05 else ""
        problems.append(
            f"Some estimates rest on only {figures.min_ess:.0f} effective draws ({MIN_ESS} are "
            f"needed). Run more draws{deep}."
        )
    if figures.divergences:
        problems.append(
            f"{figures.divergences} steps of the sampler diverged, so it may have missed part of "
            "the posterior. Set adapt_delta to 0.99, or use the normal prior."
        )
    if not figures.weight_efficiency:
        problems.append(
            'A chain stayed where det R < 0, which the prior rules out. Try support="invertible".'
        )
    return problems


def _rivals(labels: Labels, peaks: tuple[ModeShare, ...], sure: bool) -> str:
    parts = []
    for peak in peaks[1:]:
        k, i, j = np.unravel_index(np.argmax(np.abs(peak.psi - peaks[0].psi)), peak.psi.shape)
        here, there = (mode.psi[k, i, j] * labels.psi_unit[i, j] for mode in (peaks[0], peak))
        parts.append(
            f"In one, with {peak.share:.1%} of the probability (standard error "
            f"{peak.share_error:.1%}), {labels.effect(int(k), int(i), int(j))} is {there:.3g} "
            f"and not {here:.3g}."
        )
    ending = (
        "The draws combine them in those shares, so means and intervals span them."
        if sure
        else "Those shares are too uncertain to trust. Run more draws, or add known effects."
    )
    return f"The data support {len(peaks)} separate answers. {' '.join(parts)} {ending}"
