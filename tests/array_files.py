"""Saves arrays as NumPy, MATLAB, h5py and NetCDF do, and runs `detect` on such files."""

from pathlib import Path
from unittest import mock

import h5py
import numpy as np
from scipy import io

from onebitprq import cli
from support import command


def run_detect(*arguments):
    """The outcome of a run that succeeds, and the class and figures of each of its warnings."""
    with mock.patch.object(cli, "_show_warning") as show:
        outcome = command("detect", *arguments)
    assert outcome.status == 0, outcome
    return outcome, [(type(x.args[0]), x.args[0].figures) for x in show.call_args_list]


def warned(kind, *arguments):
    """The figures of each warning of this class that `detect` gives."""
    return [figures for found, figures in run_detect(*arguments)[1] if found is kind]


def _matlab_entry(group, name, value):
    if isinstance(value, dict):
        entry, kind = group.create_group(name), "struct"
        for field, item in value.items():
            _matlab_entry(entry, field, item)
    elif (stored := np.atleast_2d(value).T).dtype == object:
        pool = group.file.require_group("#refs#")
        items = [_matlab_entry(pool, str(len(pool)), item).ref for item in stored.flat]
        references = np.array(items, h5py.ref_dtype).reshape(stored.shape)
        entry, kind = group.create_dataset(name, data=references), "cell"
    else:
        if stored.dtype.kind == "c":
            stored = np.rec.fromarrays([stored.real, stored.imag], names="real,imag")
        entry, kind = group.create_dataset(name, data=stored), "double"
    entry.attrs["MATLAB_class"] = np.bytes_(kind)
    return entry


def _fill(group, arrays):
    for name, value in arrays.items():
        if isinstance(value, dict):
            _fill(group.create_group(name), value)
        else:
            group[name] = value


def _hdf5(path, arrays):
    with h5py.File(path, "w") as file:
        _fill(file, arrays)


def _mat73(path, arrays):
    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in arrays.items():
            _matlab_entry(file, name, value)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM")


SAVERS = {
    "npy": lambda path, arrays: np.save(path, next(iter(arrays.values()))),
    "npz": lambda path, arrays: np.savez(path, **arrays),
    "mat": io.savemat,
    "73.mat": _mat73,
    "h5": _hdf5,
}


def save(kind, stem="saved", **arrays):
    path = Path(f"{stem}.{kind}")
    SAVERS[kind](path, {name: value for name, value in arrays.items() if value is not None})
    return path


def save_netcdf(version, axes, attributes, **arrays):
    """The arrays share their axes and their attributes."""
    lengths = dict(zip(axes, next(iter(arrays.values())).shape, strict=True))
    if version == "classic":
        with io.netcdf_file("saved.nc", "w") as file:
            for axis, length in lengths.items():
                file.createDimension(axis, length)
            for name, values in arrays.items():
                variable = file.createVariable(name, values.dtype, axes)
                variable[:] = values
                for key, value in attributes.items():
                    setattr(variable, key, value)
    else:
        with h5py.File("saved.nc", "w") as file:
            for axis, length in lengths.items():
                file.create_dataset(axis, data=np.arange(length)).make_scale(axis)
            for name, values in arrays.items():
                file.create_dataset(name, data=values).attrs.update(attributes)
                for place, axis in enumerate(axes):
                    file[name].dims[place].attach_scale(file[axis])
    return Path("saved.nc")
