"""The frames that a benchmark detects, and jobs that are timed side by side."""

import itertools
import math
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

import onebitprq as ob
from onebitprq.experiments.loopback import Loopback
from onebitprq.link.qam import qam_of
from onebitprq.link.thresholds import ThresholdPlan
from onebitprq.simulator.uplink import Frame, Uplink
from onebitprq.support import blas

ROUNDS = 7
_JOB_SECONDS = 0.25
_STALLED_SECONDS = 120
_POOL_SAMPLES = 2**22


class Case(NamedTuple):
    antennas: int = 128
    users: int = 8
    order: int = 16
    snr_db: float = 30
    frame_len: int = 256

    def __str__(self) -> str:
        return "{}×{} {}-QAM, {} dB, frames of {}".format(*self)


class Timing(NamedTuple):
    rate: float  # vectors or operations in a second
    bit_errors: int = 0
    bits: int = 0


Job = Callable[[], Timing]


class Rounds:
    """One job's median rate, and its total errors."""

    def __init__(self, timings: Sequence[Timing]) -> None:
        self._rates = np.array([each.rate for each in timings])
        self.rate = float(np.median(self._rates))
        self.bit_errors = sum(each.bit_errors for each in timings)
        self.bits = sum(each.bits for each in timings)

    def over(self, other: "Rounds") -> float:
        """The median of the rounds' ratios. Two medians could come from different spells."""
        return float(np.median(self._rates / other._rates))


class Frames:
    """As the flowgraph makes them."""

    def __init__(self, case: Case, quantizer: str = "prq", count: int = 0) -> None:
        self.case, uplink = case, Uplink.rayleigh(*case[:3], case.frame_len, snr_db=case.snr_db)
        plan = ThresholdPlan(case.antennas, case.users, quantizer, redraw=True)
        count = count or max(8, _POOL_SAMPLES // (case.antennas * case.frame_len))
        self.r = np.empty((count, case.frame_len, case.antennas), np.complex64)
        self.sent = np.empty((count, case.frame_len, case.users), np.complex64)
        self.links = []
        for index in range(count):
            frame, tau = Frame(uplink, index), plan.draw(index, uplink.noise_var)
            self.r[index], self.sent[index] = frame.draw_samples(case.frame_len, tau)
            self.links.append(ob.LinkState(frame.csi, tau, uplink.noise_var))

    def detect(self, frames: slice, detector: str, **options: Any) -> np.ndarray:
        return ob.detect(self.r[frames], self.links[frames], self.case.order, detector, **options)

    def job(self, detector: str, **options: Any) -> Job:
        """Each call takes the next frames, as many as fill a job's time."""
        qam, first, count, counted = qam_of(self.case.order), 0, 1, 0

        def timed() -> Timing:
            nonlocal first, count, counted
            first = first if first + count <= len(self.r) else 0
            frames, began = slice(first, first + count), time.perf_counter()
            decided = self.detect(frames, detector, **options).reshape(-1, self.case.users)
            seconds = time.perf_counter() - began
            wrong = qam.bits(decided) != qam.bits(self.sent[frames].reshape(decided.shape))
            wrong = wrong[max(0, counted - first) * self.case.frame_len :]  # each frame once
            first += count
            counted = max(counted, first)
            count = min(len(self.r), max(1, int(count * _JOB_SECONDS / seconds)))
            return Timing(len(decided) / seconds, int(wrong.sum()), wrong.size)

        for _ in range(3):  # compiles, and finds the count
            timed()
        first = counted = 0
        return timed


def call_job(call: Callable[[], object], vectors: int) -> Job:
    def timed() -> Timing:
        began = time.perf_counter()
        call()
        return Timing(vectors / (time.perf_counter() - began))

    call()  # compiles
    return timed


def five_blocks(case: Case, frames: int, seed: int = 0) -> Loopback:
    source = {"snr_db": case.snr_db, "frame_len": case.frame_len, "num_frames": frames}
    return Loopback(
        case.antennas,
        case.users,
        case.order,
        source | {"seed": seed},
        {"redraw": True, "seed": seed},
    )


def flowgraph_job(case: Case, seconds: float) -> Job:
    """Whole runs. Part of a run would be biased by the buffers, which hold seconds of work."""
    seeds, frames = itertools.count(), 8

    def timed() -> Timing:
        nonlocal frames
        flowgraph = five_blocks(case, frames, next(seeds))
        began = time.perf_counter()
        ob.run(flowgraph, timeout=_STALLED_SECONDS)
        took, count = time.perf_counter() - began, flowgraph.sink.result()
        frames = math.ceil(frames * seconds / took)
        return Timing(count.vectors / took, count.bit_errors, count.bits)

    for _ in range(2):  # finds the number of frames
        timed()
    return timed


@blas.single_threaded_blas()
def sgemm_job(size: int = 2048) -> Timing:
    left, right, product = np.ones((3, size, size), np.float32)
    began = time.perf_counter()
    np.matmul(left, right, out=product)
    return Timing(2 * size**3 / (time.perf_counter() - began))


def side_by_side(jobs: Mapping[str, Job], rounds: int = ROUNDS) -> dict[str, Rounds]:
    """The jobs take turns, so a busy spell slows them alike."""
    timings = [[job() for job in jobs.values()] for _ in range(rounds)]
    return {name: Rounds(own) for name, own in zip(jobs, zip(*timings, strict=True), strict=True)}
