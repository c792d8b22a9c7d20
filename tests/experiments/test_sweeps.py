import contextlib
import csv
import json
import math
import os
import shutil
import signal
from pathlib import Path

import numpy as np
import psutil
import pytest

import onebitprq as ob
from onebitprq.files.atomic_write import create_temp_file
from support import COMMAND, DATA, background, command, normal, wait_until
from sweeping import address_in, dask, dask_worker, flags_of

SMALL = {"antennas": 32, "users": 2, "frame_len": 20, "detector": "bzf, bnd+ncd, near-ml"}
# A detector that holds its worker in mid-task while the file `hold` exists, once that worker has
# done 20 frames. So a kill always finds the sweep begun and unfinished, however short it is.
GATE = """
import os, pathlib, sys, time
import onebitprq

def gated(r, link, order):
    sys.vectors_seen = getattr(sys, "vectors_seen", 0) + len(r)
    while sys.vectors_seen > 400 and os.path.exists("hold"):
        pathlib.Path(f"held-{os.getpid()}").touch()
        time.sleep(0.02)
    return onebitprq.equalize(r, link, order, "bzf")
"""
LONG = SMALL | {"snr": "10, 20", "target_errors": 20, "min_frames": 80, "max_bits": 1e9}
LONG |= {"detector": "gate.py:gated, bnd+ncd, near-ml"}
LONG_FLAGS = flags_of(LONG)


def counts(results):
    return [(row["frame_sums"], row["user_symbol_errors"], row["totals"]) for row in results.points]


@pytest.fixture
def undisturbed():
    Path("gate.py").write_text(GATE)
    results = ob.sweep(**LONG, jobs=1)
    Path("hold").touch()
    return counts(results)


def held_worker():
    """The id of a process that is in mid-task, once some results have been saved."""
    wait_until(lambda: any(Path().glob("held-*")))
    wait_until(lambda: any(row["frames"] for row in ob.load_results("out").points))
    assert not ob.load_results("out").complete
    return int(next(Path().glob("held-*")).name.removeprefix("held-"))


@pytest.mark.parametrize("stop", ["all", "each"])
def test_a_point_stops_with_the_frame_that_reaches_its_target(stop):
    scenario = SMALL | {"snr": 10, "target_errors": 400, "min_frames": 5, "stop": stop}
    results = ob.sweep(scenario, jobs=1)
    assert counts(ob.sweep(scenario, jobs=3)) == counts(results)
    assert len({row["bits"] for row in results.points}) == (1 if stop == "all" else 3)
    last = results.points[-1]
    shorter = ob.sweep(SMALL, snr=10, frames=last["frames"] - 1, jobs=1).points[-1]
    assert shorter["bit_errors"] < 400 <= last["bit_errors"]


def test_the_files_hold_counts_intervals_settings_and_versions():
    grid = {"snr": "0, 30", "quantizer": "prq, ztq", "detector": "bnd+ncd, ml-bound"}
    results = ob.sweep(grid, max_bits=16_000, seed=7, out="out", jobs=1)
    assert ob.load_results("out").points == results.points
    stored = json.loads(Path("out/results.json").read_text())
    assert (stored["format_version"], stored["versions"][0]["numpy"]) == (3, np.__version__)
    lines = list(csv.DictReader(Path("out/results.csv").read_text().splitlines()))
    assert len(lines) == 8
    for line, row in zip(lines, results.points, strict=True):
        assert (line["bits"], line["seed"], float(line["ber"])) == ("16000", "7", row["ber"])
        assert row["ber_low"] <= row["ber"] < row["ber_high"]
    assert 3 <= results.points[0]["mean_iterations"] <= 5
    assert 1 < results.points[0]["mean_list_size"] < 8
    assert Path("out/ber.png").read_bytes().startswith(b"\x89PNG")


def test_estimating_again_lowers_the_error():
    cases = [{"reestimate": False}, {"reestimate": True}]
    once, again = ob.sweep(
        SMALL, detector="near-ml", snr=30, pilots=8, frame_len=200, frames=20, cases=cases, jobs=1
    ).points
    assert again["nmse_db"] < once["nmse_db"] - 3
    assert again["bit_errors"] < once["bit_errors"]


def test_a_killed_sweep_resumes_to_the_same_counts_and_leaves_no_worker(undisturbed):
    with background(*COMMAND, "sweep", *LONG_FLAGS, "--out", "out", "--jobs", 2) as running:
        held_worker()
        command("sweep", *LONG_FLAGS, "--out", "out").assert_refused("a sweep is running")
        workers = psutil.Process(running.pid).children()
    wait_until(lambda: not any(map(is_alive, workers)))
    assert not ob.load_results("out").complete
    Path("hold").unlink()
    assert counts(ob.sweep(**LONG, out="out", jobs=1)) == undisturbed


def test_the_next_sweep_removes_the_drafts_that_a_kill_left():
    Path("out").mkdir()
    for name in ("results.json", "results.json", "results.csv", "bits.npy"):
        create_temp_file(Path("out", name))[1].close()
    ob.sweep(SMALL, snr=0, frames=1, out="out", jobs=1)
    assert [path.name for path in Path("out").glob("*.part*")] == [".bits.npy.part"]


def is_alive(process):
    with contextlib.suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def test_a_sweep_outlives_a_local_worker(undisturbed):
    with background(*COMMAND, "sweep", *LONG_FLAGS, "--out", "out", "--jobs", 2) as running:
        os.kill(held_worker(), signal.SIGKILL)
        Path("hold").unlink()
        assert running.wait(120) == 0
    assert counts(ob.load_results("out")) == undisturbed


def test_a_sweep_outlives_a_dask_worker(undisturbed):
    file = Path("scheduler.json")
    with contextlib.ExitStack() as stack:
        stack.enter_context(dask("scheduler", "--port", 0, "--scheduler-file", file))
        address = address_in(file)
        doomed = stack.enter_context(dask_worker(address))
        sweep = (*COMMAND, "sweep", *LONG_FLAGS, "--out", "out", "--scheduler", address)
        running = stack.enter_context(background(*sweep))
        assert held_worker() == doomed.pid
        doomed.kill()
        Path("hold").unlink()
        stack.enter_context(dask_worker(address))
        assert running.wait(120) == 0
    assert counts(ob.load_results("out")) == undisturbed


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"seed": 1}, "seed is 0 there and 1 here"),
        ({"snr": "0, 5", "frame_len": 30}, r"\(frame_len is 20 there and 30 here\)"),
        ({"channel": "other.npy"}, "channel_digest"),
    ],
)
def test_results_of_other_settings_are_never_mixed(change, message):
    for seed, name in enumerate(("h.npy", "other.npy")):
        np.save(name, normal(np.random.default_rng(seed), 9, 32))
    scenario = SMALL | {"snr": 0, "frames": 2, "channel": "h.npy", "out": "out", "jobs": 1}
    scenario |= {"channel_scale": "user"}
    ob.sweep(scenario)
    before = Path("out/results.json").read_bytes()
    with pytest.raises(ob.InputError, match=message):
        ob.sweep(scenario | change)
    assert Path("out/results.json").read_bytes() == before


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.StoredResults")
def test_results_of_format_1_open_and_resume():
    Path("out").mkdir()
    shutil.copy(DATA / "sweep-1.json", "out/results.json")
    stored = ob.load_results("out")
    assert [(row["bit_errors"], row["bits"]) for row in stored.points] == [(411, 8000), (44, 8000)]
    resumed = ob.sweep(antennas=32, users=2, snr="0, 10", frames=10, out="out", jobs=1)
    assert counts(resumed) == counts(stored)


def test_a_seed_still_gives_the_frames_of_format_1():
    fresh = ob.sweep(antennas=32, users=2, snr="0, 10", frames=10, jobs=1)
    assert counts(fresh) == counts(ob.load_results(DATA / "sweep-1.json"))


def test_results_saved_under_the_home_folder_load_by_the_same_name(monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    saved = ob.sweep(antennas=16, users=1, snr=0, detector="zf", frames=2, jobs=1, out="~/study")
    assert ob.load_results("~/study").points[0]["bits"] == saved.points[0]["bits"] == 800


def test_a_sweep_over_bits_resumes_and_refuses_one_bit_detectors():
    settings = {"antennas": 16, "users": 2, "snr": 5, "frames": 20, "jobs": 1}
    settings |= {"adc_bits": "1 3 inf"}
    first, again = (ob.sweep(**settings, detector="bmmse", out="out").points for _ in range(2))
    assert [row["adc_bits"] for row in ob.load_results("out").points] == [1, 3, math.inf]
    errors = [row["bit_errors"] for row in first]
    assert [row["bit_errors"] for row in again] == errors == sorted(set(errors), reverse=True)
    with pytest.raises(ob.InputError, match=r"bnd\+ncd is defined for one-bit samples only"):
        ob.sweep(**settings, out="other")
