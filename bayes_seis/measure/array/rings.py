"""SPAC coefficients averaged over pairs of like spacing, with errors that let them be fitted as independent data.

Rings are 4 % wide, and their coefficients are divided by the coherent share.
"""

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.measure.array.coefficients import Pairs
from bayes_seis.measure.array.spac_likelihood import Term, Waves

RING_COLUMNS = ("frequency_hz", "distance_m", "component", "coefficient", "std", "love_share", "fitted", "pairs")
_RING_WIDTH = 1.04


def ring_table(term: Term, waves: Waves, frequency: float) -> pd.DataFrame:
    """The rings of one term, divided by the coherent share so that the plain formulas fit them."""
    assert term.covariance is not None
    pairs, coherent = term.data.pairs, term.detached().coherent_share(waves)
    member = _membership(pairs)
    mean = member / member.sum(axis=1, keepdims=True)
    formula, slopes = term.prediction(waves)
    # What is not known of the coherent share is an error that all rings have in common.
    free = np.vstack([formula, coherent * slopes[: 1 + 2 * term.horizontal]])
    information = free @ np.linalg.solve(term.covariance, free.T)
    share_variance = np.linalg.inv(information + np.diag([100.0, 1.0, 1.0, 1.0][: len(free)]))[0, 0]
    covariance = mean @ (term.covariance + share_variance * np.outer(formula, formula)) @ mean.T / coherent**2
    std = np.sqrt(np.diag(covariance))
    columns = (
        frequency,
        mean @ pairs.distance,
        pairs.component[member.argmax(axis=1)],
        mean @ term.data.values / coherent,
        std * _widening(slopes[: 1 + term.horizontal] @ mean.T / std, covariance / np.outer(std, std)),
        waves.love_share if term.horizontal else np.nan,
        mean @ formula,
        member.sum(axis=1),
    )
    return pd.DataFrame(dict(zip(RING_COLUMNS, columns, strict=True)))


def _membership(pairs: Pairs) -> Array:
    """Which rows each ring holds. A component's rows ascend in distance."""
    distance, starts = pairs.distance, [0]
    for row in range(1, distance.size):
        if pairs.component[row] != pairs.component[starts[-1]] or distance[row] > _RING_WIDTH * distance[starts[-1]]:
            starts.append(row)
    ring = np.searchsorted(starts, np.arange(distance.size), side="right") - 1
    return ring == np.arange(len(starts))[:, None]


def _widening(slopes: Array, correlation: Array) -> float:
    """How much larger a velocity's true error is than a fit that takes the rings for independent would say."""
    ratio = ((slopes @ correlation) * slopes).sum(axis=1) / ((slopes**2).sum(axis=1) + 1e-300)
    return float(np.sqrt(max(1.0, ratio.max())))
