"""Ordinary trials on which a plain fit is wrong and looks sound. Each has data of its own."""

import shlex

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.api.preparation import request, studies
from sagm.cli import main
from validation import trials
from validation.trials import TRAITS, grid, grown

GRID = {"traits": TRAITS, "category": "crop", "row": "row", "col": "col"}
SHORT = {"seed": 1, "chains": 2, "warmup": 400, "draws": 700, "soil": "none"}
NOTHING = np.zeros((2, 2, 3, 3))


def free(fit):
    return fit.effects(0.95).query("kind == 'between' and role == 'free'")


def firm(fit):
    return fit.findings().query("firm")["text"].tolist()


def largest_score(fit, truth=0.0):
    return ((free(fit)["mean"] - truth) / free(fit)["sd"]).abs().max()


def test_the_size_of_a_crop_and_the_means_of_sites_change_no_conclusion():
    trial = trials.sites(np.random.default_rng(1), null=False)
    other, oat = trial.plots.copy(), trial.plots["crop"] == "oat"
    other[TRAITS] += 1000 * np.outer(other["site"] * (1 + oat), [1, -1, 2])
    other.loc[oat, TRAITS] *= [10, 300, 0.1]
    first, second = (sagm.fit(plots, **trial.options, **SHORT) for plots in (trial.plots, other))
    gap = (free(first)["standardised"] - free(second)["standardised"]).abs()
    assert (gap < 0.02).all() and largest_score(first, trial.truth(free(first))) < 3.5
    assert pytest.approx(second.record.model.X, abs=1e-8) == first.record.model.X
    assert first.diagnostics.ok and second.diagnostics.ok
    said = [fit.findings().query("firm") for fit in (first, second)]
    assert [one["code"].tolist() for one in said] == [["affects", "together"]] * 2
    assert [one["text"].iloc[0] for one in said] == ["oat affects bean."] * 2
    assert "doubtful_values" not in first.diagnostics.codes + second.diagnostics.codes
    assert first.asymmetry()["standardised"].to_numpy() == pytest.approx(
        second.asymmetry()["standardised"].to_numpy(), abs=0.03
    )
    within = second.effects().query("kind == 'within' and from_trait == 'leaf'").iloc[0]
    assert abs(within["mean"] - 0.424) < 3 * within["sd"] < 0.3
    assert second.draws["Theta"].shape[2:] == (3, 3)


def test_each_crops_intervals_are_on_its_own_scale():
    trial = trials.unequal_crops(np.random.default_rng(2), null=False)
    fit = sagm.fit(trial.plots, **trial.options, **SHORT)
    assert largest_score(fit, trial.truth(free(fit))) < 3.5 and fit.diagnostics.model_ok


def test_a_covariate_acts_on_each_crop_in_its_own_way():
    rng, (places, near) = np.random.default_rng(3), grid(12, 12)
    crop, water = places["col"].to_numpy() % 2, np.sin(places["row"].to_numpy() * 1.3)
    slopes = np.array([[3, 0, 0], [0, 0, 3]])
    plots = grown(
        places.assign(water=water), near, crop, NOTHING, rng, water[:, None] * slopes[crop]
    )
    fit = sagm.fit(plots, **GRID, covariates="water", **SHORT)
    row = fit.summary().loc["Gamma[bean: water -> height]"]
    assert not firm(fit) and abs(row["mean"] - 3) < 3 * row["sd"]
    assert largest_score(sagm.fit(plots, **GRID, **SHORT)) > 4


def test_larger_border_plots_are_no_neighbour_effect():
    rng, (places, near) = np.random.default_rng(4), grid(12, 20)
    crop = (places["col"].to_numpy() - 1) // 4 % 2
    border = (near & (crop[:, None] != crop)).any(axis=1)
    plots = grown(places, near, crop, NOTHING, rng, 3.0 * border[:, None])
    fit = sagm.fit(plots, **GRID, **SHORT)
    assert fit.diagnostics.ok and set(fit.findings().query("firm")["kind"]) == {"presence"}
    assert largest_score(fit) < 3.5
    assert fit.predict(4)["mean"].notna().all() and set(fit.predict(4)["assumes"]) == {""}


@pytest.mark.slow
@pytest.mark.parametrize("category", ["crop", None])
@pytest.mark.parametrize("linked", [False, True], ids=["closed blocks", "blocks in one field"])
def test_small_blocks_do_not_bias_a_self_effect(linked, category):
    rng = np.random.default_rng(5)
    places, near = grid(20, 24)
    block = (places["row"] - 1) // 2 * 100 + (places["col"] - 1) // 2
    near = near if linked else near & (block.to_numpy()[:, None] == block.to_numpy())
    crop = (places["row"] + places["col"]).to_numpy() % 2
    psi = 0.3 * np.eye(3) * (1 - np.eye(2))[..., None, None]
    shift = rng.normal(0, 2, (block.max() + 1, 3))[block]
    plots = grown(places.assign(block=block), near, crop, psi, rng, shift)
    options = GRID | {"traits": "mass", "category": category, "covariates": "block"}
    fit = sagm.fit(plots, **options, group=() if linked else "block", **SHORT)
    assert largest_score(fit, 0.3) < 3 and free(fit)["sd"].max() < 0.15
    assert fit.diagnostics.ok and "block_bias" not in fit.diagnostics.codes


@pytest.mark.parametrize("soil", ["none", "field"])
def test_an_effect_on_a_third_crop_favours_no_other_order(soil):
    places, near = trials.grid(15, 18)
    crop, psi = (places["row"] + places["col"]).to_numpy() % 3, np.zeros((3, 3, 3, 3))
    psi[2, 0, 0, 1] = psi[2, 1, 0, 2] = 1  # Pea height raises bean leaf and oat mass.
    plots = grown(places, near, crop, psi, np.random.default_rng(1))
    asked = request(plots, GRID | {"traits": TRAITS, "soil": soil})
    found = {one.labels.categories: one for one in studies(asked.trial, asked.options).models}
    assert found["bean", "pea"].orders.other_order(0, 0, 1).lead < 0
    assert found["oat", "pea"].orders.other_order(0, 0, 2).lead < 0


def test_a_third_crop_is_adjusted_for(tmp_path):
    pot, crop = np.indices((150, 3)).reshape(2, -1)
    psi = np.zeros((3, 3, 3, 3))
    psi[2, 0, 0, 1] = psi[2, 1, 0, 2] = 1  # Pea height raises bean leaf and oat mass.
    plots = grown(
        pd.DataFrame({"pot": pot}), pot[:, None] == pot, crop, psi, np.random.default_rng(6)
    )
    options = {"traits": TRAITS, "category": "crop", "group": "pot"} | SHORT
    fits = sagm.fit(plots, **options)
    said = fits.findings()
    assert set(said.query("firm and code == 'affects'")["text"]) == {
        "pea affects bean.",
        "pea affects oat.",
    }
    assert "adjusted for the neighbouring pea" in " ".join(
        fits["bean", "oat"].findings(full=True)["text"]
    )
    assert fits["bean", "oat"].draws["Psi"].shape[2:] == (2, 3, 3)
    alone = sagm.fit(plots.query("crop != 'pea'"), **options)
    assert "bean affects oat." in firm(alone)
    fits.save(tmp_path / "fit.nc")
    again = sagm.load(tmp_path / "fit.nc")
    assert again.findings().equals(said)
    assert again["bean", "oat"].moran().equals(fits["bean", "oat"].moran())


@pytest.mark.parametrize("category", ["crop", None])
@pytest.mark.parametrize("count", [39, 40])
def test_pots_give_the_stable_twin_whatever_their_number(count, category):
    pot, crop = np.indices((40, 2)).reshape(2, -1)
    psi = 0.7 * np.eye(3) * (1 - np.eye(2))[..., None, None]
    plots = grown(
        pd.DataFrame({"pot": pot}), pot[:, None] == pot, crop, psi, np.random.default_rng(7)
    )
    fit = sagm.fit(plots[: 2 * count], traits="mass", category=category, group="pot", **SHORT)
    assert fit.settings["support"] == "stable" and fit.diagnostics.prob_stable == 1
    assert largest_score(fit, 0.7) < 3 and free(fit)["sd"].max() < 0.1
    assert "spillover" not in set(fit.findings(full=True)["kind"])


@pytest.mark.slow
@pytest.mark.parametrize("support", [None, "positive"])
def test_effects_that_pots_cannot_tell_apart_are_not_identified(support):
    noise = pd.DataFrame(np.random.default_rng(8).normal(size=(80, 4)), columns=list("abcd"))
    plots = noise.assign(pot=np.arange(80) // 2)
    fit = sagm.fit(plots, traits=list("abcd"), group="pot", support=support, **SHORT, retries=0)
    crossed = free(fit).query("from_trait != to_trait")
    assert not crossed["identified"].any() and "left_to_prior" in fit.diagnostics.codes
    assert not firm(fit)


def test_narrowing_means_the_same_under_the_normal_gamma_prior():
    places, near = grid(24, 24)
    plots = grown(places, near, places["col"].to_numpy() % 2, NOTHING, np.random.default_rng(9))
    effects = free(sagm.fit(plots, **GRID, prior="ng", **SHORT, retries=0))
    assert effects["narrowing"].min() > 0.85 and effects["identified"].all()


def test_one_allowance_covers_all_the_pairs(fitted):
    from sagm.graph.verdicts.judge import Judge, claim_count

    assert claim_count(fitted.record) == 3  # Two effects and their difference.
    score = (free(fitted)["mean"] / free(fitted)["sd"]).max()
    few, very_many = (
        sagm.Fit(Judge(fitted.record, fitted.diagnostics, claims)).findings(full=True)
        for claims in (3, 10**30)
    )
    assert score > 5 and few["firm"].sum() == 3 and not very_many["firm"].any()
    assert "chance alone" in " ".join(very_many["text"]) and "affects" not in " ".join(
        very_many["text"]
    )


GRID_FLAGS = "--traits height,mass --category crop --row row --col col"


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "flags", "claims"),
    [
        ("site-means", f"{GRID_FLAGS} --group site", []),
        ("crop-by-site", f"{GRID_FLAGS} --group site --covariates site", []),
        ("border-rows", GRID_FLAGS, ["presence"] * 4),
        ("small-blocks", f"{GRID_FLAGS} --group block --covariates block --diagonal shared", []),
        (
            "big-sites",
            f"{GRID_FLAGS} --neighbours row --group site --covariates site",
            ["oat affects pea."],
        ),
        ("crop-sizes", GRID_FLAGS, []),
        (
            "third-crop",
            "--traits height,leaf,mass --category crop --group pot",
            ["maize affects bean.", "maize affects leek."],
        ),
        ("many-traits", "--traits u,v,w,x,y,z --category crop --row row --col col", []),
        ("many-crops", f"{GRID_FLAGS} --soil none", []),
        ("pots", "--traits mass --category crop --group pot", ["mutual"]),
    ],
)
def test_the_reference_traps(shared, tmp_path, monkeypatch, name, flags, claims):
    monkeypatch.setattr("sagm.report.folder.page_of", lambda *_: "")
    line = f"fit {shared(f'traps/{name}.csv')} {flags} --out {tmp_path}"
    line += " --seed 1"
    assert main(shlex.split(line)) == 0
    said = pd.read_csv(tmp_path / "findings.csv").query("firm")
    headlines = said["text"].where(said["code"] == "affects", said["code"])
    assert headlines[said["code"].isin(["affects", "presence", "mutual"])].tolist() == claims
    assert bool(claims) == bool(len(said))
