"""Runs checks, prints their figures and writes them into a page of the manual.

A check is a function under `@check(title)`. Its docstring is the method, as the page gives it. It yields a `Row` for
each figure, and strings for Markdown that follows the table.
"""

import argparse
import inspect
import os
import re
import tempfile
import time
import traceback
from collections.abc import Callable
from contextlib import chdir
from dataclasses import dataclass
from importlib import import_module
from pathlib import Path

from filelock import FileLock

ROOT = Path(__file__).resolve().parent.parent


@dataclass(frozen=True)
class Row:
    """One figure. `met` is None where it has no bound. A `known_miss` is shown as a miss but does not fail the run."""

    what: str
    measured: str
    bound: str = ""
    met: bool | None = None
    known_miss: bool = False

    def __str__(self):
        missed = self.met is not None and not self.met
        return f"| {self.what} | {self.measured} | {'**Missed:** ' if missed else ''}{self.bound} |"


@dataclass(frozen=True)
class Check:
    name: str
    title: str
    function: Callable
    quick: bool


CHECKS = []


def check(title, quick=False):
    """Register a check. A `quick` one runs in CI."""

    def register(function):
        module = function.__module__.rpartition(".")[2]
        CHECKS.append(Check(f"{module}.{function.__name__}", title, function, quick))
        return function

    return register


def time_row(what, seconds, limit):
    """A time and its bound. It depends on the machine, so a miss is shown but fails nothing."""
    return Row(what, f"{seconds:.0f} s", f"≤ {limit:g} s", seconds <= limit, known_miss=True)


def shared():
    """The folder of reference data and cases."""
    if not os.environ.get("BAYES_SEIS_SHARED"):
        raise SystemExit("Set BAYES_SEIS_SHARED to the folder that holds cases/, data/ and reference/.")
    return ROOT / os.environ["BAYES_SEIS_SHARED"]


def _run(item, keep):
    """Run one check in an empty folder, which also takes its MLflow store."""
    with tempfile.TemporaryDirectory() as scratch:
        folder = keep / item.name if keep else Path(scratch)
        folder.mkdir(parents=True, exist_ok=True)
        with chdir(folder):
            for part in item.function():
                print(part, flush=True)
                yield part


def _section(item, parts):
    rows = [str(part) for part in parts if isinstance(part, Row)]
    table = ["\n".join(["| Figure | Measured | Bound |", "| --- | --- | --- |", *rows])] if rows else []
    notes = [part for part in parts if isinstance(part, str)]
    return "\n\n".join([f"## {item.title}", inspect.getdoc(item.function), *table, *notes]) + "\n\n"


def _write(page, item, parts):
    with FileLock(page.with_suffix(".lock")):
        introduction, *rest = re.split(r"<!-- check: (\S+) -->\n", page.read_text(encoding="utf-8"))
        sections = dict(zip(rest[::2], rest[1::2], strict=True)) | {item.name: _section(item, parts)}
        body = "".join(f"<!-- check: {c.name} -->\n{sections[c.name]}" for c in CHECKS if c.name in sections)
        page.write_text(introduction + body, encoding="utf-8")


def main(package, modules, page):
    """The command line of `python -m validation` and `python -m benchmarks`."""
    parser = argparse.ArgumentParser(prog=f"python -m {package}")
    parser.add_argument("names", nargs="*", help="modules or module.check; by default, all")
    parser.add_argument("--quick", action="store_true", help="only the checks that CI runs")
    parser.add_argument("--write", action="store_true", help=f"write the figures into {page}")
    parser.add_argument("--keep", type=lambda text: Path(text).resolve(), help="keep the run folders here")
    options = parser.parse_args()
    wanted = {name.partition(".")[0] for name in options.names}
    for module in modules:
        if options.write or not wanted or module in wanted:
            import_module(f"{package}.{module}")
    chosen = [
        item
        for item in CHECKS
        if (item.quick or not options.quick)
        and (not wanted or {item.name, item.name.partition(".")[0]} & set(options.names))
    ]
    if not chosen:
        parser.error("no such check")
    failed = []
    for item in chosen:
        print(f"\n== {item.name}: {item.title}", flush=True)
        start = time.perf_counter()
        try:
            parts = list(_run(item, options.keep))
        except Exception:
            traceback.print_exc()
            failed.append(item.name)
            continue
        print(f"({time.perf_counter() - start:.0f} s)")
        if any(isinstance(p, Row) and p.met is not None and not p.met and not p.known_miss for p in parts):
            failed.append(item.name)
        if options.write:
            _write(ROOT / page, item, parts)
    print(*(f"FAILED {name}" for name in failed), f"{len(chosen) - len(failed)} passed, {len(failed)} failed", sep="\n")
    raise SystemExit(1 if failed else 0)
