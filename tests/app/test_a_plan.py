"""From a plan to its fit, and on to the next plan, in a real browser."""

import pandas as pd
import pytest

import sagm
from tests.app.test_page import downloaded, fitted, opened
from tests.planning.test_plans import filled


def example_fitted(page):
    page.get_by_role("button", name="1. Open a file").click()
    page.get_by_role("button", name="Twelve plots").click()
    page.wait_for_selector("#trial:visible #field[aria-busy=false]")
    fitted(page)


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
    page.wait_for_selector("#plan")
    assert page.input_value("#plan-crops") == "<b>oat</b>, pea"
    assert not page.get_by_label("How much plots vary").is_visible()
    assert "as in the earlier fit" in planned(page)


def in_view(page, selector):
    box = page.locator(selector).bounding_box()
    return 0 <= box["y"] < page.viewport_size["height"] - 20


@pytest.mark.parametrize("width", [1280, 420])
def test_the_wait_and_the_plan_are_in_view_and_a_stale_plan_is_dimmed(page, width):
    page.set_viewport_size({"width": width, "height": 600})
    page.get_by_role("button", name="Plan a trial").click()
    page.get_by_label("Kind of trial").select_option("mixture")
    page.get_by_label("Number of sites").fill("2")
    held = []
    page.route("**/plan", lambda route: held.append(route), times=1)
    page.get_by_role("button", name="Make the plan").click()
    page.wait_for_selector("#plan-status:text('Making the plan')")
    assert in_view(page, "#plan-status")
    page.get_by_label("Number of the draw").fill("2")
    held[0].continue_()
    page.wait_for_selector("#planned.outdated[aria-busy=false]")
    assert in_view(page, "#plan-advice") and "has changed" in page.inner_text("#plan-status")
    page.get_by_label("Number of the draw").fill("")
    assert not page.locator(".outdated").count() and not page.is_visible("#plan-status")

    page.get_by_text("The map of site 2").click()
    first, second = (page.get_by_alt_text(f"The map of site {at}, page 1") for at in (1, 2))
    assert second.is_visible() and first.get_attribute("src") != second.get_attribute("src")


def test_the_boxes_take_what_people_write_and_the_fields_unit_is_plain(page):
    page.get_by_role("button", name="Plan a trial").click()
    page.get_by_label("Names of the crops").fill("oat and pea")
    page.get_by_label("Rows in a strip").fill("3x3")
    page.get_by_label("chance wanted").fill("0.8")
    page.get_by_label("Room in the field, in plots").fill("20x50 m")
    planned(page)
    assert "needs the spacing" in page.inner_text(".control:has(#plan-spacing) .error")
    page.get_by_label("Metres between drill rows").fill("oat=0.25, pea=0.3")
    assert page.get_by_label("Room in the field, in metres").is_visible()
    said = planned(page)
    assert "oat and pea alone and in 3:3 strips" in said and "20 by 50 m" in said


def test_the_next_trial_replaces_the_form_and_says_what_it_could_not_keep(page):
    page.get_by_role("button", name="Plan a trial").click()
    page.get_by_label("Treatment on main plots").fill("water=dry,wet")
    example_fitted(page)
    page.get_by_role("button", name="Plan the next trial").click()
    page.wait_for_selector("#plan")
    boxes = [page.input_value(f"#plan-{name}") for name in ("kind", "treatment", "traits")]
    assert boxes == ["mixture", "", "yield"] and not page.inner_text("#plan-unkept")

    page.get_by_role("button", name="3. Read the report").click()
    page.route("**/next", lambda route: route.fulfill(json={"boxes": {}, "lost": ["<b>rye</b>"]}))
    page.get_by_role("button", name="Plan the next trial").click()
    page.wait_for_selector("#plan-unkept li:text-is('<b>rye</b>')")
    page.get_by_label("Land like that of").select_option("")
    assert not page.inner_text("#plan-unkept")
