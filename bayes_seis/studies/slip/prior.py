"""The prior of final slip and rake.

Slip is a power of a normal field where that is positive, and zero elsewhere. So it scatters most where it is large,
and parts of the fault need not slip at all. The field has von Kármán's spectrum (Mai and
Beroza 2002), in the modes of the fault's own Laplacian, which exist for any shape. It also has a level, and a drop
toward the buried edges. The rake turns by its bound times the tanh of a second field.
"""

from collections.abc import Callable
from copy import copy
from functools import cached_property

import numpy as np
from scipy import linalg

from bayes_seis.core.arrays import Array
from bayes_seis.physics.fault import Fault

POWER = 2.0  # which gives slip an exponential tail; with a thinner one, sharp peaks lay above their intervals
_HURST = 0.75  # the median of published slip models
# The medians of the lengths, as a share of the fault's sides, and of the amplitudes. That of slip's field is a share of
# the field that gives the typical slip.
_LENGTH_SHARE, _AMPLITUDE_SHARE, _RAKE_AMPLITUDE = 1 / 3, 0.5, 0.3
# Standard deviations of the logarithms: of slip's amplitude, the two lengths, Hurst's exponent and rake's amplitude.
_LOG_DEVIATIONS = np.array([1.8 / POWER, 0.5, 0.5, 0.3, 0.7])
_LEVEL_DEVIATION = 2.0  # in amplitudes
_EDGE_MEAN, _EDGE_DEVIATION = 2.0, 2.0  # of the drop, in amplitudes: a fault is drawn to enclose its rupture
_EDGE_SHARE = 0.1  # of the fault's sides: how far in the drop reaches
_RAKE_LEVEL_DEVIATION = 0.6
# Weighs the two directions unequally, or the modes of a square fault would be mixtures of both.
_UNEQUAL = 0.7071


class SlipPrior:
    """The fields are `basis` times coefficients, which are independent normals given the `hyperparameters`.

    Those are unit normals. The coefficients of slip's field come first, then those of rake's, if it may turn.
    `typical_slip`, in m, only centres a prior on the amplitude that spans a factor of 400 in slip.
    """

    def __init__(self, fault: Fault, typical_slip: float) -> None:
        self.turn = np.radians(fault.rake_within)
        self.fields = 2 if self.turn.any() else 1
        self.hyperparameters = 3 + self.fields
        curvature, edges = fault.curvatures()
        area = np.diag(fault.area)
        modes = linalg.eigh(curvature[0] + _UNEQUAL * curvature[1], area)[1]
        sides = np.array(
            [np.ptp(fault.along_strike) + fault.length.mean(), np.ptp(fault.down_dip) + fault.width.mean()]
        )
        cells = np.array([[np.median(fault.length)], [np.median(fault.width)]])
        # Differences understate the wavenumber of a mode that is only a few subfaults long.
        discrete = np.sqrt(np.maximum(np.sum(modes * (curvature @ modes), axis=1), 0))
        wavenumbers = 2 / cells * np.arcsin(np.minimum(cells * discrete / 2, 1))
        # The level has a prior of its own, so an even mode counts as the longest wave.
        even = np.linalg.norm(wavenumbers * sides[:, None], axis=0) < 1e-3
        self._squares = np.where(even, np.pi / sides[:, None], wavenumbers) ** 2
        screened = sum(
            (_EDGE_SHARE * side) ** 2 * (part + np.diag(edge))
            for side, part, edge in zip(sides, curvature, edges, strict=True)
        )
        inside = np.linalg.solve(area + screened, fault.area)
        self.basis = np.column_stack([modes * np.sqrt(fault.area.sum()), np.ones(len(fault)), inside - inside.mean()])
        medians = [_AMPLITUDE_SHARE * typical_slip ** (1 / POWER), *(_LENGTH_SHARE * sides), _HURST, _RAKE_AMPLITUDE]
        self._log_medians = np.log(medians)[: self.hyperparameters]
        self._log_deviations = _LOG_DEVIATIONS[: self.hyperparameters]
        self._rake_spectrum = self._spectrum(_LENGTH_SHARE * sides[None], np.array([[_HURST]]))[0][0]
        self.means = np.zeros(self.fields * self.basis.shape[1])  # of the coefficients, in their deviations
        self.means[len(fault) + 1] = _EDGE_MEAN / _EDGE_DEVIATION

    @cached_property
    def single(self) -> "SlipPrior":
        """This prior in single precision."""
        single = copy(self)
        vars(single).update({name: v.astype(np.float32) for name, v in vars(self).items() if isinstance(v, np.ndarray)})
        return single

    def sizes(self, hyperparameters: Array) -> Array:
        """On the last axis: the amplitude, the lengths along strike and down dip in m, Hurst's exponent, and rake's
        amplitude."""
        return np.exp(self._log_medians + self._log_deviations * hyperparameters)

    def _spectrum(self, lengths: Array, hurst: Array) -> tuple[Array, Array, Array]:
        """The log deviations of the modes of a field of unit variance, their variances, and 1 + (k a)²."""
        corner = 1 + lengths**2 @ self._squares
        log_spectrum = -(1 + hurst) / 2 * np.log(corner)
        power = np.exp(2 * log_spectrum)
        total = power.sum(axis=1, keepdims=True)
        return log_spectrum - np.log(total) / 2, power / total, corner

    def log_deviations(self, hyperparameters: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Of the coefficients, shaped (walkers, coefficients), and a function that takes a gradient with respect to
        them to one with respect to the hyperparameters."""
        sizes, count = self.sizes(hyperparameters), len(self.basis)
        log_sizes, lengths, hurst = np.log(sizes), sizes[:, 1:3], sizes[:, 3:4]
        spectrum, shares, corner = self._spectrum(lengths, hurst)
        logs = np.empty((len(sizes), self.fields, count + 2), sizes.dtype)
        logs[:, 0, :count] = spectrum + log_sizes[:, :1]
        logs[:, 0, count:] = np.log([_LEVEL_DEVIATION, _EDGE_DEVIATION]) + log_sizes[:, :1]
        if self.fields == 2:
            logs[:, 1, :count] = self._rake_spectrum + log_sizes[:, 4:]
            logs[:, 1, count:] = np.log([_RAKE_LEVEL_DEVIATION, _RAKE_AMPLITUDE])

        def chain_rule(gradient: Array) -> Array:
            by_field = gradient.reshape(len(gradient), self.fields, -1)
            modes = by_field[:, 0, :count]
            relative = modes - shares * modes.sum(axis=1, keepdims=True)
            by_length = -(1 + hurst) * lengths**2 * ((relative / corner) @ self._squares.T)
            by_hurst = hurst / (1 + hurst) * np.sum(relative * spectrum, axis=1, keepdims=True)
            parts = [by_field[:, 0].sum(axis=1), by_length, by_hurst, by_field[:, 1:, :count].sum(axis=2)]
            return np.column_stack(parts) * self._log_deviations

        return logs.reshape(len(sizes), -1), chain_rule

    def slip_field(self, coefficients: Array) -> Array:
        """Shaped (walkers, subfaults)."""
        return coefficients[:, : self.basis.shape[1]] @ self.basis.T

    def components(self, coefficients: Array) -> tuple[Array, Array]:
        """Slip along the central rake and, if it may turn, across it: (walkers, components, subfaults). With it come
        its derivatives by each field: (walkers, fields, components, subfaults)."""
        fields = (coefficients.reshape(-1, self.basis.shape[1]) @ self.basis.T).reshape(
            len(coefficients), self.fields, -1
        )
        positive = np.maximum(fields[:, :1], 0)
        slope = positive ** (POWER - 1)
        if self.fields == 1:
            return positive * slope, POWER * slope[:, None]
        share = np.tanh(fields[:, 1])
        sine = np.sin(self.turn * share)
        direction = np.stack([np.sqrt(1 - sine**2), sine], axis=1)
        slip = positive * slope * direction
        turning = (self.turn * (1 - share**2))[:, None] * slip[:, ::-1]
        turning[:, 0] *= -1
        return slip, np.stack([POWER * slope * direction, turning], axis=1)

    def coefficients(self, slip: Array) -> Array:
        """Some that give about this slip, at the central rake."""
        coefficients, count = np.zeros(self.means.size), len(self.basis)
        root = slip ** (1 / POWER)
        coefficients[:count] = np.linalg.solve(self.basis[:, :count], root - root.mean())
        coefficients[count] = root.mean()
        return coefficients
