"""Do the samples fit the link that they are said to have come through?

Expectation propagation predicts each sample's sign from all the others, without a detector.
Under the right link, as many predictions are wrong as they themselves expect, and the symbols have
the power of a constellation's. Users in another order leave no trace in either, and nor does a
user's phase, which `drift` watches.
"""

import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..estimators.posterior import Problems
from ..estimators.tone_posterior import solver_for
from ..formats.waveform import Waveform
from ..link.probit import chance_of_error
from ..link.quantizer import signs_of
from ..link.realform import parts_of
from ..link.state import LinkSegment, Model
from . import Diagnostic, LinkMismatch, Report
from .drift import MISFIT, DriftWatch

# A spot check takes a few rows now and then, and some of their antennas. Only a suspicious one
# leads to a full check, of more rows and all antennas.
_SPOT_ANTENNAS, _SPOT_ANTENNAS_PER_USER = 32, 6
_SPOT_ROWS, _LONGEST_PAUSE, _FULL_ROWS = 16, 8192, 96
_SHORT_CALL = 64  # spot checks' worth of rows; a call that is no longer gets only one
_TOLERANCE = 0.1  # EP's
# Wrong predictions over those expected. Right links stay below 1.2, and N0 10 dB too low gives 2.
_SUSPICIOUS_RATIO, _WRONG_RATIO = 1.25, 1.6
# With zero thresholds a wrong link keeps that ratio, by shrinking the symbols into the noise.
_USUAL_POWERS, _POSSIBLE_POWERS = (0.6, 2.0), (0.3, 4.0)
_FEWEST_FOR_POWER = 32  # vectors; a few may all be inner points
# Another reading of the link is believed if it predicts better by this many nats, and this share.
_CLEAR_NATS, _CLEAR_SHARE = 40.0, 0.02


def _thinned(case: Problems) -> Problems:
    """With only the antennas that a spot check needs."""
    antennas, users = case.matrix.shape[-2:]
    # Each unit of noise power hides a misfit as much as another user would.
    wanted = max(_SPOT_ANTENNAS, _SPOT_ANTENNAS_PER_USER * (users + float(case.noise_var)))
    some = slice(None, None, max(1, round(antennas / wanted)))
    return case._replace(
        samples=case.samples[..., some],
        matrix=case.matrix[..., some, :],
        thresholds=case.thresholds[some],
    )


class _Misfit(NamedTuple):
    wrong: int  # predictions
    expected: float
    symbols: np.ndarray  # (B, 2K): their estimates
    power: float  # of the symbols
    margins: np.ndarray  # of the predictions, in standard deviations

    def exceeds(self, ratio: float, chance: float) -> bool:
        """Whether a Poisson count of `ratio` times the expected reaches `wrong` this seldom."""
        return self.wrong > 0 and special.pdtrc(self.wrong - 1, ratio * self.expected) < chance

    def has_usual_power(self) -> bool:
        return _USUAL_POWERS[0] < self.power < _USUAL_POWERS[1]

    def has_impossible_power(self) -> bool:
        """Silent users are possible, and so is data that repeats one vector."""
        if (
            len(self.symbols) < _FEWEST_FOR_POWER
            or _POSSIBLE_POWERS[0] < self.power < _POSSIBLE_POWERS[1]
        ):
            return False
        energies = np.mean(self.symbols**2, axis=0)
        repeats = self.symbols.var(axis=0).sum() < energies.sum() / 2
        return self.power > 1 or not (repeats or 2 * energies.max() > _USUAL_POWERS[0])

    def fits(self) -> bool:
        return not (self.exceeds(_WRONG_RATIO, 1e-6) or self.has_impossible_power())

    def cost(self) -> float:
        """−ln of the samples' predicted probability. No one comparator may outweigh the rest."""
        return float(-special.log_ndtr(np.maximum(self.margins, -4)).sum())


def _swapped(values: np.ndarray) -> np.ndarray:
    return 1j * values.conj()


def _transposed(csi: np.ndarray) -> np.ndarray:
    return csi.reshape(*csi.shape[:-2], csi.shape[-1], -1).swapaxes(-1, -2)


_MISTAKES: dict[str, Callable[[Problems], Problems]] = {
    "csi is conjugated": lambda x: x._replace(matrix=x.matrix.conj()),
    "the samples have I and Q swapped": lambda x: x._replace(samples=_swapped(x.samples)),
    "the samples are conjugated": lambda x: x._replace(samples=x.samples.conj()),
    "the thresholds have the wrong sign": lambda x: x._replace(thresholds=-x.thresholds),
    "the thresholds are conjugated": lambda x: x._replace(thresholds=x.thresholds.conj()),
    "the thresholds have I and Q swapped": lambda x: x._replace(thresholds=_swapped(x.thresholds)),
    "the thresholds were really zero": lambda x: x._replace(thresholds=0 * x.thresholds),
    "the samples' antennas are reversed": lambda x: x._replace(samples=x.samples[..., ::-1]),
    "csi's antennas are reversed": lambda x: x._replace(matrix=x.matrix[..., ::-1, :]),
    "csi is transposed": lambda x: x._replace(matrix=_transposed(x.matrix)),
}


class FitCheck:
    """Watches one stream of samples, and reports at most once. A row is a waveform's period."""

    def __init__(self, backend: str, waveform: Waveform, report: Report) -> None:
        self._waveform, self._report, tones = waveform, report, waveform.period_symbols
        self._solve = solver_for(waveform, backend)
        self._spot_rows = -(-_SPOT_ROWS // tones)
        self._further_rows = -(-_FULL_ROWS // tones) - self._spot_rows  # beyond the spot check
        self._rows_to_skip, self._pause = 0.0, float(self._spot_rows)
        self._cases: list[Problems] = []  # gathered for the next check, one for each frame
        self._wanted, self._suspicious = self._spot_rows, False
        self._drift: DriftWatch | None = DriftWatch(self._solve, waveform)

    def check_whole(
        self, samples: np.ndarray, links: Sequence[LinkSegment], estimates: np.ndarray | None = None
    ) -> None:
        """A whole stream at once. A detector's unsliced `estimates` of it spare some work."""
        rows = len(samples) // self._waveform.period_len
        # Doubled after the first check, so that the second is three quarters of the way through.
        self._pause = min(max(3 * rows // 8, _SHORT_CALL * self._spot_rows // 2), _LONGEST_PAUSE)
        if self._drift:
            self._drift.expect(rows, estimates)
        self.take(samples, links)
        self.finish()

    def take(self, samples: np.ndarray, links: Sequence[LinkSegment]) -> None:
        """The next (B, N) checked samples."""
        samples, period = self._waveform.by_period(samples), self._waveform.period_len
        links = [LinkSegment(start // period, stop // period, x) for start, stop, x in links]
        for start, stop, model in links:
            while self._rows_to_skip < stop - start:
                start += int(self._rows_to_skip)
                taken = samples[start : min(stop, start + self._wanted)]
                self._rows_to_skip, start = 0, start + len(taken)
                self._gather(taken, model)
            self._rows_to_skip -= stop - start
        if self._drift:
            self._report_once(self._drift.take(samples, links))

    def finish(self) -> None:
        """Judges whatever has been gathered."""
        if self._cases and (self._suspicious or not self._misfit(self._cases).fits()):
            self._judge()
        if self._drift:
            self._report_once(self._drift.judge())

    def check_fitted_noise(self, problems: Problems, noise_var: float) -> None:
        """A fitted N0 excuses a wrong link. Would another reading of it need far less noise?"""
        for share in (1 / 30, 1 / 3):  # less noise tells the readings apart better
            link = problems.matrix, problems.thresholds, share * noise_var, problems.adc
            cases = [Problems(problems.samples[:_FULL_ROWS], *link)]
            if causes := list(self._likely_mistakes(cases, self._misfit(cases).cost())):
                text = f"the results may be wrong: it seems that {', or '.join(causes)}"
                return self._report(LinkMismatch(text, causes=causes))

    def _gather(self, samples: np.ndarray, model: Model) -> None:
        csi = self._waveform.csi_of(model.taps)
        case = Problems(samples.copy(), csi, model.thresholds, model.total_noise_var, model.adc)
        self._cases.append(case)
        self._wanted -= len(samples)
        if self._wanted:
            return
        if not self._suspicious and self._looks_suspicious():
            self._suspicious, self._wanted = True, self._further_rows
        if not self._suspicious:
            # The first pauses are short, since a link often holds for the first frame alone.
            self._pause = max(self._pause, min(2 * self._pause, _LONGEST_PAUSE))
            self._start_pause()
        elif not self._wanted:
            self._judge()

    def _start_pause(self) -> None:
        self._cases, self._wanted, self._rows_to_skip = [], self._spot_rows, self._pause
        self._suspicious = False

    def _looks_suspicious(self) -> bool:
        found = self._misfit([_thinned(case) for case in self._cases])
        return found.exceeds(_SUSPICIOUS_RATIO, 0.2) or not found.has_usual_power()

    def _judge(self) -> None:
        diagnosis = self._diagnosis(self._cases)
        # Full checks are costly, and must stay rare.
        self._pause = 4 * max(self._pause, _SHORT_CALL * self._spot_rows)
        self._start_pause()
        self._report_once(diagnosis)

    def _report_once(self, diagnostic: Diagnostic | None) -> None:
        if diagnostic:
            self._pause, self._drift = math.inf, None
            self._start_pause()
            self._report(diagnostic)

    def _diagnosis(self, cases: list[Problems]) -> LinkMismatch | None:
        given = self._misfit(cases)
        if causes := list(self._likely_mistakes(cases, given.cost())):
            return LinkMismatch(f"{MISFIT}: it seems that {', or '.join(causes)}", causes=causes)
        if given.fits():
            return None
        if decibels := self._missing_noise(cases):
            return LinkMismatch(
                f"{MISFIT}: it seems that noise_var (N0) is too low by about {decibels} dB, unless "
                "a user is missing, or csi or thresholds are inexact or in another unit",
                missing_noise_db=decibels,
            )
        in_ofdm = "; and check the grid, and that r begins with a prefix"
        return LinkMismatch(
            f"{MISFIT}: {given.wrong:,} comparators disagree with the rest where "
            f"{given.expected:,.0f} should, and the symbols have power {given.power:.2g}; check "
            "that csi and thresholds are those of these very samples, and share one amplitude "
            f"unit with noise_var{in_ofdm if self._waveform.grid else ''}",
            wrong=given.wrong,
            expected=given.expected,
        )

    def _likely_mistakes(self, cases: list[Problems], cost: float) -> Iterator[str]:
        """Several, where they cannot be told apart, as with zero thresholds."""
        trials = {
            cause: self._misfit([undo(case) for case in cases]) for cause, undo in _MISTAKES.items()
        }
        costs = {k: v.cost() for k, v in trials.items() if v.fits() and v.has_usual_power()}
        least = min(costs.values(), default=math.inf)
        if least < cost * (1 - _CLEAR_SHARE) - _CLEAR_NATS:
            yield from (cause for cause in costs if costs[cause] < least * (1 + _CLEAR_SHARE / 2))

    def _missing_noise(self, cases: list[Problems]) -> int:
        """In dB, or 0. Enough noise would excuse anything, so the symbols must still stand out."""
        for decibels in range(5, 150, 5):
            factor = 10 ** (decibels / 10)
            found = self._misfit([x._replace(noise_var=x.noise_var * factor) for x in cases])
            if found.has_usual_power() and not found.exceeds(_SUSPICIOUS_RATIO, 0.2):
                return decibels if 2 * np.mean(found.symbols**2) > 0.5 else 0
        return 0

    def _misfit(self, cases: Sequence[Problems]) -> _Misfit:
        margins, symbols, uncertainty = [], [], 0.0
        for case in cases:
            samples = np.ascontiguousarray(case.samples)
            found = self._solve(case._replace(samples=samples), _TOLERANCE)
            deviation = np.sqrt(found.predicted_variance.ravel() + np.float32(case.noise_var / 2))
            predicted = parts_of(found.predicted).ravel()
            margins.append(signs_of(samples).view(np.float32).ravel() * predicted / deviation)
            symbols.append(found.mean)
            uncertainty += found.variance.sum()
        u, x = np.concatenate(margins), np.concatenate(symbols)
        # An estimate's power is the symbol's less its posterior variance. Where that is nearly all
        # of it, the 0.02 on both sides pulls the ratio to 1.
        power = (2 * np.vdot(x, x) / x.size + 0.02) / (1.02 - 2 * uncertainty / x.size)
        return _Misfit(int(np.count_nonzero(u < 0)), chance_of_error(u).sum(), x, power, u)
