"""The steps of the receiver's loop that depend on the waveform."""

import abc
from typing import NamedTuple

import numpy as np

from ...detectors.steps.options import Options
from ...diagnostics.trust import SymbolEstimates
from ...estimators.frequency import Offsets
from ...estimators.phase import PhaseObservations, PhaseTrack
from ...formats.layout import Layout
from .framing import Search
from .link_estimate import LinkEstimate, SoftSymbols


class Demodulation(NamedTuple):
    """Of some rows of a frame, for its active users."""

    symbols: np.ndarray  # (B, K)
    llrs: np.ndarray  # (B, K·log2 M)
    soft_symbols: SoftSymbols  # row by row, pilots included
    phase_observations: PhaseObservations
    estimates: SymbolEstimates  # of the data


class Demodulator(abc.ABC):
    search: Search

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options = layout, options

    @abc.abstractmethod
    def frequency_offsets(
        self, signs: np.ndarray, last: np.ndarray, bias: np.ndarray | None
    ) -> Offsets:
        """From a frame's pilots, given the `last` frame's offsets; see `offsets_from_pilots`."""

    @abc.abstractmethod
    def demodulate(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        link: LinkEstimate,
        track: PhaseTrack,
        rows: slice,
    ) -> Demodulation:
        """Some `rows` of a frame, for the users who sent `pilots` and whose phases are tracked."""
