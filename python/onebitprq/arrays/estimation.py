"""`estimate_channel`: the pilot-aided receiver's estimate, from arrays."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from ..detectors.own import DetectorFunction
from ..detectors.steps.options import Options
from ..diagnostics import warn
from ..estimators.channel import ChannelEstimator
from ..formats.ofdm import Ofdm, waveform_of
from ..formats.pilots import checked_pilots, warn_of_alike_pilots
from ..link.adc import Adc, warn_of_unused_step
from ..link.quantizer import checked_samples, checked_thresholds
from ..link.state import LinkState
from ..receivers.pilot_aided import DEFAULT_REESTIMATIONS, PilotField, PilotStage
from ..support import checks, limits
from ..support.checks import InputError
from .batch import NEAR_ML, Batch


def estimate_channel(
    r: ArrayLike,
    pilots: ArrayLike,
    thresholds: ArrayLike | None = None,
    noise_var: float | None = None,
    *,
    channel_power: float = 1.0,
    data: ArrayLike | None = None,
    order: int = 16,
    detector: str | DetectorFunction = NEAR_ML,
    reestimate: int = DEFAULT_REESTIMATIONS,
    adc_bits: float = 1,
    adc_step: float | None = None,
    ofdm: Ofdm | None = None,
    **options: Any,
) -> LinkState:
    """Estimates the channel from the ADC samples of known pilots.

    If you do not know the thresholds, the noise or where the frames begin, use `receive`.

    Args:
        r: (P, N) samples that were received while the pilots were sent.
        pilots: (P, K) symbols that the users sent, such as `default_pilots(P, K)`.
        thresholds: (N,) complex thresholds τ. None means zeros.
        noise_var: N0, in the thresholds' unit squared. It must be given.
        channel_power: The mean of |h|² that you expect, in the same unit as `noise_var`.
        data: (B, N) samples that follow the pilots. If you give them, they are decided, and the
            channel is estimated again with those decisions as further pilots.
        order: M, the size of the data's QAM.
        detector: What decides the data, as for `detect`. With `ofdm` the default is "ep".
        reestimate: How many times to decide the data and estimate again.
        adc_bits, adc_step: The ADC that made the samples, as for `quantize`.
        ofdm: The grid. The pilots are then any waveform in time, and `data` is whole OFDM symbols.
        **options: The detector's hyperparameters, which `detect` lists.

    Returns:
        A `LinkState` for `detect`. Its `csi` is the (N, K) estimate, and its `csi_error_var` is the
        expected variance of each entry's error. With `ofdm`, the csi has `cp_len + 1` taps, which
        share `channel_power`.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> rng = np.random.default_rng(0)
        >>> H = rng.normal(size=(64, 2, 2)) @ [1, 1j] / np.sqrt(2)
        >>> tau = rng.normal(size=(64, 2)) @ [1, 1j] / np.sqrt(2)
        >>> pilots = ob.default_pilots(100, 2)
        >>> link = ob.estimate_channel(ob.quantize(pilots @ H.T, tau), pilots, tau, 1e-3)
        >>> link.csi.shape, bool(np.mean(abs(link.csi - H) ** 2) < 0.2)
        ((64, 2), True)
    """
    adc = Adc.checked(adc_bits, adc_step)
    warn_of_unused_step(adc.bits, adc_step)
    samples, known = checked_samples(r, adc.bits), checked_pilots(pilots)
    if samples.ndim != 2 or len(samples) != len(known):
        raise InputError(
            f"r has shape {samples.shape} and pilots {known.shape}; give (pilots, antennas) "
            "and (pilots, users), and any further samples as data"
        )
    num_antennas = checks.antennas(samples.shape[1])
    rounds = checks.integer("reestimate", reestimate, 0, limits.MAX_ITERATIONS)
    tau, n0 = checked_thresholds(thresholds, num_antennas), checks.positive("noise_var", noise_var)
    estimator = ChannelEstimator(channel_power, Options.checked(options).backend, waveform_of(ofdm))
    warn_of_alike_pilots(known)
    stage = PilotStage(estimator, known.shape[1], report=warn)
    field = stage.completed(PilotField(samples, known, tau, n0, adc))
    link = field.link
    assert link
    if data is None:
        changed = {
            "order": order != 16,
            "detector": not isinstance(detector, checks.DefaultName),
            "reestimate": rounds not in (0, DEFAULT_REESTIMATIONS),
            **{name: value is not None for name, value in options.items() if name != "backend"},
        }
        reason = "it is for estimating again from decided data, and data is not given"
        checks.warn_of_unused({name: reason for name in changed if changed[name]}, stacklevel=2)
        return link
    batch = Batch(checked_samples(data, adc.bits), link, ofdm)
    return stage.reestimated(field, batch.samples, batch.detector(detector, order, options), rounds)
