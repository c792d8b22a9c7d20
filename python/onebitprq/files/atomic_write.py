"""Writes results so that a kill never leaves half a file."""

import contextlib
import os
import time
from pathlib import Path
from typing import IO

_PAUSES = (0.01, 0.03, 0.1, 0.3)  # seconds before each new attempt to replace a file


def replace_file(path: Path, text: str) -> None:
    """Writes UTF-8 with the text's own line ends, on every system."""
    draft = None
    try:
        draft, file = create_temp_file(path)
        with file:
            file.write(text.encode(errors="backslashreplace"))  # a file's name may be no Unicode
            file.flush()
            os.fsync(file.fileno())
        rename_with_retries(draft, path)
        draft = None
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        if draft:
            with contextlib.suppress(OSError):
                draft.unlink()


def create_temp_file(path: Path) -> tuple[Path, IO[bytes]]:
    """A hidden file beside `path` that no other writer has, opened for writing."""
    draft, number = path.with_name(f".{path.name}.part"), 1
    while True:
        with contextlib.suppress(FileExistsError):
            return draft, draft.open("xb")
        number += 1
        draft = draft.with_suffix(f".part{number}")


def rename_with_retries(draft: Path, path: Path) -> None:
    """Renames, with retries: Windows refuses while a virus scanner has either file open."""
    for pause in _PAUSES:
        with contextlib.suppress(PermissionError):
            return os.replace(draft, path)
        time.sleep(pause)
    os.replace(draft, path)
