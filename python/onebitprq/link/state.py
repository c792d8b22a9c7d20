"""What a receiver knows about the link during one frame."""

from __future__ import annotations

import dataclasses
import math
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks
from ..support.checks import InputError
from .adc import Adc
from .quantizer import checked_thresholds
from .realform import to_real, to_real_matrix

# A channel whose mean power lies in this band is taken as the paper's unit-power model.
_UNIT_POWER_BAND = (0.25, 4.0)
# Relative to the channel's power. Past these nothing changes, except that float32 overflows.
_NOISE_RANGE = (1e-15, 1e15)
_LARGEST_THRESHOLD_POWER = 1e12


@dataclasses.dataclass(frozen=True, eq=False, init=False)
class LinkState:
    """What a detector is told about one frame: the model r = sign(Hx + w − τ).

    The symbols x have unit power, and the noise w is CN(0, N0·I). Any amplitude unit will do if all
    the arguments share it. They become read-only attributes, and the arrays are copied.

    Args:
        csi: The channel H, as an (N, K) complex matrix of antennas by users. For OFDM it is the
            impulse response, (L, N, K) for L taps.
        thresholds: (N,) complex thresholds τ. None means zeros.
        noise_var: N0, the variance of one complex sample's noise. For a channel of unit mean power
            it is 10^(−SNR/10), with the SNR in dB.
        csi_error_var: The variance of each entry's error in `csi`. "near-ml", "ep" and "ml" count
            it as further noise.
        adc_bits: 1 to 7, or `math.inf`. With more than one, r is as `quantize` makes it.
        adc_step: The width of the ADC's intervals. It is needed for 2 to 7 bits.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> link = ob.LinkState(csi=np.ones((8, 2)), thresholds=None, noise_var=0.01)
        >>> link.num_antennas, link.num_users, link.thresholds.shape
        (8, 2, (8,))
    """

    csi: np.ndarray
    thresholds: np.ndarray
    noise_var: float
    csi_error_var: float
    adc_bits: float
    adc_step: float | None

    def __init__(
        self,
        csi: ArrayLike,
        thresholds: ArrayLike | None,
        noise_var: float,
        csi_error_var: float = 0.0,
        adc_bits: float = 1,
        adc_step: float | None = None,
    ) -> None:
        matrix = checks.finite_complex("csi", csi)
        if matrix.ndim not in (2, 3) or not len(matrix):
            raise InputError(
                f"csi has shape {matrix.shape}; give an (antennas, users) matrix, "
                "or (taps, antennas, users) for OFDM"
            )
        checks.antennas(matrix.shape[-2])
        checks.users(matrix.shape[-1])
        adc = Adc.checked(adc_bits, adc_step)
        vars(self).update(
            adc_bits=adc.bits,
            adc_step=adc.width or None,
            csi=matrix,
            thresholds=checked_thresholds(thresholds, matrix.shape[-2]),
            noise_var=checks.positive("noise_var", noise_var),
            csi_error_var=checks.number("csi_error_var", csi_error_var, 0),
        )

    @property
    def num_antennas(self) -> int:
        """N, the number of receive antennas."""
        return self.csi.shape[-2]

    @property
    def num_users(self) -> int:
        """K, the number of users."""
        return self.csi.shape[-1]


class Model:
    """A LinkState as the detectors use it: at unit channel power, and in real form.

    The likelihood does not depend on the amplitude unit, but BND's damping and the quantization
    label assume E|h|² = 1. A link in other units (volts, path loss included) is rescaled.
    """

    def __init__(self, link: LinkState) -> None:
        self.link, self.csi_shape = link, link.csi.shape
        self.num_antennas, self.num_users = link.csi.shape[-2:]
        self.num_taps = len(link.csi) if link.csi.ndim == 3 else 1
        self.csi, self.thresholds = link.csi, link.thresholds
        power = mean_power(link.csi) * self.num_taps
        if power == 0 or is_near_unit(power):
            power = 1.0
        else:
            self.csi = link.csi / math.sqrt(power)
            self.thresholds = link.thresholds / math.sqrt(power)
        self.unit = math.sqrt(power)  # of the link's amplitudes
        self.adc = Adc.checked(link.adc_bits, link.adc_step).in_unit(self.unit)
        self.threshold_var = mean_power(self.thresholds)
        if not (math.isfinite(power) and self.threshold_var <= _LARGEST_THRESHOLD_POWER):
            raise InputError(
                f"csi has mean power {power:.3g} and thresholds {mean_power(link.thresholds):.3g}"
                "; give both in the same amplitude unit"
            )
        self.noise_var = _in_noise_range(link.noise_var / power)
        # Each of the K unit-power symbols also passes through the error in the CSI.
        self.total_noise_var = _in_noise_range(
            (link.noise_var + self.num_users * self.num_taps * link.csi_error_var) / power
        )

    @cached_property
    def single_precision(self) -> tuple[np.ndarray, np.ndarray]:
        """`csi`, flat, and `thresholds`, as complex64 for the kernels."""
        return self.csi.astype(np.complex64).ravel(), self.thresholds.astype(np.complex64)

    @property
    def taps(self) -> np.ndarray:
        """(L, N, K)."""
        return self.csi.reshape(-1, self.num_antennas, self.num_users)

    @cached_property
    def H(self) -> np.ndarray:
        """(2N, 2K)."""
        check_narrowband(self.csi_shape, "this")
        return to_real_matrix(self.csi)

    @cached_property
    def tau(self) -> np.ndarray:
        """(2N,)."""
        return to_real(self.thresholds)


def check_narrowband(csi_shape: tuple[int, ...], what: str) -> None:
    if len(csi_shape) == 3:
        raise InputError(
            f"csi has shape {csi_shape}, which is (taps, antennas, users), and {what} needs "
            "a narrowband link; give one (antennas, users) matrix, or where there is an `ofdm` "
            "argument, give it the grid"
        )


def is_near_unit(power: float, unit: float = 1.0) -> bool:
    """Whether a channel of this mean power passes for one of mean power `unit`."""
    return _UNIT_POWER_BAND[0] * unit <= power <= _UNIT_POWER_BAND[1] * unit


def mean_power(values: np.ndarray) -> float:
    return float(np.vdot(values, values).real) / values.size


def _in_noise_range(noise_var: float) -> float:
    return min(max(noise_var, _NOISE_RANGE[0]), _NOISE_RANGE[1])


class LinkSegment(NamedTuple):
    """Rows start to stop of a batch of samples, all received over one link."""

    start: int
    stop: int
    model: Model


def segments_within(links: Sequence[LinkSegment], start: int, stop: int) -> Iterator[LinkSegment]:
    """The parts of `links` inside rows start to stop, counted from `start`."""
    for link in links:
        if start == 0 < link.stop <= stop:
            yield link
        elif link.start < stop and link.stop > start:
            yield LinkSegment(
                max(link.start, start) - start, min(link.stop, stop) - start, link.model
            )
