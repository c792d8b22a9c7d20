"""Where frames are simulated on this machine: in this process, or in several."""

import contextlib
import importlib
import multiprocessing
import os
import shutil
import signal
import threading
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from typing import Any, NamedTuple

from ... import checks


class Workers(NamedTuple):
    submit: Callable[..., Future[Any]]
    slots: Callable[[], int]  # how many tasks to keep in flight
    result: Callable[[Future[Any]], Any] = Future.result  # of a task that is done


def local_workers(jobs: int | None) -> contextlib.AbstractContextManager[Workers]:
    jobs = jobs or checks.optional_module("joblib", "joblib", "a parallel sweep").cpu_count()
    if jobs > 1 and not _can_end_processes():
        warnings.warn(
            f"the sweep runs in one process, not {jobs}; for more, run: pip install psutil",
            stacklevel=1,
        )
        jobs = 1
    return _processes(jobs) if jobs > 1 else contextlib.nullcontext(Workers(_at_once, lambda: 1))


def _can_end_processes() -> bool:
    """Without one of these, loky fails to end its workers, and Python then never exits."""
    try:
        importlib.import_module("psutil")
    except ImportError:
        return bool(shutil.which("pgrep") or shutil.which("taskkill"))
    return True


def _at_once(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
    future: Future[Any] = Future()
    future.set_result(function(*arguments))
    return future


@contextlib.contextmanager
def _processes(jobs: int) -> Iterator[Workers]:
    # Unlike the standard library's pool, loky needs no __main__ guard and never forks GNU Radio.
    loky = checks.optional_module("joblib.externals.loky", "joblib", "a parallel sweep")
    lifeline, held_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        jobs,
        initializer=_become_worker,
        initargs=(lifeline,),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )

    def submit(*task: Any) -> Future[Any]:
        if not hasattr(signal, "pthread_sigmask"):  # Windows
            return pool.submit(*task)
        # Workers start here and inherit the mask, so Ctrl-C reaches the sweep alone.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
        try:
            return pool.submit(*task)
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    with lifeline, held_end:
        try:
            yield Workers(submit, lambda: 2 * jobs)
        finally:
            pool.shutdown(kill_workers=True)


def _become_worker(lifeline: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # the sweep gave them when it checked its points

    def end_with_the_sweep() -> None:
        # Nothing is ever sent. The system closes the other end, however the sweep ends.
        with contextlib.suppress(EOFError, OSError):
            lifeline.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_the_sweep, daemon=True).start()
