"""What a reader gets first, and that the sentences, the tables and the methods agree."""

import html
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.api import examples
from sagm.cli import main
from sagm.report.pictures import as_pdf
from sagm.report.tables import tables_of
from tests.helpers import IN_BLOCKS, blocks_of

DATA = Path(__file__).parents[1] / "data"
STORED = ["format-1", "format-1-pairs", "format-2", "format-3", "format-4", "format-5"]
WIDE = {"traits": {"bean": "bean_yield", "maize": "maize_yield"}, "group": "block"}
NUMBER = re.compile(r"(?<![\w.])\d+(?:\.\d+)?(?:e-?\d+)?")


def by_level(column, gains):
    """Blocks at each level, whose mixtures give so much more than a ratio of 1.4."""
    parts = [blocks_of(seed=at, blocks=3).assign(**{column: name}) for at, name in enumerate(gains)]
    plots = pd.concat(parts, ignore_index=True)
    gain = plots[column].map(gains).where(plots["sown"] == "bean+maize", 1)
    return plots.assign(bean_yield=plots.pop("bean") * gain, maize_yield=plots.pop("maize") * gain)


def pairs_of(spread, seed=1):
    """Five maizes and four beans. With a spread, Mb and Bb do best mixed, and Mc does badly."""
    rng, rows = np.random.default_rng(seed), []
    maize = dict(zip(["Ma", "Mb", "Mc", "Md", "Me"], [0, 1, -1.2, 0, 0], strict=True))
    bean = dict(zip(["Ba", "Bb", "Bc", "Bd"], [0, 0.8, 0, 0], strict=True))
    for block in range(3):
        for m, b in [(m, b) for m in [*maize, None] for b in [*bean, None] if m or b]:
            kept = 0.58 * (1 + spread * (maize[m] + bean[b])) if m and b else 1
            alone = np.array([3 if b else np.nan, 8 if m else np.nan])
            rows.append([block, m, b, *(alone * kept * rng.normal(1, 0.05, 2))])
    plots = pd.DataFrame(rows, columns=["block", "m", "b", "bean_yield", "maize_yield"])
    return sagm.fit(plots, **WIDE, variety={"maize": "m", "bean": "b"}, seed=1)


TRIALS = {
    "twelve plots": lambda: sagm.fit(blocks_of(), **IN_BLOCKS, seed=1),
    "nitrogen": lambda: sagm.fit(
        by_level("nitrogen", {"N0": 1, "N60": 0.85, "N120": 0.7}),
        **WIDE,
        treatment="nitrogen",
        seed=1,
    ),
    "six sites": lambda: sagm.fit(
        by_level("site", dict.fromkeys("ABCDEF", 1)), **WIDE | {"group": ["site", "block"]}, seed=1
    ),
    "three crops": lambda: sagm.fit(
        blocks_of({"bean": 3.0, "maize": 8.0, "oat": 5.0}),
        **IN_BLOCKS | {"traits": {crop: crop for crop in ("bean", "maize", "oat")}},
        seed=1,
    ),
    "pairs": lambda: pairs_of(0.25),
    "varieties": lambda: sagm.fit(
        examples.varieties(), **examples.EXAMPLES["varieties"].columns, seed=1
    ),
}


@pytest.fixture(scope="module")
def stored(tmp_path_factory):
    """A fit by its name, as a saved file gives it back."""
    folder, found = tmp_path_factory.mktemp("stored"), {}

    def fit(name):
        if name not in found:
            path = (folder if name in TRIALS else DATA) / f"{name}.nc"
            if name in TRIALS:
                TRIALS[name]().save(path)
            found[name] = sagm.load(path)
        return found[name]

    return fit


def figures_in(fit):
    """Every figure of the tables, with the percentages and distances from 1 that a ratio gives."""
    found = []
    for name, table in tables_of(fit, 0.5).items():
        if name == "answer":
            found += [float(n) for cell in table.stack() for n in NUMBER.findall(str(cell))]
        elif name not in ("parameters", "predictive-checks", "soil", "impacts", "impacts-by-order"):
            found += table.select_dtypes("number").stack().dropna().abs().tolist()
    found = np.array([*found, fit.diagnostics.prob_stable])
    return {"": found, "%": np.concatenate([found, 100 * found, 100 * abs(found - 1)])}


@pytest.mark.parametrize("name", [*TRIALS, *STORED])
def test_each_number_in_a_sentence_is_in_a_table(stored, name):
    fit, checked = stored(name), 0
    figures = figures_in(fit)
    for row in fit.findings(full=True).query("code not in ('sowing_rates', 'hints')").itertuples():
        text = re.sub(r"95% interval|over 99%|\(line [^)]*\)", "", row.text)
        for match in NUMBER.finditer(text):
            digits = match[0].partition(".")[2]
            value = float(match[0])
            # A whole number may have been rounded to two digits, as 1300 is.
            half = 0.5 * 10.0 ** -len(digits) if digits else max(0.5, 0.05 * value * (value >= 100))
            gaps = np.abs(figures["%" * text[match.end() :].startswith("%")] - value)
            assert gaps.min() <= half * 1.001, (match[0], row.text)
            checked += 1
    assert checked or name == "format-1-pairs"


@pytest.mark.parametrize("name", [*TRIALS, *STORED])
def test_the_methods_name_exactly_the_fitted_terms(stored, name):
    fit = stored(name)
    text, terms = fit.methods(), fit.terms()
    random = set(terms.query("kind == 'random' and term != 'residual'")["term"])
    named = set(re.findall(r"\(1 \| (.*?)\)(?= \+|, with)", text))
    assert named == {term.replace(" \N{MULTIPLICATION SIGN} ", ":") for term in random}
    formulas = " ".join(re.findall(r"y ~ (.*?), with", text))
    for term in terms.query("kind == 'fixed'")["term"]:
        assert all(part in formulas for part in term.split(" \N{MULTIPLICATION SIGN} "))
    assert ("Ψ" in text) == bool(
        fit.effects().query("kind == 'between'")["role"].ne("pinned").any()
    )
    ratios = tables_of(fit, 0.5).get("mixture", {"measure": []})["measure"]
    assert ("land equivalent ratio" in text) == ("land equivalent ratio" in set(ratios))


def test_a_graph_with_no_effects_claims_none(plots, tmp_path):
    options = {"category": "crop", "row": "row", "col": "col", "soil": "none", "spatial": "none"}
    fit = sagm.fit(plots, traits=["height", "yield"], **options, seed=1, chains=2, warmup=200)
    assert "No effect of the neighbours' traits was estimated" in fit.methods()
    tables = tables_of(fit, 0.5)
    assert (
        set(tables["effects"]["kind"]) == {"within"} and tables["parameters"]["rhat"].notna().all()
    )
    sagm.write_report(fit, tmp_path / "report.html")
    page = re.sub('base64,[^"]*', "", (tmp_path / "report.html").read_text(encoding="utf-8"))
    assert not re.search("Ψ|Psi|Spillover|Impacts|restriction", page)


@pytest.mark.parametrize("name", TRIALS)
def test_the_first_screen_of_a_laptop_has_the_answer(stored, name, browser, tmp_path):
    fit = stored(name)
    said = fit.findings()
    assert fit.diagnostics.ok and len(said) <= 8 and said["firm"][0]
    order = ["answer", "sow", "harvest", "traits", "notes"]
    assert said["part"].map(order.index).is_monotonic_increasing
    sagm.write_report(fit, tmp_path / "report.html")
    page = browser.new_page(viewport={"width": 1366, "height": 660})
    page.goto((tmp_path / "report.html").as_uri())
    answer = page.locator("#answer")
    first = answer.locator("li").all_inner_texts()
    assert first == said.query("part == 'answer'")["text"].tolist() and len(first) <= 5
    assert answer.locator("table").count() == answer.locator("img").count() == 1
    box = answer.bounding_box()
    assert box["y"] + box["height"] < 660 and "--" not in answer.inner_text()
    words = html.unescape(re.sub('base64,[^"]*|<style>.*</style>', "", page.content(), flags=re.S))
    assert not re.search("Ψ|Psi|restriction|inner rows|beside gaps|be trusted|divergence", words)
    assert not re.search(r"(bean|maize) \1_|_yield in (bean|maize)\b", words)


def test_levels_that_differ_each_have_their_systems(stored):
    fit = stored("nitrogen")
    table = tables_of(fit, 0.5)["answer"]
    assert table["nitrogen"].tolist() == [*["N0"] * 3, *["N60"] * 3, *["N120"] * 3]
    assert set(table["plots"]) == {3} and "The trial had 27 plots" in fit.methods()
    ratios = fit.mixture(by="nitrogen").query("measure == 'land equivalent ratio'")["mean"]
    assert table["land equivalent ratio"][2::3].str[:4].tolist() == [f"{r:.2f}" for r in ratios]
    assert len(tables_of(stored("six sites"), 0.5)["answer"]) == 3


def test_the_best_pair_is_firm_and_the_losers_are_named(stored):
    total, ratio = stored("pairs").findings().query("code == 'best_pair'").itertuples()
    assert total.firm and ratio.firm and total.part == ratio.part == "answer"
    assert "Bb with Mb has the highest total" in total.text
    assert set(re.findall(r"M\w", ratio.text.partition("grown apart:")[2])) == {"Mc"}
    cells = sagm.plot(stored("pairs"), "pairs").axes[0].texts
    assert len(cells) == 20 and [one.get_weight() for one in cells].count("bold") == 1


def test_among_equal_pairs_none_is_firmly_best():
    fit = pairs_of(0)
    said = fit.findings(full=True).query("kind == 'variety'")
    assert fit.diagnostics.ok and "best_pair" in set(said["code"]) and not said["firm"].any()


def test_heritability_is_that_of_the_analysis_of_variance():
    rng, (variety, block) = np.random.default_rng(1), np.indices((40, 3)).reshape(2, -1)
    values = 50 + rng.normal(0, 2, 40)[variety] + block + rng.normal(0, 2, 120)
    plots = pd.DataFrame({"variety": [f"V{v}" for v in variety], "block": block, "yield": values})
    fit = sagm.fit(plots, traits=["yield"], variety="variety", group="block", seed=1)
    table = values.reshape(40, 3)
    left = table - table.mean(0) - table.mean(1, keepdims=True) + table.mean()
    expected = 1 - (np.sum(left**2) / 78) / (3 * table.mean(1).var(ddof=1))
    assert fit.heritability()["heritability"][0] == pytest.approx(expected, abs=0.04)


def test_the_folder_and_the_printed_findings(fitted, tmp_path, capsys, browser):
    fitted.save(tmp_path / "saved.nc")
    assert main(["report", str(tmp_path / "saved.nc"), "--out", str(tmp_path / "out")]) == 0
    marked = re.findall(r"^  \[firm\] (.*)", capsys.readouterr().out, re.M)
    assert marked and marked == fitted.findings().query("firm")["text"].tolist()
    effects, wide = pd.read_csv(tmp_path / "out/effects.csv"), fitted.effects(0.95)
    assert "pinned" not in set(effects["role"])
    assert np.allclose(effects["lower_95"], wide.query("role != 'pinned'")["lower"], rtol=1e-4)
    assert (tmp_path / "out/methods.txt").read_text("utf-8-sig").strip() == fitted.methods()
    page = browser.new_context(permissions=["clipboard-read"]).new_page()
    page.goto((tmp_path / "out/report.html").as_uri())
    page.click("#copy")
    assert page.evaluate("navigator.clipboard.readText()").strip() == fitted.methods()
    pdf = as_pdf(fitted, "chain", 0.5)
    assert b"/FontFile2" in pdf and b"/Type3" not in pdf
