from ..receiver.detector import Detector
from .runtime.detector_block import DetectorBlock


class bnd_equalizer(DetectorBlock):
    """The Boxed Newton Detector, the paper's Algorithm 1. None means the paper's value.

    Input: tagged r (N). Output: unsliced estimates (K).
    """

    _sliced = False
    _takes_ofdm = False

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        order: int = 16,
        max_iterations: int | None = None,
        damping_snr_db: float | None = None,
        penalty: float | None = None,
        tolerance: float | None = None,
        backend: str = "auto",
        num_threads: int = 1,
    ) -> None:
        options = {
            "max_iterations": max_iterations,
            "damping_snr_db": damping_snr_db,
            "penalty": penalty,
            "tolerance": tolerance,
            "backend": backend,
            "num_threads": num_threads,
        }
        super().__init__(
            "bnd_equalizer", Detector.named("bnd", num_antennas, num_users, order, options)
        )
