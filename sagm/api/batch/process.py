"""A process that runs one job after another. A crash there harms nothing here."""

import pickle
import sys
from collections.abc import Callable

from sagm.api.batch.job import Job, Outcome, attempt, failure
from sagm.runtime.workers import Worker, WorkerDied, serve

DIED = "Its process died: it"


class JobProcess:
    def __init__(self) -> None:
        self._worker: Worker | None = None
        self._unsent: Outcome | None = None

    def start(self, job: Job) -> None:
        # cloudpickle, unlike pickle, takes functions from a script or a notebook.
        import cloudpickle

        try:
            packed = cloudpickle.dumps(job)
        except Exception as error:
            self._unsent = failure(error)
            return
        self._worker = self._worker or Worker(__name__, echo=True, own_folder=True)
        self._worker.send(packed)

    def outcome(self) -> Outcome | None:
        """That of the job that was started, or None while it runs."""
        unsent, self._unsent = self._unsent, None
        if unsent or not self._worker or not self._worker.has_answer:
            return unsent
        try:
            outcome: Outcome = self._worker.receive()
        except WorkerDied as death:
            self.close()
            return Outcome("failed", error=f"{DIED} {death}.")
        return outcome

    def close(self) -> None:
        if self._worker:
            self._worker.close()
        self._worker = None


def _ready(answer: Callable[[object], None]) -> Callable[[bytes], None]:
    def run(packed: bytes) -> None:
        outcome = attempt(lambda: pickle.loads(packed)())
        sys.stdout.flush()
        answer(outcome)

    return run


def main() -> None:
    serve(_ready)
