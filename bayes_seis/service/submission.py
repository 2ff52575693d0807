"""From a multipart request to a queued job. All that can be refused at once is, and then leaves nothing behind.

An experiment reads only its own uploads, also through nested experiments and a sweep's cases: no absolute path, `..`,
link, URL or run folder. Links in an archive are ignored, and no reader opens a pickle.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from fastapi import HTTPException, Request
from starlette.concurrency import run_in_threadpool

from bayes_seis.core.errors import InputError
from bayes_seis.runner import api
from bayes_seis.service.form import HOW, Part, read_form
from bayes_seis.service.jobs import Job, JobStore
from bayes_seis.service.limits import Limits
from bayes_seis.service.uploads import is_plain_name, save_upload
from bayes_seis.tracking.record import read_record

_DEFAULT_NAME = "experiment.toml"


class Intake:
    """Accepts submissions while there is room in the queue."""

    def __init__(self, store: JobStore, limits: Limits) -> None:
        self._store, self._limits = store, limits
        self._arriving = 0  # only the event loop's thread touches it

    async def submit(self, request: Request) -> Job:
        """The job of a request, on disk."""
        with self.place_in_queue(), self._store.drafting() as job_id:
            parts = await read_form(request, self._store.parts(job_id), self._limits)
            return await run_in_threadpool(self._accept, job_id, parts)

    @contextmanager
    def place_in_queue(self) -> Iterator[None]:
        """Hold a place while a request arrives, or raise HTTPException with 429."""
        if len(self._store.active()) + self._arriving >= self._limits.queue:
            message = f"The queue is full, at {self._limits.queue} jobs. Try again later, or cancel one."
            raise HTTPException(429, message, {"Retry-After": "60"})
        self._arriving += 1
        try:
            yield
        finally:
            self._arriving -= 1

    def _accept(self, job_id: str, parts: list[Part]) -> Job:
        experiments = [part for part in parts if part.field == "experiment"]
        if len(experiments) != 1:
            raise HTTPException(422, HOW)
        experiment = experiments[0]
        name = experiment.filename if experiment.filename and is_plain_name(experiment.filename) else _DEFAULT_NAME
        inputs = self._store.inputs(job_id)
        try:
            for upload_name, part in (name, experiment), *named_files(parts):
                with part.path.open("rb") as content:
                    save_upload(inputs, upload_name, content)
                part.path.unlink()
        except InputError as error:
            raise HTTPException(422, str(error)) from None
        return self.queue(job_id, name)

    def queue(self, job_id: str, experiment: str) -> Job:
        """Queue a draft of the store whose inputs are in place. `experiment` is the name of one of them."""
        inputs, limit = self._store.inputs(job_id), self._limits.run_seconds
        try:
            folder = api.create(inputs / experiment, self._store.run_folder(job_id), inputs, limit)
        except InputError as error:
            raise HTTPException(422, self._store.redact(job_id, str(error))) from None
        record = read_record(folder)
        return self._store.add(job_id, record.kind, record.name)


def named_files(parts: list[Part]) -> Iterator[tuple[str, Part]]:
    """The parts 'files', each with its name."""
    for part in parts:
        # A browser sends an empty, nameless part for a file input that was left alone.
        if part.field != "files" or not (part.filename or part.size):
            continue
        if part.filename is None:
            raise InputError("A part 'files' has no file name. With curl, write -F files=@NAME.")
        yield part.filename.removeprefix("./"), part
