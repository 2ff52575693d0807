import time

import numpy as np
from threadpoolctl import threadpool_limits

import bayes_seis as bs
from bayes_seis.core.threads import limit_threads
from bayes_seis.physics.moment_tensor import double_couple
from tests.support.greens_references import (
    CRUST,
    LEAD,
    MECHANISM,
    convolved,
    crust_velocities,
    empty_cache,
    gaussian,
    run_pygrt,
    variance_reduction,
)
from validation.harness import Row, check

DEPTH, DT, SAMPLES = 8e3, 0.5, 256
DISTANCES = 125.0 * np.arange(1, 801)


def _our_seconds():
    with empty_cache(), limit_threads(1), threadpool_limits(1):
        start = time.perf_counter()
        bs.point_source_seismograms(CRUST, double_couple(**MECHANISM), DEPTH, DISTANCES, 0.0, DT, SAMPLES)
        return time.perf_counter() - start


@check("Green's functions against pygrt-kit")
def greens_functions():
    """One source 8 km deep in six layers, 800 distances to 100 km, 256 samples of 0.5 s, on one core. Ours is the
    median of five calls, each with an empty cache, and includes writing the cache. pygrt-kit runs once, for double
    couples only, keeps its lowest frequencies, and writes its files. Misfit is 1 less the least variance reduction of a
    velocity trace at five distances, for a Gaussian moment rate of 1 s, against pygrt-kit itself with far finer
    settings.
    """
    _our_seconds()
    ours = np.median([_our_seconds() for _ in range(5)])
    kept, pulse = DISTANCES[[23, 79, 239, 479, 799]], gaussian(DT, 1.0, 6.0)
    theirs, responses = run_pygrt(DEPTH, DISTANCES, kept, DT, SAMPLES)
    _, converged = run_pygrt(DEPTH, kept, kept, DT, 2 * SAMPLES, Length=120.0)
    yardstick = convolved(converged, pulse, DT)[..., : SAMPLES - LEAD]
    with empty_cache():
        traces = crust_velocities(DEPTH, kept, DT, SAMPLES, pulse), convolved(responses, pulse, DT)
    our_misfit, their_misfit = (1 - variance_reduction(yardstick, each[..., : SAMPLES - LEAD]).min() for each in traces)
    yield Row("Time, ours and pygrt-kit's", f"{ours:.2f} s, {theirs:.1f} s")
    yield Row("Speed-up", f"{theirs / ours:.0f} times", "≥ 10 times", theirs / ours >= 10)
    misfits = f"{our_misfit:.1e}, {their_misfit:.1e}"
    yield Row("Misfit, ours and pygrt-kit's", misfits, "no larger", our_misfit <= their_misfit)
