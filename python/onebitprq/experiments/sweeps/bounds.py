"""Bounds that only a simulation can give. A sweep asks for them as it does for detectors."""

import dataclasses
from collections.abc import Sequence

import numpy as np

from ...analysis.errors import wrong_bits
from ...detectors.genie import genie_estimates
from ...detectors.ml_bound import excusing_search_errors
from ...detectors.table import OFDM_DETECTOR, SOFT_DETECTOR, check_soft
from ...formats.layout import Layout
from ...formats.ofdm import Ofdm
from ...link.state import LinkSegment, Model
from ...receivers.scorer import Score
from ...support.checks import InputError
from .stream import SimulatedChunk

ML_BOUND, GENIE = "ml-bound", "genie"
_DECIDERS = {ML_BOUND: SOFT_DETECTOR, GENIE: OFDM_DETECTOR}  # whose link each bound uses


def deciding_detector(detector: str) -> str:
    return _DECIDERS.get(detector, detector)


def check_bounds(detectors: Sequence[str], grid: Ofdm | None) -> None:
    if grid and ML_BOUND in detectors:
        raise InputError(f"{ML_BOUND} is defined for narrowband links only; with OFDM, use {GENIE}")
    if not grid and GENIE in detectors:
        raise InputError(f"{GENIE} is defined for OFDM only; set fft_len, or use {ML_BOUND}")


def check_llrs(detectors: Sequence[str], code_rate: float | None, gmi: bool) -> None:
    needing = "code_rate" if code_rate else "gmi" if gmi else None
    for name in detectors if needing else ():
        if name in _DECIDERS:
            raise InputError(
                f"{name} is a bound on decisions, and gives no LLRs for {needing}; "
                f"leave out one of the two, or use {_DECIDERS[name]}"
            )
        check_soft(name)


def _data_of(chunk: SimulatedChunk, score: Score) -> tuple[np.ndarray, list[LinkSegment]]:
    assert score.received and score.received.link
    samples = chunk.received.samples[chunk.received.segments[0].first_data_row :]
    return samples, [LinkSegment(0, len(samples), Model(score.received.link))]


def _ml_bound(layout: Layout, chunk: SimulatedChunk, score: Score) -> Score:
    assert score.received
    if not score.wrong.any():
        return score
    sent = chunk.sent.symbols
    decided = excusing_search_errors(*_data_of(chunk, score), score.received.symbols, sent)
    return score._replace(wrong=wrong_bits(layout.qam, decided, sent))


def _genie(layout: Layout, chunk: SimulatedChunk, score: Score) -> Score:
    assert layout.waveform.grid and score.received
    estimates = genie_estimates(*_data_of(chunk, score), chunk.sent.symbols, layout.waveform.grid)
    no_work = dataclasses.replace(score.received, iterations=0)
    return score._replace(
        wrong=wrong_bits(layout.qam, estimates, chunk.sent.symbols), received=no_work
    )


BOUNDS = {ML_BOUND: _ml_bound, GENIE: _genie}
