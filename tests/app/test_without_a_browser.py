"""The page's requests and its command, which also run on Windows, where there is no Chromium."""

import json
import os
import shutil
import subprocess
import sys
import urllib.request

import pytest

from sagm.app import repeat
from sagm.app.routes import application
from tests.engine.test_stopping import running, until
from tests.helpers import COLUMNS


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


def test_a_fit_is_cancelled_and_the_next_is_finished(app, plots):
    content = plots.replace("wheat", "blé 小麦").to_csv(index=False).encode()
    upload = ask(app, "POST", "uploads?name=mes%20donn%C3%A9es.csv", content)["id"]
    ask(app, "POST", f"uploads/{upload}/fit", COLUMNS | {"draws": "100000"})
    until(lambda: ask(app, "GET", "run").get("step") == "Sampling")
    working = app.process.children(recursive=True)
    assert ask(app, "DELETE", "run")["state"] == "stopped"
    until(lambda: not running(working))
    assert not list(app.results.iterdir())

    ask(app, "POST", f"uploads/{upload}/fit", COLUMNS | {"soil": "none"})
    until(lambda: ask(app, "GET", "run")["state"] != "running")
    assert ask(app, "GET", "run") == {"state": "done", "number": 1}
    assert "bean affects blé 小麦." in ask(app, "GET", "fits/1/report.html").decode()


@pytest.mark.parametrize(
    ("path", "kind"),
    [("", "text/html"), ("static/page.js", "text/javascript"), ("static/page.css", "text/css")],
)
def test_the_pages_files_have_their_types_whatever_the_registry_says(monkeypatch, path, kind):
    monkeypatch.setattr("mimetypes.guess_type", lambda *_, **__: ("text/plain", None))
    client = application("secret", None, None, None).test_client()
    with client.get(f"/{path}?token=secret") as answer:
        assert answer.mimetype == kind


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
    shown = repeat.commands("my plots.csv", keywords)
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
    assert heard == repeat._words("my plots.csv", keywords)[1:]
