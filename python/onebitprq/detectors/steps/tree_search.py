"""The PAM vectors that best fit a Gaussian: a K-best search on its Cholesky factor."""

import numpy as np

from .propagation import PRIOR_PRECISION, Gaussian

# A branch this many nats behind the best one is dropped, so that an easy vector costs little.
MARGIN = 16.0
# Where noise outweighs the uncertainty of Hx, the posterior is nearly Gaussian and the metric ranks
# well. The margin then falls towards this.
LEAST_MARGIN = 6.0
# So does the margin within which a member can be the likeliest, and is worth its exact likelihood.
LEAST_SCORING_MARGIN = 1.5


def best_vectors(
    gaussian: Gaussian, levels: np.ndarray, prior_costs: np.ndarray, width: int, margins: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Level indices (B, L, 2K), best first, and their metrics (B, L): infinite past the list.

    The metric is ½‖Lᵀ(x − μ)‖² with the levels' (B, 2K, levels) `prior_costs` in place of the
    Gaussian prior's term.
    """
    rows, size = gaussian.mean.shape
    cholesky = np.linalg.cholesky(gaussian.precision)
    paths, metric = np.zeros((rows, 1, size), np.intp), np.zeros((rows, 1))
    for k in reversed(range(size)):
        fixed = levels[paths[..., k + 1 :]] - gaussian.mean[:, None, k + 1 :]
        own = (levels - gaussian.mean[:, k, None]) * cholesky[:, k, k, None]
        residual = fixed @ cholesky[:, k + 1 :, k, None] + own[:, None, :]
        children = metric[..., None] + (residual**2 - PRIOR_PRECISION * levels**2) / 2
        children = (children + prior_costs[:, k, None]).reshape(rows, -1)
        children[children > children.min(axis=1, keepdims=True) + margins[:, None]] = np.inf

        kept = min(width, np.isfinite(children).sum(axis=1).max())
        best = np.argsort(children, axis=1, kind="stable")[:, :kept]
        metric = np.take_along_axis(children, best, axis=1)
        paths = np.take_along_axis(paths, best[..., None] // len(levels), axis=1)
        paths[..., k] = best % len(levels)
    return paths, metric - metric[:, :1]
