"""The command and the Python that repeat a fit. Users' text stays text in both."""

import csv
import io
import os
import re
import shlex
from collections.abc import Iterable, Iterator
from typing import Any

from sagm.cli.arguments import parser, to_keywords
from sagm.errors import InputError


def python(file: str, keywords: dict[str, Any]) -> str:
    lines = [f"    {name}={value!r}," for name, value in keywords.items()]
    call = "\n".join(["fit = sagm.fit(", f"    {_here(file)!r},", *lines, ")"])
    return f"import sagm\n\n{call}\nprint(fit.findings())\nsagm.write_report(fit, 'report.html')"


def command(file: str, keywords: dict[str, Any]) -> str | None:
    """None if the command line would read it otherwise, as with "=" in a crop's name."""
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
    return " ".join(map(_quoted, ["sagm", *words]))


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


def _quoted(word: str) -> str:
    """For a POSIX shell, or on Windows, for PowerShell."""
    if os.name != "nt":
        return shlex.quote(word)
    doubled = re.sub("(['\u2018-\u201b])", r"\1\1", word)
    return word if re.fullmatch(r"[\w./-]+", word) else f"'{doubled}'"
