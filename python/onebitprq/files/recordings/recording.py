"""A SigMF recording as a `Source`. Other files may supply what its tags lack."""

import os
from collections.abc import Iterator

import numpy as np

from ...diagnostics import FileAssumption, warn
from ...streams.keys import KEYS
from ...support import checks, limits
from ...support.checks import InputError
from ..adc_resolution import INSPECTED_SAMPLES, find_resolution
from ..axes import axes_by_length
from ..captures.iq_formats import check_complex
from ..captures.variable_names import CaptureVariables
from ..containers.variable import Variable
from ..description import Description
from ..lazy_arrays import RowReader
from ..ofdm_grid import stated_grid
from ..sent_symbols import SentSymbols, aligned_tones, holds_tones, sent_array, tone_rows
from ..source import Excerpt, Source, warn_of_no_thresholds
from .reader import RecordingReader


class Recording(Source):
    def __init__(
        self, path: str | os.PathLike[str], description: Description, aligned: bool
    ) -> None:
        super().__init__(path, description, aligned)
        self._check_description()
        self._reader = reader = RecordingReader(
            path, description.num_antennas, self.numbers.get("frame_len", 0)
        )
        self.files, self.num_antennas = reader.paths, reader.num_antennas
        self.num_rows, self.num_original_rows = reader.num_items, reader.num_original_items
        # An estimator tags csi on the first data item, which comes after all the pilots.
        self._first_tags = tags = reader.peek(limits.MAX_PILOTS + 1)
        self._check_antennas()
        other_files = CaptureVariables(None, description.locations)
        self.ofdm = stated_grid(path, description, other_files, tags)
        self.num_users = description.num_users or reader.num_users or self._users_in_tags()
        self.resolution = find_resolution(reader.paths[0], tags, self.numbers, self._first_samples)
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
        while len((excerpt := self._reader.read(most_rows)).samples):
            if self.resolution.quantizes or not self.aligned:
                self.resolution.check_unchanged(excerpt.tags)
            yield excerpt._replace(
                samples=self.resolution.samples(excerpt.samples),
                tags=[tag for tag in excerpt.tags if tag[1] in KEYS],
            )

    def _check_description(self) -> None:
        description = self.description
        for_captures = {
            "--iq": description.iq_format,
            "--samples": description.locations.get("samples"),
            "--samples-axes": description.axis_orders.get("samples"),
        }
        if unused := [flag for flag, value in for_captures.items() if value]:
            raise InputError(f"{unused[0]} is for captures, and {self.path} is a recording")
        for part in description.axis_orders:
            if part not in description.locations:
                checks.warn_of_unused({f"--{part}-axes": f"it is for --{part}, which is not given"})

    def _check_antennas(self) -> None:
        stated = self.description.num_antennas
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
        overrides = self._overrides
        if self.ofdm:
            other_files.expect_ofdm()
        for part in ("csi", "pilots", "thresholds"):
            if part == "thresholds" and self.description.has_zero_thresholds:
                overrides[part] = np.zeros(self.num_antennas)
            elif variable := other_files.find(part):
                overrides[part] = self._link_array(part, variable)
                if part != "thresholds":
                    self.num_users = overrides[part].shape[-1]
        if "num_pilots" in self.numbers:
            overrides["num_pilots"] = self.numbers["num_pilots"]
        elif "pilots" in overrides:
            overrides["num_pilots"] = len(overrides["pilots"])
        if "num_pilots" in overrides:
            self._reader.set_num_pilots(overrides["num_pilots"])

    def _link_array(self, part: str, variable: Variable) -> np.ndarray:
        values, axis_order = variable.read(), self.description.axis_orders.get(part)
        if part != "pilots":
            check_complex(variable, values)
        letters = {"csi": "tau" if self.ofdm else "au", "pilots": "pu", "thresholds": "a"}[part]
        if values.ndim == len(letters) == 3:  # only their order tells taps from users
            axis_order = axis_order or letters
        lengths = {
            "t": ("taps", 0),
            "a": ("antennas", self.num_antennas),
            "u": ("users", self.num_users),
            "p": ("pilots", self.numbers.get("num_pilots", 0)),
        }
        expected = {letter: lengths[letter] for letter in letters}
        name = self.description.locations[part]
        axes = axes_by_length(name, values.shape, expected, axis_order, f"--{part}-axes")
        return axes.arrange(values, letters)

    def _aligned_sent(self, variable: Variable) -> SentSymbols:
        axis_order = self.description.axis_orders.get("sent")
        stored = sent_array(variable, self.num_users, axis_order)
        if self.ofdm and holds_tones(stored.shape, (self.num_rows, self.num_original_rows)):
            tones = tone_rows(stored, axis_order, self.ofdm, {self.num_users} - {0})
            if "idle_len" in self._first_tags:
                raise InputError("sent cannot be placed among OFDM frames with gaps; give --sync")
            frame = self.tag("frame_len") or self.num_original_rows, self.tag("num_pilots") or 0
            return aligned_tones(tones, self.num_original_rows, self.ofdm, *frame)
        count = self.num_rows if self.num_rows in stored.shape else self.num_original_rows
        expected = {"t": ("items, pilots included", count), "u": ("users", self.num_users)}
        name = self.description.locations["sent"]
        axes = axes_by_length(name, stored.shape, expected, axis_order, "--sent-axes")
        return SentSymbols(RowReader(stored.arranged(axes.order, "ftu")), count)
