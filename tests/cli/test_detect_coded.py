import json
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.cli.detect_output import REASON_BITS
from onebitprq.diagnostics.trust import Cause
from onebitprq.formats.frame_format import layout_in
from onebitprq.packets.transmitter import PacketTransmitter
from support import command, normal

FORM = ob.FrameFormat(2, 296, order=4, code_rate=0.5)
FLAGS = ["--sync", "--pilots=preamble", "--users=2", "--frame-len=296", "--order=4"]


def save_capture(sent, rng):
    """(T, K) samples, as 16 antennas quantize them."""
    y = np.pad(sent, ((40, 40), (0, 0))) @ normal(rng, 2, 16)
    np.save("air.npy", ob.quantize(y + normal(rng, *y.shape, variance=0.1)))


def lines_of(path):
    return [json.loads(line) for line in Path(path).read_text().splitlines()]


def test_each_users_good_blocks_are_written_and_a_failed_one_is_flagged():
    rng = np.random.default_rng(0)
    payloads = rng.integers(2, size=(3, 2, FORM.payload_bits))
    sent = FORM.modulate(payloads)
    sent[1, 96:, 1] = rng.choice(ob.qam_points(4), 200)  # no codeword
    sent[2, :, 0] = 0
    save_capture(sent.reshape(-1, 2), rng)
    flags = [*FLAGS, "--code-rate=0.5", "--turbo-rounds=1"]
    done = command("detect", "air.npy", *flags, "--payloads=out", "--frame-log=log.npy", "--json")
    assert done.status == 0, done.err
    assert (done.json["user_blocks"], done.json["user_block_errors"]) == ([2, 3], [0, 1])
    passed = [[True, True], [True, False], [False, True]]
    assert done.json["crc_ok"] == np.load("log.npy")[:, -2:].tolist() == passed
    for user, frames in enumerate([[0, 1], [0, 2]]):
        written = Path(f"out/payloads_{user}.bin").read_bytes()
        assert written == np.packbits(payloads[frames, user]).tobytes()
    assert [x for x in lines_of("out/payloads.jsonl") if not x["crc_ok"]] == [
        {"user": 1, "start": 336, "crc_ok": False, "offset": 26, "length": 0}
    ]
    assert "2 of 3 blocks passed the CRC, and 1 failed" in command("detect", "air.npy", *flags).out


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        (["--code-rate=0.5"], "give --sync"),
        (["--pilots=preamble"], "give --sync"),
        ([*FLAGS, "--payloads=out"], "give --code-rate"),
        (["--sync", "--pilots=preamble", "--frame-len=296"], "give --users"),
        ([*FLAGS, "--code-rate=0.5", "--payloads=air.npy"], "needs the folder"),
        ([*FLAGS, "--samples-per-symbol=2", "--detector=near-ml"], "always decides with ep;"),
    ],
)
def test_what_cannot_work_is_refused(flags, said):
    save_capture(np.zeros((400, 2)), np.random.default_rng(0))
    command("detect", "air.npy", *flags).assert_refused(said)


@pytest.mark.parametrize(
    ("shape", "flags"),
    [
        ({}, ["--max-frequency-offset=0.01"]),
        ({"samples_per_symbol": 2, "rolloff": 0.5}, ["--samples-per-symbol=2", "--rolloff=0.5"]),
    ],
)
def test_packets_are_written_with_their_keys_and_the_lost_are_counted(shape, flags):
    layout = layout_in(ob.FrameFormat(2, 296, order=4, code_rate=0.5, **shape))
    packets = [bytes([number]) * 32 for number in range(3)]  # each fills two frames
    transmitter = PacketTransmitter(layout, 1, 1.0, 20, packets)
    slots = [transmitter.next_slot() for _ in range(6)]
    slots[3][:] = 0
    save_capture(np.outer(slots, [0, 1]), np.random.default_rng(0))
    done = command("detect", "air.npy", *FLAGS, *flags, "--code-rate=0.5", "--packets=out")
    assert "user 1: 2 packets received, 1 lost" in done.out, done.err
    assert "silent" not in done.err
    assert Path("out/packets_1.bin").read_bytes() == packets[0] + packets[2]
    first, last = lines_of("out/packets.jsonl")
    assert {"user": 1, "sequence": 2, "lost": 1, "offset": 32, "length": 32}.items() <= last.items()
    assert last["start"] - first["start"] == pytest.approx(4 * transmitter.slot_len, abs=1)


def test_the_decoder_takes_the_llrs_of_a_detector_of_ones_own():
    Path("mine.py").write_text(
        "import onebitprq as ob\n"
        "def right(r, link, order, soft=False): return ob.llrs(r, link, order)\n"
        "def wrong(r, link, order, soft=False): return ob.llrs(r, link, order)[::-1]\n"
    )
    rng = np.random.default_rng(0)
    save_capture(FORM.modulate(rng.integers(2, size=(2, 2, FORM.payload_bits))).reshape(-1, 2), rng)
    for name, lost in ("right", 0), ("wrong", 4):
        flags = *FLAGS, "--code-rate=0.5", f"--detector=mine.py:{name}", "--json"
        report = command("detect", "air.npy", *flags).json
        assert (report["blocks"], report["block_errors"]) == (4, lost)


def test_a_recordings_rate_gives_the_offset_in_hertz():
    slot = PacketTransmitter(layout_in(FORM), 0, 1.0, 20, [b"hello"]).next_slot()
    slot *= np.exp(2j * np.pi * 1e-3 * np.arange(len(slot)))
    save_capture(np.outer(slot, [1, 0]), np.random.default_rng(0))
    np.load("air.npy").astype(np.complex64).tofile("air.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:num_channels": 16, "core:sample_rate": 1e6}
    metadata = {"global": about | {"core:version": "1.0.0"}, "captures": [], "annotations": []}
    Path("air.sigmf-meta").write_text(json.dumps(metadata))
    done = command("detect", "air.sigmf-meta", *FLAGS, "--code-rate=0.5", "--packets=out", "--json")
    assert done.json["user_packets"] == [1, 0]
    (packet,) = lines_of("out/packets.jsonl")
    assert packet["frequency_offset_hz"] == 1e6 * packet["frequency_offset"]
    assert packet["frequency_offset"] == pytest.approx(1e-3, rel=0.25)


def test_the_frame_logs_bits_never_change():
    names = "NOISY", "SCATTERED", "SILENT", "PHASE_STEP", "LOST_SAMPLES", "CUT_SHORT", "NO_LINK"
    assert [REASON_BITS[Cause[name]] for name in names] == [1, 2, 4, 8, 16, 32, 64]
    assert REASON_BITS.keys() == set(Cause)


PUSCH = "--pusch=num_prbs=4,fft_len=128,mcs=9"


@pytest.mark.parametrize("name", ["air.npy", "air.cf32", "air.sigmf-meta"])
def test_5g_slots_are_decoded(name):
    form, rng = ob.Pusch(2, 4, 128, 9, rntis=[70, 8], first_slot=19), np.random.default_rng(0)
    payloads = rng.integers(2, size=(2, 2, form.payload_bits))
    y = form.modulate(payloads).reshape(-1, 2) @ normal(rng, 2, 16)
    y = (y + normal(rng, *y.shape, variance=0.1)).astype(np.complex64)
    np.save("air.npy", y)
    y.tofile("air.cf32")
    y.tofile("air.sigmf-data")
    about = {"core:datatype": "cf32_le", "core:num_channels": 16, "core:version": "1.0.0"}
    metadata = {"global": about, "captures": [], "annotations": []}
    Path("air.sigmf-meta").write_text(json.dumps(metadata))
    flags = [f"{PUSCH},rntis=70,8,first-slot=19", "--users=2", "--antennas=16", "--adc-bits=1"]
    done = command("detect", name, *flags, "--payloads=out", "--frame-log=log.npy", "--json")
    assert (done.status, done.err) == (0, "")
    assert done.json["starts"] == [0, form.frame_len]
    assert np.load("log.npy")[:, -2:].all()
    assert Path("out/payloads_1.bin").read_bytes() == np.packbits(payloads[:, 1]).tobytes()


@pytest.mark.parametrize(
    ("flags", "said"),
    [
        ([PUSCH], "give --users"),
        ([PUSCH, "--users=2", "--order=4"], "leave out --order"),
        ([f"{PUSCH},layers=2", "--users=2"], "pusch has layers"),
        ([f"{PUSCH},mcs_table=3", "--users=2"], "mcs_table is 3"),
        (["--pusch=mcs=9"], "lacks num_prbs and fft_len"),
        (["--pusch=12"], "give names and values"),
    ],
)
def test_wrong_5g_slots_are_refused(flags, said):
    command("detect", "air.npy", *flags).assert_refused(said)
