"""Detects a stored, tagged stream without GNU Radio, as the blocks would."""

import itertools
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..checks import InputError, ItemError
from ..detectors.estimator import Estimator
from ..detectors.receiver import Detection, Receiver
from ..files.captures import Portion
from ..link.held import link_in, noise_var_in, pilots_in, thresholds_in
from ..link.quantizer import check_samples
from ..link.segments import Segment, cut
from ..link.state import LinkState, Model, Span

_MOST_ROWS = 4096  # at once, so that progress shows and Ctrl-C gets through


class Piece(NamedTuple):
    """Part of one frame, over which no tag changes."""

    item: int  # counts the stream's items before it
    segment: Segment
    samples: np.ndarray
    sent: np.ndarray | None


class Decided(NamedTuple):
    """The data rows of a piece."""

    frame: int
    items_done: int
    detection: Detection
    sent: np.ndarray | None


def pieces_of(portions: Iterable[Portion], overrides: Mapping[str, Any]) -> Iterator[Piece]:
    """`overrides` are tag values that hold throughout, in place of the stream's own."""
    last, item = Segment(), 0
    for samples, tags, sent in portions:
        found = [tag for tag in tags if tag[1] not in overrides]
        found += [(0, key, value) for key, value in overrides.items() if not item]
        try:
            check_samples("the sample", samples)
            segments = cut(last, found, len(samples))
        except ItemError as error:
            raise InputError(f"item {item + error.row}: {error.cause}") from None
        for each in segments:
            rows = each.rows
            yield Piece(
                item + each.start, each, samples[rows], None if sent is None else sent[rows]
            )
        last, item = segments[-1], item + len(samples)


@dataclass
class OfflineReceiver:
    receiver: Receiver
    soft: bool
    estimator: Estimator | None  # None: the stream's csi is used
    reestimations: int

    def decide(self, pieces: Iterable[Piece]) -> Iterator[Decided]:
        for _, frame in itertools.groupby(pieces, lambda piece: piece.segment.frame):
            head = self._head(frame)
            try:
                estimate = self._estimate(self.estimator, head) if self.estimator else None
            except InputError as error:
                raise InputError(f"item {head[0].item}: {error}") from None
            for piece in itertools.chain(head, frame):
                try:
                    yield from self._decide_piece(piece, estimate)
                except InputError as error:
                    raise InputError(f"item {piece.item}: {error}") from None

    def _head(self, frame: Iterator[Piece]) -> list[Piece]:
        """The pieces that an estimate may draw on."""
        head = [next(frame)]
        wanted = head[0].segment.held.get("num_pilots", 0) if self.estimator else 0
        wanted += limits.MAX_REESTIMATION_VECTORS if self.reestimations else 0
        while head[-1].item + len(head[-1].samples) - head[0].item < wanted:
            if (piece := next(frame, None)) is None:
                break
            head.append(piece)
        return head

    def _estimate(self, estimator: Estimator, head: list[Piece]) -> LinkState | None:
        """None if the stream ends within the pilots."""
        held, size = head[0].segment.held, self.receiver.num_antennas
        pilots = pilots_in(held, self.receiver.num_users)
        tau, *later = (thresholds_in(x.segment.held, size) for x in head)
        if any(np.any(each != tau) for each in later):
            raise InputError("the thresholds change within the frame; hold them for a frame")
        samples = np.concatenate([piece.samples for piece in head])
        if len(samples) < len(pilots):
            return None
        evidence = (samples[: len(pilots)], pilots, tau, noise_var_in(held))
        if head[0].item == 0:
            estimator.warn_of_wrong_power(*evidence)
        link = estimator.estimate(*evidence)
        return estimator.refined(link, samples, pilots, self.receiver, self.reestimations)

    def _decide_piece(self, piece: Piece, estimate: LinkState | None) -> Iterator[Decided]:
        receiver, segment, held = self.receiver, piece.segment, piece.segment.held
        if segment.first_data_row == segment.stop:
            return
        if held.get("order", receiver.qam.order) != receiver.qam.order:
            raise InputError(f"the order changes to {held['order']}; split the recording there")
        if estimate:
            held = {**held, "csi": estimate.csi.ravel(), "csi_error_var": estimate.csi_error_var}
        model = Model(link_in(held, receiver.num_antennas, receiver.num_users))
        receiver.check(model)
        for first in range(segment.first_data_row - segment.start, len(piece.samples), _MOST_ROWS):
            samples = piece.samples[first : first + _MOST_ROWS]
            detection = receiver.run(samples, [Span(0, len(samples), model)], soft=self.soft)
            sent = None if piece.sent is None else piece.sent[first : first + _MOST_ROWS]
            yield Decided(segment.frame, piece.item + first + len(samples), detection, sent)
