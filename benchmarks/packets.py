#!/usr/bin/env python3
"""Sends packets of 1 to 3,000 bytes from two users to 16 one-bit antennas, and checks each one.

The receiver gets a stream for each antenna, with no tags. docs/packets.md has the figures.
"""

import argparse
import time
from typing import Any

import numpy as np
import pmt

import onebitprq as ob
from gnuradio import blocks, gr

ANTENNAS, USERS, GAP_LEN = 16, 2, 64
ITEM = gr.sizeof_gr_complex
WAVEFORMS: dict[str, dict[str, Any]] = {
    "symbols": {"frame_len": 2096},
    "pulses": {"frame_len": 2096, "samples_per_symbol": 2},
    "ofdm": {"frame_len": 2560, "ofdm": ob.Ofdm(64, 16, carriers=range(-26, 26))},
}


class Radio(gr.basic_block):
    """It has a unit of its own and no tags, and silently drops up to 500 samples at a time."""

    def __init__(self, drop_rate: float) -> None:
        super().__init__("radio", [(np.complex64, ANTENNAS)], [(np.complex64, ANTENNAS)])
        self.set_tag_propagation_policy(gr.TPP_DONT)
        self.set_min_output_buffer(0, 8192)
        self._rng, self._drop_rate = np.random.default_rng(0), drop_rate
        self._draw()

    def _draw(self) -> None:
        self._kept = self._rng.geometric(self._drop_rate) if self._drop_rate else 2**62
        self._dropped = self._rng.integers(1, 501)

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        return [1]

    def general_work(self, inputs: list[np.ndarray], outputs: list[np.ndarray]) -> int:
        given = min(len(inputs[0]), len(outputs[0]), int(self._kept))
        dropped = 0 if given else min(len(inputs[0]), int(self._dropped))
        outputs[0][:given] = 0.01 * inputs[0][:given]
        self._kept, self._dropped = self._kept - given, self._dropped - dropped
        if not self._dropped:
            self._draw()
        self.consume_each(given + dropped)
        return given


def random_packets(count: int, seed: int, longest: int = 3000) -> list[bytes]:
    rng = np.random.default_rng(seed)
    return [rng.bytes(size) for size in [1, longest, *rng.integers(1, longest + 1, count - 2)]]


def received(
    form: ob.FrameFormat,
    packets: list[list[bytes]],
    snr_db: float = 15,
    drop_rate: float = 0,
    timeout: float | None = None,
    gap_len: int = GAP_LEN,
) -> tuple[list[list[tuple[dict, bytes]]], list[int]]:
    """Each user's (metadata, data) pairs, and the counts of lost packets."""
    tb, users = gr.top_block(), blocks.streams_to_vector(ITEM, USERS)
    for user, each in enumerate(packets):
        tb.connect(
            ob.uplink_transmitter(form, user, amplitude=1, gap_len=gap_len, packets=each),
            (users, user),
        )
    size = {"num_antennas": ANTENNAS, "num_users": USERS}
    slot_len = form.modulate(np.zeros((0, USERS, form.payload_bits))).shape[1] + gap_len
    held = 10**7 - 10**7 % slot_len  # so that the channel never changes within a frame
    air = ob.mimo_channel(**size, snr_db=snr_db, frame_len=held, frequency_offset=[2e-4, -1e-4])
    radio, split = Radio(drop_rate), blocks.vector_to_streams(ITEM, ANTENNAS)
    join = blocks.streams_to_vector(ITEM, ANTENNAS)
    tb.connect(users, air, radio, split)
    for antenna in range(ANTENNAS):
        tb.connect((split, antenna), (join, antenna))
    receiver = ob.uplink_receiver(num_antennas=ANTENNAS, frame_format=form)
    store = blocks.message_debug()
    tb.connect(join, ob.prq_comparator_bank(**size), receiver)
    tb.msg_connect(receiver, "packets", store, "store")
    ob.run(tb, timeout=timeout)
    by_user: list[list[tuple[dict, bytes]]] = [[] for _ in range(USERS)]
    for number in range(store.num_messages()):
        pdu = store.get_message(number)
        metadata = pmt.to_python(pmt.car(pdu))
        by_user[metadata["user"]].append((metadata, bytes(pmt.u8vector_elements(pmt.cdr(pdu)))))
    return by_user, receiver.packets_lost


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("waveform", choices=WAVEFORMS)
    parser.add_argument("--packets", type=int, default=1000, help="for each user")
    parser.add_argument("--drop", action="store_true", help="drops samples at random")
    given = parser.parse_args()
    form = ob.FrameFormat(USERS, order=16, code_rate=0.5, **WAVEFORMS[given.waveform])
    sent = [random_packets(given.packets, seed) for seed in range(USERS)]
    began, processor = time.perf_counter(), time.process_time()
    arrived, lost = received(form, sent, drop_rate=2e-5 * given.drop)
    seconds, processor = time.perf_counter() - began, time.process_time() - processor
    print(f"{form}: {seconds:.0f} s, and {processor:.0f} s of processor time")
    for user, pairs in enumerate(arrived):
        numbers = [metadata["sequence"] for metadata, _ in pairs]
        wrong = sum(data != sent[user][metadata["sequence"]] for metadata, data in pairs)
        order = "in order" if numbers == sorted(set(numbers)) else "OUT OF ORDER"
        print(f"user {user}: {len(pairs):,} arrived {order}, {wrong} wrong, {lost[user]} lost")


if __name__ == "__main__":
    main()
