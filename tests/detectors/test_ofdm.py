"""OFDM through the array API, on signals made here with SciPy."""

import math
import warnings

import numpy as np
import pytest
from scipy import signal, special

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.compiled.loading import kernel_for
from onebitprq.detectors import ofdm_ep
from onebitprq.formats.ofdm import without_prefixes
from onebitprq.link.multipath import convolved
from onebitprq.link.qam import qam_of
from onebitprq.link.state import LinkState, Model
from support import Burst, bit_errors, bits_of, figures_of, normal

GRID = ob.Ofdm(64, 8, [*range(-24, -7), *range(1, 24)], [-7, 24], [1, -1j])
LINEAR = ("mrc", "zf", "bmrc", "bzf", "mmse", "bmmse")


def frame(
    antennas=32,
    users=2,
    order=16,
    snr_db=15,
    *,
    grid=GRID,
    symbols=4,
    taps=4,
    variance=0.3,
    bits=1,
    preamble=None,
    seed=0,
):
    rng = np.random.default_rng(seed)
    h = normal(rng, taps, antennas, users, variance=1 / taps)
    tau, noise_var = normal(rng, antennas, variance=variance), 10 ** (-snr_db / 10)
    sent = rng.choice(ob.qam_points(order), (symbols, len(grid.carriers), users))
    tones = np.zeros((symbols, grid.fft_len, users), complex)
    tones[:, grid.carriers] = sent
    for carrier, pilot in zip(grid.pilot_carriers, grid.pilot_symbols, strict=True):
        tones[:, carrier] = pilot
    x = np.fft.ifft(tones, axis=1) * math.sqrt(grid.fft_len)
    x = x[:, np.arange(-grid.cp_len, grid.fft_len)].reshape(-1, users)
    x = x if preamble is None else np.concatenate([preamble, x])
    y = signal.fftconvolve(x[:, None], h, axes=0)[: len(x)].sum(axis=2)
    y += normal(rng, *y.shape, variance=noise_var)
    adc = {"adc_bits": bits, "adc_step": math.sqrt(users) * 2 / 2 ** min(bits, 7)}
    adc = adc if 1 < bits < math.inf else {"adc_bits": bits}
    return Burst(ob.quantize(y, tau, **adc), LinkState(h, tau, noise_var, **adc), sent)


def test_unquantized_zero_forcing_is_textbook_ofdm():
    r, link, _ = frame(6, 3, bits=math.inf)
    received = np.fft.fft((r + link.thresholds).reshape(4, 72, 6)[:, 8:], axis=1) / 8
    for number, carrier in enumerate(GRID.carriers):
        H = sum(h * np.exp(-2j * np.pi * carrier * lag / 64) for lag, h in enumerate(link.csi))
        expected = received[:, carrier] @ np.linalg.pinv(H).T
        for method in ("zf", "bzf"):
            found = ob.equalize(r, link, method=method, ofdm=GRID)
            np.testing.assert_allclose(found[:, number], expected, atol=1e-5)


@pytest.mark.parametrize("method", ["bzf", "bmmse", "ep"])
@pytest.mark.parametrize("bits", [1, 2])
def test_estimates_are_unbiased_behind_thresholds(method, bits):
    r, link, sent = frame(128, 4, variance=1.5, bits=bits)
    found = ob.equalize(r, link, method=method, ofdm=GRID)
    assert abs(np.vdot(sent, found) / np.vdot(sent, sent) - 1) < 0.03


@pytest.mark.parametrize("method", LINEAR)
def test_linear_filters_match_the_narrowband_ones_on_a_flat_channel(method):
    grid = ob.Ofdm(16, 0)
    r, link, _ = frame(grid=grid, taps=1, variance=0, bits=math.inf if method == "bmmse" else 1)
    flat = LinkState(link.csi[0], None, link.noise_var, adc_bits=link.adc_bits)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # a waveform is no constellation
        in_time = ob.equalize(r, flat, method=method).reshape(4, 16, 2)
    found = ob.equalize(r, link, method=method, ofdm=grid)
    np.testing.assert_allclose(found, np.fft.fft(in_time, axis=1) / 4, atol=1e-6)


@pytest.mark.parametrize(
    ("antennas", "users", "order", "snr_db", "bits"),
    [(32, 4, 16, 5, 1), (16, 4, 4, 0, 1), (64, 4, 64, 15, 1), (16, 4, 16, 5, 2)],
)
def test_llrs_predict_the_errors_that_are_seen(antennas, users, order, snr_db, bits):
    r, link, sent = frame(antennas, users, order, snr_db, symbols=48, bits=bits)
    llrs = ob.llrs(r, link, order, ofdm=GRID)
    seen = np.count_nonzero((llrs > 0) != bits_of(sent, order))
    assert seen > 50
    assert 0.5 < special.expit(-np.abs(llrs)).sum() / seen < 2


def test_ep_is_the_default_and_lies_between_the_genie_and_the_linear_filters():
    r, link, sent = frame(24, 4, snr_db=10, symbols=16)
    genie, ep, linear = (
        bit_errors(decided, sent, 16)
        for decided in (
            ob.genie_bound(r, link, sent, ofdm=GRID),
            ob.detect(r, link, ofdm=GRID),
            ob.detect(r, link, detector="bmmse", ofdm=GRID),
        )
    )
    assert 0 < genie < ep < 0.8 * linear


def test_users_with_like_channels_do_not_keep_the_rounds_from_settling():
    """Three paths from nearly one direction, as in a city. Undamped, a quarter never settle."""
    rng, qam, rounds = np.random.default_rng(0), qam_of(4), []
    grid = ob.Ofdm(128, 8, range(-50, 50))
    for _ in range(24):
        sines = rng.uniform(-0.6, 0.6, 8) + rng.normal(0, 0.1, (3, 1, 8))
        taps = np.exp(1j * np.pi * np.arange(32)[:, None] * sines) * normal(rng, 3, 1, 8)
        taps /= np.linalg.norm(taps[:, 0], axis=0)
        y = convolved(grid.modulate(rng.choice(qam.points, (2, 100, 8))), taps)
        r = without_prefixes(grid, ob.quantize(y + normal(rng, *y.shape, variance=0.3)))
        symbols = ofdm_ep.OfdmBlocks(r, Model(LinkState(taps, None, 0.3)), qam, grid)
        rounds += list(ofdm_ep.run(symbols).rounds)
    assert np.mean(np.array(rounds) == ofdm_ep.MAX_ROUNDS) < 0.1


def test_on_a_quiet_flat_channel_ep_does_not_overshoot():
    """Here every antenna's site errs alike, and too little damping costs a BER of 3%."""
    flat = {"grid": ob.Ofdm(128, 0, range(-50, 50)), "taps": 1, "variance": 0.6}
    frames = [frame(128, 2, 256, 30, symbols=2, seed=seed, **flat) for seed in range(12)]
    decided = [ob.detect(r, link, 256, ofdm=flat["grid"]) for r, link, _ in frames]
    assert bit_errors(np.array(decided), np.array([each.sent for each in frames]), 256) < 300


def test_unquantized_the_genie_meets_the_matched_filter_bound():
    r, link, sent = frame(2, 3, 4, 0, symbols=100, bits=math.inf)
    gains = np.sum(np.abs(np.fft.fft(link.csi, 64, axis=0)[list(GRID.carriers)]) ** 2, axis=1)
    expected = 2 * 100 * special.ndtr(-np.sqrt(gains / link.noise_var)).sum()
    seen = bit_errors(ob.genie_bound(r, link, sent, 4, ofdm=GRID), sent, 4)
    assert abs(seen - expected) < 4 * math.sqrt(expected)


@pytest.mark.parametrize("detector", ["ep", "bzf"])
def test_frames_and_threads_change_nothing(detector):
    r, links, _ = zip(*(frame(symbols=35, seed=seed) for seed in range(3)), strict=True)
    together = ob.detect(r, list(links), detector=detector, ofdm=GRID, num_threads=3)
    for each, link, found in zip(r, links, together, strict=True):
        np.testing.assert_array_equal(ob.detect(each, link, detector=detector, ofdm=GRID), found)


def test_a_users_function_gets_the_grid_if_it_asks():
    def mine(r, link, order, ofdm):
        return ob.equalize(r, link, order, "zf", ofdm=ofdm)

    r, link, _ = frame()
    expected = ob.detect(r, link, detector="zf", ofdm=GRID)
    np.testing.assert_array_equal(ob.detect(r, link, detector=mine, ofdm=GRID), expected)
    with pytest.raises(ob.InputError, match=r"OFDM symbols, carriers, users\), here \(4, 40, 2"):
        ob.detect(r, link, detector=lambda r, link, order: r[:, :2], ofdm=GRID)


@pytest.mark.parametrize(("bits", "unit"), [(1, 1.0), (2, 1e-3)])
def test_the_channel_is_estimated_and_the_data_improve_it(bits, unit):
    pilots = ob.default_pilots(144, 2, GRID)
    r, link, sent = frame(preamble=pilots, symbols=12, bits=bits)
    told = {
        "channel_power": unit**2,
        "adc_bits": bits,
        "adc_step": link.adc_step and unit / math.sqrt(2),
    }
    told |= {"thresholds": link.thresholds * unit, "noise_var": link.noise_var * unit**2}
    errors = []
    for data in (None, r[144:]):
        found = ob.estimate_channel(r[:144], pilots, data=data, ofdm=GRID, **told)
        difference = found.csi / unit - np.pad(link.csi, ((0, 5), (0, 0), (0, 0)))
        errors.append(np.sum(np.abs(difference) ** 2) / 64)
    assert errors[1] < errors[0] / 2 < 0.05
    assert bit_errors(ob.detect(r[144:], found, ofdm=GRID), sent, 16) < 0.005 * 4 * sent.size


def test_what_does_not_suit_ofdm_is_refused():
    r, link, sent = frame()
    long, huge = LinkState(np.ones((10, 32, 2)), None, 1), ob.Ofdm(2**15, 0)
    wide = LinkState(np.ones((512, 1)), None, 1)
    for message, call in {
        "near-ml is defined for narrowband": lambda: ob.llrs(
            r, link, detector="near-ml", ofdm=GRID
        ),
        r"bnd\+ncd is defined for narrowband": lambda: ob.detect(r, link, 16, "bnd+ncd", ofdm=GRID),
        r"bnd\+ncd without OFDM": lambda: ob.detect(r, link),
        "mutual_information needs a narrowband": lambda: ob.mutual_information(link),
        "min_hamming_distance needs a narrowband": lambda: ob.min_hamming_distance(link.csi),
        "use genie_bound": lambda: ob.ml_bound(r, link, sent, ofdm=GRID),
        "use ml_bound": lambda: ob.genie_bound(r, link, sent, ofdm=None),
        "10 taps, and a prefix of 8": lambda: ob.detect(r, long, ofdm=GRID),
        "r has 287 samples, which is no whole": lambda: ob.detect(r[1:], link, ofdm=GRID),
        "give an onebitprq.Ofdm": lambda: ob.detect(r, link, ofdm=64),
        "GiB of workspace": lambda: ob.detect(np.ones((0, 512), complex), wide, ofdm=huge),
    }.items():
        with pytest.raises(ob.InputError, match=message):
            call()


@pytest.mark.parametrize("detector", ["ep", "zf"])
def test_a_wrong_link_is_named(detector):
    r, link, _ = frame(snr_db=5, variance=0.8)
    H, tau, N0 = link.csi, link.thresholds, link.noise_var

    def misfit(samples, *told):
        (figures,) = figures_of(
            diagnostics.LinkMismatch,
            lambda: ob.detect(samples, LinkState(*told), detector=detector, ofdm=GRID),
        )
        return figures

    assert "csi is conjugated" in misfit(r, H.conj(), tau, N0)["causes"]
    assert "the thresholds have the wrong sign" in misfit(r, H, -tau, N0)["causes"]
    assert "the samples' antennas are reversed" in misfit(r[:, ::-1], H, tau, N0)["causes"]
    assert misfit(r, H, tau, N0 / 100)["missing_noise_db"] == pytest.approx(20, abs=5)
    unrelated = misfit(r, frame(seed=1).link.csi, tau, N0)
    assert unrelated["wrong"] > unrelated["expected"]


def right_link(seed):
    pick = np.random.default_rng(seed).choice
    length, users = int(pick([4, 15, 64, 128])), int(pick([1, 2, 4, 8]))
    grid = ob.Ofdm(length, length // 4, range(max(1, int(length * pick([0.25, 0.8, 1])))))
    sizes = int(users * pick([1, 4, 16])), users, int(pick([4, 16, 256])), pick([-10, 5, 20, 50])
    adc = {"variance": pick([0, 0.3 * users]), "bits": [1, 1, 2, 4, math.inf][pick(5)]}
    taps = int(pick([1, grid.cp_len + 1]))
    return grid, frame(*sizes, grid=grid, taps=taps, seed=seed, **adc)


@pytest.mark.filterwarnings("error")
def test_right_links_never_warn():
    for seed in (*range(60), 172, 323, 572, 2405):  # the last are flat or square, and quiet
        grid, (r, link, sent) = right_link(seed)
        assert ob.detect(r, link, detector="zf", ofdm=grid).shape == sent.shape


@pytest.mark.parametrize(
    ("grid", "taps", "count", "bits", "tracked"),
    [
        (GRID, 4, 1, 1, False),
        (GRID, 1, 19, 1, True),
        (GRID, 9, 19, 1, True),  # too many taps for nodes to pay
        (ob.Ofdm(45, 4), 4, 3, 2, True),
        (ob.Ofdm(31, 3, None, [5], [1j]), 4, 17, 3, False),
        (ob.Ofdm(30, 5), 4, 2, math.inf, True),
    ],
)
def test_the_kernel_agrees_with_its_twin(grid, taps, count, bits, tracked):
    kernel = kernel_for("detectors", "ofdm_ep", "numba")
    r, link, _ = frame(19, 3, snr_db=8, grid=grid, symbols=count, taps=taps, bits=bits)
    blocks = r.astype(np.complex64).reshape(count, -1, 19)[:, grid.cp_len :]
    symbols, rng = (
        ofdm_ep.OfdmBlocks(blocks, Model(link), qam_of(16), grid),
        np.random.default_rng(1),
    )
    if tracked:
        symbols = symbols._replace(
            cfo_phasors=np.exp(
                0.1j * rng.normal(size=(count, len(grid.carriers + grid.pilot_carriers), 3))
            ),
            common_offset=0.01,
            threshold_shifts=normal(rng, *blocks.shape, variance=0.02),
        )
    if tracked and bits == math.inf:  # exact samples that contradict the ramp would never settle
        symbols = symbols._replace(samples=blocks * symbols.ramp()[:, None].astype(np.complex64))
    plain, compiled = ofdm_ep.run(symbols), kernel.run(symbols)
    alike = plain.rounds == compiled.rounds  # rounding may tip the test for having settled
    assert alike.mean() > 0.8
    np.testing.assert_allclose(compiled.mean[alike], plain.mean[alike], atol=2e-3)
    np.testing.assert_allclose(compiled.variance[alike], plain.variance[alike], rtol=0.01)
    # Where it did, the two differ by one round's move, which was at the tolerance.
    assert abs(plain.rounds - compiled.rounds).max() <= 1
    moves = (abs(compiled.mean - plain.mean) ** 2 / plain.variance)[:, : len(grid.carriers)]
    assert moves.mean(axis=(1, 2)).max() < 2 * ofdm_ep.TOLERANCE
    np.testing.assert_allclose(compiled.variance, plain.variance, rtol=0.1)
