"""Defaults that give way to others under OFDM, and so must be told from the same value typed."""

from typing import Any

from ...link.frames import DEFAULT_FRAME_LEN, default_frame_len
from ...link.ofdm import Ofdm, checked_grid
from ...receiver.table import OFDM_DETECTOR, SOFT_DETECTOR


class _DefaultLength(int):
    pass


class _DefaultName(str):
    pass


FRAME_LEN, DETECTOR = _DefaultLength(DEFAULT_FRAME_LEN), _DefaultName(SOFT_DETECTOR)


def frame_len_for(given: int, num_pilots: int, ofdm: Ofdm | None) -> int:
    if given is not FRAME_LEN:
        return given
    return default_frame_len(num_pilots, ofdm) if checked_grid(ofdm) else DEFAULT_FRAME_LEN


def detector_for(given: Any, ofdm: Ofdm | None) -> Any:
    if given is not DETECTOR:
        return given
    return OFDM_DETECTOR if ofdm else SOFT_DETECTOR
