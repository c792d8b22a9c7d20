"""Flags and output that the commands share."""

import argparse
import math
import re
from collections.abc import Collection, Mapping
from typing import Any, NoReturn

from ..experiments.settings import REESTIMATE, key_of
from ..files.strict_json import json_text
from ..files.variable_names import flag_of
from ..support import checks, parsing
from ..support.checks import InputError
from ..support.setting import Setting


class Parser(argparse.ArgumentParser):
    """Fails with one line, and takes -10:5:30 for a value."""

    def __init__(self, **keywords: Any) -> None:
        # An abbreviation that works today would break when a flag is added.
        super().__init__(allow_abbrev=False, **keywords)
        self._negative_number_matcher = re.compile(r"^-(\.?\d|inf)")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def add_settings(
    parser: argparse.ArgumentParser, settings: Mapping[str, Setting], lists: Collection[str] = ()
) -> None:
    """Flags that are left out stay None, so that a scenario file can fill them."""
    for name, setting in settings.items():
        flags = [flag_of(each) for each in (name, *setting.aliases)]
        if name == "options":
            parser.add_argument(
                "--set", dest=name, action="append", metavar="NAME=VALUE", help=setting.help
            )
            parser.add_argument(
                "--backend",
                help="numba (compiled), numpy (readable and slower), or auto (the default)",
            )
            parser.add_argument(
                "--threads", metavar="COUNT", help="threads for each detector (default: 1)"
            )
        elif setting.parse is parsing.truth:
            action = argparse.BooleanOptionalAction
            parser.add_argument(*flags, dest=name, action=action, help=setting.help)
        elif setting is REESTIMATE:
            parser.add_argument(*flags, nargs="?", const=True, metavar="TIMES", help=setting.help)
        else:
            default = "" if setting.default is None else f" (default: {setting.default})"
            listed = name in lists or setting.parse in parsing.OF_SEVERAL_WORDS
            several: Any = {"nargs": "+", "action": "extend"} if listed else {}
            parser.add_argument(*flags, dest=name, **several, help=setting.help + default)


def given_settings(given: argparse.Namespace, settings: Mapping[str, Setting]) -> dict[str, Any]:
    """As typed."""
    typed = {name: getattr(given, name) for name in settings}
    for name, words in typed.items():
        if settings[name].parse is parsing.by_user and words and len(words) == 1:
            typed[name] = words[0]
    if "options" in typed:
        typed["options"] = _options(given) or None
    return {name: value for name, value in typed.items() if value is not None}


def parsed_settings(given: argparse.Namespace, settings: Mapping[str, Setting]) -> dict[str, Any]:
    typed = given_settings(given, settings)
    return {
        name: setting.parse(name, typed[name]) if name in typed else setting.default
        for name, setting in settings.items()
    }


def _options(given: argparse.Namespace) -> dict[str, str]:
    options = {"backend": given.backend, "num_threads": given.threads}
    for pair in given.options or ():
        name, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--set is {pair!r}; write NAME=VALUE, such as list_size=8")
        name = key_of(name)
        if options.get(name) not in (None, value):
            reason = f"{name}={value} replaces it; a sweep takes several values with commas"
            checks.warn_of_unused({f"{name}={options[name]}": reason})
        options[name] = value
    return {name: value for name, value in options.items() if value is not None}


def adc_words(bits: float, step: float | None = None) -> str:
    """For the end of a title. It is empty for one bit."""
    if bits in (1, math.inf):
        return "" if bits == 1 else ", unquantized"
    return f", {bits}-bit ADCs" + (f" with step {step:.4g}" if step else "")


def add_json(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object")


def print_json(report: Mapping[str, Any]) -> None:
    print(json_text(report), flush=True)
