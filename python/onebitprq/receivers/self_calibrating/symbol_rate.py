"""Demodulates symbol-rate frames: one tap, and near-ML on each vector."""

import dataclasses

import numpy as np

from ...detectors import backends
from ...detectors.answer import axis_by_axis, user_by_user
from ...detectors.steps.options import Options
from ...detectors.steps.propagation import PRIOR_PRECISION, without_own_site
from ...detectors.table import WHOLE_DETECTORS
from ...diagnostics.trust import SymbolEstimates
from ...estimators.phase import PhaseObservations
from ...estimators.posterior import solver
from ...formats.layout import Layout
from ...link.realform import both_axes, to_complex, to_real
from ...link.state import LinkSegment
from .demodulator import Demodulation, Demodulator
from .frame_state import FrameState

# Decisions on a channel from the pilots alone are only a first step, so a short list will do.
_FIRST_LIST_WIDTH = 8


class SymbolRateDemodulator(Demodulator):
    def __init__(self, layout: Layout, options: Options) -> None:
        super().__init__(layout, options)
        self._first_options = dataclasses.replace(options, list_width=_FIRST_LIST_WIDTH)
        self._detect = backends.runner(WHOLE_DETECTORS["near-ml"], options.backend)
        solver(options.backend)  # any compiling comes before the run

    def demodulate(self, frame: FrameState, rows: slice, prior: np.ndarray | None) -> Demodulation:
        samples, pilots, link, track = frame.samples, frame.pilots, frame.link, frame.track
        qam, model, times = self.layout.qam, link.model(), np.arange(rows.start, rows.stop)
        is_pilot, first = times < len(pilots), len(pilots[rows])
        if prior is not None:
            prior = np.pad(axis_by_axis(prior, prior.shape[1]), ((first, 0), (0, 0), (0, 0)))
        answer = self._detect(
            samples[rows],
            [LinkSegment(0, len(times), model)],
            qam,
            self.options if link.is_data_aided(pilots) else self._first_options,
            soft=True,
            cfo_phasors=track.cfo_phasors[rows],
            threshold_shifts=link.leave_one_out_correction(rows) * np.float32(1 / model.unit),
            known=is_pilot,
            prior=prior,
        )
        assert answer.llrs is not None and answer.unsliced is not None
        mean, variance = qam.moments(answer.llrs if prior is None else answer.llrs + prior)
        mean[:first], variance[:first] = to_real(pilots[rows]), 0
        unsliced, unsliced_var = answer.unsliced[:, 0], answer.unsliced[:, 1]
        symbols, moments = to_complex(answer.x[first:]), (to_complex(mean), both_axes(variance))
        observed = to_complex(unsliced), 2 / both_axes(unsliced_var)
        return Demodulation(
            symbols,
            user_by_user(answer.llrs[first:]).reshape(*symbols.shape, -1),
            PhaseObservations(times, is_pilot, *observed, *moments),
            lambda: _without_prior(unsliced[first:], unsliced_var[first:]),
        )


def _without_prior(mean: np.ndarray, variance: np.ndarray) -> SymbolEstimates:
    """From near-ML's Gaussian posterior, (B, 2K)."""
    extrinsic = without_own_site(mean, variance, np.array(PRIOR_PRECISION), np.zeros(1))
    return SymbolEstimates(*(np.stack(np.split(each, 2, axis=1), axis=-1) for each in extrinsic))
