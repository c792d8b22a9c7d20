"""Simulates some frames of one point, as the flowgraph would: the work that a worker is sent."""

import time
from collections.abc import Iterable, Iterator, Sequence

import numpy as np

from ..._version import __version__
from ...detectors.detector import Detector
from ...estimators.channel import ChannelEstimator
from ...link.quantizer import comparator_kernel
from ...receivers.coded import CodedReceiver
from ...receivers.interface import Receiver
from ...receivers.known_link import KnownLinkReceiver, batch_rows
from ...receivers.pilot_aided import (
    OwnChannelEstimator,
    OwnEstimator,
    PilotAidedReceiver,
    PilotStage,
)
from ...receivers.scorer import Score, Scorer
from ...receivers.self_calibrating.receiver import SelfCalibratingReceiver
from ...simulator.uplink import uplink_kernel
from ...streams.chunks import Chunk
from ...streams.link_models import LinkModels
from ...support import blas
from ...support.checks import InputError
from ..assembly import backend_of
from .bounds import BOUNDS, deciding_detector
from .points import Point
from .stream import SimulatedChunk
from .tally import FrameCounts

# The self-calibrating receiver remembers earlier frames. So that counts do not depend on how frames
# are shared out, each episode has a new receiver, which first takes so many frames, uncounted.
_WARM_UP_FRAMES = 10


class _ScoredReceiver:
    """Gives each score with the chunk that it is for, which may have been pushed earlier."""

    def __init__(self, receiver: Receiver, scorer: Scorer) -> None:
        self._receiver, self._scorer = receiver, scorer
        self._unscored: dict[int, SimulatedChunk] = {}

    def receive(self, samples: Chunk) -> None:
        for frame in self._receiver.push(samples, prompt=False):
            self._scorer.add_received(frame)

    def push(self, chunk: SimulatedChunk) -> Iterator[tuple[SimulatedChunk, Score]]:
        self._unscored[chunk.sent.start] = chunk
        self._scorer.add_sent(chunk.sent)
        self.receive(chunk.received)
        return ((self._unscored.pop(score.start), score) for score in self._scorer.scores(0))

    def finish(self) -> Iterator[tuple[SimulatedChunk, Score]]:
        for frame in self._receiver.finish():
            self._scorer.add_received(frame)
        return ((self._unscored.pop(score.start), score) for score in self._scorer.scores())


class Simulation:
    """Constructing it checks the point and compiles its kernels."""

    def __init__(self, point: Point, detectors: Sequence[str]) -> None:
        self._point, self._names, self._sync = point, detectors, point.settings["sync"]
        self._stream = stream = point.stream()
        self._layout, self._backend = stream.uplink.layout, backend_of(point.settings)
        system = stream.uplink.num_antennas, self._layout.num_users, self._layout.qam.order
        self._deciding = list(dict.fromkeys(map(deciding_detector, detectors)))
        self._detectors = {
            name: Detector.named(name, *system, point.settings["options"], self._layout.waveform)
            for name in self._deciding
            if not self._sync
        }
        self._rows = self._layout.frame_len
        for detector in self._detectors.values():
            detector.check_adc_bits(stream.adc.bits)
            detector.check_threshold_variance(point.threshold_variance)
            self._rows = batch_rows(detector)
        self._receivers()
        uplink_kernel(self._backend)
        comparator_kernel(self._backend)

    def run(self, frames: range) -> dict[str, FrameCounts]:
        counts = {x: FrameCounts.zeros(len(frames), self._layout.num_users) for x in self._names}
        for received, counted in self._episodes(frames):
            for name, chunk, score in self._scores(received):
                if (index := chunk.frame.index) in counted:
                    counts[name].add(index - frames.start, score)
                    self._add_csi_error(counts[name], index - frames.start, chunk, score)
        return counts

    def _episodes(self, frames: range) -> Iterator[tuple[range, range]]:
        """The frames that one receiver is given, and those of them that count."""
        if not self._sync:
            yield frames, frames
            return
        length = self._point.episode_frames
        for first in range(frames.start - frames.start % length, frames.stop, length):
            stop = min(first + length, self._point.most_frames)
            received = range(max(0, first - _WARM_UP_FRAMES), stop)
            yield received, range(max(first, frames.start), min(stop, frames.stop))

    def _receivers(self, first_frame: int = 0) -> dict[str, Receiver]:
        stream, settings = self._stream, self._point.settings
        rounds, soft = settings["turbo_rounds"] or 0, settings["gmi"]
        if self._sync:
            return {
                name: SelfCalibratingReceiver(
                    stream.uplink.num_antennas,
                    self._layout.of_frame(first_frame),
                    stream.first_thresholds,
                    options=settings["options"],
                    report=lambda diagnostic: None,  # the counts say what went wrong
                    turbo_rounds=rounds,
                    max_frequency_offset=settings["max_frequency_offset"],
                    detector=name,
                    **stream.adc.settings,
                )
                for name in self._deciding
            }
        stage, reestimate = self._pilot_stage(), settings["reestimate"]
        if self._layout.codes:
            return {
                name: CodedReceiver(detector, self._layout, rounds, stage, reestimate)
                for name, detector in self._detectors.items()
            }
        if not stage:
            sizes = stream.uplink.num_antennas, self._layout.num_users
            models = LinkModels(*sizes, self._layout.waveform.grid)
            return {
                name: KnownLinkReceiver(x, soft, models=models)
                for name, x in self._detectors.items()
            }
        return {
            name: PilotAidedReceiver(detector, stage, reestimate, soft)
            for name, detector in self._detectors.items()
        }

    def _pilot_stage(self) -> PilotStage | None:
        if not self._layout.num_pilots:
            return None
        power, waveform = self._stream.uplink.channel_power, self._layout.waveform
        if isinstance(own := self._point.settings["estimator"], OwnEstimator):
            estimator: ChannelEstimator = OwnChannelEstimator(own, self._backend, waveform)
        else:
            estimator = ChannelEstimator(power, self._backend, waveform)
        return PilotStage(estimator, self._layout.num_users, self._layout.pilots)

    def _scores(self, frames: range) -> Iterator[tuple[str, SimulatedChunk, Score]]:
        """Each detector's score for each frame, or for each chunk of a long one."""
        layout, gmi = self._layout, self._point.settings["gmi"]
        timing_tolerance = layout.waveform.max_taps - 1 if self._sync else 0
        receivers = {
            name: _ScoredReceiver(receiver, Scorer(layout.qam, timing_tolerance, gmi, layout.lead))
            for name, receiver in self._receivers(frames.start).items()
        }
        if layout.lead:
            for receiver in receivers.values():
                receiver.receive(self._stream.opening())
        for chunk in self._stream.chunks(frames, self._rows, self._sync or bool(layout.codes)):
            for name, receiver in receivers.items():
                yield from self._with_bounds(name, receiver.push(chunk))
        for name, receiver in receivers.items():
            yield from self._with_bounds(name, receiver.finish())

    def _with_bounds(
        self, detector: str, scored: Iterable[tuple[SimulatedChunk, Score]]
    ) -> Iterator[tuple[str, SimulatedChunk, Score]]:
        """A bound is scored from what its deciding detector has found."""
        names = [name for name in self._names if deciding_detector(name) == detector]
        for chunk, score in scored:
            for name in names:
                bound = BOUNDS.get(name)
                yield name, chunk, bound(self._layout, chunk, score) if bound else score

    def _add_csi_error(
        self, counts: FrameCounts, number: int, chunk: SimulatedChunk, score: Score
    ) -> None:
        if self._layout.num_pilots and not self._sync:
            assert score.received and score.received.link
            truth = self._layout.waveform.response(chunk.frame.csi)
            error = self._layout.waveform.response(score.received.link.csi) - truth
            counts.csi_energy[number] = np.vdot(truth, truth).real
            counts.csi_error_energy[number] = np.vdot(error, error).real


@blas.single_threaded_blas()
def simulate(
    point: Point, detectors: Sequence[str], frames: range, version: str
) -> tuple[dict[str, FrameCounts], float]:
    """Each detector's counts, and the seconds that they took."""
    if version != __version__:
        raise InputError(
            f"a worker has gr-onebitprq {__version__} and the sweep {version}; install the same"
        )
    simulation = Simulation(point, detectors)
    began = time.perf_counter()
    counts = simulation.run(frames)  # under plain names, or a user's function would travel back
    return {str(name): each for name, each in counts.items()}, time.perf_counter() - began
