"""The likelihood of several data sets, in the terms that the sampler tempers.

An open noise level makes a funnel on the way from the prior, in which walkers lose modes. So the ensembles first temper
to a guide whose levels are fixed near those of least squares. Where least squares found a reversal or other mode
labels, some ensembles are guided there, and all then regroup by their evidences.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import Parameters
from bayes_seis.inference.target import Likelihood, LogLikelihood, Target
from bayes_seis.studies.profile.dataset import Dataset
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.reversal import RESIDUALS, Reversal

# The guide knows the noise levels only loosely, so that the posterior's lie well within it.
_LEVELS_POWER = 0.5
# The power of the data in a guide that pulls toward a reversal, so that walkers get there before the data hold them.
_POWER_BESIDE_REVERSAL = 0.06
_REVERSAL = -1  # the key of its residuals among the theories


def total_log_likelihood(datasets: Sequence[Dataset], earth: Earth, parameters: Parameters) -> Array:
    """The sum over independent data sets; -inf where a model cannot produce one of them."""
    total = np.sum([dataset.log_density(dataset.theory(earth), parameters) for dataset in datasets], axis=0)
    return np.where(np.isnan(total), -np.inf, total)


@dataclass(frozen=True)
class DataTerms:
    """The cheap data are one term and the costly another. `datasets` begins with the cheap ones.

    A guide comes first, unless it would equal the likelihood. It is the first term with the noise levels and the mode
    labels fixed, and loosely the likelihood of the levels with the ground fixed, all as the model `fitting` suggests.
    It may also pull toward a `reversal`. Costly data join only after it, when the others have ruled out most false
    modes.
    """

    datasets: Sequence[Dataset]
    fitting: Earth
    reversal: Reversal | None = None
    always_guided: bool = False  # since another route to the same posterior may be

    @cached_property
    def _guided(self) -> bool:
        return self.always_guided or any(d.priors or d.curve.unlabelled for d in self.datasets)

    @cached_property
    def _term(self) -> list[int]:
        """The term of each data set."""
        costs = sorted({dataset.curve.costly for dataset in self.datasets})
        return [self._guided + costs.index(dataset.curve.costly) for dataset in self.datasets]

    @cached_property
    def _as_guides(self) -> list[Dataset]:
        return [dataset.labelled_by(self.fitting) for dataset in self.datasets]

    @cached_property
    def _typical(self) -> list[Array]:
        return [dataset.typical_theory(self.fitting) for dataset in self._as_guides]

    @cached_property
    def _guide_levels(self) -> Parameters:
        pairs = zip(self._as_guides, self._typical, strict=True)
        return {name: level for dataset, theory in pairs for name, level in dataset.likely_levels(theory).items()}

    @property
    def _data_power(self) -> float:
        return 1.0 if self.reversal is None else _POWER_BESIDE_REVERSAL

    def _guides(self, index: int) -> bool:
        return self._guided and self._term[index] == 1

    def likelihood(self, earth: Callable[[Parameters], Earth]) -> Likelihood:
        """For the sampler's own moves. `earth` makes the models of a batch of parameters."""

        def term(number: int) -> LogLikelihood:
            own = [dataset for dataset, term in zip(self.datasets, self._term, strict=True) if term == number]
            return lambda given: total_log_likelihood(own, earth(given), given)

        def guide(given: Parameters) -> Array:
            theories = self._theories(earth(given), toward_guide=True)
            return np.sum([self._guide(index, theories, given) for index in range(len(self.datasets))], axis=0)

        return Likelihood([term(number) for number in sorted(set(self._term))], guide if self._guided else None)

    def _guide(self, index: int, theories: Mapping[int, Array], levels: Parameters) -> Array:
        """One data set's part of the guide. The first also carries the pull toward a reversal."""
        dataset, pull = self._as_guides[index], -0.5 * (theories[_REVERSAL] ** 2).sum(axis=1) * (index == 0)
        total = pull + _LEVELS_POWER * dataset.log_density(self._typical[index], levels)
        if not self._guides(index):
            return total
        return total + self._data_power * dataset.log_density(theories[index], self._guide_levels)

    def is_costly(self, target: Target) -> bool:
        """Whether this part of the tempering path evaluates costly data."""
        return self.datasets[0 if target.toward_guide else -1].curve.costly

    def _theories(self, earth: Earth, toward_guide: bool) -> dict[int, Array]:
        if toward_guide:
            found = {i: dataset.theory(earth) for i, dataset in enumerate(self._as_guides) if self._guides(i)}
        else:
            found = {i: dataset.theory(earth) for i, dataset in enumerate(self.datasets)}
        apart = self.reversal.residuals(earth) if self.reversal else np.zeros((len(earth.vs), RESIDUALS))
        return found | {_REVERSAL: apart}

    def theories(self, target: Target, earth: Earth) -> dict[int, Array]:
        """The theory of each data set that this part of the path needs, by its index."""
        return self._theories(earth, target.toward_guide)

    def terms_of(self, target: Target, index: int, theories: Mapping[int, Array], levels: Parameters) -> Array:
        """What one data set adds to the target's terms, shaped (models, terms)."""
        terms = np.zeros((len(theories[0]), len(target.terms)))
        if self._guided and not target.is_posterior:
            terms[:, 0] = self._guide(index, theories, levels)
        if not target.toward_guide:
            terms[:, self._term[index]] = self.datasets[index].log_density(theories[index], levels)
        return terms

    def terms(self, target: Target, theories: Mapping[int, Array], parameters: Parameters) -> Array:
        """The target's terms; NaN where a model cannot produce the data."""
        return np.sum([self.terms_of(target, i, theories, parameters) for i in range(len(self.datasets))], axis=0)

    @property
    def residual_count(self) -> int:
        """The length of a row of `residuals`."""
        return RESIDUALS + sum(len(dataset.kept) for dataset in self.datasets)

    def residuals(self, target: Target, theories: Mapping[int, Array], parameters: Parameters) -> Array:
        """Independent residuals of the reversal and of all data, for the emulator; 0 where there is no theory yet."""
        parts = [theories[_REVERSAL]]
        for index, dataset in enumerate(self._as_guides if target.toward_guide else self.datasets):
            unknown = np.zeros((len(parts[0]), len(dataset.kept)))
            parts.append(dataset.deviations(theories[index], parameters) if index in theories else unknown)
        return np.hstack(parts)

    def precision(self, target: Target, parameters: Parameters) -> Array:
        """The weight that the tempered target gives each of those residuals, shaped (models, residuals)."""
        count = len(parameters["damping"])
        parts = [np.full((count, RESIDUALS), target.guide_power)]
        for index, dataset in enumerate(self.datasets):
            weight = np.zeros((count, len(dataset.kept)))
            if not target.toward_guide:
                weight += target.likelihood_power / dataset.variances(parameters)
            if self._guides(index) and not target.is_posterior:
                weight += self._data_power * target.guide_power / dataset.variances(self._guide_levels)
            parts.append(weight)
        return np.hstack(parts)
