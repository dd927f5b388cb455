"""From arguments to the flags that give them. `sagm.options.typed` reads those back."""

import csv
import io
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

BARE = re.compile(r"[\w./][\w./-]*|--[a-z-]+")  # It needs no quotes in any shell.
# Inside double quotes, each of these means something to bash, PowerShell or cmd.exe.
SPECIAL = re.compile(r'["$`%!\\\u201c-\u201e]')


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def in_any_shell(word: str) -> str:
    """Where no quotes serve every shell, it gets those of bash."""
    if SPECIAL.search(word):
        return shlex.quote(word)
    return word if BARE.fullmatch(word) else f'"{word}"'


def as_flags(keywords: Mapping[str, Any]) -> list[str]:
    """Word by word, with no quotes for a shell."""
    words = []
    for name, value in keywords.items():
        flag = flag_of(name)
        if isinstance(value, bool):
            words.append(flag if value else flag.replace("--", "--no-", 1))
        for text in _texts(name, value):
            words += [f"{flag}={text}"] if text.startswith("-") else [flag, text]
    return words


def _texts(name: str, value: Any) -> Iterator[str]:
    """One for each time that the flag is given."""
    if name == "merge":
        for new in dict.fromkeys(value.values()):
            yield f"{new}={listed(old for old in value if value[old] == new)}"
    elif isinstance(value, dict):
        for crop, own in value.items():
            yield f"{crop}={listed(own) if isinstance(own, list) else own}"
    elif name == "na":
        yield from value
    elif not isinstance(value, bool):
        yield listed(value) if isinstance(value, list) else str(value)


def listed(names: Iterable[object]) -> str:
    line = io.StringIO()
    csv.writer(line, lineterminator="").writerow(names)
    return line.getvalue()
