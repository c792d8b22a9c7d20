"""The block-fading uplink y = H x + w, frame by frame. With OFDM, H x is a convolution in time."""

import dataclasses
import math
from collections.abc import Sequence
from functools import reduce
from types import ModuleType
from typing import Any

import numpy as np

from ..compiled.loading import BACKENDS, kernel_for
from ..formats.layout import Layout
from ..formats.pilots import pilots_for
from ..formats.pulses import MOST_USER_DELAY, PulseLayout
from ..formats.waveform import SYMBOL_RATE
from ..link.adc import ONE_BIT, Adc
from ..link.fading import ChannelSet, draw_taps, effective_taps, tap_powers
from ..link.qam import qam_of
from ..link.quantizer import compare_segments
from ..link.random import Purpose, complex_normal, fill_with_noise, stream
from ..support import checks
from ..support.checks import InputError
from . import impairments
from .settings import ChannelSettings
from .transmitters import RandomTransmitters, WholeFrameTransmitters


class Uplink:
    """Everything before the comparators. Frame i is a function of these settings and i alone.

    `channels` are those that `settings.channel` names, already loaded. `user_delays` count symbols
    of pulses, or samples of 5G's slots.
    """

    def __init__(
        self,
        num_antennas: int,
        layout: Layout,
        settings: ChannelSettings,
        channels: ChannelSet | None = None,
        backend: str = "auto",
        user_delays: Any = 0.0,
    ) -> None:
        self.num_antennas, self.num_users = checks.antennas(num_antennas), layout.num_users
        self.layout, self.settings, self.channels = layout, settings, channels
        self.backend = checks.choice("backend", backend, BACKENDS)
        self.noise_var = 10 ** (-settings.snr_db / 10)
        self.tap_powers = tap_powers(settings.taps, settings.delay_profile, channels)
        if (taps := len(self.tap_powers)) > 1 and not layout.waveform.has_multipath:
            raise InputError(
                f"the channel has {taps} taps, and multipath needs OFDM; set fft_len "
                "(ofdm, for a block) or samples_per_symbol, or use one tap"
            )
        if layout.waveform.has_multipath:
            layout.waveform.check_csi((taps, self.num_antennas, self.num_users), "the channel")
        self.gains = impairments.user_gains(settings.user_gains_db, self.num_users)
        self.offsets = impairments.frequency_offsets(
            settings.frequency_offset, self.num_users, settings.seed
        )
        self._given_delays = user_delays
        most_delay: float = MOST_USER_DELAY
        if layout.is_scheduled:
            most_delay = (layout.waveform.max_taps - 1) / 2
            for delay in np.ravel(checks.numeric("user_delays", user_delays)).tolist():
                checks.number("user_delays, in samples,", delay, 0, most_delay)
        self._delays = impairments.UserDelays(user_delays, self.num_users, most_delay)
        self._guard_len = 0  # samples after each frame, in which late pulses and their echoes end
        if isinstance(layout, PulseLayout):
            latest = math.ceil(self._delays.longest * layout.waveform.period_len)
            self._guard_len = latest + taps - 1

    @classmethod
    def rayleigh(
        cls, num_antennas: int, num_users: int, order: int, frame_len: int, **settings: Any
    ) -> "Uplink":
        """The paper's link: narrowband, and without pilots."""
        layout = Layout(SYMBOL_RATE, qam_of(order), pilots_for(0, num_users, None), frame_len)
        return cls(num_antennas, layout, ChannelSettings(**settings))

    def changed(self, **settings: Any) -> "Uplink":
        """Itself if nothing differs."""
        new = dataclasses.replace(self.settings, **settings)
        if all(getattr(new, name) == getattr(self.settings, name) for name in settings):
            return self
        rest = self.channels, self.backend, self._given_delays
        return Uplink(self.num_antennas, self.layout, new, *rest)

    def transmitters(self, index: int) -> RandomTransmitters:
        """Those of one frame."""
        layout, seed = self.layout.of_frame(index), self.settings.seed
        if type(layout) is Layout:
            return RandomTransmitters(layout, seed, index)
        unit = layout.waveform.period_len if isinstance(layout, PulseLayout) else 1
        delays = self._delays.draw(seed, index) * unit
        return WholeFrameTransmitters(layout, seed, index, delays)

    def start_of(self, index: int) -> int:
        """The item at which a frame begins."""
        gap, seed = self.settings.idle_len, self.settings.seed
        return impairments.frame_start(index, self.layout.frame_len + self._guard_len, gap, seed)

    @property
    def channel_power(self) -> float:
        """E|h|², over all users, and summed over the taps."""
        return 1.0 if self.gains is None else float(np.mean(self.gains**2))

    @property
    def effective_taps(self) -> float:
        return self.channels.effective_taps if self.channels else effective_taps(self.tap_powers)


class Frame:
    """One coherence block and the gap after it, drawn in segments of any length.

    `taps` (L, N, K) are those of its first item, with the users' gains and the phases of their
    oscillators. Echoes run on into the gap, but not into the next frame.
    """

    def __init__(self, uplink: Uplink, index: int) -> None:
        self.uplink, self.index, settings = uplink, index, uplink.settings
        self.position, self.start = 0, uplink.start_of(index)
        self.length = uplink.start_of(index + 1) - self.start  # with the gap
        self.noise_rng = stream(settings.seed, Purpose.CHANNEL_AND_NOISE, index)
        sizes = uplink.num_antennas, uplink.num_users
        taps = draw_taps(self.noise_rng, uplink.tap_powers, *sizes, uplink.channels)
        if uplink.gains is not None:
            taps = (taps * uplink.gains).astype(np.complex64)
        if uplink.offsets is not None:
            taps = (taps * _phasors(uplink.offsets, self.start)).astype(np.complex64)
        self.taps, self.csi = taps, uplink.layout.waveform.csi_of(taps)  # as a receiver is told it
        if settings.csi_error_var:
            rng = stream(settings.seed, Purpose.CSI_ERROR, index)
            self.csi = self.csi + complex_normal(rng, self.csi.shape, settings.csi_error_var)
        self._transmitters = uplink.transmitters(index)
        self._echoing = np.zeros((len(taps) - 1, uplink.num_users), np.complex64)

    @property
    def remaining(self) -> int:
        return self.length - self.position

    @property
    def in_gap(self) -> bool:
        return self.position >= self.uplink.layout.frame_len

    @property
    def latest_data(self) -> np.ndarray:
        """The (B, K) data of the periods that the last draw began; with pulses or slots, all."""
        return self._transmitters.latest_data

    @property
    def payloads(self) -> np.ndarray | None:
        """(K, A) bits, if there is a code."""
        return self._transmitters.payloads

    def next_rows(self, most: int) -> int:
        """The length of the next segment, which is all in the frame or all in the gap."""
        end = self.length if self.in_gap else self.uplink.layout.frame_len
        return min(most, end - self.position)

    def draw_symbols(self, count: int) -> np.ndarray:
        """The next (count, K) samples that the users send: pilots, random data, 0 in the gap."""
        is_gap, self.position = self.in_gap, self.position + count
        if is_gap:
            return self._transmitters.draw_in_gap(count)
        return self._transmitters.draw(count)

    def with_echoes(self, symbols: np.ndarray) -> np.ndarray:
        """The next (B, K) symbols on the air, after the L − 1 before them."""
        if len(self.taps) == 1:
            return symbols
        joined = np.concatenate([self._echoing, symbols])
        self._echoing = joined[len(symbols) :].copy()
        return joined

    def on_air(self, symbols: np.ndarray) -> np.ndarray:
        """The (B, K) symbols that end at `position`, with the users' frequency offsets."""
        if self.uplink.offsets is None:
            return symbols
        items = np.arange(self.position - len(symbols), self.position)
        return (symbols * _phasors(self.uplink.offsets, items)).astype(np.complex64)

    def receive(self, symbols: np.ndarray, out: np.ndarray) -> None:
        """Sends (B, K) symbols with the next noise, and writes y to the (B, N) complex64 `out`."""
        fill_with_noise(self.noise_rng, out, self.uplink.noise_var)
        # Summed in double precision, so that BLAS's blocking does not show in the complex64 result.
        joined = self.with_echoes(symbols)
        paths = (
            joined[first : first + len(symbols)] @ tap.T.astype(np.complex128)
            for first, tap in enumerate(self.taps[::-1])
        )
        out += reduce(np.add, paths).astype(np.complex64)

    def draw_samples(
        self, count: int, thresholds: np.ndarray, adc: Adc = ONE_BIT
    ) -> tuple[np.ndarray, np.ndarray]:
        """The next (count, N) samples, and what was sent. `thresholds` are complex64."""
        sent, rows = self.draw_symbols(count), slice(0, count)
        y = np.empty((count, self.uplink.num_antennas), np.complex64)
        receive_segments([(self, self.on_air(sent))], y)
        samples = np.empty_like(y)
        compare_segments(y, [(rows, thresholds)], samples, adc, self.uplink.backend)
        return samples, sent


def _phasors(offsets: np.ndarray, items: int | np.ndarray) -> np.ndarray:
    return np.exp(2j * np.pi * (np.multiply.outer(items, offsets) % 1))


def uplink_kernel(backend: str) -> ModuleType | None:
    return kernel_for("simulator", "uplink", backend, quiet=True)


def receive_segments(segments: Sequence[tuple[Frame, np.ndarray]], out: np.ndarray) -> None:
    """`receive` for one frame's symbols after another's. All but the last frame end here.

    It is compiled where Numba works.
    """
    if segments and (kernel := uplink_kernel(segments[0][0].uplink.backend)):
        kernel.run(segments, out)
        return
    for frame, symbols in segments:
        frame.receive(symbols, out[: len(symbols)])
        out = out[len(symbols) :]
