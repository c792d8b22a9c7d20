"""OBMNet (Nguyen, Swindlehurst and Nguyen): unfolded gradient ascent. A reimplementation."""

import collections
from collections.abc import Iterator, Sequence

import numpy as np
from scipy import special

from ..diagnostics import DoubtfulSetting, warn
from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer
from .steps.options import Options

# From `onebitprq train-obmnet`, with its defaults.
TRAINED_FOR = (128, 8, 16)
TRAINED_STEPS = (
    *(0.2877, 0.5773, 0.3507, 0.3161, 0.1707, 0.7742, 0.4838, 0.2233),
    *(0.1412, 0.251, 0.6247, 1.15, 0.2331, 0.2628, 0.1466),
)


def warn_if_untrained(num_antennas: int, num_users: int, qam: Qam, options: Options) -> None:
    if options.step_sizes is None and (num_antennas, num_users, qam.order) != TRAINED_FOR:
        text = (
            "OBMNet's step sizes were trained for {}×{} {}-QAM and may understate it here; "
            "make others with `onebitprq train-obmnet`, and give them as step_sizes"
        ).format(*TRAINED_FOR)
        warn(DoubtfulSetting(text, setting="step_sizes", trained_for=TRAINED_FOR))


def scaled_steps(num_antennas: int) -> np.ndarray:
    """The gradient grows with N, so the trained steps shrink with it."""
    return np.array(TRAINED_STEPS) * TRAINED_FOR[0] / num_antennas


def layers(
    r: np.ndarray, H: np.ndarray, steps: Sequence[float] | np.ndarray
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Each layer's sigmoid(−Gx) and output x + α·Gᵀ·sigmoid(−Gx), where G = diag(r)·H."""
    x = np.zeros((*r.shape[:-1], H.shape[-1]))
    for step in steps:
        sigmoid = special.expit(-r * (x @ H.swapaxes(-1, -2)))
        x = x + step * (r * sigmoid) @ H
        yield sigmoid, x


def at_mean_power(x: np.ndarray) -> np.ndarray:
    """Scales each vector to norm √K, since zero thresholds leave its length unknown."""
    length = np.linalg.norm(x, axis=-1, keepdims=True)
    return x * np.sqrt(x.shape[-1] / 2) / np.where(length > 0, length, 1)


def obmnet(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    steps = options.step_sizes or scaled_steps(model.num_antennas)
    _, x = collections.deque(layers(r, model.H, steps), maxlen=1).pop()
    return Answer(at_mean_power(x), np.full(len(r), len(steps)))
