"""A sweep's folder: results that are always whole, and that a later run goes on from."""

import contextlib
import json
import warnings
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import IO, Any

from ...checks import InputError
from ...files.reports import json_text, replace_file
from .results import JSON_NAME, SweepResults, load_results, rows_of
from .tally import PointTally, Tally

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
        yield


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
        warnings.warn(
            f"{folder / CSV_NAME} is out of date, as it cannot be replaced; close any program "
            f"that has it open, and run the sweep again. {JSON_NAME} has every count",
            stacklevel=1,
        )


def identities(tallies: Sequence[PointTally]) -> list[dict[str, Any]]:
    """For each row, the settings that decide its counts."""
    return [_identity(row, tally) for tally in tallies for row in rows_of(tally)]


def _identity(row: Mapping[str, Any], tally: PointTally) -> dict[str, Any]:
    # The channels' digest stands for their file and their power control.
    names = {*tally.point.settings, "detector", "max_frames"} - {
        "frames",
        "channel",
        "power_control",
    }
    identity = {name: row[name] for name in sorted(names)}
    identity["options"] = {k: v for k, v in row["options"].items() if k != "num_threads"}
    return json.loads(json_text(identity))


def resume(folder: Path, tallies: Sequence[PointTally]) -> SweepResults | None:
    """Fills the tallies from the results in the folder, if there are any, and returns those."""
    if not (folder / JSON_NAME).exists():
        if (folder / CSV_NAME).exists():
            raise InputError(f"{folder} holds a {CSV_NAME} without its sweep; use another out")
        return None
    earlier = load_results(folder)
    try:
        _restore(tallies, earlier.points)
    except InputError as error:
        raise InputError(
            f"{folder} holds a sweep with other settings ({error}), and results are never mixed; "
            "use another out, or delete that folder"
        ) from None
    except (KeyError, TypeError, AttributeError) as error:
        raise InputError(f"{folder / JSON_NAME} is damaged ({error!r}); use another out") from None
    return earlier


def _restore(tallies: Sequence[PointTally], rows: Sequence[Mapping[str, Any]]) -> None:
    places = [(tally, name) for tally in tallies for name in tally.tallies]
    for (tally, name), wanted, row in zip(places, identities(tallies), rows, strict=False):
        for key, found in _identity(row, tally).items():
            if found != wanted[key]:
                raise InputError(f"{key} is {found} there and {wanted[key]} here")
        tally.tallies[name] = Tally.restored(tally.point, row)
    if len(rows) != len(places):
        raise InputError(f"{len(rows)} results there and {len(places)} here")
