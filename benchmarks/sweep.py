"""What a sweep gains from a second core, and what it spends on each case beside the analysis."""

import os
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import tomli_w

import bayes_seis as bs
from bayes_seis.core.threads import limit_threads, thread_count
from bayes_seis.runner.analysis import prepare, single_threaded_blas
from bayes_seis.runner.experiment import load_experiment
from bayes_seis.studies import get_study
from bayes_seis.studies.base import Context
from bayes_seis.tracking.record import child_folders, read_record
from validation.harness import Row, check

SCALING_CASES = 80
SMALL_CASES = 200
CURVE = "frequency_hz,velocity_m_s,std_m_s\n3,610,30\n4,480,24\n6,250,12\n10,196,10\n20,188,9\n"
EXPERIMENT = {
    "kind": "profile",
    "data": [{"type": "rayleigh", "file": "curve.csv"}],
    "layering": {"layers": [2]},
    "sampler": {"target_ess": 400},
}


def _write_sweep(cases):
    Path("curve.csv").write_text(CURVE)
    Path("profile.toml").write_text(tomli_w.dumps(EXPERIMENT))
    sweep = {"kind": "sweep", "experiment": "profile.toml", "figures": False, "grid": {"seed": list(range(cases))}}
    Path("sweep.toml").write_text(tomli_w.dumps(sweep))


def _analysis_seconds(seeds):
    """The mean time of a bare analysis on one core, which also warms numba's cache."""
    times = []
    for seed in (0, *seeds):
        start = time.perf_counter()
        with limit_threads(1), single_threaded_blas():
            prepared = prepare(load_experiment("profile.toml", {"seed": seed}))
            get_study("profile").analyse(prepared.settings, prepared.data, Context())
        times.append(time.perf_counter() - start)
    return float(np.mean(times[1:]))


def _command_seconds(cores, out):
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    start = time.perf_counter()
    subprocess.run(
        [sys.executable, "-m", "bayes_seis.cli", "run", "sweep.toml", "--out", out],
        env=os.environ | {"BAYES_SEIS_THREADS": str(cores), "MLFLOW_TRACKING_URI": f"sqlite:///{out}-store/mlflow.db"},
        preexec_fn=lambda: os.sched_setaffinity(0, allowed),
        capture_output=True,
        check=True,
    )
    return time.perf_counter() - start


def _endings(folder):
    return np.sort([read_record(child).ended for child in child_folders(Path(folder))])


@check("Sweeps: two workers against one")
def scaling():
    """`bayes-seis run` on a sweep of 80 two-layer inversions of a five-point curve, logged to a new MLflow store. Each
    worker has one core, and the order is one worker, two, two, one, so that a drift in the machine's speed cancels.
    Starting up is not shared out, so shorter sweeps gain less.
    """
    _write_sweep(SCALING_CASES)
    _analysis_seconds([1])
    seconds = np.array([_command_seconds(cores, f"run-{at}") for at, cores in enumerate((1, 2, 2, 1))])
    steady = np.array([np.ptp(_endings(f"run-{at}")[1:]) for at in range(4)])
    whole, middle = (each[[0, 3]].sum() / each[[1, 2]].sum() for each in (seconds, steady))
    yield Row("Whole commands, in that order", ", ".join(f"{each:.0f} s" for each in seconds))
    yield Row("Speed-up, start and summary included", f"{whole:.2f}", "≥ 1.7", whole >= 1.7)
    yield Row("Speed-up from the second case to the last", f"{middle:.2f}")


@check("Sweeps: the cost of tracking and output")
def overhead():
    """A sweep of 200 such inversions, logged to MLflow, each with its posterior, tables and report but without figures.
    The cost of a case, less that of a bare analysis, leaves tracking, output, Dask and starting up.
    """
    _write_sweep(SMALL_CASES)
    bare = _analysis_seconds(range(10))
    start = time.perf_counter()
    run = bs.run("sweep.toml", "out")
    whole = (time.perf_counter() - start) * thread_count() / SMALL_CASES
    failed = run.summary["metrics"]["cases_failed"]
    yield Row("Failed cases", str(failed), "0", not failed)
    yield Row("Core-seconds a case: in all, and the bare analysis", f"{whole:.2f} s, {bare:.2f} s")
    yield Row("Tracking and output, a case", f"{whole - bare:.2f} s", "< 2 s", whole - bare < 2)
    quarter, endings = SMALL_CASES // 4, _endings("out")
    growth = np.ptp(endings[-quarter:]) / np.ptp(endings[:quarter])
    yield Row("Time of the last quarter of the cases over that of the first", f"{growth:.2f}", "≤ 1.2", growth <= 1.2)
