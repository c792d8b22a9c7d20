"""The linear first stages for OFDM: undo the ADCs in time, and then filter each tone.

Distortion counts as white noise, independent between antennas.
"""

import math

import numpy as np

from ..formats.ofdm import filled_tones, occupancy
from ..link.realform import to_complex, to_real
from .answer import Answer
from .linear import RIDGE, SILENCE, bussgang, restored, sample_variance
from .ofdm_ep import OfdmBlocks

_LEAST_GAIN = 1e-8  # of the largest; a comparator may never switch


def mrc(blocks: OfdmBlocks) -> Answer:
    return _by_tone(blocks, _restored(blocks), 1.0, None)


def zf(blocks: OfdmBlocks) -> Answer:
    return _by_tone(blocks, _restored(blocks), 1.0, 0.0)


def mmse(blocks: OfdmBlocks) -> Answer:
    return _by_tone(blocks, _restored(blocks), 1.0, blocks.model.noise_var)


def bmrc(blocks: OfdmBlocks) -> Answer:
    y, gain = _linearised(blocks, _signal_power(blocks))
    return _by_tone(blocks, y, _relative_weights(gain), None)


def bzf(blocks: OfdmBlocks) -> Answer:
    y, gain = _linearised(blocks, _signal_power(blocks))
    return _by_tone(blocks, y, _relative_weights(gain), 0.0)


def bmmse(blocks: OfdmBlocks) -> Answer:
    model, signal = blocks.model, _signal_power(blocks)
    if model.adc.bits == math.inf:
        return mmse(blocks)
    y, gain = _linearised(blocks, signal)
    variance = sample_variance(model, signal + model.noise_var)
    rest = np.add(*np.split(np.maximum(variance, _LEAST_GAIN) / gain**2 - signal / 2, 2))
    return _by_tone(blocks, y, 1 / np.maximum(rest, model.noise_var), 1.0)


def _restored(blocks: OfdmBlocks) -> np.ndarray:
    power = blocks.model.num_users * occupancy(blocks.grid)
    return restored(to_real(blocks.samples), blocks.model, power)


def _signal_power(blocks: OfdmBlocks) -> np.ndarray:
    """(2N,): each antenna's, for its I and for its Q."""
    grid, response = blocks.grid, blocks.response()
    amplitudes = filled_tones(grid, np.ones((1, len(grid.carriers), 1)))[0, blocks.bins, 0]
    return np.tile(np.abs(amplitudes) ** 2 @ np.sum(np.abs(response) ** 2, 2) / grid.fft_len, 2)


def _linearised(blocks: OfdmBlocks, signal_power: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """y plus distortion, and the gain. Unequal gains on I and Q would mix mirrored tones."""
    gain, bias = bussgang(blocks.model, signal_power + blocks.model.noise_var)
    gain = np.maximum(gain, _LEAST_GAIN * gain.max() + SILENCE)
    return (to_real(blocks.samples) - bias) / gain, gain


def _relative_weights(gain: np.ndarray) -> np.ndarray:
    """Each antenna's squared gain, as in the narrowband filters."""
    return 2 / np.add(*np.split((gain / gain.max()) ** -2, 2))


def _by_tone(
    blocks: OfdmBlocks, y: np.ndarray, weights: np.ndarray | float, noise_var: float | None
) -> Answer:
    """Unbiased estimates from (S, W, 2N) samples. With no `noise_var`, the filter is matched."""
    carriers = list(blocks.grid.carriers)
    H = blocks.response()[: len(carriers)]
    filters = H.conj().swapaxes(1, 2) * weights
    if noise_var is not None:
        gram, users = filters @ H, H.shape[2]
        ridge = RIDGE * np.einsum("wii->w", gram).real / users + SILENCE + noise_var
        filters = np.linalg.solve(gram + ridge[:, None, None] * np.eye(users), filters)
    gains = np.einsum("wkn,wnk->wk", filters, H).real
    tones = np.fft.fft(to_complex(y), axis=1, norm="ortho")[:, carriers]
    x = (filters @ tones.transpose(1, 2, 0)).transpose(2, 0, 1)
    return Answer(to_real((x / np.where(gains > SILENCE, gains, np.inf)).reshape(-1, H.shape[2])))
