"""Vs profiles against measured borehole logs."""

from dataclasses import replace
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import minimize
from scipy.special import softmax

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.physics.site import time_averaged_velocity
from bayes_seis.runner.analysis import single_threaded_blas
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.baseline import fit_baselines
from bayes_seis.studies.profile.example import SOIL, dispersion_csv
from bayes_seis.studies.profile.fit_checks import fit_check
from bayes_seis.studies.profile.free import prior
from bayes_seis.studies.profile.inversion import invert
from bayes_seis.studies.profile.likelihood import total_log_likelihood
from bayes_seis.studies.profile.prepare import prepare
from bayes_seis.studies.profile.settings import ProfileSettings
from validation import logs
from validation.harness import Row, check

SHORT = {"target_ess": 400}
QUICK = {"sampler": SHORT | {"max_seconds": 45}, "baseline": {"starts": 3}}
BRIEF = SHORT | {"max_seconds": 60}
_inverted = {}


def prepared(path, mode=0, **tables):
    given = {"data": [{"type": "rayleigh", "file": path, "mode": mode}], **tables}
    return prepare(ProfileSettings.model_validate(given), Context())


def inverted(ready):
    """The posterior of `bayes-seis run`, without its report."""
    with single_threaded_blas():
        baselines = fit_baselines(ready.data, ready.settings.seed, ready.settings.baseline.starts)
        return invert(ready.settings, ready.data, baselines, Context()).average


def scores(site, vs, vs30):
    """A row for each depth, and one for Vs30. A crust is 20 % faster than something within twice its depth and 5 m
    more, in the top 10 m; a soft layer is as much slower than something above it."""
    model, depth = site.model, site.depths[:, None]
    ratio = site.vs[:, None] / model.vs
    crust = ((model.top > depth) & (model.top < 2 * depth + 5) & (ratio > 1.2)).any(axis=1) & (site.depths <= 10)
    soft = ((model.top < depth) & (ratio < 1 / 1.2)).any(axis=1)
    at_depths = logs.scored(vs, site.vs).assign(what="vs", crust=crust, soft=soft)
    whole = logs.scored(vs30, site.vs30).assign(what="vs30", crust=False, soft=False)
    return pd.concat([at_depths, whole]).assign(site=site.name, correlated=site.correlated)


def scored_run(site, mode=0, **tables):
    key = site.name, site.velocity.tobytes(), mode, repr(tables)
    if key not in _inverted:
        ready = prepared(site.write("curve.csv"), mode, **tables)
        models = inverted(ready)
        found = scores(site, models.earth.vs_at(site.depths), models.posterior.flat("vs30_m_s"))
        fits = fit_check(ready.data.datasets[0], models, 0).passed
        _inverted[key] = found.assign(converged=models.posterior.converged, fits=fits)
        print(
            site.name, mode, f"{models.posterior.seconds:.0f} s", summary(found), models.posterior.reasons, flush=True
        )
    return _inverted[key]


@cache
def sites():
    return [logs.site_of(log, number) for number, log in enumerate(logs.held_out_logs()) if number % 7 != 3]


def summary(found, what="vs"):
    rows = found[found["what"] == what]
    return (
        f"{rows['held'].mean():.0%} of {len(rows)}; width {rows['width'].mean():.2f}, score {rows['score'].mean():.2f}"
    )


def count_row(what, found, column, least=None):
    each = found.groupby("site")[column].first()
    return Row(what, f"{each.sum()} of {len(each)}", "" if least is None else "all", least and bool(each.all()))


@check("Profile: measured logs, with every default")
def coverage():
    """40 logs of 40 m or more that the prior was neither fitted nor tuned to. They are Californian boreholes from
    SCEC's Community Velocity Model (Magistrale et al. 2000) and Shi and Asimaki (2018), as collected by Lavrentiadis et
    al. (2025). Each gives a Rayleigh curve by disba: 30 points at wavelengths from 3 m to twice the log's depth (at
    most 200 m), with a stated noise of 3 %, which in every other curve is correlated over 0.35 in ln(frequency). Vs is
    scored at 13 depths from 1 to 100 m, as far as the log goes. Each entry gives how often the 90 % interval holds the
    log, its width in ln Vs, and its [interval score](glossary.md).
    """
    found = pd.concat(map(scored_run, sites()))
    vs, vs30 = (found[found["what"] == what] for what in ("vs", "vs30"))
    yield count_row("Converged", found, "converged", least=True)
    met = 0.86 <= vs["held"].mean() <= 0.94 and vs["score"].mean() <= 0.75
    yield Row("Vs at depth", summary(vs), "86-94 %, score ≤ 0.75", met)
    met = vs30["held"].mean() >= 0.84 and vs30["score"].mean() <= 0.2
    yield Row("Vs30", summary(vs30, "vs30"), "≥ 84 %, score ≤ 0.2", met)
    yield Row("Mean error of the median Vs30", f"{vs30['bias'].mean():+.1%}")
    yield Row("Vs, with correlated noise", summary(vs[vs["correlated"]]))
    yield Row("Vs, with independent noise", summary(vs[~vs["correlated"]]))
    yield Row("Vs within stiff crusts", summary(vs[vs["crust"]]))
    yield Row("Vs within buried soft layers", summary(vs[vs["soft"]]))
    yield count_row("Fit check passed", found, "fits")


@check("Profile: soil on rock")
def bedrock():
    """Twenty of those logs are cut at a random depth, from 8 m to where Vs passes 500 m/s, and put on rock of
    800-2,000 m/s. Wavelengths reach 4 to 10 times that depth, and runs take 400 effective draws and at most 60 s. The
    prior's chance of a contact was set on other logs, cut alike."""
    on_rock = filter(None, (logs.site_on_rock(log, number) for number, log in enumerate(logs.held_out_logs())))
    found = []
    for site in list(on_rock)[:20]:
        models = inverted(prepared(site.write("curve.csv"), sampler=BRIEF))
        depths = models.posterior.flat("bedrock_depth_m")
        of_rock = logs.scored(depths[np.isfinite(depths)], site.depth).assign(what="bedrock", site=site.name)
        of_soil = scores(site, models.earth.vs_at(site.depths), models.posterior.flat("vs30_m_s"))
        found.append(pd.concat([of_rock, of_soil]).assign(converged=models.posterior.converged))
        print(site.name, f"{models.posterior.seconds:.0f} s", summary(of_rock, "bedrock"), flush=True)
    found = pd.concat(found)
    yield count_row("Converged", found, "converged")
    for what, name in (("bedrock", "Depth of bedrock"), ("vs", "Vs of the soil"), ("vs30", "Vs30")):
        yield Row(name, summary(found, what), "≥ 80 %", found[found["what"] == what]["held"].mean() >= 0.8)
    yield Row(
        "Median error of bedrock's median depth", f"{np.expm1(found[found['what'] == 'bedrock']['bias'].median()):+.0%}"
    )


@check("Profile: layering ratios and bayesbay on the same logs")
def rivals():
    """The same 40 curves. The layering ratios are 2, 3 and 5, with the other defaults of a fixed layering, 400
    effective draws and at most 60 s. bayesbay with disba samples 2 to 15 Voronoi cells with Vs uniform in our range, Vp
    / Vs of 2 and an unknown noise level, in two chains of 12,000 steps. Their convergence is not checked."""
    from validation.bayesbay_profile import voronoi_profiles

    def peer(site):
        settings = prepared(site.write("curve.csv")).settings
        earth = voronoi_profiles(site, settings.prior.vs_m_s, settings.layering.interface_depth_m[1])
        return scores(site, earth.vs_at(site.depths), time_averaged_velocity(earth.thickness, earth.vs))

    for name, run in (
        ("Layering ratios", lambda site: scored_run(site, layering={"ratios": [2, 3, 5]}, sampler=BRIEF)),
        ("bayesbay", peer),
    ):
        found = pd.concat(map(run, sites()))
        yield Row(f"{name}: Vs at depth", summary(found))
        yield Row(f"{name}: Vs30", summary(found, "vs30"))


@check("Profile: a denser copy of a curve")
def interpolated():
    """Two of those curves, interpolated from 30 points to 120. The figure is the mean width of the intervals of Vs and
    Vs30 over that of the original."""
    for site in sites()[:2]:
        place = np.interp(np.linspace(0, 1, 120), np.linspace(0, 1, len(site.frequency)), np.log(site.frequency))
        velocity = np.exp(np.interp(place, np.log(site.frequency), np.log(site.velocity)))
        dense = scored_run(replace(site, frequency=np.exp(place), velocity=velocity), sampler=SHORT)
        ratio = (dense["width"].to_numpy() / scored_run(site, sampler=SHORT)["width"].to_numpy()).mean()
        yield Row(
            f"{'Correlated' if site.correlated else 'Independent'} noise", f"{ratio:.2f}", "≥ 0.85", ratio >= 0.85
        )


def with_overtone(site):
    """The top third of the picks, with their noise, moved to the first overtone; None if it is missing there."""
    top = np.arange(len(site.frequency)) >= 2 * len(site.frequency) // 3
    fundamental, overtone = (logs.peer_velocity(site.model, site.frequency[top], mode) for mode in (0, 1))
    velocity = site.velocity.copy()
    velocity[top] *= overtone / fundamental
    return replace(site, velocity=velocity) if np.isfinite(velocity).all() else None


@check("Profile: picks that jump to an overtone")
def overtone():
    """The first 20 of those curves that have a first overtone throughout their top third, with that third moved onto
    it. Runs take three starts of least squares, 400 effective draws and at most 45 s. The first two are also inverted
    as if all picks were the fundamental, and their plain curves with `mode = "any"`.
    """
    pairs = [(site, moved) for site in sites() if (moved := with_overtone(site))][:20]
    found = pd.concat(scored_run(moved, "any", **QUICK) for _, moved in pairs)
    yield Row(
        '`mode = "any"`: Vs at depth', summary(found), "≥ 82 %", found.query("what == 'vs'")["held"].mean() >= 0.82
    )
    yield Row('`mode = "any"`: Vs30', summary(found, "vs30"))
    yield count_row('`mode = "any"`: converged', found, "converged")
    plain = [(scored_run(site, "any", **QUICK), scored_run(site, **QUICK)) for site, _ in pairs[:2]]
    ratio = np.concatenate([open_["width"].to_numpy() / labelled["width"].to_numpy() for open_, labelled in plain])
    yield Row("Plain curves: width without labels, over that with them", f"{ratio.mean():.2f}")
    wrong = pd.concat(scored_run(moved, **QUICK) for _, moved in pairs[:2])
    yield Row("Wrongly labelled: Vs at depth", summary(wrong))
    yield count_row("Wrongly labelled: looks sound", wrong.assign(sound=wrong["fits"] & wrong["converged"]), "sound")


@check("Profile: the constants of the free prior", quick=True)
def constants():
    """The constants of the prior's steps beside a maximum-likelihood fit to its 364 logs. This shows where they come
    from, and is no independent evidence.
    """
    steps = []
    for log in logs.training_logs():
        u, log_vs = np.log(np.append(log["top_m"], log["bottom_m"].max()) + 3), np.log(log["vs_m_s"].to_numpy())
        steps.append(np.column_stack([np.diff(log_vs), np.diff(u)[:-1], log_vs[:-1]]))
    step, thickness, above = np.vstack(steps).T
    excess = np.minimum(thickness, prior.THICKEST) - prior.USUAL_THICKNESS

    def misfit(values):
        mode, fall, rise, by_thickness, widening, by_level = values
        offset = step - mode - by_thickness * excess - by_level * (above - prior.USUAL_LOG_VS)
        fall, rise = np.abs(np.outer([fall, rise], 1 + widening * excess))
        return (np.log(fall + rise) + 2.5 * np.log1p((offset / np.where(offset < 0, fall, rise)) ** 2 / 4)).sum()

    names = "STEP_MODE", "FALL_SCALE", "RISE_SCALE", "MODE_PER_THICKNESS", "SCALE_PER_THICKNESS", "MODE_PER_LOG_VS"
    loss = misfit([getattr(prior, name) for name in names]) - minimize(misfit, [0.1, 0.2, 0.2, 0, 0, 0]).fun
    yield Row("Log-likelihood that the rounded constants lose", f"{loss:.2f}", "≤ 1", loss <= 1)


def _fixed_evidence(problem, layers):
    """Under the free prior with this many layers, by the general sampler: each ln Vs is a quantile of its step."""
    layering = problem.layerings[0]
    space = problem.space(layering)

    def log_likelihood(given):
        count = len(given["tops"])
        tops = np.column_stack([np.full(count, space.limits.top), given["tops"]])
        log_vs = prior.draw_velocities(space.limits, np.full(count, layers - 1), tops, given["quantiles"].copy())
        ground = {"interface_depth_m": np.exp(given["tops"]) - space.shift, "vs_m_s": np.exp(log_vs)}
        earth = layering.earth({**given, **ground, "layer_count": np.full(count, layers)})
        return total_log_likelihood(problem.fitted, earth, given)

    tops = bs.Uniform(space.limits.shallowest, space.limits.deepest, layers - 1, ordered=True)
    priors = {"tops": tops, "quantiles": bs.Uniform(0, 1, layers), **space.priors}
    return bs.sample(log_likelihood, priors, options=bs.SamplerOptions(target_ess=400)).log_evidence


@check("Profile: the probability of each number of layers")
def layer_counts():
    """On six synthetic points with 8 % noise, the shares of 2, 3 and 4 layers in one free run are compared with those
    from the evidences of three fixed runs, which use no emulator.
    """
    write_file(Path("curve.csv"), dispersion_csv(SOIL, np.geomspace(5, 30, 6), 1, noise=0.08))
    tables = {"layering": {"interface_depth_m": [2, 30]}, "prior": {"poisson": 0.35, "damping": 0.02}}
    ready = prepared("curve.csv", noise={"scale": 1, "correlated": False}, sampler={"target_ess": 4000}, **tables)
    sampled, counts = inverted(ready).posterior.flat("layer_count"), np.array([2, 3, 4])
    found = (sampled == counts[:, None]).sum(axis=1) / np.isin(sampled, counts).sum()
    chances = ready.data.space(ready.data.layerings[0]).chances[counts - 1]
    expected = softmax(np.log(chances) + [_fixed_evidence(ready.data, layers) for layers in counts])
    for layers, one, other in zip(counts, found, expected, strict=True):
        yield Row(f"{layers} layers", f"{one:.3f}", f"{other:.3f} ± 0.03", abs(one - other) <= 0.03)
