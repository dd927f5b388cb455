"""Each crop's own names for its traits. Inside, a trait has one name for all the crops."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import pandas as pd

from sagm.graph.model.labels import Labels
from sagm.runtime.messages import Message
from sagm.wording.headings import Name, short_names

_WHOSE = {
    "from_trait": ["from_category"],
    "cause": ["from_category"],
    "to_trait": ["to_category"],
    "trait": ["to_category", "category"],
}
_WHOSE_VALUES = {
    "cause": "source",
    "causes": "source",
    "partners": "source",
    "trait": "target",
    "traits": "category",
}


def named(labels: Labels, table: pd.DataFrame) -> pd.DataFrame:
    """A copy with each crop's own names. A row that is of no one crop keeps the joined names."""
    own = {
        column: list(map(labels.own_name, table[owner], table[column]))
        for column, owners in _WHOSE.items()
        for owner in owners
        if labels.own_traits and column in table and owner in table
    }
    return table.assign(**own)


def named_in(labels: Labels, message: Message) -> Message:
    values: dict[str, Any] = dict(message.values)
    for key, owner in _WHOSE_VALUES.items():
        if labels.own_traits and key in values and (crop := values.get(owner)):
            names = values[key]
            values[key] = (
                labels.own_name(crop, names)
                if isinstance(names, str)
                else [labels.own_name(crop, name) for name in names]
            )
    headings = (name for c in range(len(labels.categories)) for name in labels.names(c))
    return with_short_names(headings, replace(message, values=values))


def with_short_names(headings: Iterable[str], message: Message) -> Message:
    return replace(message, values=_shortened(message.values, short_names(headings)))


def _shortened(value: Any, short: dict[str, Name]) -> Any:
    """With the traits' short names, but for those in an `order`, which goes into a command."""
    if isinstance(value, dict):
        return {k: v if k == "order" else _shortened(v, short) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return [_shortened(part, short) for part in value]
    if not isinstance(value, str) or value in short:
        return short[value] if isinstance(value, str) else value
    units = []
    for heading in sorted(short, key=len, reverse=True):
        if heading != short[heading] and heading in value:
            value = value.replace(heading, short[heading])
            units.append(short[heading].unit)
    name = Name(value)
    name.unit = units[0] if len(units) == 1 else ""
    return name
