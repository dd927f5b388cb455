"""A field book survives ordinary edits, and any file reads alike however it was saved."""

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.api import examples
from sagm.design.design import design_of
from tests.reading.test_sown import mixed_plots, ratios, sown, wide


def filled(kind="mixture", **options):
    book = sagm.plan(kind, blocks=3, traits=["height", "yield"], **options).field_book
    rng, is_plot = np.random.default_rng(1), book["guard"] != "yes"
    for name, mean in (("height", 150), ("yield", 6)):
        book[name] = pd.Series(rng.normal(mean, mean / 12, len(book)).round(2)).where(is_plot)
    return book


def assert_alike(trial, other):
    assert trial.options == other.options and (trial.links != other.links).nnz == 0
    np.testing.assert_array_equal(trial.X, other.X)


def test_values_in_the_guards_are_left_out():
    book = filled("strips")
    assert_alike(sagm.read_trial(book.fillna({"height": 0, "yield": 0})), sagm.read_trial(book))


def test_a_lost_crop_leaves_its_plot_mixed():
    book = filled()
    book.loc[book.query("share < 1").index[0], ["height", "yield"]] = np.nan
    assert mixed_plots(sagm.read_trial(book)) == mixed_plots(sagm.read_trial(filled()))


@pytest.mark.parametrize("form", ["{:g}", "{:.0%}"])
def test_shares_may_be_unequal_and_in_percent(form):
    book = filled()
    shares = book["share"].mask(book["share"] < 1, book["crop"].map({"maize": 0.6, "bean": 0.4}))
    trial = sagm.read_trial(book.assign(share=shares.map(form.format)))
    assert trial.options.shared and trial.options.share == {"bean": 0.4, "maize": 0.6}


def test_columns_may_be_added_and_reordered():
    book = filled(treatment={"nitrogen": [0, 60]})
    remarks = ["2 plants lodged", *[""] * (len(book) - 1)]
    edited = book.assign(remarks=remarks, cut_on="30.07.2025")
    first = ["guard", "height", "remarks", "yield", "cut_on"]
    edited = edited[[*first, *edited.columns.drop(first)[::-1]]]
    assert_alike(sagm.read_trial(edited), sagm.read_trial(book))


def test_naming_the_traits_keeps_the_other_roles():
    trial = sagm.read_trial(filled(treatment={"nitrogen": [0, 60]}), "yield")
    assert trial.traits == ("yield",) and trial.options.treatment == ["nitrogen"]


def test_height_alone_gives_no_verdict_on_mixing():
    fit = sagm.fit(filled("strips").assign(**{"yield": np.nan}), seed=1, soil="none")
    assert fit.diagnostics.ok and ratios(fit).empty and "a height" in fit.findings()["text"][0]
    assert not sagm.fit(filled("strips"), seed=1, soil="none").mixture().empty


def test_a_trait_of_one_block_costs_the_harvest_no_plot():
    book = filled("strips")
    fit = sagm.fit(
        book.assign(height=book["height"].where(book["block"] == 1)), seed=1, soil="none"
    )
    assert fit.means().query("trait == 'yield'")["n"].sum() == book["yield"].count()


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("table", [examples.strips, lambda: wide(sown(blocks=4)), filled])
def test_a_file_reads_alike_however_it_was_saved(tmp_path, table, seed):
    rng, plots, path = np.random.default_rng(seed), table(), tmp_path / "plots.csv"
    plots.to_csv(path, index=False)
    plain = sagm.read_trial(path)
    sep, point = [(",", "."), (";", ","), ("\t", ".")][seed % 3]
    lines = plots.to_csv(index=False, sep=sep, decimal=point).splitlines()
    lines.insert(rng.integers(2, len(lines)), sep * (plots.shape[1] - 1))
    text = rng.choice(["", "Essai d'été 2025\n\n"]) + "\n".join(lines)
    text = [str, str.upper, str.title][rng.integers(3)](text)
    path.write_bytes(text.encode(["utf-8-sig", "utf-16", "cp1252"][seed // 2]))
    trial = sagm.read_trial(path)
    np.testing.assert_array_equal(trial.X, plain.X)
    assert (trial.links != plain.links).nnz == 0
    assert repr(design_of(trial)).casefold() == repr(design_of(plain)).casefold()
