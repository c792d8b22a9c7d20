"""The OFDM scheme: a prefix's worth of taps, and `ep` on each OFDM symbol."""

import functools

import numpy as np

from ..compiled.loading import twin_of
from ..detectors import ofdm_ep
from ..detectors.answer import user_by_user
from ..detectors.steps.options import Options
from ..estimators import frequency
from ..estimators.calibration import fitted_noise
from ..estimators.phase import PhaseTrack, Sightings
from ..estimators.preamble import PreambleSearch
from ..estimators.taps import estimate_taps, white_site_for
from ..estimators.timing import some_antennas
from ..estimators.trust import HARMLESS_STRAYING
from ..link.ofdm import Ofdm, convolved, delayed, symbols_in, with_prefixes, without_prefixes
from ..link.qam import Qam
from ..link.realform import to_complex
from .distortion import distorted_beliefs, matched
from .scheme import Decided, Learned, Scheme, Sent, learn

_OFFSET_ANTENNAS = 32
_PREAMBLE_SIGHTINGS = 8
_USUAL_DISTORTION = 0.1  # of d², in most symbols
_LEAST_TURNING = 0.01  # radians from a symbol's middle to its edge; less leaks nothing to speak of


class Wideband(Scheme):
    search: PreambleSearch

    def __init__(
        self, pilots: np.ndarray, frame_len: int, qam: Qam, options: Options, grid: Ofdm
    ) -> None:
        super().__init__(pilots, frame_len, qam, options)
        data_len = frame_len - len(pilots)
        what = f"a frame of {frame_len:,}, after its preamble of {len(pilots):,},"
        self.data_vectors = symbols_in(grid, data_len, what) * len(grid.carriers)
        self._grid, self.taps, self.stride = grid, grid.cp_len + 1, grid.symbol_len
        reach = min(len(pilots), data_len - self.stride // 2)
        self.search = PreambleSearch(pilots, grid, reach)
        self._believe = twin_of(ofdm_ep.run, "detectors", "ofdm_ep", options.backend)
        self.learn = functools.partial(
            learn,
            functools.partial(estimate_taps, backend=options.backend),
            twin_of(fitted_noise, "estimators", "calibration", options.backend),
        )
        self._white_site = white_site_for(options.backend)

    def offsets(
        self, signs: np.ndarray, last: np.ndarray, bias: np.ndarray | None
    ) -> frequency.Offsets:
        wide = frequency.unknown_offsets(self.search.largest_offset, len(last))
        samples = some_antennas(signs[: len(self.pilots)], _OFFSET_ANTENNAS)
        bias = None if bias is None else some_antennas(bias, _OFFSET_ANTENNAS)
        signals, start = delayed(self.pilots, self.taps), self.search.offsets(signs)
        return frequency.offsets_from_pilots(samples, signals, wide, start, bias)

    def decide(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        rows: slice,
    ) -> Decided:
        grid, qam, model, users = self._grid, self.qam, learned.model(), pilots.shape[1]
        data, tones = slice(max(rows.start, len(pilots)), rows.stop), len(grid.carriers)
        middles = np.arange(data.start, data.stop, self.stride) + grid.cp_len + grid.fft_len // 2
        shifts = learned.shifts(data) + self._leakage(learned, track.phases, middles, data)
        blocks, shifts = (
            without_prefixes(grid, x) for x in (samples[data], shifts / np.float32(model.unit))
        )
        turns = np.exp(1j * track.phases[middles])
        symbols = ofdm_ep.Symbols(blocks, model, qam, grid, turns, shifts)
        beliefs, distortion, impulses = distorted_beliefs(self._believe, symbols)
        answer, (mean, variance) = beliefs.answer(qam, grid, soft=True), matched(beliefs, qam, grid)
        assert answer.llrs is not None
        sent = Sent(
            np.concatenate(
                [pilots[rows], grid.modulate(mean[:, :tones]) + with_prefixes(grid, impulses)]
            ),
            self._by_row(variance.sum(axis=1) / grid.fft_len, rows),
            self._by_row(distortion * mean.shape[1] / grid.fft_len, rows),
        )
        by_tone = (
            x.reshape(-1, users) for x in (beliefs.mean, 2 / beliefs.variance, mean, variance)
        )
        known = np.tile(np.arange(mean.shape[1]) >= tones, len(mean))
        sightings = Sightings(np.repeat(middles, mean.shape[1]), known, *by_tone)
        if not rows.start:
            sightings = self._in_preamble(samples, learned, len(pilots)).followed_by(sightings)
        # A transmitter that is far off in most symbols is rather a wrong order, or a wrong link.
        unusual = np.maximum(
            np.median(distortion, axis=0) - _USUAL_DISTORTION * qam.half_spacing**2, 0
        )
        allowed = beliefs.variance - np.minimum(distortion, unusual)[:, None]
        allowed = np.maximum(allowed, HARMLESS_STRAYING * qam.half_spacing**2)
        straying = np.mean(np.abs(beliefs.mean - mean) ** 2 / allowed, axis=(1, 2))
        decided = to_complex(answer.x), user_by_user(answer.llrs)
        return Decided(*decided, sent, sent, sightings, self._by_row(straying, rows))

    def _by_row(self, by_symbol: np.ndarray, rows: slice) -> np.ndarray:
        """With zeros for the preamble."""
        repeated = np.repeat(by_symbol, self.stride, axis=0)
        before = np.zeros((rows.stop - rows.start - len(repeated), *repeated.shape[1:]))
        return np.concatenate([before, repeated])

    def _leakage(
        self, learned: Learned, phases: np.ndarray, middles: np.ndarray, data: slice
    ) -> np.ndarray | np.float32:
        """The detector gives a symbol one phase. What its turning leaks to other tones is known
        from the last decisions, and goes into the thresholds."""
        signal = learned.signal[data]
        turning = np.repeat(phases[middles], self.stride, axis=0) - phases[data]
        if not len(signal) or np.abs(turning).max() < _LEAST_TURNING:
            return np.float32(0)
        difference = np.zeros(turning.shape, np.complex64)
        difference[: len(signal)] = signal * (np.exp(1j * turning[: len(signal)]) - 1)
        return convolved(difference, learned.channel.taps.astype(np.complex64))

    def _in_preamble(self, samples: np.ndarray, learned: Learned, length: int) -> Sightings:
        """Each stretch of the preamble counts as a known symbol of 1, at the phase it shows."""
        rows, channel = slice(self.taps - 1, length), learned.channel
        predicted, noise_var = channel.predicted[rows], learned.noise_var + learned.blur
        zeros = np.zeros(samples.shape[1])
        pi, nu = self._white_site(samples[rows], zeros, predicted, zeros, noise_var, learned.adc)
        residual, signals = nu - pi * predicted, delayed(learned.signal[:length], self.taps)[rows]
        signals, taps = signals.transpose(2, 0, 1), channel.taps.transpose(2, 0, 1)  # by user
        adjoint = taps.conj().swapaxes(1, 2)
        pull = 2 * np.sum(residual @ adjoint * signals.conj(), axis=2).imag.T
        weight = 2 * np.sum(signals @ (taps * pi @ adjoint) * signals.conj(), axis=2).real.T
        edges = np.linspace(0, len(pull), _PREAMBLE_SIGHTINGS + 1).astype(int)
        pull, weight = (np.add.reduceat(each, edges[:-1]) for each in (pull, weight + 1e-12))
        times, ones = rows.start + (edges[:-1] + edges[1:]) // 2, np.ones(weight.shape)
        return Sightings(times, times >= 0, 1 + 1j * pull / weight, weight, ones, 0 * ones)
