"""Dispersion curves from f-k peaks.

Of Geopsy's .max peaks, the strongest valid one of each block goes through the same outlier rule and limits, at the
file's own frequencies.

A segment is 50 periods long, under a Hann taper, and a frame holds 4N segments for N stations. If the records give
fewer than `fk.min_frames` frames, segments overlap by half and then 3 or 5 neighbouring frequencies (±3 or ±6 %) are
averaged; a warning says so. Peaks further than a factor of 1.25 from the densest velocity are outliers, and a frequency
needs half of its peaks and at least three. Arrays pool their kept peaks.
"""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, fields
from functools import partial

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.measure.array import branch as reasons
from bayes_seis.measure.array.beams import strongest_peaks
from bayes_seis.measure.array.branch import Branch, map_frequencies, pilot_frequencies
from bayes_seis.measure.array.exclusions import by_band
from bayes_seis.measure.array.layout import FEWEST_STATIONS, ArrayLimits, array_limits, is_line
from bayes_seis.measure.array.spectra import ArrayRecords, Segments, Sensors, is_leakage, segment_spectra, unit_power
from bayes_seis.measure.exclusion import EXCLUDED, Exclusion, within

FEWEST_FRAMES = 3
KEPT, OUTLIER, ZERO_SLOWNESS, LEFT_OUT = "kept", "outlier", "zero slowness", "frequency left out"
SCATTERED = "fewer than half of the peaks agree"
CURVE_COLUMNS = ("frequency_hz", "velocity_m_s", "std_m_s", "count", "sigma_ln")
PEAK_COLUMNS = ("frequency_hz", "time_s", "velocity_m_s", "back_azimuth_deg", "status")
# Lines and overlap, from the published procedure to what the shortest records need.
_AVERAGING = ((1, False), (1, True), (3, True), (5, True))
# A wavenumber under this share of k_min is zero to within the search's noise.
_ZERO = 0.05
# The beam gain's excess over 1, in standard deviations of incoherent noise: to be reported, and to start a branch
# that is already beyond the aliasing limit.
_COHERENT, _STRONG = 3.5, 7.0
# The squared coherence of the whole record, over that of noise.
_LASTING = 2.5


@dataclass(frozen=True, kw_only=True)
class FkOptions:
    """How f-k is done. The defaults are the published procedure, while the records give `min_frames` frames."""

    capon: bool = True
    segment_periods: float = 50.0
    segments_per_station: int = 4
    min_frames: int = 10
    outlier_factor: float = 1.25

    def __post_init__(self) -> None:
        least = {"segment_periods": 10, "segments_per_station": 2, "min_frames": FEWEST_FRAMES, "outlier_factor": 1.01}
        for name, bound in least.items():
            if not getattr(self, name) >= bound:
                raise InputError(f"{name} is {getattr(self, name)}. Give at least {bound}.")


@dataclass(frozen=True)
class FramePeaks:
    """One peak a frame at one frequency: its time (s), wavenumber (rad/m) and back azimuth (degrees).

    `significance` is the median beam's height above incoherent noise, in standard deviations.
    """

    frequency: float
    time: Array
    wavenumber: Array
    back_azimuth: Array
    significance: float = np.inf
    lines: int = 1
    overlap: bool = False


@dataclass(frozen=True)
class FkCurve:
    """One array's result for one wave: the curve, every peak with its status, and why frequencies were left out.

    `averaging` lists the frequencies at which short records needed overlap, and over how many lines they were averaged.
    """

    curve: pd.DataFrame
    peaks: pd.DataFrame
    left_out: pd.DataFrame
    averaging: pd.DataFrame


def measure_fk(
    records: ArrayRecords, frequency: Array, options: FkOptions, task: str, exclusions: Sequence[Exclusion] = ()
) -> dict[str, FkCurve]:
    """Rayleigh velocity from the verticals, and Love velocity from the horizontals."""
    boxes = [rule for rule in exclusions if rule.is_box]
    parts = defaultdict(list)
    for part, band in by_band(records, frequency, exclusions, FEWEST_STATIONS["fk"]):
        for wave, limits in fk_limits(part).items():
            measure = partial(frame_peaks, part.by_wave[wave], limits=limits, options=options)
            pilots = pilot_frequencies(limits.trusted[0], band.max())
            found = map_frequencies(measure, [*band, *pilots], f"{task}: {wave.capitalize()} waves")
            judged = judge_peaks(found[: band.size], found[band.size :], limits, options.outlier_factor, boxes)
            parts[wave].append(judged)
    return {wave: _joined(curves) for wave, curves in parts.items()}


def _joined(curves: Sequence[FkCurve]) -> FkCurve:
    """Curves of different frequencies as one."""

    def joined(name: str) -> pd.DataFrame:
        tables = [getattr(curve, name) for curve in curves]
        whole = pd.concat([table for table in tables if len(table)] or tables)
        return whole.sort_values("frequency_hz", kind="stable", ignore_index=True)

    return FkCurve(*(joined(field.name) for field in fields(FkCurve)))


def fk_limits(records: ArrayRecords) -> dict[str, ArrayLimits]:
    """The limits for each wave. Horizontals that lie on one line give no Love waves."""
    usable = {wave: s for wave, s in records.by_wave.items() if wave == "rayleigh" or not is_line(s.points)}
    return {wave: array_limits(*sensors.points.T) for wave, sensors in usable.items()}


def frame_peaks(sensors: Sensors, frequency: float, limits: ArrayLimits, options: FkOptions) -> FramePeaks:
    """The strongest peak of each frame."""
    spectra = options.segments_per_station * len(sensors.names)
    segments, size, overlap = _enough_frames(sensors, frequency, spectra, options)
    frames = len(segments) // size
    if not frames or is_leakage(sensors, frequency, options.segment_periods):
        return FramePeaks(frequency, np.empty(0), np.empty(0), np.empty(0))
    coherence = unit_power(segments.cross_spectra(frames, size), sensors.components)
    vector, gain = strongest_peaks(coherence, sensors.points, limits, options.capon)
    return FramePeaks(
        frequency,
        segments.times[: frames * size].reshape(frames, size).mean(axis=1),
        np.linalg.norm(vector, axis=1),
        np.degrees(np.arctan2(-vector[:, 1], -vector[:, 0])) % 360,
        _significance(coherence, gain, spectra),
        segments.values.shape[1],
        overlap,
    )


def _significance(coherence: Array, gain: Array, spectra: int) -> float:
    """A wide search finds fair peaks in noise too, but their coherence does not last from frame to frame."""
    height = float((np.median(gain) - 1) * np.sqrt(spectra))
    lasting = np.abs(coherence.mean(axis=0)[np.triu_indices(coherence.shape[-1], 1)]) ** 2
    return height if height > _STRONG or lasting.mean() * spectra * len(gain) > _LASTING else 0.0


def _enough_frames(sensors: Sensors, frequency: float, spectra: int, options: FkOptions) -> tuple[Segments, int, bool]:
    """Segments with the least averaging that gives enough frames, and how many of them make a frame."""
    most = sensors.duration * frequency / options.segment_periods
    for lines, overlap in _AVERAGING:
        size = -(-spectra // lines)
        if most * (1 + overlap) < options.min_frames * size and (lines, overlap) != _AVERAGING[-1]:
            continue
        segments = segment_spectra(sensors, frequency, options.segment_periods, lines, overlap)
        if len(segments) >= options.min_frames * size:
            break
    return segments, size, overlap


def judge_peaks(
    wanted: Sequence[FramePeaks],
    pilots: Sequence[FramePeaks],
    limits: ArrayLimits,
    outlier_factor: float,
    exclusions: Sequence[Exclusion] = (),
) -> FkCurve:
    """Drop the peaks that `exclusions` hold, then outliers, then the frequencies that the array does not resolve.

    The limits apply to the mean and not to each peak, which would bias the curve where it nears them.
    """
    guide = [_pilot_velocity(peaks, limits, outlier_factor, exclusions) for peaks in pilots]
    branch = Branch.follow(np.array([peaks.frequency for peaks in pilots]), np.array(guide), limits.trusted)
    tables, left_out = [], []
    for peaks in wanted:
        velocity, status, mean, reason = _cluster(peaks, limits, outlier_factor, exclusions)
        if reason not in (reasons.TOO_SHORT, EXCLUDED) and branch.has_left(peaks.frequency):
            reason = reasons.ALIASED
        if reason := reason or branch.objection(peaks.frequency, mean):
            left_out.append((peaks.frequency, reason))
            status[status == KEPT] = LEFT_OUT
        direction = np.where(status == ZERO_SLOWNESS, np.nan, peaks.back_azimuth)
        tables.append((np.full(velocity.size, peaks.frequency), peaks.time, velocity, direction, status))
    table = pd.DataFrame(dict(zip(PEAK_COLUMNS, map(np.concatenate, zip(*tables, strict=True)), strict=True)))
    curve = pooled_curve(table)
    shortened = [(p.frequency, p.lines) for p in wanted if p.overlap and p.frequency in curve["frequency_hz"].array]
    return FkCurve(
        curve,
        table,
        pd.DataFrame(left_out, columns=["frequency_hz", "reason"]),
        pd.DataFrame(shortened, columns=["frequency_hz", "lines"]),
    )


def pooled_curve(peaks: pd.DataFrame) -> pd.DataFrame:
    """The geometric mean and the scatter of the kept peaks of one or several arrays."""
    kept = peaks[peaks["status"] == KEPT]
    logs = np.log(kept["velocity_m_s"]).groupby(kept["frequency_hz"].to_numpy())
    velocity, sigma = np.exp(logs.mean()), logs.std()
    columns = (velocity.index, velocity, velocity * sigma, logs.size(), sigma)
    return pd.DataFrame(dict(zip(CURVE_COLUMNS, map(np.asarray, columns), strict=True)))


def _pilot_velocity(
    peaks: FramePeaks, limits: ArrayLimits, outlier_factor: float, exclusions: Sequence[Exclusion]
) -> float:
    # A band that is excluded at all velocities still shows where the curve runs, and so where its aliases begin.
    guiding = [rule for rule in exclusions if rule.velocity or rule.time]
    *_, mean, reason = _cluster(peaks, limits, outlier_factor, guiding)
    # Peaks of noise crowd at the rim of the search, and must not pass for a slow wave there.
    doubtful = 2 * np.pi * peaks.frequency / mean > limits.trusted[1] and not _STRONG < peaks.significance < np.inf
    return np.nan if reason or doubtful else mean


def _cluster(
    peaks: FramePeaks, limits: ArrayLimits, outlier_factor: float, exclusions: Sequence[Exclusion]
) -> tuple[Array, Array, float, str]:
    """Each peak's velocity and status, the mean of those kept, and the reason if that is no measurement."""
    moving = peaks.wavenumber > _ZERO * limits.k_min
    velocity = 2 * np.pi * peaks.frequency / np.where(moving, peaks.wavenumber, np.nan)
    status = np.where(moving, OUTLIER, ZERO_SLOWNESS).astype(object)
    if velocity.size < FEWEST_FRAMES:
        return velocity, status, np.nan, reasons.TOO_SHORT
    for rule in exclusions:
        status[rule.holds(peaks.frequency, velocity) & within(rule.time, peaks.time)] = EXCLUDED
    counted = int((status != EXCLUDED).sum())
    if counted < FEWEST_FRAMES:
        return velocity, status, np.nan, EXCLUDED
    moving &= status != EXCLUDED
    if 2 * moving.sum() <= counted:
        return velocity, status, np.nan, "the peaks lie at zero slowness"
    logs, reach = np.log(velocity), np.log(outlier_factor)
    ordered = np.sort(logs[moving])
    ends = np.searchsorted(ordered, ordered + reach, side="right")
    first = np.argmax(ends - np.arange(ordered.size))
    kept = moving & (np.abs(logs - np.median(ordered[first : ends[first]])) <= reach)
    status[kept] = KEPT
    agreed = kept.sum() >= max(FEWEST_FRAMES, counted / 2)
    reason = reasons.INCOHERENT if peaks.significance < _COHERENT else "" if agreed else SCATTERED
    return velocity, status, float(np.exp(logs[kept].mean())), reason
