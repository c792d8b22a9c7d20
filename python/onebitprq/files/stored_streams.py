"""Opens a recording or a capture, and settles what the file and the user's flags say together."""

import itertools
import os
import warnings
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks, limits
from ..checks import InputError
from ..link.qam import qam_of
from ..streams.keys import KEYS
from ..streams.portions import Portion
from .axes import Roles, arranged
from .captures.capture import ZERO_THRESHOLDS, Capture, warn_of_no_thresholds
from .captures.comparator_outputs import check_complex
from .captures.naming import CaptureVariables, flag_of
from .recordings.locations import is_recording
from .recordings.reader import RecordingReader

_PORTION_SAMPLES = 2**19


@dataclass
class StoredStream:
    num_antennas: int
    num_users: int  # 0 if nothing shows it
    num_items: int
    portions: Iterator[Portion]
    first_tags: dict[str, Any]
    numbers: Mapping[str, Any]  # the flags, over a capture's own numbers
    overrides: dict[str, Any] = field(default_factory=dict)  # tag values, from `numbers`
    capture: Capture | None = None
    paths: tuple[Path, ...] = ()  # a recording's files, which the user need not have named

    def tag(self, key: str) -> Any:
        return self.overrides.get(key, self.first_tags.get(key))

    @property
    def skipped_rows(self) -> int:
        return self.capture.skipped_rows if self.capture else 0


def open_stream(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> StoredStream:
    """`flags` are the settings of `onebitprq detect` that were given."""
    if "snr" in flags and "noise_var" in flags:
        raise InputError("--snr and --noise-var are both given; keep one")
    stream = _recording(path, flags) if is_recording(path) else _capture(path, flags)
    numbers, overrides = stream.numbers, stream.overrides
    if not stream.num_items:
        raise InputError(f"{path} holds no samples; give a file that does")
    if "noise_var" in numbers:
        overrides["noise_var"] = checks.positive("noise_var", numbers["noise_var"])
    elif "snr" in numbers:
        snr_db = checks.number("snr_db", numbers["snr"], limits.MIN_SNR_DB, limits.MAX_SNR_DB)
        overrides["noise_var"] = 10 ** (-snr_db / 10)
    if "csi_error" in numbers:
        overrides["csi_error_var"] = checks.number("csi_error_var", numbers["csi_error"], 0)
    if not stream.tag("noise_var"):
        raise InputError(f"{path} does not say the noise variance; give --noise-var or --snr")
    if not stream.num_users:
        raise InputError(f"{path} does not show the number of users; give --users")
    _settle_order(stream, path)
    if not stream.capture and stream.tag("thresholds") is None:
        warn_of_no_thresholds(path)
    return stream


def _settle_order(stream: StoredStream, path: object) -> None:
    tagged, given = stream.tag("order"), stream.numbers.get("order")
    if tagged and given and tagged != given:
        raise InputError(f"--order is {given} and {path} says {tagged}; leave the flag out")
    if not tagged:
        if given is None:
            warnings.warn(f"{path} does not say its order; taking 16 (see --order)", stacklevel=1)
        stream.overrides["order"] = qam_of(16 if given is None else given).order


def _capture(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> StoredStream:
    capture = Capture(path, flags)
    portions = capture.portions()
    first = next(portions, None)
    tags = {key: value for _, key, value in first.tags} if first else {}
    sizes = (capture.num_antennas, capture.num_users, capture.num_items if first else 0)
    whole = itertools.chain([first] if first else [], portions)
    return StoredStream(*sizes, whole, tags, capture.numbers, capture=capture)


def _recording(path: str | os.PathLike[str], flags: Mapping[str, Any]) -> StoredStream:
    if unused := {"samples", "samples_axes", "iq"} & flags.keys():
        raise InputError(f"{flag_of(min(unused))} is for captures, and {path} is a recording")
    reader = RecordingReader(path, flags.get("antennas"), flags.get("frame_len", 0))
    antennas = reader.num_antennas
    if flags.get("antennas", antennas) != antennas:
        raise InputError(f"--antennas is {flags['antennas']} and {path} has {antennas}")
    early = reader.peek(limits.MAX_PILOTS + 1)  # an estimator tags csi on the first data item
    if not reader.states_antennas and "antennas" not in flags:
        doubt = f"{path} does not give its antennas in core:num_channels"
        if any(len(early.get(key, ())) > 1 for key in ("thresholds", "csi")):
            raise InputError(f"{doubt}; give --antennas")
        warnings.warn(f"{doubt}; taking 1 (see --antennas)", stacklevel=1)
    overrides = {"num_pilots": flags["num_pilots"]} if "num_pilots" in flags else {}
    users = flags.get("users") or reader.num_users or len(early.get("csi", ())) // antennas
    if not users and "pilots" in early and early.get("num_pilots"):
        users = len(early["pilots"]) // early["num_pilots"]

    arrays, users = _arrays_from_other_files(flags, antennas, users, reader)
    sent = arrays.pop("sent", None)
    if "pilots" in arrays:
        overrides.setdefault("num_pilots", len(arrays["pilots"]))
    if "num_pilots" in overrides:
        reader.set_num_pilots(overrides["num_pilots"])

    def portions() -> Iterator[Portion]:
        while not reader.spent:
            samples, tags, item, original = reader.read(max(1, _PORTION_SAMPLES // antennas))
            known = [tag for tag in tags if tag[1] in KEYS]
            first = item if sent is None or len(sent) == reader.num_items else original
            if len(samples):
                yield Portion(
                    samples, known, None if sent is None else sent[first:][: len(samples)]
                )

    sizes = (antennas, users, reader.num_items)
    return StoredStream(*sizes, portions(), early, flags, overrides | arrays, paths=reader.paths)


def _arrays_from_other_files(
    flags: Mapping[str, Any], antennas: int, users: int, reader: RecordingReader
) -> tuple[dict[str, np.ndarray], int]:
    """What a recording's own tags lack, and the number of users if these show it."""
    roles: dict[str, Roles] = {
        "sent": {"t": ("items, pilots included", reader.num_items)},
        "csi": {"a": ("antennas", antennas)},
        "pilots": {"p": ("pilots", flags.get("num_pilots"))},
        "thresholds": {"a": ("antennas", antennas)},
    }
    arrays: dict[str, np.ndarray] = {}
    for part in (part for part in roles if part in flags):
        if part == "thresholds" and flags[part].lower() in ZERO_THRESHOLDS:
            arrays[part] = np.zeros(antennas)
        elif variable := CaptureVariables(None, flags).find(part):
            values, axes = variable.read(), (flags.get(f"{part}_axes"), f"--{part}-axes")
            if part in ("csi", "thresholds"):
                check_complex(variable, values)
            if part == "sent" and reader.num_items not in values.shape:
                roles[part] = {"t": ("items, pilots included", reader.num_original_items)}
            by_user: Roles = {} if part == "thresholds" else {"u": ("users", users or None)}
            arrays[part] = arranged(flags[part], values, {**roles[part], **by_user}, *axes)
            users = arrays[part].shape[1] if by_user else users
    return arrays, users
