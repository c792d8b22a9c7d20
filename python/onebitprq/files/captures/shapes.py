"""Finds N, K and the frames of a capture: the axis orders under which all its arrays agree."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ...support import limits
from ...support.checks import InputError
from ..axes import Axes, Penalty, possible_axes, solve, the_only

AXES = {"samples": "fta", "thresholds": "fa", "csi": "ftau", "pilots": "pu", "sent": "ftu"}
LEGEND = "f for frames, t for time or taps, a for antennas, u for users, p for pilots"

Shapes = Mapping[str, tuple[int, ...]]  # by part


class Constraints(NamedTuple):
    """What the description or the file says outright. A size of 0 is not known."""

    axis_orders: Mapping[str, str]  # by part
    antennas: int = 0
    users: int = 0
    frame_len: int = 0
    num_pilots: int = 0
    whole_frames: bool = False  # whether the last frame must be as long as the others
    fewest_rows: int = 0  # fewer samples than this are penalized
    multipath: bool = False  # whether the csi may have taps


class CaptureShape(NamedTuple):
    axes: dict[str, Axes]  # by part
    antennas: int
    users: int  # 0 if no array shows it
    frame_len: int
    num_pilots: int
    num_rows: int
    sent_has_pilots: bool


def best_shapes(shapes: Shapes, known: Constraints) -> list[CaptureShape]:
    """The least penalized of those that fit."""
    return _solve_together({part: _possible(part, x, known) for part, x in shapes.items()}, known)


def the_only_shape(found: list[CaptureShape], shapes: Shapes, known: Constraints) -> CaptureShape:
    if not found:
        sizes = [f"{part} {shape}" for part, shape in shapes.items()]
        for name in ("antennas", "users", "frame_len", "num_pilots"):
            if (value := getattr(known, name)) > 1:
                sizes.append(f"{name} {value}")
        raise InputError(
            f"these sizes do not fit together, rows of NaN aside: {', '.join(sizes)}; "
            "make them agree, check any --*-axes flag, and give --frame-len for several frames"
        )
    for part in shapes:
        the_only(part, sorted(each.axes[part] for each in found), f"--{part}-axes", LEGEND)
    return found[0]


def raw_axis_orders(raw: Collection[str], known: Constraints) -> dict[str, str]:
    """A raw file holds one vector or matrix after another, as a GNU Radio stream does."""
    orders = AXES | {"samples": "ta", "sent": "tu", "csi": "tau" if known.multipath else "fau"}
    return {part: orders[part] for part in raw}


def raw_shapes(shapes: Shapes, raw: Collection[str], known: Constraints) -> Shapes:
    """Shapes for the `raw` parts, which are flat. N and K are among the other arrays' lengths."""
    shaped = {part: shape for part, shape in shapes.items() if part not in raw}
    lengths = {
        letter: {n for part, shape in shaped.items() if letter in AXES[part] for n in shape}
        for letter in "au"
    }
    antennas = {known.antennas} - {0} or lengths["a"]
    users = {known.users} - {0} or (lengths["u"] and lengths["u"] | {1})
    if not antennas or (not users and any("u" in AXES[part] for part in raw)):
        raise InputError(
            f"raw {' and '.join(sorted(raw))} do not show their shape; give --antennas and --users"
        )
    candidates = {part: _possible(part, shape, known) for part, shape in shaped.items()}
    for part in raw:
        folded = set(_foldings(math.prod(shapes[part]), known.axis_orders[part], antennas, users))
        candidates[part] = [axes for shape in folded for axes in _possible(part, shape, known)]
    found = [{part: x.axes[part].shape for part in raw} for x in _solve_together(candidates, known)]
    if not found or any(each != found[0] for each in found):
        sizes = ", ".join(f"{part} {shape}" for part, shape in shapes.items())
        raise InputError(
            f"these sizes fit together in no one way: {sizes}; give --antennas and --users, "
            "and check that each raw file holds whole vectors of the type that its ending names"
        )
    return found[0]


def _foldings(
    size: int, axis_order: str, antennas: Collection[int], users: Collection[int]
) -> Iterator[tuple[int, ...]]:
    """The shapes that `size` values fill exactly, for each possible N and K."""
    for n, k in itertools.product(antennas, users or {0}):
        lengths = [{"a": n, "u": k}.get(letter, 0) for letter in axis_order.lower()]
        rows = size // math.prod(filter(None, lengths))
        if math.prod(shape := tuple(length or rows for length in lengths)) == size:
            yield shape


def _possible(part: str, shape: tuple[int, ...], known: Constraints) -> list[Axes]:
    letters = "fau" if part == "csi" and not known.multipath else AXES[part]
    return possible_axes(shape, letters, known.axis_orders.get(part))


def _solve_together(candidates: Mapping[str, list[Axes]], known: Constraints) -> list[CaptureShape]:
    combinations = itertools.product(*candidates.values())
    shapes = (_shape_of(dict(zip(candidates, axes, strict=True)), known) for axes in combinations)
    return solve(filter(None, shapes), lambda shape: _penalty(shape, known))


def _shape_of(axes: dict[str, Axes], known: Constraints) -> CaptureShape | None:
    """None if the arrays disagree."""
    sizes = []
    for letter, stated in zip("aup", (known.antennas, known.users, known.num_pilots), strict=True):
        lengths = {x.length(letter) for part, x in axes.items() if letter in AXES[part]}
        if len(lengths := lengths | ({stated} - {0})) > 1:
            return None
        sizes.append(max(lengths, default=0))
    antennas, users, num_pilots = sizes
    frame_len = _frame_len(axes, known)
    if users > limits.MAX_USERS or frame_len <= num_pilots:
        return None
    sent = axes.get("sent", axes["samples"])
    rows, sent_rows = _num_rows(axes["samples"]), _num_rows(sent)
    frames, rest = divmod(rows, frame_len)
    data_rows = rows - frames * num_pilots - min(rest, num_pilots)
    if sent_rows not in (rows, data_rows) or sent.length("f") not in (1, frames):
        return None
    return CaptureShape(axes, antennas, users, frame_len, num_pilots, rows, sent_rows == rows)


def _num_rows(axes: Axes) -> int:
    return axes.length("f") * axes.length("t")


def _frame_len(axes: Mapping[str, Axes], known: Constraints) -> int:
    """0 if the arrays disagree on the frames."""
    samples, rows = axes["samples"], _num_rows(axes["samples"])
    frame_counts = {each.length("f") for each in axes.values()} - {1}
    frame_len = known.frame_len or rows // max(frame_counts, default=1)
    if not frame_len or (rows % frame_len and (known.whole_frames or not known.frame_len)):
        return 0
    if samples.length("f") != 1 and samples.length("t") != frame_len:
        return 0
    return frame_len if frame_counts <= {math.ceil(rows / frame_len)} else 0


def _penalty(shape: CaptureShape, known: Constraints) -> Penalty:
    """Prefers what captures usually are: K ≤ N, P ≥ K, and no more frame axes than are needed."""
    too_short = shape.num_rows < max(known.fewest_rows, shape.num_pilots)
    unusable = too_short or shape.antennas > limits.MAX_ANTENNAS
    odd_sizes = unusable, shape.users > shape.antennas, 0 < shape.num_pilots < shape.users
    framed = {part for part, axes in shape.axes.items() if "f" in axes.order}
    # Where there are frames anyway, a frame axis in the csi costs nothing: one user's channel for
    # each frame is as likely as several users' channels.
    frame_axes = len(framed - {"csi"}) or bool(framed and not known.frame_len)
    csi = shape.axes.get("csi", Axes((), ""))
    if known.multipath:  # only their order tells taps from users, or from frames
        return *odd_sizes, frame_axes, csi.order not in ("au", "tau", "ftau")
    # One user's channels are saved as (frames, N, 1) or (N, 1, frames).
    looks_like_one_user = len(csi.shape) == 3 and 1 in csi.shape[1:]
    read_as_one_user = shape.users == 1 and csi.shape[1:2] in ((1,), (shape.antennas,))
    return *odd_sizes, looks_like_one_user and not read_as_one_user, frame_axes
