"""The narrowband scheme: one tap, and near-ML on each vector."""

import dataclasses
import functools
from typing import NamedTuple

import numpy as np

from ..compiled.loading import twin_of
from ..detectors.answer import user_by_user
from ..detectors.steps.options import Options
from ..detectors.steps.propagation import Prior
from ..estimators import frequency, posterior
from ..estimators.calibration import Thresholds, fitted_noise
from ..estimators.phase import PhaseTrack, Sightings
from ..estimators.posterior import Problems
from ..estimators.taps import Evidence, TapEstimate
from ..estimators.timing import PilotSearch
from ..link.qam import Qam
from ..link.realform import both_axes, to_complex, to_real
from ..link.state import Model, Span
from . import backends
from .scheme import Decided, Learned, Scheme, Sent, learn
from .table import WHOLE_DETECTORS

TOLERANCE = 0.05  # of expectation propagation
_FIRST_LIST_WIDTH = 8


class Vectors(NamedTuple):
    """B rows of a frame, each with its own departure from the link, as `near_ml` takes them."""

    samples: np.ndarray  # (B, N)
    pilots: np.ndarray  # what was sent in as many of the first rows as are known
    times: np.ndarray  # (B,)
    turns: np.ndarray  # (B, K)
    shifts: np.ndarray  # (B, N)


class Narrowband(Scheme):
    def __init__(self, pilots: np.ndarray, frame_len: int, qam: Qam, options: Options) -> None:
        super().__init__(pilots, frame_len, qam, options)
        self.data_vectors = frame_len - len(pilots)
        reach = min(len(pilots), self.data_vectors) // 2
        self.search = PilotSearch(pilots, reach, options.backend)
        self._first_options = dataclasses.replace(options, list_width=_FIRST_LIST_WIDTH)
        backend = options.backend
        self._offsets = twin_of(frequency.offsets_from_pilots, "estimators", "frequency", backend)
        plain = functools.partial(learn, estimate_tap, fitted_noise)
        self.learn = twin_of(plain, "receiver", "learning", backend)
        self._decide = twin_of(decide_vectors, "receiver", "deciding", backend)

    def offsets(
        self, signs: np.ndarray, last: np.ndarray, bias: np.ndarray | None
    ) -> frequency.Offsets:
        wide = frequency.unknown_offsets(self.search.largest_offset, len(last))
        samples = signs[: len(self.pilots)]
        return self._offsets(samples, self.pilots[:, None], wide, last, bias)

    def decide(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        rows: slice,
    ) -> Decided:
        model, shifts = learned.model(), learned.shifts(rows)
        if model.unit != 1:
            shifts = shifts * np.float32(1 / model.unit)
        # Decisions on a channel from the pilots alone are only a first step.
        options = self.options if len(learned.signal) > len(self.pilots) else self._first_options
        times = np.arange(rows.start, rows.stop)
        vectors = Vectors(samples[rows], pilots[rows], times, track.turns[rows], shifts)
        return self._decide(vectors, model, self.qam, options)


def estimate_tap(evidence: Evidence) -> TapEstimate:
    """Each antenna's threshold is one more unknown, with a constant column of its own."""
    samples, signal, noise_var, profile, thresholds, adc = evidence
    rows, antennas = samples.shape
    matrix = np.full((rows, signal.shape[1] + 1), -1, np.complex64)
    matrix[:, :-1] = signal
    mean, variance = np.zeros((2, antennas, 2, matrix.shape[1]))
    mean[..., -1], variance[..., -1], variance[..., :-1] = *thresholds, profile / 2
    prior = Prior(mean.reshape(antennas, -1), variance.reshape(antennas, -1))
    problems = Problems(samples.T, matrix, np.zeros(1), noise_var, adc, prior)
    found = posterior.run(problems, TOLERANCE)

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


def decide_vectors(vectors: Vectors, model: Model, qam: Qam, options: Options) -> Decided:
    samples, pilots, times, turns, shifts = vectors
    known, detect = len(pilots), backends.runner(WHOLE_DETECTORS["near-ml"], "numpy")
    problem = samples, [Span(0, len(samples), model)], qam, options
    answer = detect(*problem, soft=True, turns=turns, shifts=shifts)
    assert answer.llrs is not None and answer.unsliced is not None
    mean, variance = qam.moments(answer.llrs)
    mean[:known], variance[:known] = to_real(pilots), 0
    unsliced, spread = answer.unsliced[:, 0], answer.unsliced[:, 1]

    symbols, moments = to_complex(answer.x[known:]), (to_complex(mean), both_axes(variance))
    seen = to_complex(unsliced), 2 / both_axes(spread)
    return Decided(
        symbols,
        user_by_user(answer.llrs[known:]),
        Sent(*moments, np.zeros(turns.shape)),
        Sent.exactly(np.concatenate([pilots, symbols])),
        Sightings(times, times < times[0] + known, *seen, *moments),
        np.mean((unsliced - mean) ** 2 / spread, axis=1),
    )
