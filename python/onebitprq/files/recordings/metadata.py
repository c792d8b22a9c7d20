"""A recording's metadata. Its annotations may outgrow memory, so they are parsed one at a time."""

import io
import json
import re
import warnings
from collections.abc import Iterator
from typing import IO, Any

from ...support.checks import InputError
from . import extension
from .recording_files import StoredFile

# Only these are validated, since a fault in any other field changes no result.
_USED_FIELDS = frozenset(
    f"core:{name}"
    for names in (
        "datatype version num_channels extensions offset sha512",
        "dataset metadata_only header_bytes trailing_bytes sample_start global_index",
    )
    for name in names.split()
)
_BLOCK = 2**16
_NOT_SPACE = re.compile(r"\S")


class Metadata:
    def __init__(self, file: StoredFile) -> None:
        self.path, self._file = file.path, file
        with file.open() as opened:
            self.is_from_sink = extension.has_sink_layout(opened)
            opened.seek(max(0, file.size - 2 * len(extension.CLOSING)))
            last_line = opened.read().rstrip().rpartition(b"\n")[2]
        self.cut_short = self.is_from_sink and last_line != extension.CLOSING.rstrip()
        sections: dict[str, Any] = {}
        for name, value in self._entries():
            sections[name] = value
            if {"global", "captures"} <= sections.keys():
                break
        self.fields: dict[str, Any] = sections["global"]
        self.captures: list[dict[str, Any]] = sections.get("captures", [])
        self._validate()

    def annotations(self) -> Iterator[dict[str, Any]]:
        """Those that carry tags, in order."""
        last = 0
        for name, value in self._entries():
            if name == "annotations" and any(key.startswith(f"{extension.NAME}:") for key in value):
                if value[extension.START_KEY] < last:
                    raise ValueError("its annotations are out of order")
                last = value[extension.START_KEY]
                yield value

    def _entries(self) -> Iterator[tuple[str, Any]]:
        with self._file.open() as opened:
            encoding = json.detect_encoding(opened.read(4))
            opened.seek(0)
            # Only free text, such as an author's name, can be in a legacy encoding.
            with io.TextIOWrapper(opened, encoding, errors="replace") as text:
                try:
                    yield from _JsonStream(text).entries()
                except ValueError:
                    if not self.cut_short:
                        raise

    def _validate(self) -> None:
        fields, *captures = (
            {key: value for key, value in each.items() if key in _USED_FIELDS}
            for each in (self.fields, *self.captures)
        )
        header = {"global": fields, "captures": captures, "annotations": []}
        library = extension.sigmf_library()
        from jsonschema import ValidationError  # it comes with that library

        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of undeclared extensions
            try:
                library.SigMFFile(metadata=header).validate()
            except ValidationError as error:
                place = "/".join(map(str, error.absolute_path)) or "its metadata"
                raise InputError(
                    f"{self.path} breaks SigMF's rules in {place} ({error.message[:200]}); "
                    "correct that"
                ) from None
        for declared in self.fields.get("core:extensions", ()):
            name, version = declared["name"], declared["version"]
            if name == extension.NAME and version.split(".")[0] != extension.VERSION.split(".")[0]:
                raise InputError(
                    f"{self.path} has format version {version}, and this release reads "
                    f"{extension.VERSION}; upgrade gr-onebitprq"
                )
            if name != extension.NAME and not declared["optional"]:
                raise InputError(
                    f"{self.path} requires the SigMF extension {name!r}, which is unknown here; "
                    'if the samples mean the same without it, set its "optional" to true'
                )


class _JsonStream:
    """Walks the outermost object, and leaves the values in it to `json`."""

    def __init__(self, text: IO[str]) -> None:
        self._text, self._buffer, self._at = text, "", 0
        self._decode = json.JSONDecoder().raw_decode

    def entries(self) -> Iterator[tuple[str, Any]]:
        """Each section's name and value, but each annotation by itself."""
        for _ in self._elements("{", "}"):
            name = self._value()
            self._take(":")
            if name == "annotations":
                yield from ((name, self._value()) for _ in self._elements("[", "]"))
            else:
                yield name, self._value()

    def _elements(self, opening: str, closing: str) -> Iterator[None]:
        self._take(opening)
        if self._next_character() == closing:
            self._take(closing)
            return
        yield
        while self._take("," + closing) == ",":
            yield

    def _take(self, allowed: str) -> str:
        if (found := self._next_character()) not in allowed:
            raise ValueError(f"{found!r} stands where JSON needs {' or '.join(allowed)}")
        self._at += 1
        return found

    def _next_character(self) -> str:
        while not (found := _NOT_SPACE.search(self._buffer, self._at)):
            if not self._read_more():
                raise ValueError("its JSON ends early")
        self._at = found.start()
        return found.group()

    def _value(self) -> Any:
        self._next_character()
        while True:
            try:
                value, self._at = self._decode(self._buffer, self._at)
            except json.JSONDecodeError as error:
                if not self._read_more():
                    near = " ".join(error.doc[max(0, error.pos - 30) : error.pos + 10].split())
                    raise ValueError(f"bad JSON near {near!r}: {error.msg}") from None
            else:
                return value

    def _read_more(self) -> bool:
        rest = self._buffer[self._at :]
        more = self._text.read(max(_BLOCK, len(rest)))
        self._buffer, self._at = rest + more, 0
        return bool(more)
