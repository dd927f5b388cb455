"""The options of `read_trial` and `fit`. The sampler's are in `sagm.runtime.settings`."""

from collections.abc import Callable, Container, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from typing import Any

from sagm.runtime.option import FILE, FITTING, MEASURED, MODEL, PLACES, TABLE, option, options_of
from sagm.runtime.settings import SAMPLER, SamplerOptions

Names = str | Sequence[str]


@dataclass(frozen=True)
class DataOptions:
    traits: Names | Mapping[str, Names] | None = option(
        "traits",
        "The measured columns, in order. A trait may affect later ones in the next plot, never "
        "earlier ones.",
        "Each crop may have its own. With no category, each row is then a plot that the crops "
        "share, and a column that is every crop's, such as weeds, is of the whole plot. Without "
        "traits, the roles that are not given are guessed, and any doubt stops the read.",
        control=(MEASURED, "Traits"),
        common=True,
    )
    category: str | None = option(
        "column",
        "The column of crops. Leave it out for one crop.",
        "That is the single-Psi model. A category in which every trait is blank, such as a hedge, "
        "counts only as a neighbour.",
        control=(MEASURED, "Crop"),
        common=True,
    )
    row: str | None = option(
        "column",
        "The plot's row.",
        "Positions are numbers in any unit, letters, labels or degrees.",
        control=(PLACES, "Row"),
        common=True,
    )
    col: str | None = option(
        "column", "The plot's column.", control=(PLACES, "Column"), common=True
    )
    _: KW_ONLY
    group: Names | None = option(
        "columns",
        "Blocks, sites or pots, which neighbours never cross.",
        default=(),
        control=(PLACES, "Block, site or pot"),
        common=True,
    )
    season: str | None = option(
        "column",
        "The year, if the same plots were grown again.",
        control=(PLACES, "Season"),
        common=True,
    )
    neighbours: Any = option(
        "rule",
        "Which plots are neighbours.",
        '"rook" (the default with positions), "queen", "row", "col", "diagonal", "group" (the '
        'default without), "knn:K", "radius:R", a .gal or .gwt file, an edge list or a libpysal '
        "graph.",
        control=(PLACES, "Neighbours"),
        common=True,
    )
    outcome: Names | Mapping[str, str] | None = option(
        "outcome",
        "The trait that decides whether mixing pays.",
        "Each crop may have its own. By default it is the only trait, or the one called yield.",
        control=(MEASURED, "Harvest"),
        common=True,
    )
    system: str | None = option(
        "column",
        "What was sown, such as sole maize or maize + bean.",
        control=(MEASURED, "What was sown"),
        common=True,
    )
    variety: str | Mapping[str, str] | None = option(
        "variety",
        "The column of varieties. Each acts on its own plots, and on its neighbours.",
        "Where crops share a row, name each crop's column.",
        control=(MEASURED, "Variety"),
        common=True,
    )
    treatment: Names | None = option(
        "columns",
        "Columns whose levels are compared, such as nitrogen.",
        "They may change the neighbours' effects. One that only mixtures have, such as a ratio of "
        "rows, may be blank in the sole plots.",
        control=(MEASURED, "Treatment"),
        common=True,
    )
    covariates: Names | None = option(
        "columns",
        "Columns to adjust for, such as the size at planting.",
        default=(),
        control=(FITTING, "Adjust for"),
        common=True,
    )
    missing: str | None = option(
        "choice",
        "What to do where a value was lost.",
        choices={
            None: "Leave lost values out",
            "error": "Stop, and tell me",
            "drop": "Leave out plots with no position too",
            "model": "Estimate them",
        },
        control=(FITTING, "Missing values"),
    )
    share: Mapping[str, float] | None = option(
        "share",
        "Each crop's share of the land in strips, or of its sole sowing rate in shared plots and "
        "pots, as in maize=0.6, bean=0.4.",
        "By default it comes from positions in metres, or else from counts of plots.",
        control=(FITTING, "Each crop's share"),
    )
    random: Names | None = option(
        "columns",
        "Columns with random effects, such as families, or main plots with no path.",
        'Main plots that paths set apart get theirs unasked, unless this is "none".',
        control=(FITTING, "Random effects"),
    )
    merge: Mapping[str, str] | None = option(
        "merge",
        "Give the same new name to crops that should be one.",
        'The old name "*" stands for all the others. A dict maps each old name to its new one.',
        control=(FILE, "Merge crops"),
    )
    long: Sequence[str] | None = option(
        "pair",
        "For a row per plot and trait: the column of trait names, then that of values.",
        default=(),
        control=(FILE, "Column of trait names"),
    )
    average: bool = option(
        "switch",
        "Use the mean of a plot's rows, or of columns such as yield 1 and yield 2.",
        default=False,
        control=(FILE, "Average the rows of a plot"),
    )
    cuts: str | None = option(
        "column",
        "The column that numbers a plot's cuts, which are added up.",
        control=(FILE, "Cut"),
    )
    id: str | None = option(
        "column",
        "The column of plots. Rows with one id are one plot's crops, or its subsamples.",
        "A neighbour file or graph refers to these ids.",
        control=(FILE, "Plot id"),
        common=True,
    )
    factors: Names | None = option(
        "columns",
        "The columns to adjust for whose numbers are labels.",
        "By default, those that are the group or have a name such as block, rep, site or year. "
        "Text is always a factor.",
        control=(FILE, "Numbers that are labels"),
    )
    na: Names | None = option(
        "texts",
        "Further spellings of a missing value, such as -999.",
        "On the command line, write --na=-999.",
        default=(),
        control=(FILE, "Code for a missing value"),
    )
    decimal: str | None = option(
        "choice",
        "For a file that does not make its decimal mark plain.",
        choices={None: "As the file shows", ".": "Point: 1.5", ",": "Comma: 1,5"},
        control=(FILE, "Decimal mark"),
    )
    encoding: str | None = option(
        "text", "Such as cp1250, if names come out wrong.", control=(FILE, "Text encoding")
    )
    step: float | Sequence[float] | None = option(
        "distances",
        "The distance between adjacent plots: one number, or two for rows and then columns.",
        "By default it is found.",
        control=(FILE, "Distance between plots"),
    )
    degrees: bool | None = option(
        "either",
        "Whether the row and the column are latitude and longitude.",
        "By default their names tell.",
        control=(FILE, "Units of the positions"),
    )
    match_case: bool = option(
        "switch",
        "For labels that differ only in letter case, spaces or leading zeros.",
        default=False,
        control=(FILE, "Keep apart labels that are spelt nearly alike"),
    )
    sheet: str | None = option("text", "The workbook's sheet.", control=(TABLE, "Sheet"))
    header: int | None = option(
        "integer", "Read only the table with its header there.", control=(TABLE, "Header on line")
    )
    decay: float | None = option(
        "number", "With knn, radius or a GWT file, weight each neighbour by 1 / distance^decay."
    )
    neighbours_by: str | None = option(
        "choice",
        "What the numbers in a GAL or GWT file are.",
        choices={"id": "The plots' ids", "row": "Their rows", None: "Ids, if the plots have them"},
    )
    link_weights: bool = option("switch", "Weight links by a GWT's third column.", default=False)


@dataclass(frozen=True, kw_only=True)
class GraphOptions:
    soil: str = option(
        "choice",
        "Neighbours share their soil, and that can pass for an effect.",
        'A spatial field allows for it, given positions. "none" is the paper\'s model.',
        default="auto",
        choices={
            "auto": "Allow for it where possible",
            "field": "Always allow for it",
            "none": "Ignore it",
        },
        control=(FITTING, "Soil"),
    )
    same: bool = option(
        "switch",
        "Also estimate the effects of neighbours of a plot's own crop.",
        default=False,
        control=(FITTING, "Compare with neighbours of the same crop"),
    )
    joint: bool = option(
        "switch",
        "Make one partly pooled fit, in place of one for each pair.",
        default=False,
        control=(FITTING, "Fit many crops together, and rank them"),
    )
    log: Names = option(
        "columns",
        "The traits that the graph takes on the log scale. Their effects are percentages.",
        default=(),
        control=(MODEL, "Traits on the log scale"),
    )
    sides: bool = option(
        "switch",
        "Tell neighbours apart by the side on which they stand.",
        default=False,
        control=(MODEL, "Estimate an effect for each side"),
    )
    diagonal: str | None = option(
        "choice",
        "A trait's effect on itself next door, which both directions share.",
        "It is also allowed where it is all that one trait leaves.",
        choices={None: "Where the data call for it", "zero": "Never", "shared": "Always allowed"},
        control=(MODEL, "A trait competing with itself"),
    )
    constraint: str | None = option(
        "choice",
        "The restriction that lets the effects be told apart.",
        "With known effects, or with neither category nor variety, the default is informative. "
        "Otherwise it is triangular.",
        choices={
            None: "As suits the trial",
            "triangular": "By the order of the traits",
            "symmetric": "The same both ways",
            "informative": "All are free but the known ones",
        },
        control=(MODEL, "Direction of effects"),
    )
    theta: str = option(
        "choice",
        "How a plot's traits vary together: the precision matrix.",
        default="shared",
        choices={"shared": "The same in both crops", "separate": "Each crop has its own"},
        control=(MODEL, "Dependence within a plot"),
    )
    prior: str = option(
        "choice",
        "The prior on the effects: normal, or normal-gamma for sparse ones.",
        default="normal",
        choices={"normal": "Leave them as they are", "ng": "Shrink them to zero"},
        control=(MODEL, "Small effects"),
    )
    triangular: Sequence[str] = option(
        "pair",
        'The free triangles. With "upper", and not "lower", earlier traits may affect later ones.',
        default=("upper", "upper"),
    )
    known: Any = option(
        "file", "A table of known effects: from_category, from_trait, to_trait, mean and sd."
    )
    spatial: str | None = option(
        "choice",
        "How many Psi. By default, one for each category.",
        choices={"none": "No effects", "one": "One for both directions", "two": "One for each"},
    )
    support: str | None = option(
        "choice",
        "Where Psi may lie.",
        choices={
            "stable": "Spillovers fade",
            "positive": "det R > 0",
            "invertible": "det R has either sign",
            None: "Stable where the traits have one order, and in pots; otherwise positive",
        },
    )
    psi_sd: float = option("number", "The normal prior's sd, for standardised traits.", default=1.0)
    theta_rate: float = option("number", "The prior's rate on Theta's diagonal.", default=0.5)
    kappa: float = option("number", "The normal-gamma prior's local shape.", default=0.1)
    b0: float = option("number", "The normal-gamma prior's global shape.", default=0.01)
    b1: float = option("number", "The normal-gamma prior's global rate.", default=0.01)


@dataclass(frozen=True, kw_only=True)
class BatchOptions:
    workers: int = option("integer", "How many fits, such as of pairs, run at once.", default=1)
    scheduler: str | None = option("text", "The address of a Dask cluster to run them on.")


@dataclass(frozen=True)
class _Source:
    source: Any


@dataclass(frozen=True)
class _Trial:
    trial: Any


# A dataclass lists the fields of its last base first.
@dataclass(frozen=True)
class ReadArguments(DataOptions, _Source):
    """The signature of `read_trial`."""


@dataclass(frozen=True, kw_only=True)
class FitArguments(BatchOptions, SamplerOptions, GraphOptions, DataOptions, _Trial):
    """The signature of `fit`."""

    on_harvest: Callable[[Any], object] | None = option(
        None,
        "A function that gets the harvest's result, with no graph, before the graph is sampled. It "
        "is not called where there is no graph to wait for.",
    )


DATA, GRAPH, BATCH = map(options_of, (DataOptions, GraphOptions, BatchOptions))
OPTIONS = DATA | GRAPH | SAMPLER | BATCH


def among(options: Container[str], given: Mapping[str, Any]) -> dict[str, Any]:
    """Those of the `given` keywords that are some of these options."""
    return {name: value for name, value in given.items() if name in options}
