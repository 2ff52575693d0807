from bayes_seis.physics.vertical_waves import lowest_peaks
from bayes_seis.studies.base import Context
from bayes_seis.studies.profile.analysis import analyse
from bayes_seis.studies.profile.free.walk import _walk
from bayes_seis.studies.profile.precompile import compile_kernels
from tests.profile.support import prepared


def test_a_run_needs_the_very_kernels_that_are_compiled_aside(curve_file):
    compile_kernels()
    compiled = [*_walk.signatures, *lowest_peaks.signatures]
    ready = prepared([{"type": "rayleigh", "file": curve_file}], sampler={"max_seconds": 1}, baseline={"starts": 1})
    analyse(ready.settings, ready.data, Context())
    assert [*_walk.signatures, *lowest_peaks.signatures] == compiled
