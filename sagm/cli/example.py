"""The demo's trial: strips of beetroot and endive, on a field with a fertile patch."""

from typing import Any

import numpy as np
import pandas as pd

from sagm.field.layout.neighbours import by_rule
from sagm.model.simulate import draw_errors, propagate
from sagm.model.weights import split_by_category

CROPS = ("beetroot", "endive")
TRAITS = ["height", "leaf_area", "yield"]
COLUMNS: dict[str, Any] = {"traits": TRAITS, "category": "crop", "row": "row", "col": "col"}
# (the neighbour's crop, its trait, the plot's own trait), in the traits' units
EFFECTS = {("beetroot", "height", "leaf_area"): 6.0, ("beetroot", "height", "yield"): -5.0}
BORDER_GAIN = 60.0  # in the yield of beetroot beside endive
_MEANS = np.array([[38.0, 420.0, 310.0], [24.0, 560.0, 380.0]])
_SDS = np.array([5.0, 40.0, 30.0])
_PATCH = np.array([3.0, 2.5, 3.0])  # What the patch adds at its centre, in sds.
_THETA = np.array([[1.2, -0.5, 0.0], [-0.5, 1.5, -0.6], [0.0, -0.6, 1.3]])


def spreadsheet(seed: int = 2, rows: int = 12, cols: int = 18) -> pd.DataFrame:
    """The strips are three plots wide."""
    row, col = np.indices((rows, cols)).reshape(2, -1) + 1
    crop = (col - 1) // 3 % 2
    W = split_by_category(by_rule("rook", np.column_stack([row, col]), np.zeros_like(row)), crop)
    psi = np.zeros((2, len(TRAITS), len(TRAITS)))
    for (source, cause, effect), size in EFFECTS.items():
        psi[1 - CROPS.index(source), TRAITS.index(cause), TRAITS.index(effect)] = size
    errors = draw_errors(len(row), _THETA, np.random.default_rng(seed)) * _SDS
    patch = np.exp(-((row - rows / 3) ** 2 + (col - 2 * cols / 3) ** 2) / 24)
    soil = np.outer(patch - patch.mean(), _PATCH * _SDS)
    X = _MEANS[crop] + propagate(W, psi, errors + soil)
    X[W[0].sum(axis=1) > 0, -1] += BORDER_GAIN
    layout = {
        "plot": np.arange(1, len(row) + 1),
        "row": row,
        "col": col,
        "crop": np.array(CROPS)[crop],
    }
    return pd.DataFrame(layout | dict(zip(TRAITS, X.round(1).T, strict=True)))
