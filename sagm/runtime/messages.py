"""What a fit has to say, as a code and its values. `sagm.wording` turns them into sentences."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass(frozen=True)
class Message:
    """`values` are JSON values. `pair` names the two categories of a fit among many.

    `text` is the wording that a saved fit was given, which it keeps in later releases.
    """

    code: str
    values: dict[str, Any] = field(default_factory=dict, hash=False)
    pair: str | None = None
    text: str | None = field(default=None, compare=False)


class Finding(NamedTuple):
    """One statement of a report."""

    kind: str
    firm: bool
    message: Message
