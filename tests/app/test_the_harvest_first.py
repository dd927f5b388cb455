"""The harvest is given while the graph is still to be sampled."""

import pytest

import sagm
from sagm.api.examples import EXAMPLES
from tests.app.test_page import PLOTS, downloaded, settled
from tests.helpers import COLUMNS


def test_the_page_shows_it_until_the_whole_report_takes_its_place(page, app):
    page.get_by_role("button", name="Strips").click()
    settled(page)
    assert page.input_value("#input-share") == "beetroot=0.5,endive=0.5"
    page.get_by_text("More about the model").click()
    page.get_by_label("Draws in each chain").fill("20000")
    page.get_by_role("button", name="Fit", exact=True).click()
    for _ in range(2):
        page.frame_locator("#harvest-page").locator("#findings").wait_for()
        assert "still to come" in page.inner_text("#harvest") and page.is_visible("#stop")
        page.reload()
    page.wait_for_selector("#harvest")
    page.get_by_role("button", name="Stop").click()
    page.wait_for_selector("#harvest-only")
    assert "the harvest alone" in page.inner_text("#fits")
    kept = sagm.load(downloaded(page, "the fit"))
    assert kept.mixture()["firm"].iloc[-1] and not kept.graph_part

    with page.expect_response("**/field"):
        page.get_by_role("button", name="Change something").click()
    page.get_by_text("More about the model").click()
    page.get_by_label("Draws in each chain").fill("")
    page.get_by_role("button", name="Fit", exact=True).click()
    page.wait_for_selector("#harvest")
    page.get_by_role("button", name="2. Describe the trial").click()
    page.get_by_role("button", name="3. Read the report").click()
    page.wait_for_selector("#report-title:has-text('Fit 2')")
    assert not page.is_visible("#harvest") and not page.is_visible("#harvest-only")
    assert sorted(path.name for path in app.results.iterdir()) == ["fit-1", "fit-2"]
    assert (app.results / "fit-2/effects.csv").exists()


@pytest.mark.filterwarnings("ignore::sagm.SagmWarning")
def test_a_report_of_it_changes_no_figure(tmp_path):
    strips, heard = EXAMPLES["strips"], []

    def report(harvest):
        sagm.write_report(harvest, tmp_path / "early.html")
        heard.append(harvest.mixture())

    options = strips.columns | {"seed": 1, "soil": "none", "chains": 2}
    watched = sagm.fit(strips.spreadsheet(), **options, on_harvest=report)
    plain = sagm.fit(strips.spreadsheet(), **options)
    assert len(heard) == 1 and heard[0].equals(plain.mixture())
    assert watched.findings().equals(plain.findings()) and watched.draws.equals(plain.draws)


def test_many_crops_give_it_as_their_pairs_before_any_graph(tmp_path):
    def report(harvest):
        assert isinstance(harvest, sagm.PairFits)
        harvest.save(tmp_path / "fit.nc")
        sagm.write_report(sagm.load(tmp_path / "fit.nc"), tmp_path / "early.html")
        raise StopIteration

    plots = PLOTS.assign(crop=[["oat", "pea", "rye"][col % 3] for col in PLOTS["col"]])
    with pytest.raises(StopIteration):
        sagm.fit(plots, **COLUMNS, soil="none", seed=1, on_harvest=report)


def test_twelve_plots_have_a_firm_ratio_and_nothing_to_wait_for():
    example = EXAMPLES["twelve-plots"]
    fit = sagm.fit(example.spreadsheet(), **example.columns, seed=1, on_harvest=pytest.fail)
    ratio = fit.mixture().set_index("measure").loc["land equivalent ratio"]
    assert ratio["firm"] and ratio["lower"] < 1.3 < ratio["upper"]
    with pytest.raises(sagm.InputError, match="on_harvest must be a function"):
        sagm.fit(example.spreadsheet(), **example.columns, on_harvest=True)
