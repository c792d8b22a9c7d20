"""What a user says about a file, where the file is silent, ambiguous or wrong."""

import dataclasses
from collections.abc import Mapping
from typing import Any

from ..formats.pusch import Pusch

_WORDS_FOR_ZERO = ("zero", "zeros", "0", "ztq")  # ztq: zero-threshold quantization


@dataclasses.dataclass(frozen=True)
class FileOverrides:
    """Values given by the user, which override the file's.

    The keys are the fields that `variable_names` lists.
    """

    num_antennas: int = 0  # 0: not stated
    num_users: int = 0
    scalars: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # such as noise_var
    grid: Mapping[str, Any] = dataclasses.field(default_factory=dict)  # arguments of `Ofdm`
    # Each is VARIABLE, FILE or FILE:VARIABLE.
    locations: Mapping[str, str] = dataclasses.field(default_factory=dict)
    axis_orders: Mapping[str, str] = dataclasses.field(default_factory=dict)
    iq_format: str | None = None  # how real samples hold I and Q
    raw_type: str | None = None  # of raw files whose ending names none
    own_preamble: bool = False  # the pilots are those that a `FrameFormat` has by default
    pusch: Pusch | None = None  # if the samples are 5G's slots
    antenna_files: tuple[str, ...] = ()  # if the samples are in a file for each antenna

    @property
    def stated_fields(self) -> set[str]:
        """The fields whose value or location is stated."""
        return {*self.scalars, *self.grid, *self.locations}

    @property
    def format_has_pilots(self) -> bool:
        return self.own_preamble or self.pusch is not None

    @property
    def has_zero_thresholds(self) -> bool:
        return self.locations.get("thresholds", "").lower() in _WORDS_FOR_ZERO

    def without(self, field: str) -> "FileOverrides":
        """As if nothing were said of this array."""
        return dataclasses.replace(
            self,
            locations={key: x for key, x in self.locations.items() if key != field},
            axis_orders={key: x for key, x in self.axis_orders.items() if key != field},
        )
