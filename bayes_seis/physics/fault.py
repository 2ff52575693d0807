"""A fault as rectangular subfaults, in metres north, east and down from the epicentre."""

from dataclasses import dataclass, fields, replace

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from bayes_seis.core.arrays import Array
from bayes_seis.physics.moment_tensor import fault_axes

# Subfaults that share a side are 1 apart, in units of their own size, and those that share a corner 1.41.
_NEIGHBOURLY = 1.25


@dataclass(frozen=True, eq=False)
class Fault:
    """One value a subfault; `centre` is shaped (subfaults, 3). Angles are in degrees.

    `along_strike` and `down_dip` place the centres on the fault laid flat. Rakes lie within `rake_within` of `rake`.
    """

    centre: Array
    strike: Array
    dip: Array
    length: Array
    width: Array
    along_strike: Array
    down_dip: Array
    rake: Array
    rake_within: Array

    @classmethod
    def joined(cls, parts: list["Fault"]) -> "Fault":
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def __len__(self) -> int:
        return len(self.centre)

    @property
    def area(self) -> Array:
        return self.length * self.width

    @property
    def top(self) -> Array:
        """The depth of each subfault's upper edge."""
        return self.centre[:, 2] - self.width * np.sin(np.radians(self.dip)) / 2

    @property
    def rakes(self) -> Array:
        """The directions whose non-negative sums are allowed, shaped (subfaults, 1 or 2)."""
        return self.rake[:, None] + self.rake_within[:, None] * ([-1, 1] if self.rake_within.any() else [0])

    def at(self, along: Array, down: Array) -> Array:
        """Points at these shares of the length and width from each centre: (subfaults, points, 3)."""
        strike, dip = fault_axes(self.strike, self.dip)
        length, width = (strike * self.length[:, None])[:, None], (dip * self.width[:, None])[:, None]
        return self.centre[:, None] + along[:, None] * length + down[:, None] * width

    def corners(self) -> Array:
        return self.at(np.array([-0.5, 0.5, 0.5, -0.5]), np.array([-0.5, -0.5, 0.5, 0.5]))

    def points(self, along: int, down: int) -> Array:
        """The centres of `along` by `down` equal parts of each subfault."""
        shares = np.meshgrid(*((np.arange(count) + 0.5) / count - 0.5 for count in (along, down)))
        return self.at(shares[0].ravel(), shares[1].ravel())

    def nearest(self, point: Array) -> tuple[int, float, float, float]:
        """The subfault nearest to `point`, the distance to it, and the foot's place along strike and down dip."""
        strike, dip = fault_axes(self.strike, self.dip)
        offset = point - self.centre
        along = np.clip(np.sum(offset * strike, axis=1), -self.length / 2, self.length / 2)
        down = np.clip(np.sum(offset * dip, axis=1), -self.width / 2, self.width / 2)
        distance = np.linalg.norm(offset - along[:, None] * strike - down[:, None] * dip, axis=1)
        index = int(np.argmin(distance))
        return index, distance[index], (self.along_strike + along)[index], (self.down_dip + down)[index]

    def turned(self, pivot: Array, strike: float, dip: float) -> "Fault":
        """The fault turned as a whole about `pivot`, so that its mean strike and dip grow by these degrees."""
        mean_strike = np.angle(self.area @ np.exp(1j * np.radians(self.strike)), deg=True)
        tilt = Rotation.from_rotvec(dip * fault_axes(mean_strike, 0)[0], degrees=True)
        matrix = (Rotation.from_rotvec([0, 0, strike], degrees=True) * tilt).as_matrix()
        along, down = (axis @ matrix.T for axis in fault_axes(self.strike, self.dip))
        # A subfault of another strike is left with a sloping side. It is turned in its plane until that is level.
        slope = np.arctan2(along[:, 2] * np.where(down[:, 2] < 0, -1, 1), np.abs(down[:, 2]) + 1e-12)
        cos, sin = np.cos(slope)[:, None], np.sin(slope)[:, None]
        along, down = cos * along - sin * down, sin * along + cos * down
        across = along[:, 0] * down[:, 1] - along[:, 1] * down[:, 0]
        return replace(
            self,
            centre=pivot + (self.centre - pivot) @ matrix.T,
            strike=np.degrees(np.arctan2(along[:, 1], along[:, 0])),
            dip=np.degrees(np.arctan2(down[:, 2], across)),
            rake=self.rake - np.degrees(slope),
        )

    def laplacian(self) -> Array:
        """The matrix that takes slip to minus its Laplacian on the fault, times each subfault's area.

        Slip is zero on the fault's edges, half a step from the centres, unless they are at or near the surface.
        """
        curvature, edges = self.curvatures()
        return curvature.sum(axis=0) + np.diag(edges.sum(axis=0))

    def curvatures(self) -> tuple[Array, Array]:
        """The parts of `laplacian`, each along strike and down dip: the matrices for free edges, shaped
        (2, subfaults, subfaults), and what the buried edges add to their diagonals, shaped (2, subfaults)."""
        pairs = KDTree(self.centre).query_pairs(
            _NEIGHBOURLY * max(self.length.max(), self.width.max()), output_type="ndarray"
        )
        own, other = np.concatenate([pairs, pairs[:, ::-1]]).T
        offset = self.centre[other] - self.centre[own]
        strike, dip = fault_axes(self.strike[own], self.dip[own])
        along, down = np.sum(offset * strike, axis=1), np.sum(offset * dip, axis=1)
        distance = np.linalg.norm(offset, axis=1)
        along, down = along / self.length[own], down / self.width[own]
        # The subfault's size toward the other; nothing, if the other lies off its plane.
        steps = np.hypot(along, down)
        flat = np.hypot(along * self.length[own], down * self.width[own])
        size = np.where(flat > 0.7 * distance, flat / np.maximum(steps, 1e-12), 0)
        near = distance < _NEIGHBOURLY * (size + np.roll(size, len(pairs))) / 2
        near &= np.roll(near, len(pairs))
        links = np.zeros((len(self), len(self)))
        links[own[near], other[near]] = ((self.area[own] + self.area[other]) / 2)[near] / distance[near] ** 2
        covered = np.zeros((len(self), 4), bool)  # start, end, top, bottom
        covered[own[near], np.where(np.abs(along) > np.abs(down), along > 0, 2 + (down > 0))[near]] = True
        covered[:, 2] |= self.top < self.width / 2
        aspect = self.width / self.length
        edges = np.array([(~covered[:, :2]).sum(axis=1) * aspect, (~covered[:, 2:]).sum(axis=1) / aspect])
        lengthwise = np.zeros_like(links)
        lengthwise[own, other] = (along / np.maximum(steps, 1e-12)) ** 2
        lengthwise = links * (lengthwise + lengthwise.T) / 2
        return np.array([np.diag(part.sum(axis=1)) - part for part in (lengthwise, links - lengthwise)]), 2 * edges

    def gradients(self) -> Array:
        """The matrices that take a value on each subfault to its slopes along strike and down dip, in 1/m, shaped
        (2, subfaults, subfaults). Each slope is that of the plane which best fits the subfault's neighbours."""
        links = np.maximum(-self.curvatures()[0].sum(axis=0), 0)
        axes = np.stack(fault_axes(self.strike, self.dip))
        offsets = np.einsum("aik,ijk->aij", axes, self.centre - self.centre[:, None])
        spread = np.einsum("aij,bij->iab", links * offsets, offsets)
        slopes = np.einsum("iab,bij->aij", np.linalg.pinv(spread, rcond=1e-3, hermitian=True), links * offsets)
        return slopes - slopes.sum(axis=2, keepdims=True) * np.eye(len(self))
