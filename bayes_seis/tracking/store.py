"""Opening the MLflow store: quietly, without waiting on a dead server, safely at the same time, and after a move.

After the project has been moved, the first command that opens the store mends MLflow's absolute paths. A store that is
down or full leaves a run's exit status as it is, and each of two attempts to reach it waits at most 3 s.

Until a run names a place in `MLFLOW_DEFAULT_ARTIFACT_ROOT`, a database server's files go to `bayes-seis/artifacts` in
the first user's data folder, such as `~/.local/share`.
"""

import logging
import os
import re
import sqlite3
import sys
import tempfile
import threading
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any
from urllib.parse import urlsplit

from filelock import FileLock

from bayes_seis.core.files import is_disk_full, write_file
from bayes_seis.tracking.database import (
    BUSY_SECONDS,
    ROOT_TAG,
    StoreError,
    is_database_server,
    move_new_artifacts,
    server_connection,
    upgrade_sqlite,
)
from bayes_seis.tracking.folder import STORE

SQLITE = "sqlite:///"
ARTIFACTS_TAG = "bayes_seis.artifacts"  # on an experiment in a database server, once its place for files was chosen
ARTIFACTS_VARIABLE = "MLFLOW_DEFAULT_ARTIFACT_ROOT"  # as `mlflow server` reads it
PROBE_SECONDS = 2.5
MAX_REASON_LENGTH = 300

# Read when MLflow is imported, here and in the processes that we start.
QUIET = {"MLFLOW_DISABLE_TELEMETRY": "true"}
DEFAULTS = {
    "MLFLOW_MODEL_CATALOG_URI": "",
    "MLFLOW_DISABLE_AGENT_HINT": "1",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_ENABLE_ARTIFACTS_PROGRESS_BAR": "false",
    "MLFLOW_UV_AUTO_DETECT": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "2",
    "MLFLOW_HTTP_REQUEST_BACKOFF_FACTOR": "0",
    "MLFLOW_HTTP_REQUEST_TIMEOUT": "30",
}
# MLflow stores absolute places, and has no call that changes them.
LOCATIONS = (
    ("experiments", "artifact_location"),
    ("runs", "artifact_uri"),
    ("model_versions", "source"),
    ("model_versions", "storage_location"),
)

_opening = threading.RLock()


def import_mlflow() -> ModuleType:
    """MLflow, with its telemetry off."""
    with _opening:
        os.environ.update(DEFAULTS | dict(os.environ) | QUIET)
        fresh = "mlflow" not in sys.modules
        import mlflow

        if fresh:
            logging.getLogger("mlflow").setLevel(logging.CRITICAL)  # it logs a traceback of errors that it raises too
        return mlflow


def tracking_uri() -> str:
    """`MLFLOW_TRACKING_URI` if it is set, else SQLite in `mlruns/` under the current folder."""
    uri = os.environ.get("MLFLOW_TRACKING_URI") or f"{SQLITE}{STORE}/mlflow.db"
    database = database_path(uri)
    return uri if database is None else f"{SQLITE}{database.as_posix()}"


def database_path(uri: str) -> Path | None:
    """The file of a SQLite store."""
    return Path(uri.removeprefix(SQLITE)).resolve() if uri.startswith(SQLITE) else None


def public(uri: str) -> str:
    """The address without its user and password."""
    netloc = urlsplit(uri).netloc
    return re.sub(r"(?<=[?&]password=)[^&]*", "...", uri.replace(netloc, netloc.rpartition("@")[2], 1))


@dataclass(frozen=True)
class Store:
    """An open store, and the experiment that takes our runs."""

    uri: str
    client: Any
    experiment_id: str

    def link(self, server: str, view: str) -> str:
        """The page of the runs, in a saved view. Without `workflowType`, the UI opens on traces of language models."""
        page = f"{server.rstrip('/')}/#/experiments/{self.experiment_id}/runs"
        return f"{page}?workflowType=machine_learning&viewStateShareKey={view}"


def open_store(uri: str) -> Store:
    """Open a store, making or mending a local one as needed."""
    if uri.startswith(("http://", "https://")):
        _probe(uri)
    with _opening:
        mlflow = import_mlflow()
        if (database := database_path(uri)) is not None:
            return _open_sqlite(uri, database)
        if is_database_server(uri):
            return _open_database_server(uri)
        client = mlflow.MlflowClient(uri, uri)
        return Store(uri, client, _experiment(client).experiment_id)


def _open_sqlite(uri: str, database: Path) -> Store:
    database.parent.mkdir(parents=True, exist_ok=True)
    with FileLock(f"{database}.lock"):
        if database.is_file() and database.stat().st_size:
            upgrade_sqlite(database)
        else:
            _create(database)
        client = import_mlflow().MlflowClient(escaped(uri), escaped(uri))
        _follow_move(database)
        root = database.parent.as_uri()
        return Store(uri, client, _experiment(client, f"{root}/artifacts/runs", {ROOT_TAG: root}).experiment_id)


def _open_database_server(uri: str) -> Store:
    """A database keeps no files. By itself, MLflow would put them under the folder that the first run began in."""
    chosen = os.environ.get(ARTIFACTS_VARIABLE)
    location = chosen or str(_user_data_folder() / "artifacts")
    if "://" not in location:
        location = Path(location).expanduser().resolve().as_uri()
    with server_connection(uri, public(uri)) as connection:
        client = import_mlflow().MlflowClient(uri, uri)
        experiment = _experiment(client, location)
        on_a_disk = experiment.artifact_location.startswith(("file:", "/"))
        if chosen and ARTIFACTS_TAG not in experiment.tags:
            if on_a_disk:
                move_new_artifacts(connection, experiment.experiment_id, location)
            client.set_experiment_tag(experiment.experiment_id, ARTIFACTS_TAG, "chosen")
    return Store(uri, client, experiment.experiment_id)


def _user_data_folder() -> Path:
    if base := os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_DATA_HOME"):
        return Path(base) / "bayes-seis"
    return Path.home() / ("Library/Application Support" if sys.platform == "darwin" else ".local/share") / "bayes-seis"


def escaped(uri: str) -> str:
    """The address as SQLAlchemy takes it."""
    return uri.replace("%", "%25").replace("?", "%3F") if uri.startswith(SQLITE) else uri


def _probe(uri: str) -> None:
    """MLflow itself would wait minutes for a server that is down."""
    import requests

    try:
        requests.get(f"{uri.rstrip('/')}/health", timeout=PROBE_SECONDS)
    except requests.exceptions.SSLError:
        pass  # it is up, and MLflow has its own settings for certificates
    except requests.RequestException:
        raise ConnectionError("the server does not answer") from None


def _create(database: Path) -> None:
    """Migrations that are interrupted leave a database unusable, so they run on a scratch file."""
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as scratch:
        path = Path(scratch, "mlflow.db")
        import_mlflow().MlflowClient(f"{SQLITE}{path.as_posix()}").search_experiments(max_results=1)
        write_file(database, path.read_bytes())


def _follow_move(database: Path) -> None:
    root = database.parent.as_uri()
    with closing(sqlite3.connect(database, timeout=BUSY_SECONDS)) as connection, connection:
        query = "SELECT DISTINCT value FROM experiment_tags WHERE key = ? AND value != ?"
        for (old,) in connection.execute(query, (ROOT_TAG, root)).fetchall():
            for table, column in LOCATIONS:
                connection.execute(
                    f"UPDATE {table} SET {column} = :new || substr({column}, length(:old) + 1) "
                    f"WHERE substr({column}, 1, length(:old)) = :old",
                    {"old": f"{old}/artifacts/", "new": f"{root}/artifacts/"},
                )
            connection.execute(
                "UPDATE experiment_tags SET value = ? WHERE key = ? AND value = ?", (root, ROOT_TAG, old)
            )


def _experiment(client: Any, location: str | None = None, tags: dict[str, str] | None = None) -> Any:
    """The experiment that takes our runs. If there is none, it is made, with its files at `location`."""
    name = os.environ.get("MLFLOW_EXPERIMENT_NAME") or "bayes-seis"
    experiment = client.get_experiment_by_name(name)
    if experiment is not None and experiment.lifecycle_stage == "deleted":
        _free_name(client, experiment)
    elif experiment is not None:
        return experiment
    try:
        kind = {"mlflow.experimentKind": "custom_model_development"}
        return client.get_experiment(client.create_experiment(name, location, kind | (tags or {})))
    except import_mlflow().MlflowException:
        # Another machine may have made it just now.
        if (experiment := client.get_experiment_by_name(name)) is None:
            raise
        return experiment


def _free_name(client: Any, deleted: Any) -> None:
    """A deleted experiment keeps its name, and only a live one can be renamed. Left live, its runs would be back."""
    client.restore_experiment(deleted.experiment_id)
    try:
        client.rename_experiment(deleted.experiment_id, f"{deleted.name} (deleted, {deleted.experiment_id})")
    finally:
        client.delete_experiment(deleted.experiment_id)


def failure_text(error: BaseException, uri: str) -> str:
    """Why a store failed, in one line with no password and no full stop."""
    if is_disk_full(error):
        return "the disk is full"
    reason = str(error).replace(uri, public(uri)).strip() or type(error).__name__
    return reason.splitlines()[0][: None if isinstance(error, StoreError) else MAX_REASON_LENGTH].rstrip(".")
