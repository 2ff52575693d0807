"""Copying run folders into MLflow. Logging can be repeated, and its failure never costs a result.

A run's state is `FINISHED` (the tag `status` says whether it converged), `FAILED` or `KILLED`. A run whose process died
is marked by the next run, or by `ui`, on that machine. A run or a model that was deleted in the UI comes back when its
folder is logged, and a deleted run never gains the alias `selected`. A deleted experiment stays deleted, and later runs
start a new one of the same name.
"""

import os
import signal
import socket
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any, Self
from urllib.parse import urlsplit
from urllib.request import url2pathname

import psutil

from bayes_seis.core.files import write_file
from bayes_seis.formats.tables import csv_text
from bayes_seis.tracking import entries, listing
from bayes_seis.tracking.folder import MODEL, SUMMARY, Run, artifacts, load, write_summary
from bayes_seis.tracking.record import RECORD, Record, child_folders, read_record, update_record
from bayes_seis.tracking.registry import mend_model, register_model
from bayes_seis.tracking.store import Store, database_path, failure_text, open_store, public, tracking_uri

PARENT_TAG = "mlflow.parentRunId"
HOST_TAG = "bayes_seis.host"
PROCESS_TAG = "bayes_seis.process"
NOT_LOGGED = "Not logged to MLflow"
ENDINGS = {"finished": "FINISHED", "failed": "FAILED"}


class Tracker:
    """Logs to the current store. After a failure it keeps the reason in `problem`, and rests until `finish`.

    Use it as a context manager: however the block ends, no run that it began is left RUNNING.
    """

    def __init__(self, enabled: bool = True) -> None:
        self.enabled = enabled
        self.uri = tracking_uri()
        self.problem: str | None = None
        self._store: Store | None = None
        self._unended: set[str] = set()  # the keys of runs that may be RUNNING because of us

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        if not self._unended:
            return
        # If the store fails now, the next command on this machine marks them.
        with _holding_interrupts(), suppress(Exception):
            store = open_store(self.uri)
            while self._unended:
                run = _find(store, self._unended.pop())
                if run is not None and run.info.status == "RUNNING":
                    _mark_killed(store, run.info.run_id)

    def begin(self, folder: Path, parent: Path | None = None) -> None:
        """Show a run as running."""
        with self._guarded():
            if store := self._open():
                self._unended.add(read_record(folder).key)
                run_id = _find_or_create(store, folder, parent).info.run_id
                _log_batch(store, run_id, tags=_owner() | {"status": "running"})
                store.client.update_run(run_id, status="RUNNING")

    def publish(self, folder: Path, parent: Path | None = None, *, again: bool = False) -> None:
        """Log a run that has ended, well or not, and those of its children that are not logged yet."""
        with self._guarded():
            if store := self._open():
                self._publish(store, folder, parent, again)

    def finish(self, folder: Path, *, again: bool = False) -> None:
        """Publish a whole run, even to a store that was down before, and say in its summary if that failed."""
        self.problem = None
        self._store = None  # its experiment may have been deleted meanwhile
        self.publish(folder, again=again)
        if self.problem and (folder / SUMMARY).is_file():
            summary = _without_notice(load(folder))
            summary["warnings"].append(
                f"{NOT_LOGGED} at {public(self.uri)}: {self.problem}. The results are whole on disk. "
                f'Log them later with: bayes-seis log "{folder}"'
            )
            write_summary(folder, summary)

    def _open(self) -> Store | None:
        if not self.enabled or self.problem:
            return None
        if self._store is None:
            self._store = open_store(self.uri)
            reconcile(self._store)
        return self._store

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # MLflow passes on the errors of many databases and transports
            self.problem = failure_text(error, self.uri)
            self._store = None

    def _publish(self, store: Store, folder: Path, parent: Path | None, again: bool) -> None:
        self._unended.add(read_record(folder).key)
        run = _find_or_create(store, folder, parent)
        for child in child_folders(folder):
            record = read_record(child)
            if record.state in ENDINGS and (again or not record.logged):
                self._publish(store, child, folder, again)
        record = read_record(folder)
        if not record.logged or run.info.status == "RUNNING":
            _log_ending(store, run, folder, record)
        elif again and _has_model(folder, record):
            mend_model(store, run, folder / MODEL, record)
        self._unended.discard(record.key)


@contextmanager
def _holding_interrupts() -> Iterator[None]:
    """Keep a second Ctrl-C from cutting short the tidying after the first."""
    with ExitStack() as stack:
        if threading.current_thread() is threading.main_thread():
            for number in (signal.SIGINT, signal.SIGTERM):
                if signal.getsignal(number) is signal.default_int_handler:
                    stack.callback(signal.signal, number, signal.signal(number, signal.SIG_IGN))
        yield


def reconcile(store: Store) -> None:
    """Mark as killed the runs of this machine whose process is gone."""
    for run in store.client.search_runs([store.experiment_id], "attributes.status = 'RUNNING'"):
        owner = run.data.tags.get(PROCESS_TAG)
        if owner and run.data.tags.get(HOST_TAG) == socket.gethostname() and _is_gone(owner):
            _mark_killed(store, run.info.run_id)


def _mark_killed(store: Store, run_id: str) -> None:
    store.client.set_tag(run_id, "status", "interrupted")
    store.client.set_terminated(run_id, "KILLED")


def _owner() -> dict[str, str]:
    """The tags by which `reconcile` knows this process."""
    return {HOST_TAG: socket.gethostname(), PROCESS_TAG: f"{os.getpid()} {psutil.Process().create_time():.0f}"}


def _is_gone(owner: str) -> bool:
    pid, started = map(int, owner.split())
    try:
        process = psutil.Process(pid)
        # Ids are used again; start times drift a little when the clock is set.
        return process.status() == psutil.STATUS_ZOMBIE or abs(process.create_time() - started) > 5
    except psutil.Error as error:
        return isinstance(error, psutil.NoSuchProcess)


def _without_notice(run: Run) -> dict[str, Any]:
    return run.summary | {"warnings": [text for text in run.summary["warnings"] if not text.startswith(NOT_LOGGED)]}


def _find(store: Store, key: str) -> Any:
    """The run with a record's key, a live one before a deleted one; or None."""
    from mlflow.entities import ViewType

    wanted = f"tags.`{entries.KEY_TAG}` = '{''.join(filter(str.isalnum, key))}'"
    found = store.client.search_runs([store.experiment_id], wanted, ViewType.ALL)
    return min(found, key=lambda run: run.info.lifecycle_stage != "active", default=None)


def _find_or_create(store: Store, folder: Path, parent: Path | None) -> Any:
    record = read_record(folder)
    parent_id = read_record(parent).run_id if parent is not None else None
    # The key, unlike the id, was on disk before the run existed, so a crash in between cannot log it twice.
    run = _find(store, record.key)
    if run is None:
        tags = entries.tags(record) | _owner() | ({PARENT_TAG: parent_id} if parent_id else {})
        run = store.client.create_run(store.experiment_id, int(record.started * 1000), tags, listing.site_name(record))
    elif run.info.lifecycle_stage != "active":
        store.client.restore_run(run.info.run_id)  # so that its id, its children and its model still belong to it
    if parent_id and run.data.tags.get(PARENT_TAG) != parent_id:
        store.client.set_tag(run.info.run_id, PARENT_TAG, parent_id)
    if record.run_id != run.info.run_id:
        if record.run_id is not None:
            for child in child_folders(folder):  # they are under the earlier run, or in another store
                update_record(child, logged=False)
        update_record(folder, run_id=run.info.run_id, logged=False)
    return run


def _log_ending(store: Store, run: Any, folder: Path, record: Record) -> None:
    if record.state == "finished":
        _log_results(store, run, folder, record)
    else:
        state = "failed" if record.state == "failed" else "interrupted"
        error = {"error": (record.error or "")[: entries.MAX_VALUE_LENGTH]} if record.error else {}
        _log_batch(store, record.run_id, tags={"status": state} | error)
    for path in artifacts(folder):
        if _holds_runs(path, store, run):
            continue
        if path.is_dir():
            store.client.log_artifacts(record.run_id, str(path), path.name)
        elif path.is_file():
            store.client.log_artifact(record.run_id, str(path))
    ended = int((record.ended or time.time()) * 1000)
    store.client.set_terminated(record.run_id, ENDINGS.get(record.state, "KILLED"), ended)
    update_record(folder, logged=True)


def _holds_runs(path: Path, store: Store, run: Any) -> bool:
    """Whether something in a run folder is a store, a part of one, or other runs, as it can be after `--out .`."""
    path = path.resolve()
    database = database_path(store.uri)
    if database is not None and (database.is_relative_to(path) or str(path).startswith(str(database))):
        return True
    place = urlsplit(run.info.artifact_uri)
    if place.scheme in ("", "file") and Path(url2pathname(place.path)).resolve().is_relative_to(path):
        return True
    return path.is_dir() and any(any(path.rglob(name)) for name in (RECORD, "mlflow.db"))


def _log_results(store: Store, run: Any, folder: Path, record: Record) -> None:
    finished = load(folder)
    summary = _without_notice(finished) | {"run_id": record.run_id}
    write_summary(folder, summary)
    if record.case_inputs:
        _fill_case_ids(finished)
    params, earlier = entries.params(finished.settings), run.data.params
    # A param cannot be changed, but the sampler's budget can, on resuming.
    changed = {f"resumed.{key}": value for key, value in params.items() if earlier.get(key, value) != value}
    if record.experiment and PARENT_TAG not in run.data.tags:  # a child is listed under its parent's name
        changed |= listing.series_tag(record) | {"mlflow.runName": listing.listed_name(store, record, params)}
    _log_batch(
        store,
        record.run_id,
        params={key: value for key, value in params.items() if key not in earlier},
        metrics=entries.metrics(summary, record),
        tags=entries.tags(record) | entries.outcome_tags(summary) | changed,
    )
    if "error" in run.data.tags:
        store.client.delete_tag(record.run_id, "error")
    if _has_model(folder, record):
        register_model(store, run, folder / MODEL, record)


def _has_model(folder: Path, record: Record) -> bool:
    return record.state == "finished" and record.case is None and (folder / MODEL).is_dir()


def _fill_case_ids(parent: Run) -> None:
    """Cases that were logged late had no id when their table was written."""
    table = parent.tables["runs"]
    ids = [read_record(parent.folder / "children" / case).run_id for case in table["case"]]
    if ids != table["run_id"].tolist():
        write_file(parent.folder / "runs.csv", csv_text(table.assign(run_id=ids)))


def _log_batch(store: Store, run_id: str | None, **parts: dict[str, Any]) -> None:
    from mlflow.entities import Metric, Param, RunTag

    now = int(time.time() * 1000)
    store.client.log_batch(
        run_id,
        metrics=[Metric(key, value, now, 0) for key, value in parts.get("metrics", {}).items()],
        params=[Param(key, value) for key, value in parts.get("params", {}).items()],
        tags=[RunTag(key, value) for key, value in parts.get("tags", {}).items()],
    )
