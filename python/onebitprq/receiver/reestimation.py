"""Estimates the channel again, with a detector's decisions as further pilots."""

import numpy as np

from .. import limits
from ..estimators.channel import ChannelEstimator
from ..link.adc import Adc
from ..link.ofdm import Ofdm
from ..link.state import LinkState, Model, Span
from .detector import Detector

DEFAULT_REESTIMATIONS = 2


def reestimation_rows(grid: Ofdm | None) -> int:
    """The most samples of a frame's data that are used: in OFDM, whole symbols."""
    stride = grid.symbol_len if grid else 1
    return -(-limits.MAX_REESTIMATION_VECTORS // stride) * stride


def reestimated(
    link: LinkState,
    frame: np.ndarray,
    pilots: np.ndarray,
    estimator: ChannelEstimator,
    detector: Detector,
    rounds: int,
) -> LinkState:
    """`frame` holds the samples, and starts with those of the pilots.

    For OFDM, give the estimator and the detector the same grid.
    """
    grid = detector.ofdm
    frame = frame[: len(pilots) + reestimation_rows(grid)]
    data = frame[len(pilots) :]
    adc = Adc.checked(link.adc_bits, link.adc_step)
    for _ in range(rounds if len(data) else 0):
        model = Model(link)
        detector.check(model)
        decided = detector.run(data, [Span(0, len(data), model)]).symbols
        if grid:
            decided = grid.modulate(decided.reshape(-1, len(grid.carriers), link.num_users))
        symbols = np.concatenate([pilots, decided])
        link = estimator.estimate(frame, symbols, link.thresholds, link.noise_var, adc)
    return link
