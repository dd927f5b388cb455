"""A second Python process that answers requests, and ends when this one does."""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sagm import progress
from sagm.stopping import POLL, kill_tree

# Whatever Python prints before this, as a sitecustomize may, is not an answer.
_READY = b"sagm worker ready\n"


class WorkerDied(Exception):
    """The process ended before it answered."""


class Worker:
    """Runs `module`'s function `main`, which calls `serve`. One thread may use it at a time."""

    def __init__(self, module: str) -> None:
        paths = [path for path in sys.path if isinstance(path, str)]
        home = str(Path(__file__).parents[1])  # The same sagm, whatever else is installed.
        start = f"import sys; sys.path[:] = {[home, *paths]!r}; from {module} import main; main()"
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            env=os.environ | {"OPENBLAS_NUM_THREADS": "1"},
            process_group=0,  # Ctrl-C is for the program that asked.
        )
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        for task in (self._write, self._read):
            threading.Thread(target=task, daemon=True).start()

    def send(self, request: object) -> None:
        """It returns at once, even if the process is still starting."""
        self._requests.put(pickle.dumps(request))

    def receive(self) -> Any:
        """The next answer. Waiting for it can be cancelled."""
        while True:
            progress.check()
            with contextlib.suppress(queue.Empty):
                answer = self._answers.get(timeout=POLL)
                if answer is WorkerDied:
                    self._answers.put(answer)
                    raise WorkerDied(self.process.wait())
                return answer

    def close(self) -> None:
        kill_tree(self.process)
        self._requests.put(None)

    def _write(self) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError), self.process.stdin as pipe:
            for request in iter(self._requests.get, None):
                pipe.write(request)
                pipe.flush()

    def _read(self) -> None:
        assert self.process.stdout is not None
        with self.process.stdout as pipe:
            next((line for line in pipe if line.endswith(_READY)), None)
            _forward(pipe, self._answers)
        self._answers.put(WorkerDied)


def _forward(pipe: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """Until the other end closes."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))


def serve(prepare: Callable[[Callable[[object], None]], Callable[[Any], None]]) -> None:
    """In the worker: `prepare` takes the function that sends answers, and gives the handler."""
    sys.stdout.flush()
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)
    answers.write(_READY)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def answer(message: object) -> None:
        answers.write(pickle.dumps(message))
        answers.flush()

    def listen() -> None:
        try:
            _forward(sys.stdin.buffer, requests)
        finally:
            os._exit(0)

    handle = prepare(answer)
    threading.Thread(target=listen, daemon=True).start()
    try:
        while True:
            handle(requests.get())
    finally:
        os._exit(1)
