"""Layered belief propagation, with the A-min* rule of Jones, Vallés, Smith and Villasenor (2003).

A check sends its least reliable bit the exact sum-product message, and all the others the one
that includes every bit. That costs little more than min-sum, and needs no offset to suit the rate.
Here an LLR is ln(P(0)/P(1)), as in the literature on LDPC codes.
"""

import numpy as np

from .ldpc import Ldpc

MOST_ITERATIONS = 16  # layered ones, each worth about two of flooding
MOST_MESSAGE = 64.0
# ln(1 + exp(−x)) is taken as max(0, ROOT − SLOPE·x)².
ROOT, SLOPE = 0.8326, 0.25


def decode(code: Ldpc, llrs: np.ndarray, most_iterations: int) -> np.ndarray:
    """Turns (blocks, length) float32 LLRs into posterior ones. Gives each block's iterations."""
    rows = [code.checked_bits(row) for row in range(code.rows)]
    return np.array([_decode_block(rows, each, most_iterations) for each in llrs])


def _decode_block(rows: list[np.ndarray], llrs: np.ndarray, most_iterations: int) -> int:
    messages = [np.zeros(bits.shape, np.float32) for bits in rows]
    for iteration in range(1, most_iterations + 1):
        for bits, message in zip(rows, messages, strict=True):
            incoming = llrs[bits] - message
            message[:] = _check_messages(incoming)
            llrs[bits] = incoming + message
        if all((np.prod(np.sign(llrs[bits]), axis=0) > 0).all() for bits in rows):
            return iteration
    return most_iterations


def _check_messages(incoming: np.ndarray) -> np.ndarray:
    sizes, signs = np.abs(incoming), np.where(incoming < 0, -1, 1)
    least, others = sizes[0], np.full_like(sizes[0], MOST_MESSAGE)
    for size in sizes[1:]:
        least, others = np.minimum(least, size), _box_plus(others, np.maximum(least, size))
    return np.where(sizes > least, _box_plus(others, least), others) * signs * signs.prod(axis=0)


def _box_plus(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The size of the LLR of the sum of two bits, from the sizes of theirs."""
    near, far = (np.maximum(ROOT - SLOPE * x, 0) for x in (np.abs(a - b), a + b))
    return np.minimum(a, b) - (near - far) * (near + far)
