"""Shortens the first inversion after installing, by compiling half of its kernels in another process.

numba compiles on one thread. While the run compiles the dispersion kernel, that process leaves the others in numba's
cache. Nothing waits for it: a kernel that is not there in time is compiled as usual.
"""

import atexit
import subprocess
import sys
from contextlib import suppress
from functools import cache
from pathlib import Path

import numpy as np

from bayes_seis.core.threads import thread_count
from bayes_seis.inference.emulator import Emulator
from bayes_seis.physics.transfer import lowest_peak
from bayes_seis.physics.vertical_waves import lowest_peaks
from bayes_seis.studies.profile.emulation import OUTPUTS, Misfit
from bayes_seis.studies.profile.free.layering import FREE, FreeLayering
from bayes_seis.studies.profile.free.walk import FreeWalk
from bayes_seis.studies.profile.settings import PriorSettings


@cache
def compile_aside() -> None:
    """Start that process, once, if the kernels have never been compiled and a core is free for it."""
    cached = Path(lowest_peaks.stats.cache_path).glob("*.lowest_peaks-*.nbi")  # type: ignore[attr-defined]
    if thread_count() < 2 or any(cached):
        return
    with suppress(OSError):
        quiet = subprocess.DEVNULL
        process = subprocess.Popen([sys.executable, "-P", "-m", __name__], stdin=quiet, stdout=quiet, stderr=quiet)
        atexit.register(process.wait)
        atexit.register(process.kill)


def compile_kernels() -> None:
    """Call each on a few models, in the order in which a run needs them."""
    layering = FreeLayering(FREE, PriorSettings(vs_m_s=(100, 1000), poisson=(0.2, 0.4)), [], (1.0, 50.0))
    space, rng = layering.space({}), np.random.default_rng(0)
    rows, walk = space.draw(rng, 2), FreeWalk(space, space.indices(space.priors))
    emulator = Emulator.blank(walk.features(rows).shape[1], 1, OUTPUTS)
    walk.run(rng, rows, np.ones(2, np.int64), Misfit.of(emulator, np.ones((2, 1)), np.ones(2)), rows)
    space.log_density(rows)
    earth = layering.earth(space.values(rows))
    lowest_peak(earth.thickness, earth.vs, earth.density, earth.damping)


if __name__ == "__main__":
    compile_kernels()
