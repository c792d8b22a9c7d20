import numpy as np
import pytest
from scipy import io

import onebitprq as ob
from array_files import save, warned
from flowgraphs import Chain, through
from onebitprq.diagnostics import FileAssumption, UnusedSetting
from support import DATA, bit_errors, bits_of, burst, bursts, command, normal

R, LINK, SENT = burst(snr_db=10)
CLEAN = {
    "samples": R,
    "thresholds": LINK.thresholds,
    "noise_var": 0.1,
    "csi": LINK.csi,
    "sent": SENT,
}
DECIDED = ob.detect(R, LINK, 16, "near-ml")
ZERO_THRESHOLDS = {"setting": "thresholds", "value": 0}
NAN = np.full((3, 32), np.nan)


def detected(path, *flags):
    report = command("detect", path, "--out", "out.npy", "--json", *flags).json
    return np.load("out.npy"), report


def assert_clean_result(path, *flags):
    bits, report = detected(path, *flags)
    np.testing.assert_array_equal(bits, bits_of(DECIDED, 16))
    assert (report["bit_errors"], report["bits"]) == (bit_errors(DECIDED, SENT, 16), 400)
    return report


VARIANTS = {
    "clean": {},
    "transposed": {"samples": R.T, "csi": LINK.csi.T, "sent": SENT.T},
    "column": {"thresholds": LINK.thresholds[:, None], "noise_var": [[0.1]]},
    "row": {"thresholds": LINK.thresholds[None]},
    "single": {"csi": LINK.csi.astype(np.complex64), "sent": SENT.astype(np.complex64)},
    "big-endian": {"samples": R.astype(">c16"), "csi": LINK.csi.astype(">c8")},
    "zeros and ones": {"samples": (R + 1 + 1j) / 2},
    "unit power": {"samples": R / np.sqrt(2)},
    "I and Q axis": {"samples": np.stack([R.real > 0, R.imag > 0], axis=-1).astype(np.uint8)},
    "empty variable": {"frame_len": np.zeros((0, 0))},
    "extra variables": {"location": np.ones((32, 3)), "fc": 2.4e9, "order": 16.0},
    "other names": {
        "samples": None,
        "R": R,
        "csi": None,
        "H": LINK.csi,
        "noise_var": None,
        "SNR_dB": 10,
    },
}


@pytest.mark.parametrize("kind", ["npz", "mat", "73.mat"])
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_way_of_saving_gives_the_clean_result(kind, variant):
    assert_clean_result(save(kind, **CLEAN | VARIANTS[variant]))


@pytest.mark.parametrize(
    "sent", [SENT, np.insert(SENT, [7, 50, 50], np.nan, 0), np.insert(SENT, [7, 50, 50], 0, 0)]
)
def test_rows_of_nan_are_skipped_and_counted(sent):
    path = save("mat", **CLEAN | {"samples": np.insert(R, [7, 50, 50], NAN, 0), "sent": sent})
    assert assert_clean_result(path)["skipped_rows"] == 3


def test_the_parts_may_be_separate_npy_files():
    paths = {name: save("npy", name, value=value) for name, value in CLEAN.items()}
    flags = [word for name in ("csi", "thresholds", "sent") for word in (f"--{name}", paths[name])]
    assert_clean_result(paths["samples"], "--snr", 10, *flags)


@pytest.mark.parametrize(
    ("change", "words", "cure"),
    [
        ({"samples": np.hstack([R.real, R.imag])}, "--iq stacked", ["--iq", "stacked"]),
        ({"samples": R.view(np.float32).T}, "--iq interleaved", ["--iq", "interleaved"]),
        (
            {"thresholds": None, "dither": LINK.thresholds},
            "--thresholds",
            ["--thresholds", "dither"],
        ),
        ({"csi": None, "G": LINK.csi}, "--csi", ["--csi", "G"]),
        ({"csi": None, "H": LINK.csi, "h": 1}, "choose with --csi", ["--csi", "H"]),
    ],
)
def test_an_unclear_file_names_the_flag_that_settles_it(change, words, cure):
    path = save("npz", **CLEAN | change)
    command("detect", path).assert_refused(words)
    assert_clean_result(path, *cure)


def test_square_samples_are_not_guessed_at():
    path = save("npz", **CLEAN | {"samples": R[:32].T, "sent": SENT[:32]})
    command("detect", path).assert_refused("--samples-axes at or ta")
    np.testing.assert_array_equal(
        detected(path, "--samples-axes", "at")[0], bits_of(DECIDED[:32], 16)
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"samples": R * np.arange(32)}, "±1 or 0/1"),
        (
            {"samples": np.where(np.arange(32) == 4, np.nan, R)},
            "rows of NaN aside: samples (50, 31)",
        ),
        ({"csi": LINK.csi[:30]}, "do not fit together"),
        ({"sent": SENT * 1.115, "order": 16}, "no point of unit-power 16-QAM"),
        ({"sent": SENT * 1.115}, "no points of unit-power QAM"),
        ({"noise_var": 0}, "noise_var is 0"),
        ({"thresholds": LINK.thresholds.view(float).reshape(32, 2)}, "save it as complex"),
        ({"csi": LINK.csi.real}, "save it as complex"),
        (
            {
                "samples": np.where(np.arange(50)[:, None] == 5, np.nan, R),
                "sent": np.where(np.arange(50)[:, None] == 40, np.nan, SENT),
            },
            "sent holds",
        ),
    ],
)
def test_a_wrong_file_is_refused_and_the_output_is_left_alone(change, words, tmp_path):
    (tmp_path / "out.npy").write_text("earlier")
    command("detect", save("npz", **CLEAN | change), "--out", "out.npy").assert_refused(words)
    assert (tmp_path / "out.npy").read_text() == "earlier"


def test_what_is_assumed_is_said():
    path = save("npz", **CLEAN | {"thresholds": None, "sent": None})
    assert warned(FileAssumption, path) == [ZERO_THRESHOLDS, {"setting": "order", "value": 16}]


@pytest.mark.parametrize("users", [1, 2])
@pytest.mark.parametrize("axes", [(0, 1, 2), (2, 1, 0), None])
def test_frames_may_each_have_their_own_link(users, axes):
    r, links, sent = bursts(5, users=users, snr_db=5, vectors=11)
    arrays = {"samples": r, "csi": np.array([link.csi for link in links]), "sent": sent}
    if axes:
        arrays = {name: values.transpose(axes) for name, values in arrays.items()}
    else:
        arrays |= {"samples": r.reshape(55, 32), "sent": sent.reshape(55, users)}
    tau = np.array([link.thresholds for link in links])
    bits, report = detected(save("mat", **arrays, tau=tau, snr_db=5))
    np.testing.assert_array_equal(
        bits, bits_of(ob.detect(r, links, 16, "near-ml"), 16).reshape(55, -1)
    )
    assert report["frames"] == 5


@pytest.mark.parametrize("own", [False, True])
@pytest.mark.parametrize("times", [0, 2])
def test_pilots_take_the_place_of_csi(own, times):
    pilots = normal(np.random.default_rng(0), 10, 2) if own else ob.default_pilots(10, 2)
    r, link, sent = burst(pilots=pilots, vectors=200)
    stored = {"pilots": pilots.T, "sent": sent} if own else {"num_pilots": 10, "sent": sent[10:]}
    path = save("npz", samples=r, thresholds=link.thresholds, noise_var=link.noise_var, **stored)
    estimate = ob.estimate_channel(
        r[:10], pilots, link.thresholds, 0.001, data=r[10:], reestimate=times
    )
    wanted = bits_of(ob.detect(r[10:], estimate, 16, "near-ml"), 16)
    np.testing.assert_array_equal(detected(path, "--reestimate", times)[0], wanted)


@pytest.mark.parametrize(
    ("name", "read"),
    [
        ("a.npz", lambda name, kind: np.load(name)[kind]),
        ("a.mat", lambda name, kind: io.loadmat(name)[kind]),
        ("a.csv", lambda name, kind: np.loadtxt(name, complex, delimiter=",")),
        ("a.bin", lambda name, kind: np.fromfile(name, "c8" if kind == "symbols" else "f4")),
    ],
)
def test_symbols_and_llrs_in_each_format(name, read):
    for kind, wanted in (("symbols", DECIDED), ("llrs", ob.llrs(R, LINK))):
        assert command("detect", save("npz", **CLEAN), "--write", kind, "--out", name).status == 0
        np.testing.assert_allclose(read(name, kind).ravel(), wanted.ravel(), atol=1e-4)


def test_an_input_is_never_the_output():
    path = save("npz", **CLEAN)
    command("detect", path, "--out", path).assert_refused("is an input")


def test_a_recording_gives_the_live_decisions():
    chain = Chain(128, 4, 64, frame_len=333, num_frames=15)
    chain.tb.connect(chain.comparators, ob.recording_sink(path="take"))
    np.save("sent.npy", chain.run().sent.items)
    bits, report = detected("take.sigmf-meta", "--detector", "bnd+ncd", "--sent", "sent.npy")
    np.testing.assert_array_equal(bits, bits_of(chain.decided.items, 64))
    assert report["interval"] == list(chain.ber.result().interval)


def test_flags_supply_what_a_recording_lacks():
    through(ob.recording_sink(num_antennas=32, path="bare"), (R,), outputs=0)
    link = save("mat", **CLEAN)
    assert "N0 is not given" in command("detect", "bare", "--csi", link, "--thresholds", link).out
    assert ZERO_THRESHOLDS in warned(FileAssumption, "bare", "--csi", link, "--snr", 10)
    flags = [word for name in ("csi", "thresholds", "sent") for word in (f"--{name}", link)]
    assert_clean_result("bare", "--snr", 10, "--order", 16, *flags)


def test_estimating_from_a_recording_gives_the_live_decisions():
    chain = Chain(128, 4, 64, frame_len=333, num_pilots=200, num_frames=15)
    chain.tb.connect(chain.comparators, ob.recording_sink(path="take"))
    live = through(ob.mimo_detector(order=64), through(ob.channel_estimator(), chain.run().r))
    data = live.items[np.arange(15 * 333) % 333 >= 200]
    np.testing.assert_array_equal(detected("take", "--estimate")[0], bits_of(data, 64))


def test_a_recording_of_format_1_is_detected():
    _, report = detected(DATA / "recording-1", "--sent", DATA / "recording-1-sent.npy")
    assert (report["bit_errors"], report["bits"]) == (0, 64)


def framed(users):
    r, links, sent = bursts(4, users=users, variance=0, vectors=200)
    link = {"csi": np.array([each.csi for each in links]), "tau": 0, "snr_db": 30}
    return r, sent, link, bits_of(ob.detect(r, links, 16, "near-ml"), 16)


def test_one_users_frames_are_not_taken_for_users():
    r, _, link, wanted = framed(users=1)
    for samples in (r, r.reshape(800, 32)):
        bits, _ = detected(save("npz", samples=samples, frame_len=200, order=16, **link))
        np.testing.assert_array_equal(bits, wanted.reshape(800, 4))
    flat = save("npz", samples=r, frame_len=200, **link | {"csi": link["csi"][..., 0]})
    command("detect", flat, "--antennas", 32).assert_refused("--csi-axes fa or ua")


@pytest.mark.parametrize("frame", [0, 3])
def test_nan_rows_keep_their_places_in_frames(frame):
    r, sent, link, wanted = framed(users=2)
    r[frame, 40:] = sent[frame, 40:] = np.nan
    wanted = wanted[np.isfinite(sent[..., 0])]
    np.testing.assert_array_equal(detected(save("npz", r=r, x=sent, **link))[0], wanted)
    flat = save("npz", r=r.reshape(800, 32), x=sent.reshape(800, 2), **link)
    command("detect", flat).assert_refused("--frame-len")
    np.testing.assert_array_equal(detected(flat, "--frame-len", 200)[0], wanted)


def test_a_frame_without_its_channel_is_refused():
    r, sent, link, _ = framed(users=2)
    r[1] = sent[1] = link["csi"][3] = np.nan
    command("detect", save("npz", r=r, x=sent, **link)).assert_refused("csi holds", "nan")


def test_plain_hdf5_is_not_transposed():
    path = save("h5", **CLEAN | {"samples": R[:32], "sent": SENT[:32]})
    bits, _ = detected(path, "--samples-axes", "ta")
    np.testing.assert_array_equal(bits, bits_of(DECIDED[:32], 16))


@pytest.mark.parametrize("kind", ["mat", "73.mat", "h5"])
def test_a_capture_may_be_anywhere_in_the_tree(kind):
    assert_clean_result(save(kind, cap=CLEAN))
    link = {name: CLEAN[name] for name in ("csi", "thresholds", "sent")}
    assert_clean_result(save(kind, rx={"r": R}, link=link, params={"N0": 0.1}))
    assert_clean_result(save(kind, **CLEAN, lowpass={"order": 3, "h": [1, 2]}))


def test_two_captures_in_one_file_are_never_mixed():
    other = CLEAN | {"csi": -LINK.csi}
    path = save("mat", one=other, two=CLEAN, three={"r": R, "N0": 0.1})
    command("detect", path).assert_refused("one.samples", "choose with --samples")
    assert_clean_result(path, "--samples", "two.samples")
    command("detect", path, "--samples", "three/r").assert_refused("no variable named csi")


@pytest.mark.parametrize("antennas", [32, 30])
@pytest.mark.parametrize(("form", "order"), [("packed", "big"), ("packed-lsb", "little")])
def test_packed_bits(antennas, form, order):
    r, link = (
        R[:, :antennas],
        {"csi": LINK.csi[:antennas], "thresholds": LINK.thresholds[:antennas]},
    )
    wanted, _ = detected(save("npz", **CLEAN | link | {"samples": r}))
    bits = np.stack([r.real > 0, r.imag > 0], axis=-1).reshape(50, -1)
    rows = np.packbits(bits, 1, order)
    for samples in (rows, rows.T.astype(float)):
        path = save("npz", **CLEAN | link | {"samples": samples})
        command("detect", path).assert_refused("--iq packed")
        np.testing.assert_array_equal(detected(path, "--iq", form)[0], wanted)
    np.packbits(bits, None, order).tofile("bits.bin")
    np.testing.assert_array_equal(detected(path, "--samples", "bits.bin", "--iq", form)[0], wanted)


@pytest.mark.parametrize(("name", "dtype"), [("r.cf32", "<f4"), ("r.sc16", "<i2"), ("r.ci8", "i1")])
def test_raw_samples_take_their_shape_from_the_link(name, dtype):
    np.stack([R.real, R.imag], axis=-1).astype(dtype).tofile(name)
    assert_clean_result(save("npz", **CLEAN | {"samples": None}), "--samples", name)


def test_every_part_may_be_raw_or_a_table():
    for name, values in CLEAN.items():
        np.asarray(values, np.complex64).tofile(f"{name}.cf32")
    flags = ["--snr", 10, "--thresholds", "thresholds.cf32", "--sent", "sent.cf32", "--csi"]
    command("detect", "samples.cf32", *flags, "csi.cf32").assert_refused("--antennas and --users")
    assert_clean_result("samples.cf32", *flags, "csi.cf32", "--antennas", 32, "--users", 2)
    np.savetxt("csi.csv", LINK.csi, delimiter=",")
    assert_clean_result("samples.cf32", *flags, "csi.csv")
    R.astype(np.complex64).tofile("samples.dat")
    command("detect", "samples.dat", *flags, "csi.csv").assert_refused("--raw-type", "--iq packed")
    assert_clean_result("samples.dat", *flags, "csi.csv", "--raw-type", "cf32")


def test_flags_that_change_nothing_are_named():
    flags = "--write", "llrs", "--channel-power", 2, "--pilots-axes", "pu"
    unused = [each["setting"] for each in warned(UnusedSetting, save("npz", **CLEAN), *flags)]
    assert unused == ["--pilots-axes", "--channel-power", "--write"]


def test_the_two_ends_of_an_integers_range_are_one_bit_samples():
    np.where(R.view(np.float32) > 0, 127, -128).astype("i1").tofile("r.ci8")
    assert_clean_result(save("npz", **CLEAN), "--samples", "r.ci8")
