"""The channel's frequency response, laid out as OFDM's kernel multiplies by it."""

import functools

import numpy as np

from ....compiled.lanes import WIDTH
from ....compiled.tiles import ROW_BLOCK
from ...ofdm_ep import OfdmBlocks
from .nodes import nodes_for

_MOST_SUMMED_TAPS = 160  # with more, an FFT gives the response sooner


def columns_and_weights(symbols: OfdmBlocks) -> tuple[np.ndarray, np.ndarray]:
    """The columns by group of antennas, at the tones and then the nodes; and the nodes' weights."""
    model, frequencies = symbols.model, np.array(symbols.bins) / symbols.grid.fft_len
    nodes, weights = nodes_for(tuple(frequencies.tolist()), model.num_taps, model.num_antennas)
    if model.num_taps > _MOST_SUMMED_TAPS and not len(nodes):
        return _by_group(symbols.response()), weights
    taps = _by_group(np.concatenate([model.taps, -1j * model.taps]))
    waves = _waves((*frequencies.tolist(), *nodes.tolist()), model.num_taps)
    columns = waves @ taps.reshape(*taps.shape[:2], -1)
    return columns.reshape(len(taps), -1, *taps.shape[2:]), weights


@functools.lru_cache(maxsize=4)
def _waves(frequencies: tuple[float, ...], taps: int) -> np.ndarray:
    angles = 2 * np.pi * np.outer(frequencies, np.arange(taps))
    return np.hstack([np.cos(angles), np.sin(angles)]).astype(np.float32)


def _by_group(matrices: np.ndarray) -> np.ndarray:
    """(count, N, K) to (groups, count, 2K, WIDTH): real parts first, and padded for `multiply`."""
    count, antennas, users = matrices.shape
    rows, groups = -(-2 * users // ROW_BLOCK) * ROW_BLOCK, -(-antennas // WIDTH)
    parts, columns = np.zeros((count, rows, groups * WIDTH), np.float32), matrices.swapaxes(1, 2)
    parts[:, :users, :antennas], parts[:, users : 2 * users, :antennas] = columns.real, columns.imag
    return np.ascontiguousarray(parts.reshape(count, rows, groups, WIDTH).transpose(2, 0, 1, 3))
