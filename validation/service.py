"""The HTTP service, as a real process with Dask and MLflow on loopback."""

import re
import subprocess
import sys
import tomllib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import tomli_w

import bayes_seis as bs
from tests.service.client import ended, kill, reaches, server, submit, until
from validation.harness import Row, check, shared


def _wellington(seed, layers):
    """The Wellington experiment, and its curve as an upload."""
    case = shared() / "cases/profile-wellington.toml"
    document = tomllib.loads(case.read_text(encoding="utf-8"))
    files = {"curve.csv": (case.parent / document["data"][0]["file"]).read_bytes()}
    document["data"][0]["file"], document["layering"]["layers"], document["seed"] = "curve.csv", [layers], seed
    return tomli_w.dumps(document), files


def _hv_example():
    from bayes_seis.studies import get_study

    files = dict(next(iter(get_study("hv").examples.values()))())
    return files.pop("hv.toml"), files


def _killed_job():
    toml, files = _wellington(1, 3)
    with server(Path.cwd()) as (process, client):
        job = submit(client, toml, files).json()["id"]
        until(lambda: any(Path("jobs", job).rglob("[!.]*.npz")))
        before = reaches(client, job, lambda job: job["run_id"])
        kill(process)
    return before


def _twenty(client):
    toml, files = _hv_example()
    with ThreadPoolExecutor(20) as pool:
        ids = list(pool.map(lambda _: submit(client, toml, files).json()["id"], range(20)))
    jobs = [ended(client, job) for job in ids]
    finished = len({job["run_id"] for job in jobs if job["state"] == "finished" and job["run_id"]})
    return Row("Of 20 submissions at once, finished and in MLflow", str(finished), "20", finished == 20)


def _schemathesis(client):
    command = [sys.executable, "-m", "schemathesis.cli", "run", str(client.base_url.join("/openapi.json"))]
    options = ["--checks", "not_a_server_error", "--max-examples", "100", "--seed", "1", "--no-color"]
    done = subprocess.run([*command, *options], capture_output=True, text=True, timeout=600)
    count = re.search(r"(\d+) generated", done.stdout)
    passed = done.returncode == 0 and count is not None
    return Row(
        "5xx under schemathesis", f"none in {count[1]} requests" if passed else done.stdout[-600:], "none", passed
    )


@check("The service")
def service():
    """`bayes-seis serve` is killed with SIGKILL during an inversion of the Wellington curve, and is started again. It
    then takes twenty H/V jobs at once, and schemathesis's requests.
    """
    before = _killed_job()
    yield Row("State of the job when the server was killed", before["state"], "running", before["state"] == "running")
    with server(Path.cwd()) as (_, client):
        after = ended(client, before["id"])
        survived = (after["status"], after["run_id"]) == ("converged", before["run_id"])
        yield Row("After the restart, in the same MLflow run", after["status"] or after["error"], "converged", survived)
        yield _twenty(client)
        yield _schemathesis(client)
    folder = Path("jobs", before["id"])
    unbroken = bs.run(folder / "inputs/site.toml", out="unbroken", track=False).posterior["posterior"].to_dataset()
    same = bs.load(folder / "run").posterior["posterior"].to_dataset().equals(unbroken)
    yield Row("Its draws, against an unbroken run's", "identical" if same else "different", "identical", same)
