"""Which record belongs to which earthquake.

Ids match where there is just one reading, so `01` is `1`. Picks, events and stations that match no record are counted
and named in the warnings, as are records that match none of them.
"""

import re
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from fnmatch import fnmatch
from pathlib import PurePath

import numpy as np
import pandas as pd
from obspy import UTCDateTime

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import listing
from bayes_seis.measure.motion import Motion
from bayes_seis.measure.screens import runs

# A triggered record starts at most this long after its origin time: S waves from 600 km, and a time cut to the minute.
_LATEST_START_S = 240.0
_CONTINUOUS_S = 900.0
_CODA_S = 120.0
_MENDED_SAMPLES = 5
_STAMP = re.compile(r"(?<!\d)((?:19|20)\d{6})[T_-]?(\d{4})(\d\d)?(?!\d)")


def origin_seconds(events: pd.DataFrame) -> Array:
    """The origin times as POSIX seconds, NaN where they are missing."""
    return (events["origin_time"] - pd.Timestamp(0, tz="UTC")).dt.total_seconds().to_numpy(dtype=float)


def header_events(motions: Iterable[Motion]) -> pd.DataFrame:
    """The earthquakes that the records' headers state, as `read_events` gives them, named by their UTC times."""
    rows = {_header_key(motion): motion.hypocentre for motion in motions if motion.hypocentre is not None}
    frame = pd.DataFrame(
        [(found[0].datetime, *found[1:]) for _, found in sorted(rows.items())],
        columns=["origin_time", "latitude", "longitude", "depth_km", "magnitude"],
    )
    frame["origin_time"] = pd.to_datetime(frame["origin_time"], utc=True)
    names = frame["origin_time"].dt.strftime("%Y%m%d%H%M%S")
    repeat = names.groupby(names).cumcount()
    return frame.set_axis(pd.Index(names.where(repeat == 0, names + "-" + (repeat + 1).astype(str)), name="event_id"))


def _header_key(motion: Motion) -> tuple[float, ...]:
    return () if motion.hypocentre is None else (motion.hypocentre[0].timestamp, *motion.hypocentre[1:3])


def assign_events(
    motions: Iterable[Motion], events: pd.DataFrame, notes: list[str], files: Mapping[str, Sequence[str]] | None = None
) -> list[tuple[str, Motion]]:
    """Each record with its event of `events`; a long record may hold several. The rest are named in `notes`.

    In order of trust: the file names or globs that `files` lists for an event, the origin time in a header, an event's
    id in the name of the file or its folder, a time in that name if the record has no clock, and the record's own time.
    """
    origins, assigned, strays = origin_seconds(events), [], []
    for motion in motions:
        found = _listed(motion, files or {}) or [events.index[at] for at in _identify(motion, events, origins)]
        assigned += [(event, motion) for event in found]
        if not found:
            strays.append(PurePath(motion.files[0]).name if motion.files else motion.label)
    if assigned:
        note_unrecorded(events, [event for event, _ in assigned], notes)
    if strays:
        notes.append(
            f"{len(strays)} records belong to no listed event, and are left out: {listing(strays)}. Check the origin "
            "times and their zone, or put each event's id in the name of its files or their folder."
        )
    return assigned


def note_unrecorded(events: pd.DataFrame, recorded: Iterable[str], notes: list[str]) -> None:
    """Name the listed events that have no record."""
    if (silent := events.index.difference(list(recorded), sort=False)).size:
        notes.append(f"{silent.size} of the {len(events)} listed events have no record: {listing(silent)}.")


def _listed(motion: Motion, files: Mapping[str, Sequence[str]]) -> list[str]:
    paths = [PurePath(file).as_posix().removesuffix(".gz") for file in motion.files]
    return [
        event
        for event, patterns in files.items()
        if any(fnmatch(f"/{path}", f"*/{pattern.removesuffix('.gz')}") for path in paths for pattern in patterns)
    ]


def _identify(motion: Motion, events: pd.DataFrame, origins: Array) -> list[int]:
    if motion.hypocentre is not None:
        origin, latitude, longitude = motion.hypocentre[:3]
        # NIED cuts its origin times to the minute, so the epicentre tells close events apart.
        if (near := np.flatnonzero(np.abs(origins - origin.timestamp) < 61)).size:
            places = events[["latitude", "longitude"]].to_numpy()[near]
            return [int(near[np.argmin(np.abs(places - [latitude, longitude]).sum(axis=1))])]
    paths = [PurePath(file) for file in motion.files]
    names = " ".join([motion.event, *(f"{path.parent.name} {path.name}" for path in paths)])
    named = np.array([_names(str(event), names) for event in events.index], dtype=bool)
    if not motion.timed:
        return _one(named) or _one(np.abs(origins - _stamp(names)) < _CODA_S)
    start, end = motion.start.timestamp, motion.end.timestamp
    during = (origins > start - _LATEST_START_S) & (origins < end)
    if only := _one(named & during) or _one(named & np.isnan(origins)):
        return only
    size = events["magnitude"].fillna(0).to_numpy()
    inside: Array = np.flatnonzero(during)
    if end - start > _CONTINUOUS_S:
        close = np.abs(origins[inside, None] - origins[inside]) < _CODA_S
        return inside[~(close & (size[inside] > size[inside, None])).any(axis=1)].tolist()
    # Of events in quick succession, a record shows the largest, unless that had died down before it began.
    return [max(inside, key=lambda at: (origins[at] > start - _CODA_S / 2, size[at]))] if inside.size else _one(named)


def _one(flags: Array) -> list[int]:
    return [int(np.argmax(flags))] if np.count_nonzero(flags) == 1 else []


def _names(event: str, text: str) -> bool:
    """Whether the id stands in the text as a word or, if it is too long to be there by chance, inside one."""
    if event.casefold() not in text.casefold():
        return False
    return len(event) >= 8 or re.search(rf"(?<![a-z0-9]){re.escape(event)}(?![a-z0-9])", text, re.I) is not None


def _stamp(text: str) -> float:
    if found := _STAMP.search(text):
        with suppress(ValueError, TypeError):
            return UTCDateTime(found[1] + found[2] + (found[3] or "00")).timestamp
    return np.nan


def without_gaps(motion: Motion) -> Motion | None:
    """The record with gaps of a few samples bridged and its ragged ends cut; `None` if a horizontal has a longer gap.

    A vertical with a longer gap is dropped.
    """
    rows = [row for row in (0, 1) if "NE"[row] in motion.components]
    if not rows or (known := np.flatnonzero(np.isfinite(motion.data[rows]).all(axis=0))).size < 2:
        return None
    data = motion.data[:, known[0] : known[-1] + 1].astype(float)
    for row, samples in enumerate(data):
        missing = np.isnan(samples)
        if missing.all() or np.diff(runs(missing)).max(initial=0) > _MENDED_SAMPLES:
            if row in rows:
                return None
            samples[:] = np.nan
        else:
            samples[missing] = np.interp(np.flatnonzero(missing), np.flatnonzero(~missing), samples[~missing])
    return replace(motion, start=motion.start + known[0] * motion.dt, data=data)
