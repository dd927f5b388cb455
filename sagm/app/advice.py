"""A message, with the control that cures it. Each control shows the flag that messages name."""

import re
from typing import TypedDict

from sagm.app.controls import CONTROLS
from sagm.runtime.errors import InputError

_QUOTED = re.compile(r'"[^"]*"')  # Such text is the user's.
_OPTION = re.compile(r"--(?:no-)?([a-z-]+)|(\w+)=")


class Advice(TypedDict):
    text: str
    control: str | None


def advice(message: str | Exception) -> Advice:
    """An error says which option cures it. A note is taken to mean the first that it names."""
    text = re.sub("^the file", "The file", str(message))
    if isinstance(message, InputError):
        return {"text": text, "control": _control(message.option or "file")}
    named = (_control(flag or name) for flag, name in _OPTION.findall(_QUOTED.sub("", text)))
    return {"text": text, "control": next((name for name in named if name in CONTROLS), None)}


def _control(option: str) -> str:
    return "long_traits" if option == "long" else option.replace("-", "_")
