"""95% intervals, with frames as the independent unit.

Errors cluster in frames with a bad channel, so a binomial interval is too narrow. This is Fay and
Feuer's gamma interval for a weighted Poisson sum, given the variance measured between frames.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

from scipy import special

_TAIL = 0.025


class FrameSums(NamedTuple):
    """Sums over frames of e, a frame's bit errors, and b, its bits. As integers they are exact."""

    frames: int = 0
    e: int = 0
    b: int = 0
    ee: int = 0
    eb: int = 0
    bb: int = 0
    worst: int = 0  # the largest e

    @classmethod
    def of_frame(cls, e: int, b: int) -> "FrameSums":
        return cls(1, e, b, e * e, e * b, b * b, e) if b else cls()

    @classmethod
    def of_equal_frames(cls, errors: Sequence[int], b: int) -> "FrameSums":
        ee = sum(each * each for each in errors)
        return cls.of_totals(len(errors), b, sum(errors), ee, max(errors, default=0))

    @classmethod
    def of_totals(cls, frames: int, b: int, e: int, ee: int, worst: int) -> "FrameSums":
        """For frames of b bits each."""
        return cls(frames, e, frames * b, ee, e * b, frames * b * b, worst)

    def merged(self, *others: "FrameSums") -> "FrameSums":
        *sums, worst = zip(self, *others, strict=True)
        return FrameSums._make([*map(sum, sums), max(worst)])


def most_clustered(sums: FrameSums, bits_per_vector: int) -> FrameSums:
    """Sums over vectors, with the errors in as few as can hold them: the widest interval."""
    worst = min(sums.e, bits_per_vector)
    vectors = sums.b // bits_per_vector
    return FrameSums.of_totals(vectors, bits_per_vector, sums.e, sums.e * worst, worst)


def ber_interval(sums: FrameSums, bits_per_vector: int) -> tuple[float, float]:
    frames, errors, bits = sums.frames, sums.e, sums.b
    if frames < 2:
        return 0.0, 1.0  # there is no scatter to measure
    # Bad frames as rare as this may all have been missed, whatever the others showed. Allow each a
    # wrong bit in every vector.
    unseen = -math.expm1(math.log(2 * _TAIL) / frames) / bits_per_vector
    if errors == 0:
        return 0.0, unseen

    scatter = sums.ee * bits**2 - 2 * errors * bits * sums.eb + errors**2 * sums.bb
    variance = scatter / bits**2 * frames / (frames - 1)
    variance *= (special.stdtrit(frames - 1, _TAIL) / special.ndtri(_TAIL)) ** 2
    variance = max(variance, errors * (1 - errors / bits), 1.0)  # never narrower than binomial
    low = _gamma_quantile(_TAIL, errors, variance)
    # The next frame may be as bad as the worst so far.
    high = _gamma_quantile(1 - _TAIL, errors + sums.worst, variance + sums.worst**2)
    return low / bits, min(max(high / bits, unseen), 1.0)


def bler_interval(sums: FrameSums) -> tuple[float, float]:
    """For frames of equally many blocks, which share a channel and so may all fail together."""
    blocks = sums.b // max(sums.frames, 1)
    if 2 * sums.e <= sums.b:
        return ber_interval(sums._replace(worst=blocks), 1)
    # The good blocks are then the rare events.
    squares = sums.bb - 2 * sums.eb + sums.ee
    good = FrameSums.of_totals(sums.frames, blocks, sums.b - sums.e, squares, blocks)
    low, high = ber_interval(good, 1)
    return 1 - high, 1 - low


def mean_interval(count: int, total: float, squares: float) -> tuple[float, float]:
    """Student's, for the mean of two or more values, from their sum and their squares' sum."""
    mean = total / count
    variance = max(squares / count - mean**2, 0) / (count - 1)
    margin = float(special.stdtrit(count - 1, 1 - _TAIL)) * math.sqrt(variance)
    return mean - margin, mean + margin


def _gamma_quantile(probability: float, mean: float, variance: float) -> float:
    return float(special.gammaincinv(mean**2 / variance, probability) * variance / mean)
