"""Detects a stored, tagged stream without GNU Radio, as the blocks would."""

import itertools
import warnings
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..checks import InputError, ItemError
from ..estimators.channel import ChannelEstimator
from ..estimators.fit import FitCheck
from ..estimators.noise import NoiseEstimate, estimate_noise
from ..estimators.posterior import Problems, quiet_solver
from ..link.state import LinkState, Model, Span
from ..streams.late_start import from_first_frame
from ..streams.link_tags import (
    adc_in,
    check_tagged_samples,
    link_in,
    noise_var_in,
    pilots_in,
    thresholds_in,
)
from ..streams.portions import Portion
from ..streams.segments import Segment, awaits_link, cut
from .detector import Detection, Detector
from .reestimation import reestimated

_MOST_ROWS = 4096  # at once, so that progress shows and Ctrl-C gets through
# N0 is estimated from this many samples, out of at most so many at the stream's start.
_NOISE_SAMPLES, _MOST_HELD_SAMPLES = 2**17, 2**22
_MOST_NOISE_PIECES = 256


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


def pieces_of(
    portions: Iterable[Portion], overrides: Mapping[str, Any], first_tags: Mapping[str, Any]
) -> Iterator[Piece]:
    """`overrides` are tag values that hold throughout, in place of the stream's own."""
    skipped, portions = (0, portions) if awaits_link(first_tags) else from_first_frame(portions)
    last, item = Segment(), skipped
    for samples, tagged, sent in portions:
        found = [tag for tag in tagged if tag[1] not in overrides]
        found += [(0, key, value) for key, value in overrides.items() if item == skipped]
        try:
            segments = cut(last, found, len(samples))
            check_tagged_samples("the sample", samples, segments)
        except ItemError as error:
            raise InputError(f"item {item + error.row}: {error.cause}") from None
        for each in segments:
            rows = each.rows
            yield Piece(
                item + each.start, each, samples[rows], None if sent is None else sent[rows]
            )
        last, item = segments[-1], item + len(samples)


@dataclass
class TaggedStreamDetector:
    detector: Detector
    soft: bool
    estimator: ChannelEstimator | None  # None: the stream's csi is used
    reestimations: int
    noise: NoiseEstimate | None = None  # once `with_noise` has found it

    def __post_init__(self) -> None:
        self._fit = FitCheck(self.detector.options.backend)

    def with_noise(self, pieces: Iterator[Piece]) -> Iterator[Piece]:
        """For a stream that does not say N0: estimates it from the first pieces, and tags all."""
        held, problems, size, wanted = [], [], 0, _NOISE_SAMPLES
        for piece in pieces:
            held.append(piece)
            size += piece.samples.size
            try:
                found = self._noise_problems(piece, wanted // self.detector.num_antennas + 1)
            except InputError as error:
                raise InputError(f"item {piece.item}: {error}") from None
            if found.samples.size:
                problems.append(found)
                wanted -= found.samples.size
            if wanted <= 0 or size > _MOST_HELD_SAMPLES or len(problems) == _MOST_NOISE_PIECES:
                break
        if not problems:
            raise InputError("too few samples to estimate the noise; give --noise-var or --snr")
        noise = estimate_noise(problems, quiet_solver(self.detector.options.backend))
        # The error of a given channel looks like noise, and the detector adds it again.
        error_var = 0 if self.estimator else held[-1].segment.tags.get("csi_error_var", 0)
        own = max(noise.noise_var - self.detector.num_users * error_var, noise.noise_var / 100)
        self.noise = noise._replace(noise_var=own)
        self.noise.warn_of_doubts()
        if not self.estimator and (text := self._fit.hidden_mistake(problems[0], noise.noise_var)):
            warnings.warn(text, stacklevel=1)
        for piece in itertools.chain(held, pieces):
            tags = {"noise_var": own, **piece.segment.tags}
            yield piece._replace(segment=piece.segment._replace(tags=tags))

    def _noise_problems(self, piece: Piece, most_rows: int) -> Problems:
        """The piece's pilots, with the channel unknown, or else its data, with the csi."""
        segment, antennas, users = (
            piece.segment,
            self.detector.num_antennas,
            self.detector.num_users,
        )
        first, tau = segment.first_data_row - segment.start, thresholds_in(segment.tags, antennas)
        adc = adc_in(segment.tags)
        if self.estimator:
            pilots = pilots_in(segment.tags, users)[segment.position :][:first]
            scaled = pilots * self.estimator.channel_power**0.5
            return Problems(piece.samples[:first].T, scaled, tau[:, None], 0, adc)
        samples = piece.samples[first : first + most_rows]
        if not len(samples):  # the csi may come with the first data
            return Problems(samples, np.empty((antennas, 0)), tau, 0)
        return Problems(
            samples, link_in({**segment.tags, "noise_var": 1}, antennas, users).csi, tau, 0, adc
        )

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
        if text := self._fit.last_complaint():
            warnings.warn(text, stacklevel=1)

    def _head(self, frame: Iterator[Piece]) -> list[Piece]:
        """The pieces that an estimate may draw on."""
        head = [next(frame)]
        wanted = head[0].segment.tags.get("num_pilots", 0) if self.estimator else 0
        wanted += limits.MAX_REESTIMATION_VECTORS if self.reestimations else 0
        while head[-1].item + len(head[-1].samples) - head[0].item < wanted:
            if (piece := next(frame, None)) is None:
                break
            head.append(piece)
        return head

    def _estimate(self, estimator: ChannelEstimator, head: list[Piece]) -> LinkState | None:
        """None if the stream ends within the pilots."""
        tags, size = head[0].segment.tags, self.detector.num_antennas
        pilots = pilots_in(tags, self.detector.num_users)
        tau, *later = (thresholds_in(x.segment.tags, size) for x in head)
        if any(np.any(each != tau) for each in later):
            raise InputError("the thresholds change within the frame; hold them for a frame")
        if any(adc_in(x.segment.tags) != adc_in(tags) for x in head):
            raise InputError("the ADC changes within the frame; hold it for a frame")
        samples = np.concatenate([piece.samples for piece in head])
        if len(samples) < len(pilots):
            return None
        evidence = (samples[: len(pilots)], pilots, tau, noise_var_in(tags), adc_in(tags))
        if head[0].segment.frame == 0:
            estimator.warn_of_wrong_power(*evidence)
        link = estimator.estimate(*evidence)
        return reestimated(link, samples, pilots, estimator, self.detector, self.reestimations)

    def _decide_piece(self, piece: Piece, estimate: LinkState | None) -> Iterator[Decided]:
        detector, segment, tags = self.detector, piece.segment, piece.segment.tags
        if segment.first_data_row == segment.stop:
            return
        if tags.get("order", detector.qam.order) != detector.qam.order:
            raise InputError(f"the order changes to {tags['order']}; split the recording there")
        if estimate:
            tags = {**tags, "csi": estimate.csi.ravel(), "csi_error_var": estimate.csi_error_var}
        model = Model(link_in(tags, detector.num_antennas, detector.num_users))
        detector.check(model)
        for first in range(segment.first_data_row - segment.start, len(piece.samples), _MOST_ROWS):
            samples = piece.samples[first : first + _MOST_ROWS]
            spans = [Span(0, len(samples), model)]
            detection = detector.run(samples, spans, soft=self.soft)
            if text := self._fit.complaint(samples, spans):
                warnings.warn(text, stacklevel=1)
            sent = None if piece.sent is None else piece.sent[first : first + _MOST_ROWS]
            yield Decided(segment.frame, piece.item + first + len(samples), detection, sent)
