import numpy as np
import pytest

import onebitprq as ob
from onebitprq.arrays.batch import Batch
from support import BACKENDS, burst, bursts, python

pytestmark = pytest.mark.filterwarnings(
    "ignore::onebitprq.diagnostics.DoubtfulSetting", "error::RuntimeWarning"
)


def awkward_links():
    r, link, _ = burst(variance=0, vectors=6)
    H = link.csi
    for snr_db in (-30, 80):
        yield burst(snr_db=snr_db, variance=0, vectors=6)[:2]
    for csi in (H * (np.arange(32) > 0)[:, None], H[:, [0, 0]], H * [1, 0], 0 * H):
        yield r, ob.LinkState(csi, None, 1e-8)
    yield np.full_like(r, 1 + 1j), link
    yield r[:, :1], ob.LinkState(H[:1], None, 0.01)


FAR_THRESHOLDS = burst().r, ob.LinkState(burst().link.csi, np.full(32, 300 - 300j), 1e-8)


@pytest.fixture
def no_fit_check(monkeypatch):
    """It is slow on a link that does not fit, and the same for every detector."""
    monkeypatch.setattr(Batch, "warn_of_misfit", lambda *_, **__: None)


@pytest.mark.parametrize("backend", BACKENDS)
def test_the_fit_check_copes_with_awkward_links(backend):
    with pytest.warns(ob.diagnostics.LinkMismatch) as caught:
        for r, link in [*awkward_links(), FAR_THRESHOLDS]:
            ob.detect(r, link, 16, "zf", backend=backend)
    assert all(issubclass(each.category, ob.Diagnostic) for each in caught)


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.parametrize("detector", ob.DETECTOR_NAMES)
@pytest.mark.usefixtures("no_fit_check")
def test_awkward_links_give_constellation_points(detector, backend):
    for r, link in awkward_links():
        assert np.isin(ob.detect(r, link, 16, detector, backend=backend), ob.qam_points(16)).all()


@pytest.mark.parametrize("backend", BACKENDS)
@pytest.mark.usefixtures("no_fit_check")
def test_awkward_links_give_finite_estimates_and_llrs(backend):
    for r, link in [*awkward_links(), FAR_THRESHOLDS]:
        for detector in ("near-ml", "ep"):
            assert abs(ob.llrs(r, link, detector=detector, backend=backend)).max() <= 50
        for method in ("zf", "bmrc", "bzf", "bnd"):
            assert abs(ob.equalize(r, link, method=method, backend=backend)).max() < 1e30


@pytest.mark.parametrize("detector", ["bzf+ncd", "bnd+ncd", "near-ml", "ep"])
def test_decisions_do_not_depend_on_batch_threads_or_unit(detector):
    r, links, _ = bursts(3, snr_db=10, vectors=70)
    together = ob.detect(r, links, 16, detector, num_threads=3)
    for rows, link, wanted in zip(r, links, together, strict=True):
        # A power of two changes no rounding.
        in_volts = ob.LinkState(
            link.csi * 2**-20, link.thresholds * 2**-20, link.noise_var * 2**-40
        )
        np.testing.assert_array_equal([ob.detect(x, link, 16, detector) for x in rows], wanted)
        np.testing.assert_array_equal(ob.detect(rows, in_volts, 16, detector), wanted)


def test_an_empty_batch_gives_an_empty_answer():
    r, link, _ = burst(vectors=0)
    assert (ob.detect(r, link).shape, ob.llrs(r, link).shape) == ((0, 2), (0, 8))


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"r": burst().r * 0.5}, "one-bit samples are ±1±1j"),
        ({"r": burst().r.T}, r"r has shape \(32, 50\)"),
        ({"link": np.eye(2)}, "give a LinkState"),
        ({"detector": "nearml"}, "did you mean 'near-ml'"),
        ({"list_sise": 3}, "did you mean 'list_size'"),
        ({"list_width": 10**9}, "from 1 to 1,024"),
        ({"backend": "gpu"}, "auto, numba, numpy"),
    ],
)
def test_bad_input_is_refused(change, message):
    r, link, _ = burst()
    with pytest.raises(ob.InputError, match=message):
        ob.detect(**{"r": r, "link": link} | change)


def test_sweeps_work_without_gnu_radio_and_numba_after_one_warning():
    done = python(
        "import sys\n"
        "sys.modules.update(numba=None, gnuradio=None, pmt=None)\n"
        "import onebitprq as ob\n"
        "found = ob.sweep(snr=30, pilots=20, detector='bnd+ncd, near-ml', frames=2, jobs=1)\n"
        "print(max(row['ber'] for row in found.points))\n"
        "ob.ber_sink"
    )
    assert float(done.out) < 0.01
    assert done.err.count("Fallback: ") == 1
    assert "this needs GNU Radio" in done.err


@pytest.mark.parametrize("num_threads", [1, 2])
@pytest.mark.parametrize("dtype", [np.complex64, np.complex128])
def test_the_first_bad_sample_is_named_whichever_piece_it_is_in(num_threads, dtype):
    r, link, _ = burst(vectors=70_000)
    r = r.astype(dtype)
    r[[40_001, 69_000], 5] = 0.5
    with pytest.raises(ob.InputError, match=r"row 40001: r holds .* at antenna 5"):
        ob.detect(r, link, num_threads=num_threads)


@pytest.mark.parametrize("value", [np.nan + 1j, 1 + 0j, 1 + 1.0000001j, complex(1, -np.inf)])
def test_read_only_and_strided_samples_are_checked_to_the_last_one(value):
    r, link, _ = burst(antennas=37, vectors=9)
    for view in (r, np.asfortranarray(r), r.repeat(2, axis=1)[:, ::2]):
        frozen = view.view()
        frozen.flags.writeable = False
        np.testing.assert_array_equal(ob.detect(frozen, link), ob.detect(r, link))
        kept, view[-1, -1] = view[-1, -1], value
        with pytest.raises(ob.InputError, match=r"row 8: r holds .* at antenna 36"):
            ob.detect(frozen, link)
        view[-1, -1] = kept
