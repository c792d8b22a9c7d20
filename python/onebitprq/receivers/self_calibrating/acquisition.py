"""A frame's first estimates, from its pilots: frequency offsets, active users and the link."""

import functools
import math

import numpy as np

from ...estimators import calibration, frequency
from ...estimators.calibration import Thresholds
from ...estimators.phase import PhaseTrack, phasors
from ...estimators.taps import TapEstimate
from ...formats.layout import Layout
from ...link.adc import Adc
from ...link.quantizer import signs_of
from .frame_state import FrameState
from .framing import FrameSamples
from .link_estimate import LinkEstimate, LinkEstimator, SoftSymbols
from .schedule import Schedule
from .search import FrameSearch
from .tracking import TrackingState, WarmStart

_MOST_ROUNDS = 5  # the first frame needs most of them, and later ones one or two
# N0's share of an antenna's power: a first guess, and the range of any guess. It errs upwards,
# since too little noise would make the pilots contradict each other.
_FIRST_NOISE_SHARE, _NOISE_SHARES = 0.1, (0.01, 0.9)
_STEADY_NOISE = 1.5  # a round that moves N0 by more than this factor is followed by another
# A user is active if its power is this many standard errors, and this share of the users' mean.
# Lower values find weaker users, and take more leakage for a user.
_ACTIVE_DEVIATIONS, _ACTIVE_SHARE = 4.0, 0.003
# Taps look alike in a narrow band, which inflates that error. So this share of the strongest user's
# estimated power will do too.
_STRONG_SHARE = 0.2
_POWER_TOLERANCE = 3  # a user's power that is further from the assumed one costs another round
_LEAST_DC_RESIDUAL = 0.25  # with less of DC outside their span, pilots show the thresholds poorly
_IMPULSE = 10.0  # times the size that nine tenths of an antenna's samples stay under


class Acquisition:
    def __init__(
        self, search: FrameSearch | Schedule, estimator: LinkEstimator, taps: int, adc_bits: float
    ) -> None:
        self._search, self._estimator = search, estimator
        self._taps, self._adc_bits = taps, adc_bits

    def acquire(
        self, received: FrameSamples, tracking: TrackingState, warm: WarmStart | None = None
    ) -> FrameState:
        samples, pilots = received.samples, received.layout.pilots
        (num_pilots, users), spans_dc = pilots.shape, _pilots_span_dc(received.layout)
        if self._adc_bits == math.inf:
            samples = _blanked(samples, num_pilots)
        constant = _constant_outputs(samples.view(np.float32))
        signs = signs_of(samples if spans_dc else samples[: num_pilots + self._taps])
        adc = calibration.adc_in_frames_unit(samples[:num_pilots], self._adc_bits, users)
        if 1 < adc.bits < math.inf:  # only an outermost interval reaches a threshold so far away
            parts = np.where(constant.ravel(), adc.top * constant.ravel(), samples.view(np.float32))
            samples = parts.astype(np.float32).view(np.complex64)

        dc_offset = signs[num_pilots:].mean(axis=0) if spans_dc else None
        offset_prior = frequency.unknown_offsets(self._search.tolerance, users, received.offset)
        if warm:
            offsets = tracked = warm.offsets
        else:
            known = pilots * received.known_phasors(slice(num_pilots))
            previous = tracking.offsets.latest()
            offsets = self._search.pilot_offsets(signs, known, offset_prior, previous, dc_offset)
            tracked = tracking.offsets.sharpened(offsets)
        duration = int(received.times.max()) + 1
        track = PhaseTrack.straight(tracked, duration)
        arriving = pilots * phasors(received.phases_under(track, slice(num_pilots)))

        rough = _rough_thresholds(signs, arriving, spans_dc)
        prior = calibration.threshold_prior(tracking.thresholds, rough, tracking.is_learned)
        dead = constant if adc.bits < math.inf else np.zeros_like(constant)
        # The data's mean must not count twice, once the whole frame is in the estimate.
        partial = calibration.out_of_reach(prior.given(rough) if spans_dc else prior, dead, users)
        whole = calibration.out_of_reach(prior, dead, users)
        share = _noise_share(tracking, rough, users)
        if warm:
            active, sent = np.ones(users, bool), SoftSymbols.exactly(arriving)
            priors = warm.delay_profile, partial, users * share, adc
            link = self._estimator.estimate(samples[:num_pilots], sent, *priors, is_quick=True)
        else:
            active, link = self._users_and_link(samples[:num_pilots], arriving, partial, share, adc)
        if not active.all():
            track = PhaseTrack.straight(track.offsets.of_users(active), duration)
        return FrameState(
            received=received,
            samples=samples,
            constant_outputs=constant,
            active_users=active,
            pilots=pilots[:, active],
            offset_prior=offset_prior.of_users(active),
            pilot_offsets=offsets.of_users(active),
            track=track,
            clock_offsets=np.zeros(np.count_nonzero(active)),
            link=link,
            partial_frame_prior=partial,
            whole_frame_prior=whole,
        )

    def _users_and_link(
        self,
        samples: np.ndarray,
        arriving: np.ndarray,
        prior: Thresholds,
        noise_share: float,
        adc: Adc,
    ) -> tuple[np.ndarray, LinkEstimate]:
        """Estimates the link again until the users' powers and N0 are those that it assumed."""
        users = arriving.shape[1]
        active, noise_var = np.ones(users, bool), users * noise_share
        pilot_power = np.mean(np.abs(arriving) ** 2, axis=0)
        profile = np.full((self._taps, users), (1 - noise_share) / pilot_power.mean() / self._taps)
        for rounds_left in reversed(range(_MOST_ROUNDS)):
            sent = SoftSymbols.exactly(arriving[:, active])
            link = self._estimator.estimate(samples, sent, profile, prior, noise_var, adc)
            found, error = _powers_without_prior(link.channel)
            profile = link.channel.profile
            powers, is_steady = profile.sum(axis=0), link.has_noise_near(noise_var, _STEADY_NOISE)
            present = found > np.maximum(_ACTIVE_DEVIATIONS * error, _ACTIVE_SHARE * found.mean())
            estimated = link.channel.powers().sum(axis=0)
            present |= estimated > _STRONG_SHARE * estimated.max()
            present[found.argmax()] = True
            as_assumed = (
                present & (found > powers / _POWER_TOLERANCE) & (found < powers * _POWER_TOLERANCE)
            )
            if not rounds_left or (is_steady and as_assumed.all()):
                break
            # Until N0 is steady, only a user of whom nothing at all shows is dropped.
            kept = present if is_steady or rounds_left == 1 else present | (found > error)
            active[active], profile, found, error = kept, profile[:, kept], found[kept], error[kept]
            powers = np.maximum(found, error)
            scale = users / (powers @ pilot_power[active] + link.noise_var)
            scale = scale if adc.bits == 1 else 1  # more bits show the unit
            profile = profile * scale * powers / profile.sum(axis=0)
            noise_var = scale * link.noise_var
        return active, link


@functools.lru_cache(maxsize=32)
def _pilots_span_dc(layout: Layout) -> bool:
    """Such pilots cannot separate the thresholds from the channel. The data's mean then does."""
    return bool(
        _dc_orthogonal_to(layout.pilots).sum().real < _LEAST_DC_RESIDUAL * layout.num_pilots
    )


def _blanked(samples: np.ndarray, num_pilots: int) -> np.ndarray:
    """With zeros for impulses. Unquantized, one of them could outweigh the whole frame."""
    sizes = np.abs(samples)
    some = np.sort(sizes[:: -(-len(sizes) // 128)], axis=0)
    usual = np.maximum(some[len(some) * 9 // 10], np.median(sizes[:num_pilots], axis=0))
    is_impulse = sizes > _IMPULSE * usual
    return np.where(is_impulse, np.complex64(0), samples) if is_impulse.any() else samples


def _constant_outputs(parts: np.ndarray) -> np.ndarray:
    """(N, 2) signs of the comparators that never change in (T, 2N) samples, and 0 for the rest."""
    columns, signs = np.flatnonzero(np.all(parts[:32] == parts[0], axis=0)), np.zeros(len(parts.T))
    columns = columns[np.all(parts[:, columns] == parts[0, columns], axis=0)]
    signs[columns] = np.copysign(1, parts[0, columns])
    return signs.reshape(-1, 2)


def _dc_orthogonal_to(pilots: np.ndarray) -> np.ndarray:
    """What is left of a constant, once all that the pilots can make of it is taken out."""
    ones = np.ones(len(pilots))
    gram = pilots.conj().T @ pilots.astype(complex)
    ridge = 1e-9 * gram.trace() * np.eye(len(gram))  # users may share a waveform
    return ones - pilots @ np.linalg.solve(gram + ridge, pilots.sum(axis=0, dtype=complex).conj())


def _rough_thresholds(samples: np.ndarray, pilots: np.ndarray, from_data: bool) -> Thresholds:
    num_pilots, users = pilots.shape
    rows = samples[num_pilots:] if from_data else samples[:num_pilots]
    weights = np.ones(len(rows)) if from_data else _dc_orthogonal_to(pilots).conj()
    return calibration.rough_thresholds(rows, weights / weights.sum(), users)


def _noise_share(tracking: TrackingState, rough: Thresholds, users: int) -> float:
    if tracking.noise_var is None:
        return _FIRST_NOISE_SHARE
    if tracking.is_learned:
        return max(tracking.noise_var / users, _NOISE_SHARES[0])
    scale = calibration.significant_scale(tracking.thresholds.mean, rough) or 1
    noise_var = tracking.noise_var * scale**2
    return float(np.clip(noise_var / (users + noise_var), *_NOISE_SHARES))


def _powers_without_prior(channel: TapEstimate) -> tuple[np.ndarray, np.ndarray]:
    """Each user's power, and the standard error that it would have if the user were silent."""
    gain = np.maximum(1 - channel.variance / channel.profile, 1e-6)
    error_var = channel.variance / gain
    found = channel.powers() / gain**2 - error_var
    return found.sum(axis=0), np.linalg.norm(error_var, axis=0) / math.sqrt(channel.taps.shape[1])
