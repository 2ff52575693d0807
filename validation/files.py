"""Damaged files."""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

from validation.harness import Row, check
from validation.memory import peak_bytes

TRIALS = 500
MOST_SECONDS = 2
MOST_MEGABYTES = 500


def _fuzz_all(folder):
    from tests.support.fuzzing import SAMPLES, fuzz

    seconds = {name: fuzz(name, folder, TRIALS) for name in SAMPLES}
    return seconds, peak_bytes() / 1e6


@check("Damaged files")
def fuzzing():
    """A sample of each format of tables and records is damaged in 500 ways. Each reading must give a result or an
    `InputError`.
    """
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:  # so that the memory is this check's alone
        seconds, megabytes = pool.submit(_fuzz_all, Path.cwd()).result()
    slowest = max(seconds.values())
    yield Row("Files read or refused", f"{TRIALS * len(seconds):,}, from {len(seconds)} samples")
    yield Row("Slowest, processor time", f"{slowest:.2f} s", f"≤ {MOST_SECONDS} s", slowest <= MOST_SECONDS)
    yield Row(
        "Peak memory of the process", f"{megabytes:.0f} MB", f"≤ {MOST_MEGABYTES} MB", megabytes <= MOST_MEGABYTES
    )
