"""What the page shows of a file before any fit: its first rows, and the field as it was read."""

import base64
import re
import threading
from typing import Any

import sagm
from sagm.app.advice import advice
from sagm.app.choices import as_choices, keywords
from sagm.app.uploads import Upload
from sagm.options.declared import DATA, among
from sagm.runtime.errors import InputError

_FIRST_ROWS, _MOST_LABELS = 5, 200
_SHEET_NOTE = re.compile(r'The sheet ".*" was read\.')  # The page has a control for that.
one_at_a_time = threading.Lock()  # Matplotlib's settings are global.


def first_look(
    upload: Upload, sheet: str | None, encoding: str | None, header: int | None
) -> dict[str, Any]:
    found = sagm.preview(upload.path, sheet=sheet, encoding=encoding, header=header)
    columns = [
        {"name": name, "first": cells[:_FIRST_ROWS], "labels": found.labels(name)[:_MOST_LABELS]}
        for name, cells in found.columns.items()
    ]
    seen = {"sheets": found.sheets, "sheet": found.sheet, "line": found.line, "columns": columns}
    if found.error:
        return seen | {"error": advice(found.error)}
    roles, questions = found.roles, found.questions
    if upload.example:
        known, questions = sagm.example(upload.example).columns, []
        roles |= {name: known[name] for name in ("traits", "group", "share") if name in known}
    asked = [{"text": one.text, "control": one.option, "open": one.is_open} for one in questions]
    return seen | {"guess": as_choices(roles), "questions": asked}


def field(upload: Upload, choices: dict[str, Any]) -> dict[str, Any]:
    """A field that can be read is shown even if it cannot be fitted."""
    shown: dict[str, Any] = {"summary": [], "notes": [], "map": None, "error": None}
    notes: list[str] = []
    with one_at_a_time:
        try:
            given = keywords(choices)
            trial = sagm.read_trial(upload.path, **{n: given.pop(n) for n in among(DATA, given)})
            notes += trial.notes
            shown |= {"summary": _summary(trial), "map": _map(trial, upload)}
            checked = sagm.check(trial, **given)
            notes += checked.notes
            shown["understood"] = checked.understood
        except InputError as error:
            shown["error"] = advice(error)
    unsaid = [note for note in dict.fromkeys(notes) if not _SHEET_NOTE.fullmatch(note)]
    return shown | {"notes": list(map(advice, unsaid))}


def _summary(trial: "sagm.Trial") -> list[str]:
    """The trial's own description, without its notes or the name of the rule."""
    lines = [line.strip() for line in repr(trial).partition("\nNote: ")[0].splitlines()[1:]]
    lines[0] = lines[0].removeprefix("all: ")
    if trial.options.shared:
        return [f"{len(trial.X):,} stands of one crop, some of which share a plot", *lines]
    each = trial.links.nnz / len(trial.X)
    return [f"{len(trial.X):,} plots, with {each:.1f} neighbours each on average", *lines]


def _map(trial: "sagm.Trial", upload: Upload) -> str | None:
    try:
        sagm.write_map(trial, path := upload.path.with_name("map.png"), overwrite=True)
    except InputError as error:
        if error.option == "row":  # The plots have no positions.
            return None
        raise
    return data_address(path.read_bytes(), "png")


def data_address(image: bytes, form: str = "svg+xml") -> str:
    return f"data:image/{form};base64,{base64.b64encode(image).decode()}"
