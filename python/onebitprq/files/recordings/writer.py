"""Writes a SigMF recording as a stream. A sample never reaches the disk ahead of its tags."""

import contextlib
import functools
import json
import os
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ..._version import __version__
from ...streams.keys import Tag
from ...support import checks
from ...support.checks import InputError, ItemError
from ...support.wording import counted
from . import extension
from .recording_files import file_pair

_BYTE, _FLOAT = np.dtype("i1"), np.dtype("<f4")


class RecordingWriter:
    def __init__(
        self,
        path: str | os.PathLike[str],
        num_antennas: int,
        num_users: int | None = None,
        overwrite: bool = False,
        sample_rate: float | None = None,
        floats: bool = False,
    ) -> None:
        self.num_antennas = checks.antennas(num_antennas)
        self._paths = file_pair(path)
        self._overwrite = checks.flag("overwrite", overwrite)
        self._header_for = functools.partial(_header, self.num_antennas, num_users, sample_rate)
        self._iq_dtype = _FLOAT if floats else _BYTE
        self._header = self._header_for(self._iq_dtype)
        self._refuse_to_overwrite()
        if not self._paths[0].parent.is_dir():
            raise InputError(f"the folder {self._paths[0].parent} does not exist; create it")
        self._files: list[int] = []
        self._items = 0
        self._text_end = 0  # where the next annotation goes; 0 until the files exist

    @property
    def _item_bytes(self) -> int:
        return 2 * self.num_antennas * self._iq_dtype.itemsize

    def use_floats(self, row: int) -> None:
        """Switches to floats for unquantized samples, which begin on this row of the next `append`.

        A dataset has one type, so that must be the recording's first row.
        """
        if self._iq_dtype == _FLOAT:
            return
        if self._items or row:
            raise ItemError(
                row,
                "the samples become unquantized, and the recording began with integers; "
                "give the sink adc_bits=math.inf, so that it stores floats from the start",
            )
        self._iq_dtype, self._header = _FLOAT, self._header_for(_FLOAT)
        with self._failure_explained():
            _write_at(self._files[0], 0, self._header + extension.CLOSING)  # covers the old header
        self._text_end = len(self._header)

    def _refuse_to_overwrite(self) -> None:
        for path in self._paths:
            if os.path.lexists(path) and not self._overwrite:
                raise InputError(f"{path} exists; choose another path, or set overwrite")

    def _refuse_if_changed(self) -> None:
        sizes = (self._text_end + len(extension.CLOSING), self._items * self._item_bytes)
        for path, size in zip(self._paths, sizes, strict=True):
            if not path.is_file() or path.stat().st_size != size:
                raise InputError(f"{path} has changed since the last run; use a new sink")

    def open(self) -> None:
        """Creates the recording, or goes on with it after `close`."""
        self.close()
        mode = os.O_WRONLY | getattr(os, "O_BINARY", 0)  # or Windows rewrites each byte 0x0a
        if self._text_end:
            self._refuse_if_changed()
        else:
            self._refuse_to_overwrite()
            mode |= os.O_CREAT | (os.O_TRUNC if self._overwrite else os.O_EXCL)
        with self._failure_explained():
            for path in self._paths:
                self._files.append(os.open(path, mode, 0o666))
            if not self._text_end:
                _write_at(self._files[0], 0, self._header + extension.CLOSING)
                self._text_end = len(self._header)

    def close(self) -> None:
        with self._failure_explained():
            while self._files:
                os.close(self._files.pop())

    def append(self, samples: np.ndarray, found: Iterable[Tag]) -> None:
        """Adds checked (B, N) complex64 samples, and the tags on their rows."""
        annotations = extension.annotations_of(found, self._items)
        text = b"".join(b"," + json.dumps(each).encode() + b"\n" for each in annotations)
        if self._text_end == len(self._header):
            text = text.removeprefix(b",")
        metadata, dataset = self._files
        with self._failure_explained():
            try:
                if text:
                    _write_at(metadata, self._text_end, text + extension.CLOSING)
                data = samples.view(np.float32).astype(self._iq_dtype).tobytes()
                _write_at(dataset, self._items * self._item_bytes, data)
            except OSError:
                with contextlib.suppress(OSError):  # back to the last valid state, if possible
                    os.ftruncate(dataset, self._items * self._item_bytes)
                    os.ftruncate(metadata, self._text_end + len(extension.CLOSING))
                    _write_at(metadata, self._text_end, extension.CLOSING)
                raise
        self._text_end += len(text)
        self._items += len(samples)

    @contextlib.contextmanager
    def _failure_explained(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise InputError(
                f"cannot write {self._paths[1]}: {error.strerror}; free some space or choose "
                f"another path. It keeps its first {counted(self._items, 'item')}"
            ) from error


def _header(
    num_antennas: int, num_users: int | None, sample_rate: float | None, iq_dtype: np.dtype
) -> bytes:
    fields: dict[str, Any] = {
        "core:datatype": "ci8" if iq_dtype == _BYTE else "cf32_le",
        "core:num_channels": num_antennas,
        "core:recorder": f"gr-onebitprq {__version__}",
        "core:extensions": [
            {"name": extension.NAME, "version": extension.VERSION, "optional": True}
        ],
    }
    if num_users:
        fields[extension.USERS_KEY] = checks.users(num_users)
    if sample_rate:
        fields["core:sample_rate"] = checks.number("sample_rate", sample_rate, 1, 1e12)
    recording = extension.sigmf_library().SigMFFile(global_info=fields)
    recording.add_capture(0)
    recording.validate()
    sections = {"global": recording.get_global_info(), "captures": recording.get_captures()}
    return json.dumps(sections).removesuffix("}").encode() + extension.OPENING


def _write_at(file: int, offset: int, data: bytes) -> None:
    os.lseek(file, offset, os.SEEK_SET)
    rest = memoryview(data)
    while rest:
        rest = rest[os.write(file, rest) :]
