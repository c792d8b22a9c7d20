"""What a plot can show on its vertical axis."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ..support import checks
from ..support.checks import InputError
from .labels import Row


class Quantity(NamedTuple):
    key: str  # in a row of results; the ends of an interval add _low and _high to it
    name: str
    has_interval: bool = True
    is_error_rate: bool = True  # it has a logarithmic scale, and its zeros a lane of their own
    needs: str = ""  # the settings without which a point lacks it
    user: int | None = None

    @property
    def label(self) -> str:
        return f"{self.name}, with 95% interval" if self.has_interval else self.name

    def is_in(self, row: Row) -> bool:
        return bool(row["bits"]) and row[self.key] is not None and (self.user or 0) < row["users"]

    def value(self, row: Row) -> float:
        return row[self.key] if self.user is None else row[self.key][self.user]

    def interval(self, row: Row) -> tuple[float, float]:
        return row[f"{self.key}_low"], row[f"{self.key}_high"]

    def is_error_free(self, row: Row) -> bool:
        return self.is_error_rate and not self.value(row)


QUANTITIES = {
    "ber": Quantity("ber", "BER"),
    "ser": Quantity("ser", "SER", has_interval=False),
    "bler": Quantity("bler", "BLER", needs="code_rate"),
    "throughput": Quantity(
        "throughput", "Throughput (bits a sample)", is_error_rate=False, needs="code_rate"
    ),
    "gmi": Quantity("gmi", "GMI (bits a symbol)", is_error_rate=False, needs="gmi"),
    "nmse": Quantity(
        "nmse_db",
        "Channel NMSE (dB)",
        has_interval=False,
        is_error_rate=False,
        needs="pilots, and no sync",
    ),
}


def quantity_of(y: str | None, rows: Sequence[Row]) -> Quantity:
    """By default the BLER if every row has one, or else the BER. `ber:2` is user 2's BER."""
    if y is None:
        return QUANTITIES["ber" if any(row["blocks"] is None for row in rows) else "bler"]
    if isinstance(y, str) and (match := re.fullmatch(r"ber:(\d+)", y.strip().lower())):
        user, users = int(match[1]), max(row["users"] for row in rows)
        if user >= users:
            raise InputError(f"y is {y!r}, and users are numbered from 0 to {users - 1}")
        return Quantity("user_ber", f"BER of user {user}", has_interval=False, user=user)
    name = checks.choice("y", y, [*QUANTITIES, "ber:0"])
    quantity = QUANTITIES.get(name) or quantity_of(name, rows)
    if quantity.needs and not any(map(quantity.is_in, rows)):
        raise InputError(f"y is {name}, and no point has it; run the sweep with {quantity.needs}")
    return quantity
