"""Joins files that each hold one antenna's samples, as a File Sink on each antenna leaves them."""

import os
import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...diagnostics import DamagedFile, FileAssumption, warn
from ...streams.clock import SampleClock
from ...support.checks import InputError
from ..axes import squeezed
from ..containers.raw import check_raw_type
from ..containers.variable import Index, Variable
from ..lazy_arrays import LazyArray
from ..overrides import FileOverrides
from ..recordings.radio_time import time_jumps
from ..recordings.reader import RecordingReader
from ..recordings.recording_files import is_recording
from ..variable_names import CaptureVariables


def joined_antennas(overrides: FileOverrides) -> tuple[Variable, tuple[Path, ...]]:
    """The (T, N) samples, and the files read. A row that any antenna lost is NaN in all."""
    names = overrides.antenna_files
    _check_order(names)
    readers = {name: RecordingReader(name) for name in names if is_recording(name)}
    _check_clocks(readers)
    _check_times(readers)
    arrays = [readers[x].original_rows() if x in readers else _antenna(x, overrides) for x in names]
    lengths = [each.shape[0] for each in arrays]
    if (count := min(lengths)) < max(lengths):
        text = (
            f"{names[lengths.index(count)]} has {count:,} samples, and others up to "
            f"{max(lengths):,}; all are taken to start together, and are cut to the shortest"
        )
        warn(FileAssumption(text, setting="samples", value=count))

    def read(index: Index) -> np.ndarray:
        rows = slice(*index[0].indices(count)[:2])
        block = np.hstack([each.reader((rows, slice(0, each.shape[1]))) for each in arrays])
        block[np.isnan(block).any(axis=1)] = np.nan
        return block[:, index[1]]

    shape = count, sum(each.shape[1] for each in arrays)
    paths = [Path(name).expanduser() for name in names]
    files = (*paths, *(path for each in readers.values() for path in each.paths))
    return Variable(paths[0], shape, 8, read, "samples", reads_ranges=True), files


def _antenna(name: str, overrides: FileOverrides) -> LazyArray:
    """Its samples, as a column."""
    variables = CaptureVariables(name, overrides)
    if (samples := variables.find("samples")) is None:
        raise variables.missing("samples")
    if samples.raw:
        check_raw_type(samples)
    stored = LazyArray.of(samples)
    if len(squeezed(stored.shape)) != 1 or not stored.is_complex:
        raise InputError(
            f"{name}: {samples} is not one antenna's complex samples; give one file with all the "
            "antennas, or one for each"
        )
    return stored.arranged("t", "ta")


def _check_order(names: Sequence[str]) -> None:
    paths = [os.path.realpath(os.path.expanduser(name)) for name in names]
    stems = [re.sub(r"\.sigmf-(meta|data)$", "", path) for path in paths]
    for place, stem in enumerate(stems):
        if stem in stems[:place]:
            raise InputError(f"{names[place]} repeats {names[stems.index(stem)]}; give each once")
    # A shell's wildcard puts rx10 before rx2.
    numbers = [[int(x) for x in re.findall(r"\d+", name)] for name in names]
    if list(names) == sorted(names) and len(set(map(len, numbers))) == 1:
        for place in range(1, len(names)):
            if numbers[place] < numbers[place - 1]:
                text = f"{names[place - 1]} comes before {names[place]}; check the antennas' order"
                warn(FileAssumption(text, setting="antennas", value=place))
                return


def _check_clocks(readers: dict[str, RecordingReader]) -> None:
    rates = {each.sample_rate: name for name, each in readers.items() if each.sample_rate}
    if len(rates) > 1:
        listed = " and ".join(f"{rate:g} in {name}" for rate, name in rates.items())
        raise InputError(f"core:sample_rate is {listed}; give recordings of one rate")
    starts = {each.first_index: name for name, each in readers.items()}
    if len(starts) > 1:
        listed = " and ".join(f"{x:,} in {name}" for x, name in list(starts.items())[:2])
        text = f"the first sample's index is {listed}; all are taken to start together"
        warn(FileAssumption(text, setting="core:global_index", value=0))


def _check_times(readers: dict[str, RecordingReader]) -> None:
    for name, reader in readers.items():
        clock = SampleClock(warn)
        clock.rate = reader.sample_rate
        if jumps := time_jumps(clock, reader.original_tags(), 0):
            text = (
                f"rx_time jumps at row {jumps[0]:,} of {name}, so the radio lost samples, and the "
                "antennas may be out of step from there on; split the recordings there"
            )
            warn(DamagedFile(text, reason="rx_time", item=jumps[0]))
