"""The `onebitprq` extension of SigMF: tags as annotations. See docs/onebitprq.sigmf-ext.md."""

import base64
import math
from collections.abc import Iterable, Iterator, Mapping
from types import ModuleType
from typing import IO, Any

import numpy as np

from ...streams.keys import KEYS, VECTOR_KEYS, Tag, check_no_conflict, checked
from ...support import checks
from ...support.checks import InputError, ItemError

NAME, VERSION = "onebitprq", "1.1.0"
USERS_KEY = f"{NAME}:num_users"
FRAME_LEN_KEY = f"{NAME}:frame_len"
START_KEY = "core:sample_start"
# The key of a tag that is not the link's. Its value is the serialised PMT pair (key . value).
OTHER_TAG = "other_tags"
_UNQUANTIZED = "inf"  # as adc_bits, since JSON has no such number
_BINS = frozenset({"carriers", "pilot_carriers"})  # stored as lists
_COMPLEX = VECTOR_KEYS - _BINS

# The sink writes one annotation a line, between these, so that it can append to the metadata.
OPENING, CLOSING = b', "annotations": [\n', b"]}\n"
_LONGEST_HEADER = 2**20


def has_sink_layout(metadata: IO[bytes]) -> bool:
    """Whether the metadata is laid out as the sink leaves it."""
    return metadata.readline(_LONGEST_HEADER).replace(b"\r", b"").endswith(OPENING)


def sigmf_library() -> ModuleType:
    return checks.optional_module("sigmf", "sigmf", "a SigMF recording")


def annotations_of(found: Iterable[Tag], first_item: int) -> list[dict[str, Any]]:
    """One for each tagged row, in order."""
    by_row: dict[int, dict[str, Any]] = {}
    seen: dict[tuple[int, str], Any] = {}
    for row, key, value in found:
        if key == "rewound":  # it marks a restart of the live flowgraph, which a replay lacks
            continue
        annotation = by_row.setdefault(row, {START_KEY: first_item + row})
        if key == OTHER_TAG:
            annotation.setdefault(f"{NAME}:{key}", []).append(_text(value))
        else:
            try:
                check_no_conflict(key, seen.setdefault((row, key), value), value)
            except InputError as error:
                raise ItemError(row, str(error)) from None
            stored = value.tolist() if key in _BINS else value
            if key in _COMPLEX:
                stored = _text(value.astype("<c8").tobytes())
            annotation[f"{NAME}:{key}"] = _UNQUANTIZED if stored == math.inf else stored
    return [by_row[row] for row in sorted(by_row)]


def tags_of(annotation: Mapping[str, Any], row: int) -> Iterator[Tag]:
    for name, value in annotation.items():
        namespace, _, key = name.partition(":")
        if namespace == NAME and key == OTHER_TAG:
            yield from ((row, key, _bytes(each)) for each in value)
        elif namespace == NAME and key in KEYS:
            plain = np.frombuffer(_bytes(value), "<c8") if key in _COMPLEX else value
            yield row, key, checked(key, math.inf if value == _UNQUANTIZED else plain)


def _text(data: bytes) -> str:
    return base64.b64encode(data).decode()


def _bytes(text: str) -> bytes:
    return base64.b64decode(text, validate=True)
