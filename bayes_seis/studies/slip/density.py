"""The posterior density in the coordinates that the sampler moves in, with its gradient and its curvature."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from bayes_seis.core.arrays import Array
from bayes_seis.inference.hamiltonian import Energy, Mass
from bayes_seis.inference.nonnegative import solve_nonnegative
from bayes_seis.studies.slip.history import LeastSlip
from bayes_seis.studies.slip.likelihood import BlockLikelihood
from bayes_seis.studies.slip.prior import SlipPrior

# The hyperparameters have further to go than their curvature at fixed coefficients tells, so they are made lighter.
_HYPERPARAMETER_MASS = 0.2


@dataclass(frozen=True, eq=False)
class Density:
    """A position holds the prior's coefficients, its hyperparameters, and the rest of a state (see `likelihood`).

    That rest is unit normal; but where it is `even` between -1 and 1, it is the tanh of its coordinate.

    A coefficient that the data cannot see must shrink with its prior, or it would hold the hyperparameters back. One
    that they fix must not. So each is its coordinate times (deviation / exp `reference`) to the power `following`.
    """

    prior: SlipPrior
    likelihoods: Sequence[BlockLikelihood]
    even: Array
    following: Array
    reference: Array
    least: LeastSlip | None = None

    def split(self, position: Array) -> list[Array]:
        first, last = self.following.size, self.following.size + self.prior.hyperparameters
        return [position[:, :first], position[:, first:last], position[:, last:]]

    def coefficients(self, position: Array) -> Array:
        coordinates, hyperparameters, _ = self.split(position)
        logs = self.prior.log_deviations(hyperparameters)[0]
        return coordinates * np.exp(self.following * (logs - self.reference))

    def states(self, position: Array) -> Array:
        slip, rest = self.prior.components(self.coefficients(position))[0], self.split(position)[2]
        return np.hstack([slip.reshape(len(slip), -1), np.where(self.even, np.tanh(rest), rest)])

    @cached_property
    def _forms(self) -> list[tuple[Array, Array, float]]:
        grams = [each.gram for each in self.likelihoods]
        return [(np.ascontiguousarray(gram[:-1, :-1]), gram[-1, :-1], gram[-1, -1]) for gram in grams]

    @cached_property
    def _single(self) -> "Density":
        """This density, with the arrays that every leap uses in single precision."""
        following, reference = self.following.astype(np.float32), self.reference.astype(np.float32)
        single = replace(self, prior=self.prior.single, following=following, reference=reference)
        vars(single)["_forms"] = [(m.astype(np.float32), v.astype(np.float32), p) for m, v, p in self._forms]
        return single

    def _misfits(self, states: Array) -> tuple[Array, list[Array]]:
        """Each block's sum of squares, shaped (walkers, blocks), and half its gradient."""
        offset, misfits, gradients = states - self.likelihoods[0].centre.astype(states.dtype), [], []
        for matrix, vector, power in self._forms:
            gradients.append(offset @ matrix - vector)
            misfits.append(power + np.einsum("wi,wi->w", offset, gradients[-1] - vector))
        return np.column_stack(misfits), gradients

    def weights(self, states: Array, rng: np.random.Generator) -> tuple[Array, Array]:
        """A draw of the factor on each block's inverse covariance, and the log likelihood, less a constant.

        The factor's prior is even in its logarithm, so given the misfit it has a truncated gamma distribution.
        """
        shape = np.array([each.count / 2 for each in self.likelihoods])
        greatest = np.array([each.greatest_weight for each in self.likelihoods])
        rate = np.maximum(self._misfits(states)[0], 1e-9) / 2
        chance = rng.random(rate.shape) * special.gammainc(shape, greatest * rate)
        weights = np.where(chance > 1e-300, special.gammaincinv(shape, chance) / rate, greatest)
        return weights, np.sum(shape * np.log(weights) - weights * rate, axis=1)

    def target(self, position: Array, rng: np.random.Generator) -> Energy:
        weights = self.weights(self.states(position), rng)[0]
        return lambda at: (self._single if at.dtype == np.float32 else self).energy(at, weights.astype(at.dtype))

    def energy(self, position: Array, weights: Array) -> tuple[Array, Array]:
        """Minus the log density, and its gradient."""
        prior, staying = self.prior, 1 - self.following
        coordinates, hyperparameters, rest = self.split(position)
        logs, chain_rule = prior.log_deviations(hyperparameters)
        stretch, inverse = np.exp(self.following * (logs - self.reference)), np.exp(-logs)
        coefficients = coordinates * stretch
        normal = coefficients * inverse
        excess = normal - prior.means
        slip, by_field = prior.components(coefficients)
        bounded = np.tanh(rest)
        states = np.hstack([slip.reshape(len(slip), -1), np.where(self.even, bounded, rest)])
        misfits, gradients = self._misfits(states)
        pull = np.sum([weights[:, [at]] * gradient for at, gradient in enumerate(gradients)], axis=0)
        on_slip, on_rest = pull[:, : slip[0].size], pull[:, slip[0].size :]
        too_little, toward_enough = self.least.energy(states[:, : slip[0].size]) if self.least else (0.0, 0.0)
        on_slip += toward_enough
        on_fields = np.einsum("wfcs,wcs->wfs", by_field, on_slip.reshape(slip.shape))
        on_coefficients = (on_fields.reshape(-1, slip.shape[-1]) @ prior.basis).reshape(coefficients.shape)
        on_logs = staying * (1 - excess * normal) + self.following * coefficients * on_coefficients
        gradient = [
            stretch * (on_coefficients + excess * inverse),
            hyperparameters + chain_rule(on_logs),
            np.where(self.even, (1 - bounded**2) * on_rest + 2 * bounded, on_rest + rest),
        ]
        squares = np.sum(weights * misfits, axis=1) + np.sum(excess**2, axis=1) + np.sum(hyperparameters**2, axis=1)
        of_rest = np.where(self.even, 2 * np.logaddexp(rest, -rest), rest**2 / 2).sum(axis=1)
        return squares / 2 + logs @ staying + of_rest + too_little, np.hstack(gradient)

    def adapted(self, draws: Array, position: Array) -> tuple["Density", Mass, Array]:
        """The coordinates and the mass that suit these `draws`, and `position` in those coordinates."""
        prior, count = self.prior, self.following.size
        coefficients, (_, hyperparameters, rest) = self.coefficients(draws), self.split(draws)
        logs, _ = prior.log_deviations(hyperparameters)
        curvature = self._data_curvature(coefficients, rest)
        # The energy's curvature in a common change of the deviations is 2 |1 - f|² + f' `resistance` f.
        resistance = curvature[:count, :count] * (coefficients.T @ coefficients) / len(draws)
        following = solve_nonnegative(resistance + 2 * np.eye(count), np.full(count, 2.0))
        density = replace(self, following=following, reference=logs.mean(axis=0))

        slopes = prior.log_deviations(np.tile(hyperparameters.mean(axis=0), (count, 1)))[1](np.eye(count))
        followed, stayed = slopes * following[:, None], slopes * (1 - following[:, None])
        stretch, normal = np.exp(following * (logs - density.reference)), coefficients * np.exp(-logs)
        scale = np.append(np.sqrt(np.mean(stretch**2, axis=0)), np.ones(rest.shape[1]))
        precision = np.mean((stretch * np.exp(-logs)) ** 2, axis=0)
        # The curvature among the other coordinates, between them and the hyperparameters, and among those.
        others = curvature * np.outer(scale, scale) + np.diag(np.append(precision, np.ones(rest.shape[1])))
        between = scale[:, None] * (curvature[:, :count] * coefficients.mean(axis=0)) @ followed
        between[:count] -= (np.sqrt(precision) * normal.mean(axis=0))[:, None] * stayed
        own = followed.T @ resistance @ followed + stayed.T * (1 + np.mean(normal**2, axis=0)) @ stayed
        carried = between.T @ np.linalg.solve(others, between)
        own = carried + _HYPERPARAMETER_MASS * (own - carried) + np.eye(prior.hyperparameters)
        order = np.concatenate([np.arange(count), len(others) + np.arange(len(own)), np.arange(count, len(others))])
        mass = np.block([[others, between], [between.T, own]])[np.ix_(order, order)]

        moved = position.copy()
        moved_logs = prior.log_deviations(self.split(position)[1])[0]
        moved[:, :count] = self.coefficients(position) * np.exp(-following * (moved_logs - density.reference))
        return density, Mass(mass), moved

    def _data_curvature(self, coefficients: Array, rest: Array) -> Array:
        """The Gauss-Newton curvature in the coefficients and the rest, averaged over draws."""
        basis, fields, subfaults = self.prior.basis, range(self.prior.fields), len(self.prior.basis)
        by_field = self.prior.components(coefficients)[1]
        # Each group of coordinates: its basis, and for each part of the state that it moves, the slopes.
        groups = [
            (basis, [(slice(part * subfaults, (part + 1) * subfaults), by_field[:, field, part]) for part in fields])
            for field in fields
        ]
        rest_slopes = np.where(self.even, 1 - np.tanh(rest) ** 2, 1.0)
        groups.append((np.eye(rest.shape[1]), [(slice(len(fields) * subfaults, None), rest_slopes)]))
        matrix = np.sum([form[0] for form in self._forms], axis=0)

        def between(first: tuple[Array, list], second: tuple[Array, list]) -> Array:
            mean = np.sum(
                [matrix[rows, columns] * (left.T @ right) for rows, left in first[1] for columns, right in second[1]],
                axis=0,
            )
            return first[0].T @ mean @ second[0] / len(rest)

        return np.block([[between(first, second) for second in groups] for first in groups])
