"""The files that `onebitprq detect` writes."""

import argparse
import contextlib
import os
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..checks import InputError
from ..files.captures.naming import ARRAY_NAMES, GRID_NAMES
from ..files.outputs import row_writer
from ..link.qam import Qam

OUTPUTS = {"bits": np.uint8, "symbols": np.complex64, "llrs": np.float32}


def output_path(flag: str, name: str, given: argparse.Namespace, read: tuple[Path, ...]) -> Path:
    """Refuses a file that the command line names as an input, or one of those `read`."""
    path = Path(name).expanduser()
    words = [
        given.file,
        *map(str, read),
        *(str(getattr(given, part)) for part in ARRAY_NAMES | GRID_NAMES),
    ]
    sources = [
        os.path.expanduser(each) for word in words for each in (word, word.rpartition(":")[0])
    ]
    if path.exists() and any(os.path.isfile(each) and path.samefile(each) for each in sources):
        raise InputError(f"{flag} is {path}, which is an input; choose another name")
    return path


@contextlib.contextmanager
def decision_writer(
    given: argparse.Namespace,
    settings: Mapping[str, Any],
    qam: Qam,
    shape: tuple[int, int],
    read: tuple[Path, ...],
) -> Iterator[Callable[[Any], None]]:
    """For anything with `symbols` and `llrs`. `shape` is the most vectors to come, and K."""
    if not settings["out"]:
        yield lambda decided: None
        return
    path, kind = output_path("--out", settings["out"], given, read), settings["write"]

    def rows(decided: Any) -> Any:
        return qam.bits(decided.symbols) if kind == "bits" else getattr(decided, kind)

    width = shape[1] * (1 if kind == "symbols" else qam.bits_per_symbol)
    with row_writer(path, kind, np.empty((0, width), OUTPUTS[kind]), shape[0]) as write:
        yield lambda decided: write(rows(decided))
