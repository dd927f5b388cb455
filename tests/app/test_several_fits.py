"""Each fit on the page keeps its own name, files and plan, and no click or key is lost."""

import pytest

from sagm.api.examples import twelve_plots
from sagm.report.catalogue import PICTURES
from tests.app.test_a_plan import example_fitted, planned
from tests.app.test_page import PLOTS, copied, fitted, in_a_shell, opened, settled


def saved_as(page, link, **click):
    with page.expect_download(timeout=20_000) as download:
        link.click(**click)
    return download.value.suggested_filename


def focused(page):
    return page.evaluate("document.activeElement.textContent")


def test_a_click_straight_after_typing_is_not_lost(page):
    example_fitted(page)
    report = page.get_by_role("link", name="Download the report")
    # A person holds the button for longer than the server takes. A long name moves the links.
    for name, delay in (("first look", 400), ("second", 0), ("long " * 30, 400)):
        page.get_by_label("Name", exact=True).fill(name)
        assert saved_as(page, report, delay=delay).startswith(name.replace(" ", "-")[:20])
    page.get_by_label("Name", exact=True).fill("by keyboard")
    page.keyboard.press("Tab")
    page.wait_for_selector("#report-title:text-is('Fit 1: by keyboard')")
    assert focused(page) == "Plan the next trial"
    page.get_by_label("Name", exact=True).fill("unwanted")
    page.get_by_label("Remove fit 1").click(delay=400)
    page.wait_for_selector("#start", timeout=20_000)

    page.get_by_role("button", name="2. Describe the trial").click()
    settled(page)
    page.get_by_label("The crop that has maize_yield").fill("corn")
    page.get_by_label("Remove bean_yield").click(delay=400)
    page.wait_for_selector("#list-traits li:only-child", timeout=20_000)


def test_a_fit_that_ends_in_another_tab_leaves_this_one_alone(page, app):
    example_fitted(page)
    second = page.context.new_page()
    second.goto(app.address)
    example_fitted(second)
    page.get_by_role("button", name="Fit 2:").wait_for()
    page.get_by_role("button", name="Plan the next trial").click()
    page.wait_for_selector("#plan")
    assert page.get_by_label("Land like that of").input_value() == "1"
    page.get_by_role("button", name="3. Read the report").click()
    page.wait_for_selector("#report")
    assert page.inner_text("#report-title").startswith("Fit 1:")

    second.set_input_files("#file", {"name": "a.nc", "mimeType": "", "buffer": b"\x89HDF, cut"})
    second.wait_for_selector("#start-error")
    run = second.evaluate("JSON.parse(sessionStorage.sagm).run")
    while page.evaluate("JSON.parse(sessionStorage.sagm).run") != run:
        page.wait_for_timeout(100)
    assert page.is_visible("#report")


def test_no_two_fits_or_plans_download_under_one_name(page):
    names = []
    for _ in range(2):
        example_fitted(page)
        page.get_by_text("Download a picture").click()
        assert page.locator("#pictures li", has_text=f"{PICTURES['means'][0]}: SVG").inner_text()
        links = page.locator("#report a").filter(has_not_text="example's file")
        names += [saved_as(page, link) for link in links.all()]
    assert "twelve-plots-example-fit-2-report.html" in names

    page.get_by_role("button", name="Plan a trial").click()
    page.get_by_label("Kind of trial").select_option("mixture")
    for draw in "12":
        page.get_by_label("Number of the draw").fill(draw)
        planned(page)
        names += [saved_as(page, link) for link in page.locator("#planned a").all()]
    assert len(set(names)) == len(names) >= 18


def test_the_command_runs_twice_and_replaces_nothing_but_its_own_results(page, app, tmp_path):
    example_fitted(page)
    with page.expect_download() as download:
        page.get_by_role("link", name="Download the example's file").click()
    download.value.save_as(tmp_path / download.value.suggested_filename)
    page.get_by_text("Repeat this fit").click()
    command = copied(page, "command")
    in_a_shell(f"{command} && {command}", tmp_path)
    means = (tmp_path / "sagm-fit-1-again/means.csv").read_text()
    assert means == (app.results / "fit-1/means.csv").read_text()
    example_fitted(page)
    assert "--out sagm-fit-2-again" in page.text_content("#command")
    assert "sagm-fit-2-again.html" in page.text_content("#python")


@pytest.mark.parametrize("has_guess", [True, False])
def test_only_a_guess_can_be_confirmed_and_the_focus_goes_on(page, tmp_path, has_guess):
    plots = PLOTS.assign(mystery=list("xxyyzzy") * 11 + list("xyz"))
    plots.rename(columns={"crop": "kind"} if has_guess else {}).to_csv(
        tmp_path / "plots.csv", index=False
    )
    opened(page, tmp_path / "plots.csv")
    asked = page.locator("#questions li")
    assert asked.last.inner_text().startswith('What is "mystery"')
    assert asked.last.get_by_role("button").all_inner_texts() == [
        "Choose a column",
        "Go on without it",
    ]
    if has_guess:
        page.get_by_role("button", name="Yes, as guessed").press("Enter")
        page.wait_for_selector("#questions li:only-child")
        assert focused(page) == "Choose a column"
    page.get_by_role("button", name="Go on without it").press("Enter")
    page.wait_for_selector("#verdict:has-text('Ready')")
    assert focused(page) == "Fit"


def test_the_methods_are_copied_though_no_script_of_a_report_runs(page, app, tmp_path):
    twelve_plots().to_csv(tmp_path / "plots.csv", index=False)
    opened(page, tmp_path / "plots.csv")
    fitted(page)
    methods, folder = "Plots of <b>blé</b> were sown.", app.results / "fit-1"
    (folder / "methods.txt").write_text(f"\ufeff{methods}\n", encoding="utf-8")
    (folder / "report.html").write_text(
        "<p>as written</p><button>Copy</button><script>document.body.append('ran')</script>"
    )
    page.reload()
    page.get_by_text("Methods for a paper").click()
    assert copied(page, "methods") == page.inner_text("#methods") == methods
    frame = page.frame_locator("#page")
    frame.get_by_text("as written").wait_for()
    frame.locator("button").wait_for(state="detached")
    assert frame.locator("body").inner_text() == "as written"

    (folder / "methods.txt").unlink()
    page.reload()
    page.get_by_label("Remove fit 1").focus()
    page.wait_for_selector("#report")
    assert not page.get_by_text("Methods for a paper").is_visible()
    page.get_by_label("Remove fit 1").press("Enter")
    page.wait_for_selector("#start h1:focus")
