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
from ..estimators.phase import PhaseTrack, Sightings, safe_angle
from ..estimators.trust import contradicts
from ..link.adc import Adc
from ..link.qam import Qam
from ..link.quantizer import signs_of
from .narrowband import Decided, Learned, Narrowband, Sent

_MOST_PILOT_ROUNDS, _MOST_ROUNDS = 5, 10
# N0's share of an antenna's power. A first guess errs upwards, since too little noise would make
# the pilots contradict each other.
_FIRST_NOISE_SHARE, _NOISE_SHARES = 0.1, (0.01, 0.9)
# A step adds at least this share of the decided part, or these rows, and at most multiplies it so.
_LEAST_GROWTH, _SAFE_STEP, _MOST_GROWTH = 0.4, 64, 4
_ENOUGH_TO_FOLLOW = 400  # data rows, after which the channel is good enough for the rest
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
    def __init__(self, scheme: Narrowband, pilots: np.ndarray, qam: Qam, adc_bits: float) -> None:
        self._adc_bits = adc_bits
        self._scheme, self._pilots, self._qam = scheme, pilots, qam
        # Pilots that can add up to a constant look like thresholds. The data then shows those.
        self._hide_thresholds = _constant_part(pilots).sum().real < len(pilots) / 4
        self._tolerance = _PHASE_TOLERANCE * safe_angle(qam)

    def decode(self, samples: np.ndarray, constant: np.ndarray, memory: Memory) -> Outcome:
        """`constant` (N, 2) has the output of each comparator to be ignored, and 0 for the rest."""
        known, users = self._pilots.shape
        hidden, signs = self._hide_thresholds, signs_of(samples)
        adc = calibration.adc_in_frames_unit(samples[:known], self._adc_bits, users)
        if 1 < adc.bits < math.inf:  # only an outermost interval reaches a threshold so far away
            parts = np.where(constant.ravel(), adc.top * constant.ravel(), samples.view(np.float32))
            samples = parts.astype(np.float32).view(np.complex64)
        heard_offsets = frequency.offsets_from_pilots(
            signs[:known],
            self._pilots[..., None],
            memory.history.latest(),
            signs[known:].mean(axis=0) if hidden else None,
        )
        track = PhaseTrack.straight(memory.history.sharpened(heard_offsets), len(samples))
        arriving = self._pilots * np.exp(1j * track.phases[:known])
        rough = _rough_thresholds(signs, arriving, hidden)
        prior = calibration.threshold_prior(memory.thresholds, rough, memory.is_learned)
        prior, first_prior = (
            calibration.out_of_reach(each, constant * (adc.bits < math.inf), users)
            for each in (prior, prior.given(rough) if hidden else prior)
        )
        share = _noise_share(memory, rough, users)
        heard, learned = self._learn_from_pilots(samples[:known], arriving, first_prior, share, adc)
        track = PhaseTrack.straight(Offsets(*(x[heard] for x in track.offsets)), len(samples))
        heard_offsets = Offsets(*(each[heard] for each in heard_offsets))
        return self._decide(samples, heard, learned, track, heard_offsets, (first_prior, prior))

    def _learn_from_pilots(
        self,
        samples: np.ndarray,
        arriving: np.ndarray,
        prior: Thresholds,
        noise_share: float,
        adc: Adc,
    ) -> tuple[np.ndarray, Learned]:
        users = arriving.shape[1]
        heard, noise_var = np.ones(users, bool), users * noise_share
        loudness = np.mean(np.abs(arriving) ** 2, axis=0)
        powers = np.full(users, (1 - noise_share) / loudness.mean())
        for rounds_left in reversed(range(_MOST_PILOT_ROUNDS)):
            sent = Sent(arriving[:, heard], np.zeros((len(samples), len(powers))))
            learned = self._scheme.learn(samples, sent, powers, prior, noise_var, adc)
            found, error = _powers_without_prior(learned, powers)
            steady = _noise_is_steady(learned, noise_var, _STEADY_PILOT_NOISE)
            audible = found > np.maximum(_HEARD_DEVIATIONS * error, _HEARD_SHARE * found.mean())
            audible[found.argmax()] = True
            as_assumed = audible & (found > powers / 3) & (found < powers * 3)
            if not rounds_left or (steady and as_assumed.all()):
                break
            if steady or rounds_left == 1:
                heard[heard], found, error = audible, found[audible], error[audible]
            powers = np.maximum(found, error)
            scale = users / (powers @ loudness[heard] + learned.noise_var)
            scale = scale if adc.bits == 1 else 1  # more bits show the unit
            powers, noise_var = scale * powers, scale * learned.noise_var
        return heard, learned

    def _decide(
        self,
        samples: np.ndarray,
        heard: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        heard_offsets: Offsets,
        priors: tuple[Thresholds, Thresholds],
    ) -> Outcome:
        scheme, pilots, length = self._scheme, self._pilots[:, heard], len(samples)
        # Earlier frames only give the track its start. As a prior they could hold it astray.
        expected = frequency.unknown_offsets(*pilots.shape)
        seen, earlier, rounds, noise_var = len(pilots), None, 0, 0.0
        while True:
            seen = self._next_window(track, seen)
            decided = scheme.decide(samples, pilots, learned, track.phases, slice(0, seen))
            # A channel that is known from the pilots alone is too rough to judge a slope by.
            may_relock = len(learned.shifts) > len(pilots) and rounds < 2
            better = may_relock and track.relocked(decided.sightings, heard_offsets, self._qam)
            if better:
                track = better
                decided = scheme.decide(samples, pilots, learned, track.phases, slice(0, seen))
            if seen == length:
                rounds += 1
                steady = _noise_is_steady(learned, noise_var, _STEADY_NOISE)
                if rounds == _MOST_ROUNDS or (steady and _has_settled(earlier, decided)):
                    break
                earlier = decided
            used = slice(min(seen, len(pilots) + limits.MAX_REESTIMATION_VECTORS))
            former, track = track, track.corrected(decided.sightings, expected)
            mean, variance = (each[used] for each in decided.sent)
            arriving = Sent(mean * np.exp(1j * track.phases[used]), variance)
            noise_var, prior = learned.noise_var, priors[seen == length]
            learned = scheme.learn(
                samples[used], arriving, _powers(learned), prior, noise_var, learned.adc
            )
            if len(pilots) + _ENOUGH_TO_FOLLOW <= seen < length:
                sightings = decided.sightings.turned(former.phases - track.phases)
                track = self._followed(samples, pilots, learned, track, sightings, expected)
                seen = length
        arriving_symbols = np.concatenate([pilots, decided.symbols]) * np.exp(1j * track.phases)
        noiseless = arriving_symbols @ learned.csi.T - learned.thresholds.values
        noiseless[: len(learned.shifts)] -= learned.shifts
        noise_var = learned.noise_var + learned.blur
        doubted = contradicts(signs_of(samples), noiseless, noise_var, decided.straying)
        learned = learned._replace(csi=learned.csi * np.exp(1j * track.phases[0]))
        return Outcome(heard, learned, decided, track.offsets.mean, not doubted)

    def _next_window(self, track: PhaseTrack, seen: int) -> int:
        least = seen + min(math.ceil(seen * _LEAST_GROWTH), _SAFE_STEP)
        wanted = max(track.horizon(seen, self._tolerance), least)
        return min(wanted, seen * _MOST_GROWTH, len(track.phases))

    def _followed(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        sightings: Sightings,
        expected: Offsets,
    ) -> PhaseTrack:
        """Carries the phases to the end of a long frame, without going over its start each time."""
        while (seen := sightings.times[-1] + 1) < len(samples):
            rows = slice(seen, self._next_window(track, seen))
            new = self._scheme.decide(samples, pilots, learned, track.phases, rows).sightings
            sightings = sightings.followed_by(new)
            former, track = track, track.corrected(sightings, expected)
            sightings = sightings.turned(former.phases - track.phases)
        return track


def _constant_part(pilots: np.ndarray) -> np.ndarray:
    """What is left of a constant, once all that the pilots can make of it is taken out."""
    ones = np.ones(len(pilots))
    return ones - pilots @ np.linalg.lstsq(pilots, ones, rcond=None)[0]


def _rough_thresholds(samples: np.ndarray, pilots: np.ndarray, from_data: bool) -> Thresholds:
    known, users = pilots.shape
    rows = samples[known:] if from_data else samples[:known]
    weights = np.ones(len(rows)) if from_data else _constant_part(pilots).conj()
    return calibration.rough_thresholds(rows, weights / weights.sum(), users)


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
