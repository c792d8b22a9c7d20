"""Have the users' phases turned away from those of the link, as frequency offsets make them?

The samples' likelihood cannot tell, since a turned Gaussian symbol is as likely as any other. Only
the constellation can. So short runs of symbols are estimated without it, and two hypotheses
are compared: an upright square QAM, and one that is turned by its own angle in each run. The QAM's
order, its scale and the noise are fitted under both, so no error in those passes for a turn.

It cannot see a phase that turns by about a right angle within a run, or stays turned by a multiple
of one. It is also silent where the constellation does not show, with under two antennas a user, and
where the payload favours some points, as plain text does.
"""

import functools
import math
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ..estimators.posterior import Problems, Solver
from ..formats.waveform import Waveform
from ..link.qam import qam_of
from ..link.realform import both_axes, to_complex
from ..link.state import LinkSegment, Model
from ..support import blas
from . import PhaseDrift

MISFIT = "the samples do not fit the link, so the results may be wrong"

_RUN_SYMBOLS, _MOST_RUN_SYMBOLS = 32, 256  # the fewest in a run, and the most that are judged
_RUNS_TOGETHER = 6  # in one judgement
_NARROWBAND_RUNS, _FEWEST_VECTORS = 4, 4096  # a narrowband call gets so many, if it is so long
_GOLDEN = 0.618  # steps in this ratio spread the runs over all parts of a frame
_WIDEST_GAP = 4093  # in runs; a prime, so as not to keep step with the frames
_FEWEST_SAMPLES = 8  # in one row: antennas times tones
_TOLERANCE = 0.1  # EP's
_ANGLES = np.radians(np.arange(-42, 46, 3))  # a square repeats after 90°
# By order, in degrees: a turn that does little harm. The last stands for all larger orders.
_HARMLESS = {4: 12, 16: 6, 64: 3, 256: 3}
_GAINS, _DEVIATIONS = np.linspace(0.94, 1.06, 5), np.geomspace(0.04, 0.5, 8)
_BINS, _BIN_WIDTH = 56, 0.04  # of |I| and |Q|, at unit power
_OUTLIERS = 1e-3  # the share of values that may fall in any bin
_ANGLE_NATS, _USER_NATS = 2.0, 2.0  # the price of choosing a run's angle, and of blaming a user
_SUSPICIOUS_NATS, _CLEAR_NATS = 8.0, 20.0  # evidence that is worth a check, and worth a warning
_FAINTEST_POWER = 0.3  # of an active user's estimates
_LOPSIDED = 7.0  # |Σxⁿ|² over Σ|x|²ⁿ, which is about 1 for random data


class _RunEstimates(NamedTuple):
    symbols: np.ndarray  # (B, K) estimates
    margin: np.ndarray  # (K,) radians by which a right link may seem to turn them


class _Rotations(NamedTuple):
    nats: float = 0.0  # the evidence for them, from all users
    user: int = 0  # with the most of it
    degrees: float = 0.0  # that user's largest


def _sparse_run_numbers() -> Iterator[int]:
    """Which runs of a stream to look at, so that a long one pays next to nothing."""
    run = 1
    while True:
        yield run
        run += min(math.ceil(run * _GOLDEN), _WIDEST_GAP)


class DriftWatch:
    """Looks at some of a stream's rows, which are its waveform's periods."""

    def __init__(self, solve: Solver, waveform: Waveform) -> None:
        self._solve = solve
        self._is_ofdm, self._tones = bool(waveform.grid), waveform.period_symbols
        self._run_rows = -(-_RUN_SYMBOLS // self._tones)
        self._starts: Iterator[int] = (run * self._run_rows for run in _sparse_run_numbers())
        self._rows_seen, self._next_start = 0.0, float(next(self._starts))
        self._held: list[tuple[np.ndarray, Model]] = []

    def expect(self, num_rows: int, estimates: np.ndarray | None) -> None:
        """For a stream that is one call, which may be one of many, and so must stay cheap.

        It looks at a few runs from all over it, unless a detector's own (rows·tones, K)
        `estimates` show no turn there, or a narrowband call is too short to bear the cost.
        """
        if self._is_ofdm:
            count = _RUNS_TOGETHER
        else:
            count = _NARROWBAND_RUNS if num_rows >= _FEWEST_VECTORS else 0
        last = max(num_rows - self._run_rows, 0) // self._run_rows
        starts = sorted(
            {round(last * (1 - i * _GOLDEN % 1)) * self._run_rows for i in range(count)}
        )
        if estimates is not None and len(estimates):
            size = min(self._run_rows * self._tones, _MOST_RUN_SYMBOLS)
            runs = [estimates[start * self._tones :][:size] for start in starts]
            no_margin = np.zeros(estimates.shape[1])
            if _rotations([_RunEstimates(run, no_margin) for run in runs]).nats < _SUSPICIOUS_NATS:
                starts = []
        self._starts = iter(starts)
        self._next_start = next(self._starts, math.inf)

    def take(self, rows: np.ndarray, links: Sequence[LinkSegment]) -> PhaseDrift | None:
        origin = self._rows_seen
        self._rows_seen += len(rows)
        if self._next_start >= self._rows_seen:
            return None
        for _, stop, model in links:
            while self._next_start - origin < stop:
                first = int(self._next_start - origin)
                # With fewer antennas, the ADCs' range or another user shapes the estimates.
                if model.num_antennas >= max(2 * model.num_users, _FEWEST_SAMPLES / self._tones):
                    run = rows[first : min(stop, first + self._run_rows)]
                    self._held.append((run.copy(), model))
                self._next_start = next(self._starts, math.inf)
                if len(self._held) == _RUNS_TOGETHER and (found := self.judge()):
                    return found
        return None

    def judge(self) -> PhaseDrift | None:
        """From the runs that are held."""
        held, self._held = self._held, []
        if not held:
            return None
        found = _rotations([self._estimated(*x) for x in held])
        if found.nats < _CLEAR_NATS:
            return None
        in_ofdm = " or a start that is off" if self._is_ofdm else ""
        return PhaseDrift(
            f"{MISFIT}: it seems that phases drift from those of csi, user {found.user}'s by "
            f"{found.degrees:.0f} degrees or more, as with frequency offsets{in_ofdm}; to follow "
            "them, use --sync (in Python, receive or uplink_receiver)",
            user=found.user,
            degrees=found.degrees,
        )

    def _estimated(self, rows: np.ndarray, model: Model) -> _RunEstimates:
        csi, users = model.taps if self._is_ofdm else model.csi, model.num_users
        problems = Problems(rows, csi, model.thresholds, model.total_noise_var, model.adc)
        found = self._solve(problems, _TOLERANCE)
        variance = both_axes(found.variance.mean(axis=0))
        shrinkage = np.maximum(1 - variance, 0.02)  # estimates shrink towards 0 by this factor
        symbols = to_complex(found.mean)[:_MOST_RUN_SYMBOLS] / shrinkage
        # Two parts of their error do not average out. One is the csi's own. The other is the
        # quantizer's, which repeats where few users or few antennas allow few patterns of samples.
        active = int(np.count_nonzero(np.mean(np.abs(symbols) ** 2, axis=0) > _FAINTEST_POWER))
        systematic = (1 - model.noise_var / model.total_noise_var) / users
        systematic += 0.25 ** max(active * self._tones - 1, 0) + 1 / (
            model.num_antennas * self._tones
        )
        leak = (variance / shrinkage) ** 2 / 4  # of another user's square, at any angle
        return _RunEstimates(symbols, 3 * np.sqrt(systematic * variance / shrinkage / 2) + leak)


@blas.single_threaded_blas()
def _rotations(runs: Sequence[_RunEstimates]) -> _Rotations:
    every = np.concatenate([run.symbols for run in runs])
    users = np.flatnonzero(_look_like_data(every))
    if not len(users):
        return _Rotations()
    rms = np.sqrt(np.mean(np.abs(every[:, users]) ** 2, axis=0))
    densities, harmless = _hypotheses()
    # Log-likelihoods, by angle, run, user and hypothesis.
    fits = np.stack([_histograms(run.symbols[:, users] / rms) for run in runs], axis=1) @ densities
    margin = np.array([run.margin[users] for run in runs])
    upright = np.abs(_ANGLES)[:, None, None, None] <= harmless + margin[..., None] + 1e-9
    unturned = fits.max(axis=0, where=upright, initial=-np.inf)
    turned = np.maximum(fits.max(axis=0) - _ANGLE_NATS, unturned).sum(axis=0)
    evidence = np.maximum(turned.max(axis=1) - unturned.sum(axis=0).max(axis=1) - _USER_NATS, 0)
    worst = evidence.argmax()
    angles = _ANGLES[fits[:, :, worst, turned[worst].argmax()].argmax(axis=0)]
    return _Rotations(float(evidence.sum()), int(users[worst]), math.degrees(np.abs(angles).max()))


def _look_like_data(symbols: np.ndarray) -> np.ndarray:
    """(K,) flags: not a silent user, nor one whose payload favours points and so seems turned."""
    energies = np.abs(symbols) ** 2
    balanced = [
        np.abs(np.sum(symbols**n, axis=0)) ** 2 < _LOPSIDED * np.sum(energies**n, axis=0)
        for n in (1, 2)
    ]
    return (energies.mean(axis=0) > _FAINTEST_POWER) & balanced[0] & balanced[1]


def _histograms(symbols: np.ndarray) -> np.ndarray:
    """(angles, K, bins): how often |I| and |Q| fall in each bin, once the angle is undone."""
    phasors = np.exp(-1j * _ANGLES).astype(np.complex64) / np.float32(_BIN_WIDTH)
    derotated = np.multiply.outer(phasors, np.ascontiguousarray(symbols.T, np.complex64))
    bins = np.minimum(np.abs(derotated.view(np.float32)), _BINS - 1).astype(np.intp)
    rows = bins.shape[0] * bins.shape[1]
    bins += _BINS * np.arange(rows).reshape(*bins.shape[:2], 1)
    counts = np.bincount(bins.ravel(), minlength=rows * _BINS)
    return counts.reshape(*bins.shape[:2], _BINS).astype(np.float32)


@functools.cache
def _hypotheses() -> tuple[np.ndarray, np.ndarray]:
    """For each order, gain and noise: ln of each bin's probability, and the harmless angle."""
    centres, columns, harmless = (np.arange(_BINS) + 0.5) * _BIN_WIDTH, [], []
    for order, degrees in _HARMLESS.items():
        for deviation in _DEVIATIONS:
            for gain in _GAINS * math.sqrt(1 - 2 * deviation**2):
                distances = (centres[:, None] - gain * qam_of(order).levels) / deviation
                density = np.exp(-(distances**2) / 2).sum(axis=1)
                columns.append(np.log(density / density.sum() + _OUTLIERS / _BINS))
                harmless.append(math.radians(degrees))
    return np.array(columns, np.float32).T.copy(), np.array(harmless)
