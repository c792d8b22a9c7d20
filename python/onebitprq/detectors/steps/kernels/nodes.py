"""Sums over the antennas at a few frequencies, the nodes, in place of at every tone.

With L taps, a product of two users' responses is a trigonometric polynomial of degree L − 1. So
its values at 2L − 1 equally spaced nodes give those at all tones exactly, through real weights.
"""

import functools
from typing import NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import get, put
from ....compiled.tiles import ROW_BLOCK, multiply, tile


@functools.lru_cache(maxsize=4)
def nodes_for(frequencies: tuple[float, ...], taps: int, antennas: int) -> tuple[np.ndarray, ...]:
    """For tones in cycles a sample: the nodes, and the padded (tones, nodes) weights.

    Neither has any if it is less work to take each tone as it is.
    """
    count, tones = 2 * taps - 1, len(frequencies)
    if count * (antennas + tones) >= antennas * tones:
        return np.zeros(0), np.zeros((0, 0), np.float32)
    nodes, lags = np.arange(count) / count, np.arange(1 - taps, taps)
    at_tones, at_nodes = (np.exp(2j * np.pi * np.outer(x, lags)) for x in (frequencies, nodes))
    weights = np.zeros((tones + -tones % ROW_BLOCK, count + -count % ROW_BLOCK), np.float32)
    weights[:tones, :count] = (at_tones @ at_nodes.conj().T).real / count
    return nodes, weights


class Nodes(NamedTuple):
    weights: np.ndarray
    by_tone: np.ndarray  # tiles of working space
    by_node: np.ndarray


@allocator
def new_nodes(weights: np.ndarray) -> Nodes:
    return Nodes(weights, tile(weights.shape[0]), tile(weights.shape[1]))


@step
def to_tones(nodes: Nodes, at_nodes: np.ndarray, at_tones: np.ndarray, rows: int) -> None:
    """Interpolates the first rows of tiles by node."""
    _apply(nodes.weights, at_nodes, nodes.by_node, at_tones, nodes.by_tone, rows)


@step
def to_nodes(nodes: Nodes, at_tones: np.ndarray, at_nodes: np.ndarray, rows: int) -> None:
    """The transpose of `to_tones`, which keeps any sum over tones of products with an outer."""
    _apply(nodes.weights.T, at_tones, nodes.by_tone, at_nodes, nodes.by_node, rows)


@step
def _apply(
    matrix: np.ndarray,
    source: np.ndarray,
    taken: np.ndarray,
    target: np.ndarray,
    made: np.ndarray,
    rows: int,
) -> None:
    for row in range(rows):
        for i in range(len(source)):
            put(taken, i, get(source[i], row))
        multiply(matrix, taken, made)
        for i in range(len(target)):
            put(target[i], row, get(made, i))
