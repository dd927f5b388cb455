"""Stopping at once, with no process or folder left behind."""

import contextlib
import signal
import subprocess
import tempfile
import threading
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any

from sagm.runtime import progress

TERMINATED = 128 + signal.SIGTERM
POLL = 0.1  # seconds between looks at whether a wait has been cancelled


@contextlib.contextmanager
def terminable() -> Iterator[None]:
    """Let SIGTERM unwind the block as Ctrl-C does, and then exit. A program's own handler stays."""
    in_main = threading.current_thread() is threading.main_thread()
    if not in_main or signal.getsignal(signal.SIGTERM) is not signal.SIG_DFL:
        yield
        return
    asked = False

    def handle(*_: Any) -> None:
        nonlocal asked
        asked = True
        raise KeyboardInterrupt

    signal.signal(signal.SIGTERM, handle)
    try:
        yield
    except KeyboardInterrupt as interruption:
        if asked:
            raise SystemExit(TERMINATED) from None
        # An error that a library was handling just then would read as the cause.
        raise interruption from None
    finally:
        signal.signal(signal.SIGTERM, signal.SIG_DFL)


def finish(clearing_up: Callable[[], object]) -> None:
    """Clear up to the end, even if Ctrl-C or SIGTERM comes halfway. The step may run twice."""
    try:
        clearing_up()
    except KeyboardInterrupt:
        clearing_up()
        raise


@contextlib.contextmanager
def temporary_folder(prefix: str, parent: Path | None = None) -> Iterator[Path]:
    folder = tempfile.TemporaryDirectory(prefix=prefix, dir=parent, ignore_cleanup_errors=True)
    try:
        yield Path(folder.name)
    finally:
        finish(folder.cleanup)


def kill_tree(process: subprocess.Popen[Any]) -> None:
    """Kill a process that is still running, with all that it started."""
    if process.poll() is None:
        kill_children(process.pid, first=process.kill)
    process.wait()


def kill_children(pid: int, first: Callable[[], None] = lambda: None) -> None:
    """Kill all that a process started. `first` is called once they are known."""
    import psutil

    family = []
    with contextlib.suppress(psutil.Error):
        family = psutil.Process(pid).children(recursive=True)
    first()
    for child in family:
        with contextlib.suppress(psutil.Error):
            child.kill()


def ending(status: int) -> str:
    """How a process with this exit status ended. Linux kills the largest when memory runs out."""
    if status >= 0:
        return f"stopped with status {status}"
    return f"was killed by signal {-status}" + ", perhaps for lack of memory" * (status == -9)


def run_logged(
    command: Sequence[Any], on_line: Callable[[str], None] = lambda _: None, **options: Any
) -> tuple[int, str]:
    """A program's exit status and its output. It does not outlive an interruption."""
    try:
        process = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            **options,
        )
    except OSError as error:
        return 1, str(error)
    lines: list[str] = []

    def read() -> None:
        assert process.stdout is not None
        with process.stdout as pipe:
            for line in pipe:
                lines.append(line)
                on_line(line)
        process.wait()

    try:
        (reader := threading.Thread(target=read, daemon=True)).start()
        while reader.is_alive():
            progress.within(0)
            reader.join(POLL)
    finally:
        kill_tree(process)
    return process.returncode, "".join(lines)
