"""The twin of `coding.decoder`. The lanes run along a row's Z checks.

Each column's LLRs are held twice over, so that any cyclic shift of them is one contiguous run. A
row writes them back as it has shifted them, and `rotations` remembers by how much.
"""

from typing import Any, NamedTuple

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import (
    WIDTH,
    at_least,
    at_most,
    fma,
    if_less,
    load,
    magnitude,
    negated_where,
    sign_bits,
    splat,
    store,
)
from ...compiled.workspace import round_up, zeros
from ..decoder import MOST_MESSAGE, ROOT, SLOPE
from ..ldpc import Ldpc

_LEAST, _OTHERS, _ALL = range(3)  # the rows of `checks`


class _State(NamedTuple):
    llrs: np.ndarray  # by column
    rotations: np.ndarray
    starts: np.ndarray  # by edge: where its shifted column begins in the flattened `llrs`
    messages: np.ndarray  # by edge; while its row is at work, what comes in
    checks: np.ndarray


@step
def _box_plus(a: Any, b: Any) -> Any:
    near, far = (
        at_least(fma(magnitude(a - b), -SLOPE, ROOT), 0),
        at_least(fma(a + b, -SLOPE, ROOT), 0),
    )
    return at_most(a, b) - (near - far) * (near + far)


@step
def _times_sign(a: Any, b: Any) -> Any:
    return negated_where(a, b, 31)


@step
def _offset(code: Ldpc, state: _State, edge: int) -> int:
    offset = code.shifts[edge] - state.rotations[code.columns[edge]]
    return offset + code.lifting * (offset < 0)


@step
def _incoming(state: _State, edge: int, j: int) -> Any:
    incoming = load(state.llrs, 0, state.starts[edge] + j) - load(state.messages, edge, j)
    store(state.messages, edge, j, incoming)
    return incoming


@step
def _gather(code: Ldpc, state: _State, first: int, stop: int) -> None:
    for edge in range(first, stop):
        state.starts[edge] = code.columns[edge] * state.llrs.shape[1] + _offset(code, state, edge)
    for j in range(0, code.lifting, WIDTH):
        signs = _incoming(state, first, j)
        least, others = magnitude(signs), splat(MOST_MESSAGE)
        for edge in range(first + 1, stop):
            incoming = _incoming(state, edge, j)
            size, signs = magnitude(incoming), _times_sign(signs, incoming)
            least, others = at_most(least, size), _box_plus(others, at_least(least, size))
        store(state.checks, _LEAST, j, least)
        store(state.checks, _ALL, j, _times_sign(_box_plus(others, least), signs))
        store(state.checks, _OTHERS, j, _times_sign(others, signs))


@step
def _scatter(code: Ldpc, state: _State, first: int, stop: int) -> None:
    checks = state.checks
    for edge in range(first, stop):
        column = code.columns[edge]
        for j in range(0, code.lifting, WIDTH):
            incoming, least = load(state.messages, edge, j), load(checks, _LEAST, j)
            to_all, to_least = load(checks, _ALL, j), load(checks, _OTHERS, j)
            message = _times_sign(if_less(least, magnitude(incoming), to_all, to_least), incoming)
            store(state.messages, edge, j, message)
            store(state.llrs, column, j, incoming + message)
            store(state.llrs, column, code.lifting + j, incoming + message)
        # The first copy's last lanes have run into the second.
        store(state.llrs, column, code.lifting, load(state.llrs, column, 0))
        state.rotations[column] = code.shifts[edge]


@step
def _is_codeword(code: Ldpc, state: _State) -> bool:
    for row in range(len(code.row_starts) - 1):
        for j in range(0, code.lifting, WIDTH):
            odd = 0
            for edge in range(code.row_starts[row], code.row_starts[row + 1]):
                llrs = load(state.llrs, code.columns[edge], _offset(code, state, edge) + j)
                odd ^= sign_bits(llrs)
                if sign_bits(if_less(0, magnitude(llrs), 1, -1)) & _mask(code.lifting - j):
                    return False
            if odd & _mask(code.lifting - j):
                return False
    return True


@step
def _mask(lanes: int) -> int:
    return (1 << min(lanes, WIDTH)) - 1


def _decode(
    row_starts: np.ndarray,
    columns: np.ndarray,
    shifts: np.ndarray,
    most_iterations: int,
    llrs: np.ndarray,
    iterations: np.ndarray,
) -> None:
    blocks, count, size = llrs.shape
    code, padded = Ldpc(size, 0, row_starts, columns, shifts), round_up(size, WIDTH)
    rotations, starts = np.zeros(count, np.int64), np.zeros(len(columns), np.int64)
    messages, checks = zeros(len(columns), padded), zeros(3, padded)
    state = _State(zeros(count, 2 * padded), rotations, starts, messages, checks)
    for block in range(blocks):
        for column in range(count):
            rotations[column] = 0
            for j in range(size):
                state.llrs[column, j] = state.llrs[column, size + j] = llrs[block, column, j]
        for edge in range(len(columns) if block else 0):
            for j in range(0, size, WIDTH):
                store(state.messages, edge, j, 0)
        while iterations[block] < most_iterations:
            iterations[block] += 1
            for row in range(len(row_starts) - 1):
                _gather(code, state, row_starts[row], row_starts[row + 1])
                _scatter(code, state, row_starts[row], row_starts[row + 1])
            if _is_codeword(code, state):
                break
        for column in range(count):
            unrotated = state.llrs[column, size - rotations[column] :]
            for j in range(size):
                llrs[block, column, j] = unrotated[j]


ENTRY = Entry(_decode, "LDPC", "void(i8[::1], i8[::1], i8[::1], i8, f4[:, :, ::1], i8[::1])")


def run(code: Ldpc, llrs: np.ndarray, most_iterations: int) -> np.ndarray:
    iterations = np.zeros(len(llrs), np.int64)
    by_column = llrs.reshape(len(llrs), code.length // code.lifting, code.lifting)
    ENTRY(code.row_starts, code.columns, code.shifts, most_iterations, by_column, iterations)
    return iterations
