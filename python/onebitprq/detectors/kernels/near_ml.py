"""Near-ML. A vector leaves its lane when its Gaussian has converged, and is searched alone."""

import math
from collections.abc import Sequence

import numpy as np

from ...compiled.compiling import Entry, step
from ...compiled.lanes import WIDTH
from ...compiled.tiles import IDLE
from ...link.qam import Qam
from ...link.state import LinkSegment
from ..answer import Answer
from ..near_ml import least_posterior_to_noise, list_width
from ..steps.kernels.channel import FRAME_TYPES, Channel, copy_row, frame_arrays, new_channel
from ..steps.kernels.derotation import derotate, new_derotation, set_phasors
from ..steps.kernels.intervals import QuantizerLevels, adc_array, adc_levels_of
from ..steps.kernels.likelihood import (
    Scorer,
    interval_log_cost,
    log_cost,
    new_scorer,
    transmit,
)
from ..steps.kernels.propagation import (
    admit,
    has_converged,
    new_sites,
    run_round,
    set_link,
    set_shifts,
)
from ..steps.kernels.soft import NEGLIGIBLE, new_lines, write_llrs
from ..steps.kernels.tree_search import (
    Tree,
    level_of,
    new_tree,
    prior_cost,
    search,
    set_gaussian,
    set_prior,
)
from ..steps.options import Options
from ..steps.propagation import TOLERANCE
from ..steps.soft import extrinsic, level_costs, may_overflow
from ..steps.tree_search import LEAST_MARGIN, LEAST_SCORING_MARGIN, MARGIN


@step
def _set_candidate(scorer: Scorer, tree: Tree, member: int, cfo_phasors: np.ndarray) -> None:
    for k in range(scorer.x.shape[1]):
        scorer.x[0, k] = tree.levels[0, level_of(tree, member, k)]
    for k in range(len(cfo_phasors)):
        real, imag = scorer.x[0, k], scorer.x[0, len(cfo_phasors) + k]
        scorer.x[0, k] = real * cfo_phasors[k].real - imag * cfo_phasors[k].imag
        scorer.x[0, len(cfo_phasors) + k] = real * cfo_phasors[k].imag + imag * cfo_phasors[k].real


@step
def _likeliest(
    tree: Tree,
    scorer: Scorer,
    channel: Channel,
    adc_levels: QuantizerLevels,
    cfo_phasors: np.ndarray,
    scale: float,
    slack: float,
    scoring_margin: float,
    has_prior: bool,
    costs: np.ndarray,
) -> int:
    """Fills `costs`; with infinity for a member that is sure to be `slack` nats behind.

    One that the Gaussian puts more than `scoring_margin` behind is not looked at.
    """
    first = 0
    for member in range(len(costs)):  # the Gaussian's favourite sets a tight bound early
        if tree.metrics[0, member] < tree.metrics[0, first]:
            first = member
    best, bound = first, np.inf
    for turn in range(len(costs)):
        member = (first + turn) % len(costs)
        if tree.metrics[0, member] > scoring_margin:
            costs[member] = np.inf
            continue
        _set_candidate(scorer, tree, member, cfo_phasors)
        transmit(scorer, channel)
        if adc_levels.top == 1:
            costs[member] = log_cost(scorer, scale, bound)
        else:
            costs[member] = interval_log_cost(scorer, adc_levels, scale, bound)
        member_prior_cost = prior_cost(tree, member) if has_prior else 0.0
        if member_prior_cost > 0:
            costs[member] = math.log(math.exp(costs[member]) + member_prior_cost)
        if turn == 0 or costs[member] < costs[best]:
            best = member
            bound = math.log(math.exp(costs[best]) + slack) if slack else costs[best]
    return best


@step
def _mean_power(csi: np.ndarray) -> float:
    summed = 0.0
    for n in range(csi.shape[0]):
        row = 0.0
        for k in range(csi.shape[1]):
            row += csi[n, k].real * csi[n, k].real + csi[n, k].imag * csi[n, k].imag
        summed += row
    return summed / csi.size


@step
def _margins(tree: Tree, signal_to_noise: float, least: float, soft: bool) -> tuple[float, float]:
    """The search's margin, and the margin within which a member is scored."""
    variance = 0.0
    for k in range(len(tree.below)):
        variance += tree.variance[0, k]
    share = min(max(variance * signal_to_noise, least), 1.0) ** 2
    margin = LEAST_MARGIN + share * (MARGIN - LEAST_MARGIN)
    if soft:
        return margin, margin
    return margin, LEAST_SCORING_MARGIN + share * (MARGIN - LEAST_SCORING_MARGIN)


def _near_ml(
    samples: np.ndarray,
    starts: np.ndarray,
    csi: np.ndarray,
    thresholds: np.ndarray,
    noise_vars: np.ndarray,
    least_posterior_to_noise: float,
    adcs: np.ndarray,
    levels: np.ndarray,
    level_bits: np.ndarray,
    widths: np.ndarray,
    can_overflow: np.ndarray,
    cfo_phasors: np.ndarray,
    threshold_shifts: np.ndarray,
    known: np.ndarray,
    prior_costs: np.ndarray,
    decisions: np.ndarray,
    rounds: np.ndarray,
    list_sizes: np.ndarray,
    llrs: np.ndarray,
    unsliced: np.ndarray,
) -> None:
    """`cfo_phasors` and `threshold_shifts` have empty rows if the link is the same for all.

    A vector that is `known` needs only `unsliced`, and is spared its list.
    """
    channel = new_channel(csi.shape[1], csi.shape[2])
    sites, scorer = new_sites(channel, csi.shape[1]), new_scorer(channel)
    tree = new_tree(channel.size, levels, widths.max())
    lines, costs, soft = new_lines(tree), np.zeros(widths.max()), len(llrs) > 0
    slack, has_prior = NEGLIGIBLE if soft else 0.0, prior_costs.shape[1] > 0
    derotation, has_cfo = new_derotation(channel.size), cfo_phasors.shape[1] > 0
    for frame in range(len(csi)):
        set_link(sites, channel, csi[frame], thresholds[frame], noise_vars[frame])
        scale = np.float32(math.sqrt(2 / noise_vars[frame]))
        adc_levels = adc_levels_of(adcs[frame])
        signal_to_noise = _mean_power(csi[frame]) / noise_vars[frame]
        waiting, unfinished = starts[frame], starts[frame + 1] - starts[frame]
        while unfinished:
            for lane in range(WIDTH):
                if sites.owner[lane] == IDLE and waiting < starts[frame + 1]:
                    admit(sites, channel.size, lane, waiting, samples[waiting])
                    set_shifts(sites, lane, threshold_shifts[waiting])
                    set_phasors(derotation, lane, cfo_phasors[waiting])
                    waiting += 1
            run_round(sites, channel, adc_levels)
            if has_cfo:
                derotate(derotation, sites, channel.size)
            for lane in range(WIDTH):
                if not has_converged(sites, channel.size, lane, TOLERANCE):
                    continue
                row, sites.owner[lane] = sites.owner[lane], IDLE
                unfinished -= 1
                if has_cfo:
                    set_gaussian(tree, derotation, lane)
                else:
                    set_gaussian(tree, sites, lane)
                set_prior(tree, prior_costs[row])
                margin, scoring_margin = _margins(
                    tree, signal_to_noise, least_posterior_to_noise, soft
                )
                rounds[row] = sites.rounds[lane]
                list_sizes[row] = search(tree, widths[frame], 0.0 if known[row] else margin)
                length, best, costs[0] = list_sizes[row], 0, 0
                if length > 1:
                    copy_row(samples[row], scorer.samples)
                    copy_row(threshold_shifts[row], scorer.threshold_shifts)
                    best = _likeliest(
                        tree,
                        scorer,
                        channel,
                        adc_levels,
                        cfo_phasors[row],
                        scale,
                        slack,
                        scoring_margin,
                        has_prior,
                        costs[:length],
                    )
                for k in range(channel.size):
                    decisions[row, k] = levels[level_of(tree, best, k)] if length else np.nan
                    unsliced[row, 0, k], unsliced[row, 1, k] = tree.mean[0, k], tree.variance[0, k]
                if soft and length:
                    overflows = can_overflow[frame] and length == widths[frame]
                    write_llrs(lines, tree, costs[:length], best, overflows, level_bits, llrs[row])


ENTRY = Entry(
    _near_ml,
    "near-ML",
    f"void({FRAME_TYPES}, f8[::1], f8, f4[:, ::1], f8[::1], u1[:, ::1], i8[::1], "
    "b1[::1], c8[:, ::1], f4[:, ::1], b1[::1], f4[:, :, ::1], f8[:, ::1], i8[::1], i8[::1], "
    "f8[:, :, ::1], f4[:, :, ::1])",
)


def _by_vector(values: np.ndarray | None, rows: int) -> np.ndarray:
    return np.ascontiguousarray(np.empty((rows, 0)) if values is None else values, np.complex64)


def run(
    samples: np.ndarray,
    links: Sequence[LinkSegment],
    qam: Qam,
    options: Options,
    soft: bool = False,
    cfo_phasors: np.ndarray | None = None,
    threshold_shifts: np.ndarray | None = None,
    known: np.ndarray | None = None,
    prior: np.ndarray | None = None,
) -> Answer:
    rows, num_users = len(samples), links[0].model.num_users
    widths = [list_width(link.model, options) for link in links]
    decisions = np.empty((rows, 2 * num_users))
    rounds, list_sizes = np.empty(rows, np.int64), np.empty(rows, np.int64)
    llrs = np.empty((rows if soft else 0, 2 * num_users, qam.bits_per_axis))
    unsliced = np.empty((rows, 2, 2 * num_users), np.float32)
    ENTRY(
        *frame_arrays(samples, links),
        np.array([link.model.total_noise_var for link in links]),
        least_posterior_to_noise(num_users, soft),
        adc_array(link.model.adc for link in links),
        qam.levels,
        qam.level_bits,
        np.array(widths, np.int64),
        np.array([may_overflow(width, num_users, qam) for width in widths]),
        _by_vector(cfo_phasors, rows),
        _by_vector(threshold_shifts, rows).view(np.float32),
        np.zeros(rows, bool) if known is None else known,
        np.asarray(np.empty((rows, 0, 0)) if prior is None else level_costs(prior, qam), "f4", "C"),
        decisions,
        rounds,
        list_sizes,
        llrs,
        unsliced,
    )
    return Answer(decisions, rounds, list_sizes, extrinsic(llrs, prior) if soft else None, unsliced)
