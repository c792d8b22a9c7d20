"""The errors that remain in OFDM when a genie tells the detector every other symbol."""

from collections.abc import Sequence

import numpy as np

from ..formats.ofdm import Ofdm, filled_tones, frequency_response, without_prefixes
from ..link.state import LinkSegment, Model
from .steps.white_site import white_site


def genie_estimates(
    samples: np.ndarray, links: Sequence[LinkSegment], sent: np.ndarray, grid: Ofdm
) -> np.ndarray:
    """Each of the (S·U, K) symbols `sent`, moved by one Newton step on its own likelihood."""
    blocks = without_prefixes(grid, samples)
    tones = filled_tones(grid, sent.reshape(len(blocks), len(grid.carriers), sent.shape[1]))
    for start, stop, model in links:
        response = frequency_response(grid, model.taps)
        for number in range(start // grid.symbol_len, stop // grid.symbol_len):
            tones[number] += _newton_step(blocks[number], model, response, tones[number])
    return tones[:, grid.carriers].reshape(sent.shape)


def _newton_step(r: np.ndarray, model: Model, H: np.ndarray, x: np.ndarray) -> np.ndarray:
    z = np.fft.ifft((H @ x[..., None])[..., 0], axis=0, norm="ortho")
    certain = np.zeros(model.num_antennas)
    pi, nu = white_site(r, model.thresholds, z, certain, model.total_noise_var, model.adc)
    slope = np.einsum("wnk,wn->wk", H.conj(), np.fft.fft(nu - pi * z, axis=0, norm="ortho"))
    curvature = pi @ np.abs(H) ** 2
    # A symbol with no channel gets the step −x, so that its estimate is 0 and not the truth.
    return np.divide(slope, curvature, out=-x, where=curvature > 0)
