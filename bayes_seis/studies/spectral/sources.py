"""Moments, corner frequencies and the population of events, given draws of their source spectra.

An event's ln spectrum is omega-square, less pi kappa f, plus a departure that all events share and one of its own.
Its own includes another fall-off and a sharper or rounder corner, to first order about its corner.
Its ln stress drop comes from a normal population. Each event's corner is drawn from its exact posterior on a grid.
For what the events share, each omega-square shape is replaced by its regression on ln corner over that event's
posterior. All is then normal but for three spreads, which are summed over a grid that closes in on their posterior.

Where the spectra show it, an event's own departure includes a fall-off and a corner's sharpness that scatter by 0.1.
The true corner strays from the one seen by `directivity_sigma_ln`, and by more where shapes differ.

The priors are 3 MPa with 1.5 in ln units for the median stress drop, and 0.02 ± 0.02 s for a free kappa.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag, eigh
from scipy.special import expit, logsumexp, softmax

from bayes_seis.core.arrays import Array
from bayes_seis.core.threads import stop_if_abandoned
from bayes_seis.physics.spectra import corner_falloff, stress_drop
from bayes_seis.studies.spectral.baseline import corner_grid
from bayes_seis.studies.spectral.scatter import departure_correlation

# Priors. Normal, as (mean, standard deviation): the median ln stress drop in Pa, and kappa in s.
LN_STRESS_PRIOR = (np.log(3e6), 1.5)
KAPPA_PRIOR = (0.02, 0.02)
# Log-uniform, in ln units: an event's own departure, the stress drops' spread, and the shared departure.
SPREAD_BOUNDS = np.array([(0.01, 1.0), (0.2, 2.5), (0.01, 1.0)])

# The sizes that are tried for the scatter of the fall-off's exponent, and of the ln of the corner's sharpness.
# Larger ones let a corner near the band's edge follow the population's stress drop and not its own spectrum.
SHAPE_SPREADS = np.array([0.0, 0.1])
# Where shapes differ, ruptures are complex, and corners as seen stray further from the true ones: by this times more.
_STRAY_PER_SHAPE = 1.6
# Beside its level, the reference's response may swell by this share of that doubt, over this length in ln f.
_SWELL_SHARE, _SWELL_LENGTH = 0.4, 1.5

_NODES = (10, 10, 8)
_ROUNDS, _CHOOSING_ROUND = 5, 2
_CORNER_STEP = 0.04
_LINEARISING_DRAWS = 64


@dataclass(frozen=True)
class SourceSpectra:
    """ln(moment x falloff) of the events that are fitted, in the band where omega-square holds."""

    frequency: Array
    means: Array  # (events, draws, frequencies): one for each draw of sites and path
    covariance: Array  # (events, frequencies, frequencies), about each mean; zero rows where an event has no data
    vs: float
    reference_sigma: float = 0.0  # the doubt in the reference's ln amplification


@dataclass(frozen=True)
class SourceDraws:
    """The first axis is the draw."""

    ln_moment: Array  # (draws, events)
    ln_corner: Array
    kappa: Array
    ln_median_stress: Array
    shared_departure: Array  # (draws, frequencies)
    spreads: Array  # (draws, 3), as in `SPREAD_BOUNDS`


def reference_covariance(frequency: Array, sigma: float) -> Array:
    """Of the reference's broad ln amplification. No record shows it, since it is part of every source alike."""
    lag = np.subtract.outer(np.log(frequency), np.log(frequency)) / _SWELL_LENGTH
    return sigma**2 * (1 + _SWELL_SHARE**2 * np.exp(-0.5 * lag**2))


def shape_departures(frequency: Array, ln_corner: Array) -> Array:
    """The derivatives of -ln(1 + (f / fc)^(g n)) / g by n and ln g at n = 2, g = 1; shaped (events, frequencies, 2)."""
    ln_ratio = np.log(frequency) - ln_corner[:, None]
    by_falloff = -ln_ratio * expit(2 * ln_ratio)
    return np.stack([by_falloff, np.logaddexp(0, 2 * ln_ratio) + 2 * by_falloff], axis=2)


def corner_stray(directivity: float, shape_spread: float) -> float:
    """The standard deviation of ln(true corner / the corner that the network sees), which no spectrum can show."""
    return float(np.hypot(directivity, _STRAY_PER_SHAPE * shape_spread))


class SourceModel:
    """The fitted population for one choice of kappa; `None` frees it."""

    def __init__(self, spectra: SourceSpectra, kappa: float | None, corner: Array, rng: np.random.Generator) -> None:
        self._spectra, frequency = spectra, spectra.frequency
        self._correlation = departure_correlation(frequency)
        self._kappa = KAPPA_PRIOR if kappa is None else (kappa, 0.0)
        self._ln_stress_offset = np.log(stress_drop(1.0, 1.0, spectra.vs))
        self._reference = reference_covariance(frequency, spectra.reference_sigma)
        self._prior_mean = np.append(np.zeros(frequency.size), [self._kappa[0], LN_STRESS_PRIOR[0]])
        self._centre = spectra.means.mean(axis=1, dtype=float)
        self._shared_error = _shared_error(spectra, self._centre)

        start = np.log(np.clip(corner, frequency[0] / 2, frequency[-1] * 2))
        ln_corner, limits = start + 0.2 * rng.standard_normal((_LINEARISING_DRAWS, start.size)), np.log(SPREAD_BOUNDS)
        self.shape_spread = float(np.median(SHAPE_SPREADS))
        for number in range(_ROUNDS):
            if number == _CHOOSING_ROUND:
                limits[0] = np.log(SPREAD_BOUNDS[0])  # an event's own departure trades off with its shape
                self.shape_spread = self._likely_shape_spread(ln_corner, limits)
            self._weigh(ln_corner, limits, self.shape_spread)
            ln_corner, limits = self.draw(spectra.means[:, :_LINEARISING_DRAWS], rng).ln_corner, self._closer_limits()
        self._weigh(ln_corner, limits, self.shape_spread)

    def _likely_shape_spread(self, ln_corner: Array, limits: Array) -> float:
        """The posterior's root mean square over `SHAPE_SPREADS`. It is then held."""
        evidences = [self._weigh(ln_corner, limits, spread) for spread in SHAPE_SPREADS]
        return float(np.sqrt(softmax(evidences) @ SHAPE_SPREADS**2))

    def _weigh(self, ln_corner: Array, limits: Array, shape_spread: float) -> float:
        """Take the events' shapes about these draws of their corners, weigh the spreads, and return the evidence."""
        spectra, frequency = self._spectra, self._spectra.frequency
        shapes = shape_spread * shape_departures(frequency, ln_corner.mean(axis=0))
        #: What shapes add to the variance of an event's ln spectrum, on average.
        self.shape_variance = (shapes**2).sum(axis=2).mean(axis=0)
        shapes *= np.diagonal(spectra.covariance, axis1=1, axis2=2)[..., None] > 0
        self._basis, self._variance = _diagonalised(
            spectra.covariance + shapes @ shapes.swapaxes(1, 2), self._correlation
        )
        # Shared terms, as columns: the departure at each frequency and kappa. The median stress drop follows them.
        self._columns = self._basis @ np.column_stack([np.eye(frequency.size), -np.pi * frequency])
        self._level = self._basis.sum(axis=2)
        self._weigh_spreads(ln_corner, limits)
        return self.log_evidence

    def draw(self, means: Array, rng: np.random.Generator) -> SourceDraws:
        """One draw for each of `means`, shaped as those of `SourceSpectra`."""
        count = means.shape[1]
        node = np.unravel_index(rng.choice(self._weights.size, count, p=self._weights.ravel()), _NODES)
        ln_spreads = np.column_stack([axis[at] for axis, at in zip(self._axes, node, strict=True)])
        shared = self._draw_shared(means, np.exp(ln_spreads), self._precision[node[:2]], rng)
        spreads = np.exp(ln_spreads + self._cell * rng.uniform(-0.5, 0.5, (count, 3)))
        ln_moment, ln_corner = np.empty((2, count, len(means)))
        for event, spectrum in enumerate(means):
            stop_if_abandoned()
            own = spectrum @ self._basis[event].T - shared[:, :-1] @ self._columns[event].T
            ln_moment[:, event], ln_corner[:, event] = self._draw_event(event, own, shared[:, -1], spreads, rng)
        return SourceDraws(ln_moment, ln_corner, shared[:, -2], shared[:, -1], shared[:, :-2], spreads)

    def _draw_event(
        self, event: int, spectrum: Array, ln_median: Array, spreads: Array, rng: np.random.Generator
    ) -> tuple[Array, Array]:
        """ln corner with the moment integrated out, and then ln moment."""
        frequency, basis, level = self._spectra.frequency, self._basis[event], self._level[event]
        weights = 1 / (self._variance[event] + spreads[:, :1] ** 2)
        level_weights = weights * level
        precision, stress_variance = level_weights @ level, spreads[:, 1] ** 2
        plateau = (level_weights * spectrum).sum(axis=1) / precision
        shares, centred = level_weights / precision[:, None], spectrum - np.outer(plateau, level)
        excess = plateau + self._ln_stress_offset - ln_median

        nodes = corner_grid(frequency, _CORNER_STEP)
        shapes = basis @ np.log(corner_falloff(frequency[:, None], np.exp(nodes)))
        shift = shares @ shapes
        misfit = np.hstack([weights, -2 * weights * centred]) @ np.vstack([shapes**2, shapes])
        misfit -= precision[:, None] * shift**2
        misfit += (excess[:, None] + 3 * nodes - shift) ** 2 / (1 / precision + stress_variance)[:, None]
        ln_corner = nodes[_choose(misfit, rng)] + _CORNER_STEP * rng.uniform(-0.5, 0.5, len(misfit))

        shape = np.log(corner_falloff(frequency, np.exp(ln_corner)[:, None])) @ basis.T
        from_data = plateau - (shares * shape).sum(axis=1)
        from_population = ln_median - self._ln_stress_offset - 3 * ln_corner
        total = precision + 1 / stress_variance
        mean = (precision * from_data + from_population / stress_variance) / total
        return mean + rng.standard_normal(mean.size) / np.sqrt(total), ln_corner

    def _linearise(self, ln_corner: Array) -> None:
        """Each spectrum as intercept + by_moment x ln moment + by_stress x ln stress drop, in the event's basis."""
        shapes = np.log(corner_falloff(self._spectra.frequency, np.exp(ln_corner)[..., None]))
        centre = ln_corner.mean(axis=0)
        slope = np.einsum("de,def->ef", ln_corner - centre, shapes) / (len(shapes) * ln_corner.var(axis=0))[:, None]
        self._intercept = shapes.mean(axis=0) - slope * (centre + self._ln_stress_offset / 3)[:, None]
        self._by_stress = np.einsum("egf,ef->eg", self._basis, slope / 3)
        self._by_moment = self._level - self._by_stress
        self._design = np.concatenate([self._columns, self._by_stress[..., None]], axis=2)

    def _weigh_spreads(self, ln_corner: Array, limits: Array) -> None:
        """The evidence at each node of a grid of spreads between `limits`, linearised about draws of the corners."""
        self._linearise(ln_corner)
        self._cell = (limits[:, 1] - limits[:, 0]) / _NODES
        self._axes = [
            low + (np.arange(n) + 0.5) * c for low, n, c in zip(limits[:, 0], _NODES, self._cell, strict=True)
        ]
        own, stress, shared = (np.exp(axis) for axis in self._axes)
        data = np.einsum("egf,ef->eg", self._basis, self._centre - self._intercept) - self._design @ self._prior_mean
        # The moment is far from zero, and would cost the sums their digits.
        data -= self._by_moment * ((data * self._by_moment).sum(axis=1) / (self._by_moment**2).sum(axis=1))[:, None]
        columns = np.concatenate([self._design, data[..., None]], axis=2)
        sums, ln_determinant = map(np.array, zip(*(self._eliminated(columns, s, stress) for s in own), strict=True))
        self._precision, score = sums[..., :-1, :-1], sums[..., :-1, -1]

        # The errors of sites and path, which the draws carry, must not be taken for a shared departure as well.
        roots = np.array([self._prior_root(spread, self._shared_error) for spread in shared])
        inner = np.eye(roots.shape[-1]) + roots.transpose(0, 2, 1) @ self._precision[:, :, None] @ roots
        pull = score[:, :, None, None] @ roots
        explained = (pull @ np.linalg.solve(inner, pull.swapaxes(-1, -2)))[..., 0, 0]
        deviance = (sums[..., -1, -1] + ln_determinant)[..., None] + np.linalg.slogdet(inner)[1] - explained
        total = logsumexp(-0.5 * deviance)
        self._weights = np.exp(-0.5 * deviance - total)
        self._weights /= self._weights.sum()
        #: Up to a constant that is the same for every choice of kappa.
        self.log_evidence = float(total + np.log(self._cell / np.ptp(np.log(SPREAD_BOUNDS), axis=1)).sum())

    def _eliminated(self, columns: Array, own: float, stress: Array) -> tuple[Array, Array]:
        """The columns' weighted products, summed over events whose moments and stress drops are integrated out."""
        weights = 1 / (self._variance + own**2)
        moment_precision = (weights * self._by_moment**2).sum(axis=1)
        fitted = np.einsum("ef,efc->ec", weights * self._by_moment, columns) / moment_precision[:, None]
        rest = (columns - self._by_moment[..., None] * fitted[:, None]) * np.sqrt(weights)[..., None]
        by_stress = np.einsum("ef,efc->ec", rest[..., -2], rest)
        total = by_stress[:, -2] + stress[:, None] ** -2.0
        flat = rest.reshape(-1, rest.shape[-1])
        sums = flat.T @ flat - (by_stress.T / total[:, None]) @ by_stress
        constant = np.log(moment_precision).sum() - np.log(weights[weights > 0]).sum()
        return sums, constant + np.log(total * stress[:, None] ** 2).sum(axis=1)

    def _prior_root(self, spread: float, error: Array | float = 0.0) -> Array:
        departure = np.linalg.cholesky(spread**2 * self._correlation + self._reference + error)
        return block_diag(departure, self._kappa[1], LN_STRESS_PRIOR[1])

    def _closer_limits(self) -> Array:
        limits = np.empty((3, 2))
        for at, axis in enumerate(self._axes):
            weights = self._weights.sum(axis=tuple({0, 1, 2} - {at}))
            mean = weights @ axis
            reach = 4.5 * np.sqrt(weights @ (axis - mean) ** 2 + self._cell[at] ** 2 / 12)
            # A posterior at the edge of the grid may go on beyond it.
            reach = max(reach, np.ptp(axis) * (weights[[0, -1]].max() > 0.2))
            limits[at] = np.clip([mean - reach, mean + reach], *np.log(SPREAD_BOUNDS[at]))
        return limits

    def _draw_shared(self, means: Array, spreads: Array, precision: Array, rng: np.random.Generator) -> Array:
        """The shared departure, kappa and the median ln stress drop, shaped (draws, frequencies + 2)."""
        score = np.zeros((len(precision), self._prior_mean.size))
        for event, spectrum in enumerate(means):
            by_moment, by_stress, design = self._by_moment[event], self._by_stress[event], self._design[event]
            weights = 1 / (self._variance[event] + spreads[:, :1] ** 2)
            data = (spectrum - self._intercept[event]) @ self._basis[event].T - design @ self._prior_mean
            shares = weights * by_moment / (weights @ by_moment**2)[:, None]
            data -= np.outer((shares * data).sum(axis=1), by_moment)
            lever = by_stress - np.outer(shares @ by_stress, by_moment)
            stress = (weights * lever * data).sum(axis=1) / ((weights * lever**2).sum(axis=1) + spreads[:, 1] ** -2)
            score += (weights * (data - stress[:, None] * lever)) @ design
        roots = np.tile(self._prior_root(1.0), (len(score), 1, 1))
        roots[:, :-2, :-2] = np.linalg.cholesky(spreads[:, 2, None, None] ** 2 * self._correlation + self._reference)
        inner = np.eye(score.shape[1]) + roots.transpose(0, 2, 1) @ precision @ roots
        pull = roots.transpose(0, 2, 1) @ score[..., None]
        pull += np.linalg.cholesky(inner) @ rng.standard_normal(pull.shape)
        return self._prior_mean + (roots @ np.linalg.solve(inner, pull))[..., 0]


def _diagonalised(covariance: Array, correlation: Array) -> tuple[Array, Array]:
    """For each event, the basis in which its departure has unit variances and its errors are independent as well.

    Rows that stand for frequencies without data are zero, and have an infinite variance.
    """
    basis, variance = np.zeros(covariance.shape), np.full(covariance.shape[:2], np.inf)
    for event, matrix in enumerate(covariance):
        known = np.flatnonzero(np.diag(matrix))
        block = np.ix_(known, known)
        variance[event, known], vectors = eigh(matrix[block], correlation[block])
        basis[event][block] = vectors.T
    return basis, variance


def _shared_error(spectra: SourceSpectra, centre: Array) -> Array:
    """The covariance of the error that sites and path leave in all spectra alike."""
    counts = np.count_nonzero(np.diagonal(spectra.covariance, axis1=1, axis2=2), axis=0)
    shifts = (spectra.means.sum(axis=0, dtype=float) - centre.sum(axis=0)) / np.maximum(counts, 1)
    return shifts.T @ shifts / len(shifts)


def _choose(misfit: Array, rng: np.random.Generator) -> Array:
    """A column for each row, with probability proportional to exp(-misfit / 2)."""
    excess = np.minimum(misfit - misfit.min(axis=1, keepdims=True), 100).astype(np.float32)
    cumulative = np.cumsum(np.exp(-0.5 * excess), axis=1)
    return (cumulative < rng.random((len(misfit), 1), dtype=np.float32) * cumulative[:, -1:]).sum(axis=1)
