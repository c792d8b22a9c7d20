"""What a user says about a file, where the file is silent, ambiguous or wrong."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

_WORDS_FOR_ZERO = ("zero", "zeros", "0", "ztq")


@dataclass(frozen=True)
class Description:
    """It wins over the file. Its keys are the *parts* that `captures.variable_names` lists."""

    num_antennas: int = 0  # 0: not stated
    num_users: int = 0
    numbers: Mapping[str, Any] = field(default_factory=dict)  # such as noise_var and frame_len
    grid: Mapping[str, Any] = field(default_factory=dict)  # arguments of `Ofdm`
    locations: Mapping[str, str] = field(default_factory=dict)  # VARIABLE, FILE or FILE:VARIABLE
    axis_orders: Mapping[str, str] = field(default_factory=dict)
    iq_format: str | None = None  # how real samples hold I and Q

    @property
    def parts(self) -> set[str]:
        """Those whose value or location is stated."""
        return {*self.numbers, *self.grid, *self.locations}

    @property
    def has_zero_thresholds(self) -> bool:
        return self.locations.get("thresholds", "").lower() in _WORDS_FOR_ZERO

    def without(self, part: str) -> "Description":
        """As if nothing were said of this array."""
        return replace(
            self,
            locations={key: x for key, x in self.locations.items() if key != part},
            axis_orders={key: x for key, x in self.axis_orders.items() if key != part},
        )
