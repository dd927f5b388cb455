"""The options of `plan`."""

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from sagm.runtime.option import option, options_of


@dataclass(frozen=True)
class PlanArguments:
    """The signature of `plan`. `sagm.options.typed` reads these kinds of text."""

    kind: str
    _: KW_ONLY
    crops: str | Sequence[str] | None = option("names", "Two names, or one for varieties.")
    widths: int | Sequence[int] | None = option("widths", "Of the strips, in rows. By default 2.")
    varieties: int | Sequence[str] | Mapping[str, int | Sequence[str]] | None = option(
        "varieties", "Their number, or their names. In a mixture, each crop may have its own."
    )
    treatment: Mapping[str, Sequence[str]] | None = option(
        "levels", "The name and the levels of one treatment, which goes on main plots."
    )
    traits: str | Sequence[str] = option(
        "names", "What will be measured, with the harvest last.", default="yield"
    )
    spacing: float | Sequence[float] | Mapping[str, float] | None = option(
        "spacing", "The metres between drill rows: one number, or each crop's."
    )
    plot_length: float | None = option("length", "In metres. By default 2 in strips, and else 5.")
    seasons: int = option("integer", "On the same plots, with the same randomisation.", default=1)
    sites: int = option("integer", "Each has its own randomisation.", default=1)
    seed: int = option("integer", "The same seed gives the same plan.", default=1)
    blocks: int | None = option("integer", "At each site. By default there are four.")
    power: float | None = option(
        "fraction", "Instead of blocks: the chance wanted of a firm answer to the first question."
    )
    field: Sequence[float] | None = option(
        "sides",
        "The two sides of a site: in metres if the spacing is given, and else in plots. The plan "
        "has no more blocks than it holds, either way round.",
    )
    gain: float = option(
        "fraction", "The smallest that is worth finding. 0.2 is a ratio of 1.2.", default=0.2
    )
    cv: float | None = option(
        "fraction",
        "How much plots vary within a main plot, as a fraction of the yield. The default comes "
        "from real fields.",
    )
    main_plot_cv: float | None = option("fraction or 0", "Likewise, main plots within a block.")
    like: Any = option(
        "file", "Instead of those two: an earlier fit, or its file, whose land this is to be like."
    )


PLAN = options_of(PlanArguments)
