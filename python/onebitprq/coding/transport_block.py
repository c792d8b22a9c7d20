"""A transport block: from payload bits to QAM symbols, and from their LLRs back."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..compiled.loading import BACKENDS, twin_of
from ..link.qam import qam_of
from ..support import checks, limits
from ..support.checks import InputError
from . import decoder
from .crc import CRC24B
from .rate_matching import rate_matching
from .scrambling import gold_sequence
from .sizes import Segmentation, payload_size, segmentation

# TS 38.214's lowest rate, and the highest that it asks a receiver to decode.
LOWEST_RATE, HIGHEST_RATE = 30 / 1024, 0.95
_SURELY_DECODABLE = 0.6  # the rate below which enough parity is sent to recover the punctured bits
_CERTAIN = 1e3  # an LLR; larger ones would swamp the decoder's messages in float32
_LEAST_PAYLOAD = 24


@dataclass(frozen=True, eq=False)
class Decoding:
    """What `TransportBlock.decode` found, for each block.

    Attributes:
        bits: (..., A) payload bits, as uint8. They are only guesses unless `crc_ok`.
        crc_ok: (...) flags, True where every CRC has passed.
        extrinsic: What the code adds to each LLR, in the LLRs' shape. Give it to `llrs` as `prior`.
    """

    bits: np.ndarray
    crc_ok: np.ndarray
    extrinsic: np.ndarray


class TransportBlock:
    """5G's uplink channel code, for one user's block of QAM symbols.

    It is TS 38.212's chain for one layer and redundancy version 0 (CRC, segmentation, LDPC, rate
    matching and interleaving), and then TS 38.211's scrambler and mapper. The arguments become
    attributes.

    Args:
        num_symbols: How many symbols carry the block.
        order: M, the size of the square QAM: 4 (QPSK), 16, 64, 256, 1024 or 4096.
        code_rate: The target rate, from 0.03 to 0.95. It sets the size and the base graph.
        payload_bits: A. None is TS 38.214's size for these symbols at this rate.
        rnti: The user's identity, from 0 to 65,535, which seeds the scrambler.
        scrambling_id: The cell's, from 0 to 1,023.
        backend: "numba" for the compiled decoder, "numpy" for the readable and slower one, or
            "auto" for the first if it can be loaded.

    Example:
        >>> import numpy as np
        >>> import onebitprq as ob
        >>> code = ob.TransportBlock(num_symbols=100, order=4, code_rate=0.5)
        >>> bits = np.arange(code.payload_bits) % 2
        >>> llrs = 8.0 * ob.symbols_to_bits(code.encode(bits)[:, None], 4) - 4
        >>> llrs[::20] *= -0.5  # one in twenty is wrong
        >>> got = code.decode(llrs)
        >>> code.payload_bits, bool(got.crc_ok), np.array_equal(got.bits, bits)
        (96, True, True)
    """

    def __init__(
        self,
        num_symbols: int,
        order: int = 16,
        code_rate: float = 0.5,
        payload_bits: int | None = None,
        rnti: int = 1,
        scrambling_id: int = 0,
        *,
        backend: str = "auto",
    ) -> None:
        self._qam, self.code_rate = qam_of(order), checked_rate(code_rate)
        self.order, width = self._qam.order, self._qam.bits_per_symbol
        most = limits.MAX_CODED_BITS // width
        self.num_symbols = checks.integer("num_symbols", num_symbols, 1, most)
        self.rnti = checks.integer("rnti", rnti, 0, 2**16 - 1)
        self.scrambling_id = checks.integer("scrambling_id", scrambling_id, 0, 2**10 - 1)
        self.backend = checks.choice("backend", backend, BACKENDS)
        if payload_bits is None:
            self.payload_bits = payload_size(self.num_symbols * width, self.code_rate)
        else:
            self.payload_bits = checks.integer("payload_bits", payload_bits, 1)
        if not (sizes := self._sizes_of(self.payload_bits, self.code_rate)):
            raise self._refusal(by_size=payload_bits is not None)

        self._sizes, (self._code, places) = sizes, rate_matching(sizes, self.num_symbols, width)
        scrambler = gold_sequence(self.rnti << 15 | self.scrambling_id, places.size)
        # The standard's labels are ours inverted, and alternate between I and Q.
        ours = np.arange(width).reshape(-1, 2).T.ravel()
        self._places = places[:, ours].ravel()
        self._flips = 1 ^ scrambler.reshape(-1, width)[:, ours].ravel()
        self._signs = 2 * self._flips.astype(np.float32) - 1  # from our LLRs to the decoder's

    def __repr__(self) -> str:
        return (
            f"<TransportBlock: {self.payload_bits:,} bits in {self.num_symbols:,} symbols of "
            f"{self.order}-QAM>"
        )

    def encode(self, bits: ArrayLike) -> np.ndarray:
        """Codes payloads, and maps them to symbols.

        Args:
            bits: (..., A) zeros and ones.

        Returns:
            (..., num_symbols) complex points of `qam_points(order)`.
        """
        payloads, sizes = checks.bits("bits", bits), self._sizes
        if payloads.shape[-1:] != (self.payload_bits,):
            raise InputError(
                f"bits has shape {payloads.shape}; give {self.payload_bits:,} on the last axis"
            )
        shape, width = (*payloads.shape[:-1], self.num_symbols), self._qam.bits_per_symbol
        if not payloads.size:
            return np.zeros(shape, complex)
        messages = sizes.crc.attached(payloads)
        if sizes.blocks > 1:
            messages = CRC24B.attached(messages.reshape(-1, messages.shape[-1] // sizes.blocks))
        words = self._code.encode(messages.reshape(-1, sizes.block_bits))
        sent = words.reshape(-1, sizes.blocks * self._code.length).take(self._places, axis=1)
        return self._qam.points_of((sent ^ self._flips).reshape(*shape, width))

    def decode(self, llrs: ArrayLike) -> Decoding:
        """Decodes by belief propagation, and checks the CRCs.

        Args:
            llrs: (..., num_symbols, log2 M) values of ln(P(1)/P(0)), as `llrs` gives each user's.

        Returns:
            A `Decoding`, with the `bits`, whether `crc_ok`, and the `extrinsic` LLRs.
        """
        given, sizes, code = self._checked(llrs), self._sizes, self._code
        shape, total = given.shape[:-2], sizes.blocks * code.length
        given = given.reshape(-1, len(self._places))
        words = np.empty((len(given), total), np.float32)
        for word, each in zip(words, given * self._signs, strict=True):
            word[:] = np.bincount(self._places, each, total)  # a bit may be sent several times
        by_block = words.reshape(-1, code.length)
        by_block[:, sizes.block_bits : code.message_columns * code.lifting] = _CERTAIN  # fillers
        decode = twin_of(decoder.decode, "coding", "decoder", self.backend)
        decode(code, by_block, decoder.MOST_ITERATIONS)

        posterior = words.reshape(len(words), sizes.blocks, code.length)[..., : sizes.block_bits]
        # Undecided bits would be taken for zeros, which pass any CRC.
        messages, crc_ok = (posterior < 0).view(np.uint8), posterior.all(axis=(1, 2))
        if sizes.blocks > 1:
            crc_ok &= CRC24B.passes(messages).all(axis=1)
            messages = messages[..., : -CRC24B.length]
        messages = messages.reshape(len(words), self.payload_bits + sizes.crc.length)
        extrinsic = words.take(self._places, axis=1) * self._signs - given
        return Decoding(
            messages[:, : self.payload_bits].reshape(*shape, self.payload_bits),
            (crc_ok & sizes.crc.passes(messages)).reshape(shape),
            extrinsic.reshape(*shape, self.num_symbols, self._qam.bits_per_symbol),
        )

    def _checked(self, llrs: ArrayLike) -> np.ndarray:
        values, wanted = checks.numeric("llrs", llrs), (self.num_symbols, self._qam.bits_per_symbol)
        if values.shape[-2:] != wanted or values.dtype.kind == "c":
            raise InputError(
                f"llrs has shape {values.shape} and type {values.dtype}; give real values of shape "
                f"(..., {wanted[0]}, {wanted[1]}), for one user at a time"
            )
        values = np.clip(values, -_CERTAIN, _CERTAIN).astype(np.float32)
        checks.finite("llrs", values)
        return values

    def _sizes_of(self, payload_bits: int, code_rate: float) -> Segmentation | None:
        """None if the symbols cannot carry such a payload."""
        sizes, width = segmentation(payload_bits, code_rate), self._qam.bits_per_symbol
        if not sizes or payload_bits < _LEAST_PAYLOAD:
            return None
        rate = sizes.blocks * sizes.block_bits / (self.num_symbols * width)
        if rate < _SURELY_DECODABLE:
            return sizes
        if rate > HIGHEST_RATE:
            return None
        code, places = rate_matching(sizes, self.num_symbols, width)
        word = np.zeros((1, code.length), np.float32)  # the shortest block, without noise
        word[0, places[places < code.length]] = _CERTAIN
        word[0, sizes.block_bits : code.message_columns * code.lifting] = _CERTAIN
        decoder.decode(code, word, decoder.MOST_ITERATIONS)
        return sizes if word[0, : sizes.block_bits].all() else None

    def _refusal(self, by_size: bool) -> InputError:
        coded_bits = self.num_symbols * self._qam.bits_per_symbol
        where = f"{self.num_symbols:,} symbols of {self.order}-QAM"
        if by_size:
            wanted = min(self.payload_bits, int(coded_bits * HIGHEST_RATE))
            sizes = (wanted + x * way for x in range(wanted + _LEAST_PAYLOAD) for way in (-1, 1))
            size = next((x for x in sizes if x > 0 and self._sizes_of(x, self.code_rate)), None)
            cure = f"the nearest is {size}" if size else "use more symbols"
            return InputError(
                f"payload_bits is {self.payload_bits}, which 5G cannot send in {where}; {cure}"
            )
        rates = itertools.takewhile(
            lambda x: x >= LOWEST_RATE, (round(self.code_rate - x / 200, 3) for x in range(1, 200))
        )
        rate = next((x for x in rates if self._sizes_of(payload_size(coded_bits, x), x)), None)
        cure = f"the nearest is {rate:g}" if rate else "use more symbols"
        return InputError(
            f"code_rate is {self.code_rate:g}, at which 5G cannot send a block and its CRC in "
            f"{where}; {cure}"
        )


def checked_rate(code_rate: object) -> float:
    rate = checks.number("code_rate", code_rate)
    if not LOWEST_RATE <= rate <= HIGHEST_RATE:
        nearest = min(max(rate, 0.03), HIGHEST_RATE)
        raise InputError(
            f"code_rate is {rate:g}, and 5G's rates run from 0.03 to 0.95; the nearest is {nearest}"
        )
    return rate
