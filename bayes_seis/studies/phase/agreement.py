"""Whether the model of the ranking explains the records.

The stations must not fall into two camps that favour different events, more clearly than in 199 of 200 replicates and
by enough to rival the qualities.
"""

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.core.errors import listing
from bayes_seis.studies.base import FitCheck
from bayes_seis.studies.phase.cluster import record_weights

_REPLICATES = 400
_LEAST_PROBABILITY = 0.005
_FEWEST_STATIONS, _FEWEST_EVENTS = 3, 5
_SWEEPS = 10
_POOR_ERR = 1.0  # that of predicting no motion at all


def waveform_check(err: float) -> FitCheck:
    """Whether the best event's phase reproduces the mainshock."""
    poor = f"Even the best event has ERR {err:.2f}: its phase does not reproduce the mainshock. Try a lower band_hz."
    good = f"The best event has ERR {err:.2f}, where unrelated waves give about 2."
    return FitCheck("the mainshock's waveforms", bool(err <= _POOR_ERR), good if err <= _POOR_ERR else poor)


def agreement_checks(records: pd.DataFrame, seed: int) -> list[FitCheck]:
    """Whether the stations rank the events alike, as the model takes them to; none with too few of either.

    If they form two camps, one pattern of events and stations holds much of what levels and qualities leave. Its share
    is set against that in replicates with the model's noise. It fails only if it also rivals the qualities in size.
    """
    table = records.pivot(index="event_id", columns="station")
    similarity, root = table["similarity"], np.sqrt(record_weights(table["similarity"], table["independent_samples"]))
    if similarity.shape[0] < _FEWEST_EVENTS or similarity.shape[1] < _FEWEST_STATIONS:
        return []
    known, values = root > 0, similarity.fillna(0).to_numpy()
    noise = np.random.default_rng([seed, 3]).standard_normal((_REPLICATES, *root.shape)) / np.where(known, root, np.inf)
    residual = _residuals(np.concatenate([values[None], noise]), known)
    powers = np.linalg.svd(residual * root, compute_uv=False) ** 2
    shares = powers[:, 0] / (powers.sum(axis=1) + 1e-300)
    _, sizes, patterns = np.linalg.svd(residual[0], full_matrices=False)
    qualities = np.nansum((similarity - similarity.mean()).to_numpy() ** 2) - np.sum(residual[0] ** 2)
    passed = np.mean(shares[1:] >= shares[0]) >= _LEAST_PROBABILITY or sizes[0] ** 2 < qualities / 2
    finding = (
        f"One contrast between stations holds {shares[0]:.0%} of the misfit, and {np.median(shares[1:]):.0%} in "
        "replicates."
    )
    if not passed:
        camps = sorted(listing(similarity.columns[side]) for side in (patterns[0] > 0, patterns[0] <= 0))
        finding += f" {camps[0]} favour other events than {camps[1]}, so no one event is the best. Set `groups`."
    return [FitCheck("the stations' rankings", bool(passed), finding)]


def _residuals(values: Array, known: Array) -> Array:
    """Less each station's level and each event's quality. Shaped (..., events, stations), and 0 where not `known`."""
    for axis in (-2, -1) * _SWEEPS:
        values = known * (values - values.sum(axis=axis, keepdims=True) / known.sum(axis=axis, keepdims=True))
    return values
