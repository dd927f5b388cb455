"""Two verdicts on a fit: whether the sampler converged, and whether the model fits."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

import numpy as np

from sagm.runtime.messages import Message
from sagm.wording.messages import worded

MISFITS = (
    "structure_left",
    "predictive_misfit",
    "at_stability_bound",
    "block_bias",
    "better_order",
    "repeated_places",
    "long_tail",
)
_NOT_FIGURES = ("problem_messages", "caution_messages", "model_checked")


@dataclass(frozen=True, kw_only=True)
class Diagnostics:
    """`problems` say why the draws cannot be trusted. `cautions` are about the model.

    Attributes:
        max_rhat, min_ess, divergences: The sampler's worst figures.
        retries: What the sampler tried after a failed check.
        prob_stable: The probability that spillovers fade with distance.
        mode_shares: Each separate mode's share of the posterior.
        weight_efficiency: The share of effective draws that undoing a soft wall leaves.
        smoothed, determinant: Whether log det R was smoothed, and the route to it.
        engine, seconds: What sampled the fit, and how long that took.
        problem_messages, caution_messages: The code and the values behind each sentence.
        model_checked: Whether the model's checks against the data were run.

    Example:
        >>> fit.diagnostics.ok, fit.diagnostics.model_ok, fit.diagnostics.codes
        (True, False, ['predictive_misfit'])
    """

    max_rhat: float
    min_ess: float
    divergences: int = 0
    retries: tuple[str, ...] = ()
    prob_stable: float = 1.0
    mode_shares: tuple[float, ...] = (1.0,)
    weight_efficiency: float = 1.0
    smoothed: bool = False
    determinant: str = ""
    engine: str
    seconds: float
    problem_messages: tuple[Message, ...]
    caution_messages: tuple[Message, ...]
    model_checked: bool = True

    @property
    def ok(self) -> bool:
        """Whether the draws are from the model's posterior. It says nothing of the model."""
        return not self.problem_messages

    @property
    def model_ok(self) -> bool | None:
        """Whether the model passed its checks against the data; None if they were not run."""
        if any(caution.code in MISFITS for caution in self.caution_messages):
            return False
        return True if self.model_checked else None

    @property
    def problems(self) -> tuple[str, ...]:
        return tuple(map(worded, self.problem_messages))

    @property
    def cautions(self) -> tuple[str, ...]:
        return tuple(map(worded, self.caution_messages))

    @property
    def messages(self) -> list[str]:
        """The problems, then the cautions."""
        return [*self.problems, *self.cautions]

    @property
    def codes(self) -> list[str]:
        """A stable code for each of `messages`, in the same order."""
        return [message.code for message in (*self.problem_messages, *self.caution_messages)]

    def to_dict(self) -> dict[str, Any]:
        """Plain JSON values. A figure that could not be computed is None."""
        names = ["ok", "model_ok", "messages", "codes", "problems", "cautions"]
        names += [field.name for field in fields(self) if field.name not in _NOT_FIGURES]
        values = {name: getattr(self, name) for name in names}
        return {
            name: None if isinstance(value, float) and not math.isfinite(value) else value
            for name, value in values.items()
        }

    def __repr__(self) -> str:
        figures = f"R-hat {self.max_rhat:.3f}, {self.min_ess:.0f} effective draws"
        if self.determinant:  # Only the graph's sampler can diverge.
            figures += f", {self.divergences} divergence{'s' * (self.divergences != 1)}"
        if self.divergences and "divergences" not in self.codes:
            figures += ", too few to move any estimate"
        model = {True: "passed its checks", False: "DOES NOT FIT WELL", None: "not checked"}
        return "\n".join(
            [
                f"Sampling: {'ok' if self.ok else 'NOT TRUSTWORTHY'} ({figures})",
                *(f"- {problem}" for problem in self.problems),
                f"Model: {model[self.model_ok]}",
                *(f"- {caution}" for caution in self.cautions),
            ]
        )


def together(parts: Sequence[Diagnostics]) -> Diagnostics:
    """The worst figures of several models, and all their messages. The last names the engine."""
    if len(parts) == 1:
        return parts[0]
    return Diagnostics(
        max_rhat=float(np.max([one.max_rhat for one in parts])),
        min_ess=float(np.min([one.min_ess for one in parts])),
        divergences=sum(one.divergences for one in parts),
        retries=tuple(step for one in parts for step in one.retries),
        prob_stable=min(one.prob_stable for one in parts),
        mode_shares=min((one.mode_shares for one in parts), key=max),
        weight_efficiency=min(one.weight_efficiency for one in parts),
        smoothed=any(one.smoothed for one in parts),
        determinant=", ".join(sorted({one.determinant for one in parts} - {""})),
        engine=parts[-1].engine,
        seconds=sum(one.seconds for one in parts),
        problem_messages=tuple(message for one in parts for message in one.problem_messages),
        caution_messages=tuple(message for one in parts for message in one.caution_messages),
        model_checked=all(one.model_checked for one in parts),
    )
