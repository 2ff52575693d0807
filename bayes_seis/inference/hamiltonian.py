"""Hamiltonian Monte Carlo for hundreds of unknowns, with all walkers moved by the same matrix products.

The caller gives the gradient and a mass matrix near the posterior's precision. Each move is accepted or rejected by
Metropolis's rule, so a poor mass or a rough gradient costs time and nothing else. The leaps are therefore taken in
single precision, and only the energies at a trajectory's ends in double.
"""

import time
import zipfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy import linalg

from bayes_seis.core.arrays import Array
from bayes_seis.core.files import replacing
from bayes_seis.core.progress import report
from bayes_seis.core.threads import stop_if_abandoned
from bayes_seis.inference.diagnostics import Diagnosis

# Minus the log density and its gradient, at positions shaped (walkers, unknowns). It may work in their precision.
Energy = Callable[[Array], tuple[Array, Array]]
# The energy of the next move. It may first draw other variables given the positions, as Gibbs's sampler does.
Target = Callable[[Array, np.random.Generator], Energy]

_ACCEPTANCE = 0.8
_STEP_SPREAD = (0.3, 1.4)  # each walker's step is drawn anew, so that none is caught where the density is stiff
_MOST_LEAPS = 100
_THROWN = 7.0  # median absolute deviations, or 4.7 standard deviations of a normal: too far to stay there by chance
_BATCH = 20  # kept moves between two looks at the clock
_GROWTH = 1.25  # of the draws between two tests of convergence
_MOST_KEPT = 800  # moves of each walker; past that, every second one is dropped


class Mass:
    """A positive definite mass matrix."""

    def __init__(self, matrix: Array) -> None:
        self.root = np.linalg.cholesky(matrix)
        self.inverse = linalg.cho_solve((self.root, True), np.eye(len(matrix)), check_finite=False)
        self.single_inverse = self.inverse.astype(np.float32)


def _thrown(visited: Array) -> Array:
    """Which walkers of (moves, walkers, unknowns) kept far from the rest. No more than a quarter count as thrown."""
    offset = np.abs(visited - np.median(visited, axis=(0, 1)))
    far = (offset.min(axis=0) > _THROWN * np.median(offset, axis=(0, 1))).any(axis=1)
    return far & (far.mean() <= 0.25)


@dataclass(frozen=True, eq=False)
class Dynamics:
    """A trajectory lasts about `duration`, in which a unit normal would turn by that many radians."""

    target: Target
    mass: Mass
    duration: float

    def leaps(self, step: float) -> int:
        return int(np.clip(np.ceil(self.duration / step), 1, _MOST_LEAPS))

    def move(self, position: Array, step: float, rng: np.random.Generator) -> tuple[Array, Array]:
        """The walkers after one trajectory, and the probability with which each was accepted."""
        stop_if_abandoned()
        energy = self.target(position, rng)
        steps = step * rng.uniform(*_STEP_SPREAD, (len(position), 1))
        normal = rng.standard_normal(position.shape)
        momentum, trial = normal @ self.mass.root.T, position
        before = energy(position)[0] + np.sum(normal**2, axis=1) / 2
        gradient = energy(position.astype(np.float32))[1]
        # A trajectory that flies off overflows, and is rejected.
        with np.errstate(all="ignore"):
            momentum -= steps / 2 * gradient
            for _ in range(self.leaps(step)):
                trial = trial + steps * (momentum.astype(np.float32) @ self.mass.single_inverse)
                gradient = energy(trial.astype(np.float32))[1]
                momentum -= steps * gradient
            momentum += steps / 2 * gradient
            after = energy(trial)[0] + np.sum(momentum * (momentum @ self.mass.inverse), axis=1) / 2
            chance = np.where(np.isfinite(after), np.exp(np.minimum(before - after, 0)), 0.0)
        return np.where((rng.random(len(position)) < chance)[:, None], trial, position), chance

    def warm_up(self, position: Array, step: float, moves: int, rng: np.random.Generator) -> tuple[Array, float]:
        """The positions after each move, shaped (moves, walkers, unknowns), and a step that is mostly accepted."""
        visited, accepted = [], np.zeros(len(position))
        for number in range(moves):
            position, chance = self.move(position, step, rng)
            step = min(step * np.exp((chance.mean() - _ACCEPTANCE) * 2 / np.sqrt(1 + number)), 1.0)
            visited.append(position)
            accepted += chance
        # A walker that a change of the target has stranded, or a bad start has thrown, starts again from another.
        found = np.stack(visited)
        stranded = (accepted < 0.1 * np.median(accepted)) | _thrown(found[moves // 2 :])
        found[:, stranded] = found[:, rng.choice(np.flatnonzero(~stranded), stranded.sum())]
        return found, float(step)


@dataclass(frozen=True, eq=False)
class Chains:
    """`positions` is shaped (kept moves, walkers, unknowns), and holds every `stride`-th move."""

    positions: Array
    last: Array
    stride: int = 1
    batches: int = 0
    next_test: int = 3 * _BATCH

    @property
    def moves(self) -> int:
        return len(self.positions) * self.stride


def run_chains(
    dynamics: Dynamics,
    start: Array,
    step: float,
    *,
    judge: Callable[[Array], list[Diagnosis]],
    progress: Callable[[list[Diagnosis]], float],
    seed: int,
    seconds: float,
    checkpoint: Path | None,
    task: str,
) -> tuple[Chains, list[Diagnosis]]:
    """Move the walkers until the `progress` of what `judge` finds in their positions reaches 1, or for `seconds`.

    A run that is stopped and resumed from its `checkpoint` ends with the draws of an unbroken one.
    """
    deadline = time.monotonic() + seconds
    chains = _restore(checkpoint, start) or Chains(np.empty((0, *start.shape), np.float32), start)
    report(task, 0.0)
    while True:
        next_test = chains.next_test
        if chains.moves >= next_test:
            found = judge(chains.positions)
            report(task, min(progress(found), 1.0))
            if progress(found) >= 1:
                return chains, found
            next_test = int(_GROWTH * chains.moves)
        chains = _extended(chains, dynamics, step, np.random.default_rng([seed, 1, chains.batches]), next_test)
        late = time.monotonic() > deadline
        if checkpoint is not None and (late or chains.moves >= next_test):
            with replacing(checkpoint) as temporary, temporary.open("wb") as file:
                np.savez(file, allow_pickle=False, start=start, **vars(chains))
        if late:
            report(task, 1.0)
            return chains, judge(chains.positions)


def _extended(chains: Chains, dynamics: Dynamics, step: float, rng: np.random.Generator, next_test: int) -> Chains:
    positions, position, stride = chains.positions, chains.last, chains.stride
    if len(positions) >= _MOST_KEPT:
        positions, stride = positions[1::2], 2 * stride
    new = np.empty((_BATCH, *position.shape), np.float32)
    for kept in range(_BATCH):
        for _ in range(stride):
            position, _ = dynamics.move(position, step, rng)
        new[kept] = position
    return Chains(np.concatenate([positions, new]), position, stride, chains.batches + 1, next_test)


def _restore(checkpoint: Path | None, start: Array) -> Chains | None:
    """The chains that began at `start`. A file that does not serve costs only the time to draw them again."""
    if checkpoint is None:
        return None
    try:
        with checkpoint.open("rb") as file, np.load(file, allow_pickle=False) as stored:
            if not np.array_equal(stored["start"], start):
                return None
            counts = (int(stored[name]) for name in ("stride", "batches", "next_test"))
            return Chains(stored["positions"], stored["last"], *counts)
    except (OSError, ValueError, KeyError, EOFError, zipfile.BadZipFile):
        return None
