"""What the data did: how deep they see, how much each set narrowed the profile, and whether the sets agree.

Showing what each curve adds gets what is left of the time budget, and at least a tenth of it.

With several curves, the most probable layering is sampled again as they join one by one. A conflict is reported where
one moves Vs out of the earlier 99 % interval, or spoils the earlier fit.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.diagnostics import MIN_ESS
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.baseline import Baseline
from bayes_seis.studies.profile.dataset import Dataset
from bayes_seis.studies.profile.inversion import Inversion, Models, predictions, start_sampling
from bayes_seis.studies.profile.layering import known_base
from bayes_seis.studies.profile.likelihood import total_log_likelihood
from bayes_seis.studies.profile.problem import Problem
from bayes_seis.studies.profile.settings import ProfileSettings

MAX_STEPS = 4
_STEP_ROUNDS = 4
_DRAWS = 400
_NEAR_BOUND, _PRESSED_SHARE = 0.05, 0.1  # in ln Vs, and of the draws


@dataclass(frozen=True)
class Step:
    """The posterior of one layering once `added` has joined the data before it."""

    added: Sequence[Dataset]
    models: Models


def misfits(dataset: Dataset, models: Models) -> Array:
    """Under each of some draws, the root-mean-square residual in units of the stated errors."""
    residual = dataset.residual(predictions(dataset, *models.subset(_DRAWS)))
    return np.sqrt(np.mean(np.nan_to_num(residual / dataset.curve.sigma) ** 2, axis=1))


def resolved_depth(inversion: Inversion) -> float:
    """The depth below which the data give at most a lower limit of Vs.

    Posterior models are made half as fast again under a trial depth. Where that typically changes the log-likelihood
    by less than 1, the rest of the profile is what the prior makes of the layers above.
    """
    problem, (earth, parameters) = inversion.problem, inversion.average.subset(64)
    stiffer = earth._replace(vs=1.5 * earth.vs, vp=1.5 * earth.vp)
    before = total_log_likelihood(problem.fitted, earth, parameters)

    def matters(depth: float) -> bool:
        depths = np.full(len(before), depth)
        after = total_log_likelihood(problem.fitted, earth.above(depths).over(stiffer.below(depths)), parameters)
        return bool(np.median(np.abs(after - before)) > 1)

    trials = np.geomspace(4 * problem.deepest, problem.shallowest, 60)
    return next((float(depth) for depth in trials if matters(depth)), 0.0)


def add_one_by_one(
    settings: ProfileSettings, inversion: Inversion, baselines: Sequence[Baseline], context: Context, seconds: float
) -> list[Step]:
    """The most probable layering's posterior as the data sets are added, in at most `MAX_STEPS` steps."""
    problem, index = inversion.problem, int(np.argmax(inversion.weights))
    layering, fitted = problem.layerings[index], problem.fitted
    ends = [*range(1, len(fitted))][-(MAX_STEPS - 1) :]
    steps = []
    for start, end in zip([0, *ends], ends, strict=False):
        partial = replace(problem, datasets=fitted[:end])
        run = start_sampling(
            settings,
            partial,
            layering,
            baselines[index],
            context,
            f"{layering.name}-up-to-{fitted[end - 1].name}",
        )
        posterior = run.advance(seconds / len(ends), MIN_ESS, _STEP_ROUNDS)
        steps.append(Step(fitted[start:end], Models.of(layering, posterior)))
    return [*steps, Step(fitted[ends[-1] if ends else 0 :], inversion.rivals[index])]


def conflict_warnings(steps: Sequence[Step], depths: Array) -> list[str]:
    """Where adding a data set pulls the profile out of what the earlier ones allowed, or spoils their fit."""
    warnings, earlier = [], list(steps[0].added)
    for before, after in pairwise(steps):
        signs = []
        if not before.models.posterior.converged and after.models.posterior.converged:
            warnings.append(
                f"The posterior of {names(earlier)} alone did not converge, so the check for a conflict with "
                f"{names(after.added)} is rough. The joint result is not affected."
            )
        if not before.models.posterior.unfinished and not after.models.posterior.unfinished:
            allowed = np.quantile(before.models.earth.vs_at(depths), [0.005, 0.995], axis=0)
            moved = np.quantile(after.models.earth.vs_at(depths), [0.25, 0.75], axis=0)
            if (apart := (moved[0] > allowed[1]) | (moved[1] < allowed[0])).any():
                signs.append(f"Vs at {depths[apart][0]:g} m leaves their 99 % interval")
            for dataset in earlier:
                was, now = misfits(dataset, before.models), np.median(misfits(dataset, after.models))
                if now > max(np.quantile(was, 0.99), 1.0):
                    signs.append(f"the misfit of {dataset.name} rises from {np.median(was):.1f} to {now:.1f} errors")
        if signs:
            warnings.append(
                f"The data conflict: when {names(after.added)} joins {names(earlier)}, {' and '.join(signs)}. "
                "No layered model explains both, so the joint intervals may be too narrow. Check modes and bands."
            )
        earlier += after.added
    return warnings


def bound_warnings(problem: Problem, models: Models, depth: float) -> list[str]:
    """Where Vs within the data's reach, down to `depth` m, presses against the range of a free layering."""
    seen = problem.depths[(problem.depths <= depth) & (problem.depths > known_base(problem.layerings[0].known))]
    vs, warnings = models.subset(_DRAWS)[0].vs_at(seen), []
    for side, bound in zip(("lower", "upper"), problem.layerings[0].vs_range, strict=True):
        pressed = (np.abs(np.log(vs / bound)) < _NEAR_BOUND).mean(axis=0) > _PRESSED_SHARE
        if pressed.any() and problem.layerings[0].prior.half_space_vs_m_s is None:
            warnings.append(
                f"Vs at {seen[pressed][0]:g} m piles up on the {side} bound of prior.vs_m_s, {bound:g} m/s, so the "
                "prior and not the data sets that end of the interval. Widen it if it is not certain."
            )
    return warnings


def names(datasets: Sequence[Dataset]) -> str:
    """The names of some data sets, as a phrase."""
    return " + ".join(dataset.name for dataset in datasets)
