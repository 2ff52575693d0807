"""Independent emcee ensembles, tempered from the prior and run until they agree.

The clock is read between units of work, each of at most 6 steps and one more for every two parameters (10 blocks in
`profile`). A run overshoots by at most one unit on each thread and the last judging of its draws, which leaves out
bridge sampling if that would take over 2 s more. However short the budget, each ensemble draws its walkers from the
prior, and a resumed run does one unit.

After a pilot of a few draws, each ensemble gets a mixture of Student t distributions that is fitted to the draws of the
others. Moves are tuned between rounds, and never while draws are kept. A round that falls short is extended, or
followed by one twice as long, after another pooling. Bridge sampling between the draws and the mixture gives the
evidence, unless the two overlap in fewer than ten draws.
"""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import TypeVar

import emcee
import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.core.progress import report
from bayes_seis.core.threads import thread_count, thread_map
from bayes_seis.inference import checkpoint as checkpoints
from bayes_seis.inference.checkpoint import Plan
from bayes_seis.inference.diagnostics import MAX_RHAT, diagnose
from bayes_seis.inference.ensemble import BRIDGE_DRAWS, Ensemble
from bayes_seis.inference.mixture import Mixture
from bayes_seis.inference.options import SamplerOptions
from bayes_seis.inference.posterior import Posterior, find_piles
from bayes_seis.inference.priors import Parameters, Priors, Space
from bayes_seis.inference.regrouping import regroup
from bayes_seis.inference.scheme import Scheme, general_scheme
from bayes_seis.inference.target import Likelihood, LogLikelihood, Target

_SLICE_SECONDS = 2.0  # between checkpoints and reports of progress
# Threads that keep fewer cores busy than this only queue for the GIL, and the next few slices do without them.
_USEFUL_CORES, _SERIAL_SLICES = 1.3, 8
_DERIVED_ROWS = 1024  # at a time, to bound the memory
_PILOT_SNAPSHOTS = 4
_DRAWS_FOR_EACH_EFFECTIVE = 3  # in a first round
_LONGEST_ROUND = 2.25  # times the first; beyond that, the draws are thinned
_MIXTURE_POINTS, _MOST_COMPONENTS, _POINTS_FOR_EACH_DIMENSION = 4000, 10, 20
_LEAST_OVERLAP = 10  # draws; with fewer, bridge sampling is worse than tempering
_FIRST_BETA = 1e-6  # about where tempering starts, for the estimate of the time left

Item = TypeVar("Item")
Value = TypeVar("Value")
Derived = Callable[[Parameters], Mapping[str, Array]]


def sample(
    log_likelihood: LogLikelihood | Sequence[LogLikelihood],
    priors: Priors,
    *,
    seed: int = 0,
    options: SamplerOptions | None = None,
    derived: Derived | None = None,
    moves: Sequence[tuple[emcee.moves.Move, float]] = (),
    checkpoint: str | Path | None = None,
    task: str = "Sampling",
) -> Posterior:
    """Sample a posterior until it has converged or its time is spent; `Posterior.converged` says which.

    `log_likelihood` takes a dict with an array for each prior, shaped (n, ...), and returns n values; -inf or NaN
    rules a model out. A list of such terms, cheapest first, is summed, and early terms screen proposals for later ones.
    `derived` maps the same dict to more variables, which are kept and judged for convergence too.
    `moves` adds emcee moves, each with its first weight. They see a bounded parameter as its place between the bounds,
    from 0 to 1, and a normal one as its standard score.
    With a `checkpoint` file, a repeated call goes on where the last stopped, and gives the draws of an unbroken run.

    emcee's `DESnookerMove` is replaced by our own snooker move, because in emcee 3.1.6 it narrows posteriors.

    Raises:
        InputError: The likelihood is not vectorised, or is zero nearly everywhere in the prior.

    Examples:
        >>> import bayes_seis as bs
        >>> posterior = bs.sample(lambda p: -0.5 * ((p["x"] - 1) / 0.1) ** 2, {"x": bs.Uniform(-5, 5)})
        >>> posterior.converged, round(float(posterior.flat("x").mean()), 1)
        (True, 1.0)
    """
    options, space = options or SamplerOptions(), Space(priors)
    likelihood = Likelihood([log_likelihood] if callable(log_likelihood) else log_likelihood)
    scheme = general_scheme(space.size, options.walkers, moves)
    run = Sampling(likelihood, space, seed, options, scheme=scheme, derived=derived, checkpoint=checkpoint, task=task)
    return run.advance(options.max_seconds, options.target_ess)


class Sampling:
    """A run that can be advanced more than once, so that rival models can share one time budget.

    Every second ensemble takes one of the `detours`, if there are any: the same likelihood with another guide, and its
    scheme. They lead to modes that the first guide may miss, and the ensembles regroup once all have arrived.
    """

    def __init__(
        self,
        likelihood: Likelihood,
        space: Space,
        seed: int,
        options: SamplerOptions,
        *,
        scheme: Scheme | None = None,
        detours: Sequence[tuple[Likelihood, Scheme]] = (),
        derived: Derived | None = None,
        checkpoint: str | Path | None = None,
        task: str = "Sampling",
    ) -> None:
        self.space, self.options, self.derived, self.task = space, options, derived, task
        ways = [(likelihood, scheme or general_scheme(space.size, options.walkers)), *detours]
        self.routes = [1 + i // 2 % len(detours) if detours and i % 2 else 0 for i in range(options.ensembles)]
        self.ensembles = [
            Ensemble(Target(space, ways[route][0]), ways[route][1], (seed, index))
            for index, route in enumerate(self.routes)
        ]
        self.plan = Plan(goal=_PILOT_SNAPSHOTS)
        self.checkpoint = None if checkpoint is None else Path(checkpoint)
        if self.checkpoint is not None and self.checkpoint.exists():
            self.plan = checkpoints.restore(self.checkpoint, self.ensembles)
        self._serial_slices = 0
        self._deadline, self._has_worked = np.inf, False  # of the present call of `advance`
        self._judged: Posterior | None = None
        self._converged: Posterior | None = None  # the last whole round that passed, should time end in the next

    @property
    def _first_goal(self) -> int:
        """The snapshots of a first round: a multiple of 4, so that it can be halved twice."""
        walkers = sum(ensemble.scheme.walkers for ensemble in self.ensembles)
        return 4 * max(2, -(-self.options.target_ess * _DRAWS_FOR_EACH_EFFECTIVE // (4 * walkers)))

    @property
    def evaluations(self) -> int:
        """The models that have been evaluated, counted once for each term."""
        return int(sum(ensemble.target.evaluations.sum() for ensemble in self.ensembles))

    @property
    def is_tempered(self) -> bool:
        """Whether all ensembles have reached the posterior, and drawn the pilot."""
        return self.plan.round > 0

    def scout(self, seconds: float, count: int) -> Array | None:
        """Temper only the first `count` ensembles, and return their log evidences; None if the time ran out."""
        deadline, scouts = time.monotonic() + seconds, self.ensembles[:count]
        self._has_worked = False
        while not (self.is_tempered or all(ensemble.warm for ensemble in scouts)):
            if self._has_worked and time.monotonic() > deadline:
                return None
            self._work(deadline, scouts)
        return np.array([ensemble.tempered_evidence() for ensemble in scouts])

    def temper(self, seconds: float) -> Array:
        """Go on to the end of the pilot, or for `seconds`, and return each ensemble's tempered log evidence."""
        deadline = self._deadline = time.monotonic() + seconds
        self._has_worked = False
        while not self.is_tempered:
            if self._round_is_complete():
                self._end_pilot()
            elif self._has_worked and time.monotonic() > deadline:
                break
            else:
                self._work(deadline)
        return np.array([ensemble.tempered_evidence() for ensemble in self.ensembles])

    def advance(self, seconds: float, target_ess: float, rounds: float = np.inf) -> Posterior:
        """Go on until the draws have converged with `target_ess`, for `seconds`, or to the end of round `rounds`."""
        deadline = self._deadline = time.monotonic() + seconds
        self._has_worked = False
        while True:
            if not self.plan.round and self._round_is_complete():
                self._end_pilot()
            elif self._round_is_complete():
                posterior = self._posterior()
                spent = self.plan.round >= self.ensembles[0].scheme.rounds_for_more_draws
                enough = posterior.converged and (spent or posterior.metrics()["ess_min"] >= target_ess)
                if enough or self.plan.round >= rounds or time.monotonic() > deadline:
                    break
                self._converged = posterior if posterior.converged else None
                self._plan_next_round(posterior)
            self._work(deadline)
            if time.monotonic() > deadline:
                if self._converged is not None and not self._round_is_complete():
                    posterior = replace(self._converged, seconds=self.plan.seconds)
                else:
                    posterior = self._posterior()
                break
        report(self.task, 1.0, "converged" if posterior.converged else "not converged")
        return posterior

    def _round_is_complete(self) -> bool:
        return all(ensemble.snapshots >= self.plan.goal for ensemble in self.ensembles)

    def _end_pilot(self) -> None:
        if any(self.routes):
            regroup(self.ensembles, self.routes)
        self._retune()
        for ensemble in self.ensembles:
            ensemble.keep_only(slice(0))
        self.plan = replace(self.plan, round=1, stride=0, goal=self._first_goal)

    def _retune(self) -> None:
        """Pool what the moves have learned, fit each ensemble's mixture to the draws, and tune the moves to that.

        The pilot leaves out the ensemble's own: its walkers still stand there, and the fit would favour those places.
        Later fits take them, since a walker that is stuck where no other ensemble has been needs a way out.
        """

        def fit(ensemble: Ensemble) -> Mixture | None:
            if not self.space.has_scores:
                return None
            sources = [other for other in self.ensembles if self.plan.round or other is not ensemble]
            rows = np.vstack([np.concatenate(other.walkers.kept_rows) for other in sources])
            rng = np.random.default_rng([*ensemble.seed, ensemble.walkers.unit, 2])
            scores, size = self.space.to_scores(rng.permutation(rows)[:_MIXTURE_POINTS]), self.space.size
            supported = 1 + len(scores) // (_POINTS_FOR_EACH_DIMENSION * size)
            return Mixture.fit(scores, min(1 + size, _MOST_COMPONENTS, supported), rng)

        start = time.monotonic()
        for peers in zip(*(ensemble.moves for ensemble in self.ensembles), strict=True):
            for move, learned in [(move, move.pooled(peers)) for move in peers]:
                move.restore(learned)
        for ensemble, mixture in zip(self.ensembles, thread_map(fit, self.ensembles), strict=True):
            ensemble.retune(mixture)
        self.plan.seconds += time.monotonic() - start

    def _each(self, work: Callable[[Item], Value], items: Sequence[Item]) -> list[Value]:
        return thread_map(work, items) if self.options.threaded else list(map(work, items))

    def _plan_next_round(self, posterior: Posterior) -> None:
        """Lengthen the chains: by more snapshots up to a limit, then by thinning them and doubling the stride."""
        plan, first_goal = self.plan, self._first_goal
        plan.round += 1
        settled = not any(d.drifting or d.rhat > MAX_RHAT for d in posterior.diagnostics)
        if settled and (longer := plan.goal * 3 // 2) <= _LONGEST_ROUND * first_goal:
            plan.goal = longer
            return
        # While the ensembles disagree or drift, the earlier half of the run is taken as warm-up.
        self._retune()
        kept = plan.goal // (2 if settled else 4)
        for ensemble in self.ensembles:
            every_other_from_the_last = np.arange(ensemble.snapshots)[::-2]
            ensemble.keep_only(every_other_from_the_last[:kept][::-1])
        plan.stride, plan.goal = 2 * plan.stride, max(first_goal, kept + first_goal // 2)

    def _work(self, deadline: float, only: Sequence[Ensemble] = ()) -> None:
        """One slice of work on every ensemble, or `only` on some, and then a checkpoint."""
        start, plan = time.monotonic(), self.plan
        if not plan.stride and all(ensemble.warm for ensemble in self.ensembles):
            mixing = max(ensemble.walkers.mixing_steps for ensemble in self.ensembles)
            plan.stride = max(3, mixing // 2) if plan.round else max(1, mixing // 3)

        def pending(ensemble: Ensemble) -> bool:
            return ensemble.snapshots < plan.goal if plan.stride else not ensemble.warm

        waiting = sorted(filter(pending, only or self.ensembles), key=lambda ensemble: ensemble.walkers.unit)
        turns = -(-len(waiting) // (thread_count() if self.options.threaded and not self._serial_slices else 1))
        seconds_each = min(_SLICE_SECONDS, deadline - start) / max(turns, 1)

        def work(ensemble: Ensemble) -> None:
            stop = min(deadline, time.monotonic() + seconds_each)
            # However short the time, every ensemble gets its walkers, and every resume gets further.
            if time.monotonic() > deadline and self._has_worked and ensemble.walkers.unit:
                return
            self._has_worked = True
            ensemble.advance(plan.stride)
            while pending(ensemble) and time.monotonic() < stop:
                ensemble.advance(plan.stride)

        before = self._snapshots_taken()
        self._share_out(work, waiting)
        spent = time.monotonic() - start
        plan.seconds += spent
        self._judged = None
        if self.checkpoint is not None:
            checkpoints.save(self.checkpoint, plan, self.ensembles)
        self._report(spent / max(self._snapshots_taken() - before, len(self.ensembles)), deadline)

    def _share_out(self, work: Callable[[Ensemble], None], ensembles: Sequence[Ensemble]) -> None:
        """Use threads while they pay. With a cheap likelihood in Python they only slow things down."""
        if self._serial_slices:
            self._serial_slices -= 1
            for ensemble in ensembles:
                work(ensemble)
            return
        start, used = time.monotonic(), time.process_time()
        self._each(work, ensembles)
        idle = time.process_time() - used < _USEFUL_CORES * (time.monotonic() - start)
        if idle and not ensembles[0].scheme.compiled:
            self._serial_slices = _SERIAL_SLICES

    def _snapshots_taken(self) -> int:
        return sum(ensemble.snapshots for ensemble in self.ensembles)

    def _report(self, seconds_a_snapshot: float, deadline: float) -> None:
        plan = self.plan
        if plan.round:
            left, detail = (plan.goal * len(self.ensembles) - self._snapshots_taken()) * seconds_a_snapshot, "drawing"
        else:
            # Tempering steps raise beta by about equal factors, but get ever longer; drawing takes as long again.
            beta = min(max(e.target.guide_power + e.target.likelihood_power, _FIRST_BETA) for e in self.ensembles)
            done = max(1 - np.log(beta) / np.log(_FIRST_BETA), 0.3) ** 3
            left, detail = plan.seconds * (2 / done - 1), "tempering"
        left = max(0.0, min(left, deadline - time.monotonic()))
        report(self.task, min(0.99, plan.seconds / (plan.seconds + left + 1e-9)), detail, left)

    def _posterior(self) -> Posterior:
        if self._judged is None:
            self._judged = self._judge()
            self.plan.seconds = self._judged.seconds
        return self._judged

    def _judge(self) -> Posterior:
        """The kept draws with their diagnostics; before there are any, the walkers as they stand."""
        start, walkers = time.monotonic(), [ensemble.walkers for ensemble in self.ensembles]
        steps = min(ensemble.snapshots for ensemble in self.ensembles)
        evidences, bridged, unfinished = [ensemble.tempered_evidence() for ensemble in self.ensembles], False, []
        if steps >= 2 and self.plan.round:
            rows = np.stack([own.kept_rows[:steps].swapaxes(0, 1) for own in walkers])
            log_likelihood = np.stack([own.kept_log_likelihood[:steps].T.ravel() for own in walkers])
            if self.space.has_scores and self._has_time_to_bridge():
                bridges, overlaps = zip(*self._each(Ensemble.bridged_evidence, self.ensembles), strict=True)
                bridged = min(overlaps) >= _LEAST_OVERLAP
                evidences = list(bridges) if bridged else evidences
        else:
            steps, rows = 1, np.stack([own.rows for own in walkers])
            log_likelihood = np.stack([e.target.log_likelihood(e.walkers.terms) for e in self.ensembles])
            tempering = not all(ensemble.target.is_posterior for ensemble in self.ensembles)
            unfinished = ["time ran out before " + ("the walkers reached the posterior" if tempering else "any draws")]
        rows = rows.reshape(-1, self.space.size)
        draws = {name: v.reshape(*log_likelihood.shape, *v.shape[1:]) for name, v in self._variables(rows).items()}
        judged = {name: values for name, values in draws.items() if name not in self.space.unjudged}
        diagnostics = diagnose(judged | {"the log-likelihood": log_likelihood}, steps)
        return Posterior(
            draws=draws,
            steps=steps,
            log_likelihood=log_likelihood,
            log_evidences=np.array(evidences),
            diagnostics=diagnostics,
            seconds=self.plan.seconds + time.monotonic() - start,
            evaluations=self.evaluations,
            piles=find_piles(self.space, rows),
            unfinished=unfinished,
            bridged=bridged,
        )

    def _has_time_to_bridge(self) -> bool:
        """Bridge sampling evaluates thousands of models, which a costly likelihood cannot do after the deadline."""
        needed = self.plan.seconds * BRIDGE_DRAWS * len(self.ensembles) / max(self.evaluations, 1)
        return time.monotonic() + needed < self._deadline + _SLICE_SECONDS

    def _variables(self, rows: Array) -> dict[str, Array]:
        variables = self.space.values(rows)
        if self.derived is not None:
            derived, starts = self.derived, range(0, len(rows), _DERIVED_ROWS)
            blocks = self._each(lambda start: derived(self.space.values(rows[start : start + _DERIVED_ROWS])), starts)
            variables |= {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
        return variables
