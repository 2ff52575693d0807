"""From loose traces to screened, rotated, three-component records. Whatever is changed or left out is noted.

Components are cut to their common span, to the nearest sample. Of two instruments at one station the fuller, then the
faster, is used. Microtremor files of a station are joined across gaps of up to an hour. A channel of microtremors loses
its clipped samples with 2 s on either side, and is left out if that is over half of it. An earthquake's flat stretches
are kept, since they are usually padding.
"""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from obspy import Trace, UTCDateTime
from scipy.ndimage import maximum_filter1d

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError, listing
from bayes_seis.measure import screens
from bayes_seis.measure.channels import direction, kiknet_sensor, split_channel
from bayes_seis.measure.motion import COMPONENTS, Motion, record_label

# Longer records are held in single precision, which is exact for 24-bit counts.
LONG_RECORD = 1_000_000
MAX_SAMPLES = 200_000_000

# A longer silence starts a new record.
_CONTINUOUS_GAP_S = 3600.0
_EVENT_GAP_S = 10.0
_RECOVERY_S = 2.0


@dataclass(frozen=True)
class Assembly:
    """What a caller asks of its records.

    Records that lack one of the `required` components are left out. `continuous` records are joined across files,
    and lose only their flat or clipped stretches; an earthquake's record loses a clipped channel whole.
    `correct` removes a channel's response in place, after the screens and before rotation.
    """

    required: str = "NEZ"
    continuous: bool = False
    screen: bool = True
    clip_counts: float | None = None
    correct: Callable[[Trace], None] | None = None


def assemble(traces: Iterable[Trace], assembly: Assembly | None = None) -> tuple[list[Motion], list[str]]:
    """A record for each station, sensor and stretch of time, and the notes on what was changed or left out."""
    assembly = assembly or Assembly()
    notes: list[str] = []
    made: list[tuple[Motion, str]] = []
    failed: list[tuple[list[Trace], str, str]] = []
    for pieces in _instruments(traces, notes):
        for group in _in_time(pieces, assembly.continuous):
            first = group[0].stats
            label = record_label(*_identity(group[0]), first.starttime if first.get("timed", True) else None)
            remarks: list[str] = []
            try:
                motion = _motion(group, assembly, remarks)
            except InputError as error:
                failed.append((group, label, "; ".join([*remarks, str(error)])))
                continue
            made.append((motion, f"{first.location}.{split_channel(first)[0]}?".lstrip(".")))
            if remarks:
                notes.append(f"{label}: {'; '.join(remarks)}.")
    by_identity = defaultdict(list)
    for motion, _ in made:
        by_identity[motion.station, motion.sensor, motion.event].append(motion)
    for group, label, reason in failed:
        notes.append(_left_out(group, label, reason, by_identity[_identity(group[0])]))
    return _one_instrument(made, notes), list(dict.fromkeys(notes))


def _left_out(group: list[Trace], label: str, reason: str, others: list[Motion]) -> str:
    """The note on an instrument that gave no record. The station's `others` may cover its time."""
    start, end = group[0].stats.starttime, max(trace.stats.endtime for trace in group)
    codes = list(dict.fromkeys(f"{trace.stats.location}.{trace.stats.channel}".lstrip(".") for trace in group))
    if any(other.start < end and start < other.end for other in others):
        subject = f"channel {codes[0]} is" if len(codes) == 1 else f"channels {listing(codes)} are"
        return f"{label}: {subject} not used, but another instrument is. Of this one: {reason}."
    return f"{label} is left out: {reason}.{_files(group)}"


def _naming_remedy(codes: list[str]) -> str:
    """The setting that names channels, spelled out for these."""
    example = ", ".join(f'"{code}" = "{axis}"' for code, axis in zip(codes, "ZNE", strict=False))
    return f"say which is which, as in channel_map = {{ {example} }}"


def station_name(trace: Trace) -> str:
    """NET.STA, or the station alone."""
    return ".".join(filter(None, [trace.stats.network, trace.stats.station])) or "unnamed"


def _identity(trace: Trace) -> tuple[str, str, str]:
    stats = trace.stats
    return station_name(trace), stats.get("sensor") or kiknet_sensor(stats.channel) or "surface", stats.get("event", "")


def _sources(traces: Iterable[Trace]) -> tuple[str, ...]:
    return tuple(sorted({trace.stats.file for trace in traces if "file" in trace.stats}))


def _files(traces: Iterable[Trace]) -> str:
    names = [Path(name).name for name in _sources(traces)]
    return f" Read from {', '.join(names[:3])}{' and others' if len(names) > 3 else ''}." if names else ""


def _instruments(traces: Iterable[Trace], notes: list[str]) -> list[list[Trace]]:
    groups = defaultdict(list)
    unnamed: dict[str, dict[str, Trace]] = defaultdict(dict)
    for trace in traces:
        stats = trace.stats
        instrument, axis = split_channel(stats)
        if axis is None or trace.data.dtype.kind not in "iuf" or not stats.sampling_rate > 0:
            unnamed[station_name(trace)][stats.channel] = trace
        elif stats.npts:
            rate = f"{stats.sampling_rate:.6g}"
            groups[*_identity(trace), stats.location, instrument, rate, stats.get("quantity", "")].append(trace)
    named = {key[0] for key in groups}
    for station, channels in unnamed.items():
        codes, stats = list(channels), next(iter(channels.values())).stats
        remedy = ""
        if stats.get("_format") == "COLUMNS":
            remedy = " Say what the columns hold, as in columns = ['time', 'N', 'E', 'Z']."
        elif stats.get("unnamed") or station not in named or any(map(str.isdigit, codes)):
            remedy = f" If they are motion, {_naming_remedy(codes)}."
        subject = f"channel '{codes[0]}' is left out, as it names"
        if len(codes) > 1:
            subject = f"channels {listing(map(repr, codes))} are left out, as they name"
        notes.append(f"{station}: {subject} no component of motion.{remedy}")
    return [groups[key] for key in sorted(groups)]


def _in_time(pieces: list[Trace], continuous: bool) -> list[list[Trace]]:
    """Split one instrument's traces into records. A trace that only repeats another is dropped."""
    groups: list[list[Trace]] = []
    ends: list[float] = []
    for trace in sorted(pieces, key=lambda piece: (piece.stats.starttime.ns, piece.stats.get("file", ""))):
        start, end = trace.stats.starttime.timestamp, trace.stats.endtime.timestamp
        for index in reversed(range(max(0, len(groups) - 8), len(groups))):
            if start - ends[index] <= _CONTINUOUS_GAP_S and (continuous or _same_event(groups[index], trace)):
                if not _repeats(groups[index][-6:], trace):
                    groups[index].append(trace)
                    ends[index] = max(ends[index], end)
                break
        else:
            groups.append([trace])
            ends.append(end)
    return groups


def _repeats(group: list[Trace], trace: Trace) -> bool:
    return any(
        other.stats.channel == trace.stats.channel
        and other.stats.starttime == trace.stats.starttime
        and np.array_equal(other.data, trace.data)
        for other in group
    )


def _same_event(group: list[Trace], trace: Trace) -> bool:
    stats = trace.stats
    gap = stats.starttime - max(other.stats.endtime for other in group)
    if stats.get("file") in {other.stats.get("file") for other in group}:
        return gap <= _EVENT_GAP_S
    # Earthquakes in quick succession come as overlapping files.
    twins = (other.stats for other in group if other.stats.channel == stats.channel)
    clashes = any(other.endtime - stats.starttime > stats.delta / 2 for other in twins)
    return gap <= 1.5 * stats.delta and (not clashes or _repeats(group, trace))


def _motion(group: list[Trace], assembly: Assembly, remarks: list[str]) -> Motion:
    pieces = defaultdict(list)
    for trace in group:
        pieces[str(split_channel(trace.stats)[1])].append(trace)
    channels = {axis: _merge(traces, remarks) for axis, traces in sorted(pieces.items())}
    channels = _screened(channels, assembly, remarks)
    if assembly.correct is not None:
        for axis, trace in list(channels.items()):
            try:
                assembly.correct(trace)
            except InputError as error:
                remarks.append(str(error))
                del channels[axis]
    axes, rotation, oriented = _rotation(channels, remarks)
    missing = [name for name, row in zip(COMPONENTS, rotation, strict=True) if not row.any()]
    if lacking := [name for name in missing if name in assembly.required or len(missing) == 3]:
        found = ", ".join(trace.stats.channel for trace in channels.values()) or "none"
        raise InputError(f"it lacks {' and '.join(lacking)} (usable channels at this sampling rate: {found})")
    used = [channels[axis] for axis in axes]
    if len(units := {trace.stats.get("unit", "unknown") for trace in used} - {"unknown"}) > 1:
        raise InputError(f"its channels differ in unit ({', '.join(sorted(units))})")
    if len({trace.stats.calib for trace in used}) > 1 and not units - {"counts"}:
        remarks.append("its channels state different calibration factors, which are not applied; give an `inventory`")
    wanted = np.abs(rotation[[COMPONENTS.index(name) for name in assembly.required or COMPONENTS]]).sum(axis=0) > 0
    start, data = _rotated(used, rotation, wanted, remarks)
    stats = used[0].stats
    station, sensor, event = _identity(used[0])
    described = {
        key: stats[key] for key in ("quantity", "unit", "timed", "latitude", "longitude", "hypocentre") if key in stats
    }
    return Motion(
        station,
        start,
        stats.delta,
        data,
        sensor=sensor,
        oriented=oriented,
        event=event,
        files=_sources(group),
        **described,
    )


def _merge(traces: list[Trace], remarks: list[str]) -> Trace:
    """One channel's pieces on one axis, with NaN in gaps and where overlapping pieces disagree."""
    stats = traces[0].stats
    offsets = [round((trace.stats.starttime - stats.starttime) / stats.delta) for trace in traces]
    count = max(offset + len(trace) for offset, trace in zip(offsets, traces, strict=True))
    if count > MAX_SAMPLES:
        raise InputError(f"{stats.channel} spans {count:,} samples, and the limit is {MAX_SAMPLES:,}; give fewer files")
    if count > max(10 * LONG_RECORD, 20 * sum(map(len, traces))):
        raise InputError(f"{stats.channel} is over 95 % gaps")
    samples = np.full(count, np.nan, dtype=np.float32 if count > LONG_RECORD else float)
    filled = 0
    for offset, trace in zip(offsets, traces, strict=True):
        target = samples[offset : offset + len(trace)]
        earlier = target[: max(filled - offset, 0)].copy()
        with np.errstate(over="ignore", invalid="ignore"):
            target[:] = np.ma.getdata(trace.data)
        if np.ma.is_masked(trace.data):
            target[trace.data.mask] = np.nan
        overlap = target[: earlier.size]
        if (np.abs(overlap - earlier) > 0).any():
            overlap[:] = np.nan
            remarks.append(f"{stats.channel} has overlapping pieces that disagree")
        filled = max(filled, offset + len(trace))
    samples[np.isinf(samples)] = np.nan
    merged = Trace(header=stats)
    merged.data = samples
    return merged


def _screened(channels: dict[str, Trace], assembly: Assembly, remarks: list[str]) -> dict[str, Trace]:
    kept = {}
    for axis, trace in channels.items():
        if fault := _fault(trace, assembly, remarks):
            remarks.append(f"{trace.stats.channel} {fault}")
        else:
            kept[axis] = trace
    if not assembly.screen:
        return kept
    levels = {axis: screens.typical_amplitude(trace.data) for axis, trace in kept.items()}
    for axis, level in levels.items():
        if level * screens.DEAD_RATIO < max(levels.values()):
            remarks.append(
                f"{kept.pop(axis).stats.channel} is dead (over {screens.DEAD_RATIO:g} times weaker than another)"
            )
    return kept


def _fault(trace: Trace, assembly: Assembly, remarks: list[str]) -> str:
    """Why the whole channel is of no use, if so. Stretches of no use become NaN."""
    samples, stats = trace.data, trace.stats
    missing = np.isnan(samples)
    if missing.all():
        return "holds only NaN"
    if missing.any():
        gaps = len(screens.runs(missing))
        remarks.append(
            f"{stats.channel} has {gaps} gap(s) or stretch(es) of NaN, {missing.sum() * stats.delta:g} s in all"
        )
    if not assembly.screen:
        return ""
    if np.nanmin(samples) == np.nanmax(samples):
        return "is dead (constant)"
    # Earthquake records are often padded with zeros, and are no worse for it.
    if assembly.continuous and len(flat := screens.flat_stretches(samples, stats.delta)):
        for start, stop in flat:
            samples[start:stop] = np.nan
        remarks.append(f"{stats.channel} is flat for {np.diff(flat).sum() * stats.delta:g} s, which are skipped")
        if np.isnan(samples).all():
            return "is dead"
    return _clipping(trace, assembly, remarks)


def _clipping(trace: Trace, assembly: Assembly, remarks: list[str]) -> str:
    samples, stats = trace.data, trace.stats
    unit = stats.get("unit", "unknown")
    limit = assembly.clip_counts if unit in ("counts", "unknown") else None
    clipped = screens.clipped_samples(samples, unit == "counts", limit, assembly.continuous)
    if not clipped.any():
        return ""
    if assembly.continuous:
        # A sensor needs time to recover.
        spoilt = maximum_filter1d(clipped, 2 * round(_RECOVERY_S / stats.delta) + 1)
        if spoilt.mean() < 0.5:
            samples[spoilt] = np.nan
            remarks.append(f"{stats.channel} is clipped in places, so {spoilt.sum() * stats.delta:g} s are skipped")
            return ""
    return f"is clipped ({clipped.sum()} samples)"


def _rotation(channels: dict[str, Trace], remarks: list[str]) -> tuple[list[str], Array, bool]:
    """The axes to use, the matrix from them to north, east and up (a zero row where it cannot), and if that is true."""
    known = {axis: found for axis, trace in channels.items() if (found := direction(trace.stats, axis)) is not None}
    oriented = True
    if sum(abs(dip) < 80 for _, dip in known.values()) < 2:
        pair = next((pair for pair in ("12", "23", "YX", "RT") if set(pair) <= channels.keys() - known.keys()), "")
        # Among channels 1, 2 and 3 alone, nothing says which is the vertical.
        if pair and ("Z" in channels or len(channels) == 2):
            known = {axis: found for axis, found in known.items() if abs(found[1]) >= 80}
            known |= {pair[0]: (0.0, 0.0), pair[1]: (90.0, 0.0)}
            oriented = False
            remarks.append(f"the direction of channels {pair[0]} and {pair[1]} is unknown")
    axes = sorted(known, key=lambda axis: (axis not in COMPONENTS, axis))[:3]
    if unused := [trace.stats.channel for axis, trace in channels.items() if axis not in axes]:
        remedy = f" (give an `inventory` with directions, or {_naming_remedy(unused)})"
        remarks.append(f"{', '.join(unused)} not used" + ("" if len(axes) == 3 else remedy))
    if not axes:
        return axes, np.zeros((3, 0)), oriented
    azimuth, dip = np.radians([known[axis] for axis in axes]).T
    vectors = np.column_stack([np.cos(dip) * np.cos(azimuth), np.cos(dip) * np.sin(azimuth), -np.sin(dip)])
    if np.linalg.svd(vectors, compute_uv=False)[-1] < 0.3:
        raise InputError(f"its channels are nearly parallel (azimuth and dip {[known[axis] for axis in axes]})")
    rotation = np.linalg.pinv(vectors).round(12)
    # Fewer than three channels resolve only the components that they span, give or take a few degrees.
    rotation[np.diag(rotation @ vectors) < 0.99] = 0
    return axes, rotation, oriented


def _rotated(used: list[Trace], rotation: Array, wanted: Array, remarks: list[str]) -> tuple[UTCDateTime, Array]:
    """The start and the samples of north, east and up, over the span that the `wanted` channels share."""
    spanning = [trace.stats for trace, flag in zip(used, wanted, strict=True) if flag]
    dt = spanning[0].delta
    start = max(stats.starttime for stats in spanning)
    count = min(stats.npts - round((start - stats.starttime) / dt) for stats in spanning)
    if count < 2:
        raise InputError("its channels share no time")
    if lost := max(stats.npts for stats in spanning) - count:
        remarks.append(f"its channels are cut to their common span, which costs {lost * dt:g} s")
    data = np.zeros((3, count), dtype=np.float32 if count > LONG_RECORD else float)
    for trace, column in zip(used, rotation.T, strict=True):
        offset = round((start - trace.stats.starttime) / dt)
        samples = trace.data[max(offset, 0) : max(offset + count, 0)]
        first = min(max(-offset, 0), count)
        for row in np.flatnonzero(column):
            data[row, first : first + samples.size] += float(column[row]) * samples
            data[row, :first] = data[row, first + samples.size :] = np.nan
    data[~rotation.any(axis=1)] = np.nan
    return start, data


def _one_instrument(made: list[tuple[Motion, str]], notes: list[str]) -> list[Motion]:
    """Where two instruments recorded the same motion, keep the fuller and then the faster one."""
    kept: dict[tuple[str, str, str], list[tuple[Motion, str]]] = defaultdict(list)
    for motion, code in sorted(made, key=lambda item: (-len(item[0].components), item[0].dt)):
        others = kept[motion.station, motion.sensor, motion.event]
        for other, chosen in others:
            differs = (chosen, other.dt, other.quantity) != (code, motion.dt, motion.quantity)
            if differs and other.start < motion.end and motion.start < other.end:
                notes.append(
                    f"{motion.station} has several instruments: {chosen} ({other.quantity}, {1 / other.dt:g} Hz) "
                    f"is used, not {code} ({motion.quantity}, {1 / motion.dt:g} Hz). `channels` or `files` can choose."
                )
                break
        else:
            others.append((motion, code))
    motions = [motion for group in kept.values() for motion, _ in group]
    return sorted(motions, key=lambda motion: (motion.station, motion.start.ns, motion.event, motion.sensor))
