"""The mean of many windows' ratios, its peak, and how well that peak is known.

For the peak's interval, the windows are summed in up to 20 consecutive groups, or by earthquake, since neighbours in
time and stations that record together are not independent. Random combinations of the groups' residuals, with
Student's tails, give plausible mean curves, and the quantiles are those of their peaks.

The peak is the highest local maximum that is also the highest point within a factor of 1.25 in frequency, or simply the
highest local maximum inside `peak_band_hz`. Single windows' peaks are sought within a factor of 1.5 of it.
"""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.measure.hv.spectra import WindowRatios, combine

AZIMUTHS = np.arange(0.0, 180.0, 10.0)

_DRAWS = 2000
_MOST_GROUPS = 20
_FEWEST_GROUPS = 3
# A window's own peak is sought within this factor of the mean curve's.
_PEAK_REACH = 1.5
_RIPPLE_REACH = 1.25
# Records of several stations that start this close together are of one earthquake.
_SAME_EVENT_S = 120.0


@dataclass(frozen=True, eq=False)
class HvCurve:
    """A measured H/V against `frequency` (Hz), with NaN where no window counts.

    `hv` is the geometric mean of `count` windows or events, and `sigma_ln` their scatter. `hv_of_powers` is the root
    of the ratio of their mean powers, which is what diffuse-field theory predicts. `azimuthal` is the same for one
    horizontal direction, shaped (azimuths, frequencies), every 10° from north. `f0` is the frequency of the highest
    peak, NaN if there is none, and `window_peaks` are those of the windows near it.
    """

    frequency: Array
    hv: Array
    sigma_ln: Array
    count: Array
    hv_of_powers: Array
    azimuthal: Array
    f0: float
    window_peaks: Array
    warnings: tuple[str, ...] = ()


def tally(stations: Sequence[WindowRatios]) -> str:
    """Which rule rejected how many windows."""
    counts = Counter(rule for station in stations for rule in station.rejected if rule)
    return ", ".join(f"{rule} rejected {count}" for rule, count in counts.most_common()) or "none rejected"


def mean_curve(
    stations: Sequence[WindowRatios], frequency: Array, horizontal: str, band: tuple[float, float] | None = None
) -> HvCurve:
    """The mean of the kept windows, in which each station counts equally. The peak is sought within `band`."""
    ln_ratio, weights = _weighted(stations)
    count = np.count_nonzero(weights, axis=0)
    if not count.any():
        raise InputError(
            f"The windows resolve no frequency from {frequency[0]:g} to {frequency[-1]:g} Hz. A frequency needs two "
            "periods in a window, and must lie below 0.45 of the sampling rate and outside `exclude`."
        )
    blank = np.where(count > 0, 1.0, np.nan)
    mean = np.einsum("wf,wf->f", weights, ln_ratio) * blank
    squares = np.einsum("wf,wf->f", weights, (ln_ratio - mean) ** 2)
    sigma = np.sqrt(squares / np.where(count > 1, 1 - np.einsum("wf,wf->f", weights, weights), np.nan))
    shares = np.split(weights, np.cumsum([station.kept.sum() for station in stations])[:-1])
    powers = [np.einsum("wf,wcf->cf", share, at.powers[at.kept]) for share, at in zip(shares, stations, strict=True)]
    north, east, up, _ = np.sum(powers, axis=0) * blank
    oriented = [power for power, station in zip(powers, stations, strict=True) if station.oriented]
    f0 = float(peak_frequencies(frequency, mean, band))
    near = (f0 / _PEAK_REACH, f0 * _PEAK_REACH)
    window_peaks = peak_frequencies(frequency, np.where(weights > 0, ln_ratio, np.nan), near)
    of_powers = np.sqrt(combine(north, east, horizontal) / up)
    azimuthal = _azimuthal(sum(oriented, np.zeros((4, frequency.size))))
    return HvCurve(frequency, np.exp(mean), sigma, count, of_powers, azimuthal, f0, window_peaks)


def _weighted(stations: Sequence[WindowRatios]) -> tuple[Array, Array]:
    """ln H/V of the kept windows, with 0 for NaN, and weights that sum to 1 at each frequency that any resolves."""
    parts = [station.ln_ratio[station.kept] for station in stations]
    known = [np.isfinite(part) for part in parts]
    weights = np.concatenate([flags / np.maximum(flags.sum(axis=0), 1) for flags in known])
    return np.nan_to_num(np.concatenate(parts)), weights / np.maximum(weights.sum(axis=0), 1e-9)


def _azimuthal(powers: Array) -> Array:
    north, east, up, cross = powers
    angle = np.radians(AZIMUTHS)[:, None]
    along = north * np.cos(angle) ** 2 + east * np.sin(angle) ** 2 + cross * np.sin(2 * angle)
    return np.sqrt(np.maximum(along, 0) / np.where(up > 0, up, np.nan))


def peak_index(frequency: Array, curves: Array, band: tuple[float, float] | None = None) -> Array:
    """Where each curve has its highest local maximum within `band`, or -1.

    An end of a curve is no peak. Nor, unless a `band` asks for it, is a ripple on a slope, such as wind leaves.
    """
    low, high = band or (0, np.inf)
    middle = curves[..., 1:-1]
    peaks = (middle > curves[..., :-2]) & (middle >= curves[..., 2:]) & ((frequency >= low) & (frequency <= high))[1:-1]
    if not peaks.shape[-1]:
        return np.full(curves.shape[:-1], -1)
    if band is None:
        reach = round(np.log(_RIPPLE_REACH) / np.diff(np.log(frequency)).mean())
        peaks &= middle >= maximum_filter1d(np.nan_to_num(curves, nan=-np.inf), 2 * reach + 1)[..., 1:-1]
    return np.where(peaks.any(axis=-1), np.argmax(np.where(peaks, middle, -np.inf), axis=-1) + 1, -1)


def peak_frequencies(frequency: Array, ln_curves: Array, band: tuple[float, float] | None = None) -> Array:
    """The peaks of `peak_index`, refined by a parabola in the logarithm of frequency, or NaN."""
    index = peak_index(frequency, ln_curves, band)
    if frequency.size < 3:
        return np.full(index.shape, np.nan)
    around = np.maximum(index, 1)[..., None] + np.arange(-1, 2)
    x, y = np.log(frequency)[around], np.take_along_axis(ln_curves, around, axis=-1)
    slopes, middles = np.diff(y) / np.diff(x), (x[..., 1:] + x[..., :-1]) / 2
    share = slopes[..., 0] / np.where(index > 0, slopes[..., 0] - slopes[..., 1], np.nan)
    return np.exp(middles[..., 0] + share * (middles[..., 1] - middles[..., 0]))


def peak_draws(
    stations: Sequence[WindowRatios], frequency: Array, band: tuple[float, float] | None, seed: int
) -> Array:
    """The peaks of plausible mean curves; none if there are under three independent groups of windows.

    Windows close in time, at one station or several, are not independent. So they are summed in groups, and each draw
    adds a random combination of the groups' residuals to the mean, with Student's tails since the groups are few.
    """
    ln_ratio, weights = _weighted(stations)
    group = _groups(stations)
    groups = group.max() + 1
    if groups < _FEWEST_GROUPS:
        return np.empty(0)
    mean = np.einsum("wf,wf->f", weights, ln_ratio)
    residuals, shares = np.zeros((2, groups, frequency.size))
    np.add.at(residuals, group, weights * (ln_ratio - mean))
    np.add.at(shares, group, weights)
    # A group pulls the mean toward itself, and so shrinks its own residual.
    residuals /= np.sqrt(np.maximum(1 - shares, 1e-6))
    random = np.random.default_rng(seed)
    tails = np.sqrt((groups - 1) / random.chisquare(groups - 1, (_DRAWS, 1)))
    factors = random.standard_normal((_DRAWS, groups)) * tails
    return peak_frequencies(frequency, np.where(weights.any(axis=0), mean, np.nan) + factors @ residuals, band)


def _groups(stations: Sequence[WindowRatios]) -> Array:
    """Each kept window's group: a twentieth of the time, or an earthquake."""
    start, duration, events = (
        np.concatenate([getattr(station, name)[station.kept] for station in stations])
        for name in ("start", "duration", "events")
    )
    if not any(events):
        slots = np.unique(np.round((start - start.min()) / duration.max()), return_inverse=True)[1]
        return slots * min(_MOST_GROUPS, slots.max() + 1) // (slots.max() + 1)
    if len(stations) == 1 or start.max() - start.min() < _SAME_EVENT_S:
        return np.unique(events.astype(str), return_inverse=True)[1]
    order = np.argsort(start)
    return np.cumsum(np.diff(start[order], prepend=start.min()) > _SAME_EVENT_S)[np.argsort(order)]
