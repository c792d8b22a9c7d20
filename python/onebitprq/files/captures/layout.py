"""Finds the one reading of a capture's axes under which all its arrays agree."""

import itertools
from collections.abc import Mapping
from typing import NamedTuple

from ...support import limits
from ...support.checks import InputError
from ..axes import layouts
from ..axes import spelling_without_ones

AXES = {"samples": "fta", "thresholds": "fa", "csi": "ftau", "pilots": "pu", "sent": "ftu"}
LEGEND = "f for frames, t for time or taps, a for antennas, u for users, p for pilots"

Lengths = dict[str, dict[str, int]]  # by part and axis


class Known(NamedTuple):
    """What the user or the file says outright. 0: not known."""

    antennas: int = 0
    users: int = 0
    frame_len: int = 0
    num_pilots: int = 0
    whole_frames: bool = False  # whether a short last frame rules a reading out
    fewest_rows: int = 0  # with less, a reading is odd
    multipath: bool = False  # whether the csi may have taps


class Layout(NamedTuple):
    spellings: dict[str, str]  # by part: the letters of its axes that are longer than 1
    antennas: int
    users: int  # 0 if no array shows it
    frame_len: int
    num_pilots: int
    sent_has_pilots: bool
    oddity: tuple[int, ...]  # the least odd reading wins


def readings(
    shapes: Mapping[str, tuple[int, ...]], spelled: Mapping[str, str], known: Known
) -> list[Layout]:
    """The least odd of the readings that fit. `spelled` holds the values of the --*-axes flags."""
    choices = []
    for part, shape in shapes.items():
        possible = layouts(shape, dict.fromkeys(AXES[part], ("", None)))
        if part == "csi" and not known.multipath:
            possible = [each for each in possible if "t" not in each]
        if part in spelled:
            possible = [x for x in possible if x == spelling_without_ones(spelled[part], shape)]
        choices.append(possible)
    found = [
        layout
        for spellings in itertools.product(*choices)
        if (layout := _layout(shapes, dict(zip(shapes, spellings, strict=True)), known))
    ]
    least = min((layout.oddity for layout in found), default=None)
    return [layout for layout in found if layout.oddity == least]


def the_only(found: list[Layout], shapes: Mapping[str, tuple[int, ...]], known: Known) -> Layout:
    if len(found) == 1:
        return found[0]
    if not found:
        sizes = [f"{part} {shape}" for part, shape in shapes.items()]
        sizes += [
            f"{name} {value}"
            for name, value in known._asdict().items()
            if value > True and name != "fewest_rows"
        ]
        raise InputError(
            f"these sizes do not fit together, rows of NaN aside: {', '.join(sizes)}; "
            "make them agree, check any --*-axes flag, and give --frame-len for several frames"
        )
    options = {part: sorted({layout.spellings[part] for layout in found}) for part in shapes}
    part = next(part for part in shapes if len(options[part]) > 1)
    raise InputError(
        f"{part} has shape {shapes[part]}, whose axes can be read in several ways; "
        f"say which with --{part}-axes {' or '.join(options[part])} ({LEGEND})"
    )


def _layout(
    shapes: Mapping[str, tuple[int, ...]], spellings: dict[str, str], known: Known
) -> Layout | None:
    lengths = {
        part: dict.fromkeys(AXES[part], 1)
        | dict(zip(spellings[part], (n for n in shape if n != 1), strict=True))
        for part, shape in shapes.items()
    }
    antennas, users, pilots = (
        {each[axis] for each in lengths.values() if axis in each} | ({given} - {0})
        for axis, given in zip("aup", (known.antennas, known.users, known.num_pilots), strict=True)
    )
    if max(map(len, (antennas, users, pilots))) > 1 or max(users, default=0) > limits.MAX_USERS:
        return None
    num_pilots, frame_len = max(pilots, default=0), _frame_len(lengths, known)
    if frame_len <= num_pilots:
        return None
    rows = lengths["samples"]["f"] * lengths["samples"]["t"]
    frames, rest = divmod(rows, frame_len)
    data_rows = rows - frames * num_pilots - min(rest, num_pilots)
    sent = lengths.get("sent", {"f": 1, "t": rows})
    sent_rows = sent["f"] * sent["t"]
    if sent_rows not in (rows, data_rows) or sent["f"] not in (1, frames):
        return None
    sizes = (antennas.pop(), max(users, default=0), frame_len, num_pilots)
    unusable = sizes[0] > limits.MAX_ANTENNAS or rows < max(known.fewest_rows, num_pilots)
    oddity = (unusable, *_oddity(shapes, spellings, sizes, known))
    return Layout(spellings, *sizes, sent_rows == rows, oddity)


def _oddity(
    shapes: Mapping[str, tuple[int, ...]],
    spellings: Mapping[str, str],
    sizes: tuple[int, int, int, int],
    known: Known,
) -> tuple[int, ...]:
    """K ≤ N and P ≥ K are usual. So is no more frame axes than are needed."""
    antennas, users, _, num_pilots = sizes
    csi = shapes.get("csi", ())
    # (frames, N, 1) and (N, 1, frames) are how one user's channels are saved.
    one_user = len(csi) == 3 and 1 in csi[1:]
    as_saved = users == 1 and csi[1:2] in ((1,), (antennas,))
    framed = [part for part, spelling in spellings.items() if "f" in spelling]
    # Once there are frames anyway, one user's channel for each is as likely as several users'.
    needless = len(set(framed) - {"csi"}) or bool(framed and not known.frame_len)
    oddity = users > antennas, 0 < num_pilots < users, one_user and not as_saved, needless
    if not known.multipath:
        return oddity
    # Nothing but their order tells taps from users, or from frames.
    return *oddity[:2], needless, spellings.get("csi") not in ("au", "tau", "ftau")


def _frame_len(lengths: Lengths, known: Known) -> int:
    """0 if the arrays disagree on the frames."""
    samples = lengths["samples"]
    rows = samples["f"] * samples["t"]
    counts = {each["f"] for each in lengths.values() if "f" in each} - {1}
    frame_len = known.frame_len or rows // max(counts, default=1)
    if not frame_len or (rows % frame_len and (known.whole_frames or not known.frame_len)):
        return 0
    agree = counts <= {-(-rows // frame_len)} and (samples["f"] == 1 or samples["t"] == frame_len)
    return frame_len * agree
