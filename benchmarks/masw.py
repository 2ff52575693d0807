"""The speed and memory of MASW."""

import subprocess
import sys

from validation.harness import Row, check, shared

_TIMED = """
import sys, time
from validation.memory import peak_bytes
from pathlib import Path
{imports}
folder = Path(sys.argv[1])
start = time.process_time()
{work}
peak = peak_bytes()
print(time.process_time() - start, peak / 1e9)
"""
_OURS = _TIMED.format(
    imports="""
from bayes_seis.runner.analysis import single_threaded_blas
from bayes_seis.studies.masw.study import STUDY, Context, measure_masw
single_threaded_blas()  # as in a run
""",
    work="""
prepared = STUDY.prepare(STUDY.settings(shots=[{"files": [str(folder / "*.dat")]}]), Context())
assert len(measure_masw(prepared.data.shots, prepared.data.frequency, prepared.settings.options).rayleigh) > 20
""",
)
_THEIRS = _TIMED.format(
    imports="import swprocess",
    work="""
settings = swprocess.Masw.create_settings_dict(
    trim=True, trim_end=0.5, pad=True, df=0.5, transform=sys.argv[2], fmin=3, fmax=100, vmin=100, vmax=500, nvel=400
)
for first in (6, 11, 16, 26, 31, 36):
    files = [str(folder / f"{number}.dat") for number in range(first, first + 5)]
    swprocess.Masw.run(files, settings).find_peak_power(by="frequency-maximum")
""",
)


def _timed(code, *arguments):
    command = [sys.executable, "-c", code, str(shared() / "data/microtremor/masw-wghs/shots"), *arguments]
    return tuple(map(float, subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout.split()[-2:]))


@check("MASW against swprocess")
def shots():
    """CPU time from the 30 SEG-2 files of Wellington to picks, after imports. swprocess stacks each position's blows
    and takes the peaks of its phase-shift image, at the 195 frequencies of the authors' picks and 400 velocities. Its
    default beamformer does not run on today's NumPy. bayes-seis also screens the channels, follows every ridge, and
    merges the positions.
    """
    ours, memory = min(_timed(_OURS) for _ in range(3))
    theirs, _ = _timed(_THEIRS, "phaseshift")
    yield Row("swprocess", f"{theirs:.1f} s")
    yield Row("bayes-seis", f"{ours:.2f} s")
    yield Row("Ratio", f"{theirs / ours:.1f}", "≥ 10", theirs >= 10 * ours)
    yield Row("bayes-seis, peak memory", f"{memory:.2f} GB", "< 1 GB", memory < 1)
