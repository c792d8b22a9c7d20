import contextlib
import io
import pickle
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from array_files import SAVERS, save, save_netcdf
from onebitprq.diagnostics import FileAssumption, LevelledChannels, SkippedItems
from onebitprq.files.channel_sets import load_channels
from onebitprq.link.fading import draw_channel
from support import command, normal

VECTORS = normal(np.random.default_rng(0), 40, 16)
UNIT = VECTORS / np.sqrt(np.mean(abs(VECTORS) ** 2, axis=1, keepdims=True))
VARIANTS = {
    "clean": VECTORS,
    "transposed": VECTORS.T,
    "single": VECTORS.astype(np.complex64),
    "big-endian": VECTORS.astype(">c16"),
    "path loss": VECTORS * 1e-30,
    "spare axis": VECTORS[:, None],
}


@contextlib.contextmanager
def warns(kind, **figures):
    with pytest.warns(kind) as said:
        yield
    assert {name: said[0].message.figures[name] for name in figures} == figures


def levelled(*arguments, **keywords):
    return load_channels(*arguments, channel_scale="user", **keywords)


@pytest.mark.parametrize("kind", SAVERS)
@pytest.mark.parametrize("variant", VARIANTS)
def test_each_way_of_saving_gives_the_same_channels(kind, variant):
    path = save(kind, gains=VARIANTS[variant], location=np.ones((3, 16)))
    np.testing.assert_allclose(levelled(path, 16, 2).draws, UNIT, atol=1e-6)


def test_rows_of_nan_are_skipped_and_counted():
    padded = np.insert(VECTORS, [3, 40, 40], np.nan, axis=0)
    with warns(SkippedItems, items=3):
        np.testing.assert_allclose(levelled(padded, 16, 2).draws, UNIT, atol=1e-6)


@pytest.mark.parametrize("axes", [(0, 1, 2), (1, 2, 0), (2, 1, 0)])
def test_whole_matrices_in_any_axis_order(axes):
    stored = VECTORS.reshape(20, 2, 16).transpose(axes)
    wanted = UNIT.reshape(20, 2, 16).transpose(0, 2, 1)
    np.testing.assert_allclose(levelled(stored, 16, 2).draws, wanted, atol=1e-6)


def test_an_ambiguous_file_names_the_flag_that_settles_it():
    run = ("run", "--antennas", 16, "--users", 2, "--frames", 3, "--json", "--channel")
    path = save("npz", a=VECTORS[:16], b=VECTORS)
    command(*run, path).assert_refused("--channel-var", "a (16, 16)")
    command(*run, path, "--channel-var", "a").assert_refused("--channel-axes da or ad")
    assert command(*run, path, "--channel-var", "a", "--channel-axes", "da").json["bits"] == 2400


@pytest.mark.parametrize("kind", SAVERS)
def test_a_truncated_file_is_refused(kind):
    path = save(kind, H=VECTORS)
    path.write_bytes(path.read_bytes()[:-500])
    with pytest.raises(ob.InputError, match="truncated or damaged"):
        load_channels(path, 16, 2)


def test_an_absurd_size_is_refused_before_it_is_read():
    header = io.BytesIO()
    fields = {"descr": "<c16", "fortran_order": False, "shape": (10**12, 16)}
    np.lib.format.write_array_header_1_0(header, fields)
    Path("huge.npy").write_bytes(header.getvalue())
    with pytest.raises(ob.InputError, match="declares more than"):
        load_channels("huge.npy", 16, 2)


def test_nothing_is_unpickled():
    np.save("objects.npy", np.array([{"H": VECTORS}]))
    Path("pickle.npy").write_bytes(pickle.dumps(VECTORS))
    for path, message in (("objects.npy", "never loaded"), ("pickle.npy", "not a .npy")):
        with pytest.raises(ob.InputError, match=message):
            load_channels(path, 16, 2)


def frames_of(channels, users, count=200):
    rng = np.random.default_rng(1)
    return np.array([draw_channel(rng, 16, users, channels) for _ in range(count)])


@pytest.mark.parametrize("version", ["classic", "4"])
@pytest.mark.parametrize("users", [3, 4])  # there are also 4 experiments
def test_netcdf_of_experiments_and_positions(version, users):
    stored = VECTORS.reshape(4, 10, 16).copy()
    stored[1, 7:] = stored[3, 2, 5] = np.nan
    parts = {"csi_real": stored.real, "csi_imag": stored.imag, "available": np.ones((4, 10, 16))}
    path = save_netcdf(version, ("experiment", "position", "antenna"), {}, **parts)
    with pytest.warns(UserWarning) as said:
        draws = load_channels(path, 16, users, power_control=True).draws
    assert [(each.category, each.message.figures) for each in said] == [
        (FileAssumption, {"setting": "channel_axes", "value": "dda"}),
        (SkippedItems, {"items": 4}),
    ]
    np.testing.assert_allclose(draws, np.delete(UNIT, [17, 18, 19, 32], 0), atol=1e-6)


def test_sionnas_subcarriers_are_draws_and_its_taps_are_not():
    stored = VECTORS.reshape(5, 4, 2, 16).transpose(0, 3, 2, 1).reshape(5, 1, 16, 2, 1, 1, 4)
    wanted = UNIT.reshape(20, 2, 16).transpose(0, 2, 1)
    with warns(FileAssumption, value="daud"):
        np.testing.assert_allclose(levelled(stored, 16, 2).draws, wanted, atol=1e-6)
    spelled = levelled(stored, 16, 2, axes="ddauudd")
    np.testing.assert_allclose(spelled.draws, wanted, atol=1e-6)
    with pytest.raises(ob.InputError, match="taps"):
        load_channels(stored * [1, 0.3, 0.1, 0.01], 16, 2)


def test_a_frame_takes_distinct_users_of_one_draw():
    with warns(FileAssumption, value="aud"):
        channels = levelled(VECTORS.reshape(5, 8, 16).transpose(2, 1, 0), 16, 2)
    rows = np.argmax(abs(UNIT.conj() @ frames_of(channels, 2)), axis=1)
    assert (rows[:, 0] // 8 == rows[:, 1] // 8).all()
    assert (rows[:, 0] != rows[:, 1]).all()
    assert len(np.unique(rows)) == 40


def test_an_axis_of_i_and_q_is_not_taken_for_users():
    stored = np.stack([VECTORS.real, VECTORS.imag], axis=-1)
    with pytest.raises(ob.InputError, match="--channel-axes daq or dau"):
        load_channels(stored, 16, 2)
    np.testing.assert_allclose(levelled(stored, 16, 2, axes="daq").draws, UNIT, atol=1e-6)


@pytest.mark.parametrize("axes", ["ad", "dau", "dx", "qa", "ua"])
def test_an_axis_order_that_does_not_fit_is_refused(axes):
    with pytest.raises(ob.InputError, match="does not fit"):
        load_channels(VECTORS[:2], 16, 3, axes=axes)


NEAR_FAR = UNIT.reshape(20, 2, 16).transpose(0, 2, 1) * [1e-3, 1e-4]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("stored", [NEAR_FAR, UNIT[:2].T * [1, 0.1], UNIT * ([[1], [0.1]] * 20)])
def test_levelling_is_said_unless_it_was_asked_for(stored):
    with warns(LevelledChannels, spread_db=pytest.approx(20, abs=0.5)):
        load_channels(stored, 16, 2)
    frames = frames_of(load_channels(stored, 16, 2, power_control=True), 2)
    np.testing.assert_allclose(np.mean(abs(frames) ** 2, axis=1), 1, rtol=1e-5)
    load_channels(UNIT, 16, 2)


@pytest.mark.parametrize("stored", [NEAR_FAR, np.vstack([UNIT[:2] * [[1], [0.1]]] * 3)])
def test_without_power_control_users_keep_their_ratio(stored):
    frames = frames_of(load_channels(stored, 16, 2, power_control=False), 2)
    powers = np.sort(np.mean(abs(frames) ** 2, axis=1))
    unequal = powers[:, 0] < 0.5
    assert unequal.mean() > 0.4
    np.testing.assert_allclose(powers[unequal] / [2 / 101, 200 / 101], 1, rtol=1e-5)
    np.testing.assert_allclose(powers[~unequal], 1, rtol=1e-5)


def test_the_switch_reaches_run_and_sweep():
    link = ("--antennas", 16, "--users", 2, "--order", 4, "--snr", 10, "--frames", 5, "--json")
    link += ("--detector", "bzf", "--channel", save("npy", H=NEAR_FAR))
    errors = []
    for switch in ("--power-control", "--no-power-control"):
        errors.append(command("run", *link, switch).json["bit_errors"])
        swept = command("sweep", *link, switch, "--jobs", 1, "--out", switch[2:])
        assert swept.json["points"][0]["bit_errors"] == errors[-1]
    assert errors[1] > 100 + errors[0]
    mixed = command("sweep", *link, "--power-control", "--out", "no-power-control")
    mixed.assert_refused("other settings")
    cases = [{"power_control": False}, {"power_control": True}]
    both = {"antennas": 16, "users": 2, "snr": 10, "frames": 1, "detector": "bzf", "cases": cases}
    assert len(ob.sweep(**both, channel="saved.npy", jobs=1, out="both").points) == 2


GRID = ob.Ofdm(32, 8)
TAPS = normal(np.random.default_rng(1), 7, 5, 16, 3) * 0.4 ** np.arange(5)[:, None, None]
UNIT_TAPS = TAPS / np.sqrt(np.sum(abs(TAPS) ** 2, axis=(1, 2), keepdims=True) / 16)


@pytest.mark.parametrize(
    ("stored", "axes"),
    [
        (TAPS, None),
        (TAPS.transpose(0, 2, 3, 1), None),
        (TAPS.transpose(0, 2, 3, 1)[:, None, :, :, None, None], None),  # Sionna's
        (TAPS.T, "uatd"),
    ],
)
def test_impulse_responses_have_unit_power_over_their_taps(stored, axes):
    found = levelled(stored, 16, 2, axes=axes, ofdm=GRID)
    np.testing.assert_allclose(found.draws, UNIT_TAPS, atol=1e-6)


def test_single_users_impulse_responses_are_one_draw_of_many_users():
    found = levelled(TAPS[..., 0], 16, 2, axes="dta", ofdm=GRID)
    np.testing.assert_allclose(found.draws[0], UNIT_TAPS[..., 0].transpose(1, 2, 0), atol=1e-6)
    with warns(FileAssumption, setting="taps", value=1):
        flat = levelled(VECTORS, 16, 2, ofdm=GRID)
    np.testing.assert_allclose(flat.draws[0, 0].T, UNIT, atol=1e-6)


def test_taps_are_never_guessed_dropped_or_cut():
    with pytest.raises(ob.InputError, match="--channel-axes tau or dau"):
        load_channels(TAPS[0], 16, 3, ofdm=GRID)
    with pytest.raises(ob.InputError, match="tdau or dtau"):
        load_channels(TAPS / abs(TAPS), 16, 3, ofdm=GRID)
    with pytest.raises(ob.InputError, match="narrowband"):
        load_channels(TAPS, 16, 3, axes="dtau")
    with pytest.raises(ob.InputError, match="cp_len at least 4"):
        load_channels(TAPS, 16, 3, ofdm=ob.Ofdm(32, 3))
