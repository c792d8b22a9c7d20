"""OFDM's `ep` at the antennas: from z on the tones, through the samples, to ν on the tones.

Each lane holds an OFDM symbol. `real` and `imag` are tiles by tone, with a row for each antenna.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from ....compiled.compiling import allocator, step
from ....compiled.fourier import Fourier, new_fourier, transform
from ....compiled.lanes import WIDTH, at_least, broadcast, fma, get, put, splat
from ....compiled.tiles import tile, tiles
from ....compiled.workspace import round_up
from ..propagation import LEAST_CAVITY_SHARE, LEAST_NOISE_VAR
from ..white_site import LEAST_CURVATURE
from .intervals import Ladder
from .white_site import Column, find_slopes, inverse_deviation, new_column


class Time(NamedTuple):
    """Tiles by antenna, of I and Q sample by sample."""

    samples: np.ndarray
    shifts: np.ndarray  # of no antennas, if there are none
    nu: np.ndarray
    pi: np.ndarray  # one tile by antenna
    z_variance: np.ndarray  # summed over the tones
    cavity: np.ndarray  # one antenna's
    thresholds: np.ndarray  # (N, 2)
    column: Column
    fourier: Fourier


@allocator
def new_time(thresholds: np.ndarray, length: int, shifted: bool) -> Time:
    antennas = len(thresholds)
    rows, padded = 2 * length, round_up(antennas, WIDTH)
    columns = tiles(antennas, rows), tiles(antennas * shifted, rows), tiles(antennas, rows)
    work = tile(padded), tile(padded), tile(rows)
    return Time(*columns, *work, thresholds, new_column(length), new_fourier(length))


@step
def transpose(values: np.ndarray, out: np.ndarray) -> None:
    """From (lanes, W, N) complex values to tiles by antenna."""
    for t in range(values.shape[1]):
        for n in range(len(out)):
            for lane in range(len(values)):
                value = values[lane, t, n]
                out[n, 2 * t, lane], out[n, 2 * t + 1, lane] = value.real, value.imag


@step
def forget(time: Time, n: int) -> None:
    put(time.pi, n, 0)
    for i in range(time.column.rows):
        put(time.nu[n], i, 0)


@step
def from_tones(
    time: Time, real: np.ndarray, imag: np.ndarray, bins: np.ndarray, n: int, is_silent: bool
) -> int:
    """Antenna n's z in time, with I and Q swapped. Returns its first row in `fourier.values`."""
    values, rows = time.fourier.values, time.column.rows
    for i in range(rows if is_silent or 2 * len(bins) < rows else 0):
        put(values, i, 0)
    if is_silent:
        return 0
    for w in range(len(bins)):
        put(values, 2 * bins[w], get(imag[w], n))
        put(values, 2 * bins[w] + 1, get(real[w], n))
    return transform(time.fourier)


@step
def find_cavity(time: Time, n: int, first: int) -> Any:
    """Fills `cavity` and the margins from the result of `from_tones`, and returns the variance."""
    values, rows, nu = time.fourier.values, time.column.rows, time.nu[n]
    variance = at_least(get(time.z_variance, n), 0) * (2 / rows)
    growth = 1 / at_least(1 - variance * get(time.pi, n), LEAST_CAVITY_SHARE)
    unitary, margins = splat(math.sqrt(2 / rows)), time.column.margins
    for i in range(rows):
        mean = (get(values, first + (i ^ 1)) * unitary - variance * get(nu, i)) * growth
        put(time.cavity, i, mean)
        offset = mean - broadcast(time.thresholds, n, i & 1)
        put(margins, i, offset - get(time.shifts[n], i) if len(time.shifts) else offset)
    return variance * growth


@step
def listen(
    time: Time, n: int, variance: Any, noise_var: float, ladder: Ladder, weight: Any
) -> None:
    """Moves antenna n's site, and leaves its ν ready to be transformed."""
    column, nu = time.column, time.nu[n]
    inverse = inverse_deviation(variance, splat(noise_var))
    curvature = at_least(find_slopes(column, time.samples[n], inverse, ladder), LEAST_CURVATURE)
    growth = weight / fma(variance, 1 - curvature, max(noise_var, LEAST_NOISE_VAR))
    pi, pull, former = curvature * growth, growth / inverse, 1 - weight
    put(time.pi, n, fma(get(time.pi, n), former, pi))
    for i in range(column.rows):
        new = fma(pi, get(time.cavity, i), fma(pull, get(column.slopes, i), former * get(nu, i)))
        put(nu, i, new)
        put(time.fourier.values, i, new)


@step
def to_tones(time: Time, real: np.ndarray, imag: np.ndarray, bins: np.ndarray, n: int) -> None:
    first, unitary = transform(time.fourier), splat(1 / math.sqrt(time.fourier.length))
    for w in range(len(bins)):
        put(real[w], n, get(time.fourier.values, first + 2 * bins[w]) * unitary)
        put(imag[w], n, get(time.fourier.values, first + 2 * bins[w] + 1) * unitary)
