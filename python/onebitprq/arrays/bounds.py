"""Decisions that bound what any detector can do, from the symbols that were sent."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..detectors.genie import genie_estimates
from ..detectors.ml_bound import excusing_search_errors
from ..detectors.table import SOFT_DETECTOR
from ..formats.ofdm import Ofdm, check_taps
from ..link.qam import qam_of
from ..link.quantizer import check_samples
from ..support.checks import InputError
from .batch import Batch, Links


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
    return batch.shaped(excusing_search_errors(batch.samples, batch.segments, decided, truth))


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
    for start, stop, model in batch.segments:
        check_taps(ofdm, model.num_taps)
        check_samples("r", batch.samples[start:stop], start, model.adc.bits)
    batch.warn_of_misfit("numpy", stacklevel=3)
    return batch.shaped(qam.nearest(genie_estimates(batch.samples, batch.segments, truth, ofdm)))
