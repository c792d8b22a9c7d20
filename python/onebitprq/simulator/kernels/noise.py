"""The twin of `random.fill_with_noise`: the same random words, through Box and Muller on lanes."""

import contextlib
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from ...compiled.compiling import step
from ...compiled.lanes import exponent, fma, ldexp, splat, sqrt, unsigned

# Taylor series in x², highest power first, cut where float32 stops.
_ARTANH = tuple(1 / (2 * n + 1) for n in reversed(range(5)))
_SINE = tuple((-1) ** n / math.factorial(2 * n + 1) for n in reversed(range(7)))
_COSINE = tuple((-1) ** n / math.factorial(2 * n) for n in reversed(range(7)))


@step
def draw_words(state: np.ndarray, halves: np.ndarray, count: int) -> None:
    """Steps NumPy's SFC64 generator. The words' low halves go to row 0, and the high to row 1."""
    a, b, c, counter = state[0], state[1], state[2], state[3]
    for n in range(count):
        word = a + b + counter
        halves[0, n], halves[1, n] = word, word >> np.uint64(32)
        rotated = c << np.uint64(24) | c >> np.uint64(40)
        a, b, c = b ^ b >> np.uint64(11), c * np.uint64(9), rotated + word
        counter += np.uint64(1)
    state[0], state[1], state[2], state[3] = a, b, c, counter


@step
def _series(coefficients: tuple[float, ...], x: Any) -> Any:
    value = splat(coefficients[0])
    for index in range(1, len(coefficients)):
        value = fma(value, x * x, coefficients[index])
    return value


@step
def _log(u: Any) -> Any:
    """With the mantissa centred on 1, so that the error stays relative as u nears 1."""
    power = exponent(u * math.sqrt(2))
    mantissa = ldexp(u, 0 - power)
    s = (mantissa - 1) / (mantissa + 1)
    return fma(power, math.log(2), (s + s) * _series(_ARTANH, s))


@step
def complex_noise(low: Any, high: Any, variance: float) -> tuple[Any, Any]:
    """The two parts of CN(0, variance), from lanes loaded from the rows of `draw_words`."""
    radius = sqrt(_log((unsigned(low) + 0.5) * 2.0**-32) * -variance)
    half = fma(unsigned(high), math.pi * 2.0**-32, -math.pi / 2)  # of the phase, less π
    sine, cosine = half * _series(_SINE, half), _series(_COSINE, half)
    return radius * (sine * sine - cosine * cosine), radius * (sine * cosine) * -2


@contextlib.contextmanager
def lent_states(streams: Sequence[np.random.Generator]) -> Iterator[np.ndarray]:
    """A row for each stream, for `draw_words`. Only the last then goes on from where it stopped."""
    records: list[Any] = [stream.bit_generator.state for stream in streams]
    states = np.array([record["state"]["state"] for record in records])
    yield states
    records[-1]["state"]["state"] = states[-1]
    streams[-1].bit_generator.state = records[-1]
