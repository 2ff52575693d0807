"""Finding each file's format, and saying once what its samples are."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path, PurePath

import numpy as np
from obspy import Inventory, Stream, Trace

from bayes_seis.core.errors import InputError, suggest
from bayes_seis.core.files import expand
from bayes_seis.core.obspy_calls import obspy_call
from bayes_seis.formats.archives import MAX_BYTES, Paths, Unpacker, path_list
from bayes_seis.formats.records import agencies, foreign, saved
from bayes_seis.formats.records.channel_map import check_channel_map, renamed
from bayes_seis.formats.records.columns import read_columns, timestamps_as_seconds
from bayes_seis.formats.records.inventory import read_inventory
from bayes_seis.formats.records.miniseed import is_miniseed, read_miniseed
from bayes_seis.formats.records.parsing import MAX_RATE_HZ, DamageError, scale_to_si, split_header
from bayes_seis.formats.text import MAX_BYTES as MAX_TEXT_BYTES
from bayes_seis.formats.text import decode
from bayes_seis.measure.channels import add_note, kiknet_sensor, split_channel
from bayes_seis.measure.motion import SI_UNITS
from bayes_seis.measure.response import Instruments
from bayes_seis.measure.units import KNOWN_UNITS, parse_unit

_SUFFIX_FORMATS = {".sac": "SAC", ".gcf": "GCF", ".saf": "SESAME ASCII", ".evt": "Kinemetrics EVT"}
_SUFFIX_FORMATS |= dict.fromkeys((".mseed", ".miniseed", ".msd", ".ms", ".seed"), "miniSEED")
_SUFFIX_FORMATS |= dict.fromkeys((".at2", ".vt2", ".dt2"), "PEER")
_Q_HEADER = "43981 "


class NotARecordError(InputError):
    """A file in no format of records."""


@dataclass(frozen=True)
class Declared:
    """What the user says of records that do not say it themselves."""

    quantity: str | None = None
    unit: str | None = None
    columns: Sequence[str] | None = None
    sampling_rate: float | None = None
    channel_map: Mapping[str, str] | None = None

    def __post_init__(self) -> None:
        check_channel_map(self.channel_map or {})
        if self.quantity is not None and self.quantity not in SI_UNITS:
            raise InputError(f"Unknown quantity '{self.quantity}'. {suggest(self.quantity, SI_UNITS)}")
        if self.unit in (None, "counts"):
            return
        if (parsed := parse_unit(str(self.unit))) is None:
            raise InputError(f"Unknown unit '{self.unit}'. Give {KNOWN_UNITS}.")
        if self.quantity not in (None, parsed[0]):
            raise InputError(
                f"The unit '{self.unit}' is one of {parsed[0]}, but `quantity` is {self.quantity}. Mend one."
            )


def read_records(
    paths: Paths,
    *,
    quantity: str | None = None,
    unit: str | None = None,
    columns: Sequence[str] | None = None,
    sampling_rate: float | None = None,
    channel_map: Mapping[str, str] | None = None,
    inventory: Paths | Inventory | None = None,
) -> Stream:
    """The traces of files, folders, globs and archives, in SI wherever the file or the caller says how.

    `quantity` and `unit` (such as "g", "gal" or "cm/s") apply to files that state no unit. `columns` (such as
    ["time", "N", "E", "Z"]) and `sampling_rate` (Hz) apply to plain columns. `channel_map` (such as
    {"0": "Z", "1": "N", "2": "E"}) names the components of channels that their files only number.

    `inventory` is an ObsPy inventory, or the paths of StationXML, dataless SEED or RESP. It gives each channel's
    `azimuth` and `dip` in degrees, and its response is removed as in a run: the result is the quantity in which the
    sensor is flat. Nothing is rotated, filtered or screened.

    Each trace's stats gain `quantity`, `unit` (SI, "counts" or "unknown"), `sensor` ("surface" or "borehole"), `timed`
    (whether the file has a clock), `file`, and `notes` on anything assumed or doubted.

    Plain columns can be described by their file's name. In `20220917134114_TSMIP_HWA004_E.acc` the digits are taken as
    the first sample's time in UTC, `E` is the component, and `.acc`, `.vel` or `.dis` gives the quantity.

    Raises:
        InputError: A file cannot be read, or the inventory has no response for a channel of ground motion.

    Examples:
        >>> import bayes_seis as bs
        >>> from obspy.core.util import get_example_file
        >>> (trace,) = bs.read_records(get_example_file("test.knet"))
        >>> trace.stats.unit, round(float(abs(trace.data).max()), 4)
        ('m/s²', 0.0438)
    """
    declared = Declared(quantity, unit, columns, sampling_rate, channel_map)
    traces = [trace for path in expand(path_list(paths)) for trace in read_file(path, declared)]
    if inventory is not None:
        instruments = Instruments(inventory if isinstance(inventory, Inventory) else read_inventory(inventory))
        for trace in traces:
            _correct(trace, instruments)
    return Stream(traces)


def _correct(trace: Trace, instruments: Instruments) -> None:
    instruments.describe(trace)
    if trace.data.dtype.kind not in "iuf" or not trace.data.size or not trace.stats.sampling_rate:
        return
    trace.data = trace.data.astype(float)
    try:
        instruments.remove(trace)
    except InputError as error:
        if split_channel(trace.stats)[1] is not None:
            raise InputError(f"{trace.stats.file}: {error}. Mend `inventory`, or leave the file out.") from None
        add_note(trace, f"no response is removed: {error}")


def read_file(path: Path, declared: Declared, headers_only: bool = False, station: str | None = None) -> list[Trace]:
    """The traces of one file or archive.

    miniSEED, the format of long records, can give its headers alone, or one `station` (`stats.mseed.station`).
    """
    traces = []
    for name, content in Unpacker(str(path)).files(_content(path), str(path)):
        try:
            found = _parse(content, name, declared, partial(read_miniseed, content, name, headers_only, station))
        except NotARecordError:
            if name == str(path):
                raise
            continue  # archives come with plots and read-me files
        traces += [_described(trace, name, declared) for trace in found]
    if not traces and station is None:
        raise NotARecordError(f"{path} holds no records. Is it the right file?")
    return renamed(traces, declared.channel_map or {})


def _content(path: Path) -> bytes:
    try:
        if path.stat().st_size > MAX_BYTES:
            raise InputError(f"{path} is over the limit of {MAX_BYTES / 2**20:g} MB. Split it by station or by day.")
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Give the path of a readable file.") from None


def _parse(content: bytes, name: str, declared: Declared, miniseed: Callable[[], list[Trace]]) -> list[Trace]:
    with obspy_call():
        code, title, read = (
            ("MSEED", "miniSEED", miniseed) if is_miniseed(content) else _format(content, name, declared)
        )
        try:
            traces = read()
            _check(traces, may_be_empty=code == "MSEED")
        except Exception as error:  # ObsPy's readers raise whatever the damage leads to
            reason = " ".join(str(error).split())[:300] or type(error).__name__
            if code == "COLUMNS":
                raise InputError(f"{name} cannot be read as plain columns of samples: {reason}.") from None
            raise InputError(f"{name} is a damaged {title} file: {reason}. Copy or download it again.") from None
    for trace in traces:
        trace.stats._format = code
    return traces


def _check(traces: list[Trace], may_be_empty: bool) -> None:
    if not (may_be_empty or any(trace.stats.npts for trace in traces)):
        raise DamageError("it holds no samples")
    for stats in (trace.stats for trace in traces):
        # Channels of text have a rate of zero.
        if not 0 <= stats.sampling_rate <= MAX_RATE_HZ:
            raise DamageError(f"its sampling rate is {stats.sampling_rate:g} Hz")
        if not -1e10 < stats.starttime.timestamp <= stats.endtime.timestamp < 1e10:
            raise DamageError("its times lie centuries from ours")


def _format(content: bytes, name: str, declared: Declared) -> tuple[str, str, Callable[[], list[Trace]]]:
    """A file's format by its content: the code, the name in messages, and the reader."""
    if content.startswith(saved.MARK):
        return "SAVED", "saved Stream", partial(saved.read_saved, content)
    if foreign.sac_byte_order(content):
        return "SAC", "SAC", partial(foreign.read_sac, content)
    text = _text(content, name)
    for code, title, mark, read in agencies.FORMATS:
        if re.search(mark, text[:6000], re.MULTILINE):
            return code, title, partial(read, text)
    plain = text.encode() if text else content
    if found := foreign.identify(plain, foreign.TEXT_FORMATS if text else foreign.BINARY_FORMATS):
        return found, found, partial(foreign.read_foreign, plain, found)
    if expected := _SUFFIX_FORMATS.get(PurePath(name.lower().removesuffix(".gz")).suffix):
        problem = "it does not begin as one" if content else "it is empty"
        raise InputError(f"{name} is a damaged {expected} file: {problem}. Copy or download it again.")
    text = timestamps_as_seconds(text)
    try:
        split_header("" if text.startswith(_Q_HEADER) else text[:1_000_000])
    except DamageError:
        raise NotARecordError(
            f"{name} is in no known format of records, and has no rows of plain numbers. Convert it to miniSEED or "
            "SAC. (Pickles, and formats that point to other files, are never opened.)"
            if content
            else f"{name} is empty. Copy or download it again."
        ) from None
    return "COLUMNS", "", partial(read_columns, text, name, declared.columns, declared.sampling_rate)


def _text(content: bytes, name: str) -> str:
    """The content as text, or nothing if it is binary."""
    head = content[:4096].replace(b"\0", b"")
    if len(re.findall(rb"[\x01-\x08\x0e-\x19]", head)) > len(head) / 100:
        return ""
    if len(content) > MAX_TEXT_BYTES and head.isascii():
        raise InputError(f"{name} is over the limit of {MAX_TEXT_BYTES / 2**20:g} MB for text. Convert it to miniSEED.")
    try:
        return decode(content, name)
    except InputError:
        # A stray byte in a text format is for its own reader to report.
        return content.decode("latin-1") if 0 < content.count(0) < len(content) / 100 and head[:200].isascii() else ""


def _described(trace: Trace, name: str, declared: Declared) -> Trace:
    stats = trace.stats
    stats.file = name
    stats.station = stats.station or PurePath(name).name.partition(".")[0]
    stats.sensor = kiknet_sensor(stats.channel) or stats.get("sensor", "surface")
    stats.timed, stats.notes = stats.get("timed", True), stats.get("notes", ())
    parsed = parse_unit(declared.unit or "")
    quantity = parsed[0] if parsed else declared.quantity
    if "unit" in stats:
        if quantity not in (None, stats.quantity):
            raise InputError(
                f"{name} holds {stats.quantity} by its header, not {quantity}. Remove `quantity` and `unit`."
            )
        if declared.unit:
            add_note(trace, f"the file states its own unit, so unit = '{declared.unit}' is not applied")
    elif parsed and trace.data.dtype.kind in "iuf":
        scale_to_si(trace, *parsed)
    else:
        stats.quantity = quantity or stats.get("quantity", "unknown")
        counts = declared.unit == "counts" or _whole_numbers(trace)
        stats.unit = "counts" if counts else SI_UNITS[quantity] if quantity else "unknown"
    return trace


def _whole_numbers(trace: Trace) -> bool:
    if trace.data.dtype.kind != "f":
        return True
    samples = trace.data[:: max(1, trace.data.size // 1000)]
    samples = samples[np.isfinite(samples)]
    return bool(samples.size and (samples == samples.round()).all() and np.abs(samples).max() > 1)
