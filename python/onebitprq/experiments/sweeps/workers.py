"""Where frames are simulated: in this process, in local processes, or on a Dask cluster."""

import contextlib
import os
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

from ... import checks
from ...checks import InputError

_CONNECT_SECONDS = 10


class Workers(NamedTuple):
    submit: Callable[..., Future[Any]]
    slots: Callable[[], int]  # how many tasks to keep in flight


def workers_for(
    jobs: int | None, scheduler: str | None
) -> contextlib.AbstractContextManager[Workers]:
    if scheduler:
        return _cluster(scheduler)
    jobs = jobs or checks.optional_module("joblib", "joblib", "a parallel sweep").cpu_count()
    return _processes(jobs) if jobs > 1 else contextlib.nullcontext(Workers(_at_once, lambda: 1))


def _at_once(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


@contextlib.contextmanager
def _processes(jobs: int) -> Iterator[Workers]:
    # Unlike the standard library's pool, loky needs no __main__ guard and never forks GNU Radio.
    loky = checks.optional_module("joblib.externals.loky", "joblib", "a parallel sweep")
    pool = loky.ProcessPoolExecutor(
        jobs,
        initializer=_become_worker,
        initargs=(os.getpid(),),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )

    def submit(*task: Any) -> Future[Any]:
        # Workers start here and inherit the mask, so Ctrl-C reaches the sweep alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return pool.submit(*task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    try:
        yield Workers(submit, lambda: 2 * jobs)
    finally:
        pool.shutdown(kill_workers=True)


def _become_worker(parent: int) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # the sweep gave them when it checked its points

    def end_with_parent() -> None:
        while os.getppid() == parent:
            time.sleep(0.2)
        os._exit(1)

    threading.Thread(target=end_with_parent, daemon=True).start()


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Workers]:
    distributed = checks.optional_module("distributed", "dask[distributed]", "--scheduler")
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from error

    def slots() -> int:
        if client.status != "running":
            raise ConnectionError("the scheduler has gone")
        if not (threads := sum(client.nthreads().values())):
            warnings.warn(f"waiting for a worker: start `dask worker {address}`", stacklevel=1)
        return 2 * max(1, threads)

    try:
        yield Workers(client.get_executor(pure=False).submit, slots)
    finally:
        with contextlib.suppress(OSError, TimeoutError):
            client.close(timeout=1)
