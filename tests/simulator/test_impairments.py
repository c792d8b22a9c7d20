import numpy as np
import pytest

import onebitprq as ob
from onebitprq.simulator.uplink import Frame, Uplink


def test_gaps_are_random_with_the_stated_mean_and_range():
    uplink = Uplink.rayleigh(2, 1, 16, 30, idle_len=5)
    gaps = np.diff([uplink.start_of(index) for index in range(2000)]) - 30
    assert set(gaps) == set(range(11))
    assert gaps.mean() == pytest.approx(5, abs=0.01)


def test_one_number_bounds_offsets_that_the_seed_draws():
    offsets = [
        Uplink.rayleigh(2, 64, 16, 100, seed=seed, frequency_offset=1e-3).offsets
        for seed in (0, 0, 1)
    ]
    assert 0.8e-3 < -offsets[0].min() <= 1e-3
    assert 0.8e-3 < offsets[0].max() <= 1e-3
    assert np.array_equal(offsets[0], offsets[1])
    assert not np.any(offsets[0] == offsets[2])


def test_gains_scale_the_same_fading():
    plain, gained = (
        Frame(Uplink.rayleigh(8, 2, 16, 100, user_gains_db=x), 3).csi for x in (None, [20, -20])
    )
    np.testing.assert_allclose(gained, plain * [10, 0.1], rtol=1e-6)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("user_gains_db", [0, 1, 2]),
        ("user_gains_db", 6),
        ("user_gains_db", [0, np.nan]),
        ("frequency_offset", 1000),
        ("frequency_offset", -1e-3),
        ("frequency_offset", [1e-3]),
        ("frequency_offset", "fast"),
        ("idle_len", -1),
    ],
)
def test_bad_impairments_are_named(name, value):
    with pytest.raises(ob.InputError, match=name):
        Uplink.rayleigh(4, 2, 16, 100, **{name: value})
