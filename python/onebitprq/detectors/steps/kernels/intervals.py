"""The likelihood of an ADC of more than one bit, on lanes: the twin of `link.adc`."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import step
from ....compiled.lanes import at_least, at_most, fma, if_less, magnitude
from ....link.adc import NARROW, Adc
from . import probit


class QuantizerLevels(NamedTuple):
    """`Adc`'s numbers, in the order of `adc_array`."""

    scale: np.float32
    width: np.float32
    top: np.float32


def adc_array(adcs: Iterable[Adc]) -> np.ndarray:
    return np.array([(adc.scale, adc.width, adc.top) for adc in adcs], np.float32)


@step
def adc_levels_of(numbers: np.ndarray) -> QuantizerLevels:
    return QuantizerLevels(numbers[0], numbers[1], numbers[2])


@step
def place(
    adc_levels: QuantizerLevels, r: Any, offset: Any, inverse_deviation: Any
) -> tuple[Any, Any]:
    """The way in from the interval's nearer edge, and how many deviations in the offset lies."""
    centred = offset - r * adc_levels.scale
    inwards = if_less(if_less(magnitude(r), adc_levels.top, 0 - centred, r), 0, -1, 1)
    return inwards, fma(inwards, centred, adc_levels.width / 2) * inverse_deviation


@step
def _density_ratio(near: Any, span: Any) -> Any:
    """φ(far)/φ(near), which is at most 1."""
    return probit.density(at_least(span * (span - near - near), 0)) * probit.SQRT_2PI


@step
def derivatives(
    adc_levels: QuantizerLevels, r: Any, near: Any, width: Any, slope: Any, curvature: Any
) -> tuple[Any, Any]:
    """The interval's, from those of the half-line beyond its near edge."""
    span = at_least(width, NARROW)
    far_slope, far_curvature = probit.wrong_side_derivatives(at_least(span - near, 0))
    share = _density_ratio(near, span) * slope / far_slope
    grown = 1 / (1 - at_most(share, 0.99))
    gap = far_slope - slope
    inner_curvature = (curvature - share * (far_curvature - gap * gap * grown)) * grown
    inner_slope = (slope - share * far_slope) * grown

    shrink = 1 / fma(width, width * (1 / 12), 1)
    inner_slope = if_less(width, NARROW, fma(width, 0.5, 0 - near) * shrink, inner_slope)
    inner_curvature = if_less(width, NARROW, shrink, at_most(at_least(inner_curvature, 0), 1))
    size = magnitude(r)
    return (
        if_less(size, adc_levels.top, inner_slope, slope),
        if_less(size, adc_levels.top, inner_curvature, curvature),
    )


@step
def cost(adc_levels: QuantizerLevels, r: Any, near: Any, width: float) -> Any:
    """−ln p, but for a constant."""
    half_line = probit.cost(near)
    if width < NARROW:
        centred = width / 2 - near
        inner = centred * centred * (1 / (2 + width * width / 6))
    else:
        slope, _ = probit.derivatives(near, probit.density(near * near))
        far_slope, _ = probit.wrong_side_derivatives(at_least(width - near, 0))
        share = at_most(_density_ratio(near, width) * slope / far_slope, 0.99)
        inner = half_line + probit.minus_log_rest(share)
    return if_less(magnitude(r), adc_levels.top, inner, half_line)
