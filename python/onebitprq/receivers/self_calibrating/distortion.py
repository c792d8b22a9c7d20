"""Detects OFDM symbols from real transmitters, which miss the constellation where they clip.

A detector that insists on the constellation is then drawn to wrong points. So what the symbols
leave unexplained is looked at in time. A sample that stands out is taken for an impulse, and is
subtracted. The rest is taken for white noise at that transmitter.
"""

import math
from collections.abc import Callable

import numpy as np

from ...detectors.ofdm_ep import ExtrinsicSymbols, OfdmBlocks
from ...detectors.steps.constellation import level_moments
from ...formats.ofdm import Ofdm
from ...link.qam import Qam
from ...link.realform import both_axes, to_complex, to_real

_ROUNDS = 6  # each finds one more impulse in a symbol, and costs a detection
_DEVIATIONS = 3.0  # by which a symbol's misfit must exceed its variance, to be believed
_LARGEST_STEP = 0.25  # of d²; wrong decisions make the distortion look larger than it is
_IMPULSE = 9.0  # times the mean power; noise reaches it in one sample of 8,000


def posterior_moments(
    extrinsic: ExtrinsicSymbols, qam: Qam, grid: Ofdm
) -> tuple[np.ndarray, np.ndarray]:
    """Each symbol's mean and variance, given its constellation or its being a pilot."""
    levels, spread = level_moments(to_real(extrinsic.mean), np.tile(extrinsic.variance / 2, 2), qam)
    mean, variance, data = to_complex(levels), both_axes(spread), len(grid.carriers)
    mean[:, data:], variance[:, data:] = np.array(grid.pilot_symbols)[:, None], 0
    return mean, variance


def detect_with_distortion(
    detect: Callable[[OfdmBlocks], ExtrinsicSymbols], symbols: OfdmBlocks
) -> tuple[ExtrinsicSymbols, np.ndarray, np.ndarray]:
    """With each transmitter's white distortion (S, K), and its impulses (S, W, K)."""
    extrinsic, (cfo_phasors, distortion) = detect(symbols), symbols.transmitters()
    impulses = np.zeros((len(cfo_phasors), symbols.grid.fft_len, cfo_phasors.shape[1]), complex)
    spacing = symbols.qam.half_spacing**2
    for _ in range(_ROUNDS):
        mean, variance = posterior_moments(extrinsic, symbols.qam, symbols.grid)
        error_vector = extrinsic.mean - mean
        excess = np.mean((np.abs(error_vector) ** 2 + variance) / extrinsic.variance, axis=1) - 1
        is_distorted = (excess > _DEVIATIONS / math.sqrt(mean.shape[1])) | (distortion > 0)
        new = _impulses(error_vector, symbols) * is_distorted[:, None]
        # Once a distortion is believed, smaller corrections count too, either way.
        excess *= is_distorted & (np.abs(excess) > 1 / math.sqrt(mean.shape[1]))
        if not (again := excess.any(axis=1) | new.any(axis=(1, 2))).any():
            break
        move = np.minimum(excess / np.mean(1 / extrinsic.variance, axis=1), _LARGEST_STEP * spacing)
        distortion, impulses = np.clip(distortion + move, 0, spacing), impulses + new
        tones = np.fft.fft(impulses[again] * cfo_phasors[again, None], axis=1)[
            :, symbols.bins, :, None
        ]
        threshold_shifts = -_in_time((symbols.response() @ tones)[..., 0], symbols)
        threshold_shifts += (
            0 if symbols.threshold_shifts is None else symbols.threshold_shifts[again]
        )
        own = (
            symbols.samples[again],
            *symbols[1:4],
            cfo_phasors[again],
            threshold_shifts,
            distortion[again],
        )
        for whole, part in zip(extrinsic, detect(OfdmBlocks(*own)), strict=True):
            whole[again] = part
    return extrinsic, distortion, impulses


def _in_time(values: np.ndarray, symbols: OfdmBlocks) -> np.ndarray:
    """The inverse DFT of (S, bins, …), scaled by 1/W."""
    tones = np.zeros((len(values), symbols.grid.fft_len, values.shape[2]), complex)
    tones[:, symbols.bins] = values
    return np.fft.ifft(tones, axis=1)


def _impulses(error_vector: np.ndarray, symbols: OfdmBlocks) -> np.ndarray:
    """(S, W, K): each user's largest sample of the misfit, within the band, if it stands out."""
    length, bins = symbols.grid.fft_len, symbols.bins
    samples = _in_time(error_vector, symbols) * math.sqrt(length)
    power = np.abs(samples) ** 2
    alone = (power == power.max(axis=1, keepdims=True)) & (
        power > _IMPULSE * power.mean(1, keepdims=True)
    )
    return _in_time(np.fft.fft(samples * alone, axis=1)[:, bins], symbols) * length / len(bins)
