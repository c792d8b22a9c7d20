"""Finds a frame and the frequency offset that its users share.

A search for the pilots copes with a small offset only. So it is run with the pilots turned by
larger ones: those that a short repeated field suggests, or else all that are allowed.
"""

import functools
import math
from typing import NamedTuple

import numpy as np

from ...compiled.loading import twin_of
from ...estimators import frequency
from ...estimators.frequency import Offsets
from ...estimators.preamble import PreambleSearch, without_pilot_tones
from ...estimators.repeats import repeats_in
from ...estimators.timing import PilotSearch, some_antennas
from ...formats.layout import Layout
from ...link.multipath import delayed
from ...support import checks, limits

# With a short field, in cycles a sample: 20 ppm of 2.4 GHz at 1 MS/s, and a margin.
_USUAL_RANGE = 0.055
# Within a frame, the share of its short field's evidence that another must have. More misses a
# frame after lost samples, and less looks at more data in vain.
_LEAST_INNER_EVIDENCE = 0.6
_OFFSET_ANTENNAS = 32  # under multipath, more would sharpen the offsets little, and take time


class FrameStart(NamedTuple):
    row: int
    offset: float = 0.0  # near the users' own, in cycles a sample
    evidence: float = 0.0  # of its short field


class FrameSearch:
    """A frame is the best match within `reach` rows to either side."""

    def __init__(self, layout: Layout, backend: str, max_offset: float | None = None) -> None:
        self._layout, self._backend = layout, backend
        short, data_len = layout.short_field, layout.frame_len - layout.num_pilots
        self._has_repeats = len(short) >= 2 * layout.short_period > 0
        self._first = short.stop  # the row of the pilots from which on they are matched
        if layout.waveform.grid:
            self.reach = min(layout.num_pilots, data_len - layout.waveform.period_len // 2)
        else:
            self.reach = min(layout.num_pilots, data_len) // 2
        self._matcher = functools.lru_cache(maxsize=256)(self._new_matcher)
        self.tolerance = self._matcher(0.0).largest_offset  # of a user's offset from the common one
        if max_offset is None:
            self.largest_offset = max(_USUAL_RANGE if self._has_repeats else 0, self.tolerance)
        else:
            most = limits.MAX_FREQUENCY_OFFSET
            self.largest_offset = checks.number("max_frequency_offset", max_offset, 0, most)

    def first_frame(
        self, samples: np.ndarray, first: int, stop: int, earlier: FrameStart
    ) -> FrameStart | None:
        """The first that begins from row `first` up to `stop`.

        Within the `earlier` frame, whose data repeats now and then, it must be nearly as clear.
        """
        if not self._has_repeats:
            if first == 0:  # the stream may begin within the taps before a frame's first path
                first = -self._layout.waveform.max_taps
            return self._at_any_offset(samples, first, stop)
        short, period = self._layout.short_field, self._layout.short_period
        step = 1 if self._layout.waveform.grid else self._layout.waveform.period_len
        jitter = len(short) // 2
        low = max(first + short.start - 2 * jitter, 0)
        window = samples[low : stop + short.stop + 2 * jitter]
        for row, offset, evidence in repeats_in(window, len(short), period, step, self._backend):
            near = low + row - short.start
            is_inside = near < earlier.row + self._layout.frame_len - 2 * jitter
            if is_inside and evidence < _LEAST_INNER_EVIDENCE * earlier.evidence:
                continue
            if first - jitter <= near < stop + jitter:
                found = self._near(samples, range(near - jitter, near + jitter), offset)
                if found and first <= found.row < stop:
                    return found._replace(evidence=evidence)
        return None

    def pilot_offsets(
        self,
        signs: np.ndarray,
        pilots: np.ndarray,
        prior: Offsets,
        previous: np.ndarray,
        dc_offset: np.ndarray | None,
    ) -> Offsets:
        """For a frame that was found at the prior's mean. See `offsets_from_pilots`."""
        waveform, centre, start = self._layout.waveform, prior.mean[0], previous
        if waveform.has_multipath or self.largest_offset > self.tolerance:
            start = centre + self._matcher(centre).offsets(signs[self._first :])
        samples, fit = signs[: len(pilots)], frequency.offsets_from_pilots
        if waveform.has_multipath:
            samples = some_antennas(samples, _OFFSET_ANTENNAS)
            dc_offset = None if dc_offset is None else some_antennas(dc_offset, _OFFSET_ANTENNAS)
        else:
            fit = twin_of(fit, "estimators", "frequency", self._backend)
        return fit(samples, delayed(pilots, waveform.max_taps), prior, start, dc_offset)

    def _near(self, samples: np.ndarray, rows: range, offset: float) -> FrameStart | None:
        period, most = self._layout.short_period, self.largest_offset + self.tolerance
        fewest_cycles, most_cycles = ((side * most - offset) * period for side in (-1, 1))
        cycles = range(math.ceil(fewest_cycles), math.floor(most_cycles) + 1)
        for alias in sorted((offset + cycle / period for cycle in cycles), key=abs):
            centre = round(alias / self.tolerance * 2) * self.tolerance / 2
            if found := self._at(centre, samples, rows.start, rows.stop):
                return found
        return None

    def _at_any_offset(self, samples: np.ndarray, first: int, stop: int) -> FrameStart | None:
        count = max(math.ceil(self.largest_offset / self.tolerance - 1), 0)
        centres = (number * self.tolerance for number in range(-count, count + 1))
        found = [each for centre in centres if (each := self._at(centre, samples, first, stop))]
        earliest = min((each.row for each in found), default=0)
        alike = [each for each in found if each.row < earliest + self._layout.waveform.max_taps]
        return alike[len(alike) // 2] if alike else None

    def _at(self, centre: float, samples: np.ndarray, first: int, stop: int) -> FrameStart | None:
        skipped = self._first
        row = self._matcher(centre).first_start(samples, max(first + skipped, 0), stop + skipped)
        # A frame is decoded from a little before its first path, unless the stream begins there.
        if row is None or row - skipped <= -self._layout.waveform.max_taps:
            return None
        return FrameStart(max(row - skipped, 0), centre)

    def _new_matcher(self, centre: float) -> PilotSearch | PreambleSearch:
        waveform, pilots = self._layout.waveform, self._layout.pilots[self._first :]
        if grid := waveform.grid:
            pilots = without_pilot_tones(pilots, grid)
        pilots = pilots * np.exp(2j * np.pi * centre * np.arange(len(pilots)))[:, None]
        reach = min(self.reach, 2 * waveform.max_taps + 2) if self._has_repeats else self.reach
        if waveform.has_multipath:
            return PreambleSearch(pilots, waveform.max_taps, reach, grid, self._backend)
        return PilotSearch(pilots, reach, self._backend)
