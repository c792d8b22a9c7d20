"""The errors and the throughput of frames in which each user sends one coded block."""

from __future__ import annotations

import dataclasses
import math
from dataclasses import dataclass
from typing import Any

from ..support.wording import counted
from .display import interval_text
from .errors import ErrorCount
from .interval import FrameSums, ber_interval, bler_interval

BLOCK_FIGURES = (
    *("block_errors", "blocks", "bler", "bler_low", "bler_high"),
    *("throughput", "throughput_low", "throughput_high", "payload_bits"),
)


@dataclass(frozen=True, repr=False, kw_only=True)
class CodedCount(ErrorCount):
    """Its bits are the payloads', and its symbols are the decoder's decisions on those sent."""

    block_sums: FrameSums  # e is a frame's lost blocks, and b its users
    payload_bits: int  # of a block
    block_symbols: int
    frame_len: int  # with the pilots and prefixes

    @property
    def symbols(self) -> int:
        return self.block_sums.b * self.block_symbols

    @property
    def user_ber(self) -> tuple[float, ...]:
        bits = self.frames * self.payload_bits or math.nan
        return tuple(errors / bits for errors in self.user_bit_errors)

    @property
    def interval(self) -> tuple[float, float]:
        return ber_interval(self.sums, 2)  # a frame that fails may have every second bit wrong

    def merged(self, other: ErrorCount) -> CodedCount:
        assert isinstance(other, CodedCount)
        both = vars(super().merged(other))
        return dataclasses.replace(
            self, **both, block_sums=self.block_sums.merged(other.block_sums)
        )

    def block_figures(self) -> dict[str, Any]:
        """The `BLOCK_FIGURES`. Throughput is the good blocks' bits a sample, over all users."""
        errors, blocks = self.block_sums.e, self.block_sums.b
        bler, (low, high) = errors / (blocks or math.nan), bler_interval(self.block_sums)
        peak = len(self.user_bit_errors) * self.payload_bits / self.frame_len
        throughputs = (peak * (1 - each) for each in (bler, high, low))
        figures = errors, blocks, bler, low, high, *throughputs, self.payload_bits
        return dict(zip(BLOCK_FIGURES, figures, strict=True))


def block_summary(figures: dict[str, Any]) -> str:
    interval = interval_text(figures["bler_low"], figures["bler_high"])
    return (
        "BLER {bler:.3e} (95% interval {interval}): {block_errors:,} of {sent} lost, "
        "throughput {throughput:.3f} bits a sample"
    ).format_map(figures | {"interval": interval, "sent": counted(figures["blocks"], "block")})
