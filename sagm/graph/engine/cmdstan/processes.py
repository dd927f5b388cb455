"""CmdStanPy's model, with chains that can be watched and stopped.

CmdStanPy neither cancels queued chains nor stops running ones, so this replaces the one method in
which it starts a chain's process.
"""

import re
import subprocess
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import cmdstanpy

from sagm.runtime import progress
from sagm.runtime.stopping import POLL, kill_tree

_ITERATION = re.compile(r"Iteration:\s+(\d+)")


class StoppableModel(cmdstanpy.CmdStanModel):  # type: ignore[misc]
    """Good for one call of `watched_sample`. `failure` is a failed chain's status and log."""

    def __init__(self, executable: Path, info: dict[str, str]) -> None:
        self._info = info
        super().__init__(exe_file=executable)
        self.failure: tuple[int, str] | None = None
        self._processes: list[subprocess.Popen[str]] = []
        self._iterations: dict[int, int] = {}
        self._lock, self._stopped = threading.Lock(), False

    def exe_info(self) -> dict[str, str]:
        return self._info

    def watched_sample(self, data: str, **options: Any) -> Any:
        with ThreadPoolExecutor(1) as pool:
            try:
                sampling = pool.submit(
                    self.sample,
                    data,
                    show_progress=False,
                    force_one_process_per_chain=True,
                    **options,
                )
                while not wait([sampling], timeout=POLL).done:
                    progress.within(sum(self._iterations.copy().values()))
                return sampling.result()
            finally:
                self._stop()

    def _stop(self) -> None:
        with self._lock:
            self._stopped = True
        for process in self._processes:
            kill_tree(process)

    def _run_cmdstan(self, runset: Any, idx: int, **_: Any) -> None:
        log, status = [], 1
        try:
            with self._lock:
                if self._stopped:
                    return
                process = subprocess.Popen(
                    runset.cmd(idx),
                    stdin=subprocess.DEVNULL,
                    stdout=subprocess.PIPE,
                    stderr=subprocess.STDOUT,
                    text=True,
                    errors="replace",
                )
                self._processes.append(process)
            with process:
                for line in process.stdout or ():
                    log.append(line)
                    if found := _ITERATION.search(line):
                        self._iterations[idx] = int(found[1])
            status = process.returncode
            Path(runset.stdout_files[idx]).write_text("".join(log), "ascii", errors="replace")
        except OSError as error:
            log, status = [*log, str(error)], status or 1
        runset._set_retcode(idx, status)
        if status and not self._stopped:
            self.failure = status, "".join(log)
            self._stop()
