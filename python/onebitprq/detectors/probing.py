"""LLRs for a detector that gives only estimates, by measuring it on the link that it is told.

Random symbols are sent through that link in simulation. Each user's estimates of them give a gain
g and an error variance σ². An estimate is then demapped as g·x plus Gaussian noise of σ².
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..formats.waveform import Waveform
from ..link.multipath import convolved
from ..link.qam import Qam
from ..link.random import Purpose, complex_normal, stream
from ..link.realform import both_axes, to_real
from ..link.state import Model

_PROBES = 256  # symbols of each user, which give σ² to 6%; more would take longer
_LEAST_GAIN, _LEAST_VARIANCE = 1e-6, 1e-12


class Calibration(NamedTuple):
    gain: np.ndarray  # (2K,)
    variance: np.ndarray  # (symbols of a period, 2K): of an estimate over the gain

    def cavities(
        self, estimates: np.ndarray, decided: np.ndarray | None, qam: Qam
    ) -> tuple[np.ndarray, np.ndarray]:
        """(B, 2K) means and variances. An estimate that a second stage has overruled is mirrored
        into the decided level's interval, so that the LLRs' signs are that stage's decisions."""
        mean = estimates / self.gain
        if decided is not None:
            offset, reach = mean - decided, qam.half_spacing
            mirrored = decided + np.sign(offset) * np.maximum(2 * reach - np.abs(offset), 0)
            mean = np.where(qam.slice(mean) == decided, mean, mirrored)
        return mean, np.tile(self.variance, (len(mean) // len(self.variance), 1))


def calibration(
    estimate: Callable[[np.ndarray], np.ndarray],
    model: Model,
    qam: Qam,
    waveform: Waveform,
    boxed: bool,
) -> Calibration:
    """`estimate` takes (T, N) samples of this link to (B, 2K) estimates.

    `boxed` estimates are cut off at the outer levels, which would shrink both a mean gain and σ².
    Their gain is a median, and an outer level's inward errors stand for its outward ones too.
    """
    sent, signal, noise = _probes(qam, waveform, model.num_antennas, model.num_users)
    y = convolved(signal, model.taps) + noise * np.sqrt(model.total_noise_var) - model.thresholds
    found = estimate(model.adc.convert(y.view(float)).astype(np.float32).view(np.complex64))
    if boxed:
        gain = np.median((found / sent).reshape(-1, model.num_users), axis=0)
    else:
        gain = both_axes(np.sum(found * sent, 0)) / both_axes(np.sum(sent**2, 0))
    gain = np.tile(np.maximum(gain, _LEAST_GAIN), 2)
    errors = found / gain - sent
    is_outer = np.abs(sent) > qam.levels.max() - qam.half_spacing
    weights = np.where(boxed & is_outer, 2 * (errors * sent < 0), 1)
    shape = _noise_enhancement(model, waveform) if waveform.grid else np.ones((1, model.num_users))
    squares = both_axes(weights * errors**2).reshape(-1, *shape.shape) / 2
    variance = np.tile(shape * np.mean(squares / shape, axis=(0, 1)), 2)
    # A silent user's estimates are 0, and tell nothing.
    variance[:, gain == _LEAST_GAIN] = 1 / _LEAST_VARIANCE
    return Calibration(gain, np.maximum(variance, _LEAST_VARIANCE))


def _noise_enhancement(model: Model, waveform: Waveform) -> np.ndarray:
    """(U, K): how the error varies from tone to tone."""
    H = waveform.response(model.taps)
    gram = H.conj().swapaxes(1, 2) @ H + max(model.total_noise_var, 1e-3) * np.eye(H.shape[2])
    return np.einsum("wkk->wk", np.linalg.inv(gram)).real


@functools.lru_cache(maxsize=2)
def _probes(qam: Qam, waveform: Waveform, antennas: int, users: int) -> tuple[np.ndarray, ...]:
    """The symbols in real form, their samples, and noise of unit power."""
    rng, count = stream(0, Purpose.PROBES, 0), _PROBES + -_PROBES % waveform.period_symbols
    symbols = qam.points[rng.integers(qam.order, size=(count, users))]
    signal = waveform.modulate(symbols)
    return to_real(symbols), signal, complex_normal(rng, (len(signal), antennas), 1.0)
