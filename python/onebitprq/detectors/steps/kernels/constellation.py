"""A Gaussian belief matched to the PAM levels, on lanes: the twin of `steps.constellation`."""

import math
from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import (
    at_least,
    at_most,
    broadcast,
    exponent,
    fma,
    get,
    if_less,
    ldexp,
    put,
    rint,
    sign_bits,
    splat,
)
from ....compiled.tiles import tile
from ....compiled.workspace import zeros
from ..soft import MAX_LLR
from . import probit

# A level's misfit is −2·ln of its weight, relative to the nearest level's. Past these, the level
# changes no moment in float32, and no LLR within ±MAX_LLR.
_MOMENT_REACH, _LLR_REACH = 36.0, 2 * MAX_LLR + 8
_LEAST_MASS = 2.0**-100


class Pam(NamedTuple):
    side: int
    spacing: float
    bits: np.ndarray  # (levels, bits per axis)
    weights: np.ndarray  # tile by level


@allocator
def new_pam(levels: np.ndarray, level_bits: np.ndarray) -> Pam:
    side, count = level_bits.shape
    bits = zeros(side, count)
    for level in range(side):
        for bit in range(count):
            bits[level, bit] = level_bits[level, bit]
    return Pam(side, levels[1] - levels[0], bits, tile(side))


@step
def _place(pam: Pam, mean: Any, variance: Any) -> tuple[Any, Any, Any]:
    """The nearest level's index; and in spacings, the mean's offset from it and the precision."""
    position, middle = mean * (1 / pam.spacing), (pam.side - 1) / 2
    nearest = at_most(at_least(rint(position + middle), 0), pam.side - 1)
    return nearest, position - (nearest - middle), pam.spacing * pam.spacing / variance


@step
def _weight(away: Any, offset: Any, precision: Any, reach: float) -> Any:
    """Of the level `away` spacings from the nearest, times a constant; 0 if out of reach."""
    misfit = at_least(away * (away - 2 * offset) * precision, 0)
    return if_less(misfit, reach, probit.density(misfit), 0)


@step
def level_moments(pam: Pam, mean: Any, variance: Any) -> tuple[Any, Any]:
    """The posterior's mean and variance, from lanes of the cavity's.

    It works outwards from the nearest level until no lane has weight left. The further turns that
    one lane asks for add exactly 0 to the others.
    """
    nearest, offset, precision = _place(pam, mean, variance)
    mass, first, second = probit.density(splat(0)), splat(0), splat(0)
    for away in range(1, pam.side):
        above = _weight(splat(away), offset, precision, _MOMENT_REACH)
        below = _weight(splat(-away), offset, precision, _MOMENT_REACH)
        above = if_less(nearest + away, pam.side, above, 0)
        below = if_less(nearest, away, 0, below)
        if not sign_bits(if_less(0, above + below, -1, 1)):
            break
        mass += above + below
        first, second = fma(above - below, away, first), fma(above + below, away * away, second)
    first, second = first / mass, second / mass
    spread = at_least(second - first * first, 0)
    return (nearest - (pam.side - 1) / 2 + first) * pam.spacing, spread * pam.spacing**2


@step
def _log(x: Any) -> Any:
    power = exponent(x) + 1
    return power * math.log(2) - probit.minus_log_rest(1 - ldexp(x, 0 - power))


@step
def weigh_levels(pam: Pam, mean: Any, variance: Any, prior: np.ndarray, first: int) -> None:
    """Fills `weights`. The rows of the tile `prior` from `first` on hold the bits' LLRs."""
    nearest, offset, precision = _place(pam, mean, variance)
    least = splat(np.inf)
    for level in range(pam.side):
        away = level - nearest
        misfit = away * (away - 2 * offset) * precision
        for bit in range(pam.bits.shape[1]):
            misfit = fma(get(prior, first + bit), broadcast(pam.bits, level, bit) * -2, misfit)
        put(pam.weights, level, misfit)
        least = at_most(least, misfit)
    for level in range(pam.side):
        misfit = get(pam.weights, level) - least
        put(pam.weights, level, if_less(misfit, _LLR_REACH, probit.density(misfit), 0))


@step
def weighted_moments(pam: Pam) -> tuple[Any, Any]:
    mass, first, second = splat(0), splat(0), splat(0)
    for level in range(pam.side):
        mass, first = mass + get(pam.weights, level), fma(get(pam.weights, level), level, first)
    first = first / mass
    for level in range(pam.side):
        second = fma(get(pam.weights, level), (level - first) * (level - first), second)
    return (first - (pam.side - 1) / 2) * pam.spacing, second / mass * pam.spacing**2


@step
def weighted_llr(pam: Pam, bit: int) -> Any:
    ones, noughts = splat(_LEAST_MASS), splat(_LEAST_MASS)
    for level in range(pam.side):
        weight, is_one = get(pam.weights, level), broadcast(pam.bits, level, bit)
        ones, noughts = fma(weight, is_one, ones), fma(weight, 1 - is_one, noughts)
    return clipped(_log(ones) - _log(noughts))


@step
def clipped(llrs: Any) -> Any:
    return at_most(at_least(llrs, -MAX_LLR), MAX_LLR)


@step
def moments_under(pam: Pam, mean: Any, variance: Any, prior: np.ndarray, k: int) -> tuple[Any, Any]:
    """Of coordinate k. The tile `prior` has each coordinate's bits in turn, or is empty."""
    if not len(prior):
        return level_moments(pam, mean, variance)
    weigh_levels(pam, mean, variance, prior, k * pam.bits.shape[1])
    return weighted_moments(pam)
