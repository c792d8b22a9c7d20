"""Do the samples fit the link that they are said to have come through?

Expectation propagation predicts each sample's sign from all the others, without a detector.
Under the right link, as many predictions are wrong as they themselves expect, and the symbols have
the power of a constellation's. Users in another order leave no trace in either, and nor does a
user's phase, which `drift` watches.
"""

import functools
import math
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import special

from ..link.adc import Adc
from ..link.ofdm import Ofdm, without_prefixes
from ..link.quantizer import signs_of
from ..link.realform import parts_of
from ..link.state import Model, Span
from .drift import DriftWatch
from .posterior import Problems, quiet_solver
from .tone_posterior import solve_tones

# A glance takes one tile of vectors in so many, and some of their antennas. Only a doubtful one
# leads to a closer look.
_GLANCE_ANTENNAS, _GLANCE_ANTENNAS_PER_USER = 32, 6
_GLANCE_ROWS, _ROWS_BETWEEN_GLANCES, _CLOSER_ROWS = 16, 8192, 96
_SHORT_CALL = 64  # glances' worth of rows; a call that is no longer gets one glance
_TOLERANCE = 0.1
LIN_SLOPE, LIN_SQUARE = 0.717, 0.416  # of `chance_of_error`
# Wrong predictions over those expected. Right links stay below 1.2, and N0 10 dB too low gives 2.
_DOUBTFUL_RATIO, _WRONG_RATIO = 1.25, 1.6
# With zero thresholds a wrong link keeps that ratio, by shrinking the symbols into the noise.
_DOUBTFUL_POWERS, _WRONG_POWERS = (0.6, 2.0), (0.3, 4.0)
_FEWEST_FOR_POWER = 32  # vectors; a few may all be inner points
# Another reading of the link is believed if it predicts better by this many nats, and this share.
_CLEAR_NATS, _CLEAR_SHARE = 40.0, 0.02


class _Case(NamedTuple):
    """Some vectors or OFDM symbols of one frame, and their link."""

    samples: np.ndarray
    csi: np.ndarray
    thresholds: np.ndarray
    noise_var: float
    adc: Adc

    def thinned(self) -> "_Case":
        antennas, users = self.csi.shape[-2:]
        # Each unit of noise power hides a misfit as much as another user would.
        wanted = max(_GLANCE_ANTENNAS, _GLANCE_ANTENNAS_PER_USER * (users + self.noise_var))
        some = slice(None, None, max(1, round(antennas / wanted)))
        return _Case(
            self.samples[..., some], self.csi[..., some, :], self.thresholds[some], *self[3:]
        )


class _Evidence(NamedTuple):
    wrong: int  # predictions
    expected: float
    symbols: np.ndarray  # (B, 2K): their estimates
    power: float  # of the symbols
    margins: np.ndarray  # of the predictions, in standard deviations

    def exceeds(self, ratio: float, chance: float) -> bool:
        return self.wrong > 0 and special.pdtrc(self.wrong - 1, ratio * self.expected) < chance

    def has_usual_power(self) -> bool:
        return _DOUBTFUL_POWERS[0] < self.power < _DOUBTFUL_POWERS[1]

    def has_impossible_power(self) -> bool:
        """Silent users are possible, and so is data that repeats one vector."""
        if (
            len(self.symbols) < _FEWEST_FOR_POWER
            or _WRONG_POWERS[0] < self.power < _WRONG_POWERS[1]
        ):
            return False
        energies = np.mean(self.symbols**2, axis=0)
        repeats = self.symbols.var(axis=0).sum() < energies.sum() / 2
        return self.power > 1 or not (repeats or 2 * energies.max() > _DOUBTFUL_POWERS[0])

    def fits(self) -> bool:
        return not (self.exceeds(_WRONG_RATIO, 1e-6) or self.has_impossible_power())

    def cost(self) -> float:
        """−ln of the samples' predicted probability. No one comparator may outweigh the rest."""
        return float(-special.log_ndtr(np.maximum(self.margins, -4)).sum())


def _swapped(values: np.ndarray) -> np.ndarray:
    return 1j * values.conj()


def _transposed(csi: np.ndarray) -> np.ndarray:
    return csi.reshape(*csi.shape[:-2], csi.shape[-1], -1).swapaxes(-1, -2)


_MISTAKES: dict[str, Callable[[_Case], _Case]] = {
    "csi is conjugated": lambda x: x._replace(csi=x.csi.conj()),
    "the samples have I and Q swapped": lambda x: x._replace(samples=_swapped(x.samples)),
    "the samples are conjugated": lambda x: x._replace(samples=x.samples.conj()),
    "the thresholds have the wrong sign": lambda x: x._replace(thresholds=-x.thresholds),
    "the thresholds are conjugated": lambda x: x._replace(thresholds=x.thresholds.conj()),
    "the thresholds have I and Q swapped": lambda x: x._replace(thresholds=_swapped(x.thresholds)),
    "the thresholds were really zero": lambda x: x._replace(thresholds=0 * x.thresholds),
    "the samples' antennas are reversed": lambda x: x._replace(samples=x.samples[..., ::-1]),
    "csi's antennas are reversed": lambda x: x._replace(csi=x.csi[..., ::-1, :]),
    "csi is transposed": lambda x: x._replace(csi=_transposed(x.csi)),
}


class FitCheck:
    """Watches one stream of samples, and complains at most once.

    With `ofdm`, spans are whole OFDM symbols, and each symbol counts as one row.
    """

    def __init__(self, backend: str, ofdm: Ofdm | None = None) -> None:
        self._grid, tones = ofdm, len(ofdm.carriers) if ofdm else 1
        self._solve = functools.partial(solve_tones, ofdm) if ofdm else quiet_solver(backend)
        self._glance = -(-_GLANCE_ROWS // tones)
        self._closer = -(-_CLOSER_ROWS // tones) - self._glance  # the further rows
        self._rows_to_skip, self._pause = 0.0, float(self._glance)
        self._cases: list[_Case] = []  # gathered for the next glance, or for a closer look
        self._wanted, self._doubting = self._glance, False
        self._drift: DriftWatch | None = DriftWatch(self._solve, tones if ofdm else None)

    def complaint_of_call(
        self, samples: np.ndarray, spans: Sequence[Span], estimates: np.ndarray | None = None
    ) -> str | None:
        """Of a whole stream at once. A detector's unsliced `estimates` of it spare some work."""
        rows = len(samples) // (self._grid.symbol_len if self._grid else 1)
        # Doubled after the first glance, so that the second is three quarters of the way through.
        self._pause = min(
            max(3 * rows // 8, _SHORT_CALL * self._glance // 2), _ROWS_BETWEEN_GLANCES
        )
        if self._drift:
            self._drift.expect(rows, estimates)
        return self.complaint(samples, spans) or self.last_complaint()

    def complaint(self, samples: np.ndarray, spans: Sequence[Span]) -> str | None:
        """Takes the next (B, N) checked samples. The text says what is likely to be wrong."""
        if self._grid:
            samples, stride = without_prefixes(self._grid, samples), self._grid.symbol_len
            spans = [Span(start // stride, stop // stride, model) for start, stop, model in spans]
        for start, stop, model in spans:
            while self._rows_to_skip < stop - start:
                start += int(self._rows_to_skip)
                taken = samples[start : min(stop, start + self._wanted)]
                self._rows_to_skip, start = 0, start + len(taken)
                if text := self._take(taken, model):
                    return text
            self._rows_to_skip -= stop - start
        return self._complain(self._drift.complaint(samples, spans) if self._drift else None)

    def last_complaint(self) -> str | None:
        """At the stream's end, from whatever has been gathered."""
        doubtful = self._cases and (self._doubting or not self._evidence(self._cases).fits())
        if doubtful and (text := self._verdict()):
            return text
        return self._complain(self._drift.last_complaint() if self._drift else None)

    def hidden_mistake(self, problems: Problems, noise_var: float) -> str | None:
        """A fitted N0 excuses a wrong link. Would another reading of it need far less noise?"""
        for share in (1 / 30, 1 / 3):  # less noise tells the readings apart better
            link = problems.matrix, problems.thresholds, share * noise_var, problems.adc
            cases = [_Case(problems.samples[:_CLOSER_ROWS], *link)]
            if causes := list(self._likely_mistakes(cases, self._evidence(cases).cost())):
                return f"the results may be wrong: it seems that {', or '.join(causes)}"
        return None

    def _take(self, samples: np.ndarray, model: Model) -> str | None:
        csi = model.taps if self._grid else model.csi
        case = _Case(samples.copy(), csi, model.thresholds, model.total_noise_var, model.adc)
        self._cases.append(case)
        self._wanted -= len(samples)
        if self._wanted:
            return None
        if self._doubting:
            return self._verdict()
        if not self._is_doubtful():
            # The first pauses are short, since a link often holds for the first frame alone.
            self._pause = max(self._pause, min(2 * self._pause, _ROWS_BETWEEN_GLANCES))
            self._rest()
            return None
        self._doubting, self._wanted = True, self._closer
        return None if self._wanted else self._verdict()

    def _rest(self) -> None:
        self._cases, self._wanted, self._rows_to_skip = [], self._glance, self._pause
        self._doubting = False

    def _is_doubtful(self) -> bool:
        found = self._evidence([case.thinned() for case in self._cases])
        return found.exceeds(_DOUBTFUL_RATIO, 0.2) or not found.has_usual_power()

    def _verdict(self) -> str | None:
        text = self._diagnosis(self._cases)
        # Closer looks must stay rare.
        self._pause = 4 * max(self._pause, _SHORT_CALL * self._glance)
        self._rest()
        return self._complain(text)

    def _complain(self, text: str | None) -> str | None:
        if text:
            self._pause, self._drift = math.inf, None
            self._rest()
        return text and f"the samples do not fit the link, so the results may be wrong: {text}"

    def _diagnosis(self, cases: list[_Case]) -> str | None:
        given = self._evidence(cases)
        if causes := list(self._likely_mistakes(cases, given.cost())):
            return f"it seems that {', or '.join(causes)}"
        if given.fits():
            return None
        if decibels := self._missing_noise(cases):
            return (
                f"it seems that noise_var (N0) is too low by about {decibels} dB, unless a user "
                "is missing, or csi or thresholds are inexact or in another unit"
            )
        return (
            f"{given.wrong:,} comparators disagree with the rest where {given.expected:,.0f} "
            f"should, and the symbols have power {given.power:.2g}; check that csi and thresholds "
            "are those of these very samples, and share one amplitude unit with noise_var"
            + ("; and check the grid, and that r begins with a prefix" if self._grid else "")
        )

    def _likely_mistakes(self, cases: list[_Case], cost: float) -> Iterator[str]:
        """Several, where they cannot be told apart, as with zero thresholds."""
        trials = {
            cause: self._evidence([undo(case) for case in cases])
            for cause, undo in _MISTAKES.items()
        }
        costs = {k: v.cost() for k, v in trials.items() if v.fits() and v.has_usual_power()}
        least = min(costs.values(), default=math.inf)
        if least < cost * (1 - _CLEAR_SHARE) - _CLEAR_NATS:
            yield from (cause for cause in costs if costs[cause] < least * (1 + _CLEAR_SHARE / 2))

    def _missing_noise(self, cases: list[_Case]) -> int:
        """In dB, or 0. Enough noise would excuse anything, so the symbols must still stand out."""
        for decibels in range(5, 150, 5):
            factor = 10 ** (decibels / 10)
            found = self._evidence([x._replace(noise_var=x.noise_var * factor) for x in cases])
            if found.has_usual_power() and not found.exceeds(_DOUBTFUL_RATIO, 0.2):
                return decibels if 2 * np.mean(found.symbols**2) > 0.5 else 0
        return 0

    def _evidence(self, cases: Sequence[_Case]) -> _Evidence:
        margins, symbols, uncertainty = [], [], 0.0
        for case in cases:
            samples = np.ascontiguousarray(case.samples)
            found = self._solve(Problems(samples, *case[1:]), _TOLERANCE)
            deviation = np.sqrt(found.predicted_variance.ravel() + np.float32(case.noise_var / 2))
            predicted = parts_of(found.predicted).ravel()
            margins.append(signs_of(samples).view(np.float32).ravel() * predicted / deviation)
            symbols.append(found.mean)
            uncertainty += found.variance.sum()
        u, x = np.concatenate(margins), np.concatenate(symbols)
        # Estimates have the symbols' power less their own uncertainty, which can be nearly all.
        power = (2 * np.vdot(x, x) / x.size + 0.02) / (1.02 - 2 * uncertainty / x.size)
        return _Evidence(int(np.count_nonzero(u < 0)), chance_of_error(u).sum(), x, power, u)


def chance_of_error(margins: np.ndarray) -> np.ndarray:
    """Φ(−|u|), within 0.007, by Lin's approximation: several times as fast as SciPy's."""
    u = np.minimum(np.abs(margins), 10)
    return 0.5 * np.exp(u * (-LIN_SLOPE - LIN_SQUARE * u))
