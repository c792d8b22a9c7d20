"""What the receiver carries from one frame to the next."""

import math
from typing import NamedTuple

import numpy as np

from ...estimators.calibration import Thresholds
from ...estimators.frequency import OffsetHistory, Offsets
from ...link.state import LinkState
from .link_estimate import LinkEstimate

# A healthy comparator can be constant for a frame in which every user fades at its antenna. It is
# called stuck after this many such fades in a row, and this many rows. Smaller numbers report a
# fault sooner, and a healthy comparator more often.
_STUCK_FADES, _STUCK_ROWS = 8, 200
# A threshold beyond this share of the signal's rms is seldom crossed, so its comparator must stay
# constant so many times as long.
_FAR_THRESHOLD, _FAR_THRESHOLD_FACTOR = 0.8, 8
# N0 is measured on the data of at least one frame in so many. More saves time, and is slower to
# follow a change that is too small for the pilots to show.
_NOISE_FRAMES = 8
# Pilots show a change of N0 by this factor, unless their channel's error is as many times larger.
# A smaller one takes their own scatter for a change.
_NOISE_CHANGE = 2.5
_NEW_PATHS = 0.1  # the share of a delay profile that is spread over all the taps


class WarmStart(NamedTuple):
    """What a frame need not learn from its pilots, if it is like the last ones."""

    offsets: Offsets
    delay_profile: np.ndarray


class TrackingState(NamedTuple):
    """What earlier frames have shown, or the caller has said."""

    thresholds: Thresholds
    noise_var: float | None  # in the same unit
    offsets: OffsetHistory
    # (L, K), if the last frame's blocks all passed at once. The next may then start from it.
    warm_profile: np.ndarray | None = None
    frames: int = 0  # that it has learned from

    @classmethod
    def initial(cls, nominal: np.ndarray, noise_var: float | None, users: int) -> "TrackingState":
        thresholds = Thresholds(nominal, np.zeros_like(nominal))
        return cls(thresholds, noise_var, OffsetHistory(np.empty((0, users))))

    @property
    def is_learned(self) -> bool:
        return self.frames > 0

    def held_noise(self, from_pilots: LinkEstimate) -> float | None:
        """The last frames' N0, which pilots alone can hardly tell from their channel's error.

        None if they contradict it, or it is time to measure it on the data.
        """
        if self.noise_var is None or self.frames % _NOISE_FRAMES == 0:
            return None
        least = max(from_pilots.noise_var, from_pilots.csi_error_power) / _NOISE_CHANGE
        is_confirmed = least < self.noise_var < _NOISE_CHANGE * from_pilots.noise_var
        return self.noise_var if is_confirmed else None

    def warm_start(self) -> WarmStart | None:
        offsets = self.offsets.expected()
        if self.warm_profile is None or not offsets or np.isnan(offsets.variance).any():
            return None
        # The next frame may be found a sample away, and have a new path.
        profile = self.warm_profile
        padded = np.concatenate([profile[:1], profile, profile[-1:]])
        spread = (padded[:-2] + 2 * profile + padded[2:]) / 4
        return WarmStart(offsets, (1 - _NEW_PATHS) * spread + _NEW_PATHS * profile.mean(axis=0))

    def after(
        self,
        link: LinkEstimate,
        pilots: np.ndarray,
        constant: np.ndarray,
        offsets: np.ndarray,
        passed_at_once: bool,
    ) -> "TrackingState":
        """In the unit in which the `pilots` of the active users arrive with a power of K.

        `constant` marks the comparators that never changed. Silent users' `offsets` are NaN.
        """
        users, found = len(offsets), link.channel.thresholds
        pilot_power = np.mean(np.abs(pilots) ** 2, axis=0)
        scale = math.sqrt(users / (link.delay_profile.sum(axis=0) @ pilot_power + link.noise_var))
        thresholds = Thresholds(
            np.where(constant, np.sign(found.mean) * math.sqrt(users), scale * found.mean),
            np.where(constant, users, scale**2 * found.variance),
        )
        noise_var, profile = scale**2 * link.noise_var, scale**2 * link.delay_profile
        if self.is_learned and not link.is_data_aided(pilots):  # too rough to be passed on
            noise_var = self.noise_var or noise_var
            profile = profile if self.warm_profile is None else self.warm_profile
        warm = profile if passed_at_once and pilots.shape[1] == users else None
        history = self.offsets.after(offsets)
        return TrackingState(thresholds, noise_var, history, warm, self.frames + 1)


class ComparatorWatch:
    """Tells comparators that are stuck from those that were constant by chance."""

    def __init__(self, nominal: np.ndarray, frame_len: int) -> None:
        self._nominal, self._frame_len = nominal, frame_len
        self._constant_for = np.zeros(nominal.shape)  # frames, signed by the output

    def stuck_after(self, outputs: np.ndarray, link: LinkState, active_users: int) -> np.ndarray:
        """(N, 2) flags, after a frame whose constant `outputs` are ±1, and the rest 0."""
        self._constant_for = outputs + self._constant_for * (self._constant_for * outputs > 0)
        rms = np.linalg.norm(link.csi) / math.sqrt(self._nominal.size)
        far = -np.sign(self._constant_for) * self._nominal > _FAR_THRESHOLD * rms
        frames = np.abs(self._constant_for) / np.where(far, _FAR_THRESHOLD_FACTOR, 1)
        return (frames * active_users >= _STUCK_FADES) & (frames * self._frame_len >= _STUCK_ROWS)
