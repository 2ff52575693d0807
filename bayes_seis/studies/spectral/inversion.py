"""From amplitudes to the least-squares answer, the rival models and the posterior of the one that is selected.

Sources are drawn for each draw of path and sites, so the posterior holds their trade-offs. The evidence of the
distances decides the spreading, and that of the source shapes decides kappa given the spreading. R-hat judges emcee's
parameters; everything else is an independent draw given those.
"""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from bayes_seis.core.arrays import Array
from bayes_seis.core.progress import report
from bayes_seis.inference.posterior import Posterior
from bayes_seis.inference.priors import Parameters
from bayes_seis.inference.sampler import sample
from bayes_seis.physics.spectra import moment_magnitude, source_spectrum, stress_drop
from bayes_seis.studies.base import QUANTILES, Context
from bayes_seis.studies.spectral.baseline import Separation, best_spreading, fit_power_law, fit_sources, separate
from bayes_seis.studies.spectral.censoring import without_selection
from bayes_seis.studies.spectral.linear import LinearTerms, covariance_root
from bayes_seis.studies.spectral.observations import Observations, in_band
from bayes_seis.studies.spectral.path import PathModel, Resolution, path_priors
from bayes_seis.studies.spectral.scatter import Scatter, measure_scatter
from bayes_seis.studies.spectral.settings import SpectralSettings, rivals
from bayes_seis.studies.spectral.sources import SourceDraws, SourceModel, SourceSpectra, corner_stray
from bayes_seis.studies.spectral.station_paths import shared_path_spread

_FITTING_DRAWS = 256
_MOST_DRAWS = 6000
_MOST_SOURCE_VALUES = 100_000_000  # draws x events x frequencies


@dataclass(frozen=True)
class Baseline:
    """Least squares, and the laws fitted to it. `moment` and `corner` are NaN for events with too few frequencies."""

    separation: Separation
    q0: float
    q_exponent: float
    moment: Array
    corner: Array


@dataclass(frozen=True)
class Rival:
    """One path model; `None` stands for a free value."""

    spreading: float | None
    kappa: float | None
    posterior: Posterior
    resolution: Resolution
    sources: SourceModel
    log_evidence: float

    @property
    def name(self) -> str:
        """How tables and the report call it."""
        spreading = (
            "free spreading" if self.spreading is None else f"spreading 1/R^{self.spreading:g}".removesuffix("^1")
        )
        kappa = "free kappa" if self.kappa is None else f"kappa {self.kappa:g} s" if self.kappa else "no kappa"
        return f"{spreading}, {kappa}"


@dataclass(frozen=True)
class Inversion:
    """`posterior` is the selected rival's, with every term drawn. The last axis of a spectrum is frequency."""

    baseline: Baseline
    scatter: Scatter
    rivals: list[Rival]
    selected: Rival
    posterior: Posterior
    ln_source: Array  # (quantiles, events, frequencies), at the reference distance; NaN without data
    departure: Array  # (draws, frequencies): what all sources share beyond omega-square, kappa's decay included
    departure_spread: Array  # (draws, frequencies): an event's own
    shared_paths: Array  # (stations, frequencies): the spread of what a station's paths add to its ln site term
    observations: Observations  # as they were fitted, less the excess that losing weak records implies

    def residuals(self, observations: Observations) -> Array:
        """ln(observed / modelled) at the posterior medians, shaped (records, frequencies)."""
        spreading, inverse_q, site = (
            np.median(self.posterior.flat(name), axis=0) for name in ("spreading_exponent", "inv_q", "amplification")
        )
        path = spreading * observations.ln_distance[:, None] + observations.decay * inverse_q
        terms = self.ln_source[1][observations.event] + np.log(site)[observations.station]
        return observations.ln_amplitude - terms + path


def bands(settings: SpectralSettings, frequency: Array) -> tuple[Array, Array]:
    """Flags for the frequencies where the power law holds, and where omega-square does."""
    whole = (frequency[0], frequency[-1])
    return in_band(frequency, settings.q_band_hz or whole), in_band(frequency, settings.source_band_hz or whole)


def ln_unit_source(settings: SpectralSettings, frequency: Array) -> Array:
    """The ln spectrum of a unit moment without a corner, as the settings measure it."""
    medium = {"vs": settings.vs_m_s, "density": settings.density_kg_m3, "free_surface": settings.free_surface}
    return np.log(
        source_spectrum(frequency, 1, np.inf, radiation=settings.radiation, partition=settings.partition, **medium)
    )


def fit_baseline(settings: SpectralSettings, observations: Observations) -> Baseline:
    """The published procedure."""
    frequency = observations.frequency
    q_band, source_band = bands(settings, frequency)
    separation = separate(observations, settings.baseline_spreading)
    moment_spectra = separation.ln_source - ln_unit_source(settings, frequency)
    return Baseline(
        separation,
        *fit_power_law(frequency[q_band], separation.inverse_q[q_band]),
        *fit_sources(frequency[source_band], moment_spectra[:, source_band]),
    )


def invert(settings: SpectralSettings, observations: Observations, context: Context) -> Inversion:
    """Compare the rivals that the settings leave open, and draw every term of the most probable."""
    problem = _Problem(settings, observations)
    spreadings = rivals(settings.spreading_exponent, 1.0)
    models = [rival for value in spreadings for rival in problem.fit(value, len(spreadings), context)]
    return problem.draw(models, max(models, key=lambda rival: rival.log_evidence))


class _Problem:
    """What the rivals share."""

    def __init__(self, settings: SpectralSettings, observations: Observations) -> None:
        self.settings, frequency = settings, observations.frequency
        q_band, self.band = bands(settings, frequency)
        self.baseline = fit_baseline(settings, observations)
        self.fitted = np.isfinite(self.baseline.moment)
        spreading = settings.baseline_spreading
        if None in rivals(settings.spreading_exponent, 1.0):  # or a wrong exponent would be taken for noise
            spreading = best_spreading(observations, settings.prior.spreading_exponent)
        self.observations = observations = without_selection(observations, spreading)
        separation = separate(observations, spreading)
        self.shared_paths = shared_path_spread(observations, separation)
        self.scatter = measure_scatter(observations, separation, q_band)
        self.terms = LinearTerms(observations, self.scatter.shape)
        self.path = PathModel(frequency, q_band, self.terms, self.scatter, settings.prior)
        self.unit = ln_unit_source(settings, frequency)

    def fit(self, spreading: float | None, sharing: int, context: Context) -> list[Rival]:
        """The rivals with one kind of spreading, which is one of `sharing` that divide the time between them."""
        settings, label = self.settings, "free" if spreading is None else "fixed"
        posterior = sample(
            self.path.log_likelihood,
            path_priors(settings.prior, spreading),
            seed=settings.seed,
            # The likelihood takes microseconds, so threads would only wait for each other.
            options=settings.sampler.options(max_seconds=settings.sampler.max_seconds / sharing, threaded=False),
            # Release 0.1 had other names. Its chains ignore lost records, and take seconds to draw again.
            checkpoint=context.checkpoint(f"path-{label}"),
            task=f"Sampling the path, with {label} spreading",
        )
        values, kappas = posterior.subset(_FITTING_DRAWS), rivals(settings.kappa_s, 0.0)
        spectra = self._moment_spectra(self._draw_linear(values, self._rng(0))[2], values)
        sources = [SourceModel(spectra, kappa, self.baseline.corner[self.fitted], self._rng(1)) for kappa in kappas]
        # Distances decide the spreading, and the shape of the sources decides kappa given the spreading.
        given = np.array([model.log_evidence for model in sources])
        evidences = posterior.log_evidence + given - logsumexp(given) + np.log(len(given))
        resolution = self.path.resolution(posterior.subset(_MOST_DRAWS))
        return [
            Rival(spreading, kappa, posterior, resolution, model, float(evidence))
            for kappa, model, evidence in zip(kappas, sources, evidences, strict=True)
        ]

    def draw(self, models: list[Rival], selected: Rival) -> Inversion:
        """Every term, for each kept draw of emcee's parameters."""
        task, rng, observations = "Drawing sites and sources", self._rng(2), self.observations
        report(task, 0.0)
        most = min(_MOST_DRAWS, _MOST_SOURCE_VALUES // observations.event_counts.size)
        posterior = _thinned(selected.posterior, min(1.5 * self.settings.sampler.target_ess, most))
        values = {name: posterior.flat(name) for name in posterior.draws}
        path, sites, means = self._draw_linear(values, rng)
        report(task, 0.3)
        sources = selected.sources.draw(self._moment_spectra(means, values).means, rng)
        report(task, 0.8)
        shared = {"inv_q": path[:, :-1], **_population(sources, selected.kappa is None)}
        sites[:, observations.station_counts == 0] = np.nan
        stray = corner_stray(self.settings.directivity_sigma_ln, selected.sources.shape_spread)
        true = replace(sources, ln_corner=rng.normal(sources.ln_corner, stray))
        own = {"amplification": np.exp(sites, order="C"), **self._events(true)}
        # Given emcee's parameters these are independent draws, and thousands of tests of them would raise false alarms.
        posterior = posterior.with_draws(_by_chain(shared | own, posterior), judge=False)
        inversion = Inversion(
            self.baseline,
            self.scatter,
            models,
            selected,
            posterior,
            self._source_quantiles(means, values["sigma_ln"], rng),
            *self._departures(means, sources, selected.sources.shape_variance),
            self.shared_paths,
            observations,
        )
        report(task, 1.0)
        return inversion

    def _rng(self, stream: int) -> np.random.Generator:
        return np.random.default_rng([self.settings.seed, 5, stream])

    def _draw_linear(self, values: Parameters, rng: np.random.Generator) -> tuple[Array, Array, Array]:
        path = self.path.draw_terms(values, rng)
        sites = self.terms.draw_sites(path, values["sigma_ln"], rng)
        if self.shared_paths.any():
            shape = self.scatter.shape
            root = np.linalg.cholesky(shape) / np.sqrt(np.diag(shape))[:, None]
            sites += self.shared_paths * (rng.standard_normal(sites.shape) @ root.T)
            sites -= np.einsum("dsf,sf->df", sites, self.observations.reference_weights)[:, None]
            sites *= self.observations.station_counts > 0
        return path, sites, self.terms.source_means(sites, path)

    def _moment_spectra(self, means: Array, values: Parameters) -> SourceSpectra:
        spectra = np.empty((self.fitted.sum(), means.shape[1], self.band.sum()), dtype=np.float32)
        known = self.observations.event_counts > 0
        for spectrum, event in zip(spectra, np.flatnonzero(self.fitted), strict=True):
            spectrum[:] = ((means[event] - self.unit) * known[event])[:, self.band]
        covariance = self.terms.source_covariance[np.ix_(self.fitted, self.band, self.band)]
        frequency = self.observations.frequency[self.band]
        covariance *= np.mean(values["sigma_ln"] ** 2)
        return SourceSpectra(frequency, spectra, covariance, self.observations.vs, self.settings.reference_sigma_ln)

    def _events(self, sources: SourceDraws) -> dict[str, Array]:
        moment, corner = np.full((2, len(sources.kappa), self.fitted.size), np.nan)
        moment[:, self.fitted], corner[:, self.fitted] = np.exp(sources.ln_moment), np.exp(sources.ln_corner)
        stress = stress_drop(moment, corner, self.observations.vs) / 1e6
        return {"moment_n_m": moment, "mw": moment_magnitude(moment), "fc_hz": corner, "stress_drop_mpa": stress}

    def _source_quantiles(self, means: Array, sigma: Array, rng: np.random.Generator) -> Array:
        noise = rng.standard_normal(means.shape[1:]) * sigma[:, None]
        roots = covariance_root(self.terms.source_covariance)
        quantiles = [np.quantile(m.T + root @ noise.T, QUANTILES, axis=1) for m, root in zip(means, roots, strict=True)]
        return np.where(self.observations.event_counts > 0, np.stack(quantiles, axis=1), np.nan)

    def _departures(self, means: Array, sources: SourceDraws, shape_variance: Array) -> tuple[Array, Array]:
        """Inside the band these are the model's own. Outside, they are the mean and spread over the fitted events."""
        frequency, known = self.observations.frequency, self.observations.event_counts[self.fitted] > 0
        departure, spread = np.zeros((2, *means.shape[1:]))
        departure[:, self.band] = sources.shared_departure - np.pi * np.outer(sources.kappa, frequency[self.band])
        spread[:, self.band] = np.sqrt(sources.spreads[:, :1] ** 2 + shape_variance)
        for at in np.flatnonzero(~self.band):
            events = known[:, at]
            if events.sum() < 2:
                departure[:, at] = spread[:, at] = np.nan
                continue
            falloff = np.log1p(frequency[at] ** 2 * np.exp(-2 * sources.ln_corner[:, events]))
            rest = means[np.flatnonzero(self.fitted)[events], :, at].T - self.unit[at] + falloff
            rest -= sources.ln_moment[:, events]
            departure[:, at], spread[:, at] = rest.mean(axis=1), rest.std(axis=1, ddof=1)
        return departure, spread


def _population(sources: SourceDraws, free_kappa: bool) -> dict[str, Array]:
    own, stress, shared = sources.spreads.T
    return {
        "median_stress_drop_mpa": np.exp(sources.ln_median_stress) / 1e6,
        "stress_drop_sigma_ln": stress,
        "source_departure": own,
        "shared_departure": shared,
    } | ({"kappa_s": sources.kappa} if free_kappa else {})


def _by_chain(draws: dict[str, Array], posterior: Posterior) -> dict[str, Array]:
    return {name: values.reshape(*posterior.log_likelihood.shape, *values.shape[1:]) for name, values in draws.items()}


def _thinned(posterior: Posterior, count: float) -> Posterior:
    """About `count` draws, from evenly spaced steps of every walker."""
    chains, length = posterior.log_likelihood.shape
    walkers = length // posterior.steps
    steps = min(posterior.steps, int(np.ceil(count / (chains * walkers))))
    kept = (np.arange(walkers)[:, None] * posterior.steps + np.arange(steps) * posterior.steps // steps).ravel()
    draws = {name: values[:, kept] for name, values in posterior.draws.items()}
    return replace(posterior, draws=draws, steps=steps, log_likelihood=posterior.log_likelihood[:, kept])
