"""The receiver that is told nothing but the pilots: chunks of samples in, frames out.

`receive`, the block `uplink_receiver` and `onebitprq detect --sync` all call this one object.
"""

import collections
import contextlib
import functools
import math
import warnings
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import allocation, blas, checks, gil, limits
from ..detectors.steps.options import Options
from ..estimators.calibration import Thresholds, scale_between
from ..estimators.frequency import OffsetHistory
from ..estimators.prefixes import PrefixWatch
from ..link.adc import ONE_BIT, Adc, checked_bits
from ..link.ofdm import Ofdm, checked_grid, occupancy
from ..link.pilots import checked_num_pilots, checked_pilots
from ..link.qam import qam_of
from ..link.quantizer import checked_thresholds
from ..link.realform import parts_of
from ..link.state import LinkState
from . import backends, threads
from .frame_decoder import FrameDecoder, Memory, Outcome
from .framing import Cut, Framer
from .narrowband import Narrowband
from .table import WHOLE_DETECTORS
from .wideband import Wideband

T = TypeVar("T")

# A frame starts from what was known this many frames before it, so that as many can be decoded at
# once, and the result does not depend on the threads.
_MEMORY_LAG = 4
_FEWEST_ANTENNAS_PER_USER = 4
_USUAL_LOUDNESS = 5.0
_FAINTEST_PATH = 0.02  # of the strongest one's power
_PATIENCE = 2**21  # rows without any frame
# A healthy comparator can be constant for a frame in which every user fades at its antenna. It is
# called stuck once it has been so for this many frames times users, and this many rows. If its
# nominal threshold is far from 0, in units of the signal's rms, it gets as many times longer.
_STUCK_AFTER, _STUCK_ROWS, _FAR_THRESHOLD = 8, 200, 0.8


class ReceivedFrame(NamedTuple):
    """One frame's part of each field of `Reception`."""

    start: int
    symbols: np.ndarray  # (B, K)
    llrs: np.ndarray  # (B, K·log2 M)
    link: LinkState
    frequency_offsets: np.ndarray  # (K,)
    trusted: bool
    silent: np.ndarray  # (K,) bool
    stuck: np.ndarray  # (N, 2) bool


def _first_path(profile: np.ndarray) -> int:
    """A frame is decoded from a little before its first path, but is said to start there."""
    powers = profile.sum(axis=1)
    return int(np.argmax(powers > _FAINTEST_PATH * powers.max()))


def _warn(topic: str, message: str) -> None:
    warnings.warn(message, stacklevel=1)


class Receiver:
    """Give it samples with `push`, and call `finish` at their end. Both yield the frames found.

    `warn(topic, message)` is called at most once for each topic. Unless `may_be_ofdm` is False,
    a narrowband receiver warns if its decisions look like OFDM.
    """

    def __init__(
        self,
        num_antennas: int,
        pilots: ArrayLike,
        frame_len: int,
        order: int = 16,
        thresholds: ArrayLike | None = None,
        noise_var: float | None = None,
        options: Mapping[str, Any] | None = None,
        warn: Callable[[str, str], None] = _warn,
        adc_bits: float = 1,
        adc_step: float | None = None,
        ofdm: Ofdm | None = None,
        may_be_ofdm: bool = True,
    ) -> None:
        self.num_antennas, self.qam = checks.antennas(num_antennas), qam_of(order)
        self.pilots = checked_pilots(pilots)
        self.num_users = self.pilots.shape[1]
        longest = limits.MAX_RECEIVER_FRAME_SAMPLES // self.num_antennas
        self.frame_len = checks.integer("frame_len", frame_len, 1, longest)
        checked_num_pilots(len(self.pilots), self.frame_len)
        given = thresholds if checks.is_given(thresholds) else None
        self._nominal = parts_of(checked_thresholds(given, self.num_antennas))
        self._noise_guess = None if noise_var is None else checks.positive("noise_var", noise_var)
        self.adc_bits = checked_bits(adc_bits)
        is_told = adc_step is not None or self.adc_bits in (1, math.inf)
        self._adc = Adc.checked(adc_bits, adc_step) if is_told else ONE_BIT  # it gives the unit
        self.ofdm = checked_grid(ofdm)
        layout = self.pilots, self.frame_len, self.qam, Options.checked(options or {})
        scheme = Wideband(*layout, self.ofdm) if self.ofdm else Narrowband(*layout)
        self._framer, self._decoder = Framer(scheme), FrameDecoder(scheme, self.adc_bits)
        self.data_vectors, self._search = scheme.data_vectors, scheme.search
        self._threads = scheme.options.num_threads
        self._check_samples = backends.sample_check(
            [WHOLE_DETECTORS["near-ml"]], scheme.options.backend
        )
        self._warn, self._warned = warn, set[str]()
        # What each of the last frames left behind, oldest first.
        self._memories = collections.deque([self._blank_memory()] * _MEMORY_LAG, _MEMORY_LAG)
        self._pending: collections.deque[tuple[Cut, threads.Task[Outcome]]] = collections.deque()
        self._constant_for = np.zeros((self.num_antennas, 2))  # frames, signed by the output
        self.frames_found = 0
        self._prefixes = PrefixWatch(self.ofdm is None and may_be_ofdm)
        self._warn_of_settings()
        allocation.keep_temporaries()

    def _warn_of_settings(self) -> None:
        # A user who keeps to one slot of the pilots has a K-th of the power.
        loudness = np.mean(np.abs(self.pilots) ** 2) / (occupancy(self.ofdm) if self.ofdm else 1)
        if not 1 / (_USUAL_LOUDNESS * self.num_users) < loudness < _USUAL_LOUDNESS:
            self._warn_once(
                "scale",
                f"the pilots have {loudness:.3g} times the power of unit-power data; unless they "
                "were really sent so, give them on the data's scale (OFDM's DFT is unitary here)",
            )
        if self.num_antennas < _FEWEST_ANTENNAS_PER_USER * self.num_users:
            self._warn_once(
                "antennas",
                f"{self.num_antennas} antennas are few for {self.num_users} users: the link that "
                "is learned can confirm wrong decisions, and the LLRs be too sure of them",
            )

    def push(self, samples: np.ndarray, prompt: bool = True) -> Iterator[ReceivedFrame]:
        """Takes the next (B, N) complex64 samples at once, and decodes as it is iterated.

        Unless it is to be `prompt`, the last frames may come with a later call, which keeps the
        threads busy.
        """
        samples = np.ascontiguousarray(samples, np.complex64)
        self._check_samples(samples, 0, self.adc_bits)
        self._framer.add(samples)
        return self._frames(ended=False, prompt=prompt)

    def finish(self) -> Iterator[ReceivedFrame]:
        yield from self._frames(ended=True)
        self._warn_of_prefixes()
        if (start := self._framer.start) is not None:
            self._warn_once(
                "cut",
                f"the samples end {self._framer.end - start:,} rows into the frame that starts at "
                f"row {start:,}, so it is left out",
            )
        elif not self.frames_found:
            self._warn_of_no_frame()

    def _warn_of_no_frame(self) -> None:
        self._warn_once(
            "none",
            f"no frame was found in {self._framer.end:,} samples; check the pilots, that I and Q "
            "are not swapped, and that the frequency offsets are within "
            f"{self._search.largest_offset:.1g} cycles a sample",
        )

    def _frames(self, ended: bool, prompt: bool = True) -> Iterator[ReceivedFrame]:
        cuts = self._framer.cuts(ended)
        while cut := self._in_turn(next, cuts, None):
            memory = self._memories[len(self._pending)]
            decode = functools.partial(self._in_turn, self._outcome, cut, memory)
            self._pending.append((cut, threads.Task(decode, self._threads)))
            if len(self._pending) >= (_MEMORY_LAG if self._threads > 1 else 1):
                yield self._next_frame()
        while self._pending and prompt:
            yield self._next_frame()
        if not (self.frames_found or self._pending) and self._framer.cursor > _PATIENCE:
            self._warn_of_no_frame()  # a live stream has no end at which to say so

    def _blank_memory(self) -> Memory:
        nothing = OffsetHistory(np.empty((0, self.num_users)))
        return Memory(
            Thresholds(self._nominal, np.zeros_like(self._nominal)), self._noise_guess, nothing
        )

    @blas.single_threaded_blas()
    def _in_turn(self, action: Callable[..., T], *arguments: Any) -> T:
        # OFDM's arrays are large, so there NumPy itself leaves the GIL free most of the time.
        with gil.exclusive() if self._threads > 1 and not self.ofdm else contextlib.nullcontext():
            return action(*arguments)

    def _outcome(self, cut: Cut, memory: Memory) -> Outcome:
        outcome = self._decoder.decode(cut.samples, memory)
        if cut.is_whole and not outcome.trusted and memory.is_learned:
            afresh = self._decoder.decode(cut.samples, self._blank_memory())
            outcome = afresh if afresh.trusted else outcome
        return outcome._replace(trusted=outcome.trusted and cut.is_whole)

    def _next_frame(self) -> ReceivedFrame:
        (cut, task), *later = self._pending
        outcome = task.result(each for _, each in later)
        frame = self._in_turn(self._report, cut.start, outcome)
        self._pending.popleft()
        self.frames_found += 1
        self._warn_of_faults(frame)
        self._prefixes.add(frame.symbols)
        if self._prefixes.is_full:
            self._warn_of_prefixes()
        return frame

    def _warn_of_prefixes(self) -> None:
        if text := self._prefixes.complaint():
            self._warn_once("prefixes", text)

    def _report(self, start: int, outcome: Outcome) -> ReceivedFrame:
        constant, offsets = outcome.constant, np.full(self.num_users, np.nan)
        offsets[outcome.heard] = outcome.offsets
        self._memories.append(
            self._memory_of(outcome, offsets) if outcome.trusted else self._memories[-1]
        )
        self._constant_for = constant + self._constant_for * (self._constant_for * constant > 0)
        delay = _first_path(outcome.learned.profile)
        link = self._link(outcome, constant != 0, delay)

        symbols = np.zeros((self.data_vectors, self.num_users), complex)
        llrs = np.zeros((self.data_vectors, self.num_users, self.qam.bits_per_symbol))
        symbols[:, outcome.heard] = outcome.decided.symbols
        llrs[:, outcome.heard] = outcome.decided.llrs.reshape(len(llrs), -1, llrs.shape[2])
        return ReceivedFrame(
            start + delay,
            symbols,
            llrs.reshape(len(llrs), -1),
            link,
            np.where(outcome.heard, offsets, 0),
            outcome.trusted,
            ~outcome.heard,
            self._stuck(link, int(outcome.heard.sum())),
        )

    def _stuck(self, link: LinkState, users: int) -> np.ndarray:
        rms = np.linalg.norm(link.csi) / math.sqrt(2 * self.num_antennas)
        far = -np.sign(self._constant_for) * self._nominal > _FAR_THRESHOLD * rms
        frames = np.abs(self._constant_for) / np.where(far, _STUCK_AFTER, 1)
        return (frames * users >= _STUCK_AFTER) & (frames * self.frame_len >= _STUCK_ROWS)

    def _memory_of(self, outcome: Outcome, offsets: np.ndarray) -> Memory:
        learned, constant = outcome.learned, outcome.constant != 0
        loudness = np.mean(np.abs(self.pilots[:, outcome.heard]) ** 2, axis=0)
        power = learned.profile.sum(axis=0) @ loudness + learned.noise_var
        scale = math.sqrt(self.num_users / power)
        reach = np.sign(learned.channel.thresholds.mean) * math.sqrt(self.num_users)
        thresholds = Thresholds(
            np.where(constant, reach, scale * learned.channel.thresholds.mean),
            np.where(constant, self.num_users, scale**2 * learned.channel.thresholds.variance),
        )
        history = self._memories[-1].history.after(offsets)
        return Memory(thresholds, scale**2 * learned.noise_var, history)

    def _link(self, outcome: Outcome, constant: np.ndarray, delay: int) -> LinkState:
        learned = outcome.learned
        taps = np.zeros((len(learned.profile) - delay, self.num_antennas, self.num_users), complex)
        taps[..., outcome.heard] = learned.channel.taps[delay:]
        found = Thresholds(*(each[~constant] for each in learned.channel.thresholds))
        scale, error = scale_between(self._nominal[~constant], found)
        if self._adc.scale:
            scale = learned.adc.scale / self._adc.scale
        elif not scale > 4 * error:
            scale = math.sqrt(learned.profile.sum(axis=0).mean())
        return LinkState(
            (taps if self.ofdm else taps[0]) / scale,
            learned.channel.thresholds.values / scale,
            learned.noise_var / scale**2,
            learned.blur / (len(taps) * self.num_users) / scale**2,
            self.adc_bits,
            learned.adc.width / scale or None,
        )

    def _warn_of_faults(self, frame: ReceivedFrame) -> None:
        where = f"the frame at row {frame.start:,}"
        if not frame.trusted:
            self._warn_once(
                "trust",
                f"{where} contradicts the link that was learned from it, and is marked as not "
                "trusted, as any later one will be; if all are, check frame_len and order, and "
                "the scale of the pilots",
            )
        for user in np.flatnonzero(frame.silent):
            self._warn_once(f"user {user}", f"user {user} is silent in {where}; its symbols are 0")
        if frame.stuck.any():
            names = [f"{antenna}{'IQ'[part]}" for antenna, part in np.argwhere(frame.stuck)]
            listed = ", ".join(names[:16]) + " and more" * (len(names) > 16)
            self._warn_once(
                "stuck",
                f"by {where}, the comparators {listed} are stuck, or their thresholds are out of "
                "the signal's reach; they are ignored",
            )

    def _warn_once(self, topic: str, message: str) -> None:
        if topic not in self._warned:
            self._warned.add(topic)
            self._warn(topic, message)
