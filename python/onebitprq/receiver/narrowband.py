"""The narrowband scheme: one tap, and near-ML on each vector."""

import dataclasses

import numpy as np

from ..compiled.loading import twin_of
from ..detectors.steps.options import Options
from ..detectors.steps.propagation import Prior
from ..estimators import frequency
from ..estimators.calibration import Thresholds
from ..estimators.phase import PhaseTrack, Sightings
from ..estimators.posterior import Problems, solver
from ..estimators.soft_symbols import soft_symbols
from ..estimators.taps import Evidence, TapEstimate
from ..estimators.timing import PilotSearch
from ..link.qam import Qam
from ..link.realform import to_complex
from ..link.state import Span
from . import backends
from .scheme import Decided, Learned, Scheme, Sent
from .table import WHOLE_DETECTORS

_TOLERANCE = 0.05  # of expectation propagation
_FIRST_LIST_WIDTH = 8


class Narrowband(Scheme):
    def __init__(self, pilots: np.ndarray, frame_len: int, qam: Qam, options: Options) -> None:
        super().__init__(pilots, frame_len, qam, options)
        self.data_vectors = frame_len - len(pilots)
        reach = min(len(pilots), self.data_vectors) // 2
        self.search = PilotSearch(pilots, reach, options.backend)
        self._first_options = dataclasses.replace(options, list_width=_FIRST_LIST_WIDTH)
        self._solve = solver(options.backend)
        self._soften = twin_of(soft_symbols, "estimators", "soft_symbols", options.backend)
        self._detect = backends.runner(WHOLE_DETECTORS["near-ml"], options.backend)

    def offsets(
        self, signs: np.ndarray, last: np.ndarray, bias: np.ndarray | None
    ) -> frequency.Offsets:
        wide = frequency.unknown_offsets(self.search.largest_offset, len(last))
        samples = signs[: len(self.pilots)]
        return frequency.offsets_from_pilots(samples, self.pilots[:, None], wide, last, bias)

    def estimate(self, evidence: Evidence) -> TapEstimate:
        """Each antenna's threshold is one more unknown, with a constant column of its own."""
        samples, signal, noise_var, profile, thresholds, adc = evidence
        rows, antennas = samples.shape
        matrix = np.full((rows, signal.shape[1] + 1), -1, np.complex64)
        matrix[:, :-1] = signal
        mean, variance = np.zeros((2, antennas, 2, matrix.shape[1]))
        mean[..., -1], variance[..., -1], variance[..., :-1] = *thresholds, profile / 2
        prior = Prior(mean.reshape(antennas, -1), variance.reshape(antennas, -1))
        problems = Problems(samples.T, matrix, np.zeros(1), noise_var, adc, prior)
        found = self._solve(problems, _TOLERANCE)

        unknowns, variance = to_complex(found.mean), found.variance.reshape(variance.shape)
        return TapEstimate(
            unknowns[None, :, :-1],
            variance.reshape(2 * antennas, -1).sum(axis=0, keepdims=True)[:, :-1] / antennas,
            profile,
            Thresholds(found.mean.reshape(variance.shape)[..., -1], variance[..., -1]),
            np.ascontiguousarray(found.predicted.T),
            found.predicted_variance.swapaxes(0, 1),
            np.ascontiguousarray(found.shifts.T),
        )

    def decide(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        rows: slice,
    ) -> Decided:
        samples, pilots, model = samples[rows], pilots[rows], learned.model()
        # Decisions on a channel from the pilots alone are only a first step.
        options = self.options if len(learned.signal) > len(self.pilots) else self._first_options
        problem = samples, [Span(0, len(samples), model)], self.qam, options
        times, known = np.arange(rows.start, rows.stop), len(pilots)
        is_pilot = times < rows.start + known
        turns, shifts = track.turns[rows], learned.shifts(rows)
        if model.unit != 1:
            shifts = shifts * np.float32(1 / model.unit)
        answer = self._detect(*problem, soft=True, turns=turns, shifts=shifts, known=is_pilot)
        soft = self._soften(answer, pilots, self.qam)
        none = np.zeros(soft.variance.shape)
        return Decided(
            soft.decided[known:],
            soft.llrs[known:],
            Sent(soft.mean, soft.variance, none),
            Sent(soft.decided, none, none),
            Sightings(times, is_pilot, soft.unsliced, soft.precision, soft.mean, soft.variance),
            soft.straying,
        )
