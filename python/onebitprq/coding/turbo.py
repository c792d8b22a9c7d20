"""The decoders' side of iterative detection and decoding, for one frame."""

from collections.abc import Sequence

import numpy as np

from ..link.qam import Qam
from ..link.realform import to_complex
from ..support import checks, limits
from .transport_block import TransportBlock

DEFAULT_TURBO_ROUNDS = 6
_CERTAIN = 50.0  # an LLR
# A pass must leave some failed block with this share fewer expected bit errors than one of the last
# two did, or no other follows. More saves time on hopeless frames, and gives up on a few that would
# slowly have decoded.
_LEAST_PROGRESS = 0.02


def checked_rounds(turbo_rounds: object) -> int:
    return checks.integer("turbo_rounds", turbo_rounds, 0, limits.MAX_ITERATIONS)


class TurboLoop:
    """Give `decode` each pass's LLRs, and the detector this `prior`, until it `is_finished`.

    LLRs are (B, K, log2 M), for the K users that have these `codes`.
    """

    def __init__(self, codes: Sequence[TransportBlock], qam: Qam, most_rounds: int) -> None:
        self._codes, self._qam, self._most_rounds, self.passes = codes, qam, most_rounds, 0
        self.payloads = np.zeros((len(codes), codes[0].payload_bits), np.uint8)
        self.crc_ok = np.zeros(len(codes), bool)
        shape = codes[0].num_symbols, len(codes), qam.bits_per_symbol
        self._extrinsic, self.posterior = np.zeros((2, *shape), np.float32)
        self._is_exact = np.zeros(len(codes), bool)  # whether a user's LLRs are its codeword's
        self._expected_errors: list[np.ndarray] = []  # by pass and user
        self._has_stalled = False
        self.first_llrs: np.ndarray | None = None

    @property
    def is_finished(self) -> bool:
        return bool(self.crc_ok.all()) or self.passes > self._most_rounds or self._has_stalled

    def decode(self, llrs: np.ndarray) -> None:
        """Takes the detector's extrinsic LLRs. A block that has passed is not decoded again."""
        self.first_llrs = llrs if self.first_llrs is None else self.first_llrs
        for user in np.flatnonzero(~self.crc_ok):
            got = self._codes[user].decode(llrs[:, user])
            self.payloads[user], self.crc_ok[user] = got.bits, got.crc_ok
            self._extrinsic[:, user] = got.extrinsic
            self.posterior[:, user] = llrs[:, user] + got.extrinsic
        np.clip(self.posterior, -_CERTAIN, _CERTAIN, out=self.posterior)
        self.passes += 1
        if not self.crc_ok.all():
            errors = np.sum(1 / (1 + np.exp(np.abs(self.posterior))), axis=(0, 2)) * ~self.crc_ok
            if recent := self._expected_errors[-2:]:
                self._has_stalled = not np.any(errors < (1 - _LEAST_PROGRESS) * np.array(recent))
            self._expected_errors.append(errors)

    def prior(self) -> np.ndarray | None:
        """For the next pass."""
        if self.first_llrs is None:
            return None
        self._encode_passed_blocks()
        return self._extrinsic

    def soft_symbols(self) -> tuple[np.ndarray, np.ndarray]:
        """The (B, K) mean and variance of each symbol, given the samples and the code."""
        self._encode_passed_blocks()
        by_axis = self.posterior.reshape(*self.posterior.shape[:2], 2, -1)
        mean, variance = self._qam.moments(by_axis)
        return to_complex(mean)[..., 0], variance.sum(axis=-1)

    def decisions(self) -> np.ndarray:
        """(B, K) points."""
        return self._qam.points_of(self.posterior > 0)

    def _encode_passed_blocks(self) -> None:
        """They are as good as pilots."""
        for user in np.flatnonzero(self.crc_ok & ~self._is_exact):
            bits = self._qam.bits(self._codes[user].encode(self.payloads[user])[:, None])
            self._extrinsic[:, user] = self.posterior[:, user] = (2.0 * bits - 1) * _CERTAIN
            self._is_exact[user] = True
