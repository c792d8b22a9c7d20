"""Finds which axis of a stored array is which, and refuses to guess."""

import itertools
from collections.abc import Mapping

import numpy as np

from ..support.checks import InputError

# A letter for each axis, in the wanted order, with its meaning and its length if that is known.
Roles = Mapping[str, tuple[str, int | None]]


def without_nan_padding(values: np.ndarray) -> tuple[np.ndarray, int]:
    """Drops the rows, along any axis, that hold nothing but NaN. Also says how many."""
    if values.dtype.kind not in "fc" or not (missing := np.isnan(values)).any():
        return values, 0
    axes = range(values.ndim)
    kept = [~missing.all(axis=tuple(other for other in axes if other != axis)) for axis in axes]
    return values[np.ix_(*kept)], sum(int(np.count_nonzero(~keep)) for keep in kept)


def layouts(shape: tuple[int, ...], roles: Roles) -> list[str]:
    """Each spelling of the axes longer than 1 that fits the known lengths."""
    lengths = [length for length in shape if length != 1]
    return [
        "".join(letters)
        for letters in itertools.permutations(roles, len(lengths))
        if _fits(dict(zip(letters, lengths, strict=True)), roles)
    ]


def _fits(lengths: Mapping[str, int], roles: Roles) -> bool:
    return all(known in (None, lengths.get(letter, 1)) for letter, (_, known) in roles.items())


def arranged(
    what: str, values: np.ndarray, roles: Roles, spelling: str | None, flag: str
) -> np.ndarray:
    """`values` with one axis for each role. `spelling` is the value of the user's `flag`."""
    return in_order(values, layout_of(what, values.shape, roles, spelling, flag), "".join(roles))


def layout_of(
    what: str, shape: tuple[int, ...], roles: Roles, spelling: str | None, flag: str
) -> str:
    legend = ", ".join(f"{letter} for {meaning}" for letter, (meaning, _) in roles.items())
    possible = layouts(shape, roles)
    if spelling is not None:
        spelled = spelling_without_ones(spelling, shape)
        if possible and spelled not in possible:
            raise InputError(
                f"{flag} is {spelling!r}, which does not fit {what} of shape {shape}; "
                f"use {' or '.join(possible)} ({legend})"
            )
        possible = [spelled] if possible else []
    if not possible:
        wanted = " and ".join(f"{n} {meaning}" for meaning, n in roles.values() if n is not None)
        raise InputError(
            f"{what} has shape {shape}, which does not fit {wanted or legend}; make the sizes agree"
        )
    if len(possible) > 1:
        raise InputError(
            f"{what} has shape {shape}, whose axes can be read in several ways; "
            f"say which with {flag} {' or '.join(possible)} ({legend})"
        )
    return possible[0]


def spelling_without_ones(spelling: str, shape: tuple[int, ...]) -> str:
    """A user's spelling, as `layouts` would give it."""
    spelled = str(spelling).strip().lower()
    if len(spelled) != len(shape):
        return spelled
    return "".join(letter for letter, length in zip(spelled, shape, strict=True) if length != 1)


def in_order(values: np.ndarray, layout: str, wanted: str) -> np.ndarray:
    """With the axes `wanted`, of length 1 where the layout lacks them."""
    letters = layout + "".join(letter for letter in wanted if letter not in layout)
    lengths = [length for length in values.shape if length != 1]
    padded = values.reshape(lengths + [1] * (len(wanted) - len(lengths)))
    return padded.transpose([letters.index(letter) for letter in wanted])
