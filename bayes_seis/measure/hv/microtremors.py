"""Cutting continuous records into windows, and the rules that reject some.

`sta-lta` rejects a window in which the 1 s over the 30 s centred mean of the absolute amplitude leaves 0.1 to 4, on any
component. `amplitude` rejects a window ten times stronger than the record's median one: long transients, which STA/LTA
misses.
"""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError, suggest
from bayes_seis.measure.filters import detrend
from bayes_seis.measure.hv.spectra import KEPT, Spectra, WindowRatios
from bayes_seis.measure.motion import Motion
from bayes_seis.measure.screens import runs

RULES = ("sta-lta", "amplitude", "unstable-hours")
MAX_VALUES = 20_000_000  # windows times frequencies, in one record

_CHUNK_SAMPLES = 100_000
_FEWEST_HOURS = 3
_FEWEST_WINDOWS_AN_HOUR = 5


@dataclass(frozen=True)
class Rejection:
    """The rules in force and their limits."""

    rules: Collection[str] = RULES
    short_s: float = 1.0
    long_s: float = 30.0
    sta_lta: tuple[float, float] = (0.1, 4.0)
    amplitude_factor: float = 10.0
    hour_factor: float = 1.5

    def __post_init__(self) -> None:
        for rule in self.rules:
            if rule not in RULES:
                raise InputError(f"Unknown rule '{rule}'. {suggest(rule, RULES)}")


def microtremor_windows(motion: Motion, duration: float, spectra: Spectra, rejection: Rejection) -> WindowRatios:
    """Windows laid end to end between the gaps, judged by the rules that look at one record."""
    if not 16 * motion.dt <= duration < np.inf:
        raise InputError(f"A window of {duration:g} s holds under 16 samples of {motion.station}. Make it longer.")
    count = round(duration / motion.dt)
    stretches = runs(np.isfinite(motion.data.sum(axis=0)))
    first = np.concatenate([[], *(np.arange(start, stop - count + 1, count) for start, stop in stretches)]).astype(int)
    if first.size * spectra.frequency.size > MAX_VALUES:
        raise InputError(
            f"{motion.station} has {first.size} windows at {spectra.frequency.size} frequencies, over the limit of "
            f"{MAX_VALUES:,} values. Use fewer frequencies or longer windows."
        )
    ln_ratio = np.empty((first.size, spectra.frequency.size), dtype=np.float32)
    powers = np.empty((first.size, 4, spectra.frequency.size), dtype=np.float32)
    amplitude = np.empty((first.size, 3))
    step = max(1, _CHUNK_SAMPLES // count)  # so that a chunk stays in the processor's cache
    for at in range(0, first.size, step):
        chunk = slice(at, at + step)
        windows = sliding_window_view(motion.data, count, axis=1).swapaxes(0, 1)[first[chunk]]
        ln_ratio[chunk], power = spectra.measure(windows, motion.dt)
        powers[chunk] = spectra.levelled(power)
        if "amplitude" in rejection.rules:
            amplitude[chunk] = detrend(windows[..., ::4]).std(axis=-1)
    rejected = np.full(first.size, KEPT, dtype=object)
    if first.size and "sta-lta" in rejection.rules:
        rejected[_triggered(motion, first, count, rejection)] = "sta-lta"
    if first.size and "amplitude" in rejection.rules:
        rejected[(amplitude > rejection.amplitude_factor * np.median(amplitude, axis=0)).any(axis=1)] = "amplitude"
    start, length = motion.start.timestamp + first * motion.dt, np.full(first.size, count * motion.dt)
    events = np.full(first.size, "", dtype=object)
    return WindowRatios(motion.station, start, length, ln_ratio, powers, rejected, events, motion.oriented)


def _triggered(motion: Motion, first: Array, count: int, rejection: Rejection) -> Array:
    """Flags for the windows in which STA/LTA leaves its limits on any component."""
    block = max(1, min(round(rejection.short_s / motion.dt / 4), count))
    short, long = (max(1, round(span / (block * motion.dt))) for span in (rejection.short_s, rejection.long_s))
    outside = np.zeros(motion.data.shape[1] // block, dtype=bool)
    for samples in motion.data:
        blocks = samples[: outside.size * block].reshape(-1, block)
        offset = _running_mean(blocks.mean(axis=1, dtype=float), long)
        size = np.abs(blocks - offset.astype(blocks.dtype)[:, None]).mean(axis=1, dtype=float)
        average, background = _running_mean(size, short), _running_mean(size, long)
        outside |= (average < rejection.sta_lta[0] * background) | (average > rejection.sta_lta[1] * background)
    before = np.concatenate([[0], np.cumsum(outside)])
    return before[(first + count) // block] > before[-(-first // block)]


def _running_mean(values: Array, width: int) -> Array:
    """A centred mean that skips NaN."""
    known = np.isfinite(values)
    width = min(width, 2 * values.size)
    weight = uniform_filter1d(known.astype(float), width, mode="constant")
    total = uniform_filter1d(np.where(known, values, 0), width, mode="constant")
    return np.where(known, total / np.maximum(weight, 0.5 / width), np.nan)


def reject_unstable_hours(windows: WindowRatios, frequency: Array, factor: float) -> None:
    """Mark the hours whose mean curve, over some octave, departs from the median hour's by more than `factor`.

    The departure must also exceed four standard errors. Hours count from the first window; at least three are needed.
    """
    resolved = np.isfinite(windows.ln_ratio[windows.kept]).all(axis=0)
    if not (windows.kept.any() and resolved.any()):
        return
    octaves = np.log2(frequency[resolved])
    inside = np.abs(octaves[:, None] - np.arange(octaves[0] + 0.5, max(octaves[-1], octaves[0] + 0.75), 0.5)) <= 0.5001
    inside = inside[:, inside.any(axis=0)]
    bands = windows.ln_ratio[:, resolved] @ (inside / inside.sum(axis=0))
    hour = (windows.start - windows.start.min()) // 3600
    members = {value: windows.kept & (hour == value) for value in np.unique(hour)}
    full = [bands[flags] for flags in members.values() if flags.sum() >= _FEWEST_WINDOWS_AN_HOUR]
    if len(full) < _FEWEST_HOURS:
        return
    usual = np.median([values.mean(axis=0) for values in full], axis=0)
    scatter = np.median([values.std(axis=0, ddof=1) for values in full], axis=0)
    for flags in filter(np.any, members.values()):
        limit = np.maximum(np.log(factor), 4 * scatter / np.sqrt(flags.sum()))
        if (np.abs(bands[flags].mean(axis=0) - usual) > limit).any():
            windows.rejected[flags] = "unstable-hours"
