"""Estimates a channel of many taps from the samples of any known waveform.

Each antenna's K·L taps are unknowns of expectation propagation, as one row of H is in a narrowband
link. With one variance for all of an antenna's samples, every antenna shares the eigenvectors of
the waveform's Gram matrix. The taps' powers, or delay profile, are learned across the antennas.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ..detectors.steps.propagation import Prior
from ..detectors.steps.white_site import white_sites_for
from ..link.adc import Adc
from ..link.multipath import delayed
from ..link.realform import to_complex
from ..support import limits
from ..support.checks import InputError
from .calibration import Thresholds
from .posterior import Problems, solver

_DAMPING, _MOST_ROUNDS = 0.8, 16
# An antenna that is nearly always on one side of its threshold has all its curvature in a few
# samples, so a step by the mean curvature overshoots. Each time that a large move takes back this
# share of the last one, that antenna's steps shrink by this factor.
_REVERSAL, _BACKOFF = 0.5, 0.4
_TOLERANCE, _QUICK_TOLERANCE = 0.02, 0.2  # a round's mean squared move, in variances
_ONE_TAP_TOLERANCE = 0.05  # the same, where every sample has a variance of its own
_PROFILE_TOLERANCE = 0.03  # the share of the profile that a round moves
_LEAST_TAP = 1e-6  # of the total power, so that a tap can come back


class TapProblem(NamedTuple):
    """Samples of a known signal, and what was believed beforehand."""

    samples: np.ndarray  # (T, N) complex64
    signal: np.ndarray  # (T, K), with silence before it
    noise_var: np.ndarray  # (T,)
    profile: np.ndarray  # (L, K): the mean power of each tap
    thresholds: Thresholds
    adc: Adc
    is_quick: bool = False  # to keep the profile as it is, and stop after fewer rounds


class TapEstimate(NamedTuple):
    taps: np.ndarray  # (L, N, K)
    variance: np.ndarray  # (L, K), over the antennas
    profile: np.ndarray  # the prior under which they were found
    thresholds: Thresholds
    # Hx − τ for each sample, predicted without that sample; and what the sample then adds to it.
    predicted: np.ndarray  # (T, N) complex64
    predicted_variance: np.ndarray  # broadcast to (T, N, 2): of I and Q
    leave_one_out_correction: np.ndarray

    def powers(self) -> np.ndarray:
        """(L, K): the mean of |taps|² over the antennas."""
        return np.einsum("lnk,lnk->lk", self.taps, self.taps.conj()).real / self.taps.shape[1]

    def net_powers(self) -> np.ndarray:
        """The same, less what noise alone would leave in each tap."""
        return self.powers() - self.variance * (1 - self.variance / self.profile)


def check_unknowns(taps: int, num_users: int) -> None:
    if taps * num_users > limits.MAX_TAP_UNKNOWNS:
        raise InputError(
            f"a prefix of {taps - 1:,} and {num_users} users leave {taps * num_users:,} taps to "
            f"estimate at each antenna, and the limit is {limits.MAX_TAP_UNKNOWNS:,}; make cp_len "
            f"at most {limits.MAX_TAP_UNKNOWNS // num_users - 1:,}, or use fewer users"
        )


def estimate_one_tap(problem: TapProblem, backend: str) -> TapEstimate:
    """Each antenna's threshold is one more unknown, with a constant column of its own."""
    samples, signal, noise_var, profile, thresholds, adc, _ = problem
    rows, antennas = samples.shape
    matrix = np.full((rows, signal.shape[1] + 1), -1, np.complex64)
    matrix[:, :-1] = signal
    mean, variance = np.zeros((2, antennas, 2, matrix.shape[1]))
    mean[..., -1], variance[..., -1], variance[..., :-1] = *thresholds, profile / 2
    prior = Prior(mean.reshape(antennas, -1), variance.reshape(antennas, -1))
    problems = Problems(samples.T, matrix, np.zeros(1), noise_var, adc, prior)
    found = solver(backend)(problems, _ONE_TAP_TOLERANCE)

    unknowns, variance = to_complex(found.mean), found.variance.reshape(variance.shape)
    return TapEstimate(
        unknowns[None, :, :-1],
        variance.reshape(2 * antennas, -1).sum(axis=0, keepdims=True)[:, :-1] / antennas,
        profile,
        Thresholds(found.mean.reshape(variance.shape)[..., -1], variance[..., -1]),
        np.ascontiguousarray(found.predicted.T),
        found.predicted_variance.swapaxes(0, 1),
        np.ascontiguousarray(found.leave_one_out_correction.T),
    )


class Solution(NamedTuple):
    unknowns: np.ndarray  # (L·K + 1, N): the taps, and the error in the thresholds
    learned: np.ndarray  # (L·K + 1,): the share of each one's variance, over the antennas
    z: np.ndarray  # (T, N) complex64: what they make of the signal
    z_variance: np.ndarray  # (N,)


class Regression(Protocol):
    """The linear step: the unknowns' posterior, given z's sites and their prior variances."""

    energies: np.ndarray  # of each unknown's column

    def solve(self, pi: np.ndarray, nu: np.ndarray, prior: np.ndarray) -> Solution: ...


class DenseRegression:
    """Exact, for any signal. Its time grows as the cube of the unknowns."""

    def __init__(self, signal: np.ndarray, taps: int) -> None:
        check_unknowns(taps, signal.shape[1])
        self._matrix = np.full((len(signal), taps * signal.shape[1] + 1), -1, np.complex64)
        self._matrix[:, :-1] = delayed(signal.astype(np.complex64), taps).reshape(len(signal), -1)
        self._adjoint = self._matrix.conj().T
        self._gram = (self._adjoint @ self._matrix).astype(complex)
        self.energies, self._prior = self._gram.diagonal().real, np.zeros(0)

    def solve(self, pi: np.ndarray, nu: np.ndarray, prior: np.ndarray) -> Solution:
        if prior is not self._prior:
            self._decompose(prior)
        left = 1 / (1 + self._strengths[:, None] * pi)  # of each direction's variance, by antenna
        unknowns = self._basis @ (left * (self._basis.conj().T @ (self._adjoint @ nu)))
        return Solution(
            unknowns,
            self._shares @ (1 - left).sum(axis=1) / len(pi),
            self._matrix @ unknowns.astype(np.complex64),
            self._strengths @ left / len(nu),
        )

    def _decompose(self, prior: np.ndarray) -> None:
        """Into directions that are independent, both beforehand and given any white site."""
        root = np.sqrt(prior)[:, None]
        strengths, directions = np.linalg.eigh(root * self._gram * root.T)
        self._prior, self._strengths = prior, np.maximum(strengths, 0)
        self._basis, self._shares = root * directions, directions.real**2 + directions.imag**2


def estimate_taps(
    problem: TapProblem, backend: str, regression: Regression | None = None
) -> TapEstimate:
    """An error in the thresholds is one more unknown, with a constant column."""
    samples, signal, noise_var, profile, thresholds, adc, is_quick = problem
    (rows, antennas), tau = samples.shape, thresholds.values.astype(np.complex64)
    regression = regression or DenseRegression(signal, len(profile))
    sites = white_sites_for(backend)(samples, tau, noise_var, adc)

    assumed = prior = np.append(profile, 2 * np.mean(thresholds.variance))
    z = np.zeros(samples.shape, np.complex64)
    z_variance, profile_move = np.full(antennas, prior @ regression.energies / rows), 0.0
    damping, move, size = np.full(antennas, _DAMPING), z[::4], np.zeros(antennas)
    tolerance = _QUICK_TOLERANCE if is_quick else _TOLERANCE
    for number in range(_MOST_ROUNDS):
        sites.update(z, z_variance, damping if number else 1)
        if profile_move > _PROFILE_TOLERANCE:
            assumed = prior
        former = z
        unknowns, learned, z, z_variance = regression.solve(sites.pi, sites.nu, assumed)
        if not is_quick:
            prior = np.append(_next_profile(unknowns[:-1], learned[:-1]), prior[-1])
            profile_move = np.abs(prior - assumed).sum() / assumed[:-1].sum()

        last_move, move = move, z[::4] - former[::4]
        last_size, size = size, _inner(move, move)
        steps = size / (z_variance + 1e-12) / len(move)  # by antenna, in variances
        if steps.sum() < tolerance * antennas and profile_move < _PROFILE_TOLERANCE:
            break
        damping[(_inner(move, last_move) < -_REVERSAL * last_size) & (steps > 1)] *= _BACKOFF

    cavity, cavity_variance = sites.cavity(z, z_variance)
    variance = assumed * (1 - learned)
    errors = np.stack([unknowns[-1].real, unknowns[-1].imag], axis=1)
    return TapEstimate(
        unknowns[:-1].reshape(*profile.shape, antennas).swapaxes(1, 2),
        variance[:-1].reshape(profile.shape),
        assumed[:-1].reshape(profile.shape),
        Thresholds(thresholds.mean + errors, np.full(errors.shape, variance[-1] / 2)),
        cavity - tau,
        cavity_variance[:, None] / 2,
        z - cavity,
    )


def _inner(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """(N,): the real inner products of the columns of (T, N) complex64."""
    return np.einsum("ti,ti->i", a.view(np.float32), b.view(np.float32)).reshape(-1, 2).sum(axis=1)


def _next_profile(taps: np.ndarray, learned: np.ndarray) -> np.ndarray:
    """By MacKay's rule, under which a tap that holds only noise fades fast."""
    profile = np.mean(np.abs(taps) ** 2, axis=1) / np.maximum(learned, 1e-12)
    return np.maximum(profile, _LEAST_TAP * profile.sum() + 1e-30)
