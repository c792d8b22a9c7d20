"""Channel estimation. Each lane holds one antenna, until its row of H has converged."""

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH
from ...compiled.tiles import IDLE, packed
from ...detectors.steps.kernels.channel import new_channel
from ...detectors.steps.kernels.propagation import (
    Sites,
    admit,
    has_converged,
    new_sites,
    run_round,
    set_link,
)
from ..row_posterior import TOLERANCE


@step
def _spread_across(sites: Sites, size: int, lane: int) -> float:
    """The covariance's trace, less its share along the mean."""
    trace = along = 0.0
    length = 1e-300
    for i in range(size):
        mean = sites.mean[i, lane]
        trace += sites.covariance[packed(i, i), lane]
        length += mean * mean
        for j in range(i + 1):
            entry = sites.covariance[packed(i, j), lane] * (2 - (i == j))
            along += mean * entry * sites.mean[j, lane]
    return trace - along / length


def _estimate(
    signs: np.ndarray,
    symbols: np.ndarray,
    thresholds: np.ndarray,
    noise_var: float,
    means: np.ndarray,
    spreads: np.ndarray,
) -> None:
    channel = new_channel(symbols.shape[0], symbols.shape[1])
    sites = new_sites(channel, len(symbols))
    set_link(sites, channel, symbols, np.zeros(1, np.float32))
    waiting, unfinished = 0, len(signs)
    while unfinished:
        for lane in range(WIDTH):
            if sites.owner[lane] == IDLE and waiting < len(signs):
                admit(sites, channel.size, lane, waiting, signs[waiting])
                sites.offsets[0, lane] = thresholds[waiting].real
                sites.offsets[1, lane] = thresholds[waiting].imag
                waiting += 1
        run_round(sites, channel, noise_var)
        for lane in range(WIDTH):
            if has_converged(sites, channel.size, lane, TOLERANCE):
                antenna, sites.owner[lane] = sites.owner[lane], IDLE
                unfinished -= 1
                for k in range(channel.size):
                    means[antenna, k] = sites.mean[k, lane]
                spreads[antenna] = _spread_across(sites, channel.size, lane)


ENTRY = Entry(
    _estimate,
    "channel estimation",
    "void(f4[:, ::1], c8[:, ::1], c8[::1], f8, f8[:, ::1], f8[::1])",
)


def run(
    samples: np.ndarray, symbols: np.ndarray, thresholds: np.ndarray, noise_var: float
) -> tuple[np.ndarray, np.ndarray]:
    num_antennas, num_users = samples.shape[1], symbols.shape[1]
    means, spreads = np.empty((num_antennas, 2 * num_users)), np.empty(num_antennas)
    ENTRY(
        np.array(samples.T, np.complex64, order="C").view(np.float32),
        np.array(symbols, np.complex64, order="C"),
        np.array(thresholds, np.complex64),
        noise_var,
        means,
        spreads,
    )
    return means, spreads
