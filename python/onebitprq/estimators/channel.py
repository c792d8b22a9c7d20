"""From pilots to a LinkState, in any amplitude unit.

An antenna's row of H has 2K real coordinates. At high SNR its overall size can barely be observed,
and barely matters to the decisions, so `csi_error_var` counts only the other 2K − 1 directions.
"""

import math

import numpy as np
from scipy import special

from ..compiled.loading import BACKENDS
from ..detectors.steps.white_site import white_sites_for
from ..diagnostics import PoorChannelEstimate, warn
from ..formats.waveform import SYMBOL_RATE, Waveform
from ..link.adc import ONE_BIT, Adc
from ..link.realform import parts_of, to_complex, to_real
from ..link.state import LinkState, mean_power
from ..support import blas, checks
from ..support.checks import InputError
from .calibration import Thresholds
from .posterior import Problems, solver
from .taps import TapProblem, estimate_taps

TOLERANCE = 0.01  # of expectation propagation
# The channel's power is doubted if one this many times larger or smaller fits by this many nats.
_DOUBTFUL_RATIO, _DOUBTFUL_NATS = 10.0, 30.0
_LARGEST_THRESHOLD = 1e6  # relative to a user's signal


class ChannelEstimator:
    """`channel_power` is the prior's E|h|², in the unit of the thresholds and the noise.

    Under multipath it estimates the waveform's `max_taps`, which share that power.
    """

    def __init__(
        self, channel_power: float = 1.0, backend: str = "auto", waveform: Waveform = SYMBOL_RATE
    ) -> None:
        self.channel_power = checks.positive("channel_power", channel_power)
        self._backend, self.waveform = checks.choice("backend", backend, BACKENDS), waveform
        if waveform.has_multipath:
            white_sites_for(backend)  # any compiling comes before the run
        else:
            self._solve = solver(backend)

    def estimate(
        self,
        samples: np.ndarray,
        symbols: np.ndarray,
        thresholds: np.ndarray,
        noise_var: float,
        adc: Adc = ONE_BIT,
        symbol_variance: np.ndarray | float = 0.0,
    ) -> LinkState:
        """From checked (P, N) samples of (P, K) symbols, whose errors add up to (P,) variances."""
        symbol_rms = math.sqrt(np.mean(np.abs(symbols) ** 2))
        unit = symbol_rms * math.sqrt(self.channel_power)
        if not np.abs(thresholds).max() < _LARGEST_THRESHOLD * unit:
            raise InputError(
                f"the thresholds reach {np.abs(thresholds).max():.3g} and channel_power is "
                f"{self.channel_power:.3g}; give both in the same amplitude unit"
            )
        noise = min(noise_var / unit**2, 1e15) + symbol_variance / symbol_rms**2
        scaled = symbols / symbol_rms, thresholds[:, None] / unit, noise
        problems = Problems(samples.T, *scaled, adc.in_unit(unit))
        csi, spread = (self._taps if self.waveform.has_multipath else self._matrix)(problems)
        return LinkState(
            # In complex64, as a tag would carry it.
            (csi * math.sqrt(self.channel_power)).astype(np.complex64),
            thresholds,
            noise_var,
            spread * self.channel_power,
            adc.bits,
            adc.width or None,
        )

    def _matrix(self, problems: Problems) -> tuple[np.ndarray, float]:
        found = self._solve(problems, TOLERANCE)
        # Only with one bit is an error in a row's length harmless.
        spreads = found.spread if problems.adc.bits == 1 else found.variance.sum(axis=1)
        rows, spread = found.mean, max(0.0, spreads.mean() / problems.matrix.shape[1])
        _warn_of_poor_fit(rows.size, 2 * np.mean(rows**2) + spread)
        return to_complex(rows), spread

    @blas.single_threaded_blas()
    def _taps(self, problems: Problems) -> tuple[np.ndarray, float]:
        (rows, users), taps = problems.matrix.shape, self.waveform.max_taps
        # The first samples also hold the echoes of whatever was sent before.
        echoes = users * np.maximum(taps - 1 - np.arange(rows), 0) / taps
        tau = parts_of(problems.thresholds[:, 0])
        problem = TapProblem(
            problems.samples.T,
            problems.matrix,
            problems.noise_var + echoes,
            np.full((taps, users), 1 / taps),
            Thresholds(tau, np.zeros_like(tau)),
            problems.adc,
        )
        found = estimate_taps(problem, self._backend)
        power = taps * (mean_power(found.taps) + found.variance.mean())
        _warn_of_poor_fit(2 * found.taps[0].size, power)
        # Only the error that a signal meets counts: on empty tones it is large, and harmless.
        error = 2 * float(found.predicted_variance.mean()) * self.waveform.power
        return found.taps, error / (users * taps)

    def warn_of_wrong_power(
        self,
        samples: np.ndarray,
        symbols: np.ndarray,
        thresholds: np.ndarray,
        noise_var: float,
        adc: Adc = ONE_BIT,
    ) -> None:
        """How often a comparator leans to its threshold's side tells the signal's power.

        With more bits, so does the samples' size.
        """
        tau, r = to_real(thresholds), to_real(samples)
        scale = np.mean(tau**2) + mean_power(samples.astype(complex)) * adc.scale**2
        if not scale:
            return
        symbol_power = np.sum(np.abs(symbols) ** 2) / len(symbols)
        powers = np.append(scale * np.logspace(-3, 3, 25), self.channel_power)
        deviations = np.sqrt((powers * symbol_power + noise_var) / 2)
        if adc.bits == 1:
            u, ups = tau / deviations[:, None], (r > 0).sum(axis=0)
            fit = special.log_ndtr(-u) @ ups + special.log_ndtr(u) @ (len(samples) - ups)
        else:
            fit = np.array([_log_likelihood(r, tau, each, adc) for each in deviations])
        likely = powers[fit > fit.max() - _DOUBTFUL_NATS]
        if np.abs(np.log(likely / self.channel_power)).min() > math.log(_DOUBTFUL_RATIO):
            warn(
                PoorChannelEstimate(
                    f"the samples suggest a channel power near {powers[fit.argmax()]:.2g}, and "
                    f"channel_power is {self.channel_power:g}; set it, or the estimate will be "
                    "poor",
                    channel_power=float(powers[fit.argmax()]),
                )
            )


def _log_likelihood(r: np.ndarray, tau: np.ndarray, deviation: float, adc: Adc) -> float:
    """Of (P, 2N) samples of independent N(0, deviation²) values, but for a constant."""
    if adc.bits == math.inf:
        return -np.sum((r * adc.scale + tau) ** 2) / (2 * deviation**2) - r.size * math.log(
            deviation
        )
    low, high = (np.where(r * x == adc.top, x * np.inf, r + x) * adc.scale + tau for x in (-1, 1))
    return np.log(special.ndtr(high / deviation) - special.ndtr(low / deviation) + 1e-300).sum()


def _warn_of_poor_fit(unknowns: int, power: float) -> None:
    """An estimate and its error share the prior's power. Contradictory samples leave little."""
    if unknowns >= 64 and power < 1 / _DOUBTFUL_RATIO:
        warn(
            PoorChannelEstimate(
                "the pilots do not explain their samples, so the channel estimate is poor; check "
                "the pilots, the frame's alignment, noise_var and channel_power"
            )
        )
