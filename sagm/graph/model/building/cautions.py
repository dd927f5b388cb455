"""The cautions about a graph that need no draws."""

import numpy as np

from sagm.graph.model.building.plots import Plots
from sagm.graph.model.choices import Choices
from sagm.graph.model.feedback.blocks import odd_share
from sagm.graph.model.restrictions import FREE, too_few_known
from sagm.graph.model.spec import Model
from sagm.graph.model.terms import Links, contrasted, total_weights
from sagm.reading.text import key
from sagm.reading.trial import Trial
from sagm.reading.varieties import VARIETY_NAME
from sagm.runtime.messages import Message

_MOST_UNUSED = 0.55  # Alternating columns have about half of their links within a crop.
_CONFOUNDED, _PARTLY = 0.1, 0.5  # The overlap between the directions of two kinds of link.
_MANY, _RARE = 8, 30  # So many categories, with so few plots each, are probably varieties.


def cautions_of(model: Model, plots: Plots, choices: Choices) -> list[Message]:
    trial, cautions = plots.trial, []
    # Block effects bias the self-effects, unless they can be taken out of det R too.
    self_effects = model.table.role[np.diagonal(model.lag_index, axis1=1, axis2=2)] == FREE
    corrected = model.net_determinant and (model.ordered or len(model.lags) == 1)
    if (
        self_effects.any()
        and not corrected
        and odd_share(total_weights(model.lags), model.span) >= 1
    ):
        cautions.append(Message("block_bias"))
    if choices.constraint == "informative" and choices.spatial == "two":
        cautions += too_few_known(model.table, len(model.lags))
    if len(plots.categories) > 1 and not choices.same and trial.variety is None:
        i, j = trial.links.nonzero()
        share = float(np.mean(trial.category[i] == trial.category[j]))
        if share > _MOST_UNUSED and plots.design.mixed[plots.rows].all():
            cautions.append(Message("same_links_unused", {"share": share}))
    if contrasted(model.lags) and plots.position.size and not choices.sides:
        links = Links.of(plots.links, plots.position)
        same = plots.category[links.plot] == plots.category[links.neighbour]
        down = links.on("row-") + links.on("row+")
        if (overlap := 1 - abs(down[same].mean() - down[~same].mean())) < _PARTLY:
            code = "kind_confounded" if overlap < _CONFOUNDED else "kind_partly_confounded"
            cautions.append(Message(code))
    return cautions + _like_varieties(trial)


def _like_varieties(trial: Trial) -> list[Message]:
    """Varieties that were given as categories, or as a covariate."""
    options, sizes = trial.options, np.bincount(trial.category)
    if options.variety:
        return []
    if options.category and len(sizes) >= _MANY and np.median(sizes) <= _RARE:
        return [Message("like_varieties", {"column": options.category, "role": "category"})]
    return [
        Message("like_varieties", {"column": name, "role": "covariate"})
        for name in options.factors or ()
        if VARIETY_NAME.search(key(name))
    ][:1]
