"""Workers on a Dask cluster."""

import asyncio
import contextlib
import logging
import uuid
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Future
from typing import Any

from ..._version import __version__
from ...diagnostics import StillWaiting, warn
from ...support import checks
from ...support.checks import InputError
from .workers import Workers

_CONNECT_SECONDS = 10
# The scheduler unpickles every task. One made of built-ins asks nothing of what it has installed.
_SERVE = "__import__(module, fromlist=['serve']).serve(task)"


@contextlib.contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    distributed = checks.optional_module("distributed", "dask[distributed]", "--scheduler")
    from . import wire

    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise InputError(
            f"no Dask scheduler answers at {address} ({error}); start one with `dask scheduler`"
        ) from error
    executor = client.get_executor()

    def submit(function: Callable[..., Any], *arguments: Any) -> Future[Any]:
        names = {"module": wire.__name__, "task": wire.packed((function, arguments))}
        with failures_explained():
            return executor.submit(eval, _SERVE, {}, names, key=f"onebitprq-{uuid.uuid4().hex}")

    def slots() -> int:
        if client.status != "running":
            raise ConnectionError("the scheduler has gone")
        with failures_explained():
            threads = sum(client.nthreads().values())
        if not threads:
            warn(StillWaiting(f"waiting for a worker: start `dask worker {address}`"))
        return 2 * max(1, threads)

    def result(task: Future[Any]) -> Any:
        with failures_explained():
            reply = task.result()
        return wire.result_of(reply)

    @contextlib.contextmanager
    def failures_explained() -> Iterator[None]:
        """A task's own errors come back in its reply, so any other is the cluster's."""
        try:
            yield
        except ImportError as error:
            raise InputError(
                f"a worker of {address} cannot run the sweep ({error}); "
                f"install gr-onebitprq {__version__} on every worker"
            ) from error
        except distributed.KilledWorker as error:
            raise BrokenExecutor(
                f"each one that took a task died, the last at {error.last_worker.address}, "
                "perhaps for lack of memory"
            ) from error
        except Exception as error:
            raise BrokenExecutor(str(error).strip() or type(error).__name__) from error

    with _without_tracebacks_of(asyncio.CancelledError, distributed.comm.CommClosedError):
        try:
            yield Workers(submit, slots, result)
        finally:
            # Before Python 3.11, asyncio's TimeoutError is not the built-in one.
            with contextlib.suppress(OSError, asyncio.TimeoutError):
                client.close(timeout=1)


@contextlib.contextmanager
def _without_tracebacks_of(*errors: type[BaseException]) -> Iterator[None]:
    """Dask logs a lost scheduler with them, and the sweep reports that itself."""

    def is_other(record: logging.LogRecord) -> bool:
        return not (record.exc_info and isinstance(record.exc_info[1], errors))

    with contextlib.ExitStack() as filters:
        for log in map(logging.getLogger, ("distributed.client", "distributed.batched")):
            log.addFilter(is_other)
            filters.callback(log.removeFilter, is_other)
        yield
