"""Test data made without the package's own simulator, and ways to run its commands."""

import contextlib
import io
import json
import subprocess
import sys
import time
import warnings
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import special, stats

import onebitprq as ob
from onebitprq import cli

ROOT = Path(__file__).parents[1]
DATA = ROOT / "tests" / "data"
COMMAND = [sys.executable, "-m", "onebitprq"]
BACKENDS = ("numpy", "auto")


class Burst(NamedTuple):
    r: np.ndarray
    link: ob.LinkState
    sent: np.ndarray


def normal(rng, *shape, variance=1.0):
    """Rounded to complex64, so that a tag can carry it exactly."""
    values = np.sqrt(variance / 2) * (rng.normal(size=shape) + 1j * rng.normal(size=shape))
    return values.astype(np.complex64).astype(complex)


def burst(antennas=32, users=2, order=16, snr_db=30, variance=0.4, vectors=50, seed=0, pilots=None):
    rng = np.random.default_rng(seed)
    H, tau = normal(rng, antennas, users), normal(rng, antennas, variance=variance)
    sent = rng.choice(ob.qam_points(order), (vectors, users))
    if pilots is not None:
        sent = np.concatenate([pilots, sent])
    noise_var = 10 ** (-snr_db / 10)
    y = sent @ H.T + normal(rng, len(sent), antennas, variance=noise_var) - tau
    r = np.where(y.real >= 0, 1, -1) + 1j * np.where(y.imag >= 0, 1, -1)
    return Burst(r.astype(np.complex64), ob.LinkState(H, tau, noise_var), sent)


def bursts(count, **settings):
    r, links, sent = zip(*(burst(seed=seed, **settings) for seed in range(count)), strict=True)
    return Burst(np.array(r), list(links), np.array(sent))


def bits_of(symbols, order):
    labels = np.abs(symbols[..., None] - ob.qam_points(order)).argmin(axis=-1)
    bits = labels[..., None] >> np.arange(order.bit_length() - 1)[::-1] & 1
    return bits.reshape(*symbols.shape[:-1], -1)


def bit_errors(decided, sent, order):
    return int(np.count_nonzero(bits_of(decided, order) != bits_of(sent, order)))


def assert_neighbours(decided, others, order):
    """On each axis they are at most one level apart, as after a tie that rounding has tipped."""
    spacing = np.sqrt(6 / (order - 1))
    for part in (np.real, np.imag):
        assert abs(part(decided - others)).max() < 1.5 * spacing


def all_vectors(order, users):
    return np.stack(np.meshgrid(*[ob.qam_points(order)] * users), axis=-1).reshape(-1, users)


def log_probability(r, offsets, deviation, bits, step):
    """ln p of each real sample, if y − τ is Gaussian about its offset."""
    if bits == np.inf:
        return stats.norm.logpdf(r, offsets, deviation)
    if bits == 1:
        return stats.norm.logcdf(r * offsets / deviation)
    low = (np.where(r == 1 - 2**bits, -np.inf, r - 1.0) * step / 2 - offsets) / deviation
    high = (np.where(r == 2**bits - 1, np.inf, r + 1.0) * step / 2 - offsets) / deviation
    # Mirrored, so that the edges lie in the accurate tail.
    below, within = stats.norm.logcdf(np.where(low > 0, (-high, -low), (low, high)))
    return within + np.log1p(-np.exp(below - within))


def log_likelihoods(r, link, candidates):
    """(B, C) values of ln p(r | x), straight from the model."""
    r, z = r[:, None].astype(complex), candidates @ link.csi.T - link.thresholds
    model = np.sqrt(link.noise_var / 2), link.adc_bits, link.adc_step
    return sum(log_probability(x(r), x(z), *model).sum(axis=-1) for x in (np.real, np.imag))


def exact_llrs(r, link, order, prior=None):
    """Extrinsic, from all M^K vectors, and within ±50 as the detectors' are."""
    candidates = all_vectors(order, link.num_users)
    total, labels = log_likelihoods(r, link, candidates), bits_of(candidates, order)
    llrs = np.empty((len(r), labels.shape[1]))
    prior = np.zeros(llrs.shape) if prior is None else prior
    for i, ones in enumerate(labels.T == 1):
        weights = total + np.delete(prior, i, 1) @ np.delete(labels, i, 1).T
        one, zero = (special.logsumexp(weights[:, each], axis=1) for each in (ones, ~ones))
        llrs[:, i] = one - zero
    return np.clip(llrs, -50, 50)


def diversity_ber(branches, snr_per_bit):
    """Proakis's BER of QPSK with maximal-ratio combining over Rayleigh branches."""
    p = (1 - np.sqrt(snr_per_bit / (1 + snr_per_bit))) / 2
    return stats.nbinom.cdf(branches - 1, branches, p)


def figures_of(kind, action):
    """The figures of each warning of this class that the action gives."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        action()
    return [each.message.figures for each in caught if isinstance(each.message, kind)]


class Outcome(NamedTuple):
    status: int
    out: str
    err: str

    @property
    def json(self):
        assert self.status == 0, self.err
        return json.loads(self.out)

    def assert_refused(self, *words):
        assert (self.status, self.out) == (2, ""), self
        assert self.err.count("\n") == 1, self.err
        assert all(word in self.err for word in words), self.err


def command(*arguments):
    """Runs `onebitprq` in this process."""
    out, err = io.StringIO(), io.StringIO()
    with contextlib.redirect_stdout(out), contextlib.redirect_stderr(err):
        status = cli.main([str(each) for each in arguments])
    return Outcome(status, out.getvalue(), err.getvalue())


def process(*arguments, timeout=150, **options):
    words = [str(each) for each in arguments]
    done = subprocess.run(words, capture_output=True, text=True, timeout=timeout, **options)
    return Outcome(done.returncode, done.stdout, done.stderr)


def python(code, **options):
    return process(sys.executable, "-c", code, **options)


@contextlib.contextmanager
def background(*arguments, **options):
    with subprocess.Popen([str(each) for each in arguments], text=True, **options) as running:
        try:
            yield running
        finally:
            running.kill()


def wait_until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.02)
