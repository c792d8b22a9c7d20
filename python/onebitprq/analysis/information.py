"""Conditional mutual information, by summing over every output of a small array."""

from __future__ import annotations

import math

import numpy as np
from scipy import special

from ..link.qam import qam_of
from ..link.state import LinkState, Model, check_narrowband
from ..support import limits
from ..support.checks import InputError


def mutual_information(link: LinkState, order: int = 16) -> float:
    """Gives I(r; x | H, τ), the information that the samples hold about equally likely symbols.

    The sum runs over every input and output, so it suits only a few antennas and users.

    Args:
        link: A narrowband `LinkState`, with ADCs of 1 to 7 bits. Its `csi_error_var` counts as
            further noise.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.

    Returns:
        Bits for each channel use, for all users together. It is at most K·log2 M.

    Example:
        >>> import onebitprq as ob
        >>> round(ob.mutual_information(ob.LinkState([[1]], None, 1e-3), order=16), 6)
        2.0
    """
    if not isinstance(link, LinkState):
        raise InputError(f"link is a {type(link).__name__}; give a LinkState")
    check_narrowband(link.csi.shape, "mutual_information")
    qam, model = qam_of(order), Model(link)
    if link.adc_bits == math.inf:
        raise InputError("adc_bits is inf, and the sum needs finitely many outputs; use 1 to 7")
    levels = 2 ** int(link.adc_bits)
    count, half = qam.order**link.num_users, levels**link.num_antennas
    if max(count, half) * half > limits.MAX_ANALYSIS_TABLE:
        raise InputError(
            f"the sum has {order}^{link.num_users} inputs and {levels**2}^{link.num_antennas} "
            f"outputs; {levels**2}^N and M^K·{levels}^N may each reach "
            f"{limits.MAX_ANALYSIS_TABLE:,}, so use a smaller system"
        )
    noiseless = qam.vectors(link.num_users, 0, count) @ model.H.T - model.tau
    u = math.sqrt(2 / model.total_noise_var) * (model.adc.edges - noiseless[..., None])
    outcomes = np.diff(special.ndtr(u), prepend=0, append=1).clip(0)  # (inputs, ADCs, levels)

    # Given x the comparators are independent, so p(r) is a product of the I and the Q half.
    in_phase, quadrature = (_patterns(each) for each in np.split(outcomes, 2, axis=1))
    output_entropy = special.entr(in_phase.T @ quadrature / count).sum()
    noise_entropy = special.entr(outcomes).sum() / count
    return max(0.0, float(output_entropy - noise_entropy) / math.log(2))


def _patterns(outcomes: np.ndarray) -> np.ndarray:
    """(inputs, n, L) probabilities of single outputs to (inputs, L^n) of their patterns."""
    joint = np.ones((len(outcomes), 1))
    for comparator in outcomes.swapaxes(0, 1):
        joint = (joint[:, :, None] * comparator[:, None, :]).reshape(len(outcomes), -1)
    return joint
