"""The paper's linear first stages (Section III), and the two MMSE filters, for any ADC."""

import math

import numpy as np
from scipy import special

from ..link.qam import Qam
from ..link.state import Model
from ..support import limits
from ..support.checks import InputError
from .answer import Answer
from .steps.options import Options

# A user with less energy than this is silent, and its estimate is 0.
SILENCE = 1e-30
# Relative to the Gram matrix's diagonal. It keeps two identical users finite.
RIDGE = 1e-12
# Terms of the series for the samples' covariance. The rest count as uncorrelated.
_COVARIANCE_TERMS = 32


def quantization_label(model: Model, signal_power: float | None = None) -> float:
    """ℓ_q, which restores the amplitude that the ADCs discard. `signal_power` defaults to K."""
    if model.adc.bits == math.inf:
        return model.adc.scale
    power = (signal_power or model.num_users) + model.noise_var + model.threshold_var
    one_bit = math.sqrt(math.pi * power / 4)
    if model.adc.bits == 1:
        return one_bit
    return one_bit / np.exp(-(model.adc.edges**2) / power).sum()


def restored(r: np.ndarray, model: Model, signal_power: float | None = None) -> np.ndarray:
    """A guess of y. With one bit the paper leaves the thresholds out."""
    y = quantization_label(model, signal_power) * r
    return y if model.adc.bits == 1 else y + model.tau


def bussgang(model: Model, power: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
    """The gain g and bias b (2N,) of r = g ⊙ y + b + d. Under PRQ they differ between I and Q.

    `power` is that of each complex y, and by default the narrowband link's.
    """
    if model.adc.bits == math.inf:
        return np.full(len(model.tau), 1 / model.adc.scale), -model.tau / model.adc.scale
    if power is None:
        power = np.sum(model.H**2, axis=1) + model.noise_var  # the diagonal of C_y
    edges = model.tau + model.adc.edges[:, None]  # an ADC is a sum of comparators, one at each
    gain = np.sqrt(4 / (np.pi * power)) * np.exp(-(edges**2) / power).sum(axis=0)
    return gain, -special.erf(edges / np.sqrt(power)).sum(axis=0)


def sample_covariance(model: Model) -> np.ndarray:
    """C_r (2N, 2N) for Gaussian y, by Mehler's series in the correlations of y.

    For one bit and zero thresholds it is the series of the arcsine law.
    """
    adc, covariance = model.adc, model.H @ model.H.T + model.noise_var * np.eye(len(model.H))
    rms = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(rms, rms)
    edges = math.sqrt(2) * (model.tau + adc.edges[:, None]) / rms  # in standard deviations
    # Normalised Hermite polynomials at the edges, times the rise and the density there.
    hermite, before = math.sqrt(2 / math.pi) * np.exp(-(edges**2) / 2), np.zeros_like(edges)
    result, raised = np.zeros_like(covariance), np.ones_like(covariance)
    for k in range(1, _COVARIANCE_TERMS + 1):
        weights = hermite.sum(axis=0) / math.sqrt(k)
        raised *= correlation
        result += np.outer(weights, weights) * raised
        hermite, before = (edges * hermite - math.sqrt(k - 1) * before) / math.sqrt(k), hermite
    np.fill_diagonal(result, sample_variance(model, covariance.diagonal()))
    return result


def sample_variance(model: Model, power: np.ndarray) -> np.ndarray:
    """(2N,), for Gaussian y of this complex power."""
    adc = model.adc
    edges = math.sqrt(2) * (model.tau + adc.edges[:, None]) / np.sqrt(power)
    levels = np.arange(-adc.top, adc.top + 1, 2)
    chances = np.diff(special.ndtr(edges), axis=0, prepend=0, append=1)
    return levels**2 @ chances - (levels @ chances) ** 2


def _matched_filter(H: np.ndarray) -> np.ndarray:
    energy = np.sum(H**2, axis=0)
    return H.T / np.where(energy > SILENCE, energy, np.inf)[:, None]


def _zero_forcer(H: np.ndarray, noise_var: float = 0.0) -> np.ndarray:
    """With a noise variance, it is the MMSE filter."""
    gram = H.T @ H
    ridge = RIDGE * gram.diagonal().mean() + SILENCE + noise_var
    return np.linalg.solve(gram + ridge * np.eye(len(gram)), H.T)


def _unbiased(weights: np.ndarray, H: np.ndarray) -> np.ndarray:
    """An MMSE filter shrinks the symbols, which would move the outer points across boundaries."""
    gains = np.sum(weights * H.T, axis=1)
    return weights / np.where(gains > SILENCE, gains, np.inf)[:, None]


def mrc(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    return Answer(restored(r, model) @ _matched_filter(model.H).T)


def zf(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    return Answer(restored(r, model) @ _zero_forcer(model.H).T)


def bmrc(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    gain, bias = bussgang(model)
    return Answer((r - bias) @ _matched_filter(gain[:, None] * model.H).T)


def bzf(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    gain, bias = bussgang(model)
    return Answer((r - bias) @ _zero_forcer(gain[:, None] * model.H).T)


def mmse(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    weights = _unbiased(_zero_forcer(model.H, model.noise_var), model.H)
    return Answer(restored(r, model) @ weights.T)


def bmmse(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    if model.adc.bits == math.inf:
        return mmse(r, model, qam, options)
    (gain, bias), covariance = bussgang(model), sample_covariance(model)
    H = gain[:, None] * model.H
    covariance += RIDGE * model.adc.top**2 * np.eye(len(H))  # a sample may be constant
    return Answer((r - bias) @ _unbiased(np.linalg.solve(covariance, H).T, H).T)


def check_bmmse_size(num_antennas: int, num_users: int, qam: Qam, options: Options) -> None:
    if num_antennas > limits.MAX_BMMSE_ANTENNAS:
        raise InputError(
            f"bmmse would invert the covariance of {num_antennas:,} antennas, and the limit is "
            f"{limits.MAX_BMMSE_ANTENNAS:,}; use bzf or near-ml"
        )
