"""One-bit massive MIMO reception with pseudo-random quantization, for GNU Radio and NumPy.

K users send M-QAM symbols x, of unit mean power, through a channel H to N antennas. Comparators
keep only the signs r = sign(Hx + w − τ), on I and on Q. The noise w has the variance N0 =
10^(−SNR/10). The thresholds τ are zero (ZTQ) or pseudo-random (PRQ). A frame is a run of such
vectors that share one channel.

Where to begin:
    The paper's five blocks: `rayleigh_source`, `prq_comparator_bank`, `bnd_equalizer`,
        `ncd_decider` and `ber_sink`. `run` runs a flowgraph of them.
    Arrays with a known channel: `quantize`, `LinkState`, `detect` and `llrs`. `DETECTOR_NAMES` is
        the tuple of all the names that `detect` takes.
    Arrays with only pilots: `estimate_channel`, or `receive`, which also finds the frames.
    Packets: a `FrameFormat`, `uplink_transmitter` and `uplink_receiver`.
    BER curves: `sweep` and `load_results`.

Only the blocks and `run` need GNU Radio. The public interface is the names that this module itself
exports, and the warning classes in `diagnostics`. Other submodules may change.
"""

import importlib
from typing import Any

from ._version import __version__
from .analysis.errors import ErrorCount
from .arrays.bounds import genie_bound, ml_bound
from .arrays.detection import detect, equalize, llrs
from .arrays.estimation import estimate_channel
from .arrays.reception import Reception, receive
from .coding.transport_block import TransportBlock
from .detectors.table import DETECTOR_NAMES
from .diagnostics import Diagnostic
from .formats.frame_format import FrameFormat
from .formats.ofdm import Ofdm
from .formats.pilots import default_pilots
from .formats.pusch import Pusch
from .link.qam import bits_to_symbols, qam_points, symbols_to_bits
from .link.quantizer import quantize
from .link.state import LinkState
from .link.thresholds import prq_variance
from .support import checks
from .support.checks import InputError

__all__ = [
    "DETECTOR_NAMES",
    "Diagnostic",
    "ErrorCount",
    "FrameFormat",
    "InputError",
    "LinkState",
    "Ofdm",
    "Pusch",
    "Reception",
    "TransportBlock",
    "__version__",
    "bits_to_symbols",
    "default_pilots",
    "detect",
    "equalize",
    "estimate_channel",
    "genie_bound",
    "llrs",
    "ml_bound",
    "prq_variance",
    "qam_points",
    "quantize",
    "receive",
    "symbols_to_bits",
]

# Loaded on first use, so that the array API works without GNU Radio.
_LAZY = {
    "BlockError": "blocks.runtime.failures",
    "run": "blocks.runtime.running",
    "frames": "experiments.frames",
    "load_results": "experiments.sweeps.results",
    "min_hamming_distance": "analysis.hamming",
    "mutual_information": "analysis.information",
    "sweep": "experiments.sweeps.api",
    **{
        name: f"blocks.{name}"
        for name in (
            "ber_sink",
            "bnd_equalizer",
            "channel_estimator",
            "linear_equalizer",
            "link_tagger",
            "mimo_channel",
            "mimo_detector",
            "ncd_decider",
            "ofdm_modulator",
            "prq_comparator_bank",
            "rayleigh_source",
            "recording_sink",
            "recording_source",
            "uplink_receiver",
            "uplink_transmitter",
        )
    },
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    if _LAZY[name].startswith("blocks."):
        checks.require_gnu_radio()
    return getattr(importlib.import_module(f"{__name__}.{_LAZY[name]}"), name)


def __dir__() -> list[str]:
    return sorted([*globals(), *_LAZY])
