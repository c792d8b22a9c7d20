#!/usr/bin/env python3
"""Measures the packet receiver against yardsticks, in processor time. Run it on an idle machine."""

import argparse
import functools
import time
import warnings
from collections.abc import Callable
from typing import Any

import numpy as np
import pmt
import psutil

import onebitprq as ob
from air import gaussian, through
from gnuradio import blocks, digital, gr
from onebitprq.coding.kernels import decoder
from onebitprq.coding.ldpc import Ldpc
from onebitprq.support import blas
from workload import Job, Timing, sgemm_job, side_by_side

ANTENNAS, SNR_DB, ROUNDS = 8, 10, 5
FRAMES = 400  # the first six start cold, and take three times as long
GRID = ob.Ofdm(
    64, 16, [k for k in range(-26, 27) if abs(k) not in (0, 7, 21)], [-21, -7, 7, 21], [1, 1, 1, -1]
)
FORMATS = {
    "OFDM": ob.FrameFormat(2, 24 * 80, 4, ofdm=GRID, code_rate=0.5),
    "pulses": ob.FrameFormat(2, 1000, 4, code_rate=0.5, samples_per_symbol=2),
    "symbol rate": ob.FrameFormat(2, 1000, 4, code_rate=0.5),
}


def job(call: Callable[[], object], work: float) -> Job:
    def timed() -> Timing:
        began = time.process_time()
        call()
        return Timing(work / (time.process_time() - began))

    call()  # compiles
    return timed


def frames_of(
    form: ob.FrameFormat, antennas: int, count: int, offset: float
) -> tuple[np.ndarray, list[np.ndarray]]:
    """The signs of frames back to back, and the channel of each."""
    rng, taps = np.random.default_rng(0), 4 if form.ofdm else 1
    x = form.modulate(rng.integers(2, size=(count, form.num_users, form.payload_bits)))
    offsets = offset * rng.uniform(0.99, 1.01, form.num_users)
    x *= np.exp(2j * np.pi * np.arange(x[..., 0].size).reshape(count, -1, 1) * offsets)
    channels = [gaussian(rng, taps, antennas, form.num_users, variance=1 / taps) for _ in x]
    y = np.concatenate(list(map(through, channels, x)))
    return ob.quantize(y + gaussian(rng, *y.shape, variance=10 ** (-SNR_DB / 10))), channels


def stock_ofdm_job() -> Job:
    """GNU Radio's own receiver, on packets of QPSK from its own transmitter."""
    tb, sink = gr.top_block(), blocks.vector_sink_c()
    cut = blocks.stream_to_tagged_stream(1, 1, 248, "packet_length")
    tb.connect(blocks.vector_source_b([7] * 248 * 200), cut, digital.ofdm_tx(bps_payload=2), sink)
    tb.run()
    sent = np.array(sink.data())
    source = blocks.vector_source_c((sent + gaussian(np.random.default_rng(0), len(sent))).tolist())

    def run() -> None:
        tb, received = gr.top_block(), blocks.vector_sink_b()
        source.rewind()
        tb.connect(source, digital.ofdm_rx(bps_payload=2), received)
        tb.run()
        assert len(received.data()) > 248 * 150

    return job(run, len(sent))


def receiver_graph(form: ob.FrameFormat, *before: Any) -> tuple[Any, Any]:
    tb, receiver = gr.top_block(), ob.uplink_receiver(num_antennas=ANTENNAS, frame_format=form)
    tb.connect(*before, receiver, blocks.null_sink(gr.sizeof_gr_complex * form.num_users))
    return tb, receiver


def receivers() -> None:
    stock = stock_ofdm_job()
    noise = ob.quantize(gaussian(np.random.default_rng(0), 2**18, ANTENNAS))
    for name, form in FORMATS.items():
        r, _ = frames_of(form, ANTENNAS, FRAMES, 0.01)
        source = blocks.vector_source_c(r.ravel().tolist(), False, ANTENNAS)

        def flowgraph(form: ob.FrameFormat = form, source: Any = source) -> None:
            source.rewind()
            ob.run(receiver_graph(form, source)[0])

        receive = functools.partial(ob.receive, frame_format=form)
        jobs = {"stock": stock, "frames": job(functools.partial(receive, r), len(r))}
        jobs["noise"] = job(functools.partial(receive, noise), len(noise))
        jobs["flowgraph"] = job(flowgraph, len(r))
        yardstick, frames, in_noise, block = side_by_side(jobs, ROUNDS).values()
        crc_ok = receive(r).crc_ok
        assert crc_ok is not None
        lost = FRAMES * form.num_users - crc_ok.sum()
        print(
            f"{name}: {frames.rate:,.0f} samples/s, and ofdm_rx {yardstick.rate:,.0f}; times N "
            f"over ofdm_rx, {ANTENNAS * frames.over(yardstick):.2f}, and in noise "
            f"{ANTENNAS * in_noise.over(yardstick):.1f}; the block has {block.over(frames):.0%} of "
            f"the rate; {lost} of {FRAMES * form.num_users} blocks lost"
        )


def ldpc() -> None:
    code, rng = Ldpc.lifted(1, 384, 24), np.random.default_rng(0)
    noise = rng.standard_normal((50, code.length), np.float32)  # so that no block stops early
    decoder.ENTRY.load()
    jobs = {"sgemm": sgemm_job, "ldpc": job(lambda: decoder.run(code, noise.copy(), 10), 50 * 8448)}
    with blas.single_threaded_blas():
        sgemm, bits = side_by_side(jobs, ROUNDS).values()
    print(
        f"LDPC: {bits.rate / 1e6:.1f} Mbit/s, or {sgemm.over(bits) / 1e3:.1f} kFLOP a bit of SGEMM "
        f"at {sgemm.rate / 1e9:.0f} GFLOP/s"
    )


def coded_sweep() -> None:
    settings = {"antennas": 64, "snr": 10, "fft_len": 128, "taps": 4, "frames": 60, "jobs": 1}
    jobs = {
        name: job(functools.partial(ob.sweep, settings | more), 1)
        for name, more in {"plain": {}, "coded": {"code_rate": 0.5}}.items()
    }
    plain, coded = side_by_side(jobs, ROUNDS).values()
    print(f"A coded sweep has {coded.over(plain):.0%} of an uncoded one's rate")


def pusch() -> None:
    form, count = ob.Pusch(4, 12, 256, 20), 16
    r, _ = frames_of(form, 64, count, 2e-5)
    plain, channels = frames_of(ob.FrameFormat(4, 14 * 274, 64, 548, form.ofdm), 64, count, 0)
    data = np.ascontiguousarray(plain.reshape(count, -1, 64)[:, 548:])
    links = [ob.LinkState(each, None, 10 ** (-SNR_DB / 10)) for each in channels]
    jobs = {"ep": job(lambda: ob.llrs(data, links, 64, ofdm=form.ofdm), count)}
    jobs["receive"] = job(lambda: ob.receive(r, frame_format=form), count)
    one_pass, receiver = side_by_side(jobs, 3).values()
    print(
        f"A PUSCH slot takes {1e3 / receiver.rate:.0f} ms, which is {one_pass.over(receiver):.1f} "
        "times one pass of ep with the true channel"
    )
    wide = ob.Pusch(4, 51, 1024, 20)
    r, _ = frames_of(wide, 64, 8, 5e-6)
    rate = job(lambda: ob.receive(r, frame_format=wide), 8)().rate
    print(
        f"At 20 MHz a slot takes {1e3 / rate:.0f} ms, so real time needs {2000 / rate:,.0f} cores"
    )


class _Latencies(gr.basic_block):
    """The delay of each frame's message, after the time at which its last sample was due."""

    def __init__(self, frame_len: int, rate: float) -> None:
        super().__init__("latencies", None, None)
        self.late: list[float] = []
        self.began = time.perf_counter()
        self._frame_len, self._rate = frame_len, rate
        self.message_port_register_in(pmt.intern("in"))
        self.set_msg_handler(pmt.intern("in"), self.take)

    def take(self, message: Any) -> None:
        due = (pmt.to_python(message)["start"] + self._frame_len) / self._rate
        self.late.append(time.perf_counter() - self.began - due)


def live(rate: float, seconds: float) -> None:
    form = FORMATS["OFDM"]
    r, _ = frames_of(form, ANTENNAS, 100, 0.01)
    ob.receive(r, frame_format=form)
    size = gr.sizeof_gr_complex * ANTENNAS
    source = blocks.vector_source_c(r.ravel().tolist(), True, ANTENNAS)
    tb, receiver = receiver_graph(form, source, blocks.throttle(size, rate))
    watch = _Latencies(form.frame_len, rate)
    tb.msg_connect(receiver, "frames", watch, "in")
    tb.start()
    memory = []
    for _half in range(2):
        time.sleep(seconds / 2)
        memory.append(psutil.Process().memory_info().rss / 2**20)
    taken = len(watch.late) * form.frame_len / seconds
    tb.stop()
    tb.wait()
    print(
        f"Offered {rate:,.0f} samples/s, it took {taken:,.0f}; its last hundred frames left "
        f"{1e3 * np.median(watch.late[-100:]):.0f} ms after their ends; its memory was "
        f"{memory[0]:.0f} MB half way, and {memory[1]:.0f} MB at the end"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=2e5, help="samples a second, for live")
    parser.add_argument("--seconds", type=float, default=60, help="for live")
    parser.add_argument("names", nargs="*", help="of receivers, ldpc, coded_sweep, pusch and live")
    given = parser.parse_args()
    sections: dict[str, Callable[[], None]] = {
        x.__name__: x for x in (receivers, ldpc, coded_sweep, pusch)
    }
    sections["live"] = functools.partial(live, given.rate, given.seconds)
    if unknown := set(given.names) - set(sections):
        parser.error(f"{unknown.pop()!r} is no section; use {', '.join(sections)}")
    warnings.simplefilter("ignore", ob.Diagnostic)
    for name in given.names or sections:
        sections[name]()


if __name__ == "__main__":
    main()
