import os
import shutil
import subprocess
import time
from pathlib import Path

from validation.harness import ROOT, Row, check
from validation.released import COMMIT

THREAD_LIMITS = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS")


def _demo(folder, commit):
    """The seconds of installing, of the first run, and of a second one, in a new clone with empty caches."""
    subprocess.run(["git", "clone", "--quiet", ROOT, folder], check=True)
    subprocess.run(["git", "checkout", "--quiet", commit], cwd=folder, check=True)
    cache, seconds = Path(folder, ".cache").resolve(), []
    environment = {name: value for name, value in os.environ.items() if name not in THREAD_LIMITS}
    environment |= {name: str(cache / name) for name in ("XDG_CACHE_HOME", "PIP_CACHE_DIR", "UV_CACHE_DIR")}
    # As for most new users, uv is not there to begin with.
    paths = [path for path in os.get_exec_path() if not shutil.which("uv", path=path)]
    environment["PATH"] = os.pathsep.join(paths)
    for target in (".venv/installed", "demo", "demo")[: 2 if commit == COMMIT else 3]:
        start = time.perf_counter()
        subprocess.run(["make", target], cwd=folder, env=environment, check=True, capture_output=True)
        seconds.append(time.perf_counter() - start)
    shutil.rmtree(folder)
    return seconds


@check("The demo on a fresh clone")
def demo():
    """`make demo` with empty caches and no uv, from a nearby package index. A second run shows what compiling cost."""
    before, (installing, first, second) = _demo("before", COMMIT), _demo("now", "HEAD")
    now = installing + first
    yield Row(f"At {COMMIT}: installing, and running", f"{before[0]:.0f} s, {before[1]:.0f} s")
    yield Row("Now: installing, compiling, and running", f"{installing:.0f} s, {first - second:.0f} s, {second:.0f} s")
    yield Row("Now over then", f"{now / sum(before):.2f}", "≤ 0.5", now <= sum(before) / 2)
