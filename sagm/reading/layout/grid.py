"""From positions in any unit to numbered rows and columns. A gap stays a gap."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from sagm.numerics.arrays import Array, Sparse
from sagm.reading.files.table import Table
from sagm.reading.layout.neighbours import STEPS, by_rule
from sagm.reading.options import ReadOptions
from sagm.reading.text import numbered
from sagm.runtime.errors import InputError, listing

_SHORTEST, _LONGEST = 0.8, 1.15  # The distances, in steps, at which two lines are adjacent.
_BY_DISTANCE = "For plots that are not on a grid, use --neighbours knn:4 or radius:R (neighbours=)."


class _Lines(NamedTuple):
    """One group's rows, or its columns: its plots, the line of each, and where the lines are."""

    plots: Array
    line: Array
    centres: Array

    @property
    def counted(self) -> bool:
        return bool((self.centres % 1 == 0).all())


def grid_places(
    table: Table, position: Array, group: Array, rule: str, options: ReadOptions, crop: Array
) -> Array:
    """Each plot's row and column, numbered so that adjacent ones differ by 1."""
    codes = numbered(group)
    members = {str(group[at[0]]): at for at in pd.Series(codes).groupby(codes).indices.values()}
    slack = _slack(position, codes)
    places = position.copy()
    for axis, name in enumerate((options.row, options.col)):
        values = position[:, axis]
        lines = {g: _lines(table, values, plots, slack) for g, plots in members.items()}
        if options.step:
            steps = dict.fromkeys(lines, options.step[axis])
        elif _skips_plots(position, codes, axis, rule):
            steps = dict.fromkeys(lines, 1.0)
        else:
            steps = _steps(lines)
        used, gaps = any(step[axis] for step in STEPS[rule]), 0
        spacing = {} if options.step else _spacing_by_crop(lines, crop)
        for g, found in lines.items():
            if spacing:  # Lines of two crops are adjacent within the wider of their spacings.
                own = pd.Series(_crop_of_lines(found, crop)).map(spacing).to_numpy()
                jumps = _jumps(np.diff(found.centres) / np.maximum(own[1:], own[:-1]))
                places[found.plots, axis] = np.r_[1, 1 + np.cumsum(jumps)][found.line]
                continue
            if found.counted and (steps[g] == 1 or not used):
                places[found.plots, axis], steps[g] = found.centres[found.line], 1.0
                continue
            ratio = np.diff(found.centres) / steps[g]
            if used and (ratio < _SHORTEST).any():
                raise _off_grid(table, name, found, ratio, steps[g])
            jumps = _jumps(ratio)
            first = 1 + np.round((found.centres[0] - values.min()) / steps[g])
            places[found.plots, axis] = (first + np.r_[0, np.cumsum(jumps)])[found.line]
            gaps += int((jumps > 1).sum())
        if spacing:
            each = listing(f"{step:.4g} in {name}" for name, step in spacing.items())
            table.notes.append(f'"{name}" was read as lines with a spacing of {each}.')
        elif (places[:, axis] != values).any() and np.ptp(values):
            table.notes.append(_steps_found(name, steps, gaps))
    if (places != position).any():
        twice = pd.DataFrame(np.column_stack([codes, places])).duplicated().any()
        if twice or (by_rule("queen", places, codes).sum(axis=1) > 0).mean() < 0.5:
            raise _no_grid(table)
    return places


def _crop_of_lines(found: _Lines, crop: Array) -> Array | None:
    """None unless each line holds one crop."""
    of_line = np.empty(len(found.centres), dtype=crop.dtype)
    of_line[found.line] = crop[found.plots]
    return of_line if (of_line[found.line] == crop[found.plots]).all() else None


def _spacing_by_crop(lines: dict[str, _Lines], crop: Array) -> dict[str, float]:
    """The distance between each crop's lines, if the crops were sown at different spacings."""
    gaps: dict[str, list[float]] = {}
    for found in lines.values():
        if (of_line := _crop_of_lines(found, crop)) is None:
            return {}
        alike = of_line[1:] == of_line[:-1]
        for name, gap in zip(of_line[1:][alike], np.diff(found.centres)[alike], strict=True):
            gaps.setdefault(str(name), []).append(float(gap))
    spacing = {name: float(np.median(own)) for name, own in sorted(gaps.items()) if len(own) > 1}
    regular = all(min(gaps[name]) > _SHORTEST * step for name, step in spacing.items())
    differ = len(spacing) == len(set(crop)) > 1 and np.ptp([*spacing.values()]) > 0
    wider = differ and max(spacing.values()) > _LONGEST * min(spacing.values())
    counted = all(found.counted for found in lines.values()) and 1 in spacing.values()
    return spacing if regular and wider and not counted else {}


def _jumps(ratio: Array) -> Array:
    """The places from each line to the next, given their distance in steps."""
    return np.where(ratio <= _LONGEST, 1, np.maximum(np.round(ratio), 2))


def _slack(position: Array, codes: Array) -> float:
    """How far a measured position may lie from the next in its line."""
    from scipy.spatial import KDTree

    whole, moves = (position % 1 == 0).all(), np.abs(np.diff(position, axis=0)).max(axis=1)
    if len(position) < 2 or (whole and ((moves == 1) & (np.diff(codes) == 0)).any()):
        return 0.0
    apart = np.column_stack([position, codes * (2 * np.ptp(position) + 2)])
    nearest = KDTree(apart).query(apart, [2])[0]
    return 0.0 if whole and nearest.min() < 1.5 else 0.2 * float(np.median(nearest))


def _lines(table: Table, values: Array, plots: Array, slack: float) -> _Lines:
    distinct, which = np.unique(values[plots], return_inverse=True)
    starts = np.r_[True, np.diff(distinct) > slack]
    if starts.all():
        return _Lines(plots, which, distinct)
    if (distinct[np.r_[starts[1:], True]] - distinct[starts]).max() > 2 * slack:
        raise _no_grid(table)
    line = np.cumsum(starts)[which] - 1
    return _Lines(plots, line, np.bincount(line, values[plots]) / np.bincount(line))


def _skips_plots(position: Array, codes: Array, axis: int, rule: str) -> bool:
    """Whether numbers such as 1, 4, 7 or 2, 4, 6 count plots, as those of the other axis do."""
    distinct = np.unique(position[:, axis])
    gaps = np.diff(distinct)
    if (position % 1).any() or not len(gaps) or gaps.min() == 1:
        return False
    return bool((distinct[0] == 1 or gaps.min() == 2) and by_rule(rule, position, codes).nnz)


def _steps(lines: dict[str, _Lines]) -> dict[str, float]:
    """Each group's step. One with few lines, or with every other line, takes another group's."""
    own = {g: _step(found) for g, found in lines.items() if len(found.centres) > 1}
    known = np.unique(list(own.values()))
    steps = dict.fromkeys(lines, float(known[0]) if len(known) else 1.0)
    for g, step in own.items():
        times = step / known
        fits = np.abs(times - np.round(times)) < 0.01
        if len(lines[g].centres) > 2:
            fits &= times < 2.5
        steps[g] = float(known[fits & (times > 0.5)][0])
    return steps


def _step(found: _Lines) -> float:
    """The shortest distance between lines that is not rare, so that one slip cannot set it."""
    gaps, sizes = np.diff(found.centres), np.bincount(found.line)
    whole = found.centres % 1 == 0
    if sizes[whole].sum() > 0.75 * sizes.sum() and (np.diff(found.centres[whole]) == 1).any():
        return 1.0
    order = np.argsort(gaps)
    gaps, pairs = gaps[order], np.minimum(sizes[:-1], sizes[1:])[order]
    ends = np.searchsorted(gaps, gaps * _LONGEST, side="right")
    before = np.r_[0, np.cumsum(pairs)]
    weight = before[ends] - before[:-1]
    first = int(np.argmax(3 * weight > weight.max()))
    return float(f"{np.median(gaps[first : ends[first]]):.6g}")


def _no_grid(table: Table) -> InputError:
    return InputError(
        f"the positions do not fall in straight rows and columns along their axes. "
        f"Number the rows and columns 1, 2, 3. {_BY_DISTANCE}",
        place=table.name,
        option="neighbours",
    )


def _off_grid(
    table: Table, name: str | None, found: _Lines, ratio: Array, step: float
) -> InputError:
    close = np.flatnonzero(ratio < _SHORTEST)
    if len(close) > 4:
        return _no_grid(table)
    suspects = np.r_[close, close + 1]
    offsets = (found.centres[suspects, None] - found.centres) / step
    line = suspects[np.argmin((np.abs(offsets - np.round(offsets)) < 0.05).sum(axis=1))]
    cure = f"Correct it, or set --step (step=). {_BY_DISTANCE}"
    text = f"this position is off the grid, whose step is {step:g}. {cure}"
    return table.error(int(found.plots[found.line == line][0]), name, text, "step")


def _steps_found(name: str | None, steps: dict[str, float], gaps: int) -> str:
    sizes = {g: f"{step:.4g}" for g, step in steps.items()}
    found = listing(set(sizes.values()))
    if len(set(sizes.values())) > 1:
        found = listing((f"{size} in {g}" for g, size in sizes.items()), 8)
    wider = f" No links cross its {gaps} wider gap{'s' * (gaps > 1)}." if gaps else ""
    return (
        f'"{name}" was read as a grid with a step of {found}.{wider} If adjacent plots are '
        "another distance apart, set --step (step=)."
    )


def unlinked(
    places: Array, group: Array, links: Sparse, rule: str, options: ReadOptions
) -> list[str]:
    """A note for each direction of the rule in which a group has plots, but no links."""
    codes = numbered(group)
    names = group[~pd.Index(codes).duplicated()]
    i, j = links.nonzero()
    moves = places[i] != places[j]
    spread = pd.DataFrame(places).groupby(codes).agg(["min", "max"]).to_numpy()
    notes = []
    for axis, name in enumerate((options.row, options.col)):
        if not any(step[axis] for step in STEPS[rule]):
            continue
        linked = np.bincount(codes[i[moves[:, axis]]], minlength=len(names)) > 0
        lacking = ~linked & (spread[:, 2 * axis] < spread[:, 2 * axis + 1])
        if rule not in ("rook", "queen"):  # Then it has no links at all.
            lacking = ~linked
        if lacking.any():
            where = (
                f" in {listing(options.group)} {listing(names[lacking], 30)}" if names[0] else ""
            )
            notes.append(
                f'No plots{where} are neighbours from one "{name}" to the next, so there are no '
                "links in that direction. If there should be, number the rows and columns 1, 2, 3 "
                "in the same way throughout, or set --step (step=)."
            )
    return notes
