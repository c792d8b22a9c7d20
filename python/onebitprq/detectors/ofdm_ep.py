"""`ep` for OFDM. The ADCs act in time and the users separate by tone, so it alternates.

In time, each antenna's samples are reduced to "the noiseless signal z plus white noise". On each
tone, LMMSE separates the users, and their symbols are matched to the constellation. What that adds
to the knowledge of z goes back to time. With F the DFT, a round is:

1. In time. The tones predict z(t) ~ CN(m(t), v). Let g(t) be the slope of ln p(r(t) | m(t)) in the
   conjugate of m(t), and −c its curvature, averaged over the antenna's samples. The white site is

       π = c/(1 − v·c),    ν(t) = π·m(t) + g(t)/(1 − v·c).

2. On each tone. With H its matrix, Π = diag(π), and the symbols' sites of means a and precisions Λ,

       Σ = (Hᴴ·Π·H + Λ)⁻¹,    x̂ = Σ·(Hᴴ·Fν + Λ·a).

   Taking a symbol's own site out leaves its cavity, from which come its decision and LLRs. Matching
   that to the constellation gives new a and Λ, and x̂ and Σ are found again. A symbol keeps at least
   the share of its variance that its user's tones keep on average. The sites are damped, or users
   with like channels would take turns at explaining one error.
3. Back to time. With ẑ = F⁻¹·H·x̂, and s the antenna's entry of H·Σ·Hᴴ averaged over all tones,

       v = s/(1 − π·s),    m(t) = (ẑ(t) − s·ν(t))/(1 − π·s).
"""

from typing import NamedTuple

import numpy as np

from ..formats.ofdm import Ofdm, frequency_response
from ..link.qam import Qam
from ..link.realform import both_axes, to_complex, to_real
from ..link.state import Model
from ..support import blas
from .steps.constellation import level_moments
from .steps.propagation import LEAST_CAVITY_SHARE
from .steps.white_site import white_site

# The share of the new value in a symbol's site, after the first rounds. Without this, users whose
# channels are alike take turns at explaining the same error.
SITE_DAMPING, UNDAMPED_ROUNDS = 0.8, 2
# The same in what time tells the tones. With more, a flat channel's antennas overshoot together.
DAMPING = 0.7
# A round that takes back more than this share of the last one's move multiplies the damping so.
REVERSAL, BACKOFF = 0.2, 0.6
MAX_ROUNDS = 32
# A round's mean squared move, in variances: as a rule, and where the channel's estimate is rough.
TOLERANCE, ROUGH_TOLERANCE = 0.003, 0.05
# The share of its variance that a symbol keeps, once it is matched to the constellation.
KEPT_SHARES = (1e-4, 0.9)
PILOT_VARIANCE = 1e-4
LEAST_GAIN = 1e-9


class OfdmBlocks(NamedTuple):
    """S OFDM symbols that came through one link.

    A receiver that tracks the link also gives the unit phasors by which the users' symbols have
    turned, what is to be added to the thresholds of each sample, and the variance by which a
    transmitter has missed its constellation.
    """

    samples: np.ndarray  # (S, W, N) complex64, without their prefixes
    model: Model
    qam: Qam
    grid: Ofdm
    cfo_phasors: np.ndarray | None = None  # (S, 1 or bins, K)
    threshold_shifts: np.ndarray | None = None  # (S, W, N)
    distortion: np.ndarray | None = None  # (S, K)
    prior: np.ndarray | None = None  # (S, U, 2K, bits per axis): a decoder's LLRs
    common_offset: float = 0.0  # in cycles a sample, by which Hx turns within each symbol
    tolerance: float = TOLERANCE

    @property
    def bins(self) -> list[int]:
        """Those in use: the data's, and then the pilots'."""
        return [*self.grid.carriers, *self.grid.pilot_carriers]

    def response(self) -> np.ndarray:
        """(bins, N, K)."""
        return frequency_response(self.grid, self.model.taps)[self.bins]

    def ramp(self) -> np.ndarray:
        """(W,) phasors, which are 1 at a symbol's middle."""
        rows = np.arange(self.grid.fft_len) - self.grid.fft_len // 2
        return np.exp(2j * np.pi * self.common_offset * rows)

    def transmitters(self) -> tuple[np.ndarray, np.ndarray]:
        """`cfo_phasors` and `distortion`, given or not."""
        ones = np.ones((len(self.samples), self.model.num_users))
        cfo_phasors = (
            ones[:, None].astype(complex) if self.cfo_phasors is None else self.cfo_phasors
        )
        return cfo_phasors, 0 * ones if self.distortion is None else self.distortion


class ExtrinsicSymbols(NamedTuple):
    """Of each symbol as it was sent, from everything but its own constellation."""

    mean: np.ndarray  # (S, bins, K) complex
    variance: np.ndarray  # of I and Q together
    rounds: np.ndarray  # (S,)

    def of_data(self, grid: Ofdm) -> tuple[np.ndarray, np.ndarray]:
        """The mean and variance (S·U, 2K) of each data tone's axes, symbol by symbol."""
        tones, users = len(grid.carriers), self.mean.shape[2]
        mean, variance = (each[:, :tones].reshape(-1, users) for each in self[:2])
        return to_real(mean), np.tile(variance / 2, 2)


@blas.single_threaded_blas()
def run(symbols: OfdmBlocks) -> ExtrinsicSymbols:
    response = symbols.response()
    found = [_one_symbol(symbols, response, s) for s in range(len(symbols.samples))]
    return ExtrinsicSymbols._make(map(np.array, zip(*found, strict=True)))


def _one_symbol(
    symbols: OfdmBlocks, response: np.ndarray, s: int
) -> tuple[np.ndarray, np.ndarray, int]:
    cfo_phasors, distortion = (each[s] for each in symbols.transmitters())
    H, r, ramp = response * cfo_phasors[:, None], symbols.samples[s], symbols.ramp()[:, None]
    threshold_shifts = 0 if symbols.threshold_shifts is None else symbols.threshold_shifts[s]
    prior = None if symbols.prior is None else symbols.prior[s]
    model, grid, bins = symbols.model, symbols.grid, symbols.bins
    data, adjoint = slice(len(grid.carriers)), H.conj().swapaxes(1, 2)
    # Gaussian sites: a mean and a precision for each symbol, and a precision π and shift ν for z.
    site_mean = np.zeros((len(bins), model.num_users), complex)
    site_mean[data.stop :] = np.array(grid.pilot_symbols)[:, None]
    site_precision = np.ones(site_mean.shape) / (PILOT_VARIANCE + distortion)
    site_precision[data] = 1
    if prior is not None:
        levels, spread = symbols.qam.moments(prior)
        site_mean[data] = to_complex(levels)
        site_precision[data] = 1 / (both_axes(spread) + PILOT_VARIANCE + distortion)
    pi, nu = np.zeros(r.shape[1]), np.zeros(r.shape, complex)

    x, covariance = site_mean, np.eye(model.num_users) / site_precision[:, None]
    mean, move, moved, damping = np.zeros_like(site_mean), 0.0, 0.0, DAMPING
    for rounds in range(1, MAX_ROUNDS + 1):
        tones = np.zeros(r.shape, complex)
        tones[bins] = (H @ x[..., None])[..., 0]
        z = np.fft.ifft(tones, axis=0, norm="ortho")
        z_variance = np.sum((H @ covariance * H.conj()).real, axis=(0, 2)) / grid.fft_len
        share = np.maximum(1 - pi * z_variance, LEAST_CAVITY_SHARE)
        cavity = (z - z_variance * nu) / share * ramp, z_variance / share
        tau, weight = model.thresholds + threshold_shifts, damping if rounds > 1 else 1
        new_pi, new_nu = white_site(r, tau, *cavity, model.total_noise_var, model.adc)
        new_nu *= ramp.conj()
        pi, nu = pi + weight * (new_pi - pi), nu + weight * (new_nu - nu)

        gram = adjoint * pi @ H
        matched = (adjoint @ np.fft.fft(nu, axis=0, norm="ortho")[bins, :, None])[..., 0]
        x, covariance = _lmmse(gram, matched, site_mean, site_precision)
        gain = np.maximum(np.einsum("wij,wji->wi", covariance, gram).real, LEAST_GAIN)
        former, mean = mean, site_mean + (x - site_mean) / gain
        variance = np.einsum("wii->wi", covariance).real / gain
        last_move, last_moved, move = move, moved, (mean - former)[data]
        moved = np.mean(np.abs(move) ** 2 / variance[data])
        if np.mean((move.conj() * last_move).real / variance[data]) < -REVERSAL * last_moved:
            damping *= BACKOFF
        if moved < symbols.tolerance * (damping / DAMPING) ** 2:  # a damped round moves less
            break
        new_mean, new_variance = _matched(
            mean[data], variance[data], distortion, symbols.qam, prior
        )
        weight = SITE_DAMPING if rounds > UNDAMPED_ROUNDS else 1
        site_mean[data] += weight * (new_mean - site_mean[data])
        site_precision[data] = 1 / (weight * new_variance + (1 - weight) / site_precision[data])
        x, covariance = _lmmse(gram, matched, site_mean, site_precision)
    return mean, variance + distortion, rounds


def _lmmse(
    gram: np.ndarray, matched: np.ndarray, mean: np.ndarray, precision: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    covariance = np.linalg.inv(gram + precision[:, None] * np.eye(gram.shape[1]))
    return mean + (covariance @ (matched[..., None] - gram @ mean[..., None]))[..., 0], covariance


def _matched(
    mean: np.ndarray,
    variance: np.ndarray,
    distortion: np.ndarray,
    qam: Qam,
    prior: np.ndarray | None,
) -> tuple[np.ndarray, np.ndarray]:
    """The means and variances of the symbols' new sites.

    Each keeps its user's mean share of variance, or its own if larger: a doubtful symbol that is
    made as sure as the rest misleads the other users.
    """
    levels, spread = level_moments(
        to_real(mean), np.tile((variance + distortion) / 2, 2), qam, prior
    )
    pull, spread = variance / (variance + distortion), both_axes(spread)
    own = 1 - pull + pull**2 * spread / variance
    kept = np.clip(np.maximum(own, own.mean(axis=0)), *KEPT_SHARES)
    return mean + pull * (to_complex(levels) - mean) / (1 - kept), variance * kept / (1 - kept)
