"""The estimates, tables, warnings and report of an inversion."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from bayes_seis.inference.posterior import Posterior
from bayes_seis.physics.moment_tensor import kagan_angle
from bayes_seis.physics.spectra import moment_magnitude
from bayes_seis.studies.base import Estimate, Plot, Result, Section
from bayes_seis.studies.diagnostics import diagnostics_section, sampling_status, sampling_warnings
from bayes_seis.studies.intervals import (
    interval_columns,
    interval_phrase,
    quantile_columns,
)
from bayes_seis.studies.records import listing
from bayes_seis.studies.slip import fault_figures, figures
from bayes_seis.studies.slip.assumptions import FRONT
from bayes_seis.studies.slip.exports import exported_files
from bayes_seis.studies.slip.outcome import Outcome, catalogue_order
from bayes_seis.studies.slip.prediction import selected_model

if TYPE_CHECKING:
    import xarray as xr

_COMPONENTS = ["rr", "tt", "pp", "rt", "rp", "tp"]
_POOR_FIT = 0.5
_LATE_FRONT_GAIN = 0.25
_REVERSED_MISFIT = 0.6  # of that with the sign as it is
_SURPRISE = 3.0  # standard deviations
_UNREPORTED = ("slip_m", "moment_tensor_n_m")

_MOMENTS_APART = 0.2  # about the scatter between published moments of one earthquake


def build_result(outcome: Outcome) -> Result:
    posterior, estimates = _estimates(outcome)
    tables = _tables(outcome)
    moment, peak = estimates["moment_n_m"], estimates["peak_slip_m"]
    headline = (
        f"The moment is {interval_phrase(moment, 'N m')}, or Mw {estimates['mw'].q50:.2f}, and "
        f"the peak slip {interval_phrase(peak, 'm')}. "
        f"The baseline gives {moment.baseline:.3g} N m and {peak.baseline:.3g} m, "
        f"and explains {outcome.baseline.variance_reduction:.0%} of the data's variance."
    )
    # The noise is estimated from the data, so the evidence of one run cannot be compared with another's.
    metrics = {name: value for name, value in posterior.metrics().items() if "evidence" not in name} | {
        "variance_reduction": outcome.baseline.variance_reduction,
        "abic": outcome.baseline.abic(outcome.search.count),
        "independent_data": outcome.search.count,
        "unknowns": float(outcome.rupture.size),
    }
    for block, explained in zip(outcome.blocks, outcome.baseline.explained, strict=True):
        metrics[f"variance_reduction_{block.name}"] = explained
    if outcome.checkerboard is not None and all(np.ptp(each) for each in outcome.checkerboard):
        metrics["checkerboard_correlation"] = float(np.corrcoef(*outcome.checkerboard)[0, 1])
    return Result(
        sampling_status(posterior),
        headline,
        estimates,
        metrics,
        [
            *sampling_warnings(posterior),
            *_fit_warnings(outcome, tables),
            *_assumption_warnings(outcome, estimates),
            *moment_warnings(moment),
        ],
        [*_sections(outcome), diagnostics_section(posterior)],
        tables,
        exported_files(outcome),
        _datatree(posterior),
        selected_model(outcome),
        fit_checks=[each.check for each in outcome.sampled.blocks],
    )


def _estimates(outcome: Outcome) -> tuple[Posterior, dict[str, Estimate]]:
    rupture, baseline, posterior = outcome.rupture, outcome.baseline, outcome.sampled.posterior
    moment = rupture.moment(baseline.unknowns)
    derived = {"mw": moment_magnitude(np.maximum(posterior.draws["moment_n_m"], 1.0))}  # a draw may not slip at all
    baselines = {
        "moment_n_m": moment,
        "mw": moment_magnitude(moment),
        "peak_slip_m": outcome.slip.max(),
    }
    if outcome.waveforms is not None:
        baselines[FRONT] = baseline.velocity / 1e3
    if (reference := outcome.reference_tensor) is not None:
        derived["kagan_angle_deg"] = kagan_angle(posterior.draws["moment_tensor_n_m"], reference)
        baselines["kagan_angle_deg"] = kagan_angle(rupture.moment_tensor(baseline.unknowns), reference)
    posterior = posterior.with_draws(derived, judge=False)
    names = dict.fromkeys([*baselines, *(name for name in posterior.draws if name not in _UNREPORTED)])
    estimates = {name: Estimate.from_draws(posterior.draws[name], baselines.get(name)) for name in names}
    return posterior, estimates | {"smoothing_per_m": Estimate(baseline=baseline.smoothing)}


def _datatree(posterior: Posterior) -> "xr.DataTree":
    draws = {**posterior.draws, "moment_tensor_n_m": catalogue_order(posterior.draws["moment_tensor_n_m"])}
    dims = {"slip_m": ["subfault"], "moment_tensor_n_m": ["component"]}
    return replace(posterior, draws=draws).to_datatree(dims, {"component": _COMPONENTS})


def _tables(outcome: Outcome) -> dict[str, pd.DataFrame]:
    rupture, fault, unknowns = outcome.rupture, outcome.rupture.fault, outcome.baseline.unknowns
    place = {"along_strike_km": fault.along_strike / 1e3, "down_dip_km": fault.down_dip / 1e3}
    north, east = (fault.centre[:, :2] + outcome.frame.offset).T / 1e3
    slip = place | interval_columns("slip_{}_m", outcome.quantiles("slip_m"), outcome.slip)
    slip |= {"rake_baseline_deg": rupture.rake(unknowns), "north_km": north, "east_km": east}
    if (globe := outcome.frame.globe) is not None:
        slip["latitude"], slip["longitude"] = globe.to_geographic(*fault.centre[:, :2].T)
    slip |= {"depth_km": fault.centre[:, 2] / 1e3, "strike_deg": fault.strike, "dip_deg": fault.dip}
    slip |= {"length_km": fault.length / 1e3, "width_km": fault.width / 1e3, "area_km2": fault.area / 1e6}
    slip["rigidity_pa"] = rupture.unit_moments / fault.area
    drawn = catalogue_order(outcome.sampled.posterior.flat("moment_tensor_n_m"))
    tensor = quantile_columns("moment_{}_n_m", drawn, catalogue_order(rupture.moment_tensor(unknowns)))
    tables = {
        "slip": pd.DataFrame(slip),
        "abic": _abic_table(outcome),
        "errors": _error_table(outcome),
        "moment_tensor": pd.DataFrame({"component": _COMPONENTS} | tensor),
    }
    rows: dict[str, list[pd.DataFrame]] = {}
    for each, fit in zip(outcome.sampled.blocks, outcome.baseline.fits, strict=True):
        rows.setdefault(each.block.table_name, []).append(each.block.table(fit, each.predicted))
    tables |= {name: pd.concat(parts, ignore_index=True) for name, parts in rows.items()}
    if outcome.waveforms is None:
        tables["abic"] = tables["abic"].drop(columns=FRONT)
    else:
        rate = interval_columns("moment_rate_{}_n_m_s", outcome.sampled.moment_rate, outcome.moment_rate)
        tables["moment_rate"] = pd.DataFrame({"time_s": outcome.rate_times} | rate)
    if outcome.checkerboard is not None:
        tables["checkerboard"] = pd.DataFrame(
            place | dict(zip(("slip_true_m", "slip_recovered_m"), outcome.checkerboard, strict=True))
        )
    return tables


def _abic_table(outcome: Outcome) -> pd.DataFrame:
    return pd.DataFrame(
        {
            "front_velocity_km_s": solution.velocity / 1e3,
            "smoothing_per_m": solution.smoothing,
            "abic": solution.abic(outcome.search.count),
            "variance_reduction": solution.variance_reduction,
            "moment_n_m": float(outcome.rupture.moment(solution.unknowns)),
            "peak_slip_m": outcome.rupture.slip(solution.unknowns).max(),
            "selected": solution is outcome.baseline,
        }
        for ladder in outcome.search.ladders
        for solution in ladder
    )


def _error_table(outcome: Outcome) -> pd.DataFrame:
    return pd.DataFrame(
        {"data": each.block.name, "error": name, "relative_size": size}
        for each in outcome.sampled.blocks
        for name, size in each.sizes.items()
    )


def moment_warnings(moment: Estimate) -> list[str]:
    """A warning if the moments of the posterior and of ABIC are far apart."""
    if not (moment.q05 and moment.q50 and moment.q95 and moment.baseline):
        return []
    if moment.q05 <= moment.baseline <= moment.q95 or abs(moment.q50 / moment.baseline - 1) < _MOMENTS_APART:
        return []
    return [
        f"The posterior's moment is {moment.q50 / moment.baseline:.2f} times that of ABIC, which lies outside its "
        "interval. ABIC takes time, fault and crust as exact, and the posterior follows their errors to first order. "
        "Check both against static offsets or an independent moment."
    ]


def _fit_warnings(outcome: Outcome, tables: dict[str, pd.DataFrame]) -> list[str]:
    baseline, warnings = outcome.baseline, []
    for block, explained in zip(outcome.blocks, baseline.explained, strict=True):
        what, check = f"the offsets '{block.name}'", "the fault and its rake, and their unit and direction"
        signs = "Offsets are positive to the east, north and up, and InSAR's toward the satellite."
        if block.timed:
            what, check = "the records", "the time, the fault and its rake, the quantity, and the filter"
            signs = "Records are positive to the north, east and up."
        if (ratio := outcome.reversed_signs.get(block.name, 1.0)) < _REVERSED_MISFIT:
            warnings.append(
                f"With their sign reversed, {what} fit far better: {1 - ratio:.0%} of their misfit goes. {signs} "
                "Check that, and the rake."
            )
        if explained < _POOR_FIT:
            warnings.append(
                f"The baseline explains only {max(explained, 0):.0%} of {what}, so neither it nor the intervals can be "
                f"trusted. Check {check}."
            )
        elif block.timed and len(unfitted := tables["stations"].query("weight > 0 and variance_reduction < 0")):
            warnings.append(
                f"The synthetics fit worse than none at {listing(unfitted['station'])}. "
                "Check polarity, clock and model."
            )
    if any(baseline in (ladder[0], ladder[-1]) for ladder in outcome.search.ladders):
        warnings.append("ABIC has no minimum: the data are either free of noise or say nothing about slip.")
    if outcome.early_start is not None and outcome.early_start[1] > _LATE_FRONT_GAIN:
        lead, gain = outcome.early_start
        warnings.append(
            f"Opening the windows {lead:.2g} s earlier removes {gain:.0%} of the baseline's misfit, so slip comes "
            "before the front. That tends to lower its moment and to raise its peak slip. The posterior allows for it "
            "as far as uncertainty.origin_time_s does. Give an earlier hypocentre.time or a faster front."
        )
    return warnings


def _assumption_warnings(outcome: Outcome, estimates: dict[str, Estimate]) -> list[str]:
    return [
        f"The data ask for {name} = {median:.3g}, which is {abs(median) / deviation:.1f} times the "
        "uncertainty that was stated. Correct the experiment, or widen [uncertainty]."
        for name, deviation in outcome.sampled.deviations.items()
        if name != FRONT and abs(median := estimates[name].q50 or 0.0) > _SURPRISE * deviation
    ]


def _sections(outcome: Outcome) -> list[Section]:
    def plot(draw: Callable[[Outcome], Figure], caption: str) -> Plot:
        return Plot(draw.__name__, partial(draw, outcome), caption)

    known = (
        "Where the 5 % map shows slip, the data demand it. Where the 95 % map shows little, they rule it out. "
        "The intervals allow for the errors of time, fault and crust that [uncertainty] states, and the estimates "
        "whose names hold 'change' say what the data make of those. The baseline takes them as exact, and is smoothed."
    )
    slip = [
        plot(
            fault_figures.slip,
            "Final slip on the fault laid flat. Arrows show the hanging wall's motion; the star is the hypocentre.",
        ),
        plot(fault_figures.slip_map, "The posterior's median and the width of its 90 % interval, seen from above."),
    ]
    if outcome.checkerboard is not None:
        slip.append(
            plot(
                fault_figures.checkerboard,
                "A checkerboard, and what these stations and the baseline's smoothing recover of it.",
            )
        )
    history, front = [plot(figures.mechanism, "The baseline's summed moment tensor, on the lower hemisphere.")], ""
    if outcome.waveforms is not None:
        snapshots = plot(fault_figures.snapshots, "The baseline's slip in successive intervals.")
        history = [snapshots, plot(figures.moment_rate, "Moment rate."), *history]
        front = (
            "front_velocity_km_s is that of the circle behind which the windows open. A pulse that lengthens or "
            "shortens along the fault shifts it by several per cent, which its interval does not hold: do not quote "
            "that interval for the rupture's velocity."
        )
    sections = [Section("Slip", known, slip), Section("Rupture", front, history, ["moment_tensor"])]
    baseline = outcome.baseline
    for block, fit, explained in zip(outcome.blocks, baseline.fits, baseline.explained, strict=True):
        title, tables = ("Waveforms", [block.table_name]) if block.timed else (f"Static offsets: {block.name}", [])
        sections.append(
            Section(title, f"The baseline explains {explained:.0%} of their variance.", block.plots(fit), tables)
        )
    errors = (
        "The sizes that the posterior infers. Noise is relative to the stated errors, or else to the data. An error of "
        "the Green's functions is relative to the signal, and that of a station's crust to uncertainty.velocity. "
        "For slip's history, 1 would let each subfault slip in any one window."
    )
    abic = plot(figures.abic, "ABIC above its least value. The dot is the baseline.")
    return [
        *sections,
        Section("Errors", errors, [], ["errors"]),
        Section("The baseline's smoothing", "", [abic], ["abic"]),
    ]
