"""What the readers share: numbers from text, header fields, and traces that say what they hold."""

import io
import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from obspy import Trace, UTCDateTime

from bayes_seis.core.arrays import Array
from bayes_seis.measure.motion import SI_UNITS
from bayes_seis.measure.units import leading_unit, parse_unit

MIN_RATE_HZ, MAX_RATE_HZ = 1e-5, 1e7
SPREADSHEET_ERROR = re.compile(r"#(N/A|DIV/0!|VALUE!|REF!|NUM!|NULL!|NAME\?)")
_THOUSANDS = re.compile(r"[-+−]?[1-9]\d{0,2}((\.\d{3})+,|(,\d{3})+\.)\d+")


class DamageError(ValueError):
    """What is wrong with a file. The reader adds its name, its format and the remedy."""


class Header:
    """The `key: value` fields of a file, whatever their case and spacing."""

    def __init__(self, fields: Iterable[tuple[str, str]]) -> None:
        self._fields = {self._plain(key): value.strip() for key, value in fields}

    @classmethod
    def from_lines(cls, lines: Iterable[str], separator: str) -> "Header":
        """The fields of the lines that hold the separator."""
        return cls((key, value) for key, found, value in (line.partition(separator) for line in lines) if found)

    @staticmethod
    def _plain(key: str) -> str:
        return re.sub(r"[\s#]", "", key).lower()

    def get(self, key: str) -> str:
        """A field, or nothing."""
        return self._fields.get(self._plain(key), "")

    def text(self, key: str) -> str:
        """A field that must be there."""
        if not self.get(key):
            raise DamageError(f"its header gives no '{key}'")
        return self.get(key)

    def number(self, key: str) -> float:
        """The finite number that a field begins with."""
        match = re.match(r"[-+]?(\d+[.,]?\d*|\.\d+)([eE][-+]?\d{1,2})?", self.text(key)[:40])
        if match is None:
            raise DamageError(f"its '{key}' is '{self.text(key)[:40]}', not a number")
        return float(match[0].replace(",", "."))

    def time(self, key: str, hours_ahead: float = 0) -> UTCDateTime:
        """A time written from year to second, in a zone so many hours ahead of UTC."""
        text = self.text(key)
        match = re.fullmatch(r"(\d{4})\D*(\d\d?)\D*(\d\d?)\D+(\d\d?)\D*(\d\d?)\D*(\d\d?(?:\.\d*)?)", text)
        try:
            *whole, second = match.groups() if match else ()
            return UTCDateTime(*map(int, whole)) + float(second) - 3600 * hours_ahead
        except ValueError:
            raise DamageError(f"its '{key}' is '{text[:40]}', not a time from year to second") from None

    def position(self, latitude: str, longitude: str) -> dict[str, float]:
        """The station's place, if the header gives it."""
        if not (self.get(latitude) and self.get(longitude)):
            return {}
        return {"latitude": self.number(latitude), "longitude": self.number(longitude)}

    def hypocentre(self, origin: str, hours_ahead: float, *keys: str) -> dict[str, Any]:
        """The earthquake, if the header gives it, from the keys of its latitude, longitude, depth and magnitude."""
        try:
            magnitude = self.number(keys[3]) if self.get(keys[3]) else np.nan
            found = (self.time(origin, hours_ahead), *map(self.number, keys[:3]), magnitude)
        except DamageError:  # the samples are of use without their earthquake
            return {}
        return {"hypocentre": found} if 0 < abs(found[1]) <= 90 else {}


def split_header(text: str, limit: int = 500) -> tuple[list[str], str]:
    """The lines before the first that holds only numbers, and the rest."""
    lines = text.split("\n", limit)
    for count, line in enumerate(lines[:limit]):
        cells = _standard(re.sub(r"[,;|\"]", " ", line[:10_000])).split()
        if cells and all(map(_is_number, cells)):
            return lines[:count], "\n".join(lines[count:])
    raise DamageError("it holds no samples")


def _is_number(cell: str) -> bool:
    try:
        float(_standard(cell))
    except ValueError:
        return False
    return True


def _standard(text: str) -> str:
    """Fortran's exponents, the minus sign of word processors, and wide negative numbers that touch the one before."""
    text = re.sub(r"(?<=[\d.])[dD](?=[-+]?\d)", "E", text).replace("−", "-")
    return re.sub(r"(\.\d+(?:[eE][-+]?\d+)?)(?=-\d*\.)", r"\1 ", text)


def flat_values(body: str, skipped: int) -> Array:
    """Every number in order, however many a line holds. `skipped` lines of the file come before `body`."""
    _refuse_cut_number(body)
    try:
        return np.array(body.split(), dtype=float)
    except ValueError:
        body = _standard(body)
    _refuse_bad_line(body, skipped, rectangular=False)
    return np.array(body.split(), dtype=float)


def table_values(body: str, skipped: int) -> Array:
    """Rows of numbers, shaped (columns, rows), with any common separator and either decimal mark."""
    sample = body[:20_000].replace('"', "")
    separated = re.search(r"[;|]|\d[ \t]+[-+−\d]", sample)
    _refuse_thousands_marks(sample, skipped)
    if error := SPREADSHEET_ERROR.search(body):  # its row would be dropped as a comment
        number = skipped + 1 + body.count("\n", 0, error.start())
        raise DamageError(f"line {number} holds '{error[0]}', which is not a number")
    # A comma is the decimal mark only where something else separates the columns.
    comma = "." if separated and "." not in sample else " "
    body = body.translate(str.maketrans({",": comma, ";": " ", "|": " ", '"': None, "\xa0": " "}))
    _refuse_cut_number(body)
    try:
        return np.loadtxt(io.StringIO(body), ndmin=2).T
    except ValueError:
        body = _standard(body)
    _refuse_bad_line(body, skipped, rectangular=True)
    return np.loadtxt(io.StringIO(body), ndmin=2).T


def _refuse_thousands_marks(sample: str, skipped: int) -> None:
    """The comma of 1.234,5 or 1,234.5 would be taken to part two columns."""
    for number, line in enumerate(sample.split("\n"), skipped + 1):
        cells = re.findall(r"[^;|\s]+", line.partition("#")[0])
        if len(cells) > 1 and (grouped := next(filter(_THOUSANDS.fullmatch, cells), None)):
            raise DamageError(f"line {number} holds '{grouped[:40]}'; write numbers with no mark between thousands")


def _refuse_bad_line(body: str, skipped: int, rectangular: bool) -> None:
    width = 0
    for number, line in enumerate(body.split("\n"), skipped + 1):
        cells = (line.partition("#")[0] if rectangular else line).split()
        try:
            list(map(float, cells))
        except ValueError:
            bad = next(cell for cell in cells if not _is_number(cell))
            raise DamageError(f"line {number} holds '{bad[:40]}', which is not a number") from None
        width = width or len(cells)
        if rectangular and cells and len(cells) != width:
            raise DamageError(f"line {number} has {len(cells)} values where the lines above have {width}")


def _refuse_cut_number(body: str) -> None:
    """A file cut inside its last number still has its full count, and may have lost that number's exponent."""
    *earlier, last = body[-400:].split()[1:] or [""]
    decimals = {len(cell.partition(".")[2]) for cell in earlier}
    if len(earlier) > 4 and body.endswith(last) and len(decimals) == 1 and len(last.partition(".")[2]) < min(decimals):
        raise DamageError(f"it ends inside its last number, '{last}'")


def expect_samples(found: int, stated: float, slack: float = 0) -> None:
    """Refuse a file that is shorter or longer than its header says."""
    if abs(found - stated) > slack:
        raise DamageError(f"it holds {found} samples where its header promises {stated:.0f}")


def motion_unit(text: str) -> str:
    """The unit of ground motion that a header's field must begin with."""
    if parse_unit(unit := leading_unit(text)) is None:
        raise DamageError(f"its unit, '{text[:40]}', is not one of ground motion")
    return unit


def rate_of(dt: float) -> float:
    """The sampling rate in Hz, from a header's interval in s."""
    if not dt > 0:
        raise DamageError(f"its sampling interval is {dt:g} s")
    return 1 / dt


def calendar_time(*fields: Any) -> UTCDateTime:
    """The time of a header's year, month, day, hour, minute and second, each a number or its text."""
    *whole, second = map(float, fields)
    try:
        return UTCDateTime(*map(int, whole)) + second
    except (ValueError, OverflowError):
        raise DamageError(f"its header's time, {' '.join(map(str, fields))[:80]}, is not in the calendar") from None


def coordinates(text: str) -> dict[str, float]:
    """The latitude and longitude of a text such as '40.941N, 123.633W', or nothing."""
    found = re.search(r"(\d+\.\d+) *([NS])[ ,-]*(\d+\.\d+) *([EW])", text[:200].upper())
    if found is None:
        return {}
    return {
        "latitude": float(found[1]) * (1 if found[2] == "N" else -1),
        "longitude": float(found[3]) * (1 if found[4] == "E" else -1),
    }


def make_trace(samples: Array, rate: float, unit: str, header: Mapping[str, Any]) -> Trace:
    """A trace, in SI if `unit` is one of ground motion."""
    if not MIN_RATE_HZ <= rate <= MAX_RATE_HZ:
        raise DamageError(f"its sampling rate is {rate:g} Hz")
    trace = Trace(np.ascontiguousarray(samples), {"sampling_rate": rate, "timed": "starttime" in header, **header})
    if parsed := parse_unit(unit):
        scale_to_si(trace, *parsed)
    return trace


def scale_to_si(trace: Trace, quantity: str, scale: float) -> None:
    """Scale the samples, and mark them so that nothing scales them again."""
    if scale != 1:
        trace.data = trace.data * scale
    trace.stats.update({"quantity": quantity, "unit": SI_UNITS[quantity], "calib": 1.0})
