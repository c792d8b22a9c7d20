"""Decodes one frame of which only the pilots are known, by turns of learning and deciding.

The decided part of the frame grows from the pilots outwards, as far at a time as the users' phases
can be predicted. The whole frame is then decided again until the decisions settle.
"""

import math
from typing import NamedTuple

import numpy as np

from .. import limits
from ..compiled.loading import twin_of
from ..estimators import calibration, frequency
from ..estimators.calibration import Thresholds
from ..estimators.frequency import OffsetHistory, Offsets
from ..estimators.phase import PhaseTrack, Sightings, safe_angle
from ..estimators.taps import TapEstimate
from ..estimators.trust import HARMLESS_STRAYING, contradicts, disagreements
from ..link.adc import Adc
from ..link.ofdm import convolved
from ..link.quantizer import signs_of
from .scheme import Decided, Learned, Scheme, Sent

_MOST_PILOT_ROUNDS, _MOST_ROUNDS = 5, 10
# N0's share of an antenna's power. A first guess errs upwards, since too little noise would make
# the pilots contradict each other.
_FIRST_NOISE_SHARE, _NOISE_SHARES = 0.1, (0.01, 0.9)
# A step adds at least this share of the decided part, or these rows, and at most multiplies it so.
_LEAST_GROWTH, _SAFE_STEP, _MOST_GROWTH = 0.4, 64, 4
_ENOUGH_TO_FOLLOW = (
    400  # data rows for every four taps, after which the channel will do for the rest
)
_PHASE_TOLERANCE = 0.35  # of the angle that takes a corner of the constellation to a boundary
_SETTLED_SHARE = 0.02  # of the symbols, changed by one round
_STEADY_PILOT_NOISE, _STEADY_NOISE = 1.5, 1.3  # factors, in one round
# A user is silent unless its power is this many standard errors, and this share of the mean.
_HEARD_DEVIATIONS, _HEARD_SHARE = 4.0, 0.003
_TRUST_ANTENNAS = 64  # a wrong link shows on any


class Memory(NamedTuple):
    """What earlier frames have taught, or the caller has said."""

    thresholds: Thresholds
    noise_var: float | None  # in the same unit
    history: OffsetHistory

    @property
    def is_learned(self) -> bool:
        return len(self.history.recent) > 0


class Outcome(NamedTuple):
    constant: np.ndarray  # (N, 2): ±1 where a comparator never changed and was ignored, else 0
    heard: np.ndarray  # (K,) bool. The later fields have the users that were heard.
    learned: Learned
    decided: Decided
    offsets: np.ndarray
    trusted: bool


class FrameDecoder:
    def __init__(self, scheme: Scheme, adc_bits: float) -> None:
        self._scheme, self._pilots, self._adc_bits = scheme, scheme.pilots, adc_bits
        # Pilots that can add up to a constant look like thresholds. The data then shows those.
        self._hide_thresholds = _constant_part(self._pilots).sum().real < len(self._pilots) / 4
        self._tolerance = _PHASE_TOLERANCE * safe_angle(scheme.qam)
        backend = scheme.options.backend
        self._corrected = twin_of(PhaseTrack.corrected, "estimators", "phase", backend)
        self._disagreements = twin_of(disagreements, "estimators", "trust", backend)

    def decode(self, samples: np.ndarray, memory: Memory) -> Outcome:
        parts = samples.view(np.float32)
        constant = _constant_outputs(parts)
        known, users = self._pilots.shape
        hidden = self._hide_thresholds
        signs = signs_of(samples if hidden else samples[: known + self._scheme.taps])
        adc = calibration.adc_in_frames_unit(samples[:known], self._adc_bits, users)
        if 1 < adc.bits < math.inf:  # only an outermost interval reaches a threshold so far away
            parts = np.where(constant.ravel(), adc.top * constant.ravel(), parts)
            samples = parts.astype(np.float32).view(np.complex64)
        bias = signs[known:].mean(axis=0) if hidden else None
        heard_offsets = self._scheme.offsets(signs, memory.history.latest(), bias)
        track = PhaseTrack.straight(memory.history.sharpened(heard_offsets), len(samples))
        arriving = self._pilots * track.turns[:known]
        rough = _rough_thresholds(signs, arriving, hidden)
        prior = calibration.threshold_prior(memory.thresholds, rough, memory.is_learned)
        prior, first_prior = (
            calibration.out_of_reach(each, constant * (adc.bits < math.inf), users)
            for each in (prior, prior.given(rough) if hidden else prior)
        )
        share = _noise_share(memory, rough, users)
        heard, learned = self._learn_from_pilots(samples[:known], arriving, first_prior, share, adc)
        if not heard.all():
            track = PhaseTrack.straight(Offsets(*(x[heard] for x in track.offsets)), len(samples))
            heard_offsets = Offsets(*(each[heard] for each in heard_offsets))
        found = self._decide(samples, heard, learned, track, heard_offsets, (first_prior, prior))
        return Outcome(constant, heard, *found)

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
        taps = self._scheme.taps
        profile = np.full((taps, users), (1 - noise_share) / loudness.mean() / taps)
        for rounds_left in reversed(range(_MOST_PILOT_ROUNDS)):
            sent = Sent.exactly(arriving[:, heard])
            learned = self._scheme.learn(samples, sent, profile, prior, noise_var, adc)
            (found, error), profile = (
                _powers_without_prior(learned.channel),
                learned.channel.profile,
            )
            powers = profile.sum(axis=0)
            steady = _noise_is_steady(learned, noise_var, _STEADY_PILOT_NOISE)
            audible = found > np.maximum(_HEARD_DEVIATIONS * error, _HEARD_SHARE * found.mean())
            audible[found.argmax()] = True
            as_assumed = audible & (found > powers / 3) & (found < powers * 3)
            if not rounds_left or (steady and as_assumed.all()):
                break
            if steady or rounds_left == 1:
                heard[heard], profile = audible, profile[:, audible]
                found, error = found[audible], error[audible]
            powers = np.maximum(found, error)
            scale = users / (powers @ loudness[heard] + learned.noise_var)
            scale = scale if adc.bits == 1 else 1  # more bits show the unit
            profile = profile * scale * powers / profile.sum(axis=0)
            noise_var = scale * learned.noise_var
        return heard, learned

    def _decide(
        self,
        samples: np.ndarray,
        heard: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        heard_offsets: Offsets,
        priors: tuple[Thresholds, Thresholds],
    ) -> tuple[Learned, Decided, np.ndarray, bool]:
        scheme, pilots, length = self._scheme, self._pilots[:, heard], len(samples)
        # Earlier frames only give the track its start. As a prior they could hold it astray.
        expected = frequency.unknown_offsets(scheme.search.largest_offset, pilots.shape[1])
        seen, earlier, rounds, noise_var = len(pilots), None, 0, 0.0
        while True:
            seen = self._next_window(track, seen)
            decided = scheme.decide(samples, pilots, learned, track, slice(0, seen))
            # A channel that is known from the pilots alone is too rough to judge a slope by.
            may_relock = len(learned.signal) > len(pilots) and rounds < 2
            better = may_relock and track.relocked(decided.sightings, heard_offsets, scheme.qam)
            if better:
                track = better
                decided = scheme.decide(samples, pilots, learned, track, slice(0, seen))
            if seen == length:
                rounds += 1
                steady = _noise_is_steady(learned, noise_var, _STEADY_NOISE)
                if rounds == _MOST_ROUNDS or (steady and _has_settled(earlier, decided)):
                    break
                earlier = decided
            former, track = track, self._corrected(track, decided.sightings, expected)
            used = min(seen, len(pilots) + max(limits.MAX_REESTIMATION_VECTORS, 8 * scheme.stride))
            arriving, prior = decided.sent.turned(track.turns[:used]), priors[seen == length]
            noise_var, adc = learned.noise_var, learned.adc
            learned = scheme.learn(samples[:used], arriving, learned.profile, prior, noise_var, adc)
            if len(pilots) + _ENOUGH_TO_FOLLOW * max(1, scheme.taps // 4) <= seen < length:
                sightings = decided.sightings.turned(former.phases - track.phases)
                track = self._followed(samples, pilots, learned, track, sightings, expected, seen)
                seen = length
        trusted = self._fits(samples, learned, decided, track)
        taps = learned.channel.taps * np.exp(1j * track.phases[0])
        learned = learned._replace(channel=learned.channel._replace(taps=taps))
        return learned, decided, track.offsets.mean, trusted

    def _next_window(self, track: PhaseTrack, seen: int) -> int:
        least = min(math.ceil(seen * _LEAST_GROWTH), _SAFE_STEP)
        wanted = min(max(track.horizon(seen, self._tolerance), seen + least), seen * _MOST_GROWTH)
        stride = self._scheme.stride
        return min(seen + max((wanted - seen) // stride, 1) * stride, len(track.phases))

    def _followed(
        self,
        samples: np.ndarray,
        pilots: np.ndarray,
        learned: Learned,
        track: PhaseTrack,
        sightings: Sightings,
        expected: Offsets,
        seen: int,
    ) -> PhaseTrack:
        """Carries the phases to the end of a long frame, without going over its start each time."""
        while seen < len(samples):
            rows = slice(seen, self._next_window(track, seen))
            new = self._scheme.decide(samples, pilots, learned, track, rows).sightings
            sightings, seen = sightings.followed_by(new), rows.stop
            former, track = track, self._corrected(track, sightings, expected)
            sightings = sightings.turned(former.phases - track.phases)
        return track

    def _fits(
        self, samples: np.ndarray, learned: Learned, decided: Decided, track: PhaseTrack
    ) -> bool:
        channel, explained = learned.channel, decided.explained.turned(track.turns)
        some = slice(None, None, -(-samples.shape[1] // _TRUST_ANTENNAS))
        signal, taps = (x.astype(np.complex64) for x in (explained.mean, channel.taps[:, some]))
        noiseless = convolved(signal, taps)
        noiseless -= channel.thresholds.values[some].astype(np.complex64)
        noiseless[: len(channel.shifts)] -= channel.shifts[:, some]
        doubt = (explained.variance + explained.distortion) @ learned.profile.sum(axis=0)
        noise_var, rows = learned.noise_var + learned.blur + doubt, slice(len(taps) - 1, None)
        counts = self._disagreements(samples[rows, some], noiseless[rows], noise_var[rows])
        harmless = HARMLESS_STRAYING * self._scheme.qam.half_spacing**2
        is_clean = decided.sightings.distances().max() < harmless
        return not contradicts(counts, decided.straying[rows], is_clean)


def _constant_outputs(parts: np.ndarray) -> np.ndarray:
    """(N, 2) signs of the comparators that never change in (T, 2N) samples, and 0 for the rest."""
    columns, signs = np.flatnonzero(np.all(parts[:32] == parts[0], axis=0)), np.zeros(len(parts.T))
    columns = columns[np.all(parts[:, columns] == parts[0, columns], axis=0)]
    signs[columns] = np.copysign(1, parts[0, columns])
    return signs.reshape(-1, 2)


def _constant_part(pilots: np.ndarray) -> np.ndarray:
    """What is left of a constant, once all that the pilots can make of it is taken out."""
    ones = np.ones(len(pilots))
    gram = pilots.conj().T @ pilots.astype(complex)
    ridge = 1e-9 * gram.trace() * np.eye(len(gram))  # users may share a waveform
    return ones - pilots @ np.linalg.solve(gram + ridge, pilots.sum(axis=0, dtype=complex).conj())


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


def _powers_without_prior(channel: TapEstimate) -> tuple[np.ndarray, np.ndarray]:
    """Each user's power, and the standard error that it would have if the user were silent."""
    gain = np.maximum(1 - channel.variance / channel.profile, 1e-6)
    error_var = channel.variance / gain
    found = channel.powers() / gain**2 - error_var
    return found.sum(axis=0), np.linalg.norm(error_var, axis=0) / math.sqrt(channel.taps.shape[1])


def _noise_is_steady(learned: Learned, assumed: float, factor: float) -> bool:
    return 1 / factor < (learned.noise_var + learned.blur) / (assumed + learned.blur) < factor


def _has_settled(earlier: Decided | None, decided: Decided) -> bool:
    return earlier is not None and np.mean(earlier.symbols != decided.symbols) <= _SETTLED_SHARE
