"""Fig. 5: BND's errors and cost after each iteration."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import special

from ...arrays.detection import equalize
from ...detectors.bnd import damped_noise_var
from ...detectors.steps.options import Options
from ...link.realform import to_real
from ...link.state import LinkState, Model
from ...link.thresholds import QUANTIZERS, ThresholdPlan
from ...simulator.uplink import Frame, Uplink
from ..figures import add_legend, explain_color, explain_dashes, new_figure, style
from ..labels import phrase
from ..plots import draw_curves
from .bench import FRAME_LEN, Bench, systems

_SNR_DB = 30
_SYSTEMS = systems((64, 2, 16), (128, 8, 16), (256, 4, 256))
_STEPS = [{"max_iterations": count, "tolerance": 0} for count in range(9)]


def convergence_figure(bench: Bench) -> None:
    cases = [size | {"options": options} for size in _SYSTEMS for options in _STEPS]
    # No target, so that every iteration is counted on the same frames.
    shared = {"snr": _SNR_DB, "quantizer": QUANTIZERS, "detector": "bnd", "target_errors": 0}
    rows = bench.sweep("a", 1e6, cases=cases, **shared)
    figure, (left, right) = new_figure(2)
    draw_curves(left, rows, "max_iterations")
    left.set_title("Fig. 5a: BND at 30 dB")

    table = []
    for number, size in enumerate(_SYSTEMS):
        for quantizer in QUANTIZERS:
            curve = size | {"quantizer": quantizer}
            costs = _mean_costs(curve, bench.budget(20, 200), bench.seed)
            right.plot(costs, **style(number, int(quantizer == "ztq")))
            table += [curve | {"iterations": i, "cost": cost} for i, cost in enumerate(costs)]
        explain_color(right, phrase(size, size), number)
    explain_dashes(right, "PRQ", 0)
    explain_dashes(right, "ZTQ", 1)
    right.set(title="Fig. 5b: its cost", xlabel="Iterations", ylabel="Mean of −J(x)", ylim=0)
    add_legend(right)
    bench.save_rows(table)
    bench.save_figure(figure)


def _mean_costs(curve: Mapping[str, Any], frames: int, seed: int) -> np.ndarray:
    sizes, order, defaults = (curve["antennas"], curve["users"]), curve["order"], Options()
    uplink = Uplink.rayleigh(*sizes, order, FRAME_LEN, snr_db=_SNR_DB, seed=seed)
    plan = ThresholdPlan(*sizes, curve["quantizer"], seed=seed, redraw=True)
    costs = np.zeros(len(_STEPS))
    for index in range(frames):
        frame, tau = Frame(uplink, index), plan.draw(index, uplink.noise_var)
        link = LinkState(frame.csi, tau, uplink.noise_var)
        (r, _), model = frame.draw_samples(FRAME_LEN, tau), Model(link)
        x = to_real(
            np.array([equalize(r, link, order, "bnd", ofdm=None, **step) for step in _STEPS])
        )
        u = (
            math.sqrt(2 / damped_noise_var(model, defaults))
            * to_real(r)
            * (x @ model.H.T - model.tau)
        )
        excess = np.maximum(np.abs(x) - uplink.layout.qam.edge, 0)
        costs += defaults.penalty / 2 * np.sum(excess**2, (1, 2)) - special.log_ndtr(u).sum((1, 2))
    return costs / (frames * FRAME_LEN)
