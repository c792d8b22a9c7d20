"""The block-fading uplink y = H x + w, frame by frame. With OFDM, H x is a convolution in time."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from .. import checks, gil, limits
from ..checks import InputError
from ..compiled.loading import BACKENDS, kernel_for
from . import impairments
from .adc import ONE_BIT, Adc
from .fading import ChannelSet, draw_channel, draw_taps, effective_taps, tap_powers
from .ofdm import Ofdm, check_taps, checked_grid, data_rows
from .pilots import checked_num_pilots, pilots_for
from .qam import qam_of
from .quantizer import compare_pieces
from .random import Purpose, complex_normal, fill_with_noise, random_words, stream

DEFAULT_FRAME_LEN = 100
DEFAULT_OFDM_SYMBOLS = 14


def default_frame_len(num_pilots: int, ofdm: Ofdm | None) -> int:
    return num_pilots + (DEFAULT_OFDM_SYMBOLS * ofdm.symbol_len if ofdm else DEFAULT_FRAME_LEN)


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
    user_gains_db: Any = None
    frequency_offset: Any = 0.0
    idle_len: int = 0
    ofdm: Ofdm | None = None
    taps: int | None = None
    delay_profile: Any = "uniform"
    backend: str = "auto"

    def __post_init__(self) -> None:
        self.num_antennas = checks.antennas(self.num_antennas)
        self.num_users = checks.users(self.num_users)
        self.qam = qam_of(self.order)
        self.snr_db = checks.number("snr_db", self.snr_db, limits.MIN_SNR_DB, limits.MAX_SNR_DB)
        self.frame_len = checks.integer("frame_len", self.frame_len, 1, limits.MAX_FRAME_LEN)
        self.seed = checks.seed(self.seed)
        self.csi_error_var = checks.variance("csi_error_var", self.csi_error_var)
        self.ofdm = checked_grid(self.ofdm)
        self.pilots = pilots_for(self.num_pilots, self.num_users, self.own_pilots, self.ofdm)
        self.num_pilots = checked_num_pilots(len(self.pilots), self.frame_len)
        self.data_rows = data_rows(self.ofdm, self.frame_len, self.num_pilots)
        self.tap_powers = tap_powers(self.taps, self.delay_profile, self.channels)
        self.num_taps = len(self.tap_powers)
        if self.ofdm:
            check_taps(self.ofdm, self.num_taps)
        elif self.num_taps > 1:
            raise InputError(
                f"the channel has {self.num_taps} taps, and multipath needs OFDM; set fft_len "
                "(ofdm, for a block), or use one tap"
            )
        self.gains = impairments.user_gains(self.user_gains_db, self.num_users)
        self.offsets = impairments.frequency_offsets(
            self.frequency_offset, self.num_users, self.seed
        )
        self.idle_len = checks.integer("idle_len", self.idle_len, 0, limits.MAX_IDLE_LEN)
        self.backend = checks.choice("backend", self.backend, BACKENDS)

    def start_of(self, index: int) -> int:
        """The item at which a frame begins."""
        return impairments.frame_start(index, self.frame_len, self.idle_len, self.seed)

    def with_gains(self, channel: np.ndarray) -> np.ndarray:
        return channel if self.gains is None else (channel * self.gains).astype(np.complex64)

    def points_of(self, words: np.ndarray) -> np.ndarray:
        """The data symbols that these random words choose."""
        return self.qam.points[words & self.qam.order - 1]

    @property
    def channel_power(self) -> float:
        """E|h|², over all users, and summed over the taps."""
        return 1.0 if self.gains is None else float(np.mean(self.gains**2))

    @property
    def effective_taps(self) -> float:
        return self.channels.effective_taps if self.channels else effective_taps(self.tap_powers)

    @property
    def noise_var(self) -> float:
        return 10 ** (-self.snr_db / 10)


class Frame:
    """One coherence block and the gap after it, piece by piece. How it is cut does not change it.

    `channel` is that of its first item, with the users' gains and the phases of their oscillators.
    It is (N, K), or (L, N, K) with OFDM. Echoes run on into the gap, but not into the next frame.
    """

    def __init__(self, uplink: Uplink, index: int) -> None:
        self.uplink, self.index, self.indices = uplink, index, range(index, index + 1)
        self.position, self.start = 0, uplink.start_of(index)
        self.length = uplink.start_of(index + 1) - self.start  # with the gap
        self.noise_rng, channel = _fading(uplink, index)
        self._symbol_words = random_words(uplink.seed, Purpose.SYMBOLS, index)
        if uplink.ofdm:
            # What is left of an OFDM symbol
            self._unsent: np.ndarray = np.zeros((0, uplink.num_users), np.complex64)
            self._echoing = np.zeros((uplink.num_taps - 1, uplink.num_users), np.complex64)
        channel = uplink.with_gains(channel)
        if uplink.offsets is not None:
            channel = (channel * _phasors(uplink.offsets, self.start)).astype(np.complex64)
        self.channel = self.csi = channel
        if uplink.csi_error_var:
            rng = stream(uplink.seed, Purpose.CSI_ERROR, index)
            error = complex_normal(rng, channel.shape, uplink.csi_error_var)
            self.csi = channel + error

    @property
    def remaining(self) -> int:
        return self.length - self.position

    @property
    def in_gap(self) -> bool:
        return self.position >= self.uplink.frame_len

    def next_rows(self, most: int) -> int:
        """The length of the next piece, which is all in the frame or all in the gap."""
        return min(most, (self.length if self.in_gap else self.uplink.frame_len) - self.position)

    def advance(self, count: int) -> np.ndarray:
        """Moves on by `count` items, and gives the pilots among them."""
        self.position += count
        return self.uplink.pilots[self.position - count : self.position]

    def draw_symbols(self, count: int) -> np.ndarray:
        """The next (count, K) symbols to send: pilots, then random data, and 0 in the gap.

        With OFDM they are the samples in time, from which `demodulated` gets the data back.
        """
        if self.in_gap:
            self.advance(count)
            return np.zeros((count, self.uplink.num_users), np.complex64)
        pilots, grid = self.advance(count), self.uplink.ofdm
        count -= len(pilots)
        data = self._draw_waveform(grid, count) if grid else self._draw_points(count)
        return np.concatenate([pilots, data], dtype=np.complex64)

    def _draw_points(self, *rows: int) -> np.ndarray:
        words = self._symbol_words.random_raw((*rows, self.uplink.num_users))
        return self.uplink.points_of(words.view(np.int64))

    def _draw_waveform(self, grid: Ofdm, count: int) -> np.ndarray:
        if (missing := count - len(self._unsent)) > 0:
            points = self._draw_points(-(-missing // grid.symbol_len), len(grid.carriers))
            self._unsent = np.concatenate([self._unsent, grid.modulate(points)], dtype=np.complex64)
        waveform, self._unsent = self._unsent[:count], self._unsent[count:]
        return waveform

    def with_echoes(self, symbols: np.ndarray) -> np.ndarray:
        """The next (B, K) symbols on the air, after the L − 1 before them."""
        if self.uplink.num_taps == 1:
            return symbols
        heard = np.concatenate([self._echoing, symbols])
        self._echoing = heard[len(symbols) :].copy()
        return heard

    def on_air(self, symbols: np.ndarray) -> np.ndarray:
        """The (B, K) symbols that were last advanced past, as the users' transmitters give them."""
        if self.uplink.offsets is None:
            return symbols
        items = np.arange(self.position - len(symbols), self.position)
        return (symbols * _phasors(self.uplink.offsets, items)).astype(np.complex64)

    def receive(self, symbols: np.ndarray, out: np.ndarray) -> None:
        """Sends (B, K) symbols with the next noise, and writes y to the (B, N) complex64 `out`."""
        fill_with_noise(self.noise_rng, out, self.uplink.noise_var)
        # Summed in double precision, so that BLAS's blocking does not show in the complex64 result.
        heard, taps = self.with_echoes(symbols), self.channel.reshape(-1, *self.channel.shape[-2:])
        paths = (
            heard[first : first + len(symbols)] @ tap.T.astype(np.complex128)
            for first, tap in enumerate(taps[::-1])
        )
        out += reduce(np.add, paths).astype(np.complex64)

    def draw_samples(
        self, count: int, thresholds: np.ndarray, adc: Adc = ONE_BIT
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next (count, N) samples, and the symbols sent. `thresholds` are complex64."""
        sent, rows = self.draw_symbols(count), slice(0, count)
        y = np.empty((count, self.uplink.num_antennas), np.complex64)
        receive_pieces([(self, self.on_air(sent))], y)
        samples = np.empty_like(y)
        compare_pieces(y, [(rows, thresholds)], samples, adc, self.uplink.backend)
        return samples, sent


def _fading(uplink: Uplink, index: int) -> tuple[np.random.Generator, np.ndarray]:
    rng = stream(uplink.seed, Purpose.CHANNEL_AND_NOISE, index)
    sizes = uplink.num_antennas, uplink.num_users
    if uplink.ofdm:
        return rng, draw_taps(rng, uplink.tap_powers, *sizes, uplink.channels)
    return rng, draw_channel(rng, *sizes, uplink.channels).reshape(sizes)


def _phasors(offsets: np.ndarray, items: int | np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * (np.multiply.outer(items, offsets) % 1))


def uplink_kernel(backend: str) -> ModuleType | None:
    return kernel_for("link", "uplink", backend, quiet=True)


def receive_pieces(pieces: Sequence[tuple[Frame, np.ndarray]], out: np.ndarray) -> None:
    """`receive` for one frame's symbols after another's. All but the last frame end here.

    It is compiled where Numba works.
    """
    if pieces and (kernel := uplink_kernel(pieces[0][0].uplink.backend)):
        kernel.run(pieces, out)
        return
    for frame, symbols in pieces:
        with gil.released():
            frame.receive(symbols, out[: len(symbols)])
        out = out[len(symbols) :]
