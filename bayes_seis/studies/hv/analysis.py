"""The mean curve, its peak and the SESAME criteria, as tables, warnings and a report.

A warning names any station whose peak lies a factor of 1.25 from that of the mean.
"""

import re
from dataclasses import asdict
from functools import partial

import numpy as np
import pandas as pd

from bayes_seis.core.arrays import Array
from bayes_seis.formats.hv_curves import RatioCurve, geopsy_hv_text, hv_table
from bayes_seis.measure.exclusion import EXCLUDED, within
from bayes_seis.measure.hv.curve import AZIMUTHS, HvCurve, mean_curve, peak_draws, peak_index, tally
from bayes_seis.measure.hv.sesame import Criterion, sesame_criteria, verdicts
from bayes_seis.measure.hv.spectra import WindowRatios
from bayes_seis.studies.base import Context, Estimate, Plot, Result, Section
from bayes_seis.studies.exclude import excluded_section, excluded_table
from bayes_seis.studies.hv import figures
from bayes_seis.studies.hv.checks import steady_peak
from bayes_seis.studies.hv.prepare import HvData
from bayes_seis.studies.hv.settings import HvSettings
from bayes_seis.studies.records import listing

# Stations whose peaks differ by more than this factor from the mean curve's do not share one ground.
_SAME_SITE = 1.25
_FEW_WINDOWS = {"microtremor": 10, "earthquake": 3}


def analyse(settings: HvSettings, data: HvData, context: Context) -> Result:
    """Average the windows that `prepare` measured."""
    average = partial(mean_curve, frequency=data.frequency, horizontal=settings.horizontal, band=settings.peak_band_hz)
    curve = average(data.stations)
    resolving = [station for station in data.stations if np.isfinite(station.ln_ratio[station.kept]).any()]
    each = {station.station: average([station]) for station in resolving}
    draws = peak_draws(data.stations, data.frequency, settings.peak_band_hz, settings.seed)
    f0 = Estimate.from_draws(draws, curve.f0) if np.isfinite(curve.f0) else None
    criteria = {name: _criteria(settings, own) for name, own in each.items()}
    tables = _tables(settings, data, curve, each, criteria)
    files = {"hv.hv": geopsy_hv_text(_ratio(settings, curve), curve.window_peaks)}
    if len(each) > 1:
        for name, own in each.items():
            files[f"hv_{re.sub(r'[^A-Za-z0-9-]', '_', name)}.hv"] = geopsy_hv_text(
                _ratio(settings, own), own.window_peaks
            )
    metrics = _metrics(settings, data, curve)
    return Result(
        "done",
        _headline(settings, metrics, f0, criteria),
        {"f0_hz": f0} if f0 else {},
        metrics,
        [*_curve_warnings(settings, data, curve), *_peak_warnings(settings, curve, each, criteria)],
        [*_sections(settings, data, curve, each, f0), *excluded_section(settings.exclude)],
        tables | excluded_table(settings.exclude, data.removed),
        files,
        fit_checks=steady_peak(resolving, data.frequency, settings.peak_band_hz, settings.seed) if f0 else [],
    )


def _criteria(settings: HvSettings, curve: HvCurve) -> list[Criterion]:
    if settings.source != "microtremor" or settings.window_s is None or np.isnan(curve.f0):
        return []
    return sesame_criteria(curve, settings.window_s, settings.peak_band_hz)


def _ratio(settings: HvSettings, curve: HvCurve) -> RatioCurve:
    columns = (values[curve.count > 0] for values in (curve.frequency, curve.hv, curve.sigma_ln, curve.count))
    frequency, hv, sigma, count = columns
    smoothing = settings.smoothing
    return RatioCurve(frequency, hv, sigma, count, settings.horizontal, smoothing.window, smoothing.bandwidth)


def _peak(settings: HvSettings, curve: HvCurve) -> dict[str, float]:
    """The row of the curve at its peak or, if it has none, at its highest point."""
    at = int(peak_index(curve.frequency, curve.hv, settings.peak_band_hz))
    at = at if at > 0 else int(np.nanargmax(curve.hv))
    return {"peak_hz": float(curve.frequency[at]), "peak_amplitude": float(curve.hv[at])}


def _metrics(settings: HvSettings, data: HvData, curve: HvCurve) -> dict[str, float]:
    kept = sum(int(station.kept.sum()) for station in data.stations)
    metrics = _peak(settings, curve) | {
        "stations": len(data.stations),
        "windows_kept": kept,
        "windows_rejected": sum(station.start.size for station in data.measured) - kept,
    }
    peaks = np.log(curve.window_peaks[np.isfinite(curve.window_peaks)])
    if peaks.size > 1:
        metrics |= {"window_peak_hz": float(np.exp(peaks.mean())), "window_peak_sigma_ln": float(peaks.std(ddof=1))}
    return metrics


def _tables(
    settings: HvSettings, data: HvData, curve: HvCurve, each: dict[str, HvCurve], criteria: dict[str, list[Criterion]]
) -> dict[str, pd.DataFrame]:
    known = curve.count > 0
    tables = {
        "hv": hv_table(_ratio(settings, curve)).assign(hv_of_powers=curve.hv_of_powers[known]),
        "stations": pd.DataFrame([_station_row(settings, station, each, criteria) for station in data.measured]),
        "windows": pd.concat([_window_rows(settings, station) for station in data.measured], ignore_index=True),
    }
    if np.isfinite(curve.azimuthal).any():
        azimuth, frequency = np.meshgrid(AZIMUTHS, curve.frequency[known], indexing="ij")
        columns = {"azimuth_deg": azimuth, "frequency_hz": frequency, "hv_of_powers": curve.azimuthal[:, known]}
        tables["azimuthal"] = pd.DataFrame({name: values.ravel() for name, values in columns.items()})
    if rows := [{"station": name, **asdict(test)} for name, tests in criteria.items() for test in tests]:
        tables["sesame"] = pd.DataFrame(rows)
    return tables


def _station_row(
    settings: HvSettings, station: WindowRatios, each: dict[str, HvCurve], criteria: dict[str, list[Criterion]]
) -> dict[str, object]:
    name = station.station
    row: dict[str, object] = {"station": name, "windows_kept": int(station.kept.sum()), "windows": station.start.size}
    if name in each:
        row |= {"f0_hz": each[name].f0, "peak_amplitude": _peak(settings, each[name])["peak_amplitude"]}
    if criteria.get(name):
        row |= dict(zip(("reliable", "clear_peak"), verdicts(criteria[name]), strict=True))
    return row


def _window_rows(settings: HvSettings, station: WindowRatios) -> pd.DataFrame:
    start = np.datetime_as_string((station.start * 1000).round().astype("datetime64[ms]"), timezone="UTC")
    events = {"event_id": station.events} if settings.source == "earthquake" else {}
    columns = {"start_time": start, "duration_s": station.duration, "rejected_by": station.rejected}
    return pd.DataFrame({"station": station.station, **events, **columns})


def _headline(
    settings: HvSettings, metrics: dict[str, float], f0: Estimate | None, criteria: dict[str, list[Criterion]]
) -> str:
    what = "windows" if settings.source == "microtremor" else "earthquake records"
    basis = f"The mean H/V of {metrics['windows_kept']} {what} at {metrics['stations']} station(s)"
    if f0 is None:
        return f"{basis} has no peak."
    interval = "" if f0.q05 is None else f" (5-95 %: {f0.q05:.3g} to {f0.q95:.3g} Hz)"
    text = f"{basis} peaks at {f0.baseline:.3g} Hz{interval}, where it is {metrics['peak_amplitude']:.3g}."
    if judged := [verdicts(tests) for tests in criteria.values() if tests]:
        reliable, clear = np.sum(judged, axis=0)
        if len(criteria) > 1:
            return f"{text} By the SESAME criteria, {reliable} curves are reliable and {clear} have a clear peak."
        words = "reliable" if reliable else "not reliable", "clear" if clear else "not clear"
        return f"{text} By the SESAME criteria, the curve is {words[0]} and the peak is {words[1]}."
    return text


def _span(frequency: Array) -> str:
    return f"{frequency.size} of the frequencies, between {frequency[0]:.3g} and {frequency[-1]:.3g} Hz"


def _curve_warnings(settings: HvSettings, data: HvData, curve: HvCurve) -> list[str]:
    warnings = []
    lacking = curve.count == 0
    for rule in settings.exclude:
        if rule.frequency_hz is not None:
            lacking &= ~within(rule.frequency_hz, curve.frequency)
    if lacking.any():
        warnings.append(
            f"{_span(curve.frequency[lacking])}, are left out: they are too low for the windows, too high for "
            "the sampling rate, or too close to the noise."
        )
    if curve.count.max() < _FEW_WINDOWS[settings.source]:
        warnings.append(f"The curve rests on only {curve.count.max()} window(s), so its scatter is poorly known.")
    for station in data.stations:
        rules = set(station.rejected)
        if station.kept.mean() < 0.5 or rules - {"", "sta-lta", EXCLUDED}:
            kept = f"{station.kept.sum()} of {station.kept.size}"
            warnings.append(f"{station.station} keeps {kept} windows: {tally([station])}. windows.csv lists them.")
    return warnings


def _peak_warnings(
    settings: HvSettings, curve: HvCurve, each: dict[str, HvCurve], criteria: dict[str, list[Criterion]]
) -> list[str]:
    if np.isnan(curve.f0):
        return ["The curve has no peak in the band, so there is no f0; peak_hz is only its highest point."]
    warnings = []
    highest, amplitude = int(np.nanargmax(curve.hv)), _peak(settings, curve)["peak_amplitude"]
    if settings.peak_band_hz is None and curve.hv[highest] > amplitude:
        warnings.append(
            f"The curve is higher at its end, at {curve.frequency[highest]:.3g} Hz, than at its peak. "
            "Widen `frequency_hz` to see whether a peak lies beyond; wind and tilt also raise low frequencies."
        )
    if amplitude < 2 * (np.sqrt(2) if settings.horizontal == "total" else 1):
        warnings.append(f"The peak is only {amplitude:.2g} high, which is weak evidence of a resonance.")
    if unreliable := [name for name, tests in criteria.items() if tests and not verdicts(tests)[0]]:
        warnings.append(f"By the SESAME criteria, the curve of {listing(unreliable)} is not reliable: see sesame.csv.")
    if apart := [name for name, own in each.items() if abs(np.log(own.f0 / curve.f0)) > np.log(_SAME_SITE)]:
        warnings.append(
            f"The peak at {listing(f'{name} ({each[name].f0:.3g} Hz)' for name in apart)} is far from the mean's. "
            "A mean suits stations on the same ground: choose them with `only_stations`, or read stations.csv."
        )
    return warnings


def _sections(
    settings: HvSettings, data: HvData, curve: HvCurve, each: dict[str, HvCurve], f0: Estimate | None
) -> list[Section]:
    caption = "The mean curve and its scatter over the windows kept and rejected, with the interval of its peak."
    plots = [Plot("hv", partial(figures.curve_figure, curve, data.measured, f0), caption)]
    if len(each) > 1:
        plots.append(Plot("stations", partial(figures.stations_figure, curve, each), "Each station's mean curve."))
    text = (
        "hv is the geometric mean of the windows' ratios, and sigma_ln their scatter. hv_of_powers is the root of the "
        "ratio of mean powers, which diffuse-field theory predicts. The interval of f0 is that of the mean curve's "
        "peak, given these windows; the peaks of single windows scatter more widely."
    )
    tables = ["stations", *(["sesame"] if len(each) == 1 and _criteria(settings, curve) else [])]
    if settings.source == "microtremor":
        caption = "H/V of each window against time. Marks along the top show the windows that a rule rejected."
        checks = [Plot("time", partial(figures.time_figure, data.frequency, data.measured), caption)]
    else:
        caption = "The first records, with the windows of signal and of noise."
        checks = [Plot("records", partial(figures.records_figure, data.shown), caption)] if data.shown else []
    if np.isfinite(curve.azimuthal).any() and curve.frequency.size > 1:
        caption = "H/V of one horizontal direction. A peak that turns with azimuth points to slopes or a nearby source."
        checks.append(Plot("azimuth", partial(figures.azimuth_figure, curve), caption))
    return [Section("H/V", text, plots, tables), Section("Windows and directions", plots=checks)]
