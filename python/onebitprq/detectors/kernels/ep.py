"""EP. A vector leaves its lane when its cavities have settled; all LLRs are taken at the end."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compiled.compiling import Entry, allocator, step
from ...compiled.lanes import WIDTH, at_least, at_most, fma, get, if_less, put
from ...compiled.tiles import IDLE, packed, tile
from ...link.qam import Qam
from ...link.state import LinkSegment
from ..answer import Answer
from ..ep import (
    LEAST_PRECISION,
    LEAST_VARIANCE_SHARE,
    LEVEL_DAMPING,
    MAX_ROUNDS,
    SETTLED,
    TOLERANCE,
    decided,
)
from ..steps.kernels.channel import FRAME_TYPES, frame_arrays, new_channel
from ..steps.kernels.constellation import Pam, level_llrs, level_moments, new_pam
from ..steps.kernels.intervals import adc_array, adc_levels_of
from ..steps.kernels.propagation import Sites, admit, new_sites, run_round, set_link
from ..steps.options import Options
from ..steps.propagation import LEAST_CAVITY_SHARE


class Cavities(NamedTuple):
    mean: np.ndarray  # tiles by coordinate
    variance: np.ndarray
    damping: np.ndarray  # tile: 0 until the levels join in
    moved: np.ndarray  # tile: the last round's largest move, squared, in units of the variance


@allocator
def _new_cavities(size: int) -> Cavities:
    return Cavities(tile(size), tile(size), tile(1), tile(1))


@step
def _remove_level_sites(cavities: Cavities, sites: Sites, size: int) -> None:
    moved = if_less(0, get(cavities.damping, 0), 0, np.inf)
    for k in range(size):
        variance = get(sites.covariance, packed(k, k))
        growth = 1 / at_least(1 - get(sites.prior_precision, k) * variance, LEAST_CAVITY_SHARE)
        mean = (get(sites.mean, k) - variance * get(sites.prior_shift, k)) * growth
        move = mean - get(cavities.mean, k)
        moved = at_least(moved, move * move / (variance * growth))
        put(cavities.mean, k, mean)
        put(cavities.variance, k, variance * growth)
    put(cavities.moved, 0, moved)


@step
def _match_level_sites(cavities: Cavities, sites: Sites, size: int, pam: Pam) -> None:
    damping = if_less(get(sites.moved, 0), SETTLED * size, LEVEL_DAMPING, get(cavities.damping, 0))
    put(cavities.damping, 0, damping)
    for k in range(size):
        mean, variance = get(cavities.mean, k), get(cavities.variance, k)
        matched_mean, matched_variance = level_moments(pam, mean, variance)
        matched_variance = at_least(matched_variance, LEAST_VARIANCE_SHARE * at_most(variance, 1))
        pi = at_least(1 / matched_variance - 1 / variance, LEAST_PRECISION)
        nu = fma(pi, matched_mean, (matched_mean - mean) / variance)
        old_pi, old_nu = get(sites.prior_precision, k), get(sites.prior_shift, k)
        put(sites.prior_precision, k, fma(damping, pi - old_pi, old_pi))
        put(sites.prior_shift, k, fma(damping, nu - old_nu, old_nu))


@step
def _write_llrs(
    pam: Pam, means: np.ndarray, variances: np.ndarray, by_bit: np.ndarray, llrs: np.ndarray
) -> None:
    """`means` and `variances` are tiles that hold the rows of `llrs` in order."""
    for row in range(len(llrs)):
        if row % WIDTH == 0:
            level_llrs(pam, get(means, row // WIDTH), get(variances, row // WIDTH), by_bit)
        for bit in range(llrs.shape[1]):
            llrs[row, bit] = by_bit[bit, row % WIDTH]


def _ep(
    samples: np.ndarray,
    starts: np.ndarray,
    csi: np.ndarray,
    thresholds: np.ndarray,
    noise_vars: np.ndarray,
    adcs: np.ndarray,
    levels: np.ndarray,
    level_bits: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    rounds: np.ndarray,
    llrs: np.ndarray,
) -> None:
    channel = new_channel(csi.shape[1], csi.shape[2])
    sites, size = new_sites(channel, csi.shape[1]), channel.size
    cavities, pam = _new_cavities(size), new_pam(levels, level_bits)
    for frame in range(len(csi)):
        set_link(sites, channel, csi[frame], thresholds[frame], noise_vars[frame])
        adc_levels = adc_levels_of(adcs[frame])
        waiting, unfinished = starts[frame], starts[frame + 1] - starts[frame]
        while unfinished:
            for lane in range(WIDTH):
                if sites.owner[lane] == IDLE and waiting < starts[frame + 1]:
                    admit(sites, size, lane, waiting, samples[waiting])
                    cavities.damping[0, lane] = 0
                    waiting += 1
            run_round(sites, channel, adc_levels)
            _remove_level_sites(cavities, sites, size)
            _match_level_sites(cavities, sites, size, pam)
            for lane in range(WIDTH):
                row = sites.owner[lane]
                settled = cavities.moved[0, lane] < TOLERANCE or sites.rounds[lane] == MAX_ROUNDS
                if row == IDLE or not settled:
                    continue
                sites.owner[lane], rounds[row] = IDLE, sites.rounds[lane]
                unfinished -= 1
                for k in range(size):
                    place = divmod(row * size + k, WIDTH)
                    means[place] = cavities.mean[k, lane]
                    variances[place] = cavities.variance[k, lane]
    _write_llrs(pam, means, variances, tile(llrs.shape[1]), llrs)


ENTRY = Entry(
    _ep,
    "EP",
    f"void({FRAME_TYPES}, f8[::1], f4[:, ::1], f8[::1], u1[:, ::1], f4[:, ::1], f4[:, ::1], "
    "i8[::1], f8[:, ::1])",
)


def run(
    samples: np.ndarray,
    spans: Sequence[LinkSegment],
    qam: Qam,
    options: Options,
    soft: bool = False,
) -> Answer:
    rows, size = len(samples), 2 * spans[0].model.num_users
    means, variances = np.ones((2, -(-rows * size // WIDTH), WIDTH), np.float32)
    rounds = np.empty(rows, np.int64)
    llrs = np.empty((rows if soft else 0, size, qam.bits_per_axis))
    ENTRY(
        *frame_arrays(samples, spans),
        np.array([span.model.total_noise_var for span in spans]),
        adc_array(span.model.adc for span in spans),
        qam.levels,
        qam.level_bits,
        means,
        variances,
        rounds,
        llrs.reshape(-1, qam.bits_per_axis),
    )
    cavity_mean = means.ravel()[: rows * size].reshape(rows, size)
    return Answer(decided(cavity_mean, qam), rounds, llrs=llrs if soft else None)
