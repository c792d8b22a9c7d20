"""A setting is declared once. Flags, sweeps and blocks take its default, check and help."""

import dataclasses
from typing import Any, NamedTuple

from .parsing import Parser


class Setting(NamedTuple):
    parse: Parser  # takes text or a Python value, and refuses one that is out of range
    default: Any
    help: str  # with the unit
    aliases: tuple[str, ...] = ()
    swept: bool = False  # whether a sweep takes several values
    key: str | None = None  # its flag and scenario key, if that is not its name in Python


def declared(default: Any, parse: Parser, help: str, **more: Any) -> Any:
    """A field of a dataclass of settings."""
    setting = Setting(parse, default, help, **more)
    return dataclasses.field(default=default, metadata={"setting": setting})


def settings_of(kind: Any) -> dict[str, Setting]:
    """By their names in Python."""
    return {each.name: each.metadata["setting"] for each in dataclasses.fields(kind)}
