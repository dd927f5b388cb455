"""The sentence for each code of `findings()`."""

from sagm.runtime.messages import Message
from sagm.wording import effects, levels, mixture, presence, varieties
from sagm.wording.phrases import Sentence, filled

_NO_GRAPH = {
    "no_neighbours": "no plot has a neighbour. That needs positions, or pots.",
    "unequal_traits": "that needs equally many traits of each crop, which are paired in order.",
    "one_trait_shared": "each crop has one trait, and they share their plots.",
    "one_trait_varieties": "that needs a second trait, such as height, beside the varieties.",
    "few_plots": "too few plots are mixed.",
    "pair": "each pair of crops has a graph of its own.",
}
_SENTENCES: dict[str, Sentence] = {
    **effects.SENTENCES,
    **levels.SENTENCES,
    **mixture.SENTENCES,
    **presence.SENTENCES,
    **varieties.SENTENCES,
    "discrete": lambda trait, kind, named: (
        f"{trait} is read as {kind}."
        + " Its variance follows its mean." * (kind == "a count")
        + " Higher is not taken to be better." * (not named)
    ),
    "harvest_not_converged": "The harvest's sampler failed its checks, so its findings are not "
    "firm.",
    "no_graph": lambda reason: (
        f"Through which traits neighbours act was not estimated: {_NO_GRAPH[reason]}"
    ),
}


def worded(message: Message) -> str:
    return filled(_SENTENCES[message.code], message.values)
