"""The solver that finds which axis of a stored array is which, and refuses to guess.

An *axis order* has one letter for each axis, such as "ta" for (time, antennas). Every reader takes
the same three steps, and brings only its own penalty:

1. `possible_axes` lists the orders that a shape allows.
2. `solve` drops those that contradict what else is known, and keeps the least penalized.
3. `the_only` takes the one that is left, or asks the user to choose.
"""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple, TypeVar

import numpy as np

from ..support.checks import InputError

# How unusual a candidate is, with the weightiest reason first. None rules the candidate out.
Penalty = tuple[int, ...] | None
_Candidate = TypeVar("_Candidate")


class Axes(NamedTuple):
    """A shape, and the meaning of its axes."""

    shape: tuple[int, ...]
    order: str  # axes of length 1 have no letter, since programs add and drop them freely

    @classmethod
    def stated(cls, shape: tuple[int, ...], axis_order: str) -> "Axes":
        """From a user's axis order, which may have letters for the axes of length 1."""
        letters = str(axis_order).strip().lower()
        if len(letters) == len(shape):
            letters = "".join(x for x, length in zip(letters, shape, strict=True) if length != 1)
        return cls(shape, letters)

    def length(self, letter: str) -> int:
        """1 if no axis has the letter, and their product if several have it."""
        pairs = zip(squeezed(self.shape), self.order, strict=False)
        return math.prod(length for length, each in pairs if each == letter)

    def arrange(self, values: np.ndarray, wanted: str) -> np.ndarray:
        """`values` with exactly one axis for each of the `wanted` letters."""
        places = sorted(range(len(self.order)), key=lambda axis: wanted.index(self.order[axis]))
        return values.squeeze().transpose(places).reshape([self.length(x) for x in wanted])


def squeezed(shape: tuple[int, ...]) -> tuple[int, ...]:
    return tuple(length for length in shape if length != 1)


def possible_axes(shape: tuple[int, ...], letters: str, stated: str | None = None) -> list[Axes]:
    """Each way to give the axes distinct `letters`, or only the `stated` axis order."""
    orders = itertools.permutations(letters, len(squeezed(shape)))
    every = [Axes(shape, "".join(order)) for order in orders]
    return [axes for axes in every if not stated or axes == Axes.stated(shape, stated)]


def solve(
    candidates: Iterable[_Candidate], penalty: Callable[[_Candidate], Penalty]
) -> list[_Candidate]:
    """Those of least penalty. A candidate is the axes of one array, or those of several."""
    fitting = [(cost, each) for each in candidates if (cost := penalty(each)) is not None]
    least = min((cost for cost, _ in fitting), default=None)
    return [each for cost, each in fitting if cost == least]


def with_lengths(known: Mapping[str, int]) -> Callable[[Axes], Penalty]:
    """The penalty that asks only for these letters' lengths. A length of 0 is not known."""

    def penalty(axes: Axes) -> Penalty:
        return () if all(n in (0, axes.length(letter)) for letter, n in known.items()) else None

    return penalty


def the_only(name: str, solutions: Iterable[Axes], flag: str, legend: str) -> Axes:
    """If there are several, the error tells the user of `flag`, whose letters `legend` explains."""
    first, *others = dict.fromkeys(solutions)
    if others:
        orders = " or ".join(axes.order for axes in (first, *others))
        raise InputError(
            f"{name} has shape {first.shape}, whose axes can be read in several ways; "
            f"say which with {flag} {orders} ({legend})"
        )
    return first


def axes_by_length(
    name: str,
    shape: tuple[int, ...],
    expected: Mapping[str, tuple[str, int]],
    stated: str | None,
    flag: str,
    penalty: Callable[[Axes], Penalty] = lambda axes: (),
) -> Axes:
    """All three steps, for one array. `expected` has each letter's meaning, and its length or 0."""
    legend = ", ".join(f"{letter} for {meaning}" for letter, (meaning, _) in expected.items())
    lengths = {letter: length for letter, (_, length) in expected.items()}
    solutions = solve(possible_axes(shape, "".join(expected)), with_lengths(lengths))
    if not solutions:
        wanted = " and ".join(f"{n} {meaning}" for meaning, n in expected.values() if n)
        raise InputError(
            f"{name} has shape {shape}, which does not fit {wanted or legend}; make the sizes agree"
        )
    if not stated:
        return the_only(name, solve(solutions, penalty), flag, legend)
    if (axes := Axes.stated(shape, stated)) not in solutions:
        raise InputError(
            f"{flag} is {stated!r}, which does not fit {name} of shape {shape}; "
            f"use {' or '.join(each.order for each in solutions)} ({legend})"
        )
    return axes
