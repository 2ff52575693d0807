"""The posterior: rounds that move the linearisation to it and infer the errors' sizes, and then the draws.

The search starts from the baseline at its best origin time, and follows the posterior's mean for up to 14 rounds.
Hamiltonian Monte Carlo then draws to `sampler.target_ess` for the moment, and to a fifth of that for the rest.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import count
from time import monotonic

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.progress import report
from bayes_seis.inference.diagnostics import MAX_RHAT, MIN_ESS, Diagnosis, diagnose, objections
from bayes_seis.inference.hamiltonian import Dynamics, run_chains
from bayes_seis.inference.posterior import Posterior
from bayes_seis.studies.base import QUANTILES, Context
from bayes_seis.studies.slip.assumptions import FRONT, TIME, Assumptions
from bayes_seis.studies.slip.baseline import Search
from bayes_seis.studies.slip.checks import BlockPosterior, block_posterior
from bayes_seis.studies.slip.data.base import Block
from bayes_seis.studies.slip.density import Density
from bayes_seis.studies.slip.history import History
from bayes_seis.studies.slip.likelihood import Linearisation, Model
from bayes_seis.studies.slip.prior import POWER, SlipPrior
from bayes_seis.studies.slip.settings import SlipSettings

_WALKERS = 6  # of an ensemble
_SETTLING, _SAMPLING = 1.6, 7.0  # the trajectories' durations; a quarter turn sheds a start's excess energy soonest
_MOVES = 8  # between two changes of the mass
_FEWEST_ROUNDS, _MOST_ROUNDS = 3, 14
_ERROR_STEPS = 3  # in a round; past `_MANY_UNKNOWNS`, one
_MANY_UNKNOWNS = 800
# The centre follows a quantity whose shift changes a block's prediction by this share, which leaves the second order
# near 1 %, unless the shift is under the next share of its own posterior deviation.
_LINEAR_CHANGE, _POSTERIOR_SHARE = 0.15, 0.6
_LONGEST_STEP = 1.5  # in prior deviations
_SETTLED_VARIANCE = 0.15  # the change in the logarithm of the data's variances, as a root mean square
_SETTLED_MOMENT = 0.03  # and the relative change in the moment, unless it is within `_POSTERIOR_SHARE`
_CHECKED_DRAWS = 300
_RATE_BINS = 80
_SHARE_OF_TARGET = 0.2  # for all but the moment: where data say little, the peak slip mixes several times more slowly
_PROPORTIONAL_TO_SLIP = ("moment_n_m", "moment_tensor_n_m", "peak_slip_m", "slip_m", "slip_amplitude_m")
_TASK = "Geometry, timing and errors"


@dataclass(frozen=True, eq=False)
class SlipPosterior:
    """`moment_rate` holds three quantiles in the time bins that `rate_edges` bound."""

    posterior: Posterior
    deviations: dict[str, float]
    blocks: Sequence[BlockPosterior]
    rate_edges: Array
    moment_rate: Array


@dataclass(frozen=True, eq=False)
class _Walkers:
    """`recent` holds their last positions, all in one list."""

    density: Density
    position: Array
    recent: Array
    step: float
    evaluations: int = 0

    def warmed(self, duration: float, moves: int, rng: np.random.Generator) -> tuple["_Walkers", Dynamics]:
        density, mass, position = self.density.adapted(self.recent, self.position)
        dynamics = Dynamics(density.target, mass, duration)
        visited, step = dynamics.warm_up(position, self.step, moves, rng)
        recent = visited[moves // 3 :].reshape(-1, position.shape[1])
        return _Walkers(
            density, visited[-1], recent, step, self.evaluations + visited[..., 0].size * dynamics.leaps(step)
        ), dynamics


def _model(blocks: Sequence[Block], search: Search, settings: SlipSettings) -> Model:
    rupture = search.best.source.rupture
    typical = np.maximum(rupture.unit_moments @ rupture.forward_slip(search.best.unknowns), 0)
    if (fault := rupture.fault).rake_within.any():
        # Its two directions are then along the central rake, and across it.
        rupture = replace(rupture, fault=replace(fault, rake=fault.rake + 45, rake_within=np.full(len(fault), 45.0)))
    assumptions = Assumptions(rupture, settings.uncertainty, timed=any(block.timed for block in blocks))
    return Model(blocks, assumptions, History(rupture, typical / typical.sum()))


def _first_walkers(model: Model, search: Search, walkers: int, rng: np.random.Generator) -> _Walkers:
    """Scattered about the baseline."""
    rupture = search.best.source.rupture
    slip = rupture.slip(search.best.unknowns)
    prior = SlipPrior(rupture.fault, float(np.sqrt(np.mean(slip**2))))
    hyperparameters = 0.3 * rng.standard_normal((walkers, prior.hyperparameters))
    logs = prior.log_deviations(hyperparameters)[0]
    coefficients = prior.coefficients(slip) + 0.2 * np.exp(logs) * rng.standard_normal(logs.shape)
    rest = np.append(model.assumptions.start(search.best.source), np.zeros(len(model.history.changes)))
    even = np.append(model.assumptions.among(FRONT), np.zeros(len(model.history.changes), bool))
    position = np.hstack([coefficients, hyperparameters, np.tile(rest, (walkers, 1))])
    return _Walkers(Density(prior, [], even, 0 * logs[0], logs.mean(axis=0)), position, position, 0.1)


def _variances(linear: Linearisation) -> list[Array]:
    return [np.sum([term.variances for term in each.errors.terms if not term.fixed], axis=0) for each in linear.blocks]


def _next_centre(model: Model, linear: Linearisation, states: Array, last_step: Array) -> tuple[Array, bool]:
    """The mean of the states, and whether the assumptions have had to move. If they can stay where they are they do,
    since what has been computed for them is kept. One that turns back from its `last_step` had overshot, and goes
    only half the way."""
    slip, assumed, pulse = model.split(states)
    centre = model.split(linear.centre)[1]
    step, sensitivity = assumed.mean(axis=0) - centre, np.zeros(centre.size)
    step[step * last_step < 0] /= 2
    for each, variances in zip(linear.blocks, _variances(linear), strict=True):
        changes = model.split(each.design)[1].T ** 2 @ (1 / variances) / np.sum(each.block.observed**2 / variances)
        sensitivity = np.maximum(sensitivity, np.sqrt(changes))
    far = (np.abs(step) * sensitivity > _LINEAR_CHANGE) & (np.abs(step) > _POSTERIOR_SHARE * assumed.std(axis=0))
    costly, moved = model.assumptions.costly, far.any()
    centre = centre + np.where(costly, far[costly].any(), moved) * np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
    return np.concatenate([slip.mean(axis=0).ravel(), centre, pulse.mean(axis=0)]), bool(moved)


def _moment_is_steady(model: Model, linear: Linearisation, states: Array) -> bool:
    """Whether these draws have about the moment of the centre, which is the mean of the round before."""

    def moment(some: Array) -> Array:
        return np.linalg.norm(model.split(some)[0], axis=-2) @ linear.unit_moments

    before, now = moment(linear.centre), moment(states.mean(axis=0))
    return bool(abs(now - before) < max(_SETTLED_MOMENT * before, _POSTERIOR_SHARE * moment(states).std()))


def _refitted(linear: Linearisation, states: Array, steps: int) -> Linearisation:
    return replace(linear, blocks=[each.refitted(states, steps) for each in linear.blocks])


def _settle(
    model: Model, walkers: _Walkers, scales: list[dict[str, float]], rng: np.random.Generator
) -> tuple[Linearisation, _Walkers, bool]:
    """Draw, move the centre to the draws' mean, fit the errors' sizes to their residuals, and again, until neither
    changes. This is stochastic expectation-maximisation, and it is also the sampler's warm-up."""
    states = walkers.density.states(walkers.recent)
    centre, steps = states.mean(axis=0), 1 if model.assumptions.rupture.size > _MANY_UNKNOWNS else _ERROR_STEPS
    linear = _refitted(model.linearised(centre, states, scales), centre[None], 2)
    last_step = np.zeros(len(model.assumptions.names))
    for number in count(1):
        report(_TASK, (number - 1) / _MOST_ROUNDS)
        walkers = replace(walkers, density=replace(walkers.density, likelihoods=linear.blocks, least=linear.least))
        for _ in range(3 if number == 1 else 2):
            walkers, _ = walkers.warmed(_SETTLING, _MOVES, rng)
        states = walkers.density.states(walkers.recent)
        refitted = _refitted(linear, states, steps)
        ratios = [new / old for new, old in zip(_variances(refitted), _variances(linear), strict=True)]
        change = max(np.sqrt(np.mean(np.log(ratio) ** 2)) for ratio in ratios)
        centre, moved = _next_centre(model, linear, states, last_step)
        last_step = model.split(centre - linear.centre)[1]
        scales = [each.errors.scales for each in refitted.blocks]
        settled = not moved and change < _SETTLED_VARIANCE and _moment_is_steady(model, linear, states)
        if (settled and number >= _FEWEST_ROUNDS) or number == _MOST_ROUNDS:
            break
        linear = model.linearised(centre, states, scales, *model.cross_term(linear, states))
    report(_TASK, 1.0)
    return linear, walkers, settled


def _unit_moments(model: Model, linear: Linearisation, assumed: Array) -> Array:
    return linear.unit_moments * np.exp((assumed - model.split(linear.centre)[1]) @ linear.log_rigidity)


def _observed(model: Model, linear: Linearisation, density: Density, position: Array) -> dict[str, Array]:
    """What is reported of some walkers."""
    components, assumed, _ = model.split(density.states(position))
    slip, unit_moments = np.linalg.norm(components, axis=1), _unit_moments(model, linear, assumed)
    moment, sizes = np.sum(slip * unit_moments, axis=1), density.prior.sizes(density.split(position)[1])
    slip = model.on_own_fault(linear, density.prior.slip_field(density.coefficients(position)), assumed)
    slip *= (moment / np.maximum(np.sum(slip * unit_moments, axis=1), 1e-300))[:, None]
    found = {
        "moment_n_m": moment,
        "peak_slip_m": slip.max(axis=1),
        "slip_m": slip,
        "slip_amplitude_m": sizes[:, 0] ** POWER,
        "correlation_along_strike_km": sizes[:, 1] / 1e3,
        "correlation_down_dip_km": sizes[:, 2] / 1e3,
        "hurst_exponent": sizes[:, 3],
    } | model.assumptions.reported(assumed)
    if not any(block.timed for block in model.blocks):
        del found[FRONT]
    return found


def _moment_tensors(model: Model, linear: Linearisation, states: Array) -> Array:
    components, assumed, _ = model.split(states)
    moments, centre = components * _unit_moments(model, linear, assumed)[:, None], model.split(linear.centre)[1]
    here = model.assumptions.source(centre).rupture.tensors
    tensors = np.tensordot(moments, here, ([1, 2], [1, 0]))
    for index in range(centre.size):
        ahead, step = model.assumptions.stepped(centre, index)
        slope = np.tensordot(moments, ahead.rupture.tensors - here, ([1, 2], [1, 0])) / step
        tensors += (assumed[:, index] - centre[index])[:, None, None] * slope
    return tensors


def _moment_rate(
    model: Model, linear: Linearisation, states: Array, scatter: Array, factor: Array, edges: Array
) -> Array:
    """Three quantiles. Each state's slip is multiplied by its `factor`."""
    rupture, (components, assumed, pulse) = model.assumptions.rupture, model.split(states)
    slip = np.linalg.norm(components, axis=1)[..., None] * model.history.shares(pulse) + scatter
    given, moments = model.assumptions.physical(assumed), slip * _unit_moments(model, linear, assumed)[..., None]
    delays = given.get(TIME, np.zeros(len(states)))
    released = [
        np.tensordot(moment, rupture.progress(edges - delay, 1e3 * front), 2)
        for moment, delay, front in zip(moments, delays, given[FRONT], strict=True)
    ]
    return np.maximum(np.quantile(factor[:, None] * np.diff(released) / np.diff(edges), QUANTILES, axis=0), 0)


def _gathered(observe: Callable[[Array], dict[str, Array]], positions: Array, ensembles: int) -> dict[str, Array]:
    """What `observe` finds in positions shaped (moves, walkers, ...), as (ensemble, draw, ...), walker by walker."""
    walkers = [observe(positions[:, walker].astype(float)) for walker in range(positions.shape[1])]
    return {
        name: np.stack([each[name] for each in walkers]).reshape(ensembles, -1, *values.shape[1:])
        for name, values in walkers[0].items()
    }


def _progress(found: list[Diagnosis], target: int) -> float:
    """The share of the way to convergence, with `target` effective draws of the moment."""
    least = max(MIN_ESS, _SHARE_OF_TARGET * target)
    shares = [each.ess / (target if each.name == "moment_n_m" else least) for each in found]
    shares += [(MAX_RHAT - 1) / max(each.rhat - 1, 1e-9) for each in found]
    return min(*shares, 0.99 if objections(found) else 1.0, 1.0)


def sample_posterior(
    blocks: Sequence[Block], search: Search, settings: SlipSettings, context: Context
) -> SlipPosterior:
    start, sampler, rng = monotonic(), settings.sampler, np.random.default_rng([settings.seed, 0])
    model = _model(blocks, search, settings)
    walkers = _first_walkers(model, search, sampler.ensembles * (sampler.walkers or _WALKERS), rng)
    linear, walkers, settled = _settle(model, walkers, [dict(each) for each in search.scales], rng)
    for _ in range(2):
        walkers, dynamics = walkers.warmed(_SAMPLING, _MOVES, rng)
    density = walkers.density

    gathered = partial(_gathered, ensembles=sampler.ensembles)

    def slip_field(position: Array) -> dict[str, Array]:
        return {"slip_m": density.prior.slip_field(density.coefficients(position))}

    def judge(positions: Array) -> list[Diagnosis]:
        """The subfaults are many, and are judged only once all else has converged. Their slip is often exactly zero,
        so the field behind it stands in for it."""
        draws = gathered(partial(_observed, model, linear, density), positions)
        found = diagnose({name: values for name, values in draws.items() if name != "slip_m"}, len(positions))
        return found if _progress(found, sampler.target_ess) < 1 else found + diagnose(gathered(slip_field, positions))

    chains, diagnostics = run_chains(
        dynamics,
        walkers.position,
        walkers.step,
        judge=judge,
        progress=partial(_progress, target=sampler.target_ess),
        seed=settings.seed,
        seconds=sampler.max_seconds,
        checkpoint=context.checkpoint("walkers"),
        task="Slip",
    )
    draws, moves = gathered(partial(_observed, model, linear, density), chains.positions), len(chains.positions)
    states = np.concatenate([density.states(each.astype(float)) for each in chains.positions.swapaxes(0, 1)])
    weights, log_likelihood = density.weights(states, rng)
    shape = (sampler.ensembles, -1)
    draws["moment_tensor_n_m"] = _moment_tensors(model, linear, states).reshape(*shape, 3, 3)
    factor = rng.lognormal(0, linear.common_error, len(states))
    for name in _PROPORTIONAL_TO_SLIP:
        draws[name] = (draws[name].T * factor.reshape(shape).T).T
    some = np.linspace(0, len(states) - 1, _CHECKED_DRAWS).astype(int)
    found = [block_posterior(each, states[some], weights[some, at], rng) for at, each in enumerate(linear.blocks)]
    for at, each in enumerate(found):
        draws[f"noise_scale_{each.block.name}"] = (each.noise_scale / np.sqrt(weights[:, at])).reshape(shape)
    draws["noise_scale"] = draws[f"noise_scale_{blocks[0].name}"]
    draws.pop("noise_scale_waveforms", None)
    posterior = Posterior(
        draws,
        moves,
        log_likelihood.reshape(shape),
        np.zeros(sampler.ensembles),
        diagnostics,
        monotonic() - start,
        walkers.evaluations + chains.moves * len(walkers.position) * dynamics.leaps(walkers.step),
        unfinished=[]
        if settled
        else [f"the geometry, the timing or the errors' sizes still changed after {_MOST_ROUNDS} rounds"],
    )
    rupture = model.assumptions.rupture
    edges = np.linspace(0, rupture.duration(1e3 * min(rupture.windows.front_velocity_km_s)), _RATE_BINS + 1)
    rate = _moment_rate(model, linear, states[some], linear.scatter(found[0].coefficients), factor[some], edges)
    deviations = {name: deviation for name, deviation in model.assumptions.deviations.items() if name in draws}
    return SlipPosterior(posterior, deviations, found, edges, rate)
