"""Detects OFDM symbols from real transmitters, which miss the constellation where they clip.

A detector that insists on the constellation is then drawn to wrong points. So what the symbols
leave unexplained is looked at in time. A sample that stands out is taken for an impulse, and is
subtracted. The rest is taken for white noise at that transmitter.
"""

import math
from collections.abc import Callable

import numpy as np

from ...detectors.ofdm_ep import ExtrinsicSymbols, OfdmBlocks
from ...detectors.steps.constellation import Demapped, Demapper
from ...link.realform import both_axes, to_complex

IMPULSE_ROUNDS = 6  # each finds one more impulse in a symbol, and costs a detection
# By so many deviations a symbol's misfit must exceed its variance. Fewer take noise for distortion.
_DEVIATIONS = 3.0
_LARGEST_STEP = 0.25  # of (half the levels' spacing)²; wrong decisions overstate the distortion
_IMPULSE = 9.0  # times the mean power; lower subtracts noise peaks, and higher leaves clipping in


def _posterior(extrinsic: ExtrinsicSymbols, blocks: OfdmBlocks, demap: Demapper) -> Demapped:
    """The data's LLRs (S·U, 2K, bits); and (S, bins, K) moments, with the pilot tones."""
    grid, prior = blocks.grid, blocks.prior
    prior = None if prior is None else prior.reshape(-1, *prior.shape[2:])
    llrs, levels, spread = demap(*extrinsic.of_data(grid), blocks.qam, prior)
    mean, variance = np.empty(extrinsic.mean.shape, complex), np.zeros(extrinsic.mean.shape)
    data, shape = len(grid.carriers), (len(mean), -1, mean.shape[2])
    mean[:, :data] = to_complex(levels).reshape(shape)
    mean[:, data:] = np.array(grid.pilot_symbols)[:, None]
    variance[:, :data] = both_axes(spread).reshape(shape)
    return Demapped(llrs, mean, variance)


def detect_with_distortion(
    detect: Callable[[OfdmBlocks], ExtrinsicSymbols],
    demap: Demapper,
    blocks: OfdmBlocks,
    rounds: int,
) -> tuple[ExtrinsicSymbols, np.ndarray, np.ndarray, Demapped]:
    """With the transmitters' white distortion (S, K) and impulses (S, W, K), and the posterior."""
    extrinsic, (cfo_phasors, distortion) = detect(blocks), blocks.transmitters()
    posterior = _posterior(extrinsic, blocks, demap)
    impulses = np.zeros((len(cfo_phasors), blocks.grid.fft_len, distortion.shape[1]), complex)
    half_spacing_sq = blocks.qam.half_spacing**2
    for _ in range(rounds):
        _, mean, variance = posterior
        error_vector = extrinsic.mean - mean
        excess = np.mean((np.abs(error_vector) ** 2 + variance) / extrinsic.variance, axis=1) - 1
        is_distorted = (excess > _DEVIATIONS / math.sqrt(mean.shape[1])) | (distortion > 0)
        if not is_distorted.any():
            break
        new = _impulses(error_vector, blocks) * is_distorted[:, None]
        # Once a distortion is believed, smaller corrections count too, either way.
        excess *= is_distorted & (np.abs(excess) > 1 / math.sqrt(mean.shape[1]))
        if not (redone := excess.any(axis=1) | new.any(axis=(1, 2))).any():
            break
        step = np.minimum(
            excess / np.mean(1 / extrinsic.variance, axis=1), _LARGEST_STEP * half_spacing_sq
        )
        distortion, impulses = np.clip(distortion + step, 0, half_spacing_sq), impulses + new
        tones = np.fft.fft(impulses[redone], axis=1)[:, blocks.bins] * cfo_phasors[redone]
        threshold_shifts = -_in_time((blocks.response() @ tones[..., None])[..., 0], blocks)
        threshold_shifts *= blocks.ramp()[:, None]
        if blocks.threshold_shifts is not None:
            threshold_shifts += blocks.threshold_shifts[redone]
        chosen = blocks._replace(
            samples=blocks.samples[redone],
            cfo_phasors=cfo_phasors[redone],
            threshold_shifts=threshold_shifts,
            distortion=distortion[redone],
            prior=None if blocks.prior is None else blocks.prior[redone],
        )
        for whole, part in zip(extrinsic, detect(chosen), strict=True):
            whole[redone] = part
        posterior = _posterior(extrinsic, blocks, demap)
    return extrinsic, distortion, impulses, posterior


def _in_time(values: np.ndarray, blocks: OfdmBlocks) -> np.ndarray:
    """The inverse DFT of (S, bins, …), scaled by 1/W."""
    tones = np.zeros((len(values), blocks.grid.fft_len, values.shape[2]), complex)
    tones[:, blocks.bins] = values
    return np.fft.ifft(tones, axis=1)


def _impulses(error_vector: np.ndarray, blocks: OfdmBlocks) -> np.ndarray:
    """(S, W, K): each user's largest sample of the misfit, within the band, if it stands out."""
    length, bins = blocks.grid.fft_len, blocks.bins
    samples = _in_time(error_vector, blocks) * math.sqrt(length)
    power = np.abs(samples) ** 2
    is_peak = (power == power.max(axis=1, keepdims=True)) & (
        power > _IMPULSE * power.mean(1, keepdims=True)
    )
    return _in_time(np.fft.fft(samples * is_peak, axis=1)[:, bins], blocks) * length / len(bins)
