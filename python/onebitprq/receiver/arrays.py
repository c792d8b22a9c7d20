"""The array API. `options` are the hyperparameters of `Options`, such as `backend`."""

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
from ..link.adc import Adc
from ..link.ofdm import Ofdm, check_taps, checked_grid, symbols_in
from ..link.pilots import checked_pilots
from ..link.qam import Qam, qam_of
from ..link.quantizer import as_samples, check_samples, checked_samples, checked_thresholds
from ..link.state import LinkState, Model, Span
from .detector import Detection, Detector
from .own import DetectorFunction
from .reestimation import DEFAULT_REESTIMATIONS, reestimated
from .table import FIRST_STAGES, OFDM_DETECTOR, SOFT_DETECTOR, check_soft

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
        return chosen

    def detection(self, chosen: Detector, **how: Any) -> Detection:
        """Runs the detector, and warns if the samples do not fit their links."""
        found = chosen.run(self.samples, self.spans, **how)
        self.warn_of_misfit(chosen.options.backend, stacklevel=4)
        return found

    def warn_of_misfit(self, backend: str, stacklevel: int) -> None:
        check = FitCheck(backend, self.ofdm)
        if text := check.complaint(self.samples, self.spans) or check.last_complaint():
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
    """Unsliced first-stage estimates: (B, N) samples to (B, K) complex.

    With `ofdm`, shapes are as for `detect`, and `method` is a linear one or "ep", the default.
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
    """Decisions: (B, N) samples to (B, K) points of `qam_points(order)`.

    With a list of F links, r is (F, B, N) and the result (F, B, K). `detector` is one of
    `DETECTOR_NAMES`, or your own function `(r, link, order)`, which gives (B, K) symbols or
    estimates for one frame.

    With `ofdm`, a frame of r is S whole OFDM symbols in time, prefixes included, and gives
    (S, U, K). The link's csi is then (L, N, K) taps, and the detector "ep" unless you name a linear
    one or your own, which is told the grid if it has an argument `ofdm`.

    >>> from onebitprq import LinkState, qam_points, quantize
    >>> H = np.exp(1j * np.arange(64)[:, None] * [1, 2])
    >>> sent = qam_points(4)[[[0, 3], [2, 1]]]
    >>> decided = detect(quantize(sent @ H.T), LinkState(H, None, 0.01), order=4)
    >>> bool(np.all(decided == sent))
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
    """ln(P(1)/P(0)) for each bit: (B, N) samples to (B, K·log2 M), within ±50.

    Bits run user by user, most significant first. `detector` is "near-ml" or "ep", whose LLRs
    suit low SNR only: elsewhere they are too sure.

    With `ofdm`, r is as for `detect`, the result is (S, U, K·log2 M), and the detector is "ep".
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
    """Near-ML's decisions, put right wherever the (B, K) vector `sent` is likelier.

    Exact ML errs on every vector that is still wrong, so these errors bound its own from below.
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
    """OFDM decisions, each made with all the other (S, U, K) symbols `sent` known.

    r and `link` are as for `detect`. Each symbol takes one Newton step from the truth. No detector
    can do much better, and with many users for the antennas none comes close.

    >>> from onebitprq import LinkState, Ofdm, qam_points, quantize
    >>> grid, H = Ofdm(8, 0), np.exp(1j * np.arange(64))[:, None]
    >>> sent = qam_points(4)[[0, 3, 2, 1, 1, 0, 2, 2]].reshape(1, 8, 1)
    >>> r, link = quantize(grid.modulate(sent) @ H.T), LinkState(H, None, 0.1)
    >>> bool(np.all(genie_bound(r, link, sent, order=4, ofdm=grid) == sent))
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
    """The link, with its `csi_error_var`, from (P, N) samples of the (P, K) `pilots`.

    `noise_var` must be given. `channel_power` is E|h|², in the unit of the thresholds.
    With `data`, the (B, N) samples that follow the pilots, `detector` decides them and the
    channel is estimated again with those decisions as further pilots, `reestimate` times.

    With `ofdm`, the pilots are any waveform in time, `data` is whole OFDM symbols, and the default
    detector is "ep". The csi has `cp_len + 1` taps, which share `channel_power`.
    """
    adc = Adc.checked(adc_bits, adc_step)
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
    estimator.warn_of_wrong_power(samples, known, tau, n0)
    link = estimator.estimate(samples, known, tau, n0, adc)
    if data is None:
        return link
    batch = Batch(checked_samples(data, adc.bits), link, ofdm)
    frame = np.concatenate([samples, batch.samples])
    chosen = batch.detector(detector, order, options)
    return reestimated(link, frame, known, estimator, chosen, rounds)
