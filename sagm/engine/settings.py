"""The sampler's settings, checked once."""

import os
import secrets
from dataclasses import dataclass, fields
from typing import Any

from sagm.errors import InputError, check_choice, check_count, check_positive, unknown_name

ENGINES = ("auto", "cmdstan", "stanli")
ALIASES = {"iter_warmup": "warmup", "iter_sampling": "draws"}


@dataclass(frozen=True)
class Settings:
    """`smoothing` is None to smooth the determinant only where a wall is near."""

    seed: int
    engine: str
    chains: int = 4
    warmup: int = 1000
    draws: int = 1000
    adapt_delta: float = 0.85
    max_treedepth: int = 10
    parallel_chains: int = 1
    retries: int = 4
    smoothing: bool | None = None
    progress: bool = False


def cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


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
            raise InputError(f"{name} sets the same thing as another argument. Give only one.")
        if (name := ALIASES.get(name, name)) not in names:
            raise unknown_name("Unknown argument", name, names)
        if value is not None:
            values[name] = value
    check_choice("engine", values["engine"], ENGINES)
    for name, least, most in (
        ("seed", 0, 2**32 - 1),
        ("chains", 1, 64),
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
    for name in ("smoothing", "progress"):
        if name in values and values[name] not in (True, False):
            raise InputError(f"{name} must be True or False, not {values[name]!r}.")
        if name in values:
            values[name] = bool(values[name])
    return Settings(**values)
