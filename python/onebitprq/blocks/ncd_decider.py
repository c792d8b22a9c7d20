from __future__ import annotations

from ..detectors.detector import Detector
from ..detectors.table import SECOND_STAGES
from .runtime.detector_block import DetectorBlock


class ncd_decider(DetectorBlock):
    """Decides the symbols with the Nearest Codeword Detector, the paper's Algorithm 2.

    It lists the points around a first estimate, keeps those whose noiseless samples are nearest r,
    and picks the likeliest. A hyperparameter left at None has the paper's value.

    Ports:
        Input 0: One-bit samples r, N an item, tagged with `csi`, `noise_var` and `thresholds`.
        Input 1: Estimates, K an item, such as those of `bnd_equalizer`.
        Output: Constellation points, K an item, with the tags of r. They are 0 on pilots.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        list_size: How many candidates are compared by likelihood, P. The paper's is 2K.
        gamma: An I or Q estimate within this distance γ of a decision boundary is unreliable, and
            both sides are tried. The paper's is a quarter of the spacing of the levels.
        gamma_shrink: The factor by which γ shrinks while too many are. The paper's is 0.95.
        max_unreliable: The most that may be unreliable, U_max. The paper's is K, here up to 12.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        num_threads: How many threads share the work. Raise it if cores are idle.

    Example:
        >>> from gnuradio import gr
        >>> import onebitprq as ob
        >>> tb, source, sink = gr.top_block(), ob.rayleigh_source(num_frames=5), ob.ber_sink()
        >>> comparators, decider = ob.prq_comparator_bank(), ob.ncd_decider()
        >>> tb.connect(source, comparators, decider, sink)
        >>> tb.connect(comparators, ob.bnd_equalizer(), (decider, 1))
        >>> tb.connect((source, 1), (sink, 1))
        >>> ob.run(tb)
        >>> sink.result().ber < 0.01
        True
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
