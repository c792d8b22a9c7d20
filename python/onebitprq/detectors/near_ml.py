"""Near-ML detection, this project's own: docs/near-ml.md derives it."""

import math

import numpy as np

from ..link.qam import Qam
from ..link.realform import to_complex, to_real, to_real_matrix
from ..link.state import Model, mean_power
from .answer import Answer, joined
from .steps.likelihood import WORKING_SET
from .steps.options import Options
from .steps.propagation import Gaussian, propagate
from .steps.soft import extrinsic, level_costs, list_llrs
from .steps.tree_search import LEAST_MARGIN, LEAST_SCORING_MARGIN, MARGIN, best_vectors

# With less noise the posterior is a flat-topped cell, whose corners the Gaussian ranks low.
_LITTLE_NOISE = 0.02


def list_width(model: Model, options: Options) -> int:
    usual = min(16 * model.num_users, 256)
    return options.list_width or (4 * usual if model.total_noise_var < _LITTLE_NOISE else usual)


def least_posterior_to_noise(num_users: int, soft: bool) -> float:
    """A floor that widens the margins for LLRs, which need distant rivals most with few users."""
    return min(2 / num_users, 1.0) if soft else 0.0


def near_ml(
    r: np.ndarray,
    model: Model,
    qam: Qam,
    options: Options,
    soft: bool = False,
    cfo_phasors: np.ndarray | None = None,
    threshold_shifts: np.ndarray | None = None,
    known: np.ndarray | None = None,
    prior: np.ndarray | None = None,
) -> Answer:
    """A receiver that tracks the link gives each vector its own departure from the model.

    The users' symbols arrive multiplied by the (B, K) `cfo_phasors`, and the (B, N) complex
    `threshold_shifts` add to the thresholds. Of `known` vectors, only `unsliced` will be read.
    """
    width = list_width(model, options)
    tau = np.broadcast_to(
        model.tau if threshold_shifts is None else model.tau + to_real(threshold_shifts), r.shape
    )
    step = max(1, WORKING_SET // (width * max(width, *model.H.shape, qam.side)))
    prior = np.zeros((len(r), model.H.shape[1], qam.bits_per_axis)) if prior is None else prior
    answers = []
    for first in range(0, len(r), step):
        rows = slice(first, first + step)
        own = r[rows], tau[rows], None if cfo_phasors is None else cfo_phasors[rows], prior[rows]
        answers.append(_near_ml(*own, model, qam, width, soft))
    return joined(answers)


def _near_ml(
    r: np.ndarray,
    tau: np.ndarray,
    cfo_phasors: np.ndarray | None,
    prior: np.ndarray,
    model: Model,
    qam: Qam,
    width: int,
    soft: bool,
) -> Answer:
    gaussian = propagate(r, model.H, tau, model.total_noise_var, model.adc)
    if cfo_phasors is not None:
        gaussian = _derotated(gaussian, cfo_phasors)
    variance = np.einsum("bii->bi", np.linalg.inv(gaussian.precision))
    # The variance of Hx, over that of the noise, says how far the posterior is from Gaussian.
    posterior_to_noise = variance.sum(axis=1) * mean_power(model.csi) / model.total_noise_var
    share = np.clip(posterior_to_noise, least_posterior_to_noise(model.num_users, soft), 1) ** 2
    margins = LEAST_MARGIN + share * (MARGIN - LEAST_MARGIN)
    scoring_margins = margins
    if not soft:
        scoring_margins = LEAST_SCORING_MARGIN + share * (MARGIN - LEAST_SCORING_MARGIN)
    prior_costs = level_costs(prior, qam)
    paths, metrics = best_vectors(gaussian, qam.levels, prior_costs, width, margins)

    scored = metrics <= scoring_margins[:, None]
    costs, owners = np.full(metrics.shape, np.inf), scored.nonzero()[0]
    members = qam.levels[paths[scored]]
    if cfo_phasors is not None:
        members = to_real(to_complex(members) * cfo_phasors[owners])
    offsets, deviation = members @ model.H.T - tau[owners], math.sqrt(model.total_noise_var / 2)
    costs[scored] = model.adc.log_cost(r[owners], offsets, deviation)
    path_prior_costs = np.take_along_axis(prior_costs, paths.swapaxes(1, 2), axis=2).sum(axis=1)
    with np.errstate(divide="ignore"):
        costs = np.logaddexp(costs, np.log(path_prior_costs))
    ranking = np.argsort(costs, axis=1, kind="stable")
    paths = np.take_along_axis(paths, ranking[..., None], axis=1)

    log_weights = -np.exp(np.sort(costs, axis=1))
    llrs = None
    if soft:
        llrs = extrinsic(list_llrs(gaussian, paths, log_weights, prior_costs, qam, width), prior)
    sizes, unsliced = np.isfinite(metrics).sum(axis=1), np.stack([gaussian.mean, variance], axis=1)
    return Answer(qam.levels[paths[:, 0]], gaussian.rounds, sizes, llrs, unsliced)


def _derotated(gaussian: Gaussian, cfo_phasors: np.ndarray) -> Gaussian:
    """From the symbols as they arrive to the symbols as they were sent."""
    rotation = to_real_matrix(cfo_phasors[:, None, :] * np.eye(cfo_phasors.shape[1]))
    return gaussian._replace(
        mean=np.einsum("bij,bi->bj", rotation, gaussian.mean),
        precision=rotation.swapaxes(1, 2) @ gaussian.precision @ rotation,
    )
