"""The mainshock's amplitude with each small event's phase, against the mainshock itself, at one station.

The number N of independent pairs of samples follows from the duration and bandwidth of the observed wave, and is
typically 5 to 30, whatever the sampling rate. A `max_shift_s` of 0 switches the shift off.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, special

from bayes_seis.core.arrays import Array
from bayes_seis.physics.phase import independent_samples, phase_factor, time_frequency_misfits, waveform_error
from bayes_seis.studies.phase.frame import Aligned, Frame

SHIFTS_PER_SAMPLE = 8
_SIMILARITIES = np.linspace(0, 4, 321)  # Fisher's z of a correlation from 0 to 0.9993


@dataclass(frozen=True)
class Match:
    """One small event at one station. `velocity` is the substituted waveform, delayed by `shift` (s).

    `similarity` is Fisher's z of the correlation, with the shift and the noise integrated out.
    """

    components: str
    velocity: Array
    shift: float
    err: float
    envelope_misfit: float
    phase_misfit: float
    similarity: float


@dataclass(frozen=True)
class Comparison:
    """Every small event at one station. Waveforms are band-passed velocity in m/s, shaped (components, samples)."""

    frame: Frame
    window: slice
    components: str
    observed: Array
    independent: float
    matches: dict[str, Match]


def compare(
    mainshock: Aligned,
    small: dict[str, Aligned],
    frame: Frame,
    band: tuple[float, float],
    window_s: tuple[float, float],
    max_shift: float,
) -> Comparison:
    """Substitute each event's phase, and keep the shift, common to the components, that gives the least ERR."""
    spectrum = frame.spectrum(mainshock, mainshock.horizontals, "velocity") * frame.band_pass(band)
    observed, window = fft.irfft(spectrum, frame.samples) / frame.dt, frame.window(*window_s)
    reach = int(max_shift / frame.dt * SHIFTS_PER_SAMPLE)
    lags = np.arange(-reach, reach + 1)
    independent = independent_samples(observed[:, window])
    matches = {}
    for event, record in small.items():
        rows = [row for row, name in enumerate(mainshock.horizontals) if name in record.horizontals]
        components = "".join(mainshock.horizontals[row] for row in rows)
        seen = observed[rows]
        made = np.abs(spectrum[rows]) * phase_factor(frame.spectrum(record, components, "velocity")) / frame.dt
        product, power = _sliding_sums(made, seen, window, lags)
        shift = float(lags[np.argmin(power - 2 * product)] * frame.dt / SHIFTS_PER_SAMPLE)
        velocity = fft.irfft(made * np.exp(-2j * np.pi * frame.frequency * shift), frame.samples)
        envelope, phase = time_frequency_misfits(velocity, seen, frame.dt, band, window)
        matches[event] = Match(
            components,
            velocity,
            shift,
            float(waveform_error(velocity[:, window].ravel(), seen[:, window].ravel())),
            float(envelope),
            float(phase),
            similarity(2 * product / (power + np.sum(seen[:, window] ** 2)), independent),
        )
    return Comparison(frame, window, mainshock.horizontals, observed, independent, matches)


def _sliding_sums(spectrum: Array, observed: Array, window: slice, lags: Array) -> tuple[Array, Array]:
    """ΣSO and ΣS² inside the window, for each delay of S."""
    samples = observed.shape[-1]
    gate = np.zeros(samples)
    gate[window] = 1
    # S² has twice the bandwidth of S, which the frame's sampling leaves room for.
    squares = fft.rfft(np.sum(fft.irfft(spectrum, samples) ** 2, axis=0))
    crosses = [np.sum(fft.rfft(gate * observed) * spectrum.conj(), axis=0), fft.rfft(gate) * squares.conj()]
    product, power = SHIFTS_PER_SAMPLE * fft.irfft(crosses, SHIFTS_PER_SAMPLE * samples)[:, lags]
    return product, power


def similarity(concordance: Array, independent: float) -> float:
    """The posterior mean of z = artanh ρ, given 2ΣSO / (ΣS² + ΣO²) at each of the equally likely shifts.

    S and O are taken as N independent normal pairs of equal variance and correlation ρ ≥ 0. With the variance
    integrated out, the likelihood is (cosh ẑ / cosh(z - ẑ))^N, where ẑ is artanh of the concordance.
    """
    measured = np.arctanh(np.clip(concordance, -0.999, 0.999))[:, None]
    log_likelihood = independent * np.log(np.cosh(measured) / np.cosh(_SIMILARITIES - measured))
    return float(special.softmax(log_likelihood).sum(axis=0) @ _SIMILARITIES)
