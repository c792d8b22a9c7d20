"""Detects OFDM symbols from real transmitters, which miss the constellation where they clip.

A detector that insists on the constellation is then drawn to wrong points. So what the symbols
leave unexplained is looked at in time. A sample that stands out is taken for an impulse, and is
subtracted. The rest is taken for white noise at that transmitter.
"""

import math
from collections.abc import Callable

import numpy as np

from ..detectors.ofdm_ep import Beliefs, Symbols
from ..detectors.steps.constellation import level_moments
from ..link.ofdm import Ofdm
from ..link.qam import Qam
from ..link.realform import both_axes, to_complex, to_real

_ROUNDS = 6
_DEVIATIONS = 3.0  # by which a symbol's misfit must exceed its variance, to be believed
_LARGEST_STEP = 0.25  # of d²; wrong decisions make the distortion look larger than it is
_IMPULSE = 9.0  # times the mean power; noise reaches it in one sample of 8,000


def matched(beliefs: Beliefs, qam: Qam, grid: Ofdm) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's mean and variance, given its constellation or its being a pilot."""
    levels, spread = level_moments(to_real(beliefs.mean), np.tile(beliefs.variance / 2, 2), qam)
    mean, variance, data = to_complex(levels), both_axes(spread), len(grid.carriers)
    mean[:, data:], variance[:, data:] = np.array(grid.pilot_symbols)[:, None], 0
    return mean, variance


def distorted_beliefs(
    believe: Callable[[Symbols], Beliefs], symbols: Symbols
) -> tuple[Beliefs, np.ndarray, np.ndarray]:
    """With each transmitter's white distortion (S, K), and its impulses (S, W, K)."""
    beliefs, (turns, distortion) = believe(symbols), symbols.transmitters()
    impulses = np.zeros((len(turns), symbols.grid.fft_len, turns.shape[1]), complex)
    spacing = symbols.qam.half_spacing**2
    for _ in range(_ROUNDS):
        mean, variance = matched(beliefs, symbols.qam, symbols.grid)
        misfit = beliefs.mean - mean
        excess = np.mean((np.abs(misfit) ** 2 + variance) / beliefs.variance, axis=1) - 1
        believed = (excess > _DEVIATIONS / math.sqrt(mean.shape[1])) | (distortion > 0)
        new = _impulses(misfit, symbols) * believed[:, None]
        # Once a distortion is believed, smaller corrections count too, either way.
        excess *= believed & (np.abs(excess) > 1 / math.sqrt(mean.shape[1]))
        if not (again := excess.any(axis=1) | new.any(axis=(1, 2))).any():
            break
        move = np.minimum(excess / np.mean(1 / beliefs.variance, axis=1), _LARGEST_STEP * spacing)
        distortion, impulses = np.clip(distortion + move, 0, spacing), impulses + new
        tones = np.fft.fft(impulses[again] * turns[again, None], axis=1)[:, symbols.bins, :, None]
        shifts = -_in_time((symbols.response() @ tones)[..., 0], symbols)
        shifts += 0 if symbols.shifts is None else symbols.shifts[again]
        own = symbols.samples[again], *symbols[1:4], turns[again], shifts, distortion[again]
        for whole, part in zip(beliefs, believe(Symbols(*own)), strict=True):
            whole[again] = part
    return beliefs, distortion, impulses


def _in_time(values: np.ndarray, symbols: Symbols) -> np.ndarray:
    """The inverse DFT of (S, bins, …), scaled by 1/W."""
    tones = np.zeros((len(values), symbols.grid.fft_len, values.shape[2]), complex)
    tones[:, symbols.bins] = values
    return np.fft.ifft(tones, axis=1)


def _impulses(misfit: np.ndarray, symbols: Symbols) -> np.ndarray:
    """(S, W, K): each user's largest sample of the misfit, within the band, if it stands out."""
    length, bins = symbols.grid.fft_len, symbols.bins
    samples = _in_time(misfit, symbols) * math.sqrt(length)
    power = np.abs(samples) ** 2
    alone = (power == power.max(axis=1, keepdims=True)) & (
        power > _IMPULSE * power.mean(1, keepdims=True)
    )
    return _in_time(np.fft.fft(samples * alone, axis=1)[:, bins], symbols) * length / len(bins)
