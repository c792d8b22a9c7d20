from __future__ import annotations

from ..detectors.detector import Detector
from ..detectors.table import LINEAR_METHODS
from ..formats.ofdm import Ofdm, waveform_of
from ..support import checks
from .runtime.detector_block import DetectorBlock


class linear_equalizer(DetectorBlock):
    """Estimates the symbols with a linear filter, from the samples of any ADC.

    Ports:
        Input: Samples r, N an item, tagged with `csi`, `noise_var` and `thresholds`.
        Output: Estimates, K an item, not yet rounded to the constellation. They are 0 on pilots.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, if you want the stream's `order` tag checked. The filters do not depend on it.
        method: "mrc", "zf" or "mmse", which treat the quantizer as one fixed gain; or "bmrc", "bzf"
            or "bmmse", which use each comparator's Bussgang gain and bias.
        num_threads: How many threads share the work. Raise it if cores are idle.
        ofdm: An `Ofdm` grid. The block then works tone by tone, and gives an item for each data
            tone and none for the preamble.

    Example:
        >>> from gnuradio import gr
        >>> import onebitprq as ob
        >>> tb, source, sink = gr.top_block(), ob.rayleigh_source(num_frames=5), ob.ber_sink()
        >>> tb.connect(source, ob.prq_comparator_bank(), ob.linear_equalizer(method="bzf"), sink)
        >>> tb.connect((source, 1), (sink, 1))
        >>> ob.run(tb)
        >>> sink.result().ber < 0.1
        True
    """

    _sliced = False

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        order: int | None = None,
        method: str = "bzf",
        num_threads: int = 1,
        ofdm: Ofdm | None = None,
    ) -> None:
        method = checks.choice("method", method, LINEAR_METHODS)
        options = {"num_threads": num_threads}
        detector = Detector.named(
            method, num_antennas, num_users, order or 4, options, waveform_of(ofdm)
        )
        super().__init__("linear_equalizer", detector)
        if not order:  # these filters do not depend on it
            self._reads = self._reads - {"order"}

    def set_method(self, method: str) -> None:
        """Switches the filter from the next frame on.

        Args:
            method: "mrc", "zf", "mmse", "bmrc", "bzf" or "bmmse".
        """
        self._change(checks.choice("method", method, LINEAR_METHODS))
