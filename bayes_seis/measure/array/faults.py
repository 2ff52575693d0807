"""Faults that show only when an array's stations are compared.

Verticals and horizontals are judged apart, and everything left out is named in a warning. A transient is 2 s that are
20 times louder than the station's median, beyond any rise of the whole array; that time is left out. A station is left
out if its polarity is opposite to the majority's at the lowest frequencies at which the array moves as one, if it is
coherent with no other station at any frequency while the others are, or if it is usable for under half of the array's
time. Horizontals that are over 25° from the majority's at those frequencies are left out.
"""

from dataclasses import replace

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.measure.array.spectra import Sensors, segment_spectra, unit_power
from bayes_seis.measure.screens import runs

TRANSIENT_RATIO = 20.0
LARGEST_TURN_DEG = 25.0
_BLOCK_S = 2.0
_LISTED = 5
# Signs and directions are compared at the lowest frequencies at which the array moves as one.
_PERIODS, _FEWEST_SEGMENTS, _MOST_SEGMENTS, _LOWEST_HZ = 8, 24, 5000, 0.1
_AS_ONE, _VOTES = 0.85, 4


def screen(sensors: Sensors, group: str, notes: list[str]) -> Sensors:
    """Blank the transients in place, and leave out stations that are mostly absent, reversed, turned or unrelated."""
    missing = absent(_blank_transients(sensors, group, notes))
    faults = dict.fromkeys(np.array(sensors.names)[missing], "usable for under half of the array's time")
    rest = sensors.without(list(faults))
    if len(rest.names) > 2:
        faults |= _disagreeing(rest)
    subject = "vertical of {} is" if group == "vertical" else "horizontals of {} are"
    notes += [f"The {subject.format(name)} left out: {fault}." for name, fault in faults.items()]
    return sensors.without(list(faults))


def absent(available: Array, lengths: Array | float = 1.0) -> Array:
    """Which stations miss over half of the time in which most record; `available` is shaped (stations, times)."""
    weight = lengths * (available.mean(axis=0) > 0.5)
    return available @ weight < weight.sum() / 2


def _blank_transients(sensors: Sensors, group: str, notes: list[str]) -> Array:
    """Blocks far louder than the station's habit, while the array is not, become NaN. Returns the usable blocks."""
    size = max(4, round(_BLOCK_S * sensors.sampling_rate))
    levels = np.array([_block_levels(samples, size) for samples in sensors.samples])
    known = np.ma.masked_invalid(levels)
    if known.count():
        relative = known / np.ma.median(known, axis=1, keepdims=True)
        loud = (relative > TRANSIENT_RATIO * np.ma.maximum(1, np.ma.median(relative, axis=0))).filled(False)
        for name, samples, flags in zip(sensors.names, sensors.samples, loud, strict=True):
            stretches = runs(flags) * size
            for first, stop in stretches:
                samples[:, first:stop] = np.nan
            if len(stretches):
                notes.append(_transient_note(name, group, stretches / sensors.sampling_rate))
        levels[loud] = np.nan
    return np.isfinite(levels)


def _transient_note(name: str, group: str, stretches: Array) -> str:
    times = ", ".join(f"{first:.0f}-{last:.0f}" for first, last in stretches[:_LISTED])
    more = f" and {len(stretches) - _LISTED} more times" if len(stretches) > _LISTED else ""
    return (
        f"{name} alone has {group} transients at {times} s{more}; those {np.diff(stretches).sum():.0f} s are skipped."
    )


def _block_levels(samples: Array, size: int) -> Array:
    """The root mean square of the differences, which offsets and drift do not enter."""
    blocks = samples.shape[1] // size
    power = np.zeros(blocks)
    for channel in samples:
        steps = np.diff(channel[: blocks * size].reshape(blocks, size))
        power += np.einsum("ij,ij->i", steps, steps, dtype=float)
    return np.sqrt(power)


def _disagreeing(sensors: Sensors) -> dict[str, str]:
    count, matrices = len(sensors.names), _low_coherences(sensors)
    if not len(matrices):
        return {}
    faults: dict[int, str] = {}
    blocks = matrices.real.reshape(-1, sensors.components, count, sensors.components, count)
    if sensors.components == 2:
        turning = (blocks[:, 0, :, 0] + blocks[:, 1, :, 1] + 1j * (blocks[:, 0, :, 1] - blocks[:, 1, :, 0])) / 2
        turn = np.degrees(np.angle(_common_motion(turning)))
        for index in np.flatnonzero(np.abs(turn).min(axis=0, initial=180) > LARGEST_TURN_DEG) if len(turn) else ():
            faults[int(index)] = f"turned about {np.median(np.abs(turn[:, index])):.0f}° from the other stations"
    for component, channel in enumerate(("north ", "east ") if sensors.components == 2 else ("",)):
        loading = _common_motion(unit_power(blocks[:, component, :, component], 1))
        for index in np.flatnonzero((loading < 0).all(axis=0) & (loading.mean(axis=0) < -0.5)) if len(loading) else ():
            faults[int(index)] = f"{channel}polarity reversed against the other stations"
    likeness = np.abs(matrices).reshape(blocks.shape).max(axis=(1, 3)) * (1 - np.eye(count))
    best = np.sort(likeness.max(axis=2), axis=0)[-2:].mean(axis=0)
    for index in np.flatnonzero((best < 0.45) & (np.median(best) > _AS_ONE)):
        faults[int(index)] = "not coherent with any other station (check the sensor, its clock and its coordinates)"
    return {sensors.names[index]: fault for index, fault in sorted(faults.items())}


def _low_coherences(sensors: Sensors) -> Array:
    """Coherence matrices every half octave, ascending."""
    lowest = max(_LOWEST_HZ, _PERIODS * _FEWEST_SEGMENTS / sensors.duration)
    matrices = []
    for frequency in 2 ** np.arange(np.log2(lowest), np.log2(0.3 * sensors.sampling_rate), 0.5):
        part = _middle(sensors, _MOST_SEGMENTS * _PERIODS / frequency)
        segments = segment_spectra(part, frequency, _PERIODS, 1, overlap=True)
        if len(segments) >= _FEWEST_SEGMENTS:
            matrices.append(unit_power(segments.cross_spectra(1, len(segments))[0], sensors.components))
    return np.array([matrix for matrix in matrices if np.isfinite(matrix).all()])


def _middle(sensors: Sensors, seconds: float) -> Sensors:
    """All of a long record, in segments this short, would take more memory than its samples."""
    spare = max(0, int((sensors.duration - seconds) * sensors.sampling_rate / 2))
    return replace(sensors, samples=tuple(samples[:, spare : samples.shape[1] - spare] for samples in sensors.samples))


def _common_motion(coherences: Array) -> Array:
    """Each station's share in the array's common motion, relative to the majority: (frequencies, stations)."""
    values, vectors = np.linalg.eigh(coherences)
    loading = vectors[..., -1] * np.sqrt(values[:, -1:])
    loading = loading[np.median(np.abs(loading), axis=1) > _AS_ONE][:_VOTES]
    if len(loading) < 2:
        return loading[:0]
    # The station nearest to all others stands for the majority.
    typical = np.abs(loading[:, :, None] - loading[:, None]).sum(axis=(0, 2)).argmin()
    return loading * np.sign(loading[:, typical, None]).conj()
