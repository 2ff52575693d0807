"""Dask distributed: analyses on worker processes, here or on a cluster.

A local cluster has no dashboard, and with fewer cases than cores its workers share out the rest. On an existing cluster
a case uses one core. If a worker dies, its cases start again on another, and a case fails for that only once two
workers have died with it alone. After 60 s without any worker a sweep stops. The wait for the first worker, as in a
batch queue, has no end. Dask's setting `distributed.scheduler.no-workers-timeout` sets both waits.
"""

import itertools
import logging
import signal
import sys
import threading
import time
import uuid
from collections.abc import Collection, Generator, Iterable, Iterator
from concurrent.futures import CancelledError
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, replace
from importlib.machinery import ModuleSpec
from pathlib import Path
from typing import Any, Literal, Self

from bayes_seis.core import progress
from bayes_seis.core.errors import InputError
from bayes_seis.core.threads import thread_count
from bayes_seis.runner import tasks

POLL_SECONDS = 0.25
CONNECT_SECONDS = 10
WAITING = "Waiting for a Dask worker"
NO_WORKER_SECONDS = 60.0  # several times what Dask needs to restart a worker on a busy machine
FETCH_SECONDS = 5.0  # between looks at a result that is on its way, in case its worker has died
# Dask blames a worker's death on every task that the worker held, even those that only waited there. So a blamed
# analysis is tried again with a worker to itself, and fails once this many such workers have died under it.
LONE_TRIES = 2
_KILLER = "every worker that took this run died, perhaps for lack of memory"
_NO_SCHEDULER = "The Dask scheduler was lost."
_LOST_ADVICE = "Start workers again; if they die at once, give them more memory."
# Dask's self-monitoring takes the GIL from the sampler, and its malloc setting makes each large array a system call.
LOCAL_SETTINGS = {
    "distributed.nanny.pre-spawn-environ": {},
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.tick.cycle": "10s",
}


@dataclass(frozen=True)
class _Attempt:
    """An analysis, the worker that it has to itself if Dask has blamed it, and how many of those have died."""

    folder: Path
    worker: str | None = None
    deaths: int = 0


class _Patience:
    """Ends the wait for workers that are lost. The wait for a cluster's first worker, in a batch queue, may be long."""

    def __init__(self, had_worker: bool) -> None:
        import dask
        from dask.utils import parse_timedelta

        chosen = dask.config.get("distributed.scheduler.no-workers-timeout", None)
        self._seconds = parse_timedelta(chosen) if chosen else NO_WORKER_SECONDS
        self._bounded = had_worker or bool(chosen)
        self._since: float | None = None

    def observe(self, workers: Collection[str]) -> None:
        """Raise ConnectionError once there has been no worker for too long."""
        if workers:
            if self._since is not None:
                progress.report(WAITING, 1.0)
            self._since = None
            self._bounded = True
            return
        progress.report(WAITING, 0.0)
        self._since = self._since or time.monotonic()
        if self._bounded and time.monotonic() - self._since > self._seconds:
            raise ConnectionError(f"Dask has had no worker for {self._seconds:g} s. {_LOST_ADVICE}")


class Engine:
    """A cluster, as a context manager. It may be shared by threads.

    With no `scheduler` it starts `workers` processes on loopback, by default one a core, and shares the cores among
    them. With one, it assumes no shared disk: inputs travel with their tasks, and results come back.
    One for a `single_use` does not tidy up after an interruption, since it is about to close.
    """

    def __init__(self, scheduler: str | None = None, workers: int | None = None, *, single_use: bool = False) -> None:
        self._single_use = single_use
        self.scheduler = scheduler
        self.workers = workers or thread_count()
        self._threads = max(1, thread_count() // self.workers)
        self._stack = ExitStack()
        self._client: Any = None
        self._progress: dict[str, Any] = {}  # the latest news of each task that is relayed
        self._reserved: set[str] = set()  # workers that a blamed analysis has to itself
        self._reserving = threading.Lock()

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._client = stack.enter_context(self._connect() if self.scheduler else self._start(stack))
            self._client.subscribe_topic(tasks.PROGRESS, self._hear)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def _connect(self) -> Any:
        from distributed import Client

        try:
            return Client(self.scheduler, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(
                f"No Dask scheduler answers at {self.scheduler} ({error}). "
                "Give the address that `dask scheduler` printed, such as tcp://127.0.0.1:8786."
            ) from None

    def _start(self, stack: ExitStack) -> Any:
        import dask
        from distributed import Client, LocalCluster

        stack.enter_context(dask.config.set(LOCAL_SETTINGS))
        stack.enter_context(_main_hidden())
        cluster = LocalCluster(
            n_workers=self.workers,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address=None,
            scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
            memory_limit=0,
            silence_logs=logging.CRITICAL,
        )
        client = Client(stack.enter_context(cluster), set_as_default=False)
        client.register_worker_callbacks(_ignore_ctrl_c)
        return client

    def warm(self, kind: str) -> None:
        """Have every worker import what it needs for this kind, without waiting for that."""
        from distributed import fire_and_forget

        for worker in self._client.nthreads():
            fire_and_forget(self._client.submit(tasks.warm, kind, workers=[worker], pure=False))

    def analyse(self, folder: Path, stop: threading.Event) -> None:
        """Analyse one run folder on a worker, and pass its progress on to this thread's listener."""
        for _, error in self.analyse_all([folder], stop, relay=True):
            if error is not None:
                raise error

    def analyse_all(
        self, folders: Iterable[Path], stop: threading.Event, relay: bool = False
    ) -> Generator[tuple[Path, Exception | None], None, None]:
        """Yield each folder as it ends, with its error if it failed.

        Setting `stop` raises KeyboardInterrupt. The loss of the scheduler, or of every worker, raises ConnectionError.
        """
        queue = iter(folders)
        active: dict[Any, _Attempt] = {}
        blamed: list[_Attempt] = []
        woken = threading.Event()
        patience = _Patience(had_worker=not self.scheduler)

        def submit(attempt: _Attempt) -> None:
            future = self._submit(attempt, relay)
            future.add_done_callback(lambda _: woken.set())
            active[future] = attempt

        try:
            while not stop.is_set():
                woken.clear()
                workers = self._workers()
                ended = [future for future, attempt in active.items() if future.done() or _lost(attempt, workers)]
                # Workers are kept fed, but a survey's records are not all read into memory at once.
                room = 2 * sum(workers.values()) + 1 - len(active) + len(ended)
                for folder in itertools.islice(queue, max(room, 0)):
                    submit(_Attempt(folder))
                for future in ended:
                    outcome = self._outcome(future)
                    if outcome is None and not _lost(active[future], workers):
                        continue  # its result went with a worker, and Dask computes it again
                    attempt = active.pop(future)
                    self._forget(future, attempt)
                    if isinstance(outcome, tasks.Outcome):
                        tasks.unpack(attempt.folder, outcome.files)
                        yield attempt.folder, outcome.error
                    elif (deaths := attempt.deaths + (attempt.worker is not None)) < LONE_TRIES:
                        blamed.append(_Attempt(attempt.folder, deaths=deaths))
                    else:
                        yield attempt.folder, RuntimeError(_KILLER)
                if all(attempt.worker for attempt in active.values()):  # the others are done
                    while blamed and (worker := self._reserve(self._workers())):
                        submit(replace(blamed.pop(0), worker=worker))
                if not active and not blamed:
                    return
                patience.observe(workers)
                if relay and active:
                    self._relay(next(iter(active)))
                woken.wait(POLL_SECONDS)
            raise KeyboardInterrupt
        finally:
            self._cancel(list(active))
            self._reserved.difference_update(attempt.worker for attempt in active.values())

    def _workers(self) -> dict[str, int]:
        """The threads of each worker, by its address."""
        try:
            return self._client.nthreads()
        except Exception as error:  # a client that has given up raises errors of several kinds
            raise ConnectionError(_NO_SCHEDULER) from error

    def _reserve(self, workers: Iterable[str]) -> str | None:
        with self._reserving:
            for worker in set(workers) - self._reserved:
                self._reserved.add(worker)
                return worker
        return None

    def _submit(self, attempt: _Attempt, relay: bool) -> Any:
        key = f"bayes-seis-{uuid.uuid4().hex}"
        if relay:
            self._progress[key] = ()
        task = (
            (tasks.analyse_parcel, tasks.pack(attempt.folder))
            if self.scheduler
            else (tasks.analyse_here, attempt.folder, self._threads)
        )
        alone = {"workers": [attempt.worker], "priority": 1} if attempt.worker else {}
        # Otherwise Dask takes tasks that come close together in any order.
        return self._client.submit(*task, relay, key=key, fifo_timeout="0 ms", **alone)

    def _outcome(self, future: Any) -> tasks.Outcome | Literal["blamed"] | None:
        """What a task gave; "blamed" if Dask gave it up for its workers' deaths; None if it has no result now."""
        from distributed import KilledWorker
        from distributed.scheduler import NoWorkerError

        seconds = FETCH_SECONDS
        while future.status not in ("pending", "lost"):
            try:
                return future.result(seconds)
            except KilledWorker:
                return "blamed"
            except CancelledError:
                raise ConnectionError(_NO_SCHEDULER) from None
            except NoWorkerError:
                raise ConnectionError(f"Dask has no worker. {_LOST_ADVICE}") from None
            except Exception as error:
                self._workers()  # a lost scheduler is no fault of the case
                if future.status == "error" or not isinstance(error, TimeoutError):
                    return tasks.Outcome(error)
                seconds *= 2
        return None

    def _forget(self, future: Any, attempt: _Attempt) -> None:
        self._progress.pop(future.key, None)
        self._reserved.difference_update([attempt.worker])
        future.release()

    def _hear(self, event: tuple[float, tuple[str, Any]]) -> None:
        key, states = event[1]
        if key in self._progress:
            self._progress[key] = states

    def _relay(self, future: Any) -> None:
        for state in self._progress[future.key]:
            progress.report(*state)

    def _cancel(self, futures: list[Any]) -> None:
        """A running task stops when it next reports progress. Workers of our own are not waited for."""
        if not futures or self._single_use:
            return
        for future in futures:
            self._progress.pop(future.key, None)
        with suppress(Exception):  # the cluster may be gone, and what stopped us matters more
            keys = {future.key for future in futures}
            busy = [worker for worker, held in self._client.processing().items() if keys & set(held)]
            running = [
                worker for worker, held in self._client.run(tasks.executing, workers=busy).items() if keys & held
            ]
            self._client.cancel(futures)
            if running and not self.scheduler:
                self._client.restart_workers(running, raise_for_error=False)


def _lost(attempt: _Attempt, workers: Collection[str]) -> bool:
    return attempt.worker is not None and attempt.worker not in workers


def _ignore_ctrl_c() -> None:
    """A terminal sends it to the workers too, but it is for the process that started them to stop them."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)


@contextmanager
def _main_hidden() -> Iterator[None]:
    """Keep new workers from importing the user's script, which would start the sweep again without a main guard."""
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
