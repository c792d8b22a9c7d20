"""Detectors as functions of NumPy arrays, for a link that is known."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..detectors.own import DetectorFunction
from ..detectors.table import FIRST_STAGES, OFDM_DETECTOR, check_soft
from ..formats.ofdm import Ofdm
from ..support import checks
from .batch import BND, BND_NCD, NEAR_ML, Batch, Links


def equalize(
    r: ArrayLike,
    link: Links,
    order: int = 16,
    method: str = BND,
    *,
    ofdm: Ofdm | None = None,
    **options: Any,
) -> np.ndarray:
    """Estimates the users' symbols, without rounding the estimates to the constellation.

    This is a detector's first stage alone. Use it to plot a constellation, or to feed a second
    stage of your own.

    Args:
        r, link: The samples and their link, as for `detect`.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        method: "bnd", "mrc", "zf", "mmse", "bmrc", "bzf", "bmmse", "obmnet" or "svm", which
            `detect` describes. With `ofdm` it is "ep", by default, or one of the six linear ones.
        ofdm: The grid, if r is OFDM symbols in time.
        **options: The detector's hyperparameters, which `detect` lists.

    Returns:
        (B, K) complex estimates, on the scale of `qam_points(order)`. With a list of links or with
        `ofdm`, the shape is that of `detect`.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> H = np.exp(1j * np.arange(64)[:, None] * [1, 2])
        >>> r = ob.quantize(ob.qam_points(4)[[[0, 3]]] @ H.T)
        >>> estimates = ob.equalize(r, ob.LinkState(H, None, 0.01), order=4, method="bzf")
        >>> np.sign(estimates.real).tolist()
        [[-1.0, 1.0]]
    """
    batch = Batch(r, link, ofdm)
    if not isinstance(method, checks.DefaultName):
        method = checks.choice(
            "method", method, [*FIRST_STAGES, *([OFDM_DETECTOR] if ofdm else [])]
        )
    chosen = batch.detector(method, order, options)
    return batch.shaped(batch.detection(chosen, sliced=False).symbols)


def detect(
    r: ArrayLike,
    link: Links,
    order: int = 16,
    detector: str | DetectorFunction = BND_NCD,
    *,
    ofdm: Ofdm | None = None,
    **options: Any,
) -> np.ndarray:
    """Decides which symbols K users sent, from the ADC samples of N antennas.

    Args:
        r: (B, N) complex samples of B received vectors, as `quantize` makes them: ±1±1j for one
            bit. With a list of F links, r is (F, B, N).
        link: A `LinkState`, which holds the channel, the thresholds and the noise variance; or a
            list with one for each frame, which is faster than a loop over short frames.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        detector: A name from the list below, or your own function `(r, link, order)`, which gives
            (B, K) symbols or estimates for one frame.
        ofdm: An `Ofdm` grid. A frame of r is then S whole OFDM symbols in time, prefixes included,
            and the link's csi is (L, N, K) taps. The detector is "ep" unless you name a linear one
            or your own, which is told the grid if it has an argument `ofdm`.
        **options: Hyperparameters from the list below. None stands for the default, and an
            option that the chosen detector does not have draws a warning.

    Returns:
        (B, K) complex points of `qam_points(order)`. With `ofdm` the shape is (S, U, K), for U data
        tones. A list of links adds a first axis of F.

    Raises:
        InputError: If the shapes disagree, or r holds a value that the link's ADC cannot give.
            Samples that do not seem to come from their link, or whose phases drift, draw a warning.

    Detectors:
        "bnd+ncd": The paper's receiver, and the default: Algorithm 1 and then Algorithm 2.
        "near-ml": A list search that comes close to maximum likelihood. It is the one to try for
            the fewest errors.
        "ep": Expectation propagation, for many users at low SNR, and for OFDM.
        "ml": Exhaustive search, for up to 2^20 candidates (M^K).
        "bnd": The Boxed Newton Detector alone. It does poorly once K/N is above 1/8.
        "mrc", "zf", "mmse": Linear filters that treat the quantizer as one fixed gain.
        "bmrc", "bzf", "bmmse": Linear filters with each comparator's Bussgang gain and bias.
        "obmnet", "svm": The paper's rivals, which need zero thresholds.

        Any of the last nine may end in "+ncd", the Nearest Codeword Detector, or in "+nns", a
        nearest-neighbour search. Both try the points around the first estimate. Those two, "bnd",
        "obmnet" and "svm" take one-bit samples only. `DETECTOR_NAMES` has every name.

    Options:
        max_iterations: The most Newton steps that BND takes, T_max. The default is 15.
        damping_snr_db: The highest SNR that BND assumes, ρ_d, in dB. The default is 20 − 160·K/N.
        penalty: BND's weight θ on estimates outside the constellation. The default is 20.
        tolerance: BND stops once ‖step‖² is below this ε times ‖x‖². The default is 1e-4/log2 M.
        gamma: To NCD and NNS, an I or Q estimate within γ of a decision boundary is unreliable.
            The default is a quarter of the spacing of the levels.
        max_unreliable: The most unreliable estimates, U_max. The default is K, up to 12.
        gamma_shrink: The factor by which γ shrinks while there are more. The default is 0.95.
        list_size: How many candidates they compare by likelihood, P. The default is 2K.
        list_width: How many candidates near-ML keeps. The default is 16K, up to 256, and four times
            that when N0 is below 0.02 of the channel's power.
        step_sizes: OBMNet's step for each layer, as `onebitprq train-obmnet` prints them.
        backend: "numba" for compiled kernels, "numpy" for the readable and slower code, or "auto"
            for the kernels if they can be loaded.
        num_threads: How many threads share the work. Raise it if cores are idle.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> H = np.exp(1j * np.arange(64)[:, None] * [1, 2])  # 64 antennas, 2 users
        >>> sent = ob.qam_points(4)[[[0, 3], [2, 1]]]
        >>> r, link = ob.quantize(sent @ H.T), ob.LinkState(H, None, noise_var=0.01)
        >>> np.array_equal(ob.detect(r, link, order=4), sent)
        True
        >>> np.array_equal(ob.detect(r, link, 4, "bzf+ncd", list_size=8), sent)
        True
    """
    batch = Batch(r, link, ofdm)
    chosen = batch.detector(detector, order, options)
    return batch.shaped(batch.detection(chosen).symbols)


def llrs(
    r: ArrayLike,
    link: Links,
    order: int = 16,
    *,
    detector: str | DetectorFunction = NEAR_ML,
    ofdm: Ofdm | None = None,
    prior: ArrayLike | None = None,
    **options: Any,
) -> np.ndarray:
    """Gives each bit's log-likelihood ratio, ln(P(1)/P(0)), for a decoder that takes soft bits.

    Args:
        r, link: The samples and their link, as for `detect`.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        detector: Any that `detect` takes; with `ofdm` the default is "ep". Those of "ml" are exact.
            On a narrowband link those of "ep" suit low SNR only, and are too sure elsewhere. The
            baselines' take each estimate for its symbol plus Gaussian noise.
        ofdm: The grid, if r is OFDM symbols in time.
        prior: A-priori LLRs of the result's shape, such as a decoder's extrinsic ones. The result
            is then extrinsic too. It is for "near-ml", "ep" and "ml", and for your own function if
            that has the arguments `soft` and `prior`.
        **options: The detector's hyperparameters, which `detect` lists.

    Returns:
        (B, K·log2 M) floats within ±50, where positive means 1. Bits run user by user, most
        significant first. With `ofdm` the shape is (S, U, K·log2 M), and a list of links adds a
        first axis of F.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> H = np.exp(1j * np.arange(64)[:, None] * [1, 2])
        >>> r = ob.quantize(ob.bits_to_symbols([[0, 1, 1, 0]], 4) @ H.T)
        >>> (ob.llrs(r, ob.LinkState(H, None, 0.01), order=4) > 0).tolist()
        [[False, True, True, False]]
    """
    batch = Batch(r, link, ofdm)
    chosen = batch.detector(detector, order, options)
    check_soft(chosen.name)
    given = None if prior is None else batch.checked_prior(prior, chosen)
    detection = batch.detection(chosen, soft=True, prior=given)
    assert detection.llrs is not None
    return batch.shaped(detection.llrs)
