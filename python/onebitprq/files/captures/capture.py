"""A capture, which is named arrays in one file or several, as a `Source`."""

import dataclasses
import math
import os
from collections.abc import Iterator
from typing import Any

import numpy as np

from ...diagnostics import DamagedFile, FileAssumption, warn
from ...streams.keys import ADC_KEYS
from ...streams.link_tags import grid_tags
from ...support import checks, limits
from ...support.checks import InputError
from ...support.wording import counted
from ..adc_resolution import INSPECTED_SAMPLES, find_resolution
from ..containers.raw import HOW_TO_TYPE, check_raw_type
from ..containers.variable import Index, Variable, check_link_array
from ..lazy_arrays import LazyArray, RowReader
from ..ofdm_grid import stated_grid
from ..overrides import FileOverrides
from ..sent_symbols import SentSymbols, aligned_tones, holds_tones, sent_array, tone_rows
from ..source import Excerpt, Source, warn_of_no_thresholds
from ..variable_names import ARRAY_NAMES, GRID_NAMES, NUMBER_NAMES, CaptureVariables
from .antenna_files import joined_antennas
from .iq_formats import BIT_ORDERS, as_complex, as_signs, unpacked
from .nan_padding import LONG_FIELDS, Arrays, arranged_capture, shapes_of, without_nan_rows
from .shapes import Constraints, possible_row_counts, raw_axis_orders, raw_shapes


class Capture(Source):
    """Its chunks carry the tags that the blocks would give each frame."""

    def __init__(
        self, path: str | os.PathLike[str], overrides: FileOverrides, aligned: bool
    ) -> None:
        super().__init__(path, overrides, aligned)
        self._axis_orders = dict(overrides.axis_orders)
        if overrides.antenna_files:
            joined, self.files = joined_antennas(overrides)
            variables = CaptureVariables(path, overrides.without("samples"), {"samples": joined})
            self._axis_orders["samples"] = "ta"
        else:
            variables = CaptureVariables(path, overrides)
        self._variables = variables
        if (samples := variables.find("samples")) is None:
            raise variables.missing("samples")
        self._samples_name = f"{samples.path}: {samples.name}"
        # A receiver that finds the frames also finds N0, so it is not looked for in other groups.
        variables.limit_scope(
            samples, overrides.stated_fields | (set() if aligned else {"noise_var"})
        )
        self.ofdm = stated_grid(path, overrides, variables, {})
        if self.ofdm:
            variables.expect_ofdm()
        self._read_numbers()
        sent = variables.find("sent")

        self._raw: set[str] = set()  # the fields whose file does not say their shape
        arrays = self._read_arrays()
        self._has_thresholds = overrides.has_zero_thresholds or "thresholds" in arrays
        if "thresholds" in arrays and not arrays["thresholds"].read().any():
            del arrays["thresholds"]  # zeros of any shape will do
        arrays["samples"] = self._complex_samples(arrays)
        tones = self._take_tones(arrays, sent) if sent else None
        unread = self._axis_orders.keys() - arrays.keys() - ({"sent"} if sent else set())
        checks.warn_of_unused({f"--{x}-axes": f"no {x} array is read" for x in sorted(unread)})

        arranged = self._arrange(arrays, tones.width if tones else overrides.num_users)
        self.num_antennas, self.num_users = self._shape.antennas, self._shape.users
        self.num_rows = self.num_original_rows = self._shape.num_rows
        self._link = {field: x.read() for field, x in arranged.items() if field not in LONG_FIELDS}
        self._samples = self._adc_outputs(arranged["samples"])
        self._first_tags, self._tag_overrides = self._tags_of(0), grid_tags(self.ofdm)
        if aligned:
            self.nan_rows = max(0, arrays["samples"].size // self.num_antennas - self.num_rows)
            self._check_thresholds()
            self.sent = self._aligned_sent(arranged.get("sent"), tones)
            if self.sent and "order" not in self.scalars:
                self.scalars["order"] = self.sent.qam_order(path)
        self._complete(sent)

    def _read_numbers(self) -> None:
        stated = self.overrides.scalars
        for field in NUMBER_NAMES:
            if field not in stated and (value := self._variables.number(field)) is not None:
                self.scalars[field] = value
        if "snr" in stated and "noise_var" not in stated:
            self.scalars.pop("noise_var", None)

    def _read_arrays(self) -> dict[str, LazyArray]:
        unwanted = set() if self.aligned else {"csi", "sent"}
        if self.overrides.has_zero_thresholds:
            unwanted.add("thresholds")
        if self.overrides.format_has_pilots:
            unwanted.add("pilots")
        arrays = {}
        for field in (field for field in ARRAY_NAMES if field not in unwanted):
            variable = self._variables.find(field)
            if not variable or (0 in variable.shape and field != "samples"):  # MATLAB's []
                continue
            is_long = field in LONG_FIELDS
            values = LazyArray.of(variable) if is_long else LazyArray.holding(variable.read())
            if field == "samples" and self.overrides.antenna_files:
                values = dataclasses.replace(values, may_be_padded=False)  # NaN marks a loss
            if variable.raw and field != "samples":
                check_raw_type(variable)
            if field in ("csi", "thresholds"):
                check_link_array(variable, values.read())
            if field == "pilots" and values.size == 1 and not values.is_complex:
                self.scalars.setdefault("num_pilots", values.read().item())
                continue
            arrays[field] = values
            if variable.raw:
                self._raw.add(field)
        has_pilots = self.scalars.get("num_pilots") or self.overrides.format_has_pilots
        if not ({"csi", "pilots"} & arrays.keys() or has_pilots):
            if self.aligned:
                raise self._variables.missing("csi", ", or --pilots to estimate the channel")
            raise self._variables.missing(
                "pilots", ", which may be the count of default ones, or `preamble`"
            )
        return arrays

    def _antenna_counts(self, arrays: Arrays) -> set[int]:
        """The values that N may have. It is empty if nothing but the samples shows N."""
        link = {"thresholds", "csi"} & arrays.keys()
        return {self.overrides.num_antennas} - {0} or {n for x in link for n in arrays[x].shape}

    def _complex_samples(self, arrays: Arrays) -> LazyArray:
        name, stored, iq_format = self._samples_name, arrays["samples"], self.overrides.iq_format
        antenna_counts = self._antenna_counts(arrays)
        if iq_format in BIT_ORDERS:
            samples, antenna_axis = unpacked(name, stored, iq_format, antenna_counts)
            if len(samples.shape) == 1:
                self._raw.add("samples")
            elif len(samples.shape) == 2:
                self._axis_orders.setdefault("samples", "ta" if antenna_axis else "at")
            return samples
        if "samples" in self._raw and not stored.is_complex:
            raise InputError(
                f"{name} is raw, of no stated type; {HOW_TO_TYPE}, "
                "or give --iq packed if it holds bits"
            )
        return as_complex(name, stored, iq_format, antenna_counts)

    def _take_tones(self, arrays: dict[str, LazyArray], sent: Variable) -> RowReader | None:
        """Takes the sent symbols out of `arrays` if they are stored by OFDM tone."""
        if not (self.ofdm and "sent" in arrays):
            return None
        users, axis_order = self.overrides.num_users, self._axis_orders.get("sent")
        stored = sent_array(sent, users, axis_order)
        row_counts = possible_row_counts(arrays["samples"].shape, self._antenna_counts(arrays))
        if not holds_tones(stored.shape, row_counts):
            return None
        del arrays["sent"]
        self._raw.discard("sent")
        link = [arrays[field].shape for field in {"csi", "pilots"} & arrays.keys() - self._raw]
        user_counts = {users} - {0} or {length for shape in link for length in (*shape, 1)}
        return tone_rows(stored, axis_order, self.ofdm, user_counts)

    def _arrange(self, arrays: Arrays, num_users: int) -> Arrays:
        """Solves for the capture's shape, and gives each array all its axes."""
        frame_len = checks.integer("frame_len", self.scalars.get("frame_len", 0), 0)
        known = Constraints(
            self._axis_orders,
            self.overrides.num_antennas,
            num_users,
            frame_len=frame_len if self.aligned else 0,
            num_pilots=checks.integer("num_pilots", self.scalars.get("num_pilots", 0), 0),
            fewest_rows=0 if self.aligned else frame_len,
            multipath=self.ofdm is not None,
        )
        if self._raw:
            axis_orders = raw_axis_orders(self._raw, known) | self._axis_orders
            known = known._replace(axis_orders=axis_orders)
            shapes = raw_shapes(shapes_of(arrays), self._raw, known)
            if "samples" in shapes:
                whole = self._whole_vectors(arrays["samples"], shapes["samples"])
                arrays = {**arrays, "samples": whole}
            arrays = {**arrays, **{x: arrays[x].reshaped(shape) for x, shape in shapes.items()}}
        self._shape, arranged = arranged_capture(arrays, known)
        data_len = self._shape.frame_len - self._shape.num_pilots
        if self.aligned and data_len % self.waveform.period_len:
            # The data is no whole number of OFDM symbols, so try again without the NaN rows.
            self._shape, arranged = arranged_capture(without_nan_rows(arrays), known)
        return arranged

    def _whole_vectors(self, flat: LazyArray, shape: tuple[int, ...]) -> LazyArray:
        """A last, partial vector becomes NaN, since the other arrays may count it."""
        if flat.size == math.prod(shape):
            return flat
        spare = flat.size % shape[-1]
        text = (
            f"{self._samples_name} ends {counted(spare, 'sample')} into a vector, which is "
            f"skipped; check that there are {shape[-1]} antennas"
        )
        warn(DamagedFile(text, reason="partial item"))

        def read(index: Index) -> np.ndarray:
            start, stop = index[0].start, index[0].stop
            values = flat.reader((slice(start, max(start, min(stop, flat.size - spare))),))
            return np.pad(values, (0, stop - start - len(values)), constant_values=np.nan)

        return LazyArray((math.prod(shape),), read)

    def _adc_outputs(self, stored: LazyArray) -> RowReader:
        in_file = {key: x for key in ADC_KEYS if (x := self._variables.number(key)) is not None}
        inspected = slice(0, INSPECTED_SAMPLES // self.num_antennas)
        self.resolution = resolution = find_resolution(
            self.path,
            in_file,
            self.overrides.scalars,
            lambda: RowReader(stored)[inspected],
            burst_len=0 if self.aligned else self.scalars.get("frame_len", 0),
        )
        if resolution.quantizes and "adc_bits" not in in_file and "thresholds" in self._link:
            text = (
                "the samples are taken as y − τ, with the thresholds already subtracted; if they "
                "are y itself, give --thresholds zero"
            )
            warn(FileAssumption(text, setting="samples"))
        if resolution.bits == 1 and not resolution.quantizes:
            return RowReader(as_signs(self._samples_name, stored))
        return RowReader(stored.mapped(resolution.convert))

    def _aligned_sent(self, sent: LazyArray | None, tones: RowReader | None) -> SentSymbols | None:
        frame = self._shape.frame_len, self._shape.num_pilots
        if self.ofdm and tones is not None:
            return aligned_tones(tones, self.num_rows, self.ofdm, *frame)
        if sent is None:
            return None
        if self._shape.sent_has_pilots:
            return SentSymbols(RowReader(sent), self.num_rows)
        return SentSymbols(RowReader(sent), self.num_rows, *frame)

    def _check_thresholds(self) -> None:
        """Refuses to assume zero thresholds if an unused variable has N values: it may be them."""
        if self._has_thresholds:
            return
        variables = self._variables
        fields = [field for field in ARRAY_NAMES if field in self.overrides.locations]
        fields += filter(variables.has, GRID_NAMES if self.ofdm else ())
        used = {variable.name for variable in map(variables.find, fields) if variable}
        for variable in variables.in_scope.values():
            is_unused = not (variable.name in used or variable.is_coordinate)
            if is_unused and math.prod(variable.shape) == self.num_antennas:
                raise variables.missing("thresholds", ", or --thresholds zero")
        warn_of_no_thresholds(self.path)

    def _tags_of(self, frame: int) -> dict[str, Any]:
        """Tags every frame, so that one shortened by NaN rows still ends where the next begins.

        A single frame above MAX_FRAME_LEN gets no frame_len.
        """
        tags: dict[str, Any] = {"num_pilots": self._shape.num_pilots}
        tags_frame_len = (
            self._shape.frame_len < self.num_rows or self.num_rows <= limits.MAX_FRAME_LEN
        )
        if self.aligned and tags_frame_len:
            tags["frame_len"] = self._shape.frame_len
        for field, stored in self._link.items():
            tags[field] = stored if field == "pilots" else stored[frame if len(stored) > 1 else 0]
        return tags

    def _excerpts(self, most_rows: int) -> Iterator[Excerpt]:
        if self.aligned:
            for frame in range(math.ceil(self.num_rows / self._shape.frame_len)):
                yield from self._frame(frame, max(most_rows, self._shape.num_pilots + 1))
        else:
            for first in range(0, self.num_rows, most_rows):
                samples = self._samples[first : first + most_rows]
                yield from _without_gaps(first, samples, self._usable_rows(samples))

    def _frame(self, frame: int, most_rows: int) -> Iterator[Excerpt]:
        start, num_pilots = frame * self._shape.frame_len, self._shape.num_pilots
        length = min(self._shape.frame_len, self.num_rows - start)
        tags = [(0, key, value) for key, value in self._tags_of(frame).items()]
        lost_pilots = False
        for first in range(0, length, most_rows):
            samples = self._samples[start + first : start + min(first + most_rows, length)]
            usable = self._usable_rows(samples)
            edges = first - num_pilots + 1 + np.flatnonzero(np.diff(usable))
            if (edges % self.waveform.period_len).any():
                raise InputError(
                    f"frame {frame} has NaN rows within an OFDM symbol; remove the frame"
                )
            lost_pilots |= first == 0 and not usable[:num_pilots].all()
            if lost_pilots and usable.any():
                raise InputError(f"frame {frame} has NaN rows among its pilots; remove the frame")
            if length <= most_rows and np.count_nonzero(usable) <= num_pilots:
                return  # the frame has no data
            for excerpt in _without_gaps(start + first, samples, usable):
                yield excerpt._replace(tags=tags)
                tags = []

    def _usable_rows(self, samples: np.ndarray) -> np.ndarray:
        """Which rows are not all NaN. The others are counted."""
        usable = ~np.isnan(samples[:, 0])
        usable[~usable] = ~np.isnan(samples[~usable]).all(axis=1)
        self.nan_rows += int(np.count_nonzero(~usable))
        return usable


def _without_gaps(first_row: int, samples: np.ndarray, usable: np.ndarray) -> Iterator[Excerpt]:
    """One for each run of `usable` rows."""
    edges = np.flatnonzero(np.diff(usable, prepend=False, append=False))
    for start, stop in edges.reshape(-1, 2).tolist():
        row = first_row + start
        yield Excerpt(np.ascontiguousarray(samples[start:stop]), [], row, row)
