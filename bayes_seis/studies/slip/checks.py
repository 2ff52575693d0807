"""What the posterior says of each block: its predictions, the sizes of its errors, and whether it fits.

A block fails if the errors must be incredibly large (noise of 5 times the stated errors or 60 % of the data, or Green's
functions off by 50 to 70 %), or if one station or area is fitted over twice as badly as the worst in data simulated
from the posterior.
"""

from dataclasses import dataclass

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.error_model import Term
from bayes_seis.studies.base import QUANTILES, FitCheck
from bayes_seis.studies.slip.data.base import Block
from bayes_seis.studies.slip.likelihood import BlockLikelihood

# A part fails if its misfit is more than this many times the worst of a replicate, in nearly all draws. Real errors
# are less even than normal ones, and with thousands of data even a harmless excess would be significant.
_EXCESS, _NEARLY_ALL = 2.0, 0.95
_LEAST_TYPICAL = 0.7  # of the expected misfit: data that are better than the least errors allow set no standard


@dataclass(frozen=True, eq=False)
class BlockPosterior:
    """`predicted` holds three quantiles of each number, and `coefficients` draws of those of each term of low rank.

    `sizes` are the inferred errors, as roots of their terms' scales. `noise_scale` is the noise over the stated
    errors, or over the data's own size where none are stated.
    """

    block: Block
    predicted: Array
    coefficients: dict[str, Array]
    sizes: dict[str, float]
    noise_scale: float
    check: FitCheck


def block_posterior(
    likelihood: BlockLikelihood, states: Array, weights: Array, rng: np.random.Generator
) -> BlockPosterior:
    """`states` are draws, and `weights` the factor on the block's inverse covariance in each."""
    block, errors, root = likelihood.block, likelihood.errors, np.sqrt(weights)
    residuals = likelihood.residuals(states)
    coefficients, whitened = errors.separate(residuals * root, rng)
    coefficients = {name: values / root for name, values in coefficients.items()}
    predicted = block.observed[:, None] - residuals
    predicted += sum(term.columns @ coefficients[term.name] for term in errors.terms if term.columns is not None)
    inferred = [term for term in errors.terms if not term.fixed]
    noise = inferred[: len(block.noise())]
    noise_scale = np.sqrt(sum(term.variances.sum() for term in noise) * noise[0].scale / noise[0].variances.sum())
    return BlockPosterior(
        block,
        np.quantile(predicted, QUANTILES, axis=1),
        coefficients,
        {term.name: float(np.sqrt(term.scale)) for term in inferred},
        float(noise_scale),
        _check(block, inferred, whitened, rng),
    )


def _check(block: Block, terms: list[Term], whitened: Array, rng: np.random.Generator) -> FitCheck:
    """The sizes of the errors are inferred, so the total misfit is always right. What can be wrong is how large they
    must be for that, and how the misfit is spread. `whitened` holds each draw's residuals; a replicate's are normal."""
    advice = "The intervals are not to be trusted."
    if excessive := [term for term in terms if term.scale > term.credible]:
        term = excessive[0]
        size, credible = np.sqrt([term.scale, term.credible])
        if block.stated_errors and term is terms[0]:
            needed = f"noise of {size:.3g} times the stated errors, where up to {credible:g} is credible"
        else:
            what = "noise" if term is terms[0] else f"an error of the {term.name}"
            needed = f"{what} of {size:.0%} of the signal, where up to {credible:.0%} is credible"
        remedy = "Check the fault and its rake, and the sign, unit and errors of these data."
        return FitCheck(block.name, False, f"To explain these data the model needs {needed}. {advice} {remedy}")
    names, part, counts = np.unique(block.parts, return_inverse=True, return_counts=True)
    misfits = np.array([np.bincount(part, draw**2) for draw in whitened.T]) / counts
    replicates = rng.chisquare(counts, misfits.shape) / counts
    # Each part is set against the rest, since a bad one inflates the errors that are inferred for all.
    ratios, replicated = (
        each / np.maximum(np.median(each, axis=1, keepdims=True), _LEAST_TYPICAL) for each in (misfits, replicates)
    )
    worst, share = int(ratios.mean(axis=0).argmax()), np.mean(ratios.max(axis=1) > _EXCESS * replicated.max(axis=1))
    finding = (
        f"The worst misfit, at {names[worst]}, is {np.median(ratios[:, worst]):.1f} times the typical one. In data "
        f"simulated from the posterior it is {np.median(replicated.max(axis=1)):.1f} times."
    )
    if share < _NEARLY_ALL:
        return FitCheck(block.name, True, finding)
    remedy = "The model cannot explain the data there, and they may bend the slip. Check them, or leave them out."
    return FitCheck(block.name, False, f"{finding} {remedy}")
