"""Reads a SigMF recording as a stream, even one whose writer was killed."""

import contextlib
import json
import os
import warnings
from collections.abc import Iterator
from typing import Any

import numpy as np

from ... import checks
from ...checks import InputError
from ...streams.keys import Tag
from . import extension as form

# The type of I and of Q. This project writes ci8.
_PARTS = {"ci8": "i1", "ci16_le": "<i2", "ci16_be": ">i2", "cf32_le": "<f4", "cf32_be": ">f4"}
_LONGEST_HEADER = 2**20


def is_recording(path: str | os.PathLike[str]) -> bool:
    named = str(path).endswith((".sigmf-meta", ".sigmf-data"))
    return named or (not os.path.isfile(path) and form.file_pair(path)[0].exists())


class RecordingReader:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        self._metadata, self._dataset = form.file_pair(path)
        self._position = 0
        with self._damage_reported():
            self._open()
            self._annotations = self._each_annotation()
            self._next = next(self._annotations, None)

    def read(self, count: int) -> tuple[np.ndarray, list[Tag]]:
        """The next (B, N) samples, and the tags on their rows. B is less only at the end."""
        first, count = self._position, min(count, self.num_items - self._position)
        found: list[Tag] = []
        with self._damage_reported():
            while self._next is not None and self._next[form.START_KEY] < first + count:
                if self._next[form.START_KEY] < first:
                    raise ValueError("its annotations are out of order")
                found.extend(form.tags_of(self._next, first))
                self._next = next(self._annotations, None)
            shape = (count, 2 * self.num_antennas)
            offset = first * shape[1] * self._part.itemsize
            parts = np.fromfile(self._dataset, self._part, count * shape[1], offset=offset)
            samples = parts.reshape(shape).astype(np.float32).view(np.complex64)
        self._position += count
        return samples, found

    def peek(self, count: int) -> dict[str, Any]:
        """The first value of each tag among the first `count` items."""
        first: dict[str, Any] = {}
        with self._damage_reported():
            for annotation in self._each_annotation():
                if annotation[form.START_KEY] >= count:
                    break
                first = {key: value for _, key, value in form.tags_of(annotation, 0)} | first
        return first

    def _open(self) -> None:
        with self._metadata.open("rb") as file:
            line = file.readline(_LONGEST_HEADER)
            self._streamed = line.endswith(form.OPENING)
            # Metadata that another program has saved is read whole.
            self._sections = json.loads(line + (form.CLOSING if self._streamed else file.read()))
            file.seek(-len(form.CLOSING) - 1, os.SEEK_END)
            cut_short = self._streamed and file.read() != b"\n" + form.CLOSING
        self._read_header()

        item_bytes = 2 * self.num_antennas * self._part.itemsize
        self.num_items, spare = divmod(self._dataset.stat().st_size, item_bytes)
        if spare:
            warnings.warn(f"{self._dataset} ends in part of an item; it is skipped", stacklevel=1)
        if cut_short:
            present, self.num_items = self.num_items, min(self.num_items, self._items_tagged())
            warnings.warn(
                f"{self._metadata} is cut short; {self.num_items:,} of {present:,} items have "
                "their tags, and are read",
                stacklevel=1,
            )

    def _read_header(self) -> None:
        header = {**self._sections, "annotations": []}
        form.sigmf_library().SigMFFile(metadata=header).validate()
        fields = header["global"]
        for extension in fields.get("core:extensions", ()):
            major = extension["version"].split(".")[0]
            if extension["name"] == form.NAME and major != form.VERSION.split(".")[0]:
                raise InputError(
                    f"{self._metadata} has format version {extension['version']}, and this "
                    f"release reads {form.VERSION}; upgrade gr-onebitprq"
                )
        if "core:dataset" in fields or any(x.get("core:header_bytes") for x in header["captures"]):
            raise InputError(f"{self._metadata} has a non-conforming dataset; save plain samples")
        kind = checks.choice(f"the datatype of {self._metadata}", fields["core:datatype"], _PARTS)
        self._part = np.dtype(_PARTS[kind])
        self.num_antennas = checks.antennas(fields.get("core:num_channels", 1))
        self.num_users = checks.users(fields[form.USERS_KEY]) if form.USERS_KEY in fields else None

    def _each_annotation(self) -> Iterator[dict[str, Any]]:
        if not self._streamed:
            yield from self._sections["annotations"]
            return
        with self._metadata.open("rb") as file:
            file.readline()
            for line in file:
                if not line.endswith(b"\n") or line.strip() == form.CLOSING.strip():
                    return
                yield json.loads(line.strip(b", \n"))

    def _items_tagged(self) -> int:
        """Up to the end of the last frame whose tags are whole."""
        end = 0
        for annotation in self._each_annotation():
            length = annotation.get(f"{form.NAME}:frame_len", 0)
            end = max(end, annotation[form.START_KEY] + length)
        return end

    @contextlib.contextmanager
    def _damage_reported(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except OSError as error:
            raise InputError(
                f"cannot read {error.filename or self._metadata}: {error.strerror}; a recording "
                "is a .sigmf-meta and a .sigmf-data file, side by side"
            ) from error
        except Exception as error:  # of JSON, base64 or the schema
            cause = str(getattr(error, "message", error))[:200]
            raise InputError(
                f"{self._metadata} is truncated or damaged ({cause}); copy or record it again"
            ) from error
