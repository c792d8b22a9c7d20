"""The receiver that is told the link: the stream's tags give the channel, thresholds and N0."""

import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from ..detectors.detector import PERIODS_TOGETHER, Detection, Detector
from ..detectors.own import OwnDetector
from ..diagnostics import Report, SkippedItems
from ..diagnostics.fit import FitCheck
from ..link.state import LinkSegment, Model
from ..streams.chunks import Chunk
from ..streams.link_models import LinkModels
from ..streams.link_tags import check_order
from ..streams.periods import DataSegment, whole_periods
from ..streams.segments import Segment
from ..support.checks import InputError, ItemError
from .interface import ReceivedFrame, Receiver

# Samples that are worth a call of the detector. More would leave the cache, and delay Ctrl-C.
_BATCH_SAMPLES = 2**18

DetectFunction = Callable[..., Detection]  # (detector, samples, links[, estimates])


def batch_rows(detector: Detector) -> int:
    step = PERIODS_TOGETHER * detector.waveform.period_len
    return max(1, _BATCH_SAMPLES // (step * detector.num_antennas)) * step


class KnownLinkReceiver(Receiver):
    """With `report`, it also checks that the samples fit their link.

    `detect` replaces the call of `detector.run`, as a block needs. `own` says that it runs a user's
    code, to which the built-in detector's limits do not apply. Receivers that take the same
    chunks in turn may share their `models`, so that each link is checked and prepared once.
    """

    def __init__(
        self,
        detector: Detector,
        soft: bool = False,
        report: Report | None = None,
        detect: DetectFunction | None = None,
        own: bool = False,
        models: LinkModels | None = None,
    ) -> None:
        self.detector, self._soft, self._report, self._detect = detector, soft, report, detect
        self.waveform, self._own = detector.waveform, own
        system = detector.num_antennas, detector.num_users, self.waveform.grid
        self._models = models or LinkModels(*system)
        self.fit = FitCheck(detector.options.backend, self.waveform, report) if report else None
        self._waiting: list[DataSegment] = []  # whole periods
        self._partial: DataSegment | None = None

    def push(self, chunk: Chunk, prompt: bool = True) -> Iterator[ReceivedFrame]:
        for segment in chunk.segments:
            try:
                self._take(chunk, segment)
            except InputError as error:
                cause = error.cause if isinstance(error, ItemError) else str(error)
                raise ItemError(segment.start, cause) from None
        if prompt or sum(len(x.samples) for x in self._waiting) >= batch_rows(self.detector):
            return iter(self.flush())
        return iter(())

    def finish(self) -> Iterator[ReceivedFrame]:
        yield from self.flush()
        self.drop_partial_period()
        if self.fit:
            self.fit.finish()

    def model_of(self, tags: Mapping[str, Any]) -> Model:
        """The checked link that a segment's tags describe."""
        check_order(tags, self.detector.qam.order)
        if self.waveform.period_len > 1 and "frame_len" in tags:
            self.waveform.symbols_after_pilots(tags["frame_len"], tags.get("num_pilots", 0))
        model = self._models.of(tags)
        self.detector.check(model, own=self._own)
        return model

    def detect(
        self, samples: np.ndarray, links: list[LinkSegment], *estimates: np.ndarray
    ) -> Detection:
        """Runs the detector on whole periods, and checks their fit."""
        if self._detect:
            found = self._detect(self.detector, samples, links, *estimates)
        else:
            found = self.detector.run(samples, links, soft=self._soft)
        if self.fit:
            self.fit.take(samples, links)
        return found

    def flush(self) -> list[ReceivedFrame]:
        """Detects all the whole periods that wait."""
        waiting, self._waiting = self._waiting, []
        return self._frames_of(waiting) if waiting else []

    def _take(self, chunk: Chunk, segment: Segment) -> None:
        if segment.first_data_row < segment.stop:
            self._waiting += self._data_in(chunk, segment, self.model_of(segment.tags))

    def _data_in(self, chunk: Chunk, segment: Segment, model: Model) -> list[DataSegment]:
        row = segment.first_data_row
        if self._partial and self._partial.segment.frame != segment.frame:
            self.drop_partial_period()
        place = chunk.first_item + row, segment.position + row - segment.start
        new = DataSegment(*place, segment, model, chunk.samples[row : segment.stop])
        whole, self._partial = whole_periods(self.waveform, self._partial, new)
        return whole

    def drop_partial_period(self) -> None:
        partial, self._partial = self._partial, None
        if partial and self._report:
            item, count = partial.first_item, len(partial.samples)
            text = f"item {item}: the last {count:,} items of a frame are no whole OFDM symbol"
            self._report(SkippedItems(f"{text}, and are left out", item=item, items=count))

    def _frames_of(self, data: Sequence[DataSegment]) -> list[ReceivedFrame]:
        edges = [0, *itertools.accumulate(len(each.samples) for each in data)]
        samples = np.concatenate([each.samples for each in data])
        try:
            found = self.detect(samples, self.joined_links(edges, [x.model for x in data]))
        except ItemError as error:  # turn the batch's row into the stream's item
            number = int(np.searchsorted(edges, error.row, "right")) - 1
            item = data[number].first_item + error.row - edges[number]
            raise InputError(f"item {item}: {error.cause}") from None
        rows = list(map(self.waveform.first_symbol_at, edges))
        work = (
            np.add.reduceat(x, rows[:-1]).tolist() for x in (found.iterations, found.list_sizes)
        )
        return [
            ReceivedFrame(
                start=each.first_item - (each.position if each.opens_frame else 0),
                symbols=found.symbols[first:stop],
                llrs=None if found.llrs is None else found.llrs[first:stop],
                link=each.model.link,
                number=each.segment.frame,
                data_items=range(each.first_item, each.first_item + len(each.samples)),
                iterations=iterations,
                list_sizes=list_sizes,
            )
            for each, (first, stop), iterations, list_sizes in zip(
                data, itertools.pairwise(rows), *work, strict=True
            )
        ]

    def joined_links(self, edges: Sequence[int], models: Sequence[Model]) -> list[LinkSegment]:
        """Rows that share a link are detected together, but a user's function gets each frame."""
        links: list[LinkSegment] = []
        may_join = not isinstance(self.detector.name, OwnDetector)
        for (start, stop), model in zip(itertools.pairwise(edges), models, strict=True):
            if may_join and links and links[-1].model is model:
                start = links.pop().start
            links.append(LinkSegment(start, stop, model))
        return links
