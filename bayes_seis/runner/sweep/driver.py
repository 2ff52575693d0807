"""Running the cases. Workers only analyse; this process alone keeps the records and talks to MLflow.

The parent warns of a failed case, and counts it in the metric `cases_failed`. If no case can run, the sweep is refused.
If any case has not converged, the exit status is 3.
"""

import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, closing
from dataclasses import dataclass
from pathlib import Path

from bayes_seis.core import progress
from bayes_seis.core.errors import InputError
from bayes_seis.core.files import is_disk_full
from bayes_seis.core.threads import thread_count
from bayes_seis.runner.analysis import Checked, check_analysis, prepare
from bayes_seis.runner.document import plain
from bayes_seis.runner.engine import Engine
from bayes_seis.runner.experiment import Loaded
from bayes_seis.runner.inputs import refuse_changes
from bayes_seis.runner.lifecycle import (
    Session,
    conclude,
    describe,
    inherited,
    is_complete,
    link_upstream,
    run_upstream,
    running,
)
from bayes_seis.runner.sweep.cases import Case, list_cases
from bayes_seis.runner.sweep.settings import MAX_CASES_WITH_FIGURES, CalibrationSettings, SweepSettings
from bayes_seis.studies import get_study
from bayes_seis.studies.base import Plot
from bayes_seis.tracking.cleanup import remove_checkpoints
from bayes_seis.tracking.record import RECORD, Record, read_record, update_record, write_record
from bayes_seis.tracking.writer import Preamble, write_result

FAILED_METRIC = "cases_failed"
MAX_LISTED = 10


@dataclass(frozen=True)
class Plan:
    """A sweep or calibration, and its cases."""

    batch: Loaded
    cases: list[Case]

    @property
    def figures(self) -> bool:
        settings = self.batch.settings
        if not isinstance(settings, SweepSettings):
            return False
        return len(self.cases) <= MAX_CASES_WITH_FIGURES if settings.figures is None else settings.figures

    def preamble(self) -> Preamble:
        resolved = {"figures": self.figures} if isinstance(self.batch.settings, SweepSettings) else {}
        facts = {"Cases": f"{len(self.cases)} of kind {self.cases[0].kind}"}
        return Preamble(plain(self.batch.settings) | resolved, facts)


def valid_cases(batch: Loaded) -> list[Case]:
    """The cases, if any of them can run."""
    cases = list_cases(batch)
    if all(case.error for case in cases):
        raise InputError(f"{batch.label}: no case can run. {cases[0].error}")
    if isinstance(batch.settings, CalibrationSettings) and get_study(cases[0].kind).simulate is None:
        raise InputError(
            f"{batch.label}: the kind '{cases[0].kind}' cannot simulate its data, so cannot be calibrated."
        )
    return cases


def check_batch(batch: Loaded, thorough: bool) -> Checked:
    """Read the data of the cases: of all if `thorough`, else until one is sound."""
    plan = Plan(batch, valid_cases(batch))
    faults = [case.error for case in plan.cases if case.error]
    found: list[tuple[Case, Checked]] = []
    for case in plan.cases[:1] if isinstance(batch.settings, CalibrationSettings) else plan.cases:
        if case.loaded is not None and (thorough or not found):
            try:
                found.append((case, check_analysis(case.loaded, prepare(case.loaded))))
            except InputError as error:
                faults.append(f"{case.name}: {error}")
    if not found:
        raise InputError(f"{batch.label}: no case can run. {faults[-1]}")
    preamble, (first, checked) = plan.preamble(), found[0]
    warnings = [f"A case will fail. {fault}" for fault in faults[:MAX_LISTED]]
    if len(faults) > MAX_LISTED:
        warnings.append(f"{len(faults) - MAX_LISTED} more cases will fail.")
    facts = {**preamble.facts, "First case": first.name, **checked.facts}
    return Checked(dict(preamble.settings), facts, (*warnings, *checked.warnings))


def refuse_changed_cases(batch: Loaded, stored: Mapping[str, Mapping[str, str]]) -> list[Case]:
    """The cases, if those in `stored` still have the same inputs."""
    cases = valid_cases(batch)
    for case in cases:
        if case.folder_name in stored:
            if case.error:
                raise InputError(case.error)
            refuse_changes(stored[case.folder_name], case.hashes, "Restore them, or start a new run.")
    return cases


def _inputs_in_use(folder: Path) -> dict[str, dict[str, str]]:
    """Of the cases that have begun. The inputs of a failed one are free to be mended."""
    records = {path.parent.name: read_record(path.parent) for path in (folder / "children").glob(f"*/{RECORD}")}
    return {name: record.inputs for name, record in sorted(records.items()) if record.state != "failed"}


def plan_batch(folder: Path, batch: Loaded) -> Plan:
    """The plan for a new or resumed folder."""
    return Plan(batch, refuse_changed_cases(batch, _inputs_in_use(folder)))


def run_batch(folder: Path, plan: Plan, session: Session) -> list[Plot]:
    """Run the cases that are missing, and sum all of them up. Returns the plots of that."""
    from bayes_seis.runner.sweep.summary import summarise

    missing = [case for case in plan.cases if not is_complete(folder / "children" / case.folder_name)]
    # In the order of all cases, so that each keeps its folder on resuming.
    shared = list(dict.fromkeys(path for case in plan.cases if case.loaded for path in case.loaded.experiments))
    with ExitStack() as workers:
        engine = session.engine
        if missing and engine is None:
            engine = workers.enter_context(Engine(workers=min(len(missing), thread_count()), single_use=True))
            engine.warm(missing[0].kind)  # while this process opens MLflow, which takes as long
        with running(folder, session.tracker):
            upstream = _Upstream(folder, shared, session)
            if missing and engine is not None:
                ready = _ready(folder, plan, missing, upstream, session)
                with workers, closing(engine.analyse_all(ready, session.stop)) as ended:
                    _gather(folder, ended, len(plan.cases), len(missing), session)
            update_record(folder, case_inputs=_inputs_in_use(folder))
            result = summarise(folder, plan.batch.settings, plan.cases)
            write_result(folder, result, plan.preamble())
    return result.plots


class _Upstream:
    """The experiments that cases build on, each run once for all of them."""

    def __init__(self, folder: Path, paths: list[Path], session: Session) -> None:
        self.errors: dict[Path, InputError] = {}
        self.folders, self.renewed = run_upstream(folder, paths, session, self.errors)

    def link(self, child: Path, loaded: Loaded) -> None:
        for path in self.errors.keys() & set(loaded.experiments):
            raise self.errors[path]
        link_upstream(child, loaded, self.folders, self.renewed)


def _ready(folder: Path, plan: Plan, cases: list[Case], upstream: _Upstream, session: Session) -> Iterator[Path]:
    """Make the folder of each case when a worker is about to need it."""
    for case in cases:
        child = folder / "children" / case.folder_name
        if not (child / RECORD).is_file():
            write_record(child, Record(kind=case.kind, name=case.name, case=case.values, **inherited(folder)))
        try:
            if case.loaded is None:
                raise InputError(case.error)
            if list(read_record(child).inputs.values()) != list(case.hashes.values()):
                remove_checkpoints(child)
            fields = {"inputs": dict(case.hashes), "simulation": case.simulation, "figures": plan.figures}
            describe(child, case.loaded, state="running", **fields, **inherited(folder))
            upstream.link(child, case.loaded)
        except InputError as error:
            conclude(child, error)
            session.tracker.publish(child, folder)
        else:
            yield child


def _gather(
    folder: Path, ended: Iterator[tuple[Path, Exception | None]], total: int, missing: int, session: Session
) -> None:
    start = time.monotonic()
    progress.report("Cases", 1 - missing / total, f"{total - missing} of {total}")
    for count, (child, error) in enumerate(ended, 1):
        if error is not None and is_disk_full(error):
            raise error  # every other case would fail too
        conclude(child, error)
        session.tracker.publish(child, folder)
        done = total - missing + count
        left = (time.monotonic() - start) / count * (missing - count)
        progress.report("Cases", done / total, f"{done} of {total}", left)
    progress.report("Cases", 1.0)
