"""Arranges a capture's arrays, whose NaN rows may hold places in frames or only pad."""

from collections.abc import Mapping

from ...support.checks import InputError
from ..lazy_arrays import LazyArray
from .layout import AXES
from .layout import Known
from .layout import Layout
from .layout import readings
from .layout import the_only

Arrays = Mapping[str, LazyArray]
STREAMS = ("samples", "sent")


def arranged_capture(
    arrays: Arrays, spelled: Mapping[str, str], known: Known
) -> tuple[Layout, Arrays]:
    """With all the axes of `AXES`. The NaN rows of `STREAMS` stay, if that reading fits.

    Stripping each array of its own NaN rows could shift one against another.
    """
    stripped = {part: values.without_nan_rows() for part, values in arrays.items()}
    exact = known._replace(whole_frames=True)
    if any(stripped[part].size < values.size for part, values in arrays.items()):
        streams = {part: arrays[part] for part in STREAMS if part in arrays}
        for attempt in (arrays, stripped | streams):
            found = readings(_shapes(attempt), spelled, exact)
            if found := [layout for layout in found if _pads_only_time(attempt, layout)]:
                layout = the_only(found, _shapes(attempt), exact)
                _check_frames(layout, readings(_shapes(stripped), spelled, exact))
                return layout, _arranged(attempt, layout)
    layout = the_only(readings(_shapes(stripped), spelled, known), _shapes(stripped), known)
    return layout, _arranged(stripped, layout)


def _shapes(arrays: Arrays) -> dict[str, tuple[int, ...]]:
    return {part: values.shape for part, values in arrays.items()}


def _pads_only_time(arrays: Arrays, layout: Layout) -> bool:
    for part, values in arrays.items():
        padded = [len(x) for x, n in zip(values.nan_rows, values.shape, strict=True) if n != 1]
        axes = {axis for axis, count in zip(layout.spellings[part], padded, strict=True) if count}
        if axes - set("ft") or not values.without_nan_rows().size:
            return False
    return True


def _check_frames(layout: Layout, without_padding: list[Layout]) -> None:
    """Where only the count of channels tells the frames' length, padding makes it unsure."""
    inferred = "f" not in layout.spellings["samples"] and "f" in "".join(layout.spellings.values())
    others = {each.frame_len for each in without_padding} - {layout.frame_len}
    if inferred and others:
        raise InputError(
            f"frames have {layout.frame_len} vectors if the NaN rows count, and {min(others)} if "
            "they do not; say which with --frame-len"
        )


def _arranged(arrays: Arrays, layout: Layout) -> Arrays:
    return {part: x.in_order(layout.spellings[part], AXES[part]) for part, x in arrays.items()}
