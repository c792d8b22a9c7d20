"""Lets a sweep use the counts that its folder holds, and end as a fresh sweep would.

A stored row counts a point's first frames, and can be continued but not shortened. So it is used
only if a fresh sweep is certain to get as far.
"""

from collections.abc import Iterable, Sequence

from ..._version import __version__
from ...files.strict_json import json_text
from ...support.checks import InputError
from .own_parts import DIGEST_KEYS
from .points import Point
from .rows import DECIDING, Row, identity, rows_of
from .scenario import LISTS
from .simulation import simulate
from .tally import RECEIVER_REVISION, PointTally, Tally

# More values of these add rows to a folder. The rest describe the study as a whole.
_GROWING = {*LISTS, "options", *DIGEST_KEYS.values()} - {"channel_digest"}


def check_same_study(stored: Sequence[Row], wanted: Sequence[Row]) -> None:
    """Where cases give a setting several values, a sweep may add to them or leave some out."""

    def values(name: str) -> list[set[str]]:
        return [{json_text(_of_study(row, name)) for row in rows} for rows in (stored, wanted)]

    data_lengths = [{x["frame_len"] - x["pilots"] for x in rows} for rows in (stored, wanted)]
    conflicts = []
    for name in DECIDING:
        follows_pilots = name == "frame_len" and _nested(*data_lengths)
        if name not in _GROWING and not follows_pilots and not _nested(*values(name)):
            there, here = (" or ".join(sorted(each)) for each in values(name))
            conflicts.append(f"{name.removeprefix('with_')} is {there} there and {here} here")
    if conflicts:
        raise InputError("; ".join(conflicts))


def _own_parts(row: Row) -> list[tuple[tuple[str, str], str]]:
    """The key and name of each of the user's parts, with its digest."""
    # Only stored channels have a scale.
    keys = {k: v for k, v in DIGEST_KEYS.items() if k != "channel" or not row["channel_scale"]}
    return [((name, row[name]), row[key]) for name, key in keys.items() if row.get(key)]


def _of_study(row: Row, name: str) -> object:
    """A channel function's code may change, and is then counted anew."""
    is_function = name == "channel_digest" and not row["channel_scale"]
    return row["channel"] if is_function else row.get(name)


def _nested(one: set[str], other: set[str]) -> bool:
    return one <= other or other <= one


def other_receiver(shown: Iterable[Row]) -> int | None:
    """The revision of the receiver that counted these rows, unless it is the present one."""
    revisions = {row["receiver_revision"] for row in shown if row["sync"] and row["frames"]}
    return max(revisions - {RECEIVER_REVISION}, default=None)


def restore(tallies: Sequence[PointTally], stored: Iterable[Row]) -> bool:
    """Fills the tallies. Returns whether some stored counts go too far to be used."""
    by_identity, too_far = _grouped(stored), False
    for tally in tallies:
        point = tally.point
        rows = {
            name: by_identity.get(identity(row), [])
            for name, row in zip(tally.tallies, rows_of(tally), strict=True)
        }
        found = {
            name: [each for row in rows[name] if (each := _reusable(point, row))] for name in rows
        }
        reach = {name: _certain_frames(point, name, found[name]) for name in found}
        for name, candidates in found.items():
            limit = max(reach.values()) if point.settings["stop"] == "all" else reach[name]
            usable = [each for each in candidates if each.count.frames <= limit]
            tally.tallies[name] = max([tally.tallies[name], *usable], key=lambda x: x.count.frames)
            too_far |= any(row["frames"] > limit for row in rows[name])
    return too_far


def _reusable(point: Point, row: Row) -> Tally | None:
    """An episode that the budget cut short may count otherwise when it is run to its end."""
    budget = {"frames": row["max_frames"], "max_bits": row["max_bits"]}
    earlier = Point({**point.settings, **budget}, point.detectors, None)
    if not point.settings["sync"] or earlier.most_frames == point.most_frames:
        return Tally.restored(point, row)
    for figures in filter(None, (row, row["checkpoint"])):
        if figures["frames"] <= min(earlier.uncut_frames, point.uncut_frames):
            return Tally.restored(point, figures)
    return None


def _certain_frames(point: Point, name: str, stored: Sequence[Tally]) -> int:
    """The frames that this detector is known to need."""
    target, frames = point.settings["target_errors"], point.settings["min_frames"]
    if not target:
        return point.most_frames
    for tally in stored:
        count, sums = tally.count, tally.target_sums
        if count.frames <= frames or sums.e - sums.worst >= target:
            continue
        if tally.last_frame_errors is None and sums.e >= target:  # format 1 did not store it
            last = range(count.frames - 1, count.frames)
            counts, _ = simulate(point, [name], last, __version__)
            tally.last_frame_errors = int(tally.target_errors_in(counts[name])[0])
        if sums.e - (tally.last_frame_errors or 0) < target:
            frames = count.frames
    return min(frames, point.most_frames)


def merged(
    shown: Sequence[Row], aside: Sequence[Row], wanted: Sequence[Row]
) -> tuple[list[Row], list[Row]]:
    """The rows that a folder shows after a sweep, and those that it sets aside.

    It shows the longest count of each point, but none from other code under a part's name, and
    none from another revision of the receiver.
    """
    digests = dict(part for row in (*shown, *wanted) for part in _own_parts(row))
    revisions = {row["sync"]: row["receiver_revision"] for row in (*shown, *wanted)}
    stored, new = _grouped(row for row in (*shown, *aside) if row["frames"]), _grouped(wanted)
    points: list[Row] = []
    set_aside: list[Row] = []
    for key, rows in stored.items():
        if key not in new:
            current = all(digests.get(part, x) == x for part, x in _own_parts(rows[0]))
            current &= revisions.get(rows[0]["sync"]) == rows[0]["receiver_revision"]
            longest = max(rows, key=lambda row: row["frames"])
            (points if current else set_aside).append(longest)
    for key, rows in new.items():
        longest = max([*rows, *stored.get(key, ())], key=lambda row: row["frames"])
        if any(row is longest for row in rows):
            points += rows
        else:
            points.append(longest)
            set_aside += rows
    return points, set_aside


def _grouped(rows: Iterable[Row]) -> dict[str, list[Row]]:
    groups: dict[str, list[Row]] = {}
    for row in rows:
        groups.setdefault(identity(row), []).append(row)
    return groups
