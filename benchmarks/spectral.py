import json
import subprocess
import sys
import tomllib
from pathlib import Path

import numpy as np
import pandas as pd

from validation.harness import Row, check, shared
from validation.released import COMMIT, released_command

# A process of its own, so that the peak memory is this run's.
_RUN = """
import json, sys, time
from validation.memory import peak_bytes
import bayes_seis as bs
from bayes_seis.studies.base import Context
from bayes_seis.studies.spectral.study import STUDY

case = json.loads(sys.argv[1])
start = time.process_time()
prepared = STUDY.prepare(STUDY.settings(**case), Context())
STUDY.analyse(prepared.settings, prepared.data, Context())
analysis, start = time.process_time() - start, time.perf_counter()
summary = bs.run(case, out=sys.argv[2]).summary
peak = peak_bytes()
print(json.dumps([analysis, time.perf_counter() - start, peak / 1e9, summary["metrics"]["records"], summary["status"]]))
"""


def _enlarged(case, file, column):
    """Ten copies of each event or station, under new names. Each copy's records get a little noise of their own."""
    rng = np.random.default_rng(0)
    spectra, places = (pd.read_csv(case[name], dtype={column: str}) for name in ("spectra", file))
    record = spectra.groupby(["event_id", "station"]).ngroup().to_numpy()
    tables = {"spectra": [spectra], file: [places]}
    for copy in range(1, 10):
        renamed = spectra.assign(**{column: spectra[column] + f"x{copy}"})
        renamed.iloc[:, 5:] *= rng.lognormal(0, 0.1, (record.max() + 1, 1))[record]
        tables["spectra"].append(renamed)
        tables[file].append(places.assign(**{column: places[column] + f"x{copy}"}))
    for name, parts in tables.items():
        pd.concat(parts).to_csv(f"{name}.csv", index=False, float_format="%.7g")
    return case | {name: str(Path(f"{name}.csv").resolve()) for name in tables}


def _measure(case, out):
    done = subprocess.run([sys.executable, "-c", _RUN, json.dumps(case), out], stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])


@check("The spectral inversion of ten times the records")
def scaling():
    """`cases/spectral-ridgecrest.toml`, and the same with ten copies of every event, or of every station. The analysis,
    up to the posterior and its tables, is timed by the processor; the whole run adds figures, report and MLflow. Memory
    is the peak.
    """
    case = tomllib.loads((shared() / "cases/spectral-ridgecrest.toml").read_text())
    case |= {key: str(shared() / "cases" / case[key]) for key in ("events", "stations", "spectra")}
    analysis, whole, memory, records, _ = _measure(case, "ridgecrest")
    yield Row(
        f"Ridgecrest, {records:.0f} records: analysis, run, memory", f"{analysis:.1f} s, {whole:.0f} s, {memory:.2f} GB"
    )
    for file, column in (("events", "event_id"), ("stations", "station")):
        longer, longer_whole, memory, records, status = _measure(_enlarged(case, file, column), file)
        what = f"Ten times the {file}, {records:.0f} records"
        for part, seconds, base in (("analysis", longer, analysis), ("whole run", longer_whole, whole)):
            yield Row(
                f"{what}: {part}", f"{seconds:.0f} s, {seconds / base:.1f} times", "≤ 15 times", seconds <= 15 * base
            )
        yield Row(f"{what}: memory", f"{memory:.2f} GB", "< 2 GB", memory < 2)
        yield Row(f"{what}: status", status, "converged", status == "converged")


@check("The spectral inversion against the first release")
def released():
    """The processor time of a whole run of `cases/spectral-ridgecrest.toml`, with its figures and without MLflow."""
    code = "import sys, time, bayes_seis as bs\n"
    code += "bs.run(sys.argv[1], out=sys.argv[2], track=False)\nprint(time.process_time())"
    case = shared() / "cases/spectral-ridgecrest.toml"
    commands = released_command(code, case, "before"), ([sys.executable, "-c", code, case, "now"], None)
    before, now = (
        float(subprocess.run(command, env=environment, stdout=subprocess.PIPE, check=True).stdout.split()[-1])
        for command, environment in commands
    )
    yield Row(f"Now, and at {COMMIT}", f"{now:.0f} s, {before:.0f} s", "at most 1.5 times", now <= 1.5 * before)
