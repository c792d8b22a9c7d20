"""The twin of `PhaseTrack.corrected`, one user at a time."""

import math

import numpy as np

from ...compiled.compiling import Entry, step
from ..frequency import Offsets
from ..phase import (
    POSSIBLE_WALK,
    WALK_PENALTY,
    WALKS,
    PhaseObservations,
    PhaseTrack,
    block_length,
    pull_of,
    weight_of,
)

# The rows of a user's blocks, and of the working space of a fit.
_WEIGHT, _WHEN, _LEVEL = range(3)
_STIFFNESS, _PIVOT, _WALKED_WHEN, _WALKED_LEVEL = range(4)

_pull_of, _weight_of = step(pull_of), step(weight_of)


@step
def _gather(
    times: np.ndarray, length: int, weight: np.ndarray, observed: np.ndarray, blocks: np.ndarray
) -> int:
    """Fills the blocks from one user's observations, and counts them."""
    last = -1
    for s in range(len(times)):
        if s == 0 or times[s] // length != times[s - 1] // length:
            last += 1
            blocks[_WEIGHT, last] = blocks[_WHEN, last] = blocks[_LEVEL, last] = 0
        blocks[_WEIGHT, last] += weight[s]
        blocks[_WHEN, last] += weight[s] * times[s]
        blocks[_LEVEL, last] += observed[s]
    for b in range(last + 1):
        blocks[_WHEN, b] /= blocks[_WEIGHT, b]
        blocks[_LEVEL, b] /= blocks[_WEIGHT, b]
    return last + 1


@step
def _follow(blocks: np.ndarray, count: int, walk: float, work: np.ndarray) -> float:
    """What the walk follows of the times and of the levels. Returns the evidence's volume."""
    held = when = level = volume = 0.0
    for b in range(count):
        weight, is_last = blocks[_WEIGHT, b], b == count - 1
        stiffness = 0.0 if is_last else 1 / (walk * (blocks[_WHEN, b + 1] - blocks[_WHEN, b]))
        held += weight
        when, level = when + weight * blocks[_WHEN, b], level + weight * blocks[_LEVEL, b]
        work[_STIFFNESS, b], work[_PIVOT, b] = stiffness, held + stiffness
        work[_WALKED_WHEN, b], work[_WALKED_LEVEL, b] = when, level
        passed = stiffness / (held + stiffness)
        volume += math.log(held) if is_last else -math.log(passed)
        held, when, level = held * passed, when * passed, level * passed
    for b in range(count - 1, -1, -1):
        stiffness, pivot = work[_STIFFNESS, b], work[_PIVOT, b]
        when = work[_WALKED_WHEN, b] = (work[_WALKED_WHEN, b] + stiffness * when) / pivot
        level = work[_WALKED_LEVEL, b] = (work[_WALKED_LEVEL, b] + stiffness * level) / pivot
    return volume


@step
def _fit(
    blocks: np.ndarray, count: int, walk: float, slope_var: float, work: np.ndarray
) -> tuple[float, float, float]:
    """The slope, its precision, and the cost."""
    volume = _follow(blocks, count, walk, work)
    precision, pull, misfit = 1 / slope_var, 0.0, 0.0
    for b in range(count):
        weight, when, level = blocks[_WEIGHT, b], blocks[_WHEN, b], blocks[_LEVEL, b]
        rest = weight * (when - work[_WALKED_WHEN, b])
        precision, pull = precision + rest * when, pull + rest * level
        misfit += weight * (level - work[_WALKED_LEVEL, b]) * level
    cost = misfit - pull * pull / precision + volume + math.log(precision)
    return pull / precision, precision, cost / 2


@step
def _add_track(
    blocks: np.ndarray,
    count: int,
    work: np.ndarray,
    expected: float,
    slope: float,
    phases: np.ndarray,
) -> None:
    """The line, and the walk about it: straight between blocks, and level beyond them."""
    b = 0
    for t in range(len(phases)):
        while b < count - 1 and blocks[_WHEN, b + 1] <= t:
            b += 1
        wander = work[_WALKED_LEVEL, b] - slope * work[_WALKED_WHEN, b]
        if b < count - 1 and t > blocks[_WHEN, b]:
            later = work[_WALKED_LEVEL, b + 1] - slope * work[_WALKED_WHEN, b + 1]
            share = (t - blocks[_WHEN, b]) / (blocks[_WHEN, b + 1] - blocks[_WHEN, b])
            wander += share * (later - wander)
        phases[t] = t * (expected + slope) + wander


def _correct(
    times: np.ndarray,
    length: int,
    unsliced: np.ndarray,
    precisions: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    former: np.ndarray,
    walks: np.ndarray,
    prior: np.ndarray,
    phases: np.ndarray,
    found: np.ndarray,
) -> None:
    """`prior` has each user's offset and its variance. So has `found`, and the largest walk."""
    blocks, work = np.empty((3, len(times))), np.empty((4, len(times)))
    costs, weight, observed = np.empty(len(walks)), np.empty(len(times)), np.empty(len(times))
    for k in range(prior.shape[1]):
        expected, slope_var = math.tau * prior[0, k], math.tau**2 * prior[1, k]
        for s in range(len(times)):
            weight[s] = _weight_of(precisions[s, k], mean[s, k], variance[s, k])
            departure = former[times[s], k] - times[s] * expected
            pull = _pull_of(unsliced[s, k], precisions[s, k], mean[s, k])
            observed[s] = weight[s] * departure + pull
        count = _gather(times, length, weight, observed, blocks)
        best, least = 0, math.inf
        for w in range(len(walks)):
            costs[w] = _fit(blocks, count, walks[w], slope_var, work)[2]
            least = min(least, costs[w])
            if costs[w] + WALK_PENALTY * (best == 0) < costs[best]:
                best = w
        slope, precision, _ = _fit(blocks, count, walks[best], slope_var, work)
        _add_track(blocks, count, work, expected, slope, phases[:, k])
        found[0, k], found[1, k] = (expected + slope) / math.tau, 1 / (precision * math.tau**2)
        for w in range(len(walks)):
            if costs[w] < least + POSSIBLE_WALK:
                found[2, k] = walks[w]


ENTRY = Entry(
    _correct,
    "phase",
    "void(i8[::1], i8, c16[:, ::1], f8[:, ::1], c16[:, ::1], f8[:, ::1], f8[:, ::1], f8[::1], "
    "f8[:, ::1], f8[:, ::1], f8[:, ::1])",
)


def run(track: PhaseTrack, observations: PhaseObservations, prior: Offsets) -> PhaseTrack:
    phases, found = np.empty(track.phases.shape), np.zeros((3, len(prior.mean)))
    ENTRY(
        np.ascontiguousarray(observations.times, np.int64),
        block_length(observations),
        np.ascontiguousarray(observations.unsliced, complex),
        np.ascontiguousarray(observations.precision, float),
        np.ascontiguousarray(observations.mean, complex),
        np.ascontiguousarray(observations.variance, float),
        np.ascontiguousarray(track.phases),
        *(WALKS, np.array(prior), phases, found),
    )
    return PhaseTrack(phases, Offsets(found[0], found[1]), found[2])
