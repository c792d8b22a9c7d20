"""The Boxed Newton Detector: the paper's Algorithm 1."""

import math

import numpy as np

from ..diagnostics import DoubtfulSetting, warn
from ..link import probit
from ..link.qam import Qam
from ..link.state import Model
from ..support import limits
from .answer import Answer
from .linear import mrc
from .steps.options import Options

# Added to the Hessian's diagonal, relative to its mean and absolutely. The optimum stays where
# it is, and a singular Hessian (two identical users, N < K) still gives a finite step.
RELATIVE_RIDGE = 1e-6
ABSOLUTE_RIDGE = 1e-20


def damped_noise_var(model: Model, options: Options) -> float:
    """ζ·N0 = max(N0, 1/ρ_d)."""
    damping_snr_db = options.damping_snr_db
    if damping_snr_db is None:
        damping_snr_db = max(20 - 160 * model.num_users / model.num_antennas, limits.MIN_SNR_DB)
    return max(model.noise_var, 10 ** (-damping_snr_db / 10))


def warn_of_heavy_damping(num_antennas: int, num_users: int, qam: Qam, options: Options) -> None:
    if options.damping_snr_db is None and 8 * num_users > num_antennas:
        warn(
            DoubtfulSetting(
                f"with {num_antennas} antennas and {num_users} users the paper's damping SNR is "
                "below 0 dB and BND does poorly; set damping_snr_db, or use near-ml",
                setting="damping_snr_db",
            )
        )


def tolerance(qam: Qam, options: Options) -> float:
    """ε."""
    return 1e-4 / qam.bits_per_symbol if options.tolerance is None else options.tolerance


def bnd(r: np.ndarray, model: Model, qam: Qam, options: Options) -> Answer:
    """Maximises J(x) = ln p(r | x) − (θ/2)·Σ max(0, |x_k| − M_b)² by Newton's method."""
    x = mrc(r, model, qam, options).x
    iterations = np.zeros(len(r), np.int64)
    active = np.arange(len(r))
    for _ in range(options.max_iterations):
        gradient, hessian = derivatives(x[active], r[active], model, qam, options)
        step = np.linalg.solve(_regularised(hessian), gradient[..., None])[..., 0]
        x[active] -= step
        iterations[active] += 1
        converged = np.sum(step**2, 1) < tolerance(qam, options) * np.sum(x[active] ** 2, 1)
        active = active[~converged]
        if not active.size:
            break
    return Answer(x, iterations)


def derivatives(
    x: np.ndarray, r: np.ndarray, model: Model, qam: Qam, options: Options
) -> tuple[np.ndarray, np.ndarray]:
    """∇J (B, 2K) and ∇²J (B, 2K, 2K)."""
    H, theta = model.H, options.penalty
    scale = math.sqrt(2 / damped_noise_var(model, options))
    slope, curvature = probit.derivatives(scale * r * (x @ H.T - model.tau))
    excess = np.abs(x) - qam.edge

    gradient = scale * (r * slope) @ H - theta * np.sign(x) * np.maximum(excess, 0)
    hessian = -(scale**2) * (H.T * curvature[:, None, :]) @ H
    _diagonal(hessian)[:] -= theta * (excess >= 0)
    return gradient, hessian


def _diagonal(matrices: np.ndarray) -> np.ndarray:
    return np.einsum("bii->bi", matrices)


def _regularised(hessian: np.ndarray) -> np.ndarray:
    diagonal = _diagonal(hessian)
    diagonal += RELATIVE_RIDGE * diagonal.mean(axis=1, keepdims=True) - ABSOLUTE_RIDGE
    return hessian
