"""A curve with its noise model: the part of the likelihood that all types of data share.

H/V is thinned to 20 points a decade, its errors are correlated over 0.15 in ln(frequency), and a smooth `broad_misfit`
of 2-60 % is sampled too, because real curves depart from the theory over whole octaves.

With `noise.scale = "infer"`, the factor on the errors may fall to 0.05, but it stays at 1 or more for a file without
errors. With `noise.correlated`, a sampled share of each curve's variance is correlated over 0.2-0.7 in ln(frequency),
and the likelihood takes about one point for each 10 % of wavelength. On a steep labelled curve, an error is then at
least what 2 % of frequency makes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal, Self

import numpy as np

from bayes_seis.core.arrays import Array
from bayes_seis.inference.correlated import CorrelatedNoise
from bayes_seis.inference.priors import LogUniform, Parameters, Space, Uniform
from bayes_seis.studies.profile.data.base import MAX_POINTS, Curve, Data
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.settings import NoiseSettings
from bayes_seis.studies.profile.thinning import informative_points

_BROAD_LENGTH = 0.5  # in ln(frequency): about the width of a resonance
_SMALLEST_SCALE = 0.05
_LARGEST_SIGMA = 0.5
# In ln(frequency): about the width of a smoothing window, and of the band that one array or one offset measures.
_CORRELATION_LENGTHS = (0.2, 0.7)
_LARGEST_SHARE = 0.98  # so that a very smooth curve is not fitted in its last digits
TYPICAL_MISFIT = 1.25  # of posterior models, over that of the best one
_LEVEL_TRIALS = 256

Bounds = tuple[float, float]


def bounds(value: float | Bounds) -> Bounds:
    """A setting that is a number or a range, as a range."""
    return value if isinstance(value, tuple) else (value, value)


def _error_from_steepness(curve: Curve, kept: Array, frequency_error: float) -> Array:
    """The error in ln(value) that `frequency_error` makes at each point, along the line through the points `kept`.

    Over rock a curve can halve within a few per cent of frequency. An error of velocity alone would place that drop
    far more exactly than any survey can, and leave the sampler a ridge too thin to follow.
    """
    place, line = np.log(curve.frequency), kept[np.argsort(curve.frequency[kept], kind="stable")]
    below, above = (
        np.interp(place + shift, place[line], np.log(curve.value[line]))
        for shift in (-frequency_error, frequency_error)
    )
    return np.abs(above - below) / 2


@dataclass(frozen=True)
class Dataset:
    """`scale`, `broad` and `share` are the ranges of the levels of `CorrelatedNoise`; equal ends fix a level.

    The likelihood takes the points `kept` of the curve. What it needs of a model is called that model's theory, and
    is kept while the levels change. Here it is a row of independent residuals.
    """

    name: str
    curve: Curve
    use: Literal["fit", "select"]
    kept: Array
    scale: Bounds
    broad: Bounds
    share: Bounds
    correlation_length: float

    @classmethod
    def of(cls, name: str, curve: Curve, settings: Data, noise: NoiseSettings) -> Self:
        """The noise model that the settings ask for."""
        scale = settings.noise_scale or noise.scale
        if isinstance(scale, str):
            least = _SMALLEST_SCALE if scale == "infer" and curve.sigma_is_stated else 1.0
            scales = least, max(10.0, _LARGEST_SIGMA / float(np.median(curve.sigma)))
        else:
            scales = bounds(scale)
        thinned = noise.correlated and curve.predict_at is not None
        kept = informative_points(curve.frequency, curve.value) if thinned else np.arange(len(curve.value))
        if thinned and not curve.unlabelled:
            least_error = _error_from_steepness(curve, kept, noise.frequency_error)
            curve = replace(curve, sigma=np.maximum(curve.sigma, least_error))
        open_share = noise.correlated and not settings.correlation_length and 1 < len(kept) <= MAX_POINTS
        share = 0.0, _LARGEST_SHARE if open_share else 0.0
        return cls(
            name, curve, settings.use, kept, scales, bounds(settings.broad_misfit), share, settings.correlation_length
        )

    def _noise_at(self, points: Array) -> CorrelatedNoise:
        place, correlation = np.log(self.curve.frequency[points]), None
        if self.share[1]:
            lag = np.abs(place[:, None] - place)
            correlation = np.mean([np.exp(-lag / length) for length in _CORRELATION_LENGTHS], axis=0)
            for line in (self.curve.series, self.curve.ridge):
                if line is not None:
                    correlation *= line[points][:, None] == line[points]
        broad_length = _BROAD_LENGTH if self.broad[1] else None
        return CorrelatedNoise(place, self.curve.sigma[points], self.correlation_length, broad_length, correlation)

    @cached_property
    def noise(self) -> CorrelatedNoise:
        """The errors of the kept points."""
        return self._noise_at(self.kept)

    @cached_property
    def _whole_noise(self) -> CorrelatedNoise:
        return self._noise_at(np.arange(len(self.curve.value))) if self.is_thinned else self.noise

    @property
    def is_thinned(self) -> bool:
        """Whether the curve is denser than the likelihood takes it."""
        return len(self.kept) < len(self.curve.value)

    @cached_property
    def _usual(self) -> dict[str, Array]:
        """Each level as least squares assumes it, by its name as a parameter."""
        return {
            f"noise_scale_{self.name}": np.asarray(np.clip(1.0, *self.scale)),
            f"broad_misfit_{self.name}": np.asarray(np.sqrt(np.prod(self.broad))),
            f"correlated_share_{self.name}": np.asarray(0.0),
        }

    @cached_property
    def priors(self) -> dict[str, Uniform]:
        """The levels that are sampled."""
        ranges = zip(self._usual, (LogUniform, LogUniform, Uniform), (self.scale, self.broad, self.share), strict=True)
        return {name: prior(low, high) for name, prior, (low, high) in ranges if low < high}

    def levels(self, parameters: Parameters) -> tuple[Array, ...]:
        """The scale, the broad misfit and the correlated share. Where `parameters` lack one, it is the usual."""
        return tuple(parameters.get(name, usual) for name, usual in self._usual.items())

    def levels_at(self, coordinates: Array) -> Parameters:
        """The sampled levels, from a column of coordinates for each of `priors`."""
        return {name: p.values(coordinates[:, i : i + 1])[:, 0] for i, (name, p) in enumerate(self.priors.items())}

    def likely_levels(self, theory: Array) -> dict[str, Array]:
        """The values of the sampled levels that best suit the theory of one model."""
        if not self.priors:
            return {}
        trials = self.levels_at(Space(self.priors).draw(np.random.default_rng(0), _LEVEL_TRIALS))
        best = np.argmax(self.log_density(theory, trials))
        return {name: values[best] for name, values in trials.items()}

    def labelled_by(self, best: Earth) -> "Dataset":
        """These data with any open mode labels fixed as one model has them."""
        return self

    def label_guesses(self) -> list["Dataset"]:
        """These data under each labelling from which least squares should start."""
        return [self]

    def predicted(self, earth: Earth, parameters: Parameters) -> Array:
        """The value of every point of the curve, shaped (models, points)."""
        return self.curve.predict(earth)

    def residual(self, predicted: Array, points: Array | slice = slice(None)) -> Array:
        """Observed less predicted, in the units of the noise."""
        if not self.curve.logarithmic:
            return self.curve.value[points] - predicted
        with np.errstate(invalid="ignore", divide="ignore"):
            return np.log(self.curve.value[points] / predicted)

    def _kept_residual(self, earth: Earth) -> Array:
        if self.is_thinned and self.curve.predict_at is not None:
            return self.residual(self.curve.predict_at(earth, self.curve.frequency[self.kept]), self.kept)
        return self.residual(self.curve.predict(earth))

    def theory(self, earth: Earth) -> Array:
        """A row for each model; NaN where it cannot produce the data."""
        return self.noise.rotate(self._kept_residual(earth))

    def typical_theory(self, best: Earth) -> Array:
        """Like that of a posterior model, from a model that fits best."""
        return self.noise.rotate(TYPICAL_MISFIT * np.nan_to_num(self._kept_residual(best)))

    def log_density(self, theory: Array, parameters: Parameters) -> Array:
        """The log-likelihood of each model, at the levels among `parameters`."""
        return self.noise.log_density(theory, *self.levels(parameters))

    def pointwise(self, earth: Earth, parameters: Parameters) -> Array:
        """The log density of each kept point, given all the others."""
        return self.noise.pointwise(self._kept_residual(earth), *self.levels(parameters))

    def deviations(self, theory: Array, parameters: Parameters) -> Array:
        """Independent residuals, one for each kept point."""
        return theory

    def variances(self, parameters: Parameters) -> Array:
        """The variance of each of `deviations`."""
        return self.noise.variance(*self.levels(parameters))

    def whitened(self, earth: Earth) -> Array:
        """Residuals for least squares."""
        return self.theory(earth) / np.sqrt(self.variances({}))

    def errors(self, count: int, parameters: Parameters, rng: np.random.Generator) -> Array:
        """Simulated residuals of every point, shaped (count, points)."""
        return self._whole_noise.draw(rng, count, *self.levels(parameters))

    def perturbed(self, predicted: Array, parameters: Parameters, rng: np.random.Generator, factor: float = 1) -> Array:
        """Values as they might be measured."""
        error = factor * self.errors(len(predicted), parameters, rng)
        return predicted * np.exp(error) if self.curve.logarithmic else predicted + error

    def simulated(self, earth: Earth, parameters: Parameters, rng: np.random.Generator, factor: float) -> Array:
        """Data as the likelihood says that they arise, with its errors times `factor`."""
        return self.perturbed(self.curve.predict(earth), parameters, rng, factor)

    def with_values(self, values: Array) -> Self:
        """The same measurement with other results."""
        return replace(self, curve=replace(self.curve, value=values))
