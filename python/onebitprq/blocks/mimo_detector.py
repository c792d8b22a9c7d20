import functools
from typing import Any

import numpy as np

from .. import checks
from ..link.ofdm import Ofdm
from ..link.state import Span
from ..receiver.detector import Detector
from ..receiver.own import DetectorFunction
from ..receiver.table import OFDM_DETECTOR, SOFT_DETECTOR, SOFT_DETECTORS
from .runtime import defaults, gil
from .runtime.detector_block import DetectorBlock


class mimo_detector(DetectorBlock):
    """The whole receiver in one block: any of `DETECTOR_NAMES`, with any of their options.

    `detector` may also be your own function `(r, link, order)`, or "FILE.py:NAME".

    Input: tagged r (N). Outputs 0: decisions (K). 1, if `soft`: LLRs (K·log2 M floats), which
    are `ep`'s own if it decides, and otherwise near-ML's.

    With `ofdm`, a grid, the input is samples in time, and the outputs have an item for each data
    tone of each whole symbol. The default detector, and the source of LLRs, is then `ep`.
    """

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        order: int = 16,
        detector: str | DetectorFunction = defaults.DETECTOR,
        soft: bool = False,
        ofdm: Ofdm | None = None,
        **options: Any,
    ) -> None:
        detector = defaults.detector_for(detector, ofdm)
        chosen = Detector.named(detector, num_antennas, num_users, order, options, ofdm)
        super().__init__("mimo_detector", chosen, soft=checks.flag("soft", soft))
        if soft and chosen.name not in SOFT_DETECTORS:
            _soft_twin(chosen)  # compiles it before streaming starts

    def set_detector(self, detector: str | DetectorFunction) -> None:
        """Takes effect at the next frame."""
        self._change(detector)

    def _results(
        self, detector: Detector, inputs: list[np.ndarray], spans: list[Span]
    ) -> list[np.ndarray]:
        results = super()._results(detector, inputs, spans)
        if self._soft and len(results) == 1:
            twin = _soft_twin(detector)
            self._warn_once("llrs", f"the LLRs are {twin.name}'s, as {detector.name} gives none")
            with gil.released():
                llrs = twin.run(inputs[0], spans, soft=True).llrs
            assert llrs is not None
            results.append(llrs)
        return results


@functools.lru_cache(maxsize=8)
def _soft_twin(detector: Detector) -> Detector:
    return detector.changed(OFDM_DETECTOR if detector.ofdm else SOFT_DETECTOR)
