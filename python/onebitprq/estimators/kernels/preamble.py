"""The twin of `preamble.trial_energies`, with no FFT. The lanes run along the lags."""

from typing import Any

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...compiled.lanes import WIDTH, broadcast, fma, load, splat, store
from ...compiled.workspace import zeros


@step
def _products(weights: np.ndarray, row: int, values: np.ndarray, first: int, stride: int) -> Any:
    """The sum of a row's complex weights, each times the next lanes of (I, Q) rows of `values`."""
    real_real = real_imag = imag_real = imag_imag = splat(0)
    for j in range(weights.shape[1] // 2):
        real, imag = broadcast(weights, row, 2 * j), broadcast(weights, row, 2 * j + 1)
        i, q = load(values, 0, first + j * stride), load(values, 1, first + j * stride)
        real_real, real_imag = fma(real, i, real_real), fma(real, q, real_imag)
        imag_real, imag_imag = fma(imag, i, imag_real), fma(imag, q, imag_imag)
    return real_real - imag_imag, real_imag + imag_real


def _add_energies(
    window: np.ndarray, conjugates: np.ndarray, cfo_phasors: np.ndarray, energies: np.ndarray
) -> None:
    trials, users, lags = energies.shape
    parts, part_len = conjugates.shape[1], conjugates.shape[2] // 2
    received, by_part = zeros(2, parts * part_len + lags), zeros(2, parts * WIDTH)
    for n in range(window.shape[1]):
        for t in range(len(window)):
            received[0, t], received[1, t] = window[t, n].real, window[t, n].imag
        for k in range(users):
            for lag in range(0, lags, WIDTH):
                for part in range(parts):
                    real, imag = _products(conjugates[k], part, received, part * part_len + lag, 1)
                    store(by_part, 0, part * WIDTH, real)
                    store(by_part, 1, part * WIDTH, imag)
                for trial in range(trials):
                    real, imag = _products(cfo_phasors, trial, by_part, 0, WIDTH)
                    energy = fma(real, real, fma(imag, imag, load(energies[trial], k, lag)))
                    store(energies[trial], k, lag, energy)


ENTRY = Entry(
    _add_energies,
    "preamble",
    f"void({readable('c8', 2)}, f4[:, :, ::1], f4[:, ::1], f4[:, :, ::1])",
)


def run(window: np.ndarray, by_part: np.ndarray, cfo_phasors: np.ndarray, lags: int) -> np.ndarray:
    conjugates = np.conjugate(by_part.transpose(2, 0, 1), order="C")
    energies = np.zeros((len(cfo_phasors), len(conjugates), lags + -lags % WIDTH), np.float32)
    ENTRY(window, conjugates.view(np.float32), cfo_phasors.view(np.float32), energies)
    return energies[..., :lags]
