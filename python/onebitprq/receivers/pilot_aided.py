"""The receiver that is told the pilots, the thresholds and N0, and estimates each channel."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..detectors.detector import Detector
from ..diagnostics import Report
from ..estimators.channel import ChannelEstimator
from ..formats.pilots import checked_num_pilots
from ..formats.waveform import Waveform
from ..link.adc import ONE_BIT, Adc
from ..link.state import LinkSegment, LinkState, Model
from ..streams.chunks import Chunk
from ..streams.late_start import false_start_notice
from ..streams.link_tags import adc_in, noise_var_in, pilots_in, thresholds_in
from ..streams.periods import DataSegment
from ..streams.segments import Segment
from ..support import limits
from ..support.checks import InputError, ItemError
from ..support.own_part import OwnCodeError, OwnPart, Shape
from .interface import ReceivedFrame
from .known_link import KnownLinkReceiver

DEFAULT_REESTIMATIONS = 2
ESTIMATOR = "ep"  # the built-in one, which works by expectation propagation


class OwnEstimator(OwnPart):
    role, arguments = "estimator", ("r", "pilots", "thresholds", "noise_var")
    without_default = always_told = ("adc_bits", "adc_step", "ofdm")

    @classmethod
    def is_built_in(cls, name: str) -> bool:
        return name.lower() == ESTIMATOR


class OwnChannelEstimator(ChannelEstimator):
    """A user's function, which gives a `LinkState` or just its csi."""

    def __init__(self, own: OwnEstimator, backend: str, waveform: Waveform) -> None:
        super().__init__(backend=backend, waveform=waveform)
        self._own = own

    def estimate(
        self,
        samples: np.ndarray,
        symbols: np.ndarray,
        thresholds: np.ndarray,
        noise_var: float,
        adc: Adc = ONE_BIT,
        symbol_variance: np.ndarray | float = 0.0,
    ) -> LinkState:
        told = {"adc_bits": adc.bits, "adc_step": adc.width or None}
        copies = samples.copy(), symbols.astype(complex), thresholds.astype(complex)
        found = self._own.called(*copies, noise_var, **told, ofdm=self.waveform.grid)
        matrix = samples.shape[1], symbols.shape[1]
        shapes: list[Shape] = [(None, *matrix) if self.waveform.has_multipath else matrix]
        axes = "taps, antennas, users" if self.waveform.has_multipath else "antennas, users"
        what = f"csi of shape ({axes}), or a LinkState with that"
        csi = self._own.checked(getattr(found, "csi", found), shapes, "iufc", what)
        self.waveform.check_csi(csi.shape, f"your estimator {self._own}'s csi")
        if not isinstance(found, LinkState):
            return LinkState(csi, thresholds, noise_var, 0.0, adc.bits, adc.width or None)
        rest = found.thresholds, found.noise_var, found.csi_error_var
        return LinkState(csi, *rest, adc.bits, adc.width or None)


class PilotField(NamedTuple):
    """A frame's pilots and their samples so far, and the link once they have all come."""

    samples: np.ndarray  # (P, N)
    pilots: np.ndarray  # (P, K)
    thresholds: np.ndarray
    noise_var: float
    adc: Adc
    link: LinkState | None = None


class PilotStage:
    """Estimates a channel from each frame's pilots. With `report`, it checks the first frame's.

    `pilots` are (P, K), or their count. If there are none, the stream's tags say.
    """

    def __init__(
        self,
        estimator: ChannelEstimator,
        num_users: int,
        pilots: np.ndarray | int = 0,
        report: Report | None = None,
    ) -> None:
        self.estimator, self._num_users, self._report = estimator, num_users, report
        self._given = (pilots, None) if isinstance(pilots, int) else (len(pilots), pilots)
        self._checks_power, self._began_unframed = report is not None, False
        self._latest: tuple[Segment, PilotField | None] | None = None

    def take(self, field: PilotField | None, chunk: Chunk, segment: Segment) -> PilotField | None:
        """The frame's pilot field after one more segment. None if its start never came."""
        # The receivers of a sweep's detectors take each segment in turn, and share the estimate.
        if not (self._latest and self._latest[0] is segment):
            field = self._start_field(chunk, segment) if segment.position == 0 else field
            if field and not field.link:
                field = self._append_samples(field, chunk, segment)
            self._latest = segment, field
        return self._latest[1]

    def completed(self, field: PilotField) -> PilotField:
        known = field.samples, field.pilots, field.thresholds, field.noise_var, field.adc
        if self._checks_power:
            self._checks_power = False
            self.estimator.warn_of_wrong_power(*known)
        return field._replace(link=self.estimator.estimate(*known))

    def reestimated(
        self, field: PilotField, data: np.ndarray, detector: Detector, rounds: int
    ) -> LinkState:
        """With the detector's decisions on the first of the frame's `data` as further pilots."""
        assert field.link
        link, data = field.link, data[: reestimation_rows(detector)]
        samples = np.concatenate([field.samples, data])
        for _ in range(rounds if len(data) else 0):
            model = Model(link)
            detector.check(model)
            decided = detector.run(data, [LinkSegment(0, len(data), model)]).symbols
            sent = np.concatenate([field.pilots, detector.waveform.modulate(decided)])
            link = self.estimator.estimate(
                samples, sent, field.thresholds, field.noise_var, field.adc
            )
        return link

    def with_soft_symbols(
        self, field: PilotField, data: np.ndarray, mean: np.ndarray, variance: np.ndarray
    ) -> LinkState:
        """With a decoder's (B, K) symbols as further pilots, and their variance as noise."""
        waveform = self.estimator.waveform
        rows = slice(waveform.rounded_up(limits.MAX_REESTIMATION_VECTORS))
        samples = np.concatenate([field.samples, data[rows]])
        sent = np.concatenate([field.pilots, waveform.modulate(mean)[rows]])
        unknown = np.pad(
            waveform.sample_variance(variance)[rows].sum(axis=1), (len(field.pilots), 0)
        )
        return self.estimator.estimate(
            samples, sent, field.thresholds, field.noise_var, field.adc, unknown
        )

    def _start_field(self, chunk: Chunk, segment: Segment) -> PilotField:
        tags, antennas = segment.tags, chunk.samples.shape[1]
        count, own = self._given
        pilots = pilots_in(tags, self._num_users, count, own, self.estimator.waveform.grid)
        if segment.framed:
            checked_num_pilots(len(pilots), tags["frame_len"])
            if self._began_unframed and self._report:
                self._report(false_start_notice(chunk.first_item + segment.start))
        self._began_unframed = not segment.framed
        front_end = thresholds_in(tags, antennas), noise_var_in(tags), adc_in(tags)
        return PilotField(chunk.samples[:0].copy(), pilots, *front_end)

    def _append_samples(self, field: PilotField, chunk: Chunk, segment: Segment) -> PilotField:
        new = chunk.samples[segment.rows][: len(field.pilots) - len(field.samples)]
        if segment.position:
            check_front_end_holds(field, segment, "the pilots")
        field = field._replace(samples=np.concatenate([field.samples, new]))
        return self.completed(field) if len(field.samples) == len(field.pilots) else field


def check_front_end_holds(field: PilotField, segment: Segment, during: str) -> None:
    if np.any(thresholds_in(segment.tags, len(field.thresholds)) != field.thresholds):
        raise InputError(f"the thresholds changed during {during}; hold them for a frame")
    if adc_in(segment.tags) != field.adc:
        raise InputError(f"the ADC changed during {during}; hold it for a frame")


def reestimation_rows(detector: Detector) -> int:
    """The most samples of a frame's data that are used."""
    return detector.waveform.rounded_up(limits.MAX_REESTIMATION_VECTORS)


class PilotAidedReceiver(KnownLinkReceiver):
    """It estimates again `reestimations` times, and holds a frame's first data back for that."""

    def __init__(
        self,
        detector: Detector,
        stage: PilotStage,
        reestimations: int = 0,
        soft: bool = False,
        report: Report | None = None,
    ) -> None:
        super().__init__(detector, soft, report)
        self._stage, self._reestimations = stage, reestimations
        self._field: PilotField | None = None
        self._held: list[DataSegment] | None = None  # data kept back for re-estimation

    def push(self, chunk: Chunk, prompt: bool = True) -> Iterator[ReceivedFrame]:
        try:
            return super().push(chunk, prompt)
        except ItemError as error:
            if isinstance(own := error.__context__, OwnCodeError):  # no row is to blame
                raise own from own.__cause__
            raise

    def finish(self) -> Iterator[ReceivedFrame]:
        self._release()
        return super().finish()

    def _take(self, chunk: Chunk, segment: Segment) -> None:
        if segment.position == 0:
            self._release()
            self._held = [] if self._reestimations else None
        if not (self._field and self._field.link and segment.position):
            self._field = self._stage.take(self._field, chunk, segment)
        if not (self._field and self._field.link) or segment.first_data_row == segment.stop:
            return
        data = self._data_in(chunk, segment, self._model_under(segment))
        if self._held is None:
            self._waiting += data
            return
        check_front_end_holds(self._field, segment, "a frame")
        self._held += data
        end = segment.position + segment.stop - segment.start
        enough = len(self._field.pilots) + reestimation_rows(self.detector)
        if end >= min(enough, segment.tags.get("frame_len", math.inf)):
            self._release()

    def _model_under(self, segment: Segment) -> Model:
        """The estimated channel, with the thresholds and N0 that the segment's tags give.

        A user's estimator may have estimated those too.
        """
        assert self._field and self._field.link
        link = self._field.link
        estimate = {"csi": link.csi.ravel(), "csi_error_var": link.csi_error_var}
        if isinstance(self._stage.estimator, OwnChannelEstimator):
            estimate |= {"thresholds": link.thresholds, "noise_var": link.noise_var}
        return self.model_of({**segment.tags, **estimate})

    def _release(self) -> None:
        held, self._held = self._held, None
        if held and self._field:
            data = np.concatenate([each.samples for each in held])
            link = self._stage.reestimated(self._field, data, self.detector, self._reestimations)
            self._field = self._field._replace(link=link)
            self._waiting += [x._replace(model=self._model_under(x.segment)) for x in held]
