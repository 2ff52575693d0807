"""One posterior, sampled in separate parts of its prior, for modes that walkers would seldom find or leave.

Each part is tempered by itself and gets its own evidence, which includes its share of the prior. The posterior is the
mixture of the parts by those evidences.
"""

import itertools
import time
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayes_seis.core.arrays import Array
from bayes_seis.inference.diagnostics import MIN_ESS, objections
from bayes_seis.inference.posterior import Posterior, average
from bayes_seis.inference.sampler import Sampling

_NEGLIGIBLE = 0.003  # a part with less weight gives no draws
# A later part is given up if this many of its ensembles all find a log evidence this far below that of the first.
_SCOUTS, _HOPELESS = 2, 8.0


class StratifiedSampling:
    """Advances like a `Sampling`. The spaces of `parts` divide one prior among them."""

    def __init__(self, parts: Sequence[Sampling], seed: int) -> None:
        self.parts, self.seed = parts, seed

    def advance(self, seconds: float, target_ess: float, rounds: float = np.inf) -> Posterior:
        """As `Sampling.advance`.

        The heaviest part must converge. A lighter one gets round after round until the mixture has converged, so its
        own flaws count in proportion to its weight.
        """
        deadline = time.monotonic() + seconds
        evidences, late = self._evidences(deadline)
        weights = softmax(np.logaddexp.reduce(evidences, axis=1))
        used = [index for index in np.argsort(weights, kind="stable") if weights[index] > _NEGLIGIBLE]
        for granted in itertools.count(1):
            found = []
            for done, index in enumerate(used):
                share, aim = (deadline - time.monotonic()) / (len(used) - done), target_ess * weights[index]
                limit = rounds if index == used[-1] else min(granted, rounds)
                found.append(self.parts[index].advance(share, max(MIN_ESS, aim), limit))
            whole = self._mixture(found, weights[used])
            settled = whole.converged or all(posterior.converged for posterior in found)
            if settled or len(used) == 1 or granted >= rounds or time.monotonic() > deadline:
                break
        unfinished = ["time ran out before the walkers reached the posterior"] * late + list(whole.unfinished)
        return replace(
            whole,
            log_evidences=np.logaddexp.reduce(evidences, axis=0),
            seconds=sum(part.plan.seconds for part in self.parts),
            evaluations=sum(part.evaluations for part in self.parts),
            unfinished=list(dict.fromkeys(unfinished)),
            bridged=False,
        )

    def _evidences(self, deadline: float) -> tuple[Array, bool]:
        """The log evidences, shaped (parts, ensembles), and whether the time ran out before all were known."""
        first, *others = self.parts
        evidences, late = [first.temper(deadline - time.monotonic())], not first.is_tempered
        for part in others:
            scouted = part.scout(deadline - time.monotonic(), _SCOUTS)
            if (
                scouted is not None
                and not (late or part.is_tempered)
                and scouted.max() < evidences[0].mean() - _HOPELESS
            ):
                evidences.append(np.full(len(evidences[0]), scouted.max()))
            else:
                evidences.append(part.temper(deadline - time.monotonic()))
                late |= not part.is_tempered
        return np.array(evidences), late

    def _mixture(self, found: Sequence[Posterior], weights: Array) -> Posterior:
        """Of the parts' posteriors, the heaviest last."""
        *lighter, heaviest = found
        if not lighter:
            return heaviest
        names, unjudged = list(heaviest.draws), self.parts[0].space.unjudged
        mixed = average(found, weights / weights.sum(), names, self.seed, unjudged)
        # Where the mixture has flaws of its own, they are the heaviest part's over again.
        flaws = heaviest.unfinished if objections(list(mixed.diagnostics)) else heaviest.reasons
        unfinished = [*flaws, *(reason for posterior in lighter for reason in posterior.unfinished)]
        draws = {name: mixed.draws[name] for name in names}
        return replace(mixed, draws=draws, piles=heaviest.piles, unfinished=unfinished)
