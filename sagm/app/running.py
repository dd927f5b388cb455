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
from sagm.app.worker import Order, Outcome, Stage, prepare, run
from sagm.runtime import progress
from sagm.runtime.errors import Cancelled, InputError
from sagm.runtime.terminal import time_left
from sagm.runtime.workers import Worker, WorkerDied

# The start of a stage's name, its words on the page, and the part of the bar that it fills.
_STEPS = (
    ("fitting the harvest", "Fitting the harvest", 0.0, 0.05),
    ("sampling further", "Sampling further, for precision", 0.65, 0.8),
    ("sampling with", None, 0, 0),  # The engine's announcement.
    ("sampling, retry", "Sampling again, after a failed check", 0.65, 0.8),
    ("sampling", "Sampling", 0.15, 0.65),
    ("running", "Fitting each pair of crops", 0.05, 0.8),
    ("searching", "Searching for the best fit", 0.05, 0.15),
    ("checking", "Checking the fit", 0.8, 0.85),
    ("working out", "Working out the tables", 0.85, 0.9),
    ("drawing", "Drawing the report", 0.9, 1.0),
)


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

        def listen(news: Stage | Outcome) -> None:
            nonlocal harvest
            if isinstance(news, Stage):
                self._show(news)
            else:
                harvest, self.early_report = news, (order.early / "report.html").read_bytes()

        try:
            self._shelf.folder.mkdir(parents=True, exist_ok=True)
            partial = Path(tempfile.mkdtemp(prefix=".unfinished-", dir=self._shelf.folder))
            order = Order(upload.path, arguments, partial / "all", partial / "early", self._scratch)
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

    def _show(self, stage: Stage) -> None:
        step = next((step for step in _STEPS if stage.name.startswith(step[0])), None)
        if step and step[1]:
            _, words, start, end = step
            share = max(self.status["share"], start + (end - start) * (stage.share or 0))
            left = time_left(stage.spent, stage.share or 0) if stage.spent > 0.5 else None
            self._status = {"state": "running", "step": words, "share": share, "left": left}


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
