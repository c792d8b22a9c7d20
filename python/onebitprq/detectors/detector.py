"""Runs a detector's stages over a batch of frames, on one thread or several."""

import itertools
import math
import weakref
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..formats.waveform import SYMBOL_RATE, Waveform
from ..link.qam import bits_to_symbols, qam_of
from ..link.realform import to_complex, to_real
from ..link.state import LinkSegment, Model, segments_within
from ..support import checks, threads
from ..support.checks import InputError, ItemError
from . import backends, probing
from .answer import Answer, axis_by_axis, user_by_user
from .own import DetectorFunction, OwnDetector
from .steps.constellation import demapper
from .steps.options import Options
from .table import Stage, check_ofdm, detector_name, most_prior, stages_of

PERIODS_TOGETHER = 16  # one in each SIMD lane, so a kernel takes no less time for fewer


@dataclass
class Detection:
    symbols: np.ndarray  # (B, K): constellation points, or estimates if unsliced
    iterations: np.ndarray  # (B,): 0 for a detector that does not iterate
    list_sizes: np.ndarray  # (B,): of the list ranked last; 0 if there is none
    llrs: np.ndarray | None  # (B, K·log2 M)


class Detector:
    """A detector for one system size, checked and compiled on construction.

    It takes whole periods of its waveform, and gives a row for each data symbol.
    """

    def __init__(
        self,
        name: str,
        stages: tuple[Stage | None, Stage | None],
        num_antennas: int,
        num_users: int,
        order: int,
        options: Mapping[str, Any],
        waveform: Waveform = SYMBOL_RATE,
    ) -> None:
        self.name, self.qam, self.options = name, qam_of(order), Options.checked(options)
        self.num_antennas, self.num_users = checks.antennas(num_antennas), checks.users(num_users)
        self._stages, self._given_options = stages, dict(options)
        present = [stage for stage in stages if stage]
        self.waveform, sizes = waveform, (self.num_antennas, self.num_users)
        if waveform.grid:
            check_ofdm(name, *sizes, waveform.grid)
        else:
            for check in filter(None, (stage.check for stage in present)):
                check(*sizes, self.qam, self.options)
        self._zero_thresholds_only = any(stage.zero_thresholds_only for stage in present)
        self._boxed = any(stage.boxed for stage in present)
        self._one_bit_only = any(stage.one_bit_only for stage in present)
        self._estimate, self._decide = (
            backends.runner(stage, self.options.backend, waveform.grid) if stage else None
            for stage in stages
        )
        self._most_prior = most_prior(name)
        self._calibrations = weakref.WeakKeyDictionary[Model, probing.Calibration]()
        self._check_samples = backends.sample_check(present, self.options.backend)

    @classmethod
    def named(
        cls,
        name: str | DetectorFunction,
        num_antennas: int,
        num_users: int,
        order: int,
        options: Mapping[str, Any],
        waveform: Waveform = SYMBOL_RATE,
    ) -> "Detector":
        name = detector_name(name)
        return cls(name, stages_of(name), num_antennas, num_users, order, options, waveform)

    def changed(self, name: str | DetectorFunction | None = None, **options: Any) -> "Detector":
        """Another detector, or other options, for the same system. Itself if nothing differs."""
        name = self.name if name is None else detector_name(name)
        merged = self._given_options | options
        same = name == self.name and _function_of(name) is _function_of(self.name)
        if same and Options.checked(merged) == self.options:
            return self
        stages = self._stages if same else stages_of(name)
        system = self.num_antennas, self.num_users, self.qam.order
        return Detector(name, stages, *system, merged, self.waveform)

    @property
    def takes_priors(self) -> bool:
        return self._most_prior > 0

    def check(self, model: Model, own: bool = False) -> None:
        """With `own`, a subclass's code takes this detector's place, and is free of its limits."""
        self.waveform.check_csi(model.csi_shape, self.name)
        if not own:
            self.check_threshold_variance(model.threshold_var)
            self.check_adc_bits(model.adc.bits)

    def check_adc_bits(self, bits: float) -> None:
        if self._one_bit_only and bits != 1:
            raise InputError(
                f"{self.name} is defined for one-bit samples only, and adc_bits is {bits}; "
                "use a detector such as near-ml or bzf"
            )

    def check_threshold_variance(self, variance: float) -> None:
        if self._zero_thresholds_only and variance > 0:
            raise InputError(
                f"{self.name} is defined for zero thresholds only, and these have variance "
                f"{variance:.3g}; use the quantizer ztq, or a detector such as bnd+ncd or near-ml"
            )

    def run(
        self,
        samples: np.ndarray,
        links: Sequence[LinkSegment],
        *,
        estimates: np.ndarray | None = None,
        sliced: bool = True,
        soft: bool = False,
        prior: np.ndarray | None = None,
    ) -> Detection:
        """Checks and detects (B, N) complex64 samples. `links` cover their rows in order.

        With a `prior` of the LLRs' shape, for a detector that takes one, the LLRs are extrinsic.
        """
        prior = None if prior is None else np.clip(prior, -self._most_prior, self._most_prior)
        rows, count = self.waveform.symbols_in(len(samples)), self.options.num_threads
        result = Detection(
            np.empty((rows, self.num_users), np.complex128),
            np.zeros(rows, np.int64),
            np.zeros(rows, np.int64),
            np.empty((rows, self.num_users * self.qam.bits_per_symbol)) if soft else None,
        )

        if isinstance(self.name, OwnDetector):
            self._fill_by_own(self.name, result, samples, links, sliced, prior)
            return result

        def fill(piece: slice) -> None:
            self._fill(result, piece, samples, links, estimates, sliced, prior)

        threads.fill_all(fill, self._pieces(len(samples), links), count)
        return result

    def slice_in_place(self, estimates: np.ndarray) -> None:
        """Makes decisions of the symbols that `run` gave without `sliced`."""
        parts, count = estimates.view(float), self.options.num_threads

        def fill(piece: slice) -> None:
            parts[piece] = self.qam.slice(parts[piece])

        threads.fill_all(fill, threads.cut(len(parts), self.num_antennas, count), count)

    def _rows_of(self, piece: slice) -> slice:
        return slice(self.waveform.symbols_in(piece.start), self.waveform.symbols_in(piece.stop))

    def _pieces(self, length: int, links: Sequence[LinkSegment]) -> Iterator[slice]:
        pieces = threads.cut(length, self.num_antennas, self.options.num_threads)
        if self.waveform.period_len == 1:
            return pieces
        step, edges = PERIODS_TOGETHER * self.waveform.period_len, []
        for start, stop, _ in segments_within(links, 0, length):
            self.waveform.symbols_in(stop - start)  # refuses a part of a symbol
            edges += [*range(start + step, stop, step), stop]
        return threads.snapped(pieces, edges)

    def _fill(
        self,
        result: Detection,
        piece: slice,
        samples: np.ndarray,
        links: Sequence[LinkSegment],
        estimates: np.ndarray | None,
        sliced: bool,
        prior: np.ndarray | None,
    ) -> None:
        own_links = list(segments_within(links, piece.start, piece.stop))
        for bits, group in itertools.groupby(own_links, lambda link: link.model.adc.bits):
            alike = list(group)  # checked here, so that the threads share the work
            first, stop = piece.start + alike[0].start, piece.start + alike[-1].stop
            self._check_samples(samples[first:stop], first, bits)
        problem, rows = (samples[piece], own_links, self.qam, self.options), self._rows_of(piece)
        arguments: dict[str, Any] = {"sliced": sliced} if self.waveform.grid else {}
        if estimates is not None:
            arguments["estimate"] = to_real(estimates[piece])
        if self._estimate:
            answer = self._estimate(*problem)
            self._check_finite(answer.x, piece.start)
            arguments["estimate"] = answer.x
            _record(result, rows, answer)
        if result.llrs is not None and self.takes_priors:
            arguments["soft"] = True
        if prior is not None:
            arguments["prior"] = axis_by_axis(prior[rows], self.num_users)
        if self._decide:
            answer = self._decide(*problem, **arguments)
            self._check_finite(answer.x, piece.start)
            _record(result, rows, answer)
        if result.llrs is not None and not self.takes_priors:
            self._probed_llrs(result.llrs[rows], own_links, arguments["estimate"], answer.x)
        x = self.qam.slice(answer.x) if sliced and not self._decide else answer.x
        to_complex(x, result.symbols[rows])

    def _fill_by_own(
        self,
        detector: OwnDetector,
        result: Detection,
        samples: np.ndarray,
        links: Sequence[LinkSegment],
        sliced: bool,
        prior: np.ndarray | None,
    ) -> None:
        """A user's function gets whole frames, and no threads that it may not expect."""
        for start, stop, model in segments_within(links, 0, len(samples)):
            self._check_samples(samples[start:stop], start, model.adc.bits)
            frame = samples[start:stop], model.link, self.qam.order, self.waveform
            rows = self._rows_of(slice(start, stop))
            if result.llrs is None:
                found = detector.estimates(*frame)
            else:
                result.llrs[rows] = detector.llrs(*frame, None if prior is None else prior[rows])
                found = bits_to_symbols(result.llrs[rows] > 0, self.qam.order)
            result.symbols[rows] = self.qam.nearest(found) if sliced else found

    def _probed_llrs(
        self, out: np.ndarray, links: list[LinkSegment], estimates: np.ndarray, decided: np.ndarray
    ) -> None:
        for start, stop, model in links:
            rows = self._rows_of(slice(start, stop))
            overruling = decided[rows] if self._decide else None
            cavities = self._calibration(model).cavities(estimates[rows], overruling, self.qam)
            out[rows] = user_by_user(demapper(self.options.backend)(*cavities, self.qam, None).llrs)

    def _calibration(self, model: Model) -> probing.Calibration:
        def estimate(probes: np.ndarray) -> np.ndarray:
            assert self._estimate
            link = [LinkSegment(0, len(probes), model)]
            return self._estimate(probes, link, self.qam, self.options).x

        if model not in self._calibrations:
            self._calibrations[model] = probing.calibration(
                estimate, model, self.qam, self.waveform, self._boxed
            )
        return self._calibrations[model]

    def _check_finite(self, estimates: np.ndarray, first_row: int) -> None:
        if not math.isfinite(estimates.sum()):
            row = int(np.argmin(np.isfinite(estimates).all(axis=1)))
            row = row // self.waveform.period_symbols * self.waveform.period_len
            raise ItemError(
                first_row + row,
                f"{self.name} diverged; check that csi, thresholds and noise_var share one "
                "amplitude unit, and return any options to their defaults",
            )


def _function_of(name: str) -> DetectorFunction | None:
    return name.function if isinstance(name, OwnDetector) else None


def _record(result: Detection, rows: slice, answer: Answer) -> None:
    if answer.iterations is not None:
        result.iterations[rows] = answer.iterations
    if answer.list_sizes is not None:
        result.list_sizes[rows] = answer.list_sizes
    if result.llrs is not None and answer.llrs is not None:
        result.llrs[rows] = user_by_user(answer.llrs)
