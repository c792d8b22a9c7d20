"""`ep` for shaped pulses: OFDM's, with one more transform.

A block of M symbols is taken as circular, with the samples at its seam left out. Each bin of the
symbols' DFT then appears at as many tones as a symbol has samples, and LMMSE separates the users
bin by bin. The symbols are Gaussian about their priors. Matching them to the constellation, as OFDM
does, would make the LLRs several times too sure, since a symbol then confirms its own few samples.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

from ..link.state import Model
from .ofdm_ep import (
    BACKOFF,
    DAMPING,
    LEAST_GAIN,
    MAX_ROUNDS,
    PILOT_VARIANCE,
    REVERSAL,
)
from .steps.white_site import WhiteSites

TOLERANCE = 0.01  # a round's mean squared move, in variances
_LEFT_OUT = 1e9  # a noise variance


class PulseBlock(NamedTuple):
    """Symbol m's pulse begins at row m·samples_per_symbol."""

    samples: np.ndarray  # (W, N) complex64
    is_used: np.ndarray  # (W,) bool
    threshold_shifts: np.ndarray  # (W, N)
    model: Model
    pulses: np.ndarray  # (K, length): each user's, as its frequency offset turns it
    mean: np.ndarray  # (K, M): the prior one, of the symbols as they arrive
    variance: np.ndarray
    tolerance: float


def run(block: PulseBlock, white_sites: type[WhiteSites]) -> tuple[np.ndarray, np.ndarray]:
    """The symbols' extrinsic (K, M) means and (K,) variances."""
    model, (users, count), rows = block.model, block.mean.shape, len(block.samples)
    G = _response(block)  # (K, N, samples a symbol, M)
    adjoint = G.conj()
    outer = np.einsum("injm,knjm->nikm", adjoint, G, order="C").reshape(model.num_antennas, -1)
    noise_var = np.where(block.is_used, model.total_noise_var, _LEFT_OUT)
    thresholds = model.thresholds.astype(np.complex64) + block.threshold_shifts
    sites = white_sites(block.samples, thresholds, noise_var, model.adc)

    prior = x = fft.fft(block.mean, norm="ortho")
    prior_variance = np.maximum(block.variance.mean(axis=1), PILOT_VARIANCE)
    prior_precision = np.diag(1 / prior_variance).astype(np.float32)[..., None]
    covariance = np.diag(prior_variance).astype(np.complex64)[..., None].repeat(count, axis=2)
    mean, move, moved, damping = prior, np.zeros_like(prior), 0.0, DAMPING
    for number in range(1, MAX_ROUNDS + 1):
        tones = np.einsum("knjm,km->njm", G, x).reshape(-1, rows)
        z = fft.ifft(tones, norm="ortho", overwrite_x=True).T
        z_variance = (outer @ covariance.swapaxes(0, 1).ravel()).real / rows
        sites.update(z, z_variance, damping if number > 1 else 1)

        gram = (sites.pi @ outer.view(np.float32)).view(np.complex64).reshape(users, users, count)
        received = fft.fft(sites.nu.T, norm="ortho").reshape(G.shape[1:])
        matched = np.einsum("knjm,njm->km", adjoint, received)
        covariance = _inverse(gram + prior_precision)
        x = prior + np.sum(covariance * (matched - np.sum(gram * prior, axis=1)), axis=1)
        gain = np.maximum(np.einsum("ikm,kim->i", covariance, gram).real / count, LEAST_GAIN)
        former, mean = mean, prior + (x - prior) / gain[:, None]
        variance = np.einsum("kkm->k", covariance).real / (count * gain)
        last_move, last_moved, move = move, moved, (mean - former) / np.sqrt(variance[:, None])
        moved = np.vdot(move, move).real / move.size
        if np.vdot(move, last_move).real / move.size < -REVERSAL * last_moved:
            damping *= BACKOFF
        if moved < block.tolerance * (damping / DAMPING) ** 2:  # a damped round moves less
            break

    return fft.ifft(mean, norm="ortho"), variance


def _response(block: PulseBlock) -> np.ndarray:
    """From the unitary DFT of the symbols to that of the samples."""
    rows, count = len(block.samples), block.mean.shape[1]
    taps = fft.fft(block.model.taps.T.astype(np.complex64), rows)
    taps *= fft.fft(block.pulses * np.sqrt(count / rows), rows).astype(np.complex64)[:, None]
    return taps.reshape(*taps.shape[:2], -1, count)


def _inverse(matrices: np.ndarray) -> np.ndarray:
    """Of positive definite (K, K, M), in place, by Gauss and Jordan. LAPACK takes each alone."""
    for k in range(len(matrices)):
        pivot, column = 1 / matrices[k, k].real, matrices[:, k].copy()
        matrices[:, k], matrices[k, k], column[k] = 0, 1, 0
        matrices[k] *= pivot
        matrices -= column[:, None] * matrices[k]
    return matrices
