"""Pilot symbols: the default sequence, or the user's own."""

from __future__ import annotations

import functools
import hashlib
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..diagnostics import AmbiguousPilots, warn
from ..link.qam import qam_of
from ..support import checks, limits
from ..support.checks import InputError
from ..support.wording import counted
from .ofdm import Ofdm, checked_grid, symbols_in

# Recordings are decoded with this sequence, so neither these texts nor the recipe may change.
_SEQUENCE_KEY, _PREAMBLE_KEY = b"onebitprq pilots 1", b"onebitprq preamble 1"
_TIGHTENING_ROUNDS = 30


def default_pilots(num_pilots: int, num_users: int, ofdm: Ofdm | None = None) -> np.ndarray:
    """Gives the pilots that the blocks and commands use unless you give others.

    Their rows point in pseudo-random directions, because each comparator output only tells on which
    side of one row the channel lies. Every row has power K. With P ≥ K the columns are orthogonal,
    each of energy P.

    Args:
        num_pilots: P, how many pilots each user sends.
        num_users: K, the number of users, each with one antenna.
        ofdm: A grid. The pilots are then a preamble of P samples in time, which are OFDM symbols of
            pseudo-random QPSK, so P must be a multiple of `ofdm.symbol_len`.

    Returns:
        (P, K) complex64 pilots, the same in every release.

    Example:
        >>> import onebitprq as ob
        >>> pilots = ob.default_pilots(16, 2)
        >>> abs(pilots.conj().T @ pilots).round().tolist()
        [[16.0, 0.0], [0.0, 16.0]]
    """
    num_pilots = checks.integer("num_pilots", num_pilots, 1, limits.MAX_PILOTS)
    if grid := checked_grid(ofdm):
        return _default_preamble(num_pilots, checks.users(num_users), grid)
    return _default_pilots(num_pilots, checks.users(num_users)).copy()


def _default_preamble(length: int, num_users: int, grid: Ofdm) -> np.ndarray:
    shape = symbols_in(grid, length, "the preamble"), len(grid.carriers), num_users
    digest = hashlib.shake_128(_PREAMBLE_KEY).digest(math.prod(shape))
    labels = np.frombuffer(digest, np.uint8).reshape(shape) & 3
    return grid.modulate(qam_of(4).points[labels]).astype(np.complex64)


@functools.lru_cache(maxsize=8)
def _default_pilots(num_pilots: int, num_users: int) -> np.ndarray:
    # SHAKE, because NumPy does not promise the same random numbers in every version.
    digest = hashlib.shake_128(_SEQUENCE_KEY).digest(8 * num_pilots * num_users)
    words = np.frombuffer(digest, "<u4")
    radius, angle = ((words + 0.5) / 2**32).reshape(num_pilots, num_users, 2).transpose(2, 0, 1)
    pilots = np.sqrt(-np.log(radius)) * np.exp(2j * np.pi * angle)
    for _ in range(_TIGHTENING_ROUNDS):  # towards orthogonal columns, and rows of equal power
        left, _, right = np.linalg.svd(pilots, full_matrices=False)
        pilots = left @ right
        pilots *= np.sqrt(num_users) / np.linalg.norm(pilots, axis=1, keepdims=True)
    return pilots.astype(np.complex64)


def checked_pilots(pilots: ArrayLike, num_users: int | None = None) -> np.ndarray:
    """The user's own pilots as (P, K). A flat list is read pilot by pilot."""
    given = checks.finite_complex("pilots", pilots)
    if given.ndim == 1 and num_users and given.size % num_users == 0:
        given = given.reshape(-1, num_users)
    if given.ndim != 2 or given.shape[1] != (num_users or given.shape[1]):
        raise InputError(
            f"pilots has shape {given.shape}; give (pilots, {num_users or 'users'}), "
            "one row for each channel use"
        )
    checks.integer("the number of pilots", len(given), 1, limits.MAX_PILOTS)
    checks.users(given.shape[1])
    if not (active := given.any(axis=0)).all():
        raise InputError(f"the pilots of user {active.argmin()} are all 0; give every user some")
    return given


def warn_of_alike_pilots(pilots: np.ndarray) -> None:
    """For (P, K) pilots that a channel is to be estimated from."""
    # In single precision, to which a tag or a file may have rounded them.
    if (
        pilots.size
        and (rank := np.linalg.matrix_rank(pilots.astype(np.complex64))) < pilots.shape[1]
    ):
        warn(
            AmbiguousPilots(
                f"the pilots of {pilots.shape[1]} users have rank {rank}, so their channels "
                "cannot be told apart; give each user a sequence of its own, of at least as many "
                "pilots as users",
                rank=int(rank),
            ),
            stacklevel=3,
        )


def pilots_for(
    num_pilots: Any, num_users: int, own: ArrayLike | None, ofdm: Ofdm | None = None
) -> np.ndarray:
    """A link's (P, K) pilots, perhaps none. With `own` pilots, `num_pilots` may be left at 0."""
    num_pilots = checks.integer("num_pilots", num_pilots, 0, limits.MAX_PILOTS)
    if own is None or not checks.is_given(own):
        return (
            default_pilots(num_pilots, num_users, ofdm) if num_pilots else np.zeros((0, num_users))
        )
    pilots = checked_pilots(own, num_users)
    if num_pilots not in (0, len(pilots)):
        raise InputError(
            f"num_pilots is {num_pilots} but pilots has {counted(len(pilots), 'row')}; make them "
            f"agree"
        )
    return pilots


def checked_num_pilots(num_pilots: int, frame_len: int) -> int:
    if num_pilots >= frame_len:
        raise InputError(
            f"{counted(num_pilots, 'pilot')} would leave no data in a frame of {frame_len}; "
            "frame_len counts the pilots too, so make it larger"
        )
    return num_pilots
