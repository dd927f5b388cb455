"""The command and the Python that repeat a fit. Users' text stays text in both."""

import csv
import io
import re
import shlex
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from sagm.cli.arguments import parser, to_keywords
from sagm.errors import InputError

_BARE = re.compile(r"[\w./][\w./-]*|--[a-z-]+")  # It needs no quotes in any shell.
# Inside double quotes, each of these means something to bash, PowerShell or cmd.exe.
_SPECIAL = re.compile(r'["$`%!\\\u201c-\u201e]')


def python(file: str, keywords: dict[str, Any]) -> str:
    lines = [f"    {name}={value!r}," for name, value in keywords.items()]
    call = "\n".join(["fit = sagm.fit(", f"    {_here(file)!r},", *lines, ")"])
    return f"import sagm\n\n{call}\nprint(fit.findings())\nsagm.write_report(fit, 'report.html')"


def commands(file: str, keywords: dict[str, Any]) -> dict[str, Any]:
    """The `command`. Where it serves bash alone, `other_shells` has one for each of those.

    It is None if the command line would read it otherwise, as with "=" in a crop's name.
    """
    if not (words := _words(file, keywords)):
        return {"command": None}

    def line(quoted: Callable[[str], str]) -> str:
        return " ".join(word if _BARE.fullmatch(word) else quoted(word) for word in words)

    if not any(map(_SPECIAL.search, words)):
        return {"command": line(lambda word: f'"{word}"')}
    powershell = "PowerShell 7.3 or later" if '"' in "".join(words) else "PowerShell"
    others = {powershell: line(_for_powershell), "cmd.exe": line(_for_cmd)}
    return {"command": line(shlex.quote), "other_shells": others}


def _words(file: str, keywords: dict[str, Any]) -> list[str] | None:
    words = ["fit", _here(file)]
    for name, value in keywords.items():
        flag = "--" + name.replace("_", "-")
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-", 1))
        for text in _texts(name, value):
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    words += ["--out", "results"]
    try:
        read = to_keywords(vars(parser().parse_args(words)))
    except (SystemExit, InputError):
        return None
    if any(read[name] != value for name, value in keywords.items()):
        return None
    return ["sagm", *words]


def _here(file: str) -> str:
    """A name must not pass for a flag, or for a home folder."""
    return f"./{file}" if file.startswith(("-", "~")) else file


def _texts(name: str, value: Any) -> Iterator[str]:
    """One for each time that the flag is given."""
    if name == "merge":
        for new in dict.fromkeys(value.values()):
            yield f"{new}={_listed(old for old in value if value[old] == new)}"
    elif isinstance(value, dict):
        for crop, own in value.items():
            yield f"{crop}={_listed(own) if isinstance(own, list) else own}"
    elif name == "na":
        yield from value
    elif not isinstance(value, bool):
        yield _listed(value) if isinstance(value, list) else str(value)


def _listed(names: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()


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
