"""Finds the variable that plays each part in a capture, by its name or by the user's word."""

import os
import re
from collections.abc import Mapping
from pathlib import Path

import numpy as np

from ...checks import InputError
from ..containers.variables import Variable, listing, variables_in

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
}


def _plain(name: str) -> str:
    return re.sub(r"[_\s]", "", name.lower())


class CaptureVariables:
    """`chosen` maps a part to a variable's name, another file, or FILE:NAME."""

    def __init__(self, path: str | os.PathLike[str] | None, chosen: Mapping[str, str]) -> None:
        self.path, self._chosen = path, chosen
        self.variables = variables_in(path) if path else {}

    def find(self, part: str) -> Variable | None:
        if part not in self._chosen:
            alone = part == "samples" and len(self.variables) == 1
            return next(iter(self.variables.values())) if alone else _named(self.variables, part)
        word = self._chosen[part]
        if word in self.variables:
            return self.variables[word]
        file, _, name = (word, "", "") if Path(word).is_file() else word.rpartition(":")
        others = variables_in(file) if Path(file).is_file() else None
        if others is not None:
            only = next(iter(others.values())) if len(others) == 1 else None
            if found := others.get(name) if name else only or _named(others, part):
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
        names = " or ".join((ARRAY_NAMES | NUMBER_NAMES)[part][:3])
        return InputError(
            f"{self.path} has no variable named {names}; it holds {listing(self.variables)}; "
            f"use {flag_of(part)}{cure}"
        )


def flag_of(part: str) -> str:
    return "--" + part.replace("_", "-")


def _named(variables: Mapping[str, Variable], part: str) -> Variable | None:
    for name in (ARRAY_NAMES | NUMBER_NAMES)[part]:
        found = {key: each for key, each in variables.items() if _plain(key) == _plain(name)}
        if len(found) > 1:
            raise InputError(f"{listing(found)} could each be {part}; choose with {flag_of(part)}")
        if found:
            return found.popitem()[1]
    return None
