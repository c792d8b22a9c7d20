"""Whether a frame's LLRs can be believed; and if not, whose, where and why.

A wrong decision explains its own samples, so the test is on the symbols. Each extrinsic estimate
should be a point of the constellation, plus noise of the estimate's own variance. Page's
cumulative sum sets that against rivals, along each user's symbols: more noise, no constellation at
all, and silence.
"""

import enum
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..detectors.steps.constellation import demap
from ..detectors.steps.soft import MAX_LLR
from ..formats.layout import Layout
from ..link.probit import chance_of_error
from ..link.qam import Qam
from ..link.quantizer import signs_of
from ..link.realform import parts_of

# The least deviation that an estimate is held to, in units of d. Smaller errors cause no wrong
# decisions, and every real radio has some.
_HARMLESS_DEVIATION = 0.25
# The variances are themselves estimates. More slack passes more sound frames, and smaller faults.
_VARIANCE_SLACK = 1.15
_NOISY = 2.5  # the first rival's variance, over the estimate's own
# In nats: the evidence for a fault beyond ln(symbols), and the most that one symbol can give.
_LEAST_EVIDENCE, _MOST_PER_SYMBOL = 10.0, 4.0
_HANDICAP = 0.01  # of a rival, for each symbol, so that no slight misfit adds up in a long frame
# Noisy symbols keep some of their LLRs, so that cause must fit clearly better than the others.
_NOISY_HANDICAP = 0.1
_MARGIN = 4  # symbols by which a fault is widened, since its edges are blurred
# A phase that moves by this many radians, and this many times what is usual in its frame, within so
# many samples, has stepped. The tracker may then have locked a right angle away.
_LEAST_STEP, _UNUSUAL_STEP, _STEP_SAMPLES = 0.3, 7.0, 48
_COUNT_SLACK, _FALSE_ALARM = 1.3, 1e-6  # for the count of a row's wrong comparators
_MOST_DESCRIBED = 4


class Cause(enum.Enum):
    """Frame logs store these by their order, so add to the end only."""

    NOISY = "are noisier than the link explains"
    SCATTERED = "do not lie on the constellation"
    SILENT = "are silent"
    PHASE_STEP = "follow a step in phase"
    LOST_SAMPLES = "follow lost samples"
    CUT_SHORT = "may follow lost samples, as the frame ends early"
    NO_LINK = "are erased, as no link fits the samples"


_RIVALS = Cause.NOISY, Cause.SCATTERED, Cause.SCATTERED, Cause.SILENT


class Fault(NamedTuple):
    cause: Cause
    symbols: range  # of the frame's data
    user: int | None = None  # None: all of them

    def __str__(self) -> str:
        whose = "all users'" if self.user is None else f"user {self.user}'s"
        return f"{whose} symbols {self.symbols[0]} to {self.symbols[-1]} {self.cause.value}"


def described(faults: Sequence[Fault]) -> str:
    rest = len(faults) - _MOST_DESCRIBED
    text = "; ".join(map(str, faults[:_MOST_DESCRIBED]))
    return f"{text}; and {rest} more" if rest > 0 else text


class SymbolEstimates(NamedTuple):
    """Extrinsic: they owe nothing to their own constellation, or to their own prior."""

    mean: np.ndarray  # (B, K, 2): I and Q
    variance: np.ndarray


class Verdict(NamedTuple):
    llrs: np.ndarray  # (B, K, log2 M), as far as they can be believed
    faults: list[Fault]


def judged(
    llrs: np.ndarray, estimates: SymbolEstimates, phases: np.ndarray, layout: Layout
) -> Verdict:
    """From (B, K, log2 M) LLRs, and the users' (T, K) tracked phases."""
    qam, count = layout.qam, len(llrs)
    evidence, misfit = _evidence(estimates, qam)
    if not np.isfinite(misfit).all():
        raise FloatingPointError("the estimates are not finite")
    llrs, faults, last_period = llrs.copy(), [], layout.waveform.period_symbols
    lag = 2 * max(_STEP_SAMPLES, last_period)  # symbols by which a step is placed too early
    for user, step in enumerate(_phase_steps(phases, layout)):
        own = SymbolEstimates(*(each[:, user] for each in estimates))
        found = list(_misfits(evidence, user))
        silent = [x.symbols for x in found if x.cause is Cause.SILENT]  # where no phase shows
        if step is not None and not any(x.start - lag <= step < x.stop for x in silent):
            found.append(Fault(Cause.PHASE_STEP, range(step, count), user))
        sound = np.ones(count, bool)
        for fault in found:
            rows = slice(max(fault.symbols.start - _MARGIN, 0), fault.symbols.stop + _MARGIN)
            factor = 2 * _NOISY if fault.cause is Cause.NOISY else math.inf
            llrs[rows, user], sound[rows] = _weakened(llrs[:, user], own, factor, qam)[rows], False
        if (factor := _excess_variance(misfit[sound, user])) > 1:
            llrs[sound, user] = _weakened(llrs[:, user], own, factor, qam)[sound]
        # A packet may end within its last OFDM symbol.
        padding = count - last_period if last_period > 1 else count
        faults += [x for x in found if x.cause is not Cause.SILENT or x.symbols.start < padding]
    return Verdict(llrs, sorted(faults, key=lambda fault: fault.symbols.start))


def silences(estimates: SymbolEstimates, qam: Qam) -> np.ndarray:
    """(B, K) flags, for the stretches in which a user has stopped sending."""
    evidence, misfit = _evidence(estimates, qam)
    is_silent = np.zeros(misfit.shape, bool)
    for user in range(misfit.shape[1]):
        for fault in _misfits(evidence, user):
            is_silent[fault.symbols, user] = fault.cause is Cause.SILENT
    return is_silent


def ends_early(samples: np.ndarray, noiseless: np.ndarray, noise_var: float) -> bool:
    """Whether the last of some rows is foreign, as it is when samples were lost before it.

    Far more of its comparators then disagree with `noiseless`, which is Hx − τ, than should.
    """
    margins = parts_of(signs_of(samples)) * parts_of(noiseless) * math.sqrt(2 / noise_var)
    wrong, expected = (x.sum(axis=(1, 2)) for x in (margins < 0, chance_of_error(margins)))
    usual = max(wrong[:-1].sum() / (expected[:-1].sum() + 1), 1)
    most = _COUNT_SLACK * usual * expected[-1] + 1
    return bool(wrong[-1] > most and special.gammainc(wrong[-1], most) < _FALSE_ALARM)


def after_loss(llrs: np.ndarray, fault: Fault) -> np.ndarray:
    """Symbols that were merely shifted look sound, so only the stream can show such a fault."""
    if fault.cause is Cause.LOST_SAMPLES:
        return llrs * (np.arange(len(llrs)) < fault.symbols.start)[:, None, None]
    # The loss is as likely anywhere, and half of the bits after it are wrong.
    wrong = np.linspace(0, 0.5, len(llrs) + 1)[1:, None, None]
    most = np.log((1 - wrong) / wrong)
    return np.clip(llrs, -most, most)


def _evidence(estimates: SymbolEstimates, qam: Qam) -> tuple[np.ndarray, np.ndarray]:
    """Each rival's log-likelihood ratio (rivals, B, K), and the normalized squared EVM (B, K)."""
    mean, variance = (each.astype(np.float32) for each in estimates)
    held_to = np.maximum(_VARIANCE_SLACK * variance, (_HARMLESS_DEVIATION * qam.half_spacing) ** 2)
    squares = (mean - qam.levels.astype(np.float32).reshape(-1, 1, 1, 1)) ** 2
    nearest = squares.min(axis=0)
    further = squares - nearest

    def weights(variance: np.ndarray) -> np.ndarray:
        return np.exp(np.maximum(further / (-2 * variance), -30))

    def gaussian(square: np.ndarray, variance: np.ndarray) -> np.ndarray:
        return -(square / variance + np.log(variance)) / 2

    def constellation(variance: np.ndarray) -> np.ndarray:
        return gaussian(nearest, variance) + np.log(weights(variance).mean(axis=0))

    rivals = [
        constellation(_NOISY * held_to),
        constellation(_NOISY * held_to + qam.half_spacing**2 / 2),  # even over the whole square
        gaussian(mean**2, held_to + 0.5),
        gaussian(mean**2, held_to),
    ]
    ratios = (rivals - constellation(held_to)).sum(axis=-1, dtype=float)
    posterior = weights(variance)
    misfit = np.sum(posterior * squares, axis=0) / (posterior.sum(axis=0) * variance)
    return ratios - _HANDICAP, misfit.mean(axis=-1)


def _misfits(evidence: np.ndarray, user: int) -> Iterator[Fault]:
    """The stretch with the most evidence for any rival, and likewise before and after it."""
    unsearched, least = [range(evidence.shape[1])], _LEAST_EVIDENCE + math.log(evidence[0].size)
    while unsearched:
        first, stop = (symbols := unsearched.pop()).start, symbols.stop
        capped = np.minimum(evidence[:, first:stop, user], _MOST_PER_SYMBOL)
        sums = np.cumsum(np.concatenate([np.zeros((len(capped), 1)), capped], axis=1), axis=1)
        gains = sums - np.minimum.accumulate(sums, axis=1)
        rival, end = divmod(int(gains.argmax()), gains.shape[1])
        if gains[rival, end] > least:
            found = range(first + int(sums[rival, :end].argmin()), first + end)
            fits = evidence[:, found, user].mean(axis=1)
            fits[0] -= _NOISY_HANDICAP
            yield Fault(_RIVALS[fits.argmax()], found, user)
            unsearched += [range(first, found.start), range(found.stop, stop)]


def _phase_steps(phases: np.ndarray, layout: Layout) -> list[int | None]:
    """For each user, the first data symbol that may follow a step."""
    lag = max(_STEP_SAMPLES, layout.waveform.period_len)
    if len(phases) < 2 * lag:
        return [None] * phases.shape[1]
    moves = phases[lag::4] - phases[:-lag:4]
    moves = np.abs(moves - np.median(moves, axis=0))
    stepped = moves > np.maximum(_LEAST_STEP, _UNUSUAL_STEP * np.median(moves, axis=0))
    rows = (4 * stepped.argmax(axis=0)).tolist()
    return [
        layout.first_symbol_at(row) if has_step else None
        for row, has_step in zip(rows, stepped.any(axis=0), strict=True)
    ]


def _excess_variance(misfit: np.ndarray) -> float:
    """How much noisier the estimates are than they claim; 1 unless that is significant."""
    if not len(misfit):
        return 1.0
    factor = float(misfit.mean())
    return factor if factor > _VARIANCE_SLACK + 4 / math.sqrt(len(misfit)) else 1.0


def _weakened(llrs: np.ndarray, estimates: SymbolEstimates, factor: float, qam: Qam) -> np.ndarray:
    """One user's (B, log2 M) LLRs, had its noise been `factor` times as strong."""
    if factor == math.inf:
        return np.zeros_like(llrs)
    # An LLR at the limit may stand for a far larger one, which the estimate still shows.
    own = demap(estimates.mean, factor * estimates.variance, qam).llrs.reshape(llrs.shape)
    at_limit = np.abs(llrs) >= MAX_LLR
    return np.sign(llrs) * np.maximum(np.abs(llrs) / factor, np.abs(own) * at_limit)
