"""Simulated trials to try sagm on: strips, twelve plots, varieties, and several seasons."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from sagm.graph.model.simulate import draw_errors, propagate
from sagm.numerics.weights import split_by_category
from sagm.reading.layout.neighbours import by_rule
from sagm.runtime.errors import check_choice

CROPS = ("beetroot", "endive")
TRAITS = ["height", "leaf_area", "yield"]
COLUMNS: dict[str, Any] = {"traits": TRAITS, "category": "crop", "row": "row", "col": "col"}
# (the neighbour's crop, its trait, the plot's own trait), in the traits' units
EFFECTS = {("beetroot", "height", "leaf_area"): 6.0, ("beetroot", "height", "yield"): -5.0}
_MEANS = np.array([[38.0, 420.0, 310.0], [24.0, 560.0, 380.0]])
_GAINS = 190.0, 90.0  # in the yield of beetroot beside endive, and in its other rows of the strips
_SYSTEMS = ([0] * 3, [1] * 3, [0, 0, 0, 1, 1, 1] * 2)  # The crops across each main plot.
_SDS = np.array([5.0, 40.0, 30.0])
_PATCH = np.array([3.0, 2.5, 3.0])  # What the patch adds at its centre, in sds.
_THETA = np.array([[1.2, -0.5, 0.0], [-0.5, 1.5, -0.6], [0.0, -0.6, 1.3]])


def strips(seed: int = 2, blocks: int = 4, rows: int = 3) -> pd.DataFrame:
    """Blocks of sole beetroot, sole endive and strips of three, on a field with a fertile patch."""
    rng, plots = np.random.default_rng(seed), []
    for block in range(blocks):
        col = 0
        for system in rng.permutation(len(_SYSTEMS)):
            for crop in _SYSTEMS[system]:
                col += 1
                plots += [
                    (block, block * (rows + 1) + at + 1, col, system, crop) for at in range(rows)
                ]
            col += 1  # A path lies between main plots.
    block, row, col, system, crop = np.array(sorted(plots)).T
    W = split_by_category(by_rule("rook", np.column_stack([row, col]), block), crop)
    psi = np.zeros((2, len(TRAITS), len(TRAITS)))
    for (source, cause, effect), size in EFFECTS.items():
        psi[1 - CROPS.index(source), TRAITS.index(cause), TRAITS.index(effect)] = size
    errors = draw_errors(len(row), _THETA, rng) * _SDS
    errors += rng.normal(0, 0.2, (blocks, len(_SYSTEMS), 1))[block, system] * _SDS
    patch = np.exp(-((row - row.max() / 3) ** 2 + (col - 2 * col.max() / 3) ** 2) / 24)
    soil = np.outer(patch - patch.mean(), _PATCH * _SDS)
    X = _MEANS[crop] + propagate(W, psi, errors + soil)
    X[:, -1] += np.where(W[0].sum(axis=1) > 0, *_GAINS) * (crop == 0) * (system == 2)
    places = {"plot": np.arange(len(row)) + 1, "block": block + 1, "row": row, "col": col}
    traits = dict(zip(TRAITS, X.round(1).T, strict=True))
    return pd.DataFrame(places).assign(crop=np.array(CROPS)[crop], **traits)


def twelve_plots() -> pd.DataFrame:
    """Four blocks of sole maize, sole bean and their mixture. The true ratio is 0.75 + 0.55."""
    rng, systems = np.random.default_rng(1), np.array(["sole maize", "sole bean", "maize+bean"])
    relative = np.array([[1, np.nan], [np.nan, 1], [0.75, 0.55]])
    block, system = np.repeat(np.arange(4), 3), np.ravel([rng.permutation(3) for _ in range(4)])
    land = rng.normal(1, 0.06, (4, 1))[block] + rng.normal(0, 0.04, (len(block), 2))
    maize, bean = ([6.0, 2.0] * relative[system] * land).round(2).T
    return pd.DataFrame(
        {"block": block + 1, "system": systems[system], "maize_yield": maize, "bean_yield": bean}
    )


def _places(rows: int, cols: int) -> pd.DataFrame:
    row, col = np.indices((rows, cols)).reshape(2, -1) + 1
    return pd.DataFrame({"plot": np.arange(1, len(row) + 1), "row": row, "col": col})


def varieties() -> pd.DataFrame:
    """Twelve varieties of one crop. The later ones yield more, and cost their neighbours more."""
    rng, plots, count = np.random.default_rng(1), _places(10, 12), 12
    variety = rng.permutation(len(plots)) % count
    links = by_rule("rook", plots[["row", "col"]].to_numpy(), np.zeros(len(plots), dtype=int))
    on_neighbours = np.linspace(2.0, -2.0, count)
    own = rng.normal(-2 * on_neighbours, 3)
    harvest = 70 + own[variety] + links @ on_neighbours[variety] + rng.normal(0, 2.5, len(plots))
    names = [f"V{number + 1:02}" for number in variety]
    return plots.assign(variety=names, **{"yield": harvest.round(1)})


def seasons() -> pd.DataFrame:
    """Maize and bean on the same plots in three years. Tall maize shades the bean."""
    rng, places, frames = np.random.default_rng(3), _places(8, 10), []
    crop, position = (places["col"] % 2).to_numpy(), places[["row", "col"]].to_numpy()
    W = split_by_category(by_rule("rook", position, np.zeros_like(crop)), crop)
    lasting, psi = rng.normal(0, 0.7, (len(crop), 2)), np.zeros((2, 2, 2))
    psi[0, 0, 1] = -0.6
    means, sds = np.array([[55.0, 30], [190, 85]]), np.array([[5.0, 3], [12, 7]])
    for year, weather in ((2022, 1.0), (2023, 0.8), (2024, 1.1)):
        scores = propagate(W, psi, lasting + rng.normal(0, 0.7, lasting.shape))
        height, harvest = (weather * (means[crop] + sds[crop] * scores)).round(1).T
        grown = {"year": year, "crop": np.array(["bean", "maize"])[crop], "height": height}
        frames.append(places.assign(**grown, **{"yield": harvest}))
    return pd.concat(frames, ignore_index=True)


class Example(NamedTuple):
    """`columns` are the arguments that read it."""

    about: str
    spreadsheet: Callable[[], pd.DataFrame]
    columns: dict[str, Any]


EXAMPLES = {
    "strips": Example(
        "Beetroot and endive, alone and in strips",
        strips,
        COLUMNS | {"group": ["block"], "share": dict.fromkeys(CROPS, 0.5)},
    ),
    "twelve-plots": Example(
        "Maize and bean, alone and mixed, in four blocks",
        twelve_plots,
        {
            "traits": {"maize": ["maize_yield"], "bean": ["bean_yield"]},
            "system": "system",
            "group": ["block"],
        },
    ),
    "varieties": Example(
        "Twelve varieties of one crop, which differ as neighbours",
        varieties,
        {"traits": ["yield"], "variety": "variety", "row": "row", "col": "col"},
    ),
    "seasons": Example(
        "Maize and bean, on the same plots in three years",
        seasons,
        COLUMNS | {"traits": ["height", "yield"], "season": "year"},
    ),
}


def example(name: str = "strips") -> Example:
    """One of the simulated trials of `sagm demo`.

    Args:
        name: "strips", "twelve-plots", "varieties" or "seasons".

    Example:
        >>> trial = sagm.example("twelve-plots")
        >>> fit = sagm.fit(trial.spreadsheet(), **trial.columns)
    """
    check_choice("example", name, list(EXAMPLES))
    return EXAMPLES[name]
