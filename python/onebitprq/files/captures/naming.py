"""Finds the variable that plays each part in a capture, by its name or by the user's word."""

import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ...support.checks import InputError
from ..containers.tree import listing
from ..containers.tree import named
from ..containers.tree import only_array
from ..containers.tree import variables_in
from ..containers.variable import Variable

# In order of preference. Letter case and underscores do not matter.
ARRAY_NAMES = {
    "samples": ("samples", "r", "rx", "rx_samples", "received"),
    "thresholds": ("thresholds", "threshold", "tau", "thr"),
    "csi": ("csi", "h", "channel", "h_hat"),
    "pilots": ("pilots", "pilot", "pilot_symbols"),
    "sent": ("sent", "sent_symbols", "symbols", "x", "tx", "tx_symbols"),
}
NUMBER_NAMES = {
    "noise_var": ("noise_var", "noise_variance", "n0"),
    "snr": ("snr_db",),
    "order": ("order", "qam_order"),
    "frame_len": ("frame_len", "frame_length"),
    "num_pilots": ("num_pilots",),
    "csi_error": ("csi_error_var",),
    "channel_power": ("channel_power",),
    "adc_bits": ("adc_bits",),
    "adc_step": ("adc_step",),
}
GRID_NAMES = {
    "fft_len": ("fft_len", "fft_length", "fft_size", "nfft"),
    "cp_len": ("cp_len", "cp_length", "cyclic_prefix_length", "ncp"),
    "carriers": ("carriers", "data_carriers"),
    "pilot_carriers": ("pilot_carriers",),
    "pilot_symbols": ("pilot_symbols",),
}
# These count only in a file that has none of the others.
_LAST_NAMES = {"samples": ("y",)}
_PREAMBLE_NAMES = ("preamble", "pilots", "pilot")  # in OFDM, pilot_symbols are on the pilot tones
_NAMES = ARRAY_NAMES | NUMBER_NAMES | GRID_NAMES


def _plain(name: str) -> str:
    return re.sub(r"[_\s]", "", name.lower())


class CaptureVariables:
    """`chosen` maps a part to a variable's name, another file, or FILE:NAME."""

    def __init__(self, path: str | os.PathLike[str] | None, chosen: Mapping[str, str]) -> None:
        self.path, self._chosen = path, chosen
        self._home: tuple[str, ...] = ()
        self.variables = variables_in(path) if path else {}
        self.in_scope = self.variables  # where parts are looked for by their usual names
        self._names: dict[str, tuple[str, ...]] = dict(_NAMES)
        self._names |= {part: x for part, x in _LAST_NAMES.items() if not self.has(part)}

    def has(self, part: str) -> bool:
        return bool(_candidates(self.in_scope, self._names[part]))

    def has_preamble(self) -> bool:
        return bool(_candidates(self.in_scope, _PREAMBLE_NAMES[:1]))

    def expect_ofdm(self) -> None:
        self._names["pilots"] = _PREAMBLE_NAMES

    def keep_to(self, samples: Variable, given: Collection[str]) -> None:
        """Looks only in the samples' group and those above it, if they and `given` hold the link.

        Otherwise other groups count too, but never one that has samples of its own.
        """
        own = self.path and samples.path == Path(self.path).expanduser()
        self._home = home = samples.group if own else ()
        near = {k: v for k, v in self.variables.items() if _within(home, v.group)}
        known = {*given, *(part for part, x in self._names.items() if _candidates(near, x))}
        if known & {"noise_var", "snr"} and known & {"csi", "pilots", "num_pilots"}:
            self.in_scope = near
        else:
            captures = {v.group for v in _candidates(self.variables, self._names["samples"])}
            rivals = [each for each in captures if not _within(home, each)]
            if not own and len(captures) == 1:  # the one capture, whose samples are replaced
                rivals = []
            self.in_scope = {
                name: each
                for name, each in self.variables.items()
                if not any(_within(each.group, rival) for rival in rivals)
            }

    def find(self, part: str) -> Variable | None:
        names = self._names[part]
        if part not in self._chosen:
            alone = only_array(self.variables) if part == "samples" else None
            return alone or _usual(self.in_scope, part, names, self._home)
        word = self._chosen[part]
        if found := named(self.variables, word):
            return found
        file, _, name = (word, "", "") if _is_file(word) else word.rpartition(":")
        others = variables_in(file) if _is_file(file) else None
        if others is not None:
            found = named(others, name) if name else only_array(others)
            if found := found or (None if name else _usual(others, part, names)):
                return found
        raise InputError(
            f"{flag_of(part)} is {word!r}; give a variable, a file, or FILE:VARIABLE. "
            f"There are: {listing(self.variables if others is None else others)}"
        )

    def number(self, part: str) -> float | None:
        if (variable := self.find(part)) is None:
            return None
        values = np.unique(variable.read())
        if not values.size:  # MATLAB's []
            return None
        if values.size != 1 or values[0].imag:
            raise InputError(
                f"{variable.path}: {variable} is not one real number; give it with {flag_of(part)}"
            )
        return values[0].real.item()

    def missing(self, part: str, cure: str = "") -> InputError:
        names = " or ".join((_NAMES if part in _LAST_NAMES else self._names)[part][:3])
        return InputError(
            f"{self.path} has no variable named {names}; it holds {listing(self.variables)}; "
            f"use {flag_of(part)}{cure}"
        )


def named_by(flags: Mapping[str, Any]) -> dict[str, str]:
    """The parts for which a flag names a variable or a file."""
    return {x: flags[x] for x in ARRAY_NAMES | GRID_NAMES if isinstance(flags.get(x), str)}


def flag_of(part: str) -> str:
    return "--" + part.replace("_", "-")


def _is_file(word: str) -> bool:
    return os.path.isfile(os.path.expanduser(word))


def _within(group: tuple[str, ...], outer: tuple[str, ...]) -> bool:
    return group[: len(outer)] == outer


def _candidates(variables: Mapping[str, Variable], names: tuple[str, ...]) -> list[Variable]:
    return [each for each in variables.values() if _plain(each.leaf) in map(_plain, names)]


def _usual(
    variables: Mapping[str, Variable], part: str, names: tuple[str, ...], home: tuple[str, ...] = ()
) -> Variable | None:
    """The nearest to the group `home`, and of those the one with the preferred name."""
    names = tuple(_plain(name) for name in names)

    def rank(each: Variable) -> tuple[bool, int, int]:
        distance = abs(len(each.group) - len(home))
        return not _within(home, each.group), distance, names.index(_plain(each.leaf))

    candidates = _candidates(variables, names)
    best = min(map(rank, candidates), default=None)
    found = {each.name: each for each in candidates if rank(each) == best}
    if len(found) > 1:
        raise InputError(f"{listing(found)} could each be {part}; choose with {flag_of(part)}")
    return next(iter(found.values()), None)
