"""`ep` for OFDM. Each lane holds one OFDM symbol, whose beliefs are taken once they settle.

The antennas go from the tones to time and back in groups, whose signals stay in the core's own
cache. All at once they would not, and two threads would then wait for the same memory.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ...compiled.compiling import Entry, allocator, readable, step
from ...compiled.lanes import WIDTH, at_least, at_most, fma, get, if_less, put, splat
from ...compiled.tiles import ROW_BLOCK, multiply, tile, tiles
from ...compiled.workspace import round_up, zeros
from ...link.realform import parts_of
from ..ofdm_ep import (
    BACKOFF,
    DAMPING,
    KEPT_SHARES,
    LEAST_GAIN,
    MAX_ROUNDS,
    PILOT_VARIANCE,
    REVERSAL,
    SITE_DAMPING,
    UNDAMPED_ROUNDS,
    ExtrinsicSymbols,
    OfdmBlocks,
)
from ..steps.kernels import in_time, tones
from ..steps.kernels.constellation import Pam, moments_under, new_pam
from ..steps.kernels.in_time import Time, new_time
from ..steps.kernels.intervals import adc_array, adc_levels_of
from ..steps.kernels.nodes import Nodes, new_nodes, to_nodes, to_tones
from ..steps.kernels.response import columns_and_weights
from ..steps.kernels.tones import Tone, new_tone

_LEAST_KEPT, _MOST_KEPT = KEPT_SHARES


class _Tones(NamedTuple):
    """Tiles by tone in use."""

    sent: np.ndarray  # from `tones.set_sent`
    real: np.ndarray  # by antenna of a group: z on its way to time, or ν on its way back
    imag: np.ndarray
    matched_sums: np.ndarray  # from `tones.add_matched`
    gram: np.ndarray  # or on the way to time, the covariance
    matched: np.ndarray
    site_mean: np.ndarray
    site_precision: np.ndarray
    mean: np.ndarray  # the beliefs, of the symbols as they arrive
    variance: np.ndarray
    move: np.ndarray
    cfo_phasors: np.ndarray  # or one tile for all tones
    prior: np.ndarray  # by coordinate and bit, or empty
    matching: np.ndarray  # one tile, as are the rest: a user's moves and kept share, tone by tone
    distortion: np.ndarray
    moved: np.ndarray
    damping: np.ndarray


class _Response(NamedTuple):
    """The channel's columns. Where there are no `Nodes`, the tones stand for them."""

    columns: np.ndarray  # by group of antennas: at the tones, and then at the nodes
    first_node: int
    nodes: Nodes
    matrices: np.ndarray  # tiles by node, as `_Tones.gram` is by tone


@allocator
def _new_response(columns: np.ndarray, weights: np.ndarray, state: _Tones, users: int) -> _Response:
    first = len(state.gram) if len(weights) else 0
    matrices = tiles(columns.shape[1] - first, users**2) if first else state.gram
    return _Response(columns, first, new_nodes(weights), matrices)


@allocator
def _new_tones(count: int, users: int, phasors: int, prior_bits: int) -> _Tones:
    parts = round_up(2 * users, ROW_BLOCK)
    group = tiles(count, WIDTH), tiles(count, WIDTH)
    signals = tiles(count, users + parts), *group, tiles(count, 2 * parts), tiles(count, users**2)
    sites = tiles(count, 2 * users), tiles(count, 2 * users), tiles(count, users)
    extrinsic = tiles(count, 2 * users), tiles(count, users), tiles(count, 2 * users)
    rest = tile(3 * count), tile(users), tile(1), tile(1)
    prior = zeros(count * prior_bits, WIDTH).reshape(count, prior_bits, WIDTH)
    return _Tones(*signals, *sites, *extrinsic, tiles(phasors, 2 * users), prior, *rest)


@step
def _rotated(
    state: _Tones, users: int, w: int, k: int, real: Any, imag: Any, way: int
) -> tuple[Any, Any]:
    phasors = state.cfo_phasors[min(w, len(state.cfo_phasors) - 1)]
    cosine, sine = get(phasors, k), get(phasors, users + k) * way
    return real * cosine - imag * sine, fma(real, sine, imag * cosine)


@step
def _start(
    state: _Tones, tone: Tone, cfo_phasors: np.ndarray, distortion: np.ndarray, pilots: np.ndarray
) -> None:
    """Sets the sites to the priors."""
    users, data = tone.users, len(state.gram) - len(pilots)
    put(state.moved, 0, 0)
    put(state.damping, 0, DAMPING)
    for lane in range(len(cfo_phasors)):
        for k in range(users):
            for w in range(len(state.cfo_phasors)):
                state.cfo_phasors[w, k, lane] = cfo_phasors[lane, w, k].real
                state.cfo_phasors[w, users + k, lane] = cfo_phasors[lane, w, k].imag
            state.distortion[k, lane] = distortion[lane, k]
    for w in range(len(state.gram)):
        known = pilots[w - data] if w >= data else np.complex64(0)
        for k in range(users):
            real, imag = _rotated(state, users, w, k, splat(known.real), splat(known.imag), 1)
            put(state.site_mean[w], k, real)
            put(state.site_mean[w], users + k, imag)
            precision = 1 / (get(state.distortion, k) + PILOT_VARIANCE)
            put(state.site_precision[w], k, precision if w >= data else splat(1))
        for row in range(2 * users):
            put(state.mean[w], row, 0)
            put(state.move[w], row, 0)


@step
def _start_from_prior(state: _Tones, pam: Pam, users: int, prior: np.ndarray) -> None:
    for w in range(prior.shape[1]):
        for lane in range(len(prior)):
            for bit in range(prior.shape[2]):
                state.prior[w, bit, lane] = prior[lane, w, bit]
        for k in range(users):
            real, spread_i = moments_under(pam, splat(0), splat(np.inf), state.prior[w], k)
            imag, spread_q = moments_under(pam, splat(0), splat(np.inf), state.prior[w], users + k)
            real, imag = _rotated(state, users, w, k, real, imag, 1)
            put(state.site_mean[w], k, real)
            put(state.site_mean[w], users + k, imag)
            variance = spread_i + spread_q + get(state.distortion, k) + PILOT_VARIANCE
            put(state.site_precision[w], k, 1 / variance)


@step
def _estimate(state: _Tones, tone: Tone, w: int) -> None:
    site = state.site_mean[w], state.site_precision[w]
    tones.estimate(tone, state.gram[w], state.matched[w], site[0], site[1])


@step
def _predict(state: _Tones, time: Time, tone: Tone, response: _Response, first_round: bool) -> None:
    """The symbols behind z on every tone, and each antenna's variance of z."""
    for n in range(len(time.pi)):
        put(time.z_variance, n, 0)
    for w in range(len(state.gram)):
        if first_round:
            tones.take_prior(tone, state.site_precision[w])
        else:
            _estimate(state, tone, w)
        tones.keep_covariance(tone, state.gram[w])
        tones.set_sent(tone, state.site_mean[w], state.sent[w])
    if len(response.nodes.weights):
        to_nodes(response.nodes, state.gram, response.matrices, tone.users**2)
    for node in range(len(response.matrices)):
        tones.set_outer(tone, response.columns, response.first_node + node)
        tones.add_variances(tone, response.matrices[node], time.z_variance)


@step
def _transmit(state: _Tones, columns: np.ndarray, users: int) -> None:
    for w in range(len(state.gram)):
        real, imag = state.real[w, :WIDTH], state.imag[w, :WIDTH]
        tones.transmit(users, columns[w], state.sent[w], real, imag)


@step
def _add_matched(state: _Tones, columns: np.ndarray, add: bool) -> None:
    for w in range(len(state.gram)):
        tones.add_matched(
            columns[w], state.real[w, :WIDTH], state.imag[w, :WIDTH], state.matched_sums[w], add
        )


@step
def _find_extrinsic(state: _Tones, time: Time, tone: Tone, response: _Response, data: int) -> None:
    """Each symbol's mean and variance from all but its own site, and how far the data's moved."""
    users, moved, onwards = tone.users, splat(0), splat(0)
    for node in range(len(response.matrices)):
        tones.set_outer(tone, response.columns, response.first_node + node)
        multiply(tone.outer, time.pi, response.matrices[node, : len(tone.outer)])
    if len(response.nodes.weights):
        to_tones(response.nodes, response.matrices, state.gram, users**2)
    for w in range(len(state.gram)):
        tones.match(users, state.matched_sums[w], state.matched[w])
        _estimate(state, tone, w)
        for k in range(users):
            growth = 1 / at_least(tones.own_gain(tone, state.gram[w], k), LEAST_GAIN)
            variance = at_least(get(tone.covariance, k * users + k) * growth, 1e-12)
            put(state.variance[w], k, variance)
            for row in (k, users + k):
                mean = fma(get(tone.x, row), growth, get(state.site_mean[w], row))
                move = mean - get(state.mean[w], row)
                weighted = move / variance * (w < data)
                moved, onwards = (
                    fma(weighted, move, moved),
                    fma(weighted, get(state.move[w], row), onwards),
                )
                put(state.move[w], row, move)
                put(state.mean[w], row, mean)
    backoff = if_less(onwards, get(state.moved, 0) * (-REVERSAL * data * users), BACKOFF, 1)
    put(state.damping, 0, get(state.damping, 0) * backoff)
    put(state.moved, 0, moved * (1 / (data * users)))


@step
def _match_user(state: _Tones, pam: Pam, users: int, data: int, k: int) -> Any:
    """Fills `matching` for user k, and returns the mean share of variance that is kept."""
    shared = splat(0)
    for w in range(data):
        mean_i, mean_q = get(state.mean[w], k), get(state.mean[w], users + k)
        real, imag = _rotated(state, users, w, k, mean_i, mean_q, -1)
        variance = get(state.variance[w], k)
        total = variance + get(state.distortion, k)
        real, spread_i = moments_under(pam, real, total * 0.5, state.prior[w], k)
        imag, spread_q = moments_under(pam, imag, total * 0.5, state.prior[w], users + k)
        real, imag = _rotated(state, users, w, k, real, imag, 1)
        pull = variance / total
        own = 1 - pull + pull * (spread_i + spread_q) / total
        put(state.matching, 3 * w, pull * (real - mean_i))
        put(state.matching, 3 * w + 1, pull * (imag - mean_q))
        put(state.matching, 3 * w + 2, own)
        shared += own
    return at_least(shared * (1 / data), _LEAST_KEPT)


@step
def _match(state: _Tones, pam: Pam, users: int, data: int, weight: float) -> None:
    for k in range(users):
        shared = _match_user(state, pam, users, data, k)
        for w in range(data):
            kept = at_most(at_least(get(state.matching, 3 * w + 2), shared), _MOST_KEPT)
            growth, precision = 1 / (1 - kept), get(state.site_precision[w], k)
            variance = get(state.variance[w], k) * kept * growth * weight
            put(state.site_precision[w], k, precision / fma(variance, precision, 1 - weight))
            for part in range(2):
                row = part * users + k
                new = fma(get(state.matching, 3 * w + part), growth, get(state.mean[w], row))
                old = get(state.site_mean[w], row)
                put(state.site_mean[w], row, fma(new, weight, old * (1 - weight)))


@step
def _take(state: _Tones, lane: int, mean: np.ndarray, variance: np.ndarray) -> None:
    count, users = variance.shape
    for w in range(count):
        for k in range(users):
            mean[w, 2 * k], mean[w, 2 * k + 1] = (
                state.mean[w, k, lane],
                state.mean[w, users + k, lane],
            )
            variance[w, k] = state.variance[w, k, lane]


def _ofdm_ep(
    samples: np.ndarray,
    threshold_shifts: np.ndarray,
    cfo_phasors: np.ndarray,
    distortion: np.ndarray,
    prior: np.ndarray,
    columns: np.ndarray,
    weights: np.ndarray,
    bins: np.ndarray,
    pilots: np.ndarray,
    thresholds: np.ndarray,
    ramp: np.ndarray,
    noise_var: float,
    tolerance: float,
    adc: np.ndarray,
    levels: np.ndarray,
    level_bits: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    rounds: np.ndarray,
) -> None:
    antennas, users, data = len(thresholds), distortion.shape[1], len(bins) - len(pilots)
    pam, adc_levels = new_pam(levels, level_bits), adc_levels_of(adc)
    time = new_time(
        thresholds, ramp, samples.shape[1], len(threshold_shifts) > 0, adc_levels.top < 2**7
    )
    state, tone = (
        _new_tones(len(bins), users, cfo_phasors.shape[1], prior.shape[2]),
        new_tone(len(time.pi), users),
    )
    response = _new_response(columns, weights, state, users)
    for first in range(0, len(samples), WIDTH):
        unfinished = lanes = min(WIDTH, len(samples) - first)
        in_time.set_samples(
            time, samples[first : first + lanes], threshold_shifts[first : first + lanes]
        )
        _start(
            state,
            tone,
            cfo_phasors[first : first + lanes],
            distortion[first : first + lanes],
            pilots,
        )
        _start_from_prior(state, pam, users, prior[first : first + lanes])
        for number in range(1, MAX_ROUNDS + 1):
            is_silent = number == 1 and not (len(pilots) or prior.size)  # every mean is still 0
            _predict(state, time, tone, response, number == 1)
            weight = get(state.damping, 0) if number > 1 else splat(1)
            for group in range(len(columns)):
                if not is_silent:
                    _transmit(state, columns[group], users)
                for n in range(group * WIDTH, min((group + 1) * WIDTH, antennas)):
                    if number == 1:
                        in_time.forget(time, n)
                    row = in_time.from_tones(time, state.real, state.imag, bins, n, is_silent)
                    in_time.update_site(time, n, row, noise_var, adc_levels, weight)
                    in_time.to_tones(time, state.real, state.imag, bins, n)
                _add_matched(state, columns[group], group > 0)
            _find_extrinsic(state, time, tone, response, data)
            for lane in range(lanes):
                least = tolerance * (state.damping[0, lane] / DAMPING) ** 2
                settled = state.moved[0, lane] < least or number == MAX_ROUNDS
                if settled and not rounds[first + lane]:
                    _take(state, lane, mean[first + lane], variance[first + lane])
                    rounds[first + lane], unfinished = number, unfinished - 1
            if not unfinished:
                break
            _match(state, pam, users, data, SITE_DAMPING if number > UNDAMPED_ROUNDS else 1.0)


_SAMPLES = readable("c8", 3)  # as they lie among their prefixes
ENTRY = Entry(
    _ofdm_ep,
    "OFDM",
    f"void({_SAMPLES}, {_SAMPLES}, c8[:, :, ::1], f4[:, ::1], f4[:, :, ::1], f4[:, :, :, ::1], "
    "f4[:, ::1], i8[::1], c8[::1], f4[:, ::1], f4[:, ::1], f4, f8, f4[::1], f8[::1], "
    "u1[:, ::1], f4[:, :, ::1], f4[:, :, ::1], i8[::1])",
)


def run(symbols: OfdmBlocks) -> ExtrinsicSymbols:
    model, qam, (cfo_phasors, distortion) = symbols.model, symbols.qam, symbols.transmitters()
    threshold_shifts = (
        symbols.samples[:0] if symbols.threshold_shifts is None else symbols.threshold_shifts
    )
    shape = len(cfo_phasors), len(symbols.bins), model.num_users
    mean, variance = np.empty(shape, np.complex64), np.empty(shape, np.float32)
    prior = np.empty((len(cfo_phasors), 0, 0)) if symbols.prior is None else symbols.prior
    rounds = np.zeros(len(cfo_phasors), np.int64)
    ENTRY(
        *(np.asarray(x, np.complex64) for x in (symbols.samples, threshold_shifts)),
        np.array(cfo_phasors, np.complex64, order="C"),
        np.array(distortion, np.float32, order="C"),
        np.array(prior.reshape(*prior.shape[:2], math.prod(prior.shape[2:])), "f4", order="C"),
        *columns_and_weights(symbols),
        np.array(symbols.bins, np.int64),
        np.array(symbols.grid.pilot_symbols, np.complex64),
        parts_of(model.thresholds.astype(np.complex64)),
        parts_of((symbols.ramp() if symbols.common_offset else np.zeros(0)).astype(np.complex64)),
        model.total_noise_var,
        symbols.tolerance,
        adc_array([model.adc])[0],
        *(qam.levels, qam.level_bits, mean.view(np.float32), variance, rounds),
    )
    if symbols.cfo_phasors is not None:
        mean = mean * cfo_phasors.conj()
    return ExtrinsicSymbols(mean, variance + distortion[:, None], rounds)
