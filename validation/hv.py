from functools import partial

import numpy as np
import pandas as pd
from obspy import UTCDateTime

import bayes_seis as bs
from bayes_seis.measure.hv.curve import mean_curve, peak_draws
from bayes_seis.measure.hv.earthquakes import cut_for, earthquake_window
from bayes_seis.measure.hv.microtremors import Rejection, microtremor_windows
from bayes_seis.measure.hv.spectra import Spectra, join
from bayes_seis.measure.smoothing import smooth, smoothing_matrix
from bayes_seis.studies.hv import example
from validation.harness import Row, check, shared


def _misfit(curve, frequency, reference, column="hv"):
    """The median and the largest relative difference of a column from a reference curve, in %."""
    curve = curve[curve["frequency_hz"].between(0.999 * frequency[0], 1.001 * frequency[-1])]
    errors = 100 * np.abs(curve[column] / np.interp(curve["frequency_hz"], frequency, reference) - 1)
    return np.median(errors), np.max(errors)


def _near(what, value, target, percent, unit=""):
    return Row(what, f"{value:.3g}{unit}", f"{target:g}{unit} ± {percent} %", abs(value / target - 1) <= percent / 100)


@check("H/V of real and simulated records", quick=True)
def cases():
    """Wellington is compared with Geopsy's curve for the same record and settings, Cottonwood Creek with hvsrpy's, and
    the SESAME simulation with the quarter-wavelength frequency of its model.
    """
    data = shared() / "data/microtremor"
    results = {
        name: bs.run(shared() / f"cases/hv-{name}.toml", out=name) for name in ("wellington", "cottonwood", "sesame")
    }
    metrics = {name: result.summary["metrics"] for name, result in results.items()}
    geopsy = bs.read_hv_curve(data / "hv-records/wellington/UT_STN11_c050.hv")
    curve = results["wellington"].tables["hv"]
    median, worst = _misfit(curve, geopsy.frequency, geopsy.ratio)
    yield Row("Wellington: median difference from Geopsy", f"{median:.2f} %", "≤ 1 %", median <= 1)
    yield Row("Wellington: largest difference", f"{worst:.2f} %", "≤ 4 %", worst <= 4)
    median, _ = _misfit(curve, geopsy.frequency, geopsy.sigma_ln, "sigma_ln")
    yield Row("Wellington: median difference in `sigma_ln`", f"{median:.2f} %")
    yield _near("Cottonwood Creek: peak", metrics["cottonwood"]["peak_hz"], 4.12, 5, " Hz")
    hvsrpy = bs.read_hv_curve(data / "ehvr-cottonwood-creek/ehvr_hvsrpy.csv")
    median, worst = _misfit(results["cottonwood"].tables["hv"], hvsrpy.frequency, hvsrpy.ratio)
    yield Row("Cottonwood Creek: median and largest difference from hvsrpy", f"{median:.2f} %, {worst:.2f} %")
    yield _near(f"SESAME, {metrics['sesame']['stations']:g} stations: peak", metrics["sesame"]["peak_hz"], 2, 5, " Hz")


@check("H/V of S waves", quick=True)
def s_waves():
    """Thirty Ridgecrest earthquakes at CI.WMF, in 10 s windows with Konno-Ohmachi smoothing of b = 20. The reference
    was computed separately from 56 events. Frequencies are 19 % apart, so the peak's bound asks only for the same one.
    The last row compares our own runs with picks and without.
    """
    folder = shared() / "data/strong-motion/ridgecrest-2019"
    experiment = {
        "kind": "hv",
        "source": "earthquake",
        "files": [str(folder / "waveforms")],
        "only_stations": ["CI.WMF"],
        "window_s": 10,
        "frequency_hz": {"min": 0.5, "max": 32, "count": 25},
        "smoothing": {"window": "konno-ohmachi", "bandwidth": 20},
    }
    picked, estimated = (
        bs.run(experiment | {"picks": str(folder / "picks.csv")}, out="picked"),
        bs.run(experiment, out="estimated"),
    )
    yield _near("Peak", picked.summary["metrics"]["peak_hz"], 2.0, 5, " Hz")
    yield _near("Peak amplitude", picked.summary["metrics"]["peak_amplitude"], 6.3, 10)
    median, worst = _misfit(estimated.tables["hv"], *picked.tables["hv"][["frequency_hz", "hv"]].T.values)
    yield Row(
        "Without picks: median and largest difference", f"{median:.1f} %, {worst:.1f} %", "median ≤ 5 %", median <= 5
    )


def _coverage(label, stations, spectra, theory):
    frequency, lines = spectra.frequency, np.linspace(0.1, 20, 4000)
    truth = np.sqrt(smooth(theory(lines) ** 2, smoothing_matrix(lines, frequency, spectra.window, spectra.bandwidth)))
    pooled = mean_curve([join(stations)], frequency, spectra.horizontal)
    intervals = np.array([np.nanquantile(peak_draws([one], frequency, None, 0), [0.05, 0.95]) for one in stations])
    share = 100 * np.mean((intervals[:, 0] <= pooled.f0) & (pooled.f0 <= intervals[:, 1]))
    yield Row(f"{label}: 90 % intervals of f0 that cover", f"{share:.0f} %", "≥ 85 %", share >= 85)
    band = frequency < 10
    usual, powers = (100 * np.median((values / truth - 1)[band]) for values in (pooled.hv, pooled.hv_of_powers))
    yield Row(f"{label}: median bias of `hv`", f"{usual:+.1f} %")
    yield Row(f"{label}: median bias of `hv_of_powers`", f"{powers:+.1f} %", "within 3 %", abs(powers) <= 3)


@check("H/V: coverage of f0, and bias")
def coverage():
    """The examples' site is simulated 200 times for each source. The interval of `f0_hz` should cover the peak of the
    mean of all 200. Bias is against the smoothed theoretical curve, from 0.5 to 10 Hz. That peak comes from the same
    estimator, so coverage tests the interval's width and cannot show a bias. The simulation follows our own theory,
    which is not tested here.
    """
    frequency = np.geomspace(0.5, 15, 150)
    spectra, whole = Spectra(frequency), example.simulated_microtremors(200 * 900, seed=0)
    parts = (whole.cut(whole.start + 900 * at, whole.start + 900 * (at + 1)) for at in range(200))
    stations = [microtremor_windows(part, 40.96, spectra, Rejection()) for part in parts]
    yield from _coverage("15 minutes of microtremors", stations, spectra, example.site_microtremor_hv)
    spectra, random = Spectra(frequency, window="konno-ohmachi", bandwidth=40), np.random.default_rng(0)

    def event(number):
        motion, p, s = example.simulated_earthquake(number, random)
        return earthquake_window(motion, str(number), cut_for(motion, p, s, 20), spectra, 3)

    stations = [join([event(number) for number in range(5)]) for _ in range(200)]
    yield from _coverage("Five earthquakes", stations, spectra, partial(bs.earthquake_hv, example.SITE))


# Patterns under strong-motion/formats, with each trace's samples, rate and peak in m/s².
_HEADERS = {
    "cwa/TCU049*": (18000, 200, [1.77985, 2.41960, 2.73374]),
    "cwa/2-EGF.dat": (6000, 50, [0.07118, 0.04546, 0.05025]),
    "cwa/1-ANP.dat": (11000, 100, [0.00595, 0.00944, 0.00944]),
    "peer/*": (7999, 200, np.array([0.3585328, 0.3265995]) * 9.80665),
    "esm/*": (19128, 200, [0.00300022, 0.00359017, 0.00202093]),
}
_RECORDS = (
    *("*.mseed", "*.miniseed", "*.sac", "*.saf", "*.gcf", "*.[AVv][Tt]2", "*.ASC", "*.acc.gz"),
    *("cwa/*", "nied-made-up/*", "original/*"),
)


def _peaks(stream):
    return np.array([np.abs(trace.data).max() for trace in stream])


@check("Reading records", quick=True)
def records():
    """Every record of the reference data is compared with what its header, or its authors' table, states. The readers
    were written with these files in view.
    """
    data = shared() / "data"
    paths = sorted({path for pattern in _RECORDS for path in data.rglob(pattern)})
    formats = [bs.read_records(path)[0].stats._format for path in paths]
    yield Row("Files that open", f"{len(formats)}, in {len(set(formats))} formats", "all", len(formats) > 200)
    folder = data / "strong-motion/formats"
    for pattern, (count, rate, peaks) in _HEADERS.items():
        stream = bs.read_records(folder / pattern)
        sized = all((trace.stats.npts, trace.stats.sampling_rate) == (count, rate) for trace in stream)
        error = np.abs(_peaks(stream) / peaks - 1).max()
        yield Row(f"`{pattern}`: error of the peaks", f"{error:.0e}", "≤ 1e-6", sized and error <= 1e-6)
    nied = bs.read_records(folder / "nied-made-up")
    stated = [float(path.read_text().splitlines()[14][18:]) for path in sorted(folder.glob("nied-made-up/*"))]
    error = np.abs(100 * _peaks(nied) - stated).max()
    timed = all((trace.stats.starttime, len(trace)) == (UTCDateTime(2019, 12, 31, 23, 59, 50), 3000) for trace in nied)
    yield Row("K-NET and KiK-net: error of the peaks", f"{error:.4f} gal", "≤ 0.0005 gal", timed and error <= 5e-4)
    table = pd.read_csv(data / "strong-motion/chihshang-2022/records.csv")
    taiwan = bs.read_records([data / f"strong-motion/chihshang-2022/{name}.gz" for name in table["fname_acc"]])
    error = np.abs(_peaks(taiwan) - table["PGA"]).max()
    named = [(trace.stats.station, trace.stats.channel[-1], len(trace)) for trace in taiwan]
    named = named == list(zip(table["station"], table["component"], table["npt"], strict=True))
    yield Row("Chihshang, 60 files: error of PGA", f"{error:.0e} m/s²", "≤ 1e-5 m/s²", named and error <= 1e-5)
    yield from _copies(data / "microtremor/hv-records")


def _copies(folder):
    options = {"frequency": np.geomspace(0.3, 20, 400), "duration": 60, "smoothing": "konno-ohmachi", "bandwidth": 40}
    expected = dict.fromkeys(("mseed_individual", "sac_big_endian", "sac_little_endian"), (4.33, 0.706))
    for pattern, (amplitude, f0) in (expected | {"saf/*.saf": (3.72, 12.4)}).items():
        curve = bs.measure_hv(bs.read_records(folder / pattern), reject=(), **options)
        met = abs(curve.hv.max() / amplitude - 1) <= 0.01 and abs(curve.f0 / f0 - 1) <= 0.01
        yield Row(
            f"`{pattern}`: H/V peak",
            f"{curve.hv.max():.2f} at {curve.f0:.3g} Hz",
            f"{amplitude} at {f0} Hz, ± 1 %",
            met,
        )
