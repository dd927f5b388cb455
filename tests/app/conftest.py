import os
import signal
import subprocess
import sys
from pathlib import Path
from urllib.parse import urlsplit

import psutil
import pytest


def heed_signals():
    """A job in the background inherits its shell's choice to ignore them."""
    for number in (signal.SIGINT, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)


class App:
    """`sagm app` in a process of its own, with its own working and temporary folders."""

    def __init__(self, folder):
        self.results, self.temporary = folder / "sagm-results", folder / "temporary"
        self.temporary.mkdir()
        paths = {"TMPDIR": str(self.temporary), "PYTHONPATH": str(Path(__file__).parents[2])}
        self.process = psutil.Popen(
            [sys.executable, "-m", "sagm", "app", "--no-browser"],
            cwd=folder,
            env=os.environ | paths,
            stdout=subprocess.PIPE,
            text=True,
            preexec_fn=None if os.name == "nt" else heed_signals,
        )
        self.address = self.process.stdout.readline().split()[-1]
        self.port, self.token = urlsplit(self.address).port, self.address.partition("token=")[2]

    def interrupt(self, number=signal.SIGINT):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGTERM if os.name == "nt" else number)
        self.process.communicate(timeout=60)
        return self.process.returncode


@pytest.fixture
def app(tmp_path):
    yield (started := App(tmp_path))
    started.interrupt()


@pytest.fixture
def page(browser, app):
    """No script may fail, and no request may leave the app."""
    context = browser.new_context(permissions=["clipboard-read", "clipboard-write"])
    context.set_default_timeout(120_000)
    page, faults, requests = context.new_page(), [], []
    page.on("pageerror", faults.append)
    page.on("dialog", faults.append)
    page.on("request", lambda request: requests.append(request.url))
    page.goto(app.address)
    page.wait_for_selector("#choose")
    yield page
    assert not faults
    assert all(url.startswith((f"http://127.0.0.1:{app.port}/", "data:")) for url in requests)
