"""A capture (named arrays in one file or several) as the tagged stream that blocks would carry."""

import os
import warnings
from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from ...link.qam import ORDERS
from ...link.qam import qam_of
from ...streams.keys import ADC_KEYS
from ...streams.keys import Tag
from ...streams.chunks import StoredChunk
from ...support import checks
from ...support import limits
from ...support.checks import InputError
from ..containers.variable import Variable
from ..grids import Waveform
from ..grids import is_by_tone
from ..grids import sent_by_tone
from ..grids import stated_grid
from ..lazy_arrays import BLOCK_VALUES
from ..lazy_arrays import LazyArray
from ..lazy_arrays import Rows
from ..resolution import SHOWN_SAMPLES
from ..resolution import settled_resolution
from .comparator_outputs import as_complex
from .comparator_outputs import as_signs
from .comparator_outputs import check_complex
from .layout import AXES
from .layout import Known
from .naming import ARRAY_NAMES
from .naming import GRID_NAMES
from .naming import NUMBER_NAMES
from .naming import CaptureVariables
from .naming import named_by
from .padding import STREAMS
from .padding import arranged_capture
from .raw_shapes import BIT_ORDERS
from .raw_shapes import shaped
from .raw_shapes import unpacked
from ...diagnostics import warn
from ...diagnostics import FileAssumption

ZERO_THRESHOLDS = ("zero", "zeros", "0", "ztq")


class Capture:
    """`flags` are the settings of `onebitprq detect` that were given. They win over the file.

    With `sync`, the samples are one run in which frames may lie anywhere. The channel is then not
    read, and the sent symbols are left to the caller, as `sent_variable`.
    """

    def __init__(
        self, path: str | os.PathLike[str], flags: Mapping[str, Any], sync: bool = False
    ) -> None:
        self._sync = sync
        self._variables = variables = CaptureVariables(path, named_by(flags))
        if (samples := variables.find("samples")) is None:
            raise variables.missing("samples")
        variables.keep_to(samples, {*flags, "noise_var"} if sync else flags.keys())
        self.ofdm = stated_grid(path, variables, flags, {})
        if self.ofdm:
            variables.expect_ofdm()
        self.numbers = {
            part: value
            for part in NUMBER_NAMES
            if (value := flags[part] if part in flags else variables.number(part)) is not None
        }
        if "snr" in flags and "noise_var" not in flags:
            self.numbers.pop("noise_var", None)
        self.sent_variable = variables.find("sent")
        arrays = self._read_arrays(flags)
        spelled, known = self._hints(flags)
        if (tones := self._sent_by_tone(arrays, known.users, spelled.get("sent"))) is not None:
            del arrays["sent"]
            self._raw.discard("sent")
            known = known._replace(users=tones.width)
        absent = spelled.keys() - arrays.keys() - ({"sent"} if self.sent_variable else set())
        checks.warn_of_unused({f"--{x}-axes": f"no {x} array is read" for x in sorted(absent)})
        if self._raw:
            arrays, spelled = shaped(arrays, self._raw, spelled, known)
        self._layout, ordered = arranged_capture(arrays, self._spelled | spelled, known)
        if (
            self.ofdm
            and (self._layout.frame_len - self._layout.num_pilots) % self.ofdm.symbol_len
            and not sync
        ):
            stripped = {part: values.without_nan_rows() for part, values in arrays.items()}
            self._layout, ordered = arranged_capture(stripped, self._spelled | spelled, known)
        self.link = {part: x.read() for part, x in ordered.items() if part not in STREAMS}
        self._samples = self._settled_samples(ordered["samples"], flags)
        sent = Rows(ordered["sent"]) if "sent" in ordered else tones
        self._sent: Rows | Waveform | None = sent
        self.num_antennas, self.num_users = self._layout.antennas, self._layout.users
        self.skipped_rows = (arrays["samples"].size - ordered["samples"].size) // self.num_antennas
        self.num_items = len(self._samples)
        self._check_thresholds()
        if self.ofdm and tones is not None:
            frame = self._layout.frame_len, self._layout.num_pilots
            self._sent = Waveform(tones, self.ofdm, *frame, self.num_items)
        if "order" not in self.numbers and sent is not None:
            self.numbers["order"] = order_of(sent, path)

    def _sent_by_tone(
        self, arrays: Mapping[str, LazyArray], users: int, spelling: str | None
    ) -> Rows | None:
        if not (self.ofdm and self.sent_variable and "sent" in arrays):
            return None
        stored = stored_symbols(self.sent_variable, users, spelling)
        if not is_by_tone(stored.shape, arrays["samples"].shape):
            return None
        link = [arrays[x].shape for x in {"csi", "pilots"} & arrays.keys() - self._raw]
        possible = {users} - {0} or {length for shape in link for length in (*shape, 1)}
        return sent_by_tone(stored, self.ofdm, possible, spelling)

    def _settled_samples(self, stored: LazyArray, flags: Mapping[str, Any]) -> Rows:
        own = {k: value for k in ADC_KEYS if (value := self._variables.number(k)) is not None}
        shown = slice(0, SHOWN_SAMPLES // self._layout.antennas)
        self.resolution = found = settled_resolution(
            self._variables.path, own, flags, lambda: Rows(stored)[shown]
        )
        if found.quantizes and "adc_bits" not in own and "thresholds" in self.link:
            warn(FileAssumption("the samples are taken as y − τ, with the thresholds already subtracted; if they "
                "are y itself, give --thresholds zero"))
        if found.bits == 1 and not found.quantizes:
            return Rows(as_signs(self._samples_name, stored))
        return Rows(stored.mapped(found.samples))

    def _read_arrays(self, flags: Mapping[str, Any]) -> dict[str, LazyArray]:
        zero = flags.get("thresholds", "").lower() in ZERO_THRESHOLDS
        unread = ["thresholds"] * zero + ["csi", "sent"] * self._sync
        parts = [part for part in ARRAY_NAMES if part not in unread]
        found = {part: variable for part in parts if (variable := self._variables.find(part))}
        self._used = {found[part].name for part in found if part in flags}
        lists = filter(self._variables.has, GRID_NAMES if self.ofdm else ())
        self._used |= {each.name for each in map(self._variables.find, lists) if each}
        streams = {part: LazyArray.of(found[part]) for part in STREAMS if part in found}
        streams = {k: v for k, v in streams.items() if v.size or k == "samples"}  # MATLAB's []
        arrays = {part: variable.read() for part, variable in found.items() if part not in STREAMS}
        arrays = {part: values for part, values in arrays.items() if values.size}
        self._raw = {part for part in (*streams, *arrays) if found[part].raw}
        for part in self._raw - {"samples"}:
            check_raw_type(found[part])
        if "pilots" in arrays and arrays["pilots"].size == 1 and np.isrealobj(arrays["pilots"]):
            self.numbers.setdefault("num_pilots", arrays.pop("pilots").item())
        if not ({"csi", "pilots"} & arrays.keys() or self.numbers.get("num_pilots")):
            if self._sync:
                raise self._variables.missing("pilots", ", which may be the count of default ones")
            raise self._variables.missing("csi", ", or --pilots to estimate the channel")
        if "thresholds" in arrays and not arrays["thresholds"].any():
            del arrays["thresholds"]
            zero = True
        self._thresholds_given = self._sync or zero or "thresholds" in arrays

        for part in {"csi", "thresholds"} & arrays.keys():
            check_complex(found[part], arrays[part])
        self._samples_name = what = f"{found['samples'].path}: {found['samples'].name}"
        others = {n for part in ("thresholds", "csi") if part in arrays for n in arrays[part].shape}
        lengths = {flags["antennas"]} if "antennas" in flags else others
        samples = self._complex_samples(what, streams["samples"], flags.get("iq"), lengths)
        every = {part: LazyArray.holding(x) for part, x in arrays.items()} | streams
        return {
            part: samples if part == "samples" else every[part] for part in parts if part in every
        }

    def _complex_samples(
        self, what: str, stored: LazyArray, form: str | None, lengths: Collection[int]
    ) -> LazyArray:
        self._spelled: dict[str, str] = {}  # what the packing shows of the axes
        if form in BIT_ORDERS:
            samples, axis = unpacked(what, stored, form, lengths)
            if len(samples.shape) == 1:
                self._raw.add("samples")
            elif len(samples.shape) == 2:
                self._spelled["samples"] = "ta" if axis else "at"
            return samples
        if "samples" in self._raw and not stored.is_complex:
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
        known = Known(flags.get("antennas", 0), flags.get("users", 0), frame_len, pilots)
        known = known._replace(multipath=self.ofdm is not None)
        return spelled, known._replace(frame_len=0, fewest_rows=frame_len) if self._sync else known

    def _check_thresholds(self) -> None:
        if self._thresholds_given:
            return
        for variable in self._variables.in_scope.values():
            if np.prod(variable.shape) == self.num_antennas and variable.name not in self._used:
                raise self._variables.missing("thresholds", ", or --thresholds zero")
        warn_of_no_thresholds(self._variables.path)

    def runs(self) -> Iterator[tuple[int, np.ndarray]]:
        """Stretches of samples with no row of NaN, each after the count of rows before it."""
        step = max(1, BLOCK_VALUES // self.num_antennas)
        for first in range(0, self.num_items, step):
            samples = self._samples[first : first + step]
            kept = self._kept(samples)
            for start, stop in np.flatnonzero(np.diff(kept, prepend=0, append=0)).reshape(-1, 2):
                yield first + int(start), samples[start:stop]

    def chunks(self) -> Iterator[StoredChunk]:
        """One for each frame, or several for a long one."""
        for frame, start in enumerate(range(0, self.num_items, self._layout.frame_len)):
            yield from self._frame(
                frame, start, min(self._layout.frame_len, self.num_items - start)
            )

    def _frame(self, frame: int, start: int, length: int) -> Iterator[StoredChunk]:
        pilots = self._layout.num_pilots
        step = max(BLOCK_VALUES // self.num_antennas, pilots + 1)
        tags, lost_pilots = self._tags(frame), False
        for first in range(0, length, step):
            stop = min(first + step, length)
            samples, sent = (
                self._samples[start + first : start + stop],
                self._sent_in(frame, first, stop),
            )
            if not (kept := self._kept(samples)).all():
                self._check_whole_symbols(frame, first - pilots, kept)
                lost_pilots |= not first and not kept[:pilots].all()
                samples, sent = samples[kept], None if sent is None else sent[kept]
            if lost_pilots and len(samples):
                raise InputError(f"frame {frame} has NaN rows among its pilots; remove the frame")
            if len(samples) > (pilots if length <= step else 0):
                yield StoredChunk(np.ascontiguousarray(samples), tags, sent)
                tags = []

    def _check_whole_symbols(self, frame: int, first: int, kept: np.ndarray) -> None:
        """`first` is the place of `kept` in the frame's data."""
        edges = first + 1 + np.flatnonzero(np.diff(kept))
        if self.ofdm and (edges % self.ofdm.symbol_len).any():
            raise InputError(f"frame {frame} has NaN rows within an OFDM symbol; remove the frame")

    def _kept(self, samples: np.ndarray) -> np.ndarray:
        """Which rows are not all NaN. The others are counted."""
        kept = ~np.isnan(samples[:, 0])
        kept[~kept] = ~np.isnan(samples[~kept]).all(axis=1)
        self.skipped_rows += int(np.count_nonzero(~kept))
        return kept

    def _tags(self, frame: int) -> list[Tag]:
        """A frame that is short of rows is ended by the next one's tags."""
        values: dict[str, Any] = {"num_pilots": self._layout.num_pilots}
        if self._layout.frame_len < self.num_items or self.num_items <= limits.MAX_FRAME_LEN:
            values["frame_len"] = self._layout.frame_len
        for part, stored in self.link.items():
            values[part] = stored if part == "pilots" else stored[frame if len(stored) > 1 else 0]
        return [(0, key, value) for key, value in values.items()]

    def _sent_in(self, frame: int, first: int, stop: int) -> np.ndarray | None:
        if self._sent is None:
            return None
        absent = 0 if self._layout.sent_has_pilots else self._layout.num_pilots
        start = frame * (self._layout.frame_len - absent)
        sent = self._sent[start + max(first - absent, 0) : start + max(stop - absent, 0)]
        return np.pad(sent, ((stop - first - len(sent), 0), (0, 0)))


def check_raw_type(variable: Variable) -> None:
    if not np.iscomplexobj(variable.read(slice(1))):
        raise InputError(f"{variable.path} does not say its type; give it an ending such as .cf32")


def stored_symbols(variable: Variable, users: int, spelling: str | None) -> LazyArray:
    """Raw ones run as a stream does, unless spelled."""
    stored = LazyArray.of(variable)
    if variable.raw:
        check_raw_type(variable)
        if users and not stored.size % users:
            shape = (stored.size // users, users)
            return stored.reshaped(shape[::-1] if spelling == "ut" else shape)
    return stored


def order_of(sent: Rows, path: object) -> int:
    """The order whose points most of the last symbols are. The rest may be pilots or padding."""
    symbols: np.ndarray = np.empty(0, complex)
    step = BLOCK_VALUES // sent.width
    for stop in range(len(sent), 0, -step):
        block = sent[max(stop - step, 0) : stop]
        symbols = np.append(block[np.isfinite(block) & (block != 0)], symbols)[-1000:]
        if len(symbols) == 1000:
            break
    qams = [qam_of(order) for order in ORDERS]
    hits = [np.count_nonzero(abs(symbols - q.points[q.labels(symbols)]) < 1e-4) for q in qams]
    if not max(hits):
        raise InputError(
            f"{path}: the sent symbols are no points of unit-power QAM; "
            "use those of onebitprq.qam_points, and give --order"
        )
    return ORDERS[int(np.argmax(hits))]


def warn_of_no_thresholds(path: object) -> None:
    warn(FileAssumption(f"{path} has no thresholds, so they are taken as zero; "
        "give --thresholds, or --thresholds zero"))
