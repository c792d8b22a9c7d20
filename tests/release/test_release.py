"""Programs written against a release keep working. Nothing here may be changed to suit the code."""

import json
import sys

import numpy as np
import pytest

import onebitprq as ob
import surface
from companion import compiled, printed_count
from support import DATA, burst, process

BASE = {"antennas": 64, "snr": 30, "frames": 20, "seed": 3, "jobs": 1}
OFDM = {"antennas": 32, "users": 2, "fft_len": 64, "cp_len": 8, "taps": 4, "frames": 4, "snr": 10}
FEW = {"antennas": 16, "snr": 10}


@pytest.fixture(params=sorted(DATA.glob("surface-*.json")), ids=lambda path: path.stem)
def released(request):
    return json.loads(request.param.read_text())


def test_every_name_takes_its_arguments(released):
    today = surface.python_names()
    for name, arguments in released["python"].items():
        now = {each[0]: (place, *each[1:]) for place, each in enumerate(today[name])}
        for place, (argument, kind, default) in enumerate(arguments):
            new_place, new_kind, new_default = now.pop(argument)
            assert new_kind == kind, (name, argument)
            assert default in (None, new_default), (name, argument)
            assert kind != "POSITIONAL_OR_KEYWORD" or new_place == place, (name, argument)
        assert all(default or "VAR" in kind for _, kind, default in now.values()), name


def test_every_detector_keeps_its_name(released):
    assert set(released["detectors"]) <= set(ob.DETECTOR_NAMES)


def test_every_tag_keeps_its_key(released):
    assert set(released.get("tags", ())) <= set(surface.tags())


def test_every_flag_and_alias_stands_for_the_same_setting(released):
    today = surface.flags()
    for name, flags in released["flags"].items():
        assert flags.items() <= today[name].items()


def test_every_companion_block_keeps_its_parameters_and_ports(released):
    today = surface.companion_blocks()
    for name, block in released["companion"].items():
        now = today[name]
        assert block["parameters"].items() <= now["parameters"].items()
        for parameter, options in block["options"].items():
            assert set(options) <= set(now["options"][parameter])
        for side in ("inputs", "outputs"):
            for domain in ("stream", "message"):
                before, after = ([x for x in each[side] if x[0] == domain] for each in (block, now))
                assert after[: len(before)] == before


@pytest.mark.parametrize(
    ("name", "ports"),
    [
        ("rayleigh_source", (0, 2)),
        ("mimo_channel", (1, 1)),
        ("prq_comparator_bank", (1, 1)),
        ("bnd_equalizer", (1, 1)),
        ("ncd_decider", (2, 1)),
        ("mimo_detector", (1, 1)),
        ("linear_equalizer", (1, 1)),
        ("channel_estimator", (1, 1)),
        ("link_tagger", (1, 1)),
        ("ber_sink", (2, 0)),
        ("uplink_receiver", (1, 1)),
    ],
)
def test_a_block_gains_no_port_that_an_embedded_subclass_would_have_to_connect(name, ports):
    block = getattr(ob, name)()
    assert (len(list(block.in_sig())), len(list(block.out_sig()))) == ports


def test_a_flowgraph_saved_by_companion_gives_its_count():
    done = process(sys.executable, compiled(DATA / "saved_flowgraph.grc"))
    assert printed_count(done) == (385, 1_200_000)


def test_a_saved_ofdm_flowgraph_gives_its_count():
    done = process(sys.executable, compiled(DATA / "saved_ofdm.grc"), "--frames", 4)
    assert printed_count(done) == (495, 89_600)


def test_a_saved_receiver_flowgraph_is_no_worse():
    errors, bits = printed_count(process(sys.executable, compiled(DATA / "saved_receiver.grc")))
    assert bits == 32_000 and errors / bits <= 0.0136  # the release's upper limit


@pytest.mark.parametrize(
    ("settings", "errors"),
    [
        ({"detector": ["bzf", "bnd", "bnd+ncd", "near-ml"], "order": 64}, [5065, 1862, 1063, 213]),
        ({"detector": "bnd+ncd", "snr": 0, "quantizer": "ztq"}, [685]),
        ({"detector": "near-ml", "pilots": 20, "snr": 10}, [274]),
        ({"detector": "near-ml", "pilots": 12, "reestimate": 2, "snr": 5}, [310]),
        ({"detector": "near-ml", "csi_error": 0.05, "order": 64}, [3348]),
        (
            FEW | {"adc_bits": [2, 3, "inf"], "detector": ["near-ml", "ep", "bmmse"]},
            [208, 217, 655, 7, 9, 49, 0, 0, 0],
        ),
        (FEW | {"adc_bits": 2, "pilots": 20, "reestimate": 1, "detector": "near-ml"}, [342]),
        (
            {"detector": "near-ml", "snr": 10, "user_gains_db": [0, -2, -4, -6], "idle_len": 9}
            | {"frequency_offset": 1e-4, "threshold_error_var": 0.05},
            [294],
        ),
        (OFDM | {"detector": ["ep", "bmmse", "zf", "genie"]}, [23, 724, 852, 23]),
        (
            OFDM
            | {"adc_bits": [2, "inf"], "antennas": 8, "delay_profile": "exponential"}
            | {"carriers": "-24:-1,1:20", "pilot_carriers": [21, 24]},
            [211, 8],
        ),
        (OFDM | {"pilots": 144, "reestimate": 1}, [45]),
    ],
)
def test_seeded_counts_stay(settings, errors):
    results = ob.sweep(BASE | settings)
    assert [row["bit_errors"] for row in results.points] == errors
    assert results.complete
    assert results.as_dict()["points"] == results.points
    assert len(results.as_csv().splitlines()) == 1 + len(errors)


@pytest.mark.parametrize(
    ("settings", "bits", "upper_limit"),
    [
        (
            {"pilots": 32, "snr": 5, "frequency_offset": 1e-3, "idle_len": 20}
            | {"threshold_error_var": 0.05},
            32_000,
            0.00777,
        ),
        (FEW | {"pilots": 32, "adc_bits": 2}, 32_000, 0.01157),
        (
            OFDM | {"pilots": 144, "frequency_offset": 3e-4, "idle_len": 20, "frames": 8},
            57_344,
            0.0026,
        ),
    ],
)
def test_the_self_calibrating_receiver_is_no_worse(settings, bits, upper_limit):
    """The limit is that of the release's own 95% interval."""
    (point,) = ob.sweep(BASE | {"sync": True} | settings).points
    assert point["bits"] == bits
    assert point["ber"] <= upper_limit


def test_the_three_private_imports_that_the_docs_showed_work():
    from onebitprq.detectors.answer import Answer
    from onebitprq.detectors.linear import quantization_label
    from onebitprq.link.state import Model

    link = burst().link
    power = link.num_users + link.noise_var + np.mean(np.abs(link.thresholds) ** 2)
    assert Answer(quantization_label(Model(link))).x == pytest.approx(np.sqrt(np.pi * power / 4))
