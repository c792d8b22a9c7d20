"""NumPy's own Gaussian sampler, run for many streams in one call that needs no GIL."""

import operator
from collections.abc import Sequence

import llvmlite.binding
import numpy as np
from numba import types

from ...capsules import address_in
from ...compiled.compiling import Entry
from ..random import SAMPLER, exported_sampler

llvmlite.binding.add_symbol(SAMPLER, exported_sampler())
_fill = types.ExternalFunction(SAMPLER, types.void(types.uintp, types.intp, types.uintp))


def _draw(streams: np.ndarray, rows: np.ndarray) -> None:
    for row in range(len(rows)):
        _fill(streams[row], rows.shape[1], rows[row].ctypes.data)


ENTRY = Entry(_draw, "fading", "void(uintp[::1], f4[:, ::1])")


def run(streams: Sequence[np.random.Generator], rows: np.ndarray) -> None:
    capsules = map(operator.attrgetter("bit_generator.capsule"), streams)
    addresses = np.array([address_in(each, b"BitGenerator") for each in capsules], np.uintp)
    ENTRY(addresses, rows)
