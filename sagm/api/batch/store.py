"""Outcomes in a folder, so that a batch can be resumed."""

import hashlib
import json
import re
from pathlib import Path

from sagm.api.batch.job import Outcome
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits, load
from sagm.runtime.files import write_text


def _stem(name: str) -> str:
    """A file name that is safe everywhere, and distinct where only letter case differs."""
    readable = re.sub(r"[^A-Za-z0-9]+", "-", name)[:60].strip("-")
    return f"{readable}_{hashlib.sha256(name.encode()).hexdigest()[:10]}"


def store(folder: Path, name: str, outcome: Outcome) -> None:
    fitted = isinstance(outcome.result, Fit | PairFits)
    if fitted:
        outcome.result.save(folder / f"{_stem(name)}.nc", overwrite=True)
    entry = vars(outcome) | {"name": name, "result": None if fitted else outcome.result}
    write_text(folder / f"{_stem(name)}.json", json.dumps(entry), overwrite=True)


def stored(folder: Path, name: str) -> Outcome | None:
    """The saved outcome, or None if the job must run: it is absent, failed or damaged."""
    try:
        entry = json.loads((folder / f"{_stem(name)}.json").read_text(encoding="utf-8"))
        if entry["status"] == "failed":
            return None
        result = load(folder / f"{_stem(name)}.nc") if entry["result"] is None else entry["result"]
        return Outcome(entry["status"], result, "", entry["seconds"])
    except (OSError, ValueError, KeyError):
        return None
