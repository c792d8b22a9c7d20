"""A SigMF recording as a `Source`. Other files may supply what its tags lack."""

import contextlib
import os
from collections.abc import Iterator

import numpy as np

from ...diagnostics import DamagedFile, FileAssumption, warn
from ...streams.keys import KEYS
from ...support import checks, limits
from ...support.checks import InputError
from ..adc_resolution import INSPECTED_SAMPLES, find_resolution
from ..axes import Axes, Penalty, axes_by_length
from ..containers.raw import check_raw_type
from ..containers.variable import Variable, check_link_array
from ..lazy_arrays import LazyArray, RowReader
from ..ofdm_grid import stated_grid
from ..overrides import FileOverrides
from ..sent_symbols import SentSymbols, aligned_tones, holds_tones, sent_array, tone_rows
from ..source import Excerpt, Source, warn_of_no_thresholds
from ..variable_names import CaptureVariables
from .radio_time import time_jumps
from .reader import RecordingReader


class Recording(Source):
    def __init__(
        self, path: str | os.PathLike[str], overrides: FileOverrides, aligned: bool
    ) -> None:
        super().__init__(path, overrides, aligned)
        self._check_overrides()
        self._reader = reader = RecordingReader(
            path, overrides.num_antennas, self.scalars.get("frame_len", 0)
        )
        self.files, self.num_antennas = reader.paths, reader.num_antennas
        self.num_rows, self.num_original_rows = reader.num_rows, reader.num_original_rows
        # An estimator tags csi on the first data item, which comes after all the pilots.
        self._first_tags = tags = reader.peek(limits.MAX_PILOTS + 1)
        self._check_antennas()
        other_files = CaptureVariables(None, overrides)
        self.ofdm = stated_grid(path, overrides, other_files, tags)
        self.num_users = overrides.num_users or reader.num_users or self._users_in_tags()
        self.resolution = find_resolution(
            reader.paths[0],
            tags,
            self.scalars,
            self._first_samples,
            burst_len=0 if aligned else self.scalars.get("frame_len", tags.get("frame_len", 0)),
        )
        self._read_link_from(other_files)
        sent = other_files.find("sent")
        if sent and aligned:
            self.sent = self._aligned_sent(sent)
            self.num_users = self.sent.rows.width
        self._complete(sent)
        if aligned and self.tag("thresholds") is None:
            warn_of_no_thresholds(path)

    def _excerpts(self, most_rows: int) -> Iterator[Excerpt]:
        self._reader.rewind(realign=self.aligned)
        clock, has_warned = self.clock, False
        clock.rate = self._reader.sample_rate
        while len((excerpt := self._reader.read(most_rows)).samples):
            if self.resolution.quantizes or not self.aligned:
                self.resolution.check_unchanged(excerpt.tags)
            jumps = time_jumps(clock, excerpt.tags, excerpt.original)
            if jumps and self.aligned and not has_warned:
                row, has_warned = excerpt.row + jumps[0], True
                text = (
                    f"rx_time jumps at row {row:,} of {self.path}, so the radio lost samples, and "
                    "later frames may be out of step; give --sync"
                )
                warn(DamagedFile(text, reason="rx_time", item=row))
            yield excerpt._replace(
                time_jumps=jumps,
                samples=self.resolution.convert(excerpt.samples),
                tags=[tag for tag in excerpt.tags if tag[1] in KEYS],
            )

    def _check_overrides(self) -> None:
        overrides = self.overrides
        for_captures = {
            "--iq": overrides.iq_format,
            "--samples": overrides.locations.get("samples"),
            "--samples-axes": overrides.axis_orders.get("samples"),
        }
        if unused := [flag for flag, value in for_captures.items() if value]:
            raise InputError(f"{unused[0]} is for captures, and {self.path} is a recording")
        lone = [field for field in overrides.axis_orders if field not in overrides.locations]
        checks.warn_of_unused({f"--{x}-axes": f"it is for --{x}, which is not given" for x in lone})

    def _check_antennas(self) -> None:
        stated = self.overrides.num_antennas
        if stated not in (0, self.num_antennas):
            raise InputError(f"--antennas is {stated} and {self.path} has {self.num_antennas}")
        if not (stated or self._reader.states_antennas):
            problem = f"{self.path} does not give its antennas in core:num_channels"
            if any(len(self._first_tags.get(key, ())) > 1 for key in ("thresholds", "csi")):
                raise InputError(f"{problem}; give --antennas")
            text = f"{problem}; taking 1 (see --antennas)"
            warn(FileAssumption(text, setting="antennas", value=1))

    def _users_in_tags(self) -> int:
        """0 if they do not show it. In OFDM the csi's length cannot, since the taps are unknown."""
        tags = self._first_tags
        users = 0 if self.ofdm else len(tags.get("csi", ())) // self.num_antennas
        if not users and "pilots" in tags and tags.get("num_pilots"):
            return len(tags["pilots"]) // tags["num_pilots"]
        return users

    def _first_samples(self) -> np.ndarray:
        return self._reader.read(INSPECTED_SAMPLES // self.num_antennas).samples

    def _read_link_from(self, other_files: CaptureVariables) -> None:
        overrides = self._tag_overrides
        if self.ofdm:
            other_files.expect_ofdm()
        for field in ("csi", "pilots", "thresholds"):
            if field == "thresholds" and self.overrides.has_zero_thresholds:
                overrides[field] = np.zeros(self.num_antennas)
            elif variable := other_files.find(field):
                overrides[field] = self._link_array(field, variable)
                if field != "thresholds":
                    self.num_users = overrides[field].shape[-1]
        if "num_pilots" in self.scalars:
            overrides["num_pilots"] = self.scalars["num_pilots"]
        elif "pilots" in overrides:
            overrides["num_pilots"] = len(overrides["pilots"])
        if "num_pilots" in overrides:
            self._reader.set_num_pilots(overrides["num_pilots"])

    def _link_array(self, field: str, variable: Variable) -> np.ndarray:
        values = LazyArray.holding(variable.read()).without_nan_rows().read()
        axis_order = self.overrides.axis_orders.get(field)
        if field != "pilots":
            check_link_array(variable, values)
        letters = {"csi": "tau" if self.ofdm else "au", "pilots": "pu", "thresholds": "a"}[field]
        if variable.raw:
            check_raw_type(variable)
            values, axis_order = self._folded(values, axis_order or letters), axis_order or letters
        elif values.ndim == len(letters) == 3:  # only their order tells taps from users
            axis_order = axis_order or letters
        lengths = {
            "t": ("taps", 0),
            "a": ("antennas", self.num_antennas),
            "u": ("users", self.num_users),
            "p": ("pilots", self.scalars.get("num_pilots", 0)),
        }
        expected = {letter: lengths[letter] for letter in letters}
        name = self.overrides.locations[field]
        axes = axes_by_length(
            name, values.shape, expected, axis_order, f"--{field}-axes", self._implausibility
        )
        return axes.arrange(values, letters)

    def _folded(self, flat: np.ndarray, axis_order: str) -> np.ndarray:
        """A raw array. At most one of its lengths may be unknown."""
        known = {"a": self.num_antennas, "u": self.num_users, "p": self.scalars.get("num_pilots")}
        shape = [known.get(letter) or -1 for letter in axis_order.lower()]
        if shape.count(-1) > 1:
            raise InputError("raw csi and pilots do not show their shape; give --users")
        with contextlib.suppress(ValueError):  # the caller refuses sizes that do not fit
            return flat.reshape(shape)
        return flat

    def _implausibility(self, axes: Axes) -> Penalty:
        """As for a capture, K ≤ N and P ≥ K are preferred."""
        users = axes.length("u")
        return users > self.num_antennas, "a" not in axes.order and axes.length("p") < users

    def _aligned_sent(self, variable: Variable) -> SentSymbols:
        axis_order = self.overrides.axis_orders.get("sent")
        stored = sent_array(variable, self.num_users, axis_order)
        if self.ofdm and holds_tones(stored.shape, (self.num_rows, self.num_original_rows)):
            tones = tone_rows(stored, axis_order, self.ofdm, {self.num_users} - {0})
            if "idle_len" in self._first_tags:
                raise InputError("sent cannot be placed among OFDM frames with gaps; give --sync")
            frame = self.tag("frame_len") or self.num_original_rows, self.tag("num_pilots") or 0
            return aligned_tones(tones, self.num_original_rows, self.ofdm, *frame)
        count = self.num_rows if self.num_rows in stored.shape else self.num_original_rows
        expected = {"t": ("items, pilots included", count), "u": ("users", self.num_users)}
        name = self.overrides.locations["sent"]
        axes = axes_by_length(name, stored.shape, expected, axis_order, "--sent-axes")
        return SentSymbols(RowReader(stored.arranged(axes.order, "ftu")), count)
