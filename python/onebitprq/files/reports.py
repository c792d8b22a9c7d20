"""Writes results so that a kill never leaves half a file."""

import contextlib
import json
import math
import os
import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

_PAUSES = (0.01, 0.03, 0.1, 0.3)  # seconds before each new attempt to replace a file


def json_text(report: Any) -> str:
    """Strict JSON: NaN becomes null, and infinity the text "inf"."""
    return json.dumps(_without_nan(report))


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(each) for each in value]
    if isinstance(value, float) and math.isinf(value):
        return str(value)
    return None if isinstance(value, float) and math.isnan(value) else value


def replace_file(path: Path, text: str) -> None:
    """Writes UTF-8 with the text's own line ends, on every system."""
    draft = draft_of(path)
    try:
        with draft.open("wb") as file:
            file.write(text.encode(errors="backslashreplace"))  # a file's name may be no Unicode
            file.flush()
            os.fsync(file.fileno())
        put_in_place(draft, path)
    except OSError as error:
        with contextlib.suppress(OSError):
            draft.unlink()
        raise OSError(error.errno, error.strerror, str(path)) from error


def draft_of(path: Path) -> Path:
    """The hidden file beside it that is written first, and then renamed."""
    return path.with_name(f".{path.name}.part")


def put_in_place(draft: Path, path: Path) -> None:
    """Renames, with retries: Windows refuses while a virus scanner has either file open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    os.replace(draft, path)
