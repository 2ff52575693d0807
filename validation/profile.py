"""Vs profiles from dispersion curves."""

import json
import time

import numpy as np
import pandas as pd

import bayes_seis as bs
from bayes_seis.physics.site import time_averaged_velocity, value_at_depth
from validation.harness import Row, check, shared, time_row

QUANTILES = ("q05", "q50", "q95")


def interval(estimate, unit, digits=0):
    return f"{estimate['q50']:.{digits}f} {unit} ({estimate['q05']:.{digits}f} to {estimate['q95']:.{digits}f})"


def truth_row(what, estimate, truth, unit, digits=0):
    """An interval beside the truth. A miss is reported; one interval in ten should miss."""
    held = estimate["q05"] <= truth <= estimate["q95"]
    return Row(what, interval(estimate, unit, digits), f"holds {truth:.{digits}f} {unit}", held, known_miss=True)


def at_depth(profile, depth):
    return {q: np.interp(depth, profile["depth_m"], profile[f"vs_{q}_m_s"]) for q in QUANTILES}


def converged_row(run):
    metrics = run.summary["metrics"]
    measured = f"R-hat {metrics['rhat_max']:.3f}, ESS {metrics['ess_min']:.0f}"
    return Row("Convergence", measured, "converged", run.status == "converged")


def timed_run(experiment, out="out", **overrides):
    start = time.perf_counter()
    run = bs.run(experiment, out=out, overrides=overrides)
    return run, time.perf_counter() - start


def _wellington(seed):
    reference = json.loads((shared() / "reference/wellington-posterior.json").read_text(encoding="utf-8"))
    run, _ = timed_run(shared() / "cases/profile-wellington.toml", f"seed-{seed}", seed=seed)
    profile, metrics = run.tables["profile"].set_index("depth_m"), run.summary["metrics"]
    pairs = [([run.summary["estimates"]["vs30_m_s"][q] for q in QUANTILES], reference["vs30_m_s"])]
    for depth, expected in reference["vs_m_s_at_depth_m"].items():
        pairs.append(([profile.loc[float(depth), f"vs_{q}_m_s"] for q in QUANTILES], expected))
    worst = max(np.abs(np.subtract(found, expected)).max() / np.ptp(expected) for found, expected in pairs)
    error = metrics["log_evidence"] - reference["log_evidence_by_layers"]["5"]
    yield Row(
        f"Seed {seed}: worst quantile, in 90 % widths",
        f"{worst:.3f}",
        "≤ 0.1, converged",
        worst <= 0.1 and run.status == "converged",
    )
    yield Row(f"Seed {seed}: error of the log evidence", f"{error:+.2f}", "within 0.5", abs(error) <= 0.5)


@check("Profile: the Wellington posterior", quick=True)
def wellington():
    """`profile-wellington.toml`, a real Rayleigh curve (Cox and Vantassel 2018) under five layers, against a posterior
    pooled from two separate runs of 10 million models. The quantiles of Vs30 and of Vs at seven depths are compared.
    """
    yield from _wellington(seed=1)


@check("Profile: the evidence for 3 to 6 layers")
def wellington_evidence():
    """The same case under four rival counts of layers, against the reference's log evidence."""
    reference = json.loads((shared() / "reference/wellington-posterior.json").read_text(encoding="utf-8"))
    run, _ = timed_run(shared() / "cases/profile-wellington.toml", **{"layering.layers": [3, 4, 5, 6]})
    yield converged_row(run)
    for row in run.tables["layerings"].itertuples():
        expected = reference["log_evidence_by_layers"][str(row.layers)]
        yield Row(
            f"{row.layers} layers",
            f"{row.log_evidence:.2f}",
            f"{expected} ± 0.5",
            abs(row.log_evidence - expected) <= 0.5,
        )


@check("Profile: Mirandola with every default")
def mirandola():
    """`profile-mirandola.toml` names only a file: the mean Rayleigh curve of the 14 teams of the InterPACIFIC blind
    test (Garofalo et al. 2016). The borehole met bedrock at 118 m. This case showed that the prior lacked contacts with
    rock, so it is no blind test.
    """
    run, seconds = timed_run(shared() / "cases/profile-mirandola.toml")
    yield converged_row(run)
    yield time_row("The whole run", seconds, 300)
    yield Row("Vs30", interval(run.summary["estimates"]["vs30_m_s"], "m/s"))
    yield truth_row("Depth of bedrock", run.summary["estimates"]["bedrock_depth_m"], 118, "m")


@check("Profile: three known models")
def known_models():
    """Noise-free fundamental Rayleigh curves that Geopsy computed for three models of J. P. Vantassel (swprocess),
    inverted with every default. Models 1 and 2 are saturated, and model 2 has a stiff top.
    """
    folder = shared() / "data/microtremor/inversion-targets/known-models"
    for number in range(3):
        truth = bs.read_models(folder / f"mod{number}_true_model.csv")[0]
        data = [{"type": "rayleigh", "file": str(folder / f"mod{number}_dc.txt")}]
        run, label = timed_run({"kind": "profile", "data": data}, f"model-{number}")[0], f"Model {number}"
        yield Row(label, f"{run.status}, fit {run.summary['fit']}", "converged", run.status == "converged")
        layers, profile = (truth.thickness[None], truth.vs[None]), run.tables["profile"]
        yield truth_row(
            f"{label}: Vs30", run.summary["estimates"]["vs30_m_s"], time_averaged_velocity(*layers)[0], "m/s"
        )
        depths = np.append((truth.top + truth.thickness / 2)[:-1], 1.5 * truth.top[-1])
        for depth, vs in zip(depths, value_at_depth(*layers, depths)[0], strict=True):
            yield truth_row(f"{label}: Vs at {depth:g} m", at_depth(profile, depth), vs, "m/s")


@check("Profile: from shots over a stiff top, with no labels")
def stiff_top():
    """`site-stiff-top.toml`: J. P. Vantassel's simulated shots over model 2, to picks and then to a profile, with every
    default."""
    run, _ = timed_run(shared() / "cases/site-stiff-top.toml")
    truth = bs.read_models(next((shared() / "data").rglob("masw-synthetic/model_2/true_model.csv")))[0]
    yield converged_row(run)
    for depth, vs in zip(np.append((truth.top + truth.thickness / 2)[:-1], 1.5 * truth.top[-1]), truth.vs, strict=True):
        yield truth_row(f"Vs at {depth:g} m", at_depth(run.tables["profile"], depth), vs, "m/s")
    for frequency in (30, 40):
        pick = run.tables["fit"].loc[(run.tables["fit"]["frequency_hz"] - frequency).abs().idxmin()]
        measured = f"mode {pick['mode']}, with probability {pick['mode_probability']:.2f}"
        yield Row(f"The pick at {pick['frequency_hz']:.0f} Hz", measured, "an overtone", pick["mode"] > 0)


@check("Profile: shots and two arrays at Wellington")
def active_and_passive():
    """`site-wellington.toml`, with every default: unlabelled picks from the shots, and Rayleigh and Love curves by f-k.
    The authors' curve gives a Vs30 of 257 m/s under five layers."""
    run, _ = timed_run(shared() / "cases/site-wellington.toml")
    yield converged_row(run)
    yield Row("Vs30", interval(run.summary["estimates"]["vs30_m_s"], "m/s"))
    for one in run.fit_checks:
        yield Row(f"Fit check of {one.data}", "passed" if one.passed else "failed", "passed", one.passed)


@check("Profile: picks of many modes at Garner Valley")
def garner_valley():
    """Picks of Yan et al. (2023) from a fibre-optic cable, with no labels and no errors, for at most 110 s. The
    first and the last window are 124 m apart and share no channel. There is no truth, and the ground may differ."""
    picks = pd.read_csv(shared() / "data/microtremor/garner-valley-das/picks.csv")
    runs = []
    for window in (1, 125):
        picks.query(f"window == {window}")[["frequency_hz", "velocity_m_s"]].to_csv(f"{window}.csv", index=False)
        data = [{"type": "rayleigh", "file": f"{window}.csv", "mode": "any"}]
        sampler = {"target_ess": 400, "max_seconds": 110}
        runs.append(timed_run({"kind": "profile", "data": data, "sampler": sampler}, f"run-{window}")[0])
        modes = runs[-1].tables["fit"]["mode"].value_counts().sort_index()
        yield Row(f"Window {window}", f"{runs[-1].status}, fit {runs[-1].summary['fit']}")
        yield Row(f"Window {window}: picks on each mode", ", ".join(f"{mode}: {n}" for mode, n in modes.items()))
    yield Row("Vs30", "; ".join(interval(run.summary["estimates"]["vs30_m_s"], "m/s") for run in runs))
    for depth in (3, 10, 20, 40):
        yield Row(f"Vs at {depth} m", "; ".join(interval(at_depth(r.tables["profile"], depth), "m/s") for r in runs))
