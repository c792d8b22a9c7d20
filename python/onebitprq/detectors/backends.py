"""Turns a row of the table into a function over a batch of frames, in NumPy or compiled."""

import functools
import warnings
from collections.abc import Callable, Sequence
from types import ModuleType
from typing import Any

import numpy as np

from .. import tuning
from ..checks import InputError
from ..compiled.loading import load_kernel, numba_problem
from ..link.qam import Qam
from ..link.quantizer import check_samples
from ..link.realform import to_real
from ..link.state import Span
from .answer import Answer, joined
from .likelihood import WORKING_SET
from .options import Options
from .table import Stage

# (samples (B, N) complex64, spans, qam, options, **the stage's own arguments)
Runner = Callable[..., Answer]


@functools.cache
def _warn_of_missing_numba() -> None:
    warnings.warn(f"the much slower NumPy code runs, as {numba_problem()}", stacklevel=1)


def kernel_module(name: str | None, backend: str) -> ModuleType | None:
    """The compiled module, ready to call; None where the NumPy code is to run."""
    if name is None or backend == "numpy":
        return None
    if module := load_kernel("detectors", name):
        return module
    if backend == "numba":
        raise InputError(f"backend is 'numba' but {numba_problem()}, or use backend 'numpy'")
    _warn_of_missing_numba()
    return None


def sample_check(stages: Sequence[Stage], backend: str) -> Callable[[np.ndarray, int], None]:
    """`check_samples` for (B, N) complex64 and its first row; compiled if a stage is."""
    module = kernel_module("signs" if any(stage.kernel for stage in stages) else None, backend)

    def check(samples: np.ndarray, first_row: int) -> None:
        if not (module and module.all_signs(samples)):
            check_samples("r", samples, first_row)

    return check


def runner(stage: Stage, backend: str) -> Runner:
    module = kernel_module(stage.kernel, backend)
    return module.run if module else functools.partial(_run_numpy, stage.numpy)


@tuning.single_threaded_blas()
def _run_numpy(
    algorithm: Callable[..., Answer],
    samples: np.ndarray,
    spans: Sequence[Span],
    qam: Qam,
    options: Options,
    **arguments: Any,
) -> Answer:
    answers = []
    for start, stop, model in spans:
        step = max(1, WORKING_SET // model.H.size)
        for first in range(start, stop, step):
            rows = slice(first, min(first + step, stop))
            own = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
            answers.append(algorithm(to_real(samples[rows]), model, qam, options, **own))
    return joined(answers)
