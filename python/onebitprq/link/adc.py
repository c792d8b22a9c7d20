"""ADCs of 1 to 7 bits, or of infinitely many, and the one likelihood that they share.

A sample says which interval I or Q fell in, after its threshold τ was subtracted. With b bits it
is the odd number 2·floor((y − τ)/step) + 1, within ±(2^b − 1), so the outermost intervals have no
far edge. One bit is the case in which no interval has one. Unquantized, it is y − τ itself.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from ..support import checks, limits
from ..support.checks import InputError
from . import probit

# An interval narrower than this, in standard deviations, acts as a little more Gaussian noise.
# Its two edges' terms would cancel to rounding errors.
NARROW = 0.2
# Max (1960): the uniform step, in standard deviations, that distorts a Gaussian least.
_MAX_STEPS = {2: 0.9957, 3: 0.5860, 4: 0.3352, 5: 0.1881, 6: 0.1041, 7: 0.0569}


def checked_bits(bits: Any, name: str = "adc_bits") -> float:
    """An int from 1 to 7, or `math.inf`."""
    if isinstance(bits, float | np.floating) and bits == math.inf:
        return math.inf
    try:
        return checks.integer(name, bits, 1, limits.MAX_ADC_BITS)
    except InputError as error:
        raise InputError(f"{error}, or math.inf for unquantized samples") from None


def warn_of_unused_step(bits: float, step: float | None) -> None:
    """For a public function, whose caller has probably forgotten `adc_bits`."""
    if step is not None and bits in (1, math.inf):
        checks.warn_of_unused({"adc_step": f"it is for 2 to 7 bits, and adc_bits is {bits}"}, 3)


class Adc(NamedTuple):
    bits: float = 1
    scale: float = 0.0  # the amplitude at the middle of the interval of a sample of 1

    @classmethod
    def checked(cls, adc_bits: Any = 1, adc_step: Any = None) -> "Adc":
        """One bit, and infinitely many, have no use for a step."""
        if type(adc_bits) is int and adc_bits == 1 and adc_step is None:  # fast: each frame asks
            return ONE_BIT
        bits = checked_bits(adc_bits)
        step = None if adc_step is None else checks.positive("adc_step", adc_step)
        if bits in (1, math.inf):
            return ONE_BIT if bits == 1 else cls(bits, 1.0)
        if step is None:
            raise InputError(
                f"adc_bits is {bits} and adc_step is missing; give the width of the ADC's "
                "intervals, in the unit of the thresholds"
            )
        return cls(bits, step / 2)

    @classmethod
    def for_power(cls, bits: float, step: float | None, power: float) -> "Adc":
        """Without a step, it has Max's for complex Gaussian input of this mean power."""
        if step is None and bits in _MAX_STEPS:
            step = _MAX_STEPS[int(bits)] * math.sqrt(power / 2)
        return cls.checked(bits, step)

    @property
    def settings(self) -> dict[str, Any]:
        """`adc_bits`, and `adc_step` if there is one: as tags, or as arguments."""
        return {"adc_bits": self.bits} | ({"adc_step": self.width} if self.width else {})

    @property
    def edges(self) -> np.ndarray:
        """The values of y − τ at which a sample rises by 2. For finitely many bits."""
        return np.arange(1 - self.top, self.top, 2) * self.scale

    @property
    def top(self) -> float:
        """The largest sample."""
        return 2**self.bits - 1

    @property
    def width(self) -> float:
        """Of the inner intervals."""
        return 0.0 if self.bits == math.inf else 2 * self.scale

    def in_unit(self, unit: float) -> "Adc":
        """The same ADC, for amplitudes that have been divided by `unit`."""
        return self if self.bits == 1 else Adc(self.bits, self.scale / unit)

    def convert(self, offsets: np.ndarray) -> np.ndarray:
        """The samples for real values of y − τ."""
        if self.bits == math.inf:
            return offsets / self.scale
        if self.bits == 1:
            return np.where(offsets >= 0, 1.0, -1.0)
        return np.clip(2 * np.floor(offsets / self.width) + 1, -self.top, self.top)

    def derivatives(
        self, r: np.ndarray, offsets: np.ndarray, deviation: Any
    ) -> tuple[np.ndarray, np.ndarray]:
        """(ln p)′ and −(ln p)″ in offsets/deviation, if y − τ is N(offsets, deviation²)."""
        if self.bits == 1:
            slope, curvature = probit.derivatives(r * offsets / deviation)
            return r * slope, curvature
        inwards, near, width, outermost = self._place(r, offsets, deviation)
        span = np.maximum(width, NARROW)
        far = near - span
        (slope, curvature), (far_slope, far_curvature) = map(probit.derivatives, (near, far))
        # The interval is the half-line beyond its near edge, less this share beyond the far one.
        share = np.where(outermost, 0, np.exp(special.log_ndtr(far) - special.log_ndtr(near)))
        rest = 1 - share
        curvature = (curvature - share * (far_curvature - (far_slope - slope) ** 2 / rest)) / rest
        slope = (slope - share * far_slope) / rest
        narrow, shrink = (width < NARROW) & ~outermost, 1 / (1 + width**2 / 12)
        slope = np.where(narrow, (width / 2 - near) * shrink, slope)
        return inwards * slope, np.where(narrow, shrink, curvature)

    def log_cost(self, r: np.ndarray, offsets: np.ndarray, deviation: float) -> np.ndarray:
        """ln(−Σ ln p) over the last axis, but for terms that do not depend on the offsets."""
        if self.bits == 1:
            return probit.log_cost(r * offsets / deviation)
        _, near, width, outermost = self._place(r, offsets, deviation)
        inside = special.log_ndtr(near)
        if width < NARROW:
            inner = (width / 2 - near) ** 2 / (2 + width**2 / 6)
        else:
            beyond = special.log_ndtr(np.where(outermost, -np.inf, near - width))
            inner = -inside - np.log1p(-np.exp(beyond - inside))
        cost = np.where(outermost, -inside, inner).sum(axis=-1)
        result, certain = np.log(np.maximum(cost, 1e-300)), near.min(axis=-1) > probit.CERTAIN
        result[certain] = probit.log_cost(near[certain])
        return result

    def _place(self, r: np.ndarray, offsets: np.ndarray, deviation: Any) -> tuple[Any, ...]:
        """The sign that points inwards from the interval's nearer edge, how far inside that edge
        the offsets lie, the interval's width, and whether it is an outermost one.

        Distances are in deviations.
        """
        centred, width = (offsets - r * self.scale) / deviation, self.width / deviation
        outermost = np.abs(r) >= self.top
        inwards = np.where(np.where(outermost, r, -centred) < 0, -1.0, 1.0)
        return inwards, width / 2 + inwards * centred, width, outermost


ONE_BIT = Adc()
