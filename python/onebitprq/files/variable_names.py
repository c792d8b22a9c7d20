"""Finds the variable that holds each field of a capture: its samples, csi, noise_var and so on."""

import functools
import os
import re
from collections.abc import Collection, Mapping
from pathlib import Path

import numpy as np

from ..support.checks import InputError
from .containers.tree import listing, named, only_array, variables_in
from .containers.variable import Variable
from .overrides import FileOverrides

# Each field's usual names, in order of preference. Letter case and underscores do not matter.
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
# These count only in a file that has none of the field's usual names.
_FALLBACK_NAMES = {"samples": ("y",)}
_PREAMBLE_NAMES = ("preamble", "pilots", "pilot")  # in OFDM, pilot_symbols are on the pilot tones
_NAMES = ARRAY_NAMES | NUMBER_NAMES | GRID_NAMES
_SETTING_NAMES = (NUMBER_NAMES | GRID_NAMES).values()


def _normalized(name: str) -> str:
    return re.sub(r"[_\s]", "", name.lower())


class CaptureVariables:
    """The `variables` of the file at `path`, and those in other files that `overrides` locate."""

    def __init__(
        self,
        path: str | os.PathLike[str] | None,
        overrides: FileOverrides,
        variables: Mapping[str, Variable] | None = None,
    ) -> None:
        self.path, self._locations = path, overrides.locations
        self._read = functools.partial(variables_in, raw_type=overrides.raw_type, coordinates=True)
        self._samples_group: tuple[str, ...] = ()
        self.variables = variables or (self._read(path) if path else {})
        self.in_scope = self.variables  # where fields are looked for by their usual names
        self._names: dict[str, tuple[str, ...]] = dict(_NAMES)
        self._names |= {field: x for field, x in _FALLBACK_NAMES.items() if not self.has(field)}

    def has(self, field: str) -> bool:
        return bool(_candidates(self.in_scope, self._names[field]))

    def has_preamble(self) -> bool:
        return bool(_candidates(self.in_scope, _PREAMBLE_NAMES[:1]))

    def expect_ofdm(self) -> None:
        """From now on, a variable called pilot_symbols is not taken for the pilots."""
        self._names["pilots"] = _PREAMBLE_NAMES

    def limit_scope(self, samples: Variable, stated: Collection[str]) -> None:
        """Keeps the captures of one file from being mixed.

        Parts are looked for in the samples' group and its parents. If those and the `stated` fields
        lack the noise or the channel, other groups count too, unless they have their own samples.
        """
        in_this_file = self.path and samples.path == Path(self.path).expanduser()
        self._samples_group = samples_group = samples.group if in_this_file else ()
        near = {k: v for k, v in self.variables.items() if _is_inside(samples_group, v.group)}
        known = {*stated, *(field for field, x in self._names.items() if _candidates(near, x))}
        if known & {"noise_var", "snr"} and known & {"csi", "pilots", "num_pilots"}:
            self.in_scope = near
        else:
            captures = {v.group for v in _candidates(self.variables, self._names["samples"])}
            other_captures = [each for each in captures if not _is_inside(samples_group, each)]
            if not in_this_file and len(captures) == 1:
                other_captures = []  # the samples given replace those of the file's one capture
            self.in_scope = {
                name: each
                for name, each in self.variables.items()
                if not any(_is_inside(each.group, other) for other in other_captures)
            }

    def find(self, field: str) -> Variable | None:
        names = self._names[field]
        if field not in self._locations:
            alone = only_array(self.variables) if field == "samples" else None
            return alone or _by_usual_name(self.in_scope, field, names, self._samples_group)
        location = self._locations[field]
        if found := named(self.variables, location):
            return found
        file, _, name = (location, "", "") if _is_file(location) else location.rpartition(":")
        others = self._read(file) if _is_file(file) else None
        if others is not None:
            found = named(others, name) if name else only_array(others)
            if found := found or (None if name else _by_usual_name(others, field, names)):
                return found
        raise InputError(
            f"{flag_of(field)} is {location!r}; give a variable, a file, or FILE:VARIABLE. "
            f"There are: {listing(self.variables if others is None else others)}"
        )

    def number(self, field: str) -> float | None:
        if (variable := self.find(field)) is None:
            return None
        values = np.unique(variable.read())
        if not values.size:  # MATLAB's []
            return None
        if values.size != 1 or values[0].imag:
            raise InputError(
                f"{variable.path}: {variable} is not one real number; give it with {flag_of(field)}"
            )
        return values[0].real.item()

    def missing(self, field: str, remedy: str = "") -> InputError:
        """The error for a field that is needed and was not found."""
        names = " or ".join((_NAMES if field in _FALLBACK_NAMES else self._names)[field][:3])
        return InputError(
            f"{self.path} has no variable named {names}; it holds {listing(self.variables)}; "
            f"use {flag_of(field)}{remedy}"
        )


def flag_of(field: str) -> str:
    return "--" + field.replace("_", "-")


def _is_file(location: str) -> bool:
    return os.path.isfile(os.path.expanduser(location))


def _is_inside(group: tuple[str, ...], outer: tuple[str, ...]) -> bool:
    return group[: len(outer)] == outer


def _candidates(variables: Mapping[str, Variable], names: tuple[str, ...]) -> list[Variable]:
    """A coordinate may list the carriers, but one called `samples` or `x` only labels an axis."""
    is_setting = any(_normalized(names[0]) == _normalized(x[0]) for x in _SETTING_NAMES)
    usable = (each for each in variables.values() if is_setting or not each.is_coordinate)
    return [each for each in usable if _normalized(each.leaf) in map(_normalized, names)]


def _by_usual_name(
    variables: Mapping[str, Variable],
    field: str,
    names: tuple[str, ...],
    samples_group: tuple[str, ...] = (),
) -> Variable | None:
    """The candidate nearest to the samples' group. Among equals, the preferred name wins."""
    names = tuple(_normalized(name) for name in names)

    def rank(each: Variable) -> tuple[bool, int, int]:
        distance = abs(len(each.group) - len(samples_group))
        return (
            not _is_inside(samples_group, each.group),
            distance,
            names.index(_normalized(each.leaf)),
        )

    candidates = _candidates(variables, names)
    best = min(map(rank, candidates), default=None)
    found = {each.name: each for each in candidates if rank(each) == best}
    if len(found) > 1:
        raise InputError(f"{listing(found)} could each be {field}; choose with {flag_of(field)}")
    return next(iter(found.values()), None)
