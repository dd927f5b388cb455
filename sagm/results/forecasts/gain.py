"""How a gain at the border carries over to plots with more or fewer neighbours of another kind."""

import numpy as np

from sagm.arrays import Array
from sagm.errors import check_choice
from sagm.field.layout.neighbours import is_rule
from sagm.model.arrangement import is_grid
from sagm.model.labels import Labels
from sagm.model.terms import CONTACT, Links, contact
from sagm.results.record import Record

_ASSUMPTIONS = {
    "adds": "the gain adds up over neighbours",
    "saturates": "the gain saturates at one neighbour",
}
_ALIKE = 0.25  # Border plots within this share of the trial's exposure need no assumption.


def has_contact(record: Record) -> Array:
    """Which categories have a contact term."""
    owners = [term.category or 0 for term in record.model.means if term.kind == CONTACT]
    return np.isin(range(len(record.labels.categories)), owners)


def assumed_gain(record: Record, gain: str | None) -> str:
    """A fit from before format 3 keeps the assumption that it was given."""
    if gain is None:
        return "adds" if record.made_in > 2 or record.labels.by_link else "saturates"
    check_choice("gain", gain, tuple(_ASSUMPTIONS))
    return gain


def _exposure(labels: Labels, links: Links, category: Array) -> Array:
    """Each plot's neighbours of other categories.

    On a grid they are counted, since every layout has the trial's rule. A pot or a list has
    neighbours of another kind than a layout, so there they are a share of a usual plot's.
    """
    count = np.bincount(links.plot, minlength=len(category))
    other = category[links.plot] != category[links.neighbour]
    share = np.bincount(links.plot, links.share * other, len(category))
    reading = labels.choices.reading
    is_counted = is_grid(labels.position) and reading.in_strips and is_rule(reading.neighbours)
    return np.asarray(share * count / (1 if is_counted else np.median(count[count > 0])))


def _on_the_border(record: Record, values: Array, category: Array) -> Array:
    """For each category, the mean of those of its values that are above zero."""
    count = len(record.labels.categories)
    plots = np.bincount(category, values > 0, count)
    return np.asarray(np.bincount(category, values, count) / np.where(plots > 0, plots, np.nan))


def _grown(record: Record) -> Array:
    labels = record.labels
    exposure = _exposure(labels, Links.of(labels.links, labels.position), labels.category)
    return _on_the_border(record, exposure, labels.category)


def border_weight(record: Record, category: Array, links: Links, weight: Array, gain: str) -> Array:
    """What multiplies the contact term in a layout whose own `weight` on other categories is given.

    That weight already adds up where each link counts, and elsewhere it saturates.
    """
    labels = record.labels
    if len(labels.categories) == 1 or labels.by_link == (gain == "adds"):
        return weight
    if gain == "adds":
        return np.nan_to_num(_exposure(labels, links, category) / _grown(record)[category])
    usual = _on_the_border(record, contact(record.model.lags), labels.category)
    return np.nan_to_num((weight > 0) * usual[category])


def assumption(record: Record, category: Array, links: Links, gain: str) -> str:
    """In words, if this layout's figures rest on it."""
    new = _on_the_border(record, _exposure(record.labels, links, category), category)
    rests = (np.abs(new / _grown(record) - 1) > _ALIKE) & has_contact(record)
    return _ASSUMPTIONS[gain] if rests.any() else ""
