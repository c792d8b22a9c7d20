"""Each user's frequency offset, in cycles a sample: from the pilots, and from earlier frames."""

from typing import NamedTuple

import numpy as np

_WIDE_SHARE = 0.6  # with nothing known, the rms offset over the largest that is sure to be found
ROUNDS = 6
RIDGE = 1e-3  # of a column's mean energy, since users may share a waveform
# The comparators' distortion is much the same at every antenna, so it averages out less than noise.
VARIANCE_MARGIN = 3.0
_SURPRISE = 4.0  # standard deviations
_REMEMBERED_FRAMES = 5


class Offsets(NamedTuple):
    mean: np.ndarray  # (K,)
    variance: np.ndarray

    def given(self, other: "Offsets") -> "Offsets":
        """With an independent estimate."""
        gain = self.variance / (self.variance + other.variance)
        return Offsets(self.mean + gain * (other.mean - self.mean), gain * other.variance)

    def of_users(self, chosen: np.ndarray) -> "Offsets":
        return Offsets(self.mean[chosen], self.variance[chosen])


def unknown_offsets(largest: float, num_users: int, centre: float = 0.0) -> Offsets:
    return Offsets(np.full(num_users, centre), np.full(num_users, (_WIDE_SHARE * largest) ** 2))


def offsets_from_pilots(
    samples: np.ndarray,
    signals: np.ndarray,
    prior: Offsets,
    start: np.ndarray,
    bias: np.ndarray | None = None,
) -> Offsets:
    """Least squares by Gauss and Newton, with the channel projected out.

    samples: (P, N). signals: (P, L, K), each user's pilots at each delay. start: (K,).
    bias: (N,) the samples' mean without a signal; None if it is to be projected out too.
    """
    length, delays, users = signals.shape
    ramp = 2j * np.pi * (np.arange(length) - (length - 1) / 2)[:, None, None]
    centred, mean = samples - (samples.mean(axis=0) if bias is None else bias), start
    freedom = samples.shape[1] * max(1, length - 1 - users * delays)
    for _ in range(ROUNDS):
        turned = signals * np.exp(ramp * mean)
        columns, slopes = (
            x.reshape(length, -1).astype(np.complex64) for x in (turned, ramp * turned)
        )
        if bias is None:
            columns, slopes = columns - columns.mean(axis=0), slopes - slopes.mean(axis=0)
        adjoint = columns.conj().T
        inner = (adjoint @ columns).astype(complex)
        inverse = np.linalg.inv(inner + RIDGE * inner.trace() / len(inner) * np.eye(len(inner)))
        channel, crossed = inverse @ (adjoint @ centred), adjoint @ slopes
        residual = centred - columns @ channel.astype(np.complex64)
        weight = 2 * freedom / (VARIANCE_MARGIN * (np.vdot(residual, residual).real + 1e-9))
        pull = np.sum((slopes.conj().T @ residual) * channel.conj(), axis=1).real
        unexplained = slopes.conj().T @ slopes - crossed.conj().T @ inverse @ crossed
        normal = (unexplained * (channel.conj() @ channel.T)).real
        normal = normal.reshape(delays, users, delays, users).sum(axis=(0, 2))
        covariance = np.linalg.inv(weight * normal + np.diag(1 / prior.variance))
        pull = (
            weight * pull.reshape(delays, users).sum(axis=0) - (mean - prior.mean) / prior.variance
        )
        move = covariance @ pull
        mean = mean + move
        if np.all(move**2 < covariance.diagonal()):
            break
    return Offsets(mean, covariance.diagonal())


class OffsetHistory(NamedTuple):
    """The last frames' offsets. How much they have changed says how far to trust the latest."""

    recent: np.ndarray  # (frames, K); NaN where a user was silent

    def after(self, offsets: np.ndarray) -> "OffsetHistory":
        return OffsetHistory(np.concatenate([self.recent, offsets[None]])[-_REMEMBERED_FRAMES:])

    def latest(self) -> np.ndarray:
        return np.nansum(self.recent[-1:], axis=0)

    def expected(self) -> Offsets | None:
        """Of the next frame, by the history alone. It is NaN for a user who has been silent."""
        if len(self.recent) < 3:
            return None
        return Offsets(self.recent[-1], 2 * np.max(np.diff(self.recent, axis=0) ** 2, axis=0))

    def sharpened(self, from_pilots: Offsets) -> Offsets:
        """What the pilots gave, with the history of each user whose pilots do not contradict it."""
        if not (expected := self.expected()):
            return from_pilots
        variance = expected.variance + 1e-6 * from_pilots.variance
        surprise = (expected.mean - from_pilots.mean) ** 2 / (variance + from_pilots.variance)
        both = from_pilots.given(Offsets(expected.mean, variance))
        return Offsets(*np.where(surprise < _SURPRISE**2, both, from_pilots))
