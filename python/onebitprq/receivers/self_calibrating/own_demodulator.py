"""Lets a user's soft detector decide, while the built-in one tracks the phases and the link."""

import itertools
import math
import threading
from collections.abc import Iterator

import numpy as np

from ...detectors.own import OwnDetector
from ...estimators.phase import safe_angle
from ...link.state import LinkState
from .demodulator import Demodulation, Demodulator
from .frame_state import FrameState
from .link_estimate import LinkEstimate, SoftSymbols

# The phases are held while they move by this share of the angle that takes a corner of the
# constellation to a boundary. Less makes more calls, and more makes errors.
_HELD_SHARE = 0.1


def deciding_with(detector: str | None, built_in: Demodulator) -> Demodulator:
    return OwnDemodulator(built_in, detector) if isinstance(detector, OwnDetector) else built_in


class OwnDemodulator(Demodulator):
    """The detector is called once the whole frame can be decided, for the active users."""

    def __init__(self, built_in: Demodulator, detector: OwnDetector) -> None:
        super().__init__(built_in.layout, built_in.options)
        self._built_in, self._detector = built_in, detector
        self._calling = threading.Lock()  # a user's function may not expect threads
        self._numpy_errors = np.geterr()  # nor the receiver's floating-point traps

    def demodulate(self, frame: FrameState, rows: slice, prior: np.ndarray | None) -> Demodulation:
        found = self._built_in.demodulate(frame, rows, prior)
        if rows.start > len(frame.pilots) or rows.stop < len(frame.samples):
            return found
        layout, llrs = self.layout, np.empty(found.llrs.shape)
        waveform, first = layout.waveform, layout.num_pilots
        phases = frame.phases(slice(rows.stop))
        for start, stop in self._stretches(phases):
            link = self._link_state(frame.link, phases[(start + stop) // 2])
            own = slice(waveform.symbols_in(start - first), waveform.symbols_in(stop - first))
            problem = frame.samples[start:stop], link, layout.qam.order, waveform
            with self._calling, np.errstate(**self._numpy_errors):
                answer = self._detector.llrs(*problem, None if prior is None else prior[own])
            llrs[own] = answer.reshape(llrs[own].shape)
        return found._replace(symbols=layout.qam.points_of(llrs > 0), llrs=llrs)

    def remodulate(self, frame: FrameState, found: Demodulation) -> SoftSymbols:
        return self._built_in.remodulate(frame, found)

    def track_timing(self, frame: FrameState, found: Demodulation) -> None:
        self._built_in.track_timing(frame, found)

    def first_path(self, tap_powers: np.ndarray) -> int:
        return self._built_in.first_path(tap_powers)

    def _stretches(self, phases: np.ndarray) -> Iterator[tuple[int, int]]:
        """The rows of the data, in whole periods over which the phases hardly move."""
        first, period = self.layout.num_pilots, self.layout.waveform.period_len
        steps = np.abs(np.diff(phases[first::period], axis=0)).max(axis=1)
        numbers = np.cumsum(steps) // (_HELD_SHARE * safe_angle(self.layout.qam))
        edges = first + period * (1 + np.flatnonzero(np.diff(numbers, prepend=0)))
        return itertools.pairwise([first, *edges.tolist(), len(phases)])

    def _link_state(self, link: LinkEstimate, phases: np.ndarray) -> LinkState:
        """In the unit of unquantized samples, or else at a mean power of 1 for each user."""
        power = link.delay_profile.sum(axis=0).mean()
        unit = link.adc.scale if link.adc.bits == math.inf else math.sqrt(power)
        return LinkState(
            self.layout.waveform.csi_of(link.channel.taps * np.exp(1j * phases) / unit),
            link.channel.thresholds.values / unit,
            link.noise_var / unit**2,
            link.csi_error_power / link.delay_profile.size / unit**2,
            link.adc.bits,
            link.adc.width / unit or None,
        )
