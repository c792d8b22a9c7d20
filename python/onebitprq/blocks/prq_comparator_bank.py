from __future__ import annotations

import copy
import dataclasses
import functools
import itertools
import threading
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..compiled.loading import BACKENDS
from ..formats.ofdm import occupancy
from ..link.adc import Adc
from ..link.quantizer import comparator_kernel, compare_segments
from ..link.thresholds import ThresholdPlan
from ..streams.burst_level import BurstLevel
from ..streams.keys import ADC_KEYS, GRID_KEYS
from ..streams.link_tags import grid_in
from ..streams.segments import FRAME_KEYS, Decoders, Segment
from ..streams.signal_level import SignalLevel, cut_for_measuring
from ..support import checks
from ..support.checks import ItemError
from .runtime import pmts
from .runtime.base import Block, PortChunk, port

_UNIT_LEVEL = SignalLevel()


class _SimulatedNoise(float):
    """N0 of a link whose E|h|² is known to be 1, however deeply one frame fades."""

    __slots__ = ()


def _csi_of(tag: Any) -> np.ndarray | None:
    """None for the simulator's: its power is known, and the stream may since have been rescaled."""
    return None if tag.srcid is pmts.SIMULATOR_ID else pmts.decode("csi", tag.value)


@functools.lru_cache(maxsize=64)
def _noise_var_of(tagged: Any, srcid: Any) -> float:
    value = pmts.decode("noise_var", tagged)
    return _SimulatedNoise(value) if srcid is pmts.simulator_id(value) else value


def _of_value(decode: Callable[[Any], Any]) -> Callable[[Any], Any]:
    return lambda tag: decode(tag.value)


# These take whole tags, because the srcid shows whether the simulator made csi and noise_var.
_DECODERS = {key: _of_value(decode) for key, decode in pmts.DECODERS.items()}
_DECODERS |= {"csi": _csi_of, "noise_var": lambda tag: _noise_var_of(tag.value, tag.srcid)}


class _QuantizerKey(NamedTuple):
    """What decides the thresholds and the ADC, under one plan."""

    frame: int
    variance: float
    adc: Adc


class _Quantizer(NamedTuple):
    plan: ThresholdPlan
    key: _QuantizerKey
    thresholds: np.ndarray  # the true ones, not the tag's
    tags: dict[str, Any]


class prq_comparator_bank(Block):
    """Quantizes each antenna with two comparators: r = sign(Re(y − τ)) + j·sign(Im(y − τ)).

    The default thresholds and step follow the signal's power, so y may have any unit. They allow
    for the empty tones of an OFDM stream, and the thresholds for its `effective_taps` tag. A setter
    takes effect at the next frame, or at once in a stream without frames.

    Ports:
        Input: y, N complex values an item. The defaults allow for its `noise_var` tag. Without
            one they follow the power of its bursts, and hold through silence.
        Output: r, N samples an item, with `thresholds` tagged on each frame. With more than one
            bit, `adc_bits` and `adc_step` are tagged too.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, on which the default thresholds and step depend.
        quantizer: "prq" for pseudo-random thresholds, or "ztq" for zeros.
        variance: The variance of PRQ's complex thresholds, in y's unit squared. None is the paper's
            rule, `prq_variance`.
        thresholds: (N,) complex values in y's unit, which PRQ uses in place of drawn ones.
        seed: Chooses the thresholds and their errors.
        redraw: Whether each frame has new thresholds, as in a sweep. Hardware keeps one set.
        threshold_error_var: The variance of a fixed complex Gaussian error by which each true
            threshold differs from the tagged one, in y's unit squared.
        adc_bits: 1 to 7, or `math.inf`. The samples are as `quantize` makes them.
        adc_step: The step for 2 to 7 bits, in y's unit. None is Max's step, which gives the least
            squared error for a Gaussian signal.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.

    Example:
        >>> from gnuradio import blocks, gr
        >>> import onebitprq as ob
        >>> tb, sink = gr.top_block(), blocks.vector_sink_c(128)
        >>> tb.connect(ob.rayleigh_source(num_frames=1), ob.prq_comparator_bank(adc_bits=2), sink)
        >>> ob.run(tb)
        >>> sorted({sample.real for sample in sink.data()})
        [-3.0, -1.0, 1.0, 3.0]
    """

    _reads = FRAME_KEYS | {"noise_var", "csi", "effective_taps", *GRID_KEYS}

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        quantizer: str = "prq",
        variance: float | None = None,
        thresholds: Any = None,
        seed: int = 0,
        redraw: bool = False,
        threshold_error_var: float = 0.0,
        adc_bits: float = 1,
        adc_step: float | None = None,
        backend: str = "auto",
    ) -> None:
        plan = ThresholdPlan(
            num_antennas,
            num_users,
            quantizer,
            variance,
            seed,
            redraw,
            thresholds,
            threshold_error_var,
            adc_bits,
            adc_step,
        )
        antennas = [port(plan.num_antennas)]
        super().__init__("prq_comparator_bank", antennas, antennas)
        self._drops = ADC_KEYS | {"thresholds"}
        self._tags_adc = False  # adc_bits is tagged only once it has been other than 1
        self._plan, self._changing = plan, threading.Lock()
        self._quantizer: _Quantizer | None = None
        self._level, self._burst_level = _UNIT_LEVEL, BurstLevel()
        self._backend = checks.choice("backend", backend, BACKENDS)
        comparator_kernel(self._backend)  # any compiling comes before the run

    def set_quantizer(self, quantizer: str) -> None:
        """Switches the kind of thresholds, from the next frame on.

        Args:
            quantizer: "prq" for pseudo-random thresholds, or "ztq" for zeros.
        """
        self._change(quantizer=quantizer)

    def set_variance(self, variance: float | None) -> None:
        """Changes the spread of PRQ's thresholds, from the next frame on.

        Args:
            variance: Their variance, in y's unit squared. None is the paper's rule.
        """
        self._change(variance=variance)

    def set_thresholds(self, thresholds: Any) -> None:
        """Gives PRQ your own thresholds, from the next frame on.

        Args:
            thresholds: (N,) complex values in y's unit. None goes back to drawn ones.
        """
        self._change(explicit=thresholds)

    def set_adc_bits(self, adc_bits: float) -> None:
        """Changes the ADCs' resolution, from the next frame on.

        Args:
            adc_bits: 1 to 7, or `math.inf` for no quantization.
        """
        self._change(adc_bits=adc_bits)

    def set_adc_step(self, adc_step: float | None) -> None:
        """Changes the step of ADCs of 2 to 7 bits, from the next frame on.

        Args:
            adc_step: The width of each interval, in y's unit. None is Max's step.
        """
        self._change(adc_step=adc_step)

    def _change(self, **settings: Any) -> None:
        with self._changing:
            changed = dataclasses.replace(self._plan, **settings)
            if not all(np.array_equal(vars(changed)[k], vars(self._plan)[k]) for k in settings):
                self._plan = changed

    def _open(self) -> None:
        self._quantizer = None  # so that the thresholds are tagged again

    def _decoding(self, tags: list[Any]) -> tuple[Iterable[Any], Decoders]:
        if self._plan.follows_power:
            return tags, _DECODERS
        return tags, _DECODERS | {"csi": lambda _: None}  # it would be copied for nothing

    def _process(self, chunk: PortChunk) -> int:
        y, r, quantizer, plan = chunk.inputs[0], chunk.outputs[0], self._quantizer, self._plan
        follows_power, level = plan.follows_power, self._level
        if follows_power:
            _check_users(plan, chunk, self.nitems_read(0))
        by_segment, burst_level = [], copy.copy(self._burst_level)
        for segment in cut_for_measuring(chunk.segments):
            if follows_power and "noise_var" not in segment.tags:
                for part, power in _cut_at_levels(segment, burst_level, y, plan.num_users):
                    quantizer = self._quantizer_for(plan, part, 0.0, power, quantizer)
                    by_segment.append((part, quantizer))
                continue
            noise_var = segment.tags["noise_var"] if follows_power else 0.0
            if follows_power and not isinstance(noise_var, _SimulatedNoise):
                level = level.following(segment, y, plan.num_users)
            else:
                level = _UNIT_LEVEL
            if quantizer is None or segment.takes_changes:
                quantizer = self._quantizer_for(plan, segment, noise_var, level.power, quantizer)
            by_segment.append((segment, quantizer))
        self._tag(chunk, by_segment)
        for adc, alike in itertools.groupby(by_segment, lambda pair: pair[1].key.adc):
            thresholds = [(part.rows, each.thresholds) for part, each in alike]
            compare_segments(y, thresholds, r, adc, self._backend)
        self._quantizer, self._level, self._burst_level = quantizer, level, burst_level
        return chunk.rows

    def _quantizer_for(
        self,
        plan: ThresholdPlan,
        segment: Segment,
        noise_var: float,
        power: float,
        last: _Quantizer | None,
    ) -> _Quantizer:
        key = _key_for(plan, segment, noise_var, power)
        if last and last.plan is plan and last.key == key:
            return last
        nominal = plan.with_variance(key.frame, key.variance)
        self._tags_adc |= key.adc.bits != 1
        values = {"thresholds": nominal} | (key.adc.settings if self._tags_adc else {})
        return _Quantizer(plan, key, plan.with_errors(nominal), pmts.encode_all(values))

    def _tag(self, chunk: PortChunk, by_segment: list[tuple[Segment, _Quantizer]]) -> None:
        previous = self._quantizer
        for segment, quantizer in by_segment:
            if quantizer is not previous or segment.position == 0:
                chunk.tag(segment.start, quantizer.tags)
            if previous and previous.plan is not quantizer.plan:
                chunk.tag(segment.start, pmts.new_revision())
            previous = quantizer


def _key_for(
    plan: ThresholdPlan, segment: Segment, noise_var: float, power: float
) -> _QuantizerKey:
    if grid := grid_in(segment.tags):
        taps = segment.tags.get("effective_taps", 1.0)
        plan = dataclasses.replace(plan, occupancy=occupancy(grid), effective_taps=taps)
    frame = segment.number if plan.redraw else 0
    return _QuantizerKey(frame, plan.variance_at(noise_var, power), plan.adc_at(noise_var, power))


def _cut_at_levels(
    segment: Segment, level: BurstLevel, y: np.ndarray, num_users: int
) -> Iterator[tuple[Segment, float]]:
    """Each part with its E|h|². The noise is not known, so it counts as signal."""
    powers, grid = level.follow(y[segment.rows]), grid_in(segment.tags)
    gain = num_users * (occupancy(grid) if grid else 1)
    for first, stop in itertools.pairwise([*powers, segment.stop - segment.start]):
        part = segment._replace(
            start=segment.start + first,
            stop=segment.start + stop,
            position=segment.position + first,
        )
        yield part, powers[first] / gain


def _check_users(plan: ThresholdPlan, chunk: PortChunk, first_item: int) -> None:
    """Only the first csi tag of a chunk: the detector checks them all."""
    tag = next((tag for tag in chunk.incoming if pmts.NAMES.get(tag.key) == "csi"), None)
    if tag and tag.offset - first_item < chunk.rows and pmt.is_uniform_vector(tag.value):
        users, rest = divmod(pmt.length(tag.value), plan.num_antennas)
        if "fft_len" in chunk.segments[-1].tags and not users % plan.num_users:
            return  # a matrix for each tap
        if users not in (0, plan.num_users) and not rest:
            raise ItemError(
                tag.offset - first_item,
                f"the csi tag is for {users} users and num_users is {plan.num_users}, which "
                "would give the wrong threshold variance or step; make them agree",
            )
