"""The figures that are BER sweeps. Where the paper gives no set-up, one is chosen here."""

from collections.abc import Sequence
from typing import Any

from ...link.qam import qam_of
from ...link.thresholds import QUANTIZERS
from ..figures import add_legend, explain_color, explain_dashes, new_figure, style
from ..labels import Row, phrase
from ..plots import draw_curves, use_log2_x
from .bench import Bench, systems, where

_SNRS = "-10:5:30"


def threshold_variance(bench: Bench) -> None:
    shared = {"detector": "ml", "cases": systems((32, 1, 16), (32, 2, 16), (64, 1, 64))}
    figure, (left, right) = new_figure(2)
    variances = [0.01, 0.03, 0.1, 0.3, 0.5, 1, 2, 3, 10, 30]
    rows = bench.sweep("a", 2e6, snr=20, variance=variances, **shared)
    left.set(title="Fig. 3a: ML at 20 dB", xscale="log")
    draw_curves(left, rows, "variance", dashed="quantizer")
    draw_curves(
        right, bench.sweep("b", 2e6, snr="-10:2.5:30", quantizer=QUANTIZERS, **shared), "snr"
    )
    right.set_title("Fig. 3b: ML, with the paper's threshold rule")
    bench.save_figure(figure)


def one_and_two_stages(bench: Bench) -> None:
    first_stages = ("mrc", "bmrc", "zf", "bzf", "bnd")
    detectors = [*first_stages, *(f"{name}+ncd" for name in first_stages), "near-ml"]
    rows = bench.sweep("", 1e7, snr=_SNRS, quantizer=QUANTIZERS, detector=detectors)
    figure, panels = new_figure(2, share_y=True)
    for axes, letter, quantizer in zip(panels, "ab", ("ztq", "prq"), strict=True):
        _draw_by_stages(axes, where(rows, quantizer=quantizer))
        axes.set_title(f"Fig. 6{letter}: 128×4 16-QAM, {quantizer.upper()}")
    bench.save_figure(figure)


def _draw_by_stages(axes: Any, rows: Sequence[Row]) -> None:
    """Colour is the first stage, and dashes mean that NCD follows it."""
    split = []
    for row in rows:
        first, _, second = row["detector"].partition("+")
        split.append({**row, "detector": first, "label": "with NCD" if second else "alone"})
    draw_curves(axes, split, "snr", dashed="label")


def users_and_antennas(bench: Bench) -> None:
    shared = {"snr": 30, "quantizer": QUANTIZERS}
    figure, (left, right) = new_figure(2)
    cases = [
        {"antennas": 64, "order": 16, "users": "1:8"},
        {"antennas": 128, "order": 64, "users": "1:8, 10:2:16"},
        {"antennas": 256, "order": 256, "users": "1:8, 10:2:16"},
    ]
    draw_curves(left, bench.sweep("a", 2e6, cases=cases, **shared), "users")
    left.set_title("Fig. 7a: BND+NCD at 30 dB")

    cases = [
        {
            "order": order,
            "detector": detector,
            "antennas": [2**power for power in range(5, largest + 1)],
            "options": {"max_unreliable": 2, "list_size": qam_of(order).bits_per_axis},
        }
        for order in (256, 1024, 4096)
        for detector, largest in (("bnd+ncd", 11), ("ml", 10))
    ]
    # Longer frames, because ML's cost is in its table for each channel.
    frames = {"frame_len": 128, "min_frames": bench.budget(5, 50)}
    rows = bench.sweep("b", 1e6, users=1, cases=cases, **frames, **shared)
    use_log2_x(right)
    draw_curves(right, rows, "antennas", ignored=["ebn0", "list_size"])
    right.set_title("Fig. 7b: one user at 30 dB")
    bench.save_figure(figure)


def rivals(bench: Bench) -> None:
    ours = ["bnd", "bnd+ncd", "near-ml"]
    cases = [
        {"quantizer": "ztq", "detector": ["svm", "obmnet", "obmnet+nns", *ours]},
        {"quantizer": "prq", "detector": ours},
    ]
    rows = bench.sweep("", 1e8, users=8, snr=_SNRS, cases=cases)
    figure, (axes,) = new_figure(width=8)
    draw_curves(axes, rows, "snr")
    axes.set_title("Fig. 8: 128×8 16-QAM")
    bench.save_figure(figure)


def large_systems(bench: Bench) -> None:
    sizes = systems((512, 4, 1024), (512, 8, 256), (512, 12, 64))
    rows = bench.sweep("", 5e6, snr=_SNRS, quantizer=QUANTIZERS, cases=sizes)
    figure, (left, right) = new_figure(2)
    draw_curves(left, rows, "snr")
    left.set_title("Fig. 9a: BND+NCD with 512 antennas")
    for number, size in enumerate(sizes):
        curve = where(rows, quantizer="prq", **size)
        for dashes, column in enumerate(("mean_iterations", "mean_list_size")):
            snrs, means = ([row[name] for row in curve] for name in ("snr", column))
            right.plot(snrs, means, **style(number, dashes))
        explain_color(right, phrase(size, ["users", "order"]), number)
    explain_dashes(right, "BND's iterations", 0)
    explain_dashes(right, "NCD's list size", 1)
    right.set(title="Fig. 9b: work with PRQ", xlabel="SNR (dB)", ylabel="Mean for a vector", ylim=0)
    add_legend(right)
    bench.save_figure(figure)


def imperfect_csi(bench: Bench) -> None:
    errors, detectors = [0, 0.001, 0.01, 0.1], ["bnd", "bnd+ncd"]
    rows = bench.sweep(
        "", 1e7, snr=_SNRS, quantizer=QUANTIZERS, csi_error=errors, detector=detectors
    )
    figure, panels = new_figure(2, share_y=True)
    for axes, letter, quantizer in zip(panels, "ab", ("ztq", "prq"), strict=True):
        draw_curves(axes, where(rows, quantizer=quantizer), "snr", dashed="detector")
        axes.set_title(f"Fig. 10{letter}: 128×4 16-QAM, {quantizer.upper()}")
    bench.save_figure(figure)
