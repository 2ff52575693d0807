"""The move that does most of the work: a block of cheap compiled steps, accepted or rejected as one.

Each walker takes many Metropolis steps under the prior times an emulated likelihood. One exact evaluation then accepts
where it ended, with the ratio of the exact likelihood to the emulated one. That leaves the exact posterior unchanged
whatever the emulator's errors: it is delayed acceptance with a subchain.

Some blocks nearly ignore the emulator, which frees walkers that stand where it is wrong.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Protocol

import emcee
import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.emulator import Emulator
from bayes_seis.inference.moves import Move
from bayes_seis.inference.priors import Parameters
from bayes_seis.inference.scheme import Scheme
from bayes_seis.inference.target import Target
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.emulation import OUTPUTS, Misfit
from bayes_seis.studies.profile.likelihood import DataTerms

# A block is at most about as costly as the exact evaluation that ends it.
_MOST_STEPS, _MOST_STEPS_IF_COSTLY = 400, 4000
_HOT, _MOST_STEPS_IF_HOT = 0.03, 120  # below this power of the guide, little holds the walkers back
# The kinds of block, all equally likely: its length over the usual one, and the factor on the emulated misfit. Where
# the emulator is far wrong, every block that trusts it runs off and is refused, so only the first kinds free a walker.
_KINDS = np.array([(0.05, 0.03), (0.05, 0.3), (0.3, 0.15), (0.3, 1), *[(1, 1)] * 4, *[(1.3, 1)] * 4])
# The close emulator soon forgets where the walkers were, and is the more exact. The broad one remembers the modes that
# they left as they cooled, such as a stiff crust, and so leads back to them. Each fades by this factor at every tuning.
_FADING = {"close": 0.5, "broad": 0.88}
_BROAD_SHARE = 0.12  # of the steps
_NOISE_STEPS = np.array([0.01, 0.03, 0.08, 0.2, 0.5])  # in shares of a level's range; many pile up at a bound
_NOISE_TRIES = 2
_STEPS_BETWEEN_TUNINGS = 5  # which give the emulator several models for each of its features
_MOST_MIXING_STEPS = 15
_KEPT_SIZE = 0.5
_ROUNDS = 6  # a walker that stays in a minor mode caps the effective draws, however long the run


def block_scheme(moves: Callable[[], Sequence[tuple[Move, float]]], walkers: int) -> Scheme:
    """The scheme for moves that are mostly blocks, each of which is worth many plain steps."""
    return Scheme(
        moves,
        walkers,
        _STEPS_BETWEEN_TUNINGS,
        _MOST_MIXING_STEPS,
        _KEPT_SIZE,
        compiled=True,
        rounds_for_more_draws=_ROUNDS,
    )


class Walk(Protocol):
    """The cheap steps of one kind of layering."""

    def features(self, rows: Array) -> Array:
        """What the emulator sees of each row."""

    def run(self, rng: np.random.Generator, rows: Array, steps: Array, misfit: Misfit, archive: Array) -> Array:
        """Take each row's number of steps, in place, and return the rise in its emulated log-likelihood.

        `archive` holds earlier walkers, whose differences may shape the steps.
        """


@dataclass
class _Standing:
    """The walkers' rows, and each data set's theory for them."""

    rows: Array
    theories: dict[int, Array]


class BlockMove(Move):
    """`scale` is the usual number of cheap steps in a block. The noise levels are updated between blocks."""

    acceptance = 0.25
    smallest_scale = 1.0
    scale = 60.0

    def __init__(self, data: DataTerms, earth: Callable[[Parameters], Earth], walk: Walk) -> None:
        self.data, self.earth, self.walk = data, earth, walk
        self._standing: _Standing | None = None
        self._lessons: list[tuple[Array, Array, Array]] | None = None

    def bind(self, target: Target) -> None:
        super().bind(target)
        self.archive = self.space.draw(np.random.default_rng(0), 64)
        blank = Emulator.blank(self.walk.features(self.archive).shape[1], self.data.residual_count, OUTPUTS)
        self.emulators = dict.fromkeys(_FADING, blank)

    @property
    def largest_scale(self) -> float:  # type: ignore[override]
        if self.data.is_costly(self.target):
            return _MOST_STEPS_IF_COSTLY
        return _MOST_STEPS_IF_HOT if self.target.toward_guide and self.target.beta < _HOT else _MOST_STEPS

    @property
    def own_cost(self) -> float:
        return super().own_cost + self.scale / self.largest_scale

    def begin(self, rows: Array, tuning: bool) -> None:
        self._standing, self._lessons = None, [] if tuning else None

    def step(self, random: np.random.RandomState, state: emcee.State) -> Array:
        rng, count = np.random.default_rng(random.randint(2**32, size=2)), len(state.coords)
        standing = self._stand_at(state.coords)
        state.blobs[:] = self._update_noise(rng, standing)
        proposed = standing.rows.copy()
        precision = self.data.precision(self.target, self.space.values(proposed))
        length, trust = rng.choice(_KINDS, count).T
        steps = np.ceil(self.scale * length).astype(np.int64)
        emulator = self.emulators["broad" if rng.random() < _BROAD_SHARE else "close"]
        misfit = Misfit.of(emulator, precision, trust)
        emulated_rise = self.walk.run(rng, proposed, steps, misfit, self.archive)

        parameters = self.space.values(proposed)
        theories = self.data.theories(self.target, self.earth(parameters))
        terms = self.data.terms(self.target, theories, parameters)
        self.target.evaluations[self.target.needed] += count
        possible = np.isfinite(terms.sum(axis=1))
        rise = (np.where(possible[:, None], terms, 0.0) - state.blobs) @ self.target.powers
        accepted = possible & (rise - emulated_rise > -rng.standard_exponential(count))
        if self._lessons is not None:
            residuals = self.data.residuals(self.target, theories, parameters)
            self._lessons.append((proposed[possible], residuals[possible], precision.mean(axis=0)))

        standing.rows[accepted], state.blobs[accepted] = proposed[accepted], terms[accepted]
        for index, theory in theories.items():
            standing.theories[index][accepted] = theory[accepted]
        state.coords[:] = standing.rows
        return accepted

    def _stand_at(self, rows: Array) -> _Standing:
        """Find the theory again for the walkers that another move has taken elsewhere."""

        def theories(some: Array) -> dict[int, Array]:
            return self.data.theories(self.target, self.earth(self.space.values(some)))

        if self._standing is None:
            self._standing = _Standing(rows.copy(), theories(rows))
        elif (moved := (self._standing.rows != rows).any(axis=1)).any():
            self._standing.rows[moved] = rows[moved]
            for index, theory in theories(rows[moved]).items():
                self._standing.theories[index][moved] = theory
        return self._standing

    def _update_noise(self, rng: np.random.Generator, standing: _Standing) -> Array:
        """Metropolis steps in each data set's noise levels, which need no new theory. Returns the walkers' terms."""
        rows, powers, count = standing.rows, self.target.powers, len(standing.rows)
        total, tries = np.zeros((count, len(powers))), 1 if self.target.toward_guide else _NOISE_TRIES
        for index, dataset in enumerate(self.data.datasets):
            columns = self.space.indices(dataset.priors)
            terms = self.data.terms_of(self.target, index, standing.theories, dataset.levels_at(rows[:, columns]))
            for _ in range(tries if len(columns) else 0):
                shape = count, len(columns)
                tried = rows[:, columns] + rng.choice(_NOISE_STEPS, shape) * rng.standard_normal(shape)
                tried = 1 - np.abs(1 - tried % 2)  # reflected at both bounds
                new = self.data.terms_of(self.target, index, standing.theories, dataset.levels_at(tried))
                taken = np.flatnonzero((new - terms) @ powers > -rng.standard_exponential(count))
                rows[taken[:, None], columns], terms[taken] = tried[taken], new[taken]
            total += terms
        return total

    def adapt(self, rows: Array) -> None:
        super().adapt(rows)
        self.archive = rows.copy()
        if self._lessons:
            tried, residuals, precisions = map(np.vstack, zip(*self._lessons, strict=True))
            if len(tried):
                lesson = self.walk.features(tried), residuals, precisions.mean(axis=0)
                self.emulators = {name: own.refitted(*lesson, _FADING[name]) for name, own in self.emulators.items()}

    def _state(self, emulators: Mapping[str, Emulator]) -> dict[str, Array]:
        arrays = {key: value for name, emulator in emulators.items() for key, value in emulator.arrays(name).items()}
        return super().learned() | arrays | {"archive": self.archive}

    def learned(self) -> dict[str, Array]:
        return self._state(self.emulators)

    def pooled(self, peers: Sequence[Move]) -> dict[str, Array]:
        """A mode that one ensemble has found becomes known to the broad emulators of all."""
        others = [peer.emulators["broad"] for peer in peers if isinstance(peer, BlockMove)]
        return self._state(self.emulators | {"broad": self.emulators["broad"].pooled(others)})

    def restore(self, learned: Mapping[str, Array]) -> None:
        super().restore(learned)
        self.emulators, self.archive = {name: Emulator.restored(learned, name) for name in _FADING}, learned["archive"]
