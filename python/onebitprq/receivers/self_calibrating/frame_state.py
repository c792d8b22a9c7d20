"""What is known of a frame so far."""

from dataclasses import dataclass

import numpy as np

from ...estimators.calibration import Thresholds
from ...estimators.frequency import Offsets
from ...estimators.phase import PhaseTrack
from .framing import FrameSamples
from .link_estimate import LinkEstimate


@dataclass(kw_only=True)
class FrameState:
    """All but `active_users` is of the active users alone."""

    received: FrameSamples
    samples: np.ndarray  # (T, N): with impulses blanked
    constant_outputs: np.ndarray  # (N, 2): ±1 where a comparator never changed, and 0 elsewhere
    active_users: np.ndarray  # (K,) bool
    pilots: np.ndarray
    offset_prior: Offsets  # as the search shows them
    pilot_offsets: Offsets  # as the pilots alone show them
    track: PhaseTrack
    clock_offsets: np.ndarray  # (K,): the samples by which each user falls behind, for each sample
    link: LinkEstimate
    partial_frame_prior: Thresholds
    whole_frame_prior: Thresholds
    may_fall_silent: bool = False

    def phases(self, rows: slice | np.ndarray) -> np.ndarray:
        """(rows, K): by which the users' signals are turned."""
        return self.received.phases_under(self.track, rows)
