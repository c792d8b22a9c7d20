from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pmt

from ..diagnostics import DoubtfulSetting, SkippedItems
from ..formats.frame_format import FrameFormat, layout_in
from ..packets.transmitter import PacketTransmitter
from ..streams.clock import Time
from ..support import checks
from ..support.checks import InputError
from .runtime import ownership, pmts
from .runtime.base import Block, port

_PORT, _SOB, _EOB, _TIME, _LENGTH = map(
    pmt.intern, ("packets", "tx_sob", "tx_eob", "tx_time", "packet_len")
)
_MOST_SLOTS = 16  # in one call, since PDUs are taken only between calls
_LONG_QUEUE = 1000  # slots


class uplink_transmitter(Block):
    """Sends one user's packets, of any length, in coded frames on a grid of slots.

    A slot is a frame and a gap, or all zeros if there is nothing to send. Like any source, the
    block runs as fast as its samples are taken, so a radio or a throttle sets its pace. It ends
    once all the flowgraph's transmitters have sent their last packets.

    Ports:
        Message port `packets`: PDUs of bytes. They end when the block that makes them does.
        Output: Complex samples. Each slot is tagged with its `packet_len`, and one that holds a
            frame or has a `tx_time` with `tx_sob` and `tx_eob`.

    Args:
        frame_format: A `FrameFormat` that has a code, or a `Pusch`.
        user: Which of its users this is, from 0.
        amplitude: The rms of a frame's samples, where a DAC's full scale is 1. Give 1 for
            `mimo_channel`.
        gap_len: The zeros after each frame. All users must have the same. None is 64, or 0 with a
            `Pusch`, which allows no other.
        packets: Packets to send, as bytes or text, after which the stream ends. Any iterable will
            do, and is read as there is room. With None the stream lasts as long as the PDUs.
        start_time: The radio's time of the first slot, in seconds. Each slot then has `tx_time`.
        sample_rate: The samples a second, which `start_time` needs.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> form = ob.FrameFormat(num_users=2, frame_len=296, order=4, code_rate=0.5)
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c()
        >>> tb.connect(ob.uplink_transmitter(form, 0, packets=[b"hello", bytes(20)]), sink)
        >>> ob.run(tb)
        >>> [tag.offset for tag in sink.tags() if str(tag.key) == "tx_sob"]
        [0, 360, 720]
    """

    _most_buffer_items = 2**15  # a new packet waits behind the idle slots in this buffer

    def __init__(
        self,
        frame_format: FrameFormat,
        user: int = 0,
        *,
        amplitude: float = 0.2,
        gap_len: int | None = None,
        packets: Iterable[Any] | None = None,
        start_time: float | None = None,
        sample_rate: float | None = None,
        backend: str = "auto",
    ) -> None:
        layout, supply = layout_in(frame_format, backend), _supply_of(packets)
        self._transmitter = PacketTransmitter(layout, user, amplitude, gap_len, supply)
        self._rate = None if sample_rate is None else checks.positive("sample_rate", sample_rate)
        self._start_time: Time | None = None
        if start_time is not None:
            if self._rate is None:
                raise InputError("start_time needs sample_rate, to give the later slots' times")
            self._start_time = Time(0, 0.0).after(checks.number("start_time", start_time, 0))
        super().__init__("uplink_transmitter", [], [port(1)])
        self.message_port_register_in(_PORT)
        self.set_msg_handler(_PORT, self._on_pdu)
        self._is_finite = packets is not None
        self._slot: np.ndarray | None = None  # the one that is leaving; None if it is idle
        self._slots_needed = 0  # to send all its frames so far
        self._is_drained = False

    def _open(self) -> None:
        self._is_drained = False

    def _close(self) -> None:
        self._is_drained = True  # the others must not wait for it

    def _on_pdu(self, message: Any) -> None:
        self._guarded(self._take_pdu, message)

    def _take_pdu(self, message: Any) -> None:
        if pmt.is_pair(message) and pmt.is_u8vector(vector := pmt.cdr(message)):
            self._transmitter.queue.add(pmts.bytes_in(vector))
            if self._transmitter.queue.queued_blocks > _LONG_QUEUE:
                text = (
                    f"packets for over {_LONG_QUEUE:,} slots are waiting, and PDUs queue without "
                    "limit; slow their source, or give an iterable as `packets`"
                )
                self._report(DoubtfulSetting(text, setting="packets"))
        else:
            text = "a message that is no PDU of bytes was dropped; send (metadata . u8vector)"
            self._report(SkippedItems(text, reason="no PDU"))

    def _work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int | None:
        """It never gives 0 items, on which GNU Radio would end it as soon as the PDUs end."""
        if (first := self.gateway.nitems_written(0)) != self._items_done:
            # A restart has dropped the samples in flight, so all users begin their grid anew.
            self._items_done, self._slot, self._slots_needed = first, None, 0
        slot_len, given = self._transmitter.slot_len, 0
        samples = outputs[0][: _MOST_SLOTS * slot_len, 0]
        while given < len(samples):
            slot, position = divmod(item := self._items_done, slot_len)
            if position == 0 and not self._begin_slot(slot, item):
                break
            count = min(slot_len - position, len(samples) - given)
            if self._slot is None:
                samples[given : given + count] = 0
            else:
                samples[given : given + count] = self._slot[position : position + count]
            if position + count == slot_len and self._is_burst():
                self.gateway.add_item_tag(0, item + count - 1, _EOB, pmt.PMT_T)
            given += count
            self._items_done += count
        return given or None

    def _begin_slot(self, slot: int, item: int) -> bool:
        """False if the stream has ended."""
        # PDUs come before the news of their end, but may still be in the port's queue.
        has_ended = (self._is_finite or self.gateway.finished()) and self.gateway.empty_p(_PORT)
        self._slot = None
        if self._transmitter.queue.has_data():
            self._is_drained, self._slots_needed = False, slot + 1
            self._slot = self._transmitter.next_slot(slot)
        else:
            self._is_drained = has_ended
            if slot > self._slots_needed_by_all():  # one idle slot flushes delays downstream
                return False
        if self._is_burst():
            self.gateway.add_item_tag(0, item, _SOB, pmt.PMT_T)
        slot_len = self._transmitter.slot_len
        self.gateway.add_item_tag(0, item, _LENGTH, pmts.encode(slot_len))
        if self._start_time and self._rate:
            time = self._start_time.after(slot * slot_len / self._rate)
            self.gateway.add_item_tag(0, item, _TIME, pmts.encode_time(time))
        return True

    def _is_burst(self) -> bool:
        """A `tx_time` opens a burst in a sink, so even an idle slot must then end it."""
        return self._slot is not None or self._start_time is not None

    def _slots_needed_by_all(self) -> float:
        """An adder or a sink of several channels ends with its shortest input, so all wait."""
        if not self._is_drained:
            return math.inf
        users = [x for x in ownership.peers_of(self) if isinstance(x, uplink_transmitter)]
        return max(x._slots_needed if x._is_drained else math.inf for x in users)


def _supply_of(packets: Iterable[Any] | None) -> Iterator[bytes]:
    if packets is None:
        return iter(())
    if isinstance(packets, str | bytes | bytearray) or not isinstance(packets, Iterable):
        raise InputError(f"packets is one {type(packets).__name__}; give a list of packets")
    return map(_bytes_of, packets)


def _bytes_of(packet: Any) -> bytes:
    if isinstance(packet, str):
        return packet.encode()
    is_array = isinstance(packet, np.ndarray) and packet.dtype == np.uint8
    if is_array or isinstance(packet, bytes | bytearray | memoryview):
        return bytes(packet)
    raise InputError(f"a packet is of type {type(packet).__name__}; give bytes or text")
