"""The numbers in a SigMF dataset: their type, their places among other bytes, their checksum."""

import bisect
import contextlib
import hashlib
import itertools
import re
import weakref
from collections.abc import Sequence

import numpy as np

from ...support.checks import InputError
from ...support.wording import counted
from .metadata import Metadata
from .recording_files import StoredFile

_COMPLEX = re.compile(r"c([iu])(8)(_le|_be)?|c([iu])(16|32)(_le|_be)|c(f)(32|64)(_le|_be)")


class Dataset:
    """A sample, as SigMF counts them, is one I and one Q for each of core:num_channels."""

    def __init__(self, file: StoredFile, metadata: Metadata, starts: Sequence[int]) -> None:
        """`starts` has the first sample of each capture, counted from the file's first."""
        self.path, fields = file.path, metadata.fields
        self._iq_dtype = _iq_dtype_of(metadata)
        self._sample_bytes = 2 * int(fields.get("core:num_channels", 1)) * self._iq_dtype.itemsize
        sizes = (int(each.get("core:header_bytes", 0)) for each in metadata.captures)
        headers = {0: 0} | dict(zip(starts, itertools.accumulate(sizes), strict=True))
        self._starts, self._header_bytes = list(headers), list(headers.values())

        end = file.size - int(fields.get("core:trailing_bytes", 0))
        if self._byte_of(self._starts[-1]) > end and (end < file.size or self._header_bytes[-1]):
            raise InputError(
                f"{self.path} has {counted(file.size, 'byte')}, too few for its captures, "
                "core:header_bytes and core:trailing_bytes; copy it again, or correct them"
            )
        self.num_samples, self.spare_bytes = divmod(
            end - self._header_bytes[-1], self._sample_bytes
        )
        # It stays open, since a compressed archive can only be read from its start.
        closing = contextlib.ExitStack()
        weakref.finalize(self, closing.close)
        self._file = closing.enter_context(file.open())
        if "core:sha512" in fields:
            self._verify(fields["core:sha512"])

    def read(self, first: int, count: int) -> np.ndarray:
        """The I and Q of `count` samples, flat and in their stored type."""
        stop = first + count
        inside = slice(*(bisect.bisect_right(self._starts, each) for each in (first, stop - 1)))
        blocks = []
        for start, end in itertools.pairwise([first, *self._starts[inside], stop]):
            self._file.seek(self._byte_of(start))
            blocks.append(self._file.read((end - start) * self._sample_bytes))
        data = b"".join(blocks)
        if len(data) < count * self._sample_bytes:
            raise InputError(f"{self.path} shrank while it was read; record to another path")
        return np.frombuffer(data, self._iq_dtype)

    def _byte_of(self, sample: int) -> int:
        capture = bisect.bisect_right(self._starts, sample) - 1
        return sample * self._sample_bytes + self._header_bytes[capture]

    def _verify(self, checksum: str) -> None:
        digest = hashlib.sha512()
        while block := self._file.read(2**20):
            digest.update(block)
        if digest.hexdigest() != checksum.lower():
            raise InputError(
                f"core:sha512 does not match the samples in {self.path}, so they are damaged or "
                "were changed; copy them again, or delete that field to read them as they are"
            )


def _iq_dtype_of(metadata: Metadata) -> np.dtype:
    name = metadata.fields["core:datatype"]
    if not (found := _COMPLEX.fullmatch(name)):
        raise InputError(
            f"the datatype of {metadata.path} is {name!r}; give complex samples: ci8, cu8, or "
            "ci16, cu16, ci32, cu32, cf32 or cf64 followed by _le or _be"
        )
    kind, bits, *order = filter(None, found.groups())
    return np.dtype(f"{'>' if order == ['_be'] else '<'}{kind}{int(bits) // 8}")
