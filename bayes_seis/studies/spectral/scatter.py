"""What the least-squares residuals say about the noise: its shape across frequency, and what records share.

The noise's size is sampled, but its shape across frequency is fitted to these residuals and then held.
"""

from dataclasses import dataclass

import numpy as np
from scipy.optimize import nnls

from bayes_seis.core.arrays import Array
from bayes_seis.studies.spectral.baseline import Separation
from bayes_seis.studies.spectral.observations import Observations, group_sums, spare_records

# In ln frequency: departures from the power law and from omega-square keep a correlation of 0.6 over an octave.
_DEPARTURE_LENGTH = 0.5
# At least this share of the variance is independent, so that no fine wiggle of a smooth spectrum counts as exact.
_INDEPENDENT_SHARE = 0.02
_LN_LENGTHS = (0.1, 0.2, 0.4, 0.8, 1.6, 3.2)
_LENGTHS_HZ = (0.25, 0.5, 1.0, 2.0)
_SMALLEST_VARIANCE = 1e-8
# Q varies over tens of km, so neighbours have like slopes, and this share of the slopes' variance does not average out.
# It was set on simulated networks.
COMMON_SLOPE_SHARE = 0.08


@dataclass(frozen=True)
class Slopes:
    """How the decay with distance differs among the events, or among the stations.

    Each group's slope is a curve over frequency, with a mean `level` and a `wiggle` about it. Both are squares,
    with the expectation sigma² if records are independent. If those of a group share a slope that makes up
    `correlation` of their variance, that of its slope grows by correlation x `gain`, and that of 1 / Q by
    correlation x `inflation`.
    """

    level: Array
    wiggle: Array
    level_share: Array  # of the variance of a curve of noise
    wiggle_degrees: float
    weight: Array
    gain: Array
    inflation: float


@dataclass(frozen=True)
class Scatter:
    """A record's noise has the covariance sigma² `shape`. `variance` estimates sigma² with `degrees` of freedom."""

    shape: Array
    variance: float
    degrees: float
    events: Slopes
    stations: Slopes


def departure_correlation(frequency: Array) -> Array:
    """The correlation across frequency of a departure from a smooth law."""
    lag = np.abs(np.subtract.outer(np.log(frequency), np.log(frequency))) / _DEPARTURE_LENGTH
    # Matérn's kernel of order 3/2. A rougher one fits real sources far worse, and narrows their intervals too much.
    return (1 + (1 - _INDEPENDENT_SHARE) * lag) * np.exp(-lag)


def measure_scatter(observations: Observations, separation: Separation, band: Array) -> Scatter:
    """The statistics of the residuals. Slopes are taken over the flagged `band`, where Q is fitted."""
    spare = spare_records(observations)
    measured = np.maximum(separation.sigma**2, _SMALLEST_VARIANCE)
    pooled = _pooled_variance(observations.frequency, measured, spare)
    relative = np.sqrt(pooled / pooled.mean())
    correlation = _fit_correlation(observations.frequency, separation.residual)
    standard = np.nan_to_num(separation.residual / relative)[:, band]
    contrast = np.nan_to_num(separation.contrast)[:, band]
    inner = correlation[np.ix_(band, band)]
    event_counts, station_counts = observations.event_counts[:, band], observations.station_counts[:, band]
    return Scatter(
        correlation * np.outer(relative, relative),
        float(np.average(measured / relative**2, weights=spare)),
        float(spare.sum() ** 2 / (np.sqrt(spare) @ correlation**2 @ np.sqrt(spare))),  # after Satterthwaite
        _slopes(standard, contrast, inner, observations.event, station_counts[observations.station]),
        _slopes(standard, contrast, inner, observations.station, event_counts[observations.event]),
    )


def _pooled_variance(frequency: Array, variance: Array, spare: Array) -> Array:
    """The fewer records a frequency has to spare, the more it borrows from its neighbours."""
    reach = 30 / spare[:, None]
    weights = spare * np.exp(-0.5 * (np.subtract.outer(np.log(frequency), np.log(frequency)) / reach) ** 2)
    return weights @ variance / weights.sum(axis=1)


def _fit_correlation(frequency: Array, residual: Array) -> Array:
    """The sum of standard kernels, with non-negative weights, that is nearest to the residuals' correlation.

    Unlike the raw correlation of residuals with gaps, it is positive definite, and steady with few records.
    """
    known, values = np.isfinite(residual).astype(float), np.nan_to_num(residual)
    power = (values**2).T @ known
    observed = values.T @ values / np.maximum(np.sqrt(power * power.T), 1e-300)
    ln_lag = np.abs(np.subtract.outer(np.log(frequency), np.log(frequency)))
    lag = np.subtract.outer(frequency, frequency)
    independent = np.eye(frequency.size)
    kernels = np.array(
        [independent, np.ones_like(lag)]
        + [np.exp(-((ln_lag / length) ** order)) for length in _LN_LENGTHS for order in (1, 2)]
        + [np.exp(-((lag / length) ** 2)) for length in _LENGTHS_HZ]
    )
    np.fill_diagonal(observed, 1)
    weights = np.sqrt(known.T @ known) / (1.1 - observed**2)
    shares, _ = nnls((kernels * weights).reshape(len(kernels), -1).T, (observed * weights).ravel(), maxiter=10_000)
    shares /= shares.sum()
    return (1 - _INDEPENDENT_SHARE) * np.tensordot(shares, kernels, 1) + _INDEPENDENT_SHARE * independent


def _slopes(residual: Array, contrast: Array, correlation: Array, group: Array, crossing: Array) -> Slopes:
    """`crossing` counts, for each record, the records that its other term (station or event) rests on."""
    count, squares = group.max() + 1, contrast**2
    leverage = group_sums(squares, group, count)
    total = leverage.sum(axis=0)
    pairs = (leverage**2 - group_sums(squares**2, group, count)) * np.count_nonzero(contrast, axis=0) / total
    # Fitting the other terms and Q takes part of each slope out of the residuals.
    left = group_sums(squares * (1 - 1 / np.maximum(crossing, 1)), group, count) - leverage**2 / total
    informed = left > np.maximum(0.25 * leverage, 1e-9 * total)
    kept = informed.sum(axis=1) >= 2
    shares = informed[kept] / informed[kept].sum(axis=1, keepdims=True)
    left = np.where(informed, left, 1)[kept]
    slope = group_sums(contrast * residual, group, count)[kept] / np.sqrt(left)
    level, level_share = (shares * slope).sum(axis=1) ** 2, ((shares @ correlation) * shares).sum(axis=1)
    centring = np.eye(len(correlation)) - 1 / len(correlation)
    centred = centring @ correlation @ centring
    # Each group counts as much as it sways Q, so the growth of the variance is right even if `gain` is not.
    sway = (leverage / total).mean(axis=1)[kept]
    gain = np.divide(pairs[kept] * left, leverage[kept] ** 2, out=np.zeros_like(left), where=informed[kept])
    weight = sway * sway.sum() / max(sway @ sway, 1e-300)
    return Slopes(
        level / level_share,
        ((shares * slope**2).sum(axis=1) - level) / (1 - level_share),
        level_share,
        float(np.trace(centred) ** 2 / np.sum(centred**2)),
        weight,
        (shares * gain).sum(axis=1),
        float(np.mean(pairs.sum(axis=0) / total) * (1 + COMMON_SLOPE_SHARE * max(weight.sum() - 1, 0))),
    )
