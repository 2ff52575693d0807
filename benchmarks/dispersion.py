"""The dispersion kernel beside disba and pysurf96."""

import os
import subprocess
import sys
import time
import warnings

import numpy as np
from disba import DispersionError, PhaseDispersion
from llvmlite.binding import get_host_cpu_features
from pysurf96 import surf96

import bayes_seis as bs
from bayes_seis.core.threads import limit_threads, thread_count
from tests.support.layered_reference import is_mode
from validation.harness import ROOT, Row, check

FREQUENCY = np.geomspace(50, 1, 48)


def soil_models(count, layers=6, increasing=True, seed=0):
    """Vs of 100-1,500 m/s, layers of 2-30 m and Vp/Vs of 1.7-3. The half-space is always the fastest."""
    rng = np.random.default_rng(seed)
    vs = np.sort(np.exp(rng.uniform(np.log(100), np.log(1500), (count, layers))))
    if not increasing:
        vs[:, :-1] = rng.permuted(vs[:, :-1], axis=1)
    return bs.LayeredModel(rng.uniform(2, 30, vs.shape), vs * rng.uniform(1.7, 3, vs.shape), vs, 1900)


def in_kilometres(models):
    return np.stack([models.thickness, models.vp, models.vs, models.density], axis=1) / 1000


def with_disba(columns, frequency, step=0.005):
    """Curves in m/s, for descending frequencies; NaN where disba gives up. Its search `step` is in km/s."""
    curves = np.full((len(columns), len(frequency)), np.nan)
    for curve, model in zip(curves, columns, strict=True):
        try:
            found = PhaseDispersion(*model, dc=step)(1 / frequency).velocity
        except DispersionError:
            continue
        curve[: len(found)] = 1000 * found
    return curves


def with_pysurf96(columns, frequency):
    curves = np.full((len(columns), len(frequency)), np.nan)
    with warnings.catch_warnings(action="ignore"):
        for curve, model in zip(curves, columns, strict=True):
            try:
                curve[:] = 1000 * surf96(*model, 1 / frequency, "rayleigh", 1, "phase", flat_earth=True)
            except Exception:  # pysurf96 exports no error class
                continue
    return curves


def best_seconds(jobs, rounds=4, clock=time.process_time):
    """The least time of each job. They take turns, so that a busy moment cannot favour one."""
    best = dict.fromkeys(jobs, np.inf)
    for _ in range(rounds):
        for name, job in jobs.items():
            start = clock()
            job()
            best[name] = min(best[name], clock() - start)
    return best


def _programs(models, frequency=FREQUENCY):
    columns = in_kilometres(models)
    return {
        "bayes-seis": lambda: bs.phase_velocity(models, frequency),
        "disba": lambda: with_disba(columns, frequency),
        "pysurf96": lambda: with_pysurf96(columns, frequency),
    }


@check("Dispersion curves on one core", quick=True)
def speed():
    """The fundamental Rayleigh curve of 400 six-layer models at 48 frequencies of 1-50 Hz, through each program's
    public function at its default settings. Vs is 100-1,500 m/s and layers are 2-30 m thick. Each is the best of four
    processor times. With layers in random order, bayes-seis also scans for backward waves.
    """
    for increasing, name in ((True, "Vs increasing"), (False, "layers in random order")):
        with limit_threads(1):
            seconds = best_seconds(_programs(soil_models(400, increasing=increasing)))
        for program, value in seconds.items():
            yield Row(f"{program}, {name}", f"{value / 400 * 1e6:.1f} µs a curve")
        ratio = min(seconds["disba"], seconds["pysurf96"]) / seconds["bayes-seis"]
        bound = ("≥ 15", ratio >= 15) if increasing else ()
        yield Row(f"Times as fast as the faster peer, {name}", f"{ratio:.0f}", *bound)


def deep_seconds():
    rng = np.random.default_rng(0)
    vs = np.sort(rng.uniform(150, 2500, (400, 6)))
    thickness = np.array([5, 10, 25, 60, 150, 0]) * rng.uniform(0.7, 1.3, vs.shape)
    models = bs.LayeredModel(thickness, vs * rng.uniform(1.7, 3, vs.shape), vs, 1900)
    with limit_threads(1):
        return best_seconds(_programs(models, np.geomspace(20, 0.5, 48))).values()


@check("Dispersion curves of deep models, with AVX2")
def with_avx2():
    """400 models with rising Vs of 150-2,500 m/s, Vp/Vs of 1.7-3 and layers of about 5, 10, 25, 60 and 150 m, at 48
    frequencies of 0.5-20 Hz, on one core. numba is held to AVX2 where the processor has AVX-512.
    """
    held = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""} if get_host_cpu_features().get("avx512f") else {}
    command = [sys.executable, "-c", "from benchmarks.dispersion import deep_seconds; print(*deep_seconds())"]
    output = subprocess.run(command, cwd=ROOT, env=os.environ | held, stdout=subprocess.PIPE, check=True).stdout
    ours, *peers = (float(seconds) / 400 * 1e6 for seconds in output.split())
    yield Row("bayes-seis, disba, pysurf96", f"{ours:.1f}, {peers[0]:.0f}, {peers[1]:.0f} µs a curve")
    ratio = min(peers) / ours
    yield Row("Times as fast as the faster peer", f"{ratio:.0f}", "≥ 40", ratio >= 40, known_miss=True)


@check("Dispersion curves on several threads")
def threads():
    """One call for 20,000 of the same models with increasing Vs."""
    models = soil_models(20_000)

    def on(count):
        with limit_threads(count):
            return bs.phase_velocity(models, FREQUENCY)

    counts = sorted({1, thread_count(), *(2**power for power in range(thread_count().bit_length()))})
    seconds = best_seconds({count: lambda count=count: on(count) for count in counts}, clock=time.perf_counter)
    for count, value in seconds.items():
        yield Row(f"Threads: {count}", f"{20_000 / value:,.0f} curves a second, {seconds[1] / value:.2f} times one")
    same = np.array_equal(on(1), on(max(2, counts[-1])), equal_nan=True)
    yield Row("The same bits on one thread and on several", "yes" if same else "no", "yes", same)


@check("Wrong dispersion curves on models with reversals", quick=True)
def wrong_curves():
    """The same 400 models with layers in random order. A curve is wrong if a value is missing or more than 0.1 % from
    the slowest root. Wherever the three programs differ, an independent determinant must confirm our root. disba then
    takes the first 40 models with finer steps than its default of 5 m/s; pysurf96 has no such setting.
    """
    models = soil_models(400, increasing=False)
    curves = {program: job() for program, job in _programs(models).items()}
    ours = curves["bayes-seis"]
    answers = np.stack(list(curves.values()), axis=-1)
    for index, column in np.argwhere(~(np.ptp(answers, axis=-1) < 1e-4 * ours)):
        rivals = np.outer(answers[index, column], [0.9999, 1.0001]).ravel()
        if not is_mode(models[index], FREQUENCY[column], ours[index, column : column + 1], grid=100, also=rivals):
            ours[index, column] = np.nan
    for program, curve in curves.items():
        wrong = np.mean(~np.all(np.abs(curve / ours - 1) < 1e-3, axis=1))
        bound = ("0 %", wrong == 0) if program == "bayes-seis" else ()
        yield Row(f"Wrong curves, {program}", f"{100 * wrong:.1f} %", *bound)
    some = models[:40]
    seconds = best_seconds({"ours": lambda: bs.phase_velocity(some, FREQUENCY)})["ours"]
    for step in (0.5, 0.05):
        start = time.process_time()
        curve = with_disba(in_kilometres(some), FREQUENCY, step / 1000)
        ratio = (time.process_time() - start) / seconds
        wrong = np.mean(~np.all(np.abs(curve / ours[:40] - 1) < 1e-3, axis=1))
        yield Row(f"disba with a step of {step} m/s", f"{100 * wrong:.1f} % wrong, in {ratio:,.0f} times our time")
