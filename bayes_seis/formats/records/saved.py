"""Traces that were given in memory, saved with what is known of them. miniSEED has no place for a unit or a direction.

A file is the line `MARK`, and then for each trace a line of JSON and the samples in NumPy's .npy format.
"""

import io
import json
import re
from typing import Any

import numpy as np
from obspy import Stream, Trace, UTCDateTime

from bayes_seis.formats.records.foreign import described_sac
from bayes_seis.measure.motion import SI_UNITS

MARK = b"bayes-seis traces, format 1\n"

_PLAIN = ("network", "station", "location", "channel", "sampling_rate", "sensor", "timed", "event", "unnamed", "notes")
_PLACE = ("latitude", "longitude", "elevation_m")
_SCALE = ("quantity", "unit", "count_size")
_QUANTITIES = {unit: quantity for quantity, unit in SI_UNITS.items()}
_DIRECTION = ("azimuth", "dip")
# ObsPy lists what was done to a trace, but leaves the stats that this outdates.
_RESCALED = re.compile(r"\b(integrate|differentiate|remove_response|remove_sensitivity|simulate|normalize)\(")
_ROTATED = re.compile(r"\brotate\(")


def saved_traces(stream: Stream) -> bytes:
    """The file for these traces. Masked samples become gaps."""
    file = io.BytesIO()
    file.write(MARK)
    for trace in stream.copy().split():
        file.write(json.dumps(_header(trace), default=lambda value: value.item()).encode() + b"\n")
        np.save(file, np.asarray(trace.data), allow_pickle=False)
    return file.getvalue()


def _header(trace: Trace) -> dict[str, Any]:
    stats = described_sac(trace).stats if "sac" in trace.stats and "file" not in trace.stats else trace.stats
    history = " ".join(stats.get("processing", ()))
    turned = _ROTATED.search(history) or stats.channel[-1:] in ("R", "T")
    keys = _PLAIN + _PLACE + (() if _RESCALED.search(history) else _SCALE) + (() if turned else _DIRECTION)
    known = dict(stats.get("coordinates", {})) | dict(stats)
    header = {key: known[key] for key in keys if known.get(key) is not None}
    if header.get("unit") not in SI_UNITS.values():
        header.pop("unit", None)  # so that the experiment's own `unit` or `inventory` applies
    if "hypocentre" in stats:
        header["hypocentre"] = [str(stats.hypocentre[0]), *stats.hypocentre[1:]]
    return header | {"starttime": stats.starttime.ns}


def read_saved(content: bytes) -> list[Trace]:
    """The traces of `saved_traces`."""
    file, traces = io.BytesIO(content.removeprefix(MARK)), []
    while line := file.readline():
        header = json.loads(line)
        header |= {"starttime": UTCDateTime(ns=header["starttime"]), "notes": tuple(header.get("notes", ()))}
        if "unit" in header:
            header["quantity"] = _QUANTITIES[header["unit"]]
        if "hypocentre" in header:
            header["hypocentre"] = (UTCDateTime(header["hypocentre"][0]), *header["hypocentre"][1:])
        traces.append(Trace(np.load(file, allow_pickle=False), header))
    return traces
