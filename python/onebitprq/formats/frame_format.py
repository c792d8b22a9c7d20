"""`FrameFormat`: what transmitters and receivers must agree on."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..link.qam import qam_of
from ..support import checks, limits
from ..support.checks import InputError
from .layout import Layout
from .ofdm import Ofdm, checked_grid, waveform_of
from .pilots import checked_pilots, default_pilots
from .preamble import Preamble, default_preamble
from .pulses import DEFAULT_ROLLOFF, PulseLayout, PulseWaveform, checked_rolloff


class FrameFormat:
    """A frame: the users' pilots, and then their data, with or without 5G's code.

    Give it as `frame_format` to `receive` and to the blocks. The arguments become read-only
    attributes, with `pilots` as an array.

    Args:
        num_users: K, the number of users, each with one antenna.
        frame_len: The symbols in a frame, pilots included; with `ofdm`, its samples.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        pilots: A (P, K) array, or a count of `default_pilots`. None is the format's own preamble,
            which is found cheaply under a large frequency offset.
        ofdm: The grid of the data. The pilots are then a preamble in time.
        code_rate: With one, each user's data is a `TransportBlock`, whose RNTI is the user's number
            plus 1.
        samples_per_symbol: From 2 to 8 for root-raised-cosine pulses of unit energy. A frame's
            samples then include the pulses' tails.
        rolloff: Of those pulses, from 0.1 to 1.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> form = ob.FrameFormat(num_users=2, frame_len=296, order=4, code_rate=0.5)
        >>> payloads = np.random.default_rng(0).integers(2, size=(3, 2, form.payload_bits))
        >>> form.pilots.shape, form.payload_bits, form.modulate(payloads).shape
        ((96, 2), 208, (3, 296, 2))
    """

    def __init__(
        self,
        num_users: int,
        frame_len: int,
        order: int = 16,
        pilots: ArrayLike | int | None = None,
        ofdm: Ofdm | None = None,
        code_rate: float | None = None,
        samples_per_symbol: int = 1,
        rolloff: float = DEFAULT_ROLLOFF,
    ) -> None:
        self.num_users, self.ofdm = checks.users(num_users), checked_grid(ofdm)
        self.frame_len, self.order = checks.integer("frame_len", frame_len, 1), qam_of(order).order
        most, self.rolloff = limits.MAX_SAMPLES_PER_SYMBOL, checked_rolloff(rolloff)
        self.samples_per_symbol = checks.integer("samples_per_symbol", samples_per_symbol, 1, most)
        if self.ofdm and self.samples_per_symbol > 1:
            raise InputError(
                f"samples_per_symbol is {samples_per_symbol}, and OFDM has no pulses; leave it "
                "out, and oversample with a larger fft_len and empty tones"
            )
        self._preamble = _preamble_of(pilots, self.num_users, self.ofdm)
        self.pilots, self.code_rate = self._preamble.pilots, code_rate
        self.pilots.flags.writeable = False
        self._layout = self._layout_on("auto")

    def __setattr__(self, name: str, value: Any) -> None:
        if name in vars(self):
            raise AttributeError(f"a frame format's {name} cannot change; make a new format")
        super().__setattr__(name, value)

    def __repr__(self) -> str:
        code = "uncoded" if self.code_rate is None else f"at rate {self.code_rate:g}"
        return (
            f"<FrameFormat: {self.num_users} × {self.payload_bits:,} bits of {self.order}-QAM, "
            f"{code}, in {self._layout.frame_len:,} samples>"
        )

    @property
    def payload_bits(self) -> int:
        """A, the bits that each user sends in a frame."""
        return self._layout.payload_bits

    def modulate(self, payloads: ArrayLike) -> np.ndarray:
        """Turns payloads into the samples that the users send.

        Args:
            payloads: (F, K, A) zeros and ones, for F frames.

        Returns:
            (F, T, K) complex samples, pilots included.
        """
        bits, layout = checks.bits("payloads", payloads), self._layout
        if bits.shape[1:] != (self.num_users, self.payload_bits):
            raise InputError(
                f"payloads has shape {bits.shape}; give (frames, {self.num_users}, "
                f"{self.payload_bits}), for frames, users and bits"
            )
        samples = np.empty((len(bits), layout.frame_len, self.num_users), complex)
        for frame, each in enumerate(bits):
            samples[frame] = layout.of_frame(frame).modulate(layout.encode(each))
        return samples

    def _layout_on(self, backend: str) -> Layout:
        frame = qam_of(self.order), self._preamble, self.frame_len, self.code_rate, backend
        if self.samples_per_symbol > 1:
            return PulseLayout(PulseWaveform(self.samples_per_symbol, self.rolloff), *frame)
        return Layout(waveform_of(self.ofdm), *frame)


def _preamble_of(pilots: Any, num_users: int, grid: Ofdm | None) -> Preamble:
    if not checks.is_given(pilots):
        return default_preamble(num_users, grid)
    if np.ndim(pilots) == 0:
        return Preamble(default_pilots(pilots, num_users, grid))
    return Preamble(checked_pilots(pilots, num_users))


def layout_in(frame_format: Any, backend: str = "auto", **beside: Any) -> Layout:
    """Refuses any of the arguments given `beside` the format that contradicts it."""
    if not isinstance(frame_format, FrameFormat):
        raise InputError(f"frame_format is {frame_format!r}; give an onebitprq.FrameFormat")
    for name, value in beside.items():
        if not checks.is_given(value) or isinstance(value, checks.DefaultInt):
            continue
        own = getattr(frame_format, name)
        if name == "pilots":
            given = _preamble_of(value, frame_format.num_users, frame_format.ofdm).pilots
            if given.shape != own.shape or not np.allclose(given, own, atol=1e-6):
                raise InputError("pilots differ from those of frame_format; leave pilots out")
        elif value != own:
            raise InputError(f"{name} is {value!r} and frame_format's is {own!r}; leave {name} out")
    return frame_format._layout_on(backend)
