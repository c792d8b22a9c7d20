import json
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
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
    ],
)
def test_what_cannot_work_is_refused(flags, said):
    save_capture(np.zeros((400, 2)), np.random.default_rng(0))
    command("detect", "air.npy", *flags).assert_refused(said)
