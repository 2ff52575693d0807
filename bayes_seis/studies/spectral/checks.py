"""Whether the model explains the spectra. Thousands of amplitudes reject any model, so a miss must also matter.

The mean residual in a range of distance and frequency must stay within 0.2, or within what replicates reach. The
scatter must be at most 0.7, with no more than 3 % of the records beyond four times it. A source's own departure, beyond
its fall-off and corner, must be at most 0.35.
"""

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.studies.base import FitCheck
from bayes_seis.studies.spectral.inversion import Inversion
from bayes_seis.studies.spectral.observations import Observations, group_sums

_REPLICATES = 200
_RANGES, _BANDS = 8, 3
_FEWEST_IN_RANGE = 5
_TOLERATED_BEND = 0.2  # in ln amplitude
_TOLERATED_SCATTER = 0.7  # Ridgecrest's is 0.3 to 0.4
_OUTLYING_SIGMAS, _TOLERATED_OUTLIERS = 4.0, 0.03
_TOLERATED_DEPARTURE = 0.35


def fit_checks(inversion: Inversion, seed: int) -> list[FitCheck]:
    """Of the decay with distance, of the records' scatter and of the sources' shape."""
    observations = inversion.observations
    residual = inversion.residuals(observations)
    covariance = np.median(inversion.posterior.draws["sigma_ln"]) ** 2 * inversion.scatter.shape
    return [
        _decay(observations, residual, covariance, np.random.default_rng([seed, 6])),
        _scatter(residual, np.sqrt(np.diag(covariance))),
        _sources(inversion),
    ]


def _decay(observations: Observations, residual: Array, covariance: Array, rng: np.random.Generator) -> FitCheck:
    """Mean residuals by distance and band, against those of replicated records with the model's noise."""
    distance, frequency, known = observations.distance, observations.frequency, np.isfinite(residual)
    ranges = int(np.clip(distance.size // (2 * _FEWEST_IN_RANGE), 1, _RANGES))
    group = np.argsort(np.argsort(distance)) * ranges // distance.size
    band = np.arange(frequency.size) * _BANDS // frequency.size == np.arange(_BANDS)[:, None]
    counts = group_sums(known, group, ranges) @ band.T
    weight = (group_sums(known @ band.T > 0, group, ranges) >= _FEWEST_IN_RANGE) / np.maximum(counts, 1)
    means = weight * (group_sums(np.nan_to_num(residual), group, ranges) @ band.T)
    # The sum of a range's noise is normal, with the covariance of each pair of frequencies times the records of both.
    summed = [band @ (covariance * (1.0 * known[group == at].T @ known[group == at])) @ band.T for at in range(ranges)]
    noise = [rng.multivariate_normal(np.zeros(_BANDS), matrix, _REPLICATES, check_valid="ignore") for matrix in summed]
    chance = np.abs(weight * np.stack(noise, axis=1)).max()
    at, part = np.unravel_index(np.abs(means).argmax(), means.shape)
    miss, near, hertz = abs(means[at, part]), distance[group == at] / 1e3, frequency[band[part]]
    finding = (
        f"Records depart most at {near.min():.0f}-{near.max():.0f} km and {hertz[0]:.2g}-{hertz[-1]:.2g} Hz, by a "
        f"factor of {np.exp(miss):.2f}; replicates reach {np.exp(chance):.2f}."
    )
    passed = miss <= max(chance, _TOLERATED_BEND)
    remedy = " One spreading and Q do not hold at all distances, so Q and moments are biased. Narrow distance_km."
    return FitCheck("the decay with distance", bool(passed), finding + remedy * (not passed))


def _scatter(residual: Array, sigma: Array) -> FitCheck:
    """Normal noise would put under 0.4 % of the records beyond `_OUTLYING_SIGMAS` at any of 64 frequencies."""
    outlying = np.nanmax(np.abs(residual) / sigma, axis=1) > _OUTLYING_SIGMAS
    typical = np.sqrt(np.mean(sigma**2))
    passed = typical <= _TOLERATED_SCATTER and outlying.sum() <= max(2, _TOLERATED_OUTLIERS * outlying.size)
    finding = (
        f"They scatter by {typical:.2f} in ln amplitude, and {outlying.sum()} of {outlying.size} lie beyond "
        f"{_OUTLYING_SIGMAS:g} times that somewhere."
    )
    remedy = " They are not source times path times site with normal noise. Check gains, units, clipping and picks."
    return FitCheck("the records' scatter", bool(passed), finding + remedy * (not passed))


def _sources(inversion: Inversion) -> FitCheck:
    """By what is left of each source beyond its fall-off, its corner's sharpness and what all share."""
    low, median = np.quantile(inversion.posterior.draws["source_departure"], [0.05, 0.5])
    passed = low <= _TOLERATED_DEPARTURE
    finding = f"Each departs from a smooth spectrum with one corner by about {median:.2f} in ln amplitude."
    remedy = " Their corners and stress drops mean little. Narrow source_band_hz, or leave out complex events."
    return FitCheck("the sources' shapes", bool(passed), finding + remedy * (not passed))
