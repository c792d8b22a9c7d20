"""Estimates the channel, the thresholds and N0 from a frame's pilots and soft decisions.

A channel that was fitted to a decision agrees with that decision, right or wrong. So each sample's
own contribution to the estimate of Hx is left out when it is detected, which keeps the LLRs
calibrated.
"""

import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ...compiled.loading import twin_of
from ...estimators.calibration import Thresholds, fitted_noise, middle_of
from ...estimators.taps import TapEstimate, TapProblem, estimate_one_tap, estimate_taps
from ...estimators.tone_taps import estimate_by_tones
from ...formats.layout import Layout
from ...link.adc import Adc
from ...link.state import LinkState, Model

# N0 is fitted to this many samples at most. More would take time, and barely sharpen it.
_MOST_NOISE_SAMPLES = 2**12
# It is fitted to the surer half of the rows, and to those whose uncertain symbols add less than
# this share to the noise. A larger share gives more rows, and inflates N0.
_HARMLESS_INTERFERENCE = 0.3
_ERASED = 1e3  # times the signal's power: a noise under which a sample says nothing


class SoftSymbols(NamedTuple):
    """What each user is believed to have sent, sample by sample."""

    mean: np.ndarray  # (rows, K)
    variance: np.ndarray  # from uncertain decisions
    distortion: np.ndarray  # the variance by which the transmitter has missed its symbols

    @classmethod
    def exactly(cls, signal: np.ndarray) -> "SoftSymbols":
        return cls(signal, np.zeros(signal.shape), np.zeros(signal.shape))

    def rotated(self, cfo_phasors: np.ndarray) -> "SoftSymbols":
        """As they arrive, in as many first rows as there are phasors."""
        mean, *variances = (each[: len(cfo_phasors)] for each in self)
        return SoftSymbols(mean * cfo_phasors, *variances)


class LinkEstimate(NamedTuple):
    channel: TapEstimate
    delay_profile: np.ndarray  # (L, K): the mean power of each tap
    signal: np.ndarray  # (rows, K): what it was estimated from
    adc: Adc
    noise_var: float
    csi_error_power: float  # what the estimate's error adds to the noise

    def model(self) -> Model:
        taps, tau = self.channel.taps, self.channel.thresholds.values
        csi, error_var = taps[0] if len(taps) == 1 else taps, self.csi_error_power
        model = Model(LinkState(csi, tau, self.noise_var, error_var / self.delay_profile.size))
        model.adc = self.adc.in_unit(model.unit)  # no LinkState can rescale unquantized samples
        return model

    def leave_one_out_correction(self, rows: slice) -> np.ndarray:
        """(rows, N): each sample's own contribution to the estimate of Hx."""
        fitted = self.channel.leave_one_out_correction[rows]
        if missing := rows.stop - rows.start - len(fitted):
            return np.concatenate([fitted, np.zeros((missing, fitted.shape[1]), np.complex64)])
        return fitted

    def is_data_aided(self, pilots: np.ndarray) -> bool:
        return len(self.signal) > len(pilots)

    def has_noise_near(self, noise_var: float, factor: float) -> bool:
        ratio = (self.noise_var + self.csi_error_power) / (noise_var + self.csi_error_power)
        return 1 / factor < ratio < factor


class LinkEstimator:
    def __init__(self, layout: Layout, backend: str) -> None:
        # A slot's OFDM symbols were no neighbours on the air, so each is taken alone.
        self._grid = layout.waveform.grid if layout.is_scheduled else None
        self._estimate_taps: Callable[[TapProblem, str], TapEstimate] = estimate_one_tap
        if self._grid:
            self._estimate_taps = functools.partial(estimate_by_tones, self._grid)
        elif layout.waveform.has_multipath:
            self._estimate_taps = estimate_taps
        self._fitted_noise = twin_of(fitted_noise, "estimators", "calibration", backend)
        self._backend = backend
        # Before the first pulse rises there is no signal, and the predictions there mean nothing.
        self._first_row = layout.lead + layout.waveform.max_taps if layout.lead else 0

    def estimate(
        self,
        samples: np.ndarray,
        arriving: SoftSymbols,
        delay_profile: np.ndarray,
        thresholds: Thresholds,
        noise_var: float,
        adc: Adc,
        is_quick: bool = False,
    ) -> LinkEstimate:
        """The profile, the thresholds and N0 are the priors."""
        user_powers = delay_profile.sum(axis=0)
        decision_var = arriving.variance @ user_powers
        residual_interference_var = decision_var + arriving.distortion @ user_powers
        # The first samples hold echoes of whatever came before the frame, or before a symbol.
        period = self._grid.symbol_len if self._grid else len(samples)
        echoing = residual_interference_var.reshape(-1, period)[:, : len(delay_profile) - 1]
        echoing += _ERASED * user_powers.sum()
        total_var = noise_var + residual_interference_var
        # Soft symbols shrink towards 0, which would bias the channel's size upwards.
        energy = (1 / total_var) @ np.abs(arriving.mean) ** 2
        bias_correction = 1 + (1 / total_var) @ arriving.variance / energy
        signal = arriving.mean * bias_correction
        problem = TapProblem(samples, signal, total_var, delay_profile, thresholds, adc, is_quick)
        channel = self._estimate_taps(problem, self._backend)

        most = max(middle_of(residual_interference_var), _HARMLESS_INTERFERENCE * noise_var)
        rows = np.flatnonzero(residual_interference_var <= most)
        rows = rows[rows >= self._first_row]
        rows = rows[:: -(-len(rows) * samples.shape[1] // _MOST_NOISE_SAMPLES)]
        predictions = channel.predicted, channel.predicted_variance
        noise_var, csi_error_power = self._fitted_noise(samples, *predictions, rows, noise_var)
        noise_var += decision_var[rows].mean()  # uncertain decisions absorb some of the noise
        profile = channel.powers() + channel.variance
        return LinkEstimate(channel, profile, signal, adc, noise_var, csi_error_power)
