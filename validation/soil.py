"""The kind `soil`, on a real vertical array and on known truths."""

import time
import tomllib
from contextlib import chdir
from pathlib import Path

import numpy as np
import obspy

import bayes_seis as bs
from bayes_seis.core.files import write_file
from bayes_seis.runner.analysis import single_threaded_blas
from bayes_seis.studies.base import QUANTILES, Context
from bayes_seis.studies.soil import fit
from bayes_seis.studies.soil.example import TRUTH, vertical_array
from bayes_seis.studies.soil.model import SoilModel
from bayes_seis.studies.soil.settings import SoilSettings
from bayes_seis.studies.soil.study import STUDY
from tests.support.soil_files import as_kiknet, linear_error, write_all
from validation.harness import Row, check, shared
from validation.soil_sites import deep_logs, site


@check("Soil nonlinearity at KMMH14")
def kmmh14():
    """The ratios of KiK-net's KMMH14, for nine weak events and the 2016 Kumamoto mainshock, are fitted from the
    station's log. The bounds are the observed first peaks.
    """
    start = time.process_time()
    summary = bs.run(shared() / "cases/soil-kmmh14.toml", out="out").summary
    yield Row("Status", summary["status"], "converged", summary["status"] == "converged")
    weak, strong = (summary["estimates"][f"{motion}_f0_hz"] for motion in ("weak", "strong"))
    for name, found, peak in (("weak motion", weak, 1.37), ("the mainshock", strong, 1.09)):
        text = f"{found['q50']:.2f} Hz ({found['q05']:.2f}-{found['q95']:.2f}); least squares {found['baseline']:.2f}"
        yield Row(f"First resonance in {name}", text, f"within 10 % of {peak}", abs(found["q50"] / peak - 1) <= 0.1)
    gap = weak["q05"] - strong["q95"]
    yield Row("Gap between the two intervals", f"{gap:.2f} Hz", "> 0", gap > 0)
    yield Row("Probability of nonlinearity", f"{summary['metrics']['probability_nonlinear']:.3f}")
    yield from _fit_rows(summary)
    yield Row("Processor time", f"{time.process_time() - start:.0f} s")


def _fit_rows(summary):
    for motion in fit.MOTIONS:
        share = summary["metrics"][f"{motion}_share_in_band"]
        yield Row(f"Share of the {motion} ratio in its predictive band", f"{share:.0%}", "≥ 80 %", share >= 0.8)


@check("Soil nonlinearity at FKSH11")
def fksh11():
    """KiK-net's FKSH11, whose ratios no 1D column fits: ten weak events, and a mainshock of 0.47 g in February 2021.
    By the data's own recipe, in 0.7-7 Hz, the mainshock's ratio lies at 0.915 of the weak one's frequency, and the
    weak events at 0.975-1.035. This site guided the model of the errors, so it is no blind test."""
    start, case = time.process_time(), shared() / "cases/soil-fksh11.toml"
    summary = bs.run(case, out="out").summary
    seconds, metrics, ratio = time.process_time() - start, summary["metrics"], summary["estimates"]["f0_ratio"]
    yield Row("Status", summary["status"], "converged", summary["status"] == "converged")
    probability, shift = metrics["probability_nonlinear"], metrics["measured_shift"]
    yield Row("Probability of nonlinearity", f"{probability:.2f}", "≥ 0.9", probability >= 0.9)
    yield Row("Measured shift, and its chance scatter", f"{shift:.3f}, {metrics['chance_shift_ln']:.1%}")
    held = all(ratio["q05"] <= value <= ratio["q95"] for value in (shift, 0.915))
    yield Row("Ratio of first resonances", "{q50:.3f} ({q05:.3f}-{q95:.3f})".format(**ratio), "holds both shifts", held)
    yield from _fit_rows(summary)
    yield Row("Processor time", f"{seconds:.0f} s")


def _fitted(experiment):
    """What a run fits, without its report, to 400 effective draws."""
    with chdir(experiment.parent):
        given = tomllib.loads(Path(experiment.name).read_text()) | {"sampler": {"target_ess": 400, "max_seconds": 120}}
        prepared = STUDY.prepare(SoilSettings.model_validate(given), Context())
    with single_threaded_blas():
        found = fit.fit_soil(prepared.settings, prepared.data, Context())
    print(experiment, f"{found.posterior.seconds:.0f} s", found.posterior.reasons, flush=True)
    return found


def _converged_row(fits):
    return Row("Converged in 120 s", f"{sum(found.posterior.converged for found in fits)} of {len(fits)}")


@check("False alarms of soil nonlinearity")
def false_alarms():
    """Twenty measured logs stay linear, with pystrata's waves, and a weak event takes the mainshock's place. Each has
    three side peaks that no 1D column has, and is inverted from three layers whose Vs and depths are about 20 % off.
    Every event has its own ripples of 15 % and a Vs that is off by 1.5 %."""
    fits = [_fitted(write_all(f"site{seed}", site(log, seed).files)) for seed, log in enumerate(deep_logs()[20:40], 20)]
    probabilities = [found.probability_nonlinear for found in fits]
    yield _converged_row(fits)
    alarms = np.count_nonzero(np.array(probabilities) > 0.9)
    yield Row("Sites with a probability over 0.9", f"{alarms} of 20", "≤ 1", alarms <= 1)
    yield Row("Median and largest probability", f"{np.median(probabilities):.2f}, {max(probabilities):.2f}")


@check("Measured logs, softened by another program")
def softened_logs():
    """Twenty other logs are softened by pystrata's equivalent-linear method, with Darendeli's curves in slices of 4 m,
    under 1 to 3 m/s² on rock. Logs and events are as above, without side peaks.
    None of these logs is among the twelve on which the scatter of the unresolved delay was set."""
    rows, fits = [], []
    for seed, log in enumerate(deep_logs()[:20]):
        made = site(log, seed, peak_m_s2=1 + seed % 3)
        fits.append(found := _fitted(write_all(f"site{seed}", made.files)))
        data, growth = found.data, found.posterior.flat("travel_time_ratio")
        model = SoilModel(*data.column.profiles(found.selected), SoilSettings.model_fields["max_gain"].default)
        errors = [
            bs.waveform_error(motion.data[:2].ravel(), made.linear.ravel())
            for motion in (data.mainshock, model.linearise(data.mainshock))
        ]
        rows.append([made.travel_time_ratio, *np.quantile(growth, QUANTILES[::2]), *errors])
    truth, low, high, raw, linear = np.transpose(rows)
    held, nearer = np.mean((low <= truth) & (truth <= high)), np.count_nonzero(linear < raw)
    score = np.mean(high - low + 20 * (np.maximum(low - truth, 0) + np.maximum(truth - high, 0)))
    yield _converged_row(fits)
    yield Row("True growth of the travel time", f"{truth.min() - 1:.0%} to {truth.max() - 1:.0%}")
    yield Row("90 % intervals that hold it", f"{held:.0%}", "≥ 82 %", held >= 0.82)
    yield Row("Their mean width, and interval score", f"{np.mean(high - low):.3f}, {score:.3f}")
    yield Row("Linearised records nearer the linear truth than the raw", f"{nearer} of 20", "≥ 18", nearer >= 18)
    yield Row("Median ERR, raw and linearised", f"{np.median(raw):.2f}, {np.median(linear):.2f}")


def _recovery(files):
    run = bs.run(write_all("array", files), out="out")
    error, softened = linear_error("out/linear.mseed", "array/true_linear.mseed"), run.tables["layers"]["softened"]
    yield Row("Status", run.status, "converged", run.status == "converged")
    yield Row("ERR of the linearised record", f"{error:.4f}", "< 0.05", error < 0.05)
    yield Row("Softened layers", ", ".join(softened), "yes, yes, no, no", list(softened) == ["yes", "yes", "no", "no"])
    kept = run.tables["layers"]["vs_ratio_q50"]
    yield Row("Vs kept by the two upper layers", f"{kept[0]:.3f}, {kept[1]:.3f}", "true: 0.65, 0.75")


def _phase_row():
    """A `phase` run that builds on the soil run must see what one given the true linear record sees."""
    rows = "event_id,origin_time,latitude,longitude,depth_km,magnitude\n"
    rows += "small,2020-01-01T00:00:01Z,35.1,140,10,3\nmain,2020-01-10T00:00:01Z,35.1,140,10,6\n"
    write_file(Path("events.csv"), rows)
    write_file(Path("stations.csv"), "station,latitude,longitude\nSOIL,35,140\n")
    write_file(Path("picks.csv"), "event_id,station,s_time\nmain,SOIL,2020-01-10T00:00:06Z\n")
    given = {"kind": "phase", "unit": "m/s2", "band_hz": [0.5, 4]}
    given |= {name: f"{name}.csv" for name in ("events", "stations", "picks")}
    bs.run(given | {"files": ["array/weak", "array/mainshock.mseed"], "soil": "out"}, out="chained", track=False)
    bs.run(given | {"files": ["array/weak", "array/true_linear.mseed"]}, out="direct", track=False)
    error = linear_error("chained/observed.mseed", "direct/observed.mseed")
    return Row("ERR of the linearised velocity in a `phase` run, 0.5-4 Hz", f"{error:.4f}", "< 0.05", error < 0.05)


@check("The linearised record of a simulated vertical array")
def simulated_array():
    """The example's two upper layers lose 35 and 25 % of their Vs, and its log is about 10 % off. The linearised
    acceleration is compared, unfiltered, with what the same incident wave gives on soil that stays linear."""
    files = vertical_array()
    yield from _recovery(files)
    yield _phase_row()
    recorded = obspy.read("array/mainshock.mseed").select(channel="HX?")
    recorded.write("recorded.mseed", format="MSEED")
    yield Row("ERR of the record as it is", f"{linear_error('recorded.mseed', 'array/true_linear.mseed'):.2f}")


@check("The same array, from files converted from KiK-net")
def converted_files():
    """Each channel is a miniSEED file in g, with its own start and length. One event lacks a channel, one has another
    sampling rate, and the log has no densities. The band and the smoothing are the defaults.
    """
    yield from _recovery(as_kiknet(vertical_array()))


@check("Soil that stays linear")
def linear_soil():
    """The example again, with the mainshock on the weak-motion profile."""
    truth = TRUTH.assign(strong_vs_m_s=TRUTH["weak_vs_m_s"], strong_damping=TRUTH["weak_damping"])
    run = bs.run(write_all("array", vertical_array(truth=truth)), out="out")
    probability = run.summary["metrics"]["probability_nonlinear"]
    yield Row("Status", run.status, "converged", run.status == "converged")
    yield Row("Probability of nonlinearity", f"{probability:.3f}", "< 0.05", probability < 0.05)
