"""The symbols that were sent, against which a file's decisions are scored."""

from collections.abc import Collection
from dataclasses import dataclass

import numpy as np

from ..formats.ofdm import Ofdm, waveform_of
from ..link.qam import ORDERS, qam_of
from ..support import limits
from ..support.checks import InputError
from ..support.wording import counted
from . import lazy_arrays
from .axes import Axes, Penalty, possible_axes, solve, squeezed, the_only
from .captures.shapes import LEGEND
from .containers.raw import check_raw_type
from .containers.variable import Variable
from .lazy_arrays import LazyArray, RowReader

TONE_LEGEND = "f for OFDM symbols, t for tones, u for users"
_INSPECTED_SYMBOLS = 1000  # from which the QAM order is found


@dataclass(frozen=True)
class SentSymbols:
    """A column for each user, and a row for each sample, or else only for the frames' data."""

    rows: RowReader
    num_samples: int  # that they account for
    frame_len: int = 0  # 0 if there is a row for each sample, pilots and gaps included
    num_pilots: int = 0
    grid: Ofdm | None = None  # if the rows are OFDM's data tones, and not samples in time

    @property
    def rows_per_frame(self) -> int:
        data_len = max(self.frame_len - self.num_pilots, 0)
        return max(waveform_of(self.grid).first_symbol_at(data_len), 1)

    def rows_for_samples(self, first: int, count: int) -> np.ndarray:
        """The sent rows for samples [first, first + count), which lie in one frame's data."""
        if not self.frame_len:
            return self.rows[first : first + count]
        waveform = waveform_of(self.grid)
        frame, position = divmod(first, self.frame_len)
        into_data, period = position - self.num_pilots, waveform.period_len
        if into_data < 0 or into_data % period or count % period:
            raise InputError(f"sent does not line up with the frames at row {first:,}; give --sync")
        start = frame * self.rows_per_frame + waveform.first_symbol_at(into_data)
        return self.rows[start : start + waveform.first_symbol_at(count)]

    def qam_order(self, path: object) -> int:
        """The QAM order that matches most of the last nonzero symbols. Some may be pilots."""
        symbols: np.ndarray = np.empty(0, complex)
        step = lazy_arrays.BLOCK_VALUES // self.rows.width
        for stop in range(len(self.rows), 0, -step):
            block = self.rows[max(stop - step, 0) : stop]
            symbols = np.append(block[np.isfinite(block) & (block != 0)], symbols)
            symbols = symbols[-_INSPECTED_SYMBOLS:]
            if len(symbols) == _INSPECTED_SYMBOLS:
                break
        qams = [qam_of(order) for order in ORDERS]
        hits = [np.count_nonzero(abs(symbols - q.points[q.labels(symbols)]) < 1e-4) for q in qams]
        if not max(hits):
            raise InputError(
                f"{path}: the sent symbols are no points of unit-power QAM; "
                "use those of onebitprq.qam_points, and give --order"
            )
        return ORDERS[int(np.argmax(hits))]


def sent_array(variable: Variable, num_users: int, axis_order: str | None) -> LazyArray:
    """A raw file holds one vector after another, unless `axis_order` says otherwise."""
    stored = LazyArray.of(variable)
    if variable.raw:
        check_raw_type(variable)
        if num_users and not stored.size % num_users:
            shape = (stored.size // num_users, num_users)
            return stored.reshaped(shape[::-1] if axis_order == "ut" else shape)
    return stored


def holds_tones(shape: tuple[int, ...], sample_counts: Collection[int]) -> bool:
    """Whether OFDM's sent symbols are stored by tone, and not as a table of samples in time."""
    return len(squeezed(shape)) > 2 or max(shape, default=1) not in sample_counts


def tone_rows(
    stored: LazyArray, axis_order: str | None, grid: Ofdm, user_counts: Collection[int]
) -> RowReader:
    """A row for each data tone, symbol by symbol. K is one of `user_counts`, if there are any."""
    tones, shape = len(grid.carriers), stored.shape
    if len(squeezed(shape)) == 4 and shape[-2] == tones:  # (frames, OFDM symbols, tones, users)
        stored = LazyArray.holding(stored.read().reshape(-1, *shape[-2:]))

    def penalty(axes: Axes) -> Penalty:
        users = axes.length("u")
        users_fit = users in user_counts if user_counts else users <= limits.MAX_USERS
        if not users_fit or axes.length("t") % tones:
            return None
        return (axes.order not in ("ftu", "tu"),)

    if not (solutions := solve(possible_axes(stored.shape, "ftu", axis_order), penalty)):
        raise InputError(
            f"sent has shape {shape}; give (OFDM symbols, {tones} carriers, users), with the data "
            "alone, and check --carriers"
        )
    axes = the_only("sent", solutions, "--sent-axes", TONE_LEGEND)
    return RowReader(stored.arranged(axes.order, "ftu"))


def aligned_symbols_in(grid: Ofdm, frame_len: int, num_pilots: int) -> int:
    """The OFDM symbols in an aligned frame's data. A remainder suggests gaps between frames."""
    try:
        return _ofdm_symbols_in(grid, frame_len, num_pilots)
    except InputError as error:
        raise InputError(f"{error}; for frames among gaps, give --sync") from None


def aligned_tones(
    tones: RowReader, num_samples: int, grid: Ofdm, frame_len: int, num_pilots: int
) -> SentSymbols:
    """For frames that follow each other from the first sample. The last may be cut short."""
    per_frame = aligned_symbols_in(grid, frame_len, num_pilots)
    frames, rest = divmod(num_samples, frame_len)
    fewest = frames * per_frame + max(rest - num_pilots, 0) // grid.symbol_len
    stored = len(tones) // len(grid.carriers)
    if not fewest <= stored <= (frames + bool(rest)) * per_frame:
        raise InputError(
            f"sent has {counted(stored, 'OFDM symbol')}, and the samples hold {fewest:,}; make "
            "them agree, give --frame-len for several frames, or --sync if there are gaps"
        )
    return SentSymbols(tones, num_samples, frame_len, num_pilots, grid)


def unaligned_sent(
    variable: Variable,
    axis_order: str | None,
    num_users: int,
    sample_counts: tuple[int, int],
    grid: Ofdm | None,
    frame_len: int,
    num_pilots: int,
) -> SentSymbols:
    """For frames that lie anywhere. `sample_counts` are without and with a recorder's losses."""
    stored = sent_array(variable, num_users, axis_order)
    if grid and holds_tones(stored.shape, sample_counts):
        tones = tone_rows(stored, axis_order, grid, {num_users} - {0})
        per_frame = _ofdm_symbols_in(grid, frame_len, num_pilots)
        if len(tones) % max(per_frame * len(grid.carriers), 1):
            raise InputError(
                f"sent has shape {stored.shape}, and a frame has "
                f"{counted(per_frame, 'OFDM symbol')}; give whole frames, or check --frame-len"
            )
        return SentSymbols(tones, sample_counts[0], frame_len, num_pilots, grid)
    data_len = max(frame_len - num_pilots, 1)

    def penalty(axes: Axes) -> Penalty:
        frames, time, users = map(axes.length, "ftu")
        holds_data = time == data_len or (frames == 1 and not time % data_len)
        if users > limits.MAX_USERS or num_users not in (0, users):
            return None
        return (frames > 1,) if holds_data or frames * time in sample_counts else None

    if not (solutions := solve(possible_axes(stored.shape, "ftu", axis_order), penalty)):
        raise InputError(
            f"sent has shape {stored.shape}; give it a row for each of the {sample_counts[0]:,} "
            f"samples, or {data_len:,} rows for each frame, and a column for each of the "
            f"{num_users or 'K'} users"
        )
    axes = the_only("sent", solutions, "--sent-axes", LEGEND)
    rows = RowReader(stored.arranged(axes.order, "ftu"))
    if len(rows) in sample_counts:
        return SentSymbols(rows, len(rows))
    return SentSymbols(rows, sample_counts[0], frame_len, num_pilots)


def _ofdm_symbols_in(grid: Ofdm, frame_len: int, num_pilots: int) -> int:
    symbols = waveform_of(grid).symbols_after_pilots(max(frame_len, num_pilots), num_pilots)
    return symbols // len(grid.carriers)
