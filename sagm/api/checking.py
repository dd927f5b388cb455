"""What can be said of a file, and of a trial, without sampling."""

from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from sagm.api.preparation import request, studies
from sagm.design.design import Design
from sagm.harvest.verdicts.findings import cautions_of_design
from sagm.reading.files.preview import preview as first_cells
from sagm.reading.guess.column import labels
from sagm.reading.guess.roles import Question, guessed
from sagm.reading.trial import Trial
from sagm.results.methods import understood
from sagm.runtime.errors import InputError
from sagm.runtime.files import PathLike
from sagm.wording.messages import worded


@dataclass(frozen=True)
class Preview:
    """A file's table, before its columns have roles.

    Attributes:
        sheets, sheet: A workbook's sheets, and the one that was read. A text file has none.
        line: That of the header.
        columns: The first cells under each heading, as text.
        roles: What `guess` gives.
        questions: The guess's doubts. Each has its `text`, and the `option` that answers it.
        error: Why there is no table, or no guess. The sheets are listed even then.
    """

    sheets: list[str]
    sheet: str | None
    line: int | None
    columns: dict[str, list[str]]
    error: InputError | None = None
    roles: dict[str, Any] = field(default_factory=dict)
    questions: list[Question] = field(default_factory=list)

    def labels(self, column: str) -> list[str]:
        """Its different values."""
        return labels(self.columns[column])


def preview(
    path: PathLike,
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    header: int | None = None,
) -> Preview:
    """A first look at a file. The arguments are `read_trial`'s."""
    found = first_cells(file := Path(path).expanduser(), sheet, encoding, header)
    seen = Preview(found.sheets, found.sheet, found.line, found.columns, found.error)
    if seen.error:
        return seen
    try:
        guess = guessed(file.name, found.columns)
    except InputError as error:
        return replace(seen, error=error)
    return replace(seen, roles=guess.roles, questions=guess.questions)


@dataclass(frozen=True)
class Check:
    """A trial that is ready to fit. `notes` are those that the fit would add to the trial's own."""

    trial: Trial
    design: Design
    notes: list[str]
    understood: str

    def __repr__(self) -> str:
        notes = (f"Note: {note}" for note in self.notes)
        return "\n".join([*notes, str(self.design), f"Understood as: {self.understood}"])


def check(trial: Any, **options: Any) -> Check:
    """Build all that `fit` would sample, and raise any error that it would raise before then.

    Args:
        trial, options: As for `fit`.

    Returns:
        The `Check`. Printing it says what trial was `understood`.

    Example:
        >>> print(sagm.check("plots.csv", traits="yield", category="crop", row="row", col="col"))
    """
    asked = request(trial, options)
    found = studies(asked.trial, asked.options)
    said = list(map(worded, cautions_of_design(found.design)))
    for study in found.models:
        said += [*study.labels.notes, *map(worded, study.cautions)]
    notes = [one for one in dict.fromkeys(said + found.skipped) if one not in asked.trial.notes]
    return Check(asked.trial, found.design, notes, understood(found.design))
