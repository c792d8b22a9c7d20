"""The steps of the receiver's loop that depend on the waveform."""

import abc
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...detectors.steps.options import Options
from ...diagnostics.trust import SymbolEstimates
from ...estimators.phase import PhaseObservations
from ...formats.layout import Layout
from .frame_state import FrameState
from .link_estimate import SoftSymbols

_FAINTEST_PATH = 0.02  # of the strongest one's power; a lower one could be noise


class Demodulation(NamedTuple):
    """Of the data in some rows of a frame, for its active users."""

    symbols: np.ndarray  # (B, K)
    llrs: np.ndarray  # (B, K, log2 M): extrinsic
    observations: PhaseObservations  # of the pilots too
    estimates: Callable[[], SymbolEstimates]  # a frame whose CRCs pass never needs them
    # By which the transmitters have missed their symbols, by period: impulses, and a variance.
    distortion: tuple[np.ndarray, np.ndarray] | None = None

    def soft_symbols(self) -> tuple[np.ndarray, np.ndarray]:
        """The (B, K) means and variances."""
        data = ~self.observations.known
        return self.observations.mean[data], self.observations.variance[data]

    def with_soft_symbols(self, mean: np.ndarray, variance: np.ndarray) -> "Demodulation":
        """Such as a decoder's. Symbols that were `silenced` stay so."""
        observed, data, is_sent = self.observations, ~self.observations.known, self.symbols != 0
        means, variances = observed.mean.copy(), observed.variance.copy()
        means[data], variances[data] = mean * is_sent, variance * is_sent
        return self._replace(observations=observed._replace(mean=means, variance=variances))

    def silenced(self, is_silent: np.ndarray) -> "Demodulation":
        """With zeros for the (B, K) flagged symbols."""
        symbols, llrs = self.symbols * ~is_silent, self.llrs * ~is_silent[..., None]
        return self._replace(symbols=symbols, llrs=llrs).with_soft_symbols(*self.soft_symbols())


class Demodulator(abc.ABC):
    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options = layout, options

    @abc.abstractmethod
    def demodulate(self, frame: FrameState, rows: slice, prior: np.ndarray | None) -> Demodulation:
        """A `prior` has the shape of the LLRs."""

    def remodulate(self, frame: FrameState, found: Demodulation) -> SoftSymbols:
        """What the users have sent, from the frame's first row on, but for their phases."""
        mean, variance = found.soft_symbols()
        variance = self.layout.sample_variance(variance)
        signal = frame.received.layout.modulate(mean, frame.active_users)
        return SoftSymbols(signal, variance, np.zeros(variance.shape))

    def track_timing(self, frame: FrameState, found: Demodulation) -> None:  # noqa: B027
        """Corrects the frame's `clock_offsets`, in a waveform that follows them."""

    def first_path(self, tap_powers: np.ndarray) -> int:
        """The tap by which a frame is said to start."""
        powers = tap_powers.sum(axis=1)
        return int(np.argmax(powers > _FAINTEST_PATH * powers.max()))
