"""y = H x + w, the twin of `Frame.receive`. Each lane holds one antenna."""

import itertools
from collections.abc import Sequence

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH, fma, load, splat, store
from ...compiled.workspace import round_up, zeros
from ..uplink import Frame
from .noise import complex_noise, draw_words, lent_states


@step
def _set_columns(columns: np.ndarray, channel: np.ndarray) -> None:
    """A column for each tap and user, with the last tap first, as the oldest symbols come first."""
    num_taps, num_antennas, num_users = channel.shape
    for column in range(num_taps * num_users):
        tap, k = channel[num_taps - 1 - column // num_users], column % num_users
        for n in range(num_antennas):
            columns[2 * column, n], columns[2 * column + 1, n] = tap[n, k].real, tap[n, k].imag


@step
def _draw_noise(halves: np.ndarray, variance: float, parts: np.ndarray) -> None:
    for n in range(0, parts.shape[1], WIDTH):
        real, imag = complex_noise(load(halves, 0, n), load(halves, 1, n), variance)
        store(parts, 0, n, real)
        store(parts, 1, n, imag)


@step
def _add_signal(columns: np.ndarray, x: np.ndarray, parts: np.ndarray) -> None:
    for n in range(0, parts.shape[1], WIDTH):
        real = imag = splat(0)
        for k in range(len(x)):
            h_real, h_imag = load(columns, 2 * k, n), load(columns, 2 * k + 1, n)
            real += fma(h_real, x[k].real, h_imag * -x[k].imag)
            imag += fma(h_real, x[k].imag, h_imag * x[k].real)
        store(parts, 0, n, real + load(parts, 0, n))
        store(parts, 1, n, imag + load(parts, 1, n))


@step
def _interleave(parts: np.ndarray, y: np.ndarray) -> None:
    for n in range(len(y) // 2):
        y[2 * n], y[2 * n + 1] = parts[0, n], parts[1, n]


def _receive(
    starts: np.ndarray,
    channels: np.ndarray,
    noise_vars: np.ndarray,
    states: np.ndarray,
    symbols: np.ndarray,
    y: np.ndarray,
) -> None:
    """`symbols` is flat, and has each frame's rows after the L − 1 that still echo."""
    _, num_taps, num_antennas, num_users = channels.shape
    padded = round_up(num_antennas, WIDTH)
    columns, parts = zeros(2 * num_taps * num_users, padded), zeros(2, padded)
    halves = zeros(2, padded).view(np.uint32)
    for frame in range(len(channels)):
        _set_columns(columns, channels[frame])
        for row in range(starts[frame], starts[frame + 1]):
            draw_words(states[frame], halves, num_antennas)
            _draw_noise(halves, noise_vars[frame], parts)
            oldest = (row + frame * (num_taps - 1)) * num_users
            _add_signal(columns, symbols[oldest : oldest + num_taps * num_users], parts)
            _interleave(parts, y[row])


ENTRY = Entry(
    _receive, "uplink", "void(i8[::1], c8[:, :, :, ::1], f4[::1], u8[:, ::1], c8[::1], f4[:, ::1])"
)


def run(segments: Sequence[tuple[Frame, np.ndarray]], y: np.ndarray) -> None:
    frames, lengths = zip(*((frame, len(symbols)) for frame, symbols in segments), strict=True)
    on_air = np.concatenate([frame.with_echoes(symbols) for frame, symbols in segments])
    with lent_states([frame.noise_rng for frame in frames]) as states:
        ENTRY(
            np.array([0, *itertools.accumulate(lengths)], np.int64),
            np.array([frame.taps for frame in frames]),
            np.array([frame.uplink.noise_var for frame in frames], np.float32),
            states,
            on_air.reshape(-1),
            y.view(np.float32),
        )
