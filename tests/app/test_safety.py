"""What the app refuses. Every request here goes to the app that the test started."""

import http.client
import io
import socket

import psutil
import pytest

import sagm
from sagm.app.uploads import Uploads
from sagm.cli import main
from sagm.reading import limits

ROUTES = [
    ("GET", "/"),
    ("GET", "/static/page.js"),
    ("GET", "/fits"),
    ("GET", "/fits/1/report.html"),
    ("GET", "/fits/1/texts"),
    ("GET", "/run/report.html"),
    ("POST", "/uploads"),
    ("POST", "/examples/strips"),
    ("DELETE", "/run"),
]


def answer(app, method, path, **headers):
    connection = http.client.HTTPConnection("127.0.0.1", app.port, timeout=60)
    connection.request(method, path, headers={k.replace("_", "-"): v for k, v in headers.items()})
    response = connection.getresponse()
    response.text = response.read().decode()
    connection.close()
    return response


def test_only_the_token_on_the_printed_host_and_origin_admits(app):
    listening = [c.laddr for c in app.process.net_connections() if c.status == psutil.CONN_LISTEN]
    assert set(listening) == {("127.0.0.1", app.port)}
    first = answer(app, "GET", f"/?token={app.token}")
    cookie, *attributes = first.getheader("Set-Cookie").split("; ")
    assert {"HttpOnly", "SameSite=Strict"} <= set(attributes)
    assert "default-src 'none'" in first.getheader("Content-Security-Policy")
    for method, path in ROUTES:
        assert answer(app, method, path, X_Sagm_Token=app.token).status in (200, 404)
        own_file = path == "/" or path.startswith("/static")
        assert answer(app, method, path, Cookie=cookie).status == (200 if own_file else 403)
        assert answer(app, method, f"{path}?token={cookie.partition('=')[2]}").status == 403
        for query in ("", "?token=", "?token=wrong", "?token=%C3%A9"):
            assert answer(app, method, path + query).status == 403
        assert answer(app, method, path, Cookie=cookie[:-1]).status == 403
        for headers in (
            {"X_Sagm_Token": app.token[:-1]},
            {"Host": f"sagm.example:{app.port}"},
            {"Origin": "http://sagm.example"},
            {"Origin": "null"},
            {"Origin": f"http://127.0.0.1:{app.port + 1}"},
        ):
            assert answer(app, method, path, **{"X_Sagm_Token": app.token} | headers).status == 403
        assert answer(app, method, path, Cookie=cookie, Sec_Fetch_Site="same-site").status == 403
    other = answer(app, "GET", f"/?token={app.token}", Host="sagm.example")
    assert other.status == 403 and not other.getheader("Set-Cookie")
    (app.results / "fit-1").mkdir(parents=True)
    (app.results / "private.txt").write_text("private")
    for path in ("/fits/1/..%2Fprivate.txt", "/fits/1/../private.txt", "/static/../guard.py"):
        assert answer(app, "GET", path, X_Sagm_Token=app.token).status == 404


def test_a_browser_without_the_token_or_on_another_page_is_refused(browser, app):
    page, home = browser.new_page(), f"http://127.0.0.1:{app.port}"
    assert page.goto(home).status == 403 and "token" in page.inner_text("body")
    assert page.goto(app.address).ok
    page.wait_for_url(f"{home}/")  # The token leaves the address bar.
    page.goto("about:blank")
    page.set_content(
        f'<form method="post" action="{home}/examples/strips?token={app.token}"><button>'
    )
    with page.expect_response(f"{home}/examples/*") as sent:
        page.click("button")
    assert sent.value.status == 403 and not list(app.temporary.rglob("the file"))


def test_a_browser_under_another_host_is_refused(browser, app):
    """Chromium takes every name under .localhost for this machine."""
    page = browser.new_page()
    assert page.goto(app.address.replace("127.0.0.1", "other.localhost")).status == 403


def test_an_upload_over_the_limit_is_refused_before_it_is_sent(page, app, tmp_path):
    size = str(limits.MAX_BYTES + 1)
    refused = answer(app, "POST", f"/uploads?token={app.token}", Content_Length=size)
    assert refused.status == 422 and "200 MB" in refused.text
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(limits.MAX_BYTES + 1)
    page.set_input_files("#file", tmp_path / "large.csv")
    page.wait_for_selector("#start-error:has-text('200 MB')")
    assert not list(app.temporary.rglob("the file"))


def test_an_upload_of_no_stated_size_stops_at_the_limit(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "MAX_BYTES", 2_000_000)
    stream = io.BytesIO(bytes(9_000_000))
    with pytest.raises(sagm.InputError, match="2 MB"):
        Uploads(tmp_path).receive("plots.csv", stream, None)
    assert stream.tell() < 3_500_000 and not list(tmp_path.iterdir())


def test_a_port_in_use_is_named(tmp_path, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        assert main(["app", "--no-browser", "--port", port, "--out", str(tmp_path)]) == 2
    assert f"Cannot listen on port {port}" in capsys.readouterr().err
