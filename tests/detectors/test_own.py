"""A user's function, wherever a detector's name goes."""

import functools
import sys
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from flowgraphs import link_tags, through
from onebitprq import diagnostics
from support import burst, bursts, command, figures_of, normal


def like_bzf(r, link, order):
    return ob.equalize(r, link, order, "bzf")


def matched(r, link, order, gain=1.0):
    return gain * r @ link.csi.conj() / link.num_antennas


def test_estimates_are_sliced_frame_by_frame():
    r, links, _ = bursts(3)
    assert np.array_equal(ob.detect(r, links, 16, like_bzf), ob.detect(r, links, 16, "bzf"))


def test_a_long_frame_comes_whole_and_with_any_adc():
    calls, link = [], ob.LinkState(burst().link.csi, None, 0.1, adc_bits=3, adc_step=0.5)
    y = burst(order=64, vectors=5000).sent @ link.csi.T
    r = ob.quantize(
        y + normal(np.random.default_rng(0), 5000, 32, variance=0.1), adc_bits=3, adc_step=0.5
    )

    def mine(r, link, order):
        calls.append((r.shape, link.adc_bits, order))
        return matched(r, link, order)

    found = figures_of(
        diagnostics.UnusedSetting, lambda: ob.detect(r, link, 64, mine, num_threads=2)
    )
    assert found == [{"setting": "num_threads"}]
    assert calls == [((5000, 32), 3, 64)]


def test_it_can_decide_for_the_estimator():
    pilots = ob.default_pilots(8, 2)
    r, link, _ = burst(pilots=pilots, snr_db=10)
    own, built_in = (
        ob.estimate_channel(r[:8], pilots, link.thresholds, 0.1, data=r[8:], detector=each).csi
        for each in (like_bzf, "bzf")
    )
    assert np.array_equal(own, built_in)


def test_it_works_on_copies():
    def careless(r, link, order):
        r[:], link.csi[:], link.thresholds[:] = 0, 0, 0
        return matched(r, link, order)

    (r, link, _), fresh = burst(), burst()
    ob.detect(r, link, 16, careless)
    assert np.array_equal(r, fresh.r)
    assert np.array_equal(link.csi, fresh.link.csi)
    assert np.array_equal(link.thresholds, fresh.link.thresholds)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda r, link, order: np.linalg.inv(r), "raised LinAlgError"),
        (lambda r, link, order: sys.exit(3), "raised SystemExit: 3"),
        (lambda r, link, order: r, r"shape \(50, 32\).*\(50, 2\)"),
        (lambda r, link, order: None, "returned None"),
        (lambda r, link, order: [[1], []], "returned a list"),
        (lambda r, link, order: r[:, :2] * np.nan, "NaN"),
        (lambda r, link, order: np.ones((50, 2), int), "type int"),
        (lambda r, link: r, r"must take \(r, link, order\)"),
    ],
)
@pytest.mark.filterwarnings("ignore:Creating an ndarray")
def test_its_faults_are_its_own(function, words):
    with pytest.raises(ob.InputError, match=f"your detector lambda.*{words}") as caught:
        ob.detect(*burst()[:2], 16, function)
    assert f"{__file__}, line {function.__code__.co_firstlineno}" in str(caught.value)


def test_a_block_tells_two_functions_of_one_name_apart():
    r, link, _ = burst()
    first, second = (functools.partial(matched, gain=np.array([x])) for x in (1, -1))
    block = ob.mimo_detector(num_antennas=32, num_users=2, detector=first)
    block.set_detector(second)
    found = through(block, (r, link_tags(link))).items
    np.testing.assert_allclose(found, -ob.detect(r, link, 16, first), atol=1e-6)


def test_commands_take_a_file_with_its_siblings():
    Path("My Work").mkdir()
    Path("My Work/Steps.py").write_text("METHOD = 'bzf'")
    Path("My Work/Det.py").write_text(
        "import onebitprq as ob, Steps\n"
        "def Mine(r, link, order): return ob.equalize(r, link, order, Steps.METHOD)"
    )
    r, link, sent = burst(snr_db=0)
    np.savez("c.npz", r=r, H=link.csi, thresholds=link.thresholds, noise_var=1, sent=sent, order=16)
    system = ("--antennas", 32, "--snr", 0, "--frames", 3)
    for words in (("run", *system), ("sweep", *system, "--jobs", 1), ("detect", "c.npz")):
        own, built_in = (
            command(*words, "--detector", each, "--json").json["bit_errors"]
            for each in ("My Work/Det.py:Mine", "bzf")
        )
        assert own == built_in > 0


def file_with_siblings(folder, method="bzf"):
    """It imports a module, a package, one from elsewhere, and one only once it is called."""
    files = {
        "det.py": (
            "import os, sys\n"
            "sys.path.append(os.path.dirname(__file__) + '/lib')\n"
            "import onebitprq as ob, elsewhere, parts.gain, sibling\n"
            "def mine(r, link, order):\n"
            "    import late\n"
            "    return late.GAIN * parts.gain.GAIN * ob.equalize(r, link, order, sibling.METHOD)\n"
            "def failing(r, link, order):\n"
            "    import late, absent"
        ),
        "broken.py": "import sibling, absent",
        "sibling.py": f"METHOD = {method!r}",
        "late.py": "GAIN = 1",
        "parts/gain.py": "GAIN = 1",
        "lib/elsewhere.py": "",
    }
    for name, text in files.items():
        Path(folder, name).parent.mkdir(exist_ok=True)
        Path(folder, name).write_text(text)
    return f"{folder}/det.py:mine"


@pytest.fixture
def imports_left_alone():
    path, writes_none = list(sys.path), sys.dont_write_bytecode
    yield
    assert (sys.path, sys.dont_write_bytecode) == (path, writes_none)
    users = {"det", "broken", "sibling", "late", "parts", "parts.gain", "elsewhere"}
    assert not users & set(sys.modules)


@pytest.mark.usefixtures("imports_left_alone")
def test_two_files_keep_their_own_siblings():
    r, link, _ = burst()
    names = {method: file_with_siblings(method, method) for method in ("bzf", "mrc")}
    blocks = {x: ob.mimo_detector(num_antennas=32, num_users=2, detector=names[x]) for x in names}
    for method, name in names.items():
        wanted = ob.detect(r, link, 16, method)
        np.testing.assert_array_equal(ob.detect(r, link, 16, name), wanted)
        found = through(blocks[method], (r, link_tags(link))).items
        np.testing.assert_allclose(found, wanted, atol=1e-6)


@pytest.mark.usefixtures("imports_left_alone")
@pytest.mark.parametrize("name", ["own/det.py:failing", "own/broken.py:mine"])
def test_a_file_that_fails_leaves_no_imports(name):
    file_with_siblings("own")
    with pytest.raises(ob.InputError, match="absent"):
        ob.detect(*burst()[:2], 16, name)


@pytest.mark.usefixtures("imports_left_alone")
@pytest.mark.parametrize("jobs", [1, 2])
def test_a_file_works_on_workers_and_leaves_no_imports(jobs):
    detectors = [file_with_siblings("own"), "bzf"]
    own, built_in = ob.sweep(antennas=32, snr=0, frames=4, jobs=jobs, detector=detectors).points
    assert own["bit_errors"] == built_in["bit_errors"] > 0


@pytest.mark.usefixtures("imports_left_alone")
def test_numba_can_compile_a_files_function_when_it_is_first_called():
    Path("det.py").write_text(
        "import numba\n"
        "negated = numba.njit(lambda x: -x)\n"
        "def mine(r, link, order): return negated(1.0) * r[:, :2]"
    )
    r, link, _ = burst(order=4)
    np.testing.assert_allclose(ob.detect(r, link, 4, "det.py:mine"), -r[:, :2] / 2**0.5, atol=1e-6)


@pytest.mark.parametrize(
    ("text", "name", "words"),
    [
        ("", "other.py:f", ["other.py", "not found"]),
        ("def mine(r, link, order): pass", "d.py:mien", ["no function 'mien'", "mine"]),
        ("x = 1\nimport absent", "d.py:f", ["ModuleNotFoundError", "d.py, line 2"]),
        ("x = 1\ndef f(:", "d.py:f", ["SyntaxError", "d.py, line 2"]),
    ],
)
def test_a_bad_file_is_explained(text, name, words):
    Path("d.py").write_text(text)
    command("sweep", "--detector", name).assert_refused(*words)
