"""Demodulates OFDM frames: a prefix's worth of taps, and `ep` on each OFDM symbol."""

import numpy as np

from ...compiled.loading import twin_of
from ...detectors import ofdm_ep
from ...detectors.answer import axis_by_axis, user_by_user
from ...detectors.ofdm_ep import ROUGH_TOLERANCE, TOLERANCE, OfdmBlocks
from ...detectors.steps.constellation import demapper
from ...detectors.steps.options import Options
from ...detectors.steps.white_site import white_sites_for
from ...diagnostics.trust import SymbolEstimates
from ...estimators.phase import PhaseObservations, phasors
from ...formats.layout import Layout
from ...formats.ofdm import Ofdm, with_prefixes, without_prefixes
from ...link.multipath import convolved
from ...link.realform import parts_of
from .demodulator import Demodulation, Demodulator
from .distortion import IMPULSE_ROUNDS, detect_with_distortion
from .frame_state import FrameState
from .link_estimate import SoftSymbols

_PREAMBLE_PARTS = 8  # each shows the phases once; more follow faster drift, with more noise
# The distortion that excuses a misfit, in one symbol and in most, over (half the levels' spacing)².
# More would also excuse a wrong link or a wrong order.
_RARE_DISTORTION, _USUAL_DISTORTION = 0.3, 0.1
_LEAST_ROTATION = 0.01  # radians from a symbol's middle to its edge; less leaks next to nothing
# A clock's rms offset beforehand, and the deviations by which one must show to be followed. Fewer
# would follow noise, and take time.
_USUAL_CLOCK_OFFSET, _CLOCK_DEVIATIONS = 1e-4, 3.5


class OfdmDemodulator(Demodulator):
    def __init__(self, layout: Layout, options: Options, grid: Ofdm) -> None:
        super().__init__(layout, options)
        self._grid, self._taps = grid, layout.waveform.max_taps
        self._frequencies = np.fft.fftfreq(grid.fft_len, 1.0)  # in cycles a sample
        self._bins = [*grid.carriers, *grid.pilot_carriers]
        self._detect = twin_of(ofdm_ep.run, "detectors", "ofdm_ep", options.backend)
        self._white_sites = white_sites_for(options.backend)
        self._demap = demapper(options.backend)

    def demodulate(self, frame: FrameState, rows: slice, prior: np.ndarray | None) -> Demodulation:
        qam, users, tones = self.layout.qam, frame.pilots.shape[1], len(self._grid.carriers)
        data = slice(max(rows.start, len(frame.pilots)), rows.stop)
        blocks = self._blocks(frame, data, None if prior is None else _by_tone(prior, tones))
        # A code mends a little distortion for less, so that is left for the passes after the first.
        rounds = 0 if self.layout.codes and prior is None else IMPULSE_ROUNDS
        extrinsic, distortion, impulses, posterior = detect_with_distortion(
            self._detect, self._demap, blocks, rounds
        )
        by_tone = extrinsic.mean, 2 / extrinsic.variance, posterior.mean, posterior.variance
        observations = PhaseObservations(
            np.repeat(frame.received.times[self._middles(data)], len(self._bins)),
            np.tile(np.arange(len(self._bins)) >= tones, len(distortion)),
            *(each.reshape(-1, users) for each in by_tone),
        )
        if not rows.start:
            preamble = self._preamble_phases(frame)
            observations = preamble.followed_by(observations)
        return Demodulation(
            qam.nearest(extrinsic.mean[:, :tones].reshape(-1, users)),
            user_by_user(posterior.llrs).reshape(-1, users, qam.bits_per_symbol),
            observations,
            lambda: self._estimates(extrinsic, distortion),
            (impulses, distortion) if distortion.any() or impulses.any() else None,
        )

    def remodulate(self, frame: FrameState, found: Demodulation) -> SoftSymbols:
        sent, grid = super().remodulate(frame, found), self._grid
        data = slice(len(frame.pilots), len(sent.mean))
        if found.distortion:
            impulses, variance = found.distortion
            sent.mean[data] += with_prefixes(grid, impulses)
            share = len(self._bins) / grid.fft_len
            sent.distortion[data] = np.repeat(variance * share, grid.symbol_len, axis=0)
        if frame.clock_offsets.any():
            tones = np.fft.fft(without_prefixes(grid, sent.mean[data]), axis=1)
            tones *= np.exp(1j * self._delay_phases(frame, data))
            sent.mean[data] = with_prefixes(grid, np.fft.ifft(tones, axis=1))
        return sent

    def track_timing(self, frame: FrameState, found: Demodulation) -> None:
        """By a Newton step. A delay turns each tone in proportion to its frequency.

        The channel has absorbed the delay at the middle of the rows from which it was estimated.
        """
        count, used = len(found.symbols) // len(self._grid.carriers), self._frequencies[self._bins]
        observed = found.observations.among(slice(-count * len(used), None))
        times = observed.times - len(frame.link.signal) / 2
        slopes = -2 * np.pi * np.tile(used - used.mean(), count) * times
        information = slopes**2 @ observed.weight() + _USUAL_CLOCK_OFFSET**-2
        step = slopes @ observed.pull() / information
        is_clear = (step**2 * information > _CLOCK_DEVIATIONS**2) | (frame.clock_offsets != 0)
        frame.clock_offsets = frame.clock_offsets + step * is_clear

    def _middles(self, data: slice) -> np.ndarray:
        grid = self._grid
        return np.arange(data.start, data.stop, grid.symbol_len) + grid.cp_len + grid.fft_len // 2

    def _delay_phases(self, frame: FrameState, data: slice) -> np.ndarray:
        """(S, W, K): by which the clocks' drift has turned each tone."""
        delays = frame.received.times[self._middles(data), None, None] * frame.clock_offsets
        return -2 * np.pi * self._frequencies[:, None] * delays

    def _blocks(self, frame: FrameState, data: slice, prior: np.ndarray | None) -> OfdmBlocks:
        """The detector turns each user's symbol by one phase, and all users by a common ramp."""
        grid, link, middles = self._grid, frame.link, self._middles(data)
        common = float(frame.track.offsets.mean.mean())
        common *= np.pi * abs(common) * grid.fft_len > _LEAST_ROTATION
        shifts = link.leave_one_out_correction(data) + self._leakage(frame, data, common)
        by_delay = np.exp(-2j * np.pi * common * np.arange(self._taps))[:, None, None]
        model = link._replace(
            channel=link.channel._replace(taps=link.channel.taps * by_delay)
        ).model()
        phases = frame.phases(middles)[:, None]
        if frame.clock_offsets.any():
            phases = phases + self._delay_phases(frame, data)[:, self._bins]
        return OfdmBlocks(
            without_prefixes(grid, frame.samples[data]),
            model,
            self.layout.qam,
            grid,
            cfo_phasors=phasors(phases),
            threshold_shifts=without_prefixes(grid, shifts / np.float32(model.unit)),
            prior=prior,
            common_offset=common,
            tolerance=TOLERANCE if link.is_data_aided(frame.pilots) else ROUGH_TOLERANCE,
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

    def _leakage(self, frame: FrameState, data: slice, common: float) -> np.ndarray | np.float32:
        """What a user's own rotation within a symbol leaks to other tones is known from the last
        decisions, and goes into the thresholds."""
        if not len(signal := frame.link.signal[data]):
            return np.float32(0)
        middles = np.repeat(self._middles(data), self._grid.symbol_len)
        ramp = 2 * np.pi * common * (np.arange(data.start, data.stop) - middles)
        rotation = frame.phases(middles) + ramp[:, None] - frame.phases(data)
        if np.abs(rotation).max() < _LEAST_ROTATION:
            return np.float32(0)
        difference = np.zeros(rotation.shape, np.complex64)
        difference[: len(signal)] = signal * (phasors(rotation[: len(signal)]) - 1)
        return convolved(difference, frame.link.channel.taps.astype(np.complex64))

    def _preamble_phases(self, frame: FrameState) -> PhaseObservations:
        """Each stretch of the preamble counts as a known symbol of 1, at the phase it shows."""
        link, length = frame.link, len(frame.pilots)
        rows: np.ndarray = np.arange(self._taps - 1, length)
        zeros = np.zeros(frame.samples.shape[1])
        if self.layout.is_scheduled:  # a slot's prefixes hold echoes of its data
            rows = rows[rows % self._grid.symbol_len >= self._grid.cp_len]
        predicted, noise_var = link.channel.predicted[rows], link.noise_var + link.csi_error_power
        sites = self._white_sites(frame.samples[rows], zeros, noise_var, link.adc)
        sites.update(predicted, zeros)
        residual = sites.nu - sites.pi * predicted
        signal, taps = (x.astype(np.complex64) for x in (link.signal[:length], link.channel.taps))
        # The log-likelihood's slope in each user's phase, and its Fisher information.
        gradient, information = np.empty((2, len(rows), signal.shape[1]))
        for user in range(signal.shape[1]):
            own = convolved(signal[:, user, None], taps[..., user, None])[rows]
            gradient[:, user] = 2 * np.einsum("tn,tn->t", residual, own.conj()).imag
            information[:, user] = 2 * (own.real**2 + own.imag**2) @ sites.pi + 1e-12
        edges = np.linspace(0, len(rows), _PREAMBLE_PARTS + 1).astype(int)
        gradient, information, times = (
            np.add.reduceat(x, edges[:-1])
            for x in (gradient, information, frame.received.times[rows])
        )
        return PhaseObservations(
            times=times // np.diff(edges),
            known=np.ones(_PREAMBLE_PARTS, bool),
            unsliced=1 + 1j * gradient / information,
            precision=information,
            mean=np.ones(information.shape),
            variance=np.zeros(information.shape),
        )


def _by_tone(prior: np.ndarray, tones: int) -> np.ndarray:
    by_axis = axis_by_axis(prior, prior.shape[1])
    return by_axis.reshape(-1, tones, *by_axis.shape[1:])
