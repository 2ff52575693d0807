"""A posterior for each layering, their comparison, and their average.

The selected layering has the greatest evidence or, with held-out data, the greatest predictive density for them. The
selected model is, among the best-fitting tenth of its draws, the nearest to the median profile.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.threads import thread_map
from bayes_seis.inference.posterior import Posterior, average, evidence_weights
from bayes_seis.inference.priors import Parameters, Space
from bayes_seis.inference.rivals import contenders, leave_one_out, predictive_density, sample_rivals
from bayes_seis.inference.sampler import Sampling
from bayes_seis.inference.strata import StratifiedSampling
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.baseline import Baseline
from bayes_seis.studies.profile.dataset import Dataset
from bayes_seis.studies.profile.earth import Earth, concatenate
from bayes_seis.studies.profile.free.layering import FreeLayering
from bayes_seis.studies.profile.layering import Layering
from bayes_seis.studies.profile.likelihood import DataTerms
from bayes_seis.studies.profile.problem import SITE_QUANTITIES, Problem
from bayes_seis.studies.profile.reversal import Reversal
from bayes_seis.studies.profile.settings import ProfileSettings

_LOO_DRAWS = 2000
_HELD_OUT_DRAWS = 8000
_BLOCK = 250  # models for one thread at a time


@dataclass(frozen=True)
class Models:
    """A posterior with the model of each of its draws, in the order of `Posterior.flat`."""

    posterior: Posterior
    earth: Earth

    @classmethod
    def of(cls, layering: Layering, posterior: Posterior) -> "Models":
        """The models of one layering's posterior."""
        return cls(posterior, layering.earth({name: posterior.flat(name) for name in posterior.draws}))

    def subset(self, count: int) -> tuple[Earth, Parameters]:
        """At most `count` models, evenly spread, with their variables."""
        return self.earth.take(self.posterior.spread(count)), self.posterior.subset(count)


@dataclass(frozen=True)
class Inversion:
    """The layerings' posteriors, in the problem's order."""

    problem: Problem
    posteriors: Sequence[Posterior]
    seed: int

    @cached_property
    def rivals(self) -> list[Models]:
        """The models of each layering."""
        return list(map(Models.of, self.problem.layerings, self.posteriors))

    @cached_property
    def held_out(self) -> list[tuple[float, float]]:
        """Each layering's log density of the held-out data, and the effective number of draws behind it."""
        return [_held_out_density(self.problem.held_out, models, self.seed) for models in self.rivals]

    @property
    def weights(self) -> Array:
        """The probability of each layering, given the fitted data."""
        return evidence_weights(self.posteriors)

    @property
    def selected(self) -> int:
        """The layering that best predicts the held-out data; failing that, the most probable."""
        densities = np.array([density for density, _ in self.held_out])
        return int(np.argmax(densities if np.isfinite(densities).any() else self.weights))

    @property
    def needed(self) -> Array:
        """The layerings that the answer rests on."""
        return contenders(self.posteriors) | (np.arange(len(self.posteriors)) == self.selected)

    @cached_property
    def average(self) -> Models:
        """All layerings, each in proportion to its probability."""
        if len(self.posteriors) == 1:
            return self.rivals[0]
        noise = [name for dataset in self.problem.fitted for name in dataset.priors]
        mixed = average(self.posteriors, self.weights, [*SITE_QUANTITIES, "vs_at_depth_m_s", *noise], self.seed)
        first = np.cumsum([0, *(len(models.earth.vs) for models in self.rivals)])
        used = np.unique(mixed.flat("rival"))
        earth = concatenate([models.earth for models in self.rivals]).take(
            first[mixed.flat("rival")] + mixed.flat("rival_draw")
        )
        layers = max(self.rivals[index].earth.vs.shape[1] for index in used)
        unfinished = [
            f"in {layering.name}, {reason}"
            for layering, posterior, needed in zip(self.problem.layerings, self.posteriors, self.needed, strict=True)
            for reason in (posterior.reasons if needed else posterior.unfinished)
        ]
        draws = {"layering" if name == "rival" else name: v for name, v in mixed.draws.items() if name != "rival_draw"}
        return Models(replace(mixed, draws=draws, unfinished=unfinished), Earth(*(a[:, :layers] for a in earth)))

    def loo(self, index: int) -> dict[str, float]:
        """PSIS-LOO of one layering. Where errors are correlated, each point is predicted given all the others."""
        earth, parameters = self.rivals[index].subset(_LOO_DRAWS)
        return leave_one_out(np.hstack([dataset.pointwise(earth, parameters) for dataset in self.problem.fitted]))


def predictions(dataset: Dataset, earth: Earth, parameters: Parameters) -> Array:
    """The value of a curve's points for many models, on all cores."""

    def predict(block: slice) -> Array:
        return dataset.predicted(earth.take(block), {name: values[block] for name, values in parameters.items()})

    return np.vstack(thread_map(predict, [slice(start, start + _BLOCK) for start in range(0, len(earth.vs), _BLOCK)]))


def start_sampling(
    settings: ProfileSettings, problem: Problem, layering: Layering, baseline: Baseline, context: Context, name: str
) -> Sampling | StratifiedSampling:
    """The sampler of a layering, or its checkpoint. The optima of `baseline` guide the ensembles on their way."""
    optima = [baseline.earth, *baseline.alternatives]
    if not isinstance(layering, FreeLayering):
        return _sampling(settings, problem, layering, [DataTerms(problem.fitted, one) for one in optima], context, name)
    parts = []
    for part, suffix in zip(layering.strata([d.curve for d in problem.fitted]), ("", "-crust"), strict=False):
        own = [one for one in optima if part.holds(one)]
        first = own[0] if own else optima[0]
        routes = [DataTerms(problem.fitted, one, Reversal.of(one), always_guided=True) for one in own]
        detours = [route for route in routes if route.reversal or route.fitting is not first]
        direct = DataTerms(problem.fitted, first, always_guided=True)
        parts.append(_sampling(settings, problem, part, [direct, *detours], context, name + suffix))
    return StratifiedSampling(parts, settings.seed)


def _sampling(
    settings: ProfileSettings,
    problem: Problem,
    layering: Layering,
    routes: Sequence[DataTerms],
    context: Context,
    name: str,
) -> Sampling:
    """Its seed follows its name, not its place in a list."""
    space, options = problem.space(layering), settings.sampler.options()
    (likelihood, scheme), *detours = [
        (route.likelihood(layering.earth), layering.scheme(space, route, options.walkers)) for route in routes
    ]
    return Sampling(
        likelihood,
        space,
        int(np.random.default_rng([settings.seed, *name.encode()]).integers(2**63)),
        options,
        scheme=scheme,
        detours=detours,
        derived=lambda parameters: problem.site(layering.earth(parameters)),
        checkpoint=context.checkpoint(name),
        task=f"Sampling {name}",
    )


def invert(settings: ProfileSettings, problem: Problem, baselines: Sequence[Baseline], context: Context) -> Inversion:
    """Sample every layering under the one time budget."""
    runs = [
        start_sampling(settings, problem, layering, baseline, context, layering.name)
        for layering, baseline in zip(problem.layerings, baselines, strict=True)
    ]

    def suffices(found: Sequence[Posterior]) -> bool:
        answer = Inversion(problem, found, settings.seed).average.posterior
        return answer.converged and answer.metrics()["ess_min"] >= settings.sampler.target_ess

    posteriors = sample_rivals(
        runs,
        settings.sampler.options(),
        needed=lambda found: Inversion(problem, found, settings.seed).needed,
        suffices=suffices,
        checkpoint=None if context.checkpoints is None else context.checkpoints / "rivals.json",
    )
    return Inversion(problem, posteriors, settings.seed)


def with_noise_levels(datasets: Sequence[Dataset], parameters: Parameters, rng: np.random.Generator) -> Parameters:
    """The variables of some draws, with the noise levels that they lack drawn from the prior."""
    priors = {name: prior for dataset in datasets for name, prior in dataset.priors.items() if name not in parameters}
    if not priors:
        return parameters
    space = Space(priors)
    return {**parameters, **space.values(space.draw(rng, len(parameters["vs30_m_s"])))}


def _held_out_density(datasets: Sequence[Dataset], models: Models, seed: int) -> tuple[float, float]:
    if not datasets:
        return np.nan, np.nan
    earth, parameters = models.subset(_HELD_OUT_DRAWS)
    rng = np.random.default_rng(seed)
    theories = [dataset.theory(earth) for dataset in datasets]
    # Each model meets several draws of the noise levels, which cost far less than it does.
    densities = []
    for _ in range(16):
        levels = with_noise_levels(datasets, parameters, rng)
        terms = [dataset.log_density(theory, levels) for dataset, theory in zip(datasets, theories, strict=True)]
        densities.append(np.nan_to_num(np.sum(terms, axis=0), nan=-np.inf, neginf=-np.inf))
    return predictive_density(np.logaddexp.reduce(densities) - np.log(len(densities)))
