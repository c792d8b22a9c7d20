"""The probit functions on lanes, without branches.

All follow from the normal hazard λ(a) = φ(a)/Φ(−a) = a + δ(a) at a = |u|. Approximating δ, not
λ, keeps the curvature λ·δ accurate however far u lies on the wrong side.
"""

import math
from typing import Any

import numpy as np

from ....compiled.compiling import step
from ....compiled.lanes import (
    WIDTH,
    at_least,
    at_most,
    exponent,
    fma,
    if_less,
    ldexp,
    load,
    lowest,
    magnitude,
    rint,
    splat,
    total,
)

_LOG2_E = 1 / math.log(2)
SQRT_2PI = math.sqrt(2 * math.pi)
_LOG_SQRT_2PI = math.log(2 * math.pi) / 2
# Densities stop falling at 2^−80, clear of the subnormal numbers that slow some CPUs.
_LEAST_POWER = -80.0
# When every margin is above this, −ln Φ(u) is Φ(−u) to float32.
CERTAIN = 6.0
# δ's polynomials are scaled down, so that a⁶ fits in float32 this far out.
_FARTHEST, _SHRINK = 1e7, 2.0**-20


@step
def _excess_fraction(a: Any) -> tuple[Any, Any]:
    """δ(a) for 0 ≤ a ≤ _FARTHEST: a minimax rational function, with relative error 1e-7."""
    c = _SHRINK
    above = fma(fma(fma(a, c, 9.9137529 * c), a, 48.2270062 * c), a, 130.29329 * c)
    below = fma(fma(fma(a, c, 9.91378326 * c), a, 50.2239247 * c), a, 150.225108 * c)
    return fma(above, a, 173.754067 * c), fma(fma(below, a, 262.477517 * c), a, 217.76841 * c)


@step
def _hazard_excess(a: Any) -> Any:
    above, below = _excess_fraction(at_most(a, _FARTHEST))
    return above / below


@step
def density(squared: Any) -> Any:
    """φ(a), from a²."""
    power = at_least(fma(squared, -_LOG2_E / 2, -_LOG_SQRT_2PI * _LOG2_E), _LEAST_POWER)
    whole = rint(power)
    f = power - whole
    series = fma(fma(fma(f, 0.00132669799, 0.0096754694), f, 0.0555074268), f, 0.240221216)
    return ldexp(fma(fma(series, f, 0.693146949), f, 1.00000007), whole)


@step
def derivatives(u: Any, phi: Any) -> tuple[Any, Any]:
    """(ln Φ)′ and −(ln Φ)″, given φ(u), in one division.

    With q = δ on the wrong side and φλ/(λ − φ) on the right, the curvature is q·(a + q) on both.
    Callers find φ in a loop of its own: a CPU overlaps the turns of short loops, not long ones.
    """
    a = magnitude(u)
    near = at_most(a, _FARTHEST)
    above, below = _excess_fraction(near)
    hazard = fma(near, below, above)  # λ·below
    q = if_less(u, 0, above, phi * hazard) / if_less(u, 0, below, hazard - phi * below)
    return if_less(u, 0, a + q, q), q * (a + q)


@step
def wrong_side_derivatives(a: Any) -> tuple[Any, Any]:
    """`derivatives` at u = −a ≤ 0, where they need no density."""
    excess = _hazard_excess(a)
    return a + excess, excess * (a + excess)


@step
def _log_ratio(s: Any) -> Any:
    """ln((1 + s)/(1 − s)), for |s| ≤ 1/3."""
    t = s * s
    series = fma(fma(fma(fma(t, 2 / 13, 2 / 11), t, 2 / 9), t, 2 / 7), t, 2 / 5)
    return s * fma(fma(series, t, 2 / 3), t, 2)


@step
def minus_log_rest(share: Any) -> Any:
    """−ln(1 − share), accurate for a small share too."""
    rest = 1 - share
    power = if_less(share, 0.5, 0, exponent(rest) + 1)
    mantissa = ldexp(rest, 0 - power)
    ratio = if_less(share, 0.5, share, 1 - mantissa) / (1 + mantissa)
    return fma(power, -math.log(2), _log_ratio(ratio))


@step
def cost(u: Any) -> Any:
    """−ln Φ(u): a²/2 + ln(√(2π)·λ) on the wrong side, −ln(1 − φ/λ) on the right."""
    a = magnitude(u)
    hazard, phi = a + _hazard_excess(a), density(a * a)
    power = exponent(hazard)
    mantissa = ldexp(hazard, 0 - power)
    above = if_less(u, 0, mantissa - 1, phi)
    below = if_less(u, 0, mantissa + 1, hazard + hazard - phi)
    rest = fma(a * a, 0.5, fma(power, math.log(2), _LOG_SQRT_2PI))
    return _log_ratio(above / below) + if_less(u, 0, rest, 0)


@step
def log_cost(margins: np.ndarray) -> float:
    """ln(−Σ ln Φ(u)) over the row u = margins[0]: the twin of `link.probit.log_cost`."""
    columns = range(0, margins.shape[1], WIDTH)
    least = splat(np.inf)
    for column in columns:
        least = at_most(least, load(margins, 0, column))
    nearest = lowest(least)

    summed = splat(0)
    if nearest <= CERTAIN:
        for column in columns:
            summed += cost(load(margins, 0, column))
        return math.log(np.float64(total(summed)))
    # Sum Φ(−u) = φ/λ with the largest term's exponent taken out, so that nothing underflows.
    for column in columns:
        u = load(margins, 0, column)
        summed += density((u - nearest) * (u + nearest)) / (u + _hazard_excess(u))
    return math.log(np.float64(total(summed))) - 0.5 * math.pow(np.float64(nearest), 2)
