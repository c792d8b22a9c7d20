"""The narrowband scheme's kernels, against the NumPy code that they stand in for."""

import math

import numpy as np
import pytest

import onebitprq as ob
from onebitprq.detectors.steps.options import Options
from onebitprq.estimators.calibration import Thresholds
from onebitprq.estimators.frequency import Offsets
from onebitprq.estimators.phase import PhaseTrack
from onebitprq.link.adc import Adc
from onebitprq.link.qam import qam_of
from onebitprq.link.realform import parts_of
from onebitprq.receivers.self_calibrating.demodulator import Sent
from onebitprq.receivers.self_calibrating.symbol_rate import Narrowband
from support import normal

LINKS = pytest.mark.parametrize(
    ("antennas", "users", "order", "bits", "unit"),
    [(37, 1, 4, 1, 1), (64, 3, 16, 1, 1), (130, 2, 64, 3, 0.3), (20, 2, 16, math.inf, 1)],
)
ROWS, KNOWN, BOTH = 150, 24, ("numba", "numpy")


def frame(antennas, users, order, bits, unit):
    """Both schemes, the phases, and the arguments of `learn`. Some symbols are in doubt."""
    rng, pilots = np.random.default_rng(antennas), ob.default_pilots(KNOWN, users).astype(complex)
    sent = np.concatenate([pilots, rng.choice(ob.qam_points(order), (ROWS - KNOWN, users))])
    track = PhaseTrack.straight(Offsets(rng.normal(size=users) / 1e3, np.ones(users)), ROWS)
    y = sent * track.turns @ normal(rng, users, antennas) + normal(rng, ROWS, antennas)
    tau, step = unit * normal(rng, antennas, variance=0.3), 0.5 * unit if bits == 3 else None
    doubts = 0.3 * rng.random((2, ROWS, users)) ** 3 * (np.arange(ROWS) >= KNOWN)[:, None]
    evidence = (
        ob.quantize(unit * y, tau, bits, step),
        Sent(sent, *doubts).turned(track.turns),
        unit**2 * rng.uniform(0.5, 2, (1, users)),
        Thresholds(parts_of(tau), unit**2 * rng.uniform(0.01, 0.1, (antennas, 2))),
        0.5 * unit**2,
        Adc.checked(bits, step),
    )
    schemes = [Narrowband(pilots, ROWS, qam_of(order), Options(backend=x)) for x in BOTH]
    return schemes, track, evidence


def assert_alike(compiled, plain, name="the result"):
    """Field by field, to a hundredth of each array's rms."""
    if isinstance(plain, tuple):
        for field, *pair in zip(plain._fields, compiled, plain, strict=True):
            assert_alike(*pair, field)
    elif not np.array_equal(compiled, plain):
        assert np.shape(compiled) == np.shape(plain), name
        assert np.linalg.norm(compiled - plain) < 0.01 * np.linalg.norm(plain), name


@LINKS
def test_learning_agrees_with_its_twin(antennas, users, order, bits, unit):
    schemes, _, evidence = frame(antennas, users, order, bits, unit)
    assert_alike(*(scheme.learn(*evidence) for scheme in schemes))


@LINKS
@pytest.mark.parametrize("rows", [slice(0, ROWS), slice(70, 99)])
def test_deciding_agrees_with_its_twin(antennas, users, order, bits, unit, rows):
    schemes, track, evidence = frame(antennas, users, order, bits, unit)
    known = evidence[0], schemes[0].pilots, schemes[0].learn(*evidence), track, rows
    assert_alike(*(scheme.decide(*known) for scheme in schemes))
