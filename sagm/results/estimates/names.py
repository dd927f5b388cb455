"""Each crop's own names for its traits. Inside, a trait has one name for all the crops."""

from dataclasses import replace
from typing import Any

import pandas as pd

from sagm.messages import Message
from sagm.model.labels import Labels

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
    """A row that is of no one crop keeps the joined names."""
    if labels.own_traits is None:
        return table
    own = {
        column: list(map(labels.own_name, table[owner], table[column]))
        for column, owners in _WHOSE.items()
        for owner in owners
        if column in table and owner in table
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
    return replace(message, values=values)
