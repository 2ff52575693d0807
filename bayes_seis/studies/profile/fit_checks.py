"""Whether the posterior models explain each curve, and whether curves agree where they overlap.

A curve fails if the posterior misses it by more than twice its errors, if it jumps as its noise does not, or if over a
quarter of its unlabelled picks lie on no mode. Where two curves of one wave overlap, as from shots and a passive array,
the run warns if they differ by over 5 % and twice their errors.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import Parameters
from bayes_seis.studies.base import FitCheck
from bayes_seis.studies.profile.dataset import Dataset
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.inversion import Models, predictions, with_noise_levels
from bayes_seis.studies.profile.unlabelled.dataset import UnlabelledDataset

POOR_FIT = 2.0  # root-mean-square residual, in stated errors
_ASSUMED_ERROR_FACTOR = 2.5  # errors that we only assumed are a floor, which real curves often exceed
_DRAWS = 1000
_RARE = 0.004  # a jump that the sampled noise gives this seldom is not noise
_MOST_OUTLIERS = 0.25  # as a share of the picks
# Two curves disagree where their difference exceeds both this many of their joint errors and this share.
_APART_ERRORS, _APART_SHARE = 2.0, 0.05
_LEAST_SHARED_POINTS = 2


def fit_check(dataset: Dataset, models: Models, seed: int) -> FitCheck:
    """A posterior predictive check of one curve: the size of its residuals, and their largest jump."""
    rng, (earth, parameters) = np.random.default_rng(seed), models.subset(_DRAWS)
    parameters = with_noise_levels([dataset], parameters, rng)
    if isinstance(dataset, UnlabelledDataset):
        return _unlabelled_check(dataset, earth, parameters)
    residual = dataset.residual(predictions(dataset, earth, parameters)) / dataset.curve.sigma
    misfit = float(np.median(np.nan_to_num(np.sqrt(np.mean(residual**2, axis=1)), nan=np.inf, posinf=np.inf)))
    if dataset.use == "fit" and dataset.curve.predict_at is not None and len(dataset.kept) > 2:
        simulated = dataset.errors(len(residual), parameters, rng) / dataset.curve.sigma
        jumps, chance = (np.abs(np.diff(own[:, dataset.kept])) for own in (residual, simulated))
        if np.mean(chance.max(axis=1) >= jumps.max(axis=1)) < _RARE:
            below, above = dataset.curve.frequency[dataset.kept][np.median(jumps, axis=0).argmax() + np.arange(2)]
            finding = (
                f"{dataset.name} jumps between {below:.3g} and {above:.3g} Hz, as no model can and its noise does not. "
                'If it changes mode there, the intervals are wrong: set mode = "any", or narrow band_hz.'
            )
            return FitCheck(dataset.name, False, finding)
    return _size_check(dataset, misfit)


def _size_check(dataset: Dataset, misfit: float) -> FitCheck:
    fixed = dataset.scale[0] == dataset.scale[1]
    scale = dataset.scale[0] if fixed else 1.0 if dataset.curve.sigma_is_stated else _ASSUMED_ERROR_FACTOR
    if misfit <= POOR_FIT * scale:
        return FitCheck(dataset.name, True, f"The models fit {dataset.name} to {misfit:.1f} times its errors.")
    if dataset.use == "select":
        consequence = "It was held out, so the intervals ignore that conflict."
    elif fixed:
        consequence = "The noise scale is fixed, so the intervals are too narrow: let it be sampled."
    else:
        consequence = "The sampled noise allows for scatter that large, but not for a wrong mode or a wrong theory."
    how = f"by {misfit:.1f} times its errors" if np.isfinite(misfit) else "altogether, lacking that mode somewhere"
    return FitCheck(dataset.name, False, f"The models miss {dataset.name} {how}. {consequence}")


def _unlabelled_check(dataset: UnlabelledDataset, earth: Earth, parameters: Parameters) -> FitCheck:
    stray = dataset.state_probabilities(earth, parameters)[:, -1] > 0.5
    if stray.mean() > _MOST_OUTLIERS:
        finding = (
            f"{stray.sum()} of the {len(stray)} picks of {dataset.name} lie on no mode of the models, and hardly "
            "count. They may be aliases, other waves or a blend of modes: check them, or narrow band_hz."
        )
        return FitCheck(dataset.name, False, finding)
    residual = (dataset.residual(predictions(dataset, earth, parameters)) / dataset.curve.sigma)[:, ~stray]
    residual[np.isnan(residual).all(axis=1)] = np.inf  # a model with no mode at any pick
    return _size_check(dataset, float(np.median(np.sqrt(np.nanmean(residual**2, axis=1)))))


def overlap_warnings(datasets: Sequence[Dataset]) -> list[str]:
    """Where two measurements of one wave, such as shots and a passive array, differ in the band that they share."""
    warnings = []
    for one, other in combinations([dataset for dataset in datasets if dataset.curve.branch], 2):
        assert one.curve.branch is not None
        assert other.curve.branch is not None
        (*wave, mode), (*other_wave, other_mode) = one.curve.branch, other.curve.branch
        if wave != other_wave or not (mode == other_mode or {mode, other_mode} == {0, "any"}):
            continue
        frequency, difference, error = _difference(one, other)
        apart = np.abs(difference) > np.maximum(_APART_ERRORS * error, _APART_SHARE)
        if apart.sum() >= max(_LEAST_SHARED_POINTS, len(apart) / 3):
            band = f"{frequency[apart].min():.3g}-{frequency[apart].max():.3g} Hz"
            typical = np.expm1(np.median(difference[apart]))
            warnings.append(
                f"{one.name} and {other.name} disagree at {band}: "
                f"the first is {abs(typical):.0%} {'faster' if typical > 0 else 'slower'}. Shots read slow at long "
                "wavelengths, an array may follow an overtone, or the ground differs between them. Give band_hz to "
                "keep each where it is sound."
            )
    return warnings


def _difference(one: Dataset, other: Dataset) -> tuple[Array, Array, Array]:
    """At the points of either curve in the shared band: the frequency, ln(one / other), and its error."""
    frequency = np.union1d(one.curve.frequency, other.curve.frequency)
    first, second = (
        [np.interp(np.log(frequency), np.log(c.frequency), v, np.nan, np.nan) for v in (np.log(c.value), c.sigma)]
        for c in (one.curve, other.curve)
    )
    shared = np.isfinite(first[0] - second[0])
    return frequency[shared], (first[0] - second[0])[shared], np.hypot(first[1], second[1])[shared]
