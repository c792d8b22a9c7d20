"""N0, from comparator outputs whose channel, or whose symbols, are known.

It is the N0 that makes the samples most likely, with the unknown factor of H·x drawn from its
prior. That prior is what fixes the scale when the thresholds are zero. Expectation propagation
gives the likelihood's slope: it is that of each comparator's prediction from all the others.
"""

import functools
import math
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..link.ofdm import Ofdm, delayed
from .channel import ChannelEstimator
from .posterior import Problems, Solver

_TOLERANCE = 0.003  # of expectation propagation
_SEARCHED_DB = range(20, -61, -10)  # N0 over the power that an antenna receives
_GUESSED_SHARE, _LEAST_TAP = 0.1, 1e-3  # of the power received, and of a user's
_ROUGH_DB = 3.0  # a standard error
# N0 over that power. Below the first, propagation's own approximation biases the estimate.
_FAINT, _DROWNED = 2e-3, 2.0


class NoiseEstimate(NamedTuple):
    noise_var: float
    error_db: float  # its standard error; inf where the samples only bound it
    signal_power: float  # that an antenna receives
    faint: float = _FAINT

    def warn_of_doubts(self) -> None:
        if self.noise_var > _DROWNED * self.signal_power:
            doubt = (
                "is well above the signal's power; wrong csi, pilots or thresholds look the same"
            )
        elif self.error_db > _ROUGH_DB or self.noise_var < self.faint * self.signal_power:
            doubt = "is rough, since the samples show little of it"
        else:
            return
        warnings.warn(
            f"the estimated N0 of {self.noise_var:.3g} {doubt}; give --noise-var or --snr if you "
            "know it",
            stacklevel=1,
        )


def preamble_problems(flat: Problems, grid: Ofdm, backend: str) -> Problems:
    """From the problems of a preamble in a flat channel, to those with a delay profile.

    The profile is learned first and then held at unit power, since the prior fixes the scale.
    """
    pilots, taps = flat.matrix, grid.cp_len + 1
    guess = _GUESSED_SHARE * np.sum(np.abs(pilots) ** 2) / len(pilots)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # the real estimate follows, and has the same doubts
        link = ChannelEstimator(1.0, backend, grid).estimate(
            flat.samples.T, pilots, flat.thresholds[:, 0], guess, flat.adc
        )
    profile = np.mean(np.abs(link.csi) ** 2, axis=1) + 1e-30
    strong = profile >= _LEAST_TAP * profile.max(axis=0)
    profile *= pilots.shape[1] / profile[strong].sum()
    clean = slice(min(grid.cp_len, len(pilots) // 2), None)  # of the last frame's echoes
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
        x._replace(matrix=x.matrix / unit, thresholds=x.thresholds / unit, adc=x.adc.in_unit(unit))
        for x in problems
    ]

    @functools.cache
    def slope(decibels: float) -> float:
        return sum(_slope(each, 10 ** (decibels / 10), solve) for each in scaled)

    # From above, since propagation is least sure of itself where the noise is far too low.
    below = next((level for level in _SEARCHED_DB if slope(level) > 0), None)
    if below is None:
        # No comparator contradicts the others. Take the most noise that could go unseen.
        unseen = next((x for x in _SEARCHED_DB[2:] if slope(x) > -0.25), _SEARCHED_DB[-1])
        return NoiseEstimate(power * 10 ** (unseen / 10), math.inf, power)
    if below == _SEARCHED_DB[0]:
        return NoiseEstimate(power * 10 ** (below / 10), math.inf, power)
    best = optimize.brentq(slope, below, below + 10, xtol=0.05)
    curvature = (slope(best - 0.5) - slope(best + 0.5)) * math.log(10) / 10
    error_db = 1 / math.sqrt(curvature) if curvature > 0 else math.inf
    faint = _FAINT / 4 ** (problems[0].adc.bits - 1)
    return NoiseEstimate(power * 10 ** (best / 10), error_db, power, faint)


def _slope(problems: Problems, noise_var: float, solve: Solver) -> float:
    """Of ln p(samples), in ln N0."""
    samples = np.ascontiguousarray(problems.samples)
    found = solve(problems._replace(samples=samples, noise_var=noise_var), _TOLERANCE)
    variance = found.predicted_variance.ravel().astype(float) + noise_var / 2
    r, predicted = samples.view(np.float32).ravel().astype(float), found.predicted.ravel()
    slope, curvature = problems.adc.derivatives(r, predicted, np.sqrt(variance))
    # By the heat equation, p changes with the variance as half its second derivative.
    return float(np.sum((slope**2 - curvature) / variance) * noise_var / 4)
