"""The interval of the block error rate."""

import numpy as np
import pytest

from onebitprq.analysis.interval import FrameSums, bler_interval


@pytest.mark.parametrize("bler", [0.01, 0.1, 0.5, 0.9, 0.99])
@pytest.mark.parametrize("together", [1, 8])
def test_the_interval_covers_whether_or_not_blocks_fail_together(bler, together):
    runs = together * np.random.default_rng(0).binomial(8 // together, bler, (400, 50))
    ends = np.array([bler_interval(FrameSums.of_equal_frames(x, 8)) for x in runs.tolist()])
    assert np.mean((ends[:, 0] <= bler) & (bler <= ends[:, 1])) > 0.93
    assert np.mean(ends[:, 1] - ends[:, 0]) < 0.36
