"""BND. Each lane holds one received vector, and takes the next as soon as it has converged."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from ...compiled.compiling import Entry, allocator, step
from ...compiled.lanes import (
    WIDTH,
    at_least,
    broadcast,
    fma,
    if_less,
    load,
    magnitude,
    splat,
    store,
)
from ...link.qam import Qam
from ...link.state import Span
from ..answer import Answer
from ..bnd import ABSOLUTE_RIDGE, RELATIVE_RIDGE, damped_noise_var, tolerance
from ..linear import quantization_label
from ..options import Options
from . import probit
from .channel import FRAME_TYPES, Channel, frame_arrays, new_channel, set_channel
from .gram import Gram, new_gram, set_gram, set_weights, weighted_gram
from .intake import admit, new_intake, set_mrc_gain, sign_tile, signed, take_in
from .tiles import IDLE, factor, multiply, packed, solve, tile


class _Work(NamedTuple):
    owner: np.ndarray  # by lane: the row of the batch that it holds
    signs: np.ndarray  # as bits
    pull: np.ndarray  # tiles by row: Hx, then u, then the rows' weights in the gradient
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
        tile(rows),
        tile(rows),
        tile(size),
        tile(size),
        tile(packed(size, 0)),
        tile(1),
    )


@step
def _weigh_row(work: _Work, n: int) -> Any:
    """Sets row n's weight in the gradient, and returns its weight in the Hessian."""
    slope, curvature = probit.derivatives(load(work.pull, n, 0), load(work.density, n, 0))
    store(work.pull, n, 0, signed(slope, work.signs, n))
    return curvature


@step
def _likelihood_derivatives(work: _Work, channel: Channel, gram: Gram) -> None:
    multiply(channel.columns.T, work.x, work.pull)
    for n in range(channel.rows):
        u = signed(load(work.pull, n, 0) - broadcast(channel.thresholds, 0, n), work.signs, n)
        store(work.pull, n, 0, u)
        store(work.density, n, 0, probit.density(u * u))
    for n in range(channel.rows // 2):
        set_weights(gram, n, _weigh_row(work, 2 * n), _weigh_row(work, 2 * n + 1))
    multiply(channel.columns, work.pull, work.move)
    weighted_gram(gram, work.hessian)


@step
def _add_penalty_and_ridge(work: _Work, size: int, edge: float, penalty: float) -> None:
    trace = splat(0)
    for k in range(size):
        x = load(work.x, k, 0)
        excess = magnitude(x) - edge
        push = at_least(excess, 0) * if_less(x, 0, -penalty, penalty)
        store(work.move, k, 0, load(work.move, k, 0) - push)
        diagonal = load(work.hessian, packed(k, k), 0) + if_less(excess, 0, 0, penalty)
        store(work.hessian, packed(k, k), 0, diagonal)
        trace += diagonal
    ridge = fma(trace, RELATIVE_RIDGE / size, ABSOLUTE_RIDGE)
    for k in range(size):
        store(work.hessian, packed(k, k), 0, load(work.hessian, packed(k, k), 0) + ridge)


@step
def _take_step(work: _Work, size: int, epsilon: float) -> None:
    factor(work.hessian, size)
    solve(work.hessian, size, work.move)
    slack = splat(0)
    for k in range(size):
        move = load(work.move, k, 0)
        x = load(work.x, k, 0) + move
        store(work.x, k, 0, x)
        slack += x * x * epsilon - move * move
    store(work.slack, 0, 0, slack)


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
    intake = new_intake(channel)
    for frame in range(len(csi)):
        set_channel(channel, csi[frame], thresholds[frame])
        set_gram(gram, csi[frame])
        set_mrc_gain(intake, channel, labels[frame])
        waiting, unfinished = starts[frame], starts[frame + 1] - starts[frame]
        while unfinished:
            for lane in range(WIDTH):
                if work.owner[lane] == IDLE and waiting < starts[frame + 1]:
                    place = (waiting - starts[frame]) % WIDTH
                    if place == 0:
                        take_in(intake, channel, signs[waiting : starts[frame + 1]], work.pull)
                    admit(intake, place, lane, work.signs, work.x)
                    work.owner[lane] = waiting
                    waiting += 1
            if max_iterations:
                _likelihood_derivatives(work, channel, gram)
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


def run(samples: np.ndarray, spans: Sequence[Span], qam: Qam, options: Options) -> Answer:
    models = [span.model for span in spans]
    estimates = np.empty((len(samples), 2 * models[0].num_users))
    iterations = np.zeros(len(samples), np.int64)
    signs, starts, csi, thresholds = frame_arrays(samples, spans)
    # In units of the damped noise, the paper's u is r·(Hx − τ).
    scales = np.array([math.sqrt(2 / damped_noise_var(m, options)) for m in models], np.float32)
    ENTRY(
        signs,
        starts,
        csi * scales[:, None, None],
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
