"""The page's requests and its command, which also run on Windows, where there is no Chromium."""

import json
import os
import shutil
import subprocess
import sys
import urllib.request
from pathlib import Path

import pytest

import sagm
from sagm.app import repeat, worker
from sagm.app.advice import advice
from sagm.app.routes import application
from sagm.app.shelf import Shelf
from tests.graph.test_stopping import running, until
from tests.helpers import COLUMNS, IN_BLOCKS, blocks_of


def ask(app, method, path, body=None):
    request = urllib.request.Request(f"http://127.0.0.1:{app.port}/{path}", method=method)
    request.add_header("X-Sagm-Token", app.token)
    if isinstance(body, dict):
        request.add_header("Content-Type", "application/json")
        body = json.dumps(body).encode()
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(request, body) as answer:
        return (
            json.load(answer) if answer.headers.get_content_subtype() == "json" else answer.read()
        )


@pytest.mark.slow
def test_a_fit_is_cancelled_and_the_next_is_finished(app, plots):
    content = plots.replace("wheat", "blé 小麦").to_csv(index=False).encode()
    upload = ask(app, "POST", "uploads?name=mes%20donn%C3%A9es.csv", content)["id"]
    ask(app, "POST", f"uploads/{upload}/fit", COLUMNS | {"draws": "100000"})
    until(lambda: ask(app, "GET", "run").get("step") == "Sampling")
    working = app.process.children(recursive=True)
    assert ask(app, "DELETE", "run")["state"] == "stopped"
    until(lambda: not running(working))
    assert [path.name for path in app.results.iterdir()] == ["fit-1"]
    assert ask(app, "GET", "fits")[0]["harvest_only"]

    ask(app, "POST", f"uploads/{upload}/fit", COLUMNS | {"soil": "none"})
    until(lambda: ask(app, "GET", "run")["state"] != "running")
    assert ask(app, "GET", "run").items() >= {"state": "done", "number": 2}.items()
    assert "bean affects blé 小麦." in ask(app, "GET", "fits/2/report.html").decode()

    damaged = ask(app, "POST", "uploads?name=fit.nc", b"\x89HDF and no more")["id"]
    ask(app, "POST", f"uploads/{damaged}/open", b"")
    until(lambda: ask(app, "GET", "run")["state"] != "running")
    said = ask(app, "GET", "run")["error"]["text"]
    assert said.startswith("The file is damaged") and "temporary" not in said


def test_a_fault_in_the_report_does_not_lose_the_fit(tmp_path, monkeypatch):
    monkeypatch.setattr("sagm.report.folder.page_of", lambda *_: 1 / 0)
    monkeypatch.setattr("sagm.app.worker.tell", lambda news: None)
    monkeypatch.setattr("tempfile.tempdir", None)  # The worker sets it.
    blocks_of().to_csv(source := tmp_path / "plots.csv", index=False)
    folders, spare = (tmp_path / "all", tmp_path / "early", tmp_path), tmp_path / "saved.nc"
    outcome = worker.run(worker.Order(source, IN_BLOCKS | {"seed": 1}, *folders, spare))
    shown = advice(outcome.messages[0])["text"]
    assert not outcome.done and "ZeroDivisionError" in shown and f"safe in {spare}." in shown
    assert sagm.load(spare).mixture().equals(sagm.fit(source, **IN_BLOCKS, seed=1).mixture())


@pytest.mark.parametrize(
    ("path", "kind"),
    [("", "text/html"), ("static/page.js", "text/javascript"), ("static/page.css", "text/css")],
)
def test_the_pages_files_have_their_types_whatever_the_registry_says(monkeypatch, path, kind):
    monkeypatch.setattr("mimetypes.guess_type", lambda *_, **__: ("text/plain", None))
    client = application("secret", None, None, None).test_client()
    with client.get(f"/{path}?token=secret") as answer:
        assert answer.mimetype == kind


def test_a_folder_that_the_released_page_wrote_opens_with_its_pictures(tmp_path):
    """The record is as version 0.3 wrote it."""
    choices = {
        "traits": ["yield"],
        "variety": [],
        "group": [],
        "crops": [],
        "merge": {},
        "sheet": "",
    }
    record = {"traits": ["yield"], "ok": True, "model_ok": True, "engine": "stanli"}
    record |= {"file": "old trial.csv", "time": "2026-11-02T10:00:00+00:00", "upload": "0f"}
    record |= {"example": None, "command": "sagm fit", "python": "", "advice": []}
    for number, more in enumerate(({}, {"soil": "none"}), 1):
        (folder := tmp_path / f"fit-{number}").mkdir()
        shutil.copy(Path(__file__).parents[1] / "data/format-3.nc", folder / "fit.nc")
        (folder / "app.json").write_text(json.dumps(record | {"choices": choices | more}))
        (folder / "report.html").write_text("the old report")
    client = application("secret", None, Shelf(tmp_path), None).test_client()

    def get(path):
        with client.get(f"/fits{path}?token=secret") as answer:
            return answer.json if answer.is_json else answer.data

    assert [fit.get("changes") for fit in get("")] == [["Soil: Ignore it"], None]
    assert get("/1/report.html") == b"the old report"
    assert get("/2/texts")["command"].endswith("--out sagm-fit-2-again --overwrite")
    assert get("/2/texts")["methods"] is None
    at = [picture["kind"] for picture in get("/1/pictures")].index("chain")
    assert get(f"/1/pictures/{at}.pdf").startswith(b"%PDF")


ORDINARY = ["Yield (kg/ha)", "plant's height & width", "a|b <c> ^d; #e", "récolte"]
SPECIAL = ["%PATH% or %", "$HOME `x` !OS!", 'a "b", c', "end\\"]


@pytest.mark.parametrize("names", [ORDINARY, SPECIAL], ids=["one for all", "one for each"])
@pytest.mark.parametrize("shell", ["bash", "cmd", "pwsh"])
def test_the_command_reaches_sagm_as_it_was_meant(tmp_path, shell, names):
    if not (program := shutil.which(shell)) or (shell == "bash" and os.name == "nt"):
        pytest.skip(f"this machine has no {shell}")
    if shell == "cmd" and names is SPECIAL:
        echoed = subprocess.run(f'"{program}" /s /c "echo "a"^b"c""', capture_output=True).stdout
        if b"^" in echoed:
            pytest.skip("this cmd keeps a caret that follows a closing quote, as Wine's does")
    keywords = {"traits": names, "category": names[-1], "na": ["-9.5"]}
    shown = repeat.commands("my plots.csv", keywords, "again")
    assert ("other_shells" in shown) == (names is SPECIAL)
    lines = [shown["command"], *shown.get("other_shells", {}).values()]
    line = lines[["bash", "pwsh", "cmd"].index(shell) % len(lines)]
    (tmp_path / "echo.py").write_text("import json, sys; print(json.dumps(sys.argv[1:]))")
    line = f'"{sys.executable}" echo.py{line.removeprefix("sagm")}'
    command = {
        "bash": [program, "-c", line],
        "pwsh": [program, "-NoProfile", "-Command", f"& {line}"],
        "cmd": f'"{program}" /s /c "{line}"',
    }[shell]
    heard = json.loads(subprocess.run(command, cwd=tmp_path, capture_output=True).stdout)
    assert heard == repeat._words("my plots.csv", keywords, "again")[1:]
