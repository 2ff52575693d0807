"""What the second release stores. Never rewrite the files in format_1_unfinished/free or format_1/stream.traces.

The run ran out of time under free layering. Its figures, report, tables and draws are left out.
"""

import shutil
from pathlib import Path

import numpy as np

import bayes_seis as bs

HERE = Path(__file__).parent


def test_a_free_run_goes_on_from_its_checkpoint(tmp_path):
    folder = shutil.copytree(HERE / "format_1_unfinished/free", tmp_path / "free") / "out"
    before = bs.load(folder)
    assert (before.status, before.settings["layering"]["free"]) == ("not_converged", True)
    after = bs.resume(folder, {"sampler.max_seconds": 0.01}, track=False)
    assert after.summary["metrics"]["sampling_seconds"] > before.summary["metrics"]["sampling_seconds"] - 0.5
    estimate = before.summary["estimates"]["vs30_m_s"]
    assert estimate["q05"] < after.summary["estimates"]["vs30_m_s"]["q50"] < estimate["q95"]


def test_saved_traces_keep_their_samples_unit_and_direction():
    (trace,) = bs.read_records(HERE / "format_1/stream.traces")
    assert (trace.id, str(trace.stats.starttime), trace.stats.delta) == (
        "XX.A..HN1",
        "2020-01-01T00:00:00.000000Z",
        0.01,
    )
    assert (trace.stats.quantity, trace.stats.azimuth) == ("acceleration", 30.0)
    np.testing.assert_array_equal(trace.data, np.arange(8.0))
