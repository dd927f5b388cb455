"""One fit at a time, each in a process of its own."""

import contextlib
import secrets
import shutil
import tempfile
import threading
from datetime import datetime
from pathlib import Path
from typing import Any

from sagm.app.advice import advice
from sagm.app.choices import keywords
from sagm.app.shelf import Shelf
from sagm.app.uploads import Upload
from sagm.app.worker import Order, Outcome, prepare, run
from sagm.runtime import progress
from sagm.runtime.errors import Cancelled, InputError
from sagm.runtime.workers import Worker, WorkerDied


class Runner:
    """`status` has a `state`: idle, running, done, stopped or failed. `run` tells runs apart.

    While the graph is sampled, `early_report` is the harvest's. If the run then stops or fails,
    the harvest's results are kept as a fit, which `status` gives as its `number`.
    """

    def __init__(self, shelf: Shelf, scratch: Path) -> None:
        self._status: dict[str, Any] = {"state": "idle"}
        self._run_id: str | None = None
        self.early_report: bytes | None = None
        self._shelf, self._scratch = shelf, scratch
        self._lock, self._cancel, self._closed = threading.Lock(), threading.Event(), False
        self._thread: threading.Thread | None = None
        self._worker = _prepared_worker()

    @property
    def status(self) -> dict[str, Any]:
        return self._status | {"run": self._run_id, "early": self.early_report is not None}

    def start(self, upload: Upload, choices: dict[str, Any] | None) -> None:
        """With no `choices`, the upload is a saved fit."""
        arguments = None if choices is None else keywords(choices)
        with self._lock:
            if self._closed or self.status["state"] == "running":
                raise InputError("Another fit is running. Wait for it, or stop it.")
            self._cancel.clear()
            self.early_report = None
            self._status = {"state": "running", "step": "Preparing", "share": 0.0, "left": None}
            self._run_id = secrets.token_hex(4)
            self._thread = threading.Thread(target=self._run, args=(upload, choices, arguments))
            self._thread.start()

    def stop(self) -> None:
        with self._lock:
            self._cancel.set()
            if self._thread:
                self._thread.join()

    def close(self) -> None:
        self._closed = True
        self.stop()
        self._worker.close()

    def _run(self, upload: Upload, choices: Any, arguments: dict[str, Any] | None) -> None:
        ended = _failed("The fit stopped on a fault in sagm. The terminal has the details.")
        partial: Path | None = None
        harvest: Outcome | None = None

        def listen(news: dict[str, Any] | Outcome) -> None:
            nonlocal harvest
            if isinstance(news, dict):
                self._status = {"state": "running"} | news
            else:
                harvest, self.early_report = news, (order.early / "report.html").read_bytes()

        try:
            self._shelf.folder.mkdir(parents=True, exist_ok=True)
            partial = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=self._shelf.folder))
            folders = partial / "all", partial / "early", self._scratch
            spare = self._shelf.folder / f"saved-{self._run_id}.nc"
            order = Order(upload.path, arguments, *folders, spare)
            self._worker.submit(run, order)
            with progress.shown(False, self._cancel):
                outcome = self._worker.result(listen)
            if outcome.done:
                ended = {"state": "done"} | self._kept(order.folder, upload, choices, outcome)
            else:
                text = outcome.messages[0].replace(str(upload.path), upload.path.name)
                for temporary in (partial, self._scratch):
                    text = text.replace(str(temporary), "sagm's own folder")
                ended = _failed(InputError(text, option=outcome.about.get("option")))
        except Cancelled:
            ended = {"state": "stopped"}
        except WorkerDied as error:
            ended = _failed(
                f"The fit ended unexpectedly: its process {error}. Nothing that you chose is "
                "lost, so try again, or with fewer traits."
            )
        except OSError as error:
            ended = _failed(f"Cannot write to {self._shelf.folder}: {error.strerror}.")
        finally:
            self._worker.close()
            if harvest and ended["state"] != "done":
                with contextlib.suppress(OSError):
                    ended |= self._kept(order.early, upload, choices, harvest)
            if partial:
                shutil.rmtree(partial, ignore_errors=True)
            if not self._closed:
                self._worker = _prepared_worker()
            self._status = ended

    def _kept(self, folder: Path, upload: Upload, choices: Any, outcome: Outcome) -> dict[str, int]:
        if upload.example:
            shutil.copy(upload.path, folder / upload.name)
        return {"number": self._shelf.add(folder, _record(upload, choices, outcome))}


def _prepared_worker() -> Worker:
    worker = Worker()
    worker.submit(prepare)
    return worker


def _failed(message: str | InputError) -> dict[str, Any]:
    return {"state": "failed", "error": advice(message)}


def _record(upload: Upload, choices: Any, outcome: Outcome) -> dict[str, Any]:
    record = outcome.about | {"file": upload.name, "time": datetime.now().astimezone().isoformat()}
    if choices is None:
        return record
    suggested = [
        advice(text) for text in dict.fromkeys(outcome.messages) if "--" in text or "=" in text
    ]
    return record | {
        "upload": upload.id,
        "example": upload.example,
        "choices": choices,
        "harvest_only": outcome.is_early,
        "advice": [one for one in suggested if one["control"]],
    }
