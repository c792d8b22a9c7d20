"""A transport block's size (TS 38.214 §5.1.3.2), and its code blocks (TS 38.212 §5.2.2, §6.2)."""

import bisect
import math
from typing import NamedTuple

from .crc import CRC16, CRC24A, CRC24B, Crc
from .ldpc import LIFTING_SETS, MESSAGE_COLUMNS

# TS 38.214, Table 5.1.3.2-1.
_SMALL_SIZES = (
    *range(24, 192, 8),
    *range(192, 384, 16),
    *range(384, 576, 24),
    *range(576, 768, 32),
    *(768, 808, 848, 888, 928, 984, 1032, 1064),
    *range(1128, 1352, 32),
    *range(1352, 1929, 64),
    *(2024, 2088, 2152, 2216, 2280),
    *range(2408, 2857, 64),
    *(2976, 3104, 3240, 3368, 3496, 3624, 3752, 3824),
)
_LARGEST_SMALL_SIZE = _SMALL_SIZES[-1]
_LARGEST_CODE_BLOCK = {1: 8448, 2: 3840}


def payload_size(coded_bits: int, code_rate: float) -> int:
    wanted = coded_bits * code_rate
    if wanted <= _LARGEST_SMALL_SIZE:
        step = 2 ** max(3, math.floor(math.log2(wanted)) - 6)
        return _SMALL_SIZES[bisect.bisect_left(_SMALL_SIZES, wanted // step * step)]
    step = 2 ** (math.floor(math.log2(wanted - 24)) - 5)
    with_crc = max(3840, step * math.floor((wanted - 24) / step + 0.5)) + 24
    if code_rate <= 0.25:
        blocks = math.ceil(with_crc / 3816)
    else:
        blocks = math.ceil(with_crc / 8424) if with_crc > 8448 else 1
    return 8 * blocks * math.ceil(with_crc / (8 * blocks)) - 24


class Segmentation(NamedTuple):
    crc: Crc  # of the whole payload
    graph: int
    blocks: int  # C
    block_bits: int  # K′: of each block, with any CRC of its own, and without its fillers
    lifting: int  # Z


def segmentation(payload_bits: int, code_rate: float) -> Segmentation | None:
    """None if the payload does not divide evenly among its code blocks."""
    is_small = payload_bits <= _LARGEST_SMALL_SIZE
    crc = CRC16 if is_small else CRC24A
    graph = 2 if payload_bits <= 292 or code_rate <= (0.67 if is_small else 0.25) else 1
    bits, largest = payload_bits + crc.length, _LARGEST_CODE_BLOCK[graph]
    blocks = 1 if bits <= largest else math.ceil(bits / (largest - CRC24B.length))
    if bits % blocks:
        return None
    block_bits, columns = bits // blocks + CRC24B.length * (blocks > 1), MESSAGE_COLUMNS[graph]
    if graph == 2:
        columns = (6, 8, 9, 10)[bisect.bisect_left((192, 560, 640), bits)]
    lifting = min(size for size in LIFTING_SETS if columns * size >= block_bits)
    return Segmentation(crc, graph, blocks, block_bits, lifting)
