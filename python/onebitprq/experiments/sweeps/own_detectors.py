"""Users' functions in a sweep: each gets a name of its own, a digest, and a way to the workers."""

import functools
import itertools
from typing import Any

from ...detectors.own import DetectorFunction, OwnDetector, call
from ...formats.ofdm import Ofdm
from ...support.checks import InputError
from .code_digest import code_digest


class Roster:
    """The functions of one sweep. The second that is called `mine` becomes `mine #2`."""

    def __init__(self) -> None:
        self._entered: dict[tuple[str, str], OwnDetector] = {}

    def entered(self, detector: str) -> str:
        if not isinstance(detector, OwnDetector):
            return detector
        key = str(detector), code_digest(detector.function)
        if key not in self._entered:
            names = (f"{detector} #{n}" if n > 1 else detector for n in itertools.count(1))
            name = next(x for x in names if x not in self._entered.values())
            self._entered[key] = OwnDetector.of(name, _Parcel(detector.function), key[1])
        return self._entered[key]


def detector_keys(detector: str) -> dict[str, Any]:
    """What a row of results says of its detector."""
    digest = {"detector_digest": detector.digest} if isinstance(detector, OwnDetector) else {}
    return {"detector": str(detector)} | digest


class _Parcel:
    """A function that is packed once, and opened inside the call, where faults count as its own."""

    def __init__(self, function: DetectorFunction) -> None:
        self.__wrapped__ = function

    def __call__(self, *arguments: Any, ofdm: Ofdm | None = None) -> Any:
        return call(self.__wrapped__, *arguments, ofdm=ofdm)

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

    def __call__(self, *arguments: Any, ofdm: Ofdm | None = None) -> Any:
        if isinstance(self._contents, str):
            raise InputError(self._contents)
        self.__wrapped__ = _opened(self._contents)
        return call(self.__wrapped__, *arguments, ofdm=ofdm)


@functools.lru_cache(maxsize=32)
def _opened(contents: bytes) -> DetectorFunction:
    """Once in each worker, so that what the function compiles or caches lasts."""
    from . import wire

    return wire.unpacked(contents)
