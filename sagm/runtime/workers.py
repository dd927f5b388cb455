"""A second Python process that calls functions for this one, and ends when this one does.

A process pool, such as loky's, would leave a busy worker running if its parent were killed, and
cannot pass on progress or say why a worker died.
"""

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
# The worker has our sys.path in our order, and the same sagm whatever else is installed.
_START = """\
import sys
sys.path[:] = {paths!r}
from importlib import machinery, util
spec = machinery.PathFinder.find_spec("sagm", [{home!r}])
sys.modules["sagm"] = util.module_from_spec(spec)
spec.loader.exec_module(sys.modules["sagm"])
from sagm.runtime.workers import serve
serve({folder!r})
"""
_to_parent: IO[bytes]  # Set only in a worker.


class WorkerDied(Exception):
    """The process ended before it answered. The text says how, as in "was killed by signal 9"."""


class Worker:
    """Makes the calls that are submitted, in order. An exception in one ends the process.

    One thread may use it at a time. With `echo`, what it prints goes to our standard error. With
    `own_folder`, its temporary files go to a folder that is removed however it ends.
    """

    def __init__(self, *, echo: bool = False, own_folder: bool = False) -> None:
        self._folder = tempfile.mkdtemp(prefix="sagm-") if own_folder else ""
        paths = [path for path in sys.path if isinstance(path, str)]
        start = _START.format(paths=paths, home=str(Path(__file__).parents[2]), folder=self._folder)
        env = os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONIOENCODING": "utf-8"}
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-c", start],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=env | ({"TMPDIR": self._folder} if own_folder else {}),
            # Ctrl-C is for the program that asked. Each system has its own argument for that.
            process_group=0,
            creationflags=getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0),
        )
        self.pending = 0  # How many calls have not yet been seen to return.
        self._calls: queue.SimpleQueue[bytes | None] = queue.SimpleQueue()
        self._answers: queue.SimpleQueue[tuple[str, Any]] = queue.SimpleQueue()
        self._last_lines: collections.deque[str] = collections.deque(maxlen=3)
        self._logging = threading.Thread(target=self._log, args=(echo,), daemon=True)
        self._logging.start()
        for task in (self._write, self._read):
            threading.Thread(target=task, daemon=True).start()

    @property
    def alive(self) -> bool:
        return self._process.poll() is None

    def submit(self, function: Callable[..., object], *arguments: object) -> None:
        """It returns at once, even if the process is still starting."""
        call = pickle.dumps((function, arguments))
        self.pending += 1
        self._calls.put(call)

    def result(self, listener: Callable[[Any], object] = lambda _: None) -> Any:
        """What the last call returns. `listener` gets what calls `tell`. It can be cancelled."""
        while True:
            progress.check()
            with contextlib.suppress(queue.Empty):
                kind, value = self._answers.get(timeout=POLL)
                if kind == "ended":
                    self._answers.put((kind, value))
                    raise WorkerDied(self._cause())
                if kind == "told":
                    listener(value)
                    continue
                self.pending -= 1
                if not self.pending:
                    return value

    def close(self) -> None:
        kill_tree(self._process)
        self._calls.put(None)
        if self._folder:
            finish(lambda: shutil.rmtree(self._folder, ignore_errors=True))

    def _cause(self) -> str:
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.wait(5)
        self.close()
        self._logging.join(1)
        words = " ".join(line.strip() for line in self._last_lines.copy())
        if "MemoryError" in words or "bad_alloc" in words:
            return "ran out of memory"
        return ending(self._process.returncode) + (f" ({words})" if words else "")

    def _write(self) -> None:
        assert self._process.stdin is not None
        with contextlib.suppress(OSError), self._process.stdin as pipe:
            for call in iter(self._calls.get, None):
                pickle.dump(call, pipe)  # As bytes, so that the worker's main thread unpacks it.
                pipe.flush()

    def _read(self) -> None:
        assert self._process.stdout is not None
        try:
            with self._process.stdout as pipe:
                next((line for line in pipe if line.endswith(_READY)), None)
                _forward(pipe, self._answers)
        finally:
            self._answers.put(("ended", None))

    def _log(self, echo: bool) -> None:
        assert self._process.stderr is not None
        with self._process.stderr as pipe:
            for line in (line.decode(errors="replace").rstrip() for line in pipe):
                if line.startswith(" "):  # The cause follows the stack.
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


def tell(value: object, kind: str = "told") -> None:
    """In a worker: send a value to the listener of `Worker.result`."""
    _to_parent.write(pickle.dumps((kind, value)))
    _to_parent.flush()


def serve(folder: str) -> None:
    """The worker's main program. It ends, with all that it started, once its input closes."""
    global _to_parent
    sys.stdout.flush()
    from_parent, _to_parent = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb")
    # On Windows, while a thread waits on standard input, loading a DLL or starting a process can
    # hang (numpy#24290). So we wait on a duplicate, and standard input becomes the null device.
    os.dup2(os.open(os.devnull, os.O_RDONLY), 0)
    os.dup2(2, 1)
    _to_parent.write(_READY)
    calls: queue.SimpleQueue[bytes] = queue.SimpleQueue()

    def work() -> None:
        while True:
            function, arguments = pickle.loads(calls.get())
            value = function(*arguments)
            sys.stdout.flush()
            tell(value, "returned")

    def then_exit(task: Callable[..., None], *arguments: object) -> None:
        try:
            task(*arguments)
        except BaseException as error:
            traceback.print_tb(error.__traceback__)
            print(f"{type(error).__name__}:", *str(error).split(), file=sys.stderr, flush=True)
        finally:
            try:
                kill_children(os.getpid())
                if folder:
                    shutil.rmtree(folder, ignore_errors=True)
            finally:
                os._exit(1)

    threading.Thread(target=then_exit, args=(_forward, from_parent, calls), daemon=True).start()
    then_exit(work)
