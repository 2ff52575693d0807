"""Writing a result into its run folder.

`fit` is `unchecked` where there is no check, as in runs of release 0.1. A failed fit also passes to a sweep.
"""

import math
import re
import threading
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import dask
import pandas as pd
import tomli_w

from bayes_seis.core import progress
from bayes_seis.core.files import write_file
from bayes_seis.formats.tables.writer import csv_text
from bayes_seis.studies.base import Result
from bayes_seis.studies.style import png_bytes
from bayes_seis.tracking.cleanup import remove_files
from bayes_seis.tracking.folder import EXPERIMENT, MODEL, POSTERIOR, write_summary
from bayes_seis.tracking.record import FORMAT_VERSION, RECORD, Record, read_record, update_record, write_record
from bayes_seis.tracking.report import write_report
from bayes_seis.tracking.warnings import MISFIT, readable

MAX_NAME_LENGTH = 60

_encoding = threading.Lock()


@dataclass(frozen=True)
class Preamble:
    """What was known before the analysis: the resolved settings, what was understood of the data, and doubts."""

    settings: Mapping[str, Any]
    facts: Mapping[str, str] = field(default_factory=dict)
    warnings: Iterable[str] = ()


def folder_name(name: str, taken: Iterable[str] = ()) -> str:
    """A name that is safe as a folder on any system, and differs from those `taken` in more than case."""
    stem = re.sub(r"[^\w.=+-]+", "-", name)[:MAX_NAME_LENGTH].strip("-.") or "run"
    used = {other.casefold() for other in taken}
    candidate, number = stem, 1
    while candidate.casefold() in used:
        number += 1
        candidate = f"{stem}-{number}"
    return candidate


def write_result(folder: Path, result: Result, preamble: Preamble) -> None:
    """Write every file of a run. The numbers go first, and the summary, which marks a whole run, last."""
    record = update_record(folder, text_columns={name: _text_columns(table) for name, table in result.tables.items()})
    written = _write_data(folder, result, preamble)
    if record.case is None:
        _write_children(folder, record, result, preamble)
    images, failures = _write_figures(folder, result, record.name) if record.figures else ({}, [])
    written += [_figure_name(name) for name in images]
    remove_files(folder, set(record.written) - set(written))  # of an earlier result, before a resume
    update_record(folder, written=written)
    summary = _summary(record, result, [*result.warnings, *preamble.warnings, *failures])
    write_report(folder, summary, result, preamble.facts, images)
    write_summary(folder, summary)


def _text_columns(table: pd.DataFrame) -> list[str]:
    return [
        str(name) for name, column in table.items() if pd.api.types.infer_dtype(column) in ("string", "categorical")
    ]


def _write_data(folder: Path, result: Result, preamble: Preamble) -> list[str]:
    """Returns the names of the files."""
    names = []
    for name, content in _data_files(result, preamble):
        write_file(folder / name, content)
        names.append(name)
    return names


def _data_files(result: Result, preamble: Preamble) -> Iterator[tuple[str, str | bytes]]:
    yield EXPERIMENT, f"# format_version = {FORMAT_VERSION}\n{tomli_w.dumps(preamble.settings)}"
    for name, table in result.tables.items():
        yield f"{name}.csv", csv_text(table)
    yield from result.files.items()
    if result.posterior is not None:
        yield POSTERIOR, _netcdf(result.posterior)
    if result.model is not None:
        for name, content in {**result.model.files, "example_input.csv": csv_text(result.model.example)}.items():
            yield f"{MODEL}/{name}", content


def _netcdf(posterior: Any) -> bytes:
    """Made in memory, since HDF5 does not survive a full disk, and without the lock of any Dask cluster nearby."""
    with _encoding, dask.config.set(scheduler="synchronous"):
        return bytes(posterior.to_netcdf(engine="h5netcdf"))


def _write_children(folder: Path, parent: Record, result: Result, preamble: Preamble) -> None:
    names: list[str] = []
    for name, child in result.children.items():
        names.append(folder_name(name, names))
        place = folder / "children" / names[-1]
        record = read_record(place) if (place / RECORD).is_file() else Record(kind=parent.kind, name=name)
        shared = parent.model_dump(include={"figures", "provenance", "inputs", "started"})
        write_record(place, record.model_copy(update=shared | {"state": "finished", "logged": False}))
        write_result(place, child, Preamble(preamble.settings))


def _figure_name(plot: str) -> str:
    return f"figures/{plot}.png"


def _write_figures(folder: Path, result: Result, name: str) -> tuple[dict[str, bytes], list[str]]:
    plots = result.plots
    images, failures = {}, []
    for plot in progress.track(plots, f"Drawing {name}") if plots else ():
        try:
            images[plot.name] = png_bytes(plot.draw())
        except Exception as error:  # a picture is not worth the numbers of a long run
            failures.append(f"The figure '{plot.name}' could not be drawn: {type(error).__name__}: {error}")
            continue
        write_file(folder / _figure_name(plot.name), images[plot.name])
    return images, failures


def _number(value: Any) -> float | None:
    if value is None or not math.isfinite(value):
        return None
    return int(value) if isinstance(value, int) else float(value)


def _summary(record: Record, result: Result, warnings: list[str]) -> dict[str, Any]:
    """A failed check of the fit is also a warning, so that programs which only read those hear of it."""
    misfits = [f"{MISFIT} {check.data}. {check.finding}" for check in result.fit_checks if not check.passed]
    return {
        "format_version": FORMAT_VERSION,
        "kind": record.kind,
        "name": record.name,
        "run_id": record.run_id,
        "status": result.status,
        "fit": "failed" if misfits else "passed" if result.fit_checks else "unchecked",
        "headline": result.headline,
        "fit_checks": [asdict(check) | {"passed": bool(check.passed)} for check in result.fit_checks],
        "warnings": [*misfits, *readable(warnings)],
        "ungrouped_warnings": list(dict.fromkeys(warnings)),
        "estimates": {
            name: {part: _number(value) for part, value in asdict(estimate).items()}
            for name, estimate in result.estimates.items()
        },
        "metrics": {name: _number(value) for name, value in result.metrics.items()},
    }
