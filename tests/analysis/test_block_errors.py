"""What counts as a lost block, and the interval of their rate."""

import numpy as np
import pytest

from onebitprq.analysis.interval import FrameSums, bler_interval
from onebitprq.link.qam import qam_of
from onebitprq.receivers.interface import ReceivedFrame
from onebitprq.receivers.scorer import SentFrame, score


def test_a_block_is_lost_by_its_crc_or_by_its_payload():
    qam, payloads = qam_of(4), np.zeros((3, 8), np.uint8)
    symbols, decoded = qam.points[np.zeros((5, 3), int)], payloads.copy()
    decoded[2, :2] = 1
    flags = np.array([True, False, True])
    received = ReceivedFrame(start=0, symbols=symbols, payloads=decoded, crc_ok=flags)
    got = score(qam, SentFrame(0, 5, symbols, payloads), received)
    assert got.lost_blocks.tolist() == [False, True, True]
    assert got.payload_errors.tolist() == [0, 0, 2]


@pytest.mark.parametrize("bler", [0.01, 0.1, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("together", [1, 8])
def test_the_interval_covers_whether_or_not_blocks_fail_together(bler, together):
    runs = together * np.random.default_rng(0).binomial(8 // together, bler, (400, 50))
    ends = np.array([bler_interval(FrameSums.of_equal_frames(x, 8)) for x in runs.tolist()])
    assert np.mean((ends[:, 0] <= bler) & (bler <= ends[:, 1])) > 0.93
    assert np.mean(ends[:, 1] - ends[:, 0]) < 0.36
