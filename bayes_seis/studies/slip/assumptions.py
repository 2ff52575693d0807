"""What the experiment assumes but does not know: the time, the front, the fault's place and the crust.

Each is a number in standard deviations, and 0 is what the experiment states.

The origin time moves when the windows open. Strike and dip turn the whole fault about the hypocentre, and its top keeps
its depth. Position moves fault and hypocentre together, and an uneven front hides a move along the plane of about 6 %
of the fault's size. Velocity changes all velocities; two upper zones against the rest; Vp alone, by half as much; and
the crust under each station, whose delays weaken the part of a wave that can be predicted.
"""

from dataclasses import replace
from functools import lru_cache

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.physics.moment_tensor import fault_axes
from bayes_seis.studies.slip.rupture import Rupture
from bayes_seis.studies.slip.settings import Uncertainty
from bayes_seis.studies.slip.source import CrustChange, Source, changed

FRONT = "front_velocity_km_s"  # even between -1 and 1, which are the least and the greatest velocity listed
TIME, SPEED = "window_shift_s", "velocity_change"
GEOMETRY = ("strike_change_deg", "dip_change_deg", "north_change_km", "east_change_km", "depth_change_km")
# Records tell where the front seems to spread from. A real front is uneven, so the hypocentre, and with it the fault,
# lies somewhere else along the plane, which they cannot see. The share of the fault's size suits simulated ruptures.
_OFF_CENTRE, _OFF_CENTRE_SHARE = ("off_centre_along_strike_km", "off_centre_down_dip_km"), 0.06
_ZONE_NAMES = ("shallow_velocity_change", "middle_velocity_change")
_VP_SHARE = 0.5  # of `velocity`: Vp/Vs varies less than either velocity
_STEP = 0.02  # of a finite difference, in standard deviations
_CRUST_STEP = 0.002  # of one in the logarithm of a velocity


class Assumptions:
    """`deviations` holds the standard deviation of each uncertain quantity, by its name."""

    def __init__(self, rupture: Rupture, uncertainty: Uncertainty, *, timed: bool) -> None:
        self.rupture, fault = rupture, rupture.fault
        fronts = rupture.windows.front_velocity_km_s
        self._middle_front = (min(fronts) + max(fronts)) / 2
        bottom = float(fault.corners()[..., 2].max())
        zones = {name: CrustChange(zone, 1.0, bottom) for zone, name in enumerate(_ZONE_NAMES)}
        self._changes = {name: change for name, change in zones.items() if change.layers(rupture.model).any()}
        position = uncertainty.position_km
        # Neither a dip nor a depth may leave the fault much chance to rise above the ground.
        dip = min(uncertainty.dip_deg, np.average(fault.dip, weights=fault.area) / 2)
        depth = min(position, np.round(max(fault.top.min(), 0)) / 2e3)
        deviations = {TIME: timed * uncertainty.origin_time_s, FRONT: max(fronts) - self._middle_front}
        deviations |= dict(zip(GEOMETRY, (uncertainty.strike_deg, dip, position, position, depth), strict=True))
        unseen = _OFF_CENTRE_SHARE * np.sqrt(fault.area.sum()) / 1e3
        deviations |= dict.fromkeys(_OFF_CENTRE, timed * position * unseen / np.hypot(position, unseen))
        deviations |= dict.fromkeys([SPEED, *self._changes], uncertainty.velocity)
        self._changes["vp_change"] = CrustChange(None, 1.0, bottom)
        deviations["vp_change"] = _VP_SHARE * uncertainty.velocity
        self.deviations = {name: float(value) for name, value in deviations.items() if value > 0}
        self.names = list(self.deviations)
        # Blocks know a rupture that they have computed by its identity.
        self._moved, self._not_slid = lru_cache(32)(self._moved_rupture), lru_cache(len(GEOMETRY))(_not_slid)

    def among(self, *names: str) -> Array:
        """Whether each quantity is one of these."""
        return np.array([name in names for name in self.names], bool)

    @property
    def of_crust(self) -> Array:
        return self.among(SPEED, *self._changes)

    @property
    def costly(self) -> Array:
        """Whether another value of each needs new Green's functions."""
        return self.among(*self._changes)

    def physical(self, values: Array) -> dict[str, Array]:
        """In the units of their names. `values` is shaped (..., quantities). The front is always among them."""
        found = {name: deviation * values[..., at] for at, (name, deviation) in enumerate(self.deviations.items())}
        return found | {FRONT: self._middle_front + found.get(FRONT, np.zeros(values.shape[:-1]))}

    def start(self, source: Source) -> Array:
        """What the experiment states, with the front and the delay of `source`."""
        front = (source.velocity / 1e3 - self._middle_front) / self.deviations.get(FRONT, 1.0)
        return self.among(FRONT) * front + self.among(TIME) * source.delay / self.deviations.get(TIME, 1.0)

    def reported(self, values: Array) -> dict[str, Array]:
        """`physical`, with the position of the fault in place of that from which the front seems to spread."""
        found, fault = self.physical(values), self.rupture.fault
        nearest = self.rupture.front_times(fault.centre, 1.0).argmin()
        for name, axis in zip(_OFF_CENTRE, fault_axes(fault.strike[nearest], fault.dip[nearest]), strict=True):
            offset = found.pop(name, 0.0)
            found |= {to: found[to] + offset * part for to, part in zip(GEOMETRY[2:], axis, strict=True) if to in found}
        return found

    def slides(self, centre: Array) -> Array:
        """How far each subfault slides along strike and down dip for one deviation of each quantity from `centre`, in
        m, shaped (quantities, 2, subfaults)."""
        here, found = self.source(centre).rupture.fault, np.zeros((centre.size, 2, len(self.rupture.fault)))
        for index in np.flatnonzero(self.among(*GEOMETRY)):
            ahead = self.source(centre + _STEP * self.among(self.names[index])).rupture.fault
            found[index] = np.sum(np.stack(fault_axes(here.strike, here.dip)) * (ahead.centre - here.centre), axis=2)
        found /= _STEP
        for axis, name in enumerate(_OFF_CENTRE):
            found[self.among(name), axis] = 1e3 * self.deviations.get(name, 0.0)
        return found

    def source(self, values: Array) -> Source:
        given = {name: float(value) for name, value in self.physical(values).items()}
        changes = tuple(
            replace(change, factor=np.exp(given[name])) for name, change in self._changes.items() if given.get(name)
        )
        rupture = self._moved(self._geometry(values), changes)
        return Source(rupture, 1e3 * given[FRONT], given.get(TIME, 0.0), float(np.exp(given.get(SPEED, 0.0))), changes)

    def stepped(self, values: Array, index: int) -> tuple[Source, float]:
        """The source a small step on in one quantity, and that step."""
        name = self.names[index]
        step = _CRUST_STEP / self.deviations[name] if name in self._changes else _STEP
        source = self.source(values + step * self.among(name))
        if name in GEOMETRY:
            source = replace(source, rupture=self._not_slid(self.source(values).rupture, source.rupture))
        return source, step

    def _geometry(self, values: Array) -> tuple[float, ...]:
        given = self.physical(values)
        return tuple(float(given.get(name, 0.0)) for name in GEOMETRY)

    def _moved_rupture(self, geometry: tuple[float, ...], changes: tuple[CrustChange, ...]) -> Rupture:
        """Fault and hypocentre turn and shift as one. A change of dip leaves the top at its depth."""
        stated, (strike, dip, north, east, down) = self.rupture, geometry
        fault = stated.fault.turned(np.array([0, 0, stated.depth]), strike, dip)
        top = stated.fault.top.min()
        shift = np.array([1e3 * north, 1e3 * east, max(top + 1e3 * down, min(top, 0)) - fault.top.min()])
        return replace(
            stated,
            fault=replace(fault, centre=fault.centre + shift),
            model=changed(stated.model, changes),
            depth=stated.depth + shift[2],
            epicentre=(shift[0], shift[1]),
        )


def _not_slid(here: Rupture, ahead: Rupture) -> Rupture:
    """`ahead`, with its subfaults moved only across their planes, and kept in their layers.

    To slide them along would only rename the same slip. Their edges are no feature of the earthquake, yet the data
    would seem to place them exactly. Along the fault, therefore, only the hypocentre moves, and
    `Model.on_own_fault` renames the slip of each draw.
    """
    normal = np.cross(*fault_axes(here.fault.strike, here.fault.dip))
    across = normal * np.sum((ahead.fault.centre - here.fault.centre) * normal, axis=1, keepdims=True)
    return replace(
        ahead, fault=replace(ahead.fault, centre=here.fault.centre + across), layer_depths=here.points[..., 2]
    )
