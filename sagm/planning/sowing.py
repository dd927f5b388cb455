"""From a design to its field book: what is sown where, in randomised blocks."""

import itertools
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array
from sagm.planning.design import MIXTURE, STRIPS, VARIETIES, Design
from sagm.reading import book
from sagm.reading.guess.book import book_roles
from sagm.reading.guess.column import Column
from sagm.reading.text import clean
from sagm.runtime.errors import InputError

FEWEST_BLOCKS, MOST_BLOCKS, MOST_ROWS = 2, 40, 6000  # The last counts the rows of the book.
MAIN_PLOT, IS_MIXED = "main plot", "is mixed"  # The plan's own columns, which the book leaves out.
_LENGTH, _SOLE_WIDTH = 3, 4  # plots, of a main plot of strips or of one crop
_USUAL_SPACING = 0.5  # metres
_LONGEST_LINE, _TRIES = 20, 20  # plots in a row of a block; and draws of its varieties


class _Stand(NamedTuple):
    """One crop in one plot. `crop` and `variety` are places in the design's lists."""

    row: int
    col: int
    crop: int
    variety: int = 0
    mixed: bool = False
    width: int = 0
    guard: bool = False


Piece = list[_Stand]  # A main plot. Its first row and column are 0.
Pairs = set[frozenset[int]]


def _strips(design: Design, rng: np.random.Generator) -> list[Piece]:
    """A mixture starts in the middle of a strip, so that its guard rows go on with the pattern."""
    pieces = []
    for system in rng.permutation(2 + len(design.widths)).tolist():
        width = design.widths[system - 2] if system > 1 else 0
        crops = [system] * (_SOLE_WIDTH + 2)
        if width:
            first = int(rng.integers(2))
            crops = [(first + (at + width // 2) // width) % 2 for at in range(-1, 4 * width + 1)]
        pieces.append(
            [
                _Stand(row, col, crop, 0, bool(width), width, col in (0, len(crops) - 1))
                for row in range(_LENGTH)
                for col, crop in enumerate(crops)
            ]
        )
    return pieces


def _line_length(design: Design, count: int, guards: int) -> int:
    """Of equal rows, as long as the field and `_LONGEST_LINE` allow."""
    levels = len(design.levels)
    room = (_in_plots(design)[1] + 1) // levels - 1 - guards if design.field else _LONGEST_LINE
    return -(-count // -(-count // int(np.clip(room, 2, _LONGEST_LINE))))


def _mixture(design: Design, rng: np.random.Generator) -> Piece:
    """Each pair of varieties shares a plot, and each variety has one alone."""
    first, second = (
        [(crop, at) for at in range(len(design.varieties[crop]) if design.varieties else 1)]
        for crop in (0, 1)
    )
    plots = [*itertools.product(first, second), *((one,) for one in first + second)]
    length = _line_length(design, len(plots), 0)
    return [
        _Stand(place // length, place % length, crop, variety, len(plots[at]) > 1)
        for place, at in enumerate(rng.permutation(len(plots)).tolist())
        for crop, variety in plots[at]
    ]


def _order(
    count: int, length: int, met: Pairs, rng: np.random.Generator
) -> tuple[list[int], Pairs]:
    """Each plot takes the first variety of a random order that has met its neighbours least."""
    left, order, pairs = rng.permutation(count).tolist(), list[int](), Pairs()
    for place in range(count):
        beside = order[-1:] * bool(place % length) + order[-length:][:1] * (place >= length)
        new = (one for one in left if not any(frozenset((one, b)) in met for b in beside))
        left.remove(chosen := next(new, left[0]))
        order.append(chosen)
        pairs |= {frozenset((chosen, other)) for other in beside}
    return order, pairs


def _varieties(design: Design, met: Pairs, rng: np.random.Generator) -> Piece:
    """`met` holds the pairs that have been neighbours, and gains this main plot's."""
    count = len(design.varieties[0])
    length = _line_length(design, count, 2)
    order, pairs = _order(count, length, met, rng)
    for _ in range(_TRIES):
        if pairs & met:
            other = _order(count, length, met, rng)
            order, pairs = min((order, pairs), other, key=lambda one: len(one[1] & met))
    met |= pairs
    piece = []
    for row, col in np.ndindex(-(-count // length), length + 2):
        place = row * length + col - 1
        guard = not 0 < col <= length or place >= count
        piece.append(_Stand(row, col, 0, 0 if guard else order[place], guard=guard))
    return piece


def _block(design: Design, met: Pairs, rng: np.random.Generator) -> pd.DataFrame:
    """Its main plots lie side by side. Those without guard rows have a path between them."""
    rows, start, numbers = [], 0, itertools.count()
    for level in rng.permutation(len(design.levels)):
        if design.kind == STRIPS:
            pieces = _strips(design, rng)
        else:
            pieces = [
                _mixture(design, rng) if design.kind == MIXTURE else _varieties(design, met, rng)
            ]
        for piece, number in zip(pieces, numbers, strict=False):
            rows += [(*one._replace(col=start + one.col), level, number) for one in piece]
            start += max(one.col for one in piece) + 1 + (design.kind == MIXTURE)
    return pd.DataFrame(rows, columns=[*_Stand._fields, "level", MAIN_PLOT])


def _columns_of_strips(design: Design) -> int:
    return 2 * (_SOLE_WIDTH + 2) + sum(4 * width + 2 for width in design.widths)


def plot_width(design: Design) -> float:
    """In metres. A plot of strips is one row: this is their mean, with guards at the wider one."""
    assert design.spacing
    if design.kind != STRIPS:
        return _SOLE_WIDTH * max(design.spacing)
    guards = 2 * len(design.widths) / _columns_of_strips(design)
    return guards * max(design.spacing) + (1 - guards) * sum(design.spacing) / 2


def _in_plots(design: Design) -> tuple[int, int]:
    """The field's rows and columns."""
    assert design.field
    length, width = (design.plot_length, plot_width(design)) if design.spacing else (1, 1)
    return int(design.field[0] / length + 1e-9), int(design.field[1] / width + 1e-9)


def _one_block(design: Design) -> tuple[int, int, int]:
    """Its rows and columns of plots, and its rows in the book."""
    levels, counts = len(design.levels), [len(one) for one in design.varieties] or [1, 1]
    if design.kind == STRIPS:
        columns = levels * _columns_of_strips(design)
        return _LENGTH, columns, _LENGTH * columns
    if design.kind == VARIETIES:
        length = _line_length(design, counts[0], 2)
        rows, columns = -(-counts[0] // length), levels * (length + 2)
        return rows, columns, rows * columns
    pairs = counts[0] * counts[1]
    length = _line_length(design, pairs + sum(counts), 0)
    rows = -(-(pairs + sum(counts)) // length)
    return rows, levels * (length + 1) - 1, levels * (2 * pairs + sum(counts))


def most_blocks(design: Design) -> int:
    """As many as a plan takes, whatever the field."""
    each = _one_block(design)[2] * design.seasons * design.sites
    if FEWEST_BLOCKS * each > MOST_ROWS:
        raise InputError(
            f"One block, in all its seasons and sites, makes {each:,} rows of the field book, and "
            f"a plan takes {MOST_ROWS:,}. Plan fewer varieties, levels, seasons or sites.",
            option="varieties" if design.varieties else "sites",
        )
    return min(MOST_BLOCKS, MOST_ROWS // each)


def _abreast(design: Design, width: int) -> int:
    return (_in_plots(design)[1] + 1) // (width + 1) if design.field else 1


def room_for(design: Design) -> int:
    """How many blocks the field holds, with a path of one plot between them."""
    if not design.field:
        return MOST_BLOCKS
    length, width, _ = _one_block(design)
    return (_in_plots(design)[0] + 1) // (length + 1) * _abreast(design, width)


def extent(design: Design, rows: int, columns: int) -> str:
    """The land that so many plots take."""
    if not design.spacing:
        return f"{rows} rows and {columns} columns"
    sides = np.ceil(
        np.round([10 * rows * design.plot_length, 10 * columns * plot_width(design)], 6)
    )
    return f"{sides[0] / 10:g} by {sides[1] / 10:g} m"


def in_its_field(design: Design, blocks: int) -> Design:
    """Turned round, if the field then holds more of these blocks."""
    if not design.field:
        return design
    both = design, replace(design, field=design.field[::-1])
    if room_for(best := max(both, key=lambda one: min(room_for(one), blocks))) >= FEWEST_BLOCKS:
        return best
    length, width, _ = _one_block(replace(design, field=None))
    raise InputError(
        f"The field has room for {('no block', 'one block')[room_for(best)]} either way round, and "
        f"a trial needs two. They fit in {extent(design, 2 * length + 1, width)}.",
        option="field",
    )


def sown(design: Design, blocks: int) -> pd.DataFrame:
    """The book without its traits. More blocks leave the earlier ones as they were."""
    parts, met = [], Pairs()
    for number, site in itertools.product(range(blocks), range(design.sites)):
        block = _block(design, met, np.random.default_rng([design.seed, site, number]))
        length, width = block["row"].max() + 1, block["col"].max() + 1
        down, across = divmod(number, max(_abreast(design, width), 1))
        block["row"] += 1 + down * (length + 1)
        block["col"] += 1 + across * (width + 1)
        parts.append(block.assign(site=site + 1, block=number + 1))
    plots = pd.concat(parts, ignore_index=True)
    plots["plot"] = _serpentine(plots)
    plots[MAIN_PLOT] = plots.groupby(["site", "block", MAIN_PLOT]).ngroup()
    plots = plots.sort_values(["plot", "crop"])
    seasons = [plots.assign(season=at + 1) for at in range(design.seasons)]
    return _named(design, pd.concat(seasons, ignore_index=True))


def _serpentine(plots: pd.DataFrame) -> Array:
    """Along the first row of a block, back along its second, and so on."""
    line = plots.groupby(["site", "block", "row"]).ngroup()
    step = plots["col"] * np.where(line % 2, -1, 1)
    return np.asarray(plots.groupby([line, step]).ngroup() + 1)


def _named(design: Design, plots: pd.DataFrame) -> pd.DataFrame:
    more: dict[str, Any] = {}
    for name, count in ((book.SITE, design.sites), (book.SEASON, design.seasons)):
        more |= {name: plots[name]} if count > 1 else {}
    if design.varieties:
        pairs = zip(plots["crop"], plots["variety"], strict=True)
        more[book.VARIETY] = [design.varieties[crop][at] for crop, at in pairs]
    if design.kind != VARIETIES:
        mixed = "+".join(design.crops)
        labels = [f"{mixed} {width}:{width}" if width else mixed for width in plots["width"]]
        sole = [book.SOLE + design.crops[crop] for crop in plots["crop"]]
        more[book.SYSTEM] = np.where(plots["mixed"], labels, sole)
    if design.kind == STRIPS:
        more[book.SPACING] = np.array(design.spacing or [_USUAL_SPACING] * 2)[plots["crop"]]
    elif design.kind == MIXTURE:
        more[book.SHARE] = np.where(plots["mixed"], book.MIXED_SHARE, 1.0)
    if design.treatment:
        more[design.treatment] = np.array(design.levels)[plots["level"]]
    more[book.GUARD] = np.where(plots["guard"], book.IS_GUARD, "")
    table = plots[list(book.FIRST)].assign(crop=np.array(design.crops)[plots["crop"]])
    own = pd.DataFrame({MAIN_PLOT: plots[MAIN_PLOT], IS_MIXED: plots["mixed"]})
    return pd.concat([table, pd.DataFrame(more), own], axis=1)


def field_book(design: Design, plots: pd.DataFrame) -> pd.DataFrame:
    return plots.drop(columns=[MAIN_PLOT, IS_MIXED]).assign(**dict.fromkeys(design.traits, np.nan))


def roles(design: Design, plots: pd.DataFrame) -> dict[str, Any]:
    """Those that the reader will find in the book, once it is filled in."""
    cells = field_book(design, plots).assign(**dict.fromkeys(design.traits, 1))
    return book_roles([Column(str(name), [*map(clean, one)]) for name, one in cells.items()]) or {}
