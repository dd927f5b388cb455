"""Many fits at once, on local processes or a Dask cluster, resumable after an interruption."""

import hashlib
import json
import re
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from sagm.engine.settings import cores
from sagm.errors import InputError, SagmWarning, SetupError, check_count
from sagm.files import PathLike, write_text
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits, load

Job = Callable[[], Any]


@dataclass(frozen=True)
class Outcome:
    """What became of one job. `status` is "ok", "untrustworthy" or "failed"."""

    status: str
    result: Any = None
    error: str = ""
    seconds: float = 0.0


def fit_many(
    jobs: Mapping[str, Job],
    *,
    out: PathLike | None = None,
    workers: int | None = None,
    scheduler: str | None = None,
    progress: bool = False,
) -> dict[str, Outcome]:
    """Run each job, and return every outcome in the jobs' order. No job is dropped.

    Args:
        jobs: Named functions of no arguments, such as `functools.partial(sagm.fit, path, ...)`.
            Each returns a fit, or a dict of JSON values, whose "ok" entry sets the status.
        out: A folder in which each result is saved as it comes. A later call skips the names
            that it finds there, and tries the failed ones again. Names alone identify jobs.
        workers: How many local processes; by default one per core. 1 runs in this process.
        scheduler: The address of a Dask scheduler, to run there instead.
        progress: Show a progress bar.

    Returns:
        For each name, an `Outcome` with its `status`, `result`, `error` and `seconds`.

    Example:
        >>> jobs = {name: partial(sagm.fit, f"{name}.csv", **columns) for name in ("east", "west")}
        >>> sagm.fit_many(jobs, out="fits")["east"].status
        'ok'
    """
    from tqdm.auto import tqdm

    if not isinstance(jobs, Mapping) or not all(
        isinstance(k, str) and callable(v) for k, v in jobs.items()
    ):
        raise InputError(
            "jobs must map names to functions, such as "
            '{"north": functools.partial(sagm.fit, "north.csv", traits=[...])}.'
        )
    workers = check_count("workers", cores() if workers is None else workers, 1)
    folder = None if out is None else Path(out).expanduser()
    done = {name: found for name in jobs if folder and (found := _stored(folder, name))}
    left = {name: job for name, job in jobs.items() if name not in done}
    if scheduler is not None:
        outcomes = _on_cluster(left, scheduler)
    elif workers == 1:
        outcomes = ((name, _attempt(job)) for name, job in left.items())
    else:
        outcomes = _on_processes(left, workers)
    for name, outcome in tqdm(outcomes, total=len(jobs), initial=len(done), disable=not progress):
        done[name] = outcome
        if folder:
            _store(folder, name, outcome)
    return {name: done[name] for name in jobs}


def _attempt(job: Job) -> Outcome:
    began = time.perf_counter()
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", SagmWarning)  # The diagnostics hold the same words.
            result = job()
        result = result.fit if hasattr(result, "fit") else result  # What SAGM returns.
        if isinstance(result, Fit | PairFits):
            ok = result.diagnostics.ok
        else:
            result = json.loads(json.dumps(dict(result), default=lambda value: value.tolist()))
            ok = result.get("ok", True)
    except Exception as error:
        return Outcome(
            "failed", None, f"{type(error).__name__}: {error}", time.perf_counter() - began
        )
    return Outcome("ok" if ok else "untrustworthy", result, "", time.perf_counter() - began)


def _on_processes(jobs: dict[str, Job], workers: int) -> Iterator[tuple[str, Outcome]]:
    # loky, unlike multiprocessing, needs no __main__ guard and takes functions from notebooks.
    from loky import ProcessPoolExecutor

    left, alone = dict(jobs), 0
    while left:
        # After a crash, the jobs that may have been running go one at a time, to find its cause.
        names = list(left)[: 1 if alone else None]
        pool = ProcessPoolExecutor(min(workers, len(names)))
        try:
            futures = {pool.submit(_attempt, left[name]): name for name in names}
            for future in as_completed(futures):
                if not isinstance(future.exception(), BrokenExecutor):
                    del left[futures[future]]
                    yield futures[future], _settled(future)
        except BrokenExecutor:
            pass
        finally:
            pool.shutdown(kill_workers=True)
        if len(names) == 1 and names[0] in left:
            del left[names[0]]
            yield names[0], Outcome("failed", error="Its process died, perhaps for lack of memory.")
        alone = alone - 1 if alone else workers + 1


def _on_cluster(jobs: dict[str, Job], address: str) -> Iterator[tuple[str, Outcome]]:
    try:
        import distributed
    except ImportError:
        raise SetupError('A scheduler needs Dask. Run: pip install "dask[distributed]"') from None
    try:
        client = distributed.Client(address, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"No Dask scheduler answers at {address} ({error}). Check the address."
        ) from None
    with client:
        # The scheduler gives a lost worker's jobs to the others.
        futures = {client.submit(_attempt, job, pure=False): name for name, job in jobs.items()}
        for future in distributed.as_completed(futures, loop=client.loop):
            yield futures.pop(future), _settled(future)


def _settled(future: Any) -> Outcome:
    try:
        return future.result()
    except Exception as error:
        return Outcome("failed", error=f"{type(error).__name__}: {error}")


def _stem(name: str) -> str:
    """A file name that is safe everywhere, and distinct where only letter case differs."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", name)[:60].strip("-")
    return f"{readable}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def _store(folder: Path, name: str, outcome: Outcome) -> None:
    fitted = isinstance(outcome.result, Fit | PairFits)
    if fitted:
        outcome.result.save(folder / f"{_stem(name)}.nc", overwrite=True)
    entry = vars(outcome) | {"name": name, "result": None if fitted else outcome.result}
    write_text(folder / f"{_stem(name)}.json", json.dumps(entry), overwrite=True)


def _stored(folder: Path, name: str) -> Outcome | None:
    """The saved outcome, or None if the job must run: it is absent, failed or damaged."""
    try:
        entry = json.loads((folder / f"{_stem(name)}.json").read_text(encoding="utf-8"))
        if entry["status"] == "failed":
            return None
        result = load(folder / f"{_stem(name)}.nc") if entry["result"] is None else entry["result"]
        return Outcome(entry["status"], result, "", entry["seconds"])
    except (OSError, ValueError, KeyError):
        return None
