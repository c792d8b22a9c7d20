"""The two halves of decoding a narrowband frame: learning the channel, and deciding the data.

A channel that was fitted to a decision agrees with that decision, right or wrong. So each vector
is decided against what the other vectors predict for it, which keeps the LLRs honest.
"""

from typing import NamedTuple

import numpy as np

from ..detectors.steps.options import Options
from ..detectors.steps.propagation import Prior
from ..estimators.calibration import Thresholds, fitted_noise
from ..estimators.phase import Sightings
from ..estimators.posterior import Problems, solver
from ..link.adc import Adc
from ..link.qam import Qam
from ..link.quantizer import signs_of
from ..link.realform import to_complex, to_real
from ..link.state import LinkState, Model, Span
from . import backends
from .detector import user_by_user
from .table import SOFT_DETECTOR, WHOLE_DETECTORS

_TOLERANCE = 0.05  # of expectation propagation
_MOST_NOISE_SAMPLES = 2**13


class Sent(NamedTuple):
    """What is believed to have been sent in a frame's first rows."""

    mean: np.ndarray  # (rows, K)
    variance: np.ndarray


class Learned(NamedTuple):
    csi: np.ndarray  # (N, K)
    csi_variance: np.ndarray  # (K,): of each user's entries
    thresholds: Thresholds
    adc: Adc
    noise_var: float
    blur: float  # what the estimate's error adds to the noise
    shifts: np.ndarray  # (rows, N): how far each sample has drawn the estimate towards itself

    def model(self) -> Model:
        error = self.blur / self.csi.shape[1]
        model = Model(LinkState(self.csi, self.thresholds.values, self.noise_var, error))
        model.adc = self.adc.in_unit(model.unit)  # no LinkState can rescale unquantized samples
        return model


class Decided(NamedTuple):
    symbols: np.ndarray  # (data rows, K)
    llrs: np.ndarray  # (data rows, K·log2 M)
    sent: Sent  # pilots included, as are the rest
    sightings: Sightings
    straying: np.ndarray  # (rows,): of the unsliced estimates from the symbols, in variances


class Narrowband:
    def __init__(self, qam: Qam, options: Options) -> None:
        self._qam, self._options = qam, options
        self._solve = solver(options.backend)
        self._detect = backends.runner(WHOLE_DETECTORS[SOFT_DETECTOR], options.backend)

    def learn(
        self,
        samples: np.ndarray,
        arriving: Sent,
        powers: np.ndarray,
        thresholds: Thresholds,
        noise_var: float,
        adc: Adc,
    ) -> Learned:
        """Each antenna's threshold is one more unknown, with a constant column of its own."""
        (rows, antennas), users = samples.shape, len(powers)
        doubt = arriving.variance @ powers  # a doubtful symbol counts as noise
        # It also leans towards the very samples that it explains, which would inflate the channel.
        weights = 1 / (noise_var + doubt)
        leaning = 1 + weights @ arriving.variance / (weights @ np.abs(arriving.mean) ** 2)
        matrix = np.column_stack([arriving.mean * leaning, np.full(rows, -1)])
        mean, variance = np.zeros((2, antennas, 2, users + 1))
        mean[..., -1], variance[..., -1], variance[..., :-1] = *thresholds, powers / 2
        prior = Prior(mean.reshape(antennas, -1), variance.reshape(antennas, -1))
        problems = Problems(samples.T, matrix, np.zeros(1), noise_var + doubt, adc, prior)
        found = self._solve(problems, _TOLERANCE)

        unknowns, variance = to_complex(found.mean), found.variance.reshape(variance.shape)
        predicted = found.predicted.view(np.complex64)[..., 0].T
        shifts = matrix.astype(np.complex64) @ unknowns.T.astype(np.complex64) - predicted
        sure = np.flatnonzero(doubt <= max(np.median(doubt), 0.3 * noise_var))
        sure = sure[:: -(-len(sure) * antennas // _MOST_NOISE_SAMPLES)]
        signs = signs_of(samples[sure].T.copy()).view(np.float32).reshape(antennas, -1, 2)
        noise_var, blur = fitted_noise(
            signs * found.predicted[:, sure], found.predicted_variance[:, sure], noise_var
        )
        return Learned(
            unknowns[:, :-1],
            variance[..., :-1].sum(axis=1).mean(axis=0),
            Thresholds(found.mean.reshape(variance.shape)[..., -1], variance[..., -1]),
            adc,
            noise_var + doubt[sure].mean(),  # the noise that those symbols have taken up
            blur,
            shifts,
        )

    def decide(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        phases: np.ndarray,
        rows: slice,
    ) -> Decided:
        """Some `rows` of a frame, whose users have the (T, K) `phases`."""
        samples, pilots, fitted = samples[rows], pilots[rows], learned.shifts[rows]
        qam, model, known = self._qam, learned.model(), len(pilots)
        shifts, turns = np.zeros(samples.shape, np.complex64), np.exp(1j * phases[rows])
        shifts[: len(fitted)] = fitted / np.float32(model.unit)
        spans = [Span(0, len(samples), model)]
        answer = self._detect(
            samples, spans, qam, self._options, soft=True, turns=turns, shifts=shifts
        )
        assert answer.llrs is not None and answer.unsliced is not None
        mean, variance = qam.moments(answer.llrs)
        mean[:known], variance[:known] = to_real(pilots), 0
        unsliced, spread = answer.unsliced[:, 0], answer.unsliced[:, 1]
        sent = Sent(to_complex(mean), _both_axes(variance))

        times = np.arange(rows.start, rows.stop)
        return Decided(
            to_complex(answer.x[known:]),
            user_by_user(answer.llrs[known:]),
            sent,
            Sightings(
                times,
                times < rows.start + known,
                to_complex(unsliced),
                2 / _both_axes(spread),
                *sent,
            ),
            np.mean((unsliced - mean) ** 2 / spread, axis=1),
        )


def _both_axes(variance: np.ndarray) -> np.ndarray:
    return np.add(*np.split(variance, 2, axis=1))
