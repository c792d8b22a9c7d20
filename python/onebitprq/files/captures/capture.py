"""A capture (named arrays in one file or several) as the tagged stream that blocks would carry."""

import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ... import checks
from ...checks import InputError
from ...link.qam import ORDERS, qam_of
from ...streams.keys import Tag
from ...streams.portions import Portion
from .comparator_outputs import as_complex, as_signs, check_complex
from .layout import AXES, Known
from .naming import ARRAY_NAMES, NUMBER_NAMES, CaptureVariables
from .padding import arranged_capture
from .raw_shapes import BIT_ORDERS, shaped, unpacked

ZERO_THRESHOLDS = ("zero", "zeros", "0", "ztq")


class Capture:
    """`flags` are the settings of `onebitprq detect` that were given. They win over the file."""

    def __init__(self, path: str | os.PathLike[str], flags: Mapping[str, Any]) -> None:
        chosen = {part: flags[part] for part in ARRAY_NAMES if part in flags}
        self._variables = variables = CaptureVariables(path, chosen)
        if (samples := variables.find("samples")) is None:
            raise variables.missing("samples")
        variables.keep_to(samples, flags.keys())
        self.numbers = {
            part: value
            for part in NUMBER_NAMES
            if (value := flags[part] if part in flags else variables.number(part)) is not None
        }
        if "snr" in flags and "noise_var" not in flags:
            self.numbers.pop("noise_var", None)
        if not {"snr", "noise_var"} & self.numbers.keys():
            raise variables.missing("noise_var", " or --snr")
        arrays = self._read_arrays(flags)
        spelled, known = self._hints(flags)
        if self._raw:
            arrays, spelled = shaped(arrays, self._raw, spelled, known)
        self._layout, self._arrays = arranged_capture(arrays, self._spelled | spelled, known)
        self.skipped_rows = (
            arrays["samples"].size - self._arrays["samples"].size
        ) // self._layout.antennas
        self.num_antennas, self.num_users = self._layout.antennas, self._layout.users
        self.num_items = len(self._arrays["samples"])
        self._check_thresholds()
        if "order" not in self.numbers and "sent" in self._arrays:
            self.numbers["order"] = _order_of(self._arrays["sent"], path)

    def _read_arrays(self, flags: Mapping[str, Any]) -> dict[str, np.ndarray]:
        zero = flags.get("thresholds", "").lower() in ZERO_THRESHOLDS
        parts = [part for part in ARRAY_NAMES if not (zero and part == "thresholds")]
        found = {part: variable for part in parts if (variable := self._variables.find(part))}
        self._used = {found[part].name for part in found if part in flags}
        arrays = {part: variable.read() for part, variable in found.items()}
        arrays = {k: v for k, v in arrays.items() if v.size or k == "samples"}  # MATLAB's []
        self._raw = {part for part in arrays if found[part].raw}
        for part in self._raw - {"samples"}:
            if arrays[part].dtype.kind != "c":
                raise InputError(
                    f"{found[part].path} does not say its type; give it an ending such as .cf32"
                )
        if "pilots" in arrays and arrays["pilots"].size == 1 and np.isrealobj(arrays["pilots"]):
            self.numbers.setdefault("num_pilots", arrays.pop("pilots").item())
        if not ({"csi", "pilots"} & arrays.keys() or self.numbers.get("num_pilots")):
            raise self._variables.missing("csi", ", or --pilots to estimate the channel")
        if "thresholds" in arrays and not arrays["thresholds"].any():
            del arrays["thresholds"]
            zero = True
        self._thresholds_given = zero or "thresholds" in arrays

        for part in {"csi", "thresholds"} & arrays.keys():
            check_complex(found[part], arrays[part])
        what = f"{found['samples'].path}: {found['samples'].name}"
        others = {n for part in ("thresholds", "csi") if part in arrays for n in arrays[part].shape}
        lengths = {flags["antennas"]} if "antennas" in flags else others
        samples = self._complex_samples(what, arrays["samples"], flags.get("iq"), lengths)
        return arrays | {"samples": as_signs(what, samples)}

    def _complex_samples(
        self, what: str, stored: np.ndarray, form: str | None, lengths: Collection[int]
    ) -> np.ndarray:
        self._spelled: dict[str, str] = {}  # what the packing shows of the axes
        if form in BIT_ORDERS:
            samples, axis = unpacked(what, stored, form, lengths)
            if samples.ndim == 1:
                self._raw.add("samples")
            elif samples.ndim == 2:
                self._spelled["samples"] = "ta" if axis else "at"
            return samples
        if "samples" in self._raw and stored.dtype.kind != "c":
            raise InputError(
                f"{what} is raw, of no stated type; give the file an ending such as .cf32 "
                "(GNU Radio's complex) or .ci8, or give --iq packed if it holds bits"
            )
        return as_complex(what, stored, form, lengths)

    def _hints(self, flags: Mapping[str, Any]) -> tuple[dict[str, str], Known]:
        frame_len, pilots = (
            checks.integer(k, self.numbers.get(k, 0), 0) for k in ("frame_len", "num_pilots")
        )
        spelled = {part: flags[f"{part}_axes"] for part in AXES if f"{part}_axes" in flags}
        return spelled, Known(flags.get("antennas", 0), flags.get("users", 0), frame_len, pilots)

    def _check_thresholds(self) -> None:
        if self._thresholds_given:
            return
        for variable in self._variables.in_scope.values():
            if np.prod(variable.shape) == self.num_antennas and variable.name not in self._used:
                raise self._variables.missing("thresholds", ", or --thresholds zero")
        warn_of_no_thresholds(self._variables.path)

    def portions(self) -> Iterator[Portion]:
        """One for each frame."""
        layout, arrays = self._layout, self._arrays
        for frame, start in enumerate(range(0, self.num_items, layout.frame_len)):
            samples = arrays["samples"][start : start + layout.frame_len]
            sent, kept = self._sent_in(frame, len(samples)), ~np.isnan(samples).all(axis=1)
            if not kept.all():
                self.skipped_rows += int(np.count_nonzero(~kept))
                if kept.any() and not kept[: layout.num_pilots].all():
                    raise InputError(
                        f"frame {frame} has NaN rows among its pilots; remove the frame"
                    )
                samples, sent = samples[kept], None if sent is None else sent[kept]
            if len(samples) > layout.num_pilots:
                yield Portion(np.ascontiguousarray(samples), self._tags(frame, len(samples)), sent)

    def _tags(self, frame: int, length: int) -> list[Tag]:
        values: dict[str, Any] = {"frame_len": length, "num_pilots": self._layout.num_pilots}
        for part in ("csi", "thresholds"):
            if (stored := self._arrays.get(part)) is not None:
                values[part] = stored[frame if len(stored) > 1 else 0]
        if "pilots" in self._arrays:
            values["pilots"] = self._arrays["pilots"]
        return [(0, key, value) for key, value in values.items()]

    def _sent_in(self, frame: int, length: int) -> np.ndarray | None:
        if (sent := self._arrays.get("sent")) is None:
            return None
        absent = 0 if self._layout.sent_has_pilots else min(self._layout.num_pilots, length)
        start = frame * (self._layout.frame_len - absent)
        return np.pad(sent[start : start + length - absent], ((absent, 0), (0, 0)))


def _order_of(sent: np.ndarray, path: object) -> int:
    """The order whose points most of the symbols are. The rest may be pilots or padding."""
    symbols = sent[np.isfinite(sent)][-1000:].astype(complex)
    qams = [qam_of(order) for order in ORDERS]
    hits = [np.count_nonzero(abs(symbols - q.points[q.labels(symbols)]) < 1e-4) for q in qams]
    if not max(hits):
        raise InputError(
            f"{path}: the sent symbols are no points of unit-power QAM; "
            "use those of onebitprq.qam_points, and give --order"
        )
    return ORDERS[int(np.argmax(hits))]


def warn_of_no_thresholds(path: object) -> None:
    warnings.warn(
        f"{path} has no thresholds, so they are taken as zero; "
        "give --thresholds, or --thresholds zero",
        stacklevel=1,
    )
