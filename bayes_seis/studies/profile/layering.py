"""What all layerings share: known layers on top, and the models that a batch of parameters stands for.

Vp is capped at 9 km/s (or twice Vs), because a ratio that suits saturated soil would give rock an impossible one.
Density is a constant or follows Vs by Brocher (2005), held at 1,635 kg/m³ in soil too soft for his relations. Known
layers may hold reversals. With `increasing`, the free layers are no slower than the lower bound of the last known one.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import LogUniform, Parameters, Space, Uniform
from bayes_seis.inference.scheme import Scheme
from bayes_seis.physics.site import brocher_density
from bayes_seis.studies.profile.dataset import bounds
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.likelihood import DataTerms
from bayes_seis.studies.profile.settings import KnownLayer, PriorSettings

# A Poisson's ratio that suits saturated soil would give rock an impossible Vp.
_LARGEST_VP = 9000.0
_UNUSED_POISSON = 0.25


def known_base(known: Sequence[KnownLayer]) -> float:
    """The greatest depth that the known layers may reach, in m."""
    return sum(bounds(layer.thickness_m)[1] for layer in known)


@dataclass(frozen=True)
class Layering:
    """Known layers, then free layers, the last of which is the half-space. `prior` has its defaults resolved."""

    name: str
    prior: PriorSettings
    known: Sequence[KnownLayer]

    def space(self, noise: Mapping[str, Uniform]) -> Space:
        """The prior of the ground, and of these noise levels."""
        raise NotImplementedError

    def scheme(self, space: Space, data: DataTerms, walkers: int | None) -> Scheme:
        """How walkers move in that space."""
        raise NotImplementedError

    def free_layers(self, parameters: Parameters) -> tuple[Array, Array, Array]:
        """The depths of the interfaces under the known layers, and each free layer's Vs and Poisson's ratio."""
        raise NotImplementedError

    def saturated_vp(self, vp: Array) -> Array:
        """Vp under the water table, from what it would be above."""
        raise NotImplementedError

    @property
    def vs_range(self) -> tuple[float, float]:
        """The range of a free layer's Vs. Where it may not fall, it starts from the last known layer's."""
        assert self.prior.vs_m_s is not None
        low, high = self.prior.vs_m_s
        if self.prior.increasing and self.known:
            low = max(low, bounds(self.known[-1].vs_m_s or low)[0])
        return low, high

    @property
    def half_space_range(self) -> tuple[float, float]:
        """The range of the half-space's Vs."""
        return bounds(self.prior.half_space_vs_m_s or self.vs_range)

    def known_priors(self) -> dict[str, Uniform]:
        """The priors of the known layers."""
        if not self.known:
            return {}
        assert self.prior.vs_m_s is not None
        assert self.prior.poisson is not None
        thickness = np.array([bounds(layer.thickness_m) for layer in self.known])
        vs = np.array([bounds(layer.vs_m_s or self.prior.vs_m_s) for layer in self.known])
        # Where Vp is known, the ratio is not used; fixing it keeps it from being sampled.
        ratios = [
            _UNUSED_POISSON if layer.vp_m_s else self.prior.poisson if layer.poisson is None else layer.poisson
            for layer in self.known
        ]
        poisson = np.array([bounds(ratio) for ratio in ratios])
        return {
            "known_thickness_m": Uniform(thickness[:, 0], thickness[:, 1]),
            "known_vs_m_s": LogUniform(vs[:, 0], vs[:, 1]),
            "known_poisson": Uniform(poisson[:, 0], poisson[:, 1]),
        }

    def earth(self, parameters: Parameters) -> Earth:
        """The models of a batch of parameters."""
        interfaces, vs, poisson = self.free_layers(parameters)
        if self.known:
            vs, poisson = np.hstack([parameters["known_vs_m_s"], vs]), np.hstack([parameters["known_poisson"], poisson])
            interfaces = np.hstack([np.cumsum(parameters["known_thickness_m"], axis=1), interfaces])
        tops = np.hstack([np.zeros((len(vs), 1)), interfaces])
        vp = np.minimum(vs * np.sqrt((1 - poisson) / (0.5 - poisson)), np.maximum(_LARGEST_VP, 2 * vs))
        rule = self.prior.density_kg_m3
        density = brocher_density(vs) if rule == "brocher" else np.full_like(vs, rule)
        vp, density = self._with_known("vp_m_s", vp), self._with_known("density_kg_m3", density)
        if "water_table_m" in parameters:
            tops, vp, vs, density = self._saturated(tops, vp, vs, density, parameters["water_table_m"][:, None])
        thickness = np.zeros_like(vs)
        thickness[:, :-1] = np.maximum(tops[:, 1:] - tops[:, :-1], 0)
        return Earth(thickness, vp, vs, density, np.repeat(parameters["damping"][:, None], vs.shape[1], axis=1))

    @cached_property
    def _stated(self) -> dict[str, Array]:
        names = "vp_m_s", "density_kg_m3"
        return {name: np.array([getattr(layer, name) for layer in self.known], dtype=float) for name in names}

    def _with_known(self, name: str, values: Array) -> Array:
        if self.known:
            stated = np.flatnonzero(np.isfinite(self._stated[name]))
            values[:, stated] = self._stated[name][stated]
        return values

    def _saturated(self, tops: Array, vp: Array, vs: Array, density: Array, water: Array) -> tuple[Array, ...]:
        """Split the layer that holds the water table, and raise Vp below it, except where Vp is known."""
        count, layers = vs.shape
        place, holder = np.arange(layers + 1), (tops <= water).sum(axis=1, keepdims=True) - 1
        wet = place > holder
        source = place - wet + layers * np.arange(count)[:, None]
        wet_vp = self._with_known("vp_m_s", self.saturated_vp(vp))
        return (
            np.where(place == holder + 1, water, tops.take(source)),
            np.where(wet, wet_vp.take(source), vp.take(source)),
            vs.take(source),
            density.take(source),
        )
