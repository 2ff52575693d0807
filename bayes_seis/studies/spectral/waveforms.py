"""From a network's records to the spectra of their S waves and of the noise before them.

A missing arrival is predicted from the event's other picks, else from its origin time, else it is read from the record.
Clipped and dead records are left out.
"""

from collections.abc import Iterable
from contextlib import suppress

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.core.progress import track
from bayes_seis.formats.events import Picks, read_event_files, read_picks
from bayes_seis.formats.spectra import Spectra
from bayes_seis.measure.arrivals import estimate_arrivals
from bayes_seis.measure.motion import Motion
from bayes_seis.measure.travel_times import complete_arrivals
from bayes_seis.measure.window_spectra import USABLE_NYQUIST, acceleration_spectrum
from bayes_seis.studies.records import listing, load_motions, record_facts, require_si
from bayes_seis.studies.records.events import assign_events, origin_seconds
from bayes_seis.studies.records.picks import picked_times
from bayes_seis.studies.settings import frequency_values
from bayes_seis.studies.spectral.network import Network, read_network
from bayes_seis.studies.spectral.settings import MAX_FREQUENCIES, SpectralSettings

_HIGHEST_HZ = 32.0
_FEWEST_CYCLES = 4
_SHORTEST_NOISE = 0.25  # of the signal's window


def measure_network(settings: SpectralSettings, facts: dict[str, str], notes: list[str]) -> tuple[Spectra, Network]:
    """The spectra of every usable record. What was assumed or left out is added to `facts` and `notes`."""
    duration = settings.window_s[1] - settings.window_s[0]
    chosen = None if settings.frequency_hz is None else frequency_values(settings.frequency_hz)
    if chosen is not None and chosen.size > MAX_FREQUENCIES:
        raise InputError(f"frequency_hz has {chosen.size} frequencies. Give at most {MAX_FREQUENCIES}.")
    motions, said = load_motions(settings, required="NE", lowest_hz=0.5 / duration)
    notes += said
    require_si(motions)
    facts |= record_facts(motions)
    network = read_network(settings, {m.station: (m.latitude, m.longitude) for m in motions}, notes)
    located = [motion for motion in motions if motion.station in network.stations.index]
    found = _one_each(assign_events(located, network.events, notes, read_event_files(settings.events)), notes)
    if not found:
        raise InputError(f"No record belongs to a listed event and station. {listing(notes, ' ')}")
    found = dict(sorted(found.items(), key=lambda item: (network.events.index.get_loc(item[0][0]), item[0][1])))
    records = pd.DataFrame(list(found), columns=["event_id", "station"])
    records["rhyp_km"] = network.distances(records) / 1e3
    p_time, s_time = _arrivals(settings, records, list(found.values()), network, facts, notes)
    frequency = _default_frequencies(duration, motions) if chosen is None else chosen
    windows = track(list(zip(found.values(), p_time, s_time, strict=True)), "Measuring spectra")
    amplitude = np.array([_measure(settings, motion, p, s, frequency) for motion, p, s in windows])
    whole = np.isfinite(amplitude[:, 0, :2]).any(axis=2).all(axis=1)
    if not whole.all():
        names = listing(f"{event} at {station}" for event, station in records[~whole].to_numpy()[:, :2])
        notes.append(f"{(~whole).sum()} records do not hold the whole S window, and are left out: {names}.")
    if not whole.any():
        raise InputError(f"{notes[-1]} Check window_s, frequency_hz, the picks, and the zone of their times.")
    facts["S window"] = f"{duration:g} s from S {settings.window_s[0]:+g} s; {settings.smoothing}, on {settings.smooth}"
    return Spectra(records[whole].reset_index(drop=True), frequency, amplitude[whole]), network


def _one_each(assigned: Iterable[tuple[str, Motion]], notes: list[str]) -> dict[tuple[str, str], Motion]:
    """A surface sensor comes before a borehole's, and a station that has one never mixes the two."""
    pairs = list(assigned)
    at_surface = {motion.station for _, motion in pairs if motion.sensor == "surface"}
    found: dict[tuple[str, str], Motion] = {}
    spare = []
    for event, motion in pairs:
        below = motion.sensor != "surface" and motion.station in at_surface
        if below or found.setdefault((event, motion.station), motion) is not motion:
            spare.append(motion.label)
    if spare:
        notes.append(f"{len(spare)} records of a second sensor are left out: {listing(spare)}. `channels` chooses.")
    return found


def _default_frequencies(duration: float, motions: list[Motion]) -> Array:
    lowest, highest = _FEWEST_CYCLES / duration, min(_HIGHEST_HZ, USABLE_NYQUIST / (2 * min(m.dt for m in motions)))
    steps = np.arange(np.ceil(4 * np.log2(lowest) - 1e-6), np.floor(4 * np.log2(highest) + 1e-6) + 1)
    if steps.size < 3:
        raise InputError(
            f"window_s lasts {duration:g} s, too short for these records. Lengthen it, or give frequency_hz."
        )
    return 2 ** (steps[-MAX_FREQUENCIES:] / 4)


def _picks(settings: SpectralSettings) -> Picks | None:
    if settings.picks is not None:
        return read_picks(settings.picks, time_zone=settings.time_zone)
    with suppress(InputError):  # most catalogues hold none
        return read_picks(settings.events, time_zone=settings.time_zone)
    return None


def _picked_times(picks: Picks | None, records: pd.DataFrame, notes: list[str]) -> Array:
    """P and S in POSIX seconds, shaped (2, records)."""
    if picks is None:
        return np.full((2, len(records)), np.nan)
    notes += picks.warnings
    return picked_times(picks, records, notes).to_numpy().T


def _arrivals(
    settings: SpectralSettings,
    records: pd.DataFrame,
    motions: list[Motion],
    network: Network,
    facts: dict[str, str],
    notes: list[str],
) -> tuple[Array, Array]:
    """P and S in s after each record's start: picked, else predicted, else read from the record."""
    picked_p, picked_s = _picked_times(_picks(settings), records, notes)
    origin = origin_seconds(network.events.loc[records["event_id"]])
    if not (origin[np.isfinite(origin)] % 60).any():
        origin = np.full(origin.size, np.nan)  # cut to the minute, as NIED's are
    distance = records["rhyp_km"].to_numpy() * 1e3
    times = complete_arrivals(records["event_id"].to_numpy(), distance, picked_p, picked_s, origin, settings.vs_m_s)
    p_time, s_time = times - np.array([motion.start.timestamp if motion.timed else np.nan for motion in motions])
    read = np.isnan(s_time)
    for at in np.flatnonzero(read):
        onset, s_time[at] = estimate_arrivals(motions[at])
        p_time[at] = 0.0 if onset is None else onset
    picked = np.count_nonzero(np.isfinite(picked_s) & ~read)
    facts["S arrivals"] = (
        f"{picked} picked, {len(read) - picked - read.sum()} predicted, {read.sum()} read from the records"
    )
    if not picked:
        notes.append(f"S arrivals: {facts['S arrivals']}. Give `picks`, or a window_s long enough for their errors.")
    return p_time, s_time


def _measure(settings: SpectralSettings, motion: Motion, p_time: float, s_time: float, frequency: Array) -> Array:
    """Signal and noise, shaped (2, components, frequencies). Short noise is scaled to the signal's length."""
    count = round((settings.window_s[1] - settings.window_s[0]) / motion.dt)
    first = round((s_time + settings.window_s[0]) / motion.dt)
    quiet = min(round((p_time - settings.noise_gap_s) / motion.dt), first)
    signal = motion.data[:, first : first + count] if first >= 0 else motion.data[:, :0]
    noise = motion.data[:, max(quiet - count, 0) : max(quiet, 0)]
    amplitude = np.full((2, 3, frequency.size), np.nan)
    for spectrum, window, fewest in zip(amplitude, (signal, noise), (count, _SHORTEST_NOISE * count), strict=True):
        if window.shape[1] >= max(fewest, 4):
            spectrum[:] = np.sqrt(count / window.shape[1]) * acceleration_spectrum(
                window,
                motion.dt,
                frequency,
                quantity=motion.quantity,
                taper=settings.taper,
                smoothing=settings.smoothing.window,
                bandwidth=settings.smoothing.bandwidth,
                power=settings.smooth == "power",
            )
    return amplitude
