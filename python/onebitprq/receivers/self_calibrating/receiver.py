"""The stream's side of the self-calibrating receiver: chunks of samples in, frames out."""

import collections
import functools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...coding.turbo import DEFAULT_TURBO_ROUNDS, checked_rounds
from ...detectors import backends
from ...detectors.steps.options import Options
from ...detectors.table import WHOLE_DETECTORS
from ...diagnostics import NoFrameFound, Report, SkippedItems, once_each
from ...diagnostics.prefixes import PrefixCheck
from ...diagnostics.reception import check_frame, check_layout
from ...diagnostics.trust import Cause, Fault, after_loss, described
from ...estimators.calibration import Thresholds, significant_scale
from ...formats.layout import Layout
from ...formats.pulses import PulseLayout
from ...formats.pusch import SlotLayout
from ...link.adc import ONE_BIT, Adc, checked_bits
from ...link.quantizer import checked_thresholds
from ...link.realform import parts_of
from ...link.state import LinkState
from ...streams.chunks import Chunk
from ...support import blas, checks, limits, threads
from ...support.own_part import OwnCodeError
from ..interface import ReceivedFrame, Receiver
from .demodulator import Demodulator
from .frame_decoder import DecodedFrame, FrameDecoder
from .frame_state import FrameState
from .framing import Framer, FrameSamples, SearchingFramer, SlotFramer
from .ofdm import OfdmDemodulator
from .own_demodulator import deciding_with
from .pulses import PulseDemodulator
from .schedule import Schedule
from .search import FrameSearch
from .symbol_rate import SymbolRateDemodulator
from .tracking import ComparatorWatch, TrackingState

# A frame starts from what was known this many frames before it. So as many can be decoded at once,
# and the result does not depend on the threads. A longer lag follows drift less well.
_TRACKING_LAG = 4
_ROWS_BEFORE_WARNING = 2**21  # rows without any frame, after which a live stream is warned of


@dataclass(kw_only=True)
class AcquiredFrame(ReceivedFrame):
    """A frame that the receiver found by itself. The fields are `Reception`'s, for one frame."""

    llrs: np.ndarray
    link: LinkState
    frequency_offsets: np.ndarray  # (K,)
    user_powers: np.ndarray  # (K,), in the link's unit
    silent: np.ndarray  # (K,) bool
    stuck: np.ndarray  # (N, 2) bool
    faults: list[Fault]

    @property
    def reason(self) -> str:
        return described(self.faults)


def _demodulator_for(layout: Layout, options: Options) -> Demodulator:
    if isinstance(layout, PulseLayout):
        return PulseDemodulator(layout, options)
    if grid := layout.waveform.grid:
        return OfdmDemodulator(layout, options, grid)
    return SymbolRateDemodulator(layout, options)


def _framing(
    layout: Layout, backend: str, max_offset: float | None
) -> tuple[FrameSearch | Schedule, Framer]:
    if isinstance(layout, SlotLayout):
        return Schedule(layout, max_offset), SlotFramer(layout)
    search = FrameSearch(layout, backend, max_offset)
    return search, SearchingFramer(search, layout)


def _damage(decoded: DecodedFrame) -> tuple[int, int]:
    good_blocks = np.count_nonzero(decoded.turbo.crc_ok) if decoded.turbo else 0
    is_spoiled = np.zeros(decoded.symbols.shape, bool)
    for _, symbols, user in decoded.faults:
        is_spoiled[symbols.start : symbols.stop, slice(None) if user is None else user] = True
    return -good_blocks, np.count_nonzero(is_spoiled)


@blas.single_threaded_blas()
def _next_found(frames: Iterator[FrameSamples]) -> FrameSamples | None:
    return next(frames, None)


class SelfCalibratingReceiver(Receiver):
    """`thresholds` are nominal ones, and `noise_var` is a first guess. Items count from 0.

    Unless `may_be_ofdm` is False, it warns if symbol-rate decisions look like OFDM.
    """

    def __init__(
        self,
        num_antennas: int,
        layout: Layout,
        thresholds: ArrayLike | None = None,
        noise_var: float | None = None,
        options: Mapping[str, Any] | None = None,
        report: Report | None = None,
        adc_bits: float = 1,
        adc_step: float | None = None,
        may_be_ofdm: bool = True,
        turbo_rounds: int = DEFAULT_TURBO_ROUNDS,
        max_frequency_offset: float | None = None,
        detector: str | None = None,
    ) -> None:
        self.num_antennas, self.layout = checks.antennas(num_antennas), layout
        longest = limits.MAX_RECEIVER_FRAME_SAMPLES // self.num_antennas
        checks.integer("frame_len", layout.frame_len, 1, longest)
        given = thresholds if checks.is_given(thresholds) else None
        self._nominal = parts_of(checked_thresholds(given, self.num_antennas))
        guess = None if noise_var is None else checks.positive("noise_var", noise_var)
        self.adc_bits = checked_bits(adc_bits)
        is_told = adc_step is not None or self.adc_bits in (1, math.inf)
        self._adc = Adc.checked(adc_bits, adc_step) if is_told else ONE_BIT  # of no scale
        self._options = Options.checked(options or {})
        self._search, self._framer = _framing(layout, self._options.backend, max_frequency_offset)
        built_in = _demodulator_for(layout.gathered, self._options)
        self._demodulator = deciding_with(detector, built_in)
        rounds = checked_rounds(turbo_rounds)
        self._decoder = FrameDecoder(self._demodulator, self._search, self.adc_bits, rounds)
        self._check_samples = backends.sample_check(
            [WHOLE_DETECTORS["near-ml"]], self._options.backend
        )
        self._initial = TrackingState.initial(self._nominal, guess, layout.num_users)
        # What each of the last frames left behind, oldest first.
        self._tracking = collections.deque([self._initial] * _TRACKING_LAG, _TRACKING_LAG)
        self._pending = collections.deque[tuple[int, threads.Task[DecodedFrame | None]]]()
        self._comparators = ComparatorWatch(self._nominal, layout.frame_len)
        self.frames_found, self._report = 0, report or once_each()
        is_doubtful = may_be_ofdm and not layout.waveform.has_multipath
        self._prefixes = PrefixCheck(self._report) if is_doubtful else None
        check_layout(self.num_antennas, layout, self._report)

    def push(self, chunk: Chunk, prompt: bool = True) -> Iterator[AcquiredFrame]:
        """The frames are decoded as the result is iterated."""
        samples = np.ascontiguousarray(chunk.samples, np.complex64)
        self._check_samples(samples, 0, self.adc_bits)
        self._framer.add(samples, [item - chunk.first_item for item in chunk.gaps])
        return self._frames(ended=False, prompt=prompt)

    def finish(self) -> Iterator[AcquiredFrame]:
        yield from self._frames(ended=True)
        if self._prefixes:
            self._prefixes.finish()
        if (start := self._framer.start) is not None:
            rows = self._framer.end - start
            text = f"the samples end {rows:,} rows into the frame that starts at row {start:,}"
            self._report(SkippedItems(f"{text}, so it is left out", item=start, items=rows))
        elif not self.frames_found:
            self._report_no_frame()

    def _report_no_frame(self) -> None:
        text = (
            f"no frame was found in {self._framer.end:,} samples; check the pilots, that I and Q "
            "are not swapped, and that the frequency offsets are within "
            f"{self._search.largest_offset:.2g} cycles a sample, or raise max_frequency_offset"
        )
        self._report(NoFrameFound(text, samples=self._framer.end))

    def _frames(self, ended: bool, prompt: bool = True) -> Iterator[AcquiredFrame]:
        found, count = self._framer.frames(ended), self._options.num_threads
        while frame := _next_found(found):
            decode = functools.partial(
                self._decode_with_retry, frame, self._tracking[len(self._pending)]
            )
            self._pending.append((frame.start, threads.Task(decode, count)))
            if len(self._pending) >= (_TRACKING_LAG if count > 1 else 1):
                yield self._next_frame()
        while self._pending and prompt:
            yield self._next_frame()
        if not (self.frames_found or self._pending) and self._framer.cursor > _ROWS_BEFORE_WARNING:
            self._report_no_frame()  # a live stream has no end at which to say so

    def _try_decoding(
        self, frame: FrameSamples, tracking: TrackingState, may_fall_silent: bool = False
    ) -> DecodedFrame | None:
        """None if the samples are so unlike any link that the arithmetic breaks down."""
        try:
            with np.errstate(over="raise", invalid="raise"):
                return self._decoder.decode(frame, tracking, may_fall_silent)
        except OwnCodeError:
            raise
        except (ArithmeticError, checks.InputError, np.linalg.LinAlgError):
            return None

    @blas.single_threaded_blas()
    def _decode_with_retry(
        self, frame: FrameSamples, tracking: TrackingState
    ) -> DecodedFrame | None:
        decoded = self._try_decoding(frame, tracking)
        if (not decoded or decoded.faults) and not frame.losses:
            # Earlier frames may have misled it, or a user who stopped may have spoiled the link.
            again = self._try_decoding(frame, self._initial, may_fall_silent=True)
            decoded = min(filter(None, (decoded, again)), key=_damage, default=None)
        if not decoded:
            return None
        losses = [] if decoded.turbo and decoded.turbo.crc_ok.all() else frame.losses
        llrs = functools.reduce(after_loss, losses, decoded.llrs)
        users = list(map(int, np.flatnonzero(decoded.state.active_users)))
        faults = [x if x.user is None else x._replace(user=users[x.user]) for x in decoded.faults]
        return decoded._replace(llrs=llrs, faults=[*losses, *faults])

    def _next_frame(self) -> AcquiredFrame:
        (start, task), *later = self._pending
        decoded = task.result(each for _, each in later)
        frame = self._acquired(start, decoded) if decoded else self._erased(start)
        self._pending.popleft()
        self.frames_found += 1
        check_frame(frame.start, frame.faults, frame.silent, frame.stuck, self._report)
        if self._prefixes:
            self._prefixes.take(frame.symbols)
        return frame

    def _erased(self, start: int) -> AcquiredFrame:
        self._tracking.append(self._tracking[-1])
        csi = self.layout.waveform.csi_of(np.zeros((1, self.num_antennas, self.layout.num_users)))
        link = LinkState(csi, None, 1.0, 0.0, self.adc_bits, self._adc.width or 1.0)
        return self._blank(
            start + self.layout.lead, link, [Fault(Cause.NO_LINK, range(self.layout.num_symbols))]
        )

    def _blank(self, start: int, link: LinkState, faults: list[Fault]) -> AcquiredFrame:
        """A frame that is all zeros."""
        layout, users = self.layout, self.layout.num_users
        frame = AcquiredFrame(
            start=start,
            symbols=np.zeros((layout.num_symbols, users), complex),
            llrs=np.zeros((layout.num_symbols, users * layout.qam.bits_per_symbol)),
            link=link,
            trusted=not faults,
            faults=faults,
            number=self.frames_found,
            data_items=layout.data_items(start),
            frequency_offsets=np.zeros(users),
            user_powers=layout.waveform.user_powers(link.csi),
            silent=np.zeros(users, bool),
            stuck=np.zeros((self.num_antennas, 2), bool),
        )
        if layout.codes:
            frame.payloads = np.zeros((users, layout.payload_bits), np.uint8)
            frame.crc_ok, frame.first_llrs = np.zeros(users, bool), np.zeros_like(frame.llrs)
        return frame

    def _acquired(self, start: int, decoded: DecodedFrame) -> AcquiredFrame:
        """For all the users. It also passes what the frame has shown on to later ones."""
        state, turbo, tracking = decoded.state, decoded.turbo, self._tracking[-1]
        active, offsets = state.active_users, np.full(self.layout.num_users, np.nan)
        offsets[active] = state.track.offsets.mean
        if not decoded.faults:
            constant = state.constant_outputs != 0
            passed_at_once = bool(turbo and turbo.passes == 1 and turbo.crc_ok.all())
            tracking = tracking.after(state.link, state.pilots, constant, offsets, passed_at_once)
        self._tracking.append(tracking)

        # A frame is decoded from a little before its first path, but is said to start there.
        start, delay = self._framer.placed(
            start, self._demodulator.first_path(state.link.channel.net_powers())
        )
        link = self._link_state(state, delay if self.layout.waveform.grid else 0)
        frame = self._blank(start, link, decoded.faults)
        frame.frequency_offsets, frame.silent = np.nan_to_num(offsets), ~active
        watch, count = self._comparators, int(active.sum())
        frame.stuck = watch.stuck_after(state.constant_outputs, frame.link, count)
        by_user = *frame.symbols.shape, -1
        frame.symbols[:, active] = decoded.symbols
        frame.llrs.reshape(by_user)[:, active] = decoded.llrs
        if turbo:
            assert not (frame.payloads is None or frame.crc_ok is None or frame.first_llrs is None)
            frame.payloads[active], frame.crc_ok[active] = turbo.payloads, turbo.crc_ok
            frame.first_llrs.reshape(by_user)[:, active] = turbo.first_llrs
        return frame

    def _link_state(self, state: FrameState, delay: int) -> LinkState:
        """In the caller's unit, and with the users' phases at the frame's first row."""
        link, changing = state.link, state.constant_outputs == 0
        shape = len(link.delay_profile) - delay, self.num_antennas, self.layout.num_users
        taps, phasors = np.zeros(shape, complex), np.exp(1j * state.track.phases[0])
        taps[..., state.active_users] = link.channel.taps[delay:] * phasors
        found = Thresholds(*(each[changing] for each in link.channel.thresholds))
        # The unit is the ADC's if known, else the nominal thresholds', else a user's mean power.
        if self._adc.scale:
            scale = link.adc.scale / self._adc.scale
        else:
            unit_power = math.sqrt(link.delay_profile.sum(axis=0).mean())
            scale = significant_scale(self._nominal[changing], found) or unit_power
        return LinkState(
            self.layout.waveform.csi_of(taps) / scale,
            link.channel.thresholds.values / scale,
            link.noise_var / scale**2,
            link.csi_error_power / (len(taps) * self.layout.num_users) / scale**2,
            self.adc_bits,
            link.adc.width / scale or None,
        )
