from .. import checks
from ..link.ofdm import Ofdm
from ..receiver.detector import Detector
from ..receiver.table import LINEAR_METHODS
from .runtime.detector_block import DetectorBlock


class linear_equalizer(DetectorBlock):
    """MRC, ZF or MMSE with the quantization label, or their Bussgang forms, for any ADC.

    Input: tagged r (N). Output: unsliced estimates (K).
    With `ofdm`, a grid, it works tone by tone, and gives an item for each data tone.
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
        detector = Detector.named(method, num_antennas, num_users, order or 4, options, ofdm)
        super().__init__("linear_equalizer", detector)
        if not order:  # these filters do not depend on it
            self._reads = self._reads - {"order"}

    def set_method(self, method: str) -> None:
        """Takes effect at the next frame."""
        self._change(checks.choice("method", method, LINEAR_METHODS))
