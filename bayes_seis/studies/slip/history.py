"""How each subfault's slip is shared among the time windows.

The shares add up to 1. They are a mean pulse, which is sampled, plus a random field, which is integrated out.
Both scatter among the windows as the shares of a Dirichlet distribution do, but are normal, and so can dip below zero.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.spatial.distance import cdist
from scipy.special import log_ndtr

from bayes_seis.core.arrays import Array
from bayes_seis.studies.slip.rupture import Rupture

_EVEN_SHARE = 0.2  # mixed into the mean shares, so that a window that is empty on average may still slip somewhere
_PULSE_DEVIATION = 0.4  # 1 would let all slip fall in any one window
# Shares that are positive can scatter only so much. This is a pulse as short as two windows in eight, at any time.
_MOST_SCATTER = 0.65
_LENGTH_SHARE = 0.25  # of the fault's size: the distance over which the field's correlation falls to 1/e
_UNCORRELATED = 0.3  # of the field's variance
_LEAST_POWER = 0.03  # of the mean square slip, so that a subfault is not held at zero by having been found there


def _scatter(shares: Array) -> Array:
    """A root of diag(p) - p p', shaped (windows, windows - 1). Each column adds up to zero."""
    positive = np.maximum(shares, 0)
    mixed = (1 - _EVEN_SHARE) * positive / positive.sum() + _EVEN_SHARE / shares.size
    values, vectors = np.linalg.eigh(np.diag(mixed) - np.outer(mixed, mixed))
    return vectors[:, 1:] * np.sqrt(values[1:])


@dataclass(frozen=True, eq=False)
class History:
    """The pulse's values are unit normal, and at 0 every subfault has the shares `typical`."""

    rupture: Rupture
    typical: Array

    @cached_property
    def changes(self) -> Array:
        """The change of the shares for each value of the pulse: (values, subfaults, windows)."""
        change = _PULSE_DEVIATION * _scatter(self.typical).T
        return np.repeat(change[:, None], len(self.rupture.fault), axis=1)

    def shares(self, values: Array) -> Array:
        """Shaped (..., subfaults, windows)."""
        return self.typical + np.tensordot(values, self.changes, 1)

    def field(self, values: Array, slip: Array) -> tuple[Array, Array]:
        """Roots of the covariance of the field times the slip, over the subfaults and over the windows.

        `slip` holds draws, shaped (draws, subfaults).
        """
        fault = self.rupture.fault
        correlation = np.exp(-cdist(fault.centre, fault.centre) / (_LENGTH_SHARE * np.sqrt(fault.area.sum())))
        power = np.mean(slip**2, axis=0)
        size = np.sqrt(power + _LEAST_POWER * power.mean() + 1e-30)
        covariance = np.outer(size, size) * ((1 - _UNCORRELATED) * correlation + _UNCORRELATED * np.eye(size.size))
        return np.linalg.cholesky(covariance), _scatter((slip.mean(axis=0) + 1e-30) @ self.shares(values))


@dataclass(frozen=True, eq=False)
class LeastSlip:
    """What the records' short waves say of final slip, given that slip does not run backward.

    They measure the size of the history's field, which is its scatter times the slip. The scatter's prior is even in
    its logarithm up to `_MOST_SCATTER`. Integrating it out leaves the chance that the slip is enough for that size.
    Slip's components times `weights` is the slip over that which is just enough, and `sharpness` one over its error.
    """

    weights: Array
    sharpness: float

    @classmethod
    def of(cls, slip: Array, scatter: float, determined: float, seen: Array | float = 1.0) -> "LeastSlip":
        """For a field of this `scatter` about the components `slip`, of whose values the data fix `determined`.

        `seen` is how much each subfault's squared slip counts. Slip that the records do not see cannot explain them.
        """
        weights = seen * slip / np.sum(seen * slip**2)
        return cls(weights.ravel() * _MOST_SCATTER / scatter, float(np.sqrt(2 * determined)))

    def energy(self, slip: Array) -> tuple[Array, Array]:
        """Minus the logarithm of that chance, and its gradient, for components shaped (walkers, values)."""
        excess = self.sharpness * (slip @ self.weights - 1)
        chance = log_ndtr(excess)
        slope = np.exp(-(excess**2) / 2 - chance) * self.sharpness / np.sqrt(2 * np.pi)
        return -chance, -slope[:, None] * self.weights
