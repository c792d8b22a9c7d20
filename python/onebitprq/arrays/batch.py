"""A caller's arrays and links, as the detectors take them."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..detectors.detector import Detection, Detector
from ..detectors.own import DetectorFunction, OwnDetector
from ..detectors.table import OFDM_DETECTOR, SOFT_DETECTOR, warn_of_unused_options
from ..diagnostics import Diagnostic, warn
from ..diagnostics.fit import FitCheck
from ..formats.ofdm import Ofdm, waveform_of
from ..link.qam import Qam
from ..link.quantizer import as_samples
from ..link.state import LinkSegment, LinkState, Model
from ..support import checks
from ..support.checks import DefaultName, InputError

Links = LinkState | Sequence[LinkState]

# The defaults on a narrowband link. With OFDM, each stands for OFDM_DETECTOR.
BND, BND_NCD, NEAR_ML = map(DefaultName, ("bnd", "bnd+ncd", SOFT_DETECTOR))


class Batch:
    """A caller's samples and links, as rows and segments. The detector checks the values."""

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
        self.shape, self.waveform = samples.shape[:-1], waveform_of(ofdm)
        if self.shape or ofdm:
            *frames, length = self.shape or (1,)
            self.shape = (*frames, *self.waveform.symbol_shape(length, "r"))
        self.samples = samples.reshape(-1, self.num_antennas)
        length = len(self.samples) // len(links)
        self.segments = [
            LinkSegment(i * length, (i + 1) * length, Model(x)) for i, x in enumerate(links)
        ]

    def detector(
        self, name: str | DetectorFunction, order: int, options: dict[str, Any]
    ) -> Detector:
        name = OFDM_DETECTOR if self.waveform.grid and isinstance(name, DefaultName) else name
        chosen = Detector.named(
            name, self.num_antennas, self.num_users, order, options, self.waveform
        )
        for segment in self.segments:
            chosen.check(segment.model)
        warn_of_unused_options(options, chosen.name, stacklevel=3)
        return chosen

    def detection(
        self,
        chosen: Detector,
        sliced: bool = True,
        soft: bool = False,
        prior: np.ndarray | None = None,
    ) -> Detection:
        """Runs the detector, and warns if the samples do not fit their links."""
        # In OFDM the fit check needs the estimates from before slicing.
        slices_later = bool(self.waveform.grid) and not isinstance(chosen.name, OwnDetector)
        found = chosen.run(
            self.samples,
            self.segments,
            sliced=sliced and not slices_later,
            soft=soft,
            prior=prior,
        )
        estimates = found.symbols if slices_later else None
        self.warn_of_misfit(chosen.options.backend, stacklevel=4, estimates=estimates)
        if sliced and slices_later:
            chosen.slice_in_place(found.symbols)
        return found

    def warn_of_misfit(
        self, backend: str, stacklevel: int, estimates: np.ndarray | None = None
    ) -> None:
        found: list[Diagnostic] = []
        check = FitCheck(backend, self.waveform, found.append)
        check.check_whole(self.samples, self.segments, estimates)
        for diagnostic in found:
            warn(diagnostic, stacklevel)

    def checked_sent(self, sent: ArrayLike, qam: Qam) -> np.ndarray:
        """As rows of exact constellation points."""
        truth = checks.finite_complex("sent", sent)
        if truth.shape != (*self.shape, self.num_users):
            raise InputError(f"sent has shape {truth.shape}; give {(*self.shape, self.num_users)}")
        truth = truth.reshape(-1, self.num_users)
        qam.check_points("sent", truth)
        return qam.nearest(truth)

    def checked_prior(self, prior: ArrayLike, chosen: Detector) -> np.ndarray:
        """As rows. An infinite LLR stands for a bit that is known."""
        if not chosen.takes_priors and isinstance(chosen.name, OwnDetector):
            raise InputError(
                f"your detector {chosen.name} takes no prior; give it an argument `prior`"
            )
        if not chosen.takes_priors:
            cure = "ep" if self.waveform.grid else "near-ml, ep or ml"
            raise InputError(f"{chosen.name} takes no prior; use the detector {cure}")
        values, width = checks.numeric("prior", prior), self.num_users * chosen.qam.bits_per_symbol
        if values.shape != (*self.shape, width) or values.dtype.kind == "c":
            raise InputError(
                f"prior has shape {values.shape} and type {values.dtype}; give real LLRs of shape "
                f"{(*self.shape, width)}"
            )
        checks.finite("prior", np.sign(values, dtype=float))
        return values.reshape(-1, width).astype(float)

    def shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self.shape, rows.shape[-1])
