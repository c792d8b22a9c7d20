"""Default arguments that differ with OFDM. They are sentinels, so a typed 100 still means 100."""

from typing import Any

import numpy as np

from ...detectors.table import OFDM_DETECTOR, SOFT_DETECTOR
from ...formats.layout import Layout
from ...formats.ofdm import Ofdm, waveform_of
from ...formats.waveform import DEFAULT_FRAME_LEN
from ...link.qam import qam_of
from ...support.checks import DefaultInt, DefaultName

FRAME_LEN, DETECTOR = DefaultInt(DEFAULT_FRAME_LEN), DefaultName(SOFT_DETECTOR)
NUM_USERS, ORDER = DefaultInt(4), DefaultInt(16)


def layout_for(order: int, frame_len: int, pilots: np.ndarray, ofdm: Ofdm | None) -> Layout:
    """The default length counts the pilots, except in OFDM."""
    is_default = frame_len is FRAME_LEN and ofdm is not None
    return Layout(waveform_of(ofdm), qam_of(order), pilots, None if is_default else frame_len)


def detector_for(given: Any, ofdm: Ofdm | None) -> Any:
    if given is not DETECTOR:
        return given
    return OFDM_DETECTOR if ofdm else SOFT_DETECTOR
