"""Writes results so that a kill never leaves half a file."""

import json
import math
import os
from collections.abc import Mapping
from pathlib import Path
from typing import Any


def json_text(report: Any) -> str:
    """Strict JSON: NaN becomes null."""
    return json.dumps(_without_nan(report))


def _without_nan(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _without_nan(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_without_nan(each) for each in value]
    return None if isinstance(value, float) and math.isnan(value) else value


def replace_file(path: Path, text: str) -> None:
    draft = path.with_name(f".{path.name}.part")
    try:
        with draft.open("w", encoding="utf-8") as file:
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    draft.replace(path)
