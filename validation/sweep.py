"""Sweeps on a real cluster, and whether the error bars are honest."""

import os
import subprocess
import time
from pathlib import Path
from unittest.mock import patch

import bayes_seis as bs
from bayes_seis.tracking.record import child_folders, read_record
from bayes_seis.tracking.store import open_store, tracking_uri
from tests.support.cluster import python, real_cluster, wait_for
from validation.harness import Row, check, shared, time_row

CONTROL = {"replicates": 24, "noise_factor": 2}


def _logged_children(run):
    store = open_store(tracking_uri())
    children = store.client.search_runs([store.experiment_id], f"tags.mlflow.parentRunId = '{run.run_id}'")
    return sum(child.info.status == "FINISHED" for child in children), len(children)


def _children_row(where, run):
    finished, total = _logged_children(run)
    return Row(f"Finished children in MLflow, {where}", f"{finished} of {total}", "6 of 6", finished == total == 6)


def _logged(folder):
    return sum(read_record(child).logged for child in child_folders(folder))


def _run_with_kills(case, cluster):
    out = Path("remote")
    command = ("-m", "bayes_seis.cli", "run", case, "--out", out, "--scheduler", cluster.scheduler)
    with python(*command, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as driver:
        wait_for(lambda: _logged(out) >= 3 or driver.poll() is not None)
        driver.kill()
    before = _logged(out)
    with python(
        "-m", "bayes_seis.cli", "resume", out, "--scheduler", cluster.scheduler, stdout=subprocess.DEVNULL
    ) as driver:
        wait_for(lambda: _logged(out) > before or driver.poll() is not None)
        cluster.workers[0].kill()
        driver.wait()
    return bs.load(out), before


@check("A sweep, on this machine and on a cluster")
def wellington():
    """Six inversions of the Wellington curve run on this machine's cores. They run again on a `dask scheduler` with two
    workers, logging to an `mlflow server`. There the driver gets SIGKILL after three cases and is resumed, and a worker
    gets SIGKILL after the next.
    """
    case = shared() / "cases/sweep-wellington.toml"
    local = bs.run(case, "local")
    yield Row("Status", local.status, "converged", local.status == "converged")
    yield _children_row("local", local)
    Path("servers").mkdir()
    with real_cluster(Path("servers")) as cluster, patch.dict(os.environ, MLFLOW_TRACKING_URI=cluster.tracking_uri):
        remote, before = _run_with_kills(case, cluster)
        yield Row("Cases logged when the driver was killed", f"{before} of 6")
        yield _children_row("cluster", remote)
    same = sum(
        run.summary["estimates"] == remote.children[name].summary["estimates"] for name, run in local.children.items()
    )
    yield Row("Cases whose estimates agree to the last digit", f"{same} of 6", "6 of 6", same == 6)


def _coverage_row(metrics, percent, low, high):
    share, error = 100 * metrics[f"coverage_{percent}"], 100 * metrics[f"coverage_{percent}_error"]
    return Row(
        f"Coverage of {percent} % intervals", f"{share:.1f} ± {error:.1f} %", f"{low}-{high} %", low <= share <= high
    )


@check("Calibration of the Vs posterior")
def calibration():
    """100 three-layer truths are drawn from the prior of the Wellington case. Each gives data with that curve's
    frequencies and errors, which are inverted. Coverage is pooled over Vs30 and Vs at several depths. Truths and data
    come from the model under test, so this tests the sampler, and says nothing of real ground.
    """
    start = time.perf_counter()
    metrics = bs.run(shared() / "cases/calibration-wellington.toml", "out").summary["metrics"]
    yield time_row("Time", time.perf_counter() - start, 1200)
    yield _coverage_row(metrics, 90, 84, 96)
    yield _coverage_row(metrics, 50, 42, 58)
    yield Row("p-value of the rank tests", f"{metrics['p_value']:.2g}", "≥ 0.01", not metrics["miscalibrated"])
    yield Row("Replicates that failed", str(metrics["cases_failed"]), "0", not metrics["cases_failed"])
    yield Row("Replicates that did not converge (and are counted)", str(metrics["cases_not_converged"]))


@check("Calibration: a control that must fail")
def control():
    """The same calibration with 24 replicates, whose data have twice the noise that the inversion is told of."""
    metrics = bs.run(shared() / "cases/calibration-wellington.toml", "out", CONTROL, track=False).summary["metrics"]
    yield Row("Coverage of 90 % intervals", f"{100 * metrics['coverage_90']:.0f} %")
    yield Row("p-value of the rank tests", f"{metrics['p_value']:.2g}", "< 0.01", bool(metrics["miscalibrated"]))
