"""Small linear problems whose marginal likelihood and posterior can be had by brute force."""

from types import SimpleNamespace

import numpy as np
from scipy import optimize, special, stats

from bayes_seis.inference.abic import NormalEquations, marginalise
from bayes_seis.inference.hamiltonian import Dynamics
from bayes_seis.inference.smoothness import Smoothness
from bayes_seis.studies.slip.density import Density
from bayes_seis.studies.slip.geometry import build_fault
from bayes_seis.studies.slip.prior import SlipPrior
from bayes_seis.studies.slip.settings import FaultSettings, Hypocentre

DRAWS, MOVES = 1_000_000, 600


def small_problem(groups, group, data, seed=0):
    """A design matrix, data with noise of 0.5, and a prior."""
    rng = np.random.default_rng(seed)
    outer, inner = (2 * np.eye(size) - np.eye(size, k=1) - np.eye(size, k=-1) for size in (groups, group))
    design = rng.normal(size=(data, groups * group)) + 0.5
    truth = np.maximum(rng.normal(0.1, 0.5, groups * group), 0)
    return design, design @ truth + rng.normal(0, 0.5, data), Smoothness(outer, np.eye(group) + 0.5, inner)


def abic_error(groups, group, data):
    """The largest difference between ABIC and the normal density of the data, maximised over the noise."""
    design, values, prior = small_problem(groups, group, data)
    marginal = marginalise(NormalEquations.of(design, values), prior)
    signal = design @ np.linalg.solve(prior.precision.toarray(), design.T)

    def direct(smoothing):
        shape = np.eye(data) + signal / smoothing**2
        best = optimize.minimize_scalar(
            lambda log_noise: -stats.multivariate_normal.logpdf(values, cov=np.exp(2 * log_noise) * shape), (-2, 0)
        )
        return 2 * best.fun + 2 * 2

    rungs = range(250, 601, 50)
    return max(abs(marginal.abic(data)[rung] - direct(marginal.smoothing[rung])) for rung in rungs)


def sampler_error(*, claimed_noise=0.1):
    """The largest error of a 5, 50 or 95 % quantile of a subfault's slip, of their sum or of the prior's amplitude, in
    posterior deviations, for four subfaults and six data.

    Brute force weighs draws from the prior by their likelihood, with the data's weight integrated out.
    """
    rng, shape = np.random.default_rng(1), {"length_km": 8, "width_km": 6, "subfault_km": (4, 3)}
    plane = FaultSettings(
        strike_deg=0, dip_deg=60, rake_deg=90, rake_within_deg=30, hypocentre_on_fault_km=(4, 3), **shape
    )
    prior = SlipPrior(build_fault(plane, Hypocentre(north_km=0, east_km=0, depth_km=9)), 0.5)
    rows = np.column_stack([0.25 * rng.random((6, 8)), np.zeros(6)])
    rows[:, -1] = rows[:, :4] @ [0.9, 0.5, 0.3, 0.0] + rng.normal(0, 0.1, 6)

    def reported(states, hyperparameters):
        slip = np.linalg.norm(states.reshape(-1, 2, 4), axis=1)
        return np.column_stack([slip, slip.sum(axis=1), hyperparameters[:, 0]])

    hyperparameters = rng.normal(size=(DRAWS, prior.hyperparameters))
    deviations = np.exp(prior.log_deviations(hyperparameters)[0])
    states = prior.components(deviations * rng.normal(prior.means, 1, deviations.shape))[0].reshape(DRAWS, -1)
    half_misfit = np.sum((states @ rows[:, :-1].T - rows[:, -1]) ** 2, axis=1) / 0.1**2 / 2
    weights = special.gammainc(3, half_misfit) / half_misfit**3
    exact = reported(states, hyperparameters)[rng.choice(DRAWS, DRAWS, p=weights / weights.sum())]

    block = SimpleNamespace(gram=rows.T @ rows / claimed_noise**2, centre=np.zeros(8), count=6, greatest_weight=1.0)
    position = rng.normal(0.2, 0.1, (200, prior.means.size + prior.hyperparameters))
    density = Density(prior, [block], np.zeros(0, bool), 0 * prior.means, np.log(deviations).mean(axis=0))
    visited, step = position[None], 0.1
    for moves in (10, 10, 20):
        density, mass, position = density.adapted(np.concatenate(visited[-5:]), visited[-1])
        dynamics = Dynamics(density.target, mass, 7.0)
        visited, step = dynamics.warm_up(position, step, moves, rng)
    # The warm-up's own positions would not do: it replaces the walkers that are slow, as those in the tails are.
    kept = [visited[-1]]
    for _ in range(MOVES):
        kept.append(dynamics.move(kept[-1], step, rng)[0])
    draws = np.concatenate(kept[MOVES // 10 :])
    ours, levels = reported(density.states(draws), density.split(draws)[1]), [0.05, 0.5, 0.95]
    return np.max(np.abs(np.quantile(ours, levels, axis=0) - np.quantile(exact, levels, axis=0)) / exact.std(axis=0))
