"""The link state that a segment's tags describe, checked against a block's own sizes."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..checks import InputError
from .pilots import checked_pilots, pilots_for
from .quantizer import checked_thresholds
from .state import LinkState

LINK_KEYS = ("csi", "thresholds", "noise_var", "csi_error_var")


def check_order(held: Mapping[str, Any], order: int) -> None:
    if held.get("order", order) != order:
        raise InputError(
            f"the order tag is {held['order']} and this block's order is {order}; make them agree"
        )


def noise_var_in(held: Mapping[str, Any]) -> float:
    if "noise_var" not in held:
        raise InputError("no noise_var tag has arrived; tag the stream, or use link_tagger")
    return held["noise_var"]


def thresholds_in(held: Mapping[str, Any], num_antennas: int) -> np.ndarray:
    """Zeros if there is no such tag."""
    return checked_thresholds(_tagged_thresholds(held, num_antennas), num_antennas)


def _tagged_thresholds(held: Mapping[str, Any], num_antennas: int) -> np.ndarray | None:
    thresholds = held.get("thresholds")
    if thresholds is not None and len(thresholds) != num_antennas:
        raise InputError(
            f"the thresholds tag has {len(thresholds)} values and num_antennas is "
            f"{num_antennas}; make them agree"
        )
    return thresholds


def link_in(held: Mapping[str, Any], num_antennas: int, num_users: int) -> LinkState:
    if "csi" not in held:
        raise InputError(
            "no csi tag has arrived; tag the stream, or put link_tagger or channel_estimator first"
        )
    if len(held["csi"]) != num_antennas * num_users:
        raise InputError(
            f"the csi tag has {len(held['csi'])} values, and {num_antennas} antennas by "
            f"{num_users} users need {num_antennas * num_users}; make the sizes agree"
        )
    return LinkState(
        held["csi"].reshape(num_antennas, num_users),
        _tagged_thresholds(held, num_antennas),
        noise_var_in(held),
        held.get("csi_error_var", 0.0),
    )


def pilots_in(
    held: Mapping[str, Any], num_users: int, num_pilots: int = 0, own: np.ndarray | None = None
) -> np.ndarray:
    """The (P, K) pilots to estimate from. The receiver's settings must agree with any tags."""
    tagged = held.get("num_pilots", 0)
    if num_pilots and tagged not in (0, num_pilots):
        raise InputError(
            f"the num_pilots tag is {tagged} and num_pilots is {num_pilots}; make them agree"
        )
    if "pilots" in held:
        sent = checked_pilots(held["pilots"], num_users)
        if own is not None and not (own.shape == sent.shape and np.allclose(own, sent, atol=1e-6)):
            raise InputError("the pilots tag differs from the pilots given here; make them agree")
        own = sent
    pilots = pilots_for(num_pilots or tagged, num_users, own)
    if not len(pilots):
        raise InputError("the stream has no pilots to estimate from; set num_pilots at its source")
    return pilots
