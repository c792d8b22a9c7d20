"""The receivers that are told the link or the pilots, with detector and decoder in turn."""

from collections.abc import Iterator

import numpy as np

from ..coding.turbo import TurboLoop
from ..detectors.detector import Detection, Detector
from ..detectors.table import check_soft
from ..formats.layout import Layout
from ..link.state import LinkSegment, LinkState, Model
from ..streams.chunks import Chunk
from ..streams.link_models import LinkModels
from ..streams.segments import Segment
from .interface import ReceivedFrame, Receiver
from .pilot_aided import PilotField, PilotStage


class CodedReceiver(Receiver):
    """It holds each frame whole. The link is the tags' as the data begins, or else the `stage`'s.

    The stage first estimates again `reestimations` times without the code.
    """

    def __init__(
        self,
        detector: Detector,
        layout: Layout,
        turbo_rounds: int,
        stage: PilotStage | None = None,
        reestimations: int = 0,
    ) -> None:
        check_soft(detector.name)
        self._detector, self._layout, self._stage = detector, layout, stage
        self._rounds = turbo_rounds if detector.takes_priors else 0
        self._reestimations = reestimations
        self._models = LinkModels(detector.num_antennas, layout.num_users, layout.waveform.grid)
        self._field: PilotField | None = None
        self._tagged: Model | None = None  # without a stage, as the frame's data began
        self._data: list[np.ndarray] = []

    def push(self, chunk: Chunk, prompt: bool = True) -> Iterator[ReceivedFrame]:
        return iter([frame for each in chunk.segments if (frame := self._take(chunk, each))])

    def finish(self) -> Iterator[ReceivedFrame]:
        """A part of a block cannot be decoded."""
        return iter(())

    def _take(self, chunk: Chunk, segment: Segment) -> ReceivedFrame | None:
        layout = self._layout
        if segment.position == 0:
            self._data = []
        if self._stage:
            self._field = self._stage.take(self._field, chunk, segment)
        if segment.first_data_row == segment.stop:
            return None
        if not self._data and not self._stage:
            self._tagged = self._models.of(segment.tags)
        self._data.append(chunk.samples[segment.first_data_row : segment.stop].copy())
        if sum(map(len, self._data)) != layout.frame_len - layout.num_pilots:
            return None
        data = np.concatenate(self._data)
        turbo, link, passes = self._decode(data, self._first_model(data))
        start = chunk.first_item + segment.start - segment.position
        assert turbo.first_llrs is not None
        return ReceivedFrame(
            start=start,
            symbols=turbo.decisions(),
            llrs=turbo.posterior.reshape(layout.num_symbols, -1),
            link=link,
            number=segment.frame,
            data_items=range(start + layout.num_pilots, start + layout.frame_len),
            iterations=sum(int(each.iterations.sum()) for each in passes),
            list_sizes=sum(int(each.list_sizes.sum()) for each in passes),
            payloads=turbo.payloads,
            crc_ok=turbo.crc_ok,
            first_llrs=turbo.first_llrs.reshape(layout.num_symbols, -1),
        )

    def _first_model(self, data: np.ndarray) -> Model:
        if self._tagged:
            return self._tagged
        assert self._stage and self._field
        link = self._stage.reestimated(self._field, data, self._detector, self._reestimations)
        return Model(link)

    def _decode(
        self, data: np.ndarray, model: Model
    ) -> tuple[TurboLoop, LinkState, list[Detection]]:
        layout, stage, field = self._layout, self._stage, self._field
        turbo = TurboLoop(layout.codes, layout.qam, self._rounds)
        passes = []
        while True:
            passes.append(found := self._detect(data, model, turbo.prior()))
            assert found.llrs is not None
            turbo.decode(found.llrs.reshape(layout.num_symbols, layout.num_users, -1))
            if turbo.is_finished:
                return turbo, model.link, passes
            if stage and field:
                model = Model(stage.with_soft_symbols(field, data, *turbo.soft_symbols()))

    def _detect(self, data: np.ndarray, model: Model, prior: np.ndarray | None) -> Detection:
        self._detector.check(model)
        links, rows = [LinkSegment(0, len(data), model)], self._layout.num_symbols
        prior = None if prior is None else prior.reshape(rows, -1)
        return self._detector.run(data, links, soft=True, prior=prior)
