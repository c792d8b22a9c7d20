"""Near-ML detection, this project's own: docs/near-ml.md derives it."""

import numpy as np

from ..link.qam import Qam
from ..link.state import Model
from .answer import Answer, joined
from .steps.likelihood import WORKING_SET, log_costs
from .steps.options import Options
from .steps.propagation import propagate
from .steps.soft import list_llrs
from .steps.tree_search import best_vectors

# With less noise the posterior is a flat-topped cell, whose corners the Gaussian ranks low.
_LITTLE_NOISE = 0.02


def list_width(model: Model, options: Options) -> int:
    usual = min(16 * model.num_users, 256)
    return options.list_width or (4 * usual if model.total_noise_var < _LITTLE_NOISE else usual)


def near_ml(r: np.ndarray, model: Model, qam: Qam, options: Options, soft: bool = False) -> Answer:
    width = list_width(model, options)
    step = max(1, WORKING_SET // (width * max(width, *model.H.shape, qam.side)))
    pieces = (r[first : first + step] for first in range(0, len(r), step))
    return joined([_near_ml(piece, model, qam, width, soft) for piece in pieces])


def _near_ml(r: np.ndarray, model: Model, qam: Qam, width: int, soft: bool) -> Answer:
    gaussian = propagate(r, model.H, model.tau, model.total_noise_var)
    paths, listed = best_vectors(gaussian, qam.levels, width)

    costs = np.full(listed.shape, np.inf)
    members = qam.levels[paths[listed]][:, None]
    costs[listed] = log_costs(r[listed.nonzero()[0]], model, members, model.total_noise_var)[:, 0]
    ranking = np.argsort(costs, axis=1, kind="stable")
    paths = np.take_along_axis(paths, ranking[..., None], axis=1)

    log_weights = -np.exp(np.sort(costs, axis=1))
    llrs = list_llrs(gaussian, paths, log_weights, qam, width) if soft else None
    return Answer(qam.levels[paths[:, 0]], gaussian.rounds, listed.sum(axis=1), llrs)
