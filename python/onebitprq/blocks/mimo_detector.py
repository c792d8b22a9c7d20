from __future__ import annotations

import functools
from typing import Any

import numpy as np

from ..detectors.detector import Detection, Detector
from ..detectors.own import DetectorFunction
from ..detectors.table import OFDM_DETECTOR, SOFT_DETECTOR, is_soft
from ..diagnostics import Fallback
from ..formats.ofdm import Ofdm, waveform_of
from ..link.state import LinkSegment
from ..support import checks
from .runtime import defaults
from .runtime.detector_block import DetectorBlock


class mimo_detector(DetectorBlock):
    """Decides the symbols with any detector, in one block. It is `detect` for a stream.

    Ports:
        Input: Samples r, N an item, tagged with `csi`, `noise_var` and `thresholds`.
        Output 0: Constellation points, K an item. They are 0 on pilots.
        Output 1: With `soft`, K·log2 M floats an item, as `llrs` gives them. "near-ml", "ep",
            "ml" and a function with an argument `soft` give their own. Beside any other detector
            they are those of "near-ml", or in OFDM of "ep".

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        detector: A name that `onebitprq.detect` lists, such as "near-ml", "bnd+ncd" or "bzf"; or
            your own function `(r, link, order)`, itself or as "FILE.py:NAME".
        soft: Whether to add output 1.
        ofdm: An `Ofdm` grid. The input is then samples in time, the outputs have an item for each
            data tone of each whole symbol, and the default detector is "ep".
        **options: The hyperparameters that `onebitprq.detect` lists, such as `num_threads`.

    Example:
        >>> from gnuradio import gr
        >>> import onebitprq as ob
        >>> tb, source, sink = gr.top_block(), ob.rayleigh_source(num_frames=5), ob.ber_sink()
        >>> detector = ob.mimo_detector(detector="bnd+ncd", list_size=4)
        >>> tb.connect(source, ob.prq_comparator_bank(), detector, sink)
        >>> tb.connect((source, 1), (sink, 1))
        >>> ob.run(tb)
        >>> sink.result().ber < 0.01
        True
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
        chosen = Detector.named(
            detector, num_antennas, num_users, order, options, waveform_of(ofdm)
        )
        super().__init__("mimo_detector", chosen, soft=checks.flag("soft", soft))
        if soft and not is_soft(chosen.name):
            _llr_detector(chosen)  # compiles it before streaming starts

    def set_detector(self, detector: str | DetectorFunction) -> None:
        """Switches the detector from the next frame on.

        Args:
            detector: A name from `DETECTOR_NAMES`, or your own function.
        """
        self._change(detector)

    def _detection(
        self,
        detector: Detector,
        samples: np.ndarray,
        links: list[LinkSegment],
        estimates: np.ndarray | None = None,
    ) -> Detection:
        found = super()._detection(detector, samples, links)
        if self._soft and found.llrs is None:
            soft = _llr_detector(detector)
            text = f"the LLRs are {soft.name}'s, as {detector.name} is no soft detector"
            self._report(Fallback(text, detector=str(detector.name), fallback=soft.name))
            found.llrs = soft.run(samples, links, soft=True).llrs
        return found


@functools.lru_cache(maxsize=8)
def _llr_detector(detector: Detector) -> Detector:
    return detector.changed(OFDM_DETECTOR if detector.waveform.grid else SOFT_DETECTOR)
