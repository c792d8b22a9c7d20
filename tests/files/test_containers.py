import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io, sparse

import onebitprq as ob
from array_files import SAVERS, save, save_netcdf
from onebitprq.diagnostics import DamagedFile, FileAssumption
from onebitprq.files.containers.tree import named, variables_in
from support import normal

A = normal(np.random.default_rng(0), 5, 3)
TABLE = [[0.5 - 1j, 2], [0.3 + 4j, -5j]]


def read(path, name="array"):
    return named(variables_in(path), name).read()


def cell(*items, shape=(1, -1)):
    cells = np.empty(len(items), object)
    for place, item in enumerate(items):
        cells[place] = item
    return cells.reshape(shape)


@pytest.mark.parametrize("kind", SAVERS)
def test_a_range_along_either_axis(kind):
    [variable] = variables_in(save(kind, a=A)).values()
    assert variable.shape == (5, 3)
    np.testing.assert_array_equal(variable.read_box(np.s_[1:4, :]), A[1:4])
    np.testing.assert_array_equal(variable.read_box(np.s_[:, 2:]), A[:, 2:])


@pytest.mark.parametrize("kind", ["npy", "h5", "73.mat", "cf64"])
def test_a_range_of_an_array_too_large_to_read_whole(kind, monkeypatch):
    A.tofile("saved.cf64")
    [variable] = variables_in("saved.cf64" if kind == "cf64" else save(kind, a=A)).values()
    monkeypatch.setattr("onebitprq.support.limits.MAX_ARRAY_BYTES", 100)
    box = np.s_[3:5, :][: len(variable.shape)]
    np.testing.assert_array_equal(variable.read_box(box), A.reshape(variable.shape)[box])
    with pytest.raises(ob.InputError, match="declares more than"):
        variable.read()


@pytest.mark.parametrize("kind", ["npy", "h5"])
@pytest.mark.parametrize("names", ["re,im", "Real,Imag", "I,Q"])
def test_records_of_two_parts_are_complex(kind, names):
    path = save(kind, array=np.rec.fromarrays([A.real, A.imag], names=names))
    np.testing.assert_array_equal(read(path), A)


@pytest.mark.parametrize("names", [("H_real", "H_imag"), ("H_I", "H_Q"), ("H/re", "H/im")])
def test_two_variables_of_parts_are_one(names):
    path = save("h5", **dict(zip(names, (A.real, A.imag), strict=True)))
    assert list(variables_in(path)) == ["H"]
    np.testing.assert_array_equal(read(path, "H"), A)
    np.testing.assert_array_equal(read(path, names[1]), A.imag)


def test_a_matlab_object_does_not_hide_the_arrays():
    def element(kind, data):
        return struct.pack("<II", kind, len(data)) + data + bytes(-len(data) % 8)

    stored = save("mat", a=A).read_bytes()
    words = b"".join(element(1, word) for word in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + words + stored[128:])
    Path("both.mat").write_bytes(stored[:128] + opaque + stored[128:])
    np.testing.assert_array_equal(read("both.mat", "a"), A)


@pytest.mark.parametrize("kind", ["mat", "73.mat"])
def test_structs_and_cells(kind):
    grid = cell(*(A * n for n in range(6)), shape=(2, 3))
    path = save(kind, s={"inner": {"a": A}}, grid=grid, ragged=cell(A, A[:2]))
    np.testing.assert_array_equal(read(path, "s.inner.a"), A)
    np.testing.assert_array_equal(read(path, "s/inner/a"), A)
    np.testing.assert_array_equal(read(path, "grid"), np.arange(6).reshape(2, 3, 1, 1) * A)
    np.testing.assert_array_equal(read(path, "grid{2}"), 3 * A)  # MATLAB counts down columns
    np.testing.assert_array_equal(read(path, "ragged{2}"), A[:2])


def test_a_struct_array_gives_one_array_for_each_field():
    frames = np.array([(A, "one"), (2 * A, "two")], [("a", object), ("note", object)])
    io.savemat("f.mat", {"frames": frames, "thin": sparse.eye(3)}, do_compression=True)
    np.testing.assert_array_equal(read("f.mat", "frames.a"), [A, 2 * A])
    with pytest.raises(ob.InputError, match="never loaded"):
        read("f.mat", "thin")


def test_hdf5_links_and_loops_are_not_followed():
    save("h5", "other", b=A)
    with h5py.File(save("h5", **{"g/a": A}), "r+") as file:
        file["outside"], file["g/again"] = h5py.ExternalLink("other.h5", "b"), file["g"]
    assert [name for name, each in variables_in("saved.h5").items() if each.reader] == ["g/a"]


@pytest.mark.parametrize("version", ["classic", "4"])
def test_netcdf_fill_values_and_scales(version):
    coding = {"_FillValue": np.int16(-99), "scale_factor": 0.5, "add_offset": 1.0}
    path = save_netcdf(version, ("x",), coding, a=np.array([2, -99, 5], np.int16))
    assert list(variables_in(path)) == ["a"]
    np.testing.assert_array_equal(read(path, "a"), [2, np.nan, 3.5])


OCTAVE = """# Created by Octave 8.4.0
# name: s
# type: scalar struct
# ndims: 2
 1 1
# length: 2
# name: note
# type: string
# elements: 1
# length: 2
hi

# name: c
# type: cell
# rows: 1
# columns: 2
# name: <cell-element>
# type: complex scalar
(1,-2)

# name: <cell-element>
# type: scalar
NA

# name: cube
# type: int8 matrix
# ndims: 3
 2 1 2
  1
  2
  3
  4

# name: m
# type: global float complex matrix
# rows: 2
# columns: 2
 (1,2) (3,4)
 (5,6) (7,-8e-1)
"""


@pytest.mark.parametrize("newline", ["\n", "\r\n"])
def test_octaves_text(newline):
    Path("o.mat").write_text(OCTAVE, newline=newline)
    np.testing.assert_array_equal(read("o.mat", "s.c"), [1 - 2j, np.nan])
    np.testing.assert_array_equal(read("o.mat", "cube"), [[[1, 3]], [[2, 4]]])
    np.testing.assert_array_equal(read("o.mat", "m"), [[1 + 2j, 3 + 4j], [5 + 6j, 7 - 0.8j]])


@pytest.mark.parametrize(
    "stored",
    [
        b"0.5-1i,2\n3e-1+4i,-5i\n",
        b" (0.5-1j) (2+0j)\n (0.3+4j) (0-5j)\n",
        b"0.5 - 1i  2 + 0i\n0.3 + 4i  0 - 5i\n",
        b"\xef\xbb\xbfuser 1;user 2\r\n0,5-1i;2\r\n0,3+4i;-5i\r\n\r\n",
        b",0,1\n0,(0.5-1j),(2+0j)\n1,(0.3+4j),-5j\n",
        b"Channel,,\n,,\n,a,b\n7,0.5-1i,2\n9,0.3+4i,-5i\n",
        '# H\n"0.5-1i"\t2\n0.3+4i\t-5i'.encode("utf-16"),
    ],
)
def test_tables_as_programs_write_them(stored):
    Path("t.csv").write_bytes(stored)
    np.testing.assert_array_equal(read("t.csv"), TABLE)


@pytest.mark.parametrize(
    "stored",
    [
        b"1,2\n0.5-1i,2\n0.3+4i,-5i\n",
        b"antenna,u0,u1\n0,(0.5-1j),(2+0j)\n1,(0.3+4j),-5j\n",
        b"antenna,0,1\nrx a,(0.5-1j),(2+0j)\nrx b,(0.3+4j),-5j\n",
        b'"V1" "V2"\n"1" 0.5-1i 2+0i\n"2" 0.3+4i 0-5i\n',
        b"0,1\n(0.5-1j),(2+0j)\n(0.3+4j),-5j\n",
    ],
)
def test_a_tables_few_numbered_labels_are_skipped_with_a_warning(stored):
    Path("t.csv").write_bytes(stored)
    with pytest.warns(FileAssumption, match="taken for labels"):
        np.testing.assert_array_equal(read("t.csv"), TABLE)


@pytest.mark.parametrize(
    ("name", "stored", "words"),
    [
        ("a.mat", b"Octave-1-L\0", "Octave's own binary format; write it with save -v7"),
        ("a.mat", OCTAVE[:-12].encode(), "truncated or damaged"),
        ("a.mat", b"version https://git-lfs.github.com/spec/v1\n", "git lfs pull"),
        ("a.nc", b"CDF\x05", "nccopy"),
        ("a.csv", b"(1),(1)\n1,1\n", r"line 1 holds '\(1\)'; write a number, such as -1"),
        ("a.csv", b'"(1,2)","(3,4)"\n', r"line 1 holds '\(1,2\)'"),
        ("a.csv", b"1,2\n3\n4,5\n", "line 2 has 1 values"),
        ("a.csv", b'0.5,"1,200"\n', "a comma in '1,200'"),
        ("a.csv", b"1,2\n3,x\n", "line 2 holds 'x'"),
    ],
)
def test_what_cannot_be_read_is_named(name, stored, words):
    Path(name).write_bytes(stored)
    with pytest.raises(ob.InputError, match=words):
        variables_in(name)


@pytest.mark.parametrize("missing", ["", "#N/A", "#DIV/0!", "NA", "NaN"])
@pytest.mark.parametrize("place", [0, 1, 2])
def test_a_missing_row_keeps_its_place(missing, place):
    lines = ["1i,2", "3,4i"]
    lines.insert(place, f"{missing},{missing}")
    Path("t.csv").write_text("\n".join(["# a comment", "a,b", *lines]))
    np.testing.assert_array_equal(read("t.csv"), np.insert([[1j, 2], [3, 4j]], place, np.nan, 0))


def test_an_empty_column_counts_only_if_it_is_named():
    Path("t.csv").write_text("a,b,c,\n1i,,2,\n")
    np.testing.assert_array_equal(read("t.csv"), [[1j, np.nan, 2]])


def test_numbers_that_are_only_likely_to_be_labels_give_a_warning():
    for stored in ("0,1,2,3\n1,-1,1,1\n", "0.1,1i\n0.2,-1i\n0.3,1i\n0.4,1i\n"):
        Path("t.csv").write_text(stored)
        with pytest.warns(FileAssumption, match="taken for labels"):
            assert abs(read("t.csv")).ravel().tolist() == [1] * 4


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("table", [[[1, 2, 3, 4]], [[1], [2], [3], [4]], [[0, 1], [1, 0]]])
def test_whole_numbers_may_be_data(table):
    np.savetxt("t.csv", table, "%d", ",")
    np.testing.assert_array_equal(read("t.csv"), table)


def test_octaves_ranges_and_indices_in_text():
    Path("o.txt").write_text(
        "# name: r\n# type: double_range\n# base, limit, increment\n0 0.3 0.1\n\n"
        "# name: found\n# type: lazy_index\n# name: index_value\n# type: matrix\n"
        "# rows: 1\n# columns: 2\n 3 5\n"
    )
    np.testing.assert_allclose(read("o.txt", "r"), [[0, 0.1, 0.2, 0.3]])
    np.testing.assert_array_equal(read("o.txt", "found"), [[3, 5]])


def test_octaves_hdf5():
    def entry(group, name, kind, value=None):
        inner = group.create_group(name)
        inner.attrs["OCTAVE_NEW_FORMAT"], inner["type"] = 1, np.bytes_(kind)
        return (
            inner.create_group("value")
            if value is None
            else inner.create_dataset("value", data=value)
        )

    with h5py.File("o.h5", "w") as file:
        entry(file, "empty", "matrix", [0, 0]).parent.attrs["OCTAVE_EMPTY_MATRIX"] = 1
        limits = np.array((5, 0, -2), [(x, float) for x in ("base", "limit", "increment")])
        entry(file, "range", "double_range", limits)
        cells = entry(file, "cells", "cell")
        cells["dims"] = [6, 2]
        for number in range(12):
            entry(cells, f"_{number}", "complex matrix", number * A.T)
    assert read("o.h5", "empty").size == 0
    np.testing.assert_array_equal(read("o.h5", "range"), [[5, 3, 1]])
    wanted = np.arange(12).reshape(6, 2).T[..., None, None] * A
    np.testing.assert_array_equal(read("o.h5", "cells"), wanted)


@pytest.mark.parametrize("size", [512, 1024, 2**16])
def test_hdf5_after_a_user_block(size):
    with h5py.File("u.h5", "w", userblock_size=size) as file:
        file["g/a"] = A
    np.testing.assert_array_equal(variables_in("u.h5")["g/a"].read(), A)


def test_a_raw_file_that_is_cut_or_shrinks():
    Path("a.cf64").write_bytes(A.tobytes()[:-4])
    with pytest.warns(DamagedFile, match="ends 12 bytes into a value"):
        [variable] = variables_in("a.cf64").values()
    np.testing.assert_array_equal(variable.read(), A.ravel()[:-1])
    Path("a.cf64").write_bytes(A[0].tobytes())
    with pytest.raises(ob.InputError, match="shrank"):
        variable.read()


@pytest.mark.parametrize("stored", ["1,2\n1+1j,1-1j", "0,1+1j\n1,1-1j", ",1\n2,3\n4,5"])
def test_a_few_numbers_are_never_dropped_in_silence(stored):
    Path("t.csv").write_text(stored)
    with pytest.warns(FileAssumption, match="taken for labels"):
        read("t.csv")


def test_a_blank_line_in_one_column_keeps_its_place():
    Path("t.csv").write_text("gain\n\n0.5\n\n# a comment\n0.7\n\n")
    np.testing.assert_array_equal(read("t.csv").ravel(), [0.5, np.nan, 0.7])
