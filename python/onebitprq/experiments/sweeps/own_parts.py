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


class PartRegistry:
    """The parts of one sweep. The second detector that is called `mine` becomes `mine #2`."""

    def __init__(self) -> None:
        self._parts: dict[tuple[str, str, str], OwnPart] = {}

    def register(self, value: Any) -> Any:
        """A setting's value or tuple of values, with each user's part renamed and digested."""
        if isinstance(value, tuple):
            return tuple(map(self.register, value))
        if not isinstance(value, OwnPart):
            return value
        digest = code_digest(value.function)
        if (key := (value.role, str(value), digest)) not in self._parts:
            taken = [each for each in self._parts.values() if each.role == value.role]
            names = (f"{value} #{n}" if n > 1 else str(value) for n in itertools.count(1))
            name = next(x for x in names if x not in taken)
            self._parts[key] = value.renamed(name, _SendableFunction(value.function), digest)
        return self._parts[key]


def digests_in(settings: Mapping[str, Any]) -> dict[str, Any]:
    """Of the user's parts among a point's settings."""
    parts = {key: settings.get(name) for name, key in DIGEST_KEYS.items()}
    return {key: part.digest for key, part in parts.items() if isinstance(part, OwnPart)}


class _SendableFunction:
    """It is pickled once. A worker unpickles it in the call, where faults count as its own."""

    def __init__(self, function: Function) -> None:
        self.__wrapped__ = function

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        return self.__wrapped__(*arguments, **keywords)

    def __reduce__(self) -> tuple[Any, ...]:
        return _ReceivedFunction, (self._contents,)

    @functools.cached_property
    def _contents(self) -> bytes | str:
        """The pickle, or the message of why there is none."""
        try:
            from . import wire

            return wire.packed_with_users_modules(self.__wrapped__)
        except Exception as error:
            return f"it cannot be sent to workers ({error}); use jobs=1, or leave that out of it"


class _ReceivedFunction:
    def __init__(self, contents: bytes | str) -> None:
        self._contents = contents

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        if isinstance(self._contents, str):
            raise InputError(self._contents)
        self.__wrapped__ = _unpacked(self._contents)
        return self.__wrapped__(*arguments, **keywords)


@functools.lru_cache(maxsize=32)
def _unpacked(contents: bytes) -> Function:
    """Once in each worker, so that what the function compiles or caches lasts."""
    from . import wire

    return wire.unpacked(contents)
