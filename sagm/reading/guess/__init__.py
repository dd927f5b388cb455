"""A guess at the columns' roles: from their values first, and from their headings second."""

import re
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from sagm.options.declared import DATA
from sagm.reading.files.preview import preview
from sagm.reading.guess.book import book_roles
from sagm.reading.guess.column import Column
from sagm.reading.guess.roles import Guess, guessed
from sagm.reading.text import header_key
from sagm.runtime.errors import InputError, listing
from sagm.runtime.warning import warn

_KINDS = ("column", "columns", "traits", "variety")  # Of the arguments that name columns.
_ROLES = {name for name, one in DATA.items() if one.kind in _KINDS}


def guess(
    source: Any, *, sheet: str | None = None, encoding: str | None = None, header: int | None = None
) -> dict[str, Any]:
    """The likely roles of a table's columns. Each doubt about them is a warning.

    Args:
        source: A path or a DataFrame.
        sheet, encoding, header: As for `read_trial`. By default the largest sheet is read.

    Returns:
        Arguments of `read_trial`. A role that no column seems to have is left out.

    Example:
        >>> fit = sagm.fit("plots.csv", **sagm.guess("plots.csv"))
    """
    found = guess_with_questions(source, {"sheet": sheet, "encoding": encoding, "header": header})
    for question in found.questions:
        warn(question.text, stacklevel=2)
    if found.left_out:
        warn(f"These were not taken as traits: {listing(found.left_out)}.", stacklevel=2)
    return found.roles


def guess_with_questions(source: Any, given: Mapping[str, Any]) -> Guess:
    """The `given` arguments of `read_trial` stand, and answer the questions about them."""
    given = {name: value for name, value in given.items() if value is not None}
    name, cells, sheet = _looked_at(source, given)
    found = guessed(name, cells)
    taken = {
        header_key(one)
        for role in given.keys() & _ROLES
        for one in np.atleast_1d(np.array(given[role], dtype=object))
    }
    roles = {}
    for role, value in found.roles.items():  # A column that was given a role has no other.
        if isinstance(value, list):
            roles[role] = [one for one in value if header_key(one) not in taken]
        elif not isinstance(value, str) or header_key(value) not in taken:
            roles[role] = value
    questions = [
        one
        for one in found.questions
        if one.option not in given
        and not taken & {*map(header_key, re.findall('"(.*?)"', one.text))}
    ]
    return Guess(roles | sheet | given, questions, found.left_out)


def further_roles(source: Any, given: Mapping[str, Any]) -> dict[str, Any]:
    """`given`, with a field book's roles. With no traits, any table's roles are guessed."""
    if "traits" in given:
        try:
            cells = {} if {"row", "col"} <= given.keys() else _looked_at(source, given)[1]
        except InputError:  # The reader says what is wrong, or finds the header by its names.
            cells = {}
        if not book_roles([Column(*one) for one in cells.items()]):
            return dict(given)
    roles, questions, _ = guess_with_questions(source, given)
    if questions:
        raise InputError(
            " ".join(f"{one.text} (--{one.option})" for one in questions)
            + " sagm check shows the whole guess. Naming the traits turns it off.",
            option=questions[0].option,
        )
    return roles


def _looked_at(
    source: Any, given: Mapping[str, Any]
) -> tuple[str, dict[str, list[str]], dict[str, str]]:
    """Its name, its columns, and its sheet if it has several."""
    seen = preview(source, given.get("sheet"), given.get("encoding"), given.get("header"))
    if seen.error:
        raise seen.error
    name = Path(source).name if seen.line else "The DataFrame"
    return name, seen.columns, {"sheet": str(seen.sheet)} if len(seen.sheets) > 1 else {}
