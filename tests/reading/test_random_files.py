"""Random trials in random ordinary forms: no plot is added, dropped or changed unsaid."""

import re

import numpy as np
import pandas as pd
import pytest

import sagm
from tests.reading.files import OPTIONS, POTS, assert_same, field, said

TRAITS = ["height", "mass"]
GRID = OPTIONS | {"category": None}
FIGURES = {
    "mean": lambda x: x.mean(),
    "sum": lambda x: x.sum(),
    "sd": lambda x: x.std(),
    "se": lambda x: x.sem(),
    "cv": lambda x: 100 * x.std() / x.mean(),
    "min": lambda x: x.min(),
    "max": lambda x: x.max(),
}
# Words that no list of the reader's holds, and some that it does.
WORDS = ["Ort.", "Średnia", "Keskiarvo", "Σ", "Átlag", "Průměr", "Rata-rata", "Jumla", "Mean", "SD"]
CROPS = [("oat", "pea"), ("media", "alta"), ("Max", "Tom"), ("A", "B"), ("Total removal", "kept")]


def random_trial(rng):
    """A grid, or pots of four plants, with a number for each plot."""
    on_grid = rng.random() < 0.5
    row, col = np.indices((rng.integers(4, 9), rng.integers(4, 9) if on_grid else 4)).reshape(2, -1)
    places = {"row": row + 1, "col": col + 1} if on_grid else {"pot": row + 1}
    plots = pd.DataFrame({"plot": np.arange(len(row)) + 101} | places)
    plots["crop"] = np.array(CROPS[rng.integers(len(CROPS))])[(row + col) % 2]
    plots["height"] = rng.normal(90, 9, len(row)).round(rng.integers(1, 3))
    plots["mass"] = rng.lognormal(rng.uniform(1, 6), 0.3, len(row)).round(2)
    return plots, OPTIONS if on_grid else POTS


def with_summaries(rng, plots):
    """One or two figures, of the whole trial or below each row or pot."""
    by = rng.choice([None, "row" if "row" in plots else "pot"])
    figures = rng.choice(list(FIGURES), rng.integers(1, 3), replace=False)
    words, column = rng.choice(WORDS, 2, replace=False), rng.choice(["plot", "crop"])
    parts = []
    for name, part in plots.groupby(by) if by else [(None, plots)]:
        parts.append(part)
        for figure, word in zip(figures, words, strict=False):
            values = FIGURES[figure](part[TRAITS]).round(2).to_dict()
            parts.append(pd.DataFrame([values | {column: word} | ({by: name} if by else {})]))
    return pd.concat([part.astype(object) for part in parts])[plots.columns]


def saved(rng, frame, folder):
    frame = frame[rng.permutation(frame.columns)]
    if rng.random() < 0.15:
        frame.to_excel(folder / "plots.xlsx", index=False, startrow=rng.integers(3))
        return folder / "plots.xlsx"
    sep, point = [(",", "."), (";", ","), ("\t", "."), ("\t", ",")][rng.integers(4)]
    frame = frame.astype(dict.fromkeys(TRAITS, float))
    text = frame.to_csv(index=False, sep=sep, decimal=point, quoting=int(rng.integers(2)))
    text = (
        rng.choice(["", "Field trial 2024\n\n"]) + text + rng.choice(["", "\n", "\nSown by hand\n"])
    )
    text = text.replace("\n", rng.choice(["\n", "\r\n"]))
    (folder / "plots.csv").write_bytes(text.encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return folder / "plots.csv"


@pytest.mark.parametrize("summarised", [False, True], ids=["plots alone", "with summaries"])
def test_the_plots_are_read_as_they_were_written(tmp_path, summarised):
    for seed in range(60):
        rng = np.random.default_rng([seed, summarised])
        plots, options = random_trial(rng)
        path = saved(rng, with_summaries(rng, plots) if summarised else plots, tmp_path)
        try:
            trial = sagm.read_trial(path, **options)
        except sagm.InputError as error:
            assert summarised and re.search(r", (line|row) \d+", error.place), seed
            assert any(f'"{word}"' in str(error) for word in WORDS), seed
            continue
        np.testing.assert_array_equal(trial.X, plots[TRAITS], err_msg=f"seed {seed}")
        assert_same(trial, plots, options)
        assert bool(re.search("as (totals|plots with no)", said(trial))) == summarised, seed


def test_varieties_seasons_and_shared_plots_are_read_as_they_were_written(tmp_path):
    """Named checks stand among coded lines, and a plot may have a row for each plant."""
    for seed in range(60):
        rng = np.random.default_rng([seed, 2])
        plots = field(5, 6, seed).drop(columns="crop")
        names = np.array(["Alba", "Brio", *(f"L{at:02}-1" for at in range(13))])
        plots["variety"], options = (
            rng.permutation(np.tile(names, 2)),
            GRID | {"variety": "variety"},
        )
        if seed % 3 == 0:
            plants = [plots.assign(**{t: (plots[t] + d).round(2) for t in TRAITS}) for d in (-1, 1)]
            written, options["average"] = pd.concat(plants).sort_index(), True
        elif seed % 3 == 1:
            plots = pd.concat([plots.assign(year="2021/22"), plots[::-1].assign(year="2022/23")])
            spelt = plots["year"].mask(rng.random(60) < 0.3, plots["year"].str.replace("/", "-"))
            written, options["season"] = plots.assign(year=spelt), "year"
        else:
            sole = rng.random(30) < 0.3
            plots["mass"] = plots["mass"].mask(sole)
            plots["height"] = (plots["height"] * (1 + sole)).round(1)
            written = plots
            options |= {"traits": {"oat": "height", "pea": "mass"}, "variety": {"oat": "variety"}}
        trial = sagm.read_trial(saved(rng, written, tmp_path), **options)
        assert_same(trial, plots, options)
        assert "totals or means" not in said(trial) and not trial.doubts, seed
        assert len(set(trial.group)) == 1 + (seed % 3 == 1)


def test_coarse_values_under_many_labels_are_all_plots():
    """Scores of one digit are often some mean or median of others."""
    for seed in range(25):
        rng = np.random.default_rng(seed)
        plots = pd.DataFrame(rng.normal(4, 1, (24, 2)).round(seed % 2), columns=TRAITS)
        plots["pot"], plots["crop"] = np.arange(24) // 4, rng.permutation(list("ABCDEF") * 4)
        assert len(sagm.read_trial(plots, **POTS).X) == 24, seed
