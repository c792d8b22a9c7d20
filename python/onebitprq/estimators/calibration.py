"""What stays much the same from frame to frame: the comparators' true thresholds, and N0.

Comparators cannot tell the amplitude unit. So each frame is solved in one of its own, in which an
antenna receives a mean power of K during the pilots. Whatever was known before is scaled to fit.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from ..link.adc import ONE_BIT, Adc
from ..link.probit import chance_of_error
from ..link.quantizer import signs_of
from ..link.realform import parts_of

# How far a threshold may drift between frames, as variances: absolute, and relative to its size.
_DRIFT, _RELATIVE_DRIFT = 1e-4, 1e-4
_SURPRISE = 4.5  # standard deviations
_SCALE_DEVIATIONS = 4.0  # fewer would accept a noisy unit
_OUT_OF_REACH = 10.0  # times the signal's rms
NOISE_ROUNDS = 5
FARTHEST_MARGIN = 10.0  # deviations


class Thresholds(NamedTuple):
    """A belief about each comparator's threshold."""

    mean: np.ndarray  # (N, 2): I and Q
    variance: np.ndarray

    @property
    def values(self) -> np.ndarray:
        return np.ascontiguousarray(self.mean, float).view(complex)[:, 0]

    def given(self, other: "Thresholds") -> "Thresholds":
        gain = self.variance / (self.variance + other.variance)
        return Thresholds(self.mean + gain * (other.mean - self.mean), gain * other.variance)


def middle_of(values: np.ndarray) -> float:
    """The upper median. On short arrays `np.median` takes ten times as long."""
    return float(np.sort(values, axis=None)[values.size // 2])


def adc_in_frames_unit(samples: np.ndarray, bits: float, num_users: int) -> Adc:
    """Roughly, from how often the pilots' samples pass the edge nearest their median size."""
    if bits == 1:
        return ONE_BIT
    sizes, rms = np.abs(samples.view(np.float32), dtype=float), math.sqrt(num_users / 2)
    if bits == math.inf:
        return Adc(bits, rms / (math.sqrt(np.mean(sizes**2)) or 1))
    edge = min(np.median(sizes) // 2 * 2 + 2, 2**bits - 2)
    beyond = (np.count_nonzero(sizes > edge) + 0.5) / (sizes.size + 1)
    return Adc(bits, -rms * special.ndtri(beyond / 2) / edge)


def rough_thresholds(samples: np.ndarray, weights: np.ndarray, num_users: int) -> Thresholds:
    """From how often each comparator leans to one side. `weights` average the (T, N) samples."""
    count, rms = 1 / np.sum(np.abs(weights) ** 2), math.sqrt(num_users / 2)
    imbalance = np.clip(parts_of(weights @ samples), -1, 1) * count / (count + 1)
    u = -special.ndtri((1 + imbalance) / 2)
    sampling = (1 - imbalance**2) * np.pi / 2 * np.exp(u**2) / count
    # An antenna's own power is not known, and varies like a sum of K exponentials.
    return Thresholds(rms * u, rms**2 * (sampling + u**2 / (4 * num_users)))


def scale_between(guess: np.ndarray, found: Thresholds) -> tuple[float, float]:
    """The factor that best takes `guess` to `found`, and its standard error."""
    energy = float(np.sum(guess**2))
    if not energy:
        return 0.0, math.inf
    scale = float(np.sum(guess * found.mean)) / energy
    return scale, math.sqrt(np.mean((found.mean - scale * guess) ** 2) / energy)


def significant_scale(guess: np.ndarray, found: Thresholds) -> float | None:
    """None if the thresholds are too small, or too far from the guess, to show their unit."""
    scale, error = scale_between(guess, found)
    return scale if scale > _SCALE_DEVIATIONS * error else None


def threshold_prior(guess: Thresholds, rough: Thresholds, is_learned: bool) -> Thresholds:
    """`guess` in the frame's unit, and as much wider as the `rough` thresholds show it to be wrong.

    A guess that was learned from earlier frames is believed until it is plainly contradicted.
    """
    scale, _ = scale_between(guess.mean, rough)
    mean, variance = scale * guess.mean, (scale**2 if is_learned else 0) * guess.variance
    if is_learned and not 0.5 < scale < 2:  # thresholds near zero say nothing of the scale
        variance = guess.variance
    misfit = (rough.mean - mean) ** 2
    usual = middle_of(rough.variance)
    excess = float(np.mean(misfit - variance - rough.variance))
    standard_error = usual * math.sqrt(2 / misfit.size)
    extra = (
        (excess if excess > 3 * standard_error else 0)
        if is_learned
        else max(excess, 0) + 0.4 * usual
    )
    variance = variance + extra + _DRIFT + _RELATIVE_DRIFT * mean**2
    jumped = misfit > _SURPRISE**2 * (variance + rough.variance)
    return Thresholds(mean, np.where(jumped, misfit, variance))


def out_of_reach(prior: Thresholds, constant: np.ndarray, num_users: int) -> Thresholds:
    """Where `constant` (N, 2) is a comparator's only output, ±1, it is to say nothing."""
    far = -constant * _OUT_OF_REACH * math.sqrt(num_users)
    return Thresholds(np.where(constant, far, prior.mean), np.where(constant, 1e-4, prior.variance))


def fitted_noise(
    samples: np.ndarray,
    predicted: np.ndarray,
    variances: np.ndarray,
    rows: np.ndarray,
    guess: float,
) -> tuple[float, float]:
    """The N0 at which predictions expect as many mistakes as they make, and what they add to it.

    `predicted` (T, N) is z − τ, without the sample itself. `variances` are broadcast to its
    (T, N, 2) parts. Only the `rows` are used.
    """
    margins = (signs_of(samples[rows]).view(np.float32) * predicted[rows].view(np.float32)).ravel()
    variances = np.broadcast_to(variances, (*samples.shape, 2))[rows].ravel()
    noise, csi_error_power, wrong = guess / 2, 0.0, int(np.count_nonzero(margins < 0))
    for _ in range(NOISE_ROUNDS):
        u = np.minimum(np.abs(margins) / np.sqrt(variances + np.float32(noise)), FARTHEST_MARGIN)
        density = np.exp(-0.5 * u * u)
        csi_error_power = float(density @ variances) / (float(density.sum()) + 1e-9)
        slope = float(density @ u) / math.sqrt(2 * math.pi)
        noise, settled = next_noise(
            noise, wrong, float(chance_of_error(u).sum()), slope, csi_error_power
        )
        if settled:
            break
    return 2 * noise, 2 * csi_error_power


def next_noise(
    noise: float, wrong: int, expected: float, slope: float, csi_error_power: float
) -> tuple[float, bool]:
    """A Newton step, and whether it was small. `slope` is that of `expected` in ln(deviation)."""
    move = min(max((wrong + 0.5 - expected) / (slope + 0.5), -0.7), 1.0)
    # Much less noise than the estimate's own error cannot be seen, and does not matter.
    return max(
        (noise + csi_error_power) * math.exp(2 * move) - csi_error_power,
        0.02 * csi_error_power,
        1e-6,
    ), abs(move) < 0.02
