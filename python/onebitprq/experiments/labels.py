"""The settings in which a sweep's rows differ, and the words for them in a plot."""

import math
import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ..support.wording import counted
from .sweeps.scenario import BUDGET, LEVELS, SETTINGS

Row = Mapping[str, Any]

# A row has figures under these settings' names.
_NOT_IN_ROWS = ("frames", "gmi")

AXIS_LABELS = {
    "snr": "SNR (dB)",
    "ebn0": "$E_b/N_0$ (dB)",
    "antennas": "Antennas, N",
    "users": "Users, K",
    "order": "QAM order, M",
    "pilots": "Pilots",
    "csi_error": "CSI error variance",
    "variance": "Threshold variance",
    "threshold_error_var": "Threshold error variance",
    "idle_len": "Mean gap (samples)",
    "frequency_offset": "Frequency offset (cycles a sample)",
    "adc_bits": "ADC bits",
    "adc_step": "ADC step",
    "taps": "Taps, L",
    "code_rate": "Code rate",
    "turbo_rounds": "Turbo rounds",
    "samples_per_symbol": "Samples a symbol",
    "rolloff": "Roll-off",
    "max_iterations": "Iterations",
}
_ACRONYMS = {"mrc", "bmrc", "zf", "bzf", "mmse", "bmmse", "bnd", "ncd", "nns", "ml", "svm", "ep"}
_DETECTORS = {name: name.upper() for name in _ACRONYMS} | {
    "obmnet": "OBMNet",
    "near-ml": "Near-ML",
    "ml-bound": "ML bound",
    "genie": "Genie bound",
}
_QUANTIZERS = {"prq": "PRQ", "ztq": "ZTQ"}
_THRESHOLD_SETTINGS = ("quantizer", "quantizer_digest", "variance", "threshold_error_var", "redraw")
_LONGEST_VALUE = 24


def value_text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(value_text, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _short_text(value: Any) -> str:
    text = value_text(value)
    return text if len(text) <= _LONGEST_VALUE else f"{text[:_LONGEST_VALUE]}…"


def _either(if_set: str, if_unset: str) -> Callable[[Any], str]:
    return lambda value: if_set.format(value_text(value)) if value else if_unset


def _pusch_text(given: Mapping[str, Any] | None) -> str:
    if not given:
        return ""
    rest = [
        f"{k} = {_short_text(v)}"
        for k, v in given.items()
        if k not in ("mcs", "num_prbs", "fft_len")
    ]
    blocks = counted(given["num_prbs"], "PRB")
    return ", ".join([f"PUSCH at MCS {given['mcs']} on {blocks}", *rest])


def _turbo_text(rounds: int | None) -> str:
    if rounds is None:
        return ""
    return counted(rounds, "turbo round") if rounds else "one pass"


# A setting that is not here is shown as "name = value".
_PHRASES: dict[str, Callable[[Any], str]] = {
    "antennas": "N = {}".format,
    "users": "K = {}".format,
    "pusch": _pusch_text,
    "order": lambda order: "QPSK" if order == 4 else f"{order}-QAM",
    "code_rate": lambda rate: f"rate {rate:.3g}" if rate else "uncoded",
    "snr": "{:g} dB".format,
    "ebn0": "Eb/N0 = {:g} dB".format,
    "fft_len": _either("{} tones", "narrowband"),
    "carriers": lambda bins: f"{len(bins)} with data" if bins else "",
    "cp_len": lambda length: "" if length is None else f"prefix of {length}",
    "pilot_carriers": lambda bins: counted(len(bins or ()), "pilot tone"),
    "taps": lambda taps: f"L = {taps}" if taps else "",
    "samples_per_symbol": lambda count: f"{counted(count or 1, 'sample')} a symbol",
    "rolloff": _either("roll-off {}", ""),
    "user_delays": _either("delays {}", "no delays"),
    "pilots": lambda count: counted(count, "pilot") if count else "no pilots",
    "own_pilots": _either("pilot matrix {}", "default pilots"),
    "preamble": _either("preamble", "no preamble"),
    "csi_error": _either("CSI error {}", "no CSI error"),
    "variance": lambda value: "auto variance" if value is None else f"variance {value:g}",
    "redraw": lambda on: "fixed thresholds" if on is False else "redrawn thresholds",
    "threshold_error_var": _either("threshold error {}", "no threshold error"),
    "idle_len": _either("gaps of {}", "no gaps"),
    "user_gains_db": _either("gains {} dB", "equal gains"),
    "frequency_offset": _either("frequency offset {}", "no frequency offset"),
    "sync": _either("sync", "no sync"),
    "frame_len": "frames of {}".format,
    "seed": "seed {}".format,
    "channel": lambda path: os.path.basename(path) if path else "Rayleigh",
    "channel_scale": lambda scale: f"scaled by {scale}" if scale else "",
    "power_control": lambda on: "no power control" if on is False else "power control",
    "reestimate": _either("re-estimated ×{}", "not re-estimated"),
    "adc_bits": lambda bits: f"{bits}-bit" if isinstance(bits, int) else "unquantized",
    "adc_step": _either("step {}", "auto step"),
    "detector": lambda name: "+".join(_DETECTORS.get(part, part) for part in name.split("+")),
    "turbo_rounds": _turbo_text,
    "quantizer": lambda name: _QUANTIZERS.get(str(name)) or _short_text(name),
    "label": str,
}


def key(row: Row, names: Iterable[str]) -> tuple[str, ...]:
    """The row's values of those settings, in a form that can be hashed."""
    values = (row.get(name) for name in names)
    return tuple(repr(list(each) if isinstance(each, tuple) else each) for each in values)


def count_values(rows: Sequence[Row], *names: str) -> int:
    return len({key(row, names) for row in rows})


def varying(rows: Sequence[Row]) -> list[str]:
    """The settings in which the rows differ, their budgets aside."""
    present = dict.fromkeys(name for row in rows for name in row)
    names = [
        name
        for name in dict.fromkeys([*_PHRASES, *SETTINGS])
        if name in present and name not in (*BUDGET, *_NOT_IN_ROWS) and count_values(rows, name) > 1
    ]
    # Rayleigh fading has no scale to differ in, and power_control is an older name for a scale.
    scales = {row.get("channel_scale") for row in rows} - {None}
    implied = "power_control" if len(scales) > 1 else "channel_scale"
    names = [name for name in names if name != implied]
    # A digest counts where it alone tells two versions of a detector or of a channel file apart.
    others = [name for name in names if name not in LEVELS]
    digests = [name for name in present if name.endswith("_digest")]
    return names + [
        name for name in digests if count_values(rows, *others, name) > count_values(rows, *others)
    ]


def level_of(rows: Sequence[Row]) -> str:
    return "snr" if any(row["ebn0"] is None for row in rows) else "ebn0"


def with_options(rows: Sequence[Row]) -> tuple[list[Row], list[str]]:
    """The rows with each option as a setting of its own, and the settings that then differ."""
    flat: list[Row] = [{**row["options"], **row} for row in rows]
    options = dict.fromkeys(name for row in rows for name in row["options"])
    differing = [name for name in varying(rows) if name != "options"]
    differing += [k for k in options if k != "num_threads" and count_values(flat, k) > 1]
    # These two only follow another setting, and so would split a curve or lengthen its label.
    if len({row["frame_len"] - row["pilots"] for row in rows}) == 1:
        differing = [name for name in differing if name != "frame_len"]
    if count_values([row for row in rows if row["quantizer"] != "ztq"], "variance") == 1:
        differing = [name for name in differing if name != "variance"]
    return flat, differing


def curve_settings(
    rows: Sequence[Row], x: str, ignored: Sequence[str], named: Sequence[str] = ()
) -> list[str]:
    """Those that are `named`, and those that tell curves over `x` apart and are not `ignored`."""
    rows, differing = with_options(rows)
    names = [name for name in dict.fromkeys([*named, *differing]) if name not in (x, *ignored)]
    for name in BUDGET:  # one point may have been measured twice
        if count_values(rows, x, *names, name) > count_values(rows, x, *names):
            names.append(name)
    return names


def curves_of(rows: Sequence[Row], x: str, names: Sequence[str]) -> list[list[Row]]:
    """One for each combination of those settings, in order of `x`, with each point once."""
    curves: dict[tuple[str, ...], dict[float, Row]] = {}
    for row in rows:
        curves.setdefault(key(row, names), {}).setdefault(row[x], row)
    return [[curve[place] for place in sorted(curve)] for curve in curves.values()]


def without_repeats(rows: Sequence[Row], x: str, names: Sequence[str]) -> list[Row]:
    """Thresholds do nothing to unquantized samples, so each quantizer gives the same curve."""
    others = [x, "bits", "bit_errors", *(name for name in names if name not in _THRESHOLD_SETTINGS)]
    seen, wanted = set[object](), set[int]()
    curves = curves_of(rows, x, names)
    for curve in sorted(curves, key=lambda curve: curve[0]["quantizer"] == "ztq"):
        if all(row["adc_bits"] == math.inf for row in curve):
            if (counts := tuple(key(row, others) for row in curve)) in seen:
                continue
            seen.add(counts)
        wanted.update(map(id, curve))
    return [row for row in rows if id(row) in wanted]


def phrase(row: Row, names: Iterable[str]) -> str:
    """Such as "K = 4, 16-QAM, BND+NCD"."""
    if row.get("sync"):  # whose thresholds are always fixed
        row = {**row, "redraw": False}
    return ", ".join(filter(None, (_words(name, row.get(name)) for name in names)))


def _words(name: str, value: Any) -> str:
    if name.endswith("_digest"):
        return f"version {value[:6]}" if value else ""
    if value is None and name in (*LEVELS, "adc_bits", "label"):
        return "1-bit" if name == "adc_bits" else ""
    if name in _PHRASES:
        return _PHRASES[name](value)
    if value is None:
        return f"default {name}"
    return f"{name} = {_short_text(value)}"


def distinct_phrases(rows: Sequence[Row], names: Sequence[str]) -> dict[tuple[str, ...], str]:
    """A phrase for each `key`, in the rows' order. Values that read alike are numbered."""
    phrases = {key(row, names): phrase(row, names) for row in rows}
    alike: dict[str, list[tuple[str, ...]]] = {}
    for each, words in phrases.items():
        alike.setdefault(words, []).append(each)
    return {
        each: words if len(alike[words]) == 1 else f"{words} ({alike[words].index(each) + 1})"
        for each, words in phrases.items()
    }


def system_title(rows: Sequence[Row], differing: Iterable[str]) -> str:
    """What the rows share. Impairments and the like are named only where they are on."""
    row, skipped = rows[0], {*differing, "seed", "frame_len", "label"}
    if row.get("channel_scale"):  # the default goes without saying
        skipped.add("channel_scale" if row["channel_scale"] == "user" else "power_control")
    if row.get("pusch"):
        skipped |= {"code_rate", "pilots", "sync"}  # which it implies
    always = ("antennas", "users", "order", *LEVELS, "detector", "quantizer")
    names = [
        name
        for name in dict.fromkeys([*_PHRASES, *SETTINGS])
        if name not in (*skipped, *BUDGET, *_NOT_IN_ROWS, "options")
        and row.get(name) is not None
        and (name in always or row[name] != getattr(SETTINGS.get(name), "default", None))
    ]
    return phrase(row, names)
