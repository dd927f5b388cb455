"""The page's controls. Each but a few is named as the argument of `sagm.fit` that it sets."""

from dataclasses import dataclass, field
from typing import Literal

Kind = Literal["column", "columns", "choice", "check", "text", "number", "names"]


@dataclass(frozen=True)
class Control:
    """A choice's `options` have their words, and "" is its default. "names" rename labels."""

    name: str
    label: str
    kind: Kind
    hint: str = ""
    options: dict[str, str] = field(default_factory=dict)


@dataclass(frozen=True)
class Section:
    title: str
    folded: bool
    controls: tuple[Control, ...]


_MEASURED = (
    Control(
        "traits",
        "Traits",
        "columns",
        "Their order matters: a trait may affect later ones in the next plot, never earlier ones.",
    ),
    Control("outcome", "Harvest", "columns", "The trait that decides whether mixing pays."),
    Control("category", "Crop", "column", "Leave it empty for one crop."),
    Control("system", "What was sown", "column", "A label such as sole maize, or maize + bean."),
    Control("variety", "Variety", "columns", "To learn what each variety does to its neighbours."),
    Control("treatment", "Treatment", "columns", "Such as nitrogen. Its levels are compared."),
)
_PLACES = (
    Control("row", "Row", "column"),
    Control("col", "Column", "column"),
    Control(
        "group", "Block, site or pot", "columns", "Plots in different ones are never neighbours."
    ),
    Control("season", "Season", "column", "Only if the same plots were grown more than once."),
    Control(
        "neighbours",
        "Neighbours",
        "choice",
        options={
            "": "Plots that share a side, or a pot",
            "row": "Adjacent plots in the same row",
            "col": "Adjacent plots in the same column",
            "queen": "Plots that share a side or a corner",
            "diagonal": "Plots that share only a corner",
            "group": "All in the same block, site or pot",
            "knn": "The nearest few",
            "radius": "All within a distance",
        },
    ),
    Control("reach", "How many, or how far", "number", "A distance is in the positions' units."),
)
_FIT = (
    Control("covariates", "Adjust for", "columns", "Such as the size at planting."),
    Control(
        "missing",
        "Missing values",
        "choice",
        options={
            "": "Leave lost values out",
            "drop": "Leave out plots with no position too",
            "error": "Stop, and tell me",
            "model": "Estimate them",
        },
    ),
    Control(
        "soil",
        "Soil",
        "choice",
        "Neighbours share their soil, and that can pass for an effect.",
        {"": "Allow for it where possible", "field": "Always allow for it", "none": "Ignore it"},
    ),
    Control(
        "share",
        "Each crop's share",
        "text",
        "Of the land in strips, or of its sowing rate in shared plots, as in maize=0.6, bean=0.4.",
    ),
    Control("random", "Random effects", "columns", "Such as main plots with no path, or families."),
    Control("same", "Compare with neighbours of the same crop", "check"),
    Control("joint", "Fit many crops together, and rank them", "check"),
)
_FILE = (
    Control("own_traits", "Each crop has its own traits", "check", "Then say whose each trait is."),
    Control("merge", "Merge crops", "names", "Give the same name to those that should be one."),
    Control("long_traits", "Column of trait names", "column", "For a row per plot and trait."),
    Control("long_values", "Column of their values", "column"),
    Control("average", "Average the rows of a plot", "check", "Or columns such as yield 1 and 2."),
    Control("cuts", "Cut", "column", "It numbers a plot's cuts, which are added up."),
    Control("id", "Plot id", "column", "Rows with one id are one plot's crops, or its subsamples."),
    Control("factors", "Numbers that are labels", "columns", "Of the columns to adjust for."),
    Control("na", "Code for a missing value", "text", "Such as -999. Put spaces between several."),
    Control(
        "decimal",
        "Decimal mark",
        "choice",
        options={"": "As the file shows", ".": "Point: 1.5", ",": "Comma: 1,5"},
    ),
    Control("encoding", "Text encoding", "text", "Such as cp1250, if names come out wrong."),
    Control("step", "Distance between plots", "text", "One number, or two: rows, then columns."),
    Control(
        "degrees",
        "Units of the positions",
        "choice",
        options={
            "": "As the headings say",
            "yes": "Latitude and longitude",
            "no": "Plain distances",
        },
    ),
    Control("match_case", "Keep apart labels that are spelt nearly alike", "check"),
)
_MODEL = (
    Control("log", "Traits on the log scale", "columns", "Their effects are then percentages."),
    Control("sides", "Estimate an effect for each side", "check"),
    Control(
        "diagonal",
        "A trait competing with itself",
        "choice",
        options={"": "Where the data call for it", "shared": "Always allowed", "zero": "Never"},
    ),
    Control(
        "constraint",
        "Direction of effects",
        "choice",
        options={
            "": "As suits the trial",
            "triangular": "By the order of the traits",
            "symmetric": "The same both ways",
        },
    ),
    Control(
        "theta",
        "Dependence within a plot",
        "choice",
        options={"": "The same in both crops", "separate": "Each crop has its own"},
    ),
    Control(
        "prior",
        "Small effects",
        "choice",
        options={"": "Leave them as they are", "ng": "Shrink them to zero"},
    ),
    Control("seed", "Seed", "number", "The same seed gives the same numbers."),
    Control("draws", "Draws in each chain", "number", "If empty, as many as are needed."),
)
SECTIONS = (
    Section("What was measured", False, _MEASURED),
    Section("Where the plots are", False, _PLACES),
    Section("How to fit", False, _FIT),
    Section("More about the file", True, _FILE),
    Section("More about the model", True, _MODEL),
)
# These stand with the file, and in no section.
_TABLE = (Control("sheet", "Sheet", "text"), Control("header", "Header on line", "number"))
CONTROLS = {one.name: one for part in (*(s.controls for s in SECTIONS), _TABLE) for one in part}
