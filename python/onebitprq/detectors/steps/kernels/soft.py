"""LLRs from one vector's list: the twin of `steps.soft`."""

import math
from typing import NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import WIDTH, fma, if_less, load, magnitude, splat, store, total
from ....compiled.workspace import zeros
from ..propagation import PRIOR_PRECISION
from ..soft import MAX_LLR
from .tree_search import Tree, level_of

# A vector this many nats behind the best cannot move a clipped LLR.
NEGLIGIBLE = MAX_LLR + 12


class Lines(NamedTuple):
    precision: np.ndarray
    gradient: np.ndarray  # (1, coordinates): of ½(x − μ)ᵀ·precision·(x − μ), at one member
    listed: np.ndarray  # by member and coordinate: a bit for each level of that line in the list
    leads: np.ndarray  # by member and coordinate: whether it is the likeliest on that line
    mass: np.ndarray  # by coordinate and level


@allocator
def new_lines(tree: Tree) -> Lines:
    (size, coordinates), width = tree.below.shape, tree.metrics.shape[1]
    return Lines(
        zeros(size, coordinates),
        zeros(1, coordinates),
        np.zeros((width, size), np.int64),
        np.zeros((width, size), np.bool_),
        np.zeros((size, tree.side)),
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
            lines.listed[member, k], lines.leads[member, k] = 1 << level_of(tree, member, k), True
        for other in range(member):
            if _differences(tree, member, other) == 1:
                k = 0
                while level_of(tree, member, k) == level_of(tree, other, k):
                    k += 1
                lines.listed[member, k] |= 1 << level_of(tree, other, k)
                lines.listed[other, k] |= 1 << level_of(tree, member, k)
                lines.leads[other if costs[member] < costs[other] else member, k] = False


@step
def _add_member(lines: Lines, tree: Tree, member: int, log_weight: float) -> None:
    size, weight = len(tree.below), math.exp(log_weight)
    for j in range(0, size, WIDTH):
        gradient = splat(0)
        for k in range(size):
            offset = tree.levels[0, level_of(tree, member, k)] - tree.mean[0, k]
            gradient = fma(load(lines.precision, k, j), offset, gradient)
        store(lines.gradient, 0, j, gradient)
    for k in range(size):
        lines.mass[k, level_of(tree, member, k)] += weight
        if lines.leads[member, k]:
            x = tree.levels[0, level_of(tree, member, k)]
            slope = lines.gradient[0, k] - PRIOR_PRECISION * x
            curvature = lines.precision[k, k] - PRIOR_PRECISION
            for level in range(tree.side):
                move = tree.levels[0, level] - x
                guess = log_weight - move * (slope + curvature * move / 2)
                if guess > -NEGLIGIBLE and not lines.listed[member, k] >> level & 1:
                    lines.mass[k, level] += math.exp(min(guess, 0))


@step
def _marginal_log_weight(tree: Tree, k: int, level: int) -> float:
    offset = np.float64(tree.levels[0, level]) - tree.mean[0, k]
    return -offset * offset / (2 * tree.variance[0, k]) - tree.levels[1, level]


@step
def _mix_in_marginals(lines: Lines, tree: Tree, share: float) -> None:
    for k in range(len(tree.below)):
        peak, on_lines, marginal = -np.inf, 0.0, 0.0
        for level in range(tree.side):
            peak = max(peak, _marginal_log_weight(tree, k, level))
            on_lines += lines.mass[k, level]
        for level in range(tree.side):
            marginal += math.exp(_marginal_log_weight(tree, k, level) - peak)
        for level in range(tree.side):
            own = math.exp(_marginal_log_weight(tree, k, level) - peak) / marginal
            lines.mass[k, level] = (1 - share) * lines.mass[k, level] / on_lines + share * own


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
    """`costs` holds each member's ln(−ln p(r | x))."""
    _set_precision(lines, tree)
    _find_lines(lines, tree, costs)
    for k in range(len(out)):
        for level in range(tree.side):
            lines.mass[k, level] = 0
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
                one += lines.mass[k, level] * level_bits[level, bit]
                zero += lines.mass[k, level] * (1 - level_bits[level, bit])
            out[k, bit] = min(max(math.log(one / zero), -MAX_LLR), MAX_LLR)
