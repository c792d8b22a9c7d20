"""Users' functions in sweeps: their names, their digests, and their way to the workers."""

import os
import sys
import threading
from functools import partial
from pathlib import Path
from unittest import mock

import pytest

import onebitprq as ob
from onebitprq.detectors.own import OwnDetector
from onebitprq.detectors.table import detector_name
from onebitprq.experiments.sweeps.code_digest import code_digest
from support import command, python

SYSTEM = {"antennas": 32, "users": 2, "snr": 0, "frames": 4, "jobs": 1}
FILES = {
    "mine.py": """
import dataclasses, functools
import numpy as np
import onebitprq as ob
import steps

WEIGHTS = np.full(2000, 1.0)

@functools.cache
def cached(): return 1.01

@dataclasses.dataclass
class Scale:
    by: float
    def __call__(self, x): return x * self.by * 1.02

def make(closed):
    scale = Scale(1.03)
    def inner(r, link, order, default=1.04, *, bound):
        import late
        x = ob.equalize(r, link, order, "bzf" if "a" in {"a", "b", "c"} else "zf")
        gains = [WEIGHTS[1000] * cached() for _ in range(1)]
        return scale(steps.step(x)) * closed * default * bound * late.GAIN * gains[0] * 1.05
    return inner

mine = functools.partial(make(1.06), bound=1.07)
""",
    "steps.py": "GAIN = 1.08\ndef step(x): return x * GAIN * 1.09",
    "late.py": "GAIN = 1.11",
}


def written(old="", new=""):
    for name, text in FILES.items():
        Path(name).write_text(text.replace(old, new))
    return "mine.py:mine"


def digest(*change):
    return code_digest(detector_name(written(*change)).function)


def errors(**settings):
    return {row["detector"]: row["bit_errors"] for row in ob.sweep(SYSTEM, **settings).points}


def test_every_change_of_the_code_changes_the_digest():
    changes = [(f"1.0{n}", "2.00") for n in range(1, 10)] + [("1.11", "2"), ("1.0)", "2.0)")]
    assert len({digest(), *(digest(*change) for change in changes)}) == len(changes) + 1


def test_comments_and_new_processes_keep_the_digest():
    wanted = digest()
    assert digest("def make", "# a comment\n\ndef make") == wanted
    code = "from onebitprq.experiments.sweeps.code_digest import *; import mine\n"
    for seed in "12":
        environment = os.environ | {"PYTHONHASHSEED": seed}
        assert python(code + "print(code_digest(mine.mine))", env=environment).out == wanted + "\n"


def test_functions_of_one_name_keep_their_own_counts():
    def zf(r, link, order, method="mrc"):
        return ob.equalize(r, link, order, method)

    methods = ("bzf", "bmrc")
    lambdas = [lambda *frame, method=method: zf(*frame, method) for method in methods]
    found = errors(detector=[zf, "zf", *lambdas, zf, partial(zf, method="bzf")])
    wanted = errors(detector=["mrc", "zf", *methods])
    assert len(set(wanted.values())) == 4
    assert list(found) == ["zf (own)", "zf", "lambda", "lambda #2", "zf(method=bzf)"]
    assert list(found.values()) == [*wanted.values(), wanted["bzf"]]


def test_workers_run_the_code_that_was_loaded():
    function = detector_name(written()).function
    detectors = [function, lambda *frame: -function(*frame)]
    wanted = errors(detector=detectors)
    written("1.08", "-1.08")
    assert errors(detector=detectors, jobs=2) == wanted


@pytest.mark.parametrize("jobs", [1, 2])
def test_a_function_that_asks_for_the_grid_is_told_it(jobs):
    def told(r, link, order, ofdm=None):
        return ob.equalize(r, link, order, "bzf", ofdm=ofdm)

    def untold(r, link, order):
        return told(r, link, order, ob.Ofdm(16, 4))

    system = SYSTEM | {"fft_len": 16, "cp_len": 4, "taps": 2, "frame_len": 40, "jobs": jobs}
    rows = ob.sweep(**system, detector=["bzf", told, untold]).points
    assert rows[0]["bit_errors"] == rows[1]["bit_errors"] == rows[2]["bit_errors"] > 0


def test_a_fault_on_a_worker_is_the_functions():
    def mine(r, link, order):
        sys.exit("no")

    line = mine.__code__.co_firstlineno + 1
    with pytest.raises(ob.InputError, match=f"^your detector mine raised SystemExit.*line {line}"):
        errors(detector=mine, jobs=2)


def test_a_function_that_cannot_travel_says_so():
    lock = threading.Lock()
    with pytest.raises(ob.InputError, match=r"your detector lambda.*cannot be sent.*jobs=1"):
        errors(detector=lambda r, link, order: lock, jobs=2)


@pytest.mark.parametrize("text", ["detector: d.py:f", "cases: [{detector: [zf, 'd.py:f']}]"])
def test_a_scenario_never_runs_code(text):
    Path("d.py").write_text("open('ran', 'w').close()\ndef f(r, link, order): pass")
    Path("s.yaml").write_text(text)
    command("sweep", "s.yaml").assert_refused("never names code")
    assert not Path("ran").exists()


def test_counts_are_reused_until_the_code_changes():
    with mock.patch.object(OwnDetector, "estimates", autospec=True) as calls:
        calls.side_effect = lambda own, r, link, order, grid: own.function(r, link, order)
        first = errors(detector=[written(), "bzf"], out="out")
        assert errors(detector=[written(), "bzf"], out="out") == first
        assert calls.call_count == SYSTEM["frames"]
    changed = errors(detector=[written("1.08", "-1.08"), "bzf"], out="out")
    assert changed == errors(detector=["mine.py:mine", "bzf"]) != first
