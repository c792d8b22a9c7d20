"""N0, from comparator outputs whose channel, or whose symbols, are known.

It is the N0 that makes the samples most likely, with the unknown factor of H·x drawn from its
prior. That prior is what fixes the scale when the thresholds are zero. Expectation propagation
gives the likelihood's slope: it is that of each comparator's prediction from all the others.
"""

import functools
import itertools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..diagnostics import UncertainNoise, warn
from ..formats.waveform import Waveform
from ..link.multipath import delayed
from ..link.realform import parts_of
from .channel import ChannelEstimator
from .posterior import Posterior, Problems, Solver

# Of expectation propagation. The scale of the unknowns settles last, and a looser one biases N0.
_TOLERANCE = 1e-5
_SEARCHED_DB = range(20, -61, -10)  # N0 over the power that an antenna receives
_LEAST_OFDM_DB = -15  # `solve_tones` assumes about this much noise, if it is told less
_GUESSED_SHARE, _LEAST_TAP = 0.1, 1e-3  # of the power received, and of a user's
_ROUGH_DB = 3.0  # a standard error
_DROWNED = 2.0  # N0 over the power received
# The noise's share in the variance of a comparator's prediction. With less, the noise hides behind
# the unknowns' variance, and propagation's own approximation outweighs it.
_VISIBLE_SHARE = 0.1
# How far below its bound N0 is guessed to be. OFDM's bound does not fall with finer ADCs, so there
# the guess may go further down, by as much again for each of the first few bits.
_GUESS_DB, _MOST_COUNTED_BITS = 6, 4


class NoiseEstimate(NamedTuple):
    noise_var: float
    error_db: float  # its standard error; inf where the samples only bound it
    signal_power: float  # that an antenna receives
    bound: float | None = None  # from above, if that is all that the samples show

    def warn_of_doubts(self) -> None:
        estimate = f"the estimated N0 of {self.noise_var:.3g}"
        if self.bound:
            caveat = (
                f"the samples do not show N0, only that it is below about {self.bound:.2g}, so "
                f"{self.noise_var:.2g} is a guess, on which the LLRs' size depends"
            )
        elif self.noise_var > _DROWNED * self.signal_power:
            caveat = (
                f"{estimate} is well above the signal's power; wrong csi, pilots or thresholds "
                "look the same, as do frames that do not begin at the first sample (see --sync)"
            )
        elif self.error_db > _ROUGH_DB:
            caveat = f"{estimate} is rough, since the samples are few"
        else:
            return
        warn(
            UncertainNoise(
                f"{caveat}; give --noise-var or --snr if you know it",
                noise_var=self.noise_var,
                bound=self.bound,
            )
        )


def preamble_problems(flat: Problems, waveform: Waveform, backend: str) -> Problems:
    """From the problems of a preamble in a flat channel, to those with a delay profile.

    The profile is learned first and then held at unit power, since the prior fixes the scale.
    """
    pilots, taps = flat.matrix, waveform.max_taps
    guess = _GUESSED_SHARE * np.sum(np.abs(pilots) ** 2) / len(pilots)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the real estimate follows, and has the same doubts
        link = ChannelEstimator(1.0, backend, waveform).estimate(
            flat.samples.T, pilots, flat.thresholds[:, 0], guess, flat.adc
        )
    profile = np.mean(np.abs(link.csi) ** 2, axis=1) + 1e-30
    strong = profile >= _LEAST_TAP * profile.max(axis=0)
    profile *= pilots.shape[1] / profile[strong].sum()
    clean = slice(min(taps - 1, len(pilots) // 2), None)  # of the last frame's echoes
    matrix = (delayed(pilots, taps) * np.sqrt(profile))[clean, strong]
    return flat._replace(samples=flat.samples[:, clean], matrix=matrix)


def estimate_noise(problems: Sequence[Problems], solve: Solver) -> NoiseEstimate:
    """The `problems` share one N0 and one amplitude unit. Their own `noise_var` is ignored."""
    power = (
        float(np.mean([np.sum(np.abs(x.matrix) ** 2) / x.matrix.shape[-2] for x in problems]))
        or 1.0
    )
    unit = math.sqrt(power)
    scaled = [
        x._replace(
            samples=np.ascontiguousarray(x.samples),
            matrix=x.matrix / unit,
            thresholds=x.thresholds / unit,
            adc=x.adc.in_unit(unit),
        )
        for x in problems
    ]

    is_ofdm = problems[0].matrix.ndim == 3

    lowest = _LEAST_OFDM_DB if is_ofdm else _SEARCHED_DB[-1]

    @functools.lru_cache(maxsize=1)
    def posteriors(decibels: float) -> list[Posterior]:
        return [solve(x._replace(noise_var=10 ** (decibels / 10)), _TOLERANCE) for x in scaled]

    @functools.cache
    def sums(decibels: float) -> np.ndarray:
        pairs = zip(scaled, posteriors(max(decibels, lowest)), strict=True)
        return np.sum([_sums(*pair, 10 ** (decibels / 10)) for pair in pairs], axis=0)

    def slope(decibels: float) -> float:
        return sums(decibels)[0]

    def visibility(decibels: float) -> float:
        """Positive where so much noise would show."""
        return sums(decibels)[1] - _VISIBLE_SHARE * sums(decibels)[2]

    def bounded(decibels: float) -> NoiseEstimate:
        guess = decibels - _GUESS_DB
        if is_ofdm and decibels == lowest:  # the predictions made there still give a hint
            guess -= _GUESS_DB * min(problems[0].adc.bits, _MOST_COUNTED_BITS)
            if slope(guess) > 0:
                guess = optimize.brentq(slope, guess, decibels, xtol=0.2)
        return NoiseEstimate(
            power * 10 ** (guess / 10), math.inf, power, power * 10 ** (decibels / 10)
        )

    levels = [*(x for x in _SEARCHED_DB if x > lowest), lowest]
    if slope(levels[0]) > 0:
        return NoiseEstimate(power * 10 ** (levels[0] / 10), math.inf, power)
    # From above, since propagation is least sure of itself where the noise is far too low.
    for above, level in itertools.pairwise(levels):
        is_passed = slope(level) > 0
        best = optimize.brentq(slope, level, above, xtol=0.05) if is_passed else level
        if visibility(best) < 0 <= visibility(above):
            return bounded(optimize.brentq(visibility, best, above, xtol=0.2))
        if is_passed:
            curvature = (slope(best - 0.5) - slope(best + 0.5)) * math.log(10) / 10
            error_db = 1 / math.sqrt(curvature) if curvature > 0 else math.inf
            return NoiseEstimate(power * 10 ** (best / 10), error_db, power)
    return bounded(lowest)


def _sums(problems: Problems, found: Posterior, noise_var: float) -> tuple[float, float, float]:
    """The slope of ln p(samples) in ln N0; then the noise's share of each prediction's variance,
    summed with weights that favour the uncertain comparators; and the sum of those weights."""
    variance = found.predicted_variance.ravel().astype(float) + noise_var / 2
    r, predicted = (parts_of(x).ravel() for x in (problems.samples, found.predicted))
    slope, curvature = problems.adc.derivatives(r.astype(float), predicted, np.sqrt(variance))
    shares = noise_var / 2 / variance
    # By the heat equation, p changes with the variance as half its second derivative.
    return (slope**2 - curvature) @ shares / 2, curvature @ shares, curvature.sum()
