"""The link state that a segment's tags describe, checked against a block's own sizes."""

import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..checks import InputError
from ..link.adc import Adc
from ..link.pilots import checked_pilots, pilots_for
from ..link.quantizer import check_samples, checked_thresholds
from ..link.state import LinkState
from .segments import Segment

LINK_KEYS = ("csi", "thresholds", "noise_var", "csi_error_var", "adc_bits", "adc_step")
NO_CSI = "no csi tag has arrived; tag the stream, or put link_tagger or channel_estimator first"
NO_NOISE_VAR = "no noise_var tag has arrived; tag the stream, or use link_tagger"


def check_order(tags: Mapping[str, Any], order: int) -> None:
    if tags.get("order", order) != order:
        raise InputError(
            f"the order tag is {tags['order']} and this block's order is {order}; make them agree"
        )


def noise_var_in(tags: Mapping[str, Any]) -> float:
    if "noise_var" not in tags:
        raise InputError(NO_NOISE_VAR)
    return tags["noise_var"]


def adc_in(tags: Mapping[str, Any]) -> Adc:
    """One bit if there is no such tag."""
    return Adc.checked(tags.get("adc_bits", 1), tags.get("adc_step"))


def check_tagged_samples(name: str, samples: np.ndarray, segments: Iterable[Segment]) -> None:
    """Refuses (B, N) samples that the ADC of their segment cannot give."""
    for bits, group in itertools.groupby(segments, lambda each: each.tags.get("adc_bits", 1)):
        alike = list(group)
        check_samples(name, samples[alike[0].start : alike[-1].stop], alike[0].start, bits)


def thresholds_in(tags: Mapping[str, Any], num_antennas: int) -> np.ndarray:
    """Zeros if there is no such tag."""
    return checked_thresholds(_tagged_thresholds(tags, num_antennas), num_antennas)


def _tagged_thresholds(tags: Mapping[str, Any], num_antennas: int) -> np.ndarray | None:
    thresholds = tags.get("thresholds")
    if thresholds is not None and len(thresholds) != num_antennas:
        raise InputError(
            f"the thresholds tag has {len(thresholds)} values and num_antennas is "
            f"{num_antennas}; make them agree"
        )
    return thresholds


def link_in(tags: Mapping[str, Any], num_antennas: int, num_users: int) -> LinkState:
    if "csi" not in tags:
        raise InputError(NO_CSI)
    if len(tags["csi"]) != num_antennas * num_users:
        raise InputError(
            f"the csi tag has {len(tags['csi'])} values, and {num_antennas} antennas by "
            f"{num_users} users need {num_antennas * num_users}; make the sizes agree"
        )
    return LinkState(
        tags["csi"].reshape(num_antennas, num_users),
        _tagged_thresholds(tags, num_antennas),
        noise_var_in(tags),
        tags.get("csi_error_var", 0.0),
        tags.get("adc_bits", 1),
        tags.get("adc_step"),
    )


def pilots_in(
    tags: Mapping[str, Any], num_users: int, num_pilots: int = 0, own: np.ndarray | None = None
) -> np.ndarray:
    """The (P, K) pilots to estimate from. The receiver's settings must agree with any tags."""
    tagged = tags.get("num_pilots", 0)
    if num_pilots and tagged not in (0, num_pilots):
        raise InputError(
            f"the num_pilots tag is {tagged} and num_pilots is {num_pilots}; make them agree"
        )
    if "pilots" in tags:
        sent = checked_pilots(tags["pilots"], num_users)
        if own is not None and not (own.shape == sent.shape and np.allclose(own, sent, atol=1e-6)):
            raise InputError("the pilots tag differs from the pilots given here; make them agree")
        own = sent
    pilots = pilots_for(num_pilots or tagged, num_users, own)
    if not len(pilots):
        raise InputError("the stream has no pilots to estimate from; set num_pilots at its source")
    return pilots
