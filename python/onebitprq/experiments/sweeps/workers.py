"""Where frames are simulated on this machine: in this process, or in several."""

import contextlib
import importlib
import multiprocessing
import os
import shutil
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from ...diagnostics import Fallback, warn
from ...support import checks


class Workers(NamedTuple):
    submit: Callable[..., Future[Any]]
    slots: Callable[[], int]  # how many tasks to keep in flight
    result: Callable[[Future[Any]], Any] = Future.result  # of a task that is done


def local_workers(jobs: int | None) -> contextlib.AbstractContextManager[Workers]:
    jobs = jobs or checks.optional_module("joblib", "joblib", "a parallel sweep").cpu_count()
    if jobs > 1 and not _can_end_processes():
        warn(
            Fallback(
                f"the sweep runs in one process, not {jobs}; for more, run: pip install psutil",
                jobs=jobs,
            )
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
    parent_pipe, held_end = multiprocessing.Pipe(duplex=False)
    pool = loky.ProcessPoolExecutor(
        jobs,
        initializer=_become_worker,
        initargs=(parent_pipe,),
        env={"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"},
    )

    def hand_over(*task: Any) -> Future[Any]:
        future = pool.submit(*task)
        # Loky's own thread dies with a KeyError if the pool is killed before it takes a task up.
        # It does so at once, since its queue has room for every slot.
        while not (future.running() or future.done()):
            time.sleep(1e-4)
        return future

    # Only the main thread is interrupted, so another one never leaves a task half handed over.
    with parent_pipe, held_end, ThreadPoolExecutor(1, initializer=_block_ctrl_c) as submitter:
        try:
            yield Workers(
                lambda *task: submitter.submit(hand_over, *task).result(), lambda: 2 * jobs
            )
        finally:
            submitter.shutdown()
            pool.shutdown(kill_workers=True)


def _block_ctrl_c() -> None:
    """Workers inherit the mask of the thread that starts them, so Ctrl-C passes them by."""
    if hasattr(signal, "pthread_sigmask"):  # not on Windows
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})


def _become_worker(parent_pipe: Any) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    warnings.simplefilter("ignore")  # the sweep gave them when it checked its points

    def end_with_the_sweep() -> None:
        # Nothing is ever sent. The system closes the other end, however the sweep ends.
        with contextlib.suppress(EOFError, OSError):
            parent_pipe.recv_bytes()
        os._exit(1)

    threading.Thread(target=end_with_the_sweep, daemon=True).start()
