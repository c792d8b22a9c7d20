"""The OFDM grid that a file and the user's flags state together, and symbols stored by tone."""

import warnings
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..formats.ofdm import Ofdm
from ..formats.ofdm import symbols_in
from ..support import limits
from ..support.checks import InputError
from ..support.wording import counted
from .axes import layouts
from .axes import spelling_without_ones
from .captures.naming import GRID_NAMES
from .captures.naming import CaptureVariables
from .captures.naming import flag_of
from .containers.variable import Variable
from .lazy_arrays import LazyArray
from .lazy_arrays import Rows
from ..diagnostics import warn
from ..diagnostics import LooksLikeOfdm

_SIZES = ("fft_len", "cp_len")


def stated_grid(
    path: object, variables: CaptureVariables, flags: Mapping[str, Any], tags: Mapping[str, Any]
) -> Ofdm | None:
    """None if the link is narrowband. Flags win over a capture's variables or a recording's tags.

    `variables` finds the lists that a flag names rather than spells out.
    """
    if flags.get("fft_len") == 0:
        if unused := GRID_NAMES.keys() & flags.keys() - {"fft_len"}:
            raise InputError(f"{flag_of(min(unused))} is for OFDM, and --fft-len is 0; keep one")
        return None
    stated: dict[str, Any] = {}
    for part in GRID_NAMES:
        if part in flags and not isinstance(flags[part], str):
            stated[part] = flags[part]
        elif part == "pilot_symbols" and not (stated or part in flags):
            continue  # by itself, it names a narrowband link's pilots
        elif variable := variables.find(part):
            stated[part] = variables.number(part) if part in _SIZES else _flat(variable)
        elif part in tags:
            stated[part] = tags[part]
    stated = {part: x for part, x in stated.items() if x is not None and np.size(x)}
    if not stated or ("fft_len" in stated and not stated["fft_len"]):
        return None
    if not (missing := [flag_of(part) for part in _SIZES if part not in stated]):
        return Ofdm(**stated)
    cure = f"give {' and '.join(missing)}, or --fft-len 0 if it is narrowband"
    if stated.keys() & {*flags, *tags, "cp_len", "pilot_carriers"} or variables.has_preamble():
        raise InputError(f"{path} is OFDM, going by its {' and '.join(stated)}; {cure}")
    # A narrowband capture may well hold the size of some FFT, or its carriers' frequencies.
    warn(LooksLikeOfdm(f"{path} has {' and '.join(stated)}, so it may be OFDM; {cure}"))
    return None


def _flat(variable: Variable) -> np.ndarray:
    values = np.atleast_1d(variable.read().squeeze())
    return values if values.imag.any() else values.real


def is_by_tone(shape: tuple[int, ...], lengths: Collection[int]) -> bool:
    """Otherwise what was sent is a waveform: a table with a row for each of so many samples."""
    return sum(length != 1 for length in shape) > 2 or max(shape, default=1) not in lengths


def sent_by_tone(
    stored: LazyArray, grid: Ofdm, users: Collection[int], spelling: str | None
) -> Rows:
    """A row for each data tone, symbol by symbol. K is one of `users`, if there are any."""
    tones, shape = len(grid.carriers), stored.shape
    if sum(length != 1 for length in shape) == 4 and shape[-2] == tones:
        stored = LazyArray.holding(stored.read().reshape(-1, *shape[-2:]))
    fits = []
    for layout in layouts(stored.shape, dict.fromkeys("ftu", ("", None))):
        _, time, width = stored.in_order(layout, "ftu").shape
        spelled = not spelling or layout == spelling_without_ones(spelling, stored.shape)
        known = width in users if users else width <= limits.MAX_USERS
        if spelled and known and not time % tones:
            fits.append(layout)
    fits = [each for each in fits if each in ("ftu", "tu")] or fits
    if not fits:
        raise InputError(
            f"sent has shape {shape}; give (OFDM symbols, {tones} carriers, users), with the data "
            "alone, and check --carriers"
        )
    if len(fits) > 1:
        raise InputError(
            f"sent has shape {shape}, whose axes can be read in several ways; say which with "
            f"--sent-axes {' or '.join(fits)} (f for OFDM symbols, t for tones, u for users)"
        )
    return Rows(stored.in_order(fits[0], "ftu"))


def tones_in_frame(grid: Ofdm, frame_len: int, num_pilots: int) -> int:
    """The rows of a frame's data."""
    what = f"a frame of {frame_len:,}, after its preamble of {num_pilots:,},"
    return symbols_in(grid, max(frame_len - num_pilots, 0), what) * len(grid.carriers)


class Waveform:
    """Symbols stored by tone, as the samples that carried them. A preamble's rows are 0."""

    def __init__(
        self, tones: Rows, grid: Ofdm, frame_len: int, num_pilots: int, num_items: int
    ) -> None:
        self._tones, self._grid, self._frame = tones, grid, (frame_len, num_pilots)
        self._count, self.width = num_items, tones.width
        try:
            self._per_frame = tones_in_frame(grid, frame_len, num_pilots)
        except InputError as error:
            raise InputError(f"{error}; for frames among gaps, give --sync") from None
        frames, rest = divmod(num_items, frame_len)
        last = max(rest - num_pilots, 0) // grid.symbol_len * len(grid.carriers)
        needed = frames * self._per_frame + last
        if not needed <= len(tones) <= (frames + bool(rest)) * self._per_frame:
            raise InputError(
                f"sent has {counted(len(tones) // len(grid.carriers), 'OFDM symbol')}, and the "
                f"samples hold {needed // len(grid.carriers):,}; make them agree, give --frame-len "
                "for several frames, or --sync if there are gaps"
            )

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, rows: slice) -> np.ndarray:
        (frame_len, num_pilots), grid, tones = self._frame, self._grid, len(self._grid.carriers)
        frame, position = np.divmod(np.arange(*rows.indices(self._count)), frame_len)
        symbol, place = np.divmod(position - num_pilots, grid.symbol_len)
        first_tone = frame * self._per_frame + symbol * tones
        filled = (symbol >= 0) & (first_tone < len(self._tones))
        sent = np.zeros((len(frame), self.width), np.complex64)
        if len(firsts := first_tone[filled]):
            data = self._tones[firsts[0] : firsts[-1] + tones].reshape(-1, tones, self.width)
            made = grid.modulate(np.nan_to_num(data)).reshape(len(data), -1, self.width)
            sent[filled] = made[(firsts - firsts[0]) // tones, place[filled]]
        return sent
