"""The command and the Python that repeat a fit. Users' text stays text in both."""

import re
import shlex
from collections.abc import Callable
from typing import Any

from sagm.app import choices
from sagm.options.flags import BARE, SPECIAL, as_flags, in_any_shell
from sagm.options.parser import parse
from sagm.runtime.errors import InputError


def of_fit(number: int, record: dict[str, Any]) -> dict[str, Any]:
    """Each fit is repeated under a name of its own, so a second run replaces only the first."""
    if "choices" not in record:
        return {}
    exact = choices.keywords(record["choices"]) | {k: v for k, v in record.items() if k == "engine"}
    file, out = record["file"], f"sagm-fit-{number}-again"
    return commands(file, exact, out) | {"python": python(file, exact, out)}


def python(file: str, keywords: dict[str, Any], out: str) -> str:
    lines = [f"    {name}={value!r}," for name, value in keywords.items()]
    call = "\n".join(["fit = sagm.fit(", f"    {_here(file)!r},", *lines, ")"])
    shown = 'print(fit.diagnostics, *fit.findings()["text"], sep="\\n")'
    report = f'sagm.write_report(fit, "{out}.html", overwrite=True)'
    return f"import sagm\n\n{call}\n{shown}\n{report}"


def commands(file: str, keywords: dict[str, Any], out: str) -> dict[str, Any]:
    """The `command`. Where it serves bash alone, `other_shells` has one for each of those.

    It is None if the command line would read it otherwise, as with "=" in a crop's name.
    """
    if not (words := _words(file, keywords, out)):
        return {"command": None}

    def line(quoted: Callable[[str], str]) -> str:
        return " ".join(word if BARE.fullmatch(word) else quoted(word) for word in words)

    if not any(map(SPECIAL.search, words)):
        return {"command": line(in_any_shell)}
    powershell = "PowerShell 7.3 or later" if '"' in "".join(words) else "PowerShell"
    others = {powershell: line(_for_powershell), "cmd.exe": line(_for_cmd)}
    return {"command": line(shlex.quote), "other_shells": others}


def _words(file: str, keywords: dict[str, Any], out: str) -> list[str] | None:
    words = ["fit", _here(file), *as_flags(keywords), "--out", out, "--overwrite"]
    try:
        read = parse(words)
    except (SystemExit, InputError):
        return None
    if any(read.get(name) != value for name, value in keywords.items()):
        return None
    return ["sagm", *words]


def _here(file: str) -> str:
    """A name must not pass for a flag, or for a home folder."""
    return f"./{file}" if file.startswith(("-", "~")) else file


def _for_powershell(word: str) -> str:
    return "'" + re.sub("(['\u2018-\u201b])", r"\1\1", word) + "'"


def _for_cmd(word: str) -> str:
    """cmd.exe expands %NAME% even in quotes, so each % and ! stands outside them, after a caret."""
    parts = (re.sub(r'(\\+)(?="|$)', r"\1\1", part) for part in re.split("([%!])", word))
    return "".join(
        f"^{part}" if part in ("%", "!") else '"' + part.replace('"', '""') + '"'
        for part in parts
        if part
    )
