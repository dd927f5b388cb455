import base64
import io
import json
import re
import warnings
from xml.etree import ElementTree

import matplotlib
import networkx as nx
import pandas as pd
import pytest
from matplotlib.text import Text

import sagm
from sagm.cli import main
from sagm.report.pictures import PICTURES
from tests.helpers import field, graphs_findings

TRAITS = ["<b>x</b>", "$a_$", "größe/m²"]
CROPS = ["=1+1", "_<script>document.title='run'</script>"]


def test_the_sentences_and_arrows_give_the_direction(fitted):
    said = graphs_findings(fitted)["text"].tolist()
    assert said[0] == "bean affects wheat." and "no clear effect of wheat on bean" in said[2]
    assert said[1].startswith(
        "Where neighbouring bean height is one unit higher, wheat yield is 0."
    )
    assert "order of the traits (height, yield) is an assumption" in fitted.methods()
    ax = sagm.plot(fitted, "chain").axes[0]
    (arrow,) = (patch for patch in ax.patches if patch.get_gid() and patch.get_alpha() == 1)
    (x0, y0), (x1, y1) = arrow._posA_posB
    place = {text.get_text(): text.get_position() for text in ax.texts}
    assert x0 * place["bean"][0] > 0 and x1 * place["wheat"][0] > 0
    assert (round(y0), round(y1)) == (place["height"][1], place["yield"][1])


@pytest.fixture(scope="module")
def odd(tmp_path_factory):
    """The results folder of a trial whose names are markup, formulas and TeX."""
    folder = tmp_path_factory.mktemp("odd")
    plots = field([[[0, 0.8, 0], [0, 0, 0.8], [0, 0, 0]]] * 2)
    plots["crop"] = plots["crop"].map(dict(zip(("bean", "wheat"), CROPS, strict=True)))
    plots.columns = ["row", "col", "crop", *TRAITS]
    as_text = {"engine": "xlsxwriter", "engine_kwargs": {"options": {"strings_to_formulas": False}}}
    plots.to_excel(folder / "plots.xlsx", index=False, **as_text)
    data = ["--traits", ",".join(TRAITS), "--category", "crop", "--row", "row", "--col", "col"]
    assert (
        main(
            [
                "fit",
                str(folder / "plots.xlsx"),
                *data,
                "--seed",
                "1",
                "--warmup",
                "300",
                "--chains",
                "2",
                "--out",
                str(folder),
            ]
        )
        == 0
    )
    return folder


def test_names_stay_text_in_every_file(odd):
    fit = sagm.load(odd / "fit.nc")
    assert list(fit.traits) == TRAITS and list(fit.categories) == CROPS
    effects = pd.read_csv(odd / "effects.csv")
    assert {*effects["from_trait"], *effects["to_trait"]} == set(TRAITS) and set(
        effects["to_category"]
    ) == {
        "'=1+1",
        CROPS[1],
    }
    for table in odd.glob("*.csv"):
        assert not pd.read_csv(table).astype(str).stack().str.startswith("=").any()
    nodes = nx.read_graphml(odd / "chain-graph.graphml").nodes.values()
    assert [(node["category"], node["trait"]) for node in nodes] == [
        (c, t) for c in CROPS for t in TRAITS
    ]
    assert json.loads((odd / "diagnostics.json").read_text())["ok"] is True


@pytest.mark.parametrize("kind", PICTURES)
def test_names_stay_text_in_every_picture(odd, kind):
    figure = sagm.plot(sagm.load(odd / "fit.nc"), kind)
    figure.savefig(io.BytesIO(), format="png", dpi=30)  # As TeX, "$a_$" would raise.
    assert any(
        ("=1+1" if kind == "impacts" else "$a_$") in text.get_text()
        for text in figure.findobj(Text)
    )


def test_the_report_in_a_browser(odd, browser):
    page, requests, complaints = browser.new_page(offline=True), [], []
    page.on("request", lambda request: requests.append(request.url))
    page.on("console", lambda message: complaints.append(message.text))
    page.goto((odd / "report.html").as_uri())
    headings = page.locator("h2").all_inner_texts()
    assert headings == [
        "Through which traits neighbours act",
        "What was checked",
        "Notes and options",
        "Tables",
        "Methods, for a paper",
    ]
    assert all(name in page.inner_text("#findings") for name in TRAITS + CROPS)
    assert page.locator("b, main script").count() == 0 and page.title() != "run"
    assert (
        page.evaluate("[...document.images].filter(i => i.naturalWidth > 300).length")
        == len(PICTURES) - 1
    )  # The soil's map stands in for the field's.
    page.click("summary:has-text('Means')")
    assert page.locator("th:text-is('observed')").first.is_visible()
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth")
    assert [url for url in requests if not url.startswith("data:")] == [
        (odd / "report.html").as_uri()
    ]
    assert not complaints


def test_names_in_any_script_are_text_whatever_the_users_settings(tmp_path):
    plots = field([[[0, 0.8], [0, 0]]] * 2).rename(columns={"height": "株高", "yield": "उपज"})
    plots["crop"] = plots["crop"].map({"bean": "大豆", "wheat": "गेहूँ"})
    columns = {"traits": ["株高", "उपज"], "category": "crop", "row": "row", "col": "col"}
    fit = sagm.fit(
        plots, **columns, soil="none", seed=1, chains=1, warmup=100, draws=100, retries=0
    )
    sagm.write_report(fit, tmp_path / "plain.html")
    with matplotlib.rc_context({"axes.formatter.use_mathtext": True, "svg.fonttype": "path"}):
        sagm.write_report(fit, tmp_path / "styled.html")
        figure = sagm.plot(fit, "intervals")
        with warnings.catch_warnings(action="ignore"):  # This machine may have no Chinese font.
            figure.draw_without_rendering()
    assert not any("$" in text.get_text() for text in figure.findobj(Text))
    page = (tmp_path / "styled.html").read_text(encoding="utf-8")
    assert page == (tmp_path / "plain.html").read_text(encoding="utf-8")
    chain = base64.b64decode(re.search('svg.xml;base64,([^"]*)', page)[1])
    assert {"株高", "उपज", "大豆", "गेहूँ"} <= set(ElementTree.fromstring(chain).itertext())
