"""The library's messages in the page's words, each with the control that cures it."""

import re
from typing import TypedDict

from sagm.app.choices import ChoiceError
from sagm.app.controls import CONTROLS

_ALIASES = {"long": "long_traits", "no_degrees": "degrees"}
_NAMES = "|".join([*CONTROLS, *_ALIASES])
# The same cure, said again for Python: "(group=)", "(missing= in Python)", ", or sheet=".
_AGAIN = (
    rf' \((?:{_NAMES})=[^()]*\)|,? or decimal=: "\." or ","|, or variety=\{{.*?\}}'
    rf'|,? or (?:{_NAMES})=(?:True,)?(?![\w"{{])'
)
_PARTS = re.compile(
    rf'(?P<again>{_AGAIN})|\b(?P<argument>{_NAMES})=(?:"(?P<set>\w+)"|True)|"[^"]*"'
    r"|(?<![\w-])--(?P<flag>[a-z][a-z-]+)"
    r"(?:=(?P<typed>\S*\w)| (?P<word>knn:\d+ or radius:R|(?!or\b)\w+\b))?"
)
_RULE = re.compile(
    r'(?:(?<=under )|(?<=Neighbours by ))"(?P<rule>rook|queen|row|col|diagonal|group|knn|radius)'
    r'[:\d.]*"|diagonal or knn:4'
)
# For messages that name no option. The file is last, since a place in it starts many of them.
_ABOUT = {
    "traits": r"^Traits? |cannot be a trait|traits, and the limit|equally many traits|^traits ",
    "neighbours": r"other neighbours|more neighbours than|knn:|radius:",
    "category": r"[Ll]eave out the category|merge renames|categories make",
    "variety": r"column of varieties",
    "season": r"column of seasons",
    "covariates": r"^Covariate|covariate terms",
    "encoding": r"^Unknown encoding",
    "seed": r"^seed ",
    "draws": r"^draws ",
    "step": r"^step ",
    "file": r"^the file|^These columns",
}


class Advice(TypedDict):
    text: str
    control: str | None


def _rule_in_words(found: re.Match[str]) -> str:
    rules = CONTROLS["neighbours"].options
    if not found["rule"]:
        return f"\u201c{rules['diagonal']}\u201d or \u201c{rules['knn']}\u201d"
    return f"\u201c{rules.get(found['rule'], rules[''])}\u201d"


def advice(message: str | Exception) -> Advice:
    """The control is the first that the message names. Text in quotes is the user's, and stays."""
    if isinstance(message, ChoiceError):
        return {"text": str(message), "control": message.control}
    named: list[str] = []

    def reworded(part: re.Match[str]) -> str:
        if part["again"]:
            return ""
        if not (option := part["flag"] or part["argument"]):
            return part[0]
        name = option.replace("-", "_")
        if not (control := CONTROLS.get(_ALIASES.get(name, name))):
            return f"the command line's {part[0]}"
        named.append(control.name)
        value = "no" if name == "no_degrees" else part["set"] or part["word"] or ""
        if value.startswith("knn:"):
            return f"\u201c{control.label}: {control.options['knn']}\u201d"
        if setting := part["typed"] or (value and control.options.get(value)):
            return f"\u201c{control.label}: {setting}\u201d"
        return f"\u201c{control.label}\u201d" + (f" {part['word']}" if part["word"] else "")

    text = _PARTS.sub(reworded, _RULE.sub(_rule_in_words, str(message)))
    named += [control for control, pattern in _ABOUT.items() if re.search(pattern, str(message))]
    return {"text": re.sub("^the file", "The file", text), "control": next(iter(named), None)}
