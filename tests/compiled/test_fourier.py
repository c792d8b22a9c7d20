import numpy as np
import pytest

from support import normal

numba = pytest.importorskip("numba")


def test_the_tile_transform_is_numpys_at_any_length():
    from onebitprq.compiled.fourier import new_fourier, transform

    @numba.njit
    def transformed(rows):
        fourier = new_fourier(len(rows) // 2)
        for i in range(len(rows)):
            for lane in range(rows.shape[1]):
                fourier.values[i, lane] = rows[i, lane]
        first = transform(fourier)
        return fourier.values[first : first + len(rows), : rows.shape[1]]

    rng = np.random.default_rng(0)
    for length in (*range(2, 37), 97, 128, 360, 1536, 2048):
        x = normal(rng, length, 5)
        found = transformed(np.stack([x.real, x.imag], axis=1).reshape(-1, 5))
        error = found[::2] + 1j * found[1::2] - np.fft.fft(x, axis=0)
        assert np.abs(error).max() < 1e-5 * np.sqrt(length), length
