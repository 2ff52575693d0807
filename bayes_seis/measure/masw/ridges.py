"""Every ridge of a shot's dispersion image, and the rules that cut parts of them.

A point is cut as near field if the line's middle is under 1.5 wavelengths from the source, or the wave is longer than
the line. It is aliased if the wavelength is under 0.8 spacings, or if its ridge starts under one spacing or is as steep
as an alias; with uneven spacing, the first high side lobe of the line's response sets the limit. It is not from the
source if the wavenumber hardly grows with frequency, as for noise and the aliases of reflections. A ridge above 20 Hz
that stays within 322-358 m/s is the air wave.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.measure.exclusion import EXCLUDED, Exclusion
from bayes_seis.measure.masw.image import STEPS_IN_RESOLUTION, USABLE_BAND, Beam, Line, levelled_spectra, refined
from bayes_seis.measure.masw.shots import FEWEST_CHANNELS, Shot

KEPT, NEAR_FIELD, ALIASED, NOT_OUTWARD, AIR_WAVE = "kept", "near field", "aliased", "not from the source", "air wave"
COLUMNS = ("frequency_hz", "velocity_m_s", "power_share", "fit_error", "rank", "status", "ridge_octaves")

_WAVES_A_FREQUENCY = 3
# The chance that noise alone gives a peak at one frequency. A ridge needs a run of them.
_FALSE_ALARM = 0.05
_LEAST_SHARE = 0.05
# A peak's alias counts beside it if it has this share of its height.
_TWIN_HEIGHT = 0.6
# A ridge spans at least this ratio of frequencies, and this many independent Fourier lines.
_SHORTEST_RIDGE_RATIO, _SHORTEST_RIDGE_LINES = 1.1, 2.0
# A ridge may miss this many steps of the ladder, and move by this share of the resolution in one step.
_LONGEST_GAP, _LINK_REACH = 2, 0.5
# A ridge's slope is taken over this ratio of frequencies to each side. Its peaks wander by a share of the resolution.
_SLOPE_RATIO, _WANDER = 1.08, 0.3
# Bounds on group over phase velocity. A true wave stays under the second, and is seldom over the first.
_PLAUSIBLE_GROUP_RATIO, _IMPOSSIBLE_GROUP_RATIO = 1.2, 3.0
# A ridge is smoothed over a band whose standard deviation in ln(frequency) is this many times its relative error, up
# to a limit. The bend of a steep dispersion curve then biases it by under half that error.
_BAND_OVER_ERROR, _WIDEST_BAND = 3.0, 0.12
_LEAST_NOISE = 1e-3
# Sound in air from -15 to 45 °C. Geophones feel it only at the higher frequencies.
_SOUND_M_S, _LOWEST_SOUND_HZ = (322.0, 358.0), 20.0


@dataclass(frozen=True, kw_only=True)
class MaswOptions:
    """The rules of the measurement. `velocity` is the range that is searched, in m/s.

    A point is in the near field if the middle of the line is under `near_field` wavelengths from the source.
    `shortest_wavelength` is in units of the spacing of an even line.
    """

    velocity: tuple[float, float] = (40.0, 2500.0)
    near_field: float = 1.5
    shortest_wavelength: float = 0.8
    cut_air_wave: bool = True


@dataclass(frozen=True)
class Ridge:
    """Peaks at ascending frequencies (Hz): their wavenumber (rad/m), share of the power, and rank (0 is highest)."""

    frequency: Array
    wavenumber: Array
    share: Array
    rank: Array


def longest_wavelength(offsets: Array, options: MaswOptions) -> float:
    """In m: clear of the near field, and no longer than the line."""
    return float(min((offsets[0] + offsets[-1]) / 2 / options.near_field, np.ptp(offsets)))


def shortest_wavelength(offsets: Array, options: MaswOptions) -> float:
    """In m."""
    return options.shortest_wavelength * 2 * np.pi / Line.of(offsets).alias


def ridge_points(
    shot: Shot, frequency: Array, options: MaswOptions, exclusions: Sequence[Exclusion] = ()
) -> list[pd.DataFrame]:
    """A table of `COLUMNS` for each ridge, at those of `frequency` (Hz) that it spans.

    Ridges are followed on a fixed ladder, so a point does not depend on which other frequencies were asked for.
    `fit_error` is the relative standard error of the velocity, from the power that the wave leaves unexplained.
    """
    line = Line.of(shot.offsets)
    seconds = shot.samples.shape[1] / shot.sampling_rate
    # A wave near the aliasing limit must move by well under the resolution in one step.
    step = min(0.015, 0.25 * line.resolution / line.alias)
    ladder = np.exp(step * np.arange(np.log(1 / seconds) // step, np.log(USABLE_BAND * shot.sampling_rate / 2) / step))
    ladder = ladder[ladder <= 1.5 * frequency.max()]
    peaks = _peaks(levelled_spectra(shot, ladder, exclusions), ladder, shot.offsets, line, options)
    tables = []
    for ridge in _link(peaks, ladder, line):
        low, high = ridge.frequency[[0, -1]]
        inside = frequency[(frequency >= low) & (frequency <= high)]
        if inside.size and high >= max(_SHORTEST_RIDGE_RATIO * low, low + _SHORTEST_RIDGE_LINES / seconds):
            tables.append(_judged(ridge, inside, shot.offsets, line, options, exclusions))
    return tables


def _peaks(
    spectra: Array, ladder: Array, offsets: Array, line: Line, options: MaswOptions
) -> list[list[tuple[float, float, int]]]:
    """The wavenumber, share and rank of the waves at each frequency.

    The strongest wave is subtracted before the next is sought, so that its side lobes do not pass for ridges.
    """
    step = line.resolution / STEPS_IN_RESOLUTION
    highest = line.alias / min(options.shortest_wavelength, 1) + line.resolution
    beam = Beam(np.arange(step, highest, step), offsets)
    velocity = 2 * np.pi * ladder[:, None] / beam.wavenumber
    allowed = (velocity >= options.velocity[0]) & (velocity <= options.velocity[1])
    channels = np.count_nonzero(spectra, axis=1)
    allowed[channels < FEWEST_CHANNELS] = False
    rows, left = np.arange(ladder.size), spectra
    found: list[list[tuple[float, float, int]]] = [[] for _ in ladder]
    for rank in range(_WAVES_A_FREQUENCY):
        image, shares = beam.share(left), beam.share(left, spectra)
        heights = np.zeros_like(image)
        heights[:, 1:-1] = image[:, 1:-1] * ((image[:, 1:-1] > image[:, :-2]) & (image[:, 1:-1] >= image[:, 2:]))
        best = (heights * allowed).argmax(axis=1)
        height = (heights * allowed)[rows, best]
        # The share of noise in one beam follows Beta(1, channels - 1), and the line has about `channels` beams.
        free = np.maximum(channels - rank, 2)
        real = (height > 1 - (_FALSE_ALARM / free) ** (1 / (free - 1))) & (shares[rows, best] >= _LEAST_SHARE)
        apart = np.abs(beam.wavenumber - beam.wavenumber[best, None])
        at_alias = np.abs(apart - line.alias) < line.resolution
        twin = (heights * allowed * at_alias).argmax(axis=1)
        has_twin = real & ((heights * allowed * at_alias)[rows, twin] >= _TWIN_HEIGHT * height)
        for index, chosen in ((best, real), (twin, has_twin)):
            wavenumber = refined(image, beam.wavenumber, index)
            for row in np.flatnonzero(chosen):
                found[row].append((wavenumber[row], shares[row, index[row]], rank))
        allowed &= real[:, None] & (apart >= line.resolution) & ~at_alias
        left = beam.without(left, best)
    return found


def _link(peaks: list[list[tuple[float, float, int]]], ladder: Array, line: Line) -> list[Ridge]:
    """Join each peak to the ridge that leads nearest to it, the longest ridges choosing first."""
    finished: list[list[tuple[int, float, float, int]]] = []
    growing: list[list[tuple[int, float, float, int]]] = []
    for row, found in enumerate(peaks):
        free = list(found)
        for points in sorted(growing, key=len, reverse=True):
            last_row, last_wavenumber = points[-1][:2]
            expected = last_wavenumber * ladder[row] / ladder[last_row]
            misses = [abs(peak[0] - expected) for peak in free]
            if misses and min(misses) <= _LINK_REACH * line.resolution:
                points.append((row, *free.pop(int(np.argmin(misses)))))
        finished += [points for points in growing if row - points[-1][0] > _LONGEST_GAP]
        growing = [points for points in growing if row - points[-1][0] <= _LONGEST_GAP]
        growing += [[(row, *peak)] for peak in free]
    columns = (np.array(points).T for points in finished + growing)
    return [Ridge(ladder[rows.astype(int)], *others) for rows, *others in columns]


def _judged(
    ridge: Ridge, frequency: Array, offsets: Array, line: Line, options: MaswOptions, exclusions: Sequence[Exclusion]
) -> pd.DataFrame:
    errors = _fit_errors(ridge, offsets)
    error = np.interp(frequency, ridge.frequency, errors)
    wavenumber = _smoothed(ridge, errors, frequency)
    share = np.interp(frequency, ridge.frequency, ridge.share)
    rank = np.interp(frequency, ridge.frequency, ridge.rank).round().astype(int)
    velocity, wavelength = 2 * np.pi * frequency / wavenumber, 2 * np.pi / wavenumber
    status = np.full(frequency.size, KEPT, object)
    if options.cut_air_wave and _is_sound(ridge):
        status[:] = AIR_WAVE
    status[wavelength > longest_wavelength(offsets, options)] = NEAR_FIELD
    # The wavenumber of a wave from the source grows with frequency. That of a reflection's alias falls.
    growth, ratio = _growth(ridge, frequency)
    status[growth + _WANDER * line.resolution < wavenumber * ratio / _IMPOSSIBLE_GROUP_RATIO] = NOT_OUTWARD
    too_short = wavenumber > line.alias / options.shortest_wavelength
    status[too_short | _is_folded(ridge, line)] = ALIASED
    for rule in exclusions:
        if rule.is_box:
            status[rule.holds(frequency, velocity)] = EXCLUDED
    octaves = np.log2(ridge.frequency[-1] / ridge.frequency[0])
    return pd.DataFrame(dict(zip(COLUMNS, (frequency, velocity, share, error, rank, status, octaves), strict=True)))


def _fit_errors(ridge: Ridge, offsets: Array) -> Array:
    """The Cramér-Rao bound on the relative error of each peak's wavenumber, were all other power noise."""
    noise = np.maximum(1 - ridge.share, _LEAST_NOISE) / ridge.share
    return np.sqrt(noise / (2 * offsets.size)) / offsets.std() / ridge.wavenumber


def _smoothed(ridge: Ridge, errors: Array, frequency: Array) -> Array:
    """The wavenumber at each frequency, from a straight line in logarithms through the peaks around it.

    Noise moves neighbouring peaks to and fro, so the band widens with their error. A clean ridge is only interpolated.
    """
    distance = np.log(ridge.frequency / frequency[:, None])
    width = np.minimum(_BAND_OVER_ERROR * np.interp(frequency, ridge.frequency, errors), _WIDEST_BAND)
    width = np.maximum(width, np.sort(np.abs(distance))[:, 1] / 2)
    weight = np.exp(-((distance / width[:, None]) ** 2) / 2) / errors**2
    weight /= weight.sum(axis=1, keepdims=True)
    centre = (weight * distance).sum(axis=1, keepdims=True)
    spread = (weight * (distance - centre) ** 2).sum(axis=1, keepdims=True)
    return np.exp((weight * (1 - centre * (distance - centre) / spread)) @ np.log(ridge.wavenumber))


def _growth(ridge: Ridge, frequency: Array) -> tuple[Array, Array]:
    """By how much the wavenumber grows around each frequency, and over what step in the logarithm of frequency."""
    low = np.maximum(frequency / _SLOPE_RATIO, ridge.frequency[0])
    high = np.minimum(frequency * _SLOPE_RATIO, ridge.frequency[-1])
    ends = np.interp([low, high], ridge.frequency, ridge.wavenumber)
    return ends[1] - ends[0], np.log(high / low)


def _is_folded(ridge: Ridge, line: Line) -> bool:
    """Whether a ridge begins beyond the aliasing limit, or could be the alias of one that does.

    Aliasing lowers the wavenumber k but keeps its slope, ω / U for the group velocity U. So an alias is far too
    steep for its k, and has a plausible U / c once `line.alias` is added back.
    """
    growth, ratio = _growth(ridge, ridge.frequency[:1] * _SLOPE_RATIO)
    start = ridge.wavenumber[0]
    return bool(start > line.alias or _PLAUSIBLE_GROUP_RATIO * growth[0] >= (start + line.alias) * ratio[0])


def _is_sound(ridge: Ridge) -> bool:
    slow, fast = np.quantile(2 * np.pi * ridge.frequency / ridge.wavenumber, [0.1, 0.9])
    return bool(ridge.frequency[0] >= _LOWEST_SOUND_HZ and _SOUND_M_S[0] <= slow and fast <= _SOUND_M_S[1])
