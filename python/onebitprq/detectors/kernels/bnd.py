"""BND. Each lane holds one received vector, and takes the next as soon as it has converged."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compiled.compiling import Entry, allocator, step
from ...compiled.lanes import WIDTH, at_least, broadcast, fma, get, if_less, magnitude, put, splat
from ...compiled.tiles import BATCH, IDLE, factor, packed, solve, tile
from ...link.qam import Qam
from ...link.state import LinkSegment
from ..answer import Answer
from ..bnd import ABSOLUTE_RIDGE, RELATIVE_RIDGE, damped_noise_var, tolerance
from ..linear import quantization_label
from ..steps.kernels import probit
from ..steps.kernels.channel import FRAME_TYPES, Channel, frame_arrays, new_channel, set_channel
from ..steps.kernels.gram import Gram, new_gram, set_gram, set_weights, weighted_gram
from ..steps.kernels.products import (
    Products,
    adjoint,
    forward,
    get_y,
    new_products,
    set_products,
    set_y,
)
from ..steps.options import Options
from .bnd_start import admit, new_start, prepare, set_mrc_gain, sign_tile, signed


class _Work(NamedTuple):
    owner: np.ndarray  # by lane: the row of the batch that it holds
    signs: np.ndarray  # as bits
    margins: np.ndarray  # tiles by row of a batch: the paper's u
    density: np.ndarray  # φ(u)
    x: np.ndarray  # tiles by coordinate
    move: np.ndarray  # the gradient, then Newton's step
    hessian: np.ndarray  # of −J
    slack: np.ndarray  # ε‖x‖² − ‖Δx‖², positive once converged


@allocator
def _new_work(channel: Channel) -> _Work:
    size, rows = channel.size, channel.rows
    return _Work(
        np.full(WIDTH, IDLE),
        sign_tile(rows),
        tile(BATCH),
        tile(BATCH),
        tile(size),
        tile(size),
        tile(packed(size, 0)),
        tile(1),
    )


@step
def _set_margin(work: _Work, channel: Channel, n: int, received: Any) -> None:
    u = signed(received - broadcast(channel.thresholds, 0, n), work.signs, n)
    put(work.margins, n % BATCH, u)
    put(work.density, n % BATCH, probit.density(u * u))


@step
def _weigh_row(work: _Work, n: int) -> tuple[Any, Any]:
    """Row n's weights in the gradient and in the Hessian."""
    i = n % BATCH
    slope, curvature = probit.derivatives(get(work.margins, i), get(work.density, i))
    return signed(slope, work.signs, n), curvature


@step
def _likelihood_derivatives(work: _Work, channel: Channel, products: Products, gram: Gram) -> None:
    forward(products, work.x)
    for first in range(0, channel.rows // 2, BATCH // 2):
        for n in range(first, first + BATCH // 2):
            real, imag = get_y(products, n)
            _set_margin(work, channel, 2 * n, real)
            _set_margin(work, channel, 2 * n + 1, imag)
        for n in range(first, first + BATCH // 2):
            pull_i, weight_i = _weigh_row(work, 2 * n)
            pull_q, weight_q = _weigh_row(work, 2 * n + 1)
            set_y(products, n, pull_i, pull_q)
            set_weights(gram, n, weight_i, weight_q)
    adjoint(products, work.move)
    weighted_gram(gram, work.hessian)


@step
def _add_penalty_and_ridge(work: _Work, size: int, edge: float, penalty: float) -> None:
    trace = splat(0)
    for k in range(size):
        x = get(work.x, k)
        excess = magnitude(x) - edge
        push = at_least(excess, 0) * if_less(x, 0, -penalty, penalty)
        put(work.move, k, get(work.move, k) - push)
        diagonal = get(work.hessian, packed(k, k)) + if_less(excess, 0, 0, penalty)
        put(work.hessian, packed(k, k), diagonal)
        trace += diagonal
    ridge = fma(trace, RELATIVE_RIDGE / size, ABSOLUTE_RIDGE)
    for k in range(size):
        put(work.hessian, packed(k, k), get(work.hessian, packed(k, k)) + ridge)


@step
def _take_step(work: _Work, size: int, epsilon: float) -> None:
    factor(work.hessian, size)
    solve(work.hessian, size, work.move)
    slack = splat(0)
    for k in range(size):
        move = get(work.move, k)
        x = get(work.x, k) + move
        put(work.x, k, x)
        slack += x * x * epsilon - move * move
    put(work.slack, 0, slack)


@step
def _retire(work: _Work, lane: int, estimates: np.ndarray) -> None:
    for k in range(estimates.shape[1]):
        estimates[work.owner[lane], k] = work.x[k, lane]
    work.owner[lane] = IDLE


def _bnd(
    signs: np.ndarray,
    starts: np.ndarray,
    csi: np.ndarray,
    thresholds: np.ndarray,
    labels: np.ndarray,
    edge: float,
    penalty: float,
    epsilon: float,
    max_iterations: int,
    estimates: np.ndarray,
    iterations: np.ndarray,
) -> None:
    channel = new_channel(csi.shape[1], csi.shape[2])
    gram, work = new_gram(csi.shape[1], csi.shape[2]), _new_work(channel)
    start, products = new_start(channel), new_products(csi.shape[1], csi.shape[2])
    for frame in range(len(csi)):
        set_channel(channel, csi[frame], thresholds[frame])
        set_gram(gram, csi[frame])
        set_products(products, csi[frame])
        set_mrc_gain(start, channel, labels[frame])
        waiting, unfinished = starts[frame], starts[frame + 1] - starts[frame]
        while unfinished:
            for lane in range(WIDTH):
                if work.owner[lane] == IDLE and waiting < starts[frame + 1]:
                    place = (waiting - starts[frame]) % WIDTH
                    if place == 0:
                        prepare(start, products, signs[waiting : starts[frame + 1]])
                    admit(start, place, lane, work.signs, work.x)
                    work.owner[lane] = waiting
                    waiting += 1
            if max_iterations:
                _likelihood_derivatives(work, channel, products, gram)
                _add_penalty_and_ridge(work, channel.size, edge, penalty)
                _take_step(work, channel.size, epsilon)
            for lane in range(WIDTH):
                row = work.owner[lane]
                if row != IDLE:
                    iterations[row] = min(iterations[row] + 1, max_iterations)
                    if work.slack[0, lane] > 0 or iterations[row] == max_iterations:
                        _retire(work, lane, estimates)
                        unfinished -= 1


ENTRY = Entry(_bnd, "BND", f"void({FRAME_TYPES}, f4[::1], f4, f4, f4, i8, f8[:, ::1], i8[::1])")


def run(samples: np.ndarray, links: Sequence[LinkSegment], qam: Qam, options: Options) -> Answer:
    models = [link.model for link in links]
    estimates = np.empty((len(samples), 2 * models[0].num_users))
    iterations = np.zeros(len(samples), np.int64)
    signs, starts, csi, thresholds = frame_arrays(samples, links)
    # In units of the damped noise, the paper's u is r·(Hx − τ).
    scales = np.array([math.sqrt(2 / damped_noise_var(m, options)) for m in models], np.float32)
    ENTRY(
        signs,
        starts,
        np.multiply(csi, scales[:, None, None], out=csi),
        thresholds * scales[:, None],
        np.array([quantization_label(model) for model in models], np.float32) * scales,
        qam.edge,
        options.penalty,
        tolerance(qam, options),
        options.max_iterations,
        estimates,
        iterations,
    )
    return Answer(estimates, iterations)
