"""Opens a recording or a capture, and settles what the file and the user's flags say together."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from ..formats.ofdm import Ofdm
from ..link.qam import qam_of
from ..streams.keys import KEYS
from ..streams.link_tags import grid_tags
from ..streams.chunks import StoredChunk
from ..support import checks
from ..support import limits
from ..support.checks import InputError
from .axes import Roles
from .axes import arranged
from .axes import layout_of
from .captures.capture import ZERO_THRESHOLDS
from .captures.capture import Capture
from .captures.capture import stored_symbols
from .captures.capture import warn_of_no_thresholds
from .captures.comparator_outputs import check_complex
from .captures.naming import CaptureVariables
from .captures.naming import flag_of
from .captures.naming import named_by
from .grids import Waveform
from .grids import is_by_tone
from .grids import sent_by_tone
from .grids import stated_grid
from .lazy_arrays import BLOCK_VALUES
from .lazy_arrays import Rows
from .recordings.locations import is_recording
from .recordings.reader import RecordingReader
from .resolution import SHOWN_SAMPLES
from .resolution import Resolution
from .resolution import settled_resolution
from ..diagnostics import warn
from ..diagnostics import FileAssumption


@dataclass
class StoredStream:
    num_antennas: int
    num_users: int  # 0 if nothing shows it
    num_items: int
    chunks: Iterator[StoredChunk]
    first_tags: dict[str, Any]
    numbers: Mapping[str, Any]  # the flags, over a capture's own numbers
    overrides: dict[str, Any] = field(default_factory=dict)  # tag values, from `numbers`
    capture: Capture | None = None
    paths: tuple[Path, ...] = ()  # a recording's files, which the user need not have named
    resolution: Resolution = field(default_factory=Resolution)
    ofdm: Ofdm | None = None

    def tag(self, key: str) -> Any:
        return self.overrides.get(key, self.first_tags.get(key))

    @property
    def skipped_rows(self) -> int:
        return self.capture.skipped_rows if self.capture else 0


def open_stream(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> StoredStream:
    """`flags` are the settings of `onebitprq detect` that were given."""
    stream = _recording(path, flags) if is_recording(path) else _capture(path, flags)
    numbers, overrides = stream.numbers, stream.overrides
    if not stream.num_items:
        raise InputError(f"{path} holds no samples; give a file that does")
    if noise_var := noise_var_in(numbers):
        overrides["noise_var"] = noise_var
    if "csi_error" in numbers:
        overrides["csi_error_var"] = checks.number("csi_error_var", numbers["csi_error"], 0)
    if "adc_bits" in numbers and numbers["adc_bits"] != stream.first_tags.get("adc_bits"):
        overrides |= stream.resolution.settings  # otherwise a recording's changes are followed
    if "adc_step" in flags:
        overrides["adc_step"] = flags["adc_step"]
    overrides |= {
        key: value
        for key, value in grid_tags(stream.ofdm).items()
        if stream.capture or key in flags  # a change in a recording's own is noticed
    }
    if not stream.num_users:
        raise InputError(f"{path} does not show the number of users; give --users")
    overrides["order"] = settled_order(stream.tag("order"), numbers.get("order"), path)
    if "order" in stream.first_tags:
        del overrides["order"]  # so that a change is noticed
    if not stream.capture and stream.tag("thresholds") is None:
        warn_of_no_thresholds(path)
    return stream


def noise_var_in(numbers: Mapping[str, Any]) -> float | None:
    if "noise_var" in numbers:
        return checks.positive("noise_var", numbers["noise_var"])
    if "snr" in numbers:
        snr_db = checks.number("snr_db", numbers["snr"], limits.MIN_SNR_DB, limits.MAX_SNR_DB)
        return 10 ** (-snr_db / 10)
    return None


def settled_order(tagged: int | None, given: Any, path: object) -> int:
    if tagged and given and tagged != given:
        raise InputError(f"--order is {given} and {path} says {tagged}; leave the flag out")
    if not tagged and given is None:
        warn(FileAssumption(f"{path} does not say its order; taking 16 (see --order)"))
    return qam_of(tagged or (16 if given is None else given)).order


def _capture(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> StoredStream:
    capture = Capture(path, flags)
    chunks = capture.chunks()
    first = next(chunks, None)
    tags = {key: value for _, key, value in first.tags} if first else {}
    sizes = (capture.num_antennas, capture.num_users, capture.num_items if first else 0)
    whole = itertools.chain([first] if first else [], chunks)
    return StoredStream(
        *sizes,
        whole,
        tags,
        capture.numbers,
        capture=capture,
        resolution=capture.resolution,
        ofdm=capture.ofdm,
    )


def opened_recording(
    path: str | os.PathLike[str], flags: Mapping[str, Any]
) -> tuple[RecordingReader, dict[str, Any], int, Ofdm | None]:
    """Its reader, its first tags, the number of users or 0, and its grid."""
    if unused := {"samples", "samples_axes", "iq"} & flags.keys():
        raise InputError(f"{flag_of(min(unused))} is for captures, and {path} is a recording")
    for part in ("thresholds", "csi", "pilots", "sent"):
        if f"{part}_axes" in flags and part not in flags:
            checks.warn_of_unused({f"--{part}-axes": f"it is for --{part}, which is not given"})
    reader = RecordingReader(path, flags.get("antennas"), flags.get("frame_len", 0))
    antennas = reader.num_antennas
    if flags.get("antennas", antennas) != antennas:
        raise InputError(f"--antennas is {flags['antennas']} and {path} has {antennas}")
    early = reader.peek(limits.MAX_PILOTS + 1)  # an estimator tags csi on the first data item
    if not reader.states_antennas and "antennas" not in flags:
        doubt = f"{path} does not give its antennas in core:num_channels"
        if any(len(early.get(key, ())) > 1 for key in ("thresholds", "csi")):
            raise InputError(f"{doubt}; give --antennas")
        warn(FileAssumption(f"{doubt}; taking 1 (see --antennas)"))
    grid = stated_grid(path, CaptureVariables(None, named_by(flags)), flags, early)
    users = flags.get("users") or reader.num_users or 0
    if not (users or grid):  # with taps, the csi's length does not show them
        users = len(early.get("csi", ())) // antennas
    if not users and "pilots" in early and early.get("num_pilots"):
        users = len(early["pilots"]) // early["num_pilots"]
    return reader, early, users, grid


def resolution_of(
    reader: RecordingReader, tags: Mapping[str, Any], flags: Mapping[str, Any]
) -> Resolution:
    """Before reading. `tags` are the recording's first."""

    def first() -> np.ndarray:
        samples = reader.read(SHOWN_SAMPLES // reader.num_antennas).samples
        reader.rewind()
        return samples

    return settled_resolution(reader.paths[0], tags, flags, first)


def _recording(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> StoredStream:
    reader, early, users, grid = opened_recording(path, flags)
    antennas, resolution = reader.num_antennas, resolution_of(reader, early, flags)
    overrides = {"num_pilots": flags["num_pilots"]} if "num_pilots" in flags else {}
    arrays, users = link_from_other_files(flags, antennas, users, grid)
    if "pilots" in arrays:
        overrides.setdefault("num_pilots", len(arrays["pilots"]))
    if "num_pilots" in overrides:
        reader.set_num_pilots(overrides["num_pilots"])
    sent = _sent_for_each_item(flags, users, reader, grid, {**early, **flags, **overrides})
    users = users if sent is None else sent.width

    def chunks() -> Iterator[StoredChunk]:
        while not reader.spent:
            samples, tags, item, original = reader.read(max(1, BLOCK_VALUES // antennas))
            if resolution.quantizes:
                resolution.check_steady(tags)
                samples = resolution.samples(samples)
            known = [tag for tag in tags if tag[1] in KEYS]
            first = item if sent is None or len(sent) == reader.num_items else original
            if len(samples):
                yield StoredChunk(
                    samples, known, None if sent is None else sent[first : first + len(samples)]
                )

    sizes = (antennas, users, reader.num_items)
    return StoredStream(
        *sizes,
        chunks(),
        early,
        flags,
        overrides | arrays,
        paths=reader.paths,
        resolution=resolution,
        ofdm=grid,
    )


def _sent_for_each_item(
    flags: Mapping[str, Any],
    users: int,
    reader: RecordingReader,
    grid: Ofdm | None,
    tags: Mapping[str, Any],
) -> Rows | Waveform | None:
    if (variable := CaptureVariables(None, flags).find("sent")) is None:
        return None
    stored = stored_symbols(variable, users, flags.get("sent_axes"))
    if grid and is_by_tone(stored.shape, (reader.num_items, reader.num_original_items)):
        tones = sent_by_tone(stored, grid, {users} - {0}, flags.get("sent_axes"))
        items = reader.num_original_items
        if "idle_len" in tags:
            raise InputError("sent cannot be placed among OFDM frames with gaps; give --sync")
        frame = tags.get("frame_len", items), tags.get("num_pilots", 0)
        return Waveform(tones, grid, *frame, items)
    items = reader.num_items if reader.num_items in stored.shape else reader.num_original_items
    roles: Roles = {"t": ("items, pilots included", items), "u": ("users", users or None)}
    layout = layout_of(flags["sent"], stored.shape, roles, flags.get("sent_axes"), "--sent-axes")
    return Rows(stored.in_order(layout, "ftu"))


def link_from_other_files(
    flags: Mapping[str, Any], antennas: int, users: int, grid: Ofdm | None
) -> tuple[dict[str, np.ndarray], int]:
    """What a recording's own tags lack, and the number of users if these show it."""
    roles: dict[str, Roles] = {
        "csi": {"a": ("antennas", antennas)},
        "pilots": {"p": ("pilots", flags.get("num_pilots"))},
        "thresholds": {"a": ("antennas", antennas)},
    }
    arrays: dict[str, np.ndarray] = {}
    variables = CaptureVariables(None, flags)
    if grid:
        variables.expect_ofdm()
    for part in (part for part in roles if part in flags):
        if part == "thresholds" and flags[part].lower() in ZERO_THRESHOLDS:
            arrays[part] = np.zeros(antennas)
        elif variable := variables.find(part):
            values, axes = variable.read(), (flags.get(f"{part}_axes"), f"--{part}-axes")
            if part in ("csi", "thresholds"):
                check_complex(variable, values)
            by_user: Roles = {} if part == "thresholds" else {"u": ("users", users or None)}
            if part == "csi" and grid:
                roles[part] = {"t": ("taps", None), **roles[part]}
                axes = axes[0] or ("tau" if values.ndim == 3 else None), axes[1]
            arrays[part] = arranged(flags[part], values, {**roles[part], **by_user}, *axes)
            users = arrays[part].shape[-1] if by_user else users
    return arrays, users
