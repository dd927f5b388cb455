"""The whole way through the page, in a real browser."""

import os
import signal
import subprocess
import sys
import zipfile
from pathlib import Path

import pandas as pd
import psutil
import pytest

import sagm
from tests.helpers import blocks_of, field, one_way

PLOTS = field(one_way(1.2), rows=8, cols=10, seed=2).round(3)


def settled(page):
    page.wait_for_selector("#field[aria-busy=false]")


def opened(page, path, button="Choose a file"):
    with page.expect_response("**/field"):
        with page.expect_file_chooser() as chooser:
            page.get_by_role("button", name=button).click()
        chooser.value.set_files(path)
    settled(page)


def choose(page, label, option):
    with page.expect_response("**/field"):
        page.get_by_label(label, exact=True).select_option(label=option)
    settled(page)


def fitted(page):
    page.get_by_role("button", name="Fit", exact=True).click()
    page.wait_for_selector("#report")
    return page.frame_locator("#page").locator("#findings").inner_text()


def downloaded(page, what):
    with page.expect_download() as download:
        page.get_by_role("link", name=f"Download {what}").click()
    return download.value.path()


def copied(page, what):
    page.get_by_role("button", name=f"Copy the {what}").click()
    page.wait_for_selector(f".title:has(+ #{what.lower()}) button:text('Copied')")
    return page.evaluate("navigator.clipboard.readText()")


def in_a_shell(command, folder):
    defined = f'sagm() {{ "{sys.executable}" -m sagm "$@"; }}; {command}'
    environment = os.environ | {"PYTHONPATH": str(Path(__file__).parents[2])}
    subprocess.run(["bash", "-c", defined], cwd=folder, env=environment, check=True)


def long_fit(page, tmp_path):
    PLOTS.to_csv(tmp_path / "plots.csv", index=False)
    opened(page, tmp_path / "plots.csv")
    page.get_by_text("More about the model").click()
    page.get_by_label("Draws in each chain").fill("100000")
    page.get_by_role("button", name="Fit", exact=True).click()
    page.wait_for_selector("#step:text-is('Sampling')")


def test_a_csv_file_to_its_report_and_the_same_numbers_again(page, app, tmp_path, monkeypatch):
    PLOTS[["row", "col", "crop", "yield", "height"]].to_csv(tmp_path / "my plots.csv", index=False)
    opened(page, tmp_path / "my plots.csv")
    assert page.locator("#list-traits span").all_inner_texts() == ["1. height", "2. yield"]
    assert "80 plots" in page.inner_text("#field") and page.locator("#field img").is_visible()
    assert "bean affects wheat." in fitted(page)
    assert str(app.results) in page.inner_text("#earlier")

    with zipfile.ZipFile(downloaded(page, "the tables")) as tables:
        effects = tables.read("effects.csv").decode()
    assert (
        downloaded(page, "the report").read_bytes()
        == (app.results / "fit-1/report.html").read_bytes()
    )
    saved = sagm.load(downloaded(page, "the fit"))
    page.get_by_text("Repeat this fit").click()
    in_a_shell(copied(page, "command"), tmp_path)
    assert (tmp_path / "sagm-fit-1-again/effects.csv").read_text() == effects
    monkeypatch.chdir(tmp_path)
    exec(copied(page, "Python"), names := {})
    assert names["fit"].draws.equals(saved.draws)


def test_a_workbook_a_second_fit_and_a_saved_one(page, app, tmp_path):
    with pd.ExcelWriter(tmp_path / "trial.xlsx") as book:
        pd.concat([PLOTS] * 2).add_prefix("old ").to_excel(book, sheet_name="draft", index=False)
        PLOTS.to_excel(book, sheet_name="final", index=False, startrow=2)
    opened(page, tmp_path / "trial.xlsx")
    choose(page, "Sheet", "final")
    choose(page, "Soil", "Ignore it")
    assert "bean affects wheat." in fitted(page)
    assert "--sheet final" in page.text_content("#command")

    with page.expect_response("**/field"):
        page.get_by_role("button", name="Change something").click()
    page.get_by_label("Move yield earlier").press("Enter")
    page.wait_for_selector("#list-traits span:text-is('1. yield')")
    assert page.evaluate("document.activeElement.ariaLabel") == "Move yield earlier"
    fitted(page)
    assert '--traits "yield,height"' in page.text_content("#command")
    assert "--soil none" in page.text_content("#command")
    assert "height, yield" not in page.frame_locator("#page").locator("h1").inner_text()

    page.get_by_role("button", name="Fit 1: trial.xlsx").click()
    page.reload()
    assert "height" in page.frame_locator("#page").locator("#findings").inner_text()
    page.set_input_files("#file", app.results / "fit-1/fit.nc")
    page.wait_for_selector("#report-title:text-is('Fit 3: fit.nc')")
    assert page.locator("#fits li").count() == 3
    assert (app.results / "fit-3/effects.csv").read_text() == (
        app.results / "fit-1/effects.csv"
    ).read_text()


def test_a_bad_file_is_mended_and_no_choice_is_lost(page, tmp_path):
    plots = PLOTS.astype({"yield": object})
    plots.loc[[3, 9], "yield"] = "about 2", None
    plots.to_csv(tmp_path / "plots.csv", index=False)
    opened(page, tmp_path / "plots.csv")
    assert 'line 5, column "yield": "about 2" is not a number' in page.inner_text("#control-file")
    choose(page, "Soil", "Ignore it")
    choose(page, "Missing values", "Stop, and tell me")
    choose(page, "Neighbours", "Adjacent plots in the same row")

    plots.replace("about 2", 2).to_csv(tmp_path / "plots.csv", index=False)
    opened(page, tmp_path / "plots.csv", "Replace the file")
    page.reload()
    settled(page)
    beside = page.inner_text("#control-missing .error")
    assert "line 11" in beside and "Estimate them" in beside and "--" not in beside
    page.get_by_role("button", name="Fit", exact=True).click()
    page.wait_for_selector("#input-missing:focus")
    choose(page, "Missing values", "Estimate them")
    assert not page.locator(".error:visible").count() and "bean affects wheat." in fitted(page)
    assert "--neighbours row --missing model --soil none" in page.text_content("#command")


def test_a_fit_is_stopped_or_crashes_and_the_page_goes_on(page, app, tmp_path):
    long_fit(page, tmp_path)
    page.reload()
    page.wait_for_selector("#left:has-text('left')")
    working = app.process.children(recursive=True)
    second = page.evaluate("""async () => {
        const { file, choices } = JSON.parse(sessionStorage.sagm), body = JSON.stringify(choices);
        const headers = { "Content-Type": "application/json",
                          "X-Sagm-Token": localStorage["sagm-token"] };
        return (await fetch(`uploads/${file.id}/fit`, { method: "POST", headers, body })).json();
    }""")
    assert second["error"]["text"].startswith("Another fit is running")
    page.get_by_role("button", name="2. Describe the trial").click()
    settled(page)
    page.get_by_role("button", name="Stop").click()
    page.wait_for_selector("#verdict:has-text('was stopped'):has-text('kept as fit 1')")
    assert not alive(working) and [path.name for path in app.results.iterdir()] == ["fit-1"]

    page.get_by_role("button", name="Fit", exact=True).click()
    page.wait_for_selector("#step:text-is('Sampling')")
    (worker,) = app.process.children()
    worker.kill()
    page.wait_for_selector("#error:has-text('ended unexpectedly'):has-text('kept as fit 2')")
    page.get_by_text("More about the model").click()
    page.get_by_label("Draws in each chain").fill("")
    assert "bean affects wheat." in fitted(page)


def alive(processes):
    def is_running(process):
        try:
            return process.status() != psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return False

    return list(filter(is_running, psutil.wait_procs(processes, timeout=2)[1]))


@pytest.mark.parametrize(
    "number", [signal.SIGINT, signal.SIGHUP], ids=["Ctrl-C", "terminal closed"]
)
def test_stopping_leaves_no_process_and_no_upload(page, app, tmp_path, number):
    long_fit(page, tmp_path)
    working = app.process.children(recursive=True)
    assert len(working) > 1 and list(app.temporary.rglob("the file"))
    assert app.interrupt(number) == 0
    assert not alive(working) and not list(app.temporary.iterdir())
    assert [path.name for path in app.results.iterdir()] == ["fit-1"]  # The harvest.
    page.wait_for_selector("#error:has-text('no longer answers')")


def test_hostile_names_stay_text(page, app, tmp_path):
    traits = ["<img src=x onerror=alert(1)>", '-$(touch ran), "b"; `touch ran`']
    plots = PLOTS.set_axis(["row", "col", "crop", *traits], axis=1)
    plots["crop"] = plots["crop"].map({"bean": "<script>alert(1)</script>", "wheat": "__proto__"})
    name, content = "--x'; touch ran; '<b>.csv", plots.to_csv(index=False).encode()
    opened(page, {"name": f"../../{name}", "mimeType": "text/csv", "buffer": content})
    assert page.inner_text("#file-name") == name
    choose(page, "Soil", "Ignore it")
    assert all(trait in page.inner_text("#list-traits") for trait in traits)
    assert "<script>alert(1)</script> affects __proto__." in fitted(page)
    assert not page.locator("main b, main script, img[src=x]").count()
    assert not list(tmp_path.parent.rglob("*touch ran*"))
    (tmp_path / name).write_bytes(content)
    in_a_shell(page.text_content("#command"), tmp_path)
    assert not (tmp_path / "ran").exists()
    assert (tmp_path / "sagm-fit-1-again/effects.csv").read_text() == (
        app.results / "fit-1/effects.csv"
    ).read_text()


def test_a_dropped_file_by_keyboard_in_a_narrow_window(page):
    page.set_viewport_size({"width": 360, "height": 700})
    page.evaluate(
        """(text) => {
            const dataTransfer = new DataTransfer();
            dataTransfer.items.add(new File([text], "plots.csv"));
            dispatchEvent(new DragEvent("drop", { dataTransfer }));
        }""",
        PLOTS.assign(water=[at * 37 % 80 / 8 for at in range(80)], dose=1).to_csv(index=False),
    )
    settled(page)
    page.get_by_label("Remove water").press("Enter")
    page.wait_for_selector("#input-traits:focus")
    page.get_by_label("Adjust for", exact=True).focus()
    for key in ["ArrowDown"] * 6 + ["Enter"]:
        page.keyboard.press(key)
    page.wait_for_selector("#field:has-text('covariate water')")
    assert page.locator("#list-covariates span").all_inner_texts() == ["water"]
    assert page.evaluate("document.documentElement.scrollWidth") == 360
    unlabelled = "all => all.filter(one => !one.labels.length && !one.ariaLabel).map(one => one.id)"
    assert page.locator("input, select").evaluate_all(unlabelled) == []


def test_each_example_is_ready_to_fit(page):
    for name, line in {
        "Strips": "endive: 108",
        "Twelve plots": "Four blocks",
        "Varieties": "12 varieties",
        "Several": "3 seasons",
    }.items():
        page.get_by_role("button", name="1. Open a file").click()
        page.get_by_role("button", name=name).click()
        page.wait_for_selector(f"#field[aria-busy=false]:has-text('{line}')")
        assert page.inner_text("#verdict").startswith("Ready")


def test_shared_plots_and_merged_crops(page, tmp_path):
    turned = {"ears": PLOTS["yield"][::-1].tolist(), "tall": PLOTS["height"][::-1].tolist()}
    shared = PLOTS.drop(columns="crop").assign(**turned)
    shared.to_csv(tmp_path / "shared.csv", index=False)
    opened(page, tmp_path / "shared.csv")
    page.get_by_text("More about the file").click()
    page.get_by_label("Each crop has its own traits").check()
    for trait, crop in {"height": "bean", "yield": "bean", "tall": "oat", "ears": "oat"}.items():
        page.get_by_label(f"The crop that has {trait}").fill(crop)
        page.keyboard.press("Tab")
    page.wait_for_selector("#field:has-text('The crops share 80 plots')")

    PLOTS.assign(crop=list("abcd") * 20).to_csv(tmp_path / "four.csv", index=False)
    page.get_by_role("button", name="1. Open a file").click()
    opened(page, tmp_path / "four.csv")
    for old, new in {"c": "a", "d": "b"}.items():
        page.get_by_label(f"New name for {old}").fill(new)
        page.keyboard.press("Tab")
    page.wait_for_selector("#field:has-text('a: 40 plots'):has-text('b: 40 plots')")


def test_a_trial_with_no_graph_goes_from_its_file_to_its_means(page, app, tmp_path):
    rows = blocks_of().melt(["block", "sown"], var_name="crop", value_name="yield").dropna()
    rows.rename(columns={"sown": "what grew"}).to_csv(tmp_path / "plots.csv", index=False)
    opened(page, tmp_path / "plots.csv")
    choose(page, "What was sown", "what grew")
    assert "Four blocks of sole bean, sole maize and their mixture" in page.inner_text("body")
    fitted(page)
    assert "land equivalent ratio 1.3" in page.frame_locator("#page").locator("body").inner_text()
    with zipfile.ZipFile(downloaded(page, "the tables")) as tables:
        assert "terms.csv" in tables.namelist() and "effects.csv" not in tables.namelist()
        means = tables.read("means.csv").decode()
    command = page.text_content("#command")
    assert '--system "what grew"' in command and "--engine" not in command
    in_a_shell(command, tmp_path)
    assert (tmp_path / "sagm-fit-1-again/means.csv").read_text() == means
