"""5G's uplink shared channel, as a frame format whose frame is a slot."""

from __future__ import annotations

import copy
import inspect
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..coding.transport_block import TransportBlock
from ..link.qam import qam_of
from ..support import checks, parsing
from ..support.checks import InputError
from .dmrs import PORTS_PER_SYMBOL, POSITIONS, SYMBOLS_PER_SLOT, dmrs
from .frame_format import FrameFormat
from .layout import ALL, Layout, Users
from .ofdm import Ofdm, waveform_of
from .pulses import DEFAULT_ROLLOFF

# TS 38.214, Tables 5.1.3.1-1 and -2: by order, the code rates in 1024ths.
_MCS_TABLES: dict[int, dict[int, tuple[float, ...]]] = {
    1: {
        4: (120, 157, 193, 251, 308, 379, 449, 526, 602, 679),
        16: (340, 378, 434, 490, 553, 616, 658),
        64: (438, 466, 517, 567, 616, 666, 719, 772, 822, 873, 910, 948),
    },
    2: {
        4: (120, 193, 308, 449, 602),
        16: (378, 434, 490, 553, 616, 658),
        64: (466, 517, 567, 616, 666, 719, 772, 822, 873),
        256: (682.5, 711, 754, 797, 841, 885, 916.5, 948),
    },
}
_BASE_SPACING, _PRB_LEN, _MOST_PRBS = 15e3, 12, 273
_FFT_STEP, _MOST_FFT_LEN = 128, 8192  # a prefix has 9 samples for each step


class Pusch(FrameFormat):
    """A 5G uplink slot, in which each user sends one layer on all the resource blocks and symbols.

    Give it as `frame_format`. Samples must begin with slot `first_slot`, at the rate
    `fft_len`·`subcarrier_spacing`. The arguments become attributes, as do `order`, `code_rate`,
    `frame_len` (a slot's samples) and `payload_bits`. docs/5g.md has the conventions.

    Args:
        num_users: K, up to 8. User k has DMRS port k; above 4, the DMRS takes double symbols.
        num_prbs: The resource blocks, of 12 subcarriers each, up to 273.
        fft_len: W, a multiple of 128.
        mcs: The index of the modulation and coding scheme.
        mcs_table: 1, for up to 64-QAM, or 2, for up to 256-QAM.
        subcarrier_spacing: 15e3 or 30e3, in hertz.
        additional_dmrs: The further DMRS positions: up to 3, or 1 with double symbols.
        cell_id: It seeds the DMRS and the scrambler.
        rntis: Each user's identity. None is 1, 2 and so on.
        first_slot: The number of the first slot within its radio frame of 10 ms.
        carrier_frequency: In hertz, for the phase that the standard gives each symbol. 0 is none.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> form = ob.Pusch(num_users=4, num_prbs=12, fft_len=256, mcs=20)
        >>> form.order, form.payload_bits, form.modulate(np.zeros((2, 4, 5760))).shape
        (64, 5760, (2, 3840, 4))
    """

    ofdm: Ofdm

    def __init__(
        self,
        num_users: int,
        num_prbs: int,
        fft_len: int,
        mcs: int,
        mcs_table: int = 1,
        subcarrier_spacing: float = 30e3,
        additional_dmrs: int = 1,
        cell_id: int = 1,
        rntis: Sequence[int] | None = None,
        first_slot: int = 0,
        carrier_frequency: float = 0,
    ) -> None:
        self.num_users = checks.integer("num_users", num_users, 1, 2 * PORTS_PER_SYMBOL)
        self.num_prbs = checks.integer("num_prbs", num_prbs, 1, _MOST_PRBS)
        self.fft_len, half = _checked_fft_len(fft_len, self.num_prbs), self.num_prbs * _PRB_LEN // 2
        self.mcs_table = checks.integer("mcs_table", mcs_table, 1, len(_MCS_TABLES))
        schemes = [(M, x / 1024) for M, rates in _MCS_TABLES[self.mcs_table].items() for x in rates]
        self.mcs = checks.integer("mcs", mcs, 0, len(schemes) - 1)
        self.order, self.code_rate = schemes[self.mcs]
        self.subcarrier_spacing = checks.number("subcarrier_spacing", subcarrier_spacing)
        if self.subcarrier_spacing not in (_BASE_SPACING, 2 * _BASE_SPACING):
            raise InputError(f"subcarrier_spacing is {subcarrier_spacing!r}; use 15e3 or 30e3")
        most = len(POSITIONS[_dmrs_len(self.num_users)]) - 1
        self.additional_dmrs = checks.integer("additional_dmrs", additional_dmrs, 0, most)
        self.cell_id = checks.integer("cell_id", cell_id, 0, 1007)
        self.rntis = _checked_rntis(rntis, self.num_users)
        self.first_slot = checks.integer("first_slot", first_slot, 0, _slots_per_frame(self) - 1)
        self.carrier_frequency = checks.number("carrier_frequency", carrier_frequency, 0, 1e12)

        self.ofdm = Ofdm(self.fft_len, 9 * self.fft_len // _FFT_STEP, range(-half, half))
        self.samples_per_symbol, self.rolloff = 1, DEFAULT_ROLLOFF
        self._layout = self._layout_on("auto")
        self.frame_len, self.pilots = self._layout.frame_len, self._layout.pilots

    def __repr__(self) -> str:
        return (
            f"<Pusch: {self.num_users} × {self.payload_bits:,} bits at MCS {self.mcs}, on "
            f"{self.num_prbs} resource blocks, in slots of {self.frame_len:,} samples>"
        )

    def _layout_on(self, backend: str) -> SlotLayout:
        return SlotLayout(self, backend)


def parse_pusch(name: str, value: Any) -> dict[str, Any]:
    """`Pusch`'s arguments after the users, from a mapping or a text. Defaults are left out."""
    arguments = dict(list(inspect.signature(Pusch).parameters.items())[1:])
    example = "such as num_prbs=12,fft_len=256,mcs=20"
    if isinstance(value, str):
        before, *words = re.split(r"[,;\s]*([a-z][\w-]*)\s*=", parsing.text_of(value))
        pairs = [] if before else list(zip(words[::2], words[1::2], strict=True))
    else:
        pairs = list(value.items()) if isinstance(value, Mapping) else []
    if not pairs:
        raise InputError(f"{name} is {value!r}; give names and values, {example}")
    given: dict[str, Any] = {}
    for typed, each in pairs:
        if (key := str(typed).replace("-", "_")) not in arguments or key in given:
            raise InputError(
                f"{name} has {typed}; give each at most once of {', '.join(arguments)}"
            )
        if key == "rntis":
            given[key] = [parsing.whole(0)(key, x) for x in np.ravel(parsing.by_user(key, each))]
        else:
            given[key] = parsing.number(key, each)
    if missing := [x for x, y in arguments.items() if y.default is y.empty and x not in given]:
        raise InputError(f"{name} lacks {' and '.join(missing)}; give values, {example}")
    return {x: given[x] for x, y in arguments.items() if x in given and given[x] != y.default}


def _checked_fft_len(fft_len: int, num_prbs: int) -> int:
    size, tones = checks.integer("fft_len", fft_len, 1, _MOST_FFT_LEN), num_prbs * _PRB_LEN
    if size % _FFT_STEP or size < tones:
        raise InputError(
            f"fft_len is {size}; use a multiple of {_FFT_STEP} that holds {tones:,} subcarriers, "
            f"such as {max(_FFT_STEP, 1 << tones.bit_length())}"
        )
    return size


def _checked_rntis(rntis: Sequence[int] | None, num_users: int) -> tuple[int, ...]:
    given = rntis if checks.is_given(rntis) else range(1, num_users + 1)
    given = given if isinstance(given, range) else checks.sequence("rntis", given)
    found = tuple(checks.integer("an RNTI", each, 0, 2**16 - 1) for each in given)
    if len(set(found)) != num_users or len(found) != num_users:
        raise InputError(f"rntis is {list(found)}; give each of {num_users} users one of its own")
    return found


def _dmrs_len(num_users: int) -> int:
    return -(-num_users // PORTS_PER_SYMBOL)


def _slots_per_frame(form: Pusch) -> int:
    return round(10 * form.subcarrier_spacing / _BASE_SPACING)


class SlotLayout(Layout):
    """A slot is an OFDM frame whose samples lie in another order.

    `gathered` is that frame: the DMRS as its preamble, and then the data, all with the shorter
    prefix. Its rows lie at the slot's `times`, and are turned by the known `phases`.
    """

    is_scheduled = True
    _slot: int  # its number in the radio frame

    def __init__(self, form: Pusch, backend: str) -> None:
        self._form, self._grid, self.dmrs_len = form, form.ofdm, _dmrs_len(form.num_users)
        firsts = POSITIONS[self.dmrs_len][form.additional_dmrs]
        self._dmrs = [range(first, first + self.dmrs_len) for first in firsts]
        known, length = [symbol for each in self._dmrs for symbol in each], self._grid.symbol_len
        self._order = known + [x for x in range(SYMBOLS_PER_SLOT) if x not in known]
        # TS 38.211 §5.3.1: the first symbol of every half millisecond has a longer prefix.
        self.sample_rate, base = form.fft_len * form.subcarrier_spacing, form.fft_len // _FFT_STEP
        halves = 2 * 10 // _slots_per_frame(form)
        extra = np.zeros(SYMBOLS_PER_SLOT, int)
        extra[:: SYMBOLS_PER_SLOT // halves] = 2 * base // halves
        self._ends = np.cumsum(length + extra)
        # Each symbol is taken a little early, since a path between two samples has precursors.
        self.advance = base
        self.times = (self._ends[self._order, None] - length + np.arange(length)).ravel() - base

        pilots = np.zeros((len(known) * length, form.num_users))
        super().__init__(waveform_of(self._grid), qam_of(form.order), pilots, len(self.times))
        sizes = self.num_symbols, form.order, form.code_rate or 0, None
        self.codes = [TransportBlock(*sizes, x, form.cell_id, backend=backend) for x in form.rntis]
        self.frame_len, self._slots = int(self._ends[-1]), dict[int, SlotLayout]()
        self._become(form.first_slot)

    @property
    def gathered(self) -> Layout:
        return self._gathered

    def of_frame(self, number: int) -> SlotLayout:
        """Counting from this slot."""
        slot = (self._slot + number) % _slots_per_frame(self._form)
        if slot not in self._slots:
            layout = copy.copy(self)
            layout._become(slot)
            self._slots[slot] = layout
        return self._slots[slot]

    def modulate(self, symbols: np.ndarray, users: Users = ALL) -> np.ndarray:
        grid, gathered = self._grid, self.gathered.modulate(symbols, users)
        gathered *= np.exp(1j * self.phases)[:, None]
        rows = np.arange(self.frame_len)
        symbol = np.searchsorted(self._ends, rows, "right")
        within = (rows - self._ends[symbol]) % grid.fft_len + grid.cp_len
        return gathered[np.argsort(self._order)[symbol] * grid.symbol_len + within]

    def data_items(self, start: int) -> range:
        return range(start, start + self.frame_len)

    def first_symbol_at(self, row: int) -> int:
        symbol = int(np.searchsorted(self._ends, row, "right"))
        data, tones = self._order[len(self._dmrs) * self.dmrs_len :], len(self._grid.carriers)
        return min(sum(each < symbol for each in data), len(data) - 1) * tones

    def _become(self, slot: int) -> None:
        form, grid, self._slot = self._form, self._grid, slot
        known = [
            dmrs(slot, x, len(grid.carriers), form.num_users, form.cell_id) for x in self._dmrs
        ]
        self.pilots = grid.modulate(np.concatenate(known))
        self._gathered = Layout(self.waveform, self.qam, self.pilots, len(self.times))
        self._gathered.codes, self._gathered.is_scheduled = self.codes, True
        # TS 38.211 §5.4: a symbol's carrier has phase 0 where its prefix ends. Time counts from the
        # subframe's start.
        before = slot % (_slots_per_frame(form) // 10) * self.frame_len
        cycles = form.carrier_frequency * (before + self._ends - grid.fft_len) / self.sample_rate
        self.phases = np.repeat(-2 * np.pi * (cycles % 1)[self._order], grid.symbol_len)
