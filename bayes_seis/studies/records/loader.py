"""Reading a `RecordSource` in batches of stations, so that long arrays fit in memory.

Long records are read a few stations at a time, and held in single precision.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from functools import partial
from pathlib import Path

import numpy as np
from obspy import Trace

from bayes_seis.core.errors import InputError, listing
from bayes_seis.core.files import expand
from bayes_seis.core.progress import track
from bayes_seis.formats.records import read_inventory
from bayes_seis.formats.records.reader import Declared, read_file
from bayes_seis.measure.components import Assembly, assemble, station_name
from bayes_seis.measure.motion import SI_UNITS, Motion
from bayes_seis.measure.response import Instruments, deconvolve, geophone_response
from bayes_seis.measure.station_names import match_stations
from bayes_seis.studies.records.settings import OptionalRecordSource

# Files this small together are read once. Others are indexed first, then read in batches of so many samples.
SMALL_BYTES = 64 * 2**20
BATCH_SAMPLES = 20_000_000


class RecordLoader:
    """One pass over a source. Files and channels that cannot be used are named in `notes`."""

    def __init__(
        self, source: OptionalRecordSource, notes: list[str], lowest_hz: float | None, stations: Sequence[str]
    ) -> None:
        self._source, self._notes, self._lowest_hz = source, notes, lowest_hz
        self._declared = Declared(
            source.quantity, source.unit, source.columns, source.sampling_rate_hz, source.channel_map
        )
        self._instruments = Instruments(read_inventory(source.inventory)) if source.inventory else None
        self._assumed: dict[str, list[str]] = defaultdict(list)
        self._passed_over: set[str] = set()
        self._unmet_keys = {key for key, value in source.channel_map.items() if value != "skip"}
        self._stations = stations
        self._wanted: dict[str, bool] = {}

    def motions(self, assembly: Assembly) -> Iterator[Motion]:
        """The records, in the order of their stations' names."""
        found = False
        for traces in self._batches():
            found = found or bool(traces)
            motions, notes = assemble(traces, assembly)
            traces.clear()
            self._notes += notes
            while motions:
                yield motions.pop(0)
        self._notes += [f"{listing(names)}: {note}." for note, names in self._assumed.items()]
        if self._passed_over and not found:
            self._notes.append(f"`channels` matches none of {listing(sorted(self._passed_over))}.")
        if self._unmet_keys:
            self._notes.append(f"`channel_map` names {listing(sorted(self._unmet_keys))}, which no file has.")
        if self._wanted:
            match_stations(self._stations, self._wanted, "the records")
        self._notes[:] = dict.fromkeys(self._notes)

    def correct(self, trace: Trace) -> None:
        """Remove a channel's response in place, unless its samples are ground motion already."""
        stats, geophone = trace.stats, self._source.geophone
        in_si = stats.unit in SI_UNITS.values()
        if geophone is not None:
            if stats.quantity not in ("velocity", "unknown"):
                raise InputError(f"{stats.channel} holds {stats.quantity}, which a `geophone` does not record")
            response = partial(
                geophone_response, natural_frequency=geophone.natural_frequency_hz, damping=geophone.damping
            )
            deconvolve(trace.data, stats.delta, response, self._lowest_hz)
            stats.quantity = "velocity"
            if geophone.sensitivity_counts_per_m_s and not in_si:
                trace.data /= geophone.sensitivity_counts_per_m_s
                stats.unit = SI_UNITS["velocity"]
        elif self._instruments is not None:
            earlier = len(stats.notes)
            self._instruments.remove(trace, self._lowest_hz)
            for note in stats.notes[earlier:]:
                self._assumed[note].append(station_name(trace) if in_si else trace.id)
        elif "count_size" in stats and not in_si:
            trace.data = (trace.data - np.nanmean(trace.data)) * stats.count_size
            stats.unit = SI_UNITS[stats.quantity]

    def _batches(self) -> Iterator[list[Trace]]:
        paths = expand(self._source.files)
        if sum(path.stat().st_size for path in paths) <= SMALL_BYTES:
            yield [trace for path in track(paths, "Reading records") for trace in self._read(path)]
            return
        sizes: dict[str, int] = defaultdict(int)
        codes: dict[Path, dict[str, str | None]] = defaultdict(dict)
        for path in track(paths, "Indexing records"):
            for trace in self._read(path, headers_only=True):
                sizes[station_name(trace)] += trace.stats.npts
                codes[path][station_name(trace)] = trace.stats.get("mseed", {}).get("station")
        for batch in track(_packed(sizes), "Reading records"):
            yield [trace for path in codes for trace in self._read_stations(path, codes[path], batch)]

    def _read_stations(self, path: Path, codes: dict[str, str | None], batch: set[str]) -> list[Trace]:
        wanted = batch & codes.keys()
        code = codes[next(iter(wanted))] if len(wanted) == 1 < len(codes) else None
        traces = self._read(path, station=code or None) if wanted else []
        return [trace for trace in traces if station_name(trace) in wanted]

    def _read(self, path: Path, headers_only: bool = False, station: str | None = None) -> list[Trace]:
        try:
            traces = read_file(path, self._declared, headers_only, station)
        except InputError as error:
            self._notes.append(f"Left out: {error}")
            return []
        self._unmet_keys -= {trace.stats.get("mapped") for trace in traces}
        traces = [trace for trace in traces if self._chosen(trace)]
        for trace in traces:
            for note in trace.stats.notes:
                self._assumed[note].append(Path(trace.stats.file).name)
            if self._instruments is not None:
                self._instruments.describe(trace)
        return traces

    def _chosen(self, trace: Trace) -> bool:
        if (name := station_name(trace)) not in self._wanted:
            matched = match_stations([name], self._stations, "`only_stations`", required=False)
            self._wanted[name] = bool(matched) or not self._stations
        if not self._wanted[name]:
            return False
        codes = trace.stats.channel.upper(), f"{trace.stats.location}.{trace.stats.channel}".upper()
        patterns = self._source.channels or ["*"]
        chosen = any(fnmatchcase(code, pattern.upper()) for code in codes for pattern in patterns)
        if not chosen:
            self._passed_over.add(codes[1].lstrip("."))
        return chosen


def _packed(sizes: dict[str, int]) -> list[set[str]]:
    batches: list[set[str]] = []
    room = 0
    for station in sorted(sizes):
        if sizes[station] > room or not batches:
            batches.append(set())
            room = BATCH_SAMPLES
        batches[-1].add(station)
        room -= sizes[station]
    return batches
