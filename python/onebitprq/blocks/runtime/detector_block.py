"""What the equalizers and deciders share: from tagged samples to a detector, and back."""

import threading
from collections.abc import Mapping, Sequence
from typing import Any, ClassVar

import numpy as np

from ... import checks
from ...checks import InputError, ItemError
from ...estimators.fit import FitCheck
from ...link.quantizer import as_samples, check_samples
from ...link.state import LinkState, Model, Span
from ...receiver.detector import Detector
from ...receiver.own import DetectorFunction, OwnDetector
from ...receiver.table import SOFT_DETECTORS
from ...streams.link_tags import LINK_KEYS, NO_CSI, check_order, link_in
from ...streams.segments import FRAME_KEYS, Segment
from . import gil, ownership, pmts
from .base import Chunk, port
from .linked_block import LinkedBlock

_COMPLAINER = "_onebitprq_complainer"


class DetectorBlock(LinkedBlock):
    """Inputs: r (N), and estimates (K) for a second stage alone. Pilots give zeros."""

    _reads = FRAME_KEYS | {"order", *LINK_KEYS}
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
        self._model: tuple[list[Any], Model] | None = None  # with the tag values that made it
        self._fit = FitCheck(detector.options.backend)

    def detect(
        self, r: np.ndarray, link: LinkState, estimates: np.ndarray | None = None
    ) -> np.ndarray:
        """Override this to run a detector of your own: (B, N) samples of one frame to (B, K).

        `estimates` is given, by name, only in a block that has that input.
        """
        spans = [Span(0, len(r), Model(link))]
        self._detector.check(spans[0].model)
        samples = as_samples(r, link.adc_bits)
        return self._detector.run(samples, spans, estimates=estimates, sliced=self._sliced).symbols

    def set_options(self, **options: Any) -> None:
        """Changes hyperparameters from the next frame on. None restores a default."""
        self._change(None, **options)

    def _change(self, name: str | DetectorFunction | None, **options: Any) -> None:
        with self._changing:
            self._wanted = self._wanted.changed(name, **options)

    def _skip(self, chunk: Chunk) -> None:
        for output in chunk.outputs:
            output[:] = 0
        if not self._skipped:
            _tag_skipped(chunk, 1)

    def _process_linked(self, chunk: Chunk) -> None:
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

    def _close(self) -> None:
        super()._close()
        self._complain(self._fit.last_complaint())
        self._fit = FitCheck(self._detector.options.backend)  # the next run may have another link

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
        wanted = (span.stop - span.start, link.num_users)
        if result.shape != wanted or not np.isfinite(result).all():
            raise ItemError(
                span.start,
                f"detect() returned shape {result.shape}; it must give {wanted} finite values",
            )
        return result

    def _spans(self, detector: Detector, data: Sequence[Segment]) -> list[Span]:
        """Over the data rows alone."""
        spans: list[Span] = []
        for segment in data:
            try:
                check_order(segment.tags, detector.qam.order)
                model = self._model_for(detector, segment.tags)
                detector.check(model)
            except InputError as error:
                raise ItemError(segment.first_data_row, str(error)) from None
            start = spans[-1].stop if spans else 0
            stop = start + segment.stop - segment.first_data_row
            if spans and spans[-1].model is model and not isinstance(detector.name, OwnDetector):
                start = spans.pop().start
            spans.append(Span(start, stop, model))
        return spans

    def _model_for(self, detector: Detector, tags: Mapping[str, Any]) -> Model:
        values = [tags.get(key) for key in LINK_KEYS]
        if not self._model or any(a is not b for a, b in zip(values, self._model[0], strict=True)):
            self._model = values, Model(link_in(tags, detector.num_antennas, detector.num_users))
        return self._model[1]


def _tag_skipped(chunk: Chunk, value: int) -> None:
    for output in range(len(chunk.outputs)):
        chunk.tag(0, {"skipped": pmts.encode(value)}, output)
