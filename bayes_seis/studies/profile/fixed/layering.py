"""A layering whose interfaces each lie in an interval of depth.

A layering ratio follows Cox and Teague (2016). The first interface lies between a third and a half of the shortest
wavelength, and each later one in its own interval, `ratio` times as long as the one above, down to half the longest
wavelength.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.inference.moves import Autoregressive, Independent, Move
from bayes_seis.inference.priors import LogUniform, Parameters, Space, Uniform
from bayes_seis.inference.scheme import Scheme
from bayes_seis.physics.site import WATER_VP
from bayes_seis.studies.profile.block_move import BlockMove, block_scheme
from bayes_seis.studies.profile.dataset import bounds
from bayes_seis.studies.profile.fixed.walk import FixedWalk
from bayes_seis.studies.profile.layering import Layering, known_base
from bayes_seis.studies.profile.likelihood import DataTerms
from bayes_seis.studies.profile.settings import MAX_FREE_LAYERS, KnownLayer, LayeringSettings, PriorSettings

# The walkers of an ensemble also give the differences that shape its steps, so they must span the space.
_WALKERS, _WALKERS_FOR_EACH_DIMENSION = 96, 4


@dataclass(frozen=True)
class FixedLayering(Layering):
    """`intervals` has a row for each interface: the least and the greatest depth, in m."""

    intervals: Array

    @property
    def layers(self) -> int:
        """All layers, the half-space included."""
        return len(self.known) + len(self.intervals) + 1

    def priors(self) -> dict[str, Uniform]:
        """The priors of the ground's parameters."""
        prior, free = self.prior, len(self.intervals) + 1
        assert prior.poisson is not None
        vs = np.array([self.vs_range] * (free - 1) + [self.half_space_range], dtype=float)
        priors: dict[str, Uniform] = {
            "vs_m_s": LogUniform(vs[:, 0], vs[:, 1], ordered=bool(prior.increasing)),
            "poisson": Uniform(*bounds(prior.poisson), size=free),
            "damping": LogUniform(*bounds(prior.damping)),
        }
        if len(self.intervals):
            depths = LogUniform(self.intervals[:, 0], self.intervals[:, 1], ordered=True)
            priors = {"interface_depth_m": depths} | priors
        if prior.water_table_m is not None:
            priors["water_table_m"] = Uniform(*bounds(prior.water_table_m))
        return priors | self.known_priors()

    def space(self, noise: Mapping[str, Uniform]) -> Space:
        return Space({**self.priors(), **noise})

    def scheme(self, space: Space, data: DataTerms, walkers: int | None) -> Scheme:
        walk = FixedWalk(space, space.indices(self.priors()))

        def moves() -> list[tuple[Move, float]]:
            return [(BlockMove(data, self.earth, walk), 1.0), (Autoregressive(), 0.3), (Independent(), 0.3)]

        return block_scheme(moves, max(walkers or _WALKERS, _WALKERS_FOR_EACH_DIMENSION * space.size + 8))

    def free_layers(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        vs = parameters["vs_m_s"]
        return parameters.get("interface_depth_m", np.empty((len(vs), 0))), vs, parameters["poisson"]

    def saturated_vp(self, vp: Array) -> Array:
        return np.maximum(vp, WATER_VP)


def ratio_intervals(ratio: float, shallowest: float, deepest: float) -> Array:
    """The intervals of a layering ratio (Cox and Teague 2016), `shallowest` being a third of a wavelength."""
    edges, length = [shallowest, 1.5 * shallowest], 1.5 * shallowest
    while edges[-1] < deepest and len(edges) < 1000:
        length *= ratio
        edges.append(edges[-1] + length)
    # A last interval that is shorter than the one above it joins that one.
    if len(edges) > 3 and deepest - edges[-2] < edges[-2] - edges[-3]:
        edges.pop()
    edges[-1] = deepest
    return np.column_stack([edges[:-1], edges[1:]])


def fixed_layerings(
    settings: LayeringSettings, prior: PriorSettings, known: Sequence[KnownLayer]
) -> list[FixedLayering]:
    """The distinct layerings that resolved settings ask for, those with the fewest layers first."""
    assert settings.interface_depth_m is not None
    shallowest, deepest = settings.interface_depth_m
    base = known_base(known)
    wanted = {f"layers-{n}": np.tile([shallowest, deepest], (n - 1, 1)) for n in settings.layers or ()}
    wanted |= {f"ratio-{ratio:g}": ratio_intervals(ratio, shallowest, deepest) for ratio in settings.ratios or ()}
    distinct: dict[bytes, FixedLayering] = {}
    for name, intervals in wanted.items():
        intervals = np.maximum(intervals[intervals[:, 1] > base], base)
        if len(intervals) >= MAX_FREE_LAYERS:
            raise InputError(f"The layering {name} has more than {MAX_FREE_LAYERS} layers. Give a larger ratio.")
        distinct.setdefault(intervals.tobytes(), FixedLayering(name, prior, known, intervals))
    return sorted(distinct.values(), key=lambda layering: layering.layers)
