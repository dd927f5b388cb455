"""A message for the page. It names controls in place of options, and leads to its cure."""

import re
from typing import TypedDict

from sagm.app.controls import CONTROLS
from sagm.options.declared import OPTIONS
from sagm.options.flags import flag_of
from sagm.runtime.errors import InputError

_NAME = "|".join(name.replace("_", "[-_]") for name in OPTIONS)
_CHOICE = "|".join(value for one in OPTIONS.values() for value in one.valid if value.isalpha())
_MENTION = re.compile(
    rf"""
    "[^"]*"  # Text in quotes is the user's.
    | (?P<again>  # The same cure again, for Python: (group=), or sheet=
        \ \((?:{_NAME})=[^()]*\) | ,?\ or\ (?:{_NAME})=(?:True,|\{{.*?\}}|(?![\w"]))
    )
    | (?:--(?P<no>no-)? | \b(?=\w+=)) (?P<name>{_NAME})(?![\w-])  # A flag or an argument,
      (?P<value>=True | ="[^"]*" | =[(\[].*?[)\]] | =(?:[-\w.]*\w)? | \ (?:{_CHOICE})\b)?
    """,
    re.VERBOSE,
)


class Advice(TypedDict):
    text: str
    control: str | None


def advice(message: str | Exception) -> Advice:
    """An error says which option cures it. A note is taken to mean the first that it names."""
    named: list[str] = []

    def in_words(found: re.Match[str]) -> str:
        if not found["name"]:
            return "" if found["again"] else found[0]
        value = re.sub(r'^=True|[=" ()\[\]]', "", found["value"] or "") or "no" * bool(found["no"])
        if not (control := CONTROLS.get(_control(found["name"]))):
            return f"the command line's {flag_of(found['name'])} {value}".rstrip()
        named.append(control.name)
        setting = f": {control.options.get(value, value)}" if value else ""
        return f"\u201c{control.label}{setting}\u201d"

    text = _MENTION.sub(in_words, re.sub("^the file", "The file", str(message)))
    if isinstance(message, InputError):
        return {"text": text, "control": _control(message.option or "file")}
    return {"text": text, "control": next(iter(named), None)}


def _control(option: str) -> str:
    return "long_traits" if option == "long" else option.replace("-", "_")
