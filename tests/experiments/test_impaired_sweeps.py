import json
import shutil
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.experiments.sweeps import points, scenario
from onebitprq.experiments.sweeps.api import Sweep
from onebitprq.experiments.sweeps.simulation import Simulation
from support import DATA, command

LINK = "--antennas 32 --users 2 --snr 5 --pilots 24 --frame-len 70 --frames 6 --json"
IMPAIRED = "--user-gains-db -3 -3 --frequency-offset 1e-3 --threshold-error-var 0.09 --idle-len 9"
SYNC = {"antennas": 32, "users": 2, "snr": 5, "pilots": 24, "frames": 4, "sync": True, "jobs": 1}
FIGURES = ("bit_errors", "bits", "user_bit_errors", "symbol_errors", "frames")


@pytest.mark.parametrize("receiver", ["--detector bnd+ncd", "--detector near-ml", "--sync"])
def test_run_and_sweep_agree_on_an_impaired_link(receiver):
    flags = f"{LINK} {IMPAIRED} {receiver}".split()
    ran, (row,) = command("run", *flags).json, command("sweep", *flags, "--jobs", 1).json["points"]
    assert [ran[name] for name in FIGURES] == [row[name] for name in FIGURES]
    assert ran["bits"] == 6 * 46 * 8
    assert 0 < ran["ber"] < 0.3
    assert (row["user_gains_db"], row["frequency_offset"]) == ([-3, -3], 1e-3)


def test_frames_lost_in_noise_count_as_errors():
    (row,) = ob.sweep(SYNC, snr=-40).points
    assert (row["missed_frames"], row["ber"], row["bits"]) == (4, 0.5, 3200)


def test_counts_with_sync_do_not_depend_on_how_frames_are_shared_out(monkeypatch):
    monkeypatch.setattr(points, "_SYNC_EPISODE_FRAMES", 3)
    (point,) = points.points_of(scenario.parsed(SYNC | {"frames": 5, "idle_len": 20}), {})
    whole, *parts = (
        Simulation(point, point.detectors).run(frames)["near-ml"].bit_errors
        for frames in (range(5), range(2), range(2, 4), range(4, 5))
    )
    assert whole.all()
    assert np.array_equal(whole, np.concatenate(parts))


@pytest.mark.parametrize("name", ["run", "sweep"])
@pytest.mark.parametrize(
    ("flags", "word"),
    [
        ("--sync", "pilots"),
        ("--sync --pilots 32 --detector bnd+ncd", "bnd+ncd"),
        ("--sync --pilots 32 --set list_size=3", "list_size"),
        ("--user-gains-db 0,3", "4 users"),
        ("--frequency-offset 500", "cycles a sample"),
    ],
)
def test_settings_that_cannot_work_are_refused(name, flags, word):
    command(name, *flags.split()).assert_refused(word)


def test_a_sweep_of_the_last_release_keeps_its_folder():
    old = {"antennas": 32, "users": 2, "snr": [0, 10], "frames": 10}
    assert Sweep(old, {}).digest() == Sweep(old, {"idle_len": 0}).digest() == "455e7960"
    with pytest.warns(ob.diagnostics.UnusedSetting, match="idle_len"):
        assert Sweep(old, {"idle_len": 1}).digest() != "455e7960"


def test_version_1_gains_the_keys_of_version_2():
    old, new = (ob.load_results(DATA / f"sweep-{x}.json").points[0] for x in (1, 2))
    assert (old.keys(), old["totals"].keys()) == (new.keys(), new["totals"].keys())
    assert (old["sync"], old["missed_frames"]) == (False, 0)


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.StoredResults")
def test_version_2_resumes_with_its_own_impairments_alone():
    Path("out").mkdir()
    shutil.copy(DATA / "sweep-2.json", "out/results.json")
    stored = ob.load_results("out")
    in_file = json.loads((DATA / "sweep-2.json").read_text())["points"]
    assert [row["ber_high"] for row in stored.points] == [row["ber_high"] for row in in_file]
    # A sweep keeps every count, and gives it today's interval, which allows for unseen bad frames.
    for old, new in zip(stored.points, ob.sweep(stored.settings, out="out").points, strict=True):
        unseen = (1 - 0.05 ** (1 / old["frames"])) * old["vectors"] / old["bits"]
        assert new == old | {"ber_high": pytest.approx(max(old["ber_high"], unseen))}
    with pytest.raises(ob.InputError, match="frequency_offset"):
        ob.sweep(stored.settings, out="out", frequency_offset=0)
