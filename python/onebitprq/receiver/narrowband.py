"""The narrowband scheme: one tap, and near-ML on each vector."""

import dataclasses

import numpy as np

from ..detectors.steps.options import Options
from ..detectors.steps.propagation import Prior
from ..estimators import frequency
from ..estimators.calibration import Thresholds
from ..estimators.phase import Sightings, phasors
from ..estimators.posterior import Problems, solver
from ..estimators.taps import Evidence, TapEstimate
from ..estimators.timing import PilotSearch
from ..link.qam import Qam
from ..link.realform import to_complex, to_real
from ..link.state import Span
from . import backends
from .detector import user_by_user
from .scheme import Decided, Learned, Scheme, Sent, both_axes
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
        phases: np.ndarray,
        rows: slice,
    ) -> Decided:
        samples, pilots, model = samples[rows], pilots[rows], learned.model()
        # Decisions on a channel from the pilots alone are only a first step.
        options = self.options if len(learned.signal) > len(self.pilots) else self._first_options
        problem = samples, [Span(0, len(samples), model)], self.qam, options
        times, known = np.arange(rows.start, rows.stop), len(pilots)
        is_pilot = times < rows.start + known
        turns, shifts = phasors(phases[rows]), learned.shifts(rows)
        if model.unit != 1:
            shifts = shifts * np.float32(1 / model.unit)
        answer = self._detect(*problem, soft=True, turns=turns, shifts=shifts, known=is_pilot)
        assert answer.llrs is not None and answer.unsliced is not None
        mean, variance = self.qam.moments(answer.llrs)
        mean[:known], variance[:known] = to_real(pilots), 0
        unsliced, spread = answer.unsliced[:, 0], answer.unsliced[:, 1]

        sent, symbols = (
            Sent.exactly(to_complex(mean))._replace(variance=both_axes(variance)),
            to_complex(answer.x[known:]),
        )
        misses = unsliced - mean
        seen = to_complex(unsliced), 2 / both_axes(spread)
        return Decided(
            symbols,
            user_by_user(answer.llrs[known:]),
            sent,
            Sent.exactly(np.concatenate([pilots, symbols])),
            Sightings(times, is_pilot, *seen, sent.mean, sent.variance),
            np.einsum("bk,bk->b", misses, misses / spread) / misses.shape[1],
        )
