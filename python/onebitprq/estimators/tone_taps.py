"""`estimate_taps` for whole OFDM symbols, in time W·log W.

Without the prefixes, the channel is a product on each tone, and the Gram matrix is Toeplitz. So
conjugate gradients need only FFTs.
"""

import numpy as np
from scipy import fft

from ..formats.ofdm import Ofdm, with_prefixes, without_prefixes
from .taps import Solution, TapEstimate, TapProblem, estimate_taps

_STEPS = 6  # of conjugate gradients in each round, from where the last one ended


def estimate_by_tones(grid: Ofdm, problem: TapProblem, backend: str) -> TapEstimate:
    def bare(rows: np.ndarray) -> np.ndarray:
        return without_prefixes(grid, rows).reshape(-1, rows.shape[1])

    def whole(rows: np.ndarray) -> np.ndarray:
        return with_prefixes(grid, rows.reshape(-1, grid.fft_len, rows.shape[1]))

    regression = ToneRegression(without_prefixes(grid, problem.signal), len(problem.profile))
    noise_var = bare(problem.noise_var[:, None])[:, 0]
    problem = problem._replace(samples=bare(problem.samples), noise_var=noise_var)
    found = estimate_taps(problem, backend, regression)
    return found._replace(
        predicted=whole(found.predicted),
        leave_one_out_correction=whole(found.leave_one_out_correction),
    )


class ToneRegression:
    """For (S, W, K) symbols in time. The means are exact, and the variances approximate."""

    def __init__(self, symbols: np.ndarray, taps: int) -> None:
        self._tones = fft.fft(symbols.astype(np.complex64), axis=1).swapaxes(0, 1)  # (W, S, K)
        self._adjoint, self._taps = self._tones.conj().swapaxes(1, 2), taps
        length, count, _ = self._tones.shape
        by_lag = fft.ifft(self._adjoint @ self._tones, axis=0)
        lags = np.fft.fftfreq(size := fft.next_fast_len(2 * taps - 1), 1 / size).round().astype(int)
        self._gram = fft.fft(by_lag[lags], axis=0)  # of a circulant matrix that holds the Toeplitz
        self._own = np.einsum("kk->k", by_lag[0]).real + np.float32(1e-20)
        # How alike a user's taps look, at each lag.
        self._likeness = fft.fft(
            np.abs(np.einsum("lkk->lk", by_lag[lags]) / self._own) ** 2, axis=0
        )
        self.energies = np.append(np.tile(self._own, taps), count * length)
        self._solution: np.ndarray | None = None
        self._threshold_errors = np.zeros(1, np.complex64)

    def solve(self, pi: np.ndarray, nu: np.ndarray, prior: np.ndarray) -> Solution:
        length, count, users = self._tones.shape
        rows = length * count
        profile = prior[:-1].reshape(self._taps, users, 1).astype(np.float32)
        tones = fft.fft(nu.reshape(count, length, -1), axis=1).swapaxes(0, 1)
        tones[0] += pi * self._threshold_errors * length
        matched = fft.ifft(self._adjoint @ tones, axis=0, overwrite_x=True)[: self._taps]
        taps = self._solution = self._conjugate_gradients(matched, pi, profile)

        z = (self._tones @ fft.fft(taps, length, axis=0)).swapaxes(0, 1)
        gain = np.float32(prior[-1]) / (1 + np.float32(prior[-1]) * pi * rows)
        self._threshold_errors = gain * (pi * z[:, 0].sum(axis=0) - nu.sum(axis=0))
        z[:, 0] -= self._threshold_errors * length

        # A tap shares what is learned with those that look like it.
        energy = profile[..., 0] * self._own
        shared = fft.ifft(self._likeness * fft.fft(energy, len(self._gram), axis=0), axis=0)
        shared = np.maximum(shared.real[: self._taps], energy)
        by_pi = np.vstack([energy.reshape(-1, 1) / (1 + shared.reshape(-1, 1) * pi), gain * rows])
        return Solution(
            np.vstack([taps.reshape(-1, len(pi)), self._threshold_errors]).astype(complex),
            (by_pi * pi).mean(axis=1),
            np.ascontiguousarray(fft.ifft(z, axis=1, overwrite_x=True)).reshape(rows, -1),
            by_pi.sum(axis=0) / rows,
        )

    def _conjugate_gradients(
        self, matched: np.ndarray, pi: np.ndarray, profile: np.ndarray
    ) -> np.ndarray:
        """(L, K, N) taps, for all the antennas at once."""

        def precision_times(taps: np.ndarray) -> np.ndarray:
            tones = self._gram @ fft.fft(taps, len(self._gram), axis=0)
            return pi * fft.ifft(tones, axis=0, overwrite_x=True)[: self._taps] + taps / profile

        def inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
            return np.einsum("lkn,lkn->n", a.conj(), b).real + np.float32(1e-30)

        diagonal = 1 / (pi * self._own[:, None] + 1 / profile)
        taps = np.zeros_like(matched) if self._solution is None else self._solution.copy()
        residual = matched - precision_times(taps)
        direction = diagonal * residual
        size = inner(residual, direction)
        for _ in range(_STEPS):
            product = precision_times(direction)
            step = size / inner(direction, product)
            taps += step * direction
            residual -= step * product
            former, size = size, inner(residual, diagonal * residual)
            direction = diagonal * residual + size / former * direction
        return taps
