"""LLRs from one vector's list: the twin of `steps.soft`."""

import math
from typing import NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import (
    WIDTH,
    at_least,
    broadcast,
    fma,
    if_less,
    load,
    magnitude,
    splat,
    store,
    total,
)
from ....compiled.workspace import zeros
from ..propagation import PRIOR_PRECISION
from ..soft import MAX_LLR
from . import probit
from .tree_search import Tree, level_of

# A vector this many nats behind the best cannot move a clipped LLR.
NEGLIGIBLE = MAX_LLR + 12
_FAINTEST = MAX_LLR + 4  # a little further behind, `probit.density` stops falling
_X, _FROM_MEAN, _GRADIENT, _PRIOR_COST = range(4)  # the rows of `Lines.member`


class Lines(NamedTuple):
    precision: np.ndarray
    curvature: np.ndarray  # (1, coordinates): half the metric's, along each
    member: np.ndarray  # (4, coordinates): one member's x, x − μ, gradient and prior cost
    listed: np.ndarray  # by member and coordinate: a bit for each other member's level on that line
    leads: np.ndarray  # by member and coordinate: 1 if it is the likeliest on that line
    prior_costs: np.ndarray  # by level and coordinate
    guess: np.ndarray  # by level and coordinate: one member's share of the mass
    mass: np.ndarray


@allocator
def new_lines(tree: Tree) -> Lines:
    (size, coordinates), width = tree.below.shape, tree.metrics.shape[1]
    return Lines(
        zeros(size, coordinates),
        zeros(1, coordinates),
        zeros(4, coordinates),
        np.zeros((width, size), np.int64),
        zeros(width, coordinates),
        zeros(tree.side, coordinates),
        zeros(tree.side, coordinates),
        zeros(tree.side, coordinates),
    )


@step
def _set_precision(lines: Lines, tree: Tree) -> None:
    for i in range(len(tree.below)):
        for j in range(i + 1):
            products = splat(0)
            for k in range(0, j, WIDTH):
                products = fma(load(tree.below, i, k), load(tree.below, j, k), products)
            last = tree.diagonal[0, j] * (tree.below[i, j] if j < i else tree.diagonal[0, j])
            lines.precision[i, j] = lines.precision[j, i] = total(products) + last
        lines.curvature[0, i] = (lines.precision[i, i] - PRIOR_PRECISION) / 2


@step
def _differences(tree: Tree, first: int, second: int) -> float:
    count = splat(0)
    for k in range(0, len(tree.below), WIDTH):
        gap = load(tree.branches, 2 * first, k) - load(tree.branches, 2 * second, k)
        count += if_less(magnitude(gap), 0.5, 0, 1)
    return total(count)


@step
def _find_lines(lines: Lines, tree: Tree, costs: np.ndarray) -> None:
    for member in range(len(costs)):
        for k in range(len(tree.below)):
            lines.listed[member, k], lines.leads[member, k] = 0, 1
        for other in range(member):
            if _differences(tree, member, other) == 1:
                k = 0
                while level_of(tree, member, k) == level_of(tree, other, k):
                    k += 1
                lines.listed[member, k] |= 1 << level_of(tree, other, k)
                lines.listed[other, k] |= 1 << level_of(tree, member, k)
                lines.leads[other if costs[member] < costs[other] else member, k] = 0


@step
def _set_gradient(lines: Lines, tree: Tree, member: int) -> None:
    size, first = len(tree.below), tree.levels[0, 0]
    for j in range(0, size, WIDTH):
        x = fma(load(tree.branches, 2 * member, j), tree.levels[0, 1] - first, first)
        store(lines.member, _X, j, x)
        store(lines.member, _FROM_MEAN, j, x - load(tree.mean, 0, j))
    for j in range(0, size, WIDTH):
        gradient = load(lines.member, _X, j) * -PRIOR_PRECISION
        for k in range(size):
            gradient = fma(
                load(lines.precision, k, j), broadcast(lines.member, _FROM_MEAN, k), gradient
            )
        store(lines.member, _GRADIENT, j, gradient)


@step
def _add_member(lines: Lines, tree: Tree, member: int, log_weight: float) -> None:
    """Its own weight on every line, and the Gaussian's for unlisted levels of those it leads."""
    size = len(tree.below)
    _set_gradient(lines, tree, member)
    for k in range(size):
        lines.member[_PRIOR_COST, k] = tree.prior_costs[k, level_of(tree, member, k)]
    for level in range(tree.side):
        for j in range(0, size, WIDTH):
            move = broadcast(tree.levels, 0, level) - load(lines.member, _X, j)
            rise = move * fma(load(lines.curvature, 0, j), move, load(lines.member, _GRADIENT, j))
            rise += load(lines.prior_costs, level, j) - load(lines.member, _PRIOR_COST, j)
            behind = at_least(rise - log_weight, 0)
            weight = if_less(behind, _FAINTEST, probit.density(behind * 2), 0)
            from_own = magnitude(load(tree.branches, 2 * member, j) - level)
            guess = if_less(from_own, 0.5, weight, weight * load(lines.leads, member, j))
            store(lines.guess, level, j, guess)
    for k in range(size):
        others = lines.listed[member, k]
        if others:
            for level in range(tree.side):
                lines.guess[level, k] *= 1 - (others >> level & 1)
    for level in range(tree.side):
        for j in range(0, size, WIDTH):
            store(lines.mass, level, j, load(lines.mass, level, j) + load(lines.guess, level, j))


@step
def _marginal_log_weight(tree: Tree, k: int, level: int) -> float:
    offset = np.float64(tree.levels[0, level]) - tree.mean[0, k]
    prior = tree.levels[1, level] + tree.prior_costs[k, level]
    return -offset * offset / (2 * tree.variance[0, k]) - prior


@step
def _mix_in_marginals(lines: Lines, tree: Tree, share: float) -> None:
    for k in range(len(tree.below)):
        peak, on_lines, marginal = -np.inf, 0.0, 0.0
        for level in range(tree.side):
            peak = max(peak, _marginal_log_weight(tree, k, level))
            on_lines += lines.mass[level, k]
        for level in range(tree.side):
            marginal += math.exp(_marginal_log_weight(tree, k, level) - peak)
        for level in range(tree.side):
            own = math.exp(_marginal_log_weight(tree, k, level) - peak) / marginal
            lines.mass[level, k] = (1 - share) * lines.mass[level, k] / on_lines + share * own


@step
def write_llrs(
    lines: Lines,
    tree: Tree,
    costs: np.ndarray,
    best: int,
    overflows: bool,
    level_bits: np.ndarray,
    out: np.ndarray,
) -> None:
    """`costs` holds each member's ln(−ln p(r | x) + its prior cost)."""
    _set_precision(lines, tree)
    _find_lines(lines, tree, costs)
    for k in range(len(out)):
        for level in range(tree.side):
            lines.mass[level, k], lines.prior_costs[level, k] = 0, tree.prior_costs[k, level]
    weights = squares = 0.0
    for member in range(len(costs)):
        log_weight = math.exp(costs[best]) - math.exp(costs[member])
        if log_weight > -NEGLIGIBLE:
            _add_member(lines, tree, member, log_weight)
            weights, squares = weights + math.exp(log_weight), squares + math.exp(2 * log_weight)
    if overflows:
        _mix_in_marginals(lines, tree, min(weights * weights / squares / len(costs), 1.0) ** 2)
    for k in range(len(out)):
        for bit in range(out.shape[1]):
            one = zero = 1e-300
            for level in range(tree.side):
                one += lines.mass[level, k] * level_bits[level, bit]
                zero += lines.mass[level, k] * (1 - level_bits[level, bit])
            out[k, bit] = min(max(math.log(one / zero), -MAX_LLR), MAX_LLR)
