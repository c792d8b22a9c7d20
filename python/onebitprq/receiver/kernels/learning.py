"""The twin of `scheme.learn`, with `narrowband.estimate_tap` inside it."""

import numpy as np

from ...compiled.compiling import Entry, allocator, readable, step
from ...detectors.steps.kernels.intervals import ladder_array
from ...estimators.calibration import Thresholds
from ...estimators.kernels import calibration, posterior
from ...estimators.taps import TapEstimate
from ...link.adc import Adc
from ..narrowband import TOLERANCE
from ..scheme import HARMLESS_DOUBT, MOST_NOISE_SAMPLES, Learned, Sent

_solve, _fit_noise = posterior.ENTRY.linked(), calibration.ENTRY.linked()


@step
def _received(variances: np.ndarray, powers: np.ndarray) -> float:
    """What one row's variances, by user, add to an antenna's."""
    total = 0.0
    for k in range(len(powers)):
        total += variances[k] * powers[k]
    return total


@step
def _set_signal(
    mean: np.ndarray,
    variance: np.ndarray,
    noise_vars: np.ndarray,
    signal: np.ndarray,
    matrix: np.ndarray,
) -> None:
    """With its leaning undone. The matrix has the thresholds' column too."""
    rows, users = mean.shape
    for k in range(users):
        doubtful = sure = 0.0
        for t in range(rows):
            doubtful += variance[t, k] / noise_vars[t]
            sure += (mean[t, k].real ** 2 + mean[t, k].imag ** 2) / noise_vars[t]
        for t in range(rows):
            matrix[t, k] = signal[t, k] = mean[t, k] * (1 + doubtful / sure)
    for t in range(rows):
        matrix[t, users] = -1


@step
def _set_prior(powers: np.ndarray, thresholds: np.ndarray, prior: np.ndarray) -> None:
    """Both hold means and then variances. `prior` starts as zeros, and is in the real form."""
    users = len(powers)
    for n in range(thresholds.shape[1]):
        for axis in range(2):
            first = axis * (users + 1)
            for k in range(users):
                prior[1, n, first + k] = powers[k] / 2
            for moment in range(2):
                prior[moment, n, first + users] = thresholds[moment, n, axis]


@step
def _unpack(
    found: np.ndarray, taps: np.ndarray, thresholds: np.ndarray, by_user: np.ndarray
) -> None:
    """From the posterior, laid out as the prior. `by_user` gets the taps' variance and power."""
    antennas, users = taps.shape
    for n in range(antennas):
        for k in range(users):
            real, imag = found[0, n, k], found[0, n, users + 1 + k]
            variance = found[1, n, k] + found[1, n, users + 1 + k]
            taps[n, k] = complex(real, imag)
            by_user[0, k] += variance / antennas
            by_user[1, k] += (real * real + imag * imag + variance) / antennas
        for axis in range(2):
            for moment in range(2):
                thresholds[moment, n, axis] = found[moment, n, axis * (users + 1) + users]


@step
def _middle_of(values: np.ndarray) -> float:
    """By closing in on it from both sides. Numba's sort would take seconds to compile."""
    low, high = -np.inf, np.inf
    for value in values:
        if low < value < high:
            at_most = 0
            for other in values:
                at_most += other <= value
            low, high = (low, value) if at_most > len(values) // 2 else (value, high)
    return high


@allocator
def _sure_rows(doubt: np.ndarray, noise_var: float, antennas: int) -> np.ndarray:
    most = max(_middle_of(doubt), HARMLESS_DOUBT * noise_var)
    sure, count = np.empty(len(doubt), np.int64), 0
    for t in range(len(doubt)):
        sure[count] = t
        count += doubt[t] <= most
    return sure[: count : max(1, -(-count * antennas // MOST_NOISE_SAMPLES))]


def _learn(
    samples: np.ndarray,
    mean: np.ndarray,
    variance: np.ndarray,
    distortion: np.ndarray,
    powers: np.ndarray,
    expected_thresholds: np.ndarray,
    noise_var: float,
    adc: np.ndarray,
    signal: np.ndarray,
    taps: np.ndarray,
    thresholds: np.ndarray,
    by_user: np.ndarray,
    predicted: np.ndarray,
    predicted_variance: np.ndarray,
    shifts: np.ndarray,
    by_antenna: np.ndarray,
) -> tuple[float, float]:
    """`by_antenna` is `predicted_variance` with its first axes swapped, which compiles slowly."""
    (rows, antennas), unknowns = samples.shape, len(powers) + 1
    doubt, noise_vars = np.empty(rows), np.empty(rows)
    for t in range(rows):
        doubt[t] = _received(variance[t], powers) + _received(distortion[t], powers)
        noise_vars[t] = noise_var + doubt[t]
    matrix = np.empty((rows, unknowns), np.complex64)
    _set_signal(mean, variance, noise_vars, signal, matrix)
    prior, found = np.zeros((2, antennas, 2 * unknowns)), np.zeros((2, antennas, 2 * unknowns))
    _set_prior(powers, expected_thresholds, prior)

    no_thresholds, spread = np.empty((antennas, 0), np.complex64), np.empty(antennas)
    _solve((
        samples.T, matrix, no_thresholds, noise_vars, adc, prior[0], prior[1], TOLERANCE,
        found[0], found[1], spread, predicted.T, by_antenna, shifts.T,
    ))  # fmt: skip
    _unpack(found, taps, thresholds, by_user)

    sure = _sure_rows(doubt, noise_var, antennas)
    noise_var, blur = _fit_noise((samples, predicted, predicted_variance, sure, noise_var))
    for t in sure:
        noise_var += _received(variance[t], powers) / len(sure)
    return noise_var, blur


ENTRY = Entry(
    _learn,
    "learning",
    f"UniTuple(f8, 2)({readable('c8', 2)}, {readable('c16', 2)}, f8[:, ::1], f8[:, ::1], f8[:], "
    "f8[:, :, ::1], f8, f4[::1], c16[:, ::1], c16[:, ::1], f8[:, :, ::1], f8[:, ::1], "
    "c8[:, ::1], f4[:, :, :], c8[:, ::1], f4[:, :, ::1])",
    callees=(posterior.ENTRY, calibration.ENTRY),
)


def run(
    samples: np.ndarray,
    arriving: Sent,
    profile: np.ndarray,
    thresholds: Thresholds,
    noise_var: float,
    adc: Adc,
) -> Learned:
    (rows, antennas), users = samples.shape, profile.shape[1]
    signal, taps = np.empty((rows, users), complex), np.empty((antennas, users), complex)
    found, by_user = np.empty((2, antennas, 2)), np.zeros((2, users))
    predicted, shifts = np.empty(samples.shape, np.complex64), np.empty(samples.shape, np.complex64)
    by_antenna = np.empty((antennas, rows, 2), np.float32)
    predictions = predicted, by_antenna.swapaxes(0, 1), shifts
    noise_var, blur = ENTRY(
        *(samples, *arriving, profile[0], np.array(thresholds), noise_var, ladder_array([adc])[0]),
        *(signal, taps, found, by_user, *predictions, by_antenna),
    )
    channel = TapEstimate(
        taps[None], by_user[:1], profile, Thresholds(found[0], found[1]), *predictions
    )
    return Learned(channel, by_user[1:], signal, adc, noise_var, blur)
