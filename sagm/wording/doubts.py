"""What follows a finding's first sentence: why it is not firm."""

from collections.abc import Callable
from typing import Any

DOUBTS = {
    "chance": "Among so many estimates, chance alone could make this one stand out.",
    "sampler": "The sampler failed its checks, so do not rely on it.",
    "structure": "The pattern left in the field could be its cause.",
    "noisy_borders": "Plots beside the other crop vary more than the rest, so the interval is too "
    "narrow.",
    "prior": "The data cannot tell this from other effects.",
    "direction": "The layout cannot tell the kind of neighbour from its direction.",
    "blocks": "The small blocks bias it.",
    "soil": "This fit has no term for the soil, which would look the same.",
    "shared": "Anything that the crops share in their plot would look the same.",
    "repeats": "It would not stand out if the groups are the same plots again.",
    "values": "Check those values, and fit again.",
    "effects": "The effects behind it are themselves in doubt.",
    "apart": "The two kinds of plot are in different groups, which may differ in other ways too.",
    "one_sole_plot": "With one sole plot, the interval cannot include how much such plots differ.",
    "one_mixed_plot": "With one mixed plot, the interval cannot include how such plots differ.",
    "main_plots": "The main plots have no random effect, so the interval is too narrow.",
    "misfit": "Too many values lie far from what the model expects.",
    "shares": "That depends on each crop's share of the land, which the file does not give.",
    "inner_rows": "Inner rows stand for the crop alone, and they may gain or lose too.",
    "outcome": "No trait is known to be the harvest.",
    "levels": "This is an average over levels that firmly differ, so go by each level's figure.",
    "one_main_plot": "Each level has one main plot, so the interval cannot include how such plots "
    "differ.",
    "level_without_controls": "Some levels of the treatment have no such plots to compare with.",
    "outer_rows": "Those rows all lie at an open edge, where plants often grow differently.",
    "blanks": "Blank values gather beside the other crop. If those plants failed there, the harm "
    "is larger than this, so its size is not firm.",
    "relatives": "Related varieties side by side would look the same.",
}


def why(doubt: str | None) -> str:
    return f" {DOUBTS[doubt]}" if doubt in DOUBTS else ""


def without_them(without: dict[str, Any] | None, said: Callable[[list[float]], str]) -> str:
    """`said` words the estimate that the trial gives without its doubtful values."""
    if not without:
        return ""
    figure = said(without["estimate"])
    return f" A few doubtful values move this ({without['places']}). Without them it is {figure}."
