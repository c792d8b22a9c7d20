"""A sweep's folder: results that are always whole, and that a later run goes on from."""

import contextlib
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import IO

from ...diagnostics import StoredResults, warn
from ...files.atomic_write import replace_file
from ...files.strict_json import json_text
from ...support.checks import InputError
from . import growth
from .results import JSON_NAME, SweepResults, load_results
from .rows import rows_of
from .tally import PointTally

CSV_NAME, PLOT_NAME = "results.csv", "ber.png"


@contextlib.contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keeps a second sweep out. The lock ends with the process, however that ends."""
    folder.mkdir(parents=True, exist_ok=True)
    with (folder / ".lock").open("ab") as lock:
        try:
            _lock(lock)
        except (BlockingIOError, PermissionError):
            raise InputError(f"a sweep is running in {folder}; wait, or use another out") from None
        except (ImportError, OSError):
            pass  # some network file systems have no locks
        else:
            _remove_drafts(folder)
        yield


def _remove_drafts(folder: Path) -> None:
    """Those that a killed sweep left. Without the lock, they might be a running one's."""
    for name in (JSON_NAME, CSV_NAME):
        for draft in folder.glob(f".{name}.part*"):
            with contextlib.suppress(OSError):
                draft.unlink()


def _lock(file: IO[bytes]) -> None:
    try:
        import fcntl
    except ImportError:  # Windows
        import msvcrt

        msvcrt.locking(file.fileno(), msvcrt.LK_NBLCK, 1)  # type: ignore[attr-defined]
    else:
        fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)


def save(folder: Path, results: SweepResults) -> None:
    replace_file(folder / JSON_NAME, json_text(results.as_dict()) + "\n")
    try:
        replace_file(folder / CSV_NAME, results.as_csv())
    except PermissionError:  # on Windows, a spreadsheet that shows the file holds it
        warn(
            StoredResults(
                f"{folder / CSV_NAME} is out of date, as it cannot be replaced; close any program "
                f"that has it open, and run the sweep again. {JSON_NAME} has every count",
                reason="csv locked",
            )
        )


def resume(folder: Path, tallies: Sequence[PointTally]) -> SweepResults | None:
    """Fills the tallies from the results in the folder, if there are any, and returns those."""
    if not (folder / JSON_NAME).exists():
        if (folder / CSV_NAME).exists():
            raise InputError(f"{folder} holds a {CSV_NAME} without its sweep; use another out")
        return None
    earlier = load_results(folder)
    try:
        growth.check_same_study(earlier.points, [row for x in tallies for row in rows_of(x)])
    except InputError as error:
        raise InputError(
            f"{folder} holds a sweep with other settings ({error}), and results are never mixed; "
            "use another out, or delete that folder"
        ) from None
    stored = [*earlier.points, *earlier.set_aside]
    other = growth.other_receiver(earlier.points)
    for tally in tallies:
        tally.clear(other)
    too_far = growth.restore(tallies, stored)
    if other and (synced := [tally for tally in tallies if tally.receiver_revision]):
        outcome = "they are given as stored, and counted again if the sweep grows"
        if any(tally.running() for tally in synced):
            outcome = "they are set aside, and this sweep counts its points again"
            for tally in tallies:
                tally.clear()
            too_far = growth.restore(tallies, stored)
        text = f"the sync counts in {folder} are those of another version's receiver; {outcome}"
        warn(StoredResults(text, reason="other receiver"))
    if too_far:
        warn(
            StoredResults(
                f"{folder} holds more frames of some points than this sweep may need, so it counts "
                "those again; the folder keeps the longer counts",
                reason="longer counts",
            )
        )
    return earlier
