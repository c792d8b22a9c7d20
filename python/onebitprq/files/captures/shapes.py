"""Finds N, K and the frames of a capture: the axis orders under which all its arrays agree."""

import itertools
import math
from collections.abc import Collection, Iterator, Mapping
from typing import NamedTuple

from ...support import limits
from ...support.checks import InputError
from ..axes import Axes, Penalty, possible_axes, solve, squeezed, the_only

AXES = {"samples": "fta", "thresholds": "fa", "csi": "ftau", "pilots": "pu", "sent": "ftu"}
LEGEND = "f for frames, t for time or taps, a for antennas, u for users, p for pilots"

Shapes = Mapping[str, tuple[int, ...]]  # by field


class Constraints(NamedTuple):
    """What the user or the file says outright. A size of 0 is not known."""

    axis_orders: Mapping[str, str]  # by field
    antennas: int = 0
    users: int = 0
    frame_len: int = 0
    num_pilots: int = 0
    whole_frames: bool = False  # whether the last frame must be as long as the others
    fewest_rows: int = 0  # fewer samples than this are penalized
    multipath: bool = False  # whether the csi may have taps


class CaptureShape(NamedTuple):
    axes: dict[str, Axes]  # by field
    antennas: int
    users: int  # 0 if no array shows it
    frame_len: int
    num_pilots: int
    num_rows: int
    sent_has_pilots: bool


class _ImplausibleSizes(NamedTuple):
    """Each outweighs all that follow it."""

    unusable: bool
    more_users_than_antennas: bool
    too_few_pilots: bool


def best_shapes(shapes: Shapes, known: Constraints) -> list[CaptureShape]:
    """The least penalized of those that fit."""
    return _solve_together(
        {field: _possible(field, x, known) for field, x in shapes.items()}, known
    )


def the_only_shape(found: list[CaptureShape], shapes: Shapes, known: Constraints) -> CaptureShape:
    if not found:
        sizes = [f"{field} {shape}" for field, shape in shapes.items()]
        for name in ("antennas", "users", "frame_len", "num_pilots"):
            if (value := getattr(known, name)) > 1:
                sizes.append(f"{name} {value}")
        raise InputError(
            f"these sizes do not fit together, rows of NaN aside: {', '.join(sizes)}; "
            "make them agree, check any --*-axes flag, and give --frame-len for several frames"
        )
    for field in shapes:
        the_only(field, sorted(each.axes[field] for each in found), f"--{field}-axes", LEGEND)
    return found[0]


def possible_row_counts(shape: tuple[int, ...], antenna_counts: set[int]) -> set[int]:
    """The vectors that samples of this shape may hold, in all or in a frame.

    N is one of `antenna_counts`. If no axis has such a length, the longest is taken for time.
    """
    lengths = squeezed(shape)
    if len(lengths) > 1:
        antenna_counts = antenna_counts & set(lengths) or set(sorted(lengths)[:-1])
    return {math.prod(shape) // n for n in antenna_counts} | (set(lengths) - antenna_counts)


def raw_axis_orders(raw: Collection[str], known: Constraints) -> dict[str, str]:
    """A raw file holds one vector or matrix after another, as a GNU Radio stream does."""
    orders = AXES | {"samples": "ta", "sent": "tu", "csi": "tau" if known.multipath else "fau"}
    return {field: orders[field] for field in raw}


def raw_shapes(shapes: Shapes, raw: Collection[str], known: Constraints) -> Shapes:
    """Shapes for the `raw` fields, which are flat. N and K are among the other arrays' lengths."""
    shaped = {field: shape for field, shape in shapes.items() if field not in raw}
    lengths = {
        letter: {n for field, shape in shaped.items() if letter in AXES[field] for n in shape}
        for letter in "au"
    }
    antennas = {known.antennas} - {0} or lengths["a"]
    users = {known.users} - {0} or (lengths["u"] and lengths["u"] | {1})
    if not antennas or (not users and any("u" in AXES[field] for field in raw)):
        raise InputError(
            f"raw {' and '.join(sorted(raw))} do not show their shape; give --antennas and --users"
        )
    candidates = {field: _possible(field, shape, known) for field, shape in shaped.items()}
    for field in raw:
        size, order = math.prod(shapes[field]), known.axis_orders[field].lower()
        may_be_cut = field == "samples" and order == "ta"  # a recorder may stop in mid-vector
        folded = {
            shape
            for shape in _candidate_shapes(size, order, antennas, users)
            if may_be_cut or math.prod(shape) == size
        }
        candidates[field] = [axes for shape in folded for axes in _possible(field, shape, known)]
    found = [{k: x.axes[k].shape for k in raw} for x in _solve_together(candidates, known)]

    def misfit(folded: Shapes) -> Penalty:
        excess = sum(math.prod(folded[k]) - math.prod(shapes[k]) for k in raw)
        return excess != 0, excess > 0

    found = solve(found, misfit)
    if not found or any(each != found[0] for each in found):
        sizes = [f"{field} {shape}" for field, shape in shapes.items()]
        stated = {"--antennas": known.antennas, "--users": known.users}
        sizes += [f"{flag} {value}" for flag, value in stated.items() if value]
        missing = " and ".join(flag for flag, value in stated.items() if not value)
        raise InputError(
            f"these sizes fit together in no one way: {', '.join(sizes)}; "
            f"{f'give {missing}, and ' if missing else ''}check each raw file's length and type"
        )
    return found[0]


def _candidate_shapes(
    size: int, axis_order: str, antennas: Collection[int], users: Collection[int]
) -> Iterator[tuple[int, ...]]:
    """For each possible N and K, the shapes of `size` values without and with a partial row."""
    for n, k in itertools.product(antennas, users or {0}):
        lengths = [{"a": n, "u": k}.get(letter, 0) for letter in axis_order]
        whole, rest = divmod(size, math.prod(filter(None, lengths)))
        for rows in {whole, whole + bool(rest)} if whole else ():
            yield tuple(length or rows for length in lengths)


def _possible(field: str, shape: tuple[int, ...], known: Constraints) -> list[Axes]:
    letters = "fau" if field == "csi" and not known.multipath else AXES[field]
    return possible_axes(shape, letters, known.axis_orders.get(field))


def _solve_together(candidates: Mapping[str, list[Axes]], known: Constraints) -> list[CaptureShape]:
    combinations = itertools.product(*candidates.values())
    shapes = (_shape_of(dict(zip(candidates, axes, strict=True)), known) for axes in combinations)
    return solve(filter(None, shapes), lambda shape: _penalty(shape, known))


def _shape_of(axes: dict[str, Axes], known: Constraints) -> CaptureShape | None:
    """None if the arrays disagree."""
    sizes = []
    for letter, stated in zip("aup", (known.antennas, known.users, known.num_pilots), strict=True):
        lengths = {x.length(letter) for field, x in axes.items() if letter in AXES[field]}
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
    implausible_sizes = _ImplausibleSizes(
        unusable=too_short or shape.antennas > limits.MAX_ANTENNAS,
        more_users_than_antennas=shape.users > shape.antennas,
        too_few_pilots=0 < shape.num_pilots < shape.users,
    )
    framed = {field for field, axes in shape.axes.items() if "f" in axes.order}
    # Where there are frames anyway, a frame axis in the csi costs nothing: one user's channel for
    # each frame is as likely as several users' channels.
    frame_axes = len(framed - {"csi"}) or bool(framed and not known.frame_len)
    csi = shape.axes.get("csi", Axes((), ""))
    if known.multipath:  # only their order tells taps from users, or from frames
        return *implausible_sizes, frame_axes, csi.order not in ("au", "tau", "ftau")
    # One user's channels are saved as (frames, N, 1) or (N, 1, frames).
    looks_like_one_user = len(csi.shape) == 3 and 1 in csi.shape[1:]
    read_as_one_user = shape.users == 1 and csi.shape[1:2] in ((1,), (shape.antennas,))
    return *implausible_sizes, looks_like_one_user and not read_as_one_user, frame_axes
