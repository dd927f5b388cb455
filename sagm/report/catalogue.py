"""Which pictures a fit has, with their titles and captions. Nothing here needs Matplotlib."""

import pandas as pd

from sagm.harvest.estimates.comparisons import SOLE_PLOTS
from sagm.harvest.estimates.forecasts import has_strips
from sagm.harvest.estimates.mixture import RATIO
from sagm.report.answer import answering, differing
from sagm.report.tables import by_level, placed
from sagm.results.fit import Fit
from sagm.results.order import HARVEST, MORE, SOW, TRAITS

# Each one's title, caption and part of the report. The first that a fit has goes with its answer.
PICTURES = {
    "pairs": ("Pairs of varieties", "What each pair of varieties gives.", SOW),
    "ratio": (
        "Land equivalent ratio",
        "Each crop's share of what it gives alone. Mixing pays where they add up to more than 1.",
        HARVEST,
    ),
    "varieties": (
        "Varieties",
        "Each variety's own effect, its effect on each neighbour, and both together in a pure "
        "stand.",
        SOW,
    ),
    "border": ("Across a strip", "Plots by their distance from the other crop.", HARVEST),
    "means": ("Means", "The plots' values, and each fitted mean with its 95% interval.", HARVEST),
    "strips": ("Widths of strip", "What to expect from strips of other widths.", SOW),
    "mixing": (
        "Crops as neighbours",
        "The categories ranked as neighbours, then each effect of a trait that is clear.",
        TRAITS,
    ),
    "contrasts": (
        "Kinds of neighbour",
        "The effect of the other category, less that of a plot's own kind.",
        TRAITS,
    ),
    "chain": (
        "Chain graph",
        "Arrows are neighbour effects, dotted lines are within-plot dependence, and width is size. "
        "A plain line has no direction.",
        TRAITS,
    ),
    "seasons": ("Season by season", "The main estimates in each season, and in all.", HARVEST),
    "levels": ("Level by level", "The main estimates at each level, and at all.", HARVEST),
    "intervals": ("Effects of traits", "In standard deviations of each trait.", MORE),
    "psi": ("Effects of traits, as a grid", "The posterior mean of each neighbour effect.", MORE),
    "partial": (
        "Within a plot",
        "Partial correlations, given the other traits. They are of what is left once the "
        "neighbours' effects are taken out.",
        MORE,
    ),
    "field": ("Map of the traits", "The traits on the field.", MORE),
    "soil": ("Map of the soil", "Each trait as measured, and what the soil adds to it.", MORE),
    "impacts": ("Spillovers", "Their size, by the number of steps that they travel.", MORE),
    "trace": ("Traces of the sampler", "Chains that agree overlap in one even band.", MORE),
}


def picture_kinds(fit: Fit) -> list[str]:
    """Those that have something to show, with the answer's first."""
    position, first = placed(fit)[0], ""
    shown: dict[str, object] = {"field": position.size and not pd.isna(position).any()}
    shown |= {kind: len(by_level(fit, kind == "seasons")) for kind in ("seasons", "levels")}
    if fit.harvest_part:
        judge, design = fit.harvest_judge, fit.design
        ratios = [one.row(RATIO) for _, one in answering(judge) if len(one.parts) > 1]
        shown |= {
            "pairs": judge.ranks_pairs,
            "ratio": any(one and one.keys["reference"] == SOLE_PLOTS for one in ratios),
            "varieties": judge.varieties,
            "means": judge.harvest.fitted and (len(design.systems) > 1 or design.treatments),
            "border": design.in_strips and judge.presence(),
            "strips": has_strips(design) and fit.strips([1, 2, 4])["mean"].notna().any(),
        }
        if (factors := differing(judge)) and not (shown["ratio"] or shown["pairs"]):
            first = "seasons" if factors[0] is design.season else "levels"
    if fit.graph_part:
        record, few = fit.record, len(fit.categories) <= 2
        acts = few and record.has_effects
        shown |= {
            "chain": few and fit.effects()["selected"].any(),
            "intervals": acts,
            "psi": acts and len(fit.traits) > 1,
            "mixing": record.is_ranked,
            "contrasts": record.labels.choices.same and len(fit.contrasts()),
            "impacts": acts and record.has_impacts,
            "partial": len(fit.traits) > 1,
            "field": shown["field"] and not record.model.has_soil,
            "soil": record.model.has_soil,
            "trace": True,
        }
    return sorted(filter(shown.get, PICTURES), key=lambda kind: kind != first)
