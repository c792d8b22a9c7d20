"""The K-best search for one vector. Here the lanes run along coordinates, or along levels.

A branch is one row of numbers. Coordinates that are fixed hold their level's index. The others
hold what the fixed ones add to their entry of Lᵀ(x − μ).
"""

from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.lanes import (
    WIDTH,
    at_most,
    broadcast,
    fma,
    if_less,
    load,
    lowest,
    splat,
    store,
    total,
)
from ....compiled.tiles import packed
from ....compiled.workspace import round_up, zeros
from ..propagation import PRIOR_PRECISION
from ..tree_search import MARGIN

_BISECTIONS = 24


class Tree(NamedTuple):
    side: int
    levels: np.ndarray  # (2, levels padded): each level, and the prior's term to take out
    prior_costs: np.ndarray  # (coordinates, levels padded)
    mean: np.ndarray  # (1, coordinates)
    variance: np.ndarray  # (1, coordinates)
    diagonal: np.ndarray  # (1, coordinates): of L
    below: np.ndarray  # L below its diagonal
    branches: np.ndarray  # (2·width, coordinates), by `_row`; the finished list is in even rows
    metrics: np.ndarray  # (1, width)
    children: np.ndarray  # (width, levels padded): their metrics
    survivors: np.ndarray  # each is parent << 8 | level
    survivor_metrics: np.ndarray  # (1, as many)


@allocator
def new_tree(size: int, levels: np.ndarray, width: int) -> Tree:
    side, coordinates = round_up(len(levels), WIDTH), round_up(size, WIDTH)
    table = zeros(2, side)
    for level in range(side):
        table[1, level] = np.inf
        if level < len(levels):
            table[0, level] = levels[level]
            table[1, level] = -PRIOR_PRECISION / 2 * levels[level] ** 2
    most = width * side + WIDTH
    return Tree(
        len(levels),
        table,
        zeros(size, side),
        zeros(1, coordinates),
        zeros(1, coordinates),
        zeros(1, coordinates),
        zeros(size, coordinates),
        zeros(2 * width, coordinates),
        zeros(1, width),
        zeros(width, side),
        np.zeros(most, np.int64),
        zeros(1, most),
    )


@step
def set_gaussian(tree: Tree, sites: Any, lane: int) -> None:
    """From the tiles of `Sites`, or of `Derotation`."""
    for i in range(len(tree.below)):
        tree.mean[0, i] = sites.mean[i, lane]
        tree.variance[0, i] = sites.covariance[packed(i, i), lane]
        tree.diagonal[0, i] = 1 / sites.cholesky[packed(i, i), lane]
        for j in range(i):
            tree.below[i, j] = sites.cholesky[packed(i, j), lane]


@step
def set_prior(tree: Tree, prior_costs: np.ndarray) -> None:
    for k in range(len(prior_costs)):
        for level in range(tree.side):
            tree.prior_costs[k, level] = prior_costs[k, level]


@step
def prior_cost(tree: Tree, member: int) -> float:
    cost = 0.0
    for k in range(len(tree.below)):
        cost += tree.prior_costs[k, level_of(tree, member, k)]
    return cost


@step
def _row(branch: int, k: int) -> int:
    """Where a branch lies once coordinate k is fixed. Parents and children swap rows each time."""
    return 2 * branch + (k & 1)


@step
def _score_children(tree: Tree, k: int, parents: int) -> float:
    """Returns the least metric."""
    least, slope = splat(np.inf), broadcast(tree.diagonal, 0, k)
    for level in range(0, tree.side, WIDTH):
        own = (load(tree.levels, 0, level) - broadcast(tree.mean, 0, k)) * slope
        prior = load(tree.levels, 1, level) + load(tree.prior_costs, k, level)
        for parent in range(parents):
            residual = own + broadcast(tree.branches, _row(parent, k + 1), k)
            start = prior + broadcast(tree.metrics, 0, parent)
            metric = fma(residual * 0.5, residual, start)
            store(tree.children, parent, level, metric)
            least = at_most(least, metric)
    return lowest(least)


@step
def _select(tree: Tree, parents: int, least: float, width: int, margin: float) -> int:
    """The best children within the margin, with their metrics counted from `least`."""
    count = 0
    for parent in range(parents):
        for level in range(tree.side):
            metric = tree.children[parent, level] - least
            tree.survivors[count], tree.survivor_metrics[0, count] = parent << 8 | level, metric
            count += metric <= margin
    if count <= width:
        return count
    bound, kept = _bound_that_keeps(tree.survivor_metrics, count, width), 0
    for place in range(count):
        metric = tree.survivor_metrics[0, place]
        tree.survivors[kept], tree.survivor_metrics[0, kept] = tree.survivors[place], metric
        kept += metric <= bound
    return min(kept, width)


@step
def _bound_that_keeps(metrics: np.ndarray, count: int, wanted: int) -> np.float32:
    """By bisection: counting in lanes is quicker than sorting."""
    store(metrics, 0, count, np.inf)
    low, high = np.float32(0), np.float32(MARGIN)
    for _ in range(_BISECTIONS):
        middle, within = np.float32(0.5) * (low + high), splat(0)
        for place in range(0, count, WIDTH):
            within += if_less(middle, load(metrics, 0, place), 0, 1)
        kept = total(within)
        if kept == wanted:
            return middle
        low, high = (low, middle) if kept > wanted else (middle, high)
    return high


@step
def _extend(tree: Tree, k: int, count: int) -> None:
    for place in range(count):
        parent, level = tree.survivors[place] >> 8, tree.survivors[place] & 255
        source, target = _row(parent, k + 1), _row(place, k)
        offset = splat(tree.levels[0, level] - tree.mean[0, k])
        for j in range(0, tree.branches.shape[1], WIDTH):
            extended = fma(load(tree.below, k, j), offset, load(tree.branches, source, j))
            store(tree.branches, target, j, extended)
        tree.branches[target, k] = level
        tree.metrics[0, place] = tree.survivor_metrics[0, place]


@step
def search(tree: Tree, width: int, margin: float) -> int:
    """Returns the length of the list, which `level_of` reads; 0 if the Gaussian is not finite."""
    size, count = len(tree.below), 1
    tree.metrics[0, 0] = 0
    for j in range(0, tree.branches.shape[1], WIDTH):
        store(tree.branches, _row(0, size), j, 0)
    for k in range(size - 1, -1, -1):
        count = _select(tree, count, _score_children(tree, k, count), width, margin)
        _extend(tree, k, count)
    return count


@step
def level_of(tree: Tree, member: int, k: int) -> int:
    return int(tree.branches[2 * member, k])
