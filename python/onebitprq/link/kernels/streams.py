"""Opens many random streams and draws from each, in one call that needs no GIL.

The Gaussian values come from NumPy's own sampler, whose generator is lent each stream's state.
"""

import ctypes
from typing import Any

import llvmlite.binding
import numpy as np
from numba import types

from ...capsules import address_in
from ...compiled.compiling import Entry
from ..random import SAMPLER, STATE_BYTES, Draws, exported_sampler
from .noise import draw_words

llvmlite.binding.add_symbol(SAMPLER, exported_sampler())
_fill = types.ExternalFunction(SAMPLER, types.void(types.uintp, types.intp, types.uintp))

_WARM_UP = 12  # words that SFC64 discards after seeding


def _draw(
    seeds: np.ndarray,
    generator: int,
    lent: np.ndarray,
    normals: np.ndarray,
    words: np.ndarray,
    states: np.ndarray,
) -> None:
    """`lent` is the generator's memory: a state, and then half a word that it has left over."""
    count = words.shape[1]
    halves = np.empty((2, max(count, _WARM_UP)), np.uint32)
    for row in range(len(seeds)):
        lent[0], lent[1], lent[2] = seeds[row, 0], seeds[row, 1], seeds[row, 2]
        lent[3], lent[4] = 1, 0
        draw_words(lent, halves, _WARM_UP)
        _fill(generator, normals.shape[1], normals[row].ctypes.data)
        draw_words(lent, halves, count)
        for n in range(count):
            words[row, n] = halves[0, n]
        for n in range(4):
            states[row, n] = lent[n]


ENTRY = Entry(
    _draw, "fading", "void(u8[:, ::1], uintp, u8[::1], f4[:, ::1], u4[:, ::1], u8[:, ::1])"
)


def run(seeds: np.ndarray, num_normals: int, num_words: int) -> Draws:
    generator: Any = np.random.SFC64(0)
    memory: Any = (ctypes.c_char * STATE_BYTES).from_address(generator.ctypes.state_address)
    drawn = Draws(
        np.empty((len(seeds), num_normals), np.float32),
        np.empty((len(seeds), num_words), np.uint32),
        np.empty((len(seeds), 4), np.uint64),
    )
    address = address_in(generator.capsule, b"BitGenerator")
    ENTRY(seeds, address, np.frombuffer(memory, np.uint64), *drawn)
    return drawn
