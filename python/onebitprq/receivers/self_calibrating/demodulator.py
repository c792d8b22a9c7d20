"""The steps of the receiver's loop that depend on the waveform."""

import abc
from typing import NamedTuple

import numpy as np

from ...detectors.steps.options import Options
from ...diagnostics.trust import SymbolEstimates
from ...estimators.frequency import Offsets
from ...estimators.phase import PhaseObservations, PhaseTrack
from ...formats.layout import Layout
from ...formats.waveform import Waveform
from .framing import Search
from .link_estimate import LinkEstimate, SoftSymbols


class Demodulation(NamedTuple):
    """Of some rows of a frame, for its active users."""

    symbols: np.ndarray  # (B, K)
    llrs: np.ndarray  # (B, K, log2 M): extrinsic
    soft_symbols: SoftSymbols  # row by row, pilots included
    phase_observations: PhaseObservations
    estimates: SymbolEstimates  # of the data

    def decoded(self, mean: np.ndarray, variance: np.ndarray, waveform: Waveform) -> "Demodulation":
        """With a decoder's (B, K) soft symbols in place of the detector's."""
        soft, observed = self.soft_symbols, self.phase_observations
        data, means, variances = ~observed.known, observed.mean.copy(), observed.variance.copy()
        change = waveform.modulate(mean) - waveform.modulate(observed.mean[data])
        means[data], variances[data] = mean, variance
        before = (len(soft.mean) - len(change), 0), (0, 0)
        return self._replace(
            soft_symbols=SoftSymbols(
                soft.mean + np.pad(change, before),
                np.pad(waveform.sample_variance(variance), before),
                soft.distortion,
            ),
            phase_observations=observed._replace(mean=means, variance=variances),
        )

    def silenced(self, is_silent: np.ndarray, waveform: Waveform) -> "Demodulation":
        """With zeros for the (B, K) flagged symbols. The rest of their period counts as noise."""
        soft, observed = self.soft_symbols, self.phase_observations
        shares = is_silent.reshape(-1, waveform.period_symbols, is_silent.shape[1]).mean(axis=1)
        shares = np.repeat(shares, waveform.period_len, axis=0)
        shares = np.pad(shares, ((len(soft.mean) - len(shares), 0), (0, 0)))
        precision, is_whole = observed.precision.copy(), shares == 0
        precision[~observed.known] *= ~is_silent
        distortion = np.where(is_whole, soft.distortion, 1 - shares)
        return self._replace(
            symbols=self.symbols * ~is_silent,
            soft_symbols=SoftSymbols(soft.mean * is_whole, soft.variance * is_whole, distortion),
            phase_observations=observed._replace(precision=precision),
        )


class Demodulator(abc.ABC):
    search: Search

    def __init__(self, layout: Layout, options: Options) -> None:
        self.layout, self.options = layout, options

    @abc.abstractmethod
    def frequency_offsets(
        self, signs: np.ndarray, previous: np.ndarray, dc_offset: np.ndarray | None
    ) -> Offsets:
        """From a frame's pilots, and the `previous` frame's; see `offsets_from_pilots`."""

    @abc.abstractmethod
    def demodulate(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        link: LinkEstimate,
        track: PhaseTrack,
        rows: slice,
        prior: np.ndarray | None = None,
    ) -> Demodulation:
        """Some `rows` of a frame, for the users who sent `pilots` and whose phases are tracked.

        A `prior` has the shape of the LLRs.
        """
