import tracemalloc

import h5py
import numpy as np
import pytest

import onebitprq as ob
from array_files import save, warned
from onebitprq.diagnostics import Fallback, prefixes
from onebitprq.files import lazy_arrays, outputs
from onebitprq.files.containers import numpy_files
from onebitprq.files.lazy_arrays import LazyArray, RowReader
from onebitprq.receivers import known_link
from support import bits_of, burst, command

R, LINK, SENT = burst(antennas=30, vectors=1000)
BITS = R.view(np.float32) > 0


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(known_link, "_BATCH_SAMPLES", 4001)
    monkeypatch.setattr(lazy_arrays, "BLOCK_VALUES", 4001)
    monkeypatch.setattr(numpy_files, "_SLAB_BYTES", 400_000)
    monkeypatch.setattr(prefixes, "_MOST_ROWS", 500)


def as_hdf5(name, values):
    with h5py.File(name, "w") as file:
        file["r"] = values


def as_raw(name, values):
    values.tofile(name)


FORMS = {
    "npy": ("r.npy", np.save, R, 0, []),
    "Fortran npy": ("r.npy", lambda name, x: np.save(name, np.asfortranarray(x)), R, 0, []),
    "time last": ("r.npy", np.save, np.ascontiguousarray(R.T), 1, []),
    "I and Q first": ("r.npy", np.save, np.stack([R.real, R.imag]), 1, []),
    "interleaved": ("r.h5", as_hdf5, BITS.T.astype("u1"), 1, ["--iq", "interleaved"]),
    "raw": ("r.cf32", as_raw, R, 0, []),
    "raw, time last": ("r.cf32", as_raw, R.T, 1, ["--samples-axes", "at"]),
    "packed": ("r.bin", as_raw, np.packbits(BITS), 0, ["--iq", "packed"]),
    "packed rows": ("r.npy", np.save, np.packbits(BITS, 1), 0, ["--iq", "packed"]),
}


@pytest.mark.parametrize("form", FORMS)
def test_memory_is_flat_and_the_bits_are_right(form):
    name, write, values, time, flags = FORMS[form]
    link = save("npz", csi=LINK.csi, tau=LINK.thresholds)
    flags = [*flags, "--csi", link, "--thresholds", link, "--snr", 30, "--sent", "sent.npy"]
    wanted, peaks = bits_of(ob.detect(R, LINK, 16, "zf"), 16), []
    for copies in (1, 2, 12):  # the first run loads what is needed
        write(name, np.concatenate([values] * copies, time))
        np.save("sent.npy", np.tile(SENT, (copies, 1)))
        tracemalloc.start()
        report = command(
            "detect", name, *flags, "--detector", "zf", "--out", "o.npz", "--json"
        ).json
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
        np.testing.assert_array_equal(np.load("o.npz")["bits"], np.tile(wanted, (copies, 1)))
        assert report["bit_errors"] == copies * np.sum(wanted != bits_of(SENT, 16))
    assert peaks[2] - peaks[1] < 2 * R.nbytes


@pytest.mark.parametrize("seed", range(20))
def test_lazy_steps_match_numpy(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    monkeypatch.setattr(lazy_arrays, "BLOCK_VALUES", int(rng.integers(5, 80)))
    values, axes = rng.normal(size=rng.integers(4, 9, 3)), rng.permutation(3)
    kept = [rng.permutation(n) >= rng.integers(3) for n in values.shape]
    padded = np.full(values.shape, np.nan)
    padded[np.ix_(*kept)] = values[np.ix_(*kept)]
    lazy = LazyArray.holding(padded.ravel()).reshaped(values.shape).without_nan_rows()
    rows = RowReader(lazy.arranged("fta", "".join("fta"[x] for x in axes)))
    wanted = values[np.ix_(*kept)].transpose(axes).reshape(len(rows), -1)
    for start, stop in np.sort(rng.integers(0, len(rows) + 2, (9, 2))):
        np.testing.assert_array_equal(rows[start:stop], wanted[start:stop])


def test_a_bad_value_late_in_the_file_is_refused():
    r = R.copy()
    r[-1, 3] = 0.5 + 1j
    path = save("h5", r=r, csi=LINK.csi, tau=LINK.thresholds, snr_db=30, order=16)
    command("detect", path).assert_refused("holds 0.5")


def test_a_large_mat_output_is_announced_or_refused(monkeypatch):
    path = save("npz", r=R, csi=LINK.csi, tau=LINK.thresholds, snr_db=30, order=16)
    monkeypatch.setattr(outputs, "_LARGE_MAT_BYTES", 100)
    assert warned(Fallback, path, "--out", "o.mat") == [{"bytes": 3 * 1000 * 8}]
    monkeypatch.setattr(outputs, "_MOST_MAT_BYTES", 100)
    command("detect", path, "--out", "o.mat").assert_refused(".npy")
