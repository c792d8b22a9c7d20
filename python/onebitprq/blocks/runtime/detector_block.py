"""What the equalizers and deciders share: from tagged samples to a detector, and back."""

from __future__ import annotations

import functools
import itertools
import operator
import sys
import threading
import weakref
from collections.abc import Iterator, Sequence
from typing import Any, ClassVar

import numpy as np

from ... import checks, gil
from ...checks import InputError, ItemError
from ...estimators.fit import FitCheck
from ...link.ofdm import Ofdm, data_rows
from ...link.quantizer import as_samples, check_samples
from ...link.state import LinkState, Model, Span
from ...receiver.detector import SYMBOLS_TOGETHER, Detector
from ...receiver.own import DetectorFunction, OwnDetector
from ...receiver.table import SOFT_DETECTORS
from ...streams.keys import GRID_KEYS
from ...streams.link_models import LinkModels
from ...streams.link_tags import (
    LINK_KEYS,
    NO_CSI,
    check_order,
    check_tagged_grid,
    check_tagged_samples,
)
from ...streams.ofdm_symbols import Run, gathered
from ...streams.segments import FRAME_KEYS, Segment
from . import ofdm_intake, ownership, pmts
from .base import Block, Chunk, Found, port
from .burst_block import BurstBlock
from .linked_block import LinkedBlock

_COMPLAINER = "_onebitprq_complainer"
_PLACE_AND_VALUE = operator.attrgetter("offset", "value")


class DetectorBlock(LinkedBlock, BurstBlock):
    """Inputs: r (N), and estimates (K) for a second stage alone.

    On a narrowband link it gives one item for each, and zeros for pilots. With OFDM it gives the
    data alone, in bursts of whole symbols.
    """

    _reads = FRAME_KEYS | {"order", *LINK_KEYS, *GRID_KEYS}
    _most_rows_taken = sys.maxsize  # the work is not lazy, so its time sizes the chunks
    _takes_ofdm: ClassVar[bool] = True
    handle_forecast = staticmethod(Block.forecast)  # type: ignore[assignment]
    _no_link = NO_CSI
    _sliced: ClassVar[bool] = True

    def __init__(
        self,
        name: str,
        detector: Detector,
        takes_estimates: bool = False,
        soft: bool = False,
    ) -> None:
        inputs = [port(detector.num_antennas), *[port(detector.num_users)] * takes_estimates]
        llrs = port(detector.num_users * detector.qam.bits_per_symbol, np.float32)
        super().__init__(name, inputs, [port(detector.num_users), *[llrs] * soft])
        self._soft, self._overridden = soft, type(self).detect is not DetectorBlock.detect
        self._detector = self._wanted = detector
        self._changing = threading.Lock()
        self._models = LinkModels(detector.num_antennas, detector.num_users, detector.ofdm)
        self._fit = FitCheck(detector.options.backend, detector.ofdm)
        self._grid, self._held = detector.ofdm, ofdm_intake.Held()
        if self._grid:
            block: Any = weakref.proxy(self)
            bursty = functools.partial(BurstBlock.handle_forecast, block)
            self.handle_forecast = bursty  # type: ignore[assignment]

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
        spans = [Span(0, len(r), Model(link))]
        self._detector.check(spans[0].model)
        samples = as_samples(r, link.adc_bits)
        return self._detector.run(samples, spans, estimates=estimates, sliced=self._sliced).symbols

    def set_options(self, **options: Any) -> None:
        """Changes hyperparameters from the next frame on.

        Args:
            **options: Any that `onebitprq.detect` lists. None restores a default.
        """
        self._change(None, **options)

    def _change(self, name: str | DetectorFunction | None, **options: Any) -> None:
        with self._changing:
            self._wanted = self._wanted.changed(name, **options)

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> Any:
        return (BurstBlock if self._grid else Block)._work(self, inputs, outputs)

    def _process(self, chunk: Chunk) -> int:
        for segment in () if self._takes_ofdm else chunk.segments:
            if "fft_len" in segment.tags:
                raise ItemError(
                    segment.start,
                    f"the stream is OFDM, and {self.name()} is for narrowband links only; "
                    "use mimo_detector with ofdm",
                )
        check_tagged_grid(chunk.segments, self._grid, self.name())
        return super()._process(chunk)

    def _aligned_segments(self, found: Found, first: list[Segment], rows: int) -> list[Segment]:
        """Estimates that number the same frames on the same items need no closer reading."""
        ours = [tag for tag, key in zip(*found, strict=True) if key == "frame_index"]
        was_in_step = self._last[0]._replace(tags={}) == self._last[1]._replace(tags={})
        if len(ours) > 1 and first[0].framed and was_in_step:
            theirs = self.gateway.get_tags_in_window(1, 0, rows, pmts.SYMBOLS["frame_index"])
            if list(map(_PLACE_AND_VALUE, ours)) == list(map(_PLACE_AND_VALUE, theirs)):
                return first
        return super()._aligned_segments(found, first, rows)

    def _skip(self, chunk: Chunk) -> None:
        for output in chunk.outputs:
            output[:] = 0
        if not self._skipped:
            _tag_skipped(chunk, 1)

    def _process_linked(self, chunk: Chunk) -> None:
        if self._grid:
            self._process_ofdm(chunk, self._grid)
            return
        if self._skipped:
            _tag_skipped(chunk, 0)
        wanted, segments = self._wanted, chunk.segments
        switch = len(segments)
        if wanted is not self._detector:
            switch = next((i for i, each in enumerate(segments) if each.takes_changes), switch)
        if switch:
            self._fill(chunk, self._detector, segments[:switch])
        if switch < len(segments):
            self._fill(chunk, wanted, segments[switch:])
            chunk.tag(segments[switch].start, pmts.new_revision())
            self._detector = wanted

    def _fill(self, chunk: Chunk, detector: Detector, segments: Sequence[Segment]) -> None:
        first, stop = segments[0].start, segments[-1].stop
        data = [segment for segment in segments if segment.first_data_row < segment.stop]
        spans = self._spans(detector, data)
        rows: Any = slice(first, stop)
        if not spans or spans[-1].stop != stop - first:
            for output in chunk.outputs:
                output[rows] = 0
            if not spans:
                return
            rows = np.concatenate([np.arange(each.first_data_row, each.stop) for each in data])
        inputs = [x[rows] for x in chunk.inputs]
        try:
            results = self._results(detector, inputs, spans)
        except ItemError as error:
            raise ItemError(int(np.arange(chunk.rows)[rows][error.row]), error.cause) from None
        for output, result in zip(chunk.outputs, results, strict=False):
            output[rows] = result
        self._complain(self._fit.complaint(inputs[0], spans))

    def _process_ofdm(self, chunk: Chunk, grid: Ofdm) -> None:
        check_tagged_samples("r", chunk.inputs[0], chunk.segments)
        origin, detector, wanted = self.gateway.nitems_read(0), self._detector, self._wanted
        tags = [*self._held.tags, *ofdm_intake.passing(chunk.incoming, origin + chunk.rows)]
        run, ended = self._held.run, []
        for segment in chunk.segments:
            if wanted is not detector and segment.takes_changes:
                detector, revision = wanted, pmts.new_revision().items()
                tags += [(origin + segment.start, pmts.SYMBOLS[k], v) for k, v in revision]
            if segment.first_data_row < segment.stop:
                setting = detector, next(self._checked_models(detector, [segment]))
                more, run = gathered(grid, run, segment, setting, chunk.inputs[0], origin)
                ended += more
        if any(each.length % grid.symbol_len for each in ended):
            self._warn_once("cut", "a frame was cut short inside an OFDM symbol, which is left out")
        ready = [each.split(grid.symbol_len)[0] for each in ended]
        if run:  # the stream may end after the last item on offer, and nothing can leave then
            together = SYMBOLS_TOGETHER if chunk.rows < self._rows_offered else 1
            whole, run = run.split(together * grid.symbol_len)
            ready.append(whole)
        if ready := [each for each in ready if each.length]:
            burst, tags = ofdm_intake.burst_of(grid, ready, self._results_of(ready), tags)
            self._bursts = iter([burst])
        self._detector, self._held = detector, ofdm_intake.Held(run, tuple(tags))

    def _results_of(self, runs: list[Run]) -> list[np.ndarray]:
        results = []
        for detector, group in itertools.groupby(runs, lambda run: run.setting[0]):
            alike = list(group)
            stops = itertools.accumulate(run.length for run in alike)
            spans = [Span(n - x.length, n, x.setting[1]) for n, x in zip(stops, alike, strict=True)]
            samples = np.concatenate([part for run in alike for part in run.parts])
            try:
                results.append(self._results(detector, [samples], spans))
            except ItemError as error:  # its row is not the chunk's
                raise InputError(error.cause) from None
            self._complain(self._fit.complaint(samples, spans))
        return [np.concatenate(output) for output in zip(*results, strict=True)]

    def _begin_stream(self, first_item: int) -> None:
        self._held = ofdm_intake.Held()

    def _end_stream(self) -> None:
        if self._held.run and (rest := self._held.run.length):
            self._warn_once("end", f"the last {rest:,} items are no whole OFDM symbol; left out")

    def _close(self) -> None:
        super()._close()
        self._complain(self._fit.last_complaint())
        # The next run may have another link.
        self._fit = FitCheck(self._detector.options.backend, self._grid)

    def _complain(self, text: str | None) -> None:
        """Once for a flowgraph, where an equalizer and a decider see the same samples."""
        shared: Any = vars(ownership.flowgraph_of(self) or self)
        if text and shared.setdefault(_COMPLAINER, id(self)) == id(self):
            self._warn_once("fit", text)

    def _results(
        self, detector: Detector, inputs: list[np.ndarray], spans: list[Span]
    ) -> list[np.ndarray]:
        """For each output, the values of the data rows."""
        samples, estimates = inputs[0], inputs[1] if len(inputs) == 2 else None
        with gil.released():
            if estimates is not None:
                checks.finite("the estimate on port 1", estimates)
            if self._overridden:
                for start, stop, model in spans:
                    check_samples("r", samples[start:stop], start, model.adc.bits)
                return [np.concatenate([self._own_result(samples, estimates, x) for x in spans])]
            found = detector.run(
                samples,
                spans,
                estimates=estimates,
                sliced=self._sliced,
                soft=self._soft and detector.name in SOFT_DETECTORS,
            )
        return [found.symbols] if found.llrs is None else [found.symbols, found.llrs]

    def _own_result(self, samples: np.ndarray, estimates: np.ndarray | None, span: Span) -> Any:
        # Copies, because the caller may keep them and the buffers are reused.
        rows, link = slice(span.start, span.stop), span.model.link
        given = {} if estimates is None else {"estimates": estimates[rows].copy()}
        result = np.asarray(self.detect(samples[rows].copy(), link, **given))
        wanted = (self._detector.vectors_in(span.stop - span.start), link.num_users)
        if result.shape != wanted or not np.isfinite(result).all():
            raise ItemError(
                span.start,
                f"detect() returned shape {result.shape}; it must give {wanted} finite values",
            )
        return result

    def _spans(self, detector: Detector, data: Sequence[Segment]) -> list[Span]:
        """Over the data rows alone."""
        spans: list[Span] = []
        for segment, model in zip(data, self._checked_models(detector, data), strict=True):
            start = spans[-1].stop if spans else 0
            stop = start + segment.stop - segment.first_data_row
            if spans and spans[-1].model is model and not isinstance(detector.name, OwnDetector):
                start = spans.pop().start
            spans.append(Span(start, stop, model))
        return spans

    def _checked_models(self, detector: Detector, data: Sequence[Segment]) -> Iterator[Model]:
        models = self._models.of_each([segment.tags for segment in data])
        for segment in data:
            tags = segment.tags
            try:
                check_order(tags, detector.qam.order)
                if self._grid and segment.framed:
                    data_rows(self._grid, tags["frame_len"], tags.get("num_pilots", 0))
                model = next(models)
                detector.check(model, own=self._overridden)
            except InputError as error:
                raise ItemError(segment.first_data_row, str(error)) from None
            yield model


def _tag_skipped(chunk: Chunk, value: int) -> None:
    for output in range(len(chunk.outputs)):
        chunk.tag(0, {"skipped": pmts.encode(value)}, output)
