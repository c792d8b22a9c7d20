import csv
from pathlib import Path

import numpy as np
import pytest

import onebitprq as ob
from onebitprq import diagnostics
from support import command
from sweeping import flags_of

LINK = {"antennas": 16, "users": 2, "snr": 12, "frames": 4, "pilots": 24, "detector": "near-ml"}
OFDM = {"fft_len": 16, "cp_len": 2, "taps": 2, "pilots": 54, "detector": "ep"}
PARTS = """
import numpy as np
import onebitprq as ob

def normal(rng, *shape):
    return (rng.standard_normal((*shape, 2), "f4") * np.float32(0.5**0.5)).view("c8")[..., 0]

def quantizer(rng, csi, noise_var):
    drawn, variance = normal(rng, len(csi)), ob.prq_variance(*csi.shape, noise_var)
    return drawn * np.float32(np.sqrt(len(csi) * variance / np.vdot(drawn, drawn).real))

def channel(rng, num_antennas, num_users):
    return normal(rng, num_antennas, num_users)

def estimator(r, pilots, thresholds, noise_var, adc_bits, adc_step, ofdm):
    told = dict(adc_bits=adc_bits, adc_step=adc_step, ofdm=ofdm)
    return ob.estimate_channel(r, pilots, thresholds, noise_var, **told)

def detector(r, link, order, soft=False, prior=None, ofdm=None):
    if soft:
        return ob.llrs(r, link, order, prior=prior, ofdm=ofdm)
    return ob.detect(r, link, order, "near-ml")

pilots = ob.default_pilots(24, 2)
"""
NAMES = ("quantizer", "channel", "estimator", "detector", "pilots")
OWN = {name: f"parts.py:{name}" for name in NAMES}


@pytest.fixture(autouse=True)
def parts():
    Path("parts.py").write_text(PARTS)


def rows(**settings):
    return ob.sweep(**{"jobs": 1} | LINK | settings).points


def counts(**settings):
    return [(row["user_bit_errors"], row["frame_sums"]) for row in rows(**settings)]


def test_each_part_gives_the_counts_of_its_built_in_twin_on_two_workers():
    cases = [{}, *({name: own} for name, own in OWN.items())]
    cases += [{"code_rate": 0.8}, {"code_rate": 0.8, "detector": OWN["detector"]}]
    found = [row["frame_sums"] for row in ob.sweep(LINK, cases=cases, jobs=2).points]
    assert len(found) == 8 and found[0][1] > 0
    assert all(each == found[0] for each in found[:6]) and found[6] == found[7]


@pytest.mark.parametrize("settings", [{"adc_bits": 2, "snr": 3}, {"reestimate": 1}, OFDM])
def test_an_estimator_is_told_what_it_names(settings):
    assert counts(estimator=OWN["estimator"], **settings) == counts(**settings)


def test_an_estimator_may_give_just_the_csi_or_a_whole_link():
    def least_squares(r, pilots, thresholds, noise_var):
        return np.linalg.lstsq(pilots, r + thresholds, rcond=None)[0].T

    def noisier(r, pilots, thresholds, noise_var):
        return ob.LinkState(least_squares(r, pilots, thresholds, 0), thresholds, 7.0)

    def spy(r, link, order):
        told.add(link.noise_var)
        return ob.detect(r, link, order, "near-ml")

    told = set()
    ours, plain, _ = rows(estimator=["ep", least_squares, noisier], detector=spy, snr=10)
    assert told == {0.1, 7.0} and ours["nmse_db"] < plain["nmse_db"] < 0


def test_run_takes_them_as_flags():
    report = command("run", "--json", *flags_of(LINK | OWN)).json
    assert report["bit_errors"] == rows()[0]["bit_errors"]


def test_arrays_are_thresholds_and_pilots_and_lists_are_several():
    zeros, ztq, ones = rows(quantizer=[np.zeros(16), "ztq", np.ones(16)])
    assert [x["quantizer"] for x in (zeros, ztq, ones)] == ["array", "ztq", "array #2"]
    assert zeros["frame_sums"] == ztq["frame_sums"] and ones["variance_used"] == 1
    assert [row["pilots"] for row in rows(pilots=np.array([8, 12]))] == [8, 12]
    matrix = np.kron(np.ones((5, 1)), [[1, 1], [1, -1]])
    np.testing.assert_array_equal(next(ob.frames(**LINK | {"pilots": matrix})).pilots, matrix)


@pytest.mark.parametrize(
    ("name", "old", "new"),
    [
        ("quantizer", "return drawn", "return 2 * drawn"),
        ("channel", "return normal(rng, num", "return 0.5 * normal(rng, num"),
        ("estimator", "noise_var, **told", "9 * noise_var, **told"),
        ("pilots", "(24, 2)", "(48, 2)[:24]"),
    ],
)
def test_changed_code_is_counted_anew(name, old, new):
    own = {name: OWN[name]}
    before = rows(**own, out="study")
    assert {type(value) for value in before[0].values() if isinstance(value, str)} == {str}
    Path("parts.py").write_text(PARTS.replace(old, new))
    after = rows(**own, out="study")
    assert after == rows(**own) and after[0]["frame_sums"] != before[0]["frame_sums"]
    assert ob.load_results("study").points == after


@pytest.mark.parametrize("name", ["quantizer", "channel", "estimator"])
@pytest.mark.parametrize(
    ("fault", "words"),
    [(lambda *_: np.ones(3), "returned shape"), (lambda *_: 1 / 0, "raised ZeroDivisionError")],
)
def test_a_fault_is_the_functions_own(name, fault, words):
    with pytest.raises(ob.InputError, match=f"^your {name} lambda.* {words}"):
        rows(**{name: fault})


def test_a_nan_and_a_changing_number_of_taps_are_refused():
    with pytest.raises(ob.InputError, match=r"your quantizer array returned NaN"):
        rows(quantizer=np.full(16, np.nan))
    with pytest.raises(ob.InputError, match=r"your channel .* as many taps"):
        rows(channel=lambda rng, *sizes: np.ones((rng.integers(1, 4), *sizes)))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("form", ["{}", "[{}]", "[[{}]]"])
def test_a_scenario_runs_no_code(name, form):
    Path("parts.py").write_text("open('ran', 'w')")
    Path("study.yaml").write_text(f"{name}: {form.format(repr(OWN[name]))}")
    with pytest.raises(ob.InputError, match="never names code" if form == "{}" else name):
        ob.sweep("study.yaml")
    assert not Path("ran").exists()


@pytest.mark.parametrize("quantizer", ["prq", "uniform", lambda rng, csi, n0: csi[:, 0]])
def test_thresholds_can_be_kept(quantizer):
    def distinct(**settings):
        return {
            x.link.thresholds.tobytes() for x in ob.frames(**LINK, quantizer=quantizer, **settings)
        }

    assert len(distinct()) == 4 and len(kept := distinct(redraw=False)) == 1 and kept < distinct()


def test_uniform_thresholds_are_evenly_spaced_with_the_papers_variance():
    link = next(ob.frames(**LINK, quantizer="uniform")).link
    assert np.ptp(np.diff(np.sort(link.thresholds.view(float)))) < 1e-6
    variance = ob.prq_variance(16, 2, link.noise_var)
    assert np.mean(abs(link.thresholds) ** 2) == pytest.approx(variance, rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        {"pilots": 0, "csi_error": 0.02, "threshold_error_var": 0.02},
        {"pilots": 0, "adc_bits": 2, "snr": 0},
        OFDM | {"pilots": 0},
        {},
    ],
)
def test_frames_are_a_sweeps_frames(settings):
    settings, wrong = LINK | settings, 0
    grid = ob.Ofdm(16, 2) if "fft_len" in settings else None
    for frame in ob.frames(**settings):
        link = frame.told_link
        if frame.pilots is not None:
            link = ob.estimate_channel(
                frame.pilot_samples, frame.pilots, link.thresholds, link.noise_var
            )
        decided = ob.detect(frame.r, link, 16, settings["detector"], ofdm=grid)
        wrong += np.sum(ob.symbols_to_bits(decided, 16) != ob.symbols_to_bits(frame.sent, 16))
    assert wrong == rows(**settings)[0]["bit_errors"] > 0


@pytest.mark.parametrize(
    "lists", [{"snr": "0:5:10"}, {"cases": [{}]}, {"quantizer": ["prq", "ztq"]}]
)
def test_frames_refuses_lists(lists):
    with pytest.raises(ob.InputError, match=f"{next(iter(lists))} has several values"):
        ob.frames(**lists)


@pytest.mark.parametrize(
    "settings",
    [{}, {"adc_bits": "inf", "snr": 0}, {"adc_bits": 3, "snr": 0}, {"code_rate": 0.75}, OFDM],
)
def test_a_soft_detector_decides_for_sync(settings):
    def contrary(r, link, order, soft=False, ofdm=None):
        return -ob.llrs(r, link, order, ofdm=ofdm)

    built_in = settings.get("detector", "near-ml")
    link = settings | {"sync": True, "frequency_offset": 1e-3, "antennas": 24}
    ours, own, wrong = rows(**link | {"detector": [built_in, OWN["detector"], contrary]})
    assert own["bit_errors"] < 1.3 * ours["bit_errors"] + 10
    assert wrong["ber"] > 0.4


def test_sync_does_not_hide_a_detectors_fault():
    with pytest.raises(ob.InputError, match=r"your detector lambda raised ZeroDivision"):
        rows(sync=True, detector=lambda r, link, order, soft=False: 1 / 0)
    with pytest.raises(ob.InputError, match="gives no LLRs"):
        rows(sync=True, detector=lambda r, link, order: r)


@pytest.mark.parametrize(
    ("settings", "name"),
    [
        ({"estimator": OWN["estimator"], "pilots": 0}, "estimator"),
        ({"quantizer": OWN["quantizer"], "variance": 1}, "variance"),
        ({"channel": OWN["channel"], "channel_scale": "set"}, "channel_scale"),
    ],
)
def test_a_setting_that_changes_nothing_is_named(settings, name):
    with pytest.warns(diagnostics.UnusedSetting, match=f"^{name} has no"):
        rows(**settings)


def test_an_unknown_delay_profile_is_told_what_will_do():
    with pytest.raises(ob.InputError, match=r"^delay_profile is .*each tap's power in dB"):
        rows(**OFDM, delay_profile="TDL-A")


def test_the_csv_tells_own_pilots_apart():
    pilots = ob.default_pilots(16, 2)
    link = {"antennas": 16, "users": 2, "snr": 0, "detector": "bzf", "frames": 1, "jobs": 1}
    lines = ob.sweep(link, pilots=[pilots, pilots[::-1], 16]).as_csv().splitlines()
    assert [line["own_pilots"] for line in csv.DictReader(lines)] == ["array", "array #2", ""]
