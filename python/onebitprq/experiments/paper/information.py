"""Fig. 4: mutual information with four antennas and one user."""

import itertools
from typing import Any

import numpy as np

from ...analysis.information import mutual_information
from ...link.fading import draw_channel
from ...link.random import Purpose, stream
from ...link.state import LinkState
from ...link.thresholds import ThresholdPlan
from ...support.progress import progress_bar
from ..figures import add_legend, explain_color, explain_dashes, new_figure, style
from ..labels import phrase
from .bench import Bench, where

_ANTENNAS = 4
_ORDERS = (4, 16, 64)
_SNRS = range(-10, 31, 5)
_CURVES = {"prq_mean": "PRQ, mean", "ztq": "ZTQ", "prq_best": "PRQ, best"}


def mutual_information_figure(bench: Bench) -> None:
    draws = bench.budget(30, 500)
    fading = [
        draw_channel(stream(bench.seed, Purpose.CHANNEL_AND_NOISE, index), _ANTENNAS, 1, None)
        for index in range(bench.budget(10, 100))
    ]
    channels = {"AWGN": [np.ones((_ANTENNAS, 1))], "Rayleigh": fading}
    grid, rows = list(itertools.product(channels, _ORDERS, _SNRS)), []
    with progress_bar(bench.name, len(grid), "points") as show:
        for name, order, snr in grid:
            rates = _rates(channels[name], order, 10 ** (-snr / 10), draws, bench.seed)
            rows.append({"channel": name, "order": order, "snr": snr, **rates})
            show(len(rows))
    bench.save_rows(rows)
    bench.save_figure(_figure(rows))


def _figure(rows: list[dict[str, Any]]) -> Any:
    figure, panels = new_figure(2, share_y=True)
    for axes, letter, name in zip(panels, "ab", ("AWGN", "Rayleigh"), strict=True):
        for number, order in enumerate(_ORDERS):
            curve = where(rows, channel=name, order=order)
            for dashes, column in enumerate(_CURVES):
                axes.plot(_SNRS, [row[column] for row in curve], **style(number, dashes))
            explain_color(axes, phrase(curve[0], ["order"]), number)
        for dashes, label in enumerate(_CURVES.values()):
            explain_dashes(axes, label, dashes)
        axes.set(title=f"Fig. 4{letter}: 4×1, {name}", xlabel="SNR (dB)")
        axes.set_ylabel("Mutual information (bits per channel use)")
        add_legend(axes)
    return figure


def _rates(
    channels: list[np.ndarray], order: int, noise_var: float, draws: int, seed: int
) -> dict[str, Any]:
    plan = ThresholdPlan(_ANTENNAS, 1, seed=seed, redraw=True)
    draws = draws if plan.variance_at(noise_var) else 1

    def rate(csi: np.ndarray, thresholds: np.ndarray | None) -> float:
        return mutual_information(LinkState(csi, thresholds, noise_var), order)

    prq = np.array(
        [
            [rate(csi, plan.draw(number * draws + draw, noise_var)) for draw in range(draws)]
            for number, csi in enumerate(channels)
        ]
    )
    ztq = np.mean([rate(csi, None) for csi in channels])
    return {"ztq": ztq, "prq_mean": prq.mean(), "prq_best": prq.max(axis=1).mean()}
