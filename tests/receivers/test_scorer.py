import numpy as np

from onebitprq.link.qam import qam_of
from onebitprq.receivers.interface import ReceivedFrame
from onebitprq.receivers.scorer import Scorer, SentFrame, score


def test_frames_are_paired_by_their_exact_start():
    qam = qam_of(16)
    scorer, data = Scorer(qam), qam.points[np.zeros((3, 2), int)]
    for start in (0, 10, 20, 30):
        scorer.add_sent(SentFrame(start, start + 10, data))
    wrong = qam.points[np.full((3, 2), 7)]
    found = [(0, wrong, False), (11, data, True), (20, data, True), (26, data, False)]
    for start, symbols, trusted in found:
        scorer.add_received(ReceivedFrame(start=start, symbols=symbols, trusted=trusted))
    early, late = list(scorer.scores(searched=0)), list(scorer.scores())
    assert len(early) == 2
    assert list(early[0].figures) == ["missed_frames", "false_frames", "untrusted_frames"]
    assert [(x.wrong.sum(), *x.figures.values()) for x in early + late] == [
        (18, False, 0, True),
        (12, True, 1, False),
        (0, False, 1, False),
        (12, True, 0, False),
    ]


def test_a_block_is_lost_by_its_crc_or_by_its_payload():
    qam, payloads = qam_of(4), np.zeros((3, 8), np.uint8)
    symbols, decoded = qam.points[np.zeros((5, 3), int)], payloads.copy()
    decoded[2, :2] = 1
    flags = np.array([True, False, True])
    received = ReceivedFrame(start=0, symbols=symbols, payloads=decoded, crc_ok=flags)
    got = score(qam, SentFrame(0, 5, symbols, payloads), received)
    assert got.lost_blocks.tolist() == [False, True, True]
    assert got.payload_errors.tolist() == [0, 0, 2]
