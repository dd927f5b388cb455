"""The sampler's options, and the settings that they give once checked."""

import os
import secrets
import threading
from dataclasses import dataclass, replace
from typing import Any

from sagm.runtime.errors import InputError, check_positive
from sagm.runtime.machine import cores
from sagm.runtime.option import MODEL, check_names, option, options_of
from sagm.runtime.progress import Callback

MOST_CHAINS = 64


@dataclass(frozen=True, kw_only=True)
class SamplerOptions:
    seed: int | None = option(
        "integer",
        "The same seed gives the same numbers.",
        bounds=(0, 2**32 - 1),
        control=(MODEL, "Seed"),
        common=True,
    )
    engine: str | None = option(
        "choice",
        "What samples the graph.",
        choices={
            "auto": "CmdStan where `sagm setup` has compiled this model, or else stanli",
            "cmdstan": "Compile the model",
            "stanli": "Use no compiler",
            None: 'The variable SAGM_ENGINE, or else "auto"',
        },
    )
    chains: int = option("integer", "The number of chains.", default=4, bounds=(1, MOST_CHAINS))
    warmup: int | None = option(
        "integer", "Iterations of warm-up in each chain. By default 150.", bounds=(0, 10**7)
    )
    draws: int | None = option(
        "integer",
        "By default, each chain has as many as are needed to converge.",
        bounds=(1, 10**7),
        control=(MODEL, "Draws in each chain"),
    )
    adapt_delta: float = option("number", "Raise it to cure divergences.", default=0.85)
    max_treedepth: int = option("integer", "NUTS's deepest tree.", default=10, bounds=(1, 20))
    parallel_chains: int | None = option(
        "integer", "How many chains run at once. By default, one per core.", bounds=(1, 10**4)
    )
    retries: int = option("integer", "Tries after a failed check.", default=4, bounds=(0, 10))
    smoothing: bool | None = option(
        "either", "Smooth the edge of the support. By default, where the chains come near it."
    )
    progress: bool | Callback = option(
        None, "True, or a function of the stage and the share of it that is done.", default=False
    )
    cancel: threading.Event | None = option(None, "Set it, and the fit raises `Cancelled`.")


@dataclass(frozen=True)
class Settings(SamplerOptions):
    """With the defaults filled in that depend on the run or the machine."""

    seed: int
    engine: str
    parallel_chains: int = 1

    def unwatched(self) -> "Settings":
        """Without what can be neither saved nor sent to another process."""
        return replace(self, progress=self.progress is True, cancel=None)

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self.unwatched()).items() if k != "cancel"}


SAMPLER = options_of(SamplerOptions)


def checked_settings(**given: Any) -> Settings:
    """Settings from a user's keywords, in which None means the default."""
    check_names(given, SAMPLER)
    values: dict[str, Any] = {
        "seed": secrets.randbelow(2**31),
        "engine": os.environ.get("SAGM_ENGINE") or "auto",
        "parallel_chains": cores(),
    }
    values |= {name: value for name, value in given.items() if value is not None}
    settings = Settings(**{name: SAMPLER[name].checked(name, one) for name, one in values.items()})
    if not callable(shown := settings.progress) and shown not in (True, False):
        raise InputError(
            f"progress must be True, False or a function, not {shown!r}.", option="progress"
        )
    if settings.cancel is not None and not hasattr(settings.cancel, "is_set"):
        raise InputError(f"cancel must be a threading.Event, not {settings.cancel!r}.")
    return replace(
        settings,
        adapt_delta=check_positive("adapt_delta", settings.adapt_delta, below=1),
        progress=shown if callable(shown) else bool(shown),
    )
