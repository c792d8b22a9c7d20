"""Estimates the channel again, with a detector's decisions as further pilots."""

import numpy as np

from .. import limits
from ..estimators.channel import ChannelEstimator
from ..link.adc import Adc
from ..link.state import LinkState, Model, Span
from .detector import Detector

DEFAULT_REESTIMATIONS = 2


def reestimated(
    link: LinkState,
    frame: np.ndarray,
    pilots: np.ndarray,
    estimator: ChannelEstimator,
    detector: Detector,
    rounds: int,
) -> LinkState:
    """`frame` holds the samples, and starts with those of the pilots."""
    frame = frame[: len(pilots) + limits.MAX_REESTIMATION_VECTORS]
    data = frame[len(pilots) :]
    adc = Adc.checked(link.adc_bits, link.adc_step)
    for _ in range(rounds if len(data) else 0):
        model = Model(link)
        detector.check(model)
        decided = detector.run(data, [Span(0, len(data), model)]).symbols
        symbols = np.concatenate([pilots, decided])
        link = estimator.estimate(frame, symbols, link.thresholds, link.noise_var, adc)
    return link
