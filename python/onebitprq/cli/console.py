"""Lets a command print to a console or a pipe whose encoding lacks some of its characters."""

import codecs
import io
import sys

_SPELLINGS = {"×": "x", "²": "^2", "−": "-", "τ": "tau", "σ": "sigma"}


def print_in_any_encoding() -> None:
    """A result must not be lost at the last step, for want of a ×."""
    codecs.register_error(__name__, _spelled_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors=__name__)


def _spelled_out(error: UnicodeError) -> tuple[str | bytes, int]:
    assert isinstance(error, UnicodeEncodeError)
    character = error.object[error.start]
    if "\udc80" <= character <= "\udcff":  # a byte of a file's name, which goes out as it came
        return character.encode(errors="surrogateescape"), error.start + 1
    return _SPELLINGS.get(character, ascii(character)[1:-1]), error.start + 1
