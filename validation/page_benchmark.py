"""How long a newcomer waits in `sagm app`."""

import subprocess
import tempfile
import time
from pathlib import Path
from typing import Any

from sagm.api.examples import EXAMPLES
from validation.common import chromium


def first_visits(program: Path, folder: Path) -> list[dict[str, str]]:
    from playwright.sync_api import sync_playwright

    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=chromium())
        return [_visit(browser.new_page(), program, folder, example) for example in EXAMPLES]


def _visit(page: Any, program: Path, folder: Path, example: str) -> dict[str, str]:
    home, began = tempfile.mkdtemp(dir=folder), time.perf_counter()
    command, empty = [str(program), "app", "--no-browser"], {"HOME": home, "PATH": ""}
    with subprocess.Popen(command, cwd=home, env=empty, stdout=subprocess.PIPE, text=True) as app:
        assert app.stdout
        try:
            page.goto(app.stdout.readline().split()[-1])
            page.wait_for_selector("#choose")
            opened = time.perf_counter()
            page.click(f"[data-example={example}]")
            page.wait_for_selector("#field[aria-busy=false]")
            drawn = time.perf_counter()
            page.click("#fit")
            page.frame_locator("#page").locator("#findings").wait_for(timeout=120_000)
            read = time.perf_counter()
        finally:
            app.terminate()
    return {
        "example": example,
        "seconds from the command to the page": f"{opened - began:.1f}",
        "from the click on the example to its field": f"{drawn - opened:.1f}",
        "from the click on Fit to the report": f"{read - drawn:.1f}",
        "from the first click to the report": f"{read - opened:.1f}",
    }
