import numpy as np

from onebitprq.link.qam import qam_of


def test_frames_are_paired_by_their_exact_start():
    qam = qam_of(16)
    matcher, data = FrameMatcher(qam), qam.points[np.zeros((3, 2), int)]
    for start in (0, 10, 20, 30):
        matcher.add_sent(start, start + 10, data)
    matcher.add_found(0, qam.points[np.full((3, 2), 7)], False)
    matcher.add_found(11, data, True)
    matcher.add_found(20, data, True)
    matcher.add_found(26, data, False)
    early, late = list(matcher.verdicts(searched=0)), list(matcher.verdicts())
    assert len(early) == 2
    assert [(x.wrong.sum(), x.missed, x.false, x.untrusted) for x in early + late] == [
        (18, False, 0, True),
        (12, True, 1, False),
        (0, False, 1, False),
        (12, True, 0, False),
    ]
