"""Decodes one frame of which only the pilots are known, by turns of learning and deciding.

The decided part of the frame grows from the pilots outwards, as far at a time as the users' phases
can be predicted. The whole frame is then decided again until the decisions settle.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import limits
from ..estimators import calibration, frequency
from ..estimators.calibration import Thresholds
from ..estimators.frequency import OffsetHistory, Offsets
from ..estimators.phase import PhaseTrack, safe_angle
from ..estimators.trust import contradicts
from ..link.qam import Qam
from .narrowband import Decided, Learned, Narrowband, Sent

_MOST_PILOT_ROUNDS, _MOST_ROUNDS = 5, 10
# N0's share of an antenna's power. A first guess errs upwards, since too little noise would make
# the pilots contradict each other.
_FIRST_NOISE_SHARE, _NOISE_SHARES = 0.1, (0.01, 0.9)
_GROWTH = (1.4, 8.0)  # of the decided part, in one step
_PHASE_TOLERANCE = 0.35  # of the angle that takes a corner of the constellation to a boundary
_SETTLED_SHARE = 0.003  # of the symbols, changed by one round
_STEADY_PILOT_NOISE, _STEADY_NOISE = 1.5, 1.3  # factors, in one round
# A user is silent unless its power is this many standard errors, and this share of the mean.
_HEARD_DEVIATIONS, _HEARD_SHARE = 4.0, 0.003


class Memory(NamedTuple):
    """What earlier frames have taught, or the caller has said."""

    thresholds: Thresholds
    noise_var: float | None  # in the same unit
    history: OffsetHistory

    @property
    def is_learned(self) -> bool:
        return len(self.history.recent) > 0


class Outcome(NamedTuple):
    heard: np.ndarray  # (K,) bool. The other fields have the users that were heard.
    learned: Learned
    decided: Decided
    offsets: np.ndarray
    trusted: bool


class FrameDecoder:
    def __init__(self, scheme: Narrowband, pilots: np.ndarray, qam: Qam) -> None:
        self._scheme, self._pilots, self._qam = scheme, pilots, qam
        self._tolerance = _PHASE_TOLERANCE * safe_angle(qam)

    def decode(self, samples: np.ndarray, constant: np.ndarray, memory: Memory) -> Outcome:
        """`constant` (N, 2) has the output of each comparator to be ignored, and 0 for the rest."""
        known, users = self._pilots.shape
        heard_offsets = frequency.offsets_from_pilots(
            samples[:known], self._pilots[..., None], memory.history.latest()
        )
        expected = memory.history.prior(frequency.unknown_offsets(known, users), heard_offsets)
        track = PhaseTrack.straight(expected.given(heard_offsets), len(samples))
        arriving = self._pilots * np.exp(1j * track.phases[:known])
        rough, hidden = _rough_thresholds(samples, arriving)
        prior = calibration.threshold_prior(memory.thresholds, rough, memory.is_learned)
        prior, first_prior = (
            calibration.out_of_reach(each, constant, users)
            for each in (prior, prior.given(rough) if hidden else prior)
        )
        share = _noise_share(memory, rough, users)
        heard, learned = self._learn_from_pilots(samples[:known], arriving, first_prior, share)
        track = PhaseTrack.straight(Offsets(*(x[heard] for x in track.offsets)), len(samples))
        expected = Offsets(*(each[heard] for each in expected))
        return self._decide(samples, heard, learned, track, expected, (first_prior, prior))

    def _learn_from_pilots(
        self, samples: np.ndarray, arriving: np.ndarray, prior: Thresholds, noise_share: float
    ) -> tuple[np.ndarray, Learned]:
        users = arriving.shape[1]
        heard, noise_var = np.ones(users, bool), users * noise_share
        powers = np.full(users, 1 - noise_share)
        for rounds_left in reversed(range(_MOST_PILOT_ROUNDS)):
            sent = Sent(arriving[:, heard], np.zeros((len(samples), len(powers))))
            learned = self._scheme.learn(samples, sent, powers, prior, noise_var)
            found, error = _powers_without_prior(learned, powers)
            steady = _noise_is_steady(learned, noise_var, _STEADY_PILOT_NOISE)
            if not rounds_left or (steady and np.all((found > powers / 3) & (found < powers * 3))):
                break
            if steady:
                audible = found > np.maximum(_HEARD_DEVIATIONS * error, _HEARD_SHARE * found.mean())
                audible[found.argmax()] = True
                heard[heard], found, error = audible, found[audible], error[audible]
            powers = np.maximum(found, error)
            scale = users / (powers.sum() + learned.noise_var)
            powers, noise_var = scale * powers, scale * learned.noise_var
        return heard, learned

    def _decide(
        self,
        samples: np.ndarray,
        heard: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        expected: Offsets,
        priors: tuple[Thresholds, Thresholds],
    ) -> Outcome:
        pilots, length = self._pilots[:, heard], len(samples)
        seen, earlier, rounds, noise_var = len(pilots), None, 0, math.nan
        first_offsets = track.offsets
        while True:
            least, most = (math.ceil(seen * factor) for factor in _GROWTH)
            seen = min(max(track.horizon(seen, self._tolerance), least), most, length)
            turns = np.exp(1j * track.phases[:seen])
            decided = self._scheme.decide(samples[:seen], pilots, learned, turns)
            if rounds < 2 and (better := track.relocked(decided.sightings, first_offsets, self._qam)):
                track, turns = better, np.exp(1j * better.phases[:seen])
                decided = self._scheme.decide(samples[:seen], pilots, learned, turns)
            if seen == length:
                rounds += 1
                steady = _noise_is_steady(learned, noise_var, _STEADY_NOISE)
                if rounds == _MOST_ROUNDS or (steady and _has_settled(earlier, decided)):
                    break
                earlier = decided
            track = track.corrected(decided.sightings, expected)
            used = slice(min(seen, len(pilots) + limits.MAX_REESTIMATION_VECTORS))
            turns = np.exp(1j * track.phases[used])
            arriving = Sent(decided.sent.mean[used] * turns, decided.sent.variance[used])
            noise_var, prior = learned.noise_var, priors[seen == length]
            learned = self._scheme.learn(
                samples[used], arriving, _powers(learned), prior, noise_var
            )
        arriving_symbols = np.concatenate([pilots, decided.symbols]) * turns
        noiseless = arriving_symbols @ learned.csi.T - learned.thresholds.values
        noiseless[: len(learned.shifts)] -= learned.shifts
        doubted = contradicts(
            samples, noiseless, learned.noise_var + learned.blur, decided.straying
        )
        return Outcome(heard, learned, decided, track.offsets.mean, not doubted)


def _rough_thresholds(samples: np.ndarray, pilots: np.ndarray) -> tuple[Thresholds, bool]:
    """And whether they come from the data, since pilots that add up to a constant hide them."""
    known, users = pilots.shape
    ones, data = np.ones(known), samples[known:]
    free = ones - pilots @ np.linalg.lstsq(pilots, ones, rcond=None)[0]
    if free.sum().real < known / 4:
        return calibration.rough_thresholds(data, np.full(len(data), 1 / len(data)), users), True
    return calibration.rough_thresholds(samples[:known], free.conj() / free.sum(), users), False


def _noise_share(memory: Memory, rough: Thresholds, users: int) -> float:
    if memory.noise_var is None:
        return _FIRST_NOISE_SHARE
    if memory.is_learned:
        return memory.noise_var / users
    scale, error = calibration.scale_between(memory.thresholds.mean, rough)
    noise_var = memory.noise_var * (scale**2 if scale > 4 * error else 1)
    return float(np.clip(noise_var / (users + noise_var), *_NOISE_SHARES))


def _powers(learned: Learned) -> np.ndarray:
    return np.mean(np.abs(learned.csi) ** 2, axis=0) + learned.csi_variance


def _powers_without_prior(learned: Learned, assumed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Each user's power, and the standard error that it would have if the user were silent."""
    gain = np.maximum(1 - learned.csi_variance / assumed, 1e-3)
    error_var = learned.csi_variance / gain
    found = np.mean(np.abs(learned.csi) ** 2, axis=0) / gain**2 - error_var
    return found, error_var / math.sqrt(len(learned.csi))


def _noise_is_steady(learned: Learned, assumed: float, factor: float) -> bool:
    return 1 / factor < (learned.noise_var + learned.blur) / (assumed + learned.blur) < factor


def _has_settled(earlier: Decided | None, decided: Decided) -> bool:
    return earlier is not None and np.mean(earlier.symbols != decided.symbols) <= _SETTLED_SHARE
