"""No choice is lost on the page, and results can be taken away."""

import shutil
from pathlib import Path

import pandas as pd

from sagm.report.catalogue import PICTURES
from tests.app.conftest import App
from tests.app.test_page import PLOTS, choose, copied, fitted, long_fit, opened, settled
from tests.reading.test_mixed_rows import mixtures
from validation.grower import Switches, grow

WIDER = PLOTS.assign(**{"leaf size": PLOTS["height"][::-1].tolist(), "water": [0.5, 1, 3, 2] * 20})
OTHER = PLOTS.set_axis(["row", "col", "species", "pods", "ears"], axis=1)


def chosen(page, control="traits"):
    return page.locator(f"#list-{control} span").all_inner_texts()


def saved(folder, name, plots):
    plots.to_csv(folder / name, index=False)
    return folder / name


def book(path, **sheets):
    with pd.ExcelWriter(path) as writer:
        for name, plots in sheets.items():
            plots.to_excel(writer, sheet_name=name, index=False)
    return path


def click(page, label):
    with page.expect_response("**/field"):
        page.get_by_label(label).click()
    settled(page)


def test_choices_outlive_another_sheet_a_wrong_file_and_a_renamed_sheet(page, tmp_path):
    opened(page, book(tmp_path / "t.xlsx", plots=WIDER, other=OTHER, empty=pd.DataFrame()))
    click(page, "Move yield earlier")
    choose(page, "Adjust for", "water")
    mine = chosen(page), ["water"]
    choose(page, "Sheet", "other")
    assert chosen(page) == ["1. pods", "2. ears"]
    page.get_by_label("Sheet", exact=True).select_option("empty")
    page.wait_for_selector("#error:has-text('is empty')")
    choose(page, "Sheet", "plots")
    assert (chosen(page), chosen(page, "covariates")) == mine

    opened(page, saved(tmp_path, "wrong.csv", PLOTS), "Replace the file")
    assert 'no column "water"' in page.inner_text("#field")
    opened(
        page, book(tmp_path / "t.xlsx", plots=WIDER.assign(more=1), other=OTHER), "Replace the file"
    )
    assert (chosen(page), chosen(page, "covariates")) == mine

    page.set_input_files(
        "#file", book(tmp_path / "u.xlsx", final=WIDER, draft=pd.concat([WIDER] * 2))
    )
    page.wait_for_selector("#error:has-text('no sheet \"plots\"')")
    assert "Ready" not in page.inner_text("#verdict")
    choose(page, "Sheet", "final")
    assert (chosen(page), chosen(page, "covariates")) == mine


def test_a_merge_stays_in_sight_a_doubt_is_asked_and_the_header_can_be_chosen(page, tmp_path):
    opened(page, saved(tmp_path, "four.csv", PLOTS.assign(crop=list("abcd") * 20)))
    page.get_by_text("More about the file").click()
    page.get_by_label("New name for b").fill("z")
    page.keyboard.press("Tab")
    page.wait_for_selector("#field:has-text('z: 20 plots')")
    opened(page, saved(tmp_path, "two.csv", PLOTS.assign(crop=list("ab") * 40)), "Replace the file")
    assert page.get_by_label("New name for b").is_visible()

    page.get_by_role("button", name="1. Open a file").click()
    opened(page, saved(tmp_path, "kind.csv", PLOTS.rename(columns={"crop": "kind"})))
    assert page.inner_text("#verdict").startswith('The guess is unsure. Does "kind" hold the crops')
    page.get_by_role("button", name="Yes, as guessed").click()
    page.wait_for_selector("#verdict:has-text('Ready')")
    assert page.inner_text("#understood").startswith("80 plots of bean and wheat in 1:1 strips")

    page.get_by_label("Header on line").fill("2")
    page.keyboard.press("Tab")
    page.wait_for_selector("#rows th:has-text('bean')")


def test_only_what_was_chosen_is_added_and_a_double_click_is_one_action(page, tmp_path):
    opened(page, saved(tmp_path, "plots.csv", WIDER.assign(**{"leaf colour": 1})))
    assert len(chosen(page)) == 3
    page.get_by_label("Remove height").dblclick(delay=150)
    page.wait_for_selector("#list-traits span:text-is('2. yield')")
    page.get_by_label("Traits", exact=True).focus()
    page.keyboard.type("leaf c")
    page.get_by_label("Adjust for", exact=True).focus()
    for key in ("ArrowDown", "Escape", "Tab"):
        page.keyboard.press(key)
    assert chosen(page) == ["1. leaf size", "2. yield"] and not chosen(page, "covariates")
    page.wait_for_selector("#verdict:has-text('What is')")
    page.get_by_role("button", name="Go on without it").click()
    choose(page, "Soil", "Ignore it")
    page.get_by_role("button", name="Fit", exact=True).dblclick(delay=300)
    page.wait_for_selector("#report")


def test_a_fit_locks_the_choices_and_each_tab_shows_its_end(page, app, tmp_path):
    long_fit(page, tmp_path)
    assert page.get_by_label("Soil").is_disabled()
    second = page.context.new_page()
    second.goto(app.address)
    second.wait_for_selector("#running:visible")
    page.goto("about:blank")
    app.process.children()[0].kill()
    second.wait_for_selector("#start-error:has-text('ended unexpectedly')")
    page.go_back()
    page.wait_for_selector("#error:has-text('ended unexpectedly')")
    assert page.get_by_label("Soil").is_enabled()
    page.get_by_role("button", name="1. Open a file").click()
    page.go_back()
    page.wait_for_selector("#trial:visible")


def test_a_treatment_from_its_file_to_its_downloads_and_after_a_restart(
    browser, tmp_path, monkeypatch
):
    trial = grow(Switches(treatments=2, rows=2, main_plot_cv=0.02), 1)
    plots = trial.plots[["block", "row", "col", "nitrogen", "crop", "yield"]]
    path = saved(tmp_path, "north 24.csv", plots.rename(columns={"yield": "Yield (t/ha)"}))
    app, page = (
        App(tmp_path),
        browser.new_context(permissions=["clipboard-read", "clipboard-write"]).new_page(),
    )
    page.set_default_timeout(120_000)
    try:
        page.goto(app.address)
        opened(page, path)
        assert page.inner_text("#understood") == (
            "Four blocks of sole bean, sole maize and 2:2 strips, under two levels of nitrogen; "
            "Yield is the outcome."
        )
        choose(page, "Soil", "Ignore it")
        said = fitted(page)
        assert "nitrogen changes maize Yield" in said and " t/ha (" in said
        page.get_by_text("Download a picture").click()
        for name, ends, start in [
            ("Download the report", "report.html", b"<!DOCTYPE"),
            (f"{PICTURES['border'][0]} as PDF", "border.pdf", b"%PDF"),
            (f"{PICTURES['levels'][0]} as SVG", "levels.svg", b"<?xml"),
        ]:
            with page.expect_download() as download:
                page.get_by_role("link", name=name).click()
            assert download.value.suggested_filename == f"north-24-fit-1-{ends}"
            assert Path(download.value.path()).read_bytes().lstrip().startswith(start)
        page.get_by_text("Repeat this fit").click()
        monkeypatch.chdir(tmp_path)
        (tmp_path / "report.html").write_text("mine")
        printed = []
        exec(copied(page, "Python"), {"print": lambda *parts, sep: printed.extend(parts)})
        assert any("They break even where maize has" in str(part) for part in printed)
        assert (tmp_path / "report.html").read_text() == "mine"

        app.interrupt()
        (tmp_path / "temporary").rmdir()
        app = App(tmp_path)
        page.goto(app.address)
        page.get_by_role("button", name="Fit 1: north 24.csv").click()
        page.get_by_role("button", name="Change something").click()
        page.wait_for_selector("#error:has-text('Open it again')")
        page.get_by_role("button", name="1. Open a file").click()
        opened(page, path)
        assert page.get_by_label("Soil").input_value() == "none"
    finally:
        app.interrupt()


def test_a_breedbase_mixture_is_fitted_named_compared_and_removed(page, app, tmp_path):
    plots = mixtures()
    plots["oat_cv"] = plots["oat_cv"].fillna(plots["pea_cv"])
    plots["pea_cv"] = plots["pea_cv"].mask(plots["col"] == 6)
    names = {"row": "rowNumber", "col": "colNumber", "oat_cv": "germplasmName"}
    names |= {"pea_cv": "intercropGermplasmName", "oat_yield": "Grain yield - g|CO_350:0000260"}
    names["pea_yield"] = "Pea seed yield - g|CO_366:0000001"
    plots = plots.rename(columns=names).assign(plotNumber=range(1, 37), studyYear=2024)
    opened(page, saved(tmp_path, "phenotypes.csv", plots))
    assert page.inner_text("#understood").startswith("36 plots of sole oat, sole pea and their")
    choose(page, "Soil", "Ignore it")
    assert "CO_3" not in fitted(page).partition("The effects")[0]
    page.get_by_label("Name", exact=True).fill("first look")
    page.keyboard.press("Tab")
    page.wait_for_selector("#report-title:text-is('Fit 1: first look')")

    page.get_by_role("button", name="Change something").click()
    settled(page)
    choose(page, "Missing values", "Leave out plots with no position too")
    fitted(page)
    assert "before: Missing values: Leave out plots with no position too" in page.inner_text(
        "#fits"
    )
    (app.results / "fit-1/notes.txt").write_text("mine")
    page.get_by_label("Remove fit 1").click()
    page.wait_for_selector("#fits li:only-child")
    assert (app.results / "removed/fit-1/notes.txt").read_text() == "mine"
    shutil.rmtree(app.results / "fit-2")
    page.get_by_role("button", name="Fit 2: phenotypes.csv").click()
    page.wait_for_selector("#start-error:has-text('Fit 2 is no longer in')")
