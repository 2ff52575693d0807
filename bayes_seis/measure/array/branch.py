"""Following one mode up in frequency.

An alias lies inside an array's limits and can look like a good measurement. What gives it away is that the curve at
lower frequencies has already left those limits, or was much slower.

Both methods follow the curve up a fixed ladder of frequencies, and leave a point out if lower frequencies already put
it beyond the limit, if it is over 25 % faster than they are, or if its neighbours show nothing. A point therefore never
depends on which other frequencies were asked for.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import count
from typing import TypeVar

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.progress import report
from bayes_seis.core.threads import stop_if_abandoned, thread_map

Value = TypeVar("Value")

_STEPS_PER_OCTAVE = 5
_SLOWEST_M_S = 50.0
_REMEMBERED = 3
_LARGEST_RISE = 1.25
_LIMIT_MARGIN = 1.1
# Two steps of the ladder, and a little.
_NEIGHBOURHOOD = 1.35

ALIASED = "beyond the aliasing limit"
UNRESOLVED = "below the resolution limit"
OFF_BRANCH = "much faster than at lower frequencies: an alias or a higher mode"
ISOLATED = "the neighbouring frequencies do not confirm it"
TOO_SHORT = "the records are too short, or hold nothing at this frequency"
INCOHERENT = "the stations are not coherent"


def pilot_frequencies(lowest_wavenumber: float, highest_frequency: float) -> Array:
    """A fixed ladder, so that the verdict on one frequency does not depend on which others were asked for."""
    ends = _STEPS_PER_OCTAVE * np.log2(
        [_SLOWEST_M_S * lowest_wavenumber / (2 * np.pi), _NEIGHBOURHOOD * highest_frequency]
    )
    return 2 ** (np.arange(np.floor(ends[0]), np.ceil(ends[1])) / _STEPS_PER_OCTAVE)


def map_frequencies(measure: Callable[[float], Value], frequencies: Sequence[float], task: str) -> list[Value]:
    """`measure` at each frequency, on all threads and with progress."""
    done = count()

    def work(frequency: float) -> Value:
        stop_if_abandoned()
        report(task, next(done) / len(frequencies), f"{frequency:.3g} Hz")
        return measure(frequency)

    values = thread_map(work, frequencies)
    report(task, 1.0)
    return values


@dataclass
class Branch:
    """The points of a mode so far, by ascending frequency, and the trusted wavenumbers in rad/m."""

    limits: tuple[float, float]
    frequency: list[float]
    velocity: list[float]
    neighbourhood: float

    @classmethod
    def follow(cls, frequency: Array, velocity: Array, limits: tuple[float, float]) -> "Branch":
        """The branch through pilot measurements, which are NaN where there is none."""
        # Peaks that were read from a file may be further apart than the ladder's steps.
        step = np.diff(np.log(frequency)).max(initial=0)
        branch = cls(limits, [], [], max(np.log(_NEIGHBOURHOOD), 1.01 * step))
        for hertz, speed in zip(frequency, velocity, strict=True):
            if np.isfinite(speed) and branch.objection(hertz, speed) in ("", ALIASED, ISOLATED):
                branch.frequency.append(hertz)
                branch.velocity.append(speed)
        return branch

    def objection(self, frequency: float, velocity: float) -> str:
        """Why a measurement cannot be trusted; empty if it can."""
        wavenumber, expected = 2 * np.pi * frequency / velocity, self._velocity_below(frequency)
        if velocity > _LARGEST_RISE * expected:
            return OFF_BRANCH
        if wavenumber > self.limits[1] or self.has_left(frequency):
            return ALIASED
        if wavenumber < self.limits[0]:
            return UNRESOLVED
        # Where a mode has faded, a few peaks still agree now and then, by chance.
        neighbours = np.abs(np.log(np.divide(self.frequency, frequency))) < self.neighbourhood
        faded = np.isfinite(expected) and neighbours.sum() < 2
        return ISOLATED if faded else ""

    def has_left(self, frequency: float) -> bool:
        """Whether the velocity at lower frequencies already puts this one beyond the aliasing limit."""
        return bool(2 * np.pi * frequency / self._velocity_below(frequency) > _LIMIT_MARGIN * self.limits[1])

    def _velocity_below(self, frequency: float) -> float:
        """The middle of the last few points, so that no single one decides."""
        recent = sorted(self.velocity[: np.searchsorted(self.frequency, frequency)][-_REMEMBERED:])
        return recent[len(recent) // 2] if len(recent) > 1 else np.inf
