"""How a trial was read: the checked arguments of `read_trial`, which documents them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class ReadOptions:
    """`factors` is None until the file has been seen. `neighbours` names the rule or the list."""

    traits: list[str]
    category: str | None
    row: str | None
    col: str | None
    id: str | None
    group: list[str]
    covariates: list[str]
    factors: list[str] | None
    merge: dict[str, str]
    missing: str
    decimal: str | None
    na: list[str]
    match_case: bool
    decay: float | None = None
    neighbours: str = ""
