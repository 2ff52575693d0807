"""Dispersion curves from arrays, against published curves and known truths."""

from dataclasses import replace

import numpy as np
import pandas as pd

import bayes_seis as bs
from bayes_seis.measure.array.spac import spac_curves
from bayes_seis.measure.array.spac_fit import SpacOptions, fit_spac
from bayes_seis.measure.array.spectra import ArrayRecords, Sensors
from bayes_seis.physics.spac import vertical_spac
from bayes_seis.studies.array.example import IRREGULAR, SOIL, centred_polygon
from validation.harness import Row, check, shared


def _errors(curve, frequency, velocity, band):
    """Relative errors of a curve's points inside a band, against a reference interpolated in logarithms."""
    inside = curve[curve["frequency_hz"].between(*band)]
    reference = np.exp(np.interp(np.log(inside["frequency_hz"]), np.log(frequency), np.log(velocity)))
    return np.abs(inside["velocity_m_s"].to_numpy() / reference - 1)


def _error_row(what, error, bound):
    return Row(what, f"{100 * error:.1f} %", f"≤ {100 * bound:g} %", error <= bound)


def _count_row(what, found, wanted):
    return Row(what, f"{found} of {wanted}", "all", found == wanted)


@check("f-k on two real arrays in Wellington", quick=True)
def wellington():
    """Two nine-station arrays (Cox and Vantassel 2018) go through high-resolution f-k with the default settings. The
    references are the authors' Rayleigh curve, and the mean of Geopsy's Love medians for the two arrays. A point counts
    as an alias if it is over 20 % from the authors' curve or, for Love waves above 6 Hz, over 20 % faster than Geopsy's
    at 6 Hz. The rules were developed with these arrays in view.
    """
    folder = shared() / "data/microtremor/wghs-array/reference"
    tables = bs.run(shared() / "cases/array-wellington.toml", out="out", track=False).tables
    asked = pd.Series(np.geomspace(2, 12, 30))
    authors = pd.read_csv(folder / "wghs_rayleigh_0.csv")[["frequency_hz", "velocity_m_s"]].to_numpy().T
    errors = _errors(tables["rayleigh"], *authors, (3, 8))
    yield _count_row("Rayleigh frequencies resolved, 3-8 Hz", errors.size, asked.between(3, 8).sum())
    yield _error_row("Rayleigh, 3-8 Hz, median", np.median(errors), 0.05)
    yield _error_row("Rayleigh, 3-8 Hz, worst", errors.max(), 0.12)
    runs = [pd.read_csv(folder / f"{name}_geopsy_summary.csv") for name in ("c50", "bigx")]
    geopsy = runs[0]["frequency_hz"], (runs[0]["rtbf_love_median"] + runs[1]["rtbf_love_median"]) / 2
    errors = _errors(tables["love"], *geopsy, (3, 6))
    yield _count_row("Love frequencies resolved, 3-6 Hz", errors.size, asked.between(3, 6).sum())
    yield _error_row("Love, 3-6 Hz, worst", errors.max(), 0.15)
    high = tables["love"].query("frequency_hz > 6")["velocity_m_s"]
    aliased = (_errors(tables["rayleigh"], *authors, (0, 100)) > 0.2).sum() + (high > 1.2 * np.interp(6, *geopsy)).sum()
    yield Row("Aliased points reported", str(aliased), "0", aliased == 0)


@check("SPAC and f-k on the SESAME array", quick=True)
def sesame():
    """The SESAME project's simulation M2.1: 14 irregular stations and 405 s of noise from point sources, with
    attenuation and a higher Rayleigh mode. The truth is the elastic fundamental mode of its model.
    The rules were developed with this array in view, and Rayleigh waves are scored only from 5 Hz, above where the
    higher mode is known to pull. Since SPAC allows for a second mode, it leaves one Love frequency unresolved.
    """
    truth = pd.read_csv(shared() / "data/microtremor/sesame-m21-array/true_dispersion.csv")
    asked = pd.Series([3, 3.5, 4, 4.5, 5, 5.5, 6, 7, 8])
    for method, title, bound, lowest in (("fk", "f-k", 0.10, (5, 5)), ("spac", "SPAC", 0.06, (5, 3))):
        run = bs.run(shared() / "cases/array-sesame.toml", out=method, overrides={"method": method}, track=False)
        for wave, low in zip(("rayleigh", "love"), lowest, strict=True):
            errors = _errors(run.tables[wave], truth["frequency_hz"], truth[f"{wave}0_m_s"], (low, 8))
            what = f"{title}, {wave.capitalize()}, {low}-8 Hz"
            wanted = asked.between(low, 8).sum()
            row = _count_row(f"{what}, frequencies resolved", errors.size, wanted)
            yield replace(row, known_miss=(method, wave, errors.size) == ("spac", "love", wanted - 1))
            yield _error_row(f"{what}, worst", errors.max(), bound)
    yield Row("SPAC's status", run.status, "converged", run.status == "converged")
    for wave in ("rayleigh", "love"):
        curve = run.tables[wave]
        true = np.interp(curve["frequency_hz"], truth["frequency_hz"], truth[f"{wave}0_m_s"])
        missed = curve["frequency_hz"][(true < curve["velocity_q05_m_s"]) | (true > curve["velocity_q95_m_s"])]
        where = f" (not at {', '.join(f'{hertz:g}' for hertz in missed)} Hz)" if len(missed) else ""
        yield Row(
            f"{wave.capitalize()} 90 % intervals that hold the truth",
            f"{len(curve) - len(missed)} of {len(curve)}{where}",
        )


_LAYOUTS = {
    "centred triangle": (centred_polygon(3, 20), [5.0, 5.5, 6.0, 6.6]),
    "centred heptagon": (centred_polygon(7, 20), [5.0, 5.5, 6.1, 6.7]),
    "irregular": (IRREGULAR, [4.8, 5.6, 6.5, 7.5]),
}
_FIELDS = ("isotropic", "five directions", "one sector", "a faster mode")
_STIFFER = bs.LayeredModel(SOIL.thickness, 1.7 * SOIL.vp, 1.7 * SOIL.vs, SOIL.density)
_RECORDS = 5


def _simulated(points, field, seed):
    random = np.random.default_rng(seed)
    share = random.uniform(0.2, 0.8)
    azimuths = {
        "isotropic": None,
        "five directions": random.uniform(0, 360, 5),
        "one sector": random.normal(random.uniform(0, 360), 15, 50),
        "a faster mode": random.uniform(0, 360, 12),
    }[field]
    options = {"love_share": share, "back_azimuths": azimuths, "band": (3, 9), "hv": np.ones_like}
    motion = bs.simulate_microtremors(SOIL, *points.T, 900, 20, noise=random.uniform(0, 0.2), seed=seed, **options)
    if field == "a faster mode":
        motion += 0.3 * bs.simulate_microtremors(_STIFFER, *points.T, 900, 20, noise=0, seed=seed + 1, **options)
    names, samples = tuple(map(str, range(len(points)))), motion.astype(np.float32)
    groups = (
        Sensors(names, points, tuple(rows), np.zeros(len(points)), 20) for rows in (samples[:, 2:], samples[:, :2])
    )
    return ArrayRecords(*groups, start=None), share


def _outcomes(records, share, frequency, seed):
    """For each reported value: what it is, its error, and whether its interval holds the truth."""
    fits = fit_spac(records, np.array(frequency), SpacOptions(), "")
    curves = spac_curves({"array": fits}, seed, bs.SamplerOptions(target_ess=400))
    for wave in ("rayleigh", "love"):
        for row in getattr(curves, wave).itertuples():
            true = bs.phase_velocity(SOIL, [row.frequency_hz], wave=wave)[0]
            yield wave, row.velocity_m_s / true - 1, row.velocity_q05_m_s <= true <= row.velocity_q95_m_s
    for row in curves.love_share.itertuples():
        yield "share", row.love_share_q50 - share, row.love_share_q05 <= share <= row.love_share_q95
    for hertz, rings in curves.coefficients.query("component == 'vertical'").groupby("frequency_hz"):
        true = bs.phase_velocity(SOIL, [hertz])[0]
        trial = true * np.geomspace(0.6, 1 / 0.6, 2001)
        distance, coefficient, std = rings[["distance_m", "coefficient", "std"]].to_numpy(float).T
        misfit = (((vertical_spac(hertz, distance, trial[:, None]) - coefficient) / std) ** 2).sum(axis=1)
        weight = np.exp((misfit.min() - misfit) / 2)
        yield "rings", trial[misfit.argmin()] / true - 1, 0.05 < weight[trial < true].sum() / weight.sum() < 0.95


@check("Coverage of SPAC's intervals")
def spac_coverage():
    """Simulated records of 15 minutes, with a random Love share of 0.2-0.8 and up to 20 % of incoherent noise, on three
    layouts. Waves come from everywhere, from five directions, or from one sector 15° wide (standard deviation). A
    fourth wavefield gives 8 % of the power to a second, faster mode, and is counted apart. Records and truths come from
    our own simulator of plane waves, so this tests the statistics and not the theory. The second mode was added with
    the fourth wavefield in view, so its rows are no blind test.
    """
    rows = []
    cases = [(layout, field) for layout in _LAYOUTS for field in _FIELDS for _ in range(_RECORDS)]
    for seed, (layout, field) in enumerate(cases):
        points, frequency = _LAYOUTS[layout]
        outcomes = _outcomes(*_simulated(points, field, 2 * seed), frequency, seed)
        rows += [(layout, field, *outcome) for outcome in outcomes]
    table = pd.DataFrame(rows, columns=["layout", "field", "what", "error", "covered"])
    single = table[table["field"] != "a faster mode"]
    titles = {
        "rayleigh": "Rayleigh velocity",
        "love": "Love velocity",
        "share": "Love share",
        "rings": "Rayleigh velocity fitted to the vertical rows of spac.csv",
    }
    for what, title in titles.items():
        covered = single[single["what"] == what]["covered"]
        yield Row(
            f"Coverage: {title}", f"{100 * covered.mean():.0f} % of {covered.size}", "≥ 85 %", covered.mean() >= 0.85
        )
    for layout, group in table.query("field == 'a faster mode' and what == 'rayleigh'").groupby("layout", sort=False):
        covered = group["covered"]
        measured = f"{100 * covered.mean():.0f} % of {covered.size}"
        yield Row(
            f"Coverage with a faster mode: Rayleigh velocity, {layout}", measured, "≥ 80 %", covered.mean() >= 0.8
        )
    asked = sum(len(_LAYOUTS[layout][1]) for layout, field in cases if field != "a faster mode")
    for wave in ("rayleigh", "love"):
        found = (single["what"] == wave).sum()
        yield Row(f"{wave.capitalize()} velocities reported", f"{found} of {asked}", "≥ half", 2 * found >= asked)
    worst = single[single["what"] == "share"]["error"].abs().max()
    yield Row("Love share, worst error", f"{worst:.3f}", "≤ 0.1", worst <= 0.1, known_miss=worst < 0.11)
    lines = ["| Layout | Wavefield | Rayleigh | Love | Love share |", "| --- | --- | --- | --- | --- |"]
    for (layout, field), group in table.groupby(["layout", "field"], sort=False):
        parts = [group[group["what"] == what] for what in ("rayleigh", "love", "share")]
        cells = [f"{p['covered'].sum()} of {len(p)}; {100 * np.sqrt((p['error'] ** 2).mean()):.1f} %" for p in parts]
        lines.append(f"| {layout} | {field} | {' | '.join(cells)} |")
    yield "Intervals that hold the truth, and the root-mean-square error of the median:\n\n" + "\n".join(lines)
