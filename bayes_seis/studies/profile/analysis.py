"""Run the baseline and the posterior, and say what they found."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from bayes_seis.formats.models import models_text
from bayes_seis.formats.tables import csv_text
from bayes_seis.inference.posterior import Posterior
from bayes_seis.studies.base import Context, Estimate, Plot, Result, Section, SelectedModel
from bayes_seis.studies.diagnostics import diagnostics_section, sampling_status, sampling_warnings
from bayes_seis.studies.profile import assessment, figures, tables
from bayes_seis.studies.profile.baseline import Baseline, best_baseline, fit_baselines, reversal_warnings
from bayes_seis.studies.profile.earth import Earth, concatenate
from bayes_seis.studies.profile.findings import Findings
from bayes_seis.studies.profile.fit_checks import fit_check
from bayes_seis.studies.profile.inversion import Inversion, Models, invert
from bayes_seis.studies.profile.problem import SITE_QUANTITIES, Problem
from bayes_seis.studies.profile.report import report_tables, sections
from bayes_seis.studies.profile.settings import ProfileSettings
from bayes_seis.studies.profile.units import Units

if TYPE_CHECKING:
    import xarray as xr

_EXPORTED_MODELS = 500
_LEAST_PREDICTING_DRAWS = 20
_LEAST_SHARE = 0.1  # of the draws that must have a quantity, such as bedrock, for it to get an interval
_LAYER_DIMENSIONS = {
    "interface_depth_m": ["interface"],
    "vs_m_s": ["layer"],
    "poisson": ["layer"],
    **{f"known_{name}": ["known_layer"] for name in ("thickness_m", "vs_m_s", "poisson")},
    "vs_at_depth_m_s": ["depth_m"],
}


def analyse(settings: ProfileSettings, problem: Problem | None, context: Context) -> Result:
    """The whole inversion."""
    assert problem is not None
    baselines = fit_baselines(problem, settings.seed, settings.baseline.starts)
    baseline = best_baseline(baselines)
    start = time.monotonic()
    inversion = invert(settings, problem, baselines, context)
    models, posterior = inversion.average, inversion.average.posterior
    spare = max(settings.sampler.max_seconds - (time.monotonic() - start), settings.sampler.max_seconds / 10)
    steps = assessment.add_one_by_one(settings, inversion, baselines, context, spare)
    selected, depth = (
        _representative(problem, inversion.rivals[inversion.selected]),
        assessment.resolved_depth(inversion),
    )

    prior = _prior_models(problem, settings.seed)
    likeliest = problem.layerings[int(np.argmax(inversion.weights))]
    top_prior, prior_parameters = problem.prior_models(likeliest, np.random.default_rng(0), 4000)
    made = {
        "profile": tables.profile_table(problem, models, selected, baseline, prior),
        "layerings": tables.layerings_table(inversion, baselines, baseline),
        "selected_model": tables.model_table(selected),
        "baseline_model": tables.baseline_table(baseline),
        "fit": tables.fit_table(problem, models, selected, baseline.earth, settings.seed),
        "amplification": tables.amplification_table(models, baseline.earth),
        "site_classes": tables.site_class_table(models.earth),
        "narrowing": tables.narrowing_table(steps, problem.depths, top_prior),
    }
    if problem.is_free:
        made["layer_counts"] = tables.layer_count_table(posterior, prior_parameters)
    estimates = _estimates(problem, posterior, baseline)
    checks = [fit_check(dataset, models, settings.seed) for dataset in problem.datasets]
    findings = Findings(settings, problem, estimates, made["site_classes"], posterior, depth, checks)
    made |= report_tables(findings, made)
    warnings = [
        *_sampling_warnings(inversion),
        *reversal_warnings(problem, baselines, settings.seed, settings.baseline.starts),
        *assessment.conflict_warnings(steps, problem.depths),
        *(assessment.bound_warnings(problem, models, depth) if problem.is_free else ()),
        *_depth_warnings(depth),
    ]
    exported = models.subset(_EXPORTED_MODELS)[0]
    suite = models_text([exported.model(index, damped=True) for index in range(len(exported.vs))], "geopsy")
    water = {"water_depth_m": settings.prior.water_depth_m} if settings.prior.water_depth_m else {}
    example = pd.DataFrame({"frequency_hz": problem.fitted[0].curve.frequency[:3]})
    return Result(
        sampling_status(posterior),
        findings.headline(),
        estimates,
        _metrics(posterior, made, baseline) | {"resolved_depth_m": depth},
        warnings,
        [*sections(findings, made, steps, top_prior), diagnostics_section(posterior)],
        made,
        {"posterior_models.txt": suite},
        _datatree(problem, posterior),
        SelectedModel({"model.csv": csv_text(made["selected_model"].assign(**water))}, example),
        {problem.layerings[i].name: _child(inversion, i, b, made["layerings"], depth) for i, b in enumerate(baselines)},
        checks,
        findings.cover(),
    )


def _representative(problem: Problem, models: Models) -> Earth:
    """Of the tenth of the draws that fit best, the one nearest to the median profile."""
    fit = models.posterior.log_likelihood.ravel()
    profiles = np.log(models.earth.vs_at(np.geomspace(problem.shallowest / 2, problem.deepest, 60)))
    distance = np.abs(profiles - np.median(profiles, axis=0)).mean(axis=1)
    return models.earth.take(np.argmin(np.where(fit >= np.quantile(fit, 0.9), distance, np.inf), keepdims=True))


def _prior_models(problem: Problem, seed: int) -> Earth:
    rng, count = np.random.default_rng(seed), 4000 // len(problem.layerings)
    return concatenate([problem.prior_models(layering, rng, count)[0] for layering in problem.layerings])


def _estimates(problem: Problem, posterior: Posterior, baseline: Baseline) -> dict[str, Estimate]:
    best, estimates = problem.site(baseline.earth), {}
    for name in SITE_QUANTITIES:
        if np.isfinite(posterior.flat(name)).mean() >= _LEAST_SHARE:
            estimates[name] = Estimate.from_draws(posterior.flat(name), best[name][0])
    noise = (name for dataset in problem.fitted for name in dataset.priors)
    return estimates | {name: Estimate.from_draws(posterior.flat(name)) for name in noise}


def _metrics(posterior: Posterior, made: Mapping[str, pd.DataFrame], baseline: Baseline) -> dict[str, float]:
    selected = made["layerings"].query("selected").iloc[0]
    classes = {f"probability_{r.code}_{r.site_class.lower()}": r.probability for r in made["site_classes"].itertuples()}
    return {
        **posterior.metrics(),
        "elpd_loo": float(selected["elpd_loo"]),
        "selected_layers": float(selected["layers"]),
        "baseline_misfit": baseline.misfit,
        "vs30_baseline_std_m_s": float(baseline.error_of("vs30_m_s")),
        "probability_no_bedrock": float(np.isnan(posterior.flat("bedrock_depth_m")).mean()),
        "probability_no_z1": float(np.isnan(posterior.flat("z1_m")).mean()),
        **classes,
    }


def _datatree(problem: Problem, posterior: Posterior) -> "xr.DataTree":
    dims = {name: own for name, own in _LAYER_DIMENSIONS.items() if name in posterior.draws}
    if problem.is_free:
        del dims["poisson"]
        only = np.zeros(posterior.log_likelihood.shape, dtype=int)
        posterior = posterior.with_draws({"layering": only}, judge=False)
    return posterior.to_datatree(dims, {"depth_m": problem.depths})


def _own_warnings(problem: Problem, posterior: Posterior) -> list[str]:
    """Of one posterior. Some noise levels are meant to rest on their lower bound, and a share on either."""
    floors = [name for d in problem.fitted for name in d.priors if d.scale[0] == 1 or name.startswith("broad")]
    piles = [pile for pile in posterior.piles if not pile.name.startswith("correlated_share")]
    return sampling_warnings(replace(posterior, piles=piles), floors)


def _sampling_warnings(inversion: Inversion) -> list[str]:
    problem, weights = inversion.problem, inversion.weights
    likeliest, answer = int(np.argmax(weights)), inversion.average.posterior
    warnings = _own_warnings(problem, replace(answer, piles=inversion.posteriors[likeliest].piles))
    pairs = zip(problem.layerings, inversion.posteriors, inversion.needed, strict=True)
    if answer.converged and (spare := [one.name for one, p, needed in pairs if not needed and not p.converged]):
        warnings.append(
            f"{', '.join(spare)} did not converge, but its weight is negligible and the answer does not use it."
        )
    errors = np.array([posterior.log_evidence_error for posterior in inversion.posteriors])
    if answer.converged and (weights * (1 - weights) * errors).max() > 0.2:
        warnings.append("The layerings' weights are uncertain by more than 0.2. More `sampler.walkers` sharpen them.")
    rivals = zip(problem.layerings, inversion.posteriors, inversion.needed, strict=True)
    if (
        answer.converged
        and len(weights) > 1
        and (rough := [one.name for one, p, needed in rivals if needed and not p.bridged])
    ):
        warnings.append(f"The evidence of {', '.join(rough)} is rough and may be too low. More `sampler.walkers` help.")
    if problem.held_out and inversion.held_out[inversion.selected][1] < _LEAST_PREDICTING_DRAWS:
        warnings.append(
            "Hardly any posterior model predicts the held-out data, so their ranking of the layerings is rough or "
            'void. Check that curve, or give it use = "fit".'
        )
    if weights[inversion.selected] < 0.01:
        warnings.append(
            f"The held-out data select {problem.layerings[inversion.selected].name}, to which the fitted data give "
            f"only {weights[inversion.selected]:.1e} of the weight. The intervals follow the fitted data."
        )
    return warnings


def _depth_warnings(resolved_depth: float) -> Sequence[str]:
    if resolved_depth >= 30:
        return []
    return [f"The data see only about {resolved_depth:.2g} m deep, so Vs30 rests partly on the prior."]


def _child(inversion: Inversion, index: int, baseline: Baseline, compared: pd.DataFrame, depth: float) -> Result:
    """One layering by itself."""
    problem, models, row = inversion.problem, inversion.rivals[index], compared.iloc[index]
    selected = _representative(problem, models)
    prior = problem.prior_models(problem.layerings[index], np.random.default_rng(inversion.seed), 2000)[0]
    profile = tables.profile_table(problem, models, selected, baseline, prior)
    scores = row.filter(regex="^(layers|weight|elpd|pareto|held_out|baseline_.*misfit)").astype(float).to_dict()
    plot = Plot(
        "profile", lambda: figures.draw_profile(profile, depth, Units.named("m")), "Vs under this layering alone."
    )
    shown = [Section("Vs profile", plots=[plot], tables=["baseline_model"]), diagnostics_section(models.posterior)]
    if problem.is_free:  # the only layering, so the run itself has these figures
        shown = [replace(section, plots=[]) for section in shown]
    return Result(
        sampling_status(models.posterior),
        f"The layering {row['name']} has {row['layers']} layers, and {row['weight']:.1%} of the weight.",
        _estimates(problem, models.posterior, baseline),
        models.posterior.metrics() | scores,
        _own_warnings(problem, models.posterior),
        shown,
        {
            "profile": profile,
            "selected_model": tables.model_table(selected),
            "baseline_model": tables.baseline_table(baseline),
        },
        posterior=_datatree(problem, models.posterior),
    )
