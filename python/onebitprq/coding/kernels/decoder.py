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
    sign_bits,
    store,
)
from ...compiled.workspace import round_up, zeros
from ..decoder import MOST_MESSAGE, ROOT, SLOPE
from ..ldpc import Ldpc

_LEAST, _OTHERS, _ALL, _SIGN = range(4)  # the rows of `checks`


class _State(NamedTuple):
    llrs: np.ndarray  # by column
    rotations: np.ndarray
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
def _offset(code: Ldpc, state: _State, edge: int) -> int:
    offset = code.shifts[edge] - state.rotations[code.columns[edge]]
    return offset + code.lifting * (offset < 0)


@step
def _gather(code: Ldpc, state: _State, first: int, stop: int) -> None:
    checks = state.checks
    for edge in range(first, stop):
        column, offset = code.columns[edge], _offset(code, state, edge)
        for j in range(0, code.lifting, WIDTH):
            incoming = load(state.llrs, column, offset + j) - load(state.messages, edge, j)
            size = magnitude(incoming)
            store(state.messages, edge, j, incoming)
            if edge == first:
                store(checks, _LEAST, j, size)
                store(checks, _OTHERS, j, MOST_MESSAGE)
                store(checks, _SIGN, j, if_less(incoming, 0, -1, 1))
                continue
            least, sign = load(checks, _LEAST, j), load(checks, _SIGN, j)
            store(checks, _LEAST, j, at_most(least, size))
            store(checks, _OTHERS, j, _box_plus(load(checks, _OTHERS, j), at_least(least, size)))
            store(checks, _SIGN, j, if_less(incoming, 0, 0 - sign, sign))
    for j in range(0, code.lifting, WIDTH):
        others, sign = load(checks, _OTHERS, j), load(checks, _SIGN, j)
        store(checks, _ALL, j, _box_plus(others, load(checks, _LEAST, j)) * sign)
        store(checks, _OTHERS, j, others * sign)


@step
def _scatter(code: Ldpc, state: _State, first: int, stop: int) -> None:
    checks = state.checks
    for edge in range(first, stop):
        column = code.columns[edge]
        for j in range(0, code.lifting, WIDTH):
            incoming, least = load(state.messages, edge, j), load(checks, _LEAST, j)
            to_all, to_least = load(checks, _ALL, j), load(checks, _OTHERS, j)
            message = if_less(least, magnitude(incoming), to_all, to_least)
            message = if_less(incoming, 0, 0 - message, message)
            store(state.messages, edge, j, message)
            store(state.llrs, column, j, incoming + message)
        _repeat(code, state, column)
        state.rotations[column] = code.shifts[edge]


@step
def _repeat(code: Ldpc, state: _State, column: int) -> None:
    for j in range(0, code.lifting, WIDTH):
        store(state.llrs, column, code.lifting + j, load(state.llrs, column, j))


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
    rotations = np.zeros(count, np.int64)
    state = _State(
        zeros(count, 2 * padded), rotations, zeros(len(columns), padded), zeros(4, padded)
    )
    for block in range(blocks):
        for column in range(count):
            rotations[column] = 0
            for j in range(size):
                state.llrs[column, j] = llrs[block, column, j]
            _repeat(code, state, column)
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
