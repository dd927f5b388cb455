"""A guess at the columns' roles: from their values first, and from their headings second."""

import os
from pathlib import Path
from typing import Any

import pandas as pd

from sagm.errors import InputError
from sagm.field.book import book_roles
from sagm.field.files.preview import MOST_ROWS, preview
from sagm.field.guess.roles import Guess, guessed
from sagm.field.text import clean
from sagm.warning import warn


def guess(source: Any, *, sheet: str | None = None, encoding: str | None = None) -> dict[str, Any]:
    """The likely roles of a table's columns. Each doubt about them is a warning.

    Args:
        source: A path or a DataFrame.
        sheet, encoding: As for `read_trial`. By default the largest sheet is read.

    Returns:
        Arguments of `read_trial`. A role that no column seems to have is left out.

    Example:
        >>> fit = sagm.fit("plots.csv", **sagm.guess("plots.csv"))
    """
    found = guess_with_questions(source, sheet, encoding)
    for question in found.questions:
        warn(question.text, stacklevel=2)
    return found.roles


def guess_with_questions(source: Any, sheet: str | None, encoding: str | None) -> Guess:
    name, cells, of_file = _looked_at(source, sheet, encoding)
    found = guessed(name, cells)
    return found._replace(roles=found.roles | of_file)


def roles_in_book(source: Any, sheet: str | None, encoding: str | None) -> dict[str, Any]:
    """Those of a plan's field book, which are certain. Any other table has none."""
    name, cells, of_file = _looked_at(source, sheet, encoding)
    if (roles := book_roles(cells)) and not roles["traits"]:
        raise InputError(
            f"{name} is a field book whose traits are all blank. Fill them in.", place=name
        )
    return roles | of_file if roles else {}


def _looked_at(
    source: Any, sheet: str | None, encoding: str | None
) -> tuple[str, dict[str, list[str]], dict[str, str]]:
    """Its name, its columns, and the arguments that read the same table again."""
    if isinstance(source, pd.DataFrame):
        rows = source.head(MOST_ROWS).dropna(how="all").astype(object)
        cells = rows.where(rows.notna(), None).items()
        return "The DataFrame", {clean(name): [*map(clean, one)] for name, one in cells}, {}
    if not isinstance(source, str | os.PathLike):
        raise InputError(
            f"The data must be a file's path or a DataFrame, not a {type(source).__name__}."
        )
    seen = preview(path := Path(source).expanduser(), sheet, encoding)
    if seen.error:
        raise seen.error
    file = {"sheet": seen.sheet if len(seen.sheets) > 1 else None, "encoding": encoding}
    return path.name, seen.columns, {name: value for name, value in file.items() if value}
