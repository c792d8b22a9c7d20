"""Demodulates OFDM frames: a prefix's worth of taps, and `ep` on each OFDM symbol."""

import numpy as np

from ...compiled.loading import twin_of
from ...detectors import ofdm_ep
from ...detectors.answer import axis_by_axis, user_by_user
from ...detectors.steps.constellation import demapper
from ...detectors.steps.options import Options
from ...diagnostics.trust import SymbolEstimates
from ...estimators import frequency
from ...estimators.phase import PhaseObservations, PhaseTrack
from ...estimators.preamble import PreambleSearch
from ...estimators.taps import white_site_for
from ...estimators.timing import some_antennas
from ...formats.layout import Layout
from ...formats.ofdm import Ofdm, with_prefixes, without_prefixes
from ...link.multipath import convolved, delayed
from ...link.realform import parts_of
from .demodulator import Demodulation, Demodulator
from .distortion import detect_with_distortion
from .link_estimate import LinkEstimate, SoftSymbols

_OFFSET_ANTENNAS = 32  # more would sharpen the first offsets little, and take time
_PREAMBLE_PARTS = 8  # each shows the phases once; more follow faster drift, with more noise
# The distortion that excuses a misfit, in one symbol and in most, over (half the levels' spacing)².
# More would also excuse a wrong link or a wrong order.
_RARE_DISTORTION, _USUAL_DISTORTION = 0.3, 0.1
_LEAST_ROTATION = 0.01  # radians from a symbol's middle to its edge; less leaks next to nothing


class OfdmDemodulator(Demodulator):
    search: PreambleSearch

    def __init__(self, layout: Layout, options: Options, grid: Ofdm) -> None:
        super().__init__(layout, options)
        self._grid, self._taps = grid, layout.waveform.max_taps
        data_len = layout.frame_len - layout.num_pilots
        reach = min(layout.num_pilots, data_len - grid.symbol_len // 2)
        self.search = PreambleSearch(layout.pilots, grid, reach)
        self._detect = twin_of(ofdm_ep.run, "detectors", "ofdm_ep", options.backend)
        self._white_site, self._demap = white_site_for(options.backend), demapper(options.backend)

    def frequency_offsets(
        self, signs: np.ndarray, previous: np.ndarray, dc_offset: np.ndarray | None
    ) -> frequency.Offsets:
        prior = frequency.unknown_offsets(self.search.largest_offset, len(previous))
        samples = some_antennas(signs[: len(self.layout.pilots)], _OFFSET_ANTENNAS)
        dc_offset = None if dc_offset is None else some_antennas(dc_offset, _OFFSET_ANTENNAS)
        signals, start = delayed(self.layout.pilots, self._taps), self.search.offsets(signs)
        return frequency.offsets_from_pilots(samples, signals, prior, start, dc_offset)

    def demodulate(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        link: LinkEstimate,
        track: PhaseTrack,
        rows: slice,
        prior: np.ndarray | None = None,
    ) -> Demodulation:
        grid, qam, model, users = self._grid, self.layout.qam, link.model(), pilots.shape[1]
        data, tones = slice(max(rows.start, len(pilots)), rows.stop), len(grid.carriers)
        middles = (
            np.arange(data.start, data.stop, grid.symbol_len) + grid.cp_len + grid.fft_len // 2
        )
        leakage = self._leakage(link, track.phases, middles, data)
        threshold_shifts = (link.leave_one_out_correction(data) + leakage) / np.float32(model.unit)
        blocks = ofdm_ep.OfdmBlocks(
            without_prefixes(grid, samples[data]),
            model,
            qam,
            grid,
            np.exp(1j * track.phases[middles]),
            without_prefixes(grid, threshold_shifts),
            prior=None if prior is None else _by_tone(prior, tones),
        )
        extrinsic, distortion, impulses, posterior = detect_with_distortion(
            self._detect, self._demap, blocks
        )
        mean, variance = posterior.mean, posterior.variance
        signal = grid.modulate(mean[:, :tones]) + with_prefixes(grid, impulses)
        soft_symbols = SoftSymbols(
            np.concatenate([pilots[rows], signal]),
            self._by_row(variance.sum(axis=1) / grid.fft_len, rows),
            self._by_row(distortion * mean.shape[1] / grid.fft_len, rows),
        )
        by_tone = extrinsic.mean, 2 / extrinsic.variance, mean, variance
        observations = PhaseObservations(
            np.repeat(middles, mean.shape[1]),
            np.tile(np.arange(mean.shape[1]) >= tones, len(mean)),
            *(each.reshape(-1, users) for each in by_tone),
        )
        if not rows.start:
            observations = self._preamble_phases(samples, link, len(pilots)).followed_by(
                observations
            )
        return Demodulation(
            qam.nearest(extrinsic.mean[:, :tones].reshape(-1, users)),
            user_by_user(posterior.llrs).reshape(-1, users, qam.bits_per_symbol),
            soft_symbols,
            observations,
            self._estimates(extrinsic, distortion),
        )

    def _estimates(
        self, extrinsic: ofdm_ep.ExtrinsicSymbols, distortion: np.ndarray
    ) -> SymbolEstimates:
        unit = self.layout.qam.half_spacing**2
        steady = np.clip(np.median(distortion, axis=0) - _USUAL_DISTORTION * unit, 0, distortion)
        unusual = np.maximum(distortion - _RARE_DISTORTION * unit, steady)
        mean, variance = (
            each[:, : len(self._grid.carriers)].reshape(-1, distortion.shape[1])
            for each in (extrinsic.mean, extrinsic.variance - unusual[:, None])
        )
        return SymbolEstimates(parts_of(mean), np.stack([variance / 2] * 2, axis=-1))

    def _by_row(self, by_symbol: np.ndarray, rows: slice) -> np.ndarray:
        """With zeros for the preamble."""
        repeated = np.repeat(by_symbol, self._grid.symbol_len, axis=0)
        before = np.zeros((rows.stop - rows.start - len(repeated), *repeated.shape[1:]))
        return np.concatenate([before, repeated])

    def _leakage(
        self, link: LinkEstimate, phases: np.ndarray, middles: np.ndarray, data: slice
    ) -> np.ndarray | np.float32:
        """The detector gives a symbol one phase. What its rotation leaks to other tones is known
        from the previous decisions, and goes into the thresholds."""
        signal = link.signal[data]
        rotation = np.repeat(phases[middles], self._grid.symbol_len, axis=0) - phases[data]
        if not len(signal) or np.abs(rotation).max() < _LEAST_ROTATION:
            return np.float32(0)
        difference = np.zeros(rotation.shape, np.complex64)
        difference[: len(signal)] = signal * (np.exp(1j * rotation[: len(signal)]) - 1)
        return convolved(difference, link.channel.taps.astype(np.complex64))

    def _preamble_phases(
        self, samples: np.ndarray, link: LinkEstimate, length: int
    ) -> PhaseObservations:
        """Each stretch of the preamble counts as a known symbol of 1, at the phase it shows."""
        rows, channel = slice(self._taps - 1, length), link.channel
        predicted, noise_var = channel.predicted[rows], link.noise_var + link.csi_error_power
        zeros = np.zeros(samples.shape[1])
        precision, precision_mean = self._white_site(
            samples[rows], zeros, predicted, zeros, noise_var, link.adc
        )
        residual = precision_mean - precision * predicted
        signals = delayed(link.signal[:length], self._taps)[rows].transpose(2, 0, 1)  # by user
        taps = channel.taps.transpose(2, 0, 1)
        adjoint = taps.conj().swapaxes(1, 2)
        gram = taps * precision @ adjoint
        # The log-likelihood's slope in each user's phase, and its Fisher information.
        gradient = 2 * np.sum(residual @ adjoint * signals.conj(), axis=2).imag.T
        information = 2 * np.sum(signals @ gram * signals.conj(), axis=2).real.T + 1e-12
        edges = np.linspace(0, len(gradient), _PREAMBLE_PARTS + 1).astype(int)
        gradient, information = (np.add.reduceat(x, edges[:-1]) for x in (gradient, information))
        return PhaseObservations(
            times=rows.start + (edges[:-1] + edges[1:]) // 2,
            known=np.ones(_PREAMBLE_PARTS, bool),
            unsliced=1 + 1j * gradient / information,
            precision=information,
            mean=np.ones(information.shape),
            variance=np.zeros(information.shape),
        )


def _by_tone(prior: np.ndarray, tones: int) -> np.ndarray:
    by_axis = axis_by_axis(prior, prior.shape[1])
    return by_axis.reshape(-1, tones, *by_axis.shape[1:])
