"""What the equalizers and deciders share: from tagged samples to a detector, and back."""

from __future__ import annotations

import functools
import itertools
import sys
import threading
import weakref
from collections.abc import Sequence
from typing import Any, ClassVar

import numpy as np

from ...detectors.detector import Detection, Detector
from ...detectors.own import DetectorFunction
from ...detectors.table import is_soft
from ...diagnostics import Diagnostic
from ...link.quantizer import as_samples, check_samples
from ...link.state import LinkSegment, LinkState, Model
from ...receivers.known_link import KnownLinkReceiver
from ...streams.chunks import Chunk
from ...streams.keys import GRID_KEYS
from ...streams.link_tags import LINK_KEYS, NO_CSI, check_tagged_grid, check_tagged_samples
from ...streams.segments import FRAME_KEYS, Segment
from ...support import checks
from ...support.checks import InputError, ItemError
from . import ownership, pmts
from .base import Block, PortChunk, port
from .burst_block import BurstBlock
from .linked_block import LinkedBlock
from .tag_placer import TagPlacer

_REPORTER = "_onebitprq_reporter"
_DetectorSegments = tuple[Detector, Sequence[Segment]]


class DetectorBlock(LinkedBlock, BurstBlock):
    """Inputs: r (N), and estimates (K) for a second stage alone.

    On a narrowband link it gives one item for each, and zeros for pilots. With OFDM it gives the
    data alone, in bursts of whole symbols.
    """

    _reads = FRAME_KEYS | {"order", *LINK_KEYS, *GRID_KEYS}
    _most_rows_taken = sys.maxsize  # the work is not lazy, so its time sizes the chunks
    _takes_ofdm: ClassVar[bool] = True
    _no_link = NO_CSI
    _sliced: ClassVar[bool] = True
    handle_forecast = staticmethod(Block.forecast)  # type: ignore[assignment]

    def __init__(
        self,
        name: str,
        detector: Detector,
        takes_estimates: bool = False,
        soft: bool = False,
    ) -> None:
        inputs = [port(detector.num_antennas), *[port(detector.num_users)] * takes_estimates]
        llrs = port(detector.num_users * detector.qam.bits_per_symbol, np.float32)
        outputs, self._waveform = [port(detector.num_users), *[llrs] * soft], detector.waveform
        super().__init__(name, inputs, outputs, one_for_one=self._waveform.grid is None)
        if not self._one_for_one:  # only then is Block's cached forecast not enough
            block: Any = weakref.proxy(self)
            in_bursts = functools.partial(BurstBlock.handle_forecast, block)
            self.handle_forecast = in_bursts  # type: ignore[assignment]
        self._soft, self._overridden = soft, type(self).detect is not DetectorBlock.detect
        self._wanted, self._changing = detector, threading.Lock()
        self._receiver = self._new_receiver(detector)
        self._placer = TagPlacer(self._waveform)

    def _new_receiver(self, detector: Detector) -> KnownLinkReceiver:
        block: Any = weakref.proxy(self)  # a cycle would keep the block's buffers alive
        detect = functools.partial(type(self)._detection, block)
        report = functools.partial(DetectorBlock._report_for_flowgraph, block)
        return KnownLinkReceiver(detector, report=report, detect=detect, own=self._overridden)

    @property
    def _detector(self) -> Detector:
        return self._receiver.detector

    def detect(
        self, r: np.ndarray, link: LinkState, estimates: np.ndarray | None = None
    ) -> np.ndarray:
        """Detects one frame, or a part of one. Override it to run a detector of your own.

        Args:
            r: (B, N) samples of data, without the pilots.
            link: The `LinkState` that the frame's tags describe.
            estimates: (B, K) values from input 1. They are given, by name, only in a block that has
                that input.

        Returns:
            (B, K) complex decisions or estimates.
        """
        links = [LinkSegment(0, len(r), Model(link))]
        self._detector.check(links[0].model)
        samples = as_samples(r, link.adc_bits)
        return self._detector.run(samples, links, estimates=estimates, sliced=self._sliced).symbols

    def set_options(self, **options: Any) -> None:
        """Changes hyperparameters from the next frame on.

        Args:
            **options: Any that `onebitprq.detect` lists. None restores a default.
        """
        self._change(None, **options)

    def _change(self, name: str | DetectorFunction | None, **options: Any) -> None:
        with self._changing:
            self._wanted = self._wanted.changed(name, **options)

    def _process(self, chunk: PortChunk) -> int:
        for segment in () if self._takes_ofdm else chunk.segments:
            if "fft_len" in segment.tags:
                raise ItemError(
                    segment.start,
                    f"the stream is OFDM, and {self.name()} is for narrowband links only; "
                    "use mimo_detector with ofdm",
                )
        check_tagged_grid(chunk.segments, self._waveform.grid, self.name())
        return super()._process(chunk)

    def _skip(self, chunk: PortChunk) -> None:
        for output in chunk.outputs:
            output[:] = 0
        if not self._skipped:
            _tag_skipped(chunk, 1)

    def _process_linked(self, chunk: PortChunk) -> None:
        """A setter takes effect at the start of a frame, so the chunk may be taken in two parts."""
        wanted, segments = self._wanted, chunk.segments
        switch = len(segments)
        if wanted is not self._detector:
            switch = next((i for i, each in enumerate(segments) if each.takes_changes), switch)
        parts = [(self._detector, segments[:switch]), (wanted, segments[switch:])]
        if self._one_for_one:
            self._fill_outputs(chunk, parts)
        else:
            self._queue_burst(chunk, parts)

    def _fill_outputs(self, chunk: PortChunk, parts: Sequence[_DetectorSegments]) -> None:
        if self._skipped:
            _tag_skipped(chunk, 0)
        former = self._detector
        try:
            for detector, segments in (part for part in parts if part[1]):
                self._receiver.detector = detector
                self._fill(chunk, segments)
        except ItemError:  # the rows before it will be offered again
            self._receiver.detector = former
            raise
        if later := parts[1][1]:
            chunk.tag(later[0].start, pmts.new_revision())

    def _fill(self, chunk: PortChunk, segments: Sequence[Segment]) -> None:
        first, stop = segments[0].start, segments[-1].stop
        data = [segment for segment in segments if segment.first_data_row < segment.stop]
        edges = [0, *itertools.accumulate(each.stop - each.first_data_row for each in data)]
        links = self._receiver.joined_links(edges, list(map(self._model_of, data)))
        rows: Any = slice(first, stop)
        if edges[-1] != stop - first:
            for output in chunk.outputs:
                output[rows] = 0
            if not data:
                return
            rows = np.concatenate([np.arange(each.first_data_row, each.stop) for each in data])
        samples, *estimates = (x[rows] for x in chunk.inputs)
        try:
            found = self._receiver.detect(samples, links, *estimates)
        except ItemError as error:
            raise ItemError(int(np.arange(chunk.rows)[rows][error.row]), error.cause) from None
        for output, result in zip(chunk.outputs, (found.symbols, found.llrs), strict=False):
            output[rows] = result

    def _model_of(self, segment: Segment) -> Model:
        try:
            return self._receiver.model_of(segment.tags)
        except InputError as error:
            raise ItemError(segment.first_data_row, str(error)) from None

    def _queue_burst(self, chunk: PortChunk, parts: Sequence[_DetectorSegments]) -> None:
        check_tagged_samples("r", chunk.inputs[0], chunk.segments)
        for segment in (x for x in chunk.segments if x.first_data_row < x.stop):
            self._model_of(segment)  # an error must come before the receiver takes anything
        first, samples = self.gateway.nitems_read(0), chunk.inputs[0].copy()
        self._placer.hold(chunk, first)
        (_, earlier), (wanted, later) = parts
        # The stream may end after the last item on offer, and nothing can leave then.
        prompt = chunk.rows >= self._rows_offered
        frames = list(self._receiver.push(Chunk(first, samples, earlier), prompt or bool(later)))
        if later:
            self._receiver.detector = wanted
            self._placer.hold_revision(first + later[0].start)
            frames += self._receiver.push(Chunk(first, samples, later), prompt)
        if frames:
            self._bursts = iter([self._placer.burst_of(frames)])

    def _begin_stream(self, first_item: int) -> None:
        self._placer = TagPlacer(self._waveform)

    def _close(self) -> None:
        super()._close()
        if self._receiver.fit:
            self._receiver.fit.finish()
        self._receiver = self._new_receiver(self._detector)  # the next run may have another link

    def _end_stream(self) -> None:
        self._receiver.drop_partial_period()

    def _report_for_flowgraph(self, diagnostic: Diagnostic) -> None:
        """Only the first block to warn does so: an equalizer and a decider would say the same."""
        shared: Any = vars(ownership.flowgraph_of(self) or self)
        if shared.setdefault(_REPORTER, self.symbol_name()) == self.symbol_name():
            self._report(diagnostic)

    def _detection(
        self,
        detector: Detector,
        samples: np.ndarray,
        links: list[LinkSegment],
        estimates: np.ndarray | None = None,
    ) -> Detection:
        if estimates is not None:
            checks.finite("the estimate on port 1", estimates)
        if not self._overridden:
            soft = self._soft and is_soft(detector.name)
            return detector.run(samples, links, estimates=estimates, sliced=self._sliced, soft=soft)
        for start, stop, model in links:
            check_samples("r", samples[start:stop], start, model.adc.bits)
        symbols = np.concatenate([self._own_result(samples, estimates, each) for each in links])
        no_work = np.zeros(len(symbols), np.int64)
        return Detection(symbols, no_work, no_work, None)

    def _own_result(
        self, samples: np.ndarray, estimates: np.ndarray | None, part: LinkSegment
    ) -> Any:
        # Copies, because the caller may keep them and the buffers are reused.
        rows, link = slice(part.start, part.stop), part.model.link
        given = {} if estimates is None else {"estimates": estimates[rows].copy()}
        result = np.asarray(self.detect(samples[rows].copy(), link, **given))
        wanted = (self._waveform.symbols_in(part.stop - part.start), link.num_users)
        if result.shape != wanted or not np.isfinite(result).all():
            raise ItemError(
                part.start,
                f"detect() returned shape {result.shape}; it must give {wanted} finite values",
            )
        return result


def _tag_skipped(chunk: PortChunk, value: int) -> None:
    for output in range(len(chunk.outputs)):
        chunk.tag(0, {"skipped": pmts.encode(value)}, output)
