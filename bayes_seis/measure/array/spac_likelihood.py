"""The likelihood of one array's SPAC coefficients at one frequency.

Pairs share stations and waves, so their errors are strongly correlated. That covariance follows from the
cross-spectral matrix, and its size from 20 time blocks.

No real wavefield is isotropic. Uneven azimuths, faster modes, stray waves, dispersion within the band and unequal noise
each have a known covariance over the pairs, whose size the residuals give, under weak priors. Half of any excess spread
in wavenumber, and 0.3 %, are added to the velocity's error.

Incoherent noise shrinks all coefficients. Its share has an exponential prior of mean 0.1, and is integrated out.
"""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy.linalg import cho_factor, cho_solve, solve_triangular
from scipy.special import log_ndtr

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import summing
from bayes_seis.measure.array.coefficients import Coefficients, Pairs
from bayes_seis.measure.array.second_mode import ONE_MODE, SecondMode

# The prior mean of the incoherent share of the power, which is exponential.
_NOISE_SHARE = 0.1
# The prior sizes of: uneven azimuths; the spread of wavenumber within the band, by azimuth and overall; other modes;
# stray plane waves; noise that differs by station; and all else.
_PRIOR_SIZES = np.array([0.3, 0.3, 0.6, 0.04, 0.01, 0.01, 0.003])
# The spread is tabulated at this share of the wavenumber, and its effect grows with its square.
_SPREAD, _BLUR = 0.05, 2
# A relative error of velocity that no residual can show, as from the curvature of dispersion within the band.
_HIDDEN_ERROR = 0.003
# A variance so wide that the fitted parameters are free, and a floor that keeps the departures from vanishing.
_FITTED_VARIANCE, _LEAST_COHERENT = 0.1, 0.2
_PRIOR_WEIGHT = 2.0
_UPDATES = 6
_STRAY_WAVES = 233
_MOST_NODES = 4000


@dataclass(frozen=True)
class Waves:
    """The natural logarithms of both wavenumbers in rad/m, and the Love share of the horizontal power."""

    rayleigh: float
    love: float
    love_share: float


@dataclass(frozen=True)
class Curves:
    """The isotropic coefficients of some pairs, at evenly spaced `nodes` of the log wavenumber."""

    pairs: Pairs
    nodes: Array
    table: Array

    @classmethod
    def of(cls, pairs: Pairs, nodes: Array) -> "Curves":
        """Tabulate them."""
        return cls(pairs, nodes, pairs.isotropic(np.exp(nodes)))


def log_wavenumber_nodes(low: float, high: float, longest_distance: float) -> Array:
    """Nodes close enough for linear interpolation of the longest pair's coefficient."""
    step = min(0.005, 0.25 / (high * longest_distance))
    return np.linspace(np.log(low), np.log(high), min(_MOST_NODES, int(np.log(high / low) / step) + 2))


@dataclass(frozen=True, eq=False)
class Term:
    """The normal likelihood of the vertical coefficients, or of the horizontal ones.

    Without a covariance, the coefficients are independent and equally good.
    """

    data: Coefficients
    curves: Curves
    covariance: Array | None = None

    @property
    def horizontal(self) -> bool:
        """Whether Love waves enter."""
        return self.data.pairs.direction.shape[1] == 2

    def detached(self) -> "Term":
        """A copy that shares no whitened table, which takes megabytes and is not worth keeping for every frequency."""
        return replace(self)

    @cached_property
    def _whitened(self) -> tuple[Array, Array]:
        if self.covariance is None:
            return self.curves.table, self.data.values
        whitener = solve_triangular(np.linalg.cholesky(self.covariance), np.eye(len(self.covariance)), lower=True)
        return self.curves.table @ whitener.T, whitener @ self.data.values

    def products(
        self, rayleigh: Array | float, love: Array | float, share: Array | float, second: SecondMode = ONE_MODE
    ) -> Array:
        """The whitened prediction times itself, and times the data."""
        nodes = self.curves.nodes
        places = (
            (np.asarray(value) - nodes[0]) / (nodes[1] - nodes[0])
            for value in (rayleigh, love, rayleigh + second.log_ratio)
        )
        shares = (share, second.horizontal_share) if self.horizontal else (np.multiply(share, 0), second.vertical_share)
        arguments = np.array(np.broadcast_arrays(*places, *shares))
        return _products(*self._whitened, arguments.reshape(len(arguments), -1)).reshape(2, *arguments.shape[1:])

    def log_likelihood(
        self, rayleigh: Array | float, love: Array | float, share: Array | float, second: SecondMode = ONE_MODE
    ) -> Array:
        """Up to a constant."""
        square, cross = self.products(rayleigh, love, share, second)
        root = np.sqrt(square)
        centre = (cross + 1 / _NOISE_SHARE) / root
        upper, lower = log_ndtr(root - centre), log_ndtr(-centre)
        with np.errstate(divide="ignore"):
            # Far below zero the two tails are equal to rounding, and the integral is that of an exponential.
            tails = centre**2 / 2 + upper + np.log1p(-np.exp(np.minimum(lower - upper, 0)))
            return np.where(centre > -5, tails, -np.log(np.abs(centre) * np.sqrt(2 * np.pi))) - np.log(root)

    def coherent_share(self, waves: Waves) -> float:
        """The factor on the formulas that fits best."""
        square, cross = self.products(waves.rayleigh, waves.love, waves.love_share)
        return float(np.clip((cross + 1 / _NOISE_SHARE) / square, 0, 1))

    def prediction(self, waves: Waves) -> tuple[Array, Array]:
        """The formulas' coefficients, and their derivatives by both log wavenumbers and the Love share."""
        step, share = 1e-4, waves.love_share * self.horizontal
        logs = np.array([waves.rayleigh, waves.rayleigh + step, waves.love, waves.love + step])
        table = self.data.pairs.isotropic(np.exp(logs))
        (rayleigh, next_rayleigh), (love, next_love) = table[0, :2], table[1, 2:]
        slopes = [(1 - share) * (next_rayleigh - rayleigh) / step, share * (next_love - love) / step]
        return (1 - share) * rayleigh + share * love, np.array([*slopes, self.horizontal * (love - rayleigh)])

    def misfit(self, waves: Waves) -> float:
        """The mean square of the residuals about `waves`, with departures of their prior sizes; NaN if none is free."""
        formula, slopes = self.prediction(waves)
        coherent = max(self.detached().coherent_share(waves), _LEAST_COHERENT)
        kernels = coherent**2 * _departures(self.data.pairs, waves, self.horizontal, formula)
        free = np.vstack([formula, slopes])
        covariance = self.data.covariance + np.tensordot(_PRIOR_SIZES**2, kernels, 1) + _FITTED_VARIANCE * free.T @ free
        residual = self.data.values - coherent * formula
        freedom = residual.size - (4 if self.horizontal else 2)
        return float(residual @ np.linalg.solve(covariance, residual) / freedom) if freedom > 0 else np.nan

    def refitted(self, waves: Waves) -> "Term":
        """This term with the covariance that the residuals about `waves` call for."""
        formula, slopes = self.prediction(waves)
        coherent = max(self.coherent_share(waves), _LEAST_COHERENT)
        kernels = coherent**2 * _departures(self.data.pairs, waves, self.horizontal, formula)
        free = np.vstack([formula, slopes])
        sizes = _variances(
            self.data.values - coherent * formula, self.data.covariance + _FITTED_VARIANCE * free.T @ free, kernels
        )
        # Where the power is spread over wavenumbers, the mode's own may lie well to one side of their middle.
        excess = _SPREAD * max(0.0, sizes[_BLUR] ** 0.25 - _PRIOR_SIZES[_BLUR] ** 0.5)
        hidden = (_HIDDEN_ERROR**2 + (excess / 2) ** 2) * coherent**2 * slopes[:2].T @ slopes[:2]
        return Term(self.data, self.curves, self.data.covariance + np.tensordot(sizes, kernels, 1) + hidden)


def _departures(pairs: Pairs, waves: Waves, horizontal: bool, formula: Array) -> Array:
    """The covariance of each departure, in the order of `_PRIOR_SIZES`, were it to carry all the power."""
    shares = (1 - waves.love_share, waves.love_share) if horizontal else (1.0,)
    uneven, spread, blur, modes, stray = np.zeros((5, formula.size, formula.size))
    spiral = (np.arange(_STRAY_WAVES) + 0.5) / _STRAY_WAVES
    for wave, (share, wavenumber) in enumerate(zip(shares, np.exp([waves.rayleigh, waves.love]), strict=False)):
        count = min(int(wavenumber * pairs.distance.max()) + 12, 400)
        slower, around, faster = (
            pairs.plane_waves(wavenumber * factor, np.pi * np.arange(count) / count)[wave]
            for factor in (1 + _SPREAD, 1, 1 - _SPREAD)
        )
        bend = (slower + faster) / 2 - around
        spread += share**2 * _second_moment(bend)
        blur += share**2 * _second_moment(bend.mean(axis=0, keepdims=True))
        uneven += max(share, 0.1) ** 2 * _second_moment(around - around.mean(axis=0))
        modes += _second_moment(pairs.isotropic(wavenumber * spiral[::5])[wave]) / len(shares)
        headings = np.pi * (3 - np.sqrt(5)) * np.arange(_STRAY_WAVES)
        stray += _second_moment(pairs.plane_waves(1.2 * wavenumber * spiral, headings)[wave]) / len(shares)
    ends = (pairs.first, pairs.second)
    shared = sum(np.equal.outer(one, other).astype(float) for one in ends for other in ends)
    return np.stack([uneven, spread, blur, modes, stray, np.outer(formula, formula) * shared / 4, np.eye(formula.size)])


def _second_moment(rows: Array) -> Array:
    return rows.T @ rows / len(rows)


def _variances(residual: Array, known: Array, kernels: Array) -> Array:
    """Variance components by fixed-point restricted likelihood: `known` includes wide variances for what is fitted."""
    variances = _PRIOR_SIZES**2
    for _ in range(_UPDATES):
        precision = cho_solve(cho_factor(known + np.tensordot(variances, kernels, 1)), np.eye(residual.size))
        weighted = precision @ residual
        explained = variances**2 * (kernels @ weighted @ weighted)
        freedom = variances * np.tensordot(kernels, precision, 2)
        variances = (explained + _PRIOR_WEIGHT * _PRIOR_SIZES**2) / (freedom + _PRIOR_WEIGHT)
    return variances


@summing
def _products(table: Array, values: Array, arguments: Array) -> Array:
    """`arguments` are the places in the table of the Rayleigh wave, the Love wave and the second mode, then the Love
    share and the second mode's."""
    result = np.empty((2, arguments.shape[1]))
    predicted = np.empty(values.size)
    for model in range(arguments.shape[1]):
        love_share, second_share = arguments[3, model], arguments[4, model]
        weights = ((1 - love_share) * (1 - second_share), love_share, (1 - love_share) * second_share)
        predicted[:] = 0.0
        for wave, weight in enumerate(weights):
            if weight:
                curves, place = table[wave % 2], max(arguments[wave, model], 0.0)
                node = min(int(place), len(curves) - 2)
                above = weight * (place - node)
                for row in range(values.size):
                    predicted[row] += (weight - above) * curves[node, row] + above * curves[node + 1, row]
        square, cross = 1e-12, 0.0
        for row in range(values.size):
            square += predicted[row] * predicted[row]
            cross += predicted[row] * values[row]
        result[0, model], result[1, model] = square, cross
    return result
