"""OFDM's `ep` at the antennas: from z on the tones, through the samples, to ν on the tones.

Each lane holds an OFDM symbol. `real` and `imag` are tiles by tone, for one group of WIDTH
antennas: antenna n has the row n % WIDTH.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.fourier import Fourier, new_fourier, transform
from ....compiled.lanes import WIDTH, at_least, at_most, broadcast, fma, get, get_bytes, put, splat
from ....compiled.tiles import BATCH, tile, tiles
from ....compiled.workspace import round_up
from ..propagation import LEAST_CAVITY_SHARE, LEAST_NOISE_VAR
from ..white_site import LEAST_CURVATURE
from .intervals import QuantizerLevels
from .white_site import Batch, find_slopes, inverse_deviation, new_batch


class Time(NamedTuple):
    """Tiles by antenna, of I and Q sample by sample."""

    codes: np.ndarray  # quantized samples as int8, which is a quarter as much to fetch each round
    samples: np.ndarray  # unquantized ones; or else one antenna's codes, unpacked
    threshold_shifts: np.ndarray  # of no antennas, if there are none
    nu: np.ndarray
    pi: np.ndarray  # one tile by antenna
    z_variance: np.ndarray  # summed over the tones
    thresholds: np.ndarray  # (N, 2)
    ramp: np.ndarray  # (W, 2): phasors by which z turns before the ADC; or empty
    batch: Batch
    fourier: Fourier


@allocator
def new_time(
    thresholds: np.ndarray, ramp: np.ndarray, length: int, shifted: bool, quantized: bool
) -> Time:
    antennas = len(thresholds)
    rows, padded = 2 * length, round_up(antennas, WIDTH)
    codes = np.zeros((antennas * quantized, rows, WIDTH), np.int8)
    samples = tiles(1 if quantized else antennas, rows)
    columns = codes, samples, tiles(antennas * shifted, rows), tiles(antennas, rows)
    work = tile(padded), tile(padded)
    return Time(*columns, *work, thresholds, ramp, new_batch(), new_fourier(length))


@step
def _transpose(values: np.ndarray, out: np.ndarray) -> None:
    """From (lanes, W, N) complex values to tiles by antenna."""
    for t in range(values.shape[1]):
        for n in range(len(out)):
            for lane in range(len(values)):
                value = values[lane, t, n]
                out[n, 2 * t, lane], out[n, 2 * t + 1, lane] = value.real, value.imag


@step
def set_samples(time: Time, samples: np.ndarray, threshold_shifts: np.ndarray) -> None:
    if len(time.codes):
        _transpose(samples, time.codes)
    else:
        _transpose(samples, time.samples)
    _transpose(threshold_shifts, time.threshold_shifts)


@step
def _unpack(time: Time, n: int) -> int:
    """Returns the place of antenna n's tile in `samples`."""
    if not len(time.codes):
        return n
    for i in range(time.codes.shape[1]):
        put(time.samples[0], i, get_bytes(time.codes[n], i))
    return 0


@step
def forget(time: Time, n: int) -> None:
    put(time.pi, n, 0)
    for i in range(2 * time.fourier.length):
        put(time.nu[n], i, 0)


@step
def from_tones(
    time: Time, real: np.ndarray, imag: np.ndarray, bins: np.ndarray, n: int, is_silent: bool
) -> int:
    """Antenna n's z in time, with I and Q swapped. Returns its first row in `fourier.values`."""
    values, rows = time.fourier.values, 2 * time.fourier.length
    for i in range(rows if is_silent or 2 * len(bins) < rows else 0):
        put(values, i, 0)
    if is_silent:
        return 0
    for w in range(len(bins)):
        put(values, 2 * bins[w], get(imag[w], n % WIDTH))
        put(values, 2 * bins[w] + 1, get(real[w], n % WIDTH))
    return transform(time.fourier)


@step
def _rotated(time: Time, t: int, real: Any, imag: Any, way: int) -> tuple[Any, Any]:
    cosine, sine = broadcast(time.ramp, t, 0), broadcast(time.ramp, t, 1) * way
    return real * cosine - imag * sine, fma(real, sine, imag * cosine)


@step
def _take_out_site(
    time: Time, n: int, z: np.ndarray, start: int, stop: int, variance: Any, growth: Any
) -> None:
    """Makes these rows of `from_tones` into the cavity's mean, and the batch's margins of them."""
    nu, unitary = time.nu[n], splat(1 / math.sqrt(time.fourier.length))
    for i in range(start, stop, 2):
        real = (get(z, i + 1) * unitary - variance * get(nu, i)) * growth
        imag = (get(z, i) * unitary - variance * get(nu, i + 1)) * growth
        put(z, i, real)
        put(z, i + 1, imag)
        mean = _rotated(time, i // 2, real, imag, 1) if len(time.ramp) else (real, imag)
        for part in range(2):
            offset = mean[part] - broadcast(time.thresholds, n, part)
            if len(time.threshold_shifts):
                offset -= get(time.threshold_shifts[n], i + part)
            put(time.batch.margins, i + part - start, offset)


@step
def update_site(
    time: Time, n: int, first: int, noise_var: float, adc_levels: QuantizerLevels, weight: Any
) -> None:
    """Moves antenna n's site, given `from_tones`, and leaves its ν ready to be transformed."""
    values, rows, nu = time.fourier.values, 2 * time.fourier.length, time.nu[n]
    cavity, slopes, r = values[first:], values[rows - first :], time.samples[_unpack(time, n)]
    variance = at_least(get(time.z_variance, n), 0) * (2 / rows)
    growth = 1 / at_least(1 - variance * get(time.pi, n), LEAST_CAVITY_SHARE)
    inverse, summed = inverse_deviation(variance * growth, splat(noise_var)), splat(0)
    for start in range(0, rows, BATCH):
        stop = min(start + BATCH, rows)
        _take_out_site(time, n, cavity, start, stop, variance, growth)
        summed += find_slopes(time.batch, r[start:stop], inverse, adc_levels, slopes[start:])
    for t in range(len(time.ramp)):
        real, imag = _rotated(time, t, get(slopes, 2 * t), get(slopes, 2 * t + 1), -1)
        put(slopes, 2 * t, real)
        put(slopes, 2 * t + 1, imag)
    curvature = at_least(at_most(summed * (1 / rows), 1), LEAST_CURVATURE)
    gain = weight / fma(variance * growth, 1 - curvature, max(noise_var, LEAST_NOISE_VAR))
    pi, pull, former = curvature * gain, gain / inverse, 1 - weight
    put(time.pi, n, fma(get(time.pi, n), former, pi))
    for i in range(rows):
        new = fma(pi, get(cavity, i), fma(pull, get(slopes, i), former * get(nu, i)))
        put(nu, i, new)
        put(values, i, new)


@step
def to_tones(time: Time, real: np.ndarray, imag: np.ndarray, bins: np.ndarray, n: int) -> None:
    first, unitary = transform(time.fourier), splat(1 / math.sqrt(time.fourier.length))
    for w in range(len(bins)):
        put(real[w], n % WIDTH, get(time.fourier.values, first + 2 * bins[w]) * unitary)
        put(imag[w], n % WIDTH, get(time.fourier.values, first + 2 * bins[w] + 1) * unitary)
