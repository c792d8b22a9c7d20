import numpy as np
import pytest

import onebitprq as ob
from array_files import save_netcdf
from onebitprq.diagnostics import FileAssumption
from onebitprq.files.channel_sets import load_channels
from support import normal

GRID = ob.Ofdm(64, 16)
TAPS = normal(np.random.default_rng(0), 20, 1, 32, 2, 1, 14, 4)  # in Sionna's order
TONES = np.fft.fft(TAPS, 64)


def loaded(values, **keywords):
    return load_channels(values, 32, 2, power_control=True, ofdm=GRID, **keywords).draws


def test_sionnas_equal_taps_are_read_with_a_warning():
    with pytest.warns(FileAssumption, match="even power"):
        taps = loaded(TAPS)
    assert taps.shape == (280, 4, 32, 2)
    np.testing.assert_array_equal(taps, loaded(TAPS, axes="ddauudt"))


@pytest.mark.parametrize(
    ("values", "axes"), [(TONES, None), (TONES[..., :12], None), (TONES[..., 0, :], "daut")]
)
def test_tones_are_not_taken_for_taps(values, axes):
    with pytest.raises(ob.InputError, match="inverse FFT"):
        loaded(values, axes=axes)


def test_a_few_tones_that_are_stated_to_be_taps_give_a_warning():
    with pytest.warns(FileAssumption, match="inverse FFT"):
        loaded(TONES[..., :12], axes="ddauudt")


def test_an_axis_that_is_named_for_tones():
    h = TONES[:, 0, :, :, 0, 0]
    path = save_netcdf("4", ("draw", "antenna", "user", "subcarrier"), {}, H_re=h.real, H_im=h.imag)
    with pytest.raises(ob.InputError, match="'subcarrier' holds tones"):
        loaded(path)
