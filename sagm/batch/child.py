"""The process in which a Dask worker runs one job. It ends if the worker does."""

import contextlib
import os
import pickle
import shutil
import sys
import threading
from pathlib import Path

import psutil

from sagm.batch.job import attempt


def _follow_parent(folder: Path) -> None:
    os.read(sys.stdin.fileno(), 1)  # The worker writes nothing, so this waits for its end.
    for child in psutil.Process().children(recursive=True):
        with contextlib.suppress(psutil.Error):
            child.kill()
    shutil.rmtree(folder, ignore_errors=True)
    os._exit(1)


def main(folder: Path) -> None:
    threading.Thread(target=_follow_parent, args=(folder,), daemon=True).start()
    outcome = attempt(lambda: pickle.loads((folder / "job").read_bytes())())
    (folder / "outcome").write_bytes(pickle.dumps(outcome))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
