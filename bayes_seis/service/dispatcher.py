"""Takes the jobs of a store through the runner, oldest first, a few at a time.

After a stop, a crash or SIGKILL, each unfinished job continues from its last checkpoint, in the same MLflow run. A job
that finds the disk full waits, and tries again every 30 s; an upload then gets 507. On an external cluster, a cancelled
job stops when it next reports progress.
"""

import logging
import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

from bayes_seis.core import progress
from bayes_seis.core.errors import InputError
from bayes_seis.core.files import is_disk_full
from bayes_seis.runner.lifecycle import error_text
from bayes_seis.service.jobs import Job, JobStore
from bayes_seis.tracking.folder import Run
from bayes_seis.tracking.record import read_record

# Starts or continues a run folder, and raises KeyboardInterrupt once the event is set.
Advance = Callable[[Path, threading.Event], Run]

_STOP_SECONDS = 20
RETRY_SECONDS = 30.0  # between tries of a job that found the disk full

logger = logging.getLogger(__name__)


@dataclass
class _Work:
    stop: threading.Event = field(default_factory=threading.Event)
    latest: progress.Progress | None = None

    def listen(self, state: progress.Progress) -> None:
        if state.fraction < 1 or self.latest is None or self.latest.task == state.task:
            self.latest = state


class Dispatcher:
    """A context manager that runs jobs, also those that an earlier server left queued or running."""

    def __init__(self, store: JobStore, advance: Advance, slots: int, run_seconds: float) -> None:
        self.store = store
        self._advance, self._run_seconds = advance, run_seconds
        self._threads = [threading.Thread(target=self._serve, daemon=True) for _ in range(slots)]
        self._changed = threading.Condition()
        self._work: dict[str, _Work] = {}
        self._closing = False

    def __enter__(self) -> Self:
        for job in self.store.active():
            self.store.update(job.id, state="queued")
        for thread in self._threads:
            thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        with self._changed:
            self._closing = True
            for work in self._work.values():
                work.stop.set()
            self._changed.notify_all()
        for thread in self._threads:
            thread.join(_STOP_SECONDS)

    def wake(self) -> None:
        """Look for new jobs."""
        with self._changed:
            self._changed.notify_all()

    def end(self, job_id: str, **outcome: Any) -> Job:
        """Give a job its last state, unless it has one, and stop its work."""
        with self._changed:
            job = self.store.update(job_id, run_id=self.run_id(job_id), **outcome)
            if work := self._work.get(job_id):
                work.stop.set()
            return job

    def progress(self, job_id: str) -> progress.Progress | None:
        """What a running job last reported."""
        work = self._work.get(job_id)
        return work.latest if work else None

    def run_id(self, job_id: str) -> str | None:
        """A job's MLflow run, which exists from soon after its start."""
        with suppress(InputError, OSError):
            return read_record(self.store.run_folder(job_id)).run_id
        return None

    def _serve(self) -> None:
        while job_id := self._take():
            work = self._work[job_id]
            try:
                self._run(job_id, work)
            except Exception as error:  # the job keeps its state and its checkpoints, and is taken again
                reason = "The disk is full" if is_disk_full(error) else f"Its state cannot be saved ({error})"
                logger.warning("Job %s waits. %s; it is tried again in %g s.", job_id, reason, RETRY_SECONDS)
                work.latest = progress.Progress("Waiting for room on the disk", 0.0, "", None)
                work.stop.wait(RETRY_SECONDS)
            with self._changed:
                del self._work[job_id]

    def _take(self) -> str | None:
        with self._changed:
            while not self._closing:
                if job := next((job for job in self.store.active() if job.id not in self._work), None):
                    self._work[job.id] = _Work()
                    return job.id
                self._changed.wait()
        return None

    def _run(self, job_id: str, work: _Work) -> None:
        if self.store.update(job_id, state="running", started_at=datetime.now(UTC)).state != "running":
            return
        overdue = f"It ran past this server's limit of {self._run_seconds:g} s. Split it into smaller jobs."
        deadline = threading.Timer(self._run_seconds, self.end, [job_id], {"state": "failed", "error": overdue})
        deadline.daemon = True
        deadline.start()
        try:
            with progress.listening(work.listen):
                run = self._advance(self.store.run_folder(job_id), work.stop)
        except (KeyboardInterrupt, Exception) as error:
            if work.stop.is_set():
                # Cancelled and overdue jobs have their last state already. The others were stopped by a shutdown.
                self.store.update(job_id, state="queued")
                return
            if is_disk_full(error):
                raise
            if not isinstance(error, InputError):
                logger.exception("Job %s failed.", job_id)
            self.end(job_id, state="failed", error=self.store.redact(job_id, error_text(error)))
        else:
            self.end(job_id, state="finished", status=run.status)
        finally:
            deadline.cancel()
