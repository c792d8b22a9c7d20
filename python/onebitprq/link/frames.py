"""The block-fading uplink y = H x + w, frame by frame."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from types import ModuleType
from typing import Any

import numpy as np

from .. import checks, limits
from ..compiled.loading import load_kernel
from .fading import ChannelSet, draw_channel
from .pilots import checked_num_pilots, pilots_for
from .qam import qam_of
from .quantizer import compare_pieces
from .random import Purpose, complex_normal, fill_with_noise, stream

DEFAULT_FRAME_LEN = 100


@dataclass
class Uplink:
    """Everything before the comparators. Frame i is a function of these settings and i alone."""

    num_antennas: int
    num_users: int
    order: int = 16
    snr_db: float = 30.0
    frame_len: int = DEFAULT_FRAME_LEN
    seed: int = 0
    csi_error_var: float = 0.0
    num_pilots: int = 0
    own_pilots: Any = None
    channels: ChannelSet | None = None

    def __post_init__(self) -> None:
        self.num_antennas = checks.antennas(self.num_antennas)
        self.num_users = checks.users(self.num_users)
        self.qam = qam_of(self.order)
        self.snr_db = checks.number("snr_db", self.snr_db, limits.MIN_SNR_DB, limits.MAX_SNR_DB)
        self.frame_len = checks.integer("frame_len", self.frame_len, 1, limits.MAX_FRAME_LEN)
        self.seed = checks.seed(self.seed)
        self.csi_error_var = checks.variance("csi_error_var", self.csi_error_var)
        self.pilots = pilots_for(self.num_pilots, self.num_users, self.own_pilots)
        self.num_pilots = checked_num_pilots(len(self.pilots), self.frame_len)

    @property
    def noise_var(self) -> float:
        return 10 ** (-self.snr_db / 10)


class Frame:
    """One coherence block, produced piece by piece. How it is cut does not change it."""

    def __init__(self, uplink: Uplink, index: int) -> None:
        self.uplink, self.index = uplink, index
        self.position = 0
        self.noise_rng = rng = stream(uplink.seed, Purpose.CHANNEL_AND_NOISE, index)
        channel = draw_channel(rng, uplink.num_antennas, uplink.num_users, uplink.channels)
        self.channel = self.csi = channel
        if uplink.csi_error_var:
            rng = stream(uplink.seed, Purpose.CSI_ERROR, index)
            error = complex_normal(rng, channel.shape, uplink.csi_error_var)
            self.csi = channel + error

    @property
    def remaining(self) -> int:
        return self.uplink.frame_len - self.position

    def advance(self, count: int) -> np.ndarray:
        """Moves on by `count` items, and gives the pilots among them."""
        self.position += count
        return self.uplink.pilots[self.position - count : self.position]

    @cached_property
    def _symbol_rng(self) -> np.random.Generator:
        return stream(self.uplink.seed, Purpose.SYMBOLS, self.index)

    def draw_symbols(self, count: int) -> np.ndarray:
        """The next (count, K) symbols to send: pilots while they last, then random data."""
        pilots, qam = self.advance(count), self.uplink.qam
        shape = (count - len(pilots), self.uplink.num_users)
        labels = self._symbol_rng.bit_generator.random_raw(shape).view(np.int64) & qam.order - 1
        data = qam.points[labels]
        return np.concatenate([pilots, data], dtype=np.complex64)

    def receive(self, symbols: np.ndarray, out: np.ndarray) -> None:
        """Sends (B, K) symbols with the next noise, and writes y to the (B, N) complex64 `out`."""
        fill_with_noise(self.noise_rng, out, self.uplink.noise_var)
        # Summed in double precision, so that BLAS's blocking does not show in the complex64 result.
        out += (symbols @ self.channel.T.astype(np.complex128)).astype(np.complex64)

    def draw_samples(self, count: int, thresholds: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The next (count, N) one-bit samples, and the symbols sent. `thresholds` are complex64."""
        sent, rows = self.draw_symbols(count), slice(0, count)
        y = np.empty((count, self.uplink.num_antennas), np.complex64)
        receive_pieces([(rows, self)], sent, y)
        samples = np.empty_like(y)
        compare_pieces(y, [(rows, thresholds)], samples)
        return samples, sent


def uplink_kernel() -> ModuleType | None:
    return load_kernel("link", "uplink")


def receive_pieces(
    pieces: Sequence[tuple[slice, Frame]], symbols: np.ndarray, out: np.ndarray
) -> None:
    """`receive` for one frame after another, from row 0. It is compiled where Numba works."""
    if kernel := uplink_kernel():
        kernel.run(pieces, symbols, out)
    else:
        for rows, frame in pieces:
            frame.receive(symbols[rows], out[rows])
