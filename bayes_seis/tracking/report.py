"""`report.html`: one self-contained page that leads with the answer and whether to trust it.

It shows the first 60 rows of a table, and needs no other file and no network.
"""

import base64
import math
from collections.abc import Mapping
from datetime import UTC, datetime
from functools import cache
from numbers import Integral, Real
from pathlib import Path
from typing import TYPE_CHECKING, Any

from jinja2 import Environment, PackageLoader, StrictUndefined, Template

from bayes_seis.core.files import write_file
from bayes_seis.tracking.folder import EXPERIMENT, REPORT
from bayes_seis.tracking.record import child_folders, read_record
from bayes_seis.tracking.warnings import beside_misfits

if TYPE_CHECKING:
    from bayes_seis.studies.base import Result

MAX_ROWS = 60
PARTS = {"q05": "5 %", "q50": "Median", "q95": "95 %", "baseline": "Baseline"}


def number_text(value: Any, digits: int = 4) -> str:
    """A value as people read it: a few significant digits, and nothing for what is missing."""
    if value is None or str(value) in ("nan", "NaT", "<NA>"):
        return ""
    if str(value) in ("True", "False"):
        return "yes" if value else "no"
    if not isinstance(value, Real) or isinstance(value, Integral) or math.isinf(value):
        return str(value)
    number = float(value)
    return f"{number:.0f}" if 10 ** (digits - 1) <= abs(number) < 1e7 else f"{number:.{digits}g}"


def _texts(estimate: Mapping[str, float | None]) -> dict[str, str]:
    """Each part, with the digits that set the ends of the interval apart."""
    low, high = estimate.get("q05"), estimate.get("q95")
    digits = 4
    if low is not None and high is not None and high > low:
        digits = min(10, max(4, math.ceil(math.log10(max(abs(low), abs(high)) / (high - low))) + 2))
    return {part: number_text(estimate.get(part), digits) for part in PARTS}


def interval_text(estimate: Mapping[str, float | None]) -> str:
    """An estimate in one cell: `median [5 %, 95 %]`, or what there is of it."""
    texts = _texts(estimate)
    interval = f" [{texts['q05']}, {texts['q95']}]" if texts["q05"] else ""
    return (texts["q50"] or texts["baseline"]) + interval


def estimate_rows(estimates: Mapping[str, Mapping[str, float | None]]) -> tuple[list[str], list[list[str]]]:
    """The headers and rows of a table of estimates."""
    parts = [part for part in PARTS if any(estimate.get(part) is not None for estimate in estimates.values())]
    rows = [[name, *map(_texts(estimate).__getitem__, parts)] for name, estimate in estimates.items()]
    return ["Estimate", *(PARTS[part] for part in parts)], rows


@cache
def template(name: str) -> Template:
    """One of the templates of this package, which escape all that they are given."""
    environment = Environment(
        loader=PackageLoader("bayes_seis.tracking"),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters |= {"number": number_text, "beside_misfits": beside_misfits}
    return environment.get_template(name)


def write_report(
    folder: Path, summary: Mapping[str, Any], result: "Result", facts: Mapping[str, str], images: Mapping[str, bytes]
) -> None:
    """Write the report of a run whose other files are in place."""
    record = read_record(folder)
    shown = {name: result.tables[name] for section in result.sections for name in section.tables}
    page = template("report.html").render(
        summary=summary,
        record=record,
        cover=result.cover,
        date=datetime.fromtimestamp(record.started, UTC).strftime("%Y-%m-%d %H:%M UTC"),
        estimates=estimate_rows(summary["estimates"]),
        sections=[part for part in result.sections if part.text or part.tables or (part.plots and images)],
        images={name: base64.b64encode(image).decode() for name, image in images.items()},
        tables={
            name: (list(table.columns), list(table.head(MAX_ROWS).itertuples(index=False, name=None)), len(table))
            for name, table in shown.items()
        },
        facts=facts,
        children=[child.relative_to(folder).as_posix() for child in child_folders(folder) if (child / REPORT).exists()],
        settings=(folder / EXPERIMENT).read_text(encoding="utf-8"),
    )
    write_file(folder / REPORT, page)
