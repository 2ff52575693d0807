"""Whether draws can be trusted. A chain is one ensemble, and its draws run walker by walker.

A quantity that under 2 % of the draws have, such as a bedrock that is seldom reached, is not judged. Drift cannot show
in walkers that stand still, so their last draws must also have lost the memory of their first.
"""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np
from arviz_stats.base import array_stats
from scipy.special import ndtri
from scipy.stats import rankdata

from bayes_seis.core.arrays import Array

MAX_RHAT = 1.01
MIN_ESS = 400
# Drift counts when it is both large enough to matter, in standard deviations, and too large to be chance.
MAX_DRIFT = 0.1
_DRIFT_ERRORS = 4.0
# Drift cannot show while the walkers are still where they began.
MAX_MEMORY = 0.5
# A quantity that fewer of the draws have is in no reported interval, and one walker would decide its checks.
_RARE = 0.02


@dataclass(frozen=True)
class Diagnosis:
    """The checks of one scalar. `drift` is the shift from the early steps to the late, in standard deviations.

    `memory` is the correlation between the walkers' first and last draws.
    """

    name: str
    rhat: float
    ess_bulk: float
    ess_tail: float
    drift: float
    drifting: bool
    memory: float

    @property
    def ess(self) -> float:
        """The smaller of the two effective sample sizes."""
        return min(self.ess_bulk, self.ess_tail)


def scalars(draws: Mapping[str, Array]) -> Iterator[tuple[str, Array]]:
    """Each element of each variable, shaped (chain, draw), under a label such as `vs[2]`."""
    for name, values in draws.items():
        for index in np.ndindex(values.shape[2:]):
            yield name + (str(list(index)) if index else ""), values[(..., *index)]


def diagnose(draws: Mapping[str, Array], steps: int = 1) -> list[Diagnosis]:
    """The checks of every scalar that varies. Each walker holds `steps` consecutive draws."""
    found = []
    for name, values in scalars(draws):
        # "None", such as the depth of something that a draw lacks, ranks above every number.
        finite = np.isfinite(values)
        if finite.mean() < _RARE:
            continue
        values = np.where(finite, values, 2 * np.abs(values[finite]).max(initial=0) + 1)
        if np.ptp(values) <= 1e-12 * np.abs(values).max():
            continue
        scores = ndtri((rankdata(values).reshape(values.shape) - 0.375) / (values.size + 0.25))
        with np.errstate(divide="ignore", invalid="ignore"):
            rhat = float(np.nan_to_num(array_stats.rhat(values), nan=1.0, posinf=99.0))
            bulk = float(array_stats.ess(scores, method="mean"))
            tail = float(array_stats.ess(values, method="tail", prob=(0.05, 0.95)))
        found.append(Diagnosis(name, rhat, bulk, tail, *_drift(scores.reshape(-1, steps))))
    return found


def _drift(scores: Array) -> tuple[float, bool, float]:
    """Of scores shaped (walkers, steps): the larger change in mean or spread, whether it counts, and the memory."""
    half = scores.shape[1] // 2
    if not half:
        return 0.0, False, 0.0
    moments = np.stack([scores, scores**2 / 2])
    change = moments[..., -half:].mean(axis=2) - moments[..., :half].mean(axis=2)
    size, error = np.abs(change.mean(axis=1)), change.std(axis=1) / np.sqrt(len(scores))
    # A covariance, since walkers that both begin and end without some rare event have not stood still.
    centred = scores - scores.mean()
    memory = np.mean(centred[:, -1] * centred[:, 0]) / max(scores.var(), 1e-300)
    return float(size.max()), bool(((size > MAX_DRIFT) & (size > _DRIFT_ERRORS * error)).any()), float(memory)


def objections(found: list[Diagnosis]) -> list[str]:
    """Why the draws have not converged; empty if they have."""
    reasons = []
    if found and (worst := max(found, key=lambda d: d.rhat)).rhat > MAX_RHAT:
        reasons.append(f"the ensembles disagree (R-hat {worst.rhat:.3f} for {worst.name}, above {MAX_RHAT})")
    if found and (worst := min(found, key=lambda d: d.ess)).ess < MIN_ESS:
        reasons.append(f"there are too few effective draws ({worst.ess:.0f} for {worst.name}, below {MIN_ESS})")
    if drifting := [d for d in found if d.drifting]:
        worst = max(drifting, key=lambda d: d.drift)
        reasons.append(f"{worst.name} still drifts (by {worst.drift:.2f} standard deviations)")
    if found and (worst := max(found, key=lambda d: d.memory)).memory > MAX_MEMORY:
        reasons.append(
            f"the walkers have hardly moved in {worst.name} (correlation {worst.memory:.2f} with their start)"
        )
    return reasons
