"""The reference engine: the compiled program, run by CmdStan's documented command line.

CmdStanPy's sampler cannot stop its chains, and adds a quarter to the time of a small fit. Its own
library, stanio, writes the JSON and parses the CSV's header.
"""

import contextlib
import functools
import math
import re
import threading
from collections.abc import Callable, Container, Iterator
from concurrent.futures import ThreadPoolExecutor, wait
from pathlib import Path
from typing import Any

import numpy as np
import stanio

from sagm.graph.engine.cmdstan import build
from sagm.graph.engine.cmdstan.install import ensure_cmdstan, with_log
from sagm.graph.engine.cmdstan.toolchain import run_environment
from sagm.graph.engine.folders import scratch
from sagm.graph.engine.interface import STATS, Leg, Target
from sagm.numerics.arrays import Array, Draws
from sagm.runtime import progress
from sagm.runtime.errors import Cancelled, SetupError
from sagm.runtime.settings import Settings
from sagm.runtime.stopping import POLL, ending, run_logged

_Table = tuple[str, Array]  # The header of a CSV file, and its rows.


class CmdStanEngine:
    name = "cmdstan"

    def __init__(self, executable: Path, libraries: list[Path]) -> None:
        self._executable, self._env = executable, run_environment(libraries)
        self.version = f"CmdStan {_version(executable, tuple(libraries))}"

    @classmethod
    def ready(cls, code: str) -> "CmdStanEngine | None":
        """The engine, if it needs no download and no compiler."""
        try:
            return cls(build.PREBUILT / build.prebuilt_name(code), [build.PREBUILT])
        except SetupError:  # There is none, or it was built for another system.
            found = build.already_compiled(code)
        if not found:
            return None
        try:
            return cls(found[1], found[0].library_folders)
        except SetupError:  # The cached program is damaged, so it is to be compiled again.
            with contextlib.suppress(OSError):
                found[1].unlink()
            return None

    @classmethod
    def set_up(cls, code: str) -> "CmdStanEngine":
        if engine := cls.ready(code):
            return engine
        cmdstan = ensure_cmdstan()
        return cls(build.compiled(cmdstan, code)[0], cmdstan.library_folders)

    def sample(self, target: Target, leg: Leg, settings: Settings) -> Draws:
        metric, chains = leg.kernel.inv_metric, range(1, len(leg.starts) + 1)
        # With no window, only the step size adapts.
        method = f"""
            sample num_warmup={leg.adapting} num_samples={leg.fixed} save_warmup=1 thin={leg.thin}
            adapt engaged={int(leg.adapting > 0)} delta={settings.adapt_delta}
                init_buffer=0 window=0 term_buffer=0
            algorithm=hmc engine=nuts max_depth={settings.max_treedepth}
                metric={"dense_e" if metric.ndim == 2 else "diag_e"} metric_file=metric.json
                stepsize={leg.kernel.step_size}
        """
        runs = {
            f"draws{chain}.csv": f"sig_figs=12 refresh=25 id={chain} random seed={leg.seed} "
            f"init=init{chain}.json {method}"
            for chain in chains
        }
        starts = {f"init{chain}": target.unpacked(leg.starts[chain - 1]) for chain in chains}
        rows = math.ceil(leg.adapting / leg.thin) + math.ceil(leg.fixed / leg.thin)
        read = functools.partial(_read, count=rows, names={*STATS, *target.shapes, *target.outputs})
        with _folder_with(data=target.data, metric={"inv_metric": metric}, **starts) as folder:
            headers, tables = zip(
                *self._run(runs, folder, read, settings.parallel_chains), strict=True
            )
        variables = stanio.parse_header(headers[0])
        return target.values(stanio.stan_variables(variables, np.stack(tables)))

    def log_density(self, target: Target, points: Array) -> tuple[Array, Array]:
        runs = {"out.csv": "sig_figs=17 log_prob unconstrained_params=points.json"}
        with _folder_with(data=target.data, points={"params_r": points}) as folder:
            ((_, rows),) = self._run(runs, folder, functools.partial(_read, count=len(points)), 1)
        return rows[:, 0], rows[:, 1:]

    def close(self) -> None:
        """No process outlives a call."""

    def _run(
        self, runs: dict[str, str], folder: Path, read: Callable[[Path], _Table], at_once: int
    ) -> list[_Table]:
        """Make and read each output file, given its arguments. If one fails, the others stop."""
        stop, iterations = threading.Event(), dict.fromkeys(runs, 0)

        def run(file: str) -> _Table | None:
            def count(line: str) -> None:
                if found := re.search(r"Iteration:\s+(\d+)", line):
                    iterations[file] = int(found[1])

            arguments = f"data file=data.json output file={file} {runs[file]}".split()
            with contextlib.suppress(Cancelled), progress.shown(False, stop):
                command = [self._executable, *arguments]
                status, log = run_logged(command, count, cwd=folder, env=self._env)
                if not status:
                    return read(folder / file)
                stop.set()
                raise with_log(
                    f'CmdStan {ending(status)}. --engine stanli (engine="stanli") may get '
                    "further. Its log ends:",
                    log or "(it is empty)",
                )
            return None

        with ThreadPoolExecutor(at_once) as executor:
            try:
                futures = [executor.submit(run, file) for file in runs]
                while wait(futures, POLL).not_done:
                    progress.within(sum(iterations.values()))
            finally:
                stop.set()
        return [table for future in futures if (table := future.result())]


@contextlib.contextmanager
def _folder_with(**files: dict[str, Any]) -> Iterator[Path]:
    """A temporary folder that holds a JSON file of each name."""
    with scratch() as folder:
        try:
            for name, values in files.items():
                (folder / f"{name}.json").write_text(stanio.dump_stan_json(values), "ascii")
            yield folder
        except OSError as error:
            raise SetupError(
                f"CmdStan's files in {folder.parent} could not be written or read ({error}). "
                "Check the free space there, or set TMPDIR to another folder."
            ) from None


def _read(path: Path, count: int, names: Container[str] | None = None) -> _Table:
    """These variables of a Stan CSV file that has `count` rows. CmdStan ignores a full disk."""
    with path.open(encoding="utf-8", errors="replace") as file:
        lines = [line for line in file if line[0] not in "#\n" and line.endswith("\n")]
    if len(lines) != count + 1:
        raise OSError(f"{path.name} is incomplete")
    columns = {
        at: column
        for at, column in enumerate(lines[0].strip().split(","))
        if names is None or column.partition(".")[0] in names
    }
    rows = np.loadtxt(lines[1:], delimiter=",", ndmin=2, usecols=list(columns))
    return ",".join(columns.values()), rows


@functools.cache
def _version(executable: Path, libraries: tuple[Path, ...]) -> str:
    """What the program says of itself, which shows that it runs."""
    if not executable.exists():
        raise SetupError(f"There is no {executable}.")
    status, output = run_logged([executable, "info"], env=run_environment(libraries))
    if status:
        raise with_log(
            f"The compiled program does not run. Delete {executable} to have it compiled again.",
            output,
        )
    return ".".join(re.findall(r"stan_version_\w+ ?= ?(\S+)", output))
