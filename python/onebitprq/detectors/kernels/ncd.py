"""NCD. Candidates are visited in Gray order, so each codeword is one column away from the last."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...compiled.compiling import Entry, allocator, step
from ...compiled.lanes import WIDTH, fma, if_less, load, splat, store, total
from ...compiled.workspace import zeros
from ...link.qam import Qam
from ...link.state import LinkSegment
from ..answer import Answer
from ..steps.kernels.channel import (
    FRAME_TYPES,
    Channel,
    copy_row,
    frame_arrays,
    new_channel,
    set_channel,
)
from ..steps.kernels.likelihood import (
    Scorer,
    cost_bounds,
    log_cost,
    new_scorer,
    transmit,
)
from ..steps.neighbours import SMALLEST_GAMMA, settings
from ..steps.options import Options


class _Work(NamedTuple):
    sliced: np.ndarray  # by coordinate: the nearest level
    rival: np.ndarray  # the level across the nearest boundary
    distance: np.ndarray  # to that boundary
    unreliable: np.ndarray  # the coordinate that each bit of a candidate's index swaps
    hamming: np.ndarray  # by candidate
    histogram: np.ndarray  # candidates by Hamming distance
    shortlist: np.ndarray
    least_cost: np.ndarray  # by place on the shortlist
    noiseless: np.ndarray  # (1, rows): of the sliced estimate


@allocator
def _new_work(channel: Channel, max_unreliable: int) -> _Work:
    return _Work(
        np.empty(channel.size),
        np.empty(channel.size),
        np.empty(channel.size),
        np.empty(channel.size, np.int64),
        np.empty(1 << max_unreliable, np.int64),
        np.zeros(channel.rows + 1, np.int64),
        np.empty(1 << max_unreliable, np.int64),
        np.empty(1 << max_unreliable),
        zeros(1, channel.rows),
    )


@step
def _slice(work: _Work, estimate: np.ndarray, levels: np.ndarray) -> None:
    half_side = len(levels) // 2
    spacing = 2 * levels[half_side]
    for k in range(len(estimate)):
        position = estimate[k] * (1 / spacing)
        level = int(min(max(np.floor(position), -half_side), half_side - 1))
        boundary = int(min(max(np.rint(position), 1 - half_side), half_side - 1))
        work.sliced[k] = levels[half_side + level]
        work.rival[k] = levels[half_side + 2 * boundary - 1 - level]
        work.distance[k] = abs(estimate[k] - boundary * spacing)


@step
def _find_unreliable(work: _Work, gamma: float, shrink: float, most: int) -> int:
    while True:
        count = 0
        for k in range(len(work.distance)):
            work.unreliable[count] = k
            count += work.distance[k] <= gamma
        if count <= most or gamma <= SMALLEST_GAMMA:
            return min(count, most)
        gamma *= shrink


@step
def _swap(work: _Work, scorer: Scorer, channel: Channel, bit: int, to_rival: bool) -> int:
    """Moves `noiseless` to the candidate one swap away, and gives its Hamming distance from r."""
    k = work.unreliable[bit]
    change = splat((work.rival[k] - work.sliced[k]) * (1 if to_rival else -1))
    broken = splat(0)
    for n in range(0, channel.rows, WIDTH):
        z = fma(load(channel.columns, k, n), change, load(scorer.noiseless, 0, n))
        store(scorer.noiseless, 0, n, z)
        signs = load(scorer.samples, 0, n)
        broken += if_less(if_less(z, 0, signs, 0 - signs), 0.5, 0, 1)
    return int(total(broken))


@step
def _transmit_sliced(work: _Work, scorer: Scorer, channel: Channel) -> None:
    _write_candidate(work, 0, scorer.x[0])
    transmit(scorer, channel)
    copy_row(scorer.noiseless[0], work.noiseless)


@step
def _transmit_candidate(work: _Work, scorer: Scorer, channel: Channel, candidate: int) -> None:
    """From the sliced estimate, so that rounding errors do not build up."""
    for n in range(0, channel.rows, WIDTH):
        store(scorer.noiseless, 0, n, load(work.noiseless, 0, n))
    bit = 0
    while candidate >> bit:
        if candidate >> bit & 1:
            k = work.unreliable[bit]
            change = splat(work.rival[k] - work.sliced[k])
            for n in range(0, channel.rows, WIDTH):
                z = fma(load(channel.columns, k, n), change, load(scorer.noiseless, 0, n))
                store(scorer.noiseless, 0, n, z)
        bit += 1


@step
def _write_candidate(work: _Work, candidate: int, out: np.ndarray) -> None:
    for k in range(len(out)):
        out[k] = work.sliced[k]
    bit = 0
    while candidate >> bit:
        if candidate >> bit & 1:
            out[work.unreliable[bit]] = work.rival[work.unreliable[bit]]
        bit += 1


@step
def _measure_codewords(work: _Work, scorer: Scorer, channel: Channel, count: int) -> None:
    for visit in range(1, count):
        bit = 0
        while not visit >> bit & 1:
            bit += 1
        candidate = visit ^ visit >> 1
        work.hamming[candidate] = _swap(work, scorer, channel, bit, candidate >> bit & 1 == 1)


@step
def _shortlist(work: _Work, count: int) -> None:
    """Candidate 0, then the rest by Hamming distance: a stable counting sort."""
    farthest = 0
    for candidate in range(1, count):
        work.histogram[work.hamming[candidate]] += 1
        farthest = max(farthest, work.hamming[candidate])
    place = 1
    for distance in range(farthest + 1):
        work.histogram[distance], place = place, place + work.histogram[distance]
    work.shortlist[0] = 0
    for candidate in range(1, count):
        work.shortlist[work.histogram[work.hamming[candidate]]] = candidate
        work.histogram[work.hamming[candidate]] += 1
    for distance in range(farthest + 1):
        work.histogram[distance] = 0


@step
def _drop_beaten(work: _Work, scorer: Scorer, channel: Channel, length: int, scale: float) -> int:
    """Takes off the shortlist whatever bounds alone rule out, and gives its new length."""
    ceiling = np.inf
    for place in range(length):
        _transmit_candidate(work, scorer, channel, work.shortlist[place])
        work.least_cost[place], most = cost_bounds(scorer, scale)
        ceiling = min(ceiling, most)
    kept = 0
    for place in range(length):
        work.shortlist[kept] = work.shortlist[place]
        kept += work.least_cost[place] <= ceiling
    return kept


@step
def _likeliest(work: _Work, scorer: Scorer, channel: Channel, length: int, scale: float) -> int:
    length = _drop_beaten(work, scorer, channel, length, scale)
    if length == 1:
        return work.shortlist[0]
    best, best_cost = 0, np.inf
    for place in range(length):
        _transmit_candidate(work, scorer, channel, work.shortlist[place])
        cost = log_cost(scorer, scale, best_cost)
        if cost < best_cost:
            best, best_cost = work.shortlist[place], cost
    return best


def _ncd(
    signs: np.ndarray,
    starts: np.ndarray,
    csi: np.ndarray,
    thresholds: np.ndarray,
    scales: np.ndarray,
    estimates: np.ndarray,
    levels: np.ndarray,
    gamma: float,
    max_unreliable: int,
    list_size: int,
    shrink: float,
    decisions: np.ndarray,
    list_sizes: np.ndarray,
) -> None:
    channel = new_channel(csi.shape[1], csi.shape[2])
    work, scorer = _new_work(channel, max_unreliable), new_scorer(channel)
    for frame in range(len(csi)):
        set_channel(channel, csi[frame], thresholds[frame])
        for row in range(starts[frame], starts[frame + 1]):
            _slice(work, estimates[row], levels)
            count = 1 << _find_unreliable(work, gamma, shrink, max_unreliable)
            list_sizes[row] = length = min(count, list_size)
            best = 0
            if length > 1:
                copy_row(signs[row], scorer.samples)
                _transmit_sliced(work, scorer, channel)
                if count > length:
                    _measure_codewords(work, scorer, channel, count)
                    _shortlist(work, count)
                else:
                    for candidate in range(count):
                        work.shortlist[candidate] = candidate
                best = _likeliest(work, scorer, channel, length, scales[frame])
            _write_candidate(work, best, decisions[row])


ENTRY = Entry(
    _ncd,
    "NCD",
    f"void({FRAME_TYPES}, f4[::1], f8[:, ::1], f8[::1], f8, i8, i8, f8, f8[:, ::1], i8[::1])",
)


def run(
    samples: np.ndarray,
    links: Sequence[LinkSegment],
    qam: Qam,
    options: Options,
    estimate: np.ndarray,
) -> Answer:
    decisions, list_sizes = np.empty(estimate.shape), np.empty(len(samples), np.int64)
    ENTRY(
        *frame_arrays(samples, links),
        np.array([math.sqrt(2 / link.model.noise_var) for link in links], np.float32),
        np.ascontiguousarray(estimate),
        qam.levels,
        *settings(links[0].model.num_users, qam, options),
        options.gamma_shrink,
        decisions,
        list_sizes,
    )
    return Answer(decisions, list_sizes=list_sizes)
