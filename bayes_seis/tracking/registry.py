"""Registering the selected model of a run, so that it loads by name.

The alias `selected` follows the converged run that began last, in whatever order runs are logged. Each model carries
this package as a wheel, which its requirements name, and `log` gives the wheel to a model that lacks it.
"""

import re
import tempfile
import threading
import warnings
from contextlib import suppress
from pathlib import Path
from typing import Any

from bayes_seis.core.files import write_file
from bayes_seis.tracking.record import FORMAT_VERSION, Record
from bayes_seis.tracking.store import Store, import_mlflow
from bayes_seis.tracking.wheel import own_wheel, pinned_dependencies

ALIAS = "selected"
WHEEL_TAG = "bayes_seis.wheel"

_saving = threading.Lock()  # MLflow passes a model from code through a global


def model_name(name: str) -> str:
    """The run's name, less what a `models:/` address cannot hold."""
    return re.sub(r"[^\w.-]+", "-", name).strip("-.")[:200] or "model"


def register_model(store: Store, run: Any, files: Path, record: Record) -> None:
    """Log the model with its run, as one version under the run's name, and see to the alias."""
    client, run_id = store.client, run.info.run_id
    wheel = _log_model(store, run_id, files, record.kind)
    version = _version_of(store, run_id)
    if version is None:
        name = model_name(record.name)
        with suppress(import_mlflow().MlflowException):  # it exists; any other trouble shows in the next call
            client.create_registered_model(name, {"kind": record.kind})
        version = client.create_model_version(name, f"{run.info.artifact_uri}/model", run_id)
    _select_newest(store, version)
    client.set_model_version_tag(version.name, version.version, WHEEL_TAG, wheel)


def mend_model(store: Store, run: Any, files: Path, record: Record) -> None:
    """For a run that is logged: register its model again if that was deleted, or give it the wheel that it lacks."""
    version = _version_of(store, run.info.run_id)
    if version is None:
        register_model(store, run, files, record)
    elif WHEEL_TAG not in version.tags:
        wheel = _log_model(store, run.info.run_id, files, record.kind)
        store.client.set_model_version_tag(version.name, version.version, WHEEL_TAG, wheel)


def _version_of(store: Store, run_id: str) -> Any:
    return next(iter(store.client.search_model_versions(f"run_id = '{run_id}'")), None)


def _log_model(store: Store, run_id: str, files: Path, kind: str) -> str:
    """Returns the name of the wheel. MLflow installs requirements from within the model's folder."""
    wheel, content = own_wheel()
    with tempfile.TemporaryDirectory() as scratch, _saving, warnings.catch_warnings(action="ignore"):
        model = Path(scratch, "model")
        import_mlflow().pyfunc.save_model(
            model,
            python_model=str(Path(__file__).with_name("pyfunc_model.py")),
            artifacts={"files": str(files)},
            model_config={"format_version": FORMAT_VERSION, "kind": kind},
            pip_requirements=[*pinned_dependencies(), f"./wheels/{wheel}"],
        )
        write_file(model / "wheels" / wheel, content)
        store.client.log_artifacts(run_id, str(model), "model")
    return wheel


def _select_newest(store: Store, version: Any) -> None:
    """The alias goes to the run that began last, of those that converged, in whatever order they are logged."""
    client = store.client
    held = client.get_registered_model(version.name).aliases.get(ALIAS)
    rivals = [client.get_model_version(version.name, held)] if held else []
    if not any(_trusted_since(store, rival) for rival in rivals):
        rivals = client.search_model_versions(f'name = "{version.name}"')
    starts = {int(rival.version): _trusted_since(store, rival) for rival in (*rivals, version)}
    start, newest = max((start, number) for number, start in starts.items())
    if start:
        client.set_registered_model_alias(version.name, ALIAS, str(newest))


def _trusted_since(store: Store, version: Any) -> int:
    """When a version's run began, in ms since 1970; 0 if it has not converged, was deleted, or is not ours."""
    try:
        run = store.client.get_run(version.run_id) if version.run_id else None
    except import_mlflow().MlflowException as error:
        if error.error_code != "RESOURCE_DOES_NOT_EXIST":
            raise
        return 0
    if run is None or run.info.lifecycle_stage != "active" or run.data.tags.get("status") not in ("converged", "done"):
        return 0
    return int(run.info.start_time)
