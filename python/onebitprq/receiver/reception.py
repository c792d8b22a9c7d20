"""`receive`: the streaming receiver, run over one array."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import InputError, ItemError
from ..link.ofdm import Ofdm
from ..link.quantizer import as_samples
from ..link.state import LinkState
from .streaming import ReceivedFrame, Receiver

_CHUNK_SAMPLES = 2**21  # so that an array on disk is never copied whole


@dataclass(frozen=True, eq=False, repr=False)
class Reception:
    """What `receive` found: F whole frames, each with B data vectors from K users.

    starts: (F,) the row of r at which each frame begins; in OFDM, by its first path.
    symbols: (F, B, K) the decided data; 0 for a silent user. In OFDM, B = S·U, symbol by symbol.
    llrs: (F, B, K·log2 M) ln(P(1)/P(0)) for each bit, or None unless `soft` was set.
    links: F LinkStates, as estimated. Each `csi` has the users' phases at the frame's first row.
    frequency_offsets: (F, K) in cycles a sample.
    trusted: (F,) False where the frame's samples contradict its link.
    silent: (F, K) True for a user whose pilots were not heard.
    stuck: (F, N, 2) True for an I or Q comparator whose output has stopped changing.
    """

    starts: np.ndarray
    symbols: np.ndarray
    llrs: np.ndarray | None
    links: list[LinkState]
    frequency_offsets: np.ndarray
    trusted: np.ndarray
    silent: np.ndarray
    stuck: np.ndarray

    def __repr__(self) -> str:
        frames, vectors, users = self.symbols.shape
        return (
            f"<Reception: {frames:,} frames of {vectors:,} vectors from {users} users, "
            f"{np.count_nonzero(self.trusted):,} of them trusted>"
        )


def receive(
    r: ArrayLike,
    pilots: ArrayLike,
    frame_len: int,
    order: int = 16,
    thresholds: ArrayLike | None = None,
    noise_var: float | None = None,
    adc_bits: float = 1,
    adc_step: float | None = None,
    ofdm: Ofdm | None = None,
    soft: bool = False,
    **options: Any,
) -> Reception:
    """Finds the frames in bare comparator outputs, learns their link, and decides their data.

    r: (T, N) samples, which may begin anywhere and have gaps of any length between frames.
    pilots: (P, K) the samples with which the users open every frame.
    frame_len: the samples in a frame, pilots included.
    order: M, of the data's QAM.
    thresholds: (N,) nominal values in any unit, or None if nothing is known of them.
    noise_var: a first guess of N0, in the unit of the thresholds.
    adc_bits: 1 to 7, or `math.inf`; see `quantize`.
    adc_step: the ADC's step, if it is known. The links then come in its unit.
    ofdm: the grid of the data that follows the pilots, which are then any waveform in time.
    soft: whether to keep the LLRs.
    options: `backend`, `num_threads` and near-ML's `list_width`.

    Returns a `Reception`. Its links are in the unit of `thresholds`; without any, in the unit that
    gives each frame's channel a mean power of 1.

    >>> from onebitprq import default_pilots, qam_points, quantize
    >>> rng = np.random.default_rng(0)
    >>> H, pilots = rng.normal(size=(64, 2, 2)) @ [1, 1j], default_pilots(24, 2)
    >>> data = rng.choice(qam_points(4), (100, 2))
    >>> sent = np.concatenate([np.zeros((17, 2)), pilots, data])
    >>> found = receive(quantize(sent @ H.T + rng.normal(size=(141, 64))), pilots, 124, order=4)
    >>> found.starts.tolist(), bool(np.all(found.symbols[0] == data))
    ([17], True)
    """
    samples, soft = checks.numeric("r", r), checks.flag("soft", soft)
    if samples.ndim != 2:
        raise InputError(f"r has shape {samples.shape}; give (samples, antennas), as one stream")
    told = (pilots, frame_len, order, thresholds, noise_var, options)
    receiver = Receiver(samples.shape[1], *told, adc_bits=adc_bits, adc_step=adc_step, ofdm=ofdm)
    frames: list[ReceivedFrame] = []
    step = max(1, _CHUNK_SAMPLES // receiver.num_antennas)
    for first in range(0, len(samples), step):
        try:
            found = receiver.push(as_samples(samples[first : first + step], receiver.adc_bits))
        except ItemError as error:
            raise ItemError(first + error.row, error.cause) from None
        frames += found
    return _gathered([*frames, *receiver.finish()], receiver, soft)


def _gathered(frames: list[ReceivedFrame], receiver: Receiver, soft: bool) -> Reception:
    def stacked(field: str, kind: type, *shape: int) -> np.ndarray:
        return np.array([getattr(x, field) for x in frames], kind).reshape(len(frames), *shape)

    vectors, users = receiver.data_vectors, receiver.num_users
    return Reception(
        stacked("start", np.int64),
        stacked("symbols", complex, vectors, users),
        stacked("llrs", float, vectors, users * receiver.qam.bits_per_symbol) if soft else None,
        [frame.link for frame in frames],
        stacked("frequency_offsets", float, users),
        stacked("trusted", bool),
        stacked("silent", bool, users),
        stacked("stuck", bool, receiver.num_antennas, 2),
    )
