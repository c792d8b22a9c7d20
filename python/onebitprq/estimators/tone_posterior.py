"""`posterior` for OFDM: what the samples tell of Gaussian symbols, and of one another."""

import functools

import numpy as np

from ..detectors.steps.white_site import WhiteSites
from ..formats.ofdm import Ofdm, filled_tones, frequency_response
from ..formats.waveform import Waveform
from ..link.realform import to_real
from ..support import blas
from .posterior import Posterior, Problems, Solver, quiet_solver

_DAMPING, _MOST_ROUNDS = 0.5, 16
# Of an antenna's signal power. With less noise, one curvature for all of its samples is too coarse.
_LEAST_NOISE = 0.03


def solver_for(waveform: Waveform, backend: str) -> Solver:
    """For the waveform's periods, with the symbols as unknowns."""
    return functools.partial(solve_tones, waveform.grid) if waveform.grid else quiet_solver(backend)


@blas.single_threaded_blas()
def solve_tones(grid: Ofdm, problems: Problems, tolerance: float) -> Posterior:
    """From (S, W, N) samples and (L, N, K) taps. Results have a row for each tone or sample."""
    H = frequency_response(grid, problems.matrix)
    pilots = filled_tones(grid, np.zeros((1, len(grid.carriers), H.shape[2])))[0]
    known, data = (H @ pilots[..., None])[..., 0], H[list(grid.carriers)]
    found = [_one_symbol(grid, problems, data, known, r, tolerance) for r in problems.samples]
    return Posterior._make(map(np.concatenate, zip(*found, strict=True)))


def _one_symbol(
    grid: Ofdm, link: Problems, H: np.ndarray, known: np.ndarray, r: np.ndarray, tolerance: float
) -> Posterior:
    carriers, conjugate, identity = list(grid.carriers), H.conj(), np.eye(H.shape[2])
    adjoint, offset = conjugate.swapaxes(1, 2), np.fft.ifft(known, axis=0, norm="ortho")
    tau, x = link.thresholds - offset, np.zeros((len(H), H.shape[2], 1))
    z, tones = np.zeros((2, *r.shape), complex)
    z_variance = np.sum(np.abs(H) ** 2, axis=(0, 2)) / grid.fft_len
    noise_var = np.maximum(link.noise_var, _LEAST_NOISE * z_variance.mean())
    sites = WhiteSites(r.astype(complex), tau, noise_var, link.adc)
    damping, moved = _DAMPING, np.inf
    for number in range(_MOST_ROUNDS):
        sites.update(z, z_variance, damping if number else 1)
        covariance = np.linalg.inv(adjoint * sites.pi @ H + identity)
        matched = adjoint @ np.fft.fft(sites.nu, axis=0, norm="ortho")[carriers, :, None]
        former, x = x, covariance @ matched
        variance = np.einsum("wii->wi", covariance).real
        tones[carriers] = (H @ x)[..., 0]
        z = np.fft.ifft(tones, axis=0, norm="ortho")
        z_variance = np.einsum("wnk,wnk->n", H @ covariance, conjugate).real / grid.fft_len
        last_moved, moved = moved, np.mean(np.abs(x - former)[..., 0] ** 2 / variance)
        if moved < tolerance:
            break
        if moved > last_moved:  # on a flat channel, all antennas overshoot together
            damping /= 2
    cavity = sites.cavity(z, z_variance)
    return Posterior(
        to_real(x[..., 0]),
        np.tile(variance / 2, 2),
        variance.sum(axis=1),
        cavity[0] - tau,
        np.broadcast_to((cavity[1] + noise_var - link.noise_var)[:, None] / 2, (*r.shape, 2)),
        z - cavity[0],
    )
