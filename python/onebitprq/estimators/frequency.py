"""Each user's frequency offset, in cycles a sample: from the pilots, and from earlier frames."""

from typing import NamedTuple

import numpy as np

# With nothing known, offsets are expected to turn the pilots by about this many cycles.
_WIDE_CYCLES = 0.15
_ROUNDS = 6
# The comparators' distortion is much the same at every antenna, so it averages out less than noise.
_VARIANCE_MARGIN = 3.0
_SURPRISE = 4.0  # standard deviations
_REMEMBERED_FRAMES = 5


class Offsets(NamedTuple):
    mean: np.ndarray  # (K,)
    variance: np.ndarray

    def given(self, other: "Offsets") -> "Offsets":
        """With an independent estimate."""
        gain = self.variance / (self.variance + other.variance)
        return Offsets(self.mean + gain * (other.mean - self.mean), gain * other.variance)


def unknown_offsets(num_pilots: int, num_users: int) -> Offsets:
    return Offsets(np.zeros(num_users), np.full(num_users, (_WIDE_CYCLES / num_pilots) ** 2))


def offsets_from_pilots(
    samples: np.ndarray, signals: np.ndarray, start: np.ndarray, bias: np.ndarray | None = None
) -> Offsets:
    """Least squares by Gauss and Newton, with the channel projected out.

    samples: (P, N). signals: (P, K, L), each user's pilots at each delay. start: (K,).
    bias: (N,) the samples' mean without a signal; None if it is to be projected out too.
    """
    length, users, delays = signals.shape
    wide = unknown_offsets(length, users).variance
    ramp = 2j * np.pi * (np.arange(length) - (length - 1) / 2)[:, None, None]
    centred = samples - (samples.mean(axis=0) if bias is None else bias)
    gram, mean = (centred @ centred.conj().T).astype(complex), start
    freedom = samples.shape[1] * max(1, length - 1 - users * delays)
    for _ in range(_ROUNDS):
        turned = signals * np.exp(ramp * mean[:, None])
        columns, slopes = (each.reshape(length, -1) for each in (turned, ramp * turned))
        if bias is None:
            columns, slopes = columns - columns.mean(axis=0), slopes - slopes.mean(axis=0)
        inner = columns.conj().T @ columns
        fit = np.linalg.solve(
            inner + 1e-4 * inner.trace() / len(inner) * np.eye(len(inner)), columns.conj().T
        )
        slopes = slopes - columns @ (fit @ slopes)
        gram_fit = gram @ fit.conj().T
        noise = max((gram.trace() - np.vdot(columns, gram_fit)).real / freedom, 1e-9)
        weight = 2 / (_VARIANCE_MARGIN * noise)
        pull = np.sum(slopes.conj() * gram_fit, axis=0).real.reshape(users, delays).sum(axis=1)
        normal = ((slopes.conj().T @ slopes) * (fit @ gram_fit).conj()).real
        normal = normal.reshape(users, delays, users, delays).sum(axis=(1, 3))
        covariance = np.linalg.inv(weight * normal + np.diag(1 / wide))
        move = covariance @ (weight * pull - mean / wide)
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
        return np.nan_to_num(self.recent[-1:]).sum(axis=0)

    def sharpened(self, heard: Offsets) -> Offsets:
        """What the pilots gave, with the history of each user whose pilots do not contradict it."""
        if len(self.recent) < 3:
            return heard
        variance = 2 * np.max(np.diff(self.recent, axis=0) ** 2, axis=0) + 1e-6 * heard.variance
        surprise = (self.recent[-1] - heard.mean) ** 2 / (variance + heard.variance)
        both = heard.given(Offsets(self.recent[-1], variance))
        return Offsets(*np.where(surprise < _SURPRISE**2, both, heard))
