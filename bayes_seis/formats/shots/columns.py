"""A gather as plain text: a column for each channel, under any lines of title."""

import re
import unicodedata

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.formats.records.parsing import SPREADSHEET_ERROR, DamageError, table_values
from bayes_seis.formats.shots.gather import Gather, numbered

_MOST_TITLE_LINES = 200
_NUMBER = re.compile(r"[-+−]?(\d+[.,]?\d*|[.,]\d+)([eEdD][-+]?\d+)?|nan", re.IGNORECASE)
_PLAIN_NUMBER = re.compile(r"[-+]?\d+([.,]\d*)?([eE][-+]?\d{1,2})?")
_TIME_UNIT = re.compile(
    r"(?:^|[,;|\t\"#] ?|  )(?:time[ _]*[(\[]?|t[ _(\[]+)(ms|s|sec)\b(?![)\]]? *[:=])", re.IGNORECASE | re.MULTILINE
)
# Printed times are rounded, so their steps differ by up to this share.
_STEP_TOLERANCE = 0.3
_FEWEST_STEPS = 4


def read_columns(text: str, file: str) -> list[Gather]:
    """The file's one gather. A column of times gives the sampling rate, if its heading gives its unit."""
    lines = text.split("\n")
    first = _first_row(lines)
    columns = table_values(_with_empty_channels(lines[first:]), first)
    if len(columns) >= columns.shape[1]:
        raise DamageError(f"it has {len(columns)} columns of {columns.shape[1]} rows; give each channel a column")
    # A heading of channel numbers or positions looks like a row of samples. Its corner may stand above the times.
    if len(columns) > _FEWEST_STEPS and abs(np.sign(np.diff(columns[1:, 0])).sum()) == len(columns) - 2:
        columns = columns[:, 1:]
    counting = np.array([_is_even_series(column) for column in columns])
    if counting.all():
        raise DamageError("it holds only times")
    rate, delay = None, 0.0
    unit = _TIME_UNIT.search(unicodedata.normalize("NFKC", "\n".join(lines[:first])))
    if unit and counting.any():
        # Of a column of times and one of sample numbers, the times are those that do not rise by 1.
        time = min(columns[counting], key=lambda column: np.nanmedian(np.diff(column)) == 1)
        known = np.flatnonzero(np.isfinite(time))[[0, -1]]
        start, end = time[known] / (1000 if unit[1].lower() == "ms" else 1)
        rate = float(np.ptp(known) / (end - start))
        delay = min(float(start - known[0] / rate), 0.0)
    samples = columns[~counting]
    delays = np.full(len(samples), delay)
    return [Gather(file=file, channels=numbered(len(samples)), samples=samples, sampling_rate=rate, delay=delays)]


def _with_empty_channels(rows: list[str]) -> str:
    """The rows with NaN in their empty cells, so that the channels after an empty one keep their places."""
    body = "\n".join(rows)
    separator = next((mark for mark in ";|\t," if mark in rows[0]), ",")
    cells = [cell.strip() for cell in rows[0].strip().strip(separator).split(separator)]
    if not 0 < 3 * cells.count("") < len(cells):  # more are the padding of aligned columns
        return body
    mark = re.escape(separator)
    inner = re.compile(rf"(?<={mark}) *(?={mark})")
    return "\n".join(inner.sub("nan", row.strip().strip(separator)) for row in rows)


def _first_row(lines: list[str]) -> int:
    """Where the samples begin. A title may hold numbers too, but not as many as the rows below."""
    widths = [_width(line) for line in lines[: 2 * _MOST_TITLE_LINES]]
    usual = int(np.bincount([0, *filter(None, widths)]).argmax())
    if not usual:
        raise DamageError("it has no rows of plain numbers, and is not SEG-2, SEG-Y, Seismic Unix or miniSEED")
    first = widths.index(usual)
    for number, line in enumerate(lines[:first], 1):
        if _is_damaged_row(line, usual):
            raise DamageError(f"line {number}, '{line[:80]}', is no whole row of numbers; put # before a title")
    return first


def _is_damaged_row(line: str, width: int) -> bool:
    """Whether a line has the numbers of a row, all or all but one. Those of a heading rise or fall throughout."""
    if line.lstrip().startswith("#") and not SPREADSHEET_ERROR.match(line.lstrip()):
        return False
    numbers = [float(cell.replace(",", ".")) for cell in _cells(line) if _PLAIN_NUMBER.fullmatch(cell)]
    return len(numbers) >= max(width - 1, _FEWEST_STEPS) and sorted(numbers) not in (numbers, numbers[::-1])


def _cells(line: str) -> list[str]:
    line = line.replace('"', " ").strip()
    separators = r"[;|\s]+" if re.search(r"[;|]|\d\s+[-+−\d]", line) else r"[,\s]+"
    return [cell for cell in re.split(separators, line) if cell]


def _width(line: str) -> int:
    """How many numbers a line holds, or 0 if it holds anything else."""
    cells = _cells(line)
    return len(cells) if all(_NUMBER.fullmatch(cell) for cell in cells) else 0


def _is_even_series(values: Array) -> bool:
    """Whether values rise in equal steps, as no ground motion does."""
    steps = np.diff(values)
    steps = steps[np.isfinite(steps)]
    return bool(steps.size >= _FEWEST_STEPS and steps.min() > 0 and np.ptp(steps) <= 2 * _STEP_TOLERANCE * steps.mean())
