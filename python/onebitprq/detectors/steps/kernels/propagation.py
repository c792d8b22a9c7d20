"""Expectation propagation, a tile at a time. Each lane holds one problem until it converges."""

from typing import NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import (
    WIDTH,
    at_least,
    broadcast,
    fma,
    get,
    if_less,
    magnitude,
    put,
    splat,
    sqrt,
)
from ....compiled.tiles import BATCH, IDLE, factor, invert, multiply, packed, solve, tile
from ....compiled.workspace import zeros
from ..propagation import DAMPING, LEAST_CAVITY_SHARE, LEAST_NOISE_VAR, MAX_ROUNDS, PRIOR_PRECISION
from . import intervals, probit
from .channel import Channel, set_channel
from .gram import Gram, new_gram, row_variances, set_gram, set_weights, weighted_gram
from .intervals import QuantizerLevels


class Sites(NamedTuple):
    gram: Gram
    owner: np.ndarray  # by lane: the row of the batch that it holds
    rounds: np.ndarray  # by lane
    noise: np.ndarray  # (1, rows): the variance of each comparator's
    started: np.ndarray  # tile: 0 in a lane whose sites are still its last owner's, else 1
    samples: np.ndarray  # tiles by row
    threshold_shifts: np.ndarray  # added to the link's thresholds
    pi: np.ndarray
    nu: np.ndarray
    z_mean: np.ndarray
    z_variance: np.ndarray
    gain: np.ndarray  # tiles by row of a batch
    margin: np.ndarray
    slope: np.ndarray
    curvature: np.ndarray
    mean: np.ndarray  # tiles by coordinate
    next_mean: np.ndarray
    prior_precision: np.ndarray
    prior_shift: np.ndarray
    cholesky: np.ndarray  # of the precision
    covariance: np.ndarray
    moved: np.ndarray  # tile: the last round's move, squared, in units of the variance


@allocator
def new_sites(channel: Channel, num_antennas: int) -> Sites:
    size, rows = channel.size, channel.rows
    sites = Sites(
        new_gram(num_antennas, size // 2),
        np.full(WIDTH, IDLE),
        np.zeros(WIDTH, np.int64),
        zeros(1, rows),
        tile(1),
        tile(rows),
        tile(rows),
        tile(rows),
        tile(rows),
        tile(rows),
        tile(rows),
        tile(BATCH),
        tile(BATCH),
        tile(BATCH),
        tile(BATCH),
        tile(size),
        tile(size),
        tile(size),
        tile(size),
        tile(packed(size, 0)),
        tile(packed(size, 0)),
        tile(1),
    )
    for k in range(size):  # keeps the lanes that stay idle finite
        put(sites.prior_precision, k, PRIOR_PRECISION)
    return sites


@step
def set_link(
    sites: Sites, channel: Channel, csi: np.ndarray, thresholds: np.ndarray, noise_var: float
) -> None:
    set_channel(channel, csi, thresholds)
    set_gram(sites.gram, csi)
    for antenna in range(channel.rows // 2):
        set_noise(sites, antenna, noise_var)


@step
def set_noise(sites: Sites, antenna: int, noise_var: float) -> None:
    half = max(noise_var, LEAST_NOISE_VAR) / 2
    sites.noise[0, 2 * antenna] = sites.noise[0, 2 * antenna + 1] = half


@step
def admit(sites: Sites, size: int, lane: int, row: int, samples: np.ndarray) -> None:
    """Starts a problem in a lane, from the prior of unit-power symbols."""
    sites.owner[lane], sites.rounds[lane], sites.started[0, lane] = row, 0, 0
    for n in range(len(samples)):
        sites.samples[n, lane] = samples[n]
    for i in range(size):
        sites.mean[i, lane] = sites.prior_shift[i, lane] = 0
        sites.prior_precision[i, lane] = PRIOR_PRECISION
        for j in range(i + 1):
            sites.covariance[packed(i, j), lane] = (i == j) / PRIOR_PRECISION


@step
def set_prior(sites: Sites, lane: int, mean: np.ndarray, variance: np.ndarray) -> None:
    """Another prior, for a problem that has just been admitted."""
    for i in range(len(mean)):
        sites.mean[i, lane], sites.covariance[packed(i, i), lane] = mean[i], variance[i]
        sites.prior_precision[i, lane] = 1 / variance[i]
        sites.prior_shift[i, lane] = mean[i] / variance[i]


@step
def set_shifts(sites: Sites, lane: int, threshold_shifts: np.ndarray) -> None:
    for n in range(len(threshold_shifts)):
        sites.threshold_shifts[n, lane] = threshold_shifts[n]


@step
def _remove_own_sites(sites: Sites, first: int) -> None:
    started = get(sites.started, 0)
    for n in range(first, first + BATCH):
        pi = if_less(started, 0.5, 0, get(sites.pi, n))
        nu = if_less(started, 0.5, 0, get(sites.nu, n))
        variance = at_least(get(sites.z_variance, n), 0)
        growth = 1 / at_least(1 - pi * variance, LEAST_CAVITY_SHARE)
        put(sites.z_mean, n, (get(sites.z_mean, n) - variance * nu) * growth)
        put(sites.z_variance, n, variance * growth)
        put(sites.pi, n, pi * (1 - DAMPING))
        put(sites.nu, n, nu * (1 - DAMPING))


@step
def _find_margins(sites: Sites, channel: Channel, adc_levels: QuantizerLevels, first: int) -> None:
    for n in range(first, first + BATCH):
        tau = broadcast(channel.thresholds, 0, n) + get(sites.threshold_shifts, n)
        r, offset = get(sites.samples, n), get(sites.z_mean, n) - tau
        deviation = sqrt(get(sites.z_variance, n) + broadcast(sites.noise, 0, n))
        if adc_levels.top == 1:
            gain = r / deviation
            u = gain * offset
        else:
            inverse = 1 / deviation
            inwards, u = intervals.place(adc_levels, r, offset, inverse)
            gain = inwards * inverse
        put(sites.gain, n - first, gain)
        put(sites.margin, n - first, u)


@step
def _match_sites(sites: Sites, adc_levels: QuantizerLevels, first: int) -> None:
    """In short loops, whose turns the CPU can overlap."""
    for i in range(BATCH):
        u = get(sites.margin, i)
        put(sites.slope, i, probit.density(u * u))
    for i in range(BATCH):
        slope, curvature = probit.derivatives(get(sites.margin, i), get(sites.slope, i))
        put(sites.slope, i, slope)
        put(sites.curvature, i, curvature)
    for i in range(BATCH if adc_levels.top > 1 else 0):
        width = magnitude(get(sites.gain, i)) * adc_levels.width
        r, u = get(sites.samples, first + i), get(sites.margin, i)
        slope, curvature = get(sites.slope, i), get(sites.curvature, i)
        slope, curvature = intervals.derivatives(adc_levels, r, u, width, slope, curvature)
        put(sites.slope, i, slope)
        put(sites.curvature, i, curvature)
    for i in range(BATCH):
        n, curvature = first + i, get(sites.curvature, i)
        variance, noise = get(sites.z_variance, n), broadcast(sites.noise, 0, n)
        weight = DAMPING / fma(variance, at_least(1 - curvature, 0), noise)
        pull = get(sites.gain, i) * get(sites.slope, i) * (variance + noise)
        shift = fma(curvature, get(sites.z_mean, n), pull)
        put(sites.pi, n, fma(weight, curvature, get(sites.pi, n)))
        put(sites.nu, n, fma(weight, shift, get(sites.nu, n)))
    for n in range(first // 2, (first + BATCH) // 2):
        set_weights(sites.gram, n, get(sites.pi, 2 * n), get(sites.pi, 2 * n + 1))


@step
def _update_posterior(sites: Sites, channel: Channel) -> None:
    size, cholesky = channel.size, sites.cholesky
    weighted_gram(sites.gram, cholesky)
    for k in range(size):
        put(cholesky, packed(k, k), get(cholesky, packed(k, k)) + get(sites.prior_precision, k))
    factor(cholesky, size)
    multiply(channel.columns, sites.nu, sites.next_mean)
    for k in range(size):
        put(sites.next_mean, k, get(sites.next_mean, k) + get(sites.prior_shift, k))
    solve(cholesky, size, sites.next_mean)
    invert(cholesky, size, sites.covariance)

    moved = splat(0)
    for k in range(size):  # ‖Lᵀ·move‖²
        mean = get(sites.next_mean, k)
        along = (mean - get(sites.mean, k)) / get(cholesky, packed(k, k))
        for i in range(k + 1, size):
            move = get(sites.next_mean, i) - get(sites.mean, i)
            along = fma(get(cholesky, packed(i, k)), move, along)
        moved = fma(along, along, moved)
        put(sites.mean, k, mean)
    put(sites.moved, 0, moved)


@step
def run_round(sites: Sites, channel: Channel, adc_levels: QuantizerLevels) -> None:
    multiply(channel.columns.T, sites.mean, sites.z_mean)
    row_variances(sites.gram, sites.covariance, sites.z_variance)
    for first in range(0, channel.rows, BATCH):
        _remove_own_sites(sites, first)
        _find_margins(sites, channel, adc_levels, first)
        _match_sites(sites, adc_levels, first)
    put(sites.started, 0, 1)
    _update_posterior(sites, channel)
    for lane in range(WIDTH):
        sites.rounds[lane] += 1


@step
def has_converged(sites: Sites, size: int, lane: int, tolerance: float) -> bool:
    settled = sites.moved[0, lane] < tolerance * size or sites.rounds[lane] == MAX_ROUNDS
    return sites.owner[lane] != IDLE and settled
