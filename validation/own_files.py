"""From real files to an answer, with no experiment written by hand."""

import json
import shutil
import subprocess
import time
import tomllib

import bayes_seis as bs
from tests.support.cluster import python
from validation.harness import Row, check, shared, time_row

MIRANDOLA = "microtremor/mirandola-dispersion/rayleigh_between_teams.csv"
ARRAY, SHOTS = "microtremor/wghs-array/c50", "microtremor/masw-wghs/shots"


def _command(*arguments):
    """Run the command line to its end. Returns the seconds until it first showed anything, and those in all."""
    start = time.perf_counter()
    with python("-m", "bayes_seis.cli", *arguments, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as process:
        output = process.stdout.read(1)
        first = time.perf_counter() - start
        output += process.stdout.read()
        assert process.wait() in (0, 3), output.decode()
    return first, time.perf_counter() - start


def _profile_row(what, path, out):
    _command("run", path, "--out", out, "--no-track")
    run = bs.load(out)
    vs30 = "Vs30 {q50:.0f} m/s ({q05:.0f}-{q95:.0f})".format(**run.summary["estimates"]["vs30_m_s"])
    return Row(what, f"{run.status}; {vs30}", "converged", run.status == "converged")


@check("A profile from one command")
def profiles():
    """`bayes-seis run PATH`, on copies of field folders. The bounds ask only that a run converges, not that it is
    right.
    """
    data = shared() / "data"
    shutil.copytree(data / ARRAY, "wellington/array")
    shutil.copytree(data / SHOTS, "wellington/shots")
    yield _profile_row("Wellington's 50 m array: records and positions", "wellington/array", "array")
    yield _profile_row("Wellington's shots", "wellington/shots", "shots")
    yield _profile_row("The two together", "wellington", "both")


def _from_case(name, *keys):
    settings = tomllib.loads((shared() / "cases" / f"{name}.toml").read_text())
    return {key: settings[key] for key in keys}


def _toml(value):
    if isinstance(value, dict):
        return "{" + ", ".join(f"{key} = {_toml(item)}" for key, item in value.items()) + "}"
    return value.isoformat() if hasattr(value, "isoformat") else json.dumps(value)


@check("Every kind from its own files")
def kinds():
    """`bayes-seis init KIND FOLDER --from PATH...` and then `run`, with only the settings that `init` asks for.
    The bounds ask only that a run ends well, not that it is right.
    """
    slip_files = ("displacement_filtered.mseed", "stations.csv", "velocity_model.csv")
    cases = {
        "hv": (["microtremor/hv-records/mseed_individual"], {}),
        "masw": ([SHOTS], {}),
        "array": (["microtremor/wghs-array"], {}),
        "soil": (["strong-motion/kmmh14-ratios"], _from_case("soil-kmmh14", "borehole_depth_m", "smoothing")),
        "spectral": (["strong-motion/ridgecrest-2019"], _from_case("spectral-ridgecrest", "reference_stations")),
        "phase": (["strong-motion/ridgecrest-2019"], {}),
        "slip": (
            [*(f"finite-fault/laquila-2009/{name}" for name in slip_files), "finite-fault/laquila-insar"],
            _from_case("slip-laquila-joint", "quantity", "hypocentre", "fault", "windows", "fit"),
        ),
    }
    for kind, (paths, answers) in cases.items():
        changes = [f"--set={key}={_toml(value)}" for key, value in answers.items()]
        _command("init", kind, kind, *changes, "--from", *(shared() / "data" / path for path in paths))
        _command("run", f"{kind}/{kind}.toml", "--out", f"{kind}/run", "--no-track")
        status = bs.load(f"{kind}/run").status
        given = ", ".join(f"`{key}`" for key in answers) or "nothing"
        yield Row(f"`{kind}`, given {given}", status, "converged or done", status != "not_converged")


@check("Waiting for a command")
def waiting():
    """`bayes-seis run` on the bare Mirandola curve, after a brief run has made the kernels and the MLflow store."""
    _command("run", shared() / "data" / MIRANDOLA, "--out", "brief", "--set=sampler.max_seconds=1")
    start = time.time()
    first, whole = _command("run", shared() / "data" / MIRANDOLA, "--out", "out")
    run = bs.load("out")
    yield Row("Status", run.status, "converged", run.status == "converged")
    yield Row("Until the first sign of progress", f"{first:.1f} s", "≤ 2 s", first <= 2, known_miss=True)
    sampling = run.summary["metrics"]["sampling_seconds"]
    yield time_row(
        "Until the report, less the sampling", (run.folder / "report.html").stat().st_mtime - start - sampling, 10
    )
    yield Row("Until the end, with logging to MLflow", f"{whole - sampling:.0f} s")
