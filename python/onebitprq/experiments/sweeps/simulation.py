"""Simulates some frames of one point, as the flowgraph would: the work that a worker is sent."""

import itertools
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ... import blas, limits
from ..._version import __version__
from ...analysis.errors import wrong_bits
from ...checks import InputError
from ...detectors.ml_bound import excusing_search_errors
from ...estimators.channel import ChannelEstimator
from ...link.frames import Frame, uplink_kernel
from ...link.quantizer import comparator_kernel
from ...link.state import LinkState, Model, Span
from ...receiver.detector import Detection, Detector
from ...receiver.reestimation import reestimated
from .scenario import ML_BOUND, Point, deciding_detector
from .sync_simulation import SyncSimulation
from .tally import FrameCounts

_BATCH_SAMPLES = 2**18


class _Piece(NamedTuple):
    """Data rows of one frame."""

    frame: int  # counted from the first that is simulated
    samples: np.ndarray
    sent: np.ndarray
    models: dict[str, Model]  # by detector: estimating again gives each its own


class Simulation:
    """Constructing it checks the point and compiles its kernels."""

    def __init__(self, point: Point, detectors: Sequence[str]) -> None:
        self._uplink, self._plan = uplink, plan = point.uplink(), point.threshold_plan()
        self._names, self._reestimations = detectors, point.settings["reestimate"]
        options = point.settings["options"]
        system = (uplink.num_antennas, uplink.num_users, uplink.order, options)
        self._detectors = {x: Detector.named(x, *system) for x in map(deciding_detector, detectors)}
        self._adc = plan.adc_at(uplink.noise_var, uplink.channel_power)
        for detector in self._detectors.values():
            detector.check_adc_bits(plan.adc_bits)
            detector.check_threshold_variance(plan.variance_at(uplink.noise_var))
        backend = options.get("backend", "auto")
        self._estimator = (
            ChannelEstimator(uplink.channel_power, backend) if uplink.num_pilots else None
        )
        self._batch_rows = max(1, _BATCH_SAMPLES // uplink.num_antennas)
        uplink_kernel()
        comparator_kernel()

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
        first_rows = limits.MAX_REESTIMATION_VECTORS if self._reestimations else self._batch_rows
        samples, sent = frame.draw_samples(
            frame.next_rows(pilots + first_rows), true_tau, self._adc
        )
        models = self._models(frame, tau, samples)
        if pilots:
            for name, table in counts.items():
                error = models[deciding_detector(name)].link.csi - frame.csi
                table.csi_energy[number] = np.vdot(frame.csi, frame.csi).real
                table.csi_error_energy[number] = np.vdot(error, error).real
        yield _Piece(number, samples[pilots:], sent[pilots:], models)
        while not frame.in_gap:
            rows = frame.next_rows(self._batch_rows)
            yield _Piece(number, *frame.draw_samples(rows, true_tau, self._adc), models)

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
        qam = self._uplink.qam
        sent = np.concatenate([piece.sent for piece in batch])
        edges = [0, *itertools.accumulate(len(piece.samples) for piece in batch)]
        frames = [piece.frame for piece in batch]
        found: dict[str, Detection] = {}
        for name, table in counts.items():
            source = deciding_detector(name)
            spans = [Span(edges[i], edges[i + 1], x.models[source]) for i, x in enumerate(batch)]
            if source not in found:
                found[source] = self._detectors[source].run(samples, spans)
            decided = found[source].symbols
            if name == ML_BOUND:
                decided = excusing_search_errors(samples, spans, decided, qam.nearest(sent))
            wrong = wrong_bits(qam, decided, sent)
            for total, rows in (
                (table.bit_errors, wrong),
                (table.symbol_errors, wrong > 0),
                (table.iterations, found[source].iterations),
                (table.list_sizes, found[source].list_sizes),
            ):
                np.add.at(total, frames, np.add.reduceat(rows, edges[:-1], dtype=np.int64))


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
