"""BLER, throughput and GMI, from the settings to the plot."""

import math
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.experiments.sweeps import engine
from support import command
from sweeping import flags_of

pytestmark = pytest.mark.filterwarnings("ignore:.*damping SNR")

LINK = {"antennas": 12, "users": 2, "snr": 3, "code_rate": 0.6, "detector": "near-ml"}
CODED = LINK | {"frames": 12, "jobs": 1}
SYNC = {"pilots": 32, "sync": True, "frequency_offset": 1e-4}
OFDM = {"fft_len": 32, "cp_len": 8, "taps": 2, "pilots": 80, "frame_len": 240, "detector": "ep"}


def test_a_coded_point_counts_payloads_and_charges_pilots_and_prefixes():
    (row,) = ob.sweep(CODED | OFDM | {"snr": 4}).points
    size = ob.TransportBlock(4 * 32, 16, 0.6).payload_bits
    assert (row["blocks"], row["bits"], row["symbols"]) == (24, 24 * size, 24 * 128)
    assert 0 < row["block_errors"] < 24
    assert row["bler_low"] < row["bler"] == row["block_errors"] / 24 < row["bler_high"]
    assert row["throughput"] == pytest.approx((24 - row["block_errors"]) * size / (12 * 240))
    assert row["throughput_low"] < row["throughput"] < row["throughput_high"]
    assert np.mean(row["user_ber"]) == pytest.approx(row["ber"])


def test_ebn0_is_that_of_the_payload():
    (row,) = ob.sweep(CODED | {"frames": 1}, ebn0=2).points
    assert 10 ** (row["snr"] / 10) * 100 == pytest.approx(10**0.2 * row["payload_bits"])


def test_a_missed_frame_loses_every_block_and_holds_no_information():
    (row,) = ob.sweep(CODED | SYNC | {"snr": -40, "frames": 3, "gmi": True}).points
    assert (row["missed_frames"], row["block_errors"], row["ber"]) == (3, 6, 0.5)
    assert row["throughput"] == row["gmi"] == 0


def test_a_detector_without_priors_is_run_once_and_rounds_leave_the_gmi_alone():
    rows = ob.sweep(CODED, detector="bnd+ncd, near-ml", turbo_rounds=[0, 2], gmi=True).points
    runs = [(row["detector"], row["turbo_rounds"]) for row in rows]
    assert runs == [("bnd+ncd", 0), ("near-ml", 0), ("near-ml", 2)]
    assert rows[1]["block_errors"] > rows[2]["block_errors"]
    assert rows[1]["gmi"] == rows[2]["gmi"]
    rows = ob.sweep(CODED, detector="bzf, ep", frames=1).points
    assert [row["turbo_rounds"] for row in rows] == [0, 6]


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"detector": "ml-bound"}, "ml-bound.*code_rate"),
        (OFDM | {"detector": "genie"}, "genie.*code_rate"),
        ({"detector": "ml-bound", "code_rate": None, "gmi": True}, "ml-bound.*gmi"),
        ({"code_rate": "7/6"}, "code_rate"),
        ({"code_rate": "1/0"}, "code_rate"),
    ],
)
def test_refusals(settings, words):
    with pytest.raises(ob.InputError, match=words):
        ob.sweep(CODED | settings)


@pytest.mark.parametrize("settings", [{"code_rate": None}, {"detector": "bzf"}])
def test_rounds_that_change_nothing_are_warned_of(settings):
    with pytest.warns(ob.diagnostics.Diagnostic, match="turbo_rounds"):
        ob.sweep(CODED | settings, turbo_rounds=2, frames=1)


def test_target_errors_counts_blocks_and_growth_and_workers_change_nothing(monkeypatch):
    study = LINK | {"gmi": True, "min_frames": 2, "turbo_rounds": 0, "jobs": 1}
    (short,) = ob.sweep(study, target_errors=5, out="out").points
    assert short["block_errors"] in (5, 6)
    more = {"target_errors": 15, "turbo_rounds": [0, 1], "code_rate": [None, 0.6]}
    grown = ob.sweep(study | more, out="out").points
    assert grown == ob.sweep(study | more, jobs=2).points
    monkeypatch.setattr(engine, "simulate", None)
    assert grown == ob.sweep(study | more, out="out").points == ob.load_results("out").points
    with pytest.raises(ob.InputError, match="gmi is true there and false here"):
        ob.sweep(study, gmi=False, out="out")


def test_a_coded_sync_sweep_grows_from_its_checkpoint():
    study = CODED | SYNC | {"users": 1, "antennas": 8, "snr": 4, "frame_len": 72, "gmi": True}
    ob.sweep(study, frames=51, out="out")
    assert ob.sweep(study, frames=53, out="out").points == ob.sweep(study, frames=53).points


@pytest.mark.parametrize("more", [{}, {"pilots": 16}, SYNC, OFDM, {"code_rate": None}])
def test_run_gives_the_sweeps_counts(more):
    settings = LINK | more | {"frames": 4, "gmi": True}
    report = command("run", *flags_of(settings), "--json").json
    (row,) = ob.sweep(settings, jobs=1).points
    shared = report.keys() & row.keys()
    assert {"bit_errors", "gmi"} <= shared and ("bler" in shared) == bool(settings["code_rate"])
    assert {name: report[name] for name in shared} == {name: row[name] for name in shared}


@pytest.mark.parametrize("more", [{"detector": "bzf, bnd+ncd, ep, near-ml"}, OFDM])
def test_asking_for_the_gmi_changes_no_count(more):
    study = CODED | more | {"code_rate": None}
    plain, measured = (ob.sweep(study, gmi=each).points for each in (False, True))
    assert [row["frame_sums"] for row in plain] == [row["frame_sums"] for row in measured]


@pytest.mark.parametrize("adc_bits", [1, "inf"])
def test_the_gmi_of_exact_llrs_is_the_mutual_information(adc_bits):
    """With a real channel, QPSK's two bits are independent given the samples."""
    h = np.array([[0.6], [1.0], [math.sqrt(1.64)]], complex)  # of mean power 1
    link = {"antennas": 3, "users": 1, "order": 4, "snr": -3, "channel": h, "quantizer": "ztq"}
    (row,) = ob.sweep(link, adc_bits=adc_bits, detector="ml", gmi=True, frames=300, jobs=1).points
    expected = ob.mutual_information(ob.LinkState(h, None, 10**0.3), 4)
    if adc_bits == "inf":  # two binary-input Gaussian channels
        snr, (noise, weights) = 3 * 10**-0.3, np.polynomial.hermite_e.hermegauss(60)
        loss = np.log2(1 + np.exp(-2 * snr - 2 * math.sqrt(snr) * noise))
        expected = 2 * (1 - weights @ loss / weights.sum())
    width = row["gmi_high"] - row["gmi_low"]  # four standard errors
    assert abs(row["gmi"] - expected) < width < 0.03


def test_plots_show_the_quantity_asked_for():
    results = ob.sweep(CODED, snr=[0, 3, 12], pilots=16, gmi=True, frames=5, out="out")
    keys = {None: "bler", "ber": "ber", "ser": "ser", "throughput": "throughput", "gmi": "gmi"}
    for y, key in (keys | {"nmse": "nmse_db", "ber:1": "user_ber"}).items():
        axes = results.plot(y=y).axes[0]
        values = [row[key][1] if key == "user_ber" else row[key] for row in results.points]
        assert np.nan_to_num(axes.lines[0].get_ydata()).tolist() == values
        assert (axes.get_yscale() == "linear") == (y in ("throughput", "gmi", "nmse"))
    assert command("plot", "out", "--y", "throughput").status == 0
    assert Path("out/throughput.png").exists()
    uncoded = ob.sweep(CODED | {"code_rate": None, "frames": 1})
    for y, words in ("bler", "code_rate"), ("gmi", "with gmi"), ("ber:2", "0 to 1"), ("b", "ser"):
        with pytest.raises(ob.InputError, match=words):
            uncoded.plot(y=y)
