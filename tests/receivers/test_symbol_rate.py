"""The symbol-rate steps of the loop on kernels, against the same steps in NumPy."""

import math
from types import SimpleNamespace

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.detectors.steps.options import Options
from onebitprq.estimators.calibration import Thresholds
from onebitprq.estimators.frequency import Offsets
from onebitprq.estimators.phase import PhaseTrack
from onebitprq.formats.layout import Layout
from onebitprq.formats.waveform import SYMBOL_RATE
from onebitprq.link.adc import Adc
from onebitprq.link.qam import qam_of
from onebitprq.link.realform import parts_of
from onebitprq.receivers.self_calibrating.link_estimate import LinkEstimator, SoftSymbols
from onebitprq.receivers.self_calibrating.symbol_rate import SymbolRateDemodulator
from support import normal

LINKS = pytest.mark.parametrize(
    ("antennas", "users", "order", "bits", "unit"),
    [(37, 1, 4, 1, 1), (64, 3, 16, 1, 1), (130, 2, 64, 3, 0.3), (20, 2, 16, math.inf, 1)],
)
ROWS, KNOWN, BOTH = 150, 24, ("numba", "numpy")


def frame(antennas, users, order, bits, unit):
    """The layout, the phases, and the arguments of `estimate`. Some symbols are in doubt."""
    rng, pilots = np.random.default_rng(antennas), ob.default_pilots(KNOWN, users).astype(complex)
    sent = np.concatenate([pilots, rng.choice(ob.qam_points(order), (ROWS - KNOWN, users))])
    track = PhaseTrack.straight(Offsets(rng.normal(size=users) / 1e3, np.ones(users)), ROWS)
    y = sent * track.cfo_phasors @ normal(rng, users, antennas) + normal(rng, ROWS, antennas)
    tau, step = unit * normal(rng, antennas, variance=0.3), 0.5 * unit if bits == 3 else None
    doubts = 0.3 * rng.random((2, ROWS, users)) ** 3 * (np.arange(ROWS) >= KNOWN)[:, None]
    evidence = (
        ob.quantize(unit * y, tau, bits, step),
        SoftSymbols(sent, *doubts).rotated(track.cfo_phasors),
        unit**2 * rng.uniform(0.5, 2, (1, users)),
        Thresholds(parts_of(tau), unit**2 * rng.uniform(0.01, 0.1, (antennas, 2))),
        0.5 * unit**2,
        Adc.checked(bits, step),
    )
    return Layout(SYMBOL_RATE, qam_of(order), pilots, ROWS), track, evidence


def assert_alike(compiled, plain, name="the result"):
    """Field by field, to a hundredth of each array's rms."""
    if isinstance(plain, tuple):
        for field, *pair in zip(plain._fields, compiled, plain, strict=True):
            assert_alike(*pair, field)
    elif callable(plain):
        assert_alike(compiled(), plain(), name)
    elif not np.array_equal(compiled, plain):
        assert np.shape(compiled) == np.shape(plain), name
        assert np.linalg.norm(compiled - plain) < 0.01 * np.linalg.norm(plain), name


@LINKS
def test_the_estimate_agrees_with_its_twin(antennas, users, order, bits, unit):
    layout, _, evidence = frame(antennas, users, order, bits, unit)
    assert_alike(*(LinkEstimator(layout, x).estimate(*evidence) for x in BOTH))


@LINKS
@pytest.mark.parametrize("rows", [slice(0, ROWS), slice(70, 99)])
def test_the_demodulation_agrees_with_its_twin(antennas, users, order, bits, unit, rows):
    layout, track, evidence = frame(antennas, users, order, bits, unit)
    link = LinkEstimator(layout, "auto").estimate(*evidence)
    state = SimpleNamespace(samples=evidence[0], pilots=layout.pilots, link=link, track=track)
    demodulators = (SymbolRateDemodulator(layout, Options(backend=x)) for x in BOTH)
    assert_alike(*(each.demodulate(state, rows, None) for each in demodulators))
