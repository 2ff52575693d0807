"""The soil column: the logged layers, and how parameters turn them into a weak-motion and a strong-motion profile.

Unless least squares fits both ratios with the log's own layers, those thicker than half the shortest wavelength are
split, up to `max_zones`; a longer log is grouped. Damping is a level times a power of Vs, plus a part that falls as 1 /
f, since scattering lowers the first peak more than the overtones. Densities that were not logged get a trend with Vs.

In strong motion, each zone above the sensor keeps its Vs or loses some, on a scale of 0.5 in ln Vs, and less above 350
m/s. Zones tend to soften together, and the prior gives nonlinearity even odds. Damping grows in proportion to the
modulus that is lost, and may also grow throughout. Real soil softens in seams thinner than a zone, so the delay, and
each layer's loss of Vs, has a further error of 15 %.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy.optimize import brentq

from bayes_seis.core.arrays import Array
from bayes_seis.formats.logs import LayerLog
from bayes_seis.inference.priors import LogUniform, Normal, Parameters, Priors
from bayes_seis.physics.transfer import MAX_DAMPING, Reference, lowest_peak
from bayes_seis.physics.vertical_waves import scattered_transfer_functions

NONLINEAR_DELAY = 0.03  # the share by which the S wave's travel time must grow
# The prior's scale for the loss of ln Vs. It shrinks above this Vs, since stiff ground strains less.
_SOFTENING, _SOFT_VS = 0.5, 350.0
_SOFTENING_CORRELATION = 0.5  # between zones, which all feel the same earthquake
# Real soil softens in seams thinner than a zone, so its delay is not quite that of the zones that match its ratios.
# This is the scatter of the ln of their quotient, on a dozen measured logs that were softened layer by layer.
_UNRESOLVED_SIGMA_LN = 0.15
_EXTRA_DAMPING = 0.02
# Real ratios have lower first peaks than their overtones imply. This is the median of that damping, at the frequency
# whose quarter period is the travel time.
_SCATTERING = 0.01
_DENSITY_EXPONENT = 0.1  # about the difference between uniform densities and the usual rise with Vs
_PART_CORRELATION = 0.5  # between the errors of ln Vs in the parts of one logged layer
_SLIVER_M = 0.01


@dataclass(frozen=True, eq=False)
class Profiles:
    """A batch of profiles over a sensor at `depth`. `vs` is shaped (models, layers); the rest broadcast.

    At the frequency f, every layer has `scattering` (models,) / f more damping, both in Hz.
    """

    thickness: Array
    density: Array
    depth: float
    vs: Array
    damping: Array
    scattering: Array = field(default_factory=lambda: np.zeros(1))

    def transfer(self, frequency: Array, reference: Reference) -> Array:
        """Surface motion over that `within` the borehole, or over that of the half-space at an `outcrop`."""
        layers = np.array(np.broadcast_arrays(self.thickness, self.vs, self.density, self.damping), dtype=float)
        scattering, within = self.scattering + np.zeros(len(self.vs)), reference == "within"
        depth = self.depth if within else np.nan
        return scattered_transfer_functions(layers, scattering, depth, np.array(frequency, dtype=float), within)

    def first_resonance(self) -> Array:
        """The lowest peak of the surface/borehole ratio, in Hz."""
        return lowest_peak(self.thickness, self.vs, self.density, self.damping, reference="within", depth=self.depth)

    def stretched(self, factor: Array) -> "Profiles":
        """The profiles whose transfer functions are these, at `factor` (models,) times the frequency."""
        return replace(self, vs=self.vs * factor[:, None], scattering=self.scattering * factor)


@dataclass(frozen=True, eq=False)
class Column:
    """Layers in SI units, split at the sensor, with the half-space last. The first `above` lie over the sensor.

    Thick layers of the log are split, and thin ones are grouped. Three sets of indices, one for each layer, say how:
    `row` is its layer of the log, `zone` what it shares its change of Vs with (-1 for none), and `group` what it
    shares its change of thickness with.
    """

    thickness: Array
    vs: Array
    density: Array
    row: Array
    zone: Array
    group: Array
    above: int
    density_logged: bool

    @classmethod
    def from_log(cls, log: LayerLog, depth: float, density: float | None, max_zones: int) -> "Column":
        """A log that ends above the sensor is continued with its last layer."""
        above = max(1, int(np.count_nonzero(log.top < depth - _SLIVER_M)))
        row, top = np.arange(log.vs.size), log.top
        if above == top.size or top[above] > depth + _SLIVER_M:
            row, top = np.insert(row, above, above - 1), np.insert(top, above, depth)
        rule = 1400 + 670 * np.sqrt(log.vs / 1e3) if density is None else np.full(log.vs.size, density)
        densities = rule if log.density is None else np.where(np.isnan(log.density), rule, log.density)
        thickness = np.diff(top, append=top[-1])
        zone = np.append(_zones(thickness[:above], log.vs[:above], max_zones), np.full(log.vs.size - above, -1))[row]
        logged = log.density is not None and bool(np.isfinite(log.density).all())
        return cls(thickness, log.vs[row], densities[row], row, zone, zone, above, logged)

    def split(self, frequency: float, max_zones: int) -> "Column":
        """Cut layers into equal parts, the slowest first, until none is thicker than half a wavelength."""
        time, parts = (self.thickness / self.vs)[: self.above], np.ones(self.vs.size, dtype=int)
        for _ in range(max_zones - self.zones):
            slowest = np.argmax(time / parts[: self.above])
            parts[slowest] += time[slowest] / parts[slowest] > 0.5 / frequency
        if (parts == 1).all():
            return self
        above = int(parts[: self.above].sum())
        arrays: dict[str, Any] = {n: np.repeat(getattr(self, n), parts) for n in ("vs", "density", "row", "group")}
        zone = np.where(arrays["group"] < 0, -1, np.minimum(np.arange(parts.sum()), above - 1))
        return replace(self, thickness=np.repeat(self.thickness / parts, parts), zone=zone, above=above, **arrays)

    @property
    def zones(self) -> int:
        """How many there are."""
        return int(self.zone.max()) + 1

    @cached_property
    def depth(self) -> float:
        """The sensor's."""
        return float(self.thickness[: self.above].sum())

    def logged(self) -> Profiles:
        """The log itself, with 2 % damping."""
        damping = np.full((1, self.vs.size), 0.02)
        return Profiles(self.thickness[None], self.density, self.depth, self.vs[None], damping)

    def by_row(self, values: Array) -> Array:
        """Sums over the parts of each logged layer above the sensor, along the last axis."""
        row = self.row[: self.above]
        return values[..., : self.above] @ (row[:, None] == np.arange(row[-1] + 1))

    def travel_time(self, profiles: Profiles) -> Array:
        """Of S waves, from the sensor to the surface."""
        return (profiles.thickness / profiles.vs)[:, : self.above].sum(axis=1)

    def period(self, profiles: Profiles) -> Array:
        """Dunkerley's estimate of the first resonance's period, which is quick and never jumps to another peak."""
        mass = profiles.density * profiles.thickness
        flexibility = (np.cumsum(mass, axis=1) - mass / 2) * profiles.thickness / (profiles.density * profiles.vs**2)
        return 2 * np.pi * np.sqrt(flexibility[:, : self.above].sum(axis=1))

    def priors(self, vs_sigma_ln: float, thickness_sigma_ln: float, damping: tuple[float, float]) -> Priors:
        """A negative `extra_damping` counts as none. `softening` holds independent standard scores."""
        groups = int(self.group.max()) + 1
        return {
            "ln_vs_over_log": Normal(0, vs_sigma_ln, size=self.zones),
            "ln_thickness_over_log": Normal(0, thickness_sigma_ln if groups > 1 else 0, size=groups),
            "damping": LogUniform(*damping),
            "damping_exponent": Normal(0.5, 0.35),
            "ln_scattering": Normal(np.log(_SCATTERING), 1.3),
            "density_exponent": Normal(0, 0 if self.density_logged else _DENSITY_EXPONENT),
            "softening": Normal(0, 1, size=self.zones),
            "ln_unresolved_delay": Normal(0, _UNRESOLVED_SIGMA_LN),
            "hysteresis": Normal(0.15, 0.08),
            "extra_damping": Normal(0, _EXTRA_DAMPING),
        }

    def profiles(self, p: Parameters) -> tuple[Profiles, Profiles]:
        """Under weak and under strong motion."""
        weak = self._weak(p)
        return weak, self._strong(weak, p)

    @cached_property
    def _spread(self) -> Array:
        """Takes the zones' independent errors to the layers' correlated ones. Shaped (zones, layers)."""
        member = self.zone == np.arange(self.zones)[:, None]
        group = self.group[member.argmax(axis=1)]
        correlation = _PART_CORRELATION * (group[:, None] == group) + (1 - _PART_CORRELATION) * np.eye(self.zones)
        return np.linalg.cholesky(correlation).T @ member

    @cached_property
    def _stiffness(self) -> Array:
        """The ln of each logged Vs over the mean down to the sensor."""
        return np.log(self.vs * self.travel_time(self.logged()) / self.depth)

    @cached_property
    def _logged_time(self) -> Array:
        """The travel time through each layer above the sensor."""
        return (self.thickness / self.vs)[: self.above]

    def _weak(self, p: Parameters) -> Profiles:
        """Damping, and the error of densities that were not logged, are powers of the logged Vs over its mean."""
        damping = p["damping"][:, None] * np.exp(-p["damping_exponent"][:, None] * self._stiffness)
        density = self.density * np.exp(p["density_exponent"][:, None] * self._stiffness)
        error, above = p["ln_vs_over_log"] @ self._spread, slice(self.above)
        vs, thickness = self.vs * np.exp(error), np.empty(error.shape)
        moved = self.thickness[above] * np.exp(p["ln_thickness_over_log"])[:, self.group[above]]
        thickness[:] = self.thickness
        thickness[:, above] = moved * (self.depth / moved.sum(axis=1, keepdims=True))
        # The ratios fix the travel time sharply. Scaling Vs so that its ln is linear in the errors, whatever the
        # thicknesses, turns a thin curved ridge of the posterior into a straight one, which is far quicker to sample.
        logged = self._logged_time.sum()
        time = logged * np.exp(-error[:, above] @ self._logged_time / logged)
        vs *= ((thickness / vs)[:, above].sum(axis=1) / time)[:, None] ** (self.zone >= 0)
        scattering = np.minimum(np.exp(p["ln_scattering"]), MAX_DAMPING) / (4 * time)
        return Profiles(thickness, density, self.depth, vs, np.minimum(damping, MAX_DAMPING), scattering)

    @cached_property
    def _softening(self) -> tuple[Array, Array, float]:
        """What takes the zones' scores to the layers' correlated ones, each layer's scale, and the threshold.

        A layer softens by its score's excess over the threshold, which is set for even odds of nonlinearity.
        """
        correlation = _SOFTENING_CORRELATION + (1 - _SOFTENING_CORRELATION) * np.eye(self.zones)
        spread = np.linalg.cholesky(correlation).T[:, self.zone]
        scale = _SOFTENING * np.minimum(1, _SOFT_VS / self.vs) * (np.arange(self.vs.size) < self.above)
        scores = np.random.default_rng(0).standard_normal((4000, self.zones)) @ spread

        def excess(threshold: float) -> float:
            slowing = np.expm1(scale * np.maximum(scores - threshold, 0))[:, : self.above]
            return float(np.median(slowing @ self._logged_time) / self._logged_time.sum() - NONLINEAR_DELAY)

        return spread, scale, brentq(excess, -20, 20)

    def _strong(self, weak: Profiles, p: Parameters) -> Profiles:
        """Damping grows by `hysteresis` times the share of the modulus that is lost, and by `extra_damping`."""
        spread, scale, threshold = self._softening
        kept, shaken = np.exp(-scale * np.maximum(p["softening"] @ spread - threshold, 0)), scale > 0
        added = np.abs(p["hysteresis"])[:, None] * (1 - kept**2) + np.maximum(p["extra_damping"], 0)[:, None] * shaken
        return replace(weak, vs=weak.vs * kept, damping=np.minimum(weak.damping + added, MAX_DAMPING))


def _zones(thickness: Array, vs: Array, count: int) -> Array:
    """Each layer's zone. The neighbours that are quickest to cross and most alike are merged first."""
    zone = np.arange(vs.size)
    while zone[-1] >= count:
        time, height = np.bincount(zone, thickness / vs), np.bincount(zone, thickness)
        contrast = np.abs(np.diff(np.log(height / time)))
        zone[zone > np.argmin((time[:-1] + time[1:]) * (0.3 + contrast))] -= 1
    return zone
