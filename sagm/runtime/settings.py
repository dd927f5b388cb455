"""The sampler's settings, checked once."""

import os
import secrets
import threading
from dataclasses import dataclass, fields, replace
from typing import Any

from sagm.runtime.errors import InputError, check_choice, check_count, check_positive, unknown_name
from sagm.runtime.machine import cores
from sagm.runtime.progress import Callback

ENGINES = ("auto", "cmdstan", "stanli")
MOST_CHAINS = 64
ALIASES = {"iter_warmup": "warmup", "iter_sampling": "draws"}


@dataclass(frozen=True)
class Settings:
    """None leaves `warmup` and `draws` to the sampler, and `smoothing` to where a wall is near."""

    seed: int
    engine: str
    chains: int = 4
    warmup: int | None = None
    draws: int | None = None
    adapt_delta: float = 0.85
    max_treedepth: int = 10
    parallel_chains: int = 1
    retries: int = 4
    smoothing: bool | None = None
    progress: bool | Callback = False
    cancel: threading.Event | None = None

    def unwatched(self) -> "Settings":
        """Without what can be neither saved nor sent to another process."""
        return replace(self, progress=self.progress is True, cancel=None)

    def to_dict(self) -> dict[str, Any]:
        return {k: v for k, v in vars(self.unwatched()).items() if k != "cancel"}


def checked_settings(**given: Any) -> Settings:
    """Settings from a user's keywords, in which None means the default."""
    names = [field.name for field in fields(Settings)]
    values: dict[str, Any] = {
        "seed": secrets.randbelow(2**31),
        "engine": os.environ.get("SAGM_ENGINE") or "auto",
        "parallel_chains": cores(),
    }
    for name, value in given.items():
        if name in ALIASES and given.get(ALIASES[name]) is not None:
            raise InputError(
                f"{name} sets the same thing as another argument. Give only one.", option=name
            )
        if (name := ALIASES.get(name, name)) not in names:
            raise unknown_name("Unknown argument", name, names)
        if value is not None:
            values[name] = value
    check_choice("engine", values["engine"], ENGINES)
    for name, least, most in (
        ("seed", 0, 2**32 - 1),
        ("chains", 1, MOST_CHAINS),
        ("warmup", 0, 10**7),
        ("draws", 1, 10**7),
        ("max_treedepth", 1, 20),
        ("parallel_chains", 1, 10**4),
        ("retries", 0, 10),
    ):
        if name in values:
            values[name] = check_count(name, values[name], least, most)
    if "adapt_delta" in values:
        values["adapt_delta"] = check_positive("adapt_delta", values["adapt_delta"], below=1)
    for name, valid in (("smoothing", "True or False"), ("progress", "True, False or a function")):
        if name in values and not (name == "progress" and callable(values[name])):
            if values[name] not in (True, False):
                raise InputError(f"{name} must be {valid}, not {values[name]!r}.", option=name)
            values[name] = bool(values[name])
    if "cancel" in values and not hasattr(values["cancel"], "is_set"):
        raise InputError(f"cancel must be a threading.Event, not {values['cancel']!r}.")
    return Settings(**values)
