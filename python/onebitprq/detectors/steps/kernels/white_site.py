"""The twin of `steps.white_site`, for one column of samples in each lane."""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import at_least, at_most, get, put, splat, sqrt
from ....compiled.tiles import tile
from ..propagation import LEAST_NOISE_VAR
from . import intervals, probit
from .intervals import Ladder


class Column(NamedTuple):
    """Tiles whose rows are the I and Q of one sample after another."""

    rows: int
    margins: np.ndarray  # the caller puts z's cavity mean less τ here
    inwards: np.ndarray
    slopes: np.ndarray  # the result: of the log-likelihood, in deviations


@allocator
def new_column(samples: int) -> Column:
    return Column(2 * samples, tile(2 * samples), tile(2 * samples), tile(2 * samples))


@step
def inverse_deviation(variance: Any, noise_var: Any) -> Any:
    return 1 / sqrt((variance + at_least(noise_var, LEAST_NOISE_VAR)) * 0.5)


@step
def find_slopes(column: Column, r: np.ndarray, inverse: Any, ladder: Ladder) -> Any:
    """Returns the mean curvature, from 0 to 1. In short loops, whose turns the CPU can overlap."""
    for i in range(column.rows):
        if ladder.top == 1:
            u = get(r, i) * get(column.margins, i) * inverse
        else:
            inwards, u = intervals.place(ladder, get(r, i), get(column.margins, i), inverse)
            put(column.inwards, i, inwards)
        put(column.margins, i, u)
        put(column.slopes, i, probit.density(u * u))
    summed = splat(0)
    for i in range(column.rows):
        u = get(column.margins, i)
        slope, curvature = probit.derivatives(u, get(column.slopes, i))
        if ladder.top == 1:
            put(column.slopes, i, slope * get(r, i))
        else:
            width = inverse * ladder.width
            slope, curvature = intervals.derivatives(ladder, get(r, i), u, width, slope, curvature)
            put(column.slopes, i, slope * get(column.inwards, i))
        summed += curvature
    return at_most(summed * (1 / column.rows), 1)
