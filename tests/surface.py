"""What a program can rely on, as plain data. At a release, save it: `python tests/surface.py`."""

import importlib
import inspect
import json
from pathlib import Path

import yaml

import onebitprq as ob
from onebitprq import cli
from onebitprq.cli.flags import Parser
from onebitprq.streams import keys

GRC = Path(__file__).parents[1] / "grc"


def arguments_of(function):
    """[name, kind, default] for each; the default is None where there is none."""
    return [
        [each.name, each.kind.name, None if each.default is each.empty else repr(each.default)]
        for each in inspect.signature(function).parameters.values()
    ]


def _members(kind):
    ours = [base for base in kind.__mro__ if base.__module__.startswith("onebitprq")]
    names = {name for base in ours for name in (*vars(base), *inspect.get_annotations(base))}
    return sorted(name for name in names if not name.startswith("_"))


def python_names():
    exported = {name: getattr(ob, name) for name in {*ob.__all__, *ob._LAZY} - {"__version__"}}
    names = {}
    for name, value in sorted(exported.items()):
        takes_arguments = inspect.isfunction(getattr(value, "__init__", None))
        names[name] = arguments_of(value) if takes_arguments or inspect.isfunction(value) else []
        for member in _members(value) if inspect.isclass(value) else ():
            method = inspect.getattr_static(value, member, None)
            names[f"{name}.{member}"] = arguments_of(method) if inspect.isfunction(method) else []
    return names


def flags():
    """For each command, the setting that each flag stands for."""
    found = {}
    for name in cli._COMMANDS:
        parser = Parser()
        importlib.import_module(f"onebitprq.cli.{name.replace('-', '_')}").add_flags(parser)
        found[name] = {flag: each.dest for each in parser._actions for flag in each.option_strings}
    return found


def companion_blocks():
    specs = (yaml.safe_load(path.read_text()) for path in sorted(GRC.glob("*.block.yml")))
    return {
        spec["id"]: {
            "parameters": {each["id"]: each["default"] for each in spec["parameters"]},
            "options": {x["id"]: x["options"] for x in spec["parameters"] if "options" in x},
            **{
                side: [[port["domain"], port.get("dtype")] for port in spec.get(side, ())]
                for side in ("inputs", "outputs")
            },
        }
        for spec in specs
    }


def tags():
    return sorted(keys.KEYS | keys.RECEPTION_KEYS)


if __name__ == "__main__":
    surface = {"python": python_names(), "flags": flags(), "companion": companion_blocks()}
    print(json.dumps(surface | {"detectors": ob.DETECTOR_NAMES, "tags": tags()}))
