"""The twin of `narrowband.decide_vectors`."""

import math

import numpy as np

from ...compiled.compiling import Entry, readable, step
from ...detectors.kernels import near_ml
from ...detectors.near_ml import least_roughness, list_width
from ...detectors.steps.kernels.intervals import ladder_array
from ...detectors.steps.options import Options
from ...detectors.steps.soft import may_overflow
from ...estimators.phase import Sightings
from ...link.qam import Qam
from ...link.state import Model
from ..narrowband import Vectors
from ..scheme import Decided, Sent

_near_ml = near_ml.ENTRY.linked()

_SURE = 20.0  # the LLR past which a bit's mean is ±1, to 4e-9


@step
def _moments(llrs: np.ndarray, half_spacing: float) -> tuple[float, float]:
    """`Qam.moments` of one axis."""
    size, mean, variance, bits = 1.0, 0.0, 0.0, len(llrs)
    for bit in range(bits - 1, -1, -1):
        llr = llrs[bit]
        sign = math.copysign(1.0, llr) if abs(llr) > _SURE else 1 - 2 / (1 + math.exp(llr))
        mean, variance = sign * size, variance + (1 - sign * sign) * size * size
        size = (1 << (bits - bit)) - mean
    return mean * half_spacing, variance * half_spacing * half_spacing


@step
def _set_symbols(
    levels: np.ndarray,
    llrs: np.ndarray,
    pilots: np.ndarray,
    half_spacing: float,
    decided: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
) -> None:
    rows, users = decided.shape
    for t in range(rows):
        for k in range(users):
            if t < len(pilots):
                decided[t, k] = mean[t, k] = pilots[t, k]
                continue
            real, real_var = _moments(llrs[t, k], half_spacing)
            imag, imag_var = _moments(llrs[t, users + k], half_spacing)
            decided[t, k] = complex(levels[t, k], levels[t, users + k])
            mean[t, k], variance[t, k] = complex(real, imag), real_var + imag_var


@step
def _set_sightings(
    gaussians: np.ndarray,
    mean: np.ndarray,
    unsliced: np.ndarray,
    precision: np.ndarray,
    straying: np.ndarray,
) -> None:
    rows, users = mean.shape
    for t in range(rows):
        straying[t] = 0
        for k in range(users):
            real_var, imag_var = gaussians[t, 1, k], gaussians[t, 1, users + k]
            unsliced[t, k] = complex(gaussians[t, 0, k], gaussians[t, 0, users + k])
            precision[t, k], miss = 2 / (real_var + imag_var), unsliced[t, k] - mean[t, k]
            straying[t] += (miss.real**2 / real_var + miss.imag**2 / imag_var) / (2 * users)


@step
def _set_by_user(llrs: np.ndarray, by_user: np.ndarray) -> None:
    """`user_by_user`."""
    rows, users, bits = len(llrs), llrs.shape[1] // 2, llrs.shape[2]
    for t in range(rows):
        for k in range(users):
            for bit in range(bits):
                by_user[t, 2 * k * bits + bit] = llrs[t, k, bit]
                by_user[t, (2 * k + 1) * bits + bit] = llrs[t, users + k, bit]


def _decide(
    signs: np.ndarray,
    pilots: np.ndarray,
    turns: np.ndarray,
    shifts: np.ndarray,
    csi: np.ndarray,
    thresholds: np.ndarray,
    noise_var: float,
    least_roughness: float,
    adcs: np.ndarray,
    levels: np.ndarray,
    level_bits: np.ndarray,
    width: int,
    crowded: bool,
    symbols: np.ndarray,
    variances: np.ndarray,
    data_llrs: np.ndarray,
    straying: np.ndarray,
) -> None:
    """`symbols` gets decisions, means and unsliced ones; `variances` theirs, and precisions."""
    rows, size = len(signs), 2 * turns.shape[1]
    starts, known = np.full(2, rows), np.full(rows, False)
    starts[0] = 0
    for t in range(len(pilots)):
        known[t] = True
    decisions, llrs = np.empty((rows, size)), np.empty((rows, size, level_bits.shape[1]))
    gaussians = np.empty((rows, 2, size), np.float32)
    _near_ml((
        signs, starts, csi, thresholds, np.full(1, noise_var), least_roughness,
        adcs, levels, level_bits, np.full(1, width), np.full(1, crowded),
        turns, shifts, known, decisions, np.full(rows, rows), np.full(rows, rows), llrs, gaussians,
    ))  # fmt: skip
    half_spacing = (levels[1] - levels[0]) / 2
    _set_symbols(decisions, llrs, pilots, half_spacing, symbols[0], symbols[1], variances[0])
    _set_sightings(gaussians, symbols[1], symbols[2], variances[1], straying)
    _set_by_user(llrs[len(pilots) :], data_llrs)


ENTRY = Entry(
    _decide,
    "deciding",
    f"void(f4[:, ::1], {readable('c16', 2)}, c8[:, ::1], f4[:, ::1], c8[:, :, ::1], f4[:, ::1], "
    "f8, f8, f4[:, ::1], f8[::1], u1[:, ::1], i8, b1, c16[:, :, ::1], f8[:, :, ::1], "
    "f8[:, ::1], f8[::1])",
    callees=(near_ml.ENTRY,),
)


def run(vectors: Vectors, model: Model, qam: Qam, options: Options) -> Decided:
    samples, pilots, times, turns, shifts = vectors
    (rows, users), known, width = turns.shape, len(pilots), list_width(model, options)
    csi, thresholds = model.singles
    symbols, variances = np.empty((3, rows, users), complex), np.zeros((3, rows, users))
    llrs, straying = np.empty((rows - known, users * qam.bits_per_symbol)), np.empty(rows)
    ENTRY(
        *(samples.view(np.float32), pilots, turns, shifts.view(np.float32)),
        *(csi.reshape(1, -1, users), thresholds.view(np.float32)[None]),
        *(model.total_noise_var, least_roughness(users, soft=True)),
        *(ladder_array([model.adc]), qam.levels, qam.level_bits),
        *(width, may_overflow(width, users, qam), symbols, variances, llrs, straying),
    )
    decided, mean, unsliced = symbols[0], symbols[1], symbols[2]
    variance, precision, none = variances[0], variances[1], variances[2]
    return Decided(
        decided[known:],
        llrs,
        Sent(mean, variance, none),
        Sent(decided, none, none),
        Sightings(times, times < times[0] + known, unsliced, precision, mean, variance),
        straying,
    )
