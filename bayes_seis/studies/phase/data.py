"""Reading and checking what a `phase` experiment names.

A record finds its event by the first of these that applies: a column `file` in `events` (names or globs), the origin
time in its header, the event's id in the name of its file or folder, and its own time. One with no clock may also carry
the origin time in its name. A record that lacks a horizontal, or has one clipped, is compared on the other. One with a
gap, or that covers under 60 % of the window, is left out. The report names each.
"""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import pandas as pd

from bayes_seis.core.errors import InputError
from bayes_seis.formats.events import read_picks
from bayes_seis.measure.filters import DERIVATIVE
from bayes_seis.measure.geometry import distance_and_azimuth
from bayes_seis.measure.motion import Motion
from bayes_seis.measure.station_names import match_stations
from bayes_seis.studies.base import Context, Prepared
from bayes_seis.studies.phase.catalogue import choose_mainshock, events_and_records, separations
from bayes_seis.studies.phase.frame import Aligned
from bayes_seis.studies.phase.settings import PhaseSettings
from bayes_seis.studies.phase.target import Target, read_target
from bayes_seis.studies.phase.timing import Candidate, s_arrivals
from bayes_seis.studies.records import listing, load_motions, record_facts
from bayes_seis.studies.records.events import origin_seconds, without_gaps
from bayes_seis.studies.records.places import station_places
from bayes_seis.studies.soil.model import SoilModel

MAX_EVENTS = 2000
_LEAST_COVER = 0.6  # of the window
_SCENARIO_LOWEST_HZ = 0.05

Span = tuple[float, float]


@dataclass(frozen=True)
class PhaseData:
    """`main` holds the mainshock at the stations that compare, and `small` the candidates at any station.

    `events` has each hypocentre's `distance_km` from the mainshock's, and `stations` each station's window.
    """

    mainshock: str
    events: pd.DataFrame
    stations: pd.DataFrame
    main: dict[str, Aligned]
    small: dict[str, dict[str, Aligned]]
    groups: dict[str, list[str]]
    span: Span
    max_shift: float
    target: Target | None


def prepare(settings: PhaseSettings, context: Context) -> Prepared[PhaseSettings, PhaseData]:
    """Find each event's records, select, time, cut and linearise them."""
    motions, notes = _surface_motions(settings)
    events, assigned = events_and_records(settings, motions, notes)
    mainshock = choose_mainshock(settings.mainshock, events, {event for event, _ in assigned}, notes)
    events = events.assign(distance_km=separations(events, mainshock))
    stated = {motion.station: (motion.latitude, motion.longitude) for motion in motions}
    stations = _with_windows(station_places(settings.stations, stated, notes), settings)
    span, shift = _span_and_shift(settings)
    records, passed_over = _selected(assigned, events, stations, mainshock, settings)
    small = _aligned(records, stations, span, settings, notes)
    main = _pair_up(small, mainshock, notes)
    if not main:
        reasons = [f"{count} records {reason}." for reason, count in passed_over.items()] + notes
        raise InputError(f"No station has both the mainshock, {mainshock}, and a small event. {listing(reasons, ' ')}")
    for path in settings.soil:
        _linearise(main, path, context, notes)
    candidates = sorted({event for station in main for event in small[station]})
    _check_candidates(events.loc[candidates], events.loc[mainshock], notes)
    small = {
        station: kept for station, found in small.items() if (kept := {e: found[e] for e in candidates if e in found})
    }
    target = None
    if settings.scenario is not None:
        target = read_target(settings.scenario, stations.loc[list(small)], events.loc[mainshock], context, notes)
    groups = _groups(settings.groups, stations.index, main, notes)
    data = PhaseData(mainshock, events, stations, main, small, groups, span, shift, target)
    used = [*main.values(), *(record for station in main for record in small[station].values())]
    facts = record_facts(record.motion for record in used) | {
        "Mainshock": f"{mainshock}, at {len(main)} stations",
        "Candidates": "; ".join(
            [f"{len(candidates)} events", *(f"{n} records {why}" for why, n in passed_over.items())]
        ),
        "S arrivals": _arrival_sources(used, notes),
    }
    resolved = settings.model_copy(update={"mainshock": mainshock, "record_s": span, "max_shift_s": shift})
    return Prepared(resolved, data, facts, list(dict.fromkeys(notes)))


def _surface_motions(settings: PhaseSettings) -> tuple[list[Motion], list[str]]:
    lowest = min(settings.band_hz[0] / 2, _SCENARIO_LOWEST_HZ if settings.scenario else np.inf)
    motions, notes = load_motions(settings, required="", lowest_hz=lowest)
    at_surface = {motion.station for motion in motions if motion.sensor == "surface"}
    motions = [motion for motion in motions if motion.sensor == "surface" or motion.station not in at_surface]
    if deep := [motion.station for motion in motions if motion.sensor != "surface"]:
        notes.append(f"{listing(deep)}: there are no surface records, so the borehole's are used.")
    if unknown := [motion.station for motion in motions if motion.quantity not in DERIVATIVE]:
        message = f"The records of {listing(unknown)} do not say whether they are acceleration or velocity"
        if len(unknown) == len(motions):
            raise InputError(f"{message}. Give `inventory`, or `unit` (such as 'g', 'gal', 'm/s2' or 'cm/s').")
        notes.append(f"{message}, and are left out.")
    return [motion for motion in motions if motion.quantity in DERIVATIVE], notes


def _with_windows(stations: pd.DataFrame, settings: PhaseSettings) -> pd.DataFrame:
    stations = stations.assign(window_start_s=settings.window_s[0], window_end_s=settings.window_s[1])
    for name, station in match_stations(settings.station_window_s, stations.index, "the records").items():
        stations.loc[station, ["window_start_s", "window_end_s"]] = settings.station_window_s[name]
    return stations


def _span_and_shift(settings: PhaseSettings) -> tuple[Span, float]:
    """`record_s` and `max_shift_s`, or their defaults."""
    windows = np.array([settings.window_s, *settings.station_window_s.values()])
    start, end = float(windows.min()), float(windows.max())
    span = start - (end - start), end + 2 * (end - start)
    shift = min((0.25 if settings.picks else 0.5) / settings.band_hz[0], float(np.diff(windows).min()))
    return settings.record_s or span, shift if settings.max_shift_s is None else settings.max_shift_s


def _selected(
    assigned: list[tuple[str, Motion]],
    events: pd.DataFrame,
    stations: pd.DataFrame,
    mainshock: str,
    settings: PhaseSettings,
) -> tuple[list[Candidate], Counter[str]]:
    """The records that pass the selection, and how many fail each rule."""
    assigned = [(event, motion) for event, motion in assigned if motion.station in stations.index]
    source, site = events.loc[[event for event, _ in assigned]], stations.loc[[m.station for _, m in assigned]]
    select, small = settings.select, source.index != mainshock
    epicentral = (
        distance_and_azimuth(source["latitude"], source["longitude"], site["latitude"], site["longitude"])[0] / 1e3
    )
    distance = np.hypot(epicentral, source["depth_km"].to_numpy())
    main = events.loc[mainshock]
    from_main = distance_and_azimuth(main["latitude"], main["longitude"], site["latitude"], site["longitude"])[0] / 1e3
    wrong_size = ~source["magnitude"].between(*select.magnitude).to_numpy() if select.magnitude else False
    rules = {
        "are beyond max_station_distance_km": np.hypot(from_main, main["depth_km"])
        > (settings.max_station_distance_km or np.inf),
        "are outside select.magnitude": small & wrong_size,
        "are below select.max_depth_km": small & (source["depth_km"].to_numpy() > select.max_depth_km),
        "are beyond select.max_distance_km": small & (epicentral > select.max_distance_km),
    }
    reasons, origins = np.select(list(rules.values()), list(rules), ""), origin_seconds(source)
    records = [
        Candidate(event, motion.station, motion, max(distance[at], 0.1), origins[at])
        for at, (event, motion) in enumerate(assigned)
        if not reasons[at]
    ]
    return records, Counter(map(str, reasons[reasons != ""]))


def _aligned(
    records: list[Candidate], stations: pd.DataFrame, span: Span, settings: PhaseSettings, notes: list[str]
) -> dict[str, dict[str, Aligned]]:
    """By station and event. Of two records of one event, the fuller is kept."""
    picks = None if settings.picks is None else read_picks(settings.picks, time_zone=settings.time_zone)
    notes += picks.warnings if picks else ()
    aligned: dict[str, dict[str, Aligned]] = {}
    arrivals = s_arrivals(records, picks, notes).itertuples(index=False) if records else []
    for record, (arrival, source) in zip(records, arrivals, strict=True):
        start, end = stations.loc[record.station, ["window_start_s", "window_end_s"]]
        moment, label = record.motion.start + arrival, f"Event {record.event} at {record.station} is left out"
        motion = without_gaps(record.motion.cut(moment + span[0], moment + span[1]))
        if motion is None or not np.nan_to_num(motion.data[:2]).any():
            notes.append(f"{label}: it has no usable horizontal around the S arrival, or a gap there.")
        elif min(motion.end - moment, end) - max(motion.start - moment, start) < _LEAST_COVER * (end - start):
            notes.append(f"{label}: it covers under {_LEAST_COVER:.0%} of the window.")
        elif settings.band_hz[1] > 0.4 / motion.dt:
            notes.append(f"{label}: {1 / motion.dt:g} samples a second are too few for band_hz.")
        else:
            found, made = aligned.setdefault(record.station, {}), Aligned(motion, moment - motion.start, source)
            found[record.event] = max(found.get(record.event, made), made, key=_fullness)
    return aligned


def _fullness(record: Aligned) -> tuple[int, float]:
    return len(record.horizontals), record.motion.end - record.motion.start


def _pair_up(records: dict[str, dict[str, Aligned]], mainshock: str, notes: list[str]) -> dict[str, Aligned]:
    """Take the mainshock's records out, with the small events' that cannot be compared with them."""
    main, single = {}, []
    for station, found in sorted(records.items()):
        if (large := found.pop(mainshock, None)) is None:
            continue
        for event, record in list(found.items()):
            shared = set(large.horizontals) & set(record.horizontals)
            if not shared or large.motion.oriented != record.motion.oriented:
                notes.append(f"Event {event} at {station} is left out: it shares no horizontal with the mainshock.")
                del found[event]
            elif len(shared) == 1:
                single.append(f"{event} at {station}")
        if found:
            main[station] = large
    if single:
        notes.append(f"{len(single)} records are compared on one horizontal alone: {listing(single)}.")
    if idle := sorted(records.keys() - main.keys()):
        notes.append(f"{listing(idle)}: not compared, for want of a usable record of the mainshock or a small event.")
    if unscaled := [station for station, record in main.items() if record.motion.unit in ("counts", "unknown")]:
        notes.append(
            f"{listing(unscaled)}: the unit is unknown, so substituted.mseed is not in m/s. Misfits need none."
        )
    return main


def _linearise(main: dict[str, Aligned], path: Path, context: Context, notes: list[str]) -> None:
    if (run := context.upstream.get(path)) is None:
        return
    if run.summary["kind"] != "soil":
        raise InputError(f"soil names {path}, which is a {run.summary['kind']} run. Give a soil experiment.")
    model = SoilModel.load(run.folder)
    if model.station is None:
        raise InputError(f"{path} does not say which station it is about. Set `station` there.")
    station = match_stations([model.station], main, "the stations that compare")[model.station]
    motion = main[station].motion
    if motion.sensor != "surface":
        raise InputError(f"{path} linearises the surface record, and `files` holds only the borehole's of {station}.")
    if (
        model.shaking
        and motion.timed
        and not -60 < model.shaking - motion.start.timestamp < motion.end - motion.start + 60
    ):
        raise InputError(f"The strong motion of {path} is another earthquake than the mainshock. Give it the same one.")
    if run.summary["status"] == "not_converged":
        notes.append(f"The soil run {path} has not converged, so the mainshock at {station} is linearised in doubt.")
    main[station] = replace(main[station], motion=model.linearise(motion), linearised=True)


def _check_candidates(candidates: pd.DataFrame, mainshock: pd.Series, notes: list[str]) -> None:
    if len(candidates) > MAX_EVENTS:
        raise InputError(f"There are {len(candidates)} candidates, and the limit is {MAX_EVENTS}. Narrow `select`.")
    if len(candidates) == 1:
        notes.append("There is one candidate, so nothing is sampled, and its being the best says nothing of its worth.")
    if large := list(candidates.index[candidates["magnitude"] > mainshock["magnitude"] - 0.5]):
        notes.append(
            f"{listing(large)}: not half a magnitude below the mainshock, so the phase holds its own rupture as well "
            "as the path and the site. `select.magnitude` leaves such events out."
        )


def _groups(
    given: dict[str, list[str]], known: Iterable[str], main: dict[str, Aligned], notes: list[str]
) -> dict[str, list[str]]:
    groups = {}
    for name, members in given.items():
        stations = list(dict.fromkeys(match_stations(members, known, "the records").values()))
        if any(station in main for station in stations):
            groups[name] = stations
        else:
            notes.append(f"The group {name} is left out: none of its stations is compared.")
    return groups


def _arrival_sources(records: list[Aligned], notes: list[str]) -> str:
    counts = Counter(record.source for record in records)
    sources = ", ".join(f"{count} from the {source}" for source, count in counts.most_common())
    if estimated := len(records) - counts["S pick"]:
        notes.append(
            f"The S arrivals of {estimated} of {len(records)} records are estimated, for want of picks ({sources}). "
            "records.csv says which; max_shift_s must cover their errors."
        )
    return sources
