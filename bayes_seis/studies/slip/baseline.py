"""The multi-window inversion: non-negative least squares, with the smoothing and front velocity of least ABIC.

ABIC must know how many data are independent. Traces are reduced to their cosine coefficients within the band. That
count is then lowered as far as the residuals of a lightly smoothed solution bunch in time and frequency, and is
reported as `independent_data`.

One weight scales a penalty on the curvature of slip (strongest for final slip), on its change between windows
(`time_smoothing`), and on turning from the central rake. ABIC takes the misfit of the non-negative solution.
"""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import InputError
from bayes_seis.inference.abic import Marginal, NormalEquations, abic, marginalise
from bayes_seis.inference.error_model import ErrorModel
from bayes_seis.inference.nonnegative import solve_nonnegative
from bayes_seis.studies.slip.data.base import BlockFit
from bayes_seis.studies.slip.likelihood import nuisance_term
from bayes_seis.studies.slip.problem import Problem, WeightedBlock
from bayes_seis.studies.slip.source import Source

_STRIDE = 10  # of the marginal likelihood's weights: ten to a decade
_WEIGHING_ROUNDS, _NOISE_STEPS = 3, 4
_GOOD_FIT = 0.9  # a variance reduction that no reversed sign could far improve on
_SHIFTS = (-2, -1, 1)  # in deviations of the origin time; later windows absorb some delay by themselves
_LEAD_SHARE = 0.25  # of a window's width


@dataclass(frozen=True, eq=False)
class Solution:
    """The non-negative answer for one front velocity and smoothing weight. `misfit` includes the penalty.

    `fits` and `explained`, the variance reductions, have an entry for each block.
    """

    source: Source
    smoothing: float
    unknowns: Array
    fits: list[BlockFit]
    explained: list[float]
    misfit: float
    log_determinant: float

    @property
    def velocity(self) -> float:
        return self.source.velocity

    @property
    def variance_reduction(self) -> float:
        """The blocks have different units, so each counts alike."""
        return float(np.mean(self.explained))

    def abic(self, count: float) -> float:
        return float(abic(self.misfit, self.log_determinant, count))


def _smooth_solution(
    problem: Problem, equations: NormalEquations, smoothing: float, start: Array | None = None
) -> Array:
    return solve_nonnegative(equations.penalised(smoothing**2 * problem.prior.precision), equations.vector, start)


def _least_abic(solutions: Iterable[Solution], count: float) -> Solution:
    return min(solutions, key=partial(Solution.abic, count=count))


def _solve(
    problem: Problem, equations: NormalEquations, marginal: Marginal, source: Source, rung: int, start: Array | None
) -> Solution:
    smoothing = marginal.smoothing[rung]
    unknowns = _smooth_solution(problem, equations, smoothing, start)
    fits = [each.fit(source, unknowns) for each in problem.blocks]
    explained = [each.block.variance_reduction(fit) for each, fit in zip(problem.blocks, fits, strict=True)]
    misfit = max(equations.power - equations.vector @ unknowns, marginal.misfit[rung])
    return Solution(source, smoothing, unknowns, fits, explained, misfit, marginal.log_determinant[rung])


def _stride(problem: Problem) -> int:
    return 2 * _STRIDE if problem.large else _STRIDE


def _close_fit(problem: Problem, source: Source) -> tuple[Marginal, int, Solution]:
    """A lightly smoothed solution and its rung. Without the bound ABIC is known at every weight, and its least lies
    below the one sought."""
    equations, stride = problem.equations(source), _stride(problem)
    marginal = marginalise(equations, problem.prior)
    rung = stride * int(np.argmin(marginal.abic(_data_count(problem))[::stride]))
    return marginal, rung, _solve(problem, equations, marginal, source, rung, None)


def _data_count(problem: Problem) -> float:
    """Before any residual is known, half the numbers of a trace are taken to be independent."""
    blocks = [each.block for each in problem.blocks]
    return sum((each.observed.size - each.nuisance().shape[1]) / (2 if each.timed else 1) for each in blocks)


def _ladder(problem: Problem, marginal: Marginal, rung: int, first: Solution, count: float) -> list[Solution]:
    """Solutions on either side of the least ABIC, each started from its neighbour."""
    solve = partial(_solve, problem, problem.equations(first.source), marginal, first.source)
    stride, margin = _stride(problem), 1 if problem.large else 5
    low, high, ladder = rung, rung, [first]
    while True:
        best = ladder.index(_least_abic(ladder, count))
        if len(ladder) - best <= margin and high + stride < marginal.smoothing.size:
            high += stride
            ladder.append(solve(high, ladder[-1].unknowns))
        elif best < margin and low >= stride:
            low -= stride
            ladder.insert(0, solve(low, ladder[0].unknowns))
        else:
            return ladder


def _independent(weighted: WeightedBlock, fit: BlockFit) -> float:
    return weighted.block.independent_count(weighted.weighted(weighted.block.observed - fit.fitted))


def _reweighted(weighted: WeightedBlock, fit: BlockFit) -> WeightedBlock:
    """With the noise that the residual shows, weighted so that its misfit is the number of its independent data."""
    block = weighted.block
    errors = ErrorModel([*weighted.noise.terms, nuisance_term(block)])
    for _ in range(_NOISE_STEPS):
        errors = errors.refitted((block.observed - fit.fitted)[:, None])
    weight = np.sqrt(_independent(weighted, fit) / block.observed.size)
    return WeightedBlock(block, ErrorModel(errors.terms[:-1]), weight)


def weighed(problem: Problem, source: Source) -> Problem:
    """The problem with each block's noise inferred from its residual, and data whose mean square is 1."""
    if sum(len(each.noise.terms) for each in problem.blocks) == 1:
        return problem
    for _ in range(_WEIGHING_ROUNDS):
        fits = _close_fit(problem, source)[2].fits
        problem = replace(problem, blocks=[_reweighted(*each) for each in zip(problem.blocks, fits, strict=True)])
    size = np.sqrt(np.mean(problem.data**2))
    return replace(problem, blocks=[replace(each, weight=each.weight / size) for each in problem.blocks])


@dataclass(frozen=True, eq=False)
class Search:
    """The solutions of each front velocity, by rising smoothing, and the best of all for `count` independent data.

    `scales` holds the sizes of each block's noise, as the best one's residual shows them.
    """

    ladders: Sequence[Sequence[Solution]]
    best: Solution
    count: float
    scales: Sequence[dict[str, float]]


def search(problem: Problem, sources: Sequence[Source]) -> Search:
    """Over smoothing and the front velocities of these sources. ABIC takes the non-negative solution's misfit."""
    fits = problem.for_each(partial(_close_fit, problem), sources, "First fits")
    # Counted on what no slip can fit. Smoothing leaves signal in the residual, which would lower the count, and a lower
    # count would ask for more smoothing still.
    closest = max((solution for _, _, solution in fits), key=lambda each: each.variance_reduction)
    count = sum(_independent(*each) for each in zip(problem.blocks, closest.fits, strict=True))
    ladders = problem.for_each(lambda fit: _ladder(problem, *fit, count), fits, "Baseline")
    best = _least_abic((solution for ladder in ladders for solution in ladder), count)
    if not best.unknowns.any():
        raise InputError(
            "No slip at all fits these data best. Check whether their sign is reversed, and the rake and the time."
        )
    scales = [_reweighted(*each).noise.scales for each in zip(problem.blocks, best.fits, strict=True)]
    return Search(ladders, best, count, scales)


def early_start(problem: Problem, baseline: Solution, longest: float) -> tuple[float, float]:
    """A time of at most `longest`, and the share of the baseline's misfit that goes if every window opens that much
    earlier. Later windows can absorb a front that is too early, but nothing can absorb one that is too late."""
    lead = min(_LEAD_SHARE * problem.rupture.windows.width_s, longest)
    equations = problem.equations(replace(baseline.source, delay=-lead))
    unknowns = _smooth_solution(problem, equations, baseline.smoothing, baseline.unknowns)
    return lead, float(1 - (equations.power - equations.vector @ unknowns) / baseline.misfit)


def best_timed(problem: Problem, searched: Search, deviation: float) -> Solution:
    """The baseline, or if it has a lower ABIC, a solution whose windows open up to two `deviation` s earlier or later.

    The posterior's search is local, and starts from this. A large rupture is fitted at periods that dwarf such a shift.
    """
    if problem.large or not deviation:
        return searched.best
    sources = [replace(searched.best.source, delay=deviation * shift) for shift in _SHIFTS]
    fits = problem.for_each(partial(_close_fit, problem), sources, "Origin time")
    closest = min(fits, key=lambda fit: fit[2].abic(searched.count))
    return _least_abic([searched.best, *_ladder(problem, *closest, searched.count)], searched.count)


def reversed_signs(problem: Problem, baseline: Solution) -> dict[str, float]:
    """For each block that is not fitted well, the misfit with its sign reversed, over that with its sign as it is.

    The block is fitted alone. It is smoothed as its data ask if slip may have either sign, which favours neither.
    """
    ratios = {}
    for weighted, explained in zip(problem.blocks, baseline.explained, strict=True):
        if explained < _GOOD_FIT or not weighted.block.timed:
            rupture = problem.rupture if weighted.block.timed else problem.rupture.at_once()
            alone = Problem([weighted], rupture, problem.prior if weighted.block.timed else rupture.smoothness(0.0))
            equations = alone.equations(replace(baseline.source, rupture=rupture))
            marginal = marginalise(equations, alone.prior)
            smoothing = marginal.smoothing[np.argmin(marginal.abic(_data_count(alone)))]
            signed = [equations, replace(equations, vector=-equations.vector)]
            misfits = [each.power - each.vector @ _smooth_solution(alone, each, smoothing) for each in signed]
            ratios[weighted.block.name] = float(misfits[1] / misfits[0])
    return ratios


def checkerboard(problem: Problem, baseline: Solution, square: float, seed: int) -> tuple[Array, Array]:
    """A checkerboard's slip, and what the baseline's smoothing recovers of it.

    Its data are as strong as the real ones, and have noise as strong as the baseline's residual.
    """
    rupture, fault = problem.rupture, problem.rupture.fault
    black = (fault.along_strike // square + fault.down_dip // square) % 2 == 0
    in_time = np.sin(np.pi * (np.arange(rupture.windows.count) + 0.5) / rupture.windows.count)
    truth = np.broadcast_to(black[:, None, None] * in_time, rupture.shape).ravel()
    design = problem.design(baseline.source)
    truth = truth / np.sqrt(np.mean((design @ truth) ** 2))
    noise = np.sqrt(np.mean((problem.data - design @ baseline.unknowns) ** 2))
    data = design @ truth + np.random.default_rng(seed).normal(0, noise, len(design))
    return rupture.slip(truth), rupture.slip(
        _smooth_solution(problem, NormalEquations.of(design, data), baseline.smoothing)
    )
