import csv
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.analysis.errors import ErrorCounter
from onebitprq.experiments.sweeps import engine, points
from support import DATA, command, normal
from sweeping import flags_of

SMALL = {"antennas": 16, "users": 2, "frame_len": 10, "snr": 10, "jobs": 1}
QUICK = SMALL | {"detector": "bzf", "frames": 4}


@pytest.fixture
def simulated(monkeypatch):
    """Each (snr, detector, frame) that is computed."""
    done, simulate = [], engine.simulate

    def recording(point, detectors, frames, *rest):
        done.extend((point.settings["snr"], name, frame) for name in detectors for frame in frames)
        return simulate(point, detectors, frames, *rest)

    monkeypatch.setattr(engine, "simulate", recording)
    return done


def frames_in(folder):
    return {(x["snr"], x["detector"]): x["frames"] for x in ob.load_results(folder).points}


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.StoredResults")
@pytest.mark.parametrize("seed", range(2))
def test_any_series_of_requests_gives_fresh_counts_and_loses_nothing(seed):
    rng, held = np.random.default_rng(seed), {}
    for _ in range(7):
        request = SMALL | {
            "snr": rng.choice([0, 10, 20], 2, replace=False),
            "detector": rng.choice(["mrc", "bzf", "bnd+ncd"], rng.integers(1, 4), replace=False),
            "target_errors": rng.choice([0, 60, 150]),
            "max_bits": rng.choice([800, 2400, 4000]),
            "min_frames": rng.choice([1, 12]),
            "stop": str(rng.choice(["all", "each"])),
        }
        if not request["target_errors"]:
            del request["min_frames"], request["stop"]
        grown = ob.sweep(request, out="out")
        assert grown.points == ob.sweep(request).points
        for row in grown.points:
            key = row["snr"], row["detector"]
            held[key] = max(held.get(key, 0), row["frames"])
        assert frames_in("out") == held


def test_only_what_is_missing_is_computed(simulated):
    ob.sweep(QUICK, out="out")
    first = set(simulated)
    simulated.clear()
    ob.sweep(QUICK, out="out", snr=[10, 20], detector="bzf, mrc", frames=8)
    every = {(snr, name, x) for snr in (10, 20) for name in ("bzf", "mrc") for x in range(8)}
    assert sorted(simulated) == sorted(every - first)


def test_a_better_detector_takes_the_others_further(simulated):
    request = SMALL | {"target_errors": 100, "min_frames": 3, "out": "out"}
    (alone,) = ob.sweep(request, detector="mrc").points
    simulated.clear()
    both = ob.sweep(request, detector="mrc, bnd+ncd").points
    assert both[0]["frames"] == both[1]["frames"] > alone["frames"]
    assert min(frame for _, name, frame in simulated if name == "mrc") == alone["frames"]
    simulated.clear()
    assert ob.sweep(request, detector="mrc, bnd+ncd").points == both
    assert not simulated


def test_a_smaller_budget_leaves_the_longer_counts_in_the_folder():
    longer = ob.sweep(QUICK, out="out")
    with pytest.warns(diagnostics.StoredResults) as caught:
        assert ob.sweep(QUICK, out="out", frames=2).points[0]["frames"] == 2
    assert caught.pop(diagnostics.StoredResults).message.figures == {"reason": "longer counts"}
    assert ob.load_results("out").points == longer.points


def test_sync_simulates_an_episode_again_that_the_budget_cut_short(monkeypatch, simulated):
    monkeypatch.setattr(points, "_SYNC_EPISODE_FRAMES", 3)
    link = {"antennas": 32, "users": 2, "snr": 5, "pilots": 24, "sync": True, "jobs": 1}
    ob.sweep(link, frames=4, out="out")
    simulated.clear()
    grown = ob.sweep(link, frames=7, out="out")
    assert [frame for *_, frame in simulated] == [3, 4, 5, 6]
    assert grown.points == ob.sweep(link, frames=7).points


@pytest.mark.filterwarnings("ignore::onebitprq.diagnostics.StoredResults")
@pytest.mark.parametrize(
    "rule", [{"frames": 12}, {"target_errors": 411, "min_frames": 1, "frames": 12}]
)
def test_version_1_extends(rule, simulated):
    Path("out").mkdir()
    shutil.copy(DATA / "sweep-1.json", "out/results.json")
    request = {"antennas": 32, "users": 2, "snr": "0, 10, 20", "jobs": 1} | rule
    grown = ob.sweep(request, out="out")
    assert all(frame >= 10 or snr == 20 for snr, _, frame in simulated)
    assert grown.points == ob.sweep(request).points


def test_a_changed_function_is_counted_again_and_its_old_counts_are_set_aside():
    def mine(r, link, order):
        return r @ link.csi.conj() / 16

    first = mine

    def mine(r, link, order):
        return -r @ link.csi.conj() / 16

    before = ob.sweep(QUICK, detector=first, snr=[0, 10], out="out").points
    after = ob.sweep(QUICK, detector=mine, out="out").points
    assert after[0]["bit_errors"] > before[1]["bit_errors"]
    stored = ob.load_results("out")
    assert (stored.points, stored.set_aside) == (after, before)


def test_options_take_lists():
    flags = *flags_of(SMALL | {"snr": 20, "frames": 3, "frame_len": 100}), "--json", "--set"
    rows = command("sweep", *flags, "list_size=1,4").json["points"]
    assert [row["options"] for row in rows] == [{"list_size": 1}, {"list_size": 4}]
    assert rows[1] == command("sweep", *flags, "list_size=4").json["points"][0]
    assert rows[0]["mean_list_size"] < rows[1]["mean_list_size"]


def test_ebn0_is_the_snr_for_each_bit():
    results = ob.sweep(QUICK, ebn0="3 dB", order=[4, 16])
    assert [row["snr"] for row in results.points] == pytest.approx([6.0103, 9.0206], abs=1e-4)
    assert repr(results).split()[0] == "ebn0"
    assert ob.sweep(results.settings).points == results.points
    with pytest.raises(ob.InputError, match="keep one"):
        ob.sweep(snr=0, ebn0=0)


def test_an_array_of_channels_counts_as_its_file_does():
    channel = normal(np.random.default_rng(0), 16, 2)
    np.save("=h.npy", channel)
    study = QUICK | {"channel_scale": "user"}
    (given,) = ob.sweep(study, channel=channel, out="out").points
    (read,) = ob.sweep(study, channel="=h.npy", out="file").points
    assert given | {"channel": "=h.npy"} == read
    assert "for this channel" in repr(ob.load_results("out"))
    (line,) = csv.DictReader(Path("file/results.csv").read_text().splitlines())
    assert line["channel"] == "'=h.npy"
    assert float(line["variance_used"]) == pytest.approx(0.08**0.5 - 0.1)
    with pytest.raises(ob.InputError, match="channel_digest"):
        ob.sweep(study, channel=channel.conj(), out="out")


def test_a_weak_user_has_more_errors():
    (row,) = ob.sweep(QUICK, user_gains_db=[0, -15], frames=20).points
    assert row["user_ber"][1] > 2 * row["user_ber"][0]


def test_a_few_bits_are_taken_for_the_adcs_resolution():
    with pytest.warns(diagnostics.DoubtfulSetting) as caught:
        ob.sweep(SMALL, bits=3)
    assert caught[0].message.figures == {"setting": "max_bits", "value": 3}


def test_results_display_as_short_tables_and_go_to_pandas():
    results = ob.sweep(QUICK, snr="1:50", frames=1, detector="bzf+ncd", options={"list_size": 2})
    assert len(repr(results).splitlines()) == 42
    assert f"<td>{results.points[0]['ber']:.2e}</td>" in results._repr_html_()
    assert all(row["ber_low"] < row["ber"] < row["ber_high"] for row in results.points)
    table = results.to_pandas()
    assert (len(table), table["list_size"][0]) == (50, 2)


def test_one_frame_has_an_interval_for_its_channel():
    wrong = (np.random.default_rng(0).random((50_000, 2)) < 0.01).astype(np.uint8)
    counter = ErrorCounter(2, 2)
    for piece in np.split(wrong, [7, 20_000]):
        counter.add(piece, [(0, len(piece))])
    count = counter.count()
    exact = stats.binomtest(count.bit_errors, count.bits).proportion_ci()
    np.testing.assert_allclose(count.interval, exact, rtol=0.01)
    assert all("for this channel" in x for x in (str(count), repr(count), count._repr_html_()))
