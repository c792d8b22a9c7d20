"""Which bits of the codewords are sent, and where: TS 38.212 §5.4.2, for redundancy version 0."""

import numpy as np

from .ldpc import CORE_ROWS, MESSAGE_COLUMNS, PUNCTURED_COLUMNS, ROWS, Ldpc
from .sizes import Segmentation


def rate_matching(
    sizes: Segmentation, num_symbols: int, bits_per_symbol: int
) -> tuple[Ldpc, np.ndarray]:
    """The code, and the place of each sent bit in the codewords, laid end to end.

    The places are (num_symbols, bits_per_symbol), in the standard's order.
    """
    lifting, columns = sizes.lifting, MESSAGE_COLUMNS[sizes.graph]
    circular_buffer = np.r_[
        PUNCTURED_COLUMNS * lifting : sizes.block_bits,
        columns * lifting : (columns + ROWS[sizes.graph]) * lifting,
    ]
    fewest, longer = divmod(num_symbols, sizes.blocks)
    selected = [
        np.resize(circular_buffer, (bits_per_symbol, fewest + (block >= sizes.blocks - longer))).T
        for block in range(sizes.blocks)
    ]
    rows = max(int(selected[-1].max()) // lifting + 1 - columns, CORE_ROWS)
    code = Ldpc.lifted(sizes.graph, lifting, rows)
    return code, np.concatenate([x + block * code.length for block, x in enumerate(selected)])
