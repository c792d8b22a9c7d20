from ..receiver.detector import Detector
from ..receiver.table import SECOND_STAGES
from .runtime.detector_block import DetectorBlock


class ncd_decider(DetectorBlock):
    """The Nearest Codeword Detector, the paper's Algorithm 2. None means the paper's value.

    Inputs 0: tagged r (N). 1: first-stage estimates (K). Output: decisions (K), with port 0's tags.
    """

    _takes_ofdm = False

    def __init__(
        self,
        *,
        num_antennas: int = 128,
        num_users: int = 4,
        order: int = 16,
        list_size: int | None = None,
        gamma: float | None = None,
        gamma_shrink: float | None = None,
        max_unreliable: int | None = None,
        backend: str = "auto",
        num_threads: int = 1,
    ) -> None:
        options = {
            "list_size": list_size,
            "gamma": gamma,
            "gamma_shrink": gamma_shrink,
            "max_unreliable": max_unreliable,
            "backend": backend,
            "num_threads": num_threads,
        }
        stages = (None, SECOND_STAGES["ncd"])
        detector = Detector("ncd", stages, num_antennas, num_users, order, options)
        super().__init__("ncd_decider", detector, takes_estimates=True)
