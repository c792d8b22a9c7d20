"""Opens a recording or a capture for a receiver that finds frames and learns the link itself."""

import bisect
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..formats.ofdm import Ofdm
from ..formats.pilots import pilots_for
from ..support import checks
from ..support import limits
from ..support.checks import InputError
from ..support.wording import counted
from .axes import layouts
from .axes import spelling_without_ones
from .captures.capture import Capture
from .captures.capture import order_of
from .captures.capture import stored_symbols
from .captures.layout import LEGEND
from .captures.naming import CaptureVariables
from .containers.variable import Variable
from .grids import is_by_tone
from .grids import sent_by_tone
from .grids import tones_in_frame
from .lazy_arrays import BLOCK_VALUES
from .lazy_arrays import Rows
from .recordings.locations import is_recording
from .resolution import Resolution
from .stored_streams import link_from_other_files
from .stored_streams import noise_var_in
from .stored_streams import opened_recording
from .stored_streams import resolution_of
from .stored_streams import settled_order


class Place(NamedTuple):
    """Where a sample lies."""

    row: int  # of the file
    original: int  # counts the items that a recording lost, too


@dataclass
class BareStream:
    num_antennas: int
    num_items: int
    num_original_items: int
    runs: Iterator[tuple[Place, np.ndarray]]
    paths: tuple[Path, ...] = ()  # a recording's files, which the user need not have named
    resolution: Resolution = field(default_factory=Resolution)
    ofdm: Ofdm | None = None
    frame_len: int = 0
    order: int = 16
    pilots: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    thresholds: np.ndarray | None = None
    noise_var: float | None = None
    sent: Rows | None = None
    sent_per_frame: int = 0  # rows; 0 if there is one for each sample
    # At each break in the samples given so far: their count, and the next one's place.
    _breaks: list[tuple[int, Place]] = field(default_factory=lambda: [(0, Place(0, 0))])
    num_given: int = 0

    def chunks(self) -> Iterator[np.ndarray]:
        for place, samples in self.runs:
            if place != self.place_of(self.num_given):
                self._breaks.append((self.num_given, place))
            self.num_given += len(samples)
            yield samples

    def place_of(self, count: int) -> Place:
        """Of the sample that `chunks` gave after `count` others."""
        first, place = self._breaks[bisect.bisect(self._breaks, count, key=lambda x: x[0]) - 1]
        return Place(place.row + count - first, place.original + count - first)

    def sent_with(self, count: int, length: int) -> np.ndarray:
        """What was sent in `length` samples from there, if `sent` has a row for each."""
        assert self.sent is not None
        place = self.place_of(count)
        first = place.row if len(self.sent) == self.num_items else place.original
        return self.sent[first : first + length]


class _Stated(NamedTuple):
    """What the file and the flags say together."""

    values: Mapping[str, Any]
    users: int
    sent: Variable | None
    tagged_order: int | None = None


def open_bare_stream(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> BareStream:
    """`flags` are the settings of `onebitprq detect` that were given."""
    flags = {name: value for name, value in flags.items() if name not in ("csi", "csi_axes")}
    stream, stated = (_recording if is_recording(path) else _capture)(path, flags)
    values, users = stated.values, stated.users
    if not stream.num_items:
        raise InputError(f"{path} holds no samples; give a file that does")
    if not values.get("frame_len"):
        raise InputError(f"{path} does not say the frames' length; give --frame-len")
    if not (values.get("num_pilots") or "pilots" in values):
        raise InputError(f"{path} has no pilots to find the frames by; give --pilots")
    stream.frame_len = checks.integer("frame_len", values["frame_len"], 1)
    if stated.sent and all(stated.sent.shape):
        known = len(values["pilots"]) if "pilots" in values else int(values["num_pilots"])
        stream.sent, stream.sent_per_frame = _sent(stream, stated, known, flags.get("sent_axes"))
        users = stream.sent.width
    if not users:
        raise InputError(f"{path} does not show the number of users; give --users")
    stream.pilots = pilots_for(
        values.get("num_pilots", 0), users, values.get("pilots"), stream.ofdm
    )
    stream.thresholds, stream.noise_var = values.get("thresholds"), noise_var_in(values)
    order = values.get("order")
    if order is None and stream.sent is not None:
        order = order_of(stream.sent, path)
    stream.order = settled_order(stated.tagged_order, order, path)
    return stream


def _capture(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> tuple[BareStream, _Stated]:
    capture = Capture(path, flags, sync=True)
    values: dict[str, Any] = capture.numbers | capture.link
    if "thresholds" in values:
        values["thresholds"] = values["thresholds"][0]  # the receiver follows them from there
    runs = ((Place(row, row), samples) for row, samples in capture.runs())
    stream = BareStream(capture.num_antennas, capture.num_items, capture.num_items, runs)
    stream.resolution, stream.ofdm = capture.resolution, capture.ofdm
    return stream, _Stated(values, capture.num_users, capture.sent_variable)


def _recording(
    path: str | os.PathLike[str], flags: Mapping[str, Any]
) -> tuple[BareStream, _Stated]:
    reader, tags, users, grid = opened_recording(path, flags)
    arrays, users = link_from_other_files(flags, reader.num_antennas, users, grid)
    if "pilots" in arrays:
        tags.pop("num_pilots", None)
    elif "pilots" in tags and users:
        tags["pilots"] = np.reshape(tags["pilots"], (-1, users))
    if "snr" in flags:
        tags.pop("noise_var", None)
    resolution = resolution_of(reader, tags, flags)
    reader.rewind(realign=False)

    def runs() -> Iterator[tuple[Place, np.ndarray]]:
        while not reader.spent:
            found = reader.read(max(1, BLOCK_VALUES // reader.num_antennas))
            resolution.check_steady(found.tags)
            yield Place(found.item, found.original), resolution.samples(found.samples)

    sizes = (reader.num_antennas, reader.num_items, reader.num_original_items)
    sent = CaptureVariables(None, flags).find("sent")
    stated = _Stated({**tags, **flags, **arrays}, users, sent, tags.get("order"))
    return BareStream(*sizes, runs(), reader.paths, resolution, grid), stated


def _sent(
    stream: BareStream, stated: _Stated, pilots: int, spelling: str | None
) -> tuple[Rows, int]:
    """The sent symbols, and their rows for each frame, or 0 if they have one for each sample."""
    assert stated.sent
    stored, users = stored_symbols(stated.sent, stated.users, spelling), stated.users
    if stream.ofdm and is_by_tone(stored.shape, (stream.num_items, stream.num_original_items)):
        tones = sent_by_tone(stored, stream.ofdm, {users} - {0}, spelling)
        per_frame = max(tones_in_frame(stream.ofdm, stream.frame_len, pilots), 1)
        if len(tones) % per_frame:
            raise InputError(
                f"sent has shape {stored.shape}, and a frame has "
                f"{counted(per_frame // len(stream.ofdm.carriers), 'OFDM symbol')}; give whole "
                f"frames, or check --frame-len"
            )
        return tones, per_frame
    data_len, fits = max(stream.frame_len - pilots, 1), {}
    for layout in layouts(stored.shape, dict.fromkeys("ftu", ("", None))):
        frames, time, width = stored.in_order(layout, "ftu").shape
        if spelling and layout != spelling_without_ones(spelling, stored.shape):
            continue
        if width > limits.MAX_USERS or users not in (0, width):
            continue
        if frames * time in (stream.num_items, stream.num_original_items):
            fits[layout] = 0
        elif time == data_len or (frames == 1 and not time % data_len):
            fits[layout] = data_len
    fits = {k: v for k, v in fits.items() if "f" not in k} or fits
    if not fits:
        raise InputError(
            f"sent has shape {stored.shape}; give it a row for each of the {stream.num_items:,} "
            f"samples, or {data_len:,} rows for each frame, and a column for each of the "
            f"{users or 'K'} users"
        )
    if len(fits) > 1:
        raise InputError(
            f"sent has shape {stored.shape}, whose axes can be read in several ways; "
            f"say which with --sent-axes {' or '.join(fits)} ({LEGEND})"
        )
    [(layout, per_frame)] = fits.items()
    return Rows(stored.in_order(layout, "ftu")), per_frame
