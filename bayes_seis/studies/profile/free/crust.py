"""The part of the prior with a stiff crust, which is sampled apart from the rest.

Under a crust, the fundamental mode of short waves is trapped in the soft layer, and its velocity says nothing of the
ground above. Such models can fit a curve as well as those without a crust, while no model between the two does.

The two parts are mixed by their evidences.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import inlined
from bayes_seis.studies.profile.data.base import Curve

# Without a crust, Vs over the top 0.6 of the shortest wavelength averages 1.0 to 1.2 times that wave's velocity.
_DEPTH_SHARE, _VS_FACTOR = 0.6, 1.3
_SHORTEST_WAVES = 3  # whose median is taken, against noise


class Crust(NamedTuple):
    """Ground has a crust if its Vs down to `depth` (m) averages more than `vs` (m/s), in the logarithm."""

    depth: float
    vs: float

    @classmethod
    def of(cls, curves: Sequence[Curve]) -> "Crust | None":
        """None if no curve gives a velocity."""
        measured = [(curve.frequency, curve.phase_velocity) for curve in curves if curve.phase_velocity is not None]
        if not measured:
            return None
        frequency, velocity = np.hstack(measured)
        shortest = np.argsort(velocity / frequency, kind="stable")[:_SHORTEST_WAVES]
        depth = _DEPTH_SHARE * float((velocity / frequency).min())
        return cls(depth, _VS_FACTOR * float(np.median(velocity[shortest])))


class Stratum(NamedTuple):
    """The profiles whose mean ln Vs down to `base` (as u) lies above `log_vs` if `sign` is 1, or below it if -1.

    A `sign` of 0 takes them all.
    """

    sign: float = 0.0
    base: float = 0.0
    log_vs: float = 0.0

    def holds(self, counts: Array, tops: Array, log_vs: Array) -> Array:
        """Whether each padded profile belongs."""
        tops = np.where(np.arange(tops.shape[1]) <= counts[:, None], np.minimum(tops, self.base), self.base)
        return self.sign * (np.diff(tops, append=self.base, axis=1) * (log_vs - self.log_vs)).sum(axis=1) >= 0


@inlined
def excess(stratum: Stratum, top: float, base: float, log_vs: float) -> float:
    """One layer's part of a sum that is not negative for the profiles of the stratum."""
    return stratum.sign * (min(base, stratum.base) - min(top, stratum.base)) * (log_vs - stratum.log_vs)
