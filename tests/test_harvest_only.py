"""A fit with no graph, or with one that failed, through the report and the command line."""

import io
import json
import shlex

import numpy as np
import pandas as pd
import pytest

import sagm
from sagm.cli import main
from sagm.report.catalogue import picture_kinds
from sagm.report.pictures import COMPARISONS, PICTURES
from tests.helpers import NO_SOIL, blocks_of
from validation import mechanisms

DATA = "--traits bean=bean --traits maize=maize --system sown --group block"


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sagm.graph.running.open_engine", None)
    blocks_of().to_csv("plots.csv", index=False)

    def command(line):
        return main(shlex.split(line)), "".join(capsys.readouterr())

    return command


def test_the_command_writes_the_harvests_files_and_none_of_the_graphs(run, tmp_path):
    status, said = run(f"fit plots.csv {DATA} --seed 1 --out out")
    assert status == 0 and "land equivalent ratio 1.3" in said
    written = {path.name for path in (tmp_path / "out").iterdir()}
    assert {"means.csv", "terms.csv", "mixture.csv", "report.html", "fit.nc"} <= written
    assert not {"effects.csv", "moran.csv", "chain-graph.graphml"} & written
    means = pd.read_csv("out/means.csv").set_index(["category", "sown"])
    observed = blocks_of().groupby("sown")[["bean", "maize"]].mean().unstack().dropna()
    assert means["observed"].to_dict() == pytest.approx(observed.to_dict(), rel=1e-5)
    assert means["mean"].to_dict() == pytest.approx(observed.to_dict(), rel=0.02)
    terms = pd.read_csv("out/terms.csv")
    assert terms.query("term == 'sown'")["p"].lt(0.01).tolist() == [True, True]
    assert "block" in set(terms.query("kind == 'random'")["term"])
    assert json.loads((tmp_path / "out/diagnostics.json").read_text())["ok"] is True

    assert run("report out/fit.nc --out again")[0] == 0
    for name in written - {"fit.nc"}:
        if name.endswith((".csv", ".html")):
            assert (tmp_path / "again" / name).read_bytes() == (
                tmp_path / "out" / name
            ).read_bytes()
    assert run(f"fit plots.csv {DATA} --seed 2 --out out --overwrite")[0] == 0


def test_check_prints_the_design(run):
    status, said = run(f"check plots.csv {DATA}")
    assert status == 0 and "Design of 12 plots" in said and "Ready to fit." in said
    assert "Four blocks of sole bean, sole maize and their mixture" in said


def test_three_crops_have_one_report_of_the_harvest(run, tmp_path):
    blocks_of({"bean": 3.0, "maize": 8.0, "oat": 5.0}).to_csv("three.csv", index=False)
    status, said = run(f"fit three.csv {DATA} --traits oat=oat --seed 1 --out out")
    assert status == 0 and "--joint" not in said
    assert "--joint" not in (tmp_path / "out/report.html").read_text(encoding="utf-8")
    ratios = pd.read_csv("out/mixture.csv").query("measure == 'land equivalent ratio'")
    assert len(ratios) == 3 and ratios["mean"].to_numpy() == pytest.approx(1.4, abs=0.1)


def test_a_forecast_for_shared_plots_is_refused_before_the_fit(run, tmp_path):
    status, said = run(f"fit plots.csv {DATA} --predict 2 --out out")
    assert status == 2 and "share their plots" in said and not (tmp_path / "out").exists()


def test_the_report_has_the_means_and_says_nothing_of_psi(harvest_only, tmp_path, browser):
    sagm.write_report(harvest_only, tmp_path / "report.html")
    page = browser.new_page(offline=True)
    page.goto((tmp_path / "report.html").as_uri())
    assert "converged" in page.inner_text("#checks")
    assert "land equivalent ratio 1.3" in page.inner_text("body")
    assert page.evaluate("[...document.images].filter(i => i.naturalWidth > 300).length") == 2
    page.click("summary:has-text('Means')")
    assert page.locator("th:text-is('observed')").first.is_visible()
    assert not any(word in page.text_content("body") for word in ("Psi", "Ψ", "NUTS"))


@pytest.mark.parametrize("kind", PICTURES | COMPARISONS)
def test_each_picture_is_drawn_or_says_what_it_needs(harvest_only, kind):
    if kind in (*picture_kinds(harvest_only), "border"):
        sagm.plot(harvest_only, kind).savefig(image := io.BytesIO(), format="png", dpi=30)
        assert image.getvalue().startswith(b"\x89PNG")
    else:
        needs = "Choose from: ratio, means" if kind in PICTURES and kind != "field" else None
        with pytest.raises(sagm.InputError, match=needs):
            sagm.plot(harvest_only, kind)


@pytest.mark.parametrize(
    "method",
    ["summary", "asymmetry", "impacts", "moran", "soil", "loo", "graph", "to_arviz", "stan_code"],
)
def test_a_figure_of_the_graph_says_why_there_is_none(harvest_only, method):
    with pytest.raises(sagm.InputError, match=r"means\(\) and terms\(\) have the harvest's"):
        getattr(harvest_only, method)()


def test_a_graph_that_is_not_ok_leaves_the_harvests_findings_standing(tmp_path):
    plots = mechanisms.border_gain(np.random.default_rng(1), False)
    fit = sagm.fit(plots, **NO_SOIL, seed=1, chains=2, warmup=100, draws=20, retries=0)
    assert not fit.diagnostics.ok
    firm = fit.findings().query("firm")
    assert firm["kind"].tolist() == ["presence"] and fit.presence()["firm"].sum() == 1
    assert not fit.effects()["firm"].any()
    fit.save(tmp_path / "fit.nc")
    assert sagm.load(tmp_path / "fit.nc").findings().equals(fit.findings())
    sagm.write_report(fit, tmp_path / "report.html")
    assert "Beside bean" in (tmp_path / "report.html").read_text(encoding="utf-8")
