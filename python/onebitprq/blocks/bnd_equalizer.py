from __future__ import annotations

from ..detectors.detector import Detector
from .runtime.detector_block import DetectorBlock


class bnd_equalizer(DetectorBlock):
    """Estimates the symbols with the Boxed Newton Detector, the paper's Algorithm 1.

    It maximises the likelihood of the samples by Newton's method, with a penalty that keeps the
    estimate near the constellation's box. A hyperparameter left at None has the paper's value.

    Ports:
        Input: One-bit samples r, N an item, tagged with `csi`, `noise_var` and `thresholds`.
        Output: Estimates, K an item, not yet rounded to the constellation. They are 0 on pilots.

    Args:
        num_antennas: N, the number of receive antennas.
        num_users: K, the number of users, each with one antenna.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        max_iterations: The most Newton steps for one vector, T_max. The paper's is 15.
        damping_snr_db: The highest SNR that it assumes, ρ_d, in dB. The paper's is 20 − 160·K/N,
            which does poorly once K/N is above 1/8.
        penalty: The weight θ on estimates outside the box. The paper's is 20.
        tolerance: It stops once ‖step‖² is below this ε times ‖x‖². The paper's is 1e-4/log2 M.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        num_threads: How many threads share the work. Raise it if cores are idle.

    Example:
        >>> from gnuradio import gr
        >>> import onebitprq as ob
        >>> tb, source, sink = gr.top_block(), ob.rayleigh_source(num_frames=5), ob.ber_sink()
        >>> tb.connect(source, ob.prq_comparator_bank(), ob.bnd_equalizer(), sink)
        >>> tb.connect((source, 1), (sink, 1))
        >>> ob.run(tb)
        >>> sink.result().ber < 0.01
        True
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
