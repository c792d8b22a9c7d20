import dataclasses
import threading
from typing import Any, NamedTuple

import numpy as np
import pmt

from ..checks import ItemError
from ..link.quantizer import comparator_kernel, compare_pieces
from ..link.thresholds import ThresholdPlan
from ..streams.segments import FRAME_KEYS, Segment
from .runtime import gil, pmts
from .runtime.base import Block, Chunk, port


class _Setting(NamedTuple):
    plan: ThresholdPlan
    draw: tuple[int, float]  # the frame and the variance that decided the thresholds
    thresholds: np.ndarray
    tag: Any


class prq_comparator_bank(Block):
    """Two comparators for each antenna: r = sign(Re(y − τ)) + j·sign(Im(y − τ)).

    Input: y (N). Output: r (N), with `thresholds` tagged on each frame.
    Changes take effect at the next frame, or at once in a stream without frames.
    """

    _reads = FRAME_KEYS | {"noise_var"}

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
    ) -> None:
        plan = ThresholdPlan(num_antennas, num_users, quantizer, variance, seed, redraw, thresholds)
        antennas = [port(plan.num_antennas)]
        super().__init__("prq_comparator_bank", antennas, antennas)
        self._drops = frozenset({"thresholds"})
        self._plan, self._changing = plan, threading.Lock()
        self._setting: _Setting | None = None
        comparator_kernel()  # any compiling comes before the run

    def set_quantizer(self, quantizer: str) -> None:
        self._change(quantizer=quantizer)

    def set_variance(self, variance: float | None) -> None:
        self._change(variance=variance)

    def set_thresholds(self, thresholds: Any) -> None:
        self._change(explicit=thresholds)

    def _change(self, **settings: Any) -> None:
        with self._changing:
            changed = dataclasses.replace(self._plan, **settings)
            if not all(np.array_equal(vars(changed)[k], vars(self._plan)[k]) for k in settings):
                self._plan = changed

    def _open(self) -> None:
        self._setting = None  # so that the thresholds are tagged again

    def _process(self, chunk: Chunk) -> int:
        y, r, setting = chunk.inputs[0], chunk.outputs[0], self._setting
        pieces = []
        if self._plan.follows_rule:
            _check_users(self._plan, chunk, self.nitems_read(0))
        for segment in chunk.segments:
            if setting is None or segment.takes_changes:
                previous, setting = setting, self._setting_for(segment, setting)
                if setting is not previous or segment.position == 0:
                    chunk.tag(segment.start, {"thresholds": setting.tag})
                if previous and previous.plan is not setting.plan:
                    chunk.tag(segment.start, pmts.new_revision())
            pieces.append((segment.rows, setting.thresholds))
        with gil.released():
            compare_pieces(y, pieces, r)
        self._setting = setting
        return chunk.rows

    def _setting_for(self, segment: Segment, previous: _Setting | None) -> _Setting:
        plan = self._plan
        noise_var = _noise_var_for_rule(plan, segment) if plan.follows_rule else 0.0
        draw = (segment.number if plan.redraw else 0, plan.variance_at(noise_var))
        if previous and previous.plan is plan and previous.draw == draw:
            return previous
        thresholds = plan.draw(segment.number, noise_var)
        return _Setting(plan, draw, thresholds, pmts.encode(thresholds))


def _noise_var_for_rule(plan: ThresholdPlan, segment: Segment) -> float:
    if "noise_var" not in segment.tags:
        raise ItemError(
            segment.start,
            "the paper's threshold rule needs a noise_var tag, and none has arrived; "
            "tag the stream, or set variance or thresholds",
        )
    return segment.tags["noise_var"]


def _check_users(plan: ThresholdPlan, chunk: Chunk, first_item: int) -> None:
    """Only the first csi tag of a chunk: the detector checks them all."""
    tag = next((tag for tag in chunk.incoming if pmts.NAMES.get(tag.key) == "csi"), None)
    if tag is not None and pmt.is_uniform_vector(tag.value):
        users, rest = divmod(pmt.length(tag.value), plan.num_antennas)
        if users not in (0, plan.num_users) and not rest:
            raise ItemError(
                tag.offset - first_item,
                f"the csi tag is for {users} users and num_users is {plan.num_users}, which "
                "would give the wrong threshold variance; make them agree",
            )
