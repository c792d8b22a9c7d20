from pathlib import Path

import numpy as np
import pytest
import sigmf

import onebitprq as ob
from array_files import run_detect, save, warned
from onebitprq.cli import sync_report, sync_scoring
from onebitprq.diagnostics import MissedFrames, SentMismatch
from onebitprq.files.recordings.writer import RecordingWriter
from support import bit_errors, bits_of, command, normal

PILOTS, DATA_LEN, OFFSETS = ob.default_pilots(24, 2), 96, np.array([4e-4, -2e-4])


def capture(gaps=(37, 0, 150, 9), snr_db=8, silent=False):
    rng = np.random.default_rng(0)
    tau, data = normal(rng, 48, variance=0.3), rng.choice(ob.qam_points(16), (len(gaps), 96, 2))
    gains = np.array([1, not silent])
    sent = [
        np.concatenate([np.zeros((n, 2)), PILOTS, x]) * gains
        for n, x in zip(gaps, data, strict=True)
    ]
    turned = [x * np.exp(2j * np.pi * np.outer(range(len(x)), OFFSETS)) for x in sent]
    y = np.concatenate([x @ normal(rng, 2, 48) for x in turned])
    r = ob.quantize(y + normal(rng, *y.shape, variance=10 ** (-snr_db / 10)), tau)
    return r, np.concatenate(sent), data * gains, np.cumsum(np.add(gaps, 120)) - 120


R, SENT, DATA, STARTS = capture()
BARE = {"samples": R, "pilots": PILOTS, "frame_len": 120, "order": 16}


@pytest.fixture(scope="module")
def found():
    return ob.receive(R, PILOTS, 120, soft=True)


def synced(path, *flags):
    outcome = command("detect", path, "--sync", "--out", "out.npy", "--json", *flags)
    assert outcome.status == 0, outcome
    return np.load("out.npy"), outcome.json


@pytest.mark.parametrize("kind", ["npz", "73.mat"])
@pytest.mark.parametrize("change", [{}, {"samples": R.T, "csi": np.ones(7)}])
def test_it_gives_what_receive_gives(kind, change, found):
    path = save(kind, **BARE | change)
    bits, report = synced(path, "--antennas", 48)
    np.testing.assert_array_equal(bits, bits_of(found.symbols, 16).reshape(-1, 8))
    assert report["starts"] == STARTS.tolist()
    assert report["frequency_offsets"] == found.frequency_offsets.tolist()
    np.testing.assert_allclose(report["mean_frequency_offsets"], OFFSETS, atol=1e-4)
    assert (report["frames"], report["frames_trusted"], report["ber"]) == (4, 4, None)


OWN_DETECTORS = """
import numpy as np

def ones(r, link, order, soft=False):
    return np.full((len(r), 8), 3.0)

def hard(r, link, order):
    return r[:, :2]

def faulty(r, link, order, soft=False):
    return 1 / 0
"""


def test_a_soft_detector_of_ones_own_decides():
    Path("mine.py").write_text(OWN_DETECTORS)
    path = save("npz", **BARE)
    llrs, report = synced(path, "--detector", "mine.py:ones", "--write", "llrs")
    assert report["starts"] == STARTS.tolist()
    np.testing.assert_array_equal(llrs, np.full((4 * DATA_LEN, 8), 3.0))
    for name, words in [
        ("mine.py:hard", "gives no LLRs"),
        ("mine.py:faulty", "your detector faulty raised ZeroDivisionError"),
        ("zf", "always decides with near-ml"),
    ]:
        command("detect", path, "--sync", "--detector", name).assert_refused(words)


def test_packed_bits_need_only_flags(found):
    np.packbits(R.view(np.float32) > 0).tofile("r.bin")
    flags = ["r.bin", "--iq", "packed", "--antennas", 48, "--write", "llrs"]
    for more, missing in [(["--pilots", 24], "--frame-len"), (["--frame-len", 120], "--users")]:
        flags += more
        command("detect", "--sync", *flags).assert_refused(missing)
    np.testing.assert_allclose(synced(*flags, "--users", 2)[0], found.llrs.reshape(-1, 8), 1e-6)


@pytest.mark.parametrize("lost", [0, 100])
def test_a_recording_by_the_sigmf_library(lost):
    r = np.delete(R, np.s_[300 : 300 + lost], axis=0)
    (100 * r.view(np.float32)).astype("<i2").tofile("x.sigmf-data")
    fields = {"core:datatype": "ci16_le", "core:num_channels": 48}
    meta = sigmf.SigMFFile(data_file="x.sigmf-data", global_info=fields)
    meta.add_capture(0, {"core:global_index": 0})
    meta.add_capture(300, {"core:global_index": 300 + lost})
    meta.tofile("x")
    np.save("sent.npy", SENT)
    bits, report = synced("x.sigmf-meta", "--pilots", 24, "--frame-len", 120, "--sent", "sent.npy")
    wanted = ob.receive(r, PILOTS, 120)
    np.testing.assert_array_equal(bits, bits_of(wanted.symbols, 16).reshape(-1, 8))
    assert report["starts"] == [37, 157, 427 - lost, 556 - lost]
    assert report["bit_errors"] == bit_errors(wanted.symbols, DATA, 16)


@pytest.mark.parametrize("sent", [SENT, SENT.T, DATA, DATA.reshape(-1, 2), DATA.T])
def test_each_shape_of_sent_gives_the_ber(sent, found):
    _, report = synced(save("npz", **BARE, sent=sent), "--antennas", 48)
    assert (report["bit_errors"], report["bits"]) == (bit_errors(found.symbols, DATA, 16), 3072)


@pytest.mark.parametrize("missed", [0, 1, 3])
def test_a_missed_frame_is_said_and_misaligns_nothing(missed):
    r = np.delete(R, np.s_[STARTS[missed] : STARTS[missed] + 120], axis=0)
    path = save("npz", **BARE | {"samples": r}, sent=DATA)
    outcome, warnings = run_detect(path, "--sync", "--json")
    wanted = bit_errors(ob.receive(r, PILOTS, 120).symbols, np.delete(DATA, missed, 0), 16)
    assert (outcome.json["bit_errors"], outcome.json["frames_missed"]) == (wanted, 1)
    assert warnings == [(MissedFrames, {"missed": 1, "sent": 4})]


@pytest.mark.parametrize("sent", [DATA, SENT], ids=["by frame", "by sample"])
@pytest.mark.parametrize("missed", [[], [0], [1, 3], [0, 1, 2, 3]])
def test_half_of_a_missed_frames_bits_count_as_wrong(sent, missed, monkeypatch):
    monkeypatch.setattr(sync_scoring, "_SEARCHED_ROWS", 50)
    r = R.copy()
    for start in STARTS[missed]:
        r[start : start + 120] = ob.quantize(normal(np.random.default_rng(start), 120, 48))
    path = save("npz", **BARE | {"samples": r}, sent=sent)
    _, report = synced(path)
    ber = ((report["bit_errors"] or 0) + len(missed) * 768 / 2) / (4 * 768)
    assert (report["frames"], report["ber_with_missed"]) == (4 - len(missed), ber)
    assert f"{ber:.3e}" in command("detect", path, "--sync").out.splitlines()[-1]


def test_missed_frames_are_unknown_if_sent_lacks_the_pilots():
    sent = SENT.copy()
    sent[np.add.outer(STARTS, range(24))] = 0
    _, report = synced(save("npz", **BARE, sent=sent))
    assert (report["frames_compared"], report["ber_with_missed"]) == (4, None)


def test_sent_symbols_of_another_capture_are_noticed():
    reversed_in_time = save("npz", **BARE, sent=DATA[:, ::-1])
    assert warned(SentMismatch, reversed_in_time, "--sync") == [
        {"reason": "no resemblance", "frames": 4}
    ]
    shifted = save("npz", **BARE, sent=np.roll(SENT, 30, 0))
    assert warned(SentMismatch, shifted, "--sync") == [{"reason": "no symbols", "frames": 4}]
    command("detect", save("npz", **BARE, sent=SENT[:50]), "--sync").assert_refused("96 rows")


def test_starts_are_the_files_rows_despite_rows_of_nan():
    r, sent = (np.insert(x, [5] * 3, np.nan, 0) for x in (R, SENT))
    _, report = synced(save("npz", **BARE | {"samples": r}, sent=sent))
    assert (report["starts"], report["skipped_rows"]) == ((STARTS + 3).tolist(), 3)
    assert report["frames_compared"] == 4


def test_silent_users_and_stuck_comparators_are_reported():
    r, _, data, _ = capture(gaps=[3] * 9, silent=True)
    r.real[:, 5] = 1
    path = save("npz", **BARE | {"samples": r}, sent=data)
    _, report = synced(path)
    assert (report["silent_frames"], report["bits"]) == ([0, 9], 9 * 96 * 4)
    assert "5I" in report["stuck_comparators"]
    assert report["user_ber"] == [report["ber"], None]
    assert report["ber_with_missed"] == report["ber"]
    text = command("detect", path, "--sync").out
    assert all(x in text for x in ("starts: 3, 126,", "user 1 is silent in 9", "5I", "BER"))


def test_the_report_is_bounded_and_the_log_is_whole(monkeypatch):
    monkeypatch.setattr(sync_report, "_MOST_LISTED", 2)
    _, report = synced(save("npz", **BARE), "--frame-log", "frames.csv")
    assert (report["frames"], report["starts"]) == (4, STARTS[:2].tolist())
    np.testing.assert_array_equal(np.loadtxt("frames.csv", delimiter=",")[:, 0], STARTS)


def test_users_that_do_not_divide_a_recordings_pilots_are_refused():
    writer = RecordingWriter("x", 48)
    writer.open()
    writer.append(R, [(0, "pilots", PILOTS.ravel()), (0, "num_pilots", 24)])
    writer.close()
    command("detect", "x", "--sync", "--frame-len", 120, "--users", 5).assert_refused("(pilots, 5)")
