"""A plan in words."""

from collections.abc import Iterator

import pandas as pd

from sagm.planning import questions
from sagm.planning.design import MIXTURE, STRIPS, Design
from sagm.planning.sowing import extent, most_blocks, plot_width, room_for
from sagm.planning.truth import CORRELATION, TRAIT_EFFECT, Truth
from sagm.reading.book import GUARD, SPACING
from sagm.runtime.errors import listing


def percent(chance: float) -> str:
    """An approximation promises nothing for certain."""
    return "under 5%" if chance < 0.05 else "over 95%" if chance > 0.95 else f"{chance:.0%}"


def title(design: Design, blocks: int, plots: pd.DataFrame) -> str:
    crops = listing(design.crops)
    if design.kind == STRIPS:
        what = f"{crops} alone and in {listing(f'{w}:{w}' for w in design.widths)} strips"
    elif design.kind == MIXTURE:
        what = f"{crops} alone, and together at half their sowing rates"
        counts = " by ".join(str(len(one)) for one in design.varieties)
        what += f", in {counts} varieties" * bool(counts)
    else:
        what = f"{len(design.varieties[0])} varieties of {crops}"
    parts = [f"{blocks} blocks of {what}"]
    parts += [f"under {len(design.levels)} levels of {design.treatment}"] * bool(design.treatment)
    parts += [f"at each of {design.sites} sites"] * (design.sites > 1)
    parts += [f"for {design.seasons} seasons"] * (design.seasons > 1)
    guards = plots.loc[plots[GUARD] != "", "plot"].nunique()
    return (
        f"{', '.join(parts)}: {plots['plot'].nunique() - guards:,} plots"
        f"{f' and {guards:,} guards' * bool(guards)}, on "
        f"{extent(design, plots['row'].max(), plots['col'].max())}."
    )


def aim(truth: Truth) -> str:
    if questions.asked(truth.design)[0] == questions.NEIGHBOURS:
        return "that the varieties differ as neighbours"
    return f"a land equivalent ratio of {1 + truth.gain:.3g}"


def holds(design: Design, room: int, is_turned: bool, power: float | None) -> str:
    """`power` is that of all the blocks that fit, if the plan has fewer."""
    assert design.field
    sides = "{:g} by {:g}".format(*design.field[:: -1 if is_turned else 1])
    return (
        f"{'Turned round, the' if is_turned else 'The'} field of {sides} "
        f"{'m' if design.spacing else 'plots'} holds "
        f"{'at least ' * (room < room_for(design))}{room} blocks"
        f"{'' if power is None else f', which would give a chance of {percent(power)}'}."
    )


def advice(truth: Truth, blocks: int, power: float, wanted: float, enough: int | None) -> str:
    start = f"With {blocks} blocks, the chance of firmly showing {aim(truth)} is {percent(power)}"
    if enough is None:
        return (
            f"{start}, and even {most_blocks(truth.design)} would not give {wanted:.0%}: aim at a "
            "larger gain, or find a more even field."
        )
    if enough > blocks:
        field = ", on a larger field," * (enough > room_for(truth.design))
        return f"{start}: sow {enough}{field} for a chance of {wanted:.0%}."
    return start + f", and {enough} would still give {wanted:.0%}" * (enough < blocks) + "."


def assumptions(truth: Truth) -> Iterator[str]:
    design, noise, asked = truth.design, truth.noise, questions.asked(truth.design)
    main_plots = f", and main plots by {truth.main_plot_cv:.1%}" * bool(truth.main_plot_cv)
    yield f"Plots vary by {noise.cv:.1%}{main_plots}, {noise.source}."
    if design.spacing:
        rows = listing(
            f"{m:g} m apart in {c}" for c, m in zip(design.crops, design.spacing, strict=True)
        )
        width = "one row" if design.kind == STRIPS else f"{plot_width(design):g} m"
        yield f"Rows are {rows}. A plot is {design.plot_length:g} m long, and {width} wide."
    elif design.kind == STRIPS:
        yield f"All rows are equally far apart. If not, correct the book's column {SPACING}."
    if len(design.crops) > 1:
        yield f"Each crop gives {truth.gain:.0%} more in the mixture than its share would alone."
    if design.varieties:
        yield (
            f"What a variety does to each neighbour has an sd of {truth.neighbour_sd:.1%} of the "
            "yield."
        )
    if questions.TRAIT in asked:
        yield (
            f"One sd more {design.traits[0]} in {design.crops[0]} costs the {design.crops[-1]} "
            f"beside it {TRAIT_EFFECT} sd of {design.traits[-1]}. In one plot, the two traits "
            f"correlate by {CORRELATION}."
        )
    if design.treatment:
        yield (
            f"At {design.treatment} {design.levels[-1]}, {design.crops[0]} alone gives "
            f"{truth.gain:.0%} more than at {design.levels[0]}."
        )
    if design.seasons > 1 or design.sites > 1:
        yield "The effects are the same in every season and at every site."


def table(power: pd.DataFrame) -> list[list[str]]:
    """With its headings."""
    rows = [["question", "chance of a firm answer", "95% interval"]]
    for one in power.itertuples():
        half = one.width / 2
        size = f"{half:.2f} sd" if one.question == questions.TRAIT else f"{half:.1%}"
        rows.append([one.question, percent(one.power), "" if pd.isna(half) else f"+/- {size}"])
    return rows
