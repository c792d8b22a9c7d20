"""A sweep's settings, parsed and checked."""

import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...detectors.table import detector_name
from ...diagnostics import DoubtfulSetting, warn
from ...support import checks, limits, parsing
from ...support.checks import InputError
from ...support.own_part import OwnPart
from ...support.setting import Setting
from ...support.user_code import reference_in
from ..settings import CODE, DETECTOR, GMI, GRID, LINK, OFDM, OWN_PARTS, PULSES, REESTIMATE, key_of
from .bounds import BOUNDS, GENIE, ML_BOUND

DEFAULT_TARGET_ERRORS, DEFAULT_MAX_BITS = 200, 1_000_000
# Two scales for the noise level. A point is given one of them.
LEVELS = ("snr", "ebn0")
# In a row of results, these say how many frames are counted, and change none of them.
BUDGET = ("target_errors", "max_bits", "max_frames", "min_frames", "stop")
_FEWEST_LIKELY_BITS = 16
_ARRAY_NAME = "(array)"


def _detector(name: str, value: Any) -> str:
    bounds = {key_of(bound): bound for bound in BOUNDS}
    return bounds.get(key_of(value)) or detector_name(value)


def _refuse_code(name: str, value: Any) -> None:
    """A value may be a user's part, but may not name the file of one."""
    is_text = isinstance(value, str) and not isinstance(value, OwnPart)
    if is_text and ".py:" in parsing.text_of(value):
        raise InputError(
            f"{name} is {value!r}, but a scenario never names code to run; give it as a flag "
            f"or an argument, in the form --{name} FILE.py:NAME"
        )


def _without_code(parse: parsing.Parser) -> parsing.Parser:
    def parse_one(name: str, value: Any) -> Any:
        _refuse_code(name, value)
        return parse(name, value)

    return parse_one


def _many_or_own(parse: parsing.Parser) -> parsing.Parser:
    """Two functions may share a name, so `points_of` is left to drop repeats."""
    parse_many = parsing.many(_without_code(parse))

    def parse_all(name: str, value: Any) -> tuple[Any, ...]:
        found: list[Any] = []
        for item in _items(value):
            _refuse_code(name, item)
            if own := OWN_PARTS[name].given(item):
                found.append(own)
            else:  # an item goes in a list, so that a list inside a list is refused
                found += parse_many(name, item if item is value else [item])
        return tuple(found) or parse_many(name, ())  # which refuses an empty list

    return parse_all


def _items(value: Any) -> Iterator[Any]:
    """Text that names code is split at its commas, unless they belong to a file's name."""
    for item in value if isinstance(value, list | tuple) else [value]:
        reference = reference_in(item)
        if type(item) is str and not (reference and os.path.isfile(reference[0])):
            yield from filter(str.strip, re.split("[,;]", item) if ".py:" in item else [item])
        else:
            yield item


def _with_code_loaded(name: str, value: Any) -> Any:
    load = OWN_PARTS[name].given
    if name not in LISTS:
        return load(value) or value
    return [load(item) if reference_in(item) else item for item in _items(value)]


def _max_bits(name: str, value: Any) -> int:
    bits = parsing.whole(1)(name, value)
    if bits < _FEWEST_LIKELY_BITS:
        warn(
            DoubtfulSetting(
                f"--bits and --max-bits count the data bits at which a point stops, so {bits} "
                "stops it after one frame; for the ADCs' resolution, use --adc-bits (adc_bits)",
                setting="max_bits",
                value=bits,
            )
        )
    return bits


def _taps(name: str, value: Any) -> int | None:
    return None if parsing.is_unset(value) else OFDM["taps"].parse(name, value)


def _option_lists(name: str, given: Any) -> dict[str, Any]:
    """Each option has one value, or a tuple of those to compare."""
    parse = LINK["options"].parse
    if not isinstance(given, Mapping):
        return parse(name, given)
    options: dict[str, Any] = {}
    for key, value in ((key_of(key), value) for key, value in given.items()):
        if key in ("step_sizes", "num_threads") or parsing.is_unset(value):
            options |= parse(name, {key: value})
        else:
            values = parsing.many(lambda key, item: parse(name, {key: item}).get(key))(key, value)
            options[key] = values if len(values) > 1 else values[0]
    return dict(sorted(options.items()))


def option_values(name: str, parsed_value: Any) -> tuple[Any, ...]:
    """The values of an option that a sweep compares. A tuple of step sizes is one value."""
    is_list = isinstance(parsed_value, tuple) and name != "step_sizes"
    return parsed_value if is_list else (parsed_value,)


# The settings that take several values, and give a point for each.
LISTS = {
    name: setting._replace(
        parse=(_many_or_own if name in OWN_PARTS else parsing.many)(setting.parse)
    )
    for name, setting in {
        **GRID,
        **CODE,
        **{name: PULSES[name] for name in ("samples_per_symbol", "rolloff")},
        "taps": OFDM["taps"]._replace(parse=_taps),
        "snr": GRID["snr"]._replace(default="-10:5:30"),
        "ebn0": GRID["snr"]._replace(
            default=None,
            help="Eb/N0 in dB, in place of snr: snr − 10·log10(payload bits a symbol)",
            aliases=("ebn0_db",),
        ),
    }.items()
} | {
    "detector": DETECTOR._replace(
        parse=_many_or_own(_detector), help=f"{DETECTOR.help}; or {ML_BOUND}, or {GENIE}"
    )
}
SETTINGS = {
    **LISTS,
    **LINK,
    "channel": LINK["channel"]._replace(parse=_without_code(LINK["channel"].parse)),
    **{name: setting for name, setting in (OFDM | PULSES).items() if name not in LISTS},
    "options": LINK["options"]._replace(
        parse=_option_lists,
        help=f"{LINK['options'].help}. Several values, as in list_size=2,4,8, are swept",
    ),
    "redraw": Setting(
        parsing.truth,
        None,
        "draw new thresholds for every frame; off keeps the first frame's, as hardware does "
        "(default: on, unless --sync)",
    ),
    "reestimate": REESTIMATE,
    "gmi": GMI,
    "target_errors": Setting(
        parsing.whole(0),
        None,
        "bit errors, or with a code block errors, at which a point stops; "
        f"0: none (default: {DEFAULT_TARGET_ERRORS})",
        ("errors", "min_errors"),
    ),
    "max_bits": Setting(
        _max_bits, None, f"bits at which a point stops (default: {DEFAULT_MAX_BITS:,})", ("bits",)
    ),
    "frames": Setting(
        parsing.whole(1), None, "run this many frames, in place of those defaults", ("num_frames",)
    ),
    "min_frames": Setting(parsing.whole(1), 50, "frames before errors may stop a point"),
    "stop": Setting(
        lambda name, value: checks.choice(name, value, ("all", "each")),
        "all",
        "all: a point runs until every detector has its errors; each: they stop one by one",
    ),
}
# These change no count.
RUN_SETTINGS = {
    "out": Setting(parsing.word, None, "the folder for results; a sweep found there is resumed"),
    "jobs": Setting(
        parsing.whole(1, limits.MAX_THREADS),
        None,
        "how many processes to use (default: one for each core)",
    ),
    "scheduler": Setting(parsing.word, None, "the address of a Dask scheduler to use instead"),
    "title": Setting(parsing.word, None, "the title of the plot"),
}
ALL_SETTINGS = SETTINGS | RUN_SETTINGS
_KEYS = {
    spelling: name
    for name, setting in ALL_SETTINGS.items()
    for spelling in (name, *setting.aliases)
} | {"cases": "cases"}


def parsed(
    given: Mapping[Any, Any], folder: Path | None = None, *, runs_code: bool = False
) -> dict[str, Any]:
    """The settings that are given, under their proper names. `folder` is the scenario file's.

    `runs_code` is for flags and arguments, which alone may name a file of code.
    """
    result: dict[str, Any] = {}
    for spelling, value in given.items():
        name = _KEYS.get(key_of(spelling))
        if name is None:
            raise InputError(
                f"unknown setting {spelling!r}{checks.suggestion(key_of(spelling), _KEYS)}; "
                f"the settings are {', '.join(dict.fromkeys(_KEYS.values()))}"
            )
        if name in result:
            raise InputError(f"{name} is given twice, once as {spelling!r}; keep one")
        if name == "cases":
            result[name] = [_case(each, folder, runs_code) for each in checks.sequence(name, value)]
        elif name in OWN_PARTS and runs_code and any(map(reference_in, _items(value))):
            result[name] = SETTINGS[name].parse(name, _with_code_loaded(name, value))
        elif not parsing.is_unset(value):
            result[name] = ALL_SETTINGS[name].parse(name, value)
        elif value is not None and ALL_SETTINGS[name].default is not None:
            raise InputError(f"{name} is {value!r}; give it a value, or leave it out")
    if "snr" in result and "ebn0" in result:
        raise InputError("snr and ebn0 are both given, and each sets the noise; keep one")
    if folder and isinstance(result.get("channel"), str) and (folder / result["channel"]).exists():
        result["channel"] = str(folder / result["channel"])
    return result


def storable(settings: Mapping[str, Any]) -> dict[str, Any]:
    """With a word in place of an array of channels, and just the names of a user's parts."""
    stored = {name: _storable(value) for name, value in settings.items()}
    return stored | ({"cases": list(map(storable, settings["cases"]))} if "cases" in stored else {})


def _storable(value: Any) -> Any:
    if isinstance(value, tuple):
        return tuple(map(_storable, value))
    if isinstance(value, np.ndarray):
        return _ARRAY_NAME
    return str(value) if isinstance(value, OwnPart) else value


def _case(given: Any, folder: Path | None, runs_code: bool) -> dict[str, Any]:
    case = parsed(given, folder, runs_code=runs_code) if isinstance(given, Mapping) else None
    if case is None or not case.keys() <= SETTINGS.keys():
        raise InputError(f"a case is {given!r}; give some of {', '.join(SETTINGS)}, with values")
    return case
