"""The posterior of Q0, n, spreading and the noise, by emcee, with every source and site integrated out.

Q's power law has Jeffreys' prior, which fades out below Q = 50 at 5 Hz.

The records of one event, and those of one station, may share a decay with distance of their own, which widens Q as a
bootstrap over both would. Neighbours are alike, so 8 % of that variance is common to all and does not average out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import eigh
from scipy.optimize import least_squares

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import LogUniform, Parameters, Priors, Uniform
from bayes_seis.studies.spectral.linear import LinearTerms
from bayes_seis.studies.spectral.scatter import Scatter, Slopes, departure_correlation
from bayes_seis.studies.spectral.settings import PathPriors

# A quantity is resolved if it lies this many standard errors above zero.
RESOLVED_SCORE = 2.0
# Two frequencies fit any power law.
MIN_LAW_FREQUENCIES = 3

_LOW_Q, _LOW_Q_HZ = 50.0, 5.0


def path_priors(bounds: PathPriors, spreading_exponent: float | None) -> Priors:
    """The priors of what emcee sees. An exponent of `None` is free."""
    spreading = bounds.spreading_exponent if spreading_exponent is None else (spreading_exponent,) * 2
    return {
        "q0": LogUniform(*bounds.q0),
        "q_exponent": Uniform(*bounds.q_exponent),
        "spreading_exponent": Uniform(*spreading),
        "sigma_ln": LogUniform(*bounds.sigma_ln),
        "q_departure": LogUniform(*bounds.q_departure),
        "event_path_correlation": LogUniform(*bounds.path_correlation),
        "station_path_correlation": LogUniform(*bounds.path_correlation),
        "path_coherence": Uniform(0, 1),  # the share of those slopes' variance that is the same at all frequencies
    }


def ln_prior_weight(values: Parameters) -> Array:
    """What multiplies `path_priors`: Jeffreys' prior of a power law, 1 / Q², fading out again where Q is very low.

    A log-uniform Q0 alone crowds toward no attenuation. Free spreading then takes Q's place, and intervals miss.
    """
    ln_ratio = np.log(values["q0"] / _LOW_Q) + values["q_exponent"] * np.log(_LOW_Q_HZ)
    return -2 * np.logaddexp(ln_ratio, -ln_ratio)


def power_law(frequency: Array, q0: Array, exponent: Array) -> Array:
    """1 / Q, with frequency as a new last axis."""
    return np.exp(-np.multiply.outer(exponent, np.log(frequency)) - np.log(q0)[..., None])


@dataclass(frozen=True)
class Resolution:
    """What the records say about Q before a power law is assumed."""

    frequencies: Array  # flags: 1 / Q is clearly above zero
    law: bool


class PathModel:
    """Inside the flagged `band`, 1 / Q is a power law with a smooth departure from it. Outside, it is free."""

    def __init__(self, frequency: Array, band: Array, terms: LinearTerms, scatter: Scatter, bounds: PathPriors) -> None:
        self._frequency, self._terms, self._scatter = frequency[band], terms, scatter
        self._tied = np.append(band, True)  # the spreading exponent is the last term
        self._estimate = terms.path_mean[self._tied]
        covariance = terms.path_covariance
        by_spreading = covariance[:, -1] / np.sqrt(covariance[-1, -1])
        error = np.append(np.sqrt(np.diag(covariance)[:-1] - by_spreading[:-1] ** 2), 0)
        # What a slope and a bend with distance do to the path terms, if they are the same at all frequencies.
        self._coherent = np.array([error, by_spreading])
        at_usual_spreading = terms.path_mean + covariance[:, -1] / covariance[-1, -1] * (1 - terms.path_mean[-1])
        size = _typical_law(self._frequency, at_usual_spreading[:-1][band], error[:-1][band], bounds)
        departure = np.pad(departure_correlation(self._frequency) * np.outer(size, size), (0, 1))
        # In this basis the errors and the departures are both independent, so a likelihood needs no factorisation.
        variances, self._basis = eigh(departure, covariance[np.ix_(self._tied, self._tied)])
        self._departure_variance = np.maximum(variances, 0)
        self._columns = self._coherent[:, self._tied] @ self._basis

    def log_likelihood(self, values: Parameters) -> Array:
        """With `ln_prior_weight`, and up to a constant that is the same for fixed and for free spreading."""
        scatter, (varying, coherent) = self._scatter, self._error_variances(values)
        total = varying + np.outer(values["q_departure"] ** 2, self._departure_variance)
        misfit = (self._estimate - self._law(values)) @ self._basis
        coherence = values["path_coherence"]
        solved, ln_determinant = _solve(total, coherent, self._columns, misfit)
        return ln_prior_weight(values) - 0.5 * (
            (misfit * solved).sum(axis=1)
            + ln_determinant
            + scatter.degrees * _variance_deviance(values["sigma_ln"] ** 2 / scatter.variance)
            + _slope_deviance(scatter.events, values["event_path_correlation"], coherence, scatter.variance)
            + _slope_deviance(scatter.stations, values["station_path_correlation"], coherence, scatter.variance)
        )

    def draw_terms(self, values: Parameters, rng: np.random.Generator) -> Array:
        """1 / Q at every frequency and then the spreading exponent, shaped (draws, frequencies + 1)."""
        covariance, (varying, coherent) = self._terms.path_covariance, self._error_variances(values)
        noise = rng.standard_normal((len(varying), len(covariance))) @ np.linalg.cholesky(covariance).T
        free = self._terms.path_mean + np.sqrt(varying) * noise
        free += np.sqrt(coherent) * rng.standard_normal((len(free), 2)) @ self._coherent
        # Matheron's rule turns a draw without the power law, and a draw from it, into a draw given both.
        departure = np.outer(values["q_departure"] ** 2, self._departure_variance)
        misfit = (self._law(values) - free[:, self._tied]) @ self._basis
        misfit += np.sqrt(departure) * rng.standard_normal(misfit.shape)
        pull = _solve(varying + departure, coherent, self._columns, misfit)[0]
        terms = free + varying * pull @ self._basis.T @ covariance[self._tied]
        terms += coherent * pull @ self._columns.T @ self._coherent
        terms[:, -1] = values["spreading_exponent"]
        return terms

    def resolution(self, values: Parameters) -> Resolution:
        """Each frequency must stand clear of zero without the power law, whose prior makes any 1 / Q positive."""
        mean, covariance = self._terms.path_mean, self._terms.path_covariance
        spreading, gain = values["spreading_exponent"], covariance[:-1, -1] / covariance[-1, -1]
        inverse_q = mean[:-1] + gain * (spreading.mean() - mean[-1])
        variance = np.add(*self._error_variances(values)).mean() * self._coherent[0, :-1] ** 2
        clear = inverse_q > RESOLVED_SCORE * np.sqrt(variance + gain**2 * spreading.var())
        law, inside = self._law(values)[:, :-1], self._tied[:-1]
        clear[inside] &= law.mean(axis=0) > RESOLVED_SCORE * law.std(axis=0)
        return Resolution(clear, bool(clear[inside].sum() >= MIN_LAW_FREQUENCIES))

    def _law(self, values: Parameters) -> Array:
        inverse_q = power_law(self._frequency, values["q0"], values["q_exponent"])
        return np.column_stack([inverse_q, values["spreading_exponent"]])

    def _error_variances(self, values: Parameters) -> tuple[Array, Array]:
        """The factors, as columns, on the least-squares covariance and on the errors that all frequencies share."""
        shared = values["event_path_correlation"] * self._scatter.events.inflation
        shared = shared + values["station_path_correlation"] * self._scatter.stations.inflation
        variance, coherent = values["sigma_ln"] ** 2, shared * values["path_coherence"]
        return (variance * (1 + shared - coherent))[:, None], (variance * coherent)[:, None]


def _typical_law(frequency: Array, inverse_q: Array, error: Array, bounds: PathPriors) -> Array:
    """A first fit, which turns relative departures into ones of 1 / Q."""
    limits = np.transpose([np.log(bounds.q0), bounds.q_exponent])

    def law(point: Array) -> Array:
        return power_law(frequency, np.exp(point[0]), point[1])

    return law(least_squares(lambda x: (law(x) - inverse_q) / error, limits.mean(axis=0), bounds=limits).x)


def _solve(diagonal: Array, factor: Array, columns: Array, values: Array) -> tuple[Array, Array]:
    """Row by row, C⁻¹ values and ln det C, for C = diag(diagonal) + factor x columnsᵀ columns, by rank-one steps."""
    ln_determinant = np.log(diagonal).sum(axis=1)
    solved = [vector / diagonal for vector in (values, *columns)]
    for column in columns[::-1]:
        own = solved.pop()
        growth = 1 + factor[:, 0] * (own @ column)
        solved = [vector - own * (factor[:, 0] * (vector @ column) / growth)[:, None] for vector in solved]
        ln_determinant += np.log(growth)
    return solved[0], ln_determinant


def _variance_deviance(ratio: Array) -> Array:
    """-2 ln likelihood for each degree of freedom, of a variance that is `ratio` times its estimate."""
    return np.log(ratio) + 1 / ratio - 1


def _slope_deviance(slopes: Slopes, correlation: Array, coherence: Array, variance: float) -> Array:
    """`variance` is the measured one: with the sampled one, large slopes would reward a vanishing noise."""
    coherent = correlation * coherence
    wiggle = 1 + np.outer(correlation - coherent, slopes.gain)
    level = wiggle + np.outer(coherent, slopes.gain / slopes.level_share)

    # Taken relative to no correlation: the size of the noise is already counted in the scatter of all residuals.
    def deviance(growth: Array, squares: Array) -> Array:
        return np.log(growth) @ slopes.weight + (1 / growth - 1) @ (slopes.weight * squares) / variance

    return deviance(level, slopes.level) + slopes.wiggle_degrees * deviance(wiggle, slopes.wiggle)
