"""The settings in which a sweep's rows differ, and the words for them in a plot."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from ..support.wording import counted
from .sweeps.scenario import SETTINGS

Row = Mapping[str, Any]

# These change a BER's precision, and not its expected value.
BUDGET = ("target_errors", "max_bits", "max_frames", "min_frames", "stop")
# A row has figures under these settings' names.
_NOT_IN_ROWS = ("frames", "gmi")
# Two scales for the noise level. A plot uses one of them.
LEVELS = ("snr", "ebn0")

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
    "max_iterations": "Iterations",
}
_ACRONYMS = {"mrc", "bmrc", "zf", "bzf", "mmse", "bmmse", "bnd", "ncd", "nns", "ml", "svm", "ep"}
_DETECTORS = {name: name.upper() for name in _ACRONYMS} | {
    "obmnet": "OBMNet",
    "near-ml": "Near-ML",
    "ml-bound": "ML bound",
    "genie": "Genie bound",
}
_LONGEST_VALUE = 24


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_text, value))}]"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _either(some: str, none: str) -> Callable[[Any], str]:
    return lambda value: some.format(_text(value)) if value else none


# A setting that is not here is shown as "name = value".
_PHRASES: dict[str, Callable[[Any], str]] = {
    "antennas": "N = {}".format,
    "users": "K = {}".format,
    "order": lambda order: "QPSK" if order == 4 else f"{order}-QAM",
    "code_rate": lambda rate: f"rate {rate:.3g}" if rate else "uncoded",
    "snr": "{:g} dB".format,
    "ebn0": "Eb/N0 = {:g} dB".format,
    "fft_len": _either("{} tones", "narrowband"),
    "carriers": lambda bins: f"{len(bins)} with data" if bins else "",
    "cp_len": lambda length: "" if length is None else f"prefix of {length}",
    "pilot_carriers": lambda bins: counted(len(bins or ()), "pilot tone"),
    "taps": lambda taps: f"L = {taps}" if taps else "",
    "pilots": lambda count: counted(count, "pilot") if count else "no pilots",
    "csi_error": _either("CSI error {}", "no CSI error"),
    "variance": lambda value: "auto variance" if value is None else f"variance {value:g}",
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
    "turbo_rounds": lambda count: (
        "" if count is None else counted(count, "turbo round") if count else "one pass"
    ),
    "quantizer": str.upper,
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
    # Rayleigh fading has no scale to differ in, and power_control is a scale by its first name.
    scales = {row.get("channel_scale") for row in rows} - {None}
    implied = "power_control" if len(scales) > 1 else "channel_scale"
    names = [name for name in names if name != implied]
    # A digest counts where it alone tells two versions of a detector or of a channel file apart.
    others = [name for name in names if name not in LEVELS]
    digests = [name for name in present if name.endswith("_digest")]
    return names + [
        name for name in digests if count_values(rows, *others, name) > count_values(rows, *others)
    ]


def phrase(row: Row, names: Iterable[str]) -> str:
    """Such as "K = 4, 16-QAM, BND+NCD"."""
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
    text = _text(value)
    return f"{name} = {text if len(text) <= _LONGEST_VALUE else text[:_LONGEST_VALUE] + '…'}"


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
    always = ("antennas", "users", "order", *LEVELS, "detector", "quantizer")
    names = [
        name
        for name in dict.fromkeys([*_PHRASES, *SETTINGS])
        if name not in (*skipped, *BUDGET, *_NOT_IN_ROWS, "options")
        and row.get(name) is not None
        and (name in always or row[name] != getattr(SETTINGS.get(name), "default", None))
    ]
    return phrase(row, names)
