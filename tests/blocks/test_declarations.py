"""Companion's YAML is written by hand, so it is checked against the declarations in Python."""

import ast
import inspect

import pytest
import yaml

import onebitprq as ob
from onebitprq.experiments.sweeps.rows import DECIDING
from onebitprq.experiments.sweeps.scenario import SETTINGS
from onebitprq.simulator.settings import CHANNEL_SETTINGS, ChannelSettings
from support import ROOT

BLOCKS = sorted(path.stem for path in ROOT.glob("python/onebitprq/blocks/[!_]*.py"))
# Released differences. Companion needs a number where Python takes None, and shows its results.
COMPANION_DEFAULTS = {
    "ber_sink": {"print_result": True, "report_interval": 2},
    "link_tagger": {"num_users": 4, "order": 0},
    "mimo_channel": {"order": 0},
    "recording_sink": {"num_users": 0, "sample_rate": 0},
    "recording_source": {"num_antennas": 128, "path": "recording"},
    "uplink_receiver": {"num_pilots": 32},
    "uplink_transmitter": {"frame_format": "form"},
}
PYTHON_ONLY = {"ber_sink": {"rate_output"}, "linear_equalizer": {"order"}}


def spec_of(block):
    return yaml.safe_load((ROOT / f"grc/onebitprq_{block}.block.yml").read_text())


def defaults_in(spec):
    """As Python values. Companion quotes names and paths itself, and an empty one means None."""
    defaults = {}
    for each in spec["parameters"]:
        try:
            defaults[each["id"]] = ast.literal_eval(each["default"])
        except (ValueError, SyntaxError):
            defaults[each["id"]] = each["default"] or None
    return defaults


@pytest.mark.parametrize("block", ["rayleigh_source", "mimo_channel"])
def test_a_simulating_block_has_every_channel_setting_with_its_default(block):
    defaults, arguments = defaults_in(spec_of(block)), inspect.signature(getattr(ob, block))
    for name, setting in CHANNEL_SETTINGS.items():
        assert name in defaults, f"add {name} to grc/onebitprq_{block}.block.yml"
        assert defaults[name] == arguments.parameters[name].default == setting.default, name
    ChannelSettings(**{name: defaults[name] for name in CHANNEL_SETTINGS})


@pytest.mark.parametrize("block", BLOCKS)
def test_companion_has_each_argument_with_its_default(block):
    spec = spec_of(block)
    wanted = {
        name: argument.default
        for name, argument in inspect.signature(getattr(ob, block)).parameters.items()
        if argument.kind is not argument.VAR_KEYWORD and name not in PYTHON_ONLY.get(block, ())
    } | COMPANION_DEFAULTS.get(block, {})
    assert {name: x for name, x in defaults_in(spec).items() if name in wanted} == wanted
    assert [name for name in wanted if f"{name}=" not in spec["templates"]["make"]] == []


def test_a_sweep_takes_every_channel_setting_and_tells_its_results_apart_by_it():
    keys = {setting.key or name for name, setting in CHANNEL_SETTINGS.items()}
    assert keys <= SETTINGS.keys()
    in_the_digest = {"channel", "channel_var", "channel_axes", "channel_scale", "power_control"}
    assert keys - in_the_digest <= set(DECIDING)
