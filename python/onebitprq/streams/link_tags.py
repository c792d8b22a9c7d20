"""The link state that a segment's tags describe, checked against a block's own sizes."""

import functools
import itertools
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from ..formats.ofdm import Ofdm, check_taps
from ..formats.pilots import checked_pilots, pilots_for
from ..link.adc import Adc
from ..link.quantizer import check_samples, checked_thresholds
from ..link.state import LinkState
from ..support.checks import InputError, ItemError
from .keys import GRID_KEYS
from .segments import Segment

LINK_KEYS = ("csi", "thresholds", "noise_var", "csi_error_var", "adc_bits", "adc_step")
NO_CSI = "no csi tag has arrived; tag the stream, or put link_tagger or channel_estimator first"
NO_NOISE_VAR = "no noise_var tag has arrived; tag the stream, or use link_tagger"


def check_order(tags: Mapping[str, Any], order: int) -> None:
    if tags.get("order", order) != order:
        raise InputError(
            f"the order tag is {tags['order']} and this block's order is {order}; make them agree"
        )


def grid_tags(grid: Ofdm | None) -> dict[str, Any]:
    """The tags that mark a stream as this grid's samples in time."""
    if grid is None:
        return {}
    tags = {
        "fft_len": grid.fft_len,
        "cp_len": grid.cp_len,
        "carriers": np.array(grid.carriers, np.int32),
    }
    if grid.pilot_carriers:
        tags["pilot_carriers"] = np.array(grid.pilot_carriers, np.int32)
        tags["pilot_symbols"] = np.array(grid.pilot_symbols, np.complex64)
    return tags


def grid_in(tags: Mapping[str, Any]) -> Ofdm | None:
    """None for a narrowband stream, which has no `fft_len` tag."""
    if "fft_len" not in tags:
        return None
    if "cp_len" not in tags:
        raise InputError("the stream has an fft_len tag and no cp_len tag; tag both, or neither")
    vectors = ((key, tuple(np.ravel(tags[key]).tolist())) for key in GRID_KEYS[2:] if key in tags)
    return _grid(tags["fft_len"], tags["cp_len"], **dict(vectors))


_grid = functools.lru_cache(maxsize=8)(Ofdm)  # every frame repeats its tags


def check_grid(tags: Mapping[str, Any], grid: Ofdm | None, name: str) -> None:
    """A grid in the tags must be that of `name`, a block that takes `ofdm`."""
    if (tagged := grid_in(tags)) is None:
        return
    if grid is None:
        raise InputError(f"the stream is OFDM, {tagged}, and {name} has no ofdm; give it that grid")
    for key in GRID_KEYS:
        theirs, ours = np.array(getattr(tagged, key)), np.array(getattr(grid, key))
        if theirs.shape != ours.shape or not np.allclose(theirs, ours, rtol=1e-6, atol=0):
            raise InputError(
                f"the stream's grid, {tagged}, differs in {key} from the ofdm of {name}, {grid}; "
                "make them agree"
            )


def check_tagged_grid(segments: Iterable[Segment], grid: Ofdm | None, name: str) -> None:
    for segment in (each for each in segments if "fft_len" in each.tags):
        try:
            check_grid(segment.tags, grid, name)
        except InputError as error:
            raise ItemError(segment.start, str(error)) from None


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


def link_in(
    tags: Mapping[str, Any], num_antennas: int, num_users: int, grid: Ofdm | None = None
) -> LinkState:
    """With a grid, given or tagged, `csi` holds L·N·K values: one tap's matrix after another."""
    if "csi" not in tags:
        raise InputError(NO_CSI)
    grid = grid or grid_in(tags)
    taps, rest = divmod(len(tags["csi"]), num_antennas * num_users)
    if rest or not taps or (taps > 1 and not grid):
        raise InputError(
            f"the csi tag has {len(tags['csi'])} values, and {num_antennas} antennas by "
            f"{num_users} users need {num_antennas * num_users}{' for each tap' if grid else ''}; "
            "make the sizes agree"
        )
    if grid:
        check_taps(grid, taps)
    return LinkState(
        tags["csi"].reshape((taps,) * bool(grid) + (num_antennas, num_users)),
        _tagged_thresholds(tags, num_antennas),
        noise_var_in(tags),
        tags.get("csi_error_var", 0.0),
        tags.get("adc_bits", 1),
        tags.get("adc_step"),
    )


def pilots_in(
    tags: Mapping[str, Any],
    num_users: int,
    num_pilots: int = 0,
    own: np.ndarray | None = None,
    grid: Ofdm | None = None,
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
    pilots = pilots_for(num_pilots or tagged, num_users, own, grid or grid_in(tags))
    if not len(pilots):
        raise InputError("the stream has no pilots to estimate from; set num_pilots at its source")
    return pilots
