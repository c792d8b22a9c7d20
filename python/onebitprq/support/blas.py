"""Holds BLAS to one thread while our own code runs."""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from .process_wide import process_wide


@functools.cache
def _controller() -> Any:
    try:
        from threadpoolctl import ThreadpoolController
    except ImportError:
        return None  # only speed is at stake
    return ThreadpoolController()


@process_wide
def single_threaded_blas() -> Iterator[None]:
    """On matrices this small, BLAS threads only spin against the scheduler's and our own."""
    controller = _controller()
    with (
        controller.limit(limits=1, user_api="blas")
        if controller is not None
        else contextlib.nullcontext()
    ):
        yield
