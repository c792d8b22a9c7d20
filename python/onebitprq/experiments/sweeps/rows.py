"""A row of results is one detector at one point. This says which of its keys decide its counts."""

from collections.abc import Mapping
from typing import Any

from ...analysis.block_errors import BLOCK_FIGURES
from ...analysis.errors import SYNC_FIGURES
from ...analysis.gmi import GMI_FIGURES
from ...files.strict_json import json_text
from ...link.thresholds import prq_variance
from ..settings import parse_adc_bits
from .own_parts import DIGEST_KEYS, digests_in
from .scenario import BUDGET, SETTINGS
from .tally import PointTally

Row = dict[str, Any]

# Those that the first format version had.
_FIRST_SETTINGS = (
    *("antennas", "users", "order", "pilots", "csi_error", "quantizer", "variance", "snr"),
    *("detector", "frame_len", "seed", "channel", "channel_var", "channel_axes", "power_control"),
    *("channel_scale", "options", "reestimate", "frames", *BUDGET),
)
# A row's `gmi` is the figure, so the setting has another name there.
_SETTINGS = {("with_gmi" if name == "gmi" else name): each for name, each in SETTINGS.items()}
# A setting's default is how sweeps ran before it existed, so a file that lacks it is read so.
LATER_DEFAULTS = {k: v.default for k, v in _SETTINGS.items() if k not in _FIRST_SETTINGS}
# The channels' digest stands for their file and their scale, and snr for ebn0.
_IMPLIED = ("channel", "channel_scale", "power_control", "ebn0", "frames")
DECIDING = sorted({*_SETTINGS, *DIGEST_KEYS.values()} - {*_IMPLIED, *BUDGET})


def rows_of(tally: PointTally) -> list[Row]:
    point, running = tally.point, tally.running()
    settings = dict(point.settings)
    settings["max_frames"] = settings.pop("frames")  # a row's `frames` are those counted
    settings["with_gmi"] = settings.pop("gmi")
    settings["variance_used"] = point.threshold_variance
    settings["receiver_revision"] = tally.receiver_revision
    if settings["channel_scale"] == "frame":
        settings["power_control"] = False  # the older name of that scale
    unmeasured = dict.fromkeys(("mean_iterations", "mean_list_size") if settings["sync"] else ())
    fixed = {"one_channel": True} if point.has_one_channel else {}
    return [
        settings
        | {"detector": str(name)}
        | digests_in({"detector": name})
        | each.figures()
        | unmeasured
        | fixed
        | {"complete": name not in running}
        for name, each in tally.tallies.items()
    ]


def with_later_keys(row: Row) -> Row:
    """A stored row, with what was added to rows after it was written."""
    none = dict.fromkeys(SYNC_FIGURES, 0)
    figures = {"one_channel": False, "last_frame_errors": None, "checkpoint": None}
    figures |= dict.fromkeys((*BLOCK_FIGURES, "block_sums", *GMI_FIGURES, "information_sums"))
    row = LATER_DEFAULTS | none | figures | row | {"totals": none | row["totals"]}
    row["adc_bits"] = parse_adc_bits("adc_bits", row["adc_bits"])  # JSON holds infinity as text
    row.setdefault("receiver_revision", 1 if row["sync"] else None)
    scale = "user" if row.get("power_control", True) else "frame"
    row.setdefault("channel_scale", scale if row["channel"] else None)
    if "variance_used" not in row:
        rule = prq_variance(row["antennas"], row["users"], 10 ** (-row["snr"] / 10))
        automatic = rule if row["quantizer"] == "prq" else 0.0
        row["variance_used"] = automatic if row["variance"] is None else row["variance"]
    return row


def identity(row: Mapping[str, Any]) -> str:
    """Rows with the same identity count the same frames, though not always as many."""
    return json_text([_deciding(row), row["receiver_revision"]])


def folder_naming(row: Mapping[str, Any]) -> Row:
    """The settings that name a sweep's folder. A new setting must not rename an old sweep."""
    named = _deciding(row) | {name: row[name] for name in BUDGET}
    later_digests = set(DIGEST_KEYS.values()) - {"channel_digest"}
    defaults = (LATER_DEFAULTS | dict.fromkeys(later_digests)).items()
    return {k: v for k, v in sorted(named.items()) if (k, v) not in defaults}


def _deciding(row: Mapping[str, Any]) -> Row:
    options = {k: v for k, v in sorted(row["options"].items()) if k != "num_threads"}
    return {name: row.get(name) for name in DECIDING} | {"options": options}
