"""What the posterior predicts for each ratio, and whether the data look like that.

The weak ratio is predicted from theory alone. The mainshock's is predicted from theory and from the misfit that the
weak ratio shows, so neither band has seen the wiggles of its own curve.

The check fails if fewer than 1 in 200 replicates miss by as much, on the whole or at one frequency, with errors a
little above those of KMMH14 and FKSH11.
"""

from dataclasses import dataclass

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import Parameters
from bayes_seis.studies.base import QUANTILES, FitCheck
from bayes_seis.studies.soil.data import SoilData
from bayes_seis.studies.soil.errors import departures, noise
from bayes_seis.studies.soil.shared_misfit import Levels

DRAWS = 300
_REPLICATES = 10  # for each draw
_LEAST_PROBABILITY = 0.005
# Sampled errors grow until anything fits, so the check holds them at what is tolerable, in ln ratio. That is a little
# more than the KiK-net sites KMMH14 and FKSH11 need: a shared misfit of 0.2, and up to 0.1 of the mainshock's own.
_TOLERATED_SHARED, _TOLERATED_OWN, _TOLERATED_RIPPLES = 0.25, 0.12, 0.15
_TOLERATED_SCALE = 1.25  # on stated errors that are larger than those ripples

_REMEDIES = {
    "weak": "No 1D column near the log explains it, so distrust the profiles and the linearised record. Check the log, "
    "borehole_depth_m and the smoothing; a site that is far from 1D needs a narrower band_hz.",
    "strong": "Softening and damping do not explain how it differs from the weak ratio, so distrust the verdict. "
    "Check that both are of one site and smoothed alike; liquefaction is beyond this model.",
}


@dataclass(frozen=True)
class Prediction:
    """`band` holds the 5, 50 and 95 % quantiles of a ratio like the observed one, and `share` of that lies inside."""

    band: Array
    share: float
    check: FitCheck


def predict_ratios(data: SoilData, draws: Parameters, seed: int) -> dict[str, Prediction]:
    """For "weak" and "strong"."""
    rng, (residual, levels) = np.random.default_rng([seed, 7]), departures(data, draws)
    ripples = np.array([ratio.sigma.mean() for ratio in (data.weak, data.strong)])
    each = np.ones(len(residual))
    scale = np.outer(each, np.maximum(_TOLERATED_SCALE, _TOLERATED_RIPPLES / ripples))
    tolerable = Levels(scale, _TOLERATED_SHARED * each, _TOLERATED_OWN * each, levels.shift)
    surprise, replicates = _replicated(data, residual, levels, rng)
    tolerated, split = _replicated(data, residual, tolerable, rng)[1], data.weak.frequency.size
    predictions = {}
    for motion, ratio, part in (("weak", data.weak, slice(split)), ("strong", data.strong, slice(split, None))):
        band = ratio.ratio * np.exp(np.quantile((replicates - surprise)[..., part], QUANTILES, axis=(0, 1)))
        share = float(np.mean((band[0] <= ratio.ratio) & (ratio.ratio <= band[2])))
        check = _check(motion, ratio.frequency, surprise[:, part], tolerated[..., part], share)
        predictions[motion] = Prediction(band, share, check)
    return predictions


def _replicated(data: SoilData, residual: Array, levels: Levels, rng: np.random.Generator) -> tuple[Array, Array]:
    """The ln of the data over their prediction (draws, points), and that of replicates (replicates, draws, points)."""
    root, split = np.linalg.cholesky(noise(data).covariance(levels)), data.weak.frequency.size
    surprise = residual.copy()
    scores = np.linalg.solve(root[:, :split, :split], residual[:, :split, None])
    surprise[:, split:] -= (root[:, split:, :split] @ scores)[..., 0]
    root[:, split:, :split] = 0
    return surprise, np.moveaxis(root @ rng.standard_normal((*residual.shape, _REPLICATES)), -1, 0)


def _check(motion: str, frequency: Array, surprise: Array, replicates: Array, share: float) -> FitCheck:
    """By the root mean square of the misses, and by the largest."""
    probability = min(
        np.mean(np.linalg.norm(replicates, order, axis=-1) >= np.linalg.norm(surprise, order, axis=-1))
        for order in (2, np.inf)
    )
    miss = np.abs(np.median(surprise, axis=0))
    typical = np.exp(np.sqrt(np.mean(miss**2)))
    finding = (
        f"It departs from its prediction by a factor of {typical:.2f}, "
        f"and at most by {np.exp(miss.max()):.2g} at {frequency[miss.argmax()]:.2g} Hz."
    )
    passed = bool(probability >= _LEAST_PROBABILITY)
    verdict = f"The 90 % predictive band holds {100 * share:.0f} % of it." if passed else _REMEDIES[motion]
    return FitCheck(f"the {motion} ratio", passed, f"{finding} {verdict}")
