"""A frame's link, laid out for the kernels.

Rows of the real form follow the samples' memory: row 2n is antenna n's I comparator and row
2n + 1 its Q. They are padded with zeros to whole batches. Coordinates stay as [Re x, Im x].
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import WIDTH
from ....compiled.tiles import BATCH, ROW_BLOCK
from ....compiled.workspace import round_up, zeros
from ....link.state import LinkSegment

# The Numba types of what `frame_arrays` returns.
FRAME_TYPES = "f4[:, ::1], i8[::1], c8[:, :, ::1], f4[:, ::1]"


def frame_arrays(samples: np.ndarray, links: Sequence[LinkSegment]) -> tuple[np.ndarray, ...]:
    """Samples (B, 2N), the frames' first rows and then B, csi (F, N, K), thresholds (F, 2N)."""
    csi, thresholds = zip(*(link.model.single_precision for link in links), strict=True)
    return (
        np.require(samples, requirements=["C", "W"]).view(np.float32),
        np.array([*(link.start for link in links), len(samples)], np.int64),
        np.array(csi).reshape(-1, *links[0].model.csi_shape),
        np.array(thresholds).view(np.float32),
    )


class Channel(NamedTuple):
    columns: np.ndarray  # Hᵀ: (coordinates, rows)
    thresholds: np.ndarray  # (1, rows)
    size: int  # 2K
    rows: int  # 2N, padded


@allocator
def new_channel(num_antennas: int, num_users: int) -> Channel:
    rows = round_up(2 * num_antennas, BATCH)
    # The spare lanes keep the columns from sharing cache sets when N is a power of two.
    columns = zeros(round_up(2 * num_users, ROW_BLOCK), rows + WIDTH)
    return Channel(columns, zeros(1, rows), 2 * num_users, rows)


@step
def set_channel(channel: Channel, csi: np.ndarray, thresholds: np.ndarray) -> None:
    num_antennas, num_users = csi.shape
    columns = channel.columns
    for k in range(num_users):
        for n in range(num_antennas):
            h = csi[n, k]
            columns[k, 2 * n], columns[num_users + k, 2 * n] = h.real, -h.imag
            columns[k, 2 * n + 1], columns[num_users + k, 2 * n + 1] = h.imag, h.real
    copy_row(thresholds, channel.thresholds)


@step
def copy_row(values: np.ndarray, padded: np.ndarray) -> None:
    for i in range(len(values)):
        padded[0, i] = values[i]
