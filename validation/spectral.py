import time
import tomllib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.studies.base import Context
from bayes_seis.studies.spectral.baseline import fit_power_law, separate
from bayes_seis.studies.spectral.example import Q0, Q_EXPONENT, wakayama
from bayes_seis.studies.spectral.inversion import invert
from bayes_seis.studies.spectral.observations import in_band, restricted, spare_records, tied_to_reference
from bayes_seis.studies.spectral.settings import SpectralSettings
from bayes_seis.studies.spectral.study import STUDY
from tests.support.networks import linear_case, settings_for
from validation.harness import Row, check, shared, time_row
from validation.spectral_networks import AT_5_HZ, FREQUENCY, network

CLIP_COUNTS = 2**22

# From the data's README: Qopen's results (Eulenfeld), by event as (Mw, corner in Hz), and by station.
QOPEN_SOURCES = {
    "38450263": (5.19, 1.47),
    "38538991": (4.20, 2.32),
    "38451079": (4.28, 2.25),
    "38445975": (4.26, 1.85),
    "38471103": (3.47, 3.55),
    "38483215": (3.28, 4.29),
    "38496551": (2.78, 7.34),
    "38489543": (2.94, 4.14),
}
QOPEN_HZ = (1.5, 3, 6, 12)
QOPEN_SITES = {
    "CI.CLC": (0.39, 0.49, 0.58, 0.81),
    "CI.MPM": (0.76, 0.60, 0.68, 0.68),
    "CI.CCC": (3.79, 3.22, 2.24, 2.03),
    "CI.TOW2": (2.13, 3.99, 3.36, 3.38),
    "CI.WRC2": (2.41, 3.20, 2.79, 2.78),
}


def _data():
    return shared() / "data/strong-motion/ridgecrest-2019"


def _case(**changes):
    """The Ridgecrest case as a dict, with its paths anchored."""
    case = tomllib.loads((shared() / "cases/spectral-ridgecrest.toml").read_text())
    case |= {key: str(shared() / "cases" / case[key]) for key in ("events", "stations", "spectra")}
    return {key: value for key, value in (case | changes).items() if value is not None}


def _prepared(case):
    return STUDY.prepare(SpectralSettings(**case), Context())


def _bootstrap(observations, by, count=200):
    """ln Q0 of least squares, over resampled events or stations."""
    rng, band = np.random.default_rng(0), in_band(observations.frequency, (2.8, 22.7))
    members = [np.flatnonzero(getattr(observations, by) == at) for at in range(getattr(observations, by).max() + 1)]
    values = []
    for _ in range(count):
        groups = [members[at] for at in rng.integers(len(members), size=len(members))]
        rows = np.concatenate(groups)
        columns = {name: getattr(observations, name)[rows] for name in ("distance", "event", "station")}
        columns[by] = np.repeat(np.arange(len(groups)), [len(group) for group in groups])
        # Q does not depend on the reference, and the mean of all stations is always there.
        sample = replace(
            observations,
            frequency=observations.frequency[band],
            ln_amplitude=observations.ln_amplitude[rows][:, band],
            reference=np.arange(len(observations.stations)),
            ln_floor=None,
            **columns,
        )
        values.append(np.log(fit_power_law(sample.frequency, separate(sample, 1).inverse_q)[0]))
    return np.exp(np.nanquantile(values, [0.05, 0.95]))


def _markdown(header, rows):
    return "\n".join(f"| {' | '.join(row)} |" for row in [header, ["---"] * len(header), *rows])


def _beside_qopen(tables):
    sources, rows = tables["sources"].astype({"event_id": str}).set_index("event_id"), []
    for event, (mw, corner) in QOPEN_SOURCES.items():
        row = sources.loc[event]
        ours = f"{row.fc_q50_hz:.2f} ({row.fc_q05_hz:.2f}-{row.fc_q95_hz:.2f})"
        ours = ours if row.status == "resolved" else f"{row.status} (over {row.fc_q05_hz:.1f})"
        magnitudes = f"{row.mw_q50:.2f} ({row.mw_q05:.2f}-{row.mw_q95:.2f})", f"{row.mw_baseline:.2f}", f"{mw:.2f}"
        rows.append([event, *magnitudes, ours, f"{row.fc_baseline_hz:.2f}", f"{corner:.2f}"])
    yield _markdown(
        ["Event", "Mw (5-95 %)", "Least squares", "Qopen", "fc in Hz (5-95 %)", "Least squares", "Qopen"], rows
    )
    sites, rows = tables["sites"].set_index("station"), []
    for station, values in QOPEN_SITES.items():
        curve = np.log(sites.loc[station, ["frequency_hz", *(f"amplification_q{q}" for q in ("05", "50", "95"))]])
        frequency, *levels = curve.to_numpy().T
        ours = np.exp([np.interp(np.log(QOPEN_HZ), frequency, level) for level in levels]).T
        rows.append(
            [station, *(f"{m:.2f} ({a:.2f}-{b:.2f}) / {v:.2f}" for (a, m, b), v in zip(ours, values, strict=True))]
        )
    yield _markdown(["Site (5-95 %) / Qopen", *(f"{frequency:g} Hz" for frequency in QOPEN_HZ)], rows)


@check("Source, path and site at Ridgecrest", quick=True)
def ridgecrest():
    """`cases/spectral-ridgecrest.toml`: 56 real events at 32 stations, with 1/R spreading. The bootstraps refit least
    squares 200 times. Qopen (Eulenfeld) fits envelopes, with a fall-off exponent of 2.58, so its values show the same
    trends and not the same numbers.
    """
    start = time.perf_counter()
    run = bs.run(shared() / "cases/spectral-ridgecrest.toml", out="out")
    yield time_row("Whole run", time.perf_counter() - start, 120)
    yield Row("Status", run.summary["status"], "converged", run.summary["status"] == "converged")
    path, reference = run.tables["path"], pd.read_csv(_data() / "lsq_path.csv")
    worst = (np.abs(path.inv_q_baseline - reference.inv_q) / reference.inv_q_se).max()
    yield Row("Baseline 1/Q against `lsq_path.csv`, largest difference", f"{worst:.2f} s.e.", "≤ 1", worst <= 1)
    at_8, expected = path.set_index("frequency_hz").loc[8], 93 * 8**0.73
    measured = f"{at_8.q_q50:.0f} ({at_8.q_q05:.0f}-{at_8.q_q95:.0f})"
    yield Row("Q at 8 Hz", measured, f"{expected:.0f} ± 20 %", abs(at_8.q_q50 / expected - 1) <= 0.2)
    unresolved = path.status == "unresolved"
    low = path.frequency_hz < 1.42
    met = unresolved[low].all() and path.q_q50[low].isna().all()
    yield Row("Q is marked unresolved up to", f"{path.frequency_hz[unresolved].max():g} Hz", "all to 1.4 Hz", met)
    q0, observations = run.summary["estimates"]["q0"], _prepared(_case()).data.observations
    yield Row("Q0: 5-50-95 %, and least squares", "{q05:.0f}-{q50:.0f}-{q95:.0f}; {baseline:.0f}".format(**q0))
    for by, bound in (("event", "≥ 0.5"), ("station", "")):
        low, high = _bootstrap(observations, by)
        ratio = (q0["q95"] - q0["q05"]) / (high - low)
        what = f"Width of Q0 over that of a bootstrap of {by}s ({low:.0f}-{high:.0f})"
        yield Row(what, f"{ratio:.2f}", bound, ratio >= 0.5 if bound else None)
    best, hertz = run.summary["estimates"]["q_best_known"], run.summary["metrics"]["q_best_known_hz"]
    yield Row(f"Q where it is best known, at {hertz:.3g} Hz", "{q50:.0f} ({q05:.0f}-{q95:.0f})".format(**best))
    yield Row("Checks of the fit", run.fit)
    yield Row("Selected path model", run.tables["path_models"].set_index("selected").loc[True, "name"])
    yield from _beside_qopen(run.tables)


@check("Least squares on the reference's own records", quick=True)
def same_records():
    """The Ridgecrest spectra without the 59 records that reach 2²² counts, against the three `lsq_*.csv` files, which
    another program computed. Each figure is the largest relative difference of any value.
    """
    records = pd.read_csv(_data() / "records.csv").query(f"peak_counts < {CLIP_COUNTS}")[["event_id", "station"]]
    pd.read_csv(_data() / "fas.csv.gz").merge(records).to_csv("unclipped.csv", index=False)
    tables = bs.run(_case(spectra=str(Path("unclipped.csv").resolve())), out="out").tables
    path, reference = tables["path"], pd.read_csv(_data() / "lsq_path.csv")
    pairs = {
        "1/Q": (path.inv_q_baseline, reference.inv_q),
        "Standard error of 1/Q": (path.inv_q_baseline_std, reference.inv_q_se),
        "Scatter": (path.sigma_ln_baseline, reference.sigma_ln),
    }
    for what, name, table, key, column in (
        ("Sites", "site", "sites", "station", "amplification_baseline"),
        ("Sources", "source", "source_spectra", "event_id", "amplitude_baseline_m_s"),
    ):
        theirs = pd.read_csv(_data() / f"lsq_{name}.csv", index_col=0, dtype={key: str})
        ours = tables[table].astype({key: str}).pivot(index=key, columns="frequency_hz", values=column)
        pairs[what] = ours.loc[theirs.index.astype(str)], theirs
    for what, pair in pairs.items():
        ours, theirs = (np.asarray(values) for values in pair)
        worst = np.nanmax(np.abs(ours / theirs - 1))
        yield Row(what, f"{worst:.3%}", "≤ 1 %", worst <= 0.01 and (np.isnan(ours) == np.isnan(theirs)).all())


@check("S-wave spectra from the Ridgecrest waveforms")
def waveforms():
    """Raw counts of 30 events, with StationXML and the catalogue's picks; missing arrivals are predicted. The settings
    are the reference's recipe, as on the [kind's page](spectral.md#from-waveforms-to-spectra), and every amplitude is
    compared with `fas.csv.gz`.
    """
    case = _case(
        spectra=None,
        files=[str(_data() / "waveforms/*.mseed")],
        inventory=str(_data() / "stations.xml.gz"),
        picks=str(_data() / "picks.csv"),
        window_s=[-1, 9],
        noise_gap_s=1.5,
        smoothing={"window": "konno-ohmachi", "bandwidth": 20},
        smooth="power",
        frequency_hz={"min": 0.5, "max": 32, "count": 25},
        clip_counts=CLIP_COUNTS,
    )
    run = bs.run(case, out="out")
    keys = ["event_id", "station", "component", "window"]
    ours, theirs = (pd.read_csv(path, index_col=keys) for path in ("out/spectra.csv", _data() / "fas.csv.gz"))
    difference = (ours / theirs.reindex(ours.index).to_numpy() - 1).abs().drop(columns="rhyp_km")
    for window in ("signal", "noise"):
        values = difference.xs(window, level="window").to_numpy()
        median, high = np.nanquantile(values, [0.5, 0.95])
        what = f"{window.capitalize()}, {len(values)} spectra: median difference (95th percentile)"
        yield Row(what, f"{median:.2%} ({high:.1%})", "≤ 3 %", median <= 0.03)
    yield Row("Status of the inversion", run.summary["status"], "converged", run.summary["status"] == "converged")


def _example(seed):
    """One simulated data set, read from its files, with the least sampling that counts as converged."""
    folder, files = Path("wakayama").resolve(), wakayama(seed)
    for name, content in files.items():
        write_file(folder / name, content)
    case = tomllib.loads(files["spectral.toml"]) | {"seed": seed, "sampler": {"target_ess": 400}}
    case |= {key: folder / case[key] for key in ("events", "stations", "picks")} | {"files": [folder / "waveforms"]}
    return _prepared(case), folder


def _inside(draws, truth):
    """Whether the 90 % and the 50 % interval hold each true value that is not NaN, shaped (2, values)."""
    rank = (draws < truth).mean(axis=0)[np.isfinite(truth)]
    return np.abs(np.ravel(rank) - 0.5) < [[0.45], [0.25]]


def _coverage_rows(hits):
    shares = {name: np.hstack(values).mean(axis=1) for name, values in hits.items()}
    for name, (wide, narrow) in shares.items():
        yield Row(f"{name}: 90 % (and 50 %) intervals", f"{wide:.1%} ({narrow:.0%})")
    pooled = {"every value": np.hstack([np.hstack(values) for values in hits.values()])[0].mean()}
    for how, share in (pooled | {"each kind of quantity alike": np.mean(list(shares.values()), axis=0)[0]}).items():
        yield Row(f"Pooled, counting {how}", f"{share:.1%}", "84-96 %", 0.84 <= share <= 0.96)


@check("Coverage over 100 simulated Wakayama data sets")
def coverage():
    """The example, with 100 seeds: Q = 20 f^0.9, fixed sites, new stress drops and new path-to-path scatter. Each set
    is 59 waveforms, which go through the whole analysis. Every interval counts, also those of corners outside the band,
    except the reference station's.
    """
    hits = {name: [] for name in ("Q0", "n", "Sites", "Mw", "Corner frequencies")}
    converged = plain = 0
    for seed in range(100):
        prepared, folder = _example(seed)
        observations = prepared.data.observations
        inversion = invert(prepared.settings, observations, Context())
        sources = pd.read_csv(folder / "truth_sources.csv", dtype={"event_id": str}).set_index("event_id")
        sources = sources.loc[list(observations.event_ids)]
        sites = pd.read_csv(folder / "truth_sites.csv").pivot(index="station", columns="frequency_hz")
        sites = sites.loc[list(observations.stations)].to_numpy(copy=True)
        sites[observations.reference] = sites[observations.station_counts == 0] = np.nan
        truth = {"q0": Q0, "q_exponent": Q_EXPONENT, "amplification": sites, "mw": sources.mw, "fc_hz": sources.fc_hz}
        for found, (name, value) in zip(hits.values(), truth.items(), strict=True):
            found.append(_inside(inversion.posterior.flat(name), np.asarray(value)))
        converged += inversion.posterior.converged
        plain += (inversion.selected.spreading, inversion.selected.kappa) == (1, 0)
    yield from _coverage_rows(hits)
    yield Row("Runs that converged", f"{converged} of 100", "100", converged == 100)
    yield Row("Runs that selected the true path model", f"{plain} of 100")


@check("Spectral inversion under a wrong model")
def wrong_model():
    """Twenty networks of 30 events and 14 stations have all of these at once: fall-offs of 1.6 to 2.8 and corners from
    Brune's to Boatwright's; double-couple radiation and directivity; 1 / Q that varies by 35 % in space; a reference
    that amplifies by up to 1.8, with a peak and a decay; and amplitudes lost below the noise. Spreading and kappa are
    the defaults, and the power law spans 2-25 Hz. The model's constants were set on other seeds of the same simulation.
    Scores are in ln units.
    """
    scores, lost = {name: [] for name in ("Moments", "Corner frequencies", "Q at 5 Hz", "Relative site terms")}, []
    for seed in range(20):
        truth = network(seed)
        observations = tied_to_reference(truth.observations)
        observations = restricted(observations, spare_records(observations) >= 3)
        given = {"spreading_exponent": "compare", "kappa_s": "compare", "sampler": {"target_ess": 400}}
        draws = invert(settings_for(q_band_hz=(1.9, 26), seed=seed, **given), observations, Context()).posterior.flat
        events, stations = (
            [int(name[1:]) for name in names] for names in (observations.event_ids, observations.stations)
        )
        columns = np.searchsorted(FREQUENCY, observations.frequency)
        pairs = (
            (draws("moment_n_m"), truth.moment[events]),
            (draws("fc_hz"), truth.corner[events]),
            (draws("inv_q")[:, columns == AT_5_HZ].clip(1e-6), np.array([1 / truth.q_at_5_hz])),
            (draws("amplification")[:, 1:], np.exp(truth.ln_site[stations][1:, columns])),
        )
        for found, (values, true) in zip(scores.values(), pairs, strict=True):
            bounds = np.log(np.quantile(values, [0.05, 0.95], axis=0) / true).reshape(2, -1)
            found.append(bounds[:, np.isfinite(bounds[0])])
        lost.append(1 - truth.observations.usable.mean())
    for name, found in scores.items():
        low, high = np.hstack(found)
        share, score = np.mean((low <= 0) & (high >= 0)), np.mean(high - low + 20 * (low.clip(0) - high.clip(None, 0)))
        text = f"{share:.1%} of {low.size}; width {np.mean(high - low):.2f}, score {score:.2f}"
        what = f"{name}: 90 % intervals that hold the truth"
        yield Row(what, text, "≥ 82 %", share >= 0.82)
    yield Row("Amplitudes lost below the noise", f"{min(lost):.0%} to {max(lost):.0%}")


@check("Spectral inversion of truths drawn from the priors")
def prior_coverage():
    """What `calibration` does, on the Wakayama paths with free spreading and kappa: 40 truths."""
    prepared, _ = _example(0)
    settings = prepared.settings.model_copy(update={"spreading_exponent": "infer", "kappa_s": "infer"})
    hits = {}
    for seed in range(40):
        data, truth = STUDY.simulate(settings, prepared.data, np.random.default_rng(seed), 1.0)
        posterior = invert(settings.model_copy(update={"seed": seed}), data.observations, Context()).posterior
        for name, value in truth.items():
            hits.setdefault(f"`{name}`", []).append(_inside(posterior.flat(name), value))
    yield from _coverage_rows(hits)


@check("The spectral posterior in a purely linear case", quick=True)
def linear():
    """With n, the spreading and the noise fixed and no departures, the problem is linear. Its exact posterior comes
    from the full design matrix of a network with gaps and correlated noise. Errors of means are in exact standard
    deviations.
    """
    for name, (mean_error, spread_error) in linear_case(target_ess=4000).items():
        yield Row(f"{name}: largest error of a mean", f"{mean_error:.3f}", "≤ 0.1", mean_error <= 0.1)
        yield Row(
            f"{name}: largest error of a standard deviation", f"{spread_error:.1%}", "≤ 6 %", spread_error <= 0.06
        )
