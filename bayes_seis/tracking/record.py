"""`run.json`: what a run was asked to do and how far it has come. The folder, not MLflow, is the truth."""

import getpass
import os
import platform
import subprocess
import time
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import metadata
from pathlib import Path
from typing import Any, Literal

from filelock import FileLock, Timeout
from pydantic import BaseModel, ConfigDict, Field, ValidationError

from bayes_seis import __version__
from bayes_seis.core.errors import InputError
from bayes_seis.core.files import write_file

FORMAT_VERSION = 1
DEFAULTS = 3  # goes up with each release that changes the default of a setting
RECORD = "run.json"
LOCK = ".lock"
LIBRARIES = ("numpy", "scipy", "numba", "emcee", "obspy")

State = Literal["waiting", "running", "finished", "failed", "interrupted"]


class Simulation(BaseModel):
    """Analyse simulated data in place of the given ones."""

    model_config = ConfigDict(frozen=True)

    seed: int
    noise_factor: float


class Record(BaseModel):
    """One run. Paths are absolute; `folder` and `project` say where things were, so that a move can be followed."""

    model_config = ConfigDict(frozen=True)

    format_version: int = FORMAT_VERSION
    kind: str
    name: str
    site: str = ""  # the name of its folder or its data, if its own name is only that of its kind
    overridden: list[str] = []  # the keys that `--set` gave
    key: str = Field(default_factory=lambda: uuid.uuid4().hex)  # finds the MLflow run when its id was not saved
    state: State = "waiting"
    error: str | None = None
    experiment: str = ""  # the settings as given, in TOML; empty for a child of an analysis
    defaults: int = 1  # the `DEFAULTS` of the release that began the run
    source_hash: str | None = None  # of the experiment file, if a parent run names it
    base: str = ""  # what the paths among a sweep's values are relative to
    folder: str = ""
    project: str = ""
    inputs: dict[str, str] = {}  # SHA-256 of each file
    case_inputs: dict[str, dict[str, str]] = {}
    upstream: dict[str, str] = {}  # the run folder of each experiment that this one names
    text_columns: dict[str, list[str]] = {}  # of each table, so that a station called 007 stays one
    written: list[str] = []  # its tables, figures and other files: all that a later result may remove
    case: dict[str, Any] | None = None  # the swept settings, if this is a case of a sweep
    simulation: Simulation | None = None
    figures: bool = True
    sampler: dict[str, Any] = {}  # settings changed on resuming
    provenance: dict[str, str] = {}
    started: float = Field(default_factory=time.time)
    ended: float | None = None
    run_id: str | None = None
    rerun_of: str | None = None
    logged: bool = False


def read_record(folder: Path) -> Record:
    """The record of a run folder."""
    path = folder / RECORD
    if not path.is_file():
        raise InputError(f"{folder} is not a run folder: it has no {RECORD}. Give the folder that `run` printed.")
    try:
        record = Record.model_validate_json(path.read_bytes())
    except ValidationError:
        raise InputError(f"{path} is damaged. Run the experiment again, into a new folder.") from None
    check_format(path, record.format_version)
    return record


def check_format(path: Path, version: int) -> None:
    """Refuse a file from the future."""
    if version > FORMAT_VERSION:
        raise InputError(f"{path} has format {version}, and this version reads {FORMAT_VERSION}. Upgrade bayes-seis.")


def write_record(folder: Path, record: Record) -> None:
    """Write the record of a run folder."""
    write_file(folder / RECORD, record.model_dump_json(indent=2) + "\n")


def update_record(folder: Path, /, **changes: Any) -> Record:
    """Change some fields of the stored record."""
    record = read_record(folder).model_copy(update=changes)
    write_record(folder, record)
    return record


def child_folders(folder: Path) -> list[Path]:
    """The runs that this one builds on, then the ones that it made."""
    return [path.parent for part in ("upstream", "children") for path in sorted((folder / part).glob(f"*/{RECORD}"))]


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Keep other runs out of a folder. The system frees the lock when its process dies."""
    lock = FileLock(folder / LOCK)
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"{folder} is in use by another run. Wait for it to end, or stop it.") from None
    try:
        yield
    finally:
        lock.release()


def provenance(near: Path) -> dict[str, str]:
    """Who ran what: versions, the user, and the commit of the repository that holds the experiment, if any."""
    facts = {**_versions(), "user": _user(), "git_commit": _commit(near)}
    return {name: value for name, value in facts.items() if value}


@cache
def _versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in LIBRARIES}
    return {"bayes-seis": __version__, "python": platform.python_version(), **libraries}


def _user() -> str:
    try:
        return getpass.getuser()
    except (KeyError, OSError):  # a container may have no name for its user
        return ""


def _commit(folder: Path) -> str:
    try:
        command = ["git", "-C", os.fspath(folder), "rev-parse", "--verify", "--quiet", "HEAD"]
        return subprocess.run(command, capture_output=True, text=True, timeout=5, check=False).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""
