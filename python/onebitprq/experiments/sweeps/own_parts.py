"""Users' functions in a sweep: each gets a name of its own, a digest, and a way to the workers."""

import functools
import itertools
from collections.abc import Mapping
from typing import Any

from ...support.checks import InputError
from ...support.own_part import Function, OwnPart
from .code_digest import code_digest

# The keys of a row that may name a user's part, and those of their digests.
DIGEST_KEYS = {
    "detector": "detector_digest",
    "quantizer": "quantizer_digest",
    "channel": "channel_digest",
    "estimator": "estimator_digest",
    "own_pilots": "pilots_digest",
}


class Roster:
    """The parts of one sweep. The second detector that is called `mine` becomes `mine #2`."""

    def __init__(self) -> None:
        self._entered: dict[tuple[str, str, str], OwnPart] = {}

    def entered(self, value: Any) -> Any:
        """Of a setting, or of a tuple of its values. All but a user's parts stay as they are."""
        if isinstance(value, tuple):
            return tuple(map(self.entered, value))
        if not isinstance(value, OwnPart):
            return value
        key = value.role, str(value), code_digest(value.function)
        if key not in self._entered:
            taken = [each for each in self._entered.values() if each.role == value.role]
            names = (f"{value} #{n}" if n > 1 else str(value) for n in itertools.count(1))
            name = next(x for x in names if x not in taken)
            self._entered[key] = value.renamed(name, _Parcel(value.function), key[2])
        return self._entered[key]


def digests_in(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Of the user's parts among a point's settings."""
    parts = {key: settings.get(name) for name, key in DIGEST_KEYS.items()}
    return {key: part.digest for key, part in parts.items() if isinstance(part, OwnPart)}


class _Parcel:
    """A function that is packed once, and opened inside the call, where faults count as its own."""

    def __init__(self, function: Function) -> None:
        self.__wrapped__ = function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _Delivered, (self._contents,)

    @functools.cached_property
    def _contents(self) -> bytes | str:
        try:
            from . import wire

            return wire.packed_with_users_modules(self.__wrapped__)
        except Exception as error:
            return f"it cannot be sent to workers ({error}); use jobs=1, or leave that out of it"


class _Delivered:
    def __init__(self, contents: bytes | str) -> None:
        self._contents = contents

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self._contents, str):
            raise InputError(self._contents)
        self.__wrapped__ = _opened(self._contents)
        return self.__wrapped__(*arguments, **keywords)


@functools.lru_cache(maxsize=32)
def _opened(contents: bytes) -> Function:
    """Once in each worker, so that what the function compiles or caches lasts."""
    from . import wire

    return wire.unpacked(contents)
