"""Turns a row of the table into a function over a batch of frames, in NumPy or compiled."""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from ..compiled.loading import kernel_for
from ..formats.ofdm import Ofdm, without_prefixes
from ..link.qam import Qam
from ..link.quantizer import check_samples
from ..link.realform import to_real
from ..link.state import LinkSegment
from ..support import blas
from .answer import Answer, joined
from .ofdm_ep import ExtrinsicSymbols, OfdmBlocks
from .steps.constellation import demapper
from .steps.likelihood import WORKING_SET
from .steps.options import Options
from .table import Stage

# (samples (B, N) complex64, links, qam, options, **the stage's own arguments)
Runner = Callable[..., Answer]


def sample_check(stages: Sequence[Stage], backend: str) -> Callable[[np.ndarray, int, float], None]:
    """`check_samples` for (B, N) complex64, its first row and bits; compiled if a stage is."""
    module = any(x.kernel for x in stages) and kernel_for("link", "sample_check", backend)

    def check(samples: np.ndarray, first_row: int, bits: float) -> None:
        if not (module and bits < math.inf and module.all_odd(samples, 2**bits - 1)):
            check_samples("r", samples, first_row, bits)

    return check


def runner(stage: Stage, backend: str, grid: Ofdm | None = None) -> Runner:
    if grid:
        twin = kernel_for("detectors", stage.ofdm_kernel, backend) if stage.ofdm_kernel else None
        return functools.partial(_run_ofdm, twin.run if twin else stage.ofdm, grid)
    module = kernel_for("detectors", stage.kernel, backend) if stage.kernel else None
    return module.run if module else functools.partial(_run_numpy, stage.numpy)


@blas.single_threaded_blas()
def _run_ofdm(
    algorithm: Any,
    grid: Ofdm,
    samples: np.ndarray,
    links: Sequence[LinkSegment],
    qam: Qam,
    options: Options,
    soft: bool = False,
    sliced: bool = True,
    prior: np.ndarray | None = None,
) -> Answer:
    answers, tones = [], len(grid.carriers)
    for start, stop, model in links:
        blocks = OfdmBlocks(without_prefixes(grid, samples[start:stop]), model, qam, grid)
        rows = slice(start // grid.symbol_len * tones, stop // grid.symbol_len * tones)
        own = None if prior is None else prior[rows]
        if own is not None:
            blocks = blocks._replace(prior=own.reshape(-1, tones, *own.shape[1:]))
        found = algorithm(blocks)
        if isinstance(found, ExtrinsicSymbols):
            mean, variance = found.of_data(grid)
            llrs = demapper(options.backend)(mean, variance, qam, own).llrs if soft else None
            x = qam.slice(mean) if sliced else mean
            found = Answer(x, np.repeat(found.rounds, tones), llrs=llrs)
        answers.append(found)
    return joined(answers)


@blas.single_threaded_blas()
def _run_numpy(
    algorithm: Callable[..., Answer],
    samples: np.ndarray,
    links: Sequence[LinkSegment],
    qam: Qam,
    options: Options,
    **arguments: Any,
) -> Answer:
    answers = []
    for start, stop, model in links:
        step = max(1, WORKING_SET // model.H.size)
        for first in range(start, stop, step):
            rows = slice(first, min(first + step, stop))
            own = {k: v[rows] if isinstance(v, np.ndarray) else v for k, v in arguments.items()}
            answers.append(algorithm(to_real(samples[rows]), model, qam, options, **own))
    return joined(answers)
