"""The twin of `steps.white_site`, for one column of samples in each lane."""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import at_least, get, put, splat, sqrt
from ....compiled.tiles import BATCH, tile
from ..propagation import LEAST_NOISE_VAR
from . import intervals, probit
from .intervals import QuantizerLevels


class Batch(NamedTuple):
    """Tiles whose rows are the I and Q of one sample after another."""

    margins: np.ndarray  # the caller puts z's cavity mean less τ here
    inwards: np.ndarray
    densities: np.ndarray


@allocator
def new_batch() -> Batch:
    return Batch(tile(BATCH), tile(BATCH), tile(BATCH))


@step
def inverse_deviation(variance: Any, noise_var: Any) -> Any:
    return 1 / sqrt((variance + at_least(noise_var, LEAST_NOISE_VAR)) * 0.5)


@step
def find_slopes(
    batch: Batch, r: np.ndarray, inverse: Any, adc_levels: QuantizerLevels, slopes: np.ndarray
) -> Any:
    """Those of the log-likelihood of each row of r, in deviations. Returns the curvatures' sum.

    In short loops, whose turns the CPU can overlap.
    """
    for i in range(len(r)):
        if adc_levels.top == 1:
            u = get(r, i) * get(batch.margins, i) * inverse
        else:
            inwards, u = intervals.place(adc_levels, get(r, i), get(batch.margins, i), inverse)
            put(batch.inwards, i, inwards)
        put(batch.margins, i, u)
        put(batch.densities, i, probit.density(u * u))
    summed = splat(0)
    for i in range(len(r)):
        u = get(batch.margins, i)
        slope, curvature = probit.derivatives(u, get(batch.densities, i))
        if adc_levels.top == 1:
            put(slopes, i, slope * get(r, i))
        else:
            width = inverse * adc_levels.width
            slope, curvature = intervals.derivatives(
                adc_levels, get(r, i), u, width, slope, curvature
            )
            put(slopes, i, slope * get(batch.inwards, i))
        summed += curvature
    return summed
