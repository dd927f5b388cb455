"""Small fields, and the files that hold them."""

import numpy as np
import pandas as pd

import sagm

OPTIONS = {"traits": ["height", "mass"], "category": "crop", "row": "row", "col": "col"}
POTS = {"traits": ["height", "mass"], "category": "crop", "group": "pot"}


def field(rows=4, cols=6, seed=0):
    rng = np.random.default_rng(seed)
    row, col = np.indices((rows, cols)).reshape(2, -1) + 1
    return pd.DataFrame(
        {
            "row": row,
            "col": col,
            "crop": np.where((row + col) % 2, "pea", "oat"),
            "height": rng.normal(90, 9, len(row)).round(1),
            "mass": rng.normal(5, 0.8, len(row)).round(2),
        }
    )


def pots(seed=0):
    return field(8, 2, seed).rename(columns={"row": "pot"}).drop(columns="col")


def csv(frame):
    return frame.to_csv(index=False, lineterminator="\n")


def read(tmp_path, content, base=OPTIONS, **options):
    path = tmp_path / "plots.csv"
    path.write_bytes((content if isinstance(content, str) else csv(content)).encode())
    return sagm.read_trial(path, **base | options)


def assert_same(trial, frame, base=OPTIONS, **options):
    """The trial is that of the clean frame."""
    clean = sagm.read_trial(frame, **base | options)
    np.testing.assert_allclose(trial.X, clean.X, rtol=1e-12)
    assert trial.categories == clean.categories
    assert trial.category.tolist() == clean.category.tolist()
    assert (trial.links != clean.links).nnz == 0


def said(trial):
    return "\n".join(trial.notes)
