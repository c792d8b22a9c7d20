"""Follows the power of a stream of y that has no tags, and may be bursts with silence between.

Thresholds that move spoil a frame. So, like a packet radio's gain control, the level settles in the
first rows of a louder burst, and then holds. It never looks ahead, so chunks make no difference.
"""

import dataclasses

import numpy as np

_WINDOW = 32  # rows; fewer than the default preamble's short field has
_ROW_RATIO = 32.0  # over the level: a louder burst has begun. No peak of OFDM is so high
_WINDOW_RATIO = 6.0  # between windows' mean powers, which a second user or chance does not reach
_SETTLED_RATIO = 1.5  # a nearer level is left alone, so the thresholds move seldom
_RELEASE_ROWS = 2**16  # after so long with only weaker bursts, the level falls to theirs
_LEAST_POWER = 1e-30


@dataclasses.dataclass
class BurstLevel:
    power: float = _LEAST_POWER  # E|y|²
    _is_settling: bool = False
    _window_sum: float = 0.0
    _window_rows: int = 0
    # Since a window last came near the level:
    _quiet_rows: int = 0
    _strongest: float = 0.0

    def follow(self, y: np.ndarray) -> dict[int, float]:
        """The level from row 0 of these (B, N) samples, and from each row at which it changes."""
        powers = np.mean(y.real.astype(float) ** 2 + y.imag.astype(float) ** 2, axis=1)
        levels = {0: self.power}
        for row, power in enumerate(np.nan_to_num(powers, posinf=0).tolist()):
            before = self.power
            self._take(power)
            if self.power != before:
                levels[row] = self.power
        return levels

    def _take(self, power: float) -> None:
        if power > _ROW_RATIO * self.power:
            self._is_settling, self._window_sum, self._window_rows = True, 0.0, 0
        self._window_sum += power
        self._window_rows += 1
        if self._is_settling and self._window_rows.bit_count() == 1:  # after 1, 2, 4, ... rows
            mean = self._window_sum / self._window_rows
            if not 1 / _SETTLED_RATIO < mean / self.power < _SETTLED_RATIO:
                self._hold(mean)
        if self._window_rows == _WINDOW:
            self._end_window(self._window_sum / _WINDOW)
            self._is_settling, self._window_sum, self._window_rows = False, 0.0, 0

    def _end_window(self, mean: float) -> None:
        if mean > _WINDOW_RATIO * self.power:
            self._hold(mean)
        elif _WINDOW_RATIO * mean > self.power:
            self._hold(self.power)  # a burst at this level restarts the release time
        else:
            self._quiet_rows += _WINDOW
            self._strongest = max(self._strongest, mean)
            is_between_bursts = _WINDOW_RATIO * mean < self._strongest
            if self._quiet_rows >= _RELEASE_ROWS and is_between_bursts:
                self._hold(self._strongest)

    def _hold(self, power: float) -> None:
        self.power, self._quiet_rows, self._strongest = max(power, _LEAST_POWER), 0, 0.0
