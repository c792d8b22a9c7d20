"""What a user reads without opening the manual: docstrings, Companion's help and --help."""

import importlib
import inspect
import re
import shlex

import pytest
import yaml

import onebitprq as ob
from onebitprq import cli
from onebitprq.cli.flags import Parser
from onebitprq.detectors.steps.options import OPTION_NAMES
from onebitprq.experiments.sweeps.results import SweepResults
from support import ROOT

RESULTS = (ob.ErrorCount, ob.Reception, SweepResults)  # users get these, and never make them
EXPORTED = [x for name in (*ob.__all__, *ob._LAZY) if callable(x := getattr(ob, name))]
CALLED_BY_GNU_RADIO = {"start", "stop", "general_work", "handle_forecast", "to_basic_block"}
SPECS = [yaml.safe_load(path.read_text()) for path in sorted(ROOT.glob("grc/*.block.yml"))]


def our_members(kind):
    for name in dir(kind):
        member = inspect.getattr_static(kind, name)
        function = member.fget if isinstance(member, property) else member
        public = not name.startswith("_") and name not in CALLED_BY_GNU_RADIO
        if public and inspect.isfunction(function) and function.__module__.startswith("onebitprq"):
            yield function


def each_of(things):
    return pytest.mark.parametrize("thing", things, ids=lambda thing: thing.__qualname__)


def explained_in(text):
    """The names that open an indented entry, alone or as in `r, link: ...`."""
    entries = re.findall(r"^ {4}\**(\w+(?:, \w+)*): \S", text, re.MULTILINE)
    return {name for entry in entries for name in entry.split(", ")}


NAMES = [*EXPORTED, SweepResults]
MEMBERS = {x: None for kind in NAMES if inspect.isclass(kind) for x in our_members(kind)}


@each_of([x for x in (*NAMES, *MEMBERS) if x is not ob.InputError])
def test_each_argument_is_explained(thing):
    assert thing.__doc__
    arguments = inspect.signature(thing).parameters
    assert arguments.keys() - {"self"} <= explained_in(inspect.cleandoc(thing.__doc__))


@each_of([x for x in EXPORTED if x not in RESULTS])
def test_each_name_has_an_example_that_uses_it(thing):
    assert thing.__name__ in thing.__doc__.partition(">>>")[2]
    if inspect.isfunction(thing) and thing is not ob.run:
        assert "Returns:" in thing.__doc__


def test_detect_names_every_detector_and_option():
    text = inspect.getdoc(ob.detect)
    stages = {stage for name in ob.DETECTOR_NAMES for stage in re.findall(r"\+?[^+]+", name)}
    assert stages <= set(re.findall(r'"(\S+)"', text))
    assert set(OPTION_NAMES) <= explained_in(text)


@pytest.mark.parametrize("spec", SPECS, ids=lambda spec: spec["id"])
def test_companion_explains_each_port_and_parameter(spec):
    ports, _, parameters = spec["documentation"].partition("\nParameters:\n")
    for port in (*spec.get("inputs", ()), *spec.get("outputs", ())):
        assert re.search(rf"^  {port.get('label') or port['id']}: \S", ports, re.MULTILINE)
    entries = dict(re.findall(r"^  (.+?): (.+)", parameters, re.MULTILINE))
    assert list(entries) == [each["label"] for each in spec["parameters"]]
    for text in entries.values():
        assert text.endswith("."), text


@pytest.mark.parametrize("name", cli._COMMANDS)
def test_each_command_explains_its_flags_and_has_an_example_that_parses(name):
    parser = Parser()
    importlib.import_module(f"onebitprq.cli.{name.replace('-', '_')}").add_flags(parser)
    for flag in parser._actions:
        assert flag.help.partition("(default")[0].strip(), flag.dest
    _, command, *flags = shlex.split(parser.epilog.partition("Example:")[2])
    assert command == name
    parser.parse_args(flags)
