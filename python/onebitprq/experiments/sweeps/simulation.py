"""Simulates some frames of one point, as the flowgraph would: the work that a worker is sent."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import blas
from ..._version import __version__
from ...analysis.errors import wrong_bits
from ...checks import InputError
from ...detectors.genie import genie_estimates
from ...detectors.ml_bound import excusing_search_errors
from ...estimators.channel import ChannelEstimator
from ...link.frames import Frame, uplink_kernel
from ...link.ofdm import demodulated, frequency_response
from ...link.quantizer import comparator_kernel
from ...link.state import LinkState, Model, Span
from ...receiver.detector import SYMBOLS_TOGETHER, Detection, Detector
from ...receiver.reestimation import reestimated, reestimation_rows
from .points import Point, deciding_detector
from .scenario import GENIE, ML_BOUND
from .sync_simulation import SyncSimulation
from .tally import FrameCounts

_BATCH_SAMPLES = 2**18


class _Piece(NamedTuple):
    """Data rows of one frame."""

    frame: int  # counted from the first that is simulated
    samples: np.ndarray
    sent: np.ndarray  # in OFDM, the waveform
    models: dict[str, Model]  # by detector: estimating again gives each its own


class Simulation:
    """Constructing it checks the point and compiles its kernels."""

    def __init__(self, point: Point, detectors: Sequence[str]) -> None:
        self._uplink, self._plan = uplink, plan = point.uplink(), point.threshold_plan()
        self._names, self._reestimations = detectors, point.settings["reestimate"]
        options = point.settings["options"]
        system = (uplink.num_antennas, uplink.num_users, uplink.order, options, uplink.ofdm)
        self._detectors = {x: Detector.named(x, *system) for x in map(deciding_detector, detectors)}
        self._adc = plan.adc_at(uplink.noise_var, uplink.channel_power)
        for detector in self._detectors.values():
            detector.check_adc_bits(plan.adc_bits)
            detector.check_threshold_variance(plan.variance_at(uplink.noise_var))
        backend = options.get("backend", "auto")
        self._estimator = (
            ChannelEstimator(uplink.channel_power, backend, uplink.ofdm)
            if uplink.num_pilots
            else None
        )
        stride = SYMBOLS_TOGETHER * uplink.ofdm.symbol_len if uplink.ofdm else 1
        self._batch_rows = max(1, _BATCH_SAMPLES // (stride * uplink.num_antennas)) * stride
        uplink_kernel(backend)
        comparator_kernel(backend)

    def run(self, frames: range) -> dict[str, FrameCounts]:
        counts = {x: FrameCounts.zeros(len(frames), self._uplink.num_users) for x in self._names}
        batch, rows = [], 0
        for number, index in enumerate(frames):
            for piece in self._pieces(number, Frame(self._uplink, index), counts):
                batch.append(piece)
                rows += len(piece.samples)
                if rows >= self._batch_rows:
                    self._detect(batch, counts)
                    batch, rows = [], 0
        if batch:
            self._detect(batch, counts)
        return counts

    def _pieces(
        self, number: int, frame: Frame, counts: dict[str, FrameCounts]
    ) -> Iterator[_Piece]:
        uplink, pilots = self._uplink, self._uplink.num_pilots
        tau = self._plan.draw(frame.index, uplink.noise_var)
        true_tau = self._plan.with_errors(tau)
        first_rows = reestimation_rows(uplink.ofdm) if self._reestimations else self._batch_rows
        samples, sent = frame.draw_samples(
            frame.next_rows(pilots + first_rows), true_tau, self._adc
        )
        models = self._models(frame, tau, samples)
        if pilots:
            truth = self._as_heard(frame.csi)
            for name, table in counts.items():
                error = self._as_heard(models[deciding_detector(name)].link.csi) - truth
                table.csi_energy[number] = np.vdot(truth, truth).real
                table.csi_error_energy[number] = np.vdot(error, error).real
        yield _Piece(number, samples[pilots:], sent[pilots:], models)
        while not frame.in_gap:
            rows = frame.next_rows(self._batch_rows)
            yield _Piece(number, *frame.draw_samples(rows, true_tau, self._adc), models)

    def _as_heard(self, csi: np.ndarray) -> np.ndarray:
        """In OFDM, on the data's tones: on empty ones a channel is unknown, and harmless."""
        grid = self._uplink.ofdm
        return frequency_response(grid, csi)[list(grid.carriers)] if grid else csi

    def _models(self, frame: Frame, tau: np.ndarray, samples: np.ndarray) -> dict[str, Model]:
        uplink, estimator = self._uplink, self._estimator
        if estimator is None:
            link = LinkState(
                frame.csi, tau, uplink.noise_var, uplink.csi_error_var, **self._adc.settings
            )
            return dict.fromkeys(self._detectors, Model(link))
        pilots = uplink.pilots
        link = estimator.estimate(samples[: len(pilots)], pilots, tau, uplink.noise_var, self._adc)
        return {
            name: Model(
                reestimated(link, samples, pilots, estimator, detector, self._reestimations)
            )
            for name, detector in self._detectors.items()
        }

    def _detect(self, batch: list[_Piece], counts: dict[str, FrameCounts]) -> None:
        samples = np.concatenate([piece.samples for piece in batch])
        qam, grid = self._uplink.qam, self._uplink.ofdm
        sent = np.concatenate([piece.sent for piece in batch])
        sent = qam.nearest(demodulated(grid, sent)) if grid else sent
        edges = [0, *itertools.accumulate(len(piece.samples) for piece in batch)]
        frames = [piece.frame for piece in batch]
        found: dict[str, Detection] = {}
        for name, table in counts.items():
            source = deciding_detector(name)
            spans = [Span(edges[i], edges[i + 1], x.models[source]) for i, x in enumerate(batch)]
            detector, work = self._detectors[source], []
            if grid and name == GENIE:
                decided = qam.nearest(genie_estimates(samples, spans, sent, grid))
            else:
                if source not in found:
                    found[source] = detector.run(samples, spans)
                result = found[source]
                decided = result.symbols
                work = [
                    (table.iterations, result.iterations),
                    (table.list_sizes, result.list_sizes),
                ]
            if name == ML_BOUND:
                decided = excusing_search_errors(samples, spans, decided, qam.nearest(sent))
            wrong, firsts = wrong_bits(qam, decided, sent), [*map(detector.vectors_in, edges[:-1])]
            for total, rows in ((table.bit_errors, wrong), (table.symbol_errors, wrong > 0), *work):
                np.add.at(total, frames, np.add.reduceat(rows, firsts, dtype=np.int64))


def simulation_of(point: Point, detectors: Sequence[str]) -> Simulation | SyncSimulation:
    return SyncSimulation(point) if point.settings["sync"] else Simulation(point, detectors)


@blas.single_threaded_blas()
def simulate(
    point: Point, detectors: Sequence[str], frames: range, version: str
) -> tuple[dict[str, FrameCounts], float]:
    """Each detector's counts, and the seconds that they took."""
    if version != __version__:
        raise InputError(
            f"a worker has gr-onebitprq {__version__} and the sweep {version}; install the same"
        )
    simulation = simulation_of(point, detectors)
    began = time.perf_counter()
    counts = simulation.run(frames)  # under plain names, or a user's function would travel back
    return {str(name): each for name, each in counts.items()}, time.perf_counter() - began
