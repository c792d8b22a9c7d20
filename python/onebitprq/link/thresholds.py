"""Where the comparators' thresholds are set: zero (ZTQ) or pseudo-random (PRQ)."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..support import checks
from ..support.own_part import OwnPart
from .adc import Adc, checked_bits
from .quantizer import checked_thresholds
from .random import Purpose, complex_normal, stream
from .state import is_near_unit, mean_power

QUANTIZERS = ("prq", "ztq")  # the paper's
QUANTIZER_NAMES = (*QUANTIZERS, "uniform")


class OwnQuantizer(OwnPart):
    role, arguments = "quantizer", ("rng", "csi", "noise_var")

    @classmethod
    def is_built_in(cls, name: str) -> bool:
        return name.lower() in QUANTIZER_NAMES

    @classmethod
    def takes_array(cls, array: np.ndarray) -> bool:
        return True

    def thresholds(self, rng: np.random.Generator, csi: np.ndarray, noise_var: float) -> np.ndarray:
        """(N,) complex64."""
        returned = self.called(rng, csi.astype(complex), noise_var)
        what = "thresholds, one for each antenna"
        return self.checked(returned, [csi.shape[-2:-1]], "iufc", what).astype(np.complex64)


def prq_variance(num_antennas: int, num_users: int, noise_var: float, power: float = 1.0) -> float:
    """Gives the variance that the paper's rule chooses for pseudo-random thresholds.

    The rule is σ_τ² = max(0, E|h|²/ρ_t − N0), with ρ_t = 5·log10(100K/N) dB. The thresholds thus
    supply whatever dither the noise does not.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        noise_var: N0, the variance of one complex sample's noise.
        power: E|h|², the channel's mean power, in the unit of `noise_var`. The paper's is 1.

    Returns:
        The variance of each complex threshold, half on I and half on Q. It is 0 at low SNR.

    Example:
        >>> import onebitprq as ob
        >>> ob.prq_variance(num_antennas=400, num_users=1, noise_var=0.5)
        1.5
    """
    num_antennas, num_users = checks.antennas(num_antennas), checks.users(num_users)
    noise_var, power = checks.number("noise_var", noise_var, 0), checks.number("power", power, 0)
    return _rule(num_antennas, num_users, noise_var, power)


def _rule(num_antennas: int, num_users: float, noise_var: float, power: float) -> float:
    return max(0.0, power * math.sqrt(num_antennas / (100 * num_users)) - noise_var)


def settled_power(measured: float, held: float) -> float:
    """The E|h|² to give the rule. It stays at 1, or at `held`, through ordinary fading."""
    if is_near_unit(measured):
        return 1.0
    return held if is_near_unit(measured, held) or not math.isfinite(measured) else measured


def power_in_samples(y: np.ndarray, num_users: int, noise_var: float) -> float:
    """E|h|², from (B, N) received vectors of mean power K·E|h|² + N0."""
    return max(0.0, (mean_power(y.astype(complex)) - noise_var) / num_users)


@dataclass
class ThresholdPlan:
    """The thresholds, and the ADC behind them, of every frame.

    ZTQ's are zero. Those of PRQ and `uniform` are `explicit`, or drawn with `variance`, which
    defaults to the paper's rule. An `OwnQuantizer`'s come from `for_channel` alone.
    Those are nominal values, from which each comparator is off by a fixed error.
    """

    num_antennas: int
    num_users: int
    quantizer: str = "prq"
    variance: float | None = None
    seed: int = 0
    redraw: bool = False
    explicit: Any = None
    error_var: float = 0.0
    adc_bits: float = 1
    adc_step: float | None = None  # None: Max's, for the received power
    occupancy: float = 1.0  # the power of a user's samples, which empty OFDM tones lower
    effective_taps: float = 1.0

    def __post_init__(self) -> None:
        self.num_antennas = checks.antennas(self.num_antennas)
        self.num_users = checks.users(self.num_users)
        if not isinstance(self.quantizer, OwnQuantizer):
            self.quantizer = checks.choice("quantizer", self.quantizer, QUANTIZER_NAMES)
        self.seed = checks.seed(self.seed)
        self.redraw = checks.flag("redraw", self.redraw)
        self.error_var = checks.variance("threshold_error_var", self.error_var)
        self.adc_bits = checked_bits(self.adc_bits)
        if self.adc_step is not None:
            self.adc_step = checks.positive("adc_step", self.adc_step)
        if self.variance is not None:
            self.variance = checks.variance("the threshold variance", self.variance)
        if checks.is_given(self.explicit):
            self.explicit = checked_thresholds(self.explicit, self.num_antennas)
        else:
            self.explicit = None

    @property
    def follows_rule(self) -> bool:
        drawn = self.quantizer != "ztq" and self.explicit is None
        return drawn and self.variance is None and self.adc_bits < math.inf

    @property
    def follows_power(self) -> bool:
        """Whether the thresholds or the step depend on N0 and on the channel's power."""
        return self.follows_rule or (1 < self.adc_bits < math.inf and self.adc_step is None)

    def adc_at(self, noise_var: float, power: float = 1.0) -> Adc:
        """`power` is E|h|²."""
        received = self.num_users * self.occupancy * power + noise_var
        return Adc.for_power(self.adc_bits, self.adc_step, received)

    def variance_at(self, noise_var: float, power: float = 1.0) -> float:
        if self.quantizer == "ztq":
            return 0.0
        if self.variance is None:
            # Each further bit halves the distance between edges, which thresholds have to fill.
            share = self.occupancy * power / 4 ** (self.adc_bits - 1)
            # Each echo dithers the others as another user would; docs/ofdm.md has the measurement.
            return _rule(self.num_antennas, self.num_users * self.effective_taps, noise_var, share)
        return self.variance

    def draw(self, frame: int, noise_var: float, power: float = 1.0) -> np.ndarray:
        """(N,) complex64 nominal thresholds."""
        return self.with_variance(frame, self.variance_at(noise_var, power))

    def for_channel(self, frame: int, csi: np.ndarray, noise_var: float) -> np.ndarray:
        """As `draw`, for a quantizer that may be the user's."""
        if isinstance(self.quantizer, OwnQuantizer):
            return self.quantizer.thresholds(self._rng(frame), csi, noise_var)
        return self.draw(frame, noise_var)

    def with_variance(self, frame: int, variance: float) -> np.ndarray:
        """Drawn ones are Gaussian or evenly spaced, and rescaled so that ‖τ‖² = N·σ_τ² exactly."""
        if self.quantizer != "ztq" and self.explicit is not None:
            return self.explicit.astype(np.complex64)
        if not variance:
            return np.zeros(self.num_antennas, np.complex64)
        if self.quantizer == "uniform":
            levels = np.linspace(-1, 1, 2 * self.num_antennas, dtype=np.float32)
            drawn = self._rng(frame).permutation(levels).view(np.complex64)
        else:
            drawn = complex_normal(self._rng(frame), (self.num_antennas,), 1.0)
        scale = math.sqrt(self.num_antennas * variance / np.vdot(drawn, drawn).real)
        return drawn * np.float32(scale)

    def _rng(self, frame: int) -> np.random.Generator:
        return stream(self.seed, Purpose.THRESHOLDS, frame if self.redraw else 0)

    def with_errors(self, nominal: np.ndarray) -> np.ndarray:
        """The true thresholds. Their errors are CN(0, error_var), and the same in every frame."""
        if not self.error_var:
            return nominal
        rng = stream(self.seed, Purpose.THRESHOLD_ERRORS, 0)
        return nominal + complex_normal(rng, (self.num_antennas,), self.error_var)
