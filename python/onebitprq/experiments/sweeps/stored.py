"""Checks what a results.json holds, so that damage is named and never becomes a wrong count."""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from ...analysis.block_errors import BLOCK_FIGURES
from ...analysis.errors import SYNC_FIGURES
from ...analysis.gmi import GMI_FIGURES
from ...analysis.interval import FrameSums
from ...link.fading import CHANNEL_SCALES
from ...link.qam import ORDERS
from ...link.thresholds import QUANTIZER_NAMES
from .rows import LATER_DEFAULTS, Row, with_later_keys


class _Kind(NamedTuple):
    words: str
    fits: Callable[[Any], bool]
    convert: Callable[[Any], Any] = lambda value: value  # JSON tools write 10.0 as 10, or back


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and abs(value) < 1e300


def _whole(least: float) -> _Kind:
    words = "a whole number" + (f" of {least} or more" if math.isfinite(least) else "")
    return _Kind(words, lambda x: _is_number(x) and x == int(x) and x >= least, int)


def _one_of(*values: Any) -> _Kind:
    return _Kind(" or ".join(map(repr, values)), lambda x: x in values)


def _list_of(kind: _Kind) -> _Kind:
    return _Kind(
        f"a list, each item {kind.words}",
        lambda x: isinstance(x, list) and all(map(kind.fits, x)),
        lambda x: list(map(kind.convert, x)),
    )


def _either(one: _Kind, other: _Kind) -> _Kind:
    return _Kind(
        f"{one.words}, or {other.words}",
        lambda x: one.fits(x) or other.fits(x),
        lambda x: (one if one.fits(x) else other).convert(x),
    )


def _optional(kind: _Kind) -> _Kind:
    return _either(kind, _Kind("null", lambda x: x is None))


def _named(*groups: tuple[str, _Kind]) -> dict[str, _Kind]:
    return {name: kind for names, kind in groups for name in names.split()}


_COUNT, _SIZE, _REAL = _whole(0), _whole(1), _Kind("a number", _is_number, float)
_TEXT = _Kind("text", lambda x: isinstance(x, str))
_TRUTH = _Kind("true or false", lambda x: isinstance(x, bool))
_OBJECT = _Kind("an object", lambda x: isinstance(x, dict))
_REALS = _either(_REAL, _list_of(_REAL))

_HEAD = _named(("points versions", _list_of(_OBJECT)), ("settings", _OBJECT), ("seconds", _REAL))
_COUNTS = _named(
    ("frames", _COUNT),
    ("user_bit_errors user_symbol_errors frame_sums", _list_of(_COUNT)),
    ("totals", _OBJECT),
)
_TOTALS = _named(("iterations list_sizes", _COUNT), ("csi_energy csi_error_energy", _REAL))
_SYNC_COUNTS = dict.fromkeys(SYNC_FIGURES, _COUNT)
_RATES = ("ber", "ser", "ber_low", "ber_high")  # null until a frame is counted
_VERSION_1 = _COUNTS | _named(
    ("antennas users frame_len min_frames", _SIZE),
    ("pilots seed reestimate target_errors", _COUNT),
    ("bit_errors bits symbol_errors symbols vectors", _COUNT),
    ("max_bits max_frames", _optional(_SIZE)),
    ("csi_error snr", _REAL),
    (" ".join(_RATES), _optional(_REAL)),
    ("variance mean_iterations mean_list_size nmse_db", _optional(_REAL)),
    ("user_ber", _list_of(_optional(_REAL))),
    ("channel channel_var channel_axes channel_digest", _optional(_TEXT)),
    ("order", _one_of(*ORDERS)._replace(convert=int)),
    ("quantizer", _TEXT),
    ("stop", _one_of("all", "each")),
    ("detector", _TEXT),
    ("options", _OBJECT),
    ("complete", _TRUTH),
)
_VERSION_2 = _SYNC_COUNTS | _named(
    ("threshold_error_var", _REAL),
    ("idle_len", _COUNT),
    ("user_gains_db", _optional(_REALS)),
    ("frequency_offset", _REALS),
    ("sync", _TRUTH),
)
_LATER = _named(
    ("adc_bits", _either(_SIZE, _one_of("inf"))),
    ("adc_step ebn0", _optional(_REAL)),
    ("variance_used", _REAL),
    ("taps fft_len", _optional(_SIZE)),
    ("cp_len last_frame_errors", _optional(_COUNT)),
    ("carriers pilot_carriers", _optional(_list_of(_whole(-math.inf)))),
    ("pilot_symbols", _optional(_list_of(_TEXT))),
    ("delay_profile", _optional(_either(_TEXT, _list_of(_REAL)))),
    ("detector_digest quantizer_digest estimator_digest pilots_digest", _optional(_TEXT)),
    ("estimator own_pilots", _TEXT),
    ("redraw", _optional(_TRUTH)),
    ("power_control", _TRUTH),
    ("checkpoint pusch", _optional(_OBJECT)),
    ("samples_per_symbol", _SIZE),
    ("rolloff", _REAL),
    ("user_delays", _REALS),
    ("preamble", _TRUTH),
    ("max_frequency_offset", _optional(_REAL)),
)
_VERSION_3 = _named(
    (" ".join(("code_rate", *BLOCK_FIGURES, *GMI_FIGURES)), _optional(_REAL)),
    ("turbo_rounds blocks block_errors payload_bits", _optional(_COUNT)),
    ("with_gmi one_channel", _TRUTH),
    ("channel_scale", _optional(_one_of(*CHANNEL_SCALES))),
    ("receiver_revision", _optional(_SIZE)),
    ("block_sums", _optional(_list_of(_COUNT))),
    ("information_sums", _optional(_list_of(_REAL))),
)
_ROW = _VERSION_1 | _VERSION_2 | _VERSION_3 | _LATER


def checked_contents(stored: Mapping[str, Any], version: int) -> dict[str, Any]:
    """The fields of `SweepResults`. A ValueError names the first that is missing or wrong."""
    kinds = _HEAD | {"set_aside": _list_of(_OBJECT)}
    head = _checked({"set_aside": []} | dict(stored), kinds, "")
    if not head["points"]:
        raise ValueError("points is empty")
    _checked(head["settings"], {}, "settings.", {"title": _TEXT})
    # A setting is absent only from files older than itself, and then from all of the file.
    named = {name for each in (head["settings"], *head["points"]) for name in each}
    required = _VERSION_1 | (_VERSION_2 if version > 1 else {})
    required |= _VERSION_3 if version > 2 else {}
    required |= {name: _ROW[name] for name in _ROW if name in named and name in LATER_DEFAULTS}
    for name in ("points", "set_aside"):
        head[name] = [_row(x, required, f"{name}[{i}].") for i, x in enumerate(head[name])]
    return {name: head[name] for name in kinds}


def _checked(
    given: Mapping[str, Any],
    required: Mapping[str, _Kind],
    where: str,
    optional: Mapping[str, _Kind] | None = None,
) -> Row:
    result = dict(given)
    for name, kind in {**required, **(optional or {})}.items():
        if name in given:
            if not kind.fits(given[name]):
                raise ValueError(f"{where}{name} is {given[name]!r:.40}, and must be {kind.words}")
            result[name] = kind.convert(given[name])
        elif name in required:
            raise ValueError(f"{where}{name} is missing")
    return result


def _row(given: Row, required: Mapping[str, _Kind], where: str) -> Row:
    row = _checked(given, required, where, _ROW)
    if not row.get("quantizer_digest"):
        _checked(row, {"quantizer": _one_of(*QUANTIZER_NAMES)}, where)
    row = _with_checked_counts(row, row["users"], row.get("sync", False), where)
    row = _with_checked_sums(row, row, where)
    if row.get("checkpoint") is not None:
        kinds = _COUNTS | {name: _LATER[name] for name in ("last_frame_errors", "checkpoint")}
        inside = f"{where}checkpoint."
        checkpoint = _checked(row["checkpoint"], kinds, inside)
        checkpoint = _with_checked_counts(checkpoint, row["users"], True, inside)
        row["checkpoint"] = _with_checked_sums(checkpoint, row, inside)
    sums = FrameSums(*row["frame_sums"])
    totals = [("bit_errors", "frame_sums", sums.e), ("bits", "frame_sums", sums.b)]
    figures = [*_RATES, *(GMI_FIGURES if row.get("with_gmi") else ())]
    if row.get("code_rate"):
        blocks = FrameSums(*row["block_sums"])
        totals += [("block_errors", "block_sums", blocks.e), ("blocks", "block_sums", blocks.b)]
        figures += ["turbo_rounds", *BLOCK_FIGURES]
    for name, source, total in totals:
        if row.get(name) != total:
            raise ValueError(f"{where}{name} is {row.get(name)}, and {source} has {total}")
    for name in figures:
        if row["bits"] and row.get(name) is None:
            raise ValueError(f"{where}{name} is null, though bits were counted")
    if not (row["max_frames"] or row["max_bits"]):
        raise ValueError(f"{where}max_frames and max_bits are both null")
    return with_later_keys(row)


def _with_checked_sums(counts: Row, row: Row, where: str) -> Row:
    """Those that only a row with a code, or with the GMI, has."""
    for setting, name, kind, length in (
        ("code_rate", "block_sums", _COUNT, len(FrameSums._fields)),
        ("with_gmi", "information_sums", _REAL, 2),
    ):
        if row.get(setting):
            counts = _checked(counts, {name: _list_of(kind)}, where)
            _check_length(counts, name, length, where)
        elif counts.get(name) is not None:
            raise ValueError(f"{where}{name} is given, and {setting} is not")
    if row.get("code_rate") and counts["block_sums"][0] != counts["frames"]:
        raise ValueError(f"{where}frames disagrees with block_sums")
    return counts


def _with_checked_counts(row: Row, users: int, sync: bool, where: str) -> Row:
    """Those from which a sweep goes on."""
    _check_length(row, "user_bit_errors", users, where)
    _check_length(row, "user_symbol_errors", users, where)
    _check_length(row, "frame_sums", len(FrameSums._fields), where)
    sums = FrameSums(*row["frame_sums"])
    if (row["frames"], sum(row["user_bit_errors"])) != (sums[0], sums.e):
        raise ValueError(f"{where}frames or user_bit_errors disagrees with frame_sums")
    required = _TOTALS | (_SYNC_COUNTS if sync else {})
    return row | {"totals": _checked(row["totals"], required, f"{where}totals.", _SYNC_COUNTS)}


def _check_length(row: Row, name: str, length: int, where: str) -> None:
    if len(row[name]) != length:
        raise ValueError(f"{where}{name} has {len(row[name])} values, and needs {length}")
