"""A second Python process that answers requests, and ends when this one does."""

import collections
import contextlib
import os
import pickle
import queue
import shutil
import subprocess
import sys
import tempfile
import threading
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import IO, Any

from sagm.runtime import progress
from sagm.runtime.stopping import POLL, ending, finish, kill_children, kill_tree

# Whatever Python prints before this, as a sitecustomize may, is not an answer.
_READY = b"sagm worker ready\n"
_OWN_FOLDER = "SAGM_WORKER_FOLDER"
# The worker has our sys.path in our order, and the same sagm whatever else is installed.
_START = """\
import sys
sys.path[:] = {paths!r}
from importlib import machinery, util
spec = machinery.PathFinder.find_spec("sagm", [{home!r}])
sys.modules["sagm"] = util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["sagm"])
from {module} import main
main()
"""


class WorkerDied(Exception):
    """The process ended before it answered. The text says how, as in "was killed by signal 9"."""


class Worker:
    """Runs `module`'s function `main`, which calls `serve`. One thread may use it at a time.

    With `echo`, what it prints goes to our standard error. With `own_folder`, its temporary files
    go to a folder that is removed however it ends.
    """

    def __init__(self, module: str, *, echo: bool = False, own_folder: bool = False) -> None:
        paths = [path for path in sys.path if isinstance(path, str)]
        start = _START.format(paths=paths, home=str(Path(__file__).parents[2]), module=module)
        self._folder = tempfile.mkdtemp(prefix="sagm-") if own_folder else ""
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"}
        env |= {_OWN_FOLDER: self._folder} | ({"TMPDIR": self._folder} if own_folder else {})
        self.process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=env,
            # Ctrl-C is for the program that asked. Each system has its own argument for that.
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self._requests: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[Any] = queue.SimpleQueue()
        self._last_lines: collections.deque[str] = collections.deque(maxlen=3)
        self._logging = threading.Thread(target=self._log, args=(echo,), daemon=True)
        self._logging.start()
        for task in (self._write, self._read):
            threading.Thread(target=task, daemon=True).start()

    def send(self, request: object) -> None:
        """It returns at once, even if the process is still starting."""
        self._requests.put(pickle.dumps(request))

    @property
    def has_answer(self) -> bool:
        """Whether `receive` would return or raise at once."""
        return not self._answers.empty()

    def receive(self) -> Any:
        """The next answer. Waiting for it can be cancelled."""
        while True:
            progress.check()
            with contextlib.suppress(queue.Empty):
                answer = self._answers.get(timeout=POLL)
                if answer is WorkerDied:
                    self._answers.put(answer)
                    raise WorkerDied(self._cause())
                return answer

    def close(self) -> None:
        kill_tree(self.process)
        self._requests.put(None)
        if self._folder:
            finish(lambda: shutil.rmtree(self._folder, ignore_errors=True))

    def _cause(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self.process.wait(5)
        kill_tree(self.process)
        self._logging.join(1)
        words = " ".join(line.strip() for line in self._last_lines.copy())
        if "MemoryError" in words or "bad_alloc" in words:
            return "ran out of memory"
        return ending(self.process.returncode) + (f" ({words})" if words else "")

    def _write(self) -> None:
        assert self.process.stdin is not None
        with contextlib.suppress(OSError), self.process.stdin as pipe:
            for request in iter(self._requests.get, None):
                pipe.write(request)
                pipe.flush()

    def _read(self) -> None:
        assert self.process.stdout is not None
        try:
            with self.process.stdout as pipe:
                next((line for line in pipe if line.endswith(_READY)), None)
                _forward(pipe, self._answers)
        finally:
            self._answers.put(WorkerDied)

    def _log(self, echo: bool) -> None:
        assert self.process.stderr is not None
        with self.process.stderr as pipe:
            for line in (line.decode(errors="replace").rstrip() for line in pipe):
                if line.startswith((" ", "Traceback")):  # The cause follows the stack.
                    self._last_lines.clear()
                elif line:
                    self._last_lines.append(line)
                if echo:
                    with contextlib.suppress(OSError, ValueError):
                        print(line, file=sys.stderr, flush=True)


def _forward(pipe: IO[bytes], messages: "queue.SimpleQueue[Any]") -> None:
    """Until the other end closes."""
    with contextlib.suppress(EOFError, OSError, pickle.UnpicklingError):
        while True:
            messages.put(pickle.load(pipe))


def serve(prepare: Callable[[Callable[[object], None]], Callable[[Any], None]]) -> None:
    """In the worker: `prepare` takes the function that sends answers, and gives the handler."""
    sys.stdout.flush()
    asked, answers = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, while a thread waits on standard input, loading a DLL or starting a process can
    # hang (numpy#24290). So we wait on a duplicate, and standard input becomes the null device.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    answers.write(_READY)
    requests: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def answer(message: object) -> None:
        answers.write(pickle.dumps(message))
        answers.flush()

    def listen() -> None:
        _forward(asked, requests)
        _leave(0)

    def work() -> None:
        handle = prepare(answer)
        threading.Thread(target=to_the_end, args=(listen,), daemon=True).start()
        while True:
            handle(requests.get())

    def to_the_end(task: Callable[[], None]) -> None:
        try:
            task()
        except BaseException:
            traceback.print_exc()
        finally:
            _leave(1)

    to_the_end(work)


def _leave(status: int) -> None:
    """End the worker and all that it started, whatever its other threads are doing."""
    try:
        kill_children(os.getpid())
        if folder := os.environ.get(_OWN_FOLDER):
            shutil.rmtree(folder, ignore_errors=True)
    finally:
        os._exit(status)
