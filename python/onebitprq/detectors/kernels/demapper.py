"""The twin of `steps.constellation.demap`. The lanes run along the coordinates."""

import numpy as np

from ...compiled.compiling import Entry
from ...compiled.lanes import WIDTH, get, put
from ...compiled.tiles import tile
from ...link.qam import Qam
from ..steps.constellation import Demapped
from ..steps.kernels.constellation import (
    clipped,
    new_pam,
    weigh_levels,
    weighted_llr,
    weighted_moments,
)


def _demap(
    levels: np.ndarray,
    level_bits: np.ndarray,
    prior: np.ndarray,
    moments: np.ndarray,
    llrs: np.ndarray,
) -> None:
    """`moments` holds tiles of the cavities' means and variances, and gets the posterior's."""
    pam, (count, bits) = new_pam(levels, level_bits), llrs.shape
    given, found = tile(bits), tile(bits)
    for row in range(moments.shape[1]):
        first, lanes = row * WIDTH, min(WIDTH, count - row * WIDTH)
        for lane in range(lanes if len(prior) else 0):
            for bit in range(bits):
                given[bit, lane] = prior[first + lane, bit]
        weigh_levels(pam, get(moments[0], row), get(moments[1], row), given, 0)
        mean, variance = weighted_moments(pam)
        put(moments[0], row, mean)
        put(moments[1], row, variance)
        for bit in range(bits):
            put(found, bit, clipped(weighted_llr(pam, bit) - get(given, bit)))
        for lane in range(lanes):
            for bit in range(bits):
                llrs[first + lane, bit] = found[bit, lane]


ENTRY = Entry(
    _demap, "demapper", "void(f8[::1], u1[:, ::1], f4[:, ::1], f4[:, :, ::1], f8[:, ::1])"
)


def run(
    mean: np.ndarray, variance: np.ndarray, qam: Qam, prior: np.ndarray | None = None
) -> Demapped:
    count, bits = mean.size, qam.bits_per_axis
    tiles = np.ones((2, -(-count // WIDTH), WIDTH), np.float32)
    moments, llrs = tiles.reshape(2, -1)[:, :count], np.empty((count, bits))
    moments[0], moments[1] = mean.ravel(), variance.ravel()
    given = np.array([] if prior is None else prior, np.float32, order="C").reshape(-1, bits)
    ENTRY(qam.levels, qam.level_bits, given, tiles, llrs)
    return Demapped(llrs.reshape(*mean.shape, bits), *(x.reshape(mean.shape) for x in moments))
