"""The simulated link as the tagged stream that a flowgraph's comparators would give."""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...link.quantizer import compare_segments
from ...link.random import Purpose, complex_normal, stream
from ...link.state import mean_power
from ...link.thresholds import OwnQuantizer, ThresholdPlan
from ...receivers.scorer import SentFrame
from ...simulator.uplink import Frame, Uplink
from ...streams.chunks import Chunk
from ...streams.segments import Segment


class SimulatedChunk(NamedTuple):
    frame: Frame
    received: Chunk
    sent: SentFrame


class SimulatedStream:
    def __init__(self, uplink: Uplink, plan: ThresholdPlan) -> None:
        self.uplink, self.plan = uplink, plan
        self.adc = plan.adc_at(uplink.noise_var, uplink.channel_power)
        self._tags = {
            "frame_len": uplink.layout.frame_len,
            "num_pilots": uplink.layout.num_pilots,
            "noise_var": uplink.noise_var,
            "csi_error_var": uplink.settings.csi_error_var,
            **self.adc.settings,
        }

    @cached_property
    def first_thresholds(self) -> np.ndarray:
        """The nominal ones of frame 0, which all frames have unless they are redrawn."""
        return self.plan.for_channel(0, Frame(self.uplink, 0).csi, self.uplink.noise_var)

    def nominal_thresholds(self, frame: Frame) -> np.ndarray:
        if not self.plan.redraw:
            return self.first_thresholds
        return self.plan.for_channel(frame.index, frame.csi, self.uplink.noise_var)

    def threshold_variance(self) -> float:
        """Of a user's quantizer, that of the first frame."""
        if isinstance(self.plan.quantizer, OwnQuantizer):
            return mean_power(self.first_thresholds.astype(complex))
        return self.plan.variance_at(self.uplink.noise_var)

    def opening(self) -> Chunk:
        """The noise before a first frame of pulses, where a search looks for its earliest path."""
        uplink, rng = self.uplink, stream(self.uplink.settings.seed, Purpose.OPENING_NOISE, 0)
        y = complex_normal(rng, (uplink.layout.lead, uplink.num_antennas), uplink.noise_var)
        true, samples = self.plan.with_errors(self.first_thresholds), np.empty_like(y)
        compare_segments(y, [(slice(0, len(y)), true)], samples, self.adc, uplink.backend)
        return Chunk(0, samples)

    def chunks(self, frames: range, data_rows: int, whole: bool) -> Iterator[SimulatedChunk]:
        """Items count from the start of the `opening`, which only pulses have.

        A chunk is a `whole` frame with its gap, or else up to so many rows of a frame's data, after
        any pilots.
        """
        layout = self.uplink.layout
        origin = self.uplink.start_of(frames.start) - layout.lead
        for index in frames:
            frame = Frame(self.uplink, index)
            nominal = self.nominal_thresholds(frame)
            true = self.plan.with_errors(nominal)
            tags = self._tags | {"csi": frame.csi.ravel(), "thresholds": nominal}
            while not frame.in_gap:
                position = frame.position
                pilot_rows = 0 if position else layout.num_pilots
                rows = layout.frame_len if whole else pilot_rows + data_rows
                samples, _ = frame.draw_samples(frame.next_rows(rows), true, self.adc)
                segment = Segment(0, len(samples), index, position, index, tags)
                if whole and frame.remaining:
                    gap, _ = frame.draw_samples(frame.remaining, true, self.adc)
                    samples = np.concatenate([samples, gap])
                start = frame.start - origin + position
                sent = SentFrame(start, start + len(samples), frame.latest_data, frame.payloads)
                yield SimulatedChunk(frame, Chunk(start, samples, [segment]), sent)
