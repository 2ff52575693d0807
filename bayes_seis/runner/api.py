"""What the front doors call: check, run, resume, rerun and log.

An experiment file may have 4 MB, a chain of experiments 20 links, and a comparison 200 runs.
"""

import math
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from pydantic import ValidationError

from bayes_seis.core.errors import InputError
from bayes_seis.core.files import is_disk_full
from bayes_seis.runner.analysis import Checked, check_analysis, prepare
from bayes_seis.runner.document import holds_data, is_plain
from bayes_seis.runner.engine import Engine
from bayes_seis.runner.experiment import Loaded, Source, load_experiment
from bayes_seis.runner.inputs import INPUTS, input_hashes, reopen, with_budget
from bayes_seis.runner.lifecycle import (
    Session,
    claim,
    contents,
    describe,
    is_complete,
    refuse_used,
    run_analysis,
    running,
    site_of,
)
from bayes_seis.runner.messages import explain
from bayes_seis.runner.sweep import driver
from bayes_seis.runner.sweep.settings import Batch
from bayes_seis.studies.base import Prepared
from bayes_seis.studies.settings import Sampler
from bayes_seis.tracking.cleanup import remove_files, remove_if_empty, remove_run
from bayes_seis.tracking.folder import Run, load, with_plots
from bayes_seis.tracking.history import fetch_record
from bayes_seis.tracking.notebook import progress_in_notebook
from bayes_seis.tracking.record import RECORD, locked, provenance, read_record
from bayes_seis.tracking.store import public
from bayes_seis.tracking.tracker import Tracker

BUDGET_KEYS = ("sampler.max_seconds", "sampler.target_ess")


def check(experiment: Source, *, overrides: Mapping[str, Any] | None = None) -> Checked:
    """Read and validate an experiment, a TOML file or a dict, and its data. Nothing is sampled or written.

    A curve or a field folder is checked as `run` would set it up.

    `overrides` changes settings by dotted key. The result holds the `settings` with every default, the `facts` that
    were understood, and `warnings`.

    Raises:
        InputError: As `run` would, for a bad setting or file.

    Examples:
        >>> import obspy
        >>> import bayes_seis as bs
        >>> quake = {"kind": "hv", "source": "earthquake", "files": [obspy.read()]}  # ObsPy's sample record
        >>> bs.check(quake).settings["horizontal"]
        'quadratic-mean'
    """
    if holds_data(experiment):
        return _check_data(str(experiment), overrides)
    with _loading(experiment, overrides) as (loaded, _):
        input_hashes(loaded)
        if isinstance(loaded.settings, Batch):
            return driver.check_batch(loaded, thorough=True)
        return check_analysis(loaded, prepare(loaded))


@contextmanager
def _loading(experiment: Source, overrides: Mapping[str, Any] | None) -> Iterator[tuple[Loaded, Path | None]]:
    """The experiment, and the temporary folder of the objects that stand for its files, if any do."""
    if is_plain(experiment) and is_plain(dict(overrides or {})):
        yield load_experiment(experiment, overrides), None
        return
    from bayes_seis.runner.in_memory import with_files  # which loads ObsPy

    with TemporaryDirectory() as name:
        staged = Path(name).resolve()
        yield load_experiment(with_files(experiment, staged), with_files(overrides, staged)), staged


def _check_data(path: str, answers: Mapping[str, Any] | None) -> Checked:
    from bayes_seis.runner.discovery import discover, questions_text, write_plan

    plan = discover([path], answers=answers)
    if plan.questions:
        raise InputError(questions_text(plan))
    with TemporaryDirectory() as folder:
        checked = check(write_plan(plan, Path(folder)))
    return replace(checked, facts={"Understood": "\n".join(plan.understood), **checked.facts})


def run(
    experiment: Source,
    out: str | Path | None = None,
    overrides: Mapping[str, Any] | None = None,
    *,
    scheduler: str | None = None,
    track: bool = True,
) -> Run:
    """Run an experiment, a TOML file or a dict, into the new folder `out` (by default `runs/<name>-<number>`).

    `overrides` changes settings by dotted key. `scheduler` is the address of a Dask cluster to run on.
    With `track=False` nothing goes to MLflow. A run that does not converge is returned too: see its `status`.
    A curve or a field folder stands for the profile from it, whose experiment files go to `experiments/<name>`.
    In a dict, a DataFrame, an ObsPy object or a reader's result may stand for a file, and is saved in `inputs/`.

    `out` is refused if it holds anything but `mlruns/`. A Stream keeps the unit that `read_records` gave it, unless
    ObsPy has since integrated or corrected it. If you rescale its samples yourself, delete `stats.unit`.

    An experiment that this one builds on is run once, however often it is named. Experiments that name each other in a
    circle are refused.

    Raises:
        InputError: A setting or a file is bad, or `out` is in use. The message names the key or the row.

    Examples:
        >>> import obspy
        >>> import bayes_seis as bs
        >>> quake = {"kind": "hv", "source": "earthquake", "files": [obspy.read()]}  # ObsPy's sample record
        >>> result = bs.run(quake, out="quake", overrides={"horizontal": "total"}, track=False)
        >>> result.status, result.settings["horizontal"]
        ('done', 'total')
    """
    if holds_data(experiment):
        from bayes_seis.runner.discovery import discover, write_for_run

        experiment, overrides = write_for_run(discover([str(experiment)], answers=overrides)), None
    near = Path.cwd() if isinstance(experiment, Mapping) else Path(experiment).parent
    with progress_in_notebook(), _loading(experiment, overrides) as (loaded, staged):
        site = site_of(loaded, has_folder=not isinstance(experiment, Mapping))
        return _start(
            loaded, out, near, scheduler, track, staged, site=site, overridden=list(map(str, overrides or ()))
        )


def resume(
    folder: str | Path, overrides: Mapping[str, Any] | None = None, *, scheduler: str | None = None, track: bool = True
) -> Run:
    """Continue an interrupted, failed or unconverged run; of a sweep, the cases that are.

    `overrides` may change `sampler.max_seconds` and `sampler.target_ess`.

    A run that is complete is returned as it is. `scheduler` and `track` are as in `run`.

    It goes on from the last checkpoint after Ctrl-C, SIGKILL, a power cut, a full disk or a spent time budget, and
    keeps finished child runs. It finds the inputs again if the run folder, or the whole project, has been moved.

    Raises:
        InputError: The folder holds no run, another process is working in it, its inputs have changed, or `overrides`
            has another key.

    Examples:
        >>> import obspy
        >>> import bayes_seis as bs
        >>> quake = {"kind": "hv", "source": "earthquake", "files": [obspy.read()]}  # ObsPy's sample record
        >>> first = bs.run(quake, out="first", track=False)
        >>> bs.resume("first", track=False).summary == first.summary  # nothing was left to do
        True
    """
    budget = _budget(overrides or {})
    with progress_in_notebook(), _session(scheduler, track) as session:
        return _advance(Path(folder).expanduser().resolve(), session, budget)


def rerun(run_id: str, out: str | Path | None = None, *, scheduler: str | None = None) -> Run:
    """Repeat a run that is in MLflow as a new one, from its stored settings, if its inputs are unchanged.

    `out` and `scheduler` are as in `run`.

    Raises:
        InputError: The store has no such run, or an input is missing or has changed.

    Examples:
        >>> import obspy
        >>> import bayes_seis as bs
        >>> quake = {"kind": "hv", "source": "earthquake", "files": [obspy.read()]}  # ObsPy's sample record
        >>> first = bs.run(quake)
        >>> bs.rerun(first.run_id).tables["hv"].equals(first.tables["hv"])
        True
    """
    record = fetch_record(run_id)
    loaded = with_budget(reopen(record, None), record.sampler)
    if isinstance(loaded.settings, Batch):
        driver.refuse_changed_cases(loaded, record.case_inputs)
    kept = {name: getattr(record, name) for name in ("simulation", "sampler", "site", "overridden", "defaults")}
    with progress_in_notebook():
        return _start(loaded, out, Path.cwd(), scheduler, True, rerun_of=record.run_id, **kept)


def log(folder: str | Path) -> Run:
    """Log a finished run and its children to the current MLflow store. Doing it again adds nothing.

    Returns the run, which now has a `run_id`.

    Raises:
        InputError: The folder holds no finished run.
        ConnectionError: The store cannot be reached or written.

    Examples:
        >>> import obspy
        >>> import bayes_seis as bs
        >>> quake = {"kind": "hv", "source": "earthquake", "files": [obspy.read()]}  # ObsPy's sample record
        >>> bs.run(quake, out="offline", track=False).run_id is None
        True
        >>> len(bs.log("offline").run_id)
        32
    """
    folder = load(folder).folder
    tracker = Tracker()
    with locked(folder), tracker:
        tracker.finish(folder, again=True)
    if tracker.problem:
        raise ConnectionError(f"Could not log to MLflow at {public(tracker.uri)}: {tracker.problem}.")
    return load(folder)


def create(experiment: Path, out: Path, root: Path, max_seconds: float = math.inf) -> Path:
    """Make the folder of a run for `advance`, for an experiment that may read only what is under `root`.

    All settings and paths are validated, also those of nested experiments and of cases, but no data are parsed.
    None of them may ask for a `sampler.max_seconds` above `max_seconds`.
    """
    loaded = load_experiment(experiment, root=root.resolve())
    hashes = input_hashes(loaded)
    _refuse_long_budgets(loaded, max_seconds)
    folder = claim(out, loaded.name)
    describe(folder, loaded, inputs=hashes, provenance=provenance(Path.cwd()), site=site_of(loaded, has_folder=False))
    return folder


def check_within(experiment: Path, root: Path, max_seconds: float = math.inf) -> Checked:
    """`check`, under the limits of `create`. Of a sweep, it reads cases only until one is sound."""
    loaded = load_experiment(experiment, root=root.resolve())
    input_hashes(loaded)
    _refuse_long_budgets(loaded, max_seconds)
    if isinstance(loaded.settings, Batch):
        return driver.check_batch(loaded, thorough=False)
    return check_analysis(loaded, prepare(loaded))


def _refuse_long_budgets(loaded: Loaded, limit: float) -> None:
    """Look at an experiment, or at each case of a sweep, and at all that they build on."""
    pending = [loaded]
    if isinstance(loaded.settings, Batch):
        pending = [case.loaded for case in driver.valid_cases(loaded) if case.loaded]
    seen: set[Path] = set()
    while pending:
        analysis = pending.pop()
        seconds = getattr(getattr(analysis.settings, "sampler", None), "max_seconds", 0)
        if seconds > limit:
            raise InputError(
                f"{analysis.label}: sampler.max_seconds is {seconds:g}. A job may run for at most {limit:g} s."
            )
        nested = set(analysis.experiments) - seen
        seen |= nested
        pending += [load_experiment(path, root=analysis.root) for path in sorted(nested)]


def advance(folder: Path, engine: Engine, stop: threading.Event, track: bool = True) -> Run:
    """Start or continue a run on an engine that the caller keeps. Setting `stop` raises KeyboardInterrupt here."""
    return _advance(folder.resolve(), Session(Tracker(track), engine, stop), {})


@contextmanager
def _session(scheduler: str | None, track: bool) -> Iterator[Session]:
    with ExitStack() as stack:
        yield Session(Tracker(track), stack.enter_context(Engine(scheduler)) if scheduler else None)


def _budget(overrides: Mapping[str, Any]) -> dict[str, Any]:
    for key in overrides.keys() - set(BUDGET_KEYS):
        raise InputError(f"'{key}' cannot change on resuming; only {' and '.join(BUDGET_KEYS)} can. Start a new run.")
    budget = {key.removeprefix("sampler."): value for key, value in overrides.items()}
    try:
        return Sampler.model_validate(budget).model_dump(exclude_unset=True)
    except ValidationError as error:
        raise InputError(explain(error, Sampler, budget)) from None


def _start(
    loaded: Loaded,
    out: str | Path | None,
    near: Path,
    scheduler: str | None,
    track: bool,
    staged: Path | None = None,
    **fields: Any,
) -> Run:
    """Everything that can be refused is refused before there is a folder."""
    if out is not None:
        refuse_used(Path(out).expanduser())
    hashes = input_hashes(loaded)
    prepared = None
    if isinstance(loaded.settings, Batch):
        driver.check_batch(loaded, thorough=False)
    else:
        prepared = prepare(loaded)
        check_analysis(loaded, prepared)
    with _session(scheduler, track) as session:
        existed = out is not None and Path(out).expanduser().exists()
        folder = claim(out, loaded.name)
        try:
            with locked(folder):
                refuse_used(folder)
                if staged is not None:
                    from bayes_seis.runner.in_memory import kept_in

                    loaded, prepared = kept_in(folder, loaded, staged), None
                    hashes = input_hashes(loaded)
                describe(folder, loaded, inputs=hashes, provenance=provenance(near), **fields)
                return _carry_out(folder, loaded, session, None if loaded.experiments else prepared)
        except InputError:
            _remove_if_fruitless(folder, keep_folder=existed)
            raise


def _remove_if_fruitless(folder: Path, keep_folder: bool) -> None:
    """Bad input that shows only in the analysis should not block the folder for the mended experiment."""
    if contents(folder) - {INPUTS} == {RECORD} and read_record(folder).state == "failed":
        saved = [Path(path) for path in read_record(folder).inputs if Path(path).parent == folder / INPUTS]
        remove_files(folder, [f"{INPUTS}/{path.name}" for path in saved])
        remove_run(folder)
        if not keep_folder:
            remove_if_empty(folder)


def _advance(folder: Path, session: Session, budget: Mapping[str, Any]) -> Run:
    read_record(folder)
    with locked(folder):
        record = read_record(folder)
        if is_complete(folder) and not load(folder).summary["metrics"].get(driver.FAILED_METRIC):
            with session.tracker:
                session.tracker.finish(folder)
            return load(folder)
        loaded = reopen(record, folder)
        describe(folder, loaded, inputs=input_hashes(loaded), sampler=record.sampler | dict(budget))
        return _carry_out(folder, loaded, session)


def _carry_out(folder: Path, loaded: Loaded, session: Session, prepared: Prepared[Any, Any] | None = None) -> Run:
    plan = driver.plan_batch(folder, loaded) if isinstance(loaded.settings, Batch) else None
    try:
        with session.tracker:
            if plan is None:
                with running(folder, session.tracker):
                    plots = run_analysis(folder, loaded, session, prepared)
            else:
                plots = driver.run_batch(folder, plan, session)
            session.tracker.finish(folder)
    except BaseException as error:
        if isinstance(error, KeyboardInterrupt | OSError) or is_disk_full(error):
            error.add_note(f'The run is kept. Continue it with: bayes-seis resume "{folder}"')
        raise
    return with_plots(load(folder), plots)
