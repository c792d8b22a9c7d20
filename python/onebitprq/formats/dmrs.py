"""PUSCH's demodulation reference signal of type 1, for mapping type A: TS 38.211 §6.4.1.1."""

import numpy as np

from ..coding.scrambling import gold_sequence

SYMBOLS_PER_SLOT = 14
# Tables 6.4.1.1.3-3 and -4, for 14 symbols: where each DMRS begins, by its length and by how many
# further ones there are.
POSITIONS = {1: [(2,), (2, 11), (2, 7, 11), (2, 5, 8, 11)], 2: [(2,), (2, 10)]}
PORTS_PER_SYMBOL = 4


def dmrs(slot: int, symbols: range, subcarriers: int, ports: int, cell_id: int) -> np.ndarray:
    """(symbols, subcarriers, ports) of one DMRS. With no data beside it, it has twice the power."""
    grid = np.zeros((len(symbols), subcarriers // 2, 2, ports), complex)
    for place, symbol in enumerate(symbols):
        seed = 2**17 * (SYMBOLS_PER_SLOT * slot + symbol + 1) * (2 * cell_id + 1) + 2 * cell_id
        sequence = (1 - 2.0 * gold_sequence(seed % 2**31, subcarriers)).view(complex)
        for port in range(ports):
            # Table 6.4.1.1.3-1: a comb, a cover code across subcarriers, and one across symbols.
            cover = (-1) ** (np.arange(len(sequence)) * port + place * (port // PORTS_PER_SYMBOL))
            grid[place, :, port // 2 % 2, port] = sequence * cover
    return grid.reshape(len(symbols), subcarriers, ports)
