"""The minimum Hamming distance of the space code (the paper's Table I)."""

from __future__ import annotations

import numpy as np
from numpy.typing import ArrayLike

from ..link.qam import qam_of
from ..link.realform import to_real, to_real_matrix
from ..link.state import LinkState, check_narrowband
from ..support import limits
from ..support.checks import InputError

_PAIRS_AT_ONCE = 2**22


def min_hamming_distance(
    csi: ArrayLike, thresholds: ArrayLike | None = None, order: int = 16
) -> int:
    """Counts the fewest comparators in which two transmit vectors differ when there is no noise.

    It tries all M^K vectors, so it suits few users. The paper's Table I is made of these counts.

    Args:
        csi: The (N, K) complex channel H.
        thresholds: (N,) complex thresholds τ, in the unit of H. None means zeros.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.

    Returns:
        A count from 0 to 2N. At 0, two vectors cannot be told apart however high the SNR is.

    Example:
        >>> import onebitprq as ob
        >>> [ob.min_hamming_distance([[1], [1]], order=order) for order in (4, 16)]
        [2, 0]
    """
    link, qam = LinkState(csi, thresholds, noise_var=1.0), qam_of(order)
    check_narrowband(link.csi.shape, "min_hamming_distance")
    count = qam.order**link.num_users
    if count > limits.MAX_CODEWORDS or count * link.num_antennas > limits.MAX_ANALYSIS_TABLE:
        raise InputError(
            f"the code has {order}^{link.num_users} words over {link.num_antennas} antennas; the "
            f"limits are {limits.MAX_CODEWORDS:,} words and {limits.MAX_ANALYSIS_TABLE:,} for "
            "words × antennas, so use fewer users or a lower order"
        )
    noiseless = qam.vectors(link.num_users, 0, count) @ to_real_matrix(link.csi).T
    words = np.where(noiseless >= to_real(link.thresholds), np.float32(1), np.float32(-1))
    length, step = words.shape[1], max(1, _PAIRS_AT_ONCE // count)
    closest = -length
    for first in range(0, count, step):
        agreement = words[first : first + step] @ words[first:].T
        np.fill_diagonal(agreement, -length)
        closest = max(closest, int(agreement.max()))
    return (length - closest) // 2
