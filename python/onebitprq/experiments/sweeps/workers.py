"""Where frames are simulated on this machine: in this process, or in several."""

import contextlib
import importlib
import multiprocessing
import os
import pickle
import queue
import shutil
import signal
import threading
import traceback
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future, ThreadPoolExecutor
from typing import Any, NamedTuple

from ...diagnostics import Fallback, warn
from ...support import checks

_ONE_THREAD = {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}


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
    """Each worker has a pipe of its own, which its death closes.

    The usual pools share one pipe for all results. If a worker is killed halfway through writing
    to it, the others keep it open, and the pool waits for the rest of that result for ever.
    """
    # Unlike the standard library's processes, loky's need no __main__ guard, nor fork GNU Radio.
    context = _loky("context").get_context("loky")
    parent_pipe, held_end = multiprocessing.Pipe(duplex=False)
    processes: list[Any] = []
    idle: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def start() -> None:
        for _ in range(jobs):
            ours, theirs = multiprocessing.Pipe()
            with theirs:
                process = context.Process(
                    target=_serve, args=(theirs, parent_pipe), env=_ONE_THREAD
                )
                process.start()
            processes.append(process)
            idle.put(ours)

    def call(task: bytes) -> Any:
        pipe = idle.get()
        try:
            pipe.send_bytes(task)
            reply = pipe.recv_bytes()
        except (EOFError, OSError):
            raise BrokenExecutor("one was killed or crashed") from None
        finally:
            idle.put(pipe)
        result, error, trace = pickle.loads(reply)
        if error is not None:
            raise error from RuntimeError(f"on the worker:\n{trace}")
        return result

    threads = ThreadPoolExecutor(jobs, initializer=_block_ctrl_c)
    with parent_pipe, held_end, ThreadPoolExecutor(1, initializer=_block_ctrl_c) as starter:
        try:
            starter.submit(start).result()  # only the main thread is interrupted
            yield Workers(lambda *task: threads.submit(call, _pickled(task)), lambda: 2 * jobs)
        finally:
            starter.shutdown()
            for process in processes:
                with contextlib.suppress(ProcessLookupError):
                    _loky("utils").kill_process_tree(process)
            threads.shutdown()
            while not idle.empty():
                idle.get().close()


def _loky(module: str) -> Any:
    name = f"joblib.externals.loky.backend.{module}"
    return checks.optional_module(name, "joblib", "a parallel sweep")


def _pickled(value: Any) -> bytes:
    """With cloudpickle, so that a function from a notebook travels whole."""
    return bytes(_loky("reduction").dumps(value))


def _serve(pipe: Any, parent_pipe: Any) -> None:
    _become_worker(parent_pipe)
    with contextlib.suppress(EOFError, OSError):
        while True:
            pipe.send_bytes(_reply_to(pipe.recv_bytes()))


def _reply_to(task: bytes) -> bytes:
    """The result, any error, and its traceback."""
    try:
        function, *arguments = pickle.loads(task)
        return _pickled((function(*arguments), None, None))
    except BaseException as error:
        trace = traceback.format_exc()
        with contextlib.suppress(Exception):
            pickle.loads(reply := _pickled((None, error, trace)))  # not every error can travel
            return reply
        return _pickled((None, RuntimeError(f"{type(error).__name__}: {error}"), trace))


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
