"""EP. A vector leaves its lane when its cavities have settled."""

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
from ..steps.constellation import demapper
from ..steps.kernels.channel import FRAME_TYPES, frame_arrays, new_channel
from ..steps.kernels.constellation import Pam, moments_under, new_pam
from ..steps.kernels.intervals import adc_array, adc_levels_of
from ..steps.kernels.propagation import Sites, admit, new_sites, run_round, set_link
from ..steps.options import Options
from ..steps.propagation import LEAST_CAVITY_SHARE


class Cavities(NamedTuple):
    mean: np.ndarray  # tiles by coordinate
    variance: np.ndarray
    damping: np.ndarray  # tile: 0 until the levels join in
    moved: np.ndarray  # tile: the last round's largest move, squared, in units of the variance
    prior: np.ndarray  # tile by coordinate and bit, or empty


@allocator
def _new_cavities(size: int, prior_bits: int) -> Cavities:
    return Cavities(tile(size), tile(size), tile(1), tile(1), tile(prior_bits))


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
        matched_mean, matched_variance = moments_under(pam, mean, variance, cavities.prior, k)
        matched_variance = at_least(matched_variance, LEAST_VARIANCE_SHARE * at_most(variance, 1))
        pi = at_least(1 / matched_variance - 1 / variance, LEAST_PRECISION)
        nu = fma(pi, matched_mean, (matched_mean - mean) / variance)
        old_pi, old_nu = get(sites.prior_precision, k), get(sites.prior_shift, k)
        put(sites.prior_precision, k, fma(damping, pi - old_pi, old_pi))
        put(sites.prior_shift, k, fma(damping, nu - old_nu, old_nu))


def _ep(
    samples: np.ndarray,
    starts: np.ndarray,
    csi: np.ndarray,
    thresholds: np.ndarray,
    noise_vars: np.ndarray,
    adcs: np.ndarray,
    levels: np.ndarray,
    level_bits: np.ndarray,
    prior: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    rounds: np.ndarray,
) -> None:
    channel = new_channel(csi.shape[1], csi.shape[2])
    sites, size = new_sites(channel, csi.shape[1]), channel.size
    cavities, pam = _new_cavities(size, prior.shape[1]), new_pam(levels, level_bits)
    for frame in range(len(csi)):
        set_link(sites, channel, csi[frame], thresholds[frame], noise_vars[frame])
        adc_levels = adc_levels_of(adcs[frame])
        waiting, unfinished = starts[frame], starts[frame + 1] - starts[frame]
        while unfinished:
            for lane in range(WIDTH):
                if sites.owner[lane] == IDLE and waiting < starts[frame + 1]:
                    admit(sites, size, lane, waiting, samples[waiting])
                    cavities.damping[0, lane] = 0
                    for bit in range(prior.shape[1]):
                        cavities.prior[bit, lane] = prior[waiting, bit]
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
                    means[row, k] = cavities.mean[k, lane]
                    variances[row, k] = cavities.variance[k, lane]


ENTRY = Entry(
    _ep,
    "EP",
    f"void({FRAME_TYPES}, f8[::1], f4[:, ::1], f8[::1], u1[:, ::1], f4[:, ::1], f4[:, ::1], "
    "f4[:, ::1], i8[::1])",
)


def run(
    samples: np.ndarray,
    links: Sequence[LinkSegment],
    qam: Qam,
    options: Options,
    soft: bool = False,
    prior: np.ndarray | None = None,
) -> Answer:
    rows, size = len(samples), 2 * links[0].model.num_users
    (means, variances), rounds = np.empty((2, rows, size), np.float32), np.empty(rows, np.int64)
    by_row = np.empty((rows, 0)) if prior is None else prior.reshape(rows, -1)
    ENTRY(
        *frame_arrays(samples, links),
        np.array([link.model.total_noise_var for link in links]),
        adc_array(link.model.adc for link in links),
        qam.levels,
        qam.level_bits,
        np.array(by_row, np.float32, order="C"),
        means,
        variances,
        rounds,
    )
    llrs = demapper(options.backend)(means, variances, qam, prior).llrs if soft else None
    return Answer(decided(means, qam), rounds, llrs=llrs)
