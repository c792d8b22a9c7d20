"""Trains OBMNet's step sizes on squared error."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from ..detectors import obmnet
from ..link.realform import to_real, to_real_matrix
from ..simulator.uplink import Frame, Uplink

ROUNDS = 100
_FRAME_LEN = 10


class Examples(NamedTuple):
    r: np.ndarray  # (F, B, 2N)
    H: np.ndarray  # (F, 2N, 2K)
    x: np.ndarray  # (F, B, 2K)


def bytes_needed(num_antennas: int, num_users: int, frames: int, layers: int) -> int:
    """Roughly: back-propagation keeps each layer's sigmoids, 2N doubles for each vector."""
    return 16 * num_antennas * frames * _FRAME_LEN * (layers + num_users)


def draw_examples(
    num_antennas: int, num_users: int, order: int, snrs_db: Sequence[float], frames: int, seed: int
) -> Examples:
    """The frames take the SNRs in turn."""
    uplinks = [
        Uplink.rayleigh(num_antennas, num_users, order, _FRAME_LEN, snr_db=snr, seed=seed)
        for snr in snrs_db
    ]
    drawn, zeros = [], np.zeros(num_antennas, np.complex64)
    for index in range(frames):
        frame = Frame(uplinks[index % len(uplinks)], index)
        r, sent = frame.draw_samples(_FRAME_LEN, zeros)
        drawn.append((to_real(r), to_real_matrix(frame.csi.astype(complex)), to_real(sent)))
    return Examples(*map(np.array, zip(*drawn, strict=True)))


def loss_and_gradient(steps: np.ndarray, examples: Examples) -> tuple[float, np.ndarray]:
    """The mean of ‖x̂ − x‖², and its gradient by back-propagation."""
    r, H, sent = examples
    sigmoids, outputs = zip(*obmnet.layers(r, H, steps), strict=True)
    estimate = obmnet.at_mean_power(outputs[-1])
    error, vectors = estimate - sent, r.shape[0] * r.shape[1]

    length, last_length = (
        np.linalg.norm(x, axis=-1, keepdims=True) for x in (estimate, outputs[-1])
    )
    radial = np.sum(error * estimate, axis=-1, keepdims=True) * estimate / length**2
    back = 2 * (error - radial) * length / last_length / vectors
    gradient = np.empty(len(steps))
    for layer in reversed(range(len(steps))):
        along_rows, sigmoid = back @ H.swapaxes(-1, -2), sigmoids[layer]
        gradient[layer] = np.sum(along_rows * r * sigmoid)
        back = back - steps[layer] * (along_rows * sigmoid * (1 - sigmoid)) @ H
    return float(np.sum(error**2) / vectors), gradient


def train_obmnet(
    examples: Examples, layers: int, on_round: Callable[[np.ndarray], None]
) -> np.ndarray:
    """`on_round` gets the steps so far."""

    def in_logarithms(log_steps: np.ndarray) -> tuple[float, np.ndarray]:
        loss, gradient = loss_and_gradient(np.exp(log_steps), examples)
        return np.log(loss), gradient * np.exp(log_steps) / loss

    start = np.full(layers, np.log(16 / examples.r.shape[-1]))
    found = optimize.minimize(
        in_logarithms,
        start,
        jac=True,
        method="L-BFGS-B",
        callback=lambda log_steps: on_round(np.exp(log_steps)),
        options={"maxiter": ROUNDS},
    )
    return np.exp(found.x)
