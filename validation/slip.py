from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.studies import get_study
from tests.support.slip_references import abic_error, sampler_error
from validation.harness import Row, check, shared

ANSWERS = {"baseline": ("baseline", "slip_baseline_m"), "posterior median": ("q50", "slip_q50_m")}
PLACE = ["along_strike_km", "down_dip_km"]


def _data(name):
    return shared() / "data/finite-fault" / name


def _run(case, out="out", **overrides):
    return bs.run(shared() / f"cases/{case}.toml", out=out, overrides=overrides, track=False)


def _interval(run, name):
    return "{q50:.3g} ({q05:.3g} to {q95:.3g})".format(**run.summary["estimates"][name])


def _holds_row(what, run, name, value):
    estimate = run.summary["estimates"][name]
    return Row(what, _interval(run, name), f"holds {value:.3g}", estimate["q05"] <= value <= estimate["q95"])


def _moment_rows(run, expected, tolerance):
    yield Row("Status", run.status, "converged", run.status == "converged")
    for answer, (key, _) in ANSWERS.items():
        moment = run.summary["estimates"]["moment_n_m"][key]
        bound = f"{expected:.3g} ± {tolerance:.0%}"
        yield Row(f"Moment, {answer}", f"{moment:.3g} N m", bound, abs(moment / expected - 1) <= tolerance)


def _patch(table, column):
    strong = table[table[column] >= 0.8 * table[column].max()]
    return np.average(strong[PLACE], axis=0, weights=strong[column])


def _laquila_rows(run):
    yield from _moment_rows(run, 3.1e18, 0.2)
    reference, slip = pd.read_csv(_data("laquila-2009/reference_slip_1d.csv")), run.tables["slip"]
    for answer, (_, column) in ANSWERS.items():
        distance = np.linalg.norm(_patch(slip, column) - _patch(reference, "slip_m"))
        yield Row(f"Main patch from the reference's, {answer}", f"{distance:.1f} km", "≤ 4 km", distance <= 4)
        peaks = slip.loc[slip[column].idxmax(), PLACE] - reference.loc[reference["slip_m"].idxmax(), PLACE]
        yield Row(f"Largest subfault from the reference's, {answer}", f"{np.hypot(*peaks):.1f} km")


@check("Slip: the L'Aquila earthquake", quick=True)
def laquila():
    """Nine filtered records, against LinSlipInv's solution with 1D Green's functions (Gallovič, Imperatori and Mai). A
    model's main patch is the slip-weighted centre of the cells with at least 80 % of its peak slip. The prior's weights
    and the count of independent data were chosen with this case and SIV in view, and the posterior's errors with this
    one, so neither is a blind test.
    """
    run = _run("slip-laquila", **{"sampler.target_ess": 400})
    yield from _laquila_rows(run)
    explained = run.summary["metrics"]["variance_reduction"]
    yield Row("Weighted variance reduction", f"{explained:.3f}", "≥ 0.85", explained >= 0.85)


@check("Slip: L'Aquila from unfiltered records")
def laquila_unfiltered():
    """The same, from six raw accelerograms and two 10 Hz GPS records."""
    run = _run(
        "slip-laquila",
        files=[str(_data("laquila-2009/acceleration.mseed"))],
        quantity="acceleration",
        more_records=[{"files": [str(_data("laquila-2009/gps_displacement.mseed"))], "quantity": "displacement"}],
        **{"fit.records_are_filtered": False},
    )
    yield from _laquila_rows(run)
    yield Row("Weighted variance reduction", f"{run.summary['metrics']['variance_reduction']:.3f}")


@check("Slip: L'Aquila with InSAR")
def laquila_insar():
    """The records and two Envisat interferograms with their covariances, and then the interferograms alone. The
    variance reductions are the baseline's, on the stated fault.
    """
    run = _run("slip-laquila-joint")
    yield from _moment_rows(run, 3.1e18, 0.25)
    for name, least in (("waveforms", 0.8), ("ascending", 0.85), ("descending", 0.85)):
        explained = run.summary["metrics"][f"variance_reduction_{name}"]
        yield Row(f"Variance reduction, {name}", f"{explained:.3f}", f"≥ {least}", explained >= least)
    alone = _run("slip-laquila-joint", "alone", files=None, stations=None, windows=None, fit=None)
    yield Row("InSAR alone: status", alone.status, "converged", alone.status == "converged")
    yield Row("InSAR alone: moment, N m", _interval(alone, "moment_n_m"))


@check("Slip: Parkfield from GNSS")
def parkfield():
    """The 14 offsets of Houlié, Dreger and Kim (2014), which come with no errors. The plane and the layers are those of
    Custódio et al. (2005), in subfaults of 4 by 3 km. Three published models have moments of 1.1 to 1.8e18 N m.
    """
    model = bs.read_fsp(_data("slip-model-files/s2004PARKFI01CUST.fsp"))
    model.layers.to_csv("crust.csv", index=False)
    fault = {"strike_deg": 140, "dip_deg": 87, "length_km": 40, "width_km": 15, "hypocentre_on_fault_km": [30.5, 7.8]}
    settings = {
        "kind": "slip",
        "model": "crust.csv",
        "hypocentre": {"latitude": model.latitude, "longitude": model.longitude, "depth_km": model.depth_m / 1e3},
        "fault": fault | {"subfault_km": [4, 3], "rake_deg": 180, "rake_within_deg": 30},
        "statics": [{"type": "gnss", "file": str(_data("parkfield-2004-gnss/Houlie_et_al_2014.txt")), "name": "gnss"}],
    }
    run = bs.run(settings, out="out", track=False)
    moment = run.summary["estimates"]["moment_n_m"]
    yield Row("Status", run.status, "converged", run.status == "converged")
    meets = moment["q05"] <= 1.8e18 and moment["q95"] >= 1.1e18
    yield Row("Moment, N m", _interval(run, "moment_n_m"), "meets 1.1-1.8e18", meets)
    yield Row("Variance reduction", f"{run.summary['metrics']['variance_reduction']:.3f}")


@check("Slip: the benchmark SIV inv1")
def siv():
    """Forty simulated records of a dynamic rupture whose moment and peak slip are known (Mai et al. 2016). The
    reference slip is LinSlipInv's solution, averaged over our subfaults. The records begin about 0.3 s before the
    windows open, and the true dip is 80°. The case as written was in view when the prior was chosen.
    """
    cells = pd.read_csv(_data("siv-inv1/reference_slip.csv"))
    for what, dip in (("As written", 80), ("Dip 74°", 74)):
        run = _run("slip-siv", f"dip-{dip}", **{"fault.dip_deg": dip, "sampler.target_ess": 400})
        slip = run.tables["slip"]
        offsets = np.abs(slip[PLACE].to_numpy()[:, None] - cells[PLACE].to_numpy())
        overlap = np.clip(slip[["length_km", "width_km"]].to_numpy()[:, None] / 2 + 0.5 - offsets, 0, 1).prod(axis=-1)
        reference = overlap @ cells["slip_m"].to_numpy() / overlap.sum(axis=1)
        yield Row(f"{what}: status", run.status, "converged", run.status == "converged")
        yield _holds_row(f"{what}: moment, N m", run, "moment_n_m", 1.06e19)
        yield _holds_row(f"{what}: peak slip, m", run, "peak_slip_m", 1.8)
        yield Row(f"{what}: change of dip, degrees", _interval(run, "dip_change_deg"))
        baseline, median = (np.corrcoef(reference, slip[column])[0, 1] for _, column in ANSWERS.values())
        yield Row(f"{what}: correlation with the reference", f"{median:.3f}", "≥ 0.85", median >= 0.85)
        moment, peak = (run.summary["estimates"][name]["baseline"] for name in ("moment_n_m", "peak_slip_m"))
        yield Row(f"{what}: baseline's moment, peak, correlation", f"{moment:.3g} N m, {peak:.2f} m, {baseline:.3f}")


@check("Slip: ABIC and the sampler against brute force", quick=True)
def brute_force():
    """ABIC is compared with the normal density of the data, maximised numerically over the noise. The sampler's
    quantiles of slip on four subfaults are compared with a million weighted draws from the prior.
    """
    for data in (20, 90):
        error = abic_error(8, 5, data)
        yield Row(f"Error of ABIC, 40 unknowns and {data} data", f"{error:.0e}", "≤ 1e-6", error <= 1e-6)
    error = sampler_error()
    yield Row("Error of the quantiles", f"{error:.3f} deviations", "≤ 0.15", error <= 0.15)


@check("Slip: a synthetic earthquake of Chi-Chi's size")
def chi_chi():
    """The example `chi-chi`: 5,408 unknowns on a curved fault, and 31 stations in three layered models. Its records
    come from nine times as many subfaults with other windows, and have noise; the layers and the fault's shape are the
    true ones.
    """
    for name, content in get_study("slip").examples["chi-chi"]().items():
        write_file(Path(name), content)
    run, truth = bs.run("slip.toml", out="out", track=False), pd.read_csv("truth.csv")
    slip, true = run.tables["slip"], truth["slip_m"]
    yield from _moment_rows(run, truth["moment_n_m"].sum(), 0.15)
    for answer, (_, column) in ANSWERS.items():
        yield Row(f"Correlation with the truth, {answer}", f"{np.corrcoef(true, slip[column])[0, 1]:.3f}")
    held = true.between(slip["slip_q05_m"], slip["slip_q95_m"])
    yield Row("Subfaults whose 90 % interval holds the truth", f"{held.mean():.0%}", "≥ 84 %", held.mean() >= 0.84)
    yield _holds_row("Peak slip, m", run, "peak_slip_m", true.max())
    yield replace(_holds_row("Front, km/s", run, "front_velocity_km_s", 2.0), known_miss=True)


@check("Slip: .fsp files of SRCMOD and the USGS", quick=True)
def fsp_files():
    """Subfaults, windows, peak slip in m and the stated moment in N m, against the values in the files."""
    stated = {
        "s2016NORCIA01PIZZ": (390, 31, 2.8488, 7.1e18),
        "s2004PARKFI01CUST": (189, 0, 0.5175, 1.36e18),
        "1000dyad": (270, 0, 2.686, 2.766e19),
        "p000714t": (195, 0, 5.373, 2.195e21),
    }
    for name, expected in stated.items():
        model = bs.read_fsp(_data(f"slip-model-files/{name}.fsp"))
        found = (*model.window_slip_m.shape, model.subfaults["slip_m"].max(), model.moment_n_m)
        listed = (", ".join(f"{value:.4g}" for value in values) for values in (found, expected))
        yield Row(name, *listed, bool(np.allclose(found, expected, rtol=3e-4)))
