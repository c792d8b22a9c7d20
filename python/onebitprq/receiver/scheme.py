"""What decoding a frame needs of its waveform: a way to learn the channel, and to decide the data.

A channel that was fitted to a decision agrees with that decision, right or wrong. So each sample
is decided against what the other samples predict for it, which keeps the LLRs honest.
"""

import abc
from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from ..detectors.steps.options import Options
from ..estimators.calibration import Thresholds, middle_of
from ..estimators.frequency import Offsets
from ..estimators.phase import PhaseTrack, Sightings
from ..estimators.taps import Evidence, TapEstimate
from ..link.adc import Adc
from ..link.qam import Qam
from ..link.state import LinkState, Model

# N0 is fitted to at most so many samples, of the surer half of the rows and of those whose doubt
# adds less than this share to the noise.
MOST_NOISE_SAMPLES, HARMLESS_DOUBT = 2**12, 0.3


class Sent(NamedTuple):
    """What is believed to have been sent in some rows of a frame."""

    mean: np.ndarray  # (rows, K)
    variance: np.ndarray  # for doubt of the symbols
    distortion: np.ndarray  # a further variance, by which the transmitter has missed them

    @classmethod
    def exactly(cls, signal: np.ndarray) -> "Sent":
        return cls(signal, np.zeros(signal.shape), np.zeros(signal.shape))

    def turned(self, turns: np.ndarray) -> "Sent":
        """As it arrives, in as many first rows as there are `turns`."""
        mean, *variances = (each[: len(turns)] for each in self)
        return Sent(mean * turns, *variances)


class Learned(NamedTuple):
    channel: TapEstimate
    profile: np.ndarray  # (L, K): the mean power of each tap
    signal: np.ndarray  # (rows, K): what it was learned from
    adc: Adc
    noise_var: float
    blur: float  # what the estimate's error adds to the noise

    def model(self) -> Model:
        taps, tau = self.channel.taps, self.channel.thresholds.values
        csi = taps[0] if len(taps) == 1 else taps
        model = Model(LinkState(csi, tau, self.noise_var, self.blur / self.profile.size))
        model.adc = self.adc.in_unit(model.unit)  # no LinkState can rescale unquantized samples
        return model

    def shifts(self, rows: slice) -> np.ndarray:
        """(rows, N): how far each sample has drawn the estimate towards itself."""
        fitted = self.channel.shifts[rows]
        if len(fitted) == rows.stop - rows.start:
            return fitted
        shifts = np.zeros((rows.stop - rows.start, fitted.shape[1]), np.complex64)
        shifts[: len(fitted)] = fitted
        return shifts


class Decided(NamedTuple):
    symbols: np.ndarray  # (data vectors, K)
    llrs: np.ndarray  # (data vectors, K·log2 M)
    sent: Sent  # row by row, pilots included
    explained: Sent  # the same, as it best explains the samples
    sightings: Sightings
    straying: np.ndarray  # (rows,): of the unsliced estimates from the symbols, in variances


class Search(Protocol):
    reach: int
    largest_offset: float

    def first_start(self, samples: np.ndarray, first: int, stop: int) -> int | None: ...


class Scheme(abc.ABC):
    """For frames of `frame_len` rows that open with the (P, K) `pilots`."""

    search: Search
    # The function below, with its first two arguments given.
    learn: Callable[[np.ndarray, Sent, np.ndarray, Thresholds, float, Adc], Learned]
    data_vectors: int  # in a frame
    taps = 1
    stride = 1  # the rows that can only be decided together

    def __init__(self, pilots: np.ndarray, frame_len: int, qam: Qam, options: Options) -> None:
        self.pilots, self.frame_len, self.qam, self.options = pilots, frame_len, qam, options

    @abc.abstractmethod
    def offsets(self, signs: np.ndarray, last: np.ndarray, bias: np.ndarray | None) -> Offsets:
        """From a frame's pilots, given the `last` frame's offsets; see `offsets_from_pilots`."""

    @abc.abstractmethod
    def decide(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        rows: slice,
    ) -> Decided:
        """Some `rows` of a frame, for the users who sent `pilots` and whose phases are tracked."""


def learn(
    estimate: Callable[[Evidence], TapEstimate],
    fitted_noise: Callable[..., tuple[float, float]],
    samples: np.ndarray,
    arriving: Sent,
    profile: np.ndarray,
    thresholds: Thresholds,
    noise_var: float,
    adc: Adc,
) -> Learned:
    # A doubtful or distorted symbol counts as noise.
    taken_up = arriving.variance @ profile.sum(axis=0)
    doubt = taken_up + arriving.distortion @ profile.sum(axis=0)
    doubt[: len(profile) - 1] += 1e3 * profile.sum()  # what came before the frame is not known
    # A doubtful one also leans towards the samples that it explains, and inflates the channel.
    weights = 1 / (noise_var + doubt)
    leaning = 1 + weights @ arriving.variance / (weights @ np.abs(arriving.mean) ** 2)
    signal = arriving.mean * leaning
    found = estimate(Evidence(samples, signal, noise_var + doubt, profile, thresholds, adc))

    sure = np.flatnonzero(doubt <= max(middle_of(doubt), HARMLESS_DOUBT * noise_var))
    sure = sure[:: -(-len(sure) * samples.shape[1] // MOST_NOISE_SAMPLES)]
    predictions = found.predicted, found.predicted_variance
    noise_var, blur = fitted_noise(samples, *predictions, sure, noise_var)
    profile = found.powers() + found.variance
    # Doubtful symbols have taken up some of the noise.
    return Learned(found, profile, signal, adc, noise_var + taken_up[sure].sum() / len(sure), blur)
