"""The speed and memory of array processing."""

import shutil
import subprocess
import sys
import time
import tracemalloc
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from obspy import Stream
from obspy.core import AttribDict
from obspy.signal.array_analysis import array_processing
from threadpoolctl import threadpool_limits

import bayes_seis as bs
from bayes_seis.core.threads import limit_threads
from bayes_seis.formats.stations import read_stations
from bayes_seis.measure.array.beams import STEPS_IN_K_MIN
from bayes_seis.measure.array.fk import FkOptions, frame_peaks
from bayes_seis.measure.array.gather import gather
from bayes_seis.measure.array.spectra import Sensors
from bayes_seis.measure.components import Assembly, assemble
from bayes_seis.studies.array.example import IRREGULAR, SOIL, as_stream
from validation.harness import Row, check, shared

_FREQUENCY = 6.0


def _timed(work):
    start = time.process_time()
    work()
    return time.process_time() - start


def _obspy_peaks(stream, limits, window):
    largest = 1000 * limits.k_max / (2 * np.pi * _FREQUENCY)
    step = largest * limits.k_min / limits.k_max / STEPS_IN_K_MIN
    return array_processing(
        stream,
        win_len=window,
        win_frac=1.0,
        **dict.fromkeys(("sll_x", "sll_y"), -largest),
        **dict.fromkeys(("slm_x", "slm_y"), largest),
        sl_s=step,
        semb_thres=-1e9,
        vel_thres=-1e9,
        frqlow=0.97 * _FREQUENCY,
        frqhigh=1.03 * _FREQUENCY,
        stime=max(trace.stats.starttime for trace in stream) + 1,
        etime=min(trace.stats.endtime for trace in stream) - 1,
        prewhiten=0,
        coordsys="xy",
        method=1,
    )


@check("Capon f-k against ObsPy")
def capon():
    """CPU time on one thread for the nine verticals of the Wellington ring (35 minutes) at 6 Hz, from samples in memory
    to peaks. Both programs take windows of 50 periods and search the same wavenumber grid, and bayes-seis then refines
    its peaks. ObsPy's `array_processing` maps every window, where bayes-seis maps every frame of 36 windows, as the
    published method does. The whole curve includes the screening of records and aliases.
    """
    folder = shared() / "data/microtremor/wghs-array/c50"
    stream = Stream([trace for trace in bs.read_records(sorted(folder.glob("*.miniseed"))) if trace.id.endswith("Z")])
    names = [f"{trace.stats.network}.{trace.stats.station}" for trace in stream]
    points = read_stations(folder / "nz_wghs_c50.txt").select(names)[["north_m", "east_m"]].to_numpy()
    coordinates, limits = dict(zip(names, points, strict=True)), bs.array_limits(*points.T)
    sensors = gather(assemble(stream, Assembly("Z", continuous=True))[0], coordinates, 3, horizontals=False).vertical
    frequency = np.geomspace(2, 12, 30)
    for trace, (north, east) in zip(stream, points / 1000, strict=True):
        trace.stats.coordinates = AttribDict(x=east, y=north, elevation=0.0)
    with threadpool_limits(1), limit_threads(1):
        ours = min(_timed(lambda: frame_peaks(sensors, _FREQUENCY, limits, FkOptions())) for _ in range(5))
        curve = min(_timed(lambda: bs.fk_dispersion(stream, coordinates, frequency, love=False)) for _ in range(2))
        theirs = _timed(lambda: _obspy_peaks(stream, limits, 50 / _FREQUENCY))
    yield Row("ObsPy, one frequency", f"{theirs:.2f} s")
    yield Row("bayes-seis, one frequency", f"{1000 * ours:.1f} ms")
    yield Row("Ratio", f"{theirs / ours:.0f}", "≥ 50", theirs >= 50 * ours)
    yield Row("bayes-seis, a whole curve of 30 frequencies", f"{curve:.2f} s")
    yield Row(
        "Ratio, for each frequency of that curve", f"{30 * theirs / curve:.0f}", "≥ 50", 30 * theirs >= 50 * curve
    )


def _spiral(count):
    """Stations about 14 m apart, as a nodal survey would scatter them."""
    order = np.arange(count) + 0.5
    points = 8 * np.sqrt(order) * np.array([np.cos(2.4 * order), np.sin(2.4 * order)])
    return points.T + np.random.default_rng(count).normal(0, 3, (count, 2))


@check("Love f-k on 10, 30 and 100 stations")
def nodal():
    """CPU time on one thread, and the peak of allocated memory, from 30 minutes of simulated horizontals to the Love
    peaks at 8 Hz. The wavenumber grid has 110² nodes for 10 stations, and 514² for the others. Each frame inverts
    matrices as large as the array, and a larger array has fewer frames, so time should grow as the stations squared."""
    true, seconds = bs.phase_velocity(SOIL, [8.0], wave="love")[0], {}
    for count in (10, 30, 100):
        points = _spiral(count)
        motion = bs.simulate_microtremors(SOIL, *points.T, 1800, 25, back_azimuths=[40, 150, 260], band=(7, 9))
        sensors = Sensors(("",) * count, points, tuple(motion[:, :2].astype(np.float32)), np.zeros(count), 25.0)
        measure = partial(frame_peaks, sensors, 8.0, bs.array_limits(*points.T), FkOptions())
        with threadpool_limits(1), limit_threads(1):
            seconds[count] = _timed(measure)
            tracemalloc.start()
            peaks = measure()
            memory = tracemalloc.get_traced_memory()[1] / 1e6
            tracemalloc.stop()
        error = np.median(2 * np.pi * 8 / peaks.wavenumber) / true - 1
        measured = f"{seconds[count]:.2f} s for {peaks.time.size} frames; {memory:.0f} MB; {100 * error:+.1f} %"
        yield Row(f"{count} stations: time, memory and error", measured, "< 200 MB", memory < 200)
    growth = seconds[100] / seconds[30]
    yield Row("Time for 100 stations over that for 30", f"{growth:.1f}", "≤ 11 (the square)", growth <= 11)


_MEASURED_RUN = """
import sys, time
from validation.memory import peak_bytes
import bayes_seis as bs
import bayes_seis.studies.array.study
start = time.process_time()
experiment = {"kind": "array", "method": sys.argv[1], "frequency_hz": {"min": 4, "max": 12, "count": 12}}
experiment["arrays"] = [{"files": ["records"], "coordinates": "stations.csv"}]
run = bs.run(experiment, out=sys.argv[2], track=False)
peak = peak_bytes()
print(time.process_time() - start, peak, len(run.tables["rayleigh"]))
"""


def _write_records(hour, hours):
    """An hour of simulated motion is periodic, so it can be repeated."""
    shutil.rmtree("records", ignore_errors=True)
    Path("records").mkdir()
    for number, record in enumerate(hour, 1):
        stream = as_stream([np.tile(record, hours)], 100.0)
        for trace in stream:
            trace.stats.station = f"S{number}"
        stream.write(f"records/S{number}.mseed", "MSEED", encoding="STEIM2")


def _measured_run(method, hours):
    command = [sys.executable, "-c", _MEASURED_RUN, method, f"{method}-{hours}"]
    seconds, peak, points = map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split())
    assert points > 0
    return seconds, peak / 1e9


@check("Ten stations for 21 hours")
def long_records():
    """Ten simulated three-component stations at 100 Hz, as miniSEED files, go through a whole run of both waves at 12
    frequencies. Times are CPU times.
    """
    north, east = np.vstack([IRREGULAR, [40, 5]]).T
    motion = bs.simulate_microtremors(SOIL, north, east, 3600, 100, back_azimuths=[40, 150, 260, 310])
    hour = np.round(100 * motion / motion.std()).astype(np.int32)
    stations = [f"S{number}" for number in range(1, 11)]
    pd.DataFrame({"station": stations, "north_m": north, "east_m": east}).to_csv("stations.csv", index=False)
    _write_records(hour, 7)
    short, _ = _measured_run("fk", 7)
    _write_records(hour, 21)
    runs = {title: _measured_run(method, 21) for method, title in (("fk", "f-k"), ("spac", "SPAC"))}
    shutil.rmtree("records")
    for title, (seconds, peak) in runs.items():
        yield Row(f"{title}, 21 hours: time", f"{seconds:.0f} s")
        yield Row(f"{title}, 21 hours: peak memory", f"{peak:.2f} GB", "< 2 GB", peak < 2)
    growth = runs["f-k"][0] / short
    yield Row("f-k, time for 21 hours over that for 7", f"{growth:.2f}", "≤ 3.3 (linear is 3)", growth <= 3.3)
