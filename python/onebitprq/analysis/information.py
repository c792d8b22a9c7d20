"""Conditional mutual information, by summing over every output of a small array."""

import math

import numpy as np
from scipy import special

from .. import limits
from ..checks import InputError
from ..link.qam import qam_of
from ..link.state import LinkState, Model


def mutual_information(link: LinkState, order: int = 16) -> float:
    """I(r; x | H, τ) in bits for each channel use, with equally likely symbols.

    >>> round(mutual_information(LinkState([[1]], None, 1e-3), order=16), 6)
    2.0
    """
    if not isinstance(link, LinkState):
        raise InputError(f"link is a {type(link).__name__}; give a LinkState")
    qam, model = qam_of(order), Model(link)
    count, half = qam.order**link.num_users, 2**link.num_antennas
    if max(count, half) * half > limits.MAX_ANALYSIS_TABLE:
        raise InputError(
            f"the sum has {order}^{link.num_users} inputs and 4^{link.num_antennas} outputs; "
            f"4^N and M^K·2^N may each reach {limits.MAX_ANALYSIS_TABLE:,}, so use a smaller system"
        )
    noiseless = qam.vectors(link.num_users, 0, count) @ model.H.T - model.tau
    u = math.sqrt(2 / model.total_noise_var) * noiseless
    outcomes = special.ndtr(np.stack([u, -u], axis=-1))  # (inputs, comparators, 2)

    # Given x the comparators are independent, so p(r) is a product of the I and the Q half.
    in_phase, quadrature = (_patterns(each) for each in np.split(outcomes, 2, axis=1))
    output_entropy = special.entr(in_phase.T @ quadrature / count).sum()
    noise_entropy = special.entr(outcomes).sum() / count
    return max(0.0, float(output_entropy - noise_entropy) / math.log(2))


def _patterns(outcomes: np.ndarray) -> np.ndarray:
    """(inputs, n, 2) probabilities of single outputs to (inputs, 2^n) of their patterns."""
    joint = np.ones((len(outcomes), 1))
    for comparator in outcomes.swapaxes(0, 1):
        joint = (joint[:, :, None] * comparator[:, None, :]).reshape(len(outcomes), -1)
    return joint
