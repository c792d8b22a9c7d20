"""The OFDM grid: which tones carry what, and the way between symbols and samples in time."""

from __future__ import annotations

import functools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..support import checks, limits
from ..support.checks import InputError
from ..support.wording import counted
from .waveform import SYMBOL_RATE, Waveform

DEFAULT_OFDM_SYMBOLS = 14


@dataclass(frozen=True, init=False)
class Ofdm:
    """An OFDM grid of W tones, U of them with data, which every user fills at the same time.

    Give it as `ofdm` to functions and blocks. The DFT is unitary, so symbols of unit power on U
    tones give samples of power U/W. The arguments become read-only attributes, with the bins as
    numbers from 0 to W − 1.

    Args:
        fft_len: W, the length of the FFT.
        cp_len: The samples in the cyclic prefix. A channel may have up to `cp_len + 1` taps.
        carriers: The data's FFT bins, in the data's order. Negative ones count from the top, and
            None means all that carry no pilot.
        pilot_carriers: The bins on which every user sends `pilot_symbols`, in every OFDM symbol.
        pilot_symbols: One complex value for each of those bins.

    Example:
        >>> import onebitprq as ob
        >>> grid = ob.Ofdm(fft_len=64, cp_len=16, carriers=range(-25, 25))
        >>> grid.symbol_len, len(grid.carriers), grid.carriers[0]
        (80, 50, 39)
    """

    fft_len: int
    cp_len: int
    carriers: tuple[int, ...]
    pilot_carriers: tuple[int, ...]
    pilot_symbols: tuple[complex, ...]

    def __init__(
        self,
        fft_len: int = 128,
        cp_len: int = 16,
        carriers: Sequence[int] | None = None,
        pilot_carriers: Sequence[int] = (),
        pilot_symbols: Sequence[complex] = (),
    ) -> None:
        fft_len = checks.integer("fft_len", fft_len, 2, limits.MAX_FFT_LEN)
        pilots = _bins("pilot_carriers", pilot_carriers, fft_len)
        free = sorted(set(range(fft_len)) - set(pilots))
        data = _bins("carriers", free if carriers is None else carriers, fft_len)
        values = checks.finite_complex("pilot_symbols", pilot_symbols)
        if both := set(data) & set(pilots):
            raise InputError(
                f"carriers and pilot_carriers overlap at bin {min(both)}; give each bin to one"
            )
        if not data:
            raise InputError("carriers is empty; give at least one bin for the data")
        if values.shape != (len(pilots),):
            raise InputError(
                f"pilot_symbols has shape {values.shape}; give one value for each of "
                f"{len(pilots)} pilot_carriers"
            )
        vars(self).update(
            fft_len=fft_len,
            cp_len=checks.integer("cp_len", cp_len, 0, fft_len),
            carriers=data,
            pilot_carriers=pilots,
            pilot_symbols=tuple(values.tolist()),
        )

    def __repr__(self) -> str:
        return (
            f"<Ofdm: {self.fft_len} tones, {len(self.carriers)} with data and "
            f"{len(self.pilot_carriers)} with pilots, and a prefix of {self.cp_len}>"
        )

    @property
    def symbol_len(self) -> int:
        """The samples in one OFDM symbol, prefix included."""
        return self.fft_len + self.cp_len

    def modulate(self, symbols: ArrayLike) -> np.ndarray:
        """Turns data symbols into the samples in time that the users send.

        Args:
            symbols: (S, U, K) complex data, for S OFDM symbols, U data tones and K users.

        Returns:
            (S·symbol_len, K) complex samples, with the pilot tones and the prefixes put in.

        Example:
            >>> import onebitprq as ob
            >>> grid = ob.Ofdm(fft_len=4, cp_len=1, carriers=[0, -2])
            >>> grid.modulate([[[2], [4]]]).real.ravel().tolist()
            [-1.0, 3.0, -1.0, 3.0, -1.0]
        """
        data = checks.finite_complex("symbols", symbols)
        if data.ndim != 3 or data.shape[1] != len(self.carriers):
            raise InputError(
                f"symbols has shape {data.shape}; give (OFDM symbols, {len(self.carriers)} "
                "carriers, users)"
            )
        return with_prefixes(self, np.fft.ifft(filled_tones(self, data), axis=1, norm="ortho"))


def _bins(name: str, values: Any, fft_len: int) -> tuple[int, ...]:
    given = checks.numeric(name, list(values) if isinstance(values, range) else values)
    if given.ndim != 1:
        raise InputError(f"{name} has shape {given.shape}; give one flat list of FFT bins")
    bins = [checks.integer(f"a bin of {name}", x, -fft_len, fft_len - 1) for x in given.tolist()]
    found, counts = np.unique(np.mod(bins, fft_len), return_counts=True)
    if (counts > 1).any():
        raise InputError(
            f"{name} overlap: bin {found[counts.argmax()]} of {fft_len} is there twice; keep one"
        )
    return tuple(each % fft_len for each in bins)


def checked_grid(ofdm: Any) -> Ofdm | None:
    if not (ofdm is None or isinstance(ofdm, Ofdm)):
        raise InputError(f"ofdm is {ofdm!r}; give an onebitprq.Ofdm, or None for a narrowband link")
    return ofdm


def filled_tones(grid: Ofdm, data: np.ndarray) -> np.ndarray:
    """(S, U, K) data to (S, W, K), with the pilots and the empty tones."""
    tones = np.zeros((len(data), grid.fft_len, data.shape[2]), complex)
    tones[:, grid.carriers] = data
    tones[:, list(grid.pilot_carriers)] = np.array(grid.pilot_symbols)[:, None]
    return tones


def occupancy(grid: Ofdm) -> float:
    """The mean power of a user's samples."""
    return (len(grid.carriers) + sum(abs(x) ** 2 for x in grid.pilot_symbols)) / grid.fft_len


def symbols_in(grid: Ofdm, samples: int, what: str) -> int:
    """How many OFDM symbols so many samples are. `what` names them in the error."""
    count, rest = divmod(samples, grid.symbol_len)
    if rest:
        raise InputError(
            f"{what} has {counted(samples, 'sample')}, which is no whole number of OFDM symbols of "
            f"{grid.fft_len} + {grid.cp_len}; make it {max(count, 1) * grid.symbol_len:,} or "
            f"{(max(count, 1) + 1) * grid.symbol_len:,}, or check fft_len and cp_len"
        )
    return count


def check_taps(grid: Ofdm, taps: int) -> None:
    if taps > grid.cp_len + 1:
        raise InputError(
            f"the channel has {taps} taps, and a prefix of {grid.cp_len} covers "
            f"{grid.cp_len + 1}; make cp_len at least {taps - 1}, or use fewer taps"
        )


def with_prefixes(grid: Ofdm, blocks: np.ndarray) -> np.ndarray:
    """(S, W, K) to (S·symbol_len, K)."""
    prefixes = blocks[:, grid.fft_len - grid.cp_len :]
    return np.concatenate([prefixes, blocks], axis=1).reshape(-1, blocks.shape[2])


def without_prefixes(grid: Ofdm, samples: np.ndarray) -> np.ndarray:
    """(S·symbol_len, N) to a view of shape (S, W, N)."""
    return samples.reshape(-1, grid.symbol_len, samples.shape[-1])[:, grid.cp_len :]


def frequency_response(grid: Ofdm, taps: np.ndarray) -> np.ndarray:
    """(L, N, K) to (W, N, K)."""
    response = np.fft.fft(taps[: grid.fft_len], grid.fft_len, axis=0)
    return response + taps[grid.fft_len :].sum(axis=0)  # a prefix of W admits a delay of W


class OfdmWaveform(Waveform):
    grid: Ofdm
    has_multipath = True

    def __init__(self, grid: Ofdm) -> None:
        self.grid, self.period_len, self.period_symbols = grid, grid.symbol_len, len(grid.carriers)
        self.max_taps, self.power = grid.cp_len + 1, occupancy(grid)
        self.default_data_len = DEFAULT_OFDM_SYMBOLS * grid.symbol_len

    def modulate(self, symbols: np.ndarray) -> np.ndarray:
        return self.grid.modulate(symbols.reshape(-1, self.period_symbols, symbols.shape[1]))

    def demodulate(self, samples: np.ndarray) -> np.ndarray:
        tones = np.fft.fft(self.by_period(samples), axis=1, norm="ortho")
        return tones[:, self.grid.carriers].reshape(-1, samples.shape[1])

    def sample_variance(self, variance: np.ndarray) -> np.ndarray:
        by_symbol = variance.reshape(-1, self.period_symbols, variance.shape[1]).sum(axis=1)
        return np.repeat(by_symbol / self.grid.fft_len, self.period_len, axis=0)

    def periods_in(self, num_samples: int, what: str) -> int:
        return symbols_in(self.grid, num_samples, what)

    def by_period(self, samples: np.ndarray) -> np.ndarray:
        return without_prefixes(self.grid, samples)

    def symbol_shape(self, num_samples: int, what: str) -> tuple[int, ...]:
        return self.periods_in(num_samples, what), self.period_symbols

    def response(self, csi: np.ndarray) -> np.ndarray:
        """On the data's tones. On empty ones a channel is unknown, and harmless."""
        return frequency_response(self.grid, csi)[list(self.grid.carriers)]

    def check_csi(self, shape: tuple[int, ...], what: str) -> None:
        check_taps(self.grid, shape[0] if len(shape) == 3 else 1)


def waveform_of(ofdm: Any) -> Waveform:
    """For the argument `ofdm` of a public function or block."""
    grid = checked_grid(ofdm)
    return _ofdm_waveform(grid) if grid else SYMBOL_RATE


_ofdm_waveform = functools.lru_cache(maxsize=8)(OfdmWaveform)
