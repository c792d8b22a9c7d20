"""A setting that draws the warning changes nothing, and one that changes something draws none."""

import re
import warnings

import numpy as np
import pytest

import onebitprq as ob
from onebitprq import diagnostics
from onebitprq.detectors.steps.options import OPTION_NAMES
from onebitprq.experiments.sweeps.api import Sweep
from support import burst, command

SMALL = {"antennas": 16, "users": 2, "snr": 10, "detector": "bzf", "frames": 3, "jobs": 1}
DRASTIC = {
    "max_iterations": 0,
    "damping_snr_db": -20,
    "penalty": 0,
    "tolerance": 100,
    "list_size": 1,
    "gamma": 0,
    "gamma_shrink": 0.01,
    "max_unreliable": 0,
    "list_width": 1,
    "step_sizes": [1e-3],
}


def named(text):
    """A command prints its warnings, so there they have no class."""
    return re.findall(r"(\S+) has no effect", text)


def watched(action, *arguments, **keywords):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        result = action(*arguments, **keywords)
    unused = [each.message for each in caught if each.category is diagnostics.UnusedSetting]
    return result, [each.figures["setting"] for each in unused]


@pytest.mark.parametrize(
    "detector", ["bzf", "bnd", "bnd+ncd", "zf+nns", "obmnet", "near-ml", "ep", "ml"]
)
def test_an_option_warns_exactly_if_it_changes_no_decision(detector):
    assert set(OPTION_NAMES) == {*DRASTIC, "backend", "num_threads"}
    r, link, _ = burst(32, 2, snr_db=15, variance=0, vectors=300)
    usual, names = watched(ob.detect, r, link, 16, detector, num_threads=2, list_size=None)
    assert not names
    for name, value in DRASTIC.items():
        decided, names = watched(ob.detect, r, link, 16, detector, **{name: value})
        assert names == [name] * np.array_equal(decided, usual), name


def test_the_warning_points_at_the_caller():
    r, link, _ = burst()
    with pytest.warns(diagnostics.UnusedSetting) as got:
        ob.equalize(r, link, method="bzf", list_width=4)
    assert got[0].message.figures == {"setting": "list_width"}
    assert got[0].filename == __file__


def test_the_other_array_functions():
    pilots = ob.default_pilots(24, 2)
    r, link, sent = burst(pilots=pilots)
    known = r[:24], pilots, link.thresholds, link.noise_var
    for (_, names), expected in [
        (watched(ob.llrs, r, link, detector="ep", list_width=4), ["list_width"]),
        (watched(ob.ml_bound, r[24:], link, sent[24:], list_width=4, gamma=1), ["gamma"]),
        (watched(ob.detect, r, link, 16, lambda r, link, m: sent, num_threads=2), ["num_threads"]),
        (watched(ob.receive, r, pilots, 74, list_size=4, list_width=4), ["list_size"]),
        (watched(ob.receive, r, pilots, 74, adc_step=1), ["adc_step"]),
        (watched(ob.quantize, r, adc_step=1), ["adc_step"]),
        (watched(ob.quantize, r, adc_bits=2, adc_step=1), []),
        (watched(ob.estimate_channel, *known, reestimate=3, backend="numpy"), ["reestimate"]),
        (watched(ob.estimate_channel, *known, reestimate=3, data=r[24:], list_width=4), []),
    ]:
        assert names == expected


@pytest.mark.parametrize(
    ("context", "name", "value"),
    [
        ({"quantizer": "ztq"}, "variance", 0.5),
        ({"adc_bits": "inf"}, "quantizer", "prq"),
        ({}, "delay_profile", "exponential"),
        ({"fft_len": 8}, "delay_profile", "exponential"),
        ({}, "power_control", False),
        ({}, "channel_scale", "set"),
        ({}, "channel_axes", "dau"),
        ({}, "idle_len", 30),
        ({}, "min_frames", 2),
        ({}, "target_errors", 1),
    ],
)
def test_a_sweep_names_a_setting_that_changes_no_count(context, name, value):
    plain, none = watched(ob.sweep, SMALL | context)
    results, names = watched(ob.sweep, SMALL | context, **{name: value})
    assert (none, names) == ([], [name])
    assert results.points[0]["user_bit_errors"] == plain.points[0]["user_bit_errors"]


@pytest.mark.parametrize(
    ("settings", "expected"),
    [
        ({"quantizer": ["prq", "ztq"], "variance": 0.5}, []),
        ({"quantizer": "ztq", "variance": "auto", "idle_len": 0}, []),
        ({"detector": "bzf, ml-bound", "options": {"list_width": [2, 4]}}, []),
        ({"snr": [0, 5], "options": {"list_width": [2, 4]}}, ["list_width"]),
        ({"fft_len": 16, "taps": [1, 2], "delay_profile": "exponential"}, []),
        ({"options": {"gamma": 1}, "cases": [{}, {"detector": "zf+ncd"}]}, []),
        ({"cases": [{"options": {"gamma": 1}}, {"detector": "zf+ncd"}]}, ["gamma"]),
        ({"cases": [{"quantizer": "ztq", "variance": 1}, {}]}, ["variance"]),
        ({"idle_len": 9, "sync": True, "pilots": 32, "detector": "near-ml"}, []),
        ({"scheduler": "never-reached"}, ["jobs"]),
    ],
)
def test_a_setting_that_reaches_some_of_its_points_is_quiet(settings, expected):
    assert watched(Sweep, SMALL | settings, {})[1] == expected


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--set list_size=2 --threads 2 --redraw --variance 1", []),
        ("--detector bzf --set list_width=2", ["list_width"]),
        ("--quantizer ztq --variance 1 --no-redraw", ["variance", "redraw"]),
        ("--set list_size=2 --set list-size=4", ["list_size=2"]),
        ("--delay-profile exponential", ["delay_profile"]),
    ],
)
def test_run(flags, expected):
    outcome = command("run", "--frames", 1, *flags.split())
    assert (outcome.status, named(outcome.err)) == (0, expected)


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--set list_width=2 --csi-error 0.01 --csi-axes au --write llrs --out x.npy", []),
        ("--estimate --channel-power 1", []),
        ("--detector bzf --set list_width=2", ["list_width"]),
        ("--estimate --csi csi --csi-error 0.1", ["--csi", "--csi-error"]),
        ("--channel-power 2 --write llrs", ["--channel-power", "--write"]),
        ("--iq stacked --sent-axes tu", ["--iq", "--sent-axes"]),
        ("--pilots 24 --num-pilots 20", ["--num-pilots"]),
        ("--sync --frame-len 74 --set list_width=2", []),
        ("--sync --frame-len 74 --set list_size=2 --reestimate", ["list_size", "--reestimate"]),
        ("--sync --frame-len 74 --csi-axes au", ["--csi-axes"]),
    ],
)
def test_detect(flags, expected):
    r, link, _ = burst(pilots=ob.default_pilots(24, 2))
    np.savez("c.npz", r=r, csi=link.csi, tau=link.thresholds, n0=1e-3, num_pilots=24, order=16)
    outcome = command("detect", "c.npz", "--users", 2, *flags.split())
    assert (outcome.status, named(outcome.err)) == (0, expected)
