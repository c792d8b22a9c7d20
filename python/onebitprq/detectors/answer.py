"""What every detection stage returns."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np


class Answer(NamedTuple):
    x: np.ndarray  # (B, 2K): estimates, or decided levels
    iterations: np.ndarray | None = None  # (B,)
    list_sizes: np.ndarray | None = None  # (B,): candidates ranked by their likelihood
    llrs: np.ndarray | None = None  # (B, 2K, bits per axis): extrinsic
    # (B, 2, 2K): the mean and variance of x without the constellation, which a tracker needs.
    unsliced: np.ndarray | None = None


def joined(answers: Sequence[Answer]) -> Answer:
    fields = zip(*answers, strict=True)
    return Answer._make(None if parts[0] is None else np.concatenate(parts) for parts in fields)


def user_by_user(llrs: np.ndarray) -> np.ndarray:
    """(B, 2K, bits), all I before all Q, to the order in which the bits are sent."""
    rows, _, bits = llrs.shape
    return llrs.reshape(rows, 2, -1, bits).transpose(0, 2, 1, 3).reshape(rows, -1)


def axis_by_axis(llrs: np.ndarray, num_users: int) -> np.ndarray:
    """Undoes `user_by_user`."""
    by_user = llrs.reshape(len(llrs), num_users, 2, -1)
    return by_user.transpose(0, 2, 1, 3).reshape(len(llrs), 2 * num_users, -1)
