"""Detects a stored, tagged stream without GNU Radio, as the blocks would."""

import functools
import itertools
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..checks import InputError
from ..estimators.channel import ChannelEstimator
from ..estimators.fit import FitCheck
from ..estimators.noise import NoiseEstimate, estimate_noise, preamble_problems
from ..estimators.posterior import Problems, quiet_solver
from ..estimators.tone_posterior import solve_tones
from ..link.ofdm import demodulated, without_prefixes
from ..link.state import LinkState, Model, Span
from ..streams.late_start import false_start_notice
from ..streams.link_tags import (
    adc_in,
    link_in,
    noise_var_in,
    pilots_in,
    thresholds_in,
)
from ..streams.pieces import Piece
from .detector import Detection, Detector
from .reestimation import reestimated, reestimation_rows

_MOST_ROWS = 4096  # at once, so that progress shows and Ctrl-C gets through
# N0 is estimated from this many samples, out of at most so many at the stream's start.
_NOISE_SAMPLES, _MOST_HELD_SAMPLES = 2**17, 2**22
_MOST_NOISE_PIECES, _CHEAP_UNKNOWNS = 256, 32


class Decided(NamedTuple):
    """The data rows of a piece."""

    frame: int
    items_done: int
    detection: Detection
    sent: np.ndarray | None


@dataclass
class TaggedStreamDetector:
    detector: Detector
    soft: bool
    estimator: ChannelEstimator | None  # None: the stream's csi is used
    reestimations: int
    noise: NoiseEstimate | None = None  # once `with_noise` has found it

    def __post_init__(self) -> None:
        self._fit = FitCheck(self.detector.options.backend, self.detector.ofdm)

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
                wanted -= found.samples.size * self._cost(found)
            if wanted <= 0 or size > _MOST_HELD_SAMPLES or len(problems) == _MOST_NOISE_PIECES:
                break
        if not problems:
            raise InputError("too few samples to estimate the noise; give --noise-var or --snr")
        grid = None if self.estimator else self.detector.ofdm
        backend = self.detector.options.backend
        noise = estimate_noise(
            problems, functools.partial(solve_tones, grid) if grid else quiet_solver(backend)
        )
        # The error of a given channel looks like noise, and the detector adds it again.
        error_var = 0 if self.estimator else held[-1].segment.tags.get("csi_error_var", 0)
        entries = self.detector.num_users * (len(problems[0].matrix) if grid else 1)
        own = max(noise.noise_var - entries * error_var, noise.noise_var / 100)
        self.noise = noise._replace(noise_var=own)
        self.noise.warn_of_doubts()
        if not self.estimator and (text := self._fit.hidden_mistake(problems[0], noise.noise_var)):
            warnings.warn(text, stacklevel=1)
        for piece in itertools.chain(held, pieces):
            tags = {"noise_var": own, **piece.segment.tags}
            yield piece._replace(segment=piece.segment._replace(tags=tags))

    def _cost(self, found: Problems) -> int:
        """Of each sample, beside a narrowband one."""
        if self.estimator and self.detector.ofdm:
            return 1 + (found.matrix.shape[1] // _CHEAP_UNKNOWNS) ** 2
        return 1

    def _noise_problems(self, piece: Piece, most_rows: int) -> Problems:
        """The piece's pilots, with the channel unknown, or else its data, with the csi."""
        segment, antennas, users = (
            piece.segment,
            self.detector.num_antennas,
            self.detector.num_users,
        )
        first, tau = segment.first_data_row - segment.start, thresholds_in(segment.tags, antennas)
        adc, grid = adc_in(segment.tags), self.detector.ofdm
        if self.estimator:
            pilots = pilots_in(segment.tags, users)[segment.position :][:first]
            scaled = pilots * self.estimator.channel_power**0.5
            found = Problems(piece.samples[:first].T, scaled, tau[:, None], 0, adc)
            if not (grid and first):
                return found
            found = preamble_problems(found, grid, self.detector.options.backend)
            some = slice(max(most_rows * antennas // (first * self._cost(found)), 4))
            return found._replace(samples=found.samples[some], thresholds=found.thresholds[some])
        samples = piece.samples[first : first + self._whole(most_rows)]
        if not len(samples):  # the csi may come with the first data
            return Problems(samples, np.empty((antennas, 0)), tau, 0)
        csi = link_in({**segment.tags, "noise_var": 1}, antennas, users).csi
        return Problems(without_prefixes(grid, samples) if grid else samples, csi, tau, 0, adc)

    def _whole(self, rows: int) -> int:
        """Rounded up to whole OFDM symbols."""
        stride = self.detector.ofdm.symbol_len if self.detector.ofdm else 1
        return -(-rows // stride) * stride

    def decide(self, pieces: Iterable[Piece]) -> Iterator[Decided]:
        began_unframed = False
        for _, frame in itertools.groupby(pieces, lambda piece: piece.segment.frame):
            head = self._head(frame)
            if self.estimator and began_unframed and head[0].segment.framed:
                warnings.warn(false_start_notice(head[0].item), stacklevel=1)
            began_unframed = not head[0].segment.framed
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
        wanted += reestimation_rows(self.detector.ofdm) if self.reestimations else 0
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
        if "fft_len" in tags and not detector.ofdm:
            raise InputError("the stream has an fft_len tag, so it is OFDM; split it there")
        if estimate:
            tags = {**tags, "csi": estimate.csi.ravel(), "csi_error_var": estimate.csi_error_var}
        model = Model(link_in(tags, detector.num_antennas, detector.num_users))
        detector.check(model)
        step = self._whole(_MOST_ROWS)
        for first in range(segment.first_data_row - segment.start, len(piece.samples), step):
            samples = piece.samples[first : first + step]
            spans = [Span(0, len(samples), model)]
            detection = detector.run(samples, spans, soft=self.soft)
            if text := self._fit.complaint(samples, spans):
                warnings.warn(text, stacklevel=1)
            sent = None if piece.sent is None else piece.sent[first : first + step]
            if detector.ofdm and sent is not None:
                sent = demodulated(detector.ofdm, sent)
            yield Decided(segment.frame, piece.item + first + len(samples), detection, sent)
