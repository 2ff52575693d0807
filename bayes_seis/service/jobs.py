"""Jobs on disk: <id>/job.json, the uploads in <id>/inputs, and the run folder <id>/run.

A job is on disk before its `id` is returned, and job.json has `format_version` 1. One server at a time may use a
folder.
"""

import logging
import os
import shutil
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict, Field, ValidationError

from bayes_seis.core.files import write_file

State = Literal["queued", "running", "finished", "failed", "cancelled"]
ACTIVE = ("queued", "running")

_RECORD = "job.json"
_DRAFT = ".draft"
_PARTS = ".parts"

logger = logging.getLogger(__name__)


class Job(BaseModel):
    """One submitted experiment."""

    model_config = ConfigDict(frozen=True)

    format_version: Literal[1] = 1
    id: str = Field(pattern="^[0-9a-f]{32}$")
    kind: str
    name: str = Field(description="That of the experiment.")
    state: State = "queued"
    submitted_at: AwareDatetime
    started_at: AwareDatetime | None = None
    ended_at: AwareDatetime | None = None
    status: str | None = Field(None, description="That of a finished run: converged, not_converged or done.")
    run_id: str | None = Field(None, description="The MLflow run.")
    error: str | None = Field(None, description="Why it failed.")


class JobStore:
    """The jobs of one folder. Every change reaches the disk before it is seen. Thread-safe."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self.page_drafts = folder.resolve() / ".drafts"  # uploads to the web page that are not jobs yet
        self._lock = threading.Lock()
        self._jobs: dict[str, Job] = {}
        for draft in folder.glob(f"*/{_DRAFT}"):
            if {path.name for path in draft.parent.iterdir()} <= {_DRAFT, _PARTS, "inputs", "run"}:
                shutil.rmtree(draft.parent)  # an upload that a crash cut short, and that nobody was told of
        for inputs in self.page_drafts.glob(f"{'[0-9a-f]' * 32}/inputs"):
            shutil.rmtree(inputs.parent, ignore_errors=True)
        for path in folder.glob(f"*/{_RECORD}"):
            try:
                job = Job.model_validate_json(path.read_bytes())
            except (OSError, ValidationError):
                logger.warning("%s is damaged or is of a newer format, and is left as it is.", path)
            else:
                if job.id == path.parent.name:
                    self._jobs[job.id] = job

    def inputs(self, job_id: str) -> Path:
        """The folder of a job's uploads, outside which it may read nothing."""
        return self.folder / job_id / "inputs"

    def parts(self, job_id: str) -> Path:
        """The folder that takes a request while it arrives."""
        return self.folder / job_id / _PARTS

    def run_folder(self, job_id: str) -> Path:
        """The folder of a job's results."""
        return self.folder / job_id / "run"

    def redact(self, job_id: str, message: str) -> str:
        """A message in terms of the uploads' names, without the server's folders."""
        for folder in (self.inputs(job_id), self.folder):
            message = message.replace(f"{folder}{os.sep}", "")
        return message

    def get(self, job_id: str) -> Job | None:
        """A job, if there is one."""
        return self._jobs.get(job_id)

    def all(self) -> list[Job]:
        """Every job, oldest first."""
        with self._lock:
            return sorted(self._jobs.values(), key=lambda job: job.submitted_at)

    def active(self) -> list[Job]:
        """The jobs that are queued or running, oldest first."""
        return [job for job in self.all() if job.state in ACTIVE]

    @contextmanager
    def drafting(self) -> Iterator[str]:
        """Yield a new id with empty folders of parts and inputs, which are removed unless the block calls `add`."""
        job_id = uuid.uuid4().hex
        marker = self.folder / job_id / _DRAFT
        try:
            self.inputs(job_id).mkdir(parents=True)
            marker.touch()
            self.parts(job_id).mkdir()
            yield job_id
        finally:
            shutil.rmtree(self.parts(job_id) if job_id in self._jobs else marker.parent, ignore_errors=True)
            marker.unlink(missing_ok=True)

    def add(self, job_id: str, kind: str, name: str) -> Job:
        """Queue a draft."""
        with self._lock:
            return self._save(Job(id=job_id, kind=kind, name=name, submitted_at=datetime.now(UTC)))

    def update(self, job_id: str, **changes: Any) -> Job:
        """Change a job, unless it has ended: of a cancellation and a result that cross, the first stands."""
        with self._lock:
            job = self._jobs[job_id]
            if job.state not in ACTIVE:
                return job
            if changes.get("state", job.state) not in ACTIVE:
                changes["ended_at"] = datetime.now(UTC)
            return self._save(job.model_copy(update=changes))

    def _save(self, job: Job) -> Job:
        write_file(self.folder / job.id / _RECORD, job.model_dump_json(indent=2))
        self._jobs[job.id] = job
        return job
