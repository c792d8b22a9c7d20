"""Arranges a capture's arrays, whose rows of NaN may be mere padding or hold places in frames."""

from collections.abc import Mapping

from ...support.checks import InputError
from ..axes import Axes
from ..lazy_arrays import LazyArray
from .shapes import AXES, CaptureShape, Constraints, Shapes, best_shapes, the_only_shape

Arrays = Mapping[str, LazyArray]  # by field
LONG_FIELDS = ("samples", "sent")  # these have a row for each sample, and may outgrow memory


def arranged_capture(arrays: Arrays, known: Constraints) -> tuple[CaptureShape, Arrays]:
    """Gives each array all its `AXES`, in that order.

    Rows of NaN stay in the samples and the sent symbols if the sizes fit that way, since stripping
    each array of its own could shift one against the other.
    """
    stripped = without_nan_rows(arrays)
    exact = known._replace(whole_frames=True)
    if any(stripped[field].size < values.size for field, values in arrays.items()):
        long_fields = {field: arrays[field] for field in LONG_FIELDS if field in arrays}
        for attempt in (arrays, stripped | long_fields):
            found = best_shapes(shapes_of(attempt), exact)
            found = [
                x for x in found if all(_pads_only_time(attempt[k], x.axes[k]) for k in x.axes)
            ]
            if found:
                shape = the_only_shape(found, shapes_of(attempt), exact)
                _check_frame_len(shape, best_shapes(shapes_of(stripped), exact))
                return shape, _arranged(attempt, shape)
    shape = the_only_shape(best_shapes(shapes_of(stripped), known), shapes_of(stripped), known)
    return shape, _arranged(stripped, shape)


def without_nan_rows(arrays: Arrays) -> dict[str, LazyArray]:
    return {field: values.without_nan_rows() for field, values in arrays.items()}


def shapes_of(arrays: Arrays) -> Shapes:
    return {field: values.shape for field, values in arrays.items()}


def _pads_only_time(values: LazyArray, axes: Axes) -> bool:
    """Whole frames or instants may be NaN, but no antenna, user or pilot, and not everything."""
    counts = [len(rows) for rows, n in zip(values.nan_rows, values.shape, strict=True) if n != 1]
    padded = {letter for letter, count in zip(axes.order, counts, strict=True) if count}
    return padded <= set("ft") and values.without_nan_rows().size > 0


def _check_frame_len(shape: CaptureShape, without_padding: list[CaptureShape]) -> None:
    """If it comes from dividing the samples among the channels, it depends on the NaN rows."""
    framed = {field for field, axes in shape.axes.items() if "f" in axes.order}
    others = {each.frame_len for each in without_padding} - {shape.frame_len}
    if framed and "samples" not in framed and others:
        raise InputError(
            f"frames have {shape.frame_len} vectors if the NaN rows count, and {min(others)} if "
            "they do not; say which with --frame-len"
        )


def _arranged(arrays: Arrays, shape: CaptureShape) -> Arrays:
    return {field: x.arranged(shape.axes[field].order, AXES[field]) for field, x in arrays.items()}
