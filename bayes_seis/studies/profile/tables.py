"""The tables of a profile.

Among the layerings, free layering is one row, `free`, with its median count of layers.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.inference.posterior import Posterior
from bayes_seis.inference.priors import Parameters
from bayes_seis.physics.site import SITE_CLASSES, layer_tops, site_class_probabilities
from bayes_seis.physics.transfer import raw_transfer
from bayes_seis.studies.intervals import (
    quantile_columns,
)
from bayes_seis.studies.profile.assessment import Step, names
from bayes_seis.studies.profile.baseline import Baseline
from bayes_seis.studies.profile.dataset import Dataset
from bayes_seis.studies.profile.earth import Earth
from bayes_seis.studies.profile.inversion import Inversion, Models, predictions, with_noise_levels
from bayes_seis.studies.profile.problem import Problem
from bayes_seis.studies.profile.unlabelled.dataset import UnlabelledDataset

_CURVE_DRAWS = 1000


def depth_grid(problem: Problem) -> Array:
    """Round depths, finer than a tenth of the shortest wavelength on top, down to below the deepest interface."""
    steps = np.outer(10.0 ** np.arange(-4, 6), (1, 2, 5)).ravel()
    depths = [0.0]
    while depths[-1] < 1.05 * problem.deepest:
        allowed = steps[steps <= max(0.2 * problem.shallowest, depths[-1] / 50)]
        depths.append(round(allowed[-1] * (np.floor(depths[-1] / allowed[-1] + 1e-6) + 1), 6))
    return np.array(depths)


def profile_table(problem: Problem, models: Models, selected: Earth, baseline: Baseline, prior: Earth) -> pd.DataFrame:
    """Vs against depth."""
    depth = depth_grid(problem)
    layer = (layer_tops(baseline.earth.thickness)[0] <= depth[:, None]).sum(axis=1) - 1
    return pd.DataFrame(
        {
            "depth_m": depth,
            **quantile_columns("vs_{}_m_s", models.earth.vs_at(depth)),
            "vs_baseline_m_s": baseline.earth.vs[0, layer],
            "vs_baseline_std_m_s": baseline.error_of("vs")[layer],
            "vs_selected_m_s": selected.vs_at(depth)[0],
            **quantile_columns("vs_prior_{}_m_s", prior.vs_at(depth)),
        }
    )


def model_table(earth: Earth) -> pd.DataFrame:
    """One model, layer by layer."""
    model = earth.model(0)
    columns = {"thickness_m": model.thickness, "vp_m_s": model.vp, "vs_m_s": model.vs, "density_kg_m3": model.density}
    return pd.DataFrame(columns | {"damping": earth.damping[0, 0]})


def baseline_table(baseline: Baseline) -> pd.DataFrame:
    """The least-squares model with its linearised errors."""
    kept = np.append(baseline.earth.thickness[0, :-1] > 0, True)
    errors = {"thickness_std_m": baseline.error_of("thickness")[kept], "vs_std_m_s": baseline.error_of("vs")[kept]}
    return model_table(baseline.earth).assign(**errors)


def fit_table(problem: Problem, models: Models, selected: Earth, baseline: Earth, seed: int) -> pd.DataFrame:
    """Every point with its theory. The predictive band holds what a new measurement would give."""
    rng = np.random.default_rng(seed)
    earth, parameters = models.subset(_CURVE_DRAWS)
    parameters = with_noise_levels(problem.datasets, parameters, rng)
    any_unlabelled = any(dataset.curve.unlabelled for dataset in problem.datasets)

    def part(dataset: Dataset) -> pd.DataFrame:
        curve, predicted = dataset.curve, predictions(dataset, earth, parameters)
        precise = curve.precise or (lambda one: dataset.predicted(one, {}))
        return pd.DataFrame(
            {
                "data": dataset.name,
                "frequency_hz": curve.frequency,
                "observed": curve.value,
                "sigma": curve.sigma,
                "theory_selected": precise(selected)[0],
                "theory_baseline": precise(baseline)[0],
                **quantile_columns("theory_{}", predicted),
                **quantile_columns("predictive_{}", dataset.perturbed(predicted, parameters, rng)),
                "series": "" if curve.series is None else curve.series,
                "use": dataset.use,
                **(_mode_columns(dataset, earth, parameters) if any_unlabelled else {}),
            }
        )

    return pd.concat(map(part, problem.datasets), ignore_index=True)


def _mode_columns(dataset: Dataset, earth: Earth, parameters: Parameters) -> dict[str, Any]:
    if not isinstance(dataset, UnlabelledDataset):
        return {"mode": dataset.curve.branch[2], "mode_probability": 1.0} if dataset.curve.branch else {}
    states = dataset.state_probabilities(earth, parameters)
    modes = states[:, :-1]
    return {"mode": modes.argmax(axis=1), "mode_probability": modes.max(axis=1), "outlier_probability": states[:, -1]}


def amplification_table(models: Models, baseline: Earth) -> pd.DataFrame:
    """The SH transfer function from the half-space's outcrop."""
    earth, parameters = models.subset(_CURVE_DRAWS)
    peaks = parameters["f0_hz"][np.isfinite(parameters["f0_hz"])]
    low, high = np.quantile(peaks, [0.05, 0.95]) if peaks.size else (1.0, 1.0)
    frequency = np.geomspace(low / 5, max(20.0, 5 * high) if high > 0.1 else 50 * high, 300)
    drawn, best = (np.abs(raw_transfer(e.thickness, e.vs, e.density, e.damping, frequency)) for e in (earth, baseline))
    columns = quantile_columns("amplification_{}", drawn)
    return pd.DataFrame({"frequency_hz": frequency, **columns, "amplification_baseline": best[0]})


def site_class_table(earth: Earth) -> pd.DataFrame:
    """The probability of each site class, as far as Vs decides it."""
    rows = [
        (code, *item)
        for code in SITE_CLASSES
        for item in site_class_probabilities(earth.thickness, earth.vs, code).items()
    ]
    return pd.DataFrame(rows, columns=["code", "site_class", "probability"])


def layerings_table(inversion: Inversion, baselines: Sequence[Baseline], best: Baseline) -> pd.DataFrame:
    """The rivals side by side."""
    rows = []
    for index, (posterior, baseline) in enumerate(zip(inversion.posteriors, baselines, strict=True)):
        row = {
            "name": inversion.problem.layerings[index].name,
            "layers": int(np.median(posterior.draws.get("layer_count", baseline.layering.layers))),
            "log_evidence": posterior.log_evidence,
            "weight": inversion.weights[index],
            "selected": index == inversion.selected,
            "log_evidence_error": posterior.log_evidence_error,
            **inversion.loo(index),
            "converged": posterior.converged,
            **{k: v[0] for k, v in quantile_columns("vs30_{}_m_s", posterior.flat("vs30_m_s")).items()},
            "baseline_misfit": baseline.misfit,
            "baseline_selected": baseline is best,
        }
        if inversion.problem.held_out:
            row["held_out_log_density"], row["held_out_effective_draws"] = inversion.held_out[index]
            row["baseline_held_out_misfit"] = baseline.held_out_misfit
        rows.append(row)
    return pd.DataFrame(rows)


def layer_count_table(posterior: Posterior, prior: Parameters) -> pd.DataFrame:
    """The probability of each number of layers under free layering, after the data and before."""
    after, before = posterior.flat("layer_count"), prior["layer_count"]
    layers = np.arange(min(after.min(), before.min()), max(after.max(), before.max()) + 1)
    shares = [(counts == layers[:, None]).mean(axis=1) for counts in (after, before)]
    return pd.DataFrame({"layers": layers, "probability": shares[0], "prior_probability": shares[1]})


def narrowing_table(steps: Sequence[Step], depths: Array, prior: Earth) -> pd.DataFrame:
    """The intervals as each data set joins. `vs_width_share` is the mean width of ln Vs over that of the prior."""

    def width(earth: Earth) -> float:
        return float(np.ptp(np.quantile(np.log(earth.vs_at(depths)), [0.05, 0.95], axis=0), axis=0).mean())

    rows = []
    for step in steps:
        posterior = step.models.posterior
        intervals = quantile_columns("vs30_{}_m_s", posterior.flat("vs30_m_s"))
        intervals |= quantile_columns("bedrock_depth_{}_m", posterior.flat("bedrock_depth_m"))
        share = width(step.models.earth) / max(width(prior), 1e-12)
        row = {"added": names(step.added), "vs_width_share": share, **{k: v[0] for k, v in intervals.items()}}
        rows.append(row | {"converged": posterior.converged})
    return pd.DataFrame(rows)
