import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from array_files import SAVERS, save
from onebitprq.files.channel_sets import load_channels
from support import command, normal

VECTORS = normal(np.random.default_rng(0), 40, 16)
UNIT = VECTORS / np.sqrt(np.mean(abs(VECTORS) ** 2, axis=1, keepdims=True))
VARIANTS = {
    "clean": VECTORS,
    "transposed": VECTORS.T,
    "single": VECTORS.astype(np.complex64),
    "big-endian": VECTORS.astype(">c16"),
    "path loss": VECTORS * 1e-30,
    "spare axis": VECTORS[:, None],
}


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_way_of_saving_gives_the_same_channels(kind, variant):
    path = save(kind, gains=VARIANTS[variant], location=np.ones((3, 16)))
    np.testing.assert_allclose(load_channels(path, 16, 2).draws, UNIT, atol=1e-6)


def test_rows_of_nan_are_skipped_and_counted():
    padded = np.insert(VECTORS, [3, 40, 40], np.nan, axis=0)
    with pytest.warns(UserWarning, match="skipped 3 rows"):
        np.testing.assert_allclose(load_channels(padded, 16, 2).draws, UNIT, atol=1e-6)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
def test_whole_matrices_in_any_axis_order(axes):
    stored = VECTORS.reshape(20, 2, 16).transpose(axes)
    wanted = UNIT.reshape(20, 2, 16).transpose(0, 2, 1)
    np.testing.assert_allclose(load_channels(stored, 16, 2).draws, wanted, atol=1e-6)


def test_an_ambiguous_file_names_the_flag_that_settles_it():
    run = ("run", "--antennas", 16, "--users", 2, "--frames", 3, "--json", "--channel")
    path = save("npz", a=VECTORS[:16], b=VECTORS)
    command(*run, path).assert_refused("--channel-var", "a (16, 16)")
    command(*run, path, "--channel-var", "a").assert_refused("--channel-axes da or ad")
    assert command(*run, path, "--channel-var", "a", "--channel-axes", "da").json["bits"] == 2400


@pytest.mark.parametrize("kind", SAVERS)
def test_a_truncated_file_is_refused(kind):
    path = save(kind, H=VECTORS)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ob.InputError, match="truncated or damaged"):
        load_channels(path, 16, 2)


def test_an_absurd_size_is_refused_before_it_is_read():
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 16)}
    np.lib.format.write_array_header_1_0(header, fields)
    Path("huge.npy").write_bytes(header.getvalue())
    with pytest.raises(ob.InputError, match="declares more than"):
        load_channels("huge.npy", 16, 2)


def test_nothing_is_unpickled():
    np.save("objects.npy", np.array([{"H": VECTORS}]))
    Path("pickle.npy").write_bytes(pickle.dumps(VECTORS))
    for path, message in (("objects.npy", "never loaded"), ("pickle.npy", "not a .npy")):
        with pytest.raises(ob.InputError, match=message):
            load_channels(path, 16, 2)
