"""Amplitudes like the given ones, from a truth that is drawn from the priors."""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from bayes_seis.core.arrays import Array
from bayes_seis.inference.priors import Space
from bayes_seis.physics.spectra import corner_falloff, corner_frequency, moment_magnitude
from bayes_seis.studies.spectral.inputs import SpectralData
from bayes_seis.studies.spectral.inversion import Baseline, bands, fit_baseline, ln_unit_source
from bayes_seis.studies.spectral.observations import Observations
from bayes_seis.studies.spectral.path import ln_prior_weight, path_priors, power_law
from bayes_seis.studies.spectral.scatter import COMMON_SLOPE_SHARE, departure_correlation, measure_scatter
from bayes_seis.studies.spectral.settings import SpectralSettings, rivals
from bayes_seis.studies.spectral.sources import (
    KAPPA_PRIOR,
    LN_STRESS_PRIOR,
    SHAPE_SPREADS,
    SPREAD_BOUNDS,
    corner_stray,
    reference_covariance,
    shape_departures,
)

# Moments and sites have flat priors, so any values serve: these are spreads in ln units about least squares.
_MOMENT_SPREAD = 1.0
_SITE_SPREAD = 0.5
_CANDIDATES = 10_000


def simulate(
    settings: SpectralSettings, data: SpectralData, rng: np.random.Generator, noise_factor: float
) -> tuple[SpectralData, dict[str, Array]]:
    """The same records and usable frequencies, with new amplitudes; and the truth, as the posterior names it."""
    observations = data.observations
    frequency, baseline = observations.frequency, fit_baseline(settings, observations)
    space = Space(path_priors(settings.prior, _one_of(rivals(settings.spreading_exponent, 1.0), rng)))
    candidates = space.values(space.draw(rng, _CANDIDATES))
    chosen = rng.choice(_CANDIDATES, p=softmax(ln_prior_weight(candidates)))
    truth = {name: values[chosen] for name, values in candidates.items()}
    inverse_q = power_law(frequency, np.asarray(truth["q0"]), truth["q_exponent"])
    inverse_q *= 1 + truth["q_departure"] * _departures(frequency, 1, rng)[0]
    sites = np.nan_to_num(baseline.separation.ln_site) + _SITE_SPREAD * _departures(
        frequency, len(observations.stations), rng
    )
    sites -= (sites * observations.reference_weights).sum(axis=0)
    sources, events = _sources(settings, frequency, baseline, rng)

    path = truth["spreading_exponent"] * observations.ln_distance[:, None] + observations.decay * inverse_q
    noise = noise_factor * _noise(settings, observations, baseline, truth, rng)
    amplitude = sources[observations.event] + sites[observations.station] - path + noise
    simulated = replace(observations, ln_amplitude=np.where(observations.usable, amplitude, np.nan), ln_floor=None)
    # The reference fixes a lone reference station, and nothing is known without data.
    estimated = (observations.station_counts > 0) & (observations.reference_weights < 1)
    known = {name: truth[name] for name in ("q0", "q_exponent", "sigma_ln")}
    known |= {"amplification": np.where(estimated, np.exp(sites), np.nan), **events}
    return replace(data, observations=simulated, measured=None), known


def _one_of(options: list[float | None], rng: np.random.Generator) -> float | None:
    return options[rng.integers(len(options))]


def _departures(frequency: Array, count: int, rng: np.random.Generator) -> Array:
    return rng.standard_normal((count, frequency.size)) @ np.linalg.cholesky(departure_correlation(frequency)).T


def _sources(
    settings: SpectralSettings, frequency: Array, baseline: Baseline, rng: np.random.Generator
) -> tuple[Array, dict[str, Array]]:
    count, fitted = baseline.moment.size, np.isfinite(baseline.moment)
    own, stress_spread, shared = np.exp(rng.uniform(*np.log(SPREAD_BOUNDS).T))
    kappa = _one_of(rivals(settings.kappa_s, 0.0), rng)
    moment = np.where(fitted, baseline.moment, np.nanmedian(baseline.moment)) * rng.lognormal(0, _MOMENT_SPREAD, count)
    corner = corner_frequency(
        moment, rng.lognormal(rng.normal(*LN_STRESS_PRIOR), stress_spread, count), settings.vs_m_s
    )
    spectra = ln_unit_source(settings, frequency) + np.log(moment[:, None] * corner_falloff(frequency, corner[:, None]))
    spectra += own * _departures(frequency, count, rng) + shared * _departures(frequency, 1, rng)
    shape = rng.choice(SHAPE_SPREADS)
    spectra += shape * (shape_departures(frequency, np.log(corner)) @ rng.standard_normal((count, 2, 1)))[..., 0]
    corner = corner * rng.lognormal(0, corner_stray(settings.directivity_sigma_ln, shape), count)
    reference = reference_covariance(frequency, settings.reference_sigma_ln)
    spectra += rng.multivariate_normal(np.zeros(frequency.size), reference, check_valid="ignore")
    spectra -= np.pi * frequency * (rng.normal(*KAPPA_PRIOR) if kappa is None else kappa)
    return spectra, {
        "mw": np.where(fitted, moment_magnitude(moment), np.nan),
        "fc_hz": np.where(fitted, corner, np.nan),
    }


def _noise(
    settings: SpectralSettings,
    observations: Observations,
    baseline: Baseline,
    truth: dict[str, Array],
    rng: np.random.Generator,
) -> Array:
    """With the measured correlation across frequency, and the slopes that events and stations share."""
    frequency, contrast = observations.frequency, baseline.separation.contrast
    root = np.linalg.cholesky(measure_scatter(observations, baseline.separation, bands(settings, frequency)[0]).shape)

    def curves(count: int) -> Array:
        return rng.standard_normal((count, frequency.size)) @ root.T

    def shared(group: Array) -> Array:
        count, coherence = group.max() + 2, truth["path_coherence"]
        level = np.outer(rng.standard_normal(count), np.linalg.norm(root, axis=1))
        # The last slope belongs to no group, and is common to all.
        own = np.sqrt(coherence) * level + np.sqrt(1 - coherence) * curves(count)
        return np.sqrt(1 - COMMON_SLOPE_SHARE) * own[group] + np.sqrt(COMMON_SLOPE_SHARE) * own[-1]

    by_event, by_station = truth["event_path_correlation"], truth["station_path_correlation"]
    slopes = np.sqrt(by_event) * shared(observations.event) + np.sqrt(by_station) * shared(observations.station)
    lever = contrast / np.sqrt(np.nanmean(contrast**2, axis=0))
    return truth["sigma_ln"] * (np.sqrt(1 - by_event - by_station) * curves(len(contrast)) + lever * slopes)
