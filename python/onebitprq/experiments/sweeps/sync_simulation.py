"""Simulates frames for the receiver that is told nothing but the pilots.

That receiver remembers earlier frames. So that counts do not depend on how frames are shared out,
each episode has a new receiver, which first hears some of the frames before it, uncounted.
"""

import numpy as np

from ...analysis.matching import FrameMatcher, Verdict
from ...link.frames import Frame
from ...link.ofdm import demodulated
from ...receiver.streaming import Receiver
from .points import Point
from .tally import FrameCounts

_WARM_UP_FRAMES = 10
_PIECE_SAMPLES = 2**18


class SyncSimulation:
    """Constructing it checks the point."""

    def __init__(self, point: Point) -> None:
        self._point, self._uplink, plan = point, point.uplink(), point.threshold_plan()
        self._nominal = plan.draw(0, self._uplink.noise_var)
        self._thresholds = plan.with_errors(self._nominal)
        self._adc = plan.adc_at(self._uplink.noise_var, self._uplink.channel_power)
        self._receiver()

    def run(self, frames: range) -> dict[str, FrameCounts]:
        counts = FrameCounts.zeros(len(frames), self._uplink.num_users)
        length = self._point.episode_frames
        for first in range(frames.start - frames.start % length, frames.stop, length):
            heard = range(
                max(0, first - _WARM_UP_FRAMES), min(first + length, self._point.most_frames)
            )
            for index, verdict in zip(heard, self._verdicts(heard), strict=True):
                if index >= first and index in frames:
                    number = index - frames.start
                    counts.bit_errors[number] = verdict.wrong.sum(axis=0)
                    counts.symbol_errors[number] = np.count_nonzero(verdict.wrong, axis=0)
                    for name, value in verdict.figures.items():
                        getattr(counts, name)[number] = value
        return dict.fromkeys(self._point.detectors, counts)

    def _receiver(self) -> Receiver:
        uplink = self._uplink
        return Receiver(
            *(uplink.num_antennas, uplink.pilots, uplink.frame_len, uplink.order, self._nominal),
            options=self._point.settings["options"],
            warn=lambda topic, message: None,  # the counts say what went wrong
            ofdm=uplink.ofdm,
            **self._adc.settings,
        )

    def _verdicts(self, frames: range) -> list[Verdict]:
        uplink, receiver, grid = self._uplink, self._receiver(), self._uplink.ofdm
        matcher = FrameMatcher(uplink.qam, grid.cp_len if grid else 0)
        origin, most_rows = uplink.start_of(frames.start), _PIECE_SAMPLES // uplink.num_antennas
        for index in frames:
            frame, sent = Frame(uplink, index), []
            while frame.remaining:
                in_gap = frame.in_gap
                samples, symbols = frame.draw_samples(
                    frame.next_rows(most_rows), self._thresholds, self._adc
                )
                sent += [] if in_gap else [symbols]
                for found in receiver.push(samples):
                    matcher.add_found(origin + found.start, found.symbols, found.trusted)
            data = np.concatenate(sent)[uplink.num_pilots :]
            data = uplink.qam.nearest(demodulated(grid, data)) if grid else data
            matcher.add_sent(frame.start, frame.start + frame.position, data)
        for found in receiver.finish():
            matcher.add_found(origin + found.start, found.symbols, found.trusted)
        return list(matcher.verdicts())
