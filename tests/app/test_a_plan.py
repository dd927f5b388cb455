"""From a plan to its fit, and on to the next plan, in a real browser."""

import pandas as pd

import sagm
from tests.app.test_page import downloaded, fitted, opened
from tests.test_planning import filled


def planned(page):
    with page.expect_response("**/plan"):
        page.get_by_role("button", name="Make the plan").click()
    page.wait_for_selector("#planned[aria-busy=false]")
    return page.inner_text("#planned")


def test_plan_sow_fit_and_plan_again(page, tmp_path):
    page.get_by_role("button", name="Plan a trial").click()
    page.get_by_label("Kind of trial").select_option("mixture")
    page.get_by_label("Names of the crops").fill("<b>oat</b>, pea")
    page.get_by_label("Varieties to sow").fill("2")
    page.get_by_label("How much plots vary").fill("six")
    planned(page)
    assert "not a number" in page.inner_text(".control:has(#plan-cv)")
    page.get_by_label("How much plots vary").fill("6")
    assert "4 blocks of <b>oat</b> and pea" in planned(page)

    with downloaded(page, "the field book").open("rb") as file:
        book = pd.read_excel(file)
    same = filled(sagm.plan("mixture", crops=["<b>oat</b>", "pea"], varieties=2, cv=0.06))
    assert book["variety"].tolist() == same["variety"].tolist() and book["yield"].isna().all()
    assert downloaded(page, "the map").read_bytes().startswith(b"%PDF")
    book.assign(**{"yield": same["yield"]}).to_excel(tmp_path / "book.xlsx", index=False)

    page.get_by_role("button", name="1. Open a file").click()
    opened(page, tmp_path / "book.xlsx")
    assert page.inner_text("#verdict").startswith("Ready")
    assert "land equivalent ratio" in fitted(page)

    page.get_by_role("button", name="Plan the next trial").click()
    assert not page.get_by_label("How much plots vary").is_visible()
    assert "as in the earlier fit" in planned(page)
