"""The library's messages in the page's words, each with the control that cures it."""

from typing import TypedDict

from sagm.app.choices import ChoiceError
from sagm.app.controls import CONTROLS
from sagm.runtime.errors import InputError

_CONTROL_OF = {"long": "long_traits", "no_degrees": "degrees"}
_RULES = CONTROLS["neighbours"].options
_PUNCTUATION = ".,;:)"
# A message gives some cures twice, for the command line and for Python.
_SAID_AGAIN = (' or decimal=: "." or ","', ", or match_case=True,")


class Advice(TypedDict):
    text: str
    control: str | None


def _named(name: str, setting: str = "") -> str:
    return f"\u201c{CONTROLS[name].label}{f': {setting}' * bool(setting)}\u201d"


def _phrases() -> dict[str, tuple[str, str | None]]:
    """Whole phrases: what stands for each on the page, and the control that it names."""
    found: dict[str, tuple[str, str | None]] = dict.fromkeys(_SAID_AGAIN, ("", None))
    found["--neighbours knn:4 or radius:R"] = _named("neighbours", _RULES["knn"]), "neighbours"
    found["diagonal or knn:4"] = (
        f"\u201c{_RULES['diagonal']}\u201d or \u201c{_RULES['knn']}\u201d",
        None,
    )
    for rule, words in _RULES.items():
        for before in ("under", "Neighbours by"):
            found[f'{before} "{rule or "rook"}"'] = f"{before} \u201c{words}\u201d", None
    for name, control in CONTROLS.items():
        found[f", or {name}=."] = ".", None
        found[f" {name}=True"] = f" {_named(name)}", name
        for value, words in control.options.items():
            found[f' {name}="{value}"'] = f" {_named(name, words)}", name
    return found


_PHRASES = _phrases()


def advice(message: str | Exception) -> Advice:
    """An error says which option cures it. A note is taken to mean the first that it names."""
    if isinstance(message, ChoiceError):
        return {"text": str(message), "control": message.control}
    text, named = _without_python(str(message)), list[str]()
    for phrase, (words, control) in _PHRASES.items():
        named += [control] if control and phrase in text else []
        text = text.replace(phrase, words)
    # Text in quotes is the user's, and stays.
    parts, flags = text.split('"'), list[str]()
    parts[::2] = [_flags_in_words(part, flags) for part in parts[::2]]
    text = '"'.join(parts)
    control = next(iter(flags + named), None)
    if isinstance(message, InputError):
        option = _CONTROL_OF.get(str(message.option), message.option)
        control = option if option in CONTROLS else "file"
    return {"text": f"T{text[1:]}" if text.startswith("the file") else text, "control": control}


def _without_python(text: str) -> str:
    """Without the brackets that give an argument, as in "(group=)"."""
    first, *rest = text.split(" (")
    for part in rest:
        inside, _, after = part.partition(")")
        is_argument = _CONTROL_OF.get(name := inside.partition("=")[0], name) in CONTROLS
        first += after if "=" in inside and is_argument else f" ({part}"
    before, found, after = first.partition(", or variety={")
    return before + after.partition("}")[2] if found else first


def _flags_in_words(text: str, named: list[str]) -> str:
    """Each flag becomes its control's label, with any setting. `named` gains those controls."""
    words, found = text.split(" "), list[str]()
    while words:
        word = words.pop(0)
        flag = word.lstrip("(").rstrip(_PUNCTUATION)
        if not (flag.startswith("--") and flag[2:3].isalpha()):
            found.append(word)
            continue
        option, _, setting = flag[2:].partition("=")
        option = option.replace("-", "_")
        if (name := _CONTROL_OF.get(option, option)) not in CONTROLS:
            found.append(word.replace(flag, f"the command line's {flag}"))
            continue
        choices = CONTROLS[name].options
        value = words[0].rstrip(_PUNCTUATION) if words and word.endswith(flag) else ""
        if option == "no_degrees":
            setting = choices["no"]
        elif value and value in choices:
            setting, word = choices[value], word + words.pop(0).removeprefix(value)
        named.append(name)
        found.append(word.replace(flag, _named(name, setting)))
    return " ".join(found)
