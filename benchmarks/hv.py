import subprocess
import sys
import timeit
import warnings
from pathlib import Path

import numpy as np
from obspy import Stream, Trace

import bayes_seis as bs
from validation.harness import Row, check, shared

_LONG_RUN = """
import sys, time
from validation.memory import peak_bytes
from bayes_seis.studies import get_study
from bayes_seis.studies.base import Context
import bayes_seis.studies.records.loader
study, start = get_study("hv"), time.process_time()
settings = study.settings(kind="hv", files=[sys.argv[1]], geophone={"natural_frequency_hz": 4.5})
prepared = study.prepare(settings, Context())
result = study.analyse(prepared.settings, prepared.data, Context())
peak = peak_bytes()
print(time.process_time() - start, peak, result.metrics["stations"])
"""


@check("H/V against hvsrpy", quick=True)
def against_hvsrpy():
    """From the Wellington file of one hour to the mean curve: 60 windows of 60 s, Konno-Ohmachi smoothing onto 200
    frequencies, no rejection. Ours includes the channel screens and azimuthal H/V. Best of five, after a warm-up.
    """
    import hvsrpy

    path = str(shared() / "data/microtremor/hv-records/wellington/UT.STN11.A2_C150.miniseed")
    frequency = np.geomspace(0.3, 20, 200)

    def ours():
        options = {"duration": 60, "smoothing": "konno-ohmachi", "bandwidth": 40, "reject": ()}
        return bs.measure_hv(bs.read_records(path), frequency, **options).hv

    def theirs():
        smoothing = {"operator": "konno_and_ohmachi", "bandwidth": 40, "center_frequencies_in_hz": frequency}
        settings = hvsrpy.HvsrTraditionalProcessingSettings(
            smoothing=smoothing, method_to_combine_horizontals="squared_average"
        )
        windows = hvsrpy.preprocess(hvsrpy.read([[path]]), hvsrpy.HvsrPreProcessingSettings())
        return hvsrpy.process(windows, settings).mean_curve()

    with warnings.catch_warnings(action="ignore"):
        difference = 100 * np.median(np.abs(ours() / theirs() - 1))
        own, peer = (min(timeit.repeat(function, number=1, repeat=5)) for function in (ours, theirs))
    yield Row("bayes-seis", f"{1000 * own:.0f} ms")
    yield Row("hvsrpy", f"{1000 * peer:.0f} ms")
    yield Row("Times as fast", f"{peer / own:.1f}", "≥ 1", peer >= own)
    yield Row("Median difference of the curves", f"{difference:.2f} %", "≤ 1 %", difference <= 1)


def _long_run(hours):
    folder = Path(f"{hours}-hours")
    folder.mkdir()
    random = np.random.default_rng(0)
    for station in range(10):
        header = {"station": f"S{station}", "sampling_rate": 100}
        noise = (random.integers(-20, 21, hours * 360_000, dtype=np.int32) for _ in range(3))
        rows = (row + np.roll(row, 1) + np.roll(row, 2) for row in noise)
        stream = Stream([Trace(row, header | {"channel": f"HH{axis}"}) for axis, row in zip("NEZ", rows, strict=True)])
        stream.write(str(folder / f"{station}.mseed"), format="MSEED")
    output = subprocess.run([sys.executable, "-c", _LONG_RUN, folder], check=True, capture_output=True, text=True)
    seconds, peak, stations = map(float, output.stdout.split())
    assert stations == 10
    return seconds, peak / 1e9


@check("H/V of long records")
def long_records():
    """Ten three-component stations of noise at 100 Hz, from miniSEED to the tables, with a geophone's response removed
    and every rule in force, in a fresh process. Times are processor times.
    """
    (short, _), (long, peak) = _long_run(3), _long_run(21)
    yield Row("21 hours: peak memory", f"{peak:.2f} GB", "< 2 GB", peak < 2)
    yield Row("3 hours and 21 hours", f"{short:.1f} s and {long:.1f} s")
    yield Row("Time for an hour, long over short", f"{long / short / 7:.2f}", "≤ 1.5", long / short / 7 <= 1.5)
