"""In place of the search, for 5G's slots: the base station has set their timing."""

import numpy as np
from scipy import fft

from ...estimators.frequency import VARIANCE_MARGIN, Offsets
from ...estimators.timing import centred, some_antennas
from ...formats.ofdm import without_prefixes
from ...formats.pusch import SlotLayout
from ...support import checks, limits

_USUAL_OFFSET_HZ = 350.0  # 0.1 ppm at 3.5 GHz
_MOST_ANTENNAS = 32  # more would sharpen the first offsets little, and take time
_LEAST_DEVIATION = 0.005  # radians, since the scatter of a few antennas can be small by chance


class Schedule:
    def __init__(self, layout: SlotLayout, max_offset: float | None = None) -> None:
        self._layout = layout
        largest = _USUAL_OFFSET_HZ / layout.sample_rate if max_offset is None else max_offset
        largest = checks.number("max_frequency_offset", largest, 1e-12, limits.MAX_FREQUENCY_OFFSET)
        self.tolerance = self.largest_offset = largest

    def pilot_offsets(
        self,
        signs: np.ndarray,
        pilots: np.ndarray,
        prior: Offsets,
        previous: np.ndarray,
        dc_offset: np.ndarray | None,
    ) -> Offsets:
        """From how far each user's channel turns between one DMRS and the next."""
        layout, grid = self._layout, self._layout.waveform.grid
        assert grid
        group = layout.dmrs_len * grid.symbol_len
        if (count := len(pilots) // group) == 1:
            return prior
        received = some_antennas(signs[: len(pilots)], _MOST_ANTENNAS)
        received, known = (
            fft.fft(without_prefixes(grid, x), axis=1).reshape(count, -1, grid.fft_len, x.shape[1])
            for x in (centred(received), pilots.astype(np.complex64))
        )
        matched = known.conj().transpose(0, 2, 3, 1) @ received.swapaxes(1, 2)
        taps = fft.ifft(matched, axis=1, overwrite_x=True)[:, : grid.cp_len + 1]
        by_antenna = np.sum(taps[1:] * taps[:-1].conj(), axis=(0, 1), dtype=complex)
        total = by_antenna.sum(axis=1, keepdims=True) + 1e-30
        variance = VARIANCE_MARGIN * np.sum((by_antenna / total).imag ** 2, axis=1)
        span = 2 * np.pi * (layout.times[(count - 1) * group] - layout.times[0]) / (count - 1)
        measured = np.angle(total[:, 0]) / span, (variance + _LEAST_DEVIATION**2) / span**2
        return prior.given(Offsets(*measured))
