"""One window for each earthquake's record, screened against the noise before it.

An S window lasts `window_s`, of which 5 % precedes the arrival, and ends early if the record does. An earthquake counts
at the frequencies where both its horizontal and its vertical are `min_snr` times the noise before P, and is rejected if
under a fifth pass.
"""

from dataclasses import dataclass

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.measure.hv.spectra import KEPT, Spectra, WindowRatios
from bayes_seis.measure.motion import Motion

_LEAD = 0.05  # of an S window lies before the arrival, under the usual taper
_GUARD_S = 0.5  # between the noise and P
_SHORTEST_NOISE_S = 2.0
_FEWEST_SAMPLES = 16


@dataclass(frozen=True)
class Cut:
    """Where a record's signal and noise lie, in s after its start. Without noise, nothing is screened."""

    signal: tuple[float, float]
    noise: tuple[float, float] | None


def cut_for(motion: Motion, p: float | None, s: float | None, duration: float | None) -> Cut:
    """`duration` of S wave, or the whole record if that is None, and as much noise before P as there is signal."""
    length = motion.data.shape[1] * motion.dt
    start, end = (0.0, length) if duration is None or s is None else (s - _LEAD * duration, s + (1 - _LEAD) * duration)
    start, end = max(start, 0.0), min(end, length)
    if p is None or p - _GUARD_S < _SHORTEST_NOISE_S:
        return Cut((start, end), None)
    return Cut((start, end), (max(p - _GUARD_S - max(end - start, _SHORTEST_NOISE_S), 0.0), p - _GUARD_S))


def earthquake_window(motion: Motion, event: str, cut: Cut, spectra: Spectra, min_snr: float) -> WindowRatios:
    """The ratio at the frequencies where both the horizontal and the vertical stand `min_snr` above their noise."""
    size = spectra.frequency.size
    ln_ratio, powers = np.full((1, size), np.nan, dtype=np.float32), np.zeros((1, 4, size), dtype=np.float32)
    signal, verdict = _samples(motion, cut.signal), KEPT
    if signal.shape[-1] < _FEWEST_SAMPLES:
        verdict = "too-short"
    elif np.isnan(signal).any():
        verdict = "gap"
    else:
        ln_ratio, power = spectra.measure(signal, motion.dt)
        powers = spectra.levelled(power)
        noise = _samples(motion, cut.noise or (0, 0))
        if min_snr and noise.shape[-1] >= _FEWEST_SAMPLES and not np.isnan(noise).any():
            excess = power - min_snr**2 * spectra.measure(noise, motion.dt)[1]
            resolved = np.isfinite(ln_ratio).sum()
            ln_ratio[(excess[:, 0] + excess[:, 1] < 0) | (excess[:, 2] < 0)] = np.nan
            # Scattered frequencies that pass are noise that happened to be loud.
            if np.isfinite(ln_ratio).sum() < 0.2 * resolved:
                verdict = "signal-to-noise"
    start, duration = motion.start.timestamp + cut.signal[0], cut.signal[1] - cut.signal[0]
    rejected, events = np.array([verdict], dtype=object), np.array([event], dtype=object)
    return WindowRatios(
        motion.station, np.array([start]), np.array([duration]), ln_ratio, powers, rejected, events, motion.oriented
    )


def _samples(motion: Motion, span: tuple[float, float]) -> Array:
    return motion.data[None, :, round(span[0] / motion.dt) : round(span[1] / motion.dt)]
