"""Demodulates shaped pulses: timing is part of the taps, and `ep` takes a block at a time."""

import itertools

import numpy as np
from scipy import fft

from ...detectors import pulse_ep
from ...detectors.ofdm_ep import ROUGH_TOLERANCE
from ...detectors.steps.constellation import demapper
from ...detectors.steps.options import Options
from ...detectors.steps.white_site import white_sites_for
from ...diagnostics.trust import SymbolEstimates
from ...estimators.phase import PhaseObservations, phasors
from ...formats.pulses import PulseLayout
from ...link.realform import parts_of
from .demodulator import Demodulation, Demodulator
from .frame_state import FrameState

_MOST_SYMBOLS = 2048  # of a block; more would take memory, and fewer waste more on the overlaps
_OVERLAP = 8  # symbols beyond a pulse's length, over which a block's seam still does harm


class PulseDemodulator(Demodulator):
    """Symbols count from the first pilot."""

    layout: PulseLayout

    def __init__(self, layout: PulseLayout, options: Options) -> None:
        super().__init__(layout, options)
        self._white_sites = white_sites_for(options.backend)
        self._demap = demapper(options.backend)
        self._step, self._num_pilots = layout.waveform.period_len, len(layout.pilot_symbols)
        self._total = self._num_pilots + layout.num_symbols
        # The symbols for which a pulse lasts, with its delays.
        self._length = -(-(len(layout.waveform.pulse) + layout.waveform.max_taps) // self._step)

    def demodulate(self, frame: FrameState, rows: slice, prior: np.ndarray | None) -> Demodulation:
        first, stop = self._symbol_at(rows.start), self._symbol_at(rows.stop)
        qam, pilots = self.layout.qam, self.layout.pilot_symbols[:, frame.active_users]
        shape = self.layout.num_symbols, pilots.shape[1]
        expected, spread = np.zeros(shape), np.ones(shape)
        if prior is not None:
            prior = prior.reshape(*shape, 2, -1)
            levels, spread = qam.moments(prior)
            expected, spread = levels @ [1, 1j], spread.sum(axis=-1)
        prior_moments = (
            np.concatenate([pilots, expected]),
            np.pad(spread, ((len(pilots), 0), (0, 0))),
        )
        edges = itertools.pairwise([*range(first, stop, _MOST_SYMBOLS), stop])
        blocks = [self._block(frame, range(*pair), prior_moments) for pair in edges]
        mean, variance = map(np.concatenate, zip(*blocks, strict=True))

        numbers, known = np.arange(first, stop), pilots[first:stop]
        data = mean[len(known) :], variance[len(known) :]
        estimates = SymbolEstimates(parts_of(data[0]), np.stack([data[1] / 2] * 2, axis=-1))
        llrs, levels, spread = self._demap(*estimates, qam, prior)
        observations = PhaseObservations(
            times=self.layout.lead + numbers * self._step,
            known=numbers < len(pilots),
            unsliced=mean,
            precision=2 / variance,
            mean=np.concatenate([known, levels @ [1, 1j]]),
            variance=np.concatenate([np.zeros(known.shape), spread.sum(axis=-1)]),
        )
        by_user = llrs.reshape(*data[0].shape, qam.bits_per_symbol)
        return Demodulation(qam.nearest(data[0]), by_user, observations, lambda: estimates)

    def first_path(self, tap_powers: np.ndarray) -> int:
        """A delay between two samples has faint taps before it, so this is a user's strongest."""
        return int(tap_powers.argmax(axis=0).min())

    def _symbol_at(self, row: int) -> int:
        data = (row - self.layout.num_pilots) // self._step
        return min(self._num_pilots + data, self._total) if row else 0

    def _block(
        self, frame: FrameState, wanted: range, prior_moments: tuple[np.ndarray, np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """The extrinsic (symbols, K) means and variances, of the symbols as they were sent."""
        layout, step, margin = self.layout, self._step, self._length + _OVERLAP
        first, stop = max(wanted.start - margin, 0), min(wanted.stop + margin, self._total)
        cfo_phasors = frame.track.cfo_phasors[layout.lead + np.arange(first, stop) * step].T
        count = fft.next_fast_len(stop - first + self._length)  # with silence at the seam
        mean, variance = (
            np.zeros((len(cfo_phasors), count), kind) for kind in (np.complex64, np.float32)
        )
        mean[:, : stop - first] = prior_moments[0][first:stop].T * cfo_phasors
        variance[:, : stop - first] = prior_moments[1][first:stop].T

        rows = slice(first * step, min((first + count) * step, len(frame.samples)))
        places, spare = np.arange(count * step), ((0, (first + count) * step - rows.stop), (0, 0))
        # Rows are left out where symbols beyond the block show, or whatever came before the frame.
        low = self._length * step if first else layout.waveform.max_taps
        high = (stop - first) * step if stop < self._total else rows.stop - rows.start
        model, pulse = frame.link.model(), layout.waveform.pulse
        cycles = frame.track.offsets.mean[:, None] * (np.arange(len(pulse)) - layout.lead)
        block = pulse_ep.PulseBlock(
            np.pad(frame.samples[rows], spare, "edge"),
            (places >= low) & (places < high),
            np.pad(frame.link.leave_one_out_correction(rows) / np.float32(model.unit), spare),
            model,
            pulse * phasors(2 * np.pi * cycles),
            mean,
            variance,
            pulse_ep.TOLERANCE if frame.link.is_data_aided(frame.pilots) else ROUGH_TOLERANCE,
        )
        mean, variance = pulse_ep.run(block, self._white_sites)
        own = slice(wanted.start - first, wanted.stop - first)
        return (mean[:, own] * cfo_phasors[:, own].conj()).T, np.tile(variance, (len(wanted), 1))
