"""The array API: detectors, bounds and channel estimation as functions of NumPy arrays."""

from __future__ import annotations

import math
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks, limits
from ..checks import InputError
from ..detectors.genie import genie_estimates
from ..detectors.ml_bound import excusing_search_errors
from ..detectors.steps.options import Options
from ..estimators.channel import ChannelEstimator
from ..estimators.fit import FitCheck
from ..link.adc import Adc, warn_of_unused_step
from ..link.ofdm import Ofdm, check_taps, checked_grid, symbols_in
from ..link.pilots import checked_pilots, warn_of_alike_pilots
from ..link.qam import Qam, qam_of
from ..link.quantizer import as_samples, check_samples, checked_samples, checked_thresholds
from ..link.state import LinkState, Model, Span
from .detector import Detection, Detector
from .own import DetectorFunction, OwnDetector
from .reestimation import DEFAULT_REESTIMATIONS, reestimated
from .table import FIRST_STAGES, OFDM_DETECTOR, SOFT_DETECTOR, check_soft, warn_of_unused_options

Links = LinkState | Sequence[LinkState]


class _Default(str):
    """The narrowband detector that holds where the caller names none."""


_BND, _BND_NCD, _NEAR_ML = map(_Default, ("bnd", "bnd+ncd", SOFT_DETECTOR))


class Batch:
    """A caller's samples and links, flattened to rows and spans. The detector checks the signs."""

    def __init__(self, r: ArrayLike, link: Links, ofdm: Ofdm | None = None) -> None:
        links = [link] if isinstance(link, LinkState) else link
        if not (
            isinstance(links, Sequence) and links and all(isinstance(x, LinkState) for x in links)
        ):
            raise InputError(
                f"link is a {type(link).__name__}; give a LinkState, or a list with one per frame"
            )
        bits = {each.adc_bits for each in links}
        samples = as_samples(r, bits.pop() if len(bits) == 1 else math.inf)
        if links is link and (samples.ndim != 3 or len(samples) != len(links)):
            raise InputError(
                f"r has shape {samples.shape}; {len(links)} links need "
                f"({len(links)}, vectors, antennas)"
            )
        self.num_antennas, self.num_users = samples.shape[-1], links[0].num_users
        for each in links:
            if each.csi.shape[-2:] != (self.num_antennas, self.num_users):
                raise InputError(
                    f"r has shape {samples.shape} and csi {each.csi.shape}; give r as (vectors, "
                    "antennas) and every csi as (antennas, users), after any axis of taps"
                )
        self.shape, self.ofdm = samples.shape[:-1], checked_grid(ofdm)
        if self.ofdm:
            *frames, length = self.shape or (1,)
            self.shape = (*frames, symbols_in(self.ofdm, length, "r"), len(self.ofdm.carriers))
        self.samples = samples.reshape(-1, self.num_antennas)
        length = len(self.samples) // len(links)
        self.spans = [Span(i * length, (i + 1) * length, Model(x)) for i, x in enumerate(links)]

    def detector(
        self, name: str | DetectorFunction, order: int, options: dict[str, Any]
    ) -> Detector:
        name = OFDM_DETECTOR if self.ofdm and isinstance(name, _Default) else name
        chosen = Detector.named(name, self.num_antennas, self.num_users, order, options, self.ofdm)
        for span in self.spans:
            chosen.check(span.model)
        warn_of_unused_options(options, chosen.name, stacklevel=3)
        return chosen

    def detection(self, chosen: Detector, sliced: bool = True, soft: bool = False) -> Detection:
        """Runs the detector, and warns if the samples do not fit their links."""
        shows_estimates = bool(self.ofdm) and not isinstance(chosen.name, OwnDetector)
        found = chosen.run(
            self.samples, self.spans, sliced=sliced and not shows_estimates, soft=soft
        )
        self.warn_of_misfit(chosen.options.backend, 4, found.symbols if shows_estimates else None)
        if sliced and shows_estimates:
            chosen.slice_in_place(found.symbols)
        return found

    def warn_of_misfit(
        self, backend: str, stacklevel: int, estimates: np.ndarray | None = None
    ) -> None:
        if text := FitCheck(backend, self.ofdm).complaint_of_call(
            self.samples, self.spans, estimates
        ):
            warnings.warn(text, stacklevel=stacklevel)

    def checked_sent(self, sent: ArrayLike, qam: Qam) -> np.ndarray:
        """As rows of exact constellation points."""
        truth = checks.finite_complex("sent", sent)
        if truth.shape != (*self.shape, self.num_users):
            raise InputError(f"sent has shape {truth.shape}; give {(*self.shape, self.num_users)}")
        truth = truth.reshape(-1, self.num_users)
        qam.check_points("sent", truth)
        return qam.nearest(truth)

    def shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self.shape, rows.shape[-1])


def equalize(
    r: ArrayLike,
    link: Links,
    order: int = 16,
    method: str = _BND,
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
    if not isinstance(method, _Default):
        method = checks.choice(
            "method", method, [*FIRST_STAGES, *([OFDM_DETECTOR] if ofdm else [])]
        )
    chosen = batch.detector(method, order, options)
    return batch.shaped(batch.detection(chosen, sliced=False).symbols)


def detect(
    r: ArrayLike,
    link: Links,
    order: int = 16,
    detector: str | DetectorFunction = _BND_NCD,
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
        gamma: NCD and NNS doubt an I or Q estimate within this distance γ of a decision boundary.
            The default is a quarter of the spacing of the levels.
        max_unreliable: The most estimates that they doubt, U_max. The default is K, up to 12.
        gamma_shrink: The factor by which γ shrinks while they doubt more. The default is 0.95.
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
    detector: str = _NEAR_ML,
    ofdm: Ofdm | None = None,
    **options: Any,
) -> np.ndarray:
    """Gives each bit's log-likelihood ratio, ln(P(1)/P(0)), for a decoder that takes soft bits.

    Args:
        r, link: The samples and their link, as for `detect`.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        detector: "near-ml" or "ep". On a narrowband link the LLRs of "ep" suit low SNR only, and
            are too sure elsewhere. With `ofdm` the detector is "ep".
        ofdm: The grid, if r is OFDM symbols in time.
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
    detection = batch.detection(chosen, soft=True)
    assert detection.llrs is not None
    return batch.shaped(detection.llrs)


def ml_bound(
    r: ArrayLike, link: Links, sent: ArrayLike, order: int = 16, **options: Any
) -> np.ndarray:
    """Gives near-ML's decisions, put right wherever the vector that was sent is likelier.

    Exact maximum likelihood (ML) errs on every vector that is still wrong, so these errors bound
    its own from below. Use it where "ml" is too slow, on a narrowband link.

    Args:
        r, link: The samples and their link, as for `detect`.
        sent: (B, K) points of `qam_points(order)` that were sent, or (F, B, K) for F links.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        **options: `list_width`, `backend` and `num_threads`, as for `detect`.

    Returns:
        Decisions with the shape of `sent`.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> H = np.exp(1j * np.arange(64)[:, None] * [1, 2])
        >>> sent = ob.qam_points(4)[[[0, 3], [2, 1]]]
        >>> r, link = ob.quantize(sent @ H.T), ob.LinkState(H, None, 0.01)
        >>> np.array_equal(ob.ml_bound(r, link, sent, order=4), sent)
        True
    """
    if options.pop("ofdm", None) is not None:
        raise InputError(
            "ml_bound is defined for narrowband links only; with OFDM, use genie_bound"
        )
    batch = Batch(r, link)
    chosen = batch.detector(SOFT_DETECTOR, order, options)
    truth = batch.checked_sent(sent, chosen.qam)
    decided = batch.detection(chosen).symbols
    return batch.shaped(excusing_search_errors(batch.samples, batch.spans, decided, truth))


def genie_bound(
    r: ArrayLike, link: Links, sent: ArrayLike, order: int = 16, *, ofdm: Ofdm
) -> np.ndarray:
    """Decides each OFDM data symbol with all the others known, as a bound on real detectors.

    Each symbol takes one Newton step from the truth. No detector can do much better, and with many
    users for the antennas none comes close.

    Args:
        r, link: The samples and their link, as for `detect`.
        sent: (S, U, K) points that were sent on the U data tones of S OFDM symbols.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        ofdm: The grid. For a narrowband link, use `ml_bound`.

    Returns:
        Decisions with the shape of `sent`.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> grid, H = ob.Ofdm(8, 0), np.exp(1j * np.arange(64))[:, None]
        >>> sent = ob.qam_points(4)[[0, 3, 2, 1, 1, 0, 2, 2]].reshape(1, 8, 1)
        >>> r, link = ob.quantize(grid.modulate(sent) @ H.T), ob.LinkState(H, None, 0.1)
        >>> np.array_equal(ob.genie_bound(r, link, sent, order=4, ofdm=grid), sent)
        True
    """
    if ofdm is None:
        raise InputError("ofdm is None; give the grid, or for a narrowband link use ml_bound")
    batch, qam = Batch(r, link, ofdm), qam_of(order)
    truth = batch.checked_sent(sent, qam)
    for start, stop, model in batch.spans:
        check_taps(ofdm, model.num_taps)
        check_samples("r", batch.samples[start:stop], start, model.adc.bits)
    batch.warn_of_misfit("numpy", stacklevel=3)
    return batch.shaped(qam.nearest(genie_estimates(batch.samples, batch.spans, truth, ofdm)))


def estimate_channel(
    r: ArrayLike,
    pilots: ArrayLike,
    thresholds: ArrayLike | None = None,
    noise_var: float | None = None,
    *,
    channel_power: float = 1.0,
    data: ArrayLike | None = None,
    order: int = 16,
    detector: str | DetectorFunction = _NEAR_ML,
    reestimate: int = DEFAULT_REESTIMATIONS,
    adc_bits: float = 1,
    adc_step: float | None = None,
    ofdm: Ofdm | None = None,
    **options: Any,
) -> LinkState:
    """Estimates the channel from the ADC samples of known pilots.

    If you do not know the thresholds, the noise or where the frames begin, use `receive`.

    Args:
        r: (P, N) samples that were received while the pilots were sent.
        pilots: (P, K) symbols that the users sent, such as `default_pilots(P, K)`.
        thresholds: (N,) complex thresholds τ. None means zeros.
        noise_var: N0, in the thresholds' unit squared. It must be given.
        channel_power: The mean of |h|² that you expect, in the same unit as `noise_var`.
        data: (B, N) samples that follow the pilots. If you give them, they are decided, and the
            channel is estimated again with those decisions as further pilots.
        order: M, the size of the data's QAM.
        detector: What decides the data, as for `detect`. With `ofdm` the default is "ep".
        reestimate: How many times to decide the data and estimate again.
        adc_bits, adc_step: The ADC that made the samples, as for `quantize`.
        ofdm: The grid. The pilots are then any waveform in time, and `data` is whole OFDM symbols.
        **options: The detector's hyperparameters, which `detect` lists.

    Returns:
        A `LinkState` for `detect`. Its `csi` is the (N, K) estimate, and its `csi_error_var` is the
        expected variance of each entry's error. With `ofdm`, the csi has `cp_len + 1` taps, which
        share `channel_power`.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> rng = np.random.default_rng(0)
        >>> H = rng.normal(size=(64, 2, 2)) @ [1, 1j] / np.sqrt(2)
        >>> tau = rng.normal(size=(64, 2)) @ [1, 1j] / np.sqrt(2)
        >>> pilots = ob.default_pilots(100, 2)
        >>> link = ob.estimate_channel(ob.quantize(pilots @ H.T, tau), pilots, tau, 1e-3)
        >>> link.csi.shape, bool(np.mean(abs(link.csi - H) ** 2) < 0.2)
        ((64, 2), True)
    """
    adc = Adc.checked(adc_bits, adc_step)
    warn_of_unused_step(adc.bits, adc_step)
    samples, known = checked_samples(r, adc.bits), checked_pilots(pilots)
    if samples.ndim != 2 or len(samples) != len(known):
        raise InputError(
            f"r has shape {samples.shape} and pilots {known.shape}; give (pilots, antennas) "
            "and (pilots, users), and any further samples as data"
        )
    num_antennas = checks.antennas(samples.shape[1])
    rounds = checks.integer("reestimate", reestimate, 0, limits.MAX_ITERATIONS)
    tau, n0 = checked_thresholds(thresholds, num_antennas), checks.positive("noise_var", noise_var)
    estimator = ChannelEstimator(channel_power, Options.checked(options).backend, ofdm)
    warn_of_alike_pilots(known)
    estimator.warn_of_wrong_power(samples, known, tau, n0)
    link = estimator.estimate(samples, known, tau, n0, adc)
    if data is None:
        changed = {
            "order": order != 16,
            "detector": not isinstance(detector, _Default),
            "reestimate": rounds not in (0, DEFAULT_REESTIMATIONS),
            **{name: value is not None for name, value in options.items() if name != "backend"},
        }
        reason = "it is for estimating again from decided data, and data is not given"
        checks.warn_of_unused({name: reason for name in changed if changed[name]}, stacklevel=2)
        return link
    batch = Batch(checked_samples(data, adc.bits), link, ofdm)
    frame = np.concatenate([samples, batch.samples])
    chosen = batch.detector(detector, order, options)
    return reestimated(link, frame, known, estimator, chosen, rounds)
