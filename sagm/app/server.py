"""Starting the page's server, and leaving nothing behind when it stops."""

import contextlib
import logging
import secrets
import signal
import socket
import sys
import threading
import webbrowser
from collections.abc import Iterator
from pathlib import Path

from werkzeug.serving import BaseWSGIServer, make_server

import sagm
from sagm.app.routes import application
from sagm.app.running import Runner
from sagm.app.shelf import Shelf
from sagm.app.uploads import Uploads
from sagm.runtime.errors import InputError, check_count
from sagm.runtime.files import check_writable
from sagm.runtime.stopping import temporary_folder

_LOOPBACK = "127.0.0.1"


def serve(port: int = 0, no_browser: bool = False, out: Path = Path("sagm-results")) -> int:
    """Until Ctrl-C, or until its terminal is closed."""
    if sys.platform != "win32" and signal.getsignal(signal.SIGHUP) is signal.SIG_DFL:
        signal.signal(signal.SIGHUP, signal.default_int_handler)
    with contextlib.suppress(KeyboardInterrupt), _server(port, out.absolute()) as (server, address):
        print(f"sagm is at {address}", f"Results go to {out.absolute()}", sep="\n")
        print("Press Ctrl-C to stop.", flush=True)
        if not no_browser:
            threading.Thread(target=webbrowser.open, args=[address], daemon=True).start()
        # The first use of these names imports them, while the user looks for a file.
        threading.Thread(target=lambda: (sagm.check, sagm.pictures), daemon=True).start()
        server.serve_forever()
    return 0


@contextlib.contextmanager
def _server(port: int, folder: Path) -> Iterator[tuple[BaseWSGIServer, str]]:
    """Werkzeug's own server hands an upload over as it arrives, and so lets us refuse it early."""
    check_writable(folder)
    logging.getLogger("werkzeug").setLevel(logging.WARNING)  # A request's line has the token.
    with contextlib.ExitStack() as stack:
        listener = stack.enter_context(_listening(check_count("--port", port, 0, 65535)))
        scratch, shelf = stack.enter_context(temporary_folder("sagm-app-")), Shelf(folder)
        runner = stack.enter_context(contextlib.closing(Runner(shelf, scratch)))
        token, port = secrets.token_urlsafe(24), listener.getsockname()[1]
        app = application(token, Uploads(scratch), shelf, runner)
        server = make_server(_LOOPBACK, port, app, threaded=True, fd=listener.fileno())
        yield server, f"http://{_LOOPBACK}:{port}/?token={token}"


def _listening(port: int) -> socket.socket:
    try:
        return socket.create_server((_LOOPBACK, port))
    except OSError as error:
        raise InputError(
            f"Cannot listen on port {port}: {error.strerror}. Choose another --port."
        ) from None
