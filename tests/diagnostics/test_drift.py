import itertools

import numpy as np
import pytest

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.diagnostics.fit import FitCheck
from onebitprq.formats.ofdm import waveform_of
from onebitprq.link.state import LinkSegment, Model
from support import command, figures_of, normal

GRID = ob.Ofdm(32, 4)


def uplink(degrees=0, size=(64, 2), order=16, snr_db=15, grid=GRID, bits=1, seed=0, **more):
    """The last user's phase turns by so much over the frame."""
    rng, noise_var = np.random.default_rng(seed), 10 ** (-snr_db / 10)
    taps = normal(rng, 3 if grid else 1, *size, variance=1 / 3 if grid else 1)
    sent = rng.choice(ob.qam_points(order), (24, 32, size[1]) if grid else (4096, size[1]))
    sent = more.get("data", lambda x: x)(sent)
    x = np.concatenate(
        [more.get("preamble", np.zeros((0, size[1]))), grid.modulate(sent) if grid else sent]
    )
    x[:, -1] *= np.exp(1j * np.radians(np.linspace(0, degrees, len(x))))
    y = sum(np.pad(x, ((d, 0), (0, 0)))[: len(x)] @ H.T for d, H in enumerate(taps))
    y = np.pad(y, ((more.get("late", 0), 0), (0, 0)))
    step, error = 0.8 if bits > 1 else None, more.get("error", 0) / len(taps)
    r = ob.quantize(y + normal(rng, *y.shape, variance=noise_var), None, bits, step)
    csi = taps + normal(rng, *taps.shape, variance=error)
    return r, ob.LinkState(csi if grid else csi[0], None, noise_var, error, bits, step)


def warnings_of(r, link, order=16, grid=GRID, **how):
    return figures_of(diagnostics.PhaseDrift, lambda: ob.detect(r, link, order, ofdm=grid, **how))


def complaints_of_stream(r, link, grid, chunk):
    reported = []
    check = FitCheck("auto", waveform_of(grid), reported.append)
    for samples in np.split(r, range(chunk, len(r), chunk)):
        check.take(samples, [LinkSegment(0, len(samples), Model(link))])
    check.finish()
    return [each.figures for each in reported if isinstance(each, diagnostics.PhaseDrift)]


@pytest.mark.parametrize("grid", [GRID, None])
@pytest.mark.parametrize("degrees", [-60, 300])
@pytest.mark.parametrize(("order", "bits"), [(4, 1), (16, 1), (64, 3)])
def test_a_drifting_user_is_named_once(order, bits, degrees, grid):
    r, link = uplink(degrees, order=order, bits=bits, grid=grid)
    for (found,) in (
        warnings_of(r, link, order, grid, detector="ep"),
        complaints_of_stream(r, link, grid, 5 * 36),
    ):
        assert found["user"] == 1
        assert 0 < found["degrees"] <= abs(degrees)


def test_right_links_do_not_drift():
    sizes = [(4, 1), (4, 2), (4, 4), (16, 8), (64, 2)]
    cases = itertools.product(sizes, (4, 64), (0, 40), (1, 3), (0, 0.1), (GRID, None))
    for seed, (size, order, snr_db, bits, error, grid) in enumerate(cases):
        r, link = uplink(0, size, order, snr_db, grid, bits, seed, error=error)
        assert not warnings_of(r, link, order, grid, detector="bmmse"), seed
        assert not complaints_of_stream(r, link, grid, len(r)), seed


@pytest.mark.parametrize(
    "data",
    [
        lambda x: x * [1, 0],
        lambda x: np.full(x.shape, (3 + 1j) / np.sqrt(10)),
        lambda x: np.sign(x.real) * (3 + 1j) / np.sqrt(10),
        lambda x: ob.bits_to_symbols(
            np.unpackbits(np.resize(np.frombuffer(b"plain text", np.uint8), x.size // 2)), 16
        ).reshape(x.shape),
    ],
)
@pytest.mark.parametrize("grid", [GRID, None])
def test_silence_and_lopsided_payloads_are_no_drift(data, grid):
    r, link = uplink(grid=grid, data=data)
    assert not complaints_of_stream(r, link, grid, len(r))


def test_the_check_leaves_the_decisions_as_they_are():
    r, link = uplink(snr_db=0)
    for name in ("ep", "bzf"):
        estimates = ob.equalize(r, link, method=name, ofdm=GRID)
        nearest = np.abs(estimates[..., None] - ob.qam_points(16)).argmin(axis=-1)
        assert np.array_equal(ob.detect(r, link, 16, name, ofdm=GRID), ob.qam_points(16)[nearest])


@pytest.mark.parametrize(("offset", "count"), [(0, 0), (2e-4, 1)])
def test_a_flowgraph_warns(offset, count):
    flags = "--antennas 32 --users 2 --snr 10 --fft-len 64 --frames 3 --frequency-offset"
    assert command("run", *flags.split(), 0, offset).err.count("phases drift") == count


@pytest.mark.parametrize(
    ("fault", "words"),
    [({}, None), ({"degrees": 90}, "user 1's phase drifts"), ({"late": 36}, "begins at row 36")],
)
def test_detect_says_when_a_small_array_needs_sync(fault, words):
    preamble = ob.default_pilots(4 * 36, 2, GRID)
    r, _ = uplink(size=(12, 2), order=4, preamble=preamble, **fault)
    np.savez("c.npz", r=r, tau=np.zeros(12), preamble=preamble, fft_len=32, cp_len=4, order=4)
    said = command("detect", "c.npz", "--snr", 15, "--frame-len", 28 * 36).err
    assert (words in said and "give --sync" in said) if words else "warning" not in said
