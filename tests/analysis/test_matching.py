import numpy as np

from onebitprq.link.qam import qam_of
from onebitprq.receivers.interface import ReceivedFrame
from onebitprq.receivers.scorer import Scorer, SentFrame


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
