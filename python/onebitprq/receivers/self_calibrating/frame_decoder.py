"""The receiver's loop for one frame: detect, decode, track the phases, and estimate the link.

The part of the frame that has been decided grows from the pilots outwards. At each step it goes
as far as the users' phases can be predicted. The whole frame is then decided again until
the CRCs pass, or nothing changes. After a frame whose CRCs passed at once, a single pass from that
frame's offsets and delay profile is tried first.

The model is r(t) = adc(Σₗ Hₗ·(e^{jφ(t−l)} ∘ x(t−l)) + w(t) − τ), where φ holds the users' phases.

- Detection gives LLRs, from which come soft symbols of mean x̄ and variance v, and an estimate z of
  each symbol with a precision p.
- The phases move by Σ p·Im(z·x̄*) / Σ p·|x̄|², smoothed as a line, plus a random walk if the samples
  show phase noise.
- Each antenna's taps and thresholds are E[H, τ | r, x̄], with N0 + Σₖ vₖ·E|hₖ|² as the noise.
- N0 is the value at which each comparator, predicted from the others, is wrong as often as the
  predictions expect.
"""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ...coding.turbo import TurboLoop
from ...compiled.loading import twin_of
from ...detectors.steps.soft import MAX_PRIOR
from ...diagnostics.trust import Cause, Fault, Verdict, after_loss, ends_early, judged, silences
from ...estimators.phase import PhaseObservations, PhaseTrack, phasors, safe_angle
from ...support import limits
from .acquisition import Acquisition
from .demodulator import Demodulation, Demodulator
from .frame_state import FrameState
from .framing import FrameSamples
from .link_estimate import LinkEstimator
from .schedule import Schedule
from .search import FrameSearch
from .tracking import TrackingState

# The decided part grows as far as the phases are predicted to within this share of the angle that
# takes a corner of the constellation to a boundary. More saves steps, and risks a phase slip.
_PHASE_TOLERANCE = 0.35
_LEAST_GROWTH = 0.4  # a share of the decided rows; less takes more steps
_MOST_FORCED_ROWS = 64  # that it adds beyond the prediction; more risks a phase slip
_MOST_GROWTH = 4  # a factor, in case the prediction is too sure
# After so many data rows for every four taps, the channel will do for the rest of a long frame,
# and only the phases are followed. More rows cost time, and sharpen it little.
_ROWS_FOR_CHANNEL = 400
# The loop ends once a round changes at most this share of the symbols, and N0 by less than this
# factor. Stricter values gain few errors for a whole further round.
_SETTLED_SHARE, _SETTLED_NOISE_RATIO = 0.02, 1.3
# In radians. A code can decode under phases that are further off, but a link that was fitted under
# them is wrong. Less costs further rounds at low SNR.
_SETTLED_PHASE = 0.25
_MOST_ROUNDS = 10  # which only frames that are lost anyway reach
_LAST_ROWS = 16  # that show how many comparators are usually wrong
_RELOCK_ROUNDS = 2  # later, the decisions are too settled to show a better frequency


class DecodedFrame(NamedTuple):
    state: FrameState
    symbols: np.ndarray  # (B, K), of the active users only, as in all fields
    llrs: np.ndarray  # (B, K, log2 M)
    faults: list[Fault]
    turbo: TurboLoop | None = None


class FrameDecoder:
    def __init__(
        self,
        demodulator: Demodulator,
        search: FrameSearch | Schedule,
        adc_bits: float,
        turbo_rounds: int,
    ) -> None:
        self._demodulator, self._layout = demodulator, demodulator.layout
        self._data_end = self._layout.num_pilots + len(self._layout.data_items(0))
        backend, self._turbo_rounds = demodulator.options.backend, turbo_rounds
        self._estimator, taps = LinkEstimator(self._layout, backend), self._layout.waveform.max_taps
        self._acquisition = Acquisition(search, self._estimator, taps, adc_bits)
        self._corrected = twin_of(PhaseTrack.corrected, "estimators", "phase", backend)

    def decode(
        self, received: FrameSamples, tracking: TrackingState, may_fall_silent: bool = False
    ) -> DecodedFrame:
        """If users `may_fall_silent` within the frame, every step looks for that, and is slower."""
        if decoded := self._from_warm_start(received, tracking):
            return decoded
        frame = self._acquisition.acquire(received, tracking)
        frame.may_fall_silent = may_fall_silent
        self._track_through_frame(frame)
        if self._layout.codes:
            return self._until_crcs_pass(frame, tracking)
        found = self._until_settled(frame)
        return DecodedFrame(frame, found.symbols, *self._verdict(frame, found))

    def _from_warm_start(
        self, received: FrameSamples, tracking: TrackingState
    ) -> DecodedFrame | None:
        """One pass. Unless every CRC then passes, nothing is kept, so it never costs a block."""
        if not (warm := tracking.warm_start()):
            return None
        frame = self._acquisition.acquire(received, tracking, warm)
        data, turbo = slice(len(frame.pilots), len(frame.samples)), self._turbo(frame)
        found = self._demodulate(frame, data)
        turbo.decode(found.llrs)
        return self._passed(frame, found, turbo, tracking) if turbo.crc_ok.all() else None

    def _until_settled(self, frame: FrameState) -> Demodulation:
        earlier, noise_var = None, 0.0
        for number in range(_MOST_ROUNDS):
            found = self._detect(frame, len(frame.samples), may_relock=number < _RELOCK_ROUNDS)
            is_steady = frame.link.has_noise_near(noise_var, _SETTLED_NOISE_RATIO)
            if number + 1 == _MOST_ROUNDS or (is_steady and _has_settled(earlier, found)):
                break
            earlier, noise_var = found, frame.link.noise_var
            self._feed_back(frame, found)
        return found

    def _until_crcs_pass(self, frame: FrameState, tracking: TrackingState) -> DecodedFrame:
        turbo = self._turbo(frame)
        for number in itertools.count():
            found = self._detect(frame, len(frame.samples), number < _RELOCK_ROUNDS, turbo.prior())
            turbo.decode(found.llrs)
            if turbo.is_finished:
                break
            self._feed_back(frame, found.with_soft_symbols(*turbo.soft_symbols()))
        if turbo.crc_ok.all():
            return self._passed(frame, found, turbo, tracking)
        llrs, faults = self._verdict(frame, found)
        if faults:  # the code may fill in a stretch that is erased
            turbo.decode(llrs)
        failed = list(map(int, np.flatnonzero(~turbo.crc_ok)))
        faults = [x for x in faults if failed and (x.user is None or x.user in failed)]
        return DecodedFrame(frame, turbo.decisions(), turbo.posterior, faults, turbo)

    def _turbo(self, frame: FrameState) -> TurboLoop:
        codes = list(itertools.compress(self._layout.codes, frame.active_users))
        return TurboLoop(codes, self._layout.qam, self._turbo_rounds)

    def _passed(
        self, frame: FrameState, found: Demodulation, turbo: TurboLoop, tracking: TrackingState
    ) -> DecodedFrame:
        """Makes the estimates fit to be reported, and to be passed on to later frames."""
        symbols, whole = turbo.decisions(), slice(0, len(frame.samples))
        sent = symbols, np.zeros(symbols.shape)
        for _ in range(_MOST_ROUNDS):
            found, former = found.with_soft_symbols(*sent), frame.track.phases
            self._correct_phases(frame, found.observations)
            if np.abs(frame.track.phases - former).max() < _SETTLED_PHASE:
                break
            self._estimate_link(frame, found, whole.stop)
            found = self._demodulate(frame, whole)
        if not frame.link.is_data_aided(frame.pilots):
            if noise_var := tracking.held_noise(frame.link):
                frame.link = frame.link._replace(noise_var=noise_var)
            else:
                self._estimate_link(frame, found, whole.stop)
        return DecodedFrame(frame, symbols, turbo.posterior, [], turbo)

    def _feed_back(self, frame: FrameState, found: Demodulation) -> None:
        self._track(frame, found)
        self._estimate_link(frame, found, len(frame.samples))

    def _verdict(self, frame: FrameState, found: Demodulation) -> Verdict:
        verdict = judged(found.llrs, found.estimates(), frame.track.phases, self._layout)
        is_explained = any(x.symbols.stop > len(found.llrs) - _LAST_ROWS for x in verdict.faults)
        if is_explained or self._period_len > 1 or not _ends_early(frame, found):
            return verdict
        fault = Fault(Cause.CUT_SHORT, range(len(found.llrs)))
        return Verdict(after_loss(verdict.llrs, fault), [fault, *verdict.faults])

    def _track_through_frame(self, frame: FrameState) -> None:
        """Leaves the phases known well enough for the whole frame to be detected."""
        stop, length = len(frame.pilots), len(frame.samples)
        enough = stop + _ROWS_FOR_CHANNEL * max(1, self._layout.waveform.max_taps // 4)
        while stop < enough:
            if (stop := self._next_stop(frame, stop)) == length:
                return
            found = self._detect(frame, stop)
            observations = self._track(frame, found)
            self._estimate_link(frame, found, stop)
        while stop < length:
            rows = slice(stop, stop := self._next_stop(frame, stop))
            observations = self._track(frame, self._demodulate(frame, rows), observations)

    def _next_stop(self, frame: FrameState, stop: int) -> int:
        predictable = frame.track.horizon(stop, _PHASE_TOLERANCE * safe_angle(self._layout.qam))
        if self._layout.codes and predictable >= len(frame.samples):
            return len(frame.samples)  # the CRCs will tell if that was too sure
        least = stop + min(math.ceil(stop * _LEAST_GROWTH), _MOST_FORCED_ROWS)
        wanted, period = min(max(predictable, least), stop * _MOST_GROWTH), self._period_len
        stop += max((wanted - stop) // period, 1) * period
        return stop if stop < self._data_end else len(frame.samples)

    @property
    def _period_len(self) -> int:
        return self._layout.waveform.period_len

    def _demodulate(
        self, frame: FrameState, rows: slice, prior: np.ndarray | None = None
    ) -> Demodulation:
        prior = None if prior is None else np.clip(prior, -MAX_PRIOR, MAX_PRIOR)
        found = self._demodulator.demodulate(frame, rows, prior)
        if frame.may_fall_silent:
            return found.silenced(silences(found.estimates(), self._layout.qam))
        return found

    def _detect(
        self, frame: FrameState, stop: int, may_relock: bool = True, prior: np.ndarray | None = None
    ) -> Demodulation:
        """The rows up to `stop`; and again, if they show that a user's frequency is far off."""
        found = self._demodulate(frame, slice(0, stop), prior)
        # A channel that is known from the pilots alone is too rough to judge a frequency by.
        if may_relock and frame.link.is_data_aided(frame.pilots):
            observed = found.observations, frame.pilot_offsets, self._layout.qam
            if better := frame.track.relocked(*observed):
                frame.track = better
                return self._demodulate(frame, slice(0, stop), prior)
        return found

    def _track(
        self, frame: FrameState, found: Demodulation, earlier: PhaseObservations | None = None
    ) -> PhaseObservations:
        """Corrects the phases and clocks, and gives all observations as they are under the new."""
        self._demodulator.track_timing(frame, found)
        observed = earlier.followed_by(found.observations) if earlier else found.observations
        former = frame.track
        self._correct_phases(frame, observed)
        return observed.rotated(former.phases - frame.track.phases)

    def _correct_phases(self, frame: FrameState, observed: PhaseObservations) -> None:
        # Earlier frames only give the track its start. As a prior they could hold it astray.
        frame.track = self._corrected(frame.track, observed.in_order(), frame.offset_prior)

    def _estimate_link(self, frame: FrameState, found: Demodulation, stop: int) -> None:
        data = max(limits.MAX_REESTIMATION_VECTORS, 8 * self._period_len)
        most = len(frame.pilots) + data - data % self._period_len
        link, rows = frame.link, slice(min(stop, most))
        frame.link = self._estimator.estimate(
            frame.samples[rows],
            self._demodulator.remodulate(frame, found).rotated(phasors(frame.phases(rows))),
            link.delay_profile,
            frame.whole_frame_prior if stop == len(frame.samples) else frame.partial_frame_prior,
            link.noise_var,
            link.adc,
        )


def _ends_early(frame: FrameState, found: Demodulation) -> bool:
    """For symbol-rate frames. In the others, `judged` sees what a lost sample does."""
    link, rows = frame.link, slice(-min(_LAST_ROWS, len(found.symbols)), None)
    mean, variance = found.soft_symbols()
    arriving = mean[rows] * frame.track.cfo_phasors[rows]
    noiseless = arriving @ link.channel.taps[0].T - link.channel.thresholds.values
    noise_var = link.noise_var + link.csi_error_power + variance[-1] @ link.delay_profile[0]
    return ends_early(frame.samples[rows], noiseless, noise_var)


def _has_settled(earlier: Demodulation | None, found: Demodulation) -> bool:
    return earlier is not None and np.mean(earlier.symbols != found.symbols) <= _SETTLED_SHARE
