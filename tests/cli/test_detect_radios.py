"""Files as radios and their recorders leave them."""

import json
import struct
from pathlib import Path

import h5py
import numpy as np
import pytest
from scipy import io

import onebitprq as ob
from array_files import run_detect, save, warned
from onebitprq.diagnostics import DamagedFile, FileAssumption, SkippedItems
from onebitprq.files.recordings.extension import OTHER_TAG
from onebitprq.files.recordings.writer import RecordingWriter
from support import command, normal

N, PILOTS, FRAME_LEN = 16, ob.default_pilots(32, 2), 132
rng = np.random.default_rng(0)
H, DATA = normal(rng, N, 2), rng.choice(ob.qam_points(4), (3, 100, 2))
SENT = np.concatenate([part for x in DATA for part in (PILOTS, x)])
Y = (SENT @ H.T + normal(rng, len(SENT), N, variance=0.03)).astype(np.complex64)
R = ob.quantize(Y).astype(np.complex64)
LINK = ("--thresholds", "zero", "--snr", 15, "--order", 4)
KNOWN = (*LINK, "--csi", "H.npy")
SYNC = ("--sync", "--order", 4, "--pilots", "pilots.npy", "--frame-len", FRAME_LEN)


@pytest.fixture(autouse=True)
def link_files(in_own_folder):
    for name, values in {"H": H, "pilots": PILOTS, "r": R}.items():
        np.save(name, values)


def detected(*arguments, warnings=()):
    found = run_detect(*arguments, "--out", "out.npy")[1]
    assert [kind for kind, _ in found] == list(warnings)
    return np.load("out.npy")


def assert_as_npy(*arguments, rows=slice(None), warnings=()):
    wanted = detected("r.npy", *KNOWN)[rows]
    np.testing.assert_array_equal(detected(*arguments, *KNOWN, warnings=warnings), wanted)


def sigmf(stem, samples, lost=range(0), **fields):
    pytest.importorskip("sigmf")
    np.delete(samples, lost, 0).tofile(f"{stem}.sigmf-data")
    starts = {0: 0, lost.start: lost.stop}
    fields = {"datatype": "cf32_le", "version": "1.2.0", "num_channels": samples[0].size} | fields
    sections = {
        "global": {f"core:{key}": value for key, value in fields.items()},
        "captures": [{"core:sample_start": k, "core:global_index": v} for k, v in starts.items()],
    }
    Path(f"{stem}.sigmf-meta").write_text(json.dumps(sections))
    return f"{stem}.sigmf-meta"


def raw(stem, samples):
    samples.tofile(f"{stem}.cf32")
    return f"{stem}.cf32"


@pytest.mark.parametrize("write", [raw, sigmf, lambda stem, x: save("mat", stem, rx=x)])
def test_a_file_for_each_antenna(write):
    assert_as_npy(*(write(f"rx{n}", R[:, n]) for n in range(N)))


def test_antennas_files_that_may_be_wrong():
    names = [raw(f"rx{n}", R[: len(R) - n, n]) for n in range(N)]
    assert_as_npy(*names, rows=slice(1 - N), warnings=[FileAssumption])
    assert {"setting": "antennas", "value": 8} in warned(FileAssumption, *sorted(names), *KNOWN)
    command("detect", *names, names[0], *KNOWN).assert_refused("repeats")
    command("detect", names[0], "r.npy", *KNOWN).assert_refused("not one antenna's")
    pair = sigmf("a", R[:, 0], sample_rate=1e6), sigmf("b", R[:, 1], sample_rate=2e6)
    command("detect", *pair, *KNOWN).assert_refused("core:sample_rate")


@pytest.mark.parametrize("stream", [lambda x: {"name": x, "hash": ""}, lambda x: [x, ""]])
def test_a_collection_stays_in_step_when_one_radio_loses_samples(stream):
    sigmf("b", R[:, :8]), sigmf("a", R[:, 8:], lost=range(50, 57))
    collection = {"collection": {"core:streams": [stream("b"), stream("a")]}}
    Path("x.sigmf-collection").write_text(json.dumps(collection))
    rows = np.r_[:50, 57 : len(R)]
    assert_as_npy("x.sigmf-collection", rows=rows, warnings=[DamagedFile, SkippedItems])
    Path("x.sigmf-collection").write_text("{}")
    command("detect", "x.sigmf-collection").assert_refused("core:streams")


@pytest.mark.parametrize("cut", [1, 2, 8])
def test_a_raw_capture_that_ends_within_a_vector(cut):
    path = raw("r", R.ravel()[:-cut])
    assert_as_npy(path, rows=slice(-1), warnings=[DamagedFile])
    np.save("sent.npy", DATA.reshape(-1, 2))
    frames = ("--pilots", 32, "--frame-len", FRAME_LEN, "--sent", "sent.npy", "--json")
    assert command("detect", path, *KNOWN, *frames).json["vectors"] == 299


def test_raw_types():
    np.where(R.view(np.float32) > 0, 255, 0).astype("u1").tofile("r.cu8")
    assert_as_npy("r.cu8")
    for name in ("r.dat", "r"):
        R.view(np.float32).astype("<i2").tofile(name)
        assert_as_npy(name, "--raw-type", "ci16")


@pytest.mark.parametrize("field", [{"sample_rate": 0}, {"author": None}, {"geolocation": "lab"}])
def test_a_fault_in_a_sigmf_field_that_is_not_used(field):
    assert_as_npy(sigmf("x", R, **field))


def test_a_fault_in_a_sigmf_field_that_is_used_is_named():
    command("detect", sigmf("x", R, num_channels="16")).assert_refused("core:num_channels", "'16'")


def test_a_recording_takes_the_pilots_that_a_raw_file_takes():
    flags = (*LINK, "--frame-len", FRAME_LEN, "--pilots")
    wanted = detected(raw("r", R), "--antennas", N, *flags, "pilots.npy")
    np.testing.assert_array_equal(detected(sigmf("x", R), *flags, "pilots.npy"), wanted)
    flat = raw("pilots", PILOTS.astype(np.complex64))
    command("detect", "x", *flags, flat).assert_refused("--users")
    np.testing.assert_array_equal(detected("x", *flags, flat, "--users", 2), wanted)


@pytest.mark.parametrize("version", ["classic", "4"])
def test_netcdf_coordinates_give_settings_and_never_arrays(version):
    coordinates = {"carriers": np.arange(1.0, 25), "samples": np.arange(72.0), "x": np.arange(N)}
    arrays = {"r_re": R[:72].real, "r_im": R[:72].imag}
    if version == "classic":
        with io.netcdf_file("c.nc", "w") as file:
            for name, values in coordinates.items():
                file.createDimension(name, len(values))
                file.createVariable(name, "d", (name,))[:] = values
            for name, values in arrays.items():
                file.createVariable(name, "f", ("samples", "x"))[:] = values
    else:
        with h5py.File("c.nc", "w") as file:
            file.update(arrays)
            for name, values in coordinates.items():
                file.create_dataset(name, data=values).make_scale(name)
    flags = ("--fft-len", 32, "--cp-len", 4, "--csi", "H.npy", "--snr", 15, "--order", 4, "--json")
    assert command("detect", "c.nc", *flags).json["vectors"] == 48


@pytest.mark.parametrize("flags", [KNOWN, SYNC])
@pytest.mark.parametrize("start", [0, 200])
def test_a_loud_transient_does_not_set_the_adcs_step(flags, start):
    def step(y):
        return command("detect", save("npy", y=y), "--adc-bits", 3, "--json", *flags).json[
            "adc_step"
        ]

    loud = Y.copy()
    loud[start : start + 100] *= 10
    assert step(loud) == pytest.approx(step(Y), rel=0.05)


def test_a_burst_among_gaps_does_set_the_adcs_step():
    y = normal(np.random.default_rng(1), 4000, N, variance=0.03)
    y[1024 : 1024 + len(Y)] = Y
    paths = save("npy", "gaps", y=y), save("npy", "frames", y=Y)
    steps = [command("detect", x, "--adc-bits", 3, "--json", *SYNC).json["adc_step"] for x in paths]
    assert steps[0] == pytest.approx(steps[1], rel=0.25)


LOST = range(230, 233)  # in the second frame's data


def with_nan_rows():
    return save("npy", r=np.where(np.isin(range(len(R)), LOST)[:, None], np.nan, R))


def with_rx_time(lost=LOST):
    pytest.importorskip("sigmf")
    start = b"\x07\x02\x00\x07rx_"
    tags = [(0, OTHER_TAG, start + b"rate\x04" + struct.pack(">d", 1e6))]
    for row, original in {0: 0, 60: 60, lost.start: lost.stop}.items():
        value = struct.pack(">BIBQBd", 12, 2, 11, 1_700_000_000, 4, original / 1e6)
        tags.append((row, OTHER_TAG, start + b"time" + value))
    writer = RecordingWriter("x", N)
    writer.open()
    writer.append(np.delete(R, lost, 0), tags)
    writer.close()
    return "x"


@pytest.mark.parametrize("write", [with_nan_rows, with_rx_time, lambda: sigmf("x", R, LOST)])
def test_lost_samples_spoil_only_the_rest_of_their_frame(write):
    flags = ("--json", "--write", "llrs", "--out", "llrs.npy", "--frame-log", "log.npy")
    report = command("detect", write(), *SYNC, *flags).json
    assert report["trusted"] == [True, False, True]
    assert "follow lost samples" in report["reasons"][1]
    assert (np.load("log.npy")[:, -1].astype(int) & 16).tolist() == [0, 16, 0]
    llrs, first_lost = np.load("llrs.npy"), 100 + LOST.start - FRAME_LEN - len(PILOTS)
    assert not llrs[first_lost:200].any()
    assert llrs[: first_lost - 10].all()
    assert llrs[200:].all()


def test_a_jump_of_rx_time_is_said_without_sync():
    assert warned(DamagedFile, with_rx_time(), *KNOWN) == [{"reason": "rx_time", "item": 230}]


def test_a_jump_of_rx_time_is_said_of_one_file_among_several():
    np.save("last.npy", np.delete(R, LOST, 0)[:, 0])
    found = warned(DamagedFile, with_rx_time(), "last.npy", *SYNC)
    assert found == [{"reason": "rx_time", "item": 230}]
