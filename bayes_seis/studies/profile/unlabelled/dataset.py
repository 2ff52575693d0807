"""A dispersion curve whose picks may lie on any mode.

Picks are joined into ridges, along which a hidden Markov chain stays on a mode or takes another. A mode counts by its
share of the surface's motion (its medium response), plus 3 %, so crowding the picks with modes that nobody could record
gains nothing. One pick in a hundred may lie on no mode.
"""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Self

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.compiled import compiled
from bayes_seis.inference.priors import Parameters
from bayes_seis.physics.batches import as_rows
from bayes_seis.physics.candidates import AMPLITUDE, MODES, VELOCITY, candidate_modes
from bayes_seis.studies.profile.data.base import Curve, Data
from bayes_seis.studies.profile.dataset import TYPICAL_MISFIT, Dataset
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.settings import NoiseSettings
from bayes_seis.studies.profile.thinning import informative_points
from bayes_seis.studies.profile.unlabelled import chain
from bayes_seis.studies.profile.unlabelled.chain import OUTLIER, RESIDUAL, WEIGHT, Links
from bayes_seis.studies.profile.unlabelled.ridges import maybe_overtones, ridge_numbers

# Added to each mode's share of the motion, which is that of an ideal source on an elastic ground.
_LEAST_WEIGHT = 0.03
# In ln(frequency): how far a ridge typically stays on a mode that has all the weight, and the least step that counts.
_STAY_LENGTH, _LEAST_STEP = 5.0, 0.02
_CORRELATION_LENGTH = 0.45  # in ln(frequency), between the two of labelled curves
NO_LABEL = -1  # of a pick that is left out
_MISSING = 20.0  # errors: the residual of a labelled pick for a model with no mode at all
_SOFT_LIMIT = 3.0  # errors, beyond which least squares counts a residual by its size and not its square


@dataclass(frozen=True)
class UnlabelledDataset(Dataset):
    """The points `kept` run ridge by ridge. A model's theory is that of `chain`."""

    @classmethod
    def of(cls, name: str, curve: Curve, settings: Data, noise: NoiseSettings) -> Self:
        ridge, kept = ridge_numbers(curve.frequency, curve.value, curve.sigma), []
        for own in (np.flatnonzero(ridge == number) for number in np.unique(ridge)):
            kept.append(own[informative_points(curve.frequency[own], curve.value[own])] if noise.correlated else own)
        return replace(super().of(name, replace(curve, ridge=ridge), settings, noise), kept=np.concatenate(kept))

    def _links_at(self, points: Array) -> Links:
        assert self.curve.ridge is not None
        step = np.maximum(np.diff(np.log(self.curve.frequency[points]), prepend=0), _LEAST_STEP)
        linked = np.diff(self.curve.ridge[points], prepend=-1) == 0
        correlation = np.exp(-step / (self.correlation_length or _CORRELATION_LENGTH))
        return Links(self.curve.sigma[points], linked * _STAY_LENGTH / step, linked * correlation)

    @cached_property
    def _links(self) -> Links:
        return self._links_at(self.kept)

    @cached_property
    def _all_points(self) -> Array:
        assert self.curve.ridge is not None
        return np.argsort(self.curve.ridge, kind="stable")

    def _chain_levels(self, parameters: Parameters, count: int) -> tuple[Array, Array]:
        scale, _, share = self.levels(parameters)
        models = np.zeros(max(count, np.size(scale), np.size(share)))
        return models + scale, models + (1.0 if self.correlation_length else share)

    def theory_at(self, earth: Earth, points: Array, reach: float = 1.0, modes: int = MODES) -> Array:
        """The theory of some points, with the first `modes` that come near `reach` times their velocities."""
        curve = self.curve
        given = as_rows(
            *earth.under_water(curve.water_depth).elastic, curve.frequency[points], reach * curve.value[points]
        )
        theory: Array = candidate_modes(*given, curve.unlabelled == "love", modes)
        _to_theory(theory, curve.value[points], curve.sigma[points])
        return theory

    def theory(self, earth: Earth) -> Array:
        return self.theory_at(earth, self.kept)

    def _with_labels(self, labels: Array) -> "LabelledDataset":
        return LabelledDataset(
            **{field.name: getattr(self, field.name) for field in fields(Dataset)}, picks=self, labels=labels
        )

    def labelled_by(self, best: Earth) -> Dataset:
        states = self._labelled(self.theory(best), self._links, {})[0][0].argmax(axis=1)
        return self._with_labels(np.where(states == OUTLIER, NO_LABEL, states))

    def label_guesses(self) -> list[Dataset]:
        assert self.curve.ridge is not None
        given = (
            values[self.kept] for values in (self.curve.frequency, self.curve.value, self.curve.sigma, self.curve.ridge)
        )
        upper = maybe_overtones(*given)
        return [self._with_labels(np.where(upper, mode, 0)) for mode in ((0, 1, 2, NO_LABEL) if upper.any() else (0,))]

    def _log_densities(self, theory: Array, parameters: Parameters) -> Array:
        found: Array = chain.log_densities(theory, self._links, *self._chain_levels(parameters, len(theory)))
        return found

    def log_density(self, theory: Array, parameters: Parameters) -> Array:
        return self._log_densities(theory, parameters).sum(axis=1)

    def pointwise(self, earth: Earth, parameters: Parameters) -> Array:
        """The log density of each kept point, given those before it."""
        return self._log_densities(self.theory(earth), parameters)

    def _labelled(self, theory: Array, links: Links, parameters: Parameters) -> tuple[Array, Array]:
        """The probability of each state, and the residual of the likeliest mode in errors; NaN if there is no mode."""
        states = chain.state_probabilities(theory, links, *self._chain_levels(parameters, len(theory)))
        exists = theory[..., WEIGHT] > 0
        # Of modes that are all too far to have any probability, the nearest is taken.
        merit = np.where(exists, states[..., :OUTLIER] - 1e-20 * np.abs(theory[..., RESIDUAL]), -np.inf)
        residual = np.take_along_axis(theory[..., RESIDUAL], merit.argmax(axis=2)[..., None], axis=2)[..., 0]
        return states, np.where(exists[..., 0], residual, np.nan)

    def _of_all_points(self, earth: Earth, parameters: Parameters) -> tuple[Array, Array]:
        points, back = self._all_points, np.argsort(self._all_points)
        states, residual = self._labelled(self.theory_at(earth, points), self._links_at(points), parameters)
        return states[:, back], residual[:, back]

    def state_probabilities(self, earth: Earth, parameters: Parameters) -> Array:
        """For every point, the probability of each mode and last of an outlier, averaged over the models."""
        return self._of_all_points(earth, parameters)[0].mean(axis=0)

    def predicted(self, earth: Earth, parameters: Parameters) -> Array:
        """The velocity of each point's likeliest mode."""
        return self.curve.value * np.exp(-self._of_all_points(earth, parameters)[1] * self.curve.sigma)

    def deviations(self, theory: Array, parameters: Parameters) -> Array:
        states, residual = self._labelled(theory, self._links, parameters)
        return self.noise.rotate(np.nan_to_num(residual) * (1 - states[..., OUTLIER]) * self._links.sigma)

    def whitened(self, earth: Earth) -> Array:
        """The residual of each pick's likeliest mode, and one more for how improbable those labels are."""
        theory, scale = self.theory(earth), self.levels({})[0]
        residual = self._labelled(theory, self._links, {})[1] / scale
        softened = residual * np.sqrt(2 / (1 + np.sqrt(1 + (residual / _SOFT_LIMIT) ** 2)))
        best_possible = -np.log(np.sqrt(2 * np.pi) * scale * self._links.sigma).sum()
        of_labels = 2 * (best_possible - self.log_density(theory, {})) - np.nansum(softened**2, axis=1)
        return np.column_stack([softened, np.sqrt(np.maximum(of_labels, 0))])

    def simulated(self, earth: Earth, parameters: Parameters, rng: np.random.Generator, factor: float) -> Array:
        points, links = self._all_points, self._links_at(self._all_points)
        theory = self.theory_at(earth, points, reach=np.inf)[0]
        scale, share = (level[0] for level in self._chain_levels(parameters, 1))
        values, mode, error = np.full((1, len(points)), np.nan), 0, 0.0
        for pick, point in enumerate(points if theory[:, 0, WEIGHT].all() else ()):
            weights, before = theory[pick, :, WEIGHT], mode
            if rng.random() < (chain.NEXT_OUTLIER if before == OUTLIER else chain.FIRST_OUTLIER):
                mode, offset = OUTLIER, chain.OUTLIER_SPREAD * (rng.random() - 0.5)
                values[0, point] = self.curve.value[point] * np.exp(
                    offset - theory[pick, 0, RESIDUAL] * links.sigma[pick]
                )
                continue
            odds = 0.0 if before == OUTLIER else links.stickiness[pick] * weights[before]
            stays = rng.random() < odds / (1 + odds)
            mode, correlation = (
                (before, share * links.correlation[pick]) if stays else (rng.choice(MODES, p=weights), 0)
            )
            error = correlation * error + np.sqrt(1 - correlation**2) * rng.standard_normal()
            shift = factor * scale * error - theory[pick, mode, RESIDUAL]
            values[0, point] = self.curve.value[point] * np.exp(shift * links.sigma[pick])
        return values


@dataclass(frozen=True)
class LabelledDataset(Dataset):
    """`picks` with a mode for each kept point, and normal errors: a smooth stand-in for a guide or for least squares.

    It reads the theory of `picks`. Where a model lacks a pick's mode, the highest that it has takes its place.
    """

    picks: UnlabelledDataset
    labels: Array

    def theory(self, earth: Earth) -> Array:
        return self.picks.theory_at(earth, self.kept, modes=max(int(self.labels.max()), 0) + 1)

    def typical_theory(self, best: Earth) -> Array:
        theory = self.theory(best)
        theory[..., RESIDUAL] *= TYPICAL_MISFIT
        return theory

    def deviations(self, theory: Array, parameters: Parameters) -> Array:
        highest = (theory[..., WEIGHT] > 0).sum(axis=2) - 1
        mode = np.minimum(self.labels, highest)
        residual = np.take_along_axis(theory[..., RESIDUAL], mode[..., None], axis=2)[..., 0]
        residual = np.where(highest < 0, _MISSING, residual) * (self.labels != NO_LABEL)
        return self.noise.rotate(residual * self.curve.sigma[self.kept])

    def log_density(self, theory: Array, parameters: Parameters) -> Array:
        return super().log_density(self.deviations(theory, parameters), parameters)

    def whitened(self, earth: Earth) -> Array:
        return self.deviations(self.theory(earth), {}) / np.sqrt(self.variances({}))


@compiled
def _to_theory(modes: Array, value: Array, sigma: Array) -> None:
    """Turn velocities and amplitudes into residuals and weights, in place."""
    for model in range(len(modes)):
        for pick in range(len(value)):
            count, motion = 0, 1e-300
            while count < MODES and modes[model, pick, count, VELOCITY] > 0:
                count, motion = count + 1, motion + modes[model, pick, count, AMPLITUDE]
            for mode in range(count):
                velocity, amplitude = modes[model, pick, mode, VELOCITY], modes[model, pick, mode, AMPLITUDE]
                modes[model, pick, mode, RESIDUAL] = np.log(value[pick] / velocity) / sigma[pick]
                modes[model, pick, mode, WEIGHT] = (amplitude / motion + _LEAST_WEIGHT) / (1 + count * _LEAST_WEIGHT)
