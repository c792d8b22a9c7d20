"""The exact likelihood of one received vector's candidates. Here the lanes run along the rows."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import (
    WIDTH,
    at_most,
    broadcast,
    fma,
    if_less,
    load,
    lowest,
    magnitude,
    splat,
    store,
    total,
)
from ....compiled.workspace import zeros
from . import intervals, probit
from .channel import Channel
from .intervals import QuantizerLevels

# The margin given to the padding rows, so that they add nothing to a cost.
_CERTAIN = 1e17


class Scorer(NamedTuple):
    samples: np.ndarray  # (1, rows); 0 in the padding
    threshold_shifts: np.ndarray  # (1, rows): added to the link's thresholds
    x: np.ndarray  # (1, coordinates): the candidate
    noiseless: np.ndarray  # (1, rows): Hx − τ
    margins: np.ndarray  # (1, rows): the paper's u


@allocator
def new_scorer(channel: Channel) -> Scorer:
    rows = channel.rows
    return Scorer(
        zeros(1, rows), zeros(1, rows), zeros(1, channel.size), zeros(1, rows), zeros(1, rows)
    )


@step
def transmit(scorer: Scorer, channel: Channel) -> None:
    """noiseless = Hx − τ."""
    for n in range(0, channel.rows, 2 * WIDTH):
        first = 0 - load(channel.thresholds, 0, n) - load(scorer.threshold_shifts, 0, n)
        second = (
            0 - load(channel.thresholds, 0, n + WIDTH) - load(scorer.threshold_shifts, 0, n + WIDTH)
        )
        for k in range(channel.size):
            level = broadcast(scorer.x, 0, k)
            first = fma(load(channel.columns, k, n), level, first)
            second = fma(load(channel.columns, k, n + WIDTH), level, second)
        store(scorer.noiseless, 0, n, first)
        store(scorer.noiseless, 0, n + WIDTH, second)


@step
def _margin(scorer: Scorer, n: int, scale: float) -> Any:
    signs = load(scorer.samples, 0, n)
    return if_less(magnitude(signs), 0.5, _CERTAIN, load(scorer.noiseless, 0, n) * signs * scale)


@step
def cost_bounds(scorer: Scorer, scale: float) -> tuple[float, float]:
    """Below and above −ln p(r | x), from `noiseless`. At high SNR they settle most rankings.

    With a = max(−u, 0), −ln Φ(u) lies between a²/2 and a²/2 + a + ln 2, and is under 1e-9 past 6.
    """
    squares = rest = splat(0)
    for n in range(0, scorer.samples.shape[1], WIDTH):
        u = _margin(scorer, n, scale)
        wrong = at_most(u, 0)
        squares = fma(wrong, wrong, squares)
        rest += if_less(u, 6, math.log(2), 1e-9) - wrong
    least = 0.5 * total(squares)
    return least, least + total(rest)


@step
def log_cost(scorer: Scorer, scale: float, beaten_above: float) -> float:
    """ln(−ln p(r | x)) from `noiseless`; infinity if it is sure to exceed `beaten_above`."""
    broken = splat(0)
    for n in range(0, scorer.samples.shape[1], WIDTH):
        u = _margin(scorer, n, scale)
        store(scorer.margins, 0, n, u)
        wrong = at_most(u, 0)
        broken = fma(wrong, wrong, broken)
    least_cost = 0.5 * total(broken)  # −ln Φ(u) > u²/2 for u < 0
    if least_cost > 0 and math.log(least_cost) > beaten_above:
        return np.inf
    return probit.log_cost(scorer.margins)


@step
def interval_log_cost(
    scorer: Scorer, adc_levels: QuantizerLevels, scale: float, beaten_above: float
) -> float:
    """`log_cost` for an ADC of more bits."""
    broken, least = splat(0), splat(np.inf)
    for n in range(0, scorer.samples.shape[1], WIDTH):
        r, offset = load(scorer.samples, 0, n), load(scorer.noiseless, 0, n)
        _, u = intervals.place(adc_levels, r, offset, splat(scale))
        store(scorer.margins, 0, n, u)
        broken, least = fma(at_most(u, 0), at_most(u, 0), broken), at_most(least, u)
    least_cost = 0.49 * total(broken)  # a narrow interval's cost can be a little under u²/2
    if least_cost > 0 and math.log(least_cost) > beaten_above:
        return np.inf
    if lowest(least) > probit.CERTAIN:
        return probit.log_cost(scorer.margins)
    cost = splat(0)
    for n in range(0, scorer.samples.shape[1], WIDTH):
        r, u = load(scorer.samples, 0, n), load(scorer.margins, 0, n)
        cost += intervals.cost(adc_levels, r, u, adc_levels.width * scale)
    return math.log(np.float64(total(cost)) + 1e-300)
