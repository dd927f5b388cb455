"""How each kind of option is typed as a flag: from flags to keywords, and back."""

import csv
import io
import re
import shlex
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from sagm.options.declared import OPTIONS
from sagm.options.typed import PLAN_KINDS, Kind, by_crop, names_in, shares_in
from sagm.runtime.errors import InputError

BARE = re.compile(r"[\w./][\w./-]*|--[a-z-]+")  # It needs no quotes in any shell.
# Inside double quotes, each of these means something to bash, PowerShell or cmd.exe.
SPECIAL = re.compile(r'["$`%!\\\u201c-\u201e]')


def _level(text: str) -> float:
    if not 0 < float(text) < 1:
        raise ValueError(text)
    return float(text)


def _distances(text: str) -> list[float]:
    return [float(part) for part in text.split(",")]


def _traits(texts: list[str]) -> list[str] | dict[str, list[str]]:
    """Two or more of the form CROP=A,B give each crop its own. Any others are then every crop's."""
    parts = [text.partition("=") for text in texts]
    own = [part for part in parts if part[0] and part[2] and "," not in part[0]]
    if len(own) < 2:
        return [name for text in texts for name in names_in(text)]
    traits: dict[str, list[str]] = {crop.strip(): [] for crop, _, _ in own}
    for part in parts:
        for crop in [part[0].strip()] if part in own else traits:
            traits[crop] += names_in(part[2] if part in own else "".join(part))
    return traits


def _crops_columns(role: str, texts: list[str]) -> dict[str, str] | None:
    """If each text has the form CROP=COL."""
    pairs = [text.partition("=")[::2] for text in texts]
    return by_crop(role, pairs) if all(column for _, column in pairs) else None


def _outcome(texts: list[str]) -> dict[str, str] | list[str]:
    return _crops_columns("outcome", texts) or [name for text in texts for name in names_in(text)]


def _variety(texts: list[str]) -> Any:
    """The reader refuses a list of several."""
    return _crops_columns("variety", texts) or (texts if len(texts) > 1 else texts[0])


def _merge(texts: list[str]) -> dict[str, str]:
    renamed: dict[str, str] = {}
    for text in texts:
        new, _, olds = text.partition("=")
        if not new.strip() or not names_in(olds):
            raise InputError(f'--merge must look like short=Dwarf,Topless or "tall=*", not {text}')
        for old in names_in(olds):
            if (first := renamed.setdefault(old, new.strip())) != new.strip():
                raise InputError(f'--merge puts "{old}" in both {first} and {new}. Choose one.')
    return renamed


# There are also "switch", a flag with no value, and "either", which has a --no- form too.
KINDS = PLAN_KINDS | {
    "choice": Kind(None),
    "text": Kind("TEXT"),
    "texts": Kind("TEXT", action="append"),
    "rule": Kind("RULE"),
    "file": Kind("FILE"),
    "folder": Kind("DIR", lambda text: Path(text).expanduser()),
    "picture": Kind("FILE.png", lambda text: Path(text).expanduser()),
    "integer": Kind("N", int, wanted="a whole number"),
    "number": Kind("X", float, wanted="a number"),
    "level": Kind("P", _level, wanted="between 0 and 1, such as 0.9"),
    "distances": Kind("X,Y", _distances, wanted="distances, such as 2,4"),
    "radii": Kind("R,R", _distances, "extend", wanted="distances, such as 2,4,8"),
    "column": Kind("COL"),
    "columns": Kind("A,B", names_in, "extend"),
    "pair": Kind("A,B", names_in),
    "traits": Kind("[CROP=]A,B", action="append", combine=_traits),
    "outcome": Kind("[CROP=]COL", action="append", combine=_outcome),
    "variety": Kind("[CROP=]COL", action="append", combine=_variety),
    "share": Kind("CROP=X", action="append", combine=lambda texts: shares_in(",".join(texts))),
    "merge": Kind("NEW=A,B", action="append", combine=_merge),
}


def flag_of(name: str) -> str:
    return "--" + name.replace("_", "-")


def to_keywords(given: Mapping[str, Any]) -> dict[str, Any]:
    """What the parser read, as the arguments of `sagm.fit`. Other names pass as they are."""
    keywords = dict(given)
    for name in given.keys() & OPTIONS.keys():
        if (kind := KINDS.get(str(OPTIONS[name].kind))) and kind.combine:
            keywords[name] = kind.combine(given[name])
    return keywords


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
