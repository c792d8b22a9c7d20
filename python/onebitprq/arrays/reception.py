"""`receive`: the self-calibrating receiver, run over one array."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..coding.turbo import DEFAULT_TURBO_ROUNDS
from ..detectors.table import OFDM_DETECTOR, SOFT_DETECTOR, warn_of_unused_options
from ..formats.frame_format import FrameFormat, layout_in
from ..formats.layout import Layout
from ..formats.ofdm import Ofdm, waveform_of
from ..formats.pilots import checked_pilots
from ..link.adc import warn_of_unused_step
from ..link.qam import qam_of
from ..link.quantizer import as_samples
from ..link.state import LinkState
from ..receivers.self_calibrating.receiver import AcquiredFrame, SelfCalibratingReceiver
from ..streams.chunks import Chunk
from ..support import blas, checks
from ..support.checks import InputError, ItemError
from ..support.wording import counted

_CHUNK_SAMPLES = 2**19  # so that an array on disk is never copied whole
_ORDER = checks.DefaultInt(16)


@dataclass(frozen=True, eq=False, repr=False)
class Reception:
    """What `receive` found: F whole frames, each with B data vectors from K users.

    Attributes:
        starts: (F,) rows of r at which the frames begin; in OFDM, by their first path, and with
            pulses, by the peak of the earliest user's first pilot.
        symbols: (F, B, K) decided data, which is 0 for a silent user. In OFDM, B = S·U: the U data
            tones of each of S symbols in turn.
        llrs: (F, B, K·log2 M) values of ln(P(1)/P(0)) for each bit, or None unless `soft` was set.
        links: F LinkStates, as estimated. Each `csi` has the users' phases at the frame's first
            row.
        frequency_offsets: (F, K) offsets of the users' carriers, in cycles a sample.
        trusted: (F,) flags, False where some of a frame's LLRs had to be weakened or erased.
        silent: (F, K) flags, True for a user whose pilots were not heard.
        stuck: (F, N, 2) flags, True for an I or Q comparator whose output has stopped changing.
        reasons: F strings: why a frame is not trusted, or "".
        payloads: (F, K, A) bits, with a code. They are only guesses unless `crc_ok`. `symbols` and
            `llrs` are then the decoder's too.
        crc_ok: (F, K) flags, with a code: True where a user's block has passed its CRCs.
    """

    starts: np.ndarray
    symbols: np.ndarray
    llrs: np.ndarray | None
    links: list[LinkState]
    frequency_offsets: np.ndarray
    trusted: np.ndarray
    silent: np.ndarray
    stuck: np.ndarray
    reasons: list[str] = field(default_factory=list)
    payloads: np.ndarray | None = None
    crc_ok: np.ndarray | None = None

    def __repr__(self) -> str:
        frames, vectors, users = self.symbols.shape
        return (
            f"<Reception: {counted(frames, 'frame')} of {counted(vectors, 'vector')} from "
            f"{counted(users, 'user')}, {np.count_nonzero(self.trusted):,} of them trusted>"
        )


@blas.single_threaded_blas()
def receive(
    r: ArrayLike,
    pilots: ArrayLike | None = None,
    frame_len: int | None = None,
    order: int = _ORDER,
    thresholds: ArrayLike | None = None,
    noise_var: float | None = None,
    adc_bits: float = 1,
    adc_step: float | None = None,
    ofdm: Ofdm | None = None,
    soft: bool = False,
    *,
    frame_format: FrameFormat | None = None,
    turbo_rounds: int = DEFAULT_TURBO_ROUNDS,
    max_frequency_offset: float | None = None,
    **options: Any,
) -> Reception:
    """Finds the frames in bare ADC samples, learns their link, and decides their data.

    It needs only a `frame_format`, or else the pilots and the frames' length. It estimates each
    frame's channel, the users' frequency offsets, the comparators' true thresholds and the noise.

    Args:
        r: (T, N) samples, which may begin anywhere and have gaps of any length between frames.
        pilots: (P, K) samples with which the users open every frame.
        frame_len: The number of samples in a frame, pilots included.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        thresholds: (N,) nominal values in any unit, or None if nothing is known of them.
        noise_var: A first guess of N0, in the thresholds' unit squared. None is usually fine.
        adc_bits: The bits of the samples: 1 to 7, or `math.inf` for unquantized ones.
        adc_step: The ADC's step, if it is known. The links then come in its unit.
        ofdm: The grid of the data that follows the pilots, which are then any waveform in time.
        soft: Whether to keep each bit's log-likelihood ratio too.
        frame_format: A `FrameFormat`, in place of `pilots`, `frame_len`, `order` and `ofdm`.
        turbo_rounds: With a code, the most further passes through detector and decoder.
        max_frequency_offset: The largest that the users share, in cycles a sample. None is 0.055
            with a format's own preamble, and otherwise what the pilots allow at no extra cost.
        **options: `backend`, `num_threads` and near-ML's `list_width`, as for `detect`.

    Returns:
        A `Reception`, with the `starts`, `symbols` and `links` of the frames, and whether each is
        `trusted`. The links are in the unit of `thresholds`; without any, in the unit that gives
        each frame's channel a mean power of 1.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> rng = np.random.default_rng(0)
        >>> H, pilots = rng.normal(size=(64, 2, 2)) @ [1, 1j], ob.default_pilots(24, 2)
        >>> data = rng.choice(ob.qam_points(4), (100, 2))
        >>> sent = np.concatenate([np.zeros((17, 2)), pilots, data])
        >>> r = ob.quantize(sent @ H.T + rng.normal(size=(141, 64)))
        >>> found = ob.receive(r, pilots, frame_len=124, order=4)
        >>> found.starts.tolist(), np.array_equal(found.symbols[0], data)
        ([17], True)
    """
    samples, soft = checks.numeric("r", r), checks.flag("soft", soft)
    if samples.ndim != 2:
        raise InputError(f"r has shape {samples.shape}; give (samples, antennas), as one stream")
    if frame_format is not None:
        beside = {"pilots": pilots, "frame_len": frame_len, "order": order, "ofdm": ofdm}
        layout = layout_in(frame_format, options.get("backend") or "auto", **beside)
    elif pilots is None or frame_len is None:
        raise InputError("the frames are not described; give frame_format, or pilots and frame_len")
    else:
        layout = Layout(waveform_of(ofdm), qam_of(order), checked_pilots(pilots), frame_len)
    receiver = SelfCalibratingReceiver(
        samples.shape[1],
        layout,
        thresholds,
        noise_var,
        options,
        adc_bits=adc_bits,
        adc_step=adc_step,
        turbo_rounds=turbo_rounds,
        max_frequency_offset=max_frequency_offset,
    )
    warn_of_unused_step(receiver.adc_bits, adc_step)
    detector = OFDM_DETECTOR if layout.waveform.has_multipath else SOFT_DETECTOR
    warn_of_unused_options(options, detector, stacklevel=2)
    frames: list[AcquiredFrame] = []
    step = max(1, _CHUNK_SAMPLES // receiver.num_antennas)
    for first in range(0, len(samples), step):
        try:
            chunk = as_samples(samples[first : first + step], receiver.adc_bits)
            found = receiver.push(Chunk(first, chunk), prompt=False)
        except ItemError as error:
            raise ItemError(first + error.row, error.cause) from None
        frames += found
    return _gathered([*frames, *receiver.finish()], receiver, soft)


def _gathered(
    frames: list[AcquiredFrame], receiver: SelfCalibratingReceiver, soft: bool
) -> Reception:
    def stacked(name: str, kind: type, *shape: int) -> np.ndarray:
        return np.array([getattr(x, name) for x in frames], kind).reshape(len(frames), *shape)

    layout = receiver.layout
    vectors, users, bits = layout.num_symbols, layout.num_users, layout.qam.bits_per_symbol
    return Reception(
        stacked("start", np.int64),
        stacked("symbols", complex, vectors, users),
        stacked("llrs", float, vectors, users * bits) if soft else None,
        [frame.link for frame in frames],
        stacked("frequency_offsets", float, users),
        stacked("trusted", bool),
        stacked("silent", bool, users),
        stacked("stuck", bool, receiver.num_antennas, 2),
        [frame.reason for frame in frames],
        stacked("payloads", np.uint8, users, layout.payload_bits) if layout.codes else None,
        stacked("crc_ok", bool, users) if layout.codes else None,
    )
