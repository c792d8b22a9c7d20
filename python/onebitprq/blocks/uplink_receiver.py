from __future__ import annotations

import functools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt

from ..coding.turbo import DEFAULT_TURBO_ROUNDS
from ..diagnostics import DoubtfulSetting, SkippedItems
from ..formats.frame_format import FrameFormat, layout_in
from ..formats.layout import Layout
from ..formats.ofdm import Ofdm
from ..formats.pilots import pilots_for
from ..link.adc import Adc, checked_bits
from ..packets.receiver import PacketReceiver, without_silence
from ..receivers.self_calibrating.receiver import AcquiredFrame, SelfCalibratingReceiver
from ..streams.chunks import Chunk
from ..streams.clock import SampleClock, Time
from ..streams.keys import GRID_KEYS, KEYS, RECEPTION_KEYS, REVISION_KEYS
from ..streams.link_tags import check_grid
from ..support import checks
from ..support.checks import InputError, ItemError
from .runtime import defaults, pmts
from .runtime.base import PortChunk, port
from .runtime.burst_block import Burst, BurstBlock

_DEFAULT_NUM_PILOTS = 32
_FRAMES, _PACKETS = map(pmt.intern, ("frames", "packets"))
_RX_TIME, _RX_RATE = map(pmt.intern, ("rx_time", "rx_rate"))
_REPLACED = {pmts.SYMBOLS[key] for key in RECEPTION_KEYS}


class uplink_receiver(BurstBlock):
    """Finds the frames in bare ADC samples, learns their link, and decides their data.

    It is `receive` for a stream, and gives each frame once the whole of it has come in.

    Ports:
        Input: Samples r, N an item, which may begin anywhere, but for 5G with a slot. Their link
            tags are ignored. A frame in which `rx_time` jumps has lost samples, and is not
            trusted.
        Output 0: Decisions on the data alone, K an item. Each frame's first item is tagged with
            what was learned, and with whether the frame is `trusted`. It may be left unconnected.
        Output 1: With `soft`, K·log2 M floats an item, as `llrs` gives them.
        Message port `frames`: A dict of estimates for each frame. With a code it has `payloads`,
            K·A bits, and `crc_ok`, K flags. Only a payload whose flag is 1 is good.
        Message port `packets`: A PDU for each whole packet from an `uplink_transmitter`. Its keys
            are `user`, `sequence`, `lost`, `snr_db`, `frequency_offset` and `start`, and `rx_time`
            and `frequency_offset_hz` where the stream's `rx_time` and `rx_rate` tags allow.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        frame_len: The items in a frame, pilots included.
        num_pilots: How many pilots open each frame. 0 means as many as `pilots` has, or else 32.
        pilots: (P, K) pilots of your own, in place of `default_pilots`.
        thresholds: (N,) nominal values in any unit, or None if nothing is known of them.
        noise_var: A first guess of N0, in the thresholds' unit squared.
        soft: Whether to add output 1.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        num_threads: How many threads share the work. Raise it if cores are idle.
        adc_bits: The bits of the samples: 1 to 7, or `math.inf`. An `adc_bits` tag must agree. None
            follows that tag, and learns the link afresh whenever it changes.
        adc_step: The ADC's step, if you know it. It sets the unit of the estimates.
        ofdm: The grid, if the frames are OFDM. The pilots are then a preamble in time, whose length
            or samples you must give, and `frame_len` is by default 14 OFDM symbols more. The
            outputs have an item for each data tone.
        frame_format: A `FrameFormat` or a `Pusch`, in place of `num_users`, `order`, `frame_len`,
            the pilots and `ofdm`. With a code, the outputs are the decoder's.
        turbo_rounds: With a code, the most further passes through detector and decoder. 0 is one
            pass, which is the fastest on frames that fail.
        max_frequency_offset: The largest that the users share, in cycles a sample. None is 0.055
            with a format's own preamble, and otherwise what the pilots allow at no extra cost.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> source = ob.rayleigh_source(snr_db=10, num_pilots=32, idle_len=20, num_frames=2)
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(4)
        >>> tb.connect(source, ob.prq_comparator_bank(), ob.uplink_receiver(num_pilots=32), sink)
        >>> ob.run(tb)
        >>> len(sink.data()) // 4  # two frames of 100 items, less their pilots
        136
    """

    _reads = frozenset({"rewound", "adc_bits", *GRID_KEYS})
    # After a sink has ended the run, GNU Radio has this block fill its buffer, which is slow work.
    _most_buffer_items = 2**12
    _required_outputs = 0

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = defaults.NUM_USERS,
        order: int = defaults.ORDER,
        frame_len: int = defaults.FRAME_LEN,
        num_pilots: int = 0,
        pilots: Any = None,
        thresholds: Any = None,
        noise_var: float | None = None,
        soft: bool = False,
        backend: str = "auto",
        num_threads: int = 1,
        adc_bits: float | None = 1,
        adc_step: float | None = None,
        ofdm: Ofdm | None = None,
        frame_format: FrameFormat | None = None,
        turbo_rounds: int = DEFAULT_TURBO_ROUNDS,
        max_frequency_offset: float | None = None,
    ) -> None:
        if frame_format is None:
            self._layout = _layout_of(num_users, order, frame_len, num_pilots, pilots, ofdm)
        else:
            sizes = {"num_users": num_users, "order": order, "frame_len": frame_len}
            self._layout = layout_in(frame_format, backend, **sizes, pilots=pilots, ofdm=ofdm)
            if num_pilots not in (0, count := len(frame_format.pilots)):
                raise InputError(
                    f"num_pilots is {num_pilots} and frame_format has {count}; leave num_pilots out"
                )
        num_users = self._layout.num_users
        self._new_receiver = functools.partial(
            SelfCalibratingReceiver,
            num_antennas,
            self._layout,
            thresholds=thresholds,
            noise_var=noise_var,
            options={"backend": backend, "num_threads": num_threads},
            adc_step=adc_step,
            may_be_ofdm=frame_format is None,
            turbo_rounds=turbo_rounds,
            max_frequency_offset=max_frequency_offset,
        )
        self._follows_bits = adc_bits is None
        self._adc_bits = 1 if adc_bits is None else adc_bits
        self._receiver = self._new_receiver(adc_bits=self._adc_bits)
        outputs = [port(num_users)]
        if checks.flag("soft", soft):
            outputs.append(port(num_users * self._layout.qam.bits_per_symbol, np.float32))
        super().__init__("uplink_receiver", [port(self._receiver.num_antennas)], outputs)
        self.message_port_register_out(_FRAMES)
        self.message_port_register_out(_PACKETS)
        self._packets = PacketReceiver(self._layout, self._report)
        self._turbo_rounds = turbo_rounds if self._layout.codes else 0
        self._drops = KEYS - REVISION_KEYS
        self._origin = 0  # the input item that is the receiver's row 0
        self._earlier_frames = 0  # of this stream, at other resolutions
        self._clock = SampleClock()
        self._rewound: int | None = None
        self._own_tags: list[Any] = []  # the user's, held until their items are placed in a frame
        self._revisions: list[Any] = []  # waiting for the next frame

    @property
    def packets_lost(self) -> list[int]:
        """Each user's count so far, while the port `packets` is connected."""
        return self._packets.lost

    def _begin_stream(self, first_item: int) -> None:
        report = without_silence(self._report) if self._is_connected(_PACKETS) else self._report
        self._receiver = self._new_receiver(adc_bits=self._adc_bits, report=report)
        self._earlier_frames, self._clock = 0, SampleClock(self._report)
        self._origin, self._own_tags, self._revisions = first_item, [], []

    def _end_stream(self) -> None:
        """Only warnings come of this: each whole frame has left already."""
        for frame in self._receiver.finish():
            text = f"the frame at row {frame.start:,} was found too late to leave"
            self._report(SkippedItems(text, item=frame.start, reason="found late"))
        self._packets.finish()

    def _process(self, chunk: PortChunk) -> int:
        """Takes the rows up to the next tag that it reads."""
        first, segment = self.gateway.nitems_read(0), chunk.segments[0]
        rewound = segment.tags.get("rewound")
        if rewound != self._rewound and first != self._origin:
            self._bursts = self._start_over(first)
            return 0
        self._rewound = rewound
        check_grid(segment.tags, self._layout.waveform.grid, "uplink_receiver")
        own = self._receiver.adc_bits  # coarser samples would pass the check of their values
        if (bits := segment.tags.get("adc_bits", own)) != own:
            if self._follows_bits:
                self._bursts = self._change_bits(checked_bits(bits), first)
                return 0
            raise ItemError(0, f"the adc_bits tag is {bits} and adc_bits is {own}; make them agree")
        tags = [tag for tag in chunk.incoming if tag.offset < first + segment.stop]
        taken = Chunk(first, chunk.inputs[0][segment.rows], gaps=self._gaps(tags))
        if taken.gaps and self._turbo_rounds:
            self._report_overflow(taken.gaps[0])
        self._bursts = map(self._burst, self._receiver.push(taken))
        self._hold_tags(tags, first)
        return segment.stop

    def _gaps(self, tags: list[Any]) -> list[int]:
        """The items at which the radio's time jumps. Tags of another form are not a radio's."""
        events: list[tuple[int, float | Time]] = []
        for tag in tags:
            match pmts.plain(tag.value) if tag.key in (_RX_RATE, _RX_TIME) else None:
                case float(rate) | int(rate) if tag.key is _RX_RATE:
                    events.append((tag.offset, rate))
                case (int(seconds), float(fraction)) if tag.key is _RX_TIME:
                    events.append((tag.offset, Time(seconds, fraction)))
        return self._clock.gaps(events)

    def _report_overflow(self, item: int) -> None:
        text = (
            f"rx_time jumps at item {item:,}, so the source has lost samples; if this block is too "
            f"slow for it, lower turbo_rounds from {self._turbo_rounds}, raise num_threads, or "
            "lower the sample rate"
        )
        self._report(DoubtfulSetting(text, setting="turbo_rounds"))

    def _start_over(self, first_item: int) -> Iterator[Burst]:
        yield from map(self._burst, self._receiver.finish())
        self._begin_stream(first_item)

    def _change_bits(self, bits: float, first_item: int) -> Iterator[Burst]:
        if first_item != self._origin:
            yield from map(self._burst, self._receiver.finish())
        frames, revisions = self._earlier_frames + self._receiver.frames_found, self._revisions
        self._adc_bits, clock = bits, self._clock
        self._begin_stream(first_item)
        self._earlier_frames, self._revisions, self._clock = frames, revisions, clock

    def _hold_tags(self, new: list[Any], first_item: int) -> None:
        oldest = first_item - 2 * self._layout.frame_len  # any earlier frame has left
        self._own_tags = [tag for tag in self._own_tags if tag.offset >= oldest]
        overdue = {tag.key: tag for tag in self._revisions if tag.offset < oldest}
        self._revisions = [*overdue.values(), *(x for x in self._revisions if x.offset >= oldest)]
        for tag in new:
            if tag.key not in _REPLACED:
                (self._revisions if tag.key in pmts.NAMES else self._own_tags).append(tag)

    def _burst(self, frame: AcquiredFrame) -> Burst:
        link = frame.link
        start = self._origin + frame.start
        index = self._earlier_frames + frame.number
        values: dict[str, Any] = {
            "frame_len": len(frame.symbols),
            "frame_index": index,
            "frame_start": start,
            "trusted": int(frame.trusted),
            "order": self._layout.qam.order,
            "csi": link.csi,
            "thresholds": link.thresholds,
            "noise_var": float(link.noise_var),
            "csi_error_var": float(link.csi_error_var),
        }
        if link.adc_bits != 1:
            values |= Adc.checked(link.adc_bits, link.adc_step).settings
        tags: list[tuple[Any, ...]] = [
            (0, pmts.SYMBOLS[key], pmts.encode(x)) for key, x in values.items()
        ]
        first_data = self._origin + frame.data_items.start
        stop, first_row = self._origin + frame.data_items.stop, start - self._layout.lead
        due, self._revisions = _split(self._revisions, first_data)
        tags += [(0, tag.key, tag.value, tag.srcid) for tag in due]
        due, self._own_tags = _split(self._own_tags, stop)
        tags += [
            (self._layout.first_symbol_at(x.offset - first_row), x.key, x.value, x.srcid)
            for x in due
            if x.offset >= first_data
        ]
        if self._is_connected(_FRAMES):
            self.message_port_pub(_FRAMES, _message(frame, index, start))
        if self._is_connected(_PACKETS):
            time = self._clock.time_of(start)
            for packet in self._packets.push(frame, start, time, self._clock.rate):
                self.message_port_pub(_PACKETS, pmts.encode_pdu(*packet))
        return Burst([frame.symbols, frame.llrs], tags)


def _layout_of(
    num_users: int, order: int, frame_len: int, num_pilots: int, pilots: Any, ofdm: Ofdm | None
) -> Layout:
    num_users = checks.users(num_users)
    known = pilots_for(num_pilots, num_users, pilots, ofdm)
    if ofdm and not len(known):
        raise InputError("with ofdm there is no default preamble; give num_pilots or pilots")
    known = known if len(known) else pilots_for(_DEFAULT_NUM_PILOTS, num_users, None)
    return defaults.layout_for(order, frame_len, known, ofdm)


def _split(tags: list[Any], item: int) -> tuple[list[Any], list[Any]]:
    """Those before the item, and the rest."""
    return [x for x in tags if x.offset < item], [x for x in tags if x.offset >= item]


def _message(frame: AcquiredFrame, index: int, start: int) -> Any:
    powers = np.mean(np.abs(frame.link.csi) ** 2, axis=-2, dtype=float)
    coded = {"payloads": frame.payloads, "crc_ok": frame.crc_ok}
    return pmt.to_pmt(
        {
            "frame_index": index,
            "start": start,
            "trusted": bool(frame.trusted),
            "reason": frame.reason,
            "noise_var": float(frame.link.noise_var),
            "frequency_offsets": frame.frequency_offsets.astype(float),
            "user_powers": frame.user_powers.astype(float),
            "delay_profile": np.atleast_2d(powers).mean(axis=1),
            "silent": frame.silent.astype(np.uint8),
            "stuck": frame.stuck.astype(np.uint8).ravel(),
            **{key: x.astype(np.uint8).ravel() for key, x in coded.items() if x is not None},
        }
    )
