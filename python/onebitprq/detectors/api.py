"""The array API. `options` are the hyperparameters of `Options`, such as `backend`."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .. import checks
from ..checks import InputError
from ..link.quantizer import checked_samples
from ..link.state import LinkState, Model, Span
from .receiver import Receiver
from .table import FIRST_STAGES, SOFT_DETECTOR

Links = LinkState | Sequence[LinkState]


class Batch:
    """A caller's samples and links, checked, and flattened to rows and spans."""

    def __init__(self, r: ArrayLike, link: Links) -> None:
        samples = checked_samples(r)
        links = [link] if isinstance(link, LinkState) else link
        if not (
            isinstance(links, Sequence) and links and all(isinstance(x, LinkState) for x in links)
        ):
            raise InputError(
                f"link is a {type(link).__name__}; give a LinkState, or a list with one per frame"
            )
        if links is link and (samples.ndim != 3 or len(samples) != len(links)):
            raise InputError(
                f"r has shape {samples.shape}; {len(links)} links need "
                f"({len(links)}, vectors, antennas)"
            )
        self.num_antennas, self.num_users = samples.shape[-1], links[0].num_users
        for each in links:
            if each.csi.shape != (self.num_antennas, self.num_users):
                raise InputError(
                    f"r has shape {samples.shape} and csi {each.csi.shape}; give r as (vectors, "
                    "antennas) and every csi as (antennas, users)"
                )
        self.shape = samples.shape[:-1]
        self.samples = samples.reshape(-1, self.num_antennas)
        length = len(self.samples) // len(links)
        self.spans = [Span(i * length, (i + 1) * length, Model(x)) for i, x in enumerate(links)]

    def receiver(self, name: str, order: int, options: dict[str, Any]) -> Receiver:
        receiver = Receiver.named(name, self.num_antennas, self.num_users, order, options)
        for span in self.spans:
            receiver.check(span.model)
        return receiver

    def shaped(self, rows: np.ndarray) -> np.ndarray:
        return rows.reshape(*self.shape, rows.shape[-1])


def equalize(
    r: ArrayLike, link: Links, order: int = 16, method: str = "bnd", **options: Any
) -> np.ndarray:
    """Unsliced first-stage estimates: (B, N) one-bit samples to (B, K) complex."""
    batch = Batch(r, link)
    receiver = batch.receiver(checks.choice("method", method, FIRST_STAGES), order, options)
    return batch.shaped(receiver.run(batch.samples, batch.spans, sliced=False).symbols)


def detect(
    r: ArrayLike, link: Links, order: int = 16, detector: str = "bnd+ncd", **options: Any
) -> np.ndarray:
    """Decisions: (B, N) one-bit samples to (B, K) points of `qam_points(order)`.

    With a list of F links, r is (F, B, N) and the result (F, B, K).

    >>> from onebitprq import LinkState, qam_points, quantize
    >>> H = np.exp(1j * np.arange(64)[:, None] * [1, 2])
    >>> sent = qam_points(4)[[[0, 3], [2, 1]]]
    >>> decided = detect(quantize(sent @ H.T), LinkState(H, None, 0.01), order=4)
    >>> bool(np.all(decided == sent))
    True
    """
    batch = Batch(r, link)
    receiver = batch.receiver(detector, order, options)
    return batch.shaped(receiver.run(batch.samples, batch.spans).symbols)


def llrs(r: ArrayLike, link: Links, order: int = 16, **options: Any) -> np.ndarray:
    """Near-ML's ln(P(1)/P(0)) for each bit: (B, N) one-bit samples to (B, K·log2 M), within ±50.

    Bits run user by user, most significant first.
    """
    batch = Batch(r, link)
    detection = batch.receiver(SOFT_DETECTOR, order, options).run(
        batch.samples, batch.spans, soft=True
    )
    assert detection.llrs is not None
    return batch.shaped(detection.llrs)
